"""The straight line on Weibull paper, as the R package mevr defines it for the SMEV."""

from typing import Any

import numpy as np

from gridfreq.distributions import Law, Parameters
from gridfreq.estimators.sample import Estimate, Sample, total
from gridfreq.status import Status, flag

_FEWEST_POINTS = 4


def fit(law: Law, sample: Sample, location: Any, censor: float | None) -> Estimate:
    """Fit ``log x`` against the log of the standard quantile.

    Without censoring the slope is the ratio of standard deviations. With it, the values above
    that quantile keep their ranks, and the regression is ordinary. It leaves out the values that
    the sample excludes, unless too few would remain, as when each event is its block's largest.
    """
    keep = ~np.isnan(sample.values)
    if censor is not None:
        keep = sample.values > sample.quantile(censor)[:, None]
        if sample.exclude is not None:
            rest = keep & ~sample.exclude
            keep = np.where(rest.sum(axis=1, keepdims=True) >= _FEWEST_POINTS, rest, keep)
    y = np.log(sample.values - location)
    x = np.log(law.standard_isf(1 - sample.plotting_positions, 1.0))
    n = keep.sum(axis=1)
    mean_x, mean_y = total(x, keep) / n, total(y, keep) / n
    x, y = x - mean_x[:, None], y - mean_y[:, None]
    if censor is None:
        slope = np.sqrt(total(y * y, keep) / total(x * x, keep))
    else:
        slope = total(x * y, keep) / total(x * x, keep)
    status = flag(np.zeros(len(n)), n < _FEWEST_POINTS, Status.TOO_FEW_EVENTS)
    status = flag(status, ~np.isfinite(mean_y), Status.OUTSIDE_SUPPORT)
    status = flag(status, ~(slope > 1e-12), Status.CONSTANT_SAMPLE)
    return Estimate(Parameters(location, np.exp(mean_y - slope * mean_x), 1 / slope), status)
