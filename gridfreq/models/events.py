"""What the models share that learn from every event above a threshold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from gridfreq import _kernels, _random
from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law, Parameters
from gridfreq.estimators.sample import total
from gridfreq.models.base import Draws, Model, parameters_of, size_exceeded
from gridfreq.models.occurrence import CountLikelihood, OccurrenceLikelihood, draw_from_posterior
from gridfreq.models.record import Record, nan_where


@dataclass(frozen=True)
class EventModel(Model):
    """F is the law of the excesses. A model adds `log_g_from_f` and `event_exceedance`."""

    reads_events = True
    occurrence = ("rate", "events_per_block")

    def outputs(self, law: Law, n_blocks: int) -> dict[str, Output]:
        return dict.fromkeys(["rate", "events_per_block", "observed_years"], Output())

    def count(self, record: Record) -> dict[str, Array]:
        n, years = record.sample.n, total(record.years, record.years > 0)
        return {
            "rate": n / years,
            "events_per_block": n / record.census[0],
            "observed_years": years,
        }

    def log_g_from_f(self, fit: Arrays, log_f: Array) -> Array:
        """``log G`` where F has this logarithm."""
        raise NotImplementedError

    def log_g(self, fit: Arrays, law: Law, x: Array) -> Array:
        log_f = law.logcdf(x, parameters_of(fit, law).column())
        return nan_where(log_f, np.where(x < 0, -np.inf, self.log_g_from_f(fit, log_f)))

    def level(self, fit: Arrays, law: Law, log_g: Array) -> Array:
        return np.maximum(size_exceeded(fit, law, self.event_exceedance(fit, log_g)), 0)

    def draw_counts(self, fit: Arrays, law: Law, uniforms: Array) -> tuple[Array, Parameters]:
        """The number of events in each simulated block, and their law. Here, the mean count."""
        parameters = parameters_of(fit, law).column()
        mean = np.nan_to_num(nan_where(parameters.scale, fit["events_per_block"][:, None]))
        return np.floor(mean + uniforms), parameters

    def simulate(self, fit: Arrays, law: Law, n_blocks: int, streams: Array, key: int) -> Record:
        counts, parameters = self.draw_counts(
            fit, law, _kernels.streams.uniforms(key, streams, n_blocks)
        )
        width = max(int(counts.max(initial=0)), 1)
        uniforms = _kernels.streams.uniforms(key + _random.SIZES, streams, width * n_blocks)
        years = nan_where(fit["scale"], fit["block"])[:, None].repeat(n_blocks, axis=1)
        return Record.of_excesses(draw_sizes(law, parameters, counts, uniforms), years, 1)

    def replicate_blocks(
        self, fit: Arrays, law: Law, years: Array, counts: Array, draws: Draws
    ) -> tuple[Array, Array, Parameters]:
        """The observed time, the number of events and their law, in each block of a replicate."""
        if draws.redraws_counts:
            rate = counts.sum(axis=1, keepdims=True) / np.nansum(years, axis=1, keepdims=True)
            uniforms = draws.uniforms(years.shape[1], _random.REPLICATE_COUNTS)
            counts = poisson_counts(uniforms, np.nan_to_num(rate * years))
        return years, counts, parameters_of(fit, law).column()

    def replicate(self, fit: Arrays, law: Law, record: Record, draws: Draws) -> Record:
        years, counts, parameters = self.replicate_blocks(
            fit, law, record.years[draws.rows], record.counts[draws.rows], draws
        )
        size = max(int(counts.max()), 1) * years.shape[1]
        excesses = draw_sizes(
            law, parameters, counts, draws.uniforms(size, _random.REPLICATE_SIZES)
        )
        return Record.of_excesses(excesses, years, record.length)

    def draw_occurrence(self, fit: Arrays, count: int, seed: int) -> dict[str, Array]:
        """The rate from Jeffreys' posterior. A cell with no record keeps its region's."""

        def quantile(n: Array, n_blocks: Array, chance: Array) -> Array:
            return scipy.special.gammaincinv(n + 0.5, chance) / n

        factor = draw_from_posterior(quantile, fit, count, seed)
        factor = np.where(fit["n_blocks"][:, None] > 0, factor, 1)
        return {name: fit[name][:, None] * factor for name in self.occurrence if name in fit}

    def draw_occurrence_over(
        self, fit: Arrays, time: Array, count: int, seed: int
    ) -> dict[str, Array]:
        return self.draw_occurrence({**fit, "n": fit["rate"] * time, "n_blocks": time}, count, seed)

    def occurrence_like(self, fit: Arrays, frequency: Array) -> dict[str, Array]:
        each = frequency * fit["observed_years"] / fit["n_blocks"]
        return {"rate": frequency, "events_per_block": each}

    def occurrence_likelihood(self, record: Record, design: Array) -> OccurrenceLikelihood:
        return CountLikelihood(record, self.occurrence)

    def occurrence_from(self, first: Any, block: int) -> dict[str, Any]:
        return {"rate": first, "events_per_block": first * block}


def draw_sizes(law: Law, parameters: Parameters, counts: Array, uniforms: Array) -> Array:
    """Turn uniforms into `counts` events for each block, as (cell, block, event)."""
    # Event by event, so that a cell's numbers do not depend on the width that others need.
    uniforms = uniforms.reshape(len(counts), -1, counts.shape[1]).transpose(0, 2, 1)
    uniforms = np.where(np.arange(uniforms.shape[2]) < counts[..., None], uniforms, np.nan)
    return law.isf(uniforms, parameters.column())


def poisson_counts(uniforms: Array, mean: Array) -> Array:
    """Invert the Poisson law by counting the steps of its cdf below each uniform."""
    counts = np.zeros(uniforms.shape)
    k = 0
    while (more := scipy.special.gammaincc(k + 1, mean) < uniforms).any():
        counts += more
        k += 1
    return counts
