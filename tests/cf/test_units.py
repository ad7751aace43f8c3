"""What is a rate, what is a sum, and thresholds in other units than the data."""

import subprocess
import sys

import numpy as np
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import annual, assert_same_lazily, dated, run

from gridfreq import InputError
from gridfreq.cf.conversion import in_units

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def deficit(units, freq="D", **attrs):
    """Of January and February 2000, or their first two steps, each 1 below the threshold."""
    series = dated([0, 0, 5, 5], "2000-01-01", freq, units=units, **attrs)
    found = series.drought.events(threshold=1).deficit
    return found[0].item(), found.units


def given(value, units):
    return xr.DataArray(value, attrs={"units": units})


@pytest.mark.parametrize(
    ("units", "per_day", "amount"),
    [
        ("foot ** 3 / second", 86400, "foot3"),
        ("kilogram / meter ** 2 / second", 86400, "kilogram meter-2"),
        ("cubic feet per second", 86400, "feet3"),
        ("Cubic Metres/Second", 86400, "Metres3"),
        ("mm d\u22121", 1, "mm"),
        ("m³·s\u207b¹", 86400, "m3"),
        ("m^{3} s^{-1}", 86400, "m3"),
        ("m<sup>3</sup>/s", 86400, "m3"),
        ("mm day^(-1)", 1, "mm"),
        ("mm (3 h)-1", 8, "mm"),
        ("mmd-1", 1, "mm"),
        ("ms-1", 86400, "m"),
        ("kg/m^2h", 24, "kg m-2"),
        ("kg/m2 s", 86400, "kg m-2"),
        ("l/s/km2", 86400, "l km-2"),
        ("mm_per_day", 1, "mm"),
        ("mm H2O/s", 86400, "mm"),
        ("m of water equivalent per day", 1, "m"),
        ("m3/s (daily mean)", 86400, "m3"),
        ("mm/Tag", 1, "mm"),
        ("kcfs", 86400, "1000 ft3"),
        ("1/s", 86400, "1"),
        ("mm/fortnight", 1 / 14, "mm"),
        ("m3/ks", 86.4, "m3"),
        ("m3/m3", 1, "m3/m3"),
        ("g/mol", 1, "g/mol"),
        ("mm/timestep", 1, "mm/timestep"),
        ("m above datum", 1, "m above datum"),
    ],
)
def test_a_rate_is_known_in_any_spelling(units, per_day, amount):
    assert deficit(units) == (pytest.approx(2 * per_day), amount)


@pytest.mark.parametrize("units", ["mm/dzien", "m3/s @ gauge"])
def test_what_may_be_a_rate_is_not_summed_in_silence(units):
    with pytest.warns(UserWarning, match="not understood"):
        assert deficit(units) == (2, units)


