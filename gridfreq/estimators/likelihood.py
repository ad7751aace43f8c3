"""Maximum likelihood, with an optional prior on the shape, left censoring or covariates."""

from functools import cached_property

import numpy as np

from gridfreq import _kernels
from gridfreq._types import Array
from gridfreq.distributions import Law
from gridfreq.estimators.newton import Minimum, by_differences, inverse, minimise
from gridfreq.estimators.sample import Estimate, Sample, total
from gridfreq.estimators.standardised import SHAPE, Standardised

# Martins and Stedinger (2000) put a Beta(6, 9) on Hosking's k in (-0.5, 0.5). For shape = -k
# the density is (0.5 + shape) ** 8 * (0.5 - shape) ** 5, with a mean of +0.1.
_PRIOR_POWERS = np.array([8.0, 5.0])


class Likelihood(Standardised):
    """The negative log-likelihood of standardised samples, as a function of theta."""

    #: With covariates: for each entry of theta, what it multiplies at each column of `x`.
    design: Array | None = None

    def __init__(
        self,
        law: Law,
        sample: Sample,
        location: float | None,
        *,
        prior: bool = False,
        censor: float | None = None,
    ) -> None:
        super().__init__(law, sample, location)
        self.prior = prior
        self.limits = (-0.5, 0.5) if prior else law.likelihood_range or (-np.inf, np.inf)
        self.shape_entry = int(self.free) + 1
        self.cut = None
        self.n_exact = sample.n
        if censor is not None:
            cut = sample.quantile(censor)[:, None]
            self.n_exact = (sample.values > cut).sum(axis=1)
            self.x = np.where(sample.values > cut, self.x, np.nan)
            self.cut = self.standardise(cut)

    def value(self, theta: Array, rows: Array) -> Array:
        """The objective; infinite where theta is not allowed."""
        x, parameters = self.x[rows], self.parameters(theta, self.design)
        value = -total(self.law.logpdf(x, parameters), ~np.isnan(x))
        if self.cut is not None:
            below = np.log(self.law.cdf(self.cut[rows], parameters))[:, 0]
            value -= (self.sample.n - self.n_exact)[rows] * below
        return value + self._penalty(theta)[0]

    @property
    def is_compiled(self) -> bool:
        """Whether a kernel has this objective."""
        return self.law.compiled_base is not None and self.cut is None

    def derivatives(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The objective with its gradient and Hessian: exact where a kernel has them."""
        if not self.is_compiled:
            return by_differences(self.value)(theta, rows)
        assert self.law.compiled_base is not None
        design = np.ones((len(self.kinds), self.x.shape[1])) if self.design is None else self.design
        value, gradient, hessian = _kernels.likelihood.derivatives(
            self.law.compiled_base, self.x, rows, theta, self.kinds, design
        )
        penalty, slope, bend = self._penalty(theta)
        if self.prior:
            gradient[:, self.shape_entry] += slope
            hessian[:, self.shape_entry, self.shape_entry] += bend
        return value + penalty, gradient, hessian

    def _penalty(self, theta: Array) -> Array:
        """Minus the log of the prior on the shape, with two derivatives."""
        penalty = np.zeros((3, len(theta)))
        if SHAPE in self.kinds:
            room = (theta[:, self.shape_entry, None] - self.limits) * [1, -1]
            if self.prior:
                terms = -np.log(room), [-1, 1] / room, room**-2
                penalty[:] = [(term * _PRIOR_POWERS).sum(axis=1) for term in terms]
            penalty[0, (room <= 0).any(axis=1)] = np.inf
        return penalty

    @cached_property
    def minimum(self) -> Minimum:
        """The best theta of every sample."""
        return minimise(self.derivatives, self.first_guess())

    def first_guess(self) -> Array:
        """Where the search starts."""
        if self.is_compiled:  # the kernel, derivatives and all, is faster than numpy
            return self.start(lambda theta, rows: self.derivatives(theta, rows)[0], self.limits)
        return self.start(self.value, self.limits)

    @cached_property
    def log_likelihood(self) -> Array:
        """The log-likelihood at the minimum, on the data's own scale and without the prior."""
        theta, value, _, _ = self.minimum
        return self._penalty(theta)[0] - value - self.n_exact * np.log(self.spread)

    def fit(self) -> Estimate:
        """The estimates, their standard errors and the information criteria."""
        theta, _, hessian, _ = self.minimum
        parameters = self.restore(theta)
        errors = np.sqrt(np.diagonal(inverse(hessian), axis1=1, axis2=2))
        units = (self.spread, parameters.scale, parameters.shape if self.law.positive_shape else 1)
        details = {
            f"{parameters._fields[kind]}_se": errors[:, p] * units[kind]
            for p, kind in enumerate(self.kinds[: self.shape_entry + self.law.n_shapes])
        }
        size, deviance = len(self.kinds), -2 * self.log_likelihood
        details["log_likelihood"] = self.log_likelihood
        details["aic"] = deviance + 2 * size
        details["bic"] = deviance + size * np.log(self.sample.n)
        return Estimate(parameters, self.status(self.minimum, self._is_unbounded()), details)

    def _is_unbounded(self) -> Array:
        """Whether the likelihood is higher at the edge of the regular shapes than within."""
        theta, value, _, converged = self.minimum
        if SHAPE not in self.kinds:
            return np.zeros(len(theta), dtype=bool)
        room = abs(theta[:, self.shape_entry, None] - self.limits).min(axis=1)
        unbounded = ~converged & (room < 0.05)
        plain = not self.prior and self.cut is None and self.design is None
        if self.law.name in ("gev", "gpd") and plain:
            # At shape -1 these are a mirrored exponential and a uniform, with closed-form fits.
            ends = self.standardise(
                np.column_stack([self.sample.values[:, 0], self.sample.largest])
            )
            top = -ends[:, 0] if self.law.is_mirrored else ends[:, 1]
            unbounded |= self.sample.n * (np.log(top) + self.free) < value
        return unbounded
