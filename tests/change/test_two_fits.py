import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import annual, dated, nothing_computes, poisson_events

import gridfreq
from gridfreq import ChangeStatus, InputError


def maxima(seed, years, cells, scale=1.0, p0=0.4, **attrs):
    chance = np.random.default_rng(seed).random((years, cells)) / (1 - p0)
    return annual(np.where(chance < 1, stats.genpareto(0.1, 0, scale).isf(chance), 0), **attrs)


def test_the_changes_are_those_of_the_two_laws():
    old, new = (maxima(n, 80, 3, scale).drought.fit(dist="gpd") for n, scale in ((0, 1), (1, 2)))
    found = old.drought.change(new, [20, 100])
    laws = [
        stats.genpareto(f["shape"].values, f.location.values, f.scale.values) for f in (old, new)
    ]
    chances = np.array([[0.05], [0.01]])
    before, after = (
        law.isf(chances / (1 - f.p0.values)) for law, f in zip(laws, (old, new), strict=True)
    )
    assert_allclose([found.before, found.after], [before, after])
    assert_allclose([found.difference, found.ratio], [after - before, after / before])
    assert_allclose(found.new_return_period, 1 / (laws[1].sf(before) * (1 - new.p0.values)))
    assert_allclose(found.q_value, stats.false_discovery_control(found.p_value, axis=1))


@pytest.mark.parametrize("years", [30, 60])
@pytest.mark.slow
def test_the_test_keeps_its_size_and_the_limits_cover(years):
    old, same, worse = (
        maxima(10 * years + n, years, 1200, scale).drought.fit(dist="gpd")
        for n, scale in enumerate((1, 1, 1.5))
    )
    assert 0.03 <= (old.drought.change(same, 100).p_value < 0.05).mean() <= 0.07
    found = old.drought.change(worse, 100).where(lambda one: one.status == 0, drop=True)
    assert 0.87 <= ((found.ratio_lower <= 1.5) & (found.ratio_upper >= 1.5)).mean() <= 0.93
    truth = 1 / (0.6 * stats.genpareto(0.1, 0, 1.5).sf(stats.genpareto(0.1).isf(0.01 / 0.6)))
    covered = (found.new_return_period_lower <= truth) & (truth <= found.new_return_period_upper)
    assert 0.86 <= covered.mean() <= 0.94


@pytest.mark.parametrize(
    "options",
    [
        {"model": "pot", "threshold": 0.5},
        {"model": "smev"},
        {"model": "mevd", "block": 3},
        {"model": "minima"},
        {"dist": "gev", "regions": 1},
    ],
    ids=str,
)
def test_every_model_is_lazy_and_converts_units(options):
    rng = np.random.default_rng(0)
    old, new = (poisson_events(rng, lambda size: rng.gamma(2, size=size), 6, 30, 3) for _ in "ab")
    if options.get("model") == "minima":
        old, new = (one + 1 + rng.random(one.shape) for one in (old, new))
    old, new = old.assign_attrs(units="mm"), (3 * new).assign_attrs(units="mm")
    expected = old.drought.fit(**options).drought.change(new.drought.fit(**options), 20, n_boot=100)
    assert (expected.ratio_lower > 1).all()
    assert (expected.ratio_lower < 3.5).all()
    assert (expected.ratio_upper > 2.5).all()
    in_metres = options | ({"threshold": 0.0005} if "threshold" in options else {})
    with nothing_computes():
        later = (new / 1000).assign_attrs(units="m").chunk(cell=2).drought.fit(**in_metres)
        found = old.chunk(cell=1).drought.fit(**options).drought.change(later, 20, n_boot=100)
    xr.testing.assert_allclose(found.compute(), expected, rtol=1e-3)


def test_what_cannot_be_compared_is_flagged_and_never_infinite():
    old, new = maxima(0, 60, 5), maxima(1, 60, 5)
    old[:, 0] = new[:, 0] = old[:, 1] = np.nan
    new[:, 2], old[8:, 3], old[:8, 3] = 0, 0, np.arange(1, 9)
    found = old.drought.fit(dist="gpd").drought.change(new.drought.fit(dist="gpd"), 5).squeeze()
    assert found.status.values.tolist() == [1, 2, 3, ChangeStatus.LEVEL_NOT_POSITIVE, 0]
    assert found.ratio.notnull().values.tolist() == [False] * 4 + [True]
    assert found.difference[3] == found.after[3]


def test_thresholds_must_be_alike_and_a_permanent_drought_is_named():
    values = np.random.default_rng(0).normal(size=(120, 2))
    values[55:, 1] -= 9
    series = annual(values)
    halves = (slice(1901, 1950), slice(1961, 2020))
    events = series.drought.events(quantile=0.3, reference=(1901, 1950)).deficit
    old, new = (events.sel(time=half).drought.fit(dist="gamma") for half in halves)
    found = old.drought.change(new, 50).squeeze()
    assert found.status.values.tolist() == [0, ChangeStatus.PERMANENT_DROUGHT]
    own = (
        series.sel(time=halves[1]).drought.events(quantile=0.3).drought.fit("deficit", dist="gamma")
    )
    with pytest.warns(UserWarning, match="1901 to 1950; the quantile 0.3 of 1961 to 2020"):
        old.drought.change(own, 50, level=None)
    with pytest.raises(InputError, match="one tail"):
        old.drought.change(series.drought.fit(model="minima"), 50)