@pytest.mark.slow
def test_common_cases_do_not_load_pint():
    program = """
import sys, gridfreq, xarray as xr
time = xr.date_range("2001", periods=3)
flow = xr.DataArray([1.0, 2, 3], {"time": time}, attrs={"units": "kg m-2 s-1"})
xr.DataArray([1.0])
before = "pint" in sys.modules
for threshold in (2, flow.drought.threshold(quantile=0.5)):
    flow.drought.events(threshold=threshold)
assert not gridfreq.cf.spelling.registry.cache_info().currsize
assert before == ("pint" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("units", "methods", "expected"),
    [
        ("m3 s-1", "time: sum (interval: 1 day)", (2 * 86400, "m3")),
        ("mm/day", "area: mean time: sum (interval: 6 hours comment: gauge)", (0.5, "mm")),
        ("mm/h", "time: mean within days time: sum over days", (48, "mm")),
        ("mm/day", "time: sum within days time: mean over days", (60, "mm")),
        ("mm/day", "area: sum time: mean", (60, "mm")),
        ("mm/day", "time: mean area: sum", (60, "mm")),
        ("mm/month", "time: sum", (2, "mm")),
    ],
)
def test_cell_methods_tell_sums_from_means(units, methods, expected):
    assert deficit(units, "MS", cell_methods=methods) == expected


@pytest.mark.parametrize(("units", "amount"), [("in/day", "in"), ("m3 s-1", "m3 s-1")])
def test_a_sum_is_not_integrated_again(units, amount):
    with pytest.warns(UserWarning, match="not integrated"):
        assert deficit(units, "QS", cell_methods="lat: time: sum") == (2, amount)
    sums = dated([3, 3, 1, 3, 3], freq="MS", units=units, cell_methods="time: sum")
    with pytest.warns(UserWarning, match="not integrated"):
        assert sums.drought.events(threshold=5, accumulate=2).max_intensity.max() == 1


@pytest.mark.parametrize(
    ("units", "freq", "label"),
    [("mm", "MS", "mm month"), ("kg/m2", "D", "kg m-2 day"), ("mm/6h", "6h", "mm (6 hour)")],
)
def test_a_deficit_of_moving_sums_is_no_volume(units, freq, label):
    rain = dated([5, 5, 5, 1, 5, 5, 5], freq=freq, units=units)
    events = rain.drought.events(threshold=15, accumulate=3)
    assert (events.deficit.max(), events.deficit.units) == (3 * 4, label)
    assert "3-step sum" in events.deficit.long_name
    assert (events.intensity.max(), events.intensity.units) == (4, units.removesuffix("/6h"))
    assert rain.drought.events(threshold=5, accumulate=1).deficit.units == events.intensity.units


@pytest.mark.parametrize(
    ("value", "units", "expected"),
    [
        ("100 cfs", "m3/s", 100 * 0.3048**3),
        ("8.64 mm/day", "kg m-2 s-1", 1e-4),
        ("1 l/s/km2", "mm d-1", 0.0864),
        ("2 in", "MM", 50.8),
        ("3 Mm3", "m3", 3e6),
        ("3 ML/day", "1000 m3/d", 3),
        ("2 acre-feet", "10^3 m3", 2 * 43560 * 0.3048**3 / 1000),
        ("30 degrees Celsius", "K", 303.15),
        ("50 degF", "°C", 10),
        ("25 %", "m3 m-3", 0.25),
        ("1.5 m", "cm above MLLW", 150),
        ("2 mm (6 hour)", "mm day", 0.5),
        (pint.UnitRegistry().Quantity(500, "liter / second"), "m3 s-1", 0.5),
    ],
)
def test_units_are_converted(value, units, expected):
    assert in_units(value, units, "x") == pytest.approx(expected, rel=1e-5)


def test_a_difference_has_no_zero_and_no_datum():
    assert in_units("2 degC", "K", "x", difference=True) == 2
    assert in_units("2 m above MSL", "cm above MLLW", "x", difference=True) == 200
    with pytest.raises(InputError, match="one datum"):
        in_units("2 m above MSL", "cm above MLLW", "x")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_converted_threshold_ties_with_converted_data(dtype):
    rain = dated(np.arange(1, 60) / 86400, units="kg m-2 s-1").astype(dtype)
    for mm in (3, 7, 11, 49):
        assert rain.drought.events(threshold=f"{mm} mm/day").duration[0] == mm - 1


def test_thresholds_by_cell_and_season_are_converted_lazily():
    flow = dated(np.random.default_rng(0).gamma(2, size=(800, 3)), units="m3 s-1")
    own = flow.drought.threshold(quantile=0.2, by="month") + 1e-6
    litres = (1000 * own).assign_attrs(units="L/s")
    expected = flow.drought.events(threshold=own)
    xr.testing.assert_allclose(flow.drought.events(threshold=litres), expected)
    assert_same_lazily(lambda level: flow.drought.events(threshold=level), litres, {"cell": 1})


def test_a_rate_and_a_total_meet_at_each_step_s_length():
    totals = dated([30, 30, 30, 30], "2001-01-01", "MS", units="mm")
    assert_array_equal(totals.drought.events(threshold="1 mm/day").deficit, [1, 0, 1, 0])
    seasonal = xr.DataArray([1, 2, 0, 0], {"month": [1, 2, 3, 4]}, attrs={"units": "mm/day"})
    assert totals.drought.events(threshold=seasonal).deficit[0] == 1 + 26
    rates = dated([1, 1, 1, 1], "2001-01-01", "MS", units="mm/day")
    assert_allclose(rates.drought.events(threshold="2.9 cm/month").deficit, [0, 1, 0, 0])


def test_a_threshold_of_moving_sums_is_an_amount():
    rain = dated(np.ones(9) / 86400, units="kg m-2 s-1")
    assert rain.drought.events(
        threshold="0.5 cm", accumulate=3
    ).max_intensity.max() == pytest.approx(2)
    with pytest.raises(InputError, match="whole window"):
        rain.drought.events(threshold="1 mm/day", accumulate=3)
    with pytest.warns(UserWarning, match="correct its units"):
        events = rain.drought.events(threshold=given(5, "kg m-2 s-1"), accumulate=3)
    assert events.max_intensity.max() == pytest.approx(2)


def test_peaks_convert_their_threshold():
    found = dated([0, 130, 0, 110, 0], units="cm").drought.peaks(threshold="1.2 m", separation=1)
    assert_array_equal(found.excess, [0, 10, 0, 0, 0])
    assert (found.peak_threshold, found.peak_threshold.units) == (120, "cm")


@pytest.mark.parametrize(
    ("threshold", "message"), [("2 mm/day", "cannot be converted"), ("low", "pass a finite number")]
)
def test_a_threshold_of_another_kind_is_refused(threshold, message):
    with pytest.raises(InputError, match=message):
        dated([1, 3], units="m3/s").drought.events(threshold=threshold)


@pytest.mark.parametrize("attrs", [{}, {"units": "PDSI"}])
def test_units_that_cannot_be_compared_are_pointed_out(attrs):
    with pytest.warns(UserWarning, match="used as they are"):
        assert annual([1, 3], **attrs).drought.events(threshold=given(2, "mm")).deficit[0] == 1


def test_the_other_levels_of_events_are_converted():
    flow = dated([5, 1, 3, 1, 5, 1.5, 5], units="m3/s")
    rule = {"pooling": "two_threshold", "threshold": "2000 l/s", "normal": "4 m3 s-1"}
    deficit = flow.drought.events(**rule, min_deficit="0.3 hm3").deficit
    assert_array_equal(deficit, [0, 7 * 86400, 0, 0, 0, 0, 0])
    with pytest.raises(InputError, match="below the dry one"):
        flow.drought.events(**rule | {"normal": "300 l/s"})


@pytest.fixture(scope="module")
def stage():
    return dated(np.random.default_rng(4).gumbel(3, 1, 7300), units="ft")


def test_the_levels_of_a_fit_are_converted(stage):
    fit = stage.drought.fit()
    expected = fit.drought.return_period([10, 12.5])
    for levels in (
        ["120 in", "150 in"],
        given([3.048, 3.81], "m"),
        given([3.048, 3.81], "m").chunk(),
    ):
        assert_allclose(fit.drought.return_period(levels), expected)
    assert_allclose(fit.drought.sensitivity("304.8 cm"), fit.drought.sensitivity(10))
    raised = fit.drought.shift({"low": "6 in", "high": given(0.6096, "m")})
    assert_allclose(raised.offset, [0.5, 2])
    with pytest.raises(InputError, match="cannot be converted"):
        fit.drought.return_period("3 m3/s")


def test_an_excess_in_other_units_is_converted_with_its_threshold(stage):
    own = stage.drought.peaks(threshold=7).excess
    inches = (12 * stage).assign_attrs(units="in").drought.peaks(threshold=84).excess
    fit = own.drought.fit(model="pot")
    assert_allclose(fit.drought.return_period(inches), fit.drought.return_period(own))


def test_the_thresholds_of_a_fit_are_converted(stage):
    fits = (stage.drought.fit(model="pot", threshold=level) for level in ("84 in", 7))
    xr.testing.assert_allclose(*fits)
    scans = (stage.drought.threshold_diagnostics(v) for v in (["72 in", "84 in"], [6, 7]))
    xr.testing.assert_allclose(*scans)


@pytest.mark.slow
def test_the_command_takes_levels_with_units(tmp_path):
    flow = dated(np.random.default_rng(0).gamma(4, size=7300), units="m3 s-1")
    flow.to_netcdf(tmp_path / "a.nc")
    flags = ("--threshold", "2000 l/s", "--min-deficit", "0.01 hm3", "--periods", 20)
    run("run", tmp_path / "a.nc", *flags, "--out", tmp_path / "first")
    run("run", "--config", tmp_path / "first/analysis.toml", "--out", tmp_path / "again")
    fit = flow.drought.events(threshold=2, min_deficit=1e4).drought.fit("deficit")
    for folder in ("first", "again"):
        found = xr.load_dataset(tmp_path / folder / "return_levels.nc").return_level
        assert_allclose(found, fit.drought.return_level(20))
    assert "below 2000 l/s" in (tmp_path / "first/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("level", "units", "expected"),
    [
        ("-2.5 degC", "0.1 degC", -25),
        ("41 degF", "0.1 degC", 50),
        ("283.15 K", "0.01 degC", 1000),
        ("125 0.1 degC", "K", 285.65),
        ("1 degC", "0.1 K", 2741.5),
    ],
)
def test_tenths_of_a_degree_keep_their_zero(level, units, expected):
    assert_allclose(in_units(level, units, "threshold"), expected)
