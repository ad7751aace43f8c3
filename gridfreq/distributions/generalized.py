"""GEV, GPD, generalised logistic and generalised normal, with their shape-free cases.

Each is a base law (Gumbel, exponential, logistic, normal) for ``y = log(1 + shape z) / shape``.
A positive shape is a heavy upper tail.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from gridfreq._types import Array
from gridfreq.distributions.law import Law, Parameters

_LOG2, _LOG3, _LOG4 = np.log([2.0, 3.0, 4.0])


def stretch(y: Any, shape: Any) -> Array:
    """``(exp(shape y) - 1) / shape``, which is y at shape 0."""
    stretched = np.expm1(shape * y) / shape
    return stretched if np.all(shape) else np.where(shape == 0, y, stretched)


def unstretch(z: Any, shape: Any) -> Array:
    """The inverse of `stretch`; infinite beyond the bound."""
    return np.where(shape == 0, z, np.log1p(np.maximum(shape * z, -1)) / shape)


def _family(
    name: str,
    title: str,
    sf: Callable[[Array], Array],
    isf: Callable[[Array], Array],
    logpdf: Callable[[Array], Array],
    lower_tail: tuple[Callable[[Array], Array], Callable[[Array], Array]] | None = None,
    **rest: Any,
) -> Law:
    def standard_logpdf(z: Array, shape: Array) -> Array:
        y = unstretch(z, shape)
        return np.where(np.isinf(y), -np.inf, logpdf(y) - shape * y)

    if lower_tail:
        logcdf, from_logcdf = lower_tail
        rest["standard_logcdf"] = lambda z, shape: logcdf(unstretch(z, shape))
        rest["standard_from_logcdf"] = lambda log_p, shape: stretch(from_logcdf(log_p), shape)
    return Law(
        name,
        title,
        standard_sf=lambda z, shape: sf(unstretch(z, shape)),
        standard_isf=lambda q, shape: stretch(isf(q), shape),
        standard_logpdf=standard_logpdf,
        **rest,
    )


def _at_shape_zero(law: Law, name: str, title: str) -> Law:
    fixed: dict[str, Any] = {
        field: partial(function, shape=np.float64(0))
        for field, function in vars(law).items()
        if field.startswith("standard_") and function
    }
    return replace(law, name=name, title=title, n_shapes=0, shape_is_tail_index=False, **fixed)


def _gev_l1_l2(shape: Array) -> tuple[Array, Array]:
    series = np.euler_gamma + shape * np.pi**2 / 12
    log_gamma = np.where(abs(shape) < 1e-5, series, scipy.special.gammaln(1 - shape) / shape)
    return stretch(log_gamma, shape), np.exp(shape * log_gamma) * stretch(_LOG2, shape)


GEV = _family(
    "gev",
    "generalised extreme value",
    sf=lambda y: -np.expm1(-np.exp(-y)),
    isf=lambda q: -np.log(-np.log1p(-q)),
    logpdf=lambda y: -y - np.exp(-y),
    lower_tail=(lambda y: -np.exp(-y), lambda log_p: -np.log(-log_p)),
    standard_l1_l2=_gev_l1_l2,
    standard_t3=lambda shape: 2 * stretch(_LOG3, shape) / stretch(_LOG2, shape) - 3,
    standard_t4=lambda shape: (
        6 + (5 * stretch(_LOG4, shape) - 10 * stretch(_LOG3, shape)) / stretch(_LOG2, shape)
    ),
    shape_range=(-12, 1),
    plausible_shapes=(-4, 2),
    shape_is_tail_index=True,
    likelihood_range=(-1, np.inf),
    compiled_base=0,
)

GPD = _family(
    "gpd",
    "generalised Pareto",
    sf=lambda y: np.exp(-np.maximum(y, 0)),
    isf=lambda q: -np.log(q),
    logpdf=lambda y: np.where(y < 0, -np.inf, -y),
    standard_l1_l2=lambda shape: (1 / (1 - shape), 1 / ((1 - shape) * (2 - shape))),
    standard_t3=lambda shape: (1 + shape) / (3 - shape),
    standard_t4=lambda shape: (1 + shape) * (2 + shape) / ((3 - shape) * (4 - shape)),
    shape_from_ratios=lambda t3, _: ((3 * t3 - 1) / (1 + t3),),
    shape_from_lcv=lambda lcv: 2 - 1 / lcv,
    shape_range=(-50, 1),
    plausible_shapes=(-10, 2),
    bounded_below=True,
    shape_is_tail_index=True,
    likelihood_range=(-1, np.inf),
    compiled_base=1,
)


def _glo_l1_l2(shape: Array) -> tuple[Array, Array]:
    l2 = 1 / np.sinc(shape)
    return np.where(abs(shape) < 1e-4, shape * np.pi**2 / 6, (l2 - 1) / shape), l2


GLO = _family(
    "glo",
    "generalised logistic",
    sf=lambda y: 1 / (1 + np.exp(y)),
    isf=lambda q: np.log1p(-q) - np.log(q),
    logpdf=lambda y: -abs(y) - 2 * np.log1p(np.exp(-abs(y))),
    lower_tail=(lambda y: -np.logaddexp(0, -y), lambda log_p: -np.log(np.expm1(-log_p))),
    standard_l1_l2=_glo_l1_l2,
    standard_t3=lambda shape: shape,
    standard_t4=lambda shape: (1 + 5 * shape**2) / 6,
    shape_from_ratios=lambda t3, _: (t3,),
    shape_range=(-1, 1),
    plausible_shapes=(-2, 2),
    shape_is_tail_index=True,
    likelihood_range=(-1, 1),
    compiled_base=2,
)


def _gno_l1_l2(shape: Array) -> tuple[Array, Array]:
    spread = np.where(shape == 0, np.pi**-0.5, scipy.special.erf(shape / 2) / shape)
    return stretch(shape / 2, shape), np.exp(shape**2 / 2) * spread


def _gno_t3(shape: Array) -> Array:
    owen = scipy.special.owens_t(shape / np.sqrt(2), 1 / np.sqrt(3))
    exact = (1 - 12 * owen) / scipy.special.erf(shape / 2)
    return np.where(abs(shape) < 1e-4, shape * np.sqrt(3 / np.pi) / 2, exact)


GNO = _family(
    "gno",
    "generalised normal",
    sf=lambda y: scipy.special.ndtr(-y),
    isf=lambda q: -scipy.special.ndtri(q),
    logpdf=lambda y: -(y**2 + np.log(2 * np.pi)) / 2,
    lower_tail=(lambda y: scipy.special.log_ndtr(y), lambda p: scipy.special.ndtri_exp(p)),
    standard_l1_l2=_gno_l1_l2,
    standard_t3=_gno_t3,
    shape_range=(-6, 6),
    likelihood_range=(-4, 4),  # a bound closing on one value makes the likelihood grow forever
    compiled_base=3,
)

GUMBEL = replace(
    _at_shape_zero(GEV, "gumbel", "Gumbel"),
    from_moments=lambda mean, deviation, skewness: Parameters(
        mean - np.euler_gamma * deviation * np.sqrt(6) / np.pi, deviation * np.sqrt(6) / np.pi
    ),
)
EXPONENTIAL = _at_shape_zero(GPD, "exponential", "exponential")
