"""The normal law, and the log-Pearson type III law of the USGS."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import scipy

from gridfreq._types import Array
from gridfreq.distributions.law import Law, Parameters
from gridfreq.distributions.pearson import PE3

NORMAL = Law(
    "normal",
    "normal",
    standard_sf=lambda z: scipy.special.ndtr(-z),
    standard_isf=lambda q: -scipy.special.ndtri(q),
    standard_logpdf=lambda z: -(z**2 + np.log(2 * np.pi)) / 2,
    standard_l1_l2=lambda: (0.0, 1 / np.sqrt(np.pi)),
    standard_t3=lambda: 0.0,
    standard_t4=lambda: 30 * np.arctan(np.sqrt(2)) / np.pi - 9,
    standard_logcdf=lambda z: scipy.special.log_ndtr(z),
    standard_from_logcdf=lambda log_p: scipy.special.ndtri_exp(log_p),
    n_shapes=0,
    from_moments=lambda mean, deviation, skewness: Parameters(mean, deviation),
)


class _LawOfLogarithms(Law):
    """Values whose logarithms to base 10 follow `of_logarithms`, whose parameters it has."""

    @np.errstate(all="ignore")
    def sf(self, x: Any, parameters: Parameters) -> Array:
        return super().sf(np.log10(np.maximum(x, 0)), parameters)

    @np.errstate(all="ignore")
    def isf(self, q: Any, parameters: Parameters) -> Array:
        return 10 ** super().isf(q, parameters)

    @np.errstate(all="ignore")
    def logpdf(self, x: Any, parameters: Parameters) -> Array:
        density = super().logpdf(np.log10(x), parameters) - np.log(np.log(10) * x)
        return np.where(np.less_equal(x, 0), -np.inf, density)


LOGPE3 = replace(
    _LawOfLogarithms(**{field.name: getattr(PE3, field.name) for field in fields(PE3)}),
    name="logpe3",
    title="log-Pearson type III",
    likelihood_range=None,
    of_logarithms=PE3,
)
