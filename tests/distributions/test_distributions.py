import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import LMOM, reference

from gridfreq.distributions import LAWS, LMoments, Parameters

NEAR_ZERO = (-0.4, -1e-7, 0.0, 1e-9, 1e-4, 0.3)
# law: (shapes to try, the same law in scipy, if it has it)
CASES = {
    "gev": ([(s,) for s in NEAR_ZERO], lambda s: stats.genextreme(-s)),
    "gpd": ([(s,) for s in NEAR_ZERO], stats.genpareto),
    "glo": ([(s,) for s in NEAR_ZERO], None),
    "gno": ([(s,) for s in (*NEAR_ZERO, 1.2)], None),
    "gumbel": ([()], stats.gumbel_r),
    "exponential": ([()], stats.expon),
    "gamma": ([(0.4,), (1.0,), (30.0,)], stats.gamma),
    "weibull": ([(0.6,), (1.0,), (4.0,)], stats.weibull_min),
    "lognormal": ([(0.1,), (1.1,)], stats.lognorm),
    "loglogistic": ([(3.0,), (9.0,)], stats.fisk),
    "pe3": ([(-1.5,), (0.0,), (1e-3,), (0.01,), (2.5,)], stats.pearson3),
    "kappa": ([(0.2, -0.5), (-0.2, 0.5), (0.0, 0.0), (0.1, 1.3)], lambda s, h: stats.kappa4(h, -s)),
}
EVERY = [(name, shapes) for name, (grid, _) in CASES.items() for shapes in grid]
P = np.array([0.01, 0.1, 0.5, 0.9, 0.999])


@pytest.mark.parametrize(("name", "shapes"), [case for case in EVERY if CASES[case[0]][1]])
def test_laws_agree_with_scipy(name, shapes):
    law, parameters, theirs = LAWS[name], Parameters(3.0, 2.0, *shapes), CASES[name][1](*shapes)
    z = theirs.ppf(P)
    assert_allclose(law.quantile(P, parameters), 3 + 2 * z, rtol=1e-6)
    assert_allclose(law.cdf(3 + 2 * z, parameters), P, rtol=1e-6)
    assert_allclose(law.logpdf(3 + 2 * z, parameters), theirs.logpdf(z) - np.log(2), atol=1e-6)


@pytest.mark.parametrize(("name", "shapes"), EVERY)
def test_quantile_cdf_and_density_fit_together(name, shapes):
    law, parameters = LAWS[name], Parameters(0.0, 2.0, *shapes)
    q = np.append(np.random.default_rng(1).uniform(0.02, 0.98, 30), 1e-4)
    x = law.isf(q, parameters)
    assert_allclose(law.sf(x, parameters), q, rtol=1e-8)
    slope = (law.isf(q * (1 - 1e-4), parameters) - law.isf(q * (1 + 1e-4), parameters)) / (2e-4 * q)
    assert_allclose(np.exp(law.logpdf(x, parameters)), 1 / slope, rtol=1e-4)
    assert law.cdf(np.array([-1e30, 1e30]), parameters) == pytest.approx([0, 1])


@pytest.mark.parametrize(("name", "shapes"), EVERY)
def test_lmoments_equal_integrals_and_lead_back(name, shapes):
    law, parameters = LAWS[name], Parameters(3.0, 2.0, *shapes)

    def moment(order):
        polynomial = np.polynomial.Legendre.basis(order)
        return integrate.quad(lambda q: law.isf(q, parameters) * polynomial(1 - 2 * q), 0, 1)[0]

    l1, l2, l3, l4 = (moment(order) for order in range(4))
    moments = law.to_lmoments(parameters)
    assert_allclose(moments, [l1, l2, l3 / l2, l4 / l2], atol=1e-6)
    for location in (None, 3.0) if law.bounded_below else (None,):
        found = law.from_lmoments(moments, location)
        assert_allclose(found[: 2 + len(shapes)], [3, 2, *shapes], atol=1e-6, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "theirs"), [("geometric", stats.geom(1 / 3.5)), ("poisson", stats.poisson(2.5, loc=1))]
)
def test_laws_of_counts_agree_with_scipy(name, theirs):
    law, parameters, x = LAWS[name], Parameters(1.0, 2.5), np.arange(0, 12, 0.5)
    assert_allclose(law.cdf(x, parameters), theirs.cdf(x), atol=1e-14)
    assert_allclose(law.logpdf(x, parameters), theirs.logpmf(x))
    assert_allclose(law.quantile(P, parameters), theirs.ppf(P))
    cdf = theirs.cdf(np.arange(300))
    assert_allclose(law.to_lmoments(parameters)[:2], [3.5, (cdf * (1 - cdf)).sum()])


def test_impossible_lmoments_give_nan():
    assert np.isnan(LAWS["kappa"].from_lmoments(LMoments(1, 0.2, 0.1, 0.4)).scale)
    assert np.isnan(LAWS["gev"].from_lmoments(LMoments(1, 0.2, 1.0)).scale)
    assert np.isnan(LAWS["gamma"].from_lmoments(LMoments(-1, 0.2), 0.0).scale)


def from_lmom(kind, para):
    """Our parameters for lmom's."""
    if kind == "gam":
        return Parameters(0.0, para[1], para[0])
    if kind == "ln3":
        return Parameters(para[0], np.exp(para[1]), para[2])
    sign = -1 if kind in ("gev", "gpa", "glo", "gno", "kap") else 1
    return Parameters(*para[:2], *(sign * k for k in para[2:3]), *para[3:])


@pytest.mark.parametrize("kind", [*LMOM, "gev", "glo", "gno", "pe3"])
def test_theoretical_values_match_lmom(kind):
    expected, law = reference("lmom_theoretical"), LAWS[LMOM.get(kind, kind)]
    for case in expected["grid"][kind]:
        parameters = from_lmom(kind, case["para"])
        tolerance = 1e-5 if kind == "kap" else 1e-6
        levels = law.quantile(expected["probabilities"], parameters)
        assert_allclose(levels, case["quantiles"], rtol=tolerance)
        moments = law.to_lmoments(parameters)
        for ours, theirs in zip(moments, case["lmr"].values(), strict=True):
            assert theirs is None or ours == pytest.approx(theirs, rel=tolerance, abs=tolerance)
        found = law.from_lmoments(moments, 0.0 if kind == "gam" else None)
        size = 2 + law.n_shapes
        assert_allclose(found[:size], parameters[:size], rtol=1e-6, atol=1e-6)
