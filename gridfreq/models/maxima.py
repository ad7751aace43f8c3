"""Block maxima, with a probability of their own for blocks with no event."""

from argparse import BooleanOptionalAction
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from gridfreq import _kernels, _random
from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law, Parameters
from gridfreq.models.base import Draws, Model, option, parameters_of, size_exceeded
from gridfreq.models.occurrence import OccurrenceLikelihood, ZeroLikelihood, draw_from_posterior
from gridfreq.models.record import Record, nan_where

#: Values are far from 0 if their law puts less than this below a tenth of its median.
_NEAR_ZERO = 0.01


@dataclass(frozen=True)
class BlockModel(Model):
    """A law F for the block extremes that are not 0, and the probability ``p0`` of a 0."""

    reads_events = False
    occurrence = ("p0", "zero_inflated")
    supports = frozenset(
        {"pooling", "covariates", "pivots", "likelihood_limits", "given", "tables"}
    )

    zero_inflated: bool | None = option(
        "0 has a probability of its own; by default it has, unless a cell has negative values",
        lambda name, value: bool(value),
        action=BooleanOptionalAction,
    )

    def record(self, extremes: Array, negative: Array | None = None) -> Record:
        """The record of block extremes. `negative` marks the cells with negative values."""
        if self.zero_inflated is not None:
            return Record(extremes, np.full(len(extremes), bool(self.zero_inflated)))
        if negative is None:
            negative = np.zeros(len(extremes), bool)
            if np.fmin.reduce(extremes, axis=None, initial=0) < 0:  # asking each row is slow
                negative = np.asarray((extremes < 0).any(axis=1))
        return Record(extremes, ~negative)

    def outputs(self, law: Law, n_blocks: int) -> dict[str, Output]:
        return {"p0": Output(), "zero_inflated": Output(dtype=np.int8)}

    def count(self, record: Record) -> dict[str, Array]:
        n_blocks, zeros = record.census
        return {"p0": zeros * record.inflated / n_blocks, "zero_inflated": record.inflated}

    def simulate(self, fit: Arrays, law: Law, n_blocks: int, streams: Array, key: int) -> Record:
        exceedance = 1 - _kernels.streams.uniforms(key, streams, n_blocks)
        exceedance /= 1 - fit["p0"][:, None]
        parameters, inflated = parameters_of(fit, law).column(), fit["zero_inflated"] > 0
        sizes = law.isf(np.where(exceedance < 1, exceedance, np.nan), parameters)
        # A law may reach below 0 where the levels do not, and a negative value would undo p0.
        sizes = np.where(inflated[:, None], np.maximum(sizes, 0), sizes)
        return Record(nan_where(parameters.scale, np.where(exceedance < 1, sizes, 0)), inflated)

    def replicate(self, fit: Arrays, law: Law, record: Record, draws: Draws) -> Record:
        observed, inflated = record.extremes[draws.rows], record.inflated[draws.rows]
        exceedance = draws.uniforms(observed.shape[1], _random.REPLICATE_SIZES)
        if draws.redraws_counts:
            exceedance /= 1 - fit["p0"][:, None]
            occurs = exceedance < 1
        else:
            occurs = (observed != 0) | ~inflated[:, None]
        sizes = _sizes(law, parameters_of(fit, law), exceedance, occurs)
        return Record(nan_where(observed, sizes), inflated)

    def draw_occurrence(self, fit: Arrays, count: int, seed: int) -> dict[str, Array]:
        """p0 from Jeffreys' posterior. A cell with no record keeps its region's."""

        def quantile(n: Array, n_blocks: Array, chance: Array) -> Array:
            return scipy.special.betaincinv(n_blocks - n + 0.5, n + 0.5, chance)

        counted = (fit["n_blocks"] > 0) & (fit["zero_inflated"] > 0)
        drawn = draw_from_posterior(quantile, fit, count, seed)
        return {"p0": np.where(counted[:, None], drawn, fit["p0"][:, None])}

    def draw_occurrence_over(
        self, fit: Arrays, time: Array, count: int, seed: int
    ) -> dict[str, Array]:
        return self.draw_occurrence(
            {**fit, "n": (1 - fit["p0"]) * time, "n_blocks": time}, count, seed
        )

    def occurrence_like(self, fit: Arrays, frequency: Array) -> dict[str, Array]:
        inflated = fit["zero_inflated"]
        p0 = np.where((inflated > 0) & (frequency < 1 - 1e-9), 1 - frequency, 0)
        return {"p0": p0, "zero_inflated": inflated}

    def is_never_zero(self, fit: Arrays, law: Law) -> Array:
        parameters = parameters_of(fit, law)
        far = law.cdf(0.1 * law.quantile(0.5, parameters), parameters) < _NEAR_ZERO
        return (fit["p0"] == 0) & far & (not self.zero_inflated)

    def occurrence_likelihood(self, record: Record, design: Array) -> OccurrenceLikelihood:
        return ZeroLikelihood(record, design)

    def occurrence_from(self, first: Any, block: int) -> dict[str, Any]:
        return {"p0": first, "zero_inflated": (first > 0).astype(np.int8)}

    def label(self, law: str) -> str:
        return law


