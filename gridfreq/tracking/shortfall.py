"""How far each cell is below its threshold, and that as runs of whole maps."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError
from gridfreq.events.threshold import Period, Season, quantile_threshold
from gridfreq.io.chunking import series_wise
from gridfreq.tracking.grid import Grid

#: The values in a run of maps, unless one map has more.
BLOCK_VALUES = 2**21


def chosen_threshold(
    series: xr.DataArray,
    axis: TimeAxis,
    threshold: Any,
    quantile: float | None,
    by: Season,
    window: int | None,
    reference: Period,
) -> Any:
    """The threshold that the options give: as it was passed, or from a quantile."""
    if (threshold is None) == (quantile is None):
        raise InputError("Pass either threshold= or quantile=, and only one of them.")
    if quantile is not None:
        whole = series_wise(series, dim=axis.dim)
        return quantile_threshold(whole, axis, quantile, by, window, reference)
    if by or window or reference:
        raise InputError("by, window and reference shape a quantile threshold: pass quantile=.")
    return threshold


def shortfall_below(
    series: xr.DataArray, axis: TimeAxis, table: xr.DataArray, entries: Array | None
) -> xr.Variable:
    """The threshold minus the values, with time first. See `along_time` for the arguments."""
    values = series.variable.transpose(axis.dim, ...)
    if entries is None:
        entries = np.zeros(len(values), dtype=int)
    elif axis.order is not None:
        entries = entries[np.argsort(axis.order)]
    cells = [dim for dim in values.dims[1:] if dim in table.dims]
    widen = (slice(None), *(slice(None) if dim in cells else None for dim in values.dims[1:]))
    levels = table.variable.transpose("entry", *cells).data[widen]
    if values.chunks is None and table.chunks is None:
        return xr.Variable(values.dims, _subtract(values.values, levels, entries))
    import dask.array as da

    array = da.asarray(values.data)
    chunks = [own if n > 1 else -1 for own, n in zip(array.chunks, levels.shape, strict=True)]
    if len(levels) >= len(entries):  # as long as the record, so no task may need all of it
        return xr.Variable(values.dims, da.asarray(levels[entries]).rechunk(tuple(chunks)) - array)
    axes = tuple(range(array.ndim))
    difference = da.blockwise(
        _subtract,
        axes,
        *(array, axes),
        *(da.asarray(levels).rechunk((-1, *chunks[1:])), (array.ndim, *axes[1:])),
        *(da.from_array(entries, array.chunks[:1]), (0,)),
        concatenate=True,
        meta=np.empty((0,) * array.ndim),
    )
    return xr.Variable(values.dims, difference)


def _subtract(values: Array, levels: Array, entries: Array) -> Array:
    levels = levels if len(levels) == 1 else levels[entries]
    return np.subtract(levels, values, dtype=float, order="C")


def runs_of_maps(values: xr.Variable, axis: TimeAxis, grid: Grid) -> Any:
    """A dask array of (ascending step, row, column), each of whose chunks holds whole maps.

    Data that are chunked as series are read once, and pass through the disk if they are large.
    """
    import dask.array as da

    values = values.transpose(axis.dim, *grid.dims)
    steps = max(BLOCK_VALUES // len(grid.area), 1)
    if values.chunks is None:
        return da.from_array(in_order(values.values, axis.order), (steps, -1, -1), name=False)
    for dim in grid.dims[::-1]:
        if len(values.chunksizes[dim]) > 1:
            values = series_wise(xr.DataArray(values), dim=dim).variable
    array = in_order(values.data, axis.order)
    longest = max(array.chunks[0])
    # Chunks are joined whole, or cut evenly, so that none is needed twice.
    if 2 * longest <= steps:
        runs = np.add.reduceat(array.chunks[0], np.arange(0, array.numblocks[0], steps // longest))
    else:
        parts = (np.array_split(range(n), -(-n // (2 * steps))) for n in array.chunks[0] if n)
        runs = np.array([len(run) for part in parts for run in part])
    return array.rechunk((tuple(runs.tolist()), -1, -1), method="tasks")


def in_order(array: Any, order: Array | None) -> Any:
    """Take the first axis in some order; a reversal as a slice, which copies nothing."""
    if order is None:
        return array
    return array[::-1] if (np.diff(order) == -1).all() else array[order]


def one_field(series: xr.DataArray, axis: TimeAxis, grid: Grid) -> xr.DataArray:
    """The series without its dimensions of length 1, or an error if it is several fields."""
    others: list[Hashable] = [dim for dim in series.dims if dim not in (axis.dim, *grid.dims)]
    for dim in others:
        if series.sizes[dim] != 1:
            raise InputError(
                f"Droughts are tracked in one field, and there are {series.sizes[dim]} along "
                f"{dim!r}: track each on its own, as with isel({dim}=0)."
            )
    return series.squeeze(others)
