"""The law of each measure by itself, on plain arrays."""

from dataclasses import dataclass, replace

import numpy as np

from gridfreq import _kernels
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import Meaning
from gridfreq.distributions import LAWS, Parameters
from gridfreq.errors import InputError, require_choice
from gridfreq.estimators import Estimator, Sample
from gridfreq.status import Status, flag

#: The margin that counts the record's events, in place of a law.
EMPIRICAL = "empirical"
#: The laws that start at a smallest event. Each has at most these parameters.
DISTS = (*(name for name, law in LAWS.items() if law.bounded_below), EMPIRICAL)
PARAMETERS = ("location", "scale", "shape")
#: Durations are spread until the scale changes by less than this share, or this many times.
_SETTLED, _MOST_ROUNDS = 1e-3, 40


@dataclass(frozen=True)
class Margin:
    """How one measure is fitted. It has no `estimator` if it is empirical.

    A measure `in_steps` is a duration, and starts at each cell's shortest; any other at `floor`.
    Its law may start later if it `is_thinned`, because events were dropped for another measure.
    """

    name: str
    estimator: Estimator | None
    in_steps: bool
    floor: float
    is_thinned: bool

    @classmethod
    def checked(
        cls, name: str, dist: str, method: str, meaning: Meaning, in_steps: bool
    ) -> "Margin":
        """Read a user's options."""
        require_choice("dist", dist, DISTS)
        estimator = None if dist == EMPIRICAL else Estimator(dist, method, 0.0, 2)
        if estimator and estimator.law.discrete and not in_steps:
            raise InputError(
                f"dist={dist!r} is a law of whole steps, which {name!r} is not in: name its "
                f"variable, as in dist={{'duration': {dist!r}}}."
            )
        return cls(name, estimator, in_steps, meaning.floor, bool(meaning.cut_by))

    @property
    def dist(self) -> str:
        """The name of the law."""
        return self.estimator.dist if self.estimator else EMPIRICAL

    def fit(self, sample: Sample) -> tuple[Array, Array]:
        """The `PARAMETERS`, as (parameter, cell), and each cell's status."""
        status = sample.screen(2)
        if self.in_steps:
            fractional = np.count_nonzero(sample.values > np.floor(sample.values), axis=1) > 0
            status = flag(status, fractional, Status.OUTSIDE_SUPPORT)
        if self.estimator is None:
            return np.full((len(PARAMETERS), len(status)), np.nan), status
        start = sample.values[:, :1] if self.in_steps else np.array([[self.floor]])
        excess = Sample(sample.values - start, sample.n)
        continuous = not self.estimator.law.discrete
        fit = _fit_steps if self.in_steps and continuous else _fit
        found, causes = fit(self.estimator, excess)
        if self.is_thinned and continuous and self.estimator.rule.by_moments:
            free, _ = fit(replace(self.estimator, location=None), excess)
            found = np.where(free[0] > 0, free, found)
        found[0] += start[:, 0]
        return found, np.where(status == Status.OK, causes, status)


def _fit(estimator: Estimator, sample: Sample) -> tuple[Array, Array]:
    found = estimator.fit(sample)
    return np.array(found.parameters[: len(PARAMETERS)]), found.status


def _fit_steps(estimator: Estimator, steps: Sample) -> tuple[Array, Array]:
    """Fit a continuous law to values that were rounded down to whole steps.

    Taken as they are, many equal values would give too thin a tail. So they are spread over their
    step, at first evenly and then as the fitted law has it, until that law no longer changes.
    """
    law, whole = estimator.law.quick, np.nan_to_num(steps.values)
    below, up_to = _kernels.pairs.ties(steps.values + 1, steps.n)
    within = (np.arange(whole.shape[1]) - below + 0.5) / (up_to - below)
    within[up_to == 0] = 0.5  # the padding
    found, status = _fit(estimator, Sample(steps.values + within, steps.n))
    # The law is read once for each distinct duration, and not for each event.
    is_new = below == np.arange(whole.shape[1])
    group = np.cumsum(is_new, axis=1) - 1
    distinct = np.zeros((len(whole), group.max() + 1))
    distinct[np.nonzero(is_new)[0], group[is_new]] = whole[is_new]
    rows = np.flatnonzero(status == Status.OK)
    for _ in range(_MOST_ROUNDS):
        if not rows.size:
            break
        parameters, values = Parameters(*found[:, rows, None]), steps.values[rows]
        places = group[rows] + distinct.shape[1] * np.arange(len(rows))[:, None]
        first, last = (law.sf(distinct[rows] + end, parameters).take(places) for end in (0, 1))
        spread = law.isf(first + within[rows] * (last - first), parameters)
        sample = Sample(np.minimum(np.maximum(spread, values), values + 1), steps.n[rows])
        found[:, rows], status[rows] = _fit(estimator, sample)
        rows = rows[abs(found[1, rows] / parameters.scale[:, 0] - 1) > _SETTLED]
    return found, status


def chance_of_reaching(values: Array, dist: str, margin: Arrays) -> Array:
    """An event's chance of being at least as large. `margin` has one row for each value.

    Beyond its largest event, an empirical margin has no answer.
    """
    if dist == EMPIRICAL:
        sample = margin["sample"]
        n = np.count_nonzero(~np.isnan(sample), axis=1)
        reaching = (sample >= values[:, None] * (1 - _kernels.pairs.SINGLE_NOISE)).sum(axis=1)
        return np.where(reaching > 0, (reaching + 1) / (n + 1), np.nan)
    law = LAWS[dist]
    return law.sf(values - law.discrete, Parameters(*(margin[name] for name in PARAMETERS)))
