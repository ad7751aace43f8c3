"""Pearson type III: location, scale and shape are its mean, standard deviation and skewness."""

import numpy as np
import scipy

from gridfreq._types import Array
from gridfreq.distributions.law import Law, Parameters
from gridfreq.distributions.positive import GAMMA

# Below this skewness the gamma functions lose digits, and Wilson and Hilferty's cube is better.
_NEARLY_NORMAL = 2e-3


def _gamma_shape(skew: Array) -> Array:
    return 4 / np.maximum(abs(skew), _NEARLY_NORMAL) ** 2


def _sf(z: Array, skew: Array) -> Array:
    a = _gamma_shape(skew)
    above = GAMMA.standard_sf(a + np.sign(skew) * z * np.sqrt(a), a)
    root = np.cbrt(1 + skew * z / 2)
    score = np.where(np.isinf(z), z, 3 * z / (root**2 + root + 1) + skew / 6)
    exact = np.where(skew > 0, above, 1 - above)
    return np.where(abs(skew) < _NEARLY_NORMAL, scipy.special.ndtr(-score), exact)


def _isf(q: Array, skew: Array, base: Law = GAMMA) -> Array:
    a = _gamma_shape(skew)
    gamma = base.standard_isf(np.where(skew > 0, q, 1 - q), a)
    score = -scipy.special.ndtri(q) - skew / 6
    step = skew * score / 6
    cube = np.where(np.isinf(score), score, score * (1 + step + step**2 / 3))
    return np.where(abs(skew) < _NEARLY_NORMAL, cube, np.sign(skew) * (gamma - a) / np.sqrt(a))


def _logpdf(z: Array, skew: Array) -> Array:
    w, a = skew * z / 2, 4 / skew**2
    series = -1 / 2 + w / 3 - w**2 / 4 + w**3 / 5 - w**4 / 6
    bend = np.where(abs(w) < 3e-3, series, (np.log1p(w) - w) / w**2)
    stirling = scipy.special.gammaln(a) - (a - 0.5) * np.log(a) + a - np.log(2 * np.pi) / 2
    stirling = np.where(a > 50, 1 / (12 * a) - 1 / (360 * a**3) + 1 / (1260 * a**5), stirling)
    density = z**2 * bend - np.log1p(w) - stirling - np.log(2 * np.pi) / 2
    return np.where(w <= -1, -np.inf, density)


def _l1_l2(skew: Array) -> tuple[Array, Array]:
    a = _gamma_shape(skew)
    series = (1 - skew**2 / 32) / np.sqrt(np.pi)
    exact = GAMMA.standard_l1_l2(a)[1] / np.sqrt(a)
    return 0 * skew, np.where(abs(skew) < _NEARLY_NORMAL, series, exact)


def _t3(skew: Array) -> Array:
    exact = np.sign(skew) * GAMMA.standard_t3(_gamma_shape(skew))
    return np.where(abs(skew) < _NEARLY_NORMAL, skew / (2 * np.sqrt(3 * np.pi)), exact)


PE3 = Law(
    "pe3",
    "Pearson type III",
    standard_sf=_sf,
    standard_isf=_isf,
    standard_logpdf=_logpdf,
    standard_l1_l2=_l1_l2,
    standard_t3=_t3,
    shape_range=(-100, 100),
    plausible_shapes=(-12, 12),
    quick_isf=lambda q, skew: _isf(q, skew, GAMMA.quick),
    likelihood_range=(-2, 2),
    from_moments=Parameters,
)
