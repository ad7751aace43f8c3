import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import annual, dated

from gridfreq import InputError
from gridfreq.cf.time import TimeAxis


def deficit(series):
    return series.drought.events(threshold=1).deficit


@pytest.mark.parametrize(
    ("units", "freq", "amount", "expected"),
    [
        ("m3 s-1", "D", 2 * 86400, "m3"),
        ("1000 m3/s", "D", 2 * 86400, "1000 m3"),
        ("10^6 m3/day", "MS", 60, "10^6 m3"),
        ("1e-3 m3 s-1", "D", 2 * 86400, "1e-3 m3"),
        ("mm/24h", "MS", 60, "mm"),
        ("mm/3h", "D", 16, "mm"),
        ("m^3/s", "MS", (31 + 29) * 86400, "m3"),
        ("m³/s", "6h", 12 * 3600, "m3"),
        ("mm/day", "MS", 31 + 29, "mm"),
        ("mm d-1", "YS", 366 + 365, "mm"),
        ("mm per day", "h", 2 / 24, "mm"),
        ("kg m-2 s-1", "D", 2 * 86400, "kg m-2"),
        ("kg/(m2 s)", "D", 2 * 86400, "kg m-2"),
        ("kg m**-2 s**-1", "D", 2 * 86400, "kg m-2"),
        ("mm/month", "MS", 2, "mm"),
        ("mm/month", "D", 2 / 31, "mm"),
        ("mm yr-1", "MS", 60 / 366, "mm"),
        ("cfs", "D", 2 * 86400, "ft3"),
        ("mm", "MS", 2, "mm"),
        ("kg/m2", "D", 2, "kg/m2"),
        ("unitless", "D", 2, "1"),
    ],
)
def test_rates_are_integrated_over_true_lengths(units, freq, amount, expected):
    result = deficit(dated([0, 0, 5, 5], "2000-01-01", freq, units=units))
    assert result[0] == pytest.approx(amount)
    assert result.units == expected


@pytest.mark.parametrize(
    ("calendar", "days"), [("noleap", 28), ("360_day", 30), ("julian", 29), ("all_leap", 29)]
)
def test_month_lengths_follow_the_calendar(calendar, days):
    time = xr.date_range("0100-01-01", periods=24, freq="MS", calendar=calendar, use_cftime=True)
    series = annual([5, 0, *[5] * 22], units="mm/day").assign_coords(time=time)
    assert deficit(series)[1] == days
    assert_array_equal(deficit(series).drought.block_maxima().year, [100, 101])


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_any_resolution_serves(unit):
    series = dated(np.arange(730.0))
    series["time"] = series.time.values.astype(f"M8[{unit}]")
    assert_array_equal(series.drought.block_maxima(), [364, 729])


@pytest.mark.parametrize(
    ("stamps", "step", "slots"),
    [
        (["2000-01-16", "2000-02-15", "2000-04-16"], "month", [0, 1, 3]),
        (["2000-01-31", "2000-04-30", "2000-07-31"], "3 months", [0, 1, 2]),
        (["2000-07-01", "2001-07-01", "2004-07-01"], "year", [0, 1, 4]),
        (["2000-01-11", "2000-01-21", "2000-02-01", "2000-02-11"], "10 days", [0, 1, 2, 3]),
        (["2000-01-01 00:00", "2000-01-01 01:00:02", "2000-01-01 02:59:59"], "hour", [0, 1, 3]),
        (["2000-01-01", "2000-01-02", "2000-01-09", "2000-01-20"], "day", [0, 1, 8, 19]),
    ],
)
def test_steps_and_holes_are_found(stamps, step, slots):
    axis = TimeAxis.of(xr.Dataset(coords={"time": pd.to_datetime(stamps, format="mixed")}))
    assert (axis.step_name, axis.slot.tolist()) == (step, slots)


def test_time_is_found_by_attributes_then_name_then_option():
    values = np.ones((3, 4))
    marked = xr.DataArray(values, {"a": ("a", [1, 2, 3], {"axis": "T"})}, ["a", "year"])
    assert TimeAxis.of(marked).dim == "a"
    assert TimeAxis.of(xr.DataArray(values, dims=["a", "year"])).dim == "year"
    assert_allclose(TimeAxis.of(xr.DataArray(values, dims=["a", "b"]), "b").year, range(4))


def test_decimal_years_by_month_are_months():
    series = annual(np.arange(24.0)).assign_coords(time=1901 + (np.arange(24) + 0.5) / 12)
    assert_array_equal(series.drought.block_maxima(), [11, 23])


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ([1, 2, 2], "duplicate times"),
        (["a", "b", "c"], "dates or year numbers"),
        (("time", [0, 1, 2], {"units": "days since 2000-01-01"}), "undecoded"),
        ([1, np.nan, 3], "missing stamps"),
    ],
)
def test_unusable_time_is_refused(time, message):
    with pytest.raises(InputError, match=message):
        deficit(annual([1, 2, 3]).assign_coords(time=time))


def test_a_stray_stamp_does_not_halve_the_step():
    series = dated(np.ones(100))
    stray = series[:1].assign_coords(time=[np.datetime64("2001-01-05T06:00")])
    with pytest.raises(InputError, match="irregular"):
        deficit(xr.concat([series, stray], "time"))


@pytest.mark.parametrize("freq", ["D", "h"])
def test_a_time_zone_gives_local_years(freq):
    time = pd.date_range("2001", "2003", freq=freq, tz="Europe/Prague", inclusive="left")
    series = xr.DataArray(-np.arange(len(time)), {"time": time})
    assert series.drought.block_maxima().values.tolist() == [0, -len(time) // 2]
