"""The highest and the lowest value of each block."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import BLOCK_START, PEAK_THRESHOLD, Meaning, split_origin
from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError, require_count
from gridfreq.events.blocks import BlockRule, Blocks
from gridfreq.events.catalogue import largest_of_each_step, select_events
from gridfreq.events.seasons import Months
from gridfreq.events.streamed import streamed_summary

#: What the worst value of a block is called, for each tail.
EXTREME = {"upper": "maximum", "lower": "minimum"}


def block_maxima(
    data: Data,
    var: Hashable | None = None,
    *,
    block: int = 1,
    year_start: int = 1,
    min_coverage: float = 0.8,
    months: Months = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Take the largest value of each block of years.

    Parameters
    ----------
    var : str, optional
        The name of the variable to use. It may be left out if there is only one.
    block : int
        The number of years in a block. Blocks are counted from the first year of the time axis.
    year_start : int
        The month in which a year starts. A water year is named by the year in which it starts.
    min_coverage : float
        The share of a block's steps (or of its season's) that must be observed. A block with less
        counts as missing.
    months : sequence of int, optional
        Take only this season of each year. One across New Year, such as ``[12, 1, 2]``, stays in
        one piece, and is named by the year in which it starts.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    DataArray
        Along ``year``, the block's first year. A block with no event is 0, a missing one NaN.

    See Also
    --------
    block_minima : The lowest values, as for low flows.
    fit : Takes the block maxima itself, so it does not need this step.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> rain = xr.DataArray(range(24), {"time": xr.date_range("2001", periods=24, freq="MS")})
    >>> rain.drought.block_maxima(months=[6, 7, 8]).values
    array([ 7., 19.])
    """
    rule = BlockRule.checked(require_count("block", block), year_start, min_coverage, months)
    return block_extremes(largest_of_each_step(select_events(data, var)), dim, rule, "upper")


def block_minima(
    data: Data,
    var: Hashable | None = None,
    *,
    smooth: int = 1,
    block: int = 1,
    year_start: int = 1,
    min_coverage: float = 0.8,
    months: Months = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Take the lowest mean of a number of steps in each block of years, such as the 7-day low flow.

    Parameters
    ----------
    smooth : int
        The number of steps that are averaged, such as 7 for the 7-day low flow. A mean counts only
        if all its steps are observed, and lie within the block and the season.
    var, block, year_start, min_coverage, months, dim
        See `block_maxima`. Start the year in the wet season, so that it cuts no drought in two.

    Returns
    -------
    DataArray
        Along ``year``, the block's first year. A missing block is NaN.

    See Also
    --------
    fit : With ``model="minima"`` it fits these values.
    severity_duration : Return levels for several lengths of the mean.

    References
    ----------
    Gustard, A. and Demuth, S., editors (2009). Manual on Low-flow Estimation and Prediction. WMO-
    No. 1029.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> flow = xr.DataArray(range(24), {"time": xr.date_range("2001", periods=24, freq="MS")})
    >>> flow.drought.block_minima(smooth=3).values
    array([ 1., 13.])
    """
    rule = BlockRule.checked(require_count("block", block), year_start, min_coverage, months)
    return block_extremes(select(data, var), dim, rule, "lower", require_count("smooth", smooth))


def block_extremes(
    series: xr.DataArray, dim: Hashable | None, rule: BlockRule, tail: str, steps: int = 1
) -> xr.DataArray:
    """The worst mean of `steps` steps in each block, along ``year``."""
    axis = TimeAxis.of(series, dim)
    if "year" in series.dims and axis.dim != "year":
        raise InputError(f"'year' is a dimension beside time ({axis.dim!r}): rename it first.")
    meaning = Meaning.of(series, axis.dim)
    rule = rule.following(meaning)
    blocks = rule.divide(axis, meaning)
    if steps > max(np.add.reduceat(np.append(blocks.share > 0, 0), blocks.edges[:-1]).max(), 1):
        raise InputError(
            f"No block or season holds {steps} steps of one {axis.step_name}: take a shorter mean."
        )
    found = summarise_blocks(series, axis, blocks, tail, steps)["extremes"]
    years = replace(rule, length=blocks.length).coordinate("year", blocks.starts)
    found = found.drop_vars("year", errors="ignore").rename({BLOCK_START: "year"})
    found = found.assign_coords(year=years)
    name = "{}" if steps == 1 else f"{axis.span_name(steps)} mean of {{}}"
    found.attrs = Quantity.of(series).attrs(name) | {"cell_methods": f"year: {EXTREME[tail]}"}
    found.attrs |= replace(meaning, extreme=None).value_attrs()
    order = ("year" if name == axis.dim else name for name in series.dims)
    return found.transpose(*order).rename(series.name)


def summarise_blocks(
    series: xr.DataArray, axis: TimeAxis, blocks: Blocks, tail: str, steps: int = 1
) -> xr.Dataset:
    """``extremes`` along ``block_start``, and whether each cell has ``negative`` values.

    Droughts that are streamed from an archive of maps bring their census too.
    """
    if (streamed := streamed_summary(series, axis, blocks, tail, steps)) is not None:
        return streamed
    outputs = {
        "extremes": Output({BLOCK_START: len(blocks.starts)}),
        "negative": Output(dtype=bool),
    }
    if axis.dim == BLOCK_START:  # a fit's own extremes, whose blocks may be others
        series, origin = split_origin(series, axis.dim)
        series = series.drop_vars(BLOCK_START)
        if origin is not None:
            series = series.assign_coords({PEAK_THRESHOLD: origin.variable})
    function = partial(_summarise_block, axis=axis, blocks=blocks, tail=tail, steps=steps)
    # Turning a daily grid round costs several times as much as finding its low flows.
    if tail == "lower" and axis.order is None and series.dims[0] == axis.dim:
        return map_cells(function, {"values": series}, outputs, [axis.dim], as_stored=True)
    return map_cells(function, {"values": series}, outputs, [axis.dim], masked_by="values")


def _summarise_block(
    block: Arrays, axis: TimeAxis, blocks: Blocks, tail: str, steps: int
) -> Arrays:
    values = axis.ascending(block["values"])
    extremes = extremes_of(values, axis, blocks, tail, steps)
    # A negative value makes its block's minimum negative too.
    return {
        "extremes": extremes,
        "negative": np.any((values if tail == "upper" else extremes) < 0, axis=1),
    }


def extremes_of(values: Array, axis: TimeAxis, blocks: Blocks, tail: str, steps: int = 1) -> Array:
    """The worst mean of `steps` ascending values in each block; NaN in a missing one."""
    if tail == "upper" and steps == 1:
        return blocks.summarise(values)[0]
    sign, unbroken = 1.0 if tail == "lower" else -1.0, blocks.unbroken(axis, steps)
    by_step = np.ascontiguousarray(values.T, np.float32 if values.dtype == np.float32 else float)
    found, years = _kernels.maps.lowest_means(
        by_step, blocks.edges, blocks.share, unbroken, steps, sign
    )
    return np.where(blocks.is_missing(years), np.nan, found).T
