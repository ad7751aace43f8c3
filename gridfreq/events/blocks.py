"""Blocks of whole years, or of one season of each, and their extremes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import BLOCK_START, PEAK_THRESHOLD, Meaning, split_origin
from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError, require_count, require_fraction

#: A cell's observed time is counted in this many parts of the year, to find a one-season record.
_PARTS_OF_A_YEAR = 360
#: A part that is observed in at most this share of the usual years is out of season.
_SELDOM = 0.1


@dataclass(frozen=True)
class Blocks:
    """A division of ascending steps into blocks of `length` years.

    `year` is each step's (water) year and `share` the part of that year that it lasts. The first
    block starts `lead` years before the first step's year. `part` numbers the day or month of the
    year in which each step lies.
    """

    year: Array
    share: Array
    length: int
    min_coverage: float
    lead: int = 0
    part: Array | None = None

    @classmethod
    def of(cls, axis: TimeAxis, length: int, year_start: int, min_coverage: float) -> "Blocks":
        """Divide a time axis. If its steps are blocks already, a length of 1 keeps them."""
        length = require_count("block", length)
        if require_count("year_start", year_start) > 12:
            raise InputError(f"year_start is {year_start}: pass a month from 1 to 12.")
        step = max(axis.step_months // 12, 1)
        if length > 1 and length % step:
            raise InputError(f"These are {step}-year blocks: pass a multiple of {step} as block.")
        min_coverage = require_fraction("min_coverage", min_coverage, closed=True)
        year, share = axis.water_years(int(year_start))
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

    def summarise(self, values: Array) -> tuple[Array, Array]:
        """Each block's maximum and observed years; NaN in both if it is not observed enough."""
        maxima, years = _kernels.samples.block_summary(values, self.edges, self.share)
        missing = (years == 0) | (years < (self.min_coverage - 1e-9) * self.length)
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

    #: The keywords of ``fit`` that `checked` takes.
    OPTIONS: ClassVar = ("block", "year_start", "min_coverage")

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> "BlockRule":
        """The inverse of `attrs`."""
        return cls(attrs["block"], attrs.get("year_start", 1), attrs.get("min_coverage", 0.8))

    def attrs(self) -> dict[str, Any]:
        """The attributes of a fit."""
        own = {"year_start": self.year_start, "min_coverage": self.min_coverage}
        return {"block": self.length} | own

    @classmethod
    def checked(cls, block: Any = 1, year_start: int = 1, min_coverage: float = 0.8) -> "BlockRule":
        """Read a user's options."""
        length = block if block == "auto" else require_count("block", block)
        return cls(length, require_count("year_start", year_start), min_coverage)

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
        return replace(self, year_start=meaning.year_start)

    def divide(self, axis: TimeAxis) -> Blocks:
        """Apply the rule to a time axis; with "auto", in single years."""
        length = 1 if self.is_auto else self.length
        return Blocks.of(axis, length, self.year_start, self.min_coverage)

    def coordinate(self, dim: str, starts: Array) -> xr.Variable:
        """The blocks' first years, with attributes that say what a block is."""
        meaning = Meaning(None if self.is_auto else self.length, self.year_start)
        attrs = {"long_name": "first year of the block"} | meaning.block_attrs()
        return xr.Variable(dim, starts, attrs)


def block_maxima(
    data: Data,
    var: Hashable | None = None,
    *,
    block: int = 1,
    year_start: int = 1,
    min_coverage: float = 0.8,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Take the largest value of each block of years.

    Parameters
    ----------
    var : str, optional
        The variable, if a Dataset has several.
    block : int
        Years in a block, counted from the first year of the time axis.
    year_start : int
        The month in which a year starts. A water year is named by the year in which it starts.
    min_coverage : float
        A block with a smaller share of its steps observed is missing.
    dim : str, optional
        The time dimension, if it is not found.

    Returns
    -------
    DataArray
        Along ``year``, the block's first year. A block with no event is 0, a missing one NaN.
    """
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    if "year" in series.dims and axis.dim != "year":
        raise InputError(f"'year' is a dimension beside time ({axis.dim!r}): rename it first.")
    meaning = Meaning.of(series, axis.dim)
    rule = BlockRule.checked(require_count("block", block), year_start, min_coverage)
    rule = rule.following(meaning)
    blocks = rule.divide(axis)
    maxima = summarise_blocks(series, axis, blocks)["maxima"].drop_vars("year", errors="ignore")
    years = replace(rule, length=blocks.length).coordinate("year", blocks.starts)
    maxima = maxima.rename({BLOCK_START: "year"}).assign_coords(year=years)
    maxima.attrs = Quantity.of(series).attrs() | {"cell_methods": "year: maximum"}
    maxima.attrs |= meaning.value_attrs()
    order = ("year" if name == axis.dim else name for name in series.dims)
    return maxima.transpose(*order).rename(series.name)


def summarise_blocks(series: xr.DataArray, axis: TimeAxis, blocks: Blocks) -> xr.Dataset:
    """``maxima`` along ``block_start``, and whether each cell has ``negative`` values."""
    outputs = {"maxima": Output({BLOCK_START: len(blocks.starts)}), "negative": Output(dtype=bool)}
    if axis.dim == BLOCK_START:  # a fit's own maxima, whose blocks may be others
        series, origin = split_origin(series, axis.dim)
        series = series.drop_vars(BLOCK_START)
        if origin is not None:
            series = series.assign_coords({PEAK_THRESHOLD: origin.variable})
    function = partial(_summarise_block, axis=axis, blocks=blocks)
    return map_cells(function, {"values": series}, outputs, [axis.dim], masked_by="values")


def _summarise_block(block: Arrays, axis: TimeAxis, blocks: Blocks) -> Arrays:
    values = axis.ascending(block["values"])
    return {"maxima": blocks.summarise(values)[0], "negative": np.any(values < 0, axis=1)}
