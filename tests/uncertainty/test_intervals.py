import numpy as np
import pytest
import xarray as xr
from estimators.test_estimators import ML_CASES, ml_case, reference_periods
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    annual,
    czech,
    nothing_computes,
    poisson_events,
    reference,
    region,
)

import gridfreq
from gridfreq import InputError
from gridfreq.distributions import LAWS, Parameters
from gridfreq.uncertainty.intervals import _Request

GPD = stats.genpareto(0.2)


def coverage(limits, truth):
    return ((limits.lower <= truth) & (truth <= limits.upper)).mean().item()


def events(cells, seed=0, years=40):
    rng = np.random.default_rng(seed)
    return poisson_events(rng, lambda size: rng.weibull(0.9, size), 5, years, cells)


@pytest.mark.parametrize(
    ("dist", "law", "p0"), [("gpd", GPD, 0.36), ("gev", stats.genextreme(0.1, 10, 2), 0)]
)
@pytest.mark.slow
def test_the_default_covers_what_it_says_and_resampling_does_not(dist, law, p0):
    fit = region(np.random.default_rng(0), law, 2000, 50, p0).drought.fit(dist=dist)
    truth = law.isf(0.01 / (1 - p0))
    assert 0.87 <= coverage(fit.drought.interval(100), truth) <= 0.93
    assert 0.45 <= coverage(fit.drought.interval(100, level=0.5), truth) <= 0.55
    assert coverage(fit.drought.interval(100, method="resample", n_boot=50), truth) < 0.85


@pytest.mark.parametrize(
    ("options", "n_boot"),
    [
        ({"model": "smev"}, None),
        ({"model": "mevd", "block": 5}, 50),
        ({"model": "smev", "censor": 0.4}, 50),
    ],
)
@pytest.mark.slow
def test_models_of_events_are_covered(options, n_boot):
    limits = events(600).drought.fit(**options).drought.interval(100, n_boot=n_boot)
    truth = stats.weibull_min(0.9).isf((1 - 0.99 ** (1 / 12)) * 12 / 5)
    assert 0.85 <= coverage(limits, truth) <= 0.95


