"""The extreme-value laws for minima: the negated values follow the law for maxima."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridfreq._types import Array
from gridfreq.distributions.law import Law, Parameters


def mirrored(law: Law) -> Law:
    """The law of ``-x``, in which a positive shape is a long lower tail."""
    logcdf, from_logcdf = law.standard_logcdf, law.standard_from_logcdf
    assert logcdf is not None
    assert from_logcdf is not None

    def l1_l2(*shape: Array) -> tuple[Any, Any]:
        l1, l2 = law.standard_l1_l2(*shape)
        return -l1, l2

    def from_moments(mean: Array, deviation: Array, skewness: Array) -> Parameters:
        assert law.from_moments is not None
        found = law.from_moments(-mean, deviation, -skewness)
        return found._replace(location=-found.location)

    return replace(
        law,
        title=f"mirrored {law.title}",
        standard_sf=lambda z, *shape: np.exp(logcdf(-z, *shape)),
        standard_isf=lambda q, *shape: -from_logcdf(np.log(q), *shape),
        standard_logpdf=lambda z, *shape: law.standard_logpdf(-z, *shape),
        standard_logcdf=lambda z, *shape: np.log(law.standard_sf(-z, *shape)),
        standard_from_logcdf=lambda log_p, *shape: -law.standard_isf(np.exp(log_p), *shape),
        standard_l1_l2=l1_l2,
        standard_t3=lambda *shape: -law.standard_t3(*shape),
        from_moments=from_moments if law.from_moments else None,
        compiled_base=None,
        is_mirrored=True,
    )