@dataclass(frozen=True)
class Maxima(BlockModel):
    """``G = p0 + (1 - p0) F``."""

    name = "maxima"
    title = "block maxima"
    citation = "Strnad et al. 2020"
    default_law = "gev"

    def estimates_bound(self, law: Law, method: str) -> bool:
        return method == "lmoments" and law.name in ("gpd", "exponential")

    def event_exceedance(self, fit: Arrays, log_g: Array) -> Array:
        return -np.expm1(log_g) / (1 - fit["p0"][:, None])

    def level(self, fit: Arrays, law: Law, log_g: Array) -> Array:
        p0 = fit["p0"][:, None]
        if (p0 > 0).any() or (log_g != log_g[:1]).any():
            levels = size_exceeded(fit, law, self.event_exceedance(fit, log_g))
        else:  # all cells ask for the same probabilities, so their logarithms are taken once
            levels = nan_where(p0, size_exceeded(fit, law, -np.expm1(log_g[:1])))
        # Where 1 - G has lost the digits of G.
        if (log_g < -5).any() and (deep := (p0 == 0) & (log_g < -5)).any():
            levels = np.where(
                deep, law.from_logcdf(log_g, parameters_of(fit, law).column()), levels
            )
        return np.maximum(levels, np.where(fit["zero_inflated"][:, None] > 0, 0, -np.inf))

    def log_g(self, fit: Arrays, law: Law, x: Array) -> Array:
        log_f, p0 = law.logcdf(x, parameters_of(fit, law).column()), fit["p0"][:, None]
        log_g = np.where(p0 == 0, log_f, np.log1p(np.expm1(log_f) * (1 - p0)))
        impossible = (fit["zero_inflated"][:, None] > 0) & (x < 0)
        return nan_where(log_f, np.where(impossible, -np.inf, log_g))

    def log_g_slope(self, fit: Arrays, law: Law, x: Array) -> Array:
        log_density = law.logpdf(x, parameters_of(fit, law).column())
        return (1 - fit["p0"][:, None]) * np.exp(log_density - self.log_g(fit, law, x))

    def sentences(self, fit: Any) -> Iterator[str]:
        if (fit["p0"] > 0).any():
            yield f"Blocks with no event entered as a probability mass at zero ({self.citation})."


def _sizes(law: Law, parameters: Parameters, exceedance: Array, occurs: Array) -> Array:
    """Each row's quantiles in the blocks with an event, and 0 in the others."""
    counts = np.count_nonzero(occurs, axis=1)
    if counts.sum() > occurs.size / 2:
        return law.isf(np.minimum(exceedance, 1 - 1e-16), parameters.column()) * occurs
    # Droughts leave most blocks empty, and then it pays to pick the others out.
    places, sizes = np.flatnonzero(occurs), np.zeros(occurs.shape)
    each = parameters.map(lambda values: np.repeat(values, counts))
    np.put(sizes, places, law.isf(np.minimum(exceedance.take(places), 1 - 1e-16), each))
    return sizes
