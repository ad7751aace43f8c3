"""Blocks of whole years, or of one season of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._types import Array
from gridfreq.cf.meaning import Meaning, months_attrs, read_months
from gridfreq.cf.steps import ALIKE
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError, require_count, require_fraction
from gridfreq.events.seasons import Months, checked_months, season_shares, year_start_for

#: A cell's observed time is counted in this many parts of the year, to find a one-season record.
_PARTS_OF_A_YEAR = 360
#: A part that is observed in at most this share of the usual years is out of season.
_SELDOM = 0.1


@dataclass(frozen=True)
class Blocks:
    """A division of ascending steps into blocks of `length` years.

    `year` is each step's (water) year. `share` is the part of that year that it lasts, or of its
    season, and then 0 outside that. The first block starts `lead` years before the first step's
    year. `part` numbers the day or month of the year in which each step lies.
    """

    year: Array
    share: Array
    length: int
    min_coverage: float
    lead: int = 0
    part: Array | None = None

    @classmethod
    def of(
        cls,
        axis: TimeAxis,
        length: int,
        year_start: int,
        min_coverage: float,
        months: tuple[int, ...] | None = None,
    ) -> "Blocks":
        """Divide a time axis. If its steps are blocks already, a length of 1 keeps them."""
        length = require_count("block", length)
        if require_count("year_start", year_start) > 12:
            raise InputError(f"year_start is {year_start}: pass a month from 1 to 12.")
        step = max(axis.step_months // 12, 1)
        if length > 1 and length % step:
            raise InputError(f"These are {step}-year blocks: pass a multiple of {step} as block.")
        min_coverage = require_fraction("min_coverage", min_coverage, closed=True)
        year, share = axis.water_years(int(year_start))
        if months is not None:
            return cls(
                year, season_shares(axis, year, share, year_start, months), length, min_coverage
            )
        return cls(year, share, max(length, step), min_coverage, part=_parts_of_the_year(axis))

    def resized(self, length: int, lead: int = 0) -> "Blocks":
        """The same steps in other blocks."""
        return replace(self, length=length, lead=lead)

    @cached_property
    def starts(self) -> Array:
        """Each block's first year."""
        return np.arange(self.year[0] - self.lead, self.year[-1] + 1, self.length)

    @cached_property
    def edges(self) -> Array:
        """Each block's first step, and the end of the last."""
        return np.append(np.searchsorted(self.year, self.starts), len(self.year))

    @property
    def are_steps(self) -> bool:
        """Whether every block is exactly one step."""
        return len(self.starts) == len(self.year) and bool((self.share == self.length).all())

    @property
    def steps_per_year(self) -> float:
        """How many of the shortest steps a year holds."""
        return float(1 / self.share.min())

    def in_season(self, values: Array) -> Array:
        """The values, with NaN outside the season."""
        return values if self.share.all() else np.where(self.share > 0, values, np.nan)

    def unbroken(self, axis: TimeAxis, width: int) -> Array:
        """How many steps in a row end at each step, for means of `width`; 0 out of season."""
        # A mean does not reach over a hole in the axis, or take in a longer step.
        follows = np.append(False, (np.diff(axis.slot) == 1) & (self.share[:-1] > 0))
        if axis.spans is not None and width > 1:
            short = axis.spans < ALIKE * axis.step_seconds
            follows &= short & np.append(False, short[:-1])
        steps = np.arange(len(follows))
        return (steps + 1 - np.maximum.accumulate(steps * ~follows)) * (self.share > 0)

    def is_missing(self, years: Array) -> Array:
        """Whether blocks with this much observed time are too incomplete."""
        return (years == 0) | (years < (self.min_coverage - 1e-9) * self.length)

    def summarise(self, values: Array) -> tuple[Array, Array]:
        """Each block's maximum and observed years; NaN in both if it is not observed enough."""
        maxima, years = _kernels.samples.block_summary(
            self.in_season(values), self.edges, self.share
        )
        missing = self.is_missing(years)
        maxima[missing] = years[missing] = np.nan
        return maxima, years

    def observed_years(self, values: Array) -> Array:
        """The time that each cell observes, in all blocks. A season counts as its whole year."""
        every_block = replace(self, min_coverage=0)
        return (~np.isnan(values) * self.share).sum(axis=1) / every_block.season_share(values)

    def season_share(self, values: Array, years: Array | None = None) -> Array:
        """The share of the year that each cell's record covers: below 1 if it has only a season.

        Gaps hide events, but a season that is never observed is no part of the record. Three
        months of every year are therefore as many observed years, and not a quarter of them.
        `years` is the observed time in each block, if it is known.
        """
        share = np.ones(len(values))
        if self.part is None:
            return share
        years = self.summarise(values)[1] if years is None else years
        used = ~np.isnan(years)
        rows = np.flatnonzero(np.nansum(years, axis=1) < 0.97 * self.length * used.sum(axis=1))
        if not rows.size:
            return share
        observed = ~np.isnan(values[rows]) & used[rows].repeat(np.diff(self.edges), axis=1)
        count = _PARTS_OF_A_YEAR if self.share.max() < 1 / 300 else 12
        # About the number of years in which each part of the year is observed.
        times = _kernels.samples.sum_by_label(observed, self.share * count, self.part, count)
        usual, total = np.quantile(times, 0.95, axis=1), self.length * used[rows].sum(axis=1)
        unseen = (times <= _SELDOM * usual[:, None]).mean(axis=1)
        by_chance = np.maximum(1 - times.mean(axis=1) / total, 0) ** total
        seasonal = (usual > 2.5) & (unseen > 1.5 * by_chance + 1 / 26)
        share[rows] = np.where(seasonal, 1 - unseen, 1)
        return share


