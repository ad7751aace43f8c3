"""Limits of return levels from the likelihood: its curvature, or its profile.

Both allow for the error of ``p0``. They hold the rate of events fixed, as the R packages do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from gridfreq._types import Array, Arrays
from gridfreq.estimators.likelihood import Likelihood
from gridfreq.estimators.newton import by_differences, inverse, minimise
from gridfreq.estimators.roots import find_roots
from gridfreq.fits.nonstationary import Occurrence, Terms
from gridfreq.models import curves
from gridfreq.models.options import FitOptions
from gridfreq.models.record import Record

# How hard the profile's penalty pulls the level, beside a curvature of 1 at the estimate.
_PULL = 4.0


def likelihood_limits(
    record: Record,
    cells: Arrays,
    options: FitOptions,
    log_g: Array,
    level: float,
    profile: bool,
    terms: Terms,
) -> Array:
    """The lower and upper limits as (limit, cell, period); NaN where a search fails."""
    design = terms.design(cells, record.maxima.shape[1])
    sizes = terms.likelihood(record, options, design)
    zeros = Occurrence(record, terms.rows("p0", design))
    point = terms.point(cells, len(record.maxima))
    size_point, zero_point = terms.size_rows(point, options), terms.rows("p0", point)
    score = scipy.special.ndtri((1 + level) / 2)
    limits = np.empty((2, *log_g.shape))
    for column in range(log_g.shape[1]):
        # 1 - F for the models of events; for maxima, still to be divided by 1 - p0.
        plain = {**cells, "p0": np.zeros(len(log_g))}
        exceedance = curves.event_exceedance(plain, options, log_g[:, [column]])[:, 0]
        problem = _Level(sizes, zeros, size_point, zero_point, exceedance)
        # Near the mass at zero the level is not smooth, and the error of p0 is what matters.
        near_zero = record.inflated & np.isnan(problem.at_limit_of_p0(2 * score))
        highest = np.nan_to_num(sizes.centre + sizes.spread * problem.at_limit_of_p0(-score))
        for side, sign in enumerate((-1, 1)):
            reach = problem.profile_reach(sign, score) if profile else sign * score
            standard = problem.estimate + problem.error * reach
            limit = sizes.centre + sizes.spread * standard
            limits[side, :, column] = np.where(near_zero & np.isnan(limit), side * highest, limit)
    return np.where(record.inflated[:, None], np.maximum(limits, 0), limits)


@dataclass(frozen=True)
class _Level:
    """One level, on the standard scale, as a function of both likelihoods' parameters."""

    sizes: Likelihood
    zeros: Occurrence
    size_point: Array
    zero_point: Array
    exceedance: Array

    def p0(self, theta: Array, rows: Array) -> Array:
        return self.zeros.p0(theta[:, len(self.sizes.kinds) :], rows, self.zero_point)

    def value(self, theta: Array, rows: Array, p0: Array | None = None) -> Array:
        """The level; NaN inside the mass at zero."""
        exceedance = self.exceedance[rows] / (1 - (self.p0(theta, rows) if p0 is None else p0))
        size = theta[:, : len(self.sizes.kinds)]
        parameters = self.sizes.parameters(size, self.size_point[:, rows, None])
        return self.sizes.law.isf(
            np.where(exceedance < 1, exceedance, np.nan)[:, None], parameters
        )[:, 0]

    def deviance(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The joint negative log-likelihood, with its gradient and Hessian."""
        split = len(self.sizes.kinds)
        size = self.sizes.derivatives(theta[:, :split].copy(), rows)
        zero = self.zeros.derivatives(theta[:, split:], rows)
        hessian = np.zeros((*theta.shape, theta.shape[1]))
        hessian[:, :split, :split], hessian[:, split:, split:] = size[2], zero[2]
        return size[0] + zero[0], np.hstack([size[1], zero[1]]), hessian

    @cached_property
    def best(self) -> Array:
        return np.hstack([self.sizes.minimum.theta, self.zeros.minimum.theta])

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

    def at_limit_of_p0(self, score: float) -> Array:
        """The level with the fitted F, and the logit of p0 moved by `score` standard errors."""
        rows = np.arange(len(self.best))
        p0 = self.p0(self.best, rows)
        step = np.nan_to_num(score * self._error_of(self.p0) / (p0 * (1 - p0)))
        return self.value(self.best, rows, scipy.special.expit(scipy.special.logit(p0) + step))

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
