"""The simplified metastatistical extreme value distribution."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law, Parameters
from gridfreq.errors import require_fraction
from gridfreq.models.base import option, parameters_of
from gridfreq.models.events import EventModel

#: With fewer events a block, ``F ** n`` is a poor stand-in for blocks that often have none.
_FEWEST_IN_A_BLOCK = 2


@dataclass(frozen=True)
class MetastatisticalModel(EventModel):
    """What the SMEV and the MEVD share: the mean count gives ``G = F ** n``."""

    citation = "Marani and Ignaccolo 2015; Caruso 2023"
    default_law = "weibull"

    def event_exceedance(self, fit: Arrays, log_g: Array) -> Array:
        return -np.expm1(log_g / fit["events_per_block"][:, None])

    def log_g_from_f(self, fit: Arrays, log_f: Array) -> Array:
        return fit["events_per_block"][:, None] * log_f

    def sentence(self, varying: str) -> str:
        """The model in words, with what changes from block to block."""
        return (
            "The block maximum followed from the metastatistical extreme value distribution "
            f"({self.citation}), with {varying}."
        )


@dataclass(frozen=True)
class Smev(MetastatisticalModel):
    """``G = F ** mean(n)``."""

    name = "smev"
    title = "the simplified metastatistical extreme value distribution"
    supports = frozenset({"pooling", "pivots", "likelihood_limits", "given", "auto_block"})

    censor: float | None = option("left-censor up to this quantile", require_fraction, type=float)

    @property
    def censoring(self) -> float | None:
        return self.censor

    def default_method(self, law: Law) -> str:
        if self.censor is None:
            return "lmoments"
        return "ls" if law.name == "weibull" else "ml"

    def curve_variables(self, law: Law) -> list[str]:
        return [*law.parameter_names, "events_per_block"]

    def log_g_slope(self, fit: Arrays, law: Law, x: Array) -> Array:
        parameters, n = parameters_of(fit, law).column(), fit["events_per_block"][:, None]
        return power_slope(law, x, parameters, n, self.log_g(fit, law, x))

    def sentences(self, fit: Any) -> Iterator[str]:
        if self.censor:
            yield f"Events up to their {self.censor:g} quantile were left-censored."
        yield self.sentence("one distribution and the mean number of events for all blocks (SMEV)")

    def too_few_events(self, fit: Any, block: int | str) -> tuple[Any, str] | None:
        return fit["events_per_block"] < _FEWEST_IN_A_BLOCK, (
            f"a block averages under {_FEWEST_IN_A_BLOCK} events, too few for the SMEV, which has "
            "no blocks without one and so overstates the shorter periods' levels. Use the model "
            "'pot', or a longer block."
        )


def log_power(log_f: Array, counts: Array) -> Array:
    """``log(F ** n)``. A block with no event counts as ``F ** 0``."""
    return np.where(counts == 0, 0, counts * log_f)


def power_slope(law: Law, x: Array, parameters: Parameters, n: Array, log_g: Array) -> Array:
    """The derivative of ``F ** n``, over G."""
    log_slope = law.logpdf(x, parameters) + log_power(law.logcdf(x, parameters), n - 1)
    return n * np.exp(log_slope - log_g)
