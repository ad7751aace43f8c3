"""How sure p0 and the rate of events are: their likelihoods and their posteriors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from gridfreq._types import Array, Arrays
from gridfreq.estimators.newton import Minimum, minimise
from gridfreq.estimators.sample import total
from gridfreq.models.record import Record

_KNOTS = np.linspace(-4, 4, 17)


class OccurrenceLikelihood:
    """A likelihood whose predictor is linear in theta. A higher one means fewer events."""

    #: The cells in which there is something to estimate.
    active: Array
    #: The estimate with no covariates.
    constant: Array

    def derivatives(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The negative log-likelihood, with its gradient and Hessian."""
        raise NotImplementedError

    def variables(self, predictor: Array, fit: Arrays, rows: Array) -> dict[str, Array]:
        """The occurrence variables of some rows of a fit, at this value of the predictor."""
        raise NotImplementedError

    @cached_property
    def minimum(self) -> Minimum:
        """The best coefficients of every cell."""
        return minimise(self.derivatives, self.constant)

    @property
    def gain(self) -> Array:
        """How much higher the log-likelihood is than with no covariates."""
        return self.derivatives(self.constant, np.arange(len(self.active)))[0] - self.minimum.value


class ZeroLikelihood(OccurrenceLikelihood):
    """Logistic regression of the zeros on the rows of `design`. Without zeros, p0 stays 0."""

    def __init__(self, record: Record, design: Array) -> None:
        self.design = design
        self.observed = ~np.isnan(record.extremes)
        self.zero = (record.extremes == 0) & record.inflated[:, None]
        self.active = np.any(self.zero, axis=1)
        self.constant = np.zeros((len(self.zero), len(design)))
        share = self.zero.sum(axis=1) / self.observed.sum(axis=1)
        self.constant[self.active, 0] = scipy.special.logit(share[self.active])

    def variables(self, predictor: Array, fit: Arrays, rows: Array) -> dict[str, Array]:
        return {"p0": self.active[rows] * scipy.special.expit(predictor)}

    def derivatives(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        size = theta.shape[1]
        # Cells without zeros get a dummy quadratic objective with its minimum at 0.
        value, gradient = (theta**2).sum(axis=1) / 2, theta.copy()
        hessian = np.tile(np.eye(size), (len(rows), 1, 1))
        some = self.active[rows]
        zero, observed = self.zero[rows[some]], self.observed[rows[some]]
        logit = (theta[some, :, None] * self.design).sum(axis=1)
        chance = scipy.special.expit(logit)
        value[some] = total(np.logaddexp(0, logit) - zero * logit, observed)
        for i, j in np.ndindex(size, size):
            weights = self.design[i] * self.design[j]
            hessian[some, i, j] = total(chance * (1 - chance) * weights, observed)
        for i in range(size):
            gradient[some, i] = total((chance - zero) * self.design[i], observed)
        return value, gradient, hessian


class CountLikelihood(OccurrenceLikelihood):
    """A Poisson count of events. The predictor is the log of the observed rate over the true."""

    def __init__(self, record: Record, names: tuple[str, ...]) -> None:
        self.n, self.names = record.sample.n, names
        self.active = np.ones(len(self.n), dtype=bool)
        self.constant = np.zeros((len(self.n), 1))

    def variables(self, predictor: Array, fit: Arrays, rows: Array) -> dict[str, Array]:
        return {name: fit[name][rows] * np.exp(-predictor) for name in self.names if name in fit}

    def derivatives(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        n = self.n[rows, None]
        expected = n * np.exp(-theta)
        return (expected - n + n * theta)[:, 0], n - expected, expected[:, :, None]


class KnownOccurrence(OccurrenceLikelihood):
    """The fitted values, taken as exact: a dummy quadratic objective that nothing depends on."""

    def __init__(self, cells: int, names: tuple[str, ...]) -> None:
        self.names, self.active, self.constant = names, np.zeros(cells, bool), np.zeros((cells, 1))

    def variables(self, predictor: Array, fit: Arrays, rows: Array) -> dict[str, Array]:
        return {name: fit[name][rows] for name in self.names if name in fit}

    def derivatives(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        return theta[:, 0] ** 2 / 2, theta.copy(), np.ones((len(rows), 1, 1))


def draw_from_posterior(
    quantile: Callable[[Array, Array, Array], Array], fit: Arrays, count: int, seed: int
) -> Array:
    """`count` evenly spread draws for each cell, as (cell, replicate), in one shuffled order.

    `quantile` gets ``n``, ``n_blocks`` and probabilities. It is slow, so it is worked out at a few
    knots for each pair of counts, and its logarithm is interpolated.
    """
    scores = scipy.special.ndtri((np.random.default_rng(seed).permutation(count) + 0.5) / count)
    places = np.interp(scores, _KNOTS, np.arange(float(len(_KNOTS)))) * (1 - 1e-12)
    node, part = places.astype(int), places % 1
    counts, group = np.unique([fit["n"], fit["n_blocks"]], axis=1, return_inverse=True)
    n, n_blocks = counts[:, :, None]
    logs = np.log(quantile(n, n_blocks, scipy.special.ndtr(_KNOTS)))
    return np.exp(logs[:, node] * (1 - part) + logs[:, node + 1] * part)[group]
