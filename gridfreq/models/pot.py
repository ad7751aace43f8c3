"""Peaks over a threshold, which arrive at random."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law, Parameters
from gridfreq.models.base import parameters_of
from gridfreq.models.events import EventModel, poisson_counts
from gridfreq.models.record import nan_where


@dataclass(frozen=True)
class Pot(EventModel):
    """``G = exp(-rate * block * (1 - F))``."""

    name = "pot"
    title = "peaks over a threshold, with Poisson arrivals"
    citation = "Abaurrea and Cebrián 2002"
    default_law = "gpd"
    supports = frozenset({"pooling", "pivots", "likelihood_limits", "given", "auto_block"})

    def curve_variables(self, law: Law) -> list[str]:
        return [*law.parameter_names, "rate"]

    def event_exceedance(self, fit: Arrays, log_g: Array) -> Array:
        return -log_g / _mean_count(fit)

    def log_g_from_f(self, fit: Arrays, log_f: Array) -> Array:
        return np.expm1(log_f) * _mean_count(fit)

    def log_g_slope(self, fit: Arrays, law: Law, x: Array) -> Array:
        return _mean_count(fit) * np.exp(law.logpdf(x, parameters_of(fit, law).column()))

    def draw_counts(self, fit: Arrays, law: Law, uniforms: Array) -> tuple[Array, Parameters]:
        parameters = parameters_of(fit, law).column()
        mean = np.nan_to_num(nan_where(parameters.scale, _mean_count(fit)))
        return poisson_counts(uniforms, mean), parameters

    def sentences(self, fit: Any) -> Iterator[str]:
        yield f"Their arrivals were taken as a Poisson process ({self.citation})."


def _mean_count(fit: Arrays) -> Array:
    return (fit["rate"] * fit["block"])[:, None]
