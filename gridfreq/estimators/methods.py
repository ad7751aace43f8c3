"""The ways to estimate a law's parameters, as one table."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gridfreq.distributions import Law
from gridfreq.estimators import norms, regression
from gridfreq.estimators.likelihood import Likelihood
from gridfreq.estimators.sample import Estimate, Sample, total
from gridfreq.status import Status, flag


def _by_lmoments(law: Law, sample: Sample, location: Any, censor: float | None) -> Estimate:
    parameters = law.from_lmoments(sample.moments, location)
    status = flag(np.zeros(len(sample.n)), np.isnan(parameters.scale), Status.NO_SOLUTION)
    return Estimate(parameters, status)


def _by_moments(law: Law, sample: Sample, location: Any, censor: float | None) -> Estimate:
    """The variance and the skewness are corrected for the sample's size, as the USGS does."""
    assert law.from_moments is not None
    n, known, mean = sample.n, ~np.isnan(sample.values), sample.moments.l1
    departures = sample.values - mean[:, None]
    squares = departures**2
    deviation = np.sqrt(total(squares, known) / (n - 1))
    skewness = total(squares * departures, known) * n / ((n - 1) * (n - 2)) / deviation**3
    return Estimate(law.from_moments(mean, deviation, skewness), np.zeros(len(n), dtype=np.int8))


def _by_likelihood(
    law: Law, sample: Sample, location: Any, censor: float | None, *, prior: bool = False
) -> Estimate:
    return Likelihood(law, sample, location, prior=prior, censor=censor).fit()


class Method(NamedTuple):
    """An estimator.

    Attributes
    ----------
    serves : callable
        Whether it can fit a law.
    fit : callable
        Takes the law, the samples, a fixed lower bound or None, and the quantile to censor at.
    by_moments : bool
        It needs a sample's moments alone, and so can estimate a lower bound.
    skips_maxima : bool
        With censoring it leaves out each block's largest event.
    """

    title: str
    serves: Callable[[Law], bool]
    censors: bool = False
    fit: Callable[[Law, Sample, Any, float | None], Estimate] = _by_lmoments
    citation: str = ""
    is_likelihood: bool = False
    has_prior: bool = False
    by_moments: bool = False
    skips_maxima: bool = False


def _is_smooth(law: Law) -> bool:
    return not law.discrete and law.n_shapes < 2 and law.of_logarithms is None


METHODS = {
    "lmoments": Method(
        "L-moments", lambda law: True, citation="Hosking and Wallis 1997", by_moments=True
    ),
    "moments": Method(
        "moments",
        lambda law: law.from_moments is not None,
        fit=_by_moments,
        citation="Riggs 1972",
        by_moments=True,
    ),
    "ml": Method(
        "maximum likelihood",
        lambda law: law.likelihood_range is not None,
        censors=True,
        fit=_by_likelihood,
        citation="Coles 2001",
        is_likelihood=True,
    ),
    "gml": Method(
        "generalised maximum likelihood",
        lambda law: law.name in ("gev", "gpd"),
        censors=True,
        fit=partial(_by_likelihood, prior=True),
        citation="Martins and Stedinger 2000",
        is_likelihood=True,
        has_prior=True,
    ),
    **{
        name: Method(
            f"the norm {name.upper()}",
            _is_smooth,
            fit=partial(norms.fit, norm=name),
            citation="Papalexiou et al. 2013",
        )
        for name in norms.NORMS
    },
    "ls": Method(
        "least squares on probability paper",
        lambda law: law.name == "weibull",
        censors=True,
        fit=regression.fit,
        citation="Caruso 2023",
        skips_maxima=True,
    ),
}