@pytest.mark.parametrize("correlation", [0, 0.7])
@pytest.mark.slow
def test_regional_levels_and_growth_curves_are_covered(correlation):
    rng = np.random.default_rng(1)
    series = xr.concat([region(rng, GPD, 6, 50, 0.3, correlation) for _ in range(600)], "cell")
    fit = series.drought.fit(dist="gpd", regions=np.arange(3600) // 6 + 1)
    assert 0.85 <= coverage(fit.drought.interval(100, n_boot=400), GPD.isf(0.01 / 0.7)) <= 0.95
    growth = fit.drought.growth_interval(100, n_boot=400)
    assert 0.85 <= coverage(growth, GPD.isf(0.01) / GPD.mean()) <= 0.95


def test_the_exponential_has_its_exact_interval():
    values = np.random.default_rng(2).exponential(3, 25)
    fit = annual(values).drought.fit(dist="exponential", location=0, zero_inflated=False)
    limits = fit.drought.interval(100, n_boot=20_000)
    exact = np.log(100) * values.sum() / stats.gamma(25).ppf([0.95, 0.05])
    assert_allclose([limits.lower[0], limits.upper[0]], exact, rtol=0.01)


def test_resampling_is_scipys_bootstrap():
    values = stats.gumbel_r.rvs(10, 2, 60, random_state=3)

    def level(sample):
        l1, l2 = stats.lmoment(sample, [1, 2])
        return l1 + l2 / np.log(2) * (stats.gumbel_r.isf(0.01) - np.euler_gamma)

    options = {"confidence_level": 0.9, "method": "percentile", "n_resamples": 2000, "rng": 0}
    expected = stats.bootstrap([values], level, vectorized=False, **options).confidence_interval
    limits = (
        annual(values)
        .drought.fit(dist="gumbel")
        .drought.interval(100, method="resample", n_boot=5000)
    )
    assert_allclose([limits.lower[0], limits.upper[0]], expected, rtol=0.01)


@pytest.mark.parametrize("name", ML_CASES)
def test_profile_and_delta_limits_match_the_r_packages(name):
    fit, expected = ml_case(name)
    periods = reference_periods(fit)
    profile = fit.drought.interval(periods, level=0.95, method="profile")
    limits = [expected["profile95"][key] for key in ("rl10", "rl100")]
    if "rate" in fit:  # R holds the rate fixed; the next test checks what its error adds
        assert (profile.lower < np.array(limits)[:, 0]).all()
        assert (profile.upper > np.array(limits)[:, 1]).all()
    else:
        assert_allclose(np.transpose([profile.lower, profile.upper]), limits, rtol=1e-3)
    delta = fit.drought.interval(periods, level=0.95, method="delta")
    errors = (delta.upper - delta.lower) / 2 / stats.norm.ppf(0.975)
    assert_allclose(errors, expected["return_level_se_delta"], rtol=0.01)


@pytest.mark.parametrize("model", ["pot", "smev"])
def test_the_profile_allows_for_the_rate(model):
    rng = np.random.default_rng(4)
    series = poisson_events(rng, lambda size: rng.exponential(2, size), 0.5, 60, 1)[:, 0]
    fit = series.drought.fit(model=model, dist="exponential", method="ml")
    limits = fit.drought.interval(10, method="profile")
    sizes, rate = series.values[series > 0], np.linspace(0.11, 1.5, 4000)
    exceedance = -np.log(0.9) / rate if model == "pot" else 1 - 0.9 ** (1 / rate)

    def profile(level):
        scale = level / -np.log(exceedance)
        count = stats.poisson.logpmf(len(sizes), 60 * rate)
        return (count - len(sizes) * np.log(scale) - sizes.sum() / scale).max()

    for limit in (limits.lower, limits.upper):
        fall = profile(limits.return_level.item()) - profile(limit.item())
        assert 2 * fall == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_values_far_from_zero_get_no_lower_limit_of_zero():
    series = annual(stats.gumbel_r(500, 40).rvs(15, random_state=1))
    periods = [1.02, 1.1]
    plain = series.drought.fit(zero_inflated=False).drought.interval(periods)
    xr.testing.assert_allclose(series.drought.fit().drought.interval(periods), plain)
    assert series.drought.fit(zero_inflated=True).drought.interval(periods).lower[0] == 0


def test_the_profile_allows_for_p0():
    series = region(np.random.default_rng(4), stats.expon(0, 2), 1, 60, 0.5)[:, 0]
    limits = series.drought.fit(dist="exponential", method="ml").drought.interval(
        5, method="profile"
    )
    sizes, p0 = series.values[series > 0], np.linspace(0.01, 0.79, 4000)

    def profile(level):
        scale = level / np.log(5 * (1 - p0))
        zeros = stats.binom.logpmf(60 - len(sizes), 60, p0)
        return (zeros - len(sizes) * np.log(scale) - sizes.sum() / scale).max()

    for limit in (limits.lower, limits.upper):
        fall = profile(limits.return_level.item()) - profile(limit.item())
        assert 2 * fall == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


@pytest.mark.parametrize("dist", list(LAWS))
def test_every_law_has_an_interval_that_scales_with_the_data(dist):
    series = np.ceil(region(np.random.default_rng(5), stats.gamma(5, 0, 3), 4, 150, 0.2))
    limits = series.drought.fit(dist=dist).drought.interval([10, 100], n_boot=100).dropna("cell")
    assert limits.sizes["cell"] > 1
    assert ((limits.lower <= limits.return_level) & (limits.return_level <= limits.upper)).all()
    assert (limits.lower < limits.upper).all()
    if not LAWS[dist].discrete:
        tiny = (series * 1e-8).drought.fit(dist=dist).drought.interval([10, 100], n_boot=100)
        assert_allclose(tiny.upper.dropna("cell") * 1e8, limits.upper, rtol=1e-5)


@pytest.mark.parametrize("dist", ["gamma", "pe3"])
def test_quick_quantiles_are_close(dist):
    q, shape = np.geomspace(1e-12, 0.9, 50)[:, None], np.array([0.01, 0.3, 1, 7, 90])
    parameters = Parameters(10, 1, shape if dist == "gamma" else shape[:4])
    assert_allclose(LAWS[dist].quick.isf(q, parameters), LAWS[dist].isf(q, parameters), rtol=1e-3)


CASES = [
    ({"dist": "gpd"}, "calibrated"),
    ({"method": "ml"}, "profile"),
    ({"model": "pot"}, "latent"),
    ({"model": "mevd", "window": 3}, "calibrated"),
    ({"model": "mevd", "block": "auto"}, "calibrated"),
    ({"model": "mevd", "block": "auto"}, "resample"),
    ({"regions": [1, 2, 1, 1, 2]}, "calibrated"),
    ({"regions": [1, 2, 1, 1, 2]}, "resample"),
    ({"regions": [1, 2, 1, 1, 2]}, "parametric"),
    ({"regions": [1, 2, 1, 1, 2], "model": "smev"}, "latent"),
]


@pytest.mark.parametrize(("options", "method"), CASES)
def test_chunks_and_saving_change_nothing(options, method, tmp_path):
    series = events(5) * [1, 2, np.nan, 4, 5]
    series[:100, 0] = np.nan

    def limits(fit, seed=0):
        return fit.drought.interval([20, 100], method=method, n_boot=40, seed=seed)

    fit = series.drought.fit(**options)
    expected = limits(fit)
    assert (expected.upper.notnull() == (fit.status == 0)).all()
    with nothing_computes():
        lazy = limits(series.chunk(cell=2).drought.fit(**options))
    xr.testing.assert_identical(lazy.compute(), expected)
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_equal(limits(xr.load_dataset(tmp_path / "fit.nc")), expected)
    assert limits(fit, seed=1).equals(expected) == (method == "profile")


def test_failed_replicates_are_counted():
    fit = annual([0.0] * 30 + [1, 2, 4, 7, 12, 30]).drought.fit(dist="gpd")
    failed = fit.drought.interval(100, method="latent", n_boot=2000).n_failed
    assert failed / 2000 == pytest.approx(stats.binom.cdf(4, 36, 6 / 36), abs=0.04)


def test_limits_follow_the_threshold_and_stay_above_zero():
    series = events(2)
    above = (series + 7).drought.fit(model="pot", threshold=7).drought.interval(100)
    assert_allclose(above.upper - 7, series.drought.fit(model="pot").drought.interval(100).upper)
    rare = region(np.random.default_rng(6), GPD, 5, 100, 0.8).drought.fit(dist="gpd")
    assert (rare.drought.interval(2).lower == 0).all()


def test_ungauged_cells_and_regions_of_influence():
    series = region(np.random.default_rng(7), GPD, 30, 50)
    series = series.assign_coords(lon=("cell", np.arange(30.0)), lat=("cell", np.zeros(30)))
    series[:, 0] = np.nan
    alone = series.drought.fit(dist="gpd").drought.interval(100)
    fit = series.drought.fit(dist="gpd", neighbours=15, index=1.25)
    pooled = fit.drought.interval(100)
    width = pooled.upper - pooled.lower
    assert width.median() < (alone.upper - alone.lower).median() / 2
    assert pooled.lower[0, 0] < pooled.return_level[0, 0] < pooled.upper[0, 0]


@pytest.mark.parametrize("pooling", [{"regions": 1}, {"neighbours": 12}], ids=str)
def test_a_regional_fit_keeps_the_correlation_for_a_single_site(pooling):
    series = region(np.random.default_rng(3), GPD, 12, 400, p0=0.3, correlation=0.6)
    series = series.assign_coords(lon=("cell", np.arange(12.0)), lat=("cell", np.zeros(12)))
    fit = series.drought.fit(dist="gpd", **pooling)
    assert_allclose(fit.drought.site_correlation(), 0.6, atol=0.1)
    whole = fit.drought.interval(100, n_boot=100)
    xr.testing.assert_allclose(
        fit.isel(cell=3).drought.interval(100, n_boot=100), whole.isel(cell=3)
    )
    lazy = series.chunk(cell=5).drought.fit(dist="gpd", **pooling)
    assert_allclose(lazy.region_correlation, fit.region_correlation)


@pytest.mark.parametrize("method", ["profile", "delta"])
def test_likelihood_limits_exist_at_the_edge_of_the_mass_at_zero(method):
    series = region(np.random.default_rng(0), GPD, 200, 80, p0=0.48)
    fit = series.drought.fit(dist="gpd", method="ml")
    limits = fit.drought.interval(2, method=method).where(fit.status == 0, drop=True)
    truth = GPD.isf(0.5 / 0.52)
    assert limits.lower.notnull().all() & limits.upper.notnull().all()
    assert 0.85 < ((limits.lower <= truth) & (truth <= limits.upper)).mean() < 0.98


def test_regional_spread_matches_lmomrfa():
    expected = reference("rfa_regsimq_cascades")["runs"][0]["sitequantbounds_site3"]
    from regional.test_regional import r_sites

    fit = r_sites("cascades").drought.fit(dist="gno", regions=1)
    limits = fit.drought.interval(1 / (1 - expected["f"][3]), correlation=0.64).isel(site=2)
    # Their simulated region is slightly heterogeneous, so their bounds are a little wider.
    assert (
        expected["bound.0.05"][3] <= limits.lower < limits.upper <= expected["bound.0.95"][3] * 1.01
    )
    assert limits.upper - limits.lower > 0.6 * (
        expected["bound.0.95"][3] - expected["bound.0.05"][3]
    )


def test_pooling_narrows_the_growth_curve_as_the_square_root_of_the_sites():
    series = region(np.random.default_rng(8), stats.genextreme(0, 10, 2), 16, 80)
    found = series.drought.fit(regions=1).drought.uncertainty_reduction(
        50, method="parametric", correlation=0
    )
    assert found.growth_shape_reduction.item() == pytest.approx(75, abs=4)
    assert found.growth_factor_reduction.item() == pytest.approx(75, abs=4)
    assert 0 < found.level_reduction.item() < found.growth_factor_reduction.item()


def test_table_5_of_the_czech_study():
    fit = czech().drought.fit(dist="gpd", regions="cluster", weights="equal")
    found = fit.drought.uncertainty_reduction(50)
    assert_allclose(found.growth_shape_reduction, [68, 70, 49], atol=6)
    assert_allclose(found.growth_factor_reduction[:, 0], [64, 66, 44], atol=6)
    assert_allclose(found.level_reduction[:, 0], [19, 14, 5], atol=6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 90}, "between 0 and 1"),
        ({"method": "profile"}, "method='ml'"),
        ({"method": "bca"}, "choose one of"),
        ({"n_boot": 10**9}, "lower n_boot"),
    ],
)
def test_bad_options_name_the_cure(options, message):
    with pytest.raises(InputError, match=message):
        events(1).drought.fit().drought.interval(100, **options)


def test_given_parameters_have_no_interval():
    with pytest.raises(InputError, match="not one from parameters"):
        gridfreq.from_parameters(dist="gumbel", location=1, scale=1).drought.interval(100)


@pytest.mark.parametrize("side", [1, -1])
def test_a_wild_replicate_beyond_a_biased_estimate_is_no_limit(side):
    replicates = side * np.append(np.arange(1.0, 199), 1e6)[None, :, None]
    request = _Request(np.array([100.0]), "annual", 0.9)
    limits = side * request.limits(replicates, np.array([[side * 199.0]])).ravel()[::side]
    assert limits[1] == 199
    assert np.mean(side * replicates > limits[0]) == pytest.approx(0.9, abs=0.011)
