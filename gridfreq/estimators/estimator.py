"""A law, a method and their options, checked once and applied to any samples."""

from dataclasses import dataclass, replace

import numpy as np

from gridfreq._types import Array
from gridfreq.distributions import Law, Parameters, law_for
from gridfreq.errors import InputError, require_choice
from gridfreq.estimators import likelihood
from gridfreq.estimators.methods import METHODS, Method
from gridfreq.estimators.sample import Estimate, Sample
from gridfreq.status import Status, flag


@dataclass(frozen=True)
class Estimator:
    """Fits `dist` by `method`. `location` is a fixed lower bound, or None if it is estimated."""

    dist: str
    method: str
    location: float | None
    min_size: int
    censor: float | None = None
    #: The user asked for a free bound, so no model may put another in its place.
    free_bound: bool = False
    tail: str = "upper"

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        if not self._serves(self.method):
            working = ", ".join(repr(name) for name in METHODS if self._serves(name))
            case = f"dist={self.dist!r}"
            if self.law.bounded_below and self.location is None:
                case += " with a free location"
            if self.censor is not None:
                case += " with censoring"
            cure = f"use one of {working}" if working else "choose another law"
            raise InputError(f"method={self.method!r} cannot fit {case}: {cure}.")

    def _serves(self, name: str) -> bool:
        if self.censor is not None and (not METHODS[name].censors or self.law.discrete):
            return False
        if self.law.bounded_below and self.location is None:
            # Other criteria are best with the bound on the smallest value.
            return (
                METHODS[name].by_moments
                and METHODS[name].serves(self.law)
                and not self.law.discrete
            )
        return METHODS[name].serves(self.law)

    @property
    def law(self) -> Law:
        """The law that is fitted."""
        return law_for(self.dist, self.tail)

    @property
    def rule(self) -> Method:
        """The record of the method."""
        return METHODS[self.method]

    @property
    def n_parameters(self) -> int:
        """How many parameters are estimated."""
        return len(self.law.parameter_names) - (self.location is not None)

    @property
    def detail_names(self) -> list[str]:
        """What an estimate reports beside the parameters."""
        if not self.rule.is_likelihood:
            return []
        estimated = self.law.parameter_names[self.location is not None :]
        return [*(f"{name}_se" for name in estimated), "log_likelihood", "aic", "bic"]

    def screen(self, sample: Sample) -> Array:
        """Flag the samples that cannot be fitted, whatever their shape."""
        status = sample.screen(max(self.min_size, self.n_parameters, 2))
        if self.location is not None:
            status = flag(status, sample.values[:, 0] < self.location, Status.OUTSIDE_SUPPORT)
        if self.law.of_logarithms is not None:
            status = flag(status, sample.values[:, 0] <= 0, Status.OUTSIDE_SUPPORT)
        if self.law.discrete and self.location is not None:
            fractional = np.any((sample.values - self.location) % 1 > 0, axis=1)
            status = flag(status, fractional, Status.OUTSIDE_SUPPORT)
        return status

    def for_moments(self, sample: Sample) -> Sample:
        """The sample whose moments a fit matches: that of the logarithms, for such a law."""
        if self.law.of_logarithms is None:
            return sample
        return replace(sample, values=self.law.on_scale_of_moments(sample.values))

    @np.errstate(all="ignore")
    def fit(self, sample: Sample, spare: Array | None = None) -> Estimate:
        """Fit every sample. `spare` marks values that a censored regression leaves out."""
        if spare is not None:
            sample = replace(sample, exclude=spare)
        status, sample = self.screen(sample), self.for_moments(sample)
        passed = status == 0
        columns = np.full((4 + len(self.detail_names), len(status)), np.nan)
        if passed.any():
            rows: Array | slice = slice(None)  # moments are quicker than a copy of the values
            if not self.rule.by_moments:
                rows = np.flatnonzero(passed)
                sample = sample.take(rows)
            found = self.rule.fit(self.law, sample, self.location, self.censor)
            status[rows] = np.where(passed[rows], found.status, status[rows])
            details = (found.details[name] for name in self.detail_names)
            for column, values in zip(columns, (*found.parameters, *details), strict=True):
                column[rows] = values
            columns[:, np.flatnonzero(status)] = np.nan
        details_by_name = dict(zip(self.detail_names, columns[4:], strict=True))
        return Estimate(Parameters(*columns[:4]), status, details_by_name)

    def likelihood(self, sample: Sample) -> likelihood.Likelihood:
        """The likelihood of samples that have passed the screen."""
        return likelihood.Likelihood(
            self.law, sample, self.location, prior=self.rule.has_prior, censor=self.censor
        )
