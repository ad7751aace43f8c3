import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import annual, dated

from gridfreq import InputError


@pytest.fixture(scope="module")
def flow():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((2200, 3)) < 0.05, np.nan, rng.gamma(2, size=(2200, 3)))
    return dated(values, units="m3 s-1")


def test_quantiles_equal_numpy(flow):
    level = flow.drought.threshold(quantile=0.2)
    assert_array_equal(level, np.nanquantile(flow, 0.2, axis=0))
    assert level.units == "m3 s-1"
    monthly = flow.groupby("time.month").quantile(0.2)
    assert_allclose(flow.drought.threshold(quantile=0.2, by="month"), monthly)


def test_the_window_wraps_round_the_year(flow):
    level = flow.drought.threshold(quantile=0.1, by="dayofyear", window=5)
    assert level.sizes["dayofyear"] == 366
    for day, days in {1: [365, 366, 1, 2, 3], 100: range(98, 103)}.items():
        pooled = flow[flow.time.dt.dayofyear.isin(list(days))]
        assert_allclose(level.sel(dayofyear=day), np.nanquantile(pooled, 0.1, axis=0))


@pytest.mark.parametrize("period", [(2002, 2003), slice("2002", "2003"), ("2002-01-01", "2003-12")])
@pytest.mark.parametrize("step", [1, -1])
def test_reference_period(flow, period, step):
    expected = np.nanquantile(flow.sel(time=slice("2002", "2003")), 0.3, axis=0)
    assert_allclose(flow[::step].drought.threshold(quantile=0.3, reference=period), expected)


@pytest.mark.parametrize("by", ["month", "dayofyear"])
def test_every_form_of_a_threshold_gives_the_same_events(flow, by):
    expected = flow.drought.events(quantile=0.2, by=by)
    table = flow.drought.threshold(quantile=0.2, by=by)
    per_step = table.sel({by: getattr(flow.time.dt, by)})
    for level in (table, table[::-1].T, per_step, per_step[::-1]):
        xr.testing.assert_identical(flow.drought.events(threshold=level), expected)
    for variable in expected.values():  # bare numbers cannot say how they were made
        variable.attrs.pop("threshold_rule", None)
    xr.testing.assert_identical(flow.drought.events(threshold=per_step.values), expected)


def test_thresholds_are_matched_by_label():
    series = annual([[0, 0], [9, 9]]).assign_coords(cell=["a", "b"])
    level = xr.DataArray([2, 1], {"cell": ["b", "a"]})
    assert_array_equal(series.drought.events(threshold=level).deficit[0], [1, 2])
    with pytest.raises(InputError, match="same coordinate"):
        series.drought.events(threshold=level[:1])


def test_single_precision_ties_with_the_threshold():
    series = annual([0, -1.1, 0]).astype("float32")
    assert not series.drought.events(threshold=-1.1).duration.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantile": 80}, "between 0 and 1"),
        ({"quantile": 0.2, "by": "week"}, "Unknown by"),
        ({"quantile": 0.2, "window": 4}, "pools seasons"),
        ({"quantile": 0.2, "reference": (1800, 1810)}, "holds no data"),
        ({"quantile": 0.2, "threshold": 1}, "only one"),
        ({"threshold": 1, "by": "month"}, "pass quantile"),
        ({"threshold": np.ones(7)}, "does not broadcast"),
        ({"threshold": xr.DataArray([1, 2], {"month": [1, 2]})}, "no value for month 3"),
        ({}, "either"),
    ],
)
def test_bad_thresholds_are_refused(flow, options, message):
    with pytest.raises(InputError, match=message):
        flow.drought.events(**options)


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "julian", "360_day"])
def test_an_even_window_is_centred_as_in_xarray(calendar):
    time = xr.date_range("1500", periods=3000, calendar=calendar, use_cftime=True)
    days = xr.DataArray(1.0 * time.dayofyear, {"time": time})
    rolling = days.rolling(time=30, center=True).median()
    threshold = days.drought.threshold(quantile=0.5, by="dayofyear", window=30)
    assert threshold.sel(dayofyear=101) == rolling[100] == 100.5


@pytest.mark.parametrize("kind", [pd.Series, dict])
def test_labelled_thresholds_are_matched_by_label(kind):
    series = dated(np.zeros((1, 3))).assign_coords(cell=list("abc"))
    deficit = series.drought.events(threshold=kind({"c": 3, "a": 1, "b": 2})).deficit
    assert deficit.values.tolist() == [[1, 2, 3]]
    with pytest.raises(InputError, match="not those of one dimension"):
        series.drought.events(threshold=kind({"c": 3, "a": 1, "z": 2}))