@pytest.mark.parametrize(
    "options", [{"dist": "gpd"}, {"model": "pot"}, {"model": "mevd", "block": 5}]
)
def test_members_are_further_years(options):
    values = np.random.default_rng(0).normal(size=(3, 20 * 12, 2))
    values[:, [0, -1]] = -3  # in one record these droughts would join
    time = xr.date_range("1901", periods=240, freq="MS", calendar="360_day", use_cftime=True)
    runs = xr.DataArray(values, {"time": time}, ["member", "time", "cell"])
    deficit = runs.drought.events(threshold=-1).deficit
    longer = xr.date_range("1901", periods=720, freq="MS", calendar="360_day", use_cftime=True)
    one = xr.DataArray(deficit.values.reshape(-1, 2), {"time": longer}, ["time", "cell"])
    with nothing_computes():
        fit = deficit.chunk(member=1).drought.fit(members="member", **options)
    limits = [
        f.drought.interval(50, n_boot=50).compute() for f in (fit, one.drought.fit(**options))
    ]
    xr.testing.assert_allclose(*limits)
    assert not fit.n_cut.any()


def test_members_share_their_covariates_and_may_be_shorter():
    rng, years = np.random.default_rng(0), np.arange(1951, 2001)
    runs = xr.DataArray(
        rng.normal(size=(4, 50)) + years / 10 - 197, {"time": years}, ["run", "time"]
    )
    runs[0, 30:] = np.nan
    fit = runs.drought.fit(dist="normal", covariates="time", members="run")
    table = runs.to_series().dropna()
    assert fit.n == 180
    assert_allclose(
        fit.location_per_time, np.polyfit(table.index.get_level_values(1), table, 1)[0], 1e-6
    )
    with pytest.raises(InputError, match="beside time"):
        runs.drought.fit(members="member")


def test_models_are_summed_up_with_their_weights():
    scales = np.random.default_rng(0).lognormal(size=(7, 4))
    new = gridfreq.from_parameters(
        dist="exponential", scale=xr.DataArray(scales, dims=["model", "x"])
    )
    changes = gridfreq.from_parameters(dist="exponential", scale=1).drought.change(
        new, 10, level=None
    )
    weights = np.array([1, 2, 0, 1, 3, 1, 2])
    with nothing_computes():
        found = changes.chunk(x=2).drought.ensemble_summary("model", weights=weights).squeeze()
    repeated = scales.repeat(weights, axis=0)
    expected = np.quantile(repeated, [0.1, 0.5, 0.9], axis=0, method="averaged_inverted_cdf")
    assert_allclose([found.ratio_low, found.ratio, found.ratio_high], expected)
    assert_allclose(found.agreement, ((repeated > 1) == (expected[1] > 1)).mean(axis=0))
    changes["status"][:, 1:] = ChangeStatus.PERMANENT_DROUGHT
    assert np.isinf(changes.drought.ensemble_summary("model").ratio).all()


def test_each_run_keeps_the_years_of_its_own_warming():
    years = np.arange(1850, 2101)
    rates = xr.DataArray([0.04, 0.02, 0.001], dims="cell")
    warming = 287 + rates * xr.DataArray(np.maximum(years - 1950, 0), {"year": years})
    daily = annual(np.ones((200, 3)))
    with pytest.warns(UserWarning, match="1 of the 3 runs never"):
        kept = daily.drought.at_warming_level(warming, 1.99, years=21)
    assert kept.count("time").values.tolist() == [21, 21, 0]
    assert kept.time.where(kept.notnull()).mean("time")[:2].values.tolist() == [2000, 2050]
    with pytest.raises(InputError, match="do not all hold"):
        dated(np.ones(400)).drought.at_warming_level(warming[1], 2)


@pytest.mark.parametrize("n_boot", [60, 600])
def test_the_limits_of_a_normal_mean_are_students(n_boot):
    values = annual(np.random.default_rng(0).normal(size=(120, 40)))
    old, new = (half.drought.fit(dist="normal") for half in (values[:60], values[60:]))
    found = old.drought.change(new, 2, n_boot=n_boot)
    reach = stats.t(118).isf(0.05) * np.sqrt(2 / 60)
    assert_allclose((found.difference_upper - found.difference).mean(), reach, atol=0.08)
    assert_allclose((found.difference - found.difference_lower).mean(), reach, atol=0.08)


def test_shared_years_and_other_measures_are_noticed():
    events = annual(np.random.default_rng(0).normal(size=(90, 2)), units="mm").drought.events(
        threshold=0
    )
    whole, late = (
        events.isel(time=part).drought.fit("deficit") for part in (slice(90), slice(40, 90))
    )
    with pytest.warns(UserWarning, match="share years"):
        whole.drought.change(late, 10, n_boot=20)
    with pytest.raises(InputError, match="compare one measure"):
        whole.drought.change(events.drought.fit("duration"), 10)


def test_warming_is_converted_from_fahrenheit():
    rise = annual(np.arange(100) / 20, units="K")
    other = (57 + 1.8 * rise).assign_attrs(units="degF")
    kept = [rise.drought.at_warming_level(t, 2.01, baseline=(1901, 1910)) for t in (rise, other)]
    xr.testing.assert_identical(*kept)


def test_droughts_that_merge_are_never_called_milder():
    values = np.random.default_rng(0).normal(size=(3, 150, 40))
    runs = xr.DataArray(values, dims=["member", "time", "cell"])
    old = runs[0].drought.events(threshold=-0.8).drought.fit("deficit", dist="gamma")
    drier = (runs[1] - 2.3).drought.events(threshold=-0.8).drought.fit("deficit", dist="gamma")
    assert np.allclose(drier.drought_share, (values[1] < 1.5).mean(axis=0))
    assert (
        old.drought.change(drier, 10, level=None).status == ChangeStatus.PERMANENT_DROUGHT
    ).all()
    runs[2] -= 30
    pooled = runs.drought.events(threshold=-0.8).drought.fit("deficit", members="member")
    assert (
        old.drought.change(pooled, 10, level=None).status == ChangeStatus.PERMANENT_DROUGHT
    ).all()
