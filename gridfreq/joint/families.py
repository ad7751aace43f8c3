"""The copulas, as one table.

With u and v the probabilities of the two measures, p is ``1 - u`` and q is ``1 - v``. Chances of
exceeding are the primitive, since ``1 - u - v + C`` would lose the digits that long periods need.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from gridfreq._types import Array
from gridfreq.joint import normal


@dataclass(frozen=True)
class Family:
    """A symmetric copula C with one parameter, theta, which its functions take last.

    Attributes
    ----------
    theta : callable
        The parameter at a strength, which is about ``-log(1 - tau)``, and 0 for independence.
    score : callable
        A probability on the scale on which `log_h` takes it. A fit works that out only once.
    log_h : callable
        The logarithm of the chance that U is at most u if V is v, from their scores.
    both : callable
        ``1 - u - v + C``, from p and q.
    kendall : callable
        ``1 - K(C)``, from ``1 - C``.
    tau : callable
        Kendall's tau.
    signed : bool
        Whether it has negative dependence too.
    """

    name: str
    theta: Callable[[Array], Array]
    score: Callable[[Array], Array]
    log_h: Callable[[Array, Array, Array], Array]
    both: Callable[[Array, Array, Array], Array]
    kendall: Callable[[Array, Array], Array]
    tau: Callable[[Array], Array]
    signed: bool = False

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return self.name.capitalize()

    @property
    def independence(self) -> float:
        """The theta at which the measures are independent. Formulas may only tend to it."""
        return float(self.theta(np.zeros(())))

    @np.errstate(all="ignore")
    def chances(self, p: Array, q: Array, theta: Array) -> dict[str, Array]:
        """An event's chances of reaching both values, either, and a greater C, for vectors."""
        independent = theta == self.independence
        both, rows = p * q, ~independent & (p * q > 0) & (p < 1) & (q < 1)
        both[rows] = self.both(p[rows], q[rows], theta[rows])
        both = np.clip(both, 0, np.minimum(p, q))
        either = np.minimum(np.maximum(p, q) + (np.minimum(p, q) - both), 1)
        kendall, rows = _beyond_product(either), ~independent & (either > 0) & (either < 1)
        kendall[rows] = self.kendall(either[rows], theta[rows])
        return {"both": both, "either": either, "kendall": np.clip(kendall, both, either)}


def _exp(x: Array) -> Array:
    """It stays finite, and clear of the slow numbers next to 0."""
    return np.exp(np.clip(x, -690, 690))


def _beyond_product(e: Array) -> Array:
    """The chance that the product of two independent uniforms exceeds ``1 - e``."""
    return np.where(e < 1e-5, e**2 / 2 + e**3 / 6, e + scipy.special.xlog1py(1 - e, -e))


def _near_corner(either: Array, kendall: Array, density: Array) -> Array:
    """Where a difference has no digits left: the triangle at (1, 1), times the density there."""
    return np.where(either < 1e-8, density * either**2 / 2, kendall)


def _gumbel_log_h(x: Array, y: Array, theta: Array) -> Array:
    growth = np.log1p(_exp(theta * (x - y)))
    root = growth / theta
    return root - growth - np.exp(y) * np.expm1(root)


def _gumbel_both(p: Array, q: Array, theta: Array) -> Array:
    small, large = -np.log1p(-np.minimum(p, q)), -np.log1p(-np.maximum(p, q))
    gain = small - large * np.expm1(np.log1p((small / large) ** theta) / theta)
    return p * q + (1 - p) * (1 - q) * np.expm1(gain)


GUMBEL = Family(
    "gumbel",
    theta=np.exp,
    score=lambda u: np.log(-np.log(u)),
    log_h=_gumbel_log_h,
    both=_gumbel_both,
    kendall=lambda e, theta: (e * (theta - 1) + _beyond_product(e)) / theta,
    tau=lambda theta: 1 - 1 / theta,
)


def _clayton_log_h(x: Array, y: Array, theta: Array) -> Array:
    return (-1 - 1 / theta) * np.log1p(-_exp(theta * (y - x)) * np.expm1(theta * x))


def _clayton_both(p: Array, q: Array, theta: Array) -> Array:
    x, y = theta * np.log1p(-p), theta * np.log1p(-q)
    product = np.expm1(x) * np.expm1(y)
    rest = np.where(product < 0.5, np.log1p(-product), np.logaddexp(x, y + np.log(-np.expm1(x))))
    return p * q + (1 - p) * (1 - q) * np.expm1(-rest / theta)


