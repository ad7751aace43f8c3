import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import annual, nothing_computes, reference, reference_table

from gridfreq import InputError

CASES = [
    *("spei_normal_shift", "spei_normal_shift_gmst_only", "spei_normal_shift_signed_nino"),
    *("pet_normal_shift_upper", "pr_normal_scale", "pr_normal_scale_gmst_only"),
    *("pr_lognormal_scale", "pr_lognormal_scale_gmst_only", "spei_gev_shift_gmst_only"),
    *("spei_gev_shift", "pr_gev_scale_gmst_only", "pr_gev_scale"),
]
WHEN = {"factual": {"time": 1960}, "counterfactual": {"time": 1901}}


def amazon(name):
    table = reference_table("attribution/amazon_2023.csv").set_index("year").to_xarray()
    case = reference("attribution/values")["cases"][name]
    fit = table.drought.fit(
        case["variable"],
        model="minima" if case["tail"] == "lower" else "maxima",
        dist=case["law"],
        covariates=case["covariates"],
        dependence=case["dependence"],
    )
    return fit, {n: table[n].sel(year=2023).item() for n in case["covariates"]}, case


@pytest.mark.parametrize("name", CASES)
def test_the_amazon_drought_of_2023(name):
    fit, factual, case = amazon(name)
    expected = case["converged"]
    assert_allclose(fit.log_likelihood, expected["log_likelihood"], atol=1e-5)
    others = {"cooler_1.2": {"gmst": -1.2}, "cooler_0.5": {"gmst": -0.5}}
    others["neutral_enso"] = dict.fromkeys(case["covariates"][1:], 0)
    for key in others.keys() & expected.keys():
        found = fit.drought.attribute(
            expected["event"], factual=factual, counterfactual=others[key], level=None
        )
        assert_allclose(found.return_period, expected["return_period"], 1e-3)
        assert_allclose(found.probability_ratio, float(expected[key]["probability_ratio"]), 0.01)
        assert_allclose(found.intensity_change, expected[key]["intensity_change"], 1e-3)
        percent = (
            np.nan if case["variable"] == "spei" else expected[key]["intensity_change_percent"]
        )
        assert_allclose(found.intensity_change_percent, percent, 1e-3)


@pytest.mark.slow
def test_the_amazons_limits():
    fit, factual, case = amazon("spei_normal_shift")
    found = fit.drought.attribute(
        case["converged"]["event"], factual=factual, counterfactual={"gmst": -1.2}, level=0.95
    )
    for name in ("return_period", "probability_ratio", "intensity_change"):
        for end in ("lower", "upper"):
            low, high = reference("attribution/values")["bootstrap"][name][
                f"range_of_{end}_limit_at_500"
            ]
            assert low <= found[f"{name}_{end}"] <= high


def test_a_scale_fit_is_scipys_and_agrees_with_at():
    z = np.arange(60)
    values = np.exp(z / 150) * np.random.default_rng(0).gumbel(50, 8, 60)
    fit = annual(values).drought.fit(dist="gumbel", covariates="time", dependence="scale")

    def law(theta, z):
        return stats.gumbel_r(*np.multiply.outer(theta[:2], np.exp(theta[2] * z / 100)))

    best = optimize.minimize(
        lambda theta: -law(theta, z).logpdf(values).sum(), [50, 8, 0.5], tol=1e-8
    )
    found = fit.drought.attribute(110, level=None, **WHEN)
    assert_allclose(found.probability_ratio, law(best.x, 59).sf(110) / law(best.x, 0).sf(110), 1e-3)
    assert_allclose(found.intensity_change_percent, 100 * np.expm1(0.59 * best.x[2]), 1e-3)
    limits = fit.drought.at(time=1960).drought.interval(50)
    assert_allclose(limits.return_level, law(best.x, 59).isf(0.02), 1e-4)
    assert limits.lower < limits.return_level < limits.upper < 1.3 * limits.return_level


def test_droughts_that_become_more_frequent_lazily():
    rng, chance = np.random.default_rng(0), np.linspace(0.2, 0.8, 60)[:, None]
    series = annual(rng.gamma(2, size=(60, 3)) * (rng.random((60, 3)) < chance))
    options = {"dist": "gamma", "covariates": "time", "varying": ["scale", "p0"]}
    fit = series.drought.fit(**options)
    found = fit.drought.attribute(4, n_boot=20, **WHEN)
    now, then = (fit.drought.at(**WHEN[name]).drought for name in WHEN)
    assert_allclose(found.probability_ratio, then.return_period(4) / now.return_period(4))
    assert_allclose(then.return_period(4 - found.intensity_change), found.return_period)
    with nothing_computes():
        lazy = series.chunk(cell=2).drought.fit(**options).drought.attribute(4, n_boot=20, **WHEN)
    xr.testing.assert_allclose(lazy.compute(), found)


def test_an_impossible_event_has_an_infinite_ratio_and_bad_input_a_cure():
    values = stats.genextreme(0.3).rvs(60, random_state=0) + np.arange(60) / 10
    fit = annual(values - 3).drought.fit(covariates="time")
    found = fit.drought.attribute(4.0, n_boot=30, **WHEN)
    assert found.probability_ratio == found.probability_ratio_upper == np.inf
    assert found.probability_ratio_lower > 100
    with pytest.raises(InputError, match="name all of them"):
        fit.drought.attribute(4, factual={}, counterfactual={"time": 1})
    with pytest.raises(InputError, match="pass covariates="):
        annual(values).drought.fit().drought.attribute(4, **WHEN)
