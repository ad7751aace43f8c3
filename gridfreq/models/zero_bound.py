"""A flow is never negative, so the estimated lower bound of a law of minima may give way to 0.

It does so where it comes out negative or cannot be found, and where the river has run dry.
"""

from dataclasses import replace

import numpy as np

from gridfreq._types import Array, Arrays
from gridfreq.distributions import LMoments, Parameters
from gridfreq.estimators import Estimator
from gridfreq.models.record import Record
from gridfreq.status import Status


def applies(estimator: Estimator) -> bool:
    """Whether the bound is estimated, and the user has not asked that it stay so."""
    estimated = estimator.location is None and estimator.law.bounded_below
    return estimated and estimator.tail == "lower" and not estimator.free_bound


def refit(fit: dict[str, Array], record: Record, estimator: Estimator) -> None:
    """Fit the cells whose bound gives way again, in place."""
    if not applies(estimator):
        return
    unsolved = fit["status"] == Status.NO_SOLUTION
    dry = (fit["status"] == Status.OK) & ((fit["location"] < 0) | (fit["p0"] > 0))
    if (rows := np.flatnonzero(record.inflated & (unsolved | dry))).size:
        parameters, status, _ = replace(estimator, location=0.0).fit(record.sample.take(rows))
        for name, values in (parameters._asdict() | {"status": status}).items():
            fit[name][rows] = values


def law_with(estimator: Estimator, moments: LMoments, positive: Array | bool) -> Parameters:
    """The law that has pooled L-moments. `positive` says that no value can be negative."""
    free = estimator.law.from_lmoments(moments, None)
    if not applies(estimator):
        return free
    return estimator.law.from_lmoments(moments, 0.0).where(positive & ~(free.location >= 0), free)


def has_run_dry(cells: Arrays) -> Array:
    """Where every plausible law starts at 0. Elsewhere a bound below 0 is a chance of drying up."""
    return cells["p0"] * cells["n"] >= 0.5
