"""The upper tail of the Gaussian copula, which has no closed form."""

import numpy as np
import scipy

from gridfreq._types import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# The tanh-sinh rule on (0, 1), whose nodes crowd at both ends.
_STEPS = np.linspace(-2.8, 2.8, 41)
_SHARES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_SHARE_WEIGHTS = np.cosh(_STEPS) * _SHARES * (1 - _SHARES)
_SHARE_WEIGHTS /= _SHARE_WEIGHTS.sum()
_MOST_STEPS = 30


def both(p: Array, q: Array, rho: Array) -> Array:
    """The chance that both measures exceed values that they exceed with the chances p and q.

    Its slope in the correlation is the normal density. That is integrated, in ``-artanh(rho)``,
    from a correlation of 0, or of -1 for a negative one, so that only positive terms are added.
    """
    a, b = scipy.special.ndtri(p), scipy.special.ndtri(q)
    apart, together = (a - b) ** 2 / 8, (a + b) ** 2 / 8
    start = -np.arctanh(rho)
    faded = np.minimum(np.log(np.exp(2 * start) + (30 + apart) / together) / 2, start + 25)
    half = (np.where(rho < 0, faded, 0) - start) / 2
    area = np.zeros(np.shape(apart))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        s = np.exp(start + half * (1 + node))
        area += weight * np.exp(-(1 + s * s) * (apart / (s * s) + together)) / (s + 1 / s)
    return np.where(rho < 0, np.maximum(p + q - 1, 0), p * q) + area * half / np.pi


def kendall(either: Array, rho: Array) -> Array:
    """The chance of an event beyond the curve on which one or the other has the chance `either`.

    The curve is symmetric. So this is twice the chance of lying beyond it with q short of the
    diagonal, less that of the square which the two halves share.
    """
    diagonal = _on_curve(either, rho)
    q, rhos = diagonal[:, None] * _SHARES, rho[:, None]
    beyond = _given(_on_curve(either[:, None], rhos, q), q, rhos)
    return 2 * diagonal * (beyond * _SHARE_WEIGHTS).sum(axis=1) - both(diagonal, diagonal, rho)


def _given(p: Array, q: Array, rho: Array) -> Array:
    """The chance that one measure is beyond p, if the other is at q."""
    ndtri = scipy.special.ndtri
    return scipy.special.ndtr((ndtri(p) - rho * ndtri(q)) / np.sqrt(1 - rho**2))


def _on_curve(either: Array, rho: Array, q: Array | None = None) -> Array:
    """Solve ``p + q - both(p, q) = either`` for p by Newton's method. Without q, q is p."""
    least = either / 2 if q is None else either - q
    p = np.where(rho < 0, least, either)  # the side from which no step overshoots
    for _ in range(_MOST_STEPS):
        other, sides = (p, 2) if q is None else (q, 1)
        step = (p + other - both(p, other, rho) - either) / (sides * (1 - _given(other, p, rho)))
        p = np.clip(p - np.nan_to_num(step), least, either)
        if not (abs(step) > 1e-7 * p).any():
            break
    return p
