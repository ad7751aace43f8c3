import warnings

import numpy as np
import pytest
from distributions.test_distributions import CASES
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import annual, reference, reference_table

from gridfreq import InputError, Status
from gridfreq.distributions import LAWS, Parameters

SMOOTH = [name for name in CASES if name != "kappa"]


def search(objective, start):
    """A slow search that shares nothing with ours."""
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 4000, "maxfev": 4000}
    with np.errstate(all="ignore"):
        return optimize.minimize(objective, start, method="Nelder-Mead", options=options)


def estimated(fit):
    """The fit's free parameters, and a function from such a vector to all of them."""
    law = LAWS[fit.dist]
    fixed = [0.0] if law.bounded_below else []
    values = [fit[name].item() for name in law.parameter_names[len(fixed) :]]
    return np.array(values), lambda theta: Parameters(*fixed, *theta)


@pytest.fixture(scope="module")
def sample():
    return np.sort(stats.weibull_min.rvs(1.6, scale=30, size=80, random_state=0))


def ml_case(name):
    case = reference("ml_fits")["cases"][name]
    table = reference_table(case["input"].split(",")[0])
    values = table.iloc[:, min(1, table.shape[1] - 1)].values
    if name != "rain_gpd":
        return annual(values).drought.fit(dist="gev", method="ml"), case["refined"]
    import xarray as xr

    time = xr.date_range("1914", periods=len(values), calendar="noleap", use_cftime=True)
    options = {"model": "pot", "threshold": 30, "method": "ml", "min_coverage": 0}
    return annual(values).assign_coords(time=time).drought.fit(**options), case["refined"]


ML_CASES = ["portpirie_gev", "fort_collins_gev", "fremantle_gev", "venice_gev", "rain_gpd"]


def reference_periods(fit):
    """The reference's GPD level is exceeded once in T years on average: chance 1 - e^(-1/T)."""
    periods = np.array([10, 100])
    return -1 / np.expm1(-1 / periods) if fit.model == "pot" else periods


@pytest.mark.parametrize("name", ML_CASES)
def test_likelihood_fits_match_the_r_packages(name):
    fit, expected = ml_case(name)
    assert -fit.log_likelihood == pytest.approx(expected["nll"], abs=1e-5)
    for key, value in expected["para"].items():
        ours, error = key.replace("loc", "location"), expected["se"][key]
        assert fit[ours] == pytest.approx(value, abs=0.01 * error)
        assert fit[f"{ours}_se"] == pytest.approx(error, rel=0.01)
    levels = fit.drought.return_level(reference_periods(fit))
    assert_allclose(levels, expected["return_levels"], rtol=1e-5)


@pytest.mark.parametrize("dist", SMOOTH)
def test_likelihood_is_at_its_maximum(sample, dist):
    fit = annual(sample).drought.fit(dist=dist, method="ml")
    theta, expand = estimated(fit)

    def deviance(theta):
        return -LAWS[dist].logpdf(sample, expand(theta)).sum()

    assert fit.log_likelihood == pytest.approx(-deviance(theta))
    assert search(deviance, theta * 1.02).fun == pytest.approx(deviance(theta), abs=1e-7)
    assert fit.aic == pytest.approx(2 * deviance(theta) + 2 * len(theta))
    assert fit.bic == pytest.approx(2 * deviance(theta) + np.log(80) * len(theta))
    errors = np.array([fit[name].item() for name in fit if name.endswith("_se")])
    moves = np.diag(errors / 200)
    bend = [
        [
            sum(a * b * deviance(theta + a * i + b * j) for a in (1, -1) for b in (1, -1)) / 4
            for i in moves
        ]
        for j in moves
    ]
    assert_allclose(np.diag(np.linalg.inv(bend)) ** 0.5, 200, rtol=0.01)


