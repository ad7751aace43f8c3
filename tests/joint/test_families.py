"""The copulas' formulas, against their plain definitions in many digits."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import integrate, stats
from support import reference

from gridfreq.joint.families import FAMILIES

#: The generator and its inverse, from which C and K follow.
GENERATORS = {
    "gumbel": (lambda t, a: (-t.ln()) ** a, lambda s, a: (-(s ** (1 / a))).exp()),
    "clayton": (lambda t, a: t**-a - 1, lambda s, a: (1 + s) ** (-1 / a)),
    "frank": (
        lambda t, a: -(((-a * t).exp() - 1) / ((-a).exp() - 1)).ln(),
        lambda s, a: -(1 + (-s).exp() * ((-a).exp() - 1)).ln() / a,
    ),
    "joe": (
        lambda t, a: -(1 - (1 - t) ** a).ln(),
        lambda s, a: 1 - (1 - (-s).exp()) ** (1 / a),
    ),
}
THETAS = {
    "gumbel": [1.001, 2, 60],
    "clayton": [0.001, 3, 150],
    "frank": [-8, 0.01, 9, 300],
    "joe": [1.001, 2, 9],
    "gaussian": [-0.9, -0.2, 0.01, 0.6, 0.97, 0.9995],
}
PAIRS = [(0.5, 0.5), (0.999, 0.9), (0.3, 1e-9), (1e-4, 2e-4), (3e-8, 2e-8), (1e-12, 1e-13)]


def chances(name, p, q, theta):
    found = FAMILIES[name].chances(*np.array([[p], [q], [theta]], dtype=float))
    return {kind: values.item() for kind, values in found.items()}


@pytest.mark.parametrize("name", GENERATORS)
def test_archimedean_chances_keep_their_digits(name):
    generator, inverse = GENERATORS[name]
    for theta in THETAS[name]:
        for pair in PAIRS:
            with localcontext(prec=200):
                (p, q), a, nudge = map(Decimal, pair), Decimal(theta), Decimal("1e-40")
                c = inverse(generator(1 - p, a) + generator(1 - q, a), a)
                k = c - nudge / (generator(c + nudge, a) / generator(c, a) - 1)
                exact = {"both": p + q - 1 + c, "either": 1 - c, "kendall": 1 - k}
            expected = {kind: float(value) for kind, value in exact.items()}
            assert chances(name, *pair, theta) == pytest.approx(expected, rel=2e-5, abs=0)


@pytest.mark.parametrize("rho", THETAS["gaussian"])
def test_gaussian_both_is_the_integral_of_the_normal_density(rho):
    from scipy.special import ndtr, ndtri

    for p, q in PAIRS:
        a, b = ndtri(max(p, q)), ndtri(min(p, q))
        z = b - np.linspace(0, 3, 20001) ** 2
        density = stats.norm.pdf(z) * ndtr((a - rho * z) / np.sqrt(1 - rho**2))
        expected = -integrate.simpson(density, x=z)
        assert chances("gaussian", p, q, rho)["both"] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("name", FAMILIES)
def test_tau_is_what_the_kendall_function_gives(name):
    """The mean of C is (tau + 1) / 4."""
    family = FAMILIES[name]
    nodes, weights = np.polynomial.legendre.leggauss(60)
    for theta in THETAS[name][1:3]:
        mean = weights @ family.kendall((nodes + 1) / 2, np.full(60, float(theta))) / 2
        assert 4 * mean - 1 == pytest.approx(family.tau(np.array(float(theta))), abs=2e-4)


@pytest.mark.parametrize("name", FAMILIES)
def test_edges_and_independence(name):
    theta = THETAS[name][1]
    assert chances(name, 1, 0.2, theta) == {"both": 0.2, "either": 1, "kendall": 1}
    assert chances(name, 0, 0, theta) == {"both": 0, "either": 0, "kendall": 0}
    assert chances(name, 0, 0.2, theta)["either"] == 0.2
    assert chances(name, 0.5, 0.2, FAMILIES[name].independence) == pytest.approx(
        {"both": 0.1, "either": 0.6, "kendall": 0.6 + 0.4 * np.log(0.4)}
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_the_reference_formulas(name):
    given = reference("copula/values")["formulas_at_given_parameters"][name]
    assert FAMILIES[name].tau(np.array(float(given["parameter"]))) == pytest.approx(given["tau"])
    for point in given["points"]:
        found = chances(name, 1 - point["u"], 1 - point["v"], given["parameter"])
        periods = [1 / found[kind] for kind in ("both", "either", "kendall")]
        assert periods == pytest.approx([point[f"T_{n}"] for n in ("and", "or", "kendall")], 1e-6)
