"""What every model offers.

A model gives G, the probability that a block is milder than a level, from a law F. `fit` maps the
names of a fit's variables to arrays with one row a cell, and holds the years in a ``block`` too.
Levels are (cell, level), measured from the threshold. Probabilities are passed as ``log G``, which
keeps the digits of rare events.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law, LMoments, Parameters
from gridfreq.estimators import Estimator
from gridfreq.models.occurrence import OccurrenceLikelihood
from gridfreq.models.record import Record, nan_where
from gridfreq.status import Status

#: What a model may support, and how a refusal words it.
ABILITIES = {
    "pooling": "pool sites",
    "covariates": "follow covariates",
    "pivots": "draw plausible fits from L-moments",
    "likelihood_limits": "give limits from the likelihood",
    "given": "be made from parameters",
    "auto_block": "take block='auto', which counts events",
    "tables": "be fitted to a table of L-moments",
}


def option(text: str, check: Callable[[str, Any], Any], default: Any = None, **parsing: Any) -> Any:
    """Declare an option of a model: a keyword of ``fit``, a flag, and an attribute of its fits.

    `check` gets the name and a given value, and returns the value or raises. `parsing` goes to
    argparse, but for ``flag``, which replaces a name that the command line already uses.
    """
    return field(default=default, metadata={"help": text, "check": check, **parsing})


class Draws(Protocol):
    """The random numbers of some bootstrap replicates, one a row."""

    @property
    def rows(self) -> Array:
        """The cell of the record that each replicate belongs to."""

    @property
    def redraws_counts(self) -> bool:
        """Whether the number of events is drawn anew, and not only their sizes."""

    def uniforms(self, size: int, purpose: int) -> Array:
        """Numbers between 0 and 1. `purpose` is from `gridfreq._random`."""

    def blocks(self) -> Array:
        """Blocks drawn with replacement; -1 where one is missing."""


@dataclass(frozen=True)
class Model:
    """A model, whose fields are its own options. `Maxima` and `EventModel` fill in the rest."""

    name: ClassVar[str]
    title: ClassVar[str]
    citation: ClassVar[str]
    default_law: ClassVar[str]
    #: Whether it learns from all events above a threshold, and not from block extremes alone.
    reads_events: ClassVar[bool]
    #: Whether the worst values are the highest or the lowest.
    tail: ClassVar[Literal["upper", "lower"]] = "upper"
    #: The variable of a fit that holds the observed block extremes.
    extremes: ClassVar[str] = "maxima"
    #: The variables that say how often something happens. A region averages the first.
    occurrence: ClassVar[tuple[str, ...]]
    supports: ClassVar[frozenset[str]] = frozenset()

    # Options

    @property
    def censoring(self) -> float | None:
        """The quantile up to which sizes are not used."""
        return None

    def default_method(self, law: Law) -> str:
        """The estimator that is used unless another is named."""
        return "lmoments"

    def check(self, law: Law, block: int | str) -> None:
        """Refuse options that do not go together."""

    def estimates_bound(self, law: Law, method: str) -> bool:
        """Whether the law's lower bound is estimated unless it is given."""
        return False

    # Fitting

    def outputs(self, law: Law, n_blocks: int) -> dict[str, Output]:
        """The variables of `count`, and any others that `fit` adds."""
        raise NotImplementedError

    def count(self, record: Record) -> dict[str, Array]:
        """How often something happens in each cell: at least the variables in `occurrence`."""
        raise NotImplementedError

    def fit(self, record: Record, estimator: Estimator) -> dict[str, Array]:
        """Fit every cell. Fits, bootstraps and cross-validation all come here."""
        sample, (n_blocks, _) = record.sample, record.census
        if estimator.rule.skips_maxima and self.censoring:
            sample = replace(sample, exclude=record.are_block_maxima())
        parameters, status, details = estimator.fit(sample)
        status[n_blocks == 0] = Status.NO_DATA
        moments = estimator.for_moments(sample).moments
        fit = {**parameters._asdict(), **details, **moments._asdict(), **self.count(record)}
        return fit | {"n": sample.n, "n_blocks": n_blocks, "status": status}

    def all_outputs(self, estimator: Estimator, n_blocks: int) -> dict[str, Output]:
        """The variables that `fit` gives."""
        names = [*estimator.law.parameter_names, *estimator.detail_names, *LMoments._fields]
        counts = dict.fromkeys(["n", "n_blocks"], Output(dtype=np.int32))
        own = self.outputs(estimator.law, n_blocks)
        return dict.fromkeys(names, Output()) | own | counts | {"status": Output(dtype=np.int8)}

    # The distribution G

    def curve_variables(self, law: Law) -> list[str]:
        """The variables of a fit that define G, beside ``block``."""
        return [*law.parameter_names, *self.occurrence]

    def log_g(self, fit: Arrays, law: Law, x: Array) -> Array:
        """The log of the probability that a block is milder than `x`."""
        raise NotImplementedError

    def level(self, fit: Arrays, law: Law, log_g: Array) -> Array:
        """The inverse of `log_g`."""
        raise NotImplementedError

    def log_g_slope(self, fit: Arrays, law: Law, x: Array) -> Array:
        """The derivative of `log_g`, here by differences."""
        step = 1e-5 * fit["scale"][:, None]
        return (self.log_g(fit, law, x + step) - self.log_g(fit, law, x - step)) / (2 * step)

    def event_exceedance(self, fit: Arrays, log_g: Array) -> Array:
        """``1 - F`` where G has this value. From 1 up, no event is needed."""
        raise NotImplementedError

    # Chance

    def simulate(self, fit: Arrays, law: Law, n_blocks: int, streams: Array, key: int) -> Record:
        """Draw a record for every cell, from its own random stream."""
        raise NotImplementedError

    def replicate(self, fit: Arrays, law: Law, record: Record, draws: Draws) -> Record:
        """Draw records with the gaps of the observed one. `fit` has one row a replicate."""
        raise NotImplementedError

    def draw_occurrence(self, fit: Arrays, count: int, seed: int) -> dict[str, Array]:
        """Plausible values of the variables in `occurrence`, as (cell, replicate)."""
        raise NotImplementedError

    def draw_occurrence_over(
        self, fit: Arrays, time: Array, count: int, seed: int
    ) -> dict[str, Array]:
        """As `draw_occurrence`, had the fit's values been found in this many blocks or years."""
        raise NotImplementedError

    def is_never_zero(self, fit: Arrays, law: Law) -> Array:
        """The cells that have no zero and come nowhere near one, as sea levels do not."""
        return np.zeros(len(fit["scale"]), dtype=bool)

    def occurrence_likelihood(self, record: Record, design: Array) -> OccurrenceLikelihood:
        """The likelihood of how often something happens, which is linear in `design`."""
        raise NotImplementedError

    # Fits without a record

    def occurrence_from(self, first: Any, block: int) -> dict[str, Any]:
        """The variables that `count` gives for G, from the first in `occurrence`."""
        raise NotImplementedError

    def occurrence_like(self, fit: Arrays, frequency: Array) -> dict[str, Array]:
        """A fit's occurrence variables, at another share of blocks with an event, or rate."""
        raise NotImplementedError

    # Blocks that have laws of their own

    def with_one_law(self) -> "Model":
        """The same model with one F for all blocks; itself, if it has only one."""
        return self

    def window_blocks(self, block: int) -> int:
        """How many consecutive blocks share an F of their own."""
        return 1

    # Words

    def label(self, law: str) -> str:
        """A short name for a legend."""
        return f"{self.name.upper()}, {law}"

    def sentences(self, fit: Any) -> Iterator[str]:
        """How G follows from F, for a methods section."""
        yield f"The block extreme followed from {self.title} ({self.citation})."

    def too_few_events(self, fit: Any, block: int | str) -> tuple[Any, str] | None:
        """The cells whose events are too few for this model, and what to do about it."""
        return None


