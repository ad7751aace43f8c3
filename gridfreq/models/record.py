"""A record cut into blocks, on plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridfreq import _kernels
from gridfreq._types import Array
from gridfreq.estimators import Sample
from gridfreq.events.blocks import Blocks


@dataclass(frozen=True)
class Record:
    """Blocks of many cells, as (cell, block). A missing block is NaN in `extremes` and `years`.

    `inflated` says in which cells an extreme of 0 has a probability of its own. The models of
    events also need the observed `years`, `excesses` as (cell, block, event) padded with NaN, and
    the `length` of a block in years. Their extremes are measured from the threshold.
    """

    extremes: Array
    inflated: Array
    years: Any = None
    excesses: Any = None
    length: int = 1

    @classmethod
    def of_events(
        cls, values: Array, threshold: Array, blocks: Blocks, season: Array | None = None
    ) -> "Record":
        """The record of the excesses of ascending values over each cell's threshold."""
        return read_events(values, threshold, blocks, season)[0]

    @classmethod
    def of_excesses(cls, excesses: Array, years: Array, length: int) -> "Record":
        """The record of simulated events. A block whose `years` is NaN is missing."""
        extremes = nan_where(years, np.fmax.reduce(excesses, axis=2, initial=0))
        inflated = np.ones(len(years), dtype=bool)
        return cls(extremes, inflated, years, np.ascontiguousarray(excesses), length)

    def pick(self, cells: Array, blocks: Array) -> "Record":
        """A new record whose row r holds the blocks ``blocks[r]`` of cell ``cells[r]``.

        A block number of -1 gives a missing block.
        """

        def taken(array: Array | None) -> Any:
            if array is None:
                return None
            chosen = array[cells[:, None], blocks]
            chosen[blocks < 0] = np.nan
            return chosen

        return replace(
            self,
            extremes=taken(self.extremes),
            inflated=self.inflated[cells],
            years=taken(self.years),
            excesses=taken(self.excesses),
        )

    @cached_property
    def sample(self) -> Sample:
        """The values that the law is fitted to."""
        if self.excesses is None:
            return Sample.of(self.extremes, self.inflated, self.census)
        return Sample.of(self.excesses.reshape(len(self.extremes), -1))

    @cached_property
    def counts(self) -> Array:
        """The number of events in each block."""
        return (~np.isnan(self.excesses)).sum(axis=2)

    @cached_property
    def census(self) -> tuple[Array, Array]:
        """Each cell's numbers of observed blocks, and of blocks whose extreme is 0."""
        return _kernels.samples.census(self.extremes)

    def are_block_maxima(self) -> Array:
        """Mark the sorted events that are their block's largest; ties rank in order of time."""
        flat = (len(self.extremes), -1)
        order = np.argsort(self.excesses.reshape(flat), axis=1, kind="stable")
        marked = (self.excesses == self.extremes[..., None]).reshape(flat)
        return np.take_along_axis(marked, order[:, : self.sample.values.shape[1]], axis=1)


def read_events(
    values: Array, threshold: Array, blocks: Blocks, season: Array | None = None
) -> tuple[Record, dict[str, Array]]:
    """A record of events, and what a fit keeps beside it: ``maxima`` and ``season_share``."""
    values = blocks.in_season(values)
    maxima, years = blocks.summarise(values)
    years[np.isnan(threshold)] = np.nan
    season = blocks.season_share(values, years) if season is None else season
    excesses = _kernels.samples.block_excesses(values, blocks.edges, years > 0, threshold)
    extremes = np.maximum(maxima - threshold[:, None], 0)
    inflated = np.ones(len(values), dtype=bool)
    record = Record(extremes, inflated, years / season[:, None], excesses, blocks.length)
    return record, {"maxima": nan_where(years, maxima), "season_share": season}


def nan_where(unknown: Any, values: Any) -> Array:
    """`values`, and NaN where `unknown` is NaN. They broadcast."""
    return np.where(np.isnan(unknown), np.nan, values)