def _parts_of_the_year(axis: TimeAxis) -> Array | None:
    """Each step's month, or about its day if steps are days or less; None for other steps."""
    if axis.step_months > 1:
        return None
    if axis.step_months or axis.step_seconds > 86400:
        return axis.month - 1
    start, end = (axis.month_start(12 * (axis.year + later)) for later in (0, 1))
    parts = (axis.seconds - start) / (end - start) * _PARTS_OF_A_YEAR + 1e-6
    return np.clip(parts.astype(int), 0, _PARTS_OF_A_YEAR - 1)


@dataclass(frozen=True)
class BlockRule:
    """How a record is cut into blocks. `length` is in years, or "auto"."""

    length: Any = 1
    year_start: int = 1
    min_coverage: float = 0.8
    months: tuple[int, ...] | None = None

    #: The keywords of ``fit`` that `checked` takes.
    OPTIONS: ClassVar = ("block", "year_start", "min_coverage", "months")

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> "BlockRule":
        """The inverse of `attrs`."""
        return cls(
            attrs["block"],
            attrs.get("year_start", 1),
            attrs.get("min_coverage", 0.8),
            read_months(attrs),
        )

    def attrs(self) -> dict[str, Any]:
        """The attributes of a fit."""
        own = {"year_start": self.year_start, "min_coverage": self.min_coverage}
        return {"block": self.length} | own | months_attrs(self.months)

    @classmethod
    def checked(
        cls, block: Any = 1, year_start: int = 1, min_coverage: float = 0.8, months: Months = None
    ) -> "BlockRule":
        """Read a user's options."""
        length = block if block == "auto" else require_count("block", block)
        season, first = checked_months(months), require_count("year_start", year_start)
        return cls(length, year_start_for(season, first), min_coverage, season)

    @property
    def is_auto(self) -> bool:
        """Whether each cell has its own length."""
        return bool(self.length == "auto")

    def following(self, meaning: Meaning) -> "BlockRule":
        """The rule for values that may be the extremes of blocks already."""
        if meaning.block is None:
            return self
        if self.year_start not in (1, meaning.year_start):
            raise InputError(
                f"These are extremes of years that start in month {meaning.year_start}, and "
                f"cannot be cut again: omit year_start={self.year_start}, or start from the series."
            )
        if self.months not in (None, meaning.months):
            raise InputError(
                "These are extremes of whole years or of another season, and have no months to "
                "choose: omit months, or start from the series."
            )
        return replace(self, year_start=meaning.year_start, months=meaning.months)

    def divide(self, axis: TimeAxis, meaning: Meaning | None = None) -> Blocks:
        """Apply the rule to a time axis; with "auto", in single years."""
        length = 1 if self.is_auto else self.length
        done = meaning is not None and meaning.block is not None  # the season is taken already
        return Blocks.of(
            axis, length, self.year_start, self.min_coverage, None if done else self.months
        )

    def coordinate(self, dim: str, starts: Array) -> xr.Variable:
        """The blocks' first years, with attributes that say what a block is."""
        meaning = Meaning(None if self.is_auto else self.length, self.year_start, self.months)
        attrs = {"long_name": "first year of the block"} | meaning.block_attrs()
        return xr.Variable(dim, starts, attrs)