def parameters_of(fit: Arrays, law: Law, prefix: str = "") -> Parameters:
    """The parameters of F."""
    return Parameters(*(fit[prefix + name] for name in law.parameter_names))


def log_g_at_periods(periods: Array, block: Array, convention: str = "annual") -> Array:
    """``log G`` at return periods, as (cell, period); NaN where the convention has none."""
    if convention == "annual":
        return block[:, None] * np.log1p(-1 / periods)
    return np.where(periods > block[:, None], np.log1p(-block[:, None] / periods), np.nan)


def periods_at_log_g(log_g: Array, block: Array, convention: str = "annual") -> Array:
    """The inverse of `log_g_at_periods`."""
    if convention == "annual":
        return 1 / abs(np.expm1(log_g / block[:, None]))
    return block[:, None] / abs(np.expm1(log_g))


def size_exceeded(fit: Arrays, law: Law, exceedance: Array) -> Array:
    """The size that an event exceeds with this probability; 0 from a probability of 1."""
    parameters = parameters_of(fit, law)
    sizes = law.isf(np.minimum(exceedance, 1).T, parameters).T  # numpy's loops run along the cells
    if (certain := exceedance >= 1 - 1e-12).any():
        return np.where(certain, nan_where(parameters.scale, 0)[:, None], sizes)
    return sizes