def _clayton_kendall(e: Array, theta: Array) -> Array:
    return _near_corner(e, e + (1 - e) * np.expm1(theta * np.log1p(-e)) / theta, 1 + theta)


CLAYTON = Family(
    "clayton",
    theta=lambda strength: 2 * np.expm1(strength),
    score=np.log,
    log_h=_clayton_log_h,
    both=_clayton_both,
    kendall=_clayton_kendall,
    tau=lambda theta: theta / (theta + 2),
)


def _frank_log_h(u: Array, v: Array, theta: Array) -> Array:
    odds = np.expm1(theta * (u - 1)) / np.expm1(-theta * u)
    return -np.log1p(odds * np.exp(theta * (v - u)))


def _frank_both(p: Array, q: Array, theta: Array) -> Array:
    """C itself at (p, q), since this copula looks the same from the opposite corner."""
    whole = np.expm1(-theta)
    share = np.expm1(-theta * q) / whole
    term = np.expm1(-theta * p) * share
    one_more = np.exp(-theta * p) * share + np.exp(-theta * q) * np.expm1(theta * (q - 1)) / whole
    return -np.where(term > -0.5, np.log1p(term), np.log(one_more)) / theta


def _frank_kendall(e: Array, theta: Array) -> Array:
    t, lack = 1 - e, np.expm1(theta * e) / np.expm1(theta)
    log = np.where(lack < 0.5, np.log1p(-lack), np.log(np.expm1(-theta * t) / np.expm1(-theta)))
    return _near_corner(e, e + np.expm1(theta * t) * log / theta, -theta / np.expm1(-theta))


def _frank_tau(theta: Array) -> Array:
    size = abs(theta)
    rest = -np.expm1(-size)
    debye = np.pi**2 / 6 + size * np.log(rest) - scipy.special.spence(rest)
    return np.where(size < 0.01, theta / 9, np.sign(theta) * (1 - 4 / size + 4 * debye / size**2))


FRANK = Family(
    "frank",
    theta=lambda strength: 8 * np.sinh(strength),
    score=lambda u: u,
    log_h=_frank_log_h,
    both=_frank_both,
    kendall=_frank_kendall,
    tau=_frank_tau,
    signed=True,
)


def _joe_log_h(x: Array, y: Array, theta: Array) -> Array:
    growth = np.log1p(-_exp(theta * (x - y)) * np.expm1(theta * y))
    return np.log1p(-_exp(theta * x)) + (1 / theta - 1) * growth


def _joe_both(p: Array, q: Array, theta: Array) -> Array:
    small, large = np.minimum(p, q), np.maximum(p, q)
    growth = np.log1p(-((small / large) ** theta) * np.expm1(theta * np.log(large)))
    return small - large * np.expm1(growth / theta)


def _joe_kendall(e: Array, theta: Array) -> Array:
    w = _exp(theta * np.log(e))
    return e * (theta - 1 + _beyond_product(w) / w) / theta


@np.errstate(all="ignore")
def _joe_tau(theta: Array) -> Array:
    rise = scipy.special.digamma(2) - scipy.special.digamma(1 + 2 / theta)
    return np.where(abs(theta - 2) < 1e-7, 2 - np.pi**2 / 6, 1 + 2 * rise / (2 - theta))


JOE = Family(
    "joe",
    theta=lambda strength: 1 + 1.5 * np.expm1(strength),
    score=lambda u: np.log1p(-u),
    log_h=_joe_log_h,
    both=_joe_both,
    kendall=_joe_kendall,
    tau=_joe_tau,
)

GAUSSIAN = Family(
    "gaussian",
    theta=lambda strength: np.tanh(1.2 * strength),
    score=lambda u: scipy.special.ndtri(u),
    log_h=lambda x, y, rho: scipy.special.log_ndtr((x - rho * y) / np.sqrt(1 - rho * rho)),
    both=normal.both,
    kendall=normal.kendall,
    tau=lambda rho: 2 / np.pi * np.arcsin(rho),
    signed=True,
)

FAMILIES = {family.name: family for family in (GUMBEL, CLAYTON, FRANK, JOE, GAUSSIAN)}
