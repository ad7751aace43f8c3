"""The law of a year, from those of its seasons. It is not fitted, so it is no row of `MODELS`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law
from gridfreq.estimators.roots import solve_between
from gridfreq.models.base import Model
from gridfreq.models.record import nan_where


class Season(NamedTuple):
    """One season's model and law. A combined fit holds its variables after `prefix`."""

    name: str
    prefix: str
    model: Model
    law: Law

    @property
    def variables(self) -> list[str]:
        """The variables that define its curve. Its levels start at ``origin``."""
        return [*self.model.curve_variables(self.law), "block", "origin", "eventless"]

    def own(self, fit: Arrays) -> dict[str, Array]:
        """Its variables, under their plain names."""
        return {n.removeprefix(self.prefix): v for n, v in fit.items() if n.startswith(self.prefix)}

    def log_g(self, fit: Arrays, x: Array) -> Array:
        """The log of the probability that one year's season is milder than `x`."""
        own = self.own(fit)
        log_g = self.model.log_g(own, self.law, x - own["origin"][:, None]) / own["block"][:, None]
        return np.where(own["eventless"][:, None] > 0, 0, log_g)

    def level(self, fit: Arrays, log_g: Array) -> Array:
        """The inverse of `log_g`; NaN for a season that has no events."""
        own = self.own(fit)
        return own["origin"][:, None] + self.model.level(
            own, self.law, log_g * own["block"][:, None]
        )


@dataclass(frozen=True)
class Seasons(Model):
    """A year is mild if all its independent seasons are, so G is the product of theirs."""

    name = "seasons"
    title = "independent seasons"
    citation = "Laaha 2023"
    reads_events = False
    occurrence = ()

    seasons: tuple[Season, ...] = ()

    @property
    def tail(self) -> Any:  # type: ignore[override]
        return self.seasons[0].model.tail

    @property
    def extremes(self) -> str:  # type: ignore[override]
        return self.seasons[0].model.extremes

    def curve_variables(self, law: Law) -> list[str]:
        return ["scale", *(s.prefix + name for s in self.seasons for name in s.variables)]

    def log_g(self, fit: Arrays, law: Law, x: Array) -> Array:
        return nan_where(fit["scale"][:, None], sum(s.log_g(fit, x) for s in self.seasons))

    def level(self, fit: Arrays, law: Law, log_g: Array) -> Array:
        """No season alone is worse than the year, and one is at least its share of it."""
        worst = np.fmax if self.tail == "upper" else np.fmin
        log_g = np.broadcast_to(log_g, (len(fit["scale"]), log_g.shape[1]))
        one, other = [
            worst.reduce([season.level(fit, log_g / share) for season in self.seasons]).ravel()
            for share in (1, len(self.seasons))
        ]
        cells, wanted = np.arange(len(log_g)).repeat(log_g.shape[1]), np.log(-log_g).ravel()
        names = self.curve_variables(law)

        def misfit(x: Array, rows: Array) -> Array:
            found = self.log_g({name: fit[name][cells[rows]] for name in names}, law, x[:, None])
            return np.log(np.clip(-found[:, 0], 1e-300, 1e300)) - wanted[rows]

        levels = solve_between(misfit, one, other, abs(other - one) + 1e-300).reshape(log_g.shape)
        return np.round(levels) if all(season.law.discrete for season in self.seasons) else levels

    def label(self, law: str) -> str:
        return " and ".join(season.name for season in self.seasons)

    def sentences(self, fit: Any) -> Iterator[str]:
        yield f"The seasons were taken as independent, and their laws combined ({self.citation})."