def likelihood_trial(count):
    rng = np.random.default_rng(2026)
    sizes, shapes = rng.integers(20, 201, count), rng.uniform(-0.4, 0.5, count)
    units = 10 ** rng.uniform(-8, 8, count)
    for dist, law, sign, fixed in (
        ("gev", stats.genextreme, -1, {}),
        ("gpd", stats.genpareto, 1, {"floc": 0}),
    ):
        location = 3 * units * (dist == "gev")
        values = law.rvs(sign * shapes, location, units, size=(200, count), random_state=rng)
        values[np.arange(200)[:, None] >= sizes] = np.nan
        fit = annual(values).drought.fit(dist=dist, method="ml")
        good = (fit.status == 0).values
        assert (~good)[sizes >= 50].mean() < 0.01
        for i in np.flatnonzero(good):
            x = values[: sizes[i], i] / units[i]
            with warnings.catch_warnings(action="ignore"):
                best = law.fit(x, sign * shapes[i], loc=location[i] / units[i], scale=1, **fixed)
            theirs = law.logpdf(x, *best).sum() - len(x) * np.log(units[i])
            assert fit.log_likelihood.values[i] >= theirs - 1e-6, (dist, i, best)


def test_likelihood_is_never_below_scipys():
    likelihood_trial(100)


@pytest.mark.slow
def test_likelihood_is_never_below_scipys_in_2000_samples():
    likelihood_trial(2000)


def test_the_sample_that_defeats_a_default_start():
    x = stats.genextreme.rvs(c=-0.25, loc=800, scale=250, size=40, random_state=11)
    assert 1500 < annual(x).drought.fit(method="ml").drought.return_level(100) < 6000


def test_no_absurd_fit_passes_as_good():
    rising = stats.beta.ppf(np.arange(1, 51) / 51, 3, 0.5)
    wild = stats.genpareto.ppf(np.arange(1, 51) / 51, 2.5)
    for dist in ("gpd", "gev"):
        fit = annual(np.c_[rising, wild]).drought.fit(dist=dist, method="ml")
        assert fit.status.values.tolist() == [Status.NO_MAXIMUM, Status.INFINITE_MEAN]
        assert fit.drought.return_level(100).isnull().all()


@pytest.mark.parametrize("dist", ["gev", "gpd"])
def test_gml_uses_the_prior_of_martins_and_stedinger(sample, dist):
    fit = annual(sample[::5]).drought.fit(dist=dist, method="gml")
    theta, expand = estimated(fit)

    def deviance(theta):
        hoskings_k = -theta[-1]
        prior = stats.beta.logpdf(hoskings_k + 0.5, 6, 9)
        return -LAWS[dist].logpdf(sample[::5], expand(theta)).sum() - prior

    assert_allclose(theta, search(deviance, theta * 1.05).x, rtol=1e-5)
    plain = LAWS[dist].logpdf(sample[::5], expand(theta)).sum()
    assert fit.log_likelihood == pytest.approx(plain)


@pytest.mark.parametrize("norm", ["n1", "n2", "n3", "n4"])
@pytest.mark.parametrize("dist", SMOOTH)
def test_norms_are_at_their_minimum(sample, dist, norm):
    fit = annual(sample).drought.fit(dist=dist, method=norm)
    theta, expand = estimated(fit)
    position = np.arange(1, 81) / 81

    def misfit(theta):
        if norm in ("n1", "n2"):
            law, data = LAWS[dist].sf(sample, expand(theta)), 1 - position
        else:
            law, data = LAWS[dist].quantile(position, expand(theta)), sample
        return np.mean((law / data - 1 if norm in ("n1", "n3") else law - data) ** 2)

    if (dist, norm) == ("gpd", "n3"):  # this minimum lies among the shapes that are flagged
        assert search(misfit, [30, -0.2]).x[1] < -1
        assert fit.status == Status.NO_SOLUTION
        return
    assert misfit(theta) == pytest.approx(search(misfit, theta * 1.05).fun, rel=1e-6)
    assert (annual(sample * 1e8).drought.fit(dist=dist, method=norm).scale / 1e8).item() == (
        pytest.approx(fit.scale.item(), rel=1e-5)
    )


def test_unsupported_pairs_name_those_that_work(sample):
    with pytest.raises(
        InputError, match="'gml' cannot fit dist='gamma': use one of 'lmoments', 'ml'"
    ):
        annual(sample).drought.fit(dist="gamma", method="gml")
    with pytest.raises(InputError, match=r"use one of 'lmoments'\.$"):
        annual(sample).drought.fit(dist="kappa", method="ml")


@pytest.mark.parametrize("method", ["n3", "n4"])
def test_a_norm_does_not_pass_off_a_degenerate_law(method):
    far_from_zero = annual(stats.gumbel_r.rvs(10, 1.5, 50, random_state=0))
    assert far_from_zero.drought.fit(dist="gpd", method=method).status == Status.NO_SOLUTION
