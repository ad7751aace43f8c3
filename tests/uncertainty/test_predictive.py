import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    annual,
    assert_same_lazily,
    every_fit,
    poisson_events,
    random_events,
    region,
    series_for,
)

import gridfreq
from gridfreq import InputError

FITS = every_fit() | {
    "censored": {"model": "smev", "censor": 0.3, "block": 2},
    "auto": {"model": "mevd", "block": "auto"},
    "window": {"model": "mevd", "block": 4, "window": 8},
    "resampled region": {"model": "pot", "threshold": 2, "regions": 1},
}


def test_the_exponential_has_its_exact_predictive_law():
    values = np.random.default_rng(0).exponential(3, 12)
    fit = annual(values).drought.fit(dist="exponential", location=0, zero_inflated=False).drought
    exact = stats.lomax(12, 0, values.sum())
    assert_allclose(
        fit.return_level([10, 100], predictive=True, n_boot=20_000), exact.isf([0.1, 0.01]), 0.01
    )
    assert_allclose(
        fit.return_period([9, 15], predictive=True, n_boot=20_000), 1 / exact.sf([9, 15]), 0.03
    )


@pytest.mark.parametrize("options", FITS.values(), ids=FITS)
@pytest.mark.parametrize("convention", ["annual", "block"])
def test_level_and_period_invert_each_other(options, convention):
    fit = series_for(options["model"]).drought.fit(**options).drought
    how = {"predictive": True, "n_boot": 30, "convention": convention}
    levels = fit.return_level([20, 100], **how).rename(return_period="wanted")
    assert_allclose(fit.return_period(levels, **how) / levels.wanted, 1, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"model": "mevd", "block": 5}, {"shrink": True}], ids=str)
def test_it_is_lazy(options):
    def periods(data):
        return data.drought.fit(**options).drought.return_period(
            [15, 25], predictive=True, n_boot=20
        )

    assert_same_lazily(periods, random_events(), {"cell": 3})


def test_levels_are_passed_as_often_as_promised():
    law = stats.genpareto(0.1, 0, 2)
    fit = region(np.random.default_rng(0), law, 1500, 40, p0=0.4).drought.fit(dist="gpd").drought
    plain, predictive = (
        np.nanmean(60 * law.sf(fit.return_level(100, predictive=p, n_boot=300)))
        for p in (False, True)
    )
    assert plain > 1.5
    assert 0.8 < predictive < 1.25


def test_the_mevds_bias_is_removed():
    rng, law = np.random.default_rng(0), stats.weibull_min(0.8)
    fit = (
        poisson_events(rng, lambda size: law.rvs(size, rng), 8, 40, 40)
        .drought.fit(model="mevd")
        .drought
    )
    plain, predictive = (
        np.mean(400 * law.sf(fit.return_level(50, predictive=p, n_boot=40))) for p in (False, True)
    )
    assert plain < 0.5
    assert 0.7 < predictive < 1.4


def test_covariates_whole_numbers_and_the_mass_at_zero():
    rng = np.random.default_rng(0)
    rising = annual(rng.gumbel(10, 2, (40, 400)) + np.arange(40)[:, None] / 10)
    fit = rising.drought.fit(dist="gumbel", covariates="time").drought.at(time=1940).drought
    plain, predictive = (
        50 * stats.gumbel_r(13.9, 2).sf(fit.return_level(50, predictive=p, n_boot=200)).mean()
        for p in (False, True)
    )
    assert abs(predictive - 1) < 0.6 * abs(plain - 1)
    counts = np.ceil(random_events()).drought.fit(model="pot", dist="geometric").drought
    level = counts.return_level(50, predictive=True, n_boot=50)[0]
    assert (counts.return_period(level, predictive=True, n_boot=50) >= 50).all()
    assert (counts.return_period(level - 1, predictive=True, n_boot=50) < 50).all()
    rare = random_events(rate=0.2, years=100).drought.fit(dist="gamma").drought
    assert (rare.return_level(2, predictive=True) == 0).all()


def test_given_parameters_have_no_error_to_allow_for():
    with pytest.raises(InputError, match="data behind the fit"):
        gridfreq.from_parameters(dist="exponential", scale=1).drought.return_level(
            9, predictive=True
        )


def covered(fit, truth, period=100):
    limits = fit.drought.interval(period, n_boot=200)
    return ((limits.lower <= truth) & (truth <= limits.upper)).where(fit.status == 0).mean()


def test_a_heterogeneous_region_is_covered():
    rng, site = np.random.default_rng(0), np.arange(3000) % 10
    law = stats.genpareto(-0.15 + 0.04 * site, 0, 2)
    fit = annual(law.rvs((40, 3000), rng)).drought.fit(
        dist="gpd", regions=np.arange(3000) // 10 + 1
    )
    assert 0.86 <= covered(fit, law.isf(0.01)) <= 0.94


@pytest.mark.slow
def test_a_short_site_and_an_ungauged_one_are_covered():
    rng, law, site = np.random.default_rng(0), stats.genpareto(0.1, 0, 2), np.arange(8000) % 8
    series = xr.concat([region(rng, law, 8, 60, 0.3, 0.6) for _ in range(1000)], "cell")
    series[:45, site == 0] = series[:, site == 1] = np.nan
    fit = series.drought.fit(dist="gpd", regions=np.arange(8000) // 8 + 1, index=law.mean())
    assert 0.86 <= covered(fit.isel(cell=site == 0), law.isf(0.01 / 0.7)) <= 0.94
    assert 0.86 <= covered(fit.isel(cell=site == 1), law.isf(0.5 / 0.7), 2) <= 0.94


def test_an_interval_names_the_better_model_for_rare_events():
    with pytest.warns(UserWarning, match="may miss.*'pot'"):
        random_events(years=200, rate=0.2).drought.fit(model="smev").drought.interval(5, n_boot=20)


def test_the_method_of_the_fit_does_not_matter():
    law = stats.genextreme(-0.1, 10, 2)
    series = annual(law.rvs((40, 200), random_state=1))
    usual, by_likelihood = (
        series.drought.fit(method=method).drought.return_level(100, predictive=True, n_boot=200)
        for method in ("lmoments", "gml")
    )
    np.testing.assert_allclose(by_likelihood, usual)
    assert 0.007 < law.sf(by_likelihood).mean() < 0.013
