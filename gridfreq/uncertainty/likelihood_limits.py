"""Limits of return levels from the likelihood: its curvature, or its profile.

Both allow for the error of ``p0``, and the profile for that of the rate of events. The curvature
serves to compare with the R packages, so it holds the rate fixed as they do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy

from gridfreq._blockwise import slabs
from gridfreq._types import Array, Arrays
from gridfreq.estimators.likelihood import Likelihood
from gridfreq.estimators.newton import by_differences, inverse, minimise
from gridfreq.estimators.roots import find_roots
from gridfreq.fits.nonstationary import Terms
from gridfreq.fits.spec import FitSpec
from gridfreq.models.occurrence import KnownOccurrence, OccurrenceLikelihood
from gridfreq.models.record import Record

# How hard the profile's penalty pulls the level, beside a curvature of 1 at the estimate.
_PULL = 4.0
# A step of a search costs about the same for one level as for this many.
_LEVELS_AT_ONCE = 256


def likelihood_limits(
    record: Record,
    cells: Arrays,
    spec: FitSpec,
    log_g: Array,
    level: float,
    profile: bool,
    terms: Terms,
) -> Array:
    """The lower and upper limits as (limit, cell, period); NaN where a search fails."""
    design = terms.design(cells, record.extremes.shape[1])
    sizes = terms.likelihood(record, spec, design)
    zeros = spec.model.occurrence_likelihood(record, terms.rows("p0", design))
    if spec.model.reads_events and not profile:
        zeros = KnownOccurrence(len(record.extremes), spec.model.occurrence)
    point = terms.point(cells, len(record.extremes))
    size_point, zero_point = terms.size_rows(point, spec), terms.rows("p0", point)
    score = scipy.special.ndtri((1 + level) / 2)
    limits = np.empty((2, *log_g.shape))
    for columns in slabs(log_g.shape[1], len(log_g), _LEVELS_AT_ONCE):
        wanted = log_g[:, columns]
        cell = np.arange(len(wanted)).repeat(wanted.shape[1])
        exceedance = partial(_exceedance, spec, cells, zeros, cell, wanted.reshape(-1, 1))
        problem = _Levels(sizes, zeros, cell, size_point[:, cell], zero_point[:, cell], exceedance)
        centre, spread = sizes.centre[cell], sizes.spread[cell]
        # Near the mass at zero the level is not smooth, and the error of p0 is what matters.
        near_zero = record.inflated[cell] & np.isnan(problem.at_limit_of_occurrence(2 * score))
        highest = np.nan_to_num(centre + spread * problem.at_limit_of_occurrence(-score))
        for side, sign in enumerate((-1, 1)):
            reach = problem.profile_reach(sign, score) if profile else sign * score
            limit = centre + spread * (problem.estimate + problem.error * reach)
            limit = np.where(near_zero & np.isnan(limit), side * highest, limit)
            limits[side, :, columns] = limit.reshape(wanted.shape)
    return np.where(record.inflated[:, None], np.maximum(limits, 0), limits)


def _exceedance(
    spec: FitSpec,
    cells: Arrays,
    occurrence: OccurrenceLikelihood,
    cell: Array,
    log_g: Array,
    predictor: Array,
    rows: Array,
) -> Array:
    """``1 - F`` at the level, in some rows, if events are as frequent as the predictor says."""
    own = cell[rows]
    fit = occurrence.variables(predictor, cells, own) | {"block": cells["block"][own]}
    return spec.model.event_exceedance(fit, log_g[rows])[:, 0]


@dataclass(frozen=True)
class _Levels:
    """Levels, one a row, on the standard scale, as functions of both likelihoods' parameters."""

    sizes: Likelihood
    zeros: OccurrenceLikelihood
    #: The cell of each level, which is its row in the likelihoods.
    cell: Array
    size_point: Array
    zero_point: Array
    exceedance: Callable[[Array, Array], Array]

    def predictor(self, theta: Array, rows: Array) -> Array:
        """The logit of p0, or minus the log of the rate over its estimate."""
        return (theta[:, len(self.sizes.kinds) :] * self.zero_point[:, rows].T).sum(axis=1)

    def value(self, theta: Array, rows: Array, moved: Array | float = 0) -> Array:
        """The level; NaN inside the mass at zero. The predictor is `moved` by this much."""
        exceedance = self.exceedance(self.predictor(theta, rows) + moved, rows)
        size = theta[:, : len(self.sizes.kinds)]
        parameters = self.sizes.parameters(size, self.size_point[:, rows, None])
        return self.sizes.law.isf(
            np.where(exceedance < 1, exceedance, np.nan)[:, None], parameters
        )[:, 0]

    def deviance(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The joint negative log-likelihood, with its gradient and Hessian."""
        split = len(self.sizes.kinds)
        size = self.sizes.derivatives(theta[:, :split].copy(), self.cell[rows])
        zero = self.zeros.derivatives(theta[:, split:], self.cell[rows])
        hessian = np.zeros((*theta.shape, theta.shape[1]))
        hessian[:, :split, :split], hessian[:, split:, split:] = size[2], zero[2]
        return size[0] + zero[0], np.hstack([size[1], zero[1]]), hessian

    @cached_property
    def best(self) -> Array:
        return np.hstack([self.sizes.minimum.theta, self.zeros.minimum.theta])[self.cell]

    @cached_property
    def estimate(self) -> Array:
        return self.value(self.best, np.arange(len(self.best)))

    @cached_property
    def error(self) -> Array:
        return self._error_of(self.value)

    def _error_of(self, function: Callable[[Array, Array], Array]) -> Array:
        """A standard error by the delta method."""
        rows = np.arange(len(self.best))
        _, slope, _ = by_differences(function)(self.best, rows)
        covariance = inverse(self.deviance(self.best, rows)[2])
        return np.sqrt((slope[:, :, None] * covariance * slope[:, None, :]).sum(axis=(1, 2)))

    def at_limit_of_occurrence(self, score: float) -> Array:
        """The level with the fitted F, and the predictor moved by `score` standard errors."""
        step = np.nan_to_num(score * self._error_of(self.predictor))
        return self.value(self.best, np.arange(len(self.best)), step)

    def profile_reach(self, sign: int, score: float) -> Array:
        """How many standard errors away the profile has fallen by ``score ** 2 / 2``.

        A penalty pulls the level towards a goal. Wherever that leaves it, the other parameters are
        the best for it, so the point lies on the profile; and no search starts out of range.
        """
        everyone = np.arange(len(self.best))
        theta, goal = self.best.copy(), np.zeros(len(self.best))
        lowest = self.deviance(self.best, everyone)[0]

        def stretched(theta: Array, rows: Array) -> Array:
            return np.arcsinh((self.value(theta, rows) - self.estimate[rows]) / self.error[rows])

        def penalised(theta: Array, rows: Array) -> tuple[Array, Array, Array]:
            value, gradient, hessian = self.deviance(theta, rows)
            place, slope, bend = by_differences(stretched)(theta, rows)
            miss = place - goal[rows]
            hessian += _PULL * (slope[:, :, None] * slope[:, None, :] + miss[:, None, None] * bend)
            return value + _PULL * miss**2 / 2, gradient + _PULL * miss[:, None] * slope, hessian

        def misfit(log_goal: Array, rows: Array) -> Array:
            goal[rows] = sign * np.exp(log_goal)
            found = minimise(penalised, theta[rows], rows)
            theta[rows[found.converged]] = found.theta[found.converged]
            fall = self.deviance(found.theta, rows)[0] - lowest[rows]
            # A search that fails short of the limit has run into a bound, and there is none.
            beyond = found.converged | (2 * fall > score**2)
            return np.where(beyond, np.sqrt(2 * np.maximum(fall, 0)) - score, np.nan)

        start = np.full(len(goal), np.log(np.arcsinh(score) * (1 + 1 / _PULL)))
        find_roots(misfit, start, slope=1.5 * score, tolerance=1e-7)
        fall = self.deviance(theta, everyone)[0] - lowest
        return np.where(
            abs(np.sqrt(2 * fall) - score) < 1e-4, np.sinh(stretched(theta, everyone)), np.nan
        )
