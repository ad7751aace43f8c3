"""From hourly levels to peaks, and a fit under sea-level rise."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from support import annual, assert_same_lazily, dated, nothing_computes, poisson_events, shared

import gridfreq
from gridfreq import InputError


def gauge(years=3, cells=2):
    hours = np.arange(8766 * years)[:, None]
    noise = np.random.default_rng(0).gumbel(size=(len(hours), cells))
    return dated(30 * np.sin(hours / 1.98) + 8 * noise + hours / 900, freq="h", units="cm")


def test_daily_maxima_and_yearly_means_match_pandas():
    levels = gauge()
    levels[[5, 4000], 0] = np.nan
    levels[9000:14000, 1] = np.nan
    levels = levels.drop_isel(time=range(20_000, 20_100))
    backwards = levels[::-1].drought
    for cell in range(2):
        series = levels[:, cell].to_series()
        days = series.resample("D").max().where(series.resample("D").count() == 24)
        days = days.where(days.groupby(days.index.year).transform("count") > 184)
        assert_array_equal(backwards.daily_maxima()[:, cell], days)
        assert_array_equal(backwards.daily_maxima().time, days.index)
        years = series.groupby(series.index.year)
        means = years.mean().where(years.count() > 184 * 24)
        assert_allclose(backwards.yearly_mean()[:, cell], means)
        anomaly = series - means[series.index.year].values
        assert_allclose(backwards.remove_yearly_mean()[::-1, cell], anomaly, atol=1e-10)
    assert backwards.daily_maxima(min_day_coverage=0.9)[0, 0] == levels[:24, 0].max()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_january_to_june_is_six_months(calendar):
    time = xr.date_range("2001", "2001-07-01", freq="6h", calendar=calendar)[:-1]
    levels = xr.DataArray(np.arange(len(time)), {"time": time})
    assert_array_equal(levels.drought.daily_maxima(), levels[3::4])
    assert_array_equal(levels.drought.daily_maxima().time, time[::4])
    assert levels[1:].drought.daily_maxima().isnull().all()
    assert levels[1:].drought.daily_maxima(min_months=5).count() == len(time) // 4 - 1


@pytest.mark.parametrize(("separation", "steps"), [("30D", 720), (pd.Timedelta("3D"), 72), (5, 5)])
def test_peaks_of_raw_hours_match_scipy(separation, steps):
    levels = gauge()
    levels[[0, -1]] = 0  # scipy takes no peak at an end
    result = levels.drought.peaks(threshold=[60, 85], separation=separation)
    for cell, threshold in enumerate([60, 85]):
        values, expected = levels.values[:, cell], np.zeros(len(levels))
        found = signal.find_peaks(values, height=threshold, distance=steps)[0]
        expected[found] = values[found]
        assert_array_equal(result.peak[:, cell], expected)
        assert_array_equal(result.excess[:, cell], np.maximum(expected - threshold, 0))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 5, 0, 5, 0, 0], [0, 5, 0, 0, 0, 0]),  # the earlier of equals
        ([0, 5, 0, 0, 5, 0], [0, 5, 0, 0, 5, 0]),  # exactly the separation apart
        ([5, 0, 6, 0, 7, 0], [5, 0, 0, 0, 7, 0]),  # a removed peak removes no other
        ([4, 4, 4, 4, 4, 0], [4, 0, 0, 0, 0, 0]),  # a flat top
        ([9, 8, 7, 6, 5, 4], [9, 0, 0, 0, 0, 0]),  # a flank is no peak
        ([0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0]),  # at the threshold
        ([3, np.nan, 4, 0, np.inf, 2], [0, np.nan, 4, 0, np.nan, 2]),
    ],
)
def test_the_rules_of_peaks(values, expected):
    assert_array_equal(dated(values).drought.peaks(threshold=1, separation="3D").peak, expected)


def test_a_hole_in_the_axis_counts_as_time():
    series = dated([0, 5, 0, 0, 0, 0, 4, 0, 0]).drop_isel(time=[2, 3, 4])[::-1]
    for separation in ("5D", 5):
        result = series.drought.peaks(threshold=1, separation=separation)
        assert_array_equal(result.peak, series)


def test_a_peak_at_zero_above_a_negative_threshold():
    series = dated([[-9, -9], [0, 3], [-9, -9], [-1, -1], [-9, -9]])
    result = series.drought.peaks(threshold=-2, separation=1)
    assert list(result) == ["excess"]
    assert_array_equal(result.excess[:, 0], [0, 2, 0, 1, 0])
    assert len(result.drought.to_table()) == 4
    lazy = series.drought.peaks(threshold=xr.DataArray([-2, 0], dims="cell").chunk(), separation=1)
    assert lazy.peak[:, 0].isnull().all()
    assert_array_equal(lazy.peak[:, 1], [0, 3, 0, 0, 0])


@pytest.mark.parametrize("model", ["maxima", "pot", "mevd", "smev"])
def test_levels_are_on_the_original_scale_whatever_the_datum(model, tmp_path):
    days = dated(np.random.default_rng(1).gumbel(size=365 * 30), units="m")
    days[[0, -1]] = 0
    by_scipy, found = 0 * days, signal.find_peaks(days.values, height=4, distance=5)[0]
    by_scipy[found] = days[found]
    options = {"model": model} | ({} if model == "maxima" else {"threshold": 4})
    expected = by_scipy.drought.fit(**options).drought.return_level(50)
    fit = days.drought.peaks(threshold=4, separation="5D").drought.fit("peak", **options)
    assert_allclose(fit.drought.return_level(50), expected)
    (days - 20).drought.peaks(threshold=-16, separation="5D").to_netcdf(tmp_path / "peaks.nc")
    fit = xr.load_dataset(tmp_path / "peaks.nc").drought.fit(model=model)
    assert_allclose(fit.drought.return_level(50) + 20, expected)


def test_the_chain_does_not_depend_on_chunks():
    def chain(levels):
        days = levels.drought.remove_yearly_mean().drought.daily_maxima()
        return days.drought.peaks(quantile=0.7, separation="3D")

    def risen(levels):
        fit = chain(levels).drought.fit("excess", model="pot").drought.shift([0, 20])
        return fit.drought.sensitivity([90, 100])

    for step in (chain, risen, lambda levels: levels.drought.yearly_mean()):
        assert_same_lazily(step, gauge(), {"cell": 1, "time": 9000})


@pytest.fixture
def sites():
    location = xr.DataArray([100, 150], {"site": ["a", "b"]})
    return gridfreq.from_parameters(dist="gev", location=location, scale=10, shape=0.1, units="cm")


def test_a_shift_moves_levels_and_periods(sites, tmp_path):
    coords = {"scenario": ["low", "high"], "year": [2050, 2100], "site": ["b", "a"]}
    rise = xr.DataArray(np.arange(8).reshape(2, 2, 2) / 10, coords, attrs={"units": "m"})
    with nothing_computes():
        shifted = sites.drought.shift(rise.chunk()).drought.shift(-3)
    shifted.to_netcdf(tmp_path / "fit.nc")
    shifted = xr.load_dataset(tmp_path / "fit.nc")
    location = (sites.location + 100 * rise - 3).transpose(*coords).sel(site=["a", "b"])
    law = stats.genextreme(-0.1, location.values, 10)
    assert_allclose(shifted.drought.return_level(100)[0].transpose(*coords), law.isf(0.01))
    assert_allclose(shifted.drought.return_period(230).transpose(*coords), 1 / law.sf(230))
    sensitivity = shifted.drought.sensitivity(230)
    assert_allclose(sensitivity.transpose(*coords), -law.pdf(230) / law.sf(230))
    assert sensitivity.units == "cm-1"
    assert "offset" not in sites


def test_scenarios_by_name(sites):
    by_site = xr.DataArray([1, 2], {"site": ["a", "b"]})
    shifted = sites.drought.shift({"low": 30, "high": by_site})
    change = shifted.drought.return_level(10) - sites.drought.return_level(10)
    assert_allclose(change.sel(scenario="low"), 30)
    assert_allclose(change.sel(scenario="high"), [[1, 2]])


def assert_matches_a_finite_difference(fit, step, **options):
    levels = fit.drought.return_level([20, 300], **options)
    up, down = (
        fit.drought.shift(s).drought.return_period(levels, **options) for s in (step, -step)
    )
    difference = np.log(up / down) / (2 * step)
    assert (difference < 0).all()
    xr.testing.assert_allclose(fit.drought.sensitivity(levels, **options), difference, rtol=1e-5)


@pytest.mark.parametrize("convention", ["annual", "block"])
@pytest.mark.parametrize(
    "options",
    [
        {"model": "maxima"},
        {"model": "maxima", "block": 4},
        {"model": "pot", "threshold": 1, "block": 2},
        {"model": "smev", "dist": "gamma"},
        {"model": "mevd", "dist": "gpd", "window": 5},
        {"model": "mevd", "vary": "count", "block": "auto"},
    ],
)
def test_sensitivity_matches_a_finite_difference(options, convention):
    rng = np.random.default_rng(2)
    events = poisson_events(rng, lambda size: rng.gamma(1.5, 3, size), 2, 120, 3)
    assert_matches_a_finite_difference(events.drought.fit(**options), 1e-5, convention=convention)


def test_sensitivity_outside_the_law():
    fit = gridfreq.from_parameters(model="pot", rate=3, scale=1, shape=-0.5, threshold=10)
    assert_array_equal(fit.drought.sensitivity([9, 13]), [0, np.nan])


def test_bad_input_is_refused(sites):
    days = dated(np.arange(40)).drought
    cases = {
        "only one of them": lambda: days.peaks(),
        "'30D'": lambda: days.peaks(threshold=1, separation="30"),
        "number of time steps": lambda: days.peaks(threshold=1, separation=-1),
        "changes in time": lambda: days.peaks(threshold=dated(np.ones(40))),
        "daily or finer": lambda: annual([1, 2]).drought.daily_maxima(),
        "monthly or finer": lambda: annual([1, 2]).drought.remove_yearly_mean(),
        "0 to 12": lambda: days.daily_maxima(min_months=180),
        "not a fit": lambda: days.shift(1),
        "finite number": lambda: sites.drought.shift("RCP8.5"),
        "convert amount": lambda: sites.drought.shift(xr.DataArray(3, attrs={"units": "mm/yr"})),
        "each 'site'": lambda: sites.drought.shift(xr.DataArray([1], {"site": ["a"]})),
        "rename it": lambda: sites.drought.shift(xr.DataArray([1], dims="return_period")),
    }
    for message, call in cases.items():
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("name", "high", "low"),
    [("venice_hourly_1983_2015", 65, 59), ("providence_hourly_1938_2020", 1.3, 1.2)],
)
def test_real_gauges_go_from_raw_levels_to_a_rise_scenario(name, high, low):
    raw = gridfreq.open_dataset(shared(f"data/{name}.nc"))
    days = raw.drought.remove_yearly_mean().drought.daily_maxima().compute()
    fits = [
        days.drought.fit(dist="gev"),
        days.drought.peaks(threshold=high).drought.fit("excess", model="pot"),
        days.drought.peaks(threshold=low).drought.fit("excess", model="mevd", dist="gpd", window=5),
    ]
    observed = days.drought.block_maxima().quantile(0.9)
    for fit in fits:
        assert_allclose(fit.drought.return_level(10), observed, rtol=0.1)
        assert_matches_a_finite_difference(fit, 1e-6 * high)
    candidates = {
        "GEV": {"dist": "gev"},
        "POT": {"model": "pot", "threshold": high},
        "MEVD": {"model": "mevd", "dist": "gpd", "window": 5, "threshold": low},
    }
    peaks = days.drought.peaks(threshold=low)
    scores = peaks.drought.cross_validate("peak", candidates, calibration=[5, 20])
    assert (scores.largest_nde_rms.diff("calibration") < 0).all()
    assert (abs(scores.largest_nde_mean.sel(calibration=20)) < 0.1).all()
    if "venice" in name:  # the thesis, from 148 years; two standard errors of a rate from 33
        assert_allclose([fits[1].rate, fits[2].rate], [4.08, 5.23], atol=0.8)


@pytest.mark.parametrize("model", ["maxima", "pot", "mevd"])
def test_intervals_follow_a_shift(sites, model):
    levels = sites.drought.simulate(200)
    fit = levels.drought.peaks(threshold=95, separation=1).drought.fit(
        "excess", model=model, block=10
    )
    today = fit.drought.interval(50, n_boot=20)
    later = fit.drought.shift({"low": 1, "high": 3}).drought.interval(50, n_boot=20)
    for name in ("return_level", "lower", "upper"):
        np.testing.assert_allclose(later[name].sel(scenario="high") - 3, today[name])
        assert today[name].notnull().any()


def test_a_threshold_that_is_counted_twice_or_not_at_all_is_named():
    days = dated(np.random.default_rng(1).gumbel(size=365 * 9), units="cm")
    with pytest.raises(InputError, match="omit threshold"):
        (days - 9).drought.peaks(threshold=-5).drought.fit(model="pot", threshold=-5)
    peaks = days.drought.peaks(threshold=4)
    with pytest.raises(InputError, match="convert the series before"):
        (peaks.excess / 100).assign_attrs(peaks.excess.attrs, units="m").drought.fit()
    with pytest.warns(UserWarning, match="measured from 0"):
        peaks.drought.fit("peak", model="pot")
