"""What a series means reaches its fit, and every option of a fit reaches the later steps."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import annual, dated, random_events

import gridfreq
from gridfreq import InputError, Status

PERIODS = np.array([5, 50])


def level(series, **options):
    return series.drought.fit(**options).drought.return_level(PERIODS)


def test_the_maxima_of_a_fit_are_those_of_its_series():
    series = random_events()
    fit = series.drought.fit(model="pot", threshold=9)
    assert_allclose(fit.maxima.T, series.groupby("time.year").max())
    peaks = series.drought.peaks(threshold=9, separation=1)
    fit = peaks.drought.fit("excess", model="pot")
    largest = peaks.peak.groupby("time.year").max().clip(min=9)
    assert_allclose(fit.drought.return_period(fit.maxima), fit.drought.return_period(largest))


@pytest.mark.parametrize("threshold", [9, -30])
def test_a_simulation_keeps_the_threshold_of_an_excess(threshold):
    series = random_events() + threshold - 9
    fit = series.drought.peaks(threshold=threshold, separation=1).drought.fit(
        "excess", dist="gamma"
    )
    again = level(fit.drought.simulate(20_000), dist="gamma") - threshold
    assert_allclose(again, fit.drought.return_level(PERIODS) - threshold, rtol=0.03)


def test_the_years_start_reaches_a_covariate_through_a_saved_file(tmp_path):
    signal = np.random.default_rng(0).normal(size=50).repeat(12)
    index = dated(signal, "1950-04", "MS").rename("nao")
    flow = 9 + 2 * index + np.random.default_rng(1).gumbel(0, 0.1, 600)
    gridfreq.save(flow.drought.block_maxima(year_start=4).rename("flow"), tmp_path / "maxima.nc")
    with gridfreq.open_dataset(tmp_path / "maxima.nc") as maxima:
        assert_allclose(maxima.drought.fit(covariates=index).location_per_nao, 2, rtol=0.02)
        with pytest.raises(InputError, match="start in month 4"):
            maxima.drought.fit(year_start=10)


def test_a_table_says_what_it_forgets(tmp_path):
    maxima = random_events().drought.peaks(threshold=9, separation=1).excess.drought.block_maxima()
    with pytest.warns(UserWarning, match="cannot hold the threshold"):
        gridfreq.save(maxima, tmp_path / "maxima.csv")
    with pytest.warns(UserWarning, match="of every month"):
        random_events().drought.lmoments().drought.fit()
    with pytest.warns(UserWarning, match="lost its attributes"):
        maxima.drop_attrs(deep=False).drought.fit()


@pytest.mark.parametrize("drop", [False, True])
def test_a_rate_is_per_year_for_a_record_of_one_season(drop):
    rng = np.random.default_rng(0)
    daily = dated(rng.exponential(size=14_610) * (rng.random(14_610) < 0.02), "1961")
    day = daily.time.dt.dayofyear
    season = daily.where((day > 135) & (day < 260), drop=drop)
    expected = (season > 0).sum().item() / 40
    fit = season.drought.fit(model="pot", min_coverage=0.3)
    rates = [fit, season.drought.event_statistics(), season.drought.poisson_checks(n_sim=9)]
    assert_allclose([found.rate for found in rates], expected, rtol=0.02)
    limits = fit.drought.interval(2, method="resample", n_boot=200)
    assert limits.lower < limits.return_level < limits.upper


def test_scattered_gaps_are_no_season():
    series = random_events(years=30, cells=50)
    series = series.where(np.random.default_rng(1).random(series.shape) < 0.6)
    fit = series.drought.fit(model="pot", min_coverage=0)
    assert_allclose(fit.rate, (series > 0).sum("time") / (series.count("time") / 12))


def test_a_gap_that_returns_in_many_years_is_no_season():
    rng = np.random.default_rng(0)
    daily = dated(rng.exponential(size=14_610) * (rng.random(14_610) < 0.02), "1961")
    daily = daily.where(~(daily.time.dt.month.isin([7, 8]) & (daily.time.dt.year < 1990)))
    expected = (daily > 0).sum() / (daily.count() / 365.25)
    assert_allclose(daily.drought.fit(model="pot").rate, expected, rtol=1e-3)


def test_maxima_of_longer_blocks_are_noticed_among_yearly_ones():
    series = random_events(rate=1)
    both = xr.concat([series.drought.block_maxima(block=n) for n in (1, 5)], "block", join="outer")
    for maxima in (both.chunk(), series.drought.fit(model="smev", block="auto").maxima):
        with pytest.warns(UserWarning, match="a value only every"):
            maxima.drought.fit().compute()


@pytest.mark.parametrize("lazy", [False, True])
def test_arithmetic_on_events_is_noticed(lazy):
    series = separate_droughts().chunk() if lazy else separate_droughts()
    deficit = series.drought.events(threshold=0, min_deficit=8).deficit
    assert deficit.sel(time=slice("1900")).drought.fit(dist="gamma").location == 8
    by_hand = (deficit - 8).clip(0).assign_attrs(deficit.attrs)
    with pytest.warns(UserWarning, match="rescaled"):
        assert_allclose(level(by_hand, dist="gamma") + 8, level(deficit, dist="gamma"))
    excess = (-series).drought.peaks(threshold=20, separation=1).excess.drought.block_maxima()
    with pytest.warns(UserWarning, match="added to"):
        (excess + 20).assign_attrs(excess.attrs).drought.fit()


def separate_droughts():
    """Exponential deficits of one month, with wet months between them."""
    rng = np.random.default_rng(0)
    sizes = rng.exponential(10, 2400) * (np.arange(2400) % 2) * (rng.random(2400) < 0.4)
    return dated(-sizes, "1801", "MS", units="mm")


@pytest.mark.parametrize("threshold", [None, 3, xr.DataArray([3.0], dims="cell")], ids=str)
def test_a_cut_sample_is_fitted_from_its_floor(threshold):
    series = separate_droughts().expand_dims("cell", 1)
    deficit = series.drought.events(threshold=0, min_deficit=8).deficit
    kept = -series.values[series.values <= -8]
    expected = 8 + (kept.mean() - 8) * np.log(len(kept) / 200 / -np.log1p(-1 / PERIODS))
    options = {"model": "pot", "dist": "exponential", "threshold": threshold}
    assert_allclose(level(deficit, **options)[:, 0], expected)
    simulated = deficit.drought.fit(**options).drought.simulate(5000)
    assert_allclose(level(simulated, **options)[:, 0], expected, rtol=0.03)


def test_a_floor_reaches_maxima_durations_and_cross_validation():
    deficit = separate_droughts().drought.events(threshold=0, min_deficit=8).deficit
    plain, maxima = deficit.drop_attrs(), deficit.drought.block_maxima()
    for route in (deficit, maxima, maxima.drought.lmoments()):
        assert_allclose(level(route, dist="gamma"), level(plain, dist="gamma", location=8))
    scores = [
        series.drought.cross_validate({"pot": {"model": "pot"} | own}, repeats=5).quantile_loss
        for series, own in ((deficit, {}), (plain, {"location": 8}))
    ]
    assert_allclose(*scores)
    runs = dated(np.where(np.random.default_rng(0).random(9000) < 0.7, -1.0, 1.0))
    fit = runs.drought.events(threshold=0, min_duration=4).drought.fit(
        "duration", model="pot", dist="geometric"
    )
    assert fit.location == 4
    assert fit.scale == pytest.approx(0.7 / 0.3, rel=0.1)


def test_a_floor_that_cannot_be_used_is_reported():
    events = separate_droughts().drought.events(threshold=0, min_deficit=8)
    for changed in (
        events.deficit / 100,
        events.deficit * 100,
        events.deficit.assign_attrs(units="m"),
    ):
        with pytest.warns(UserWarning, match="rescaled"):
            assert (
                changed.assign_attrs(events.deficit.attrs | changed.attrs)
                .drought.fit(model="pot")
                .location
                == 0
            )
    with pytest.warns(UserWarning, match="dropped by min_deficit"):
        events.drought.fit("intensity", model="pot")
    with pytest.warns(UserWarning, match="sample starts at 8"):
        events.drought.fit("deficit", model="pot", location=1)


def test_a_censored_fit_uses_its_maxima_where_there_is_nothing_else():
    sizes = 4 * np.random.default_rng(0).weibull(1.2, 80)
    fit = annual(np.ravel([sizes, 0 * sizes], "F")).drought.fit(model="smev", censor=0.4)
    x, y = np.log(-np.log(1 - np.arange(1, 81) / 81)), np.log(np.sort(sizes))
    line = stats.linregress(x[32:], y[32:])
    assert_allclose([fit["shape"], fit.scale], [1 / line.slope, np.exp(line.intercept)])


def test_homogeneity_does_not_depend_on_the_estimator():
    rng = np.random.default_rng(2)
    series = annual(np.hstack([rng.gumbel(9, 2, (25, 8)), 12 - rng.gamma(0.3, 3, (25, 3))]))
    by_likelihood = series.drought.fit(method="ml")
    assert (by_likelihood.status != 0).any()
    tests = [
        f.drought.homogeneity(n_sim=50, correlation="estimate")
        for f in (by_likelihood, series.drought.fit())
    ]
    xr.testing.assert_allclose(*tests)


def test_an_index_near_zero_is_not_pooled_by():
    rng = np.random.default_rng(0)
    near, far = rng.gumbel(0, 2, (50, 6)), rng.gumbel(20, 2, (50, 6))
    for pooling in (
        {"regions": 1},
        {"neighbours": 3, "traits": xr.DataArray(range(6), dims="cell")},
    ):
        with pytest.raises(InputError, match="too near 0"):
            annual(near).drought.fit(**pooling)
    fit = annual(np.hstack([near + 0.5, far])).drought.fit(regions=[1] * 6 + [2] * 6)
    assert fit.status.values.tolist() == [Status.INDEX_NEAR_ZERO] * 6 + [0] * 6


def test_a_covariate_must_hold_numbers():
    index = annual(np.random.default_rng(0).normal(size=40))
    series = 9 + 2 * index + np.random.default_rng(1).gumbel(0, 0.1, 40)
    fit = series.drought.fit(covariates={"nao": index.astype(object)})
    assert fit.location_per_nao == pytest.approx(2, rel=0.03)
    for words in (index.astype(str), index.astype(str).astype(object)):
        with pytest.raises(InputError, match="not numbers"):
            series.drought.fit(covariates={"nao": words})


@pytest.mark.parametrize("model", ["maxima", "pot"])
@pytest.mark.parametrize("other", [4, 6, 9])
def test_another_record_is_tested_above_the_higher_threshold(model, other):
    series = random_events(years=200, cells=1, rate=12).squeeze(drop=True)
    fit = series.drought.peaks(threshold=6, separation=1).drought.fit(
        "excess", model=model, dist="weibull"
    )
    excess = series.drought.peaks(threshold=other, separation=1).excess
    values = (excess.drought.block_maxima() if model == "maxima" else excess).values + other
    law, cut = stats.weibull_min(fit["shape"].item(), 6, fit.scale.item()), max(other, 6)
    u = np.sort(1 - law.sf(values[values > cut]) / law.sf(cut))
    a2 = -len(u) - np.mean((2 * np.arange(len(u)) + 1) * (np.log(u) + np.log(1 - u[::-1])))
    assert fit.drought.goodness_of_fit(observed=excess, n_boot=10).a2 == pytest.approx(a2)


def test_another_record_is_censored_as_the_fit_was():
    series = random_events()
    fit = series.drought.fit(model="smev", censor=0.6, method="ml")
    tests = [fit.drought.goodness_of_fit(n_boot=10, observed=o).a2 for o in (None, series)]
    assert_allclose(*tests)


@pytest.mark.parametrize(
    ("dist", "law"), [("geometric", stats.geom(1 / 3)), ("poisson", stats.poisson(2, 1))]
)
def test_the_largest_whole_number_has_its_exact_mean(dist, law):
    fit = gridfreq.from_parameters(model="pot", dist=dist, rate=0.5, scale=2)
    exact = [-np.expm1(-0.5 * years * law.sf(np.arange(300))).sum() for years in (8, 200)]
    assert_allclose(fit.drought.largest([8, 200]).mean_value, exact, rtol=2e-3)


def test_the_largest_of_a_few_years_has_the_mean_of_its_law():
    fit = random_events(cells=1, years=300, rate=0.3).drought.fit(model="mevd", block=30)
    x = np.linspace(0, 150, 5000)
    exact = np.trapezoid(1 - (1 - 1 / fit.drought.return_period(x)[:, 0]) ** 6, x)
    assert fit.drought.largest(6).mean_value.item() == pytest.approx(exact, rel=0.04)
