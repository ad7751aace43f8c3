"""Lay the members of an ensemble end to end, so that their years count as further years."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import whole_along
from gridfreq._types import Array
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError
from gridfreq.events.blocks import Blocks


def end_to_end(
    series: xr.DataArray, axis: TimeAxis, blocks: Blocks, members: Hashable
) -> tuple[xr.DataArray, TimeAxis, Blocks]:
    """One long record. Each member starts a new block, in the year after the last one's end."""
    if members not in series.dims or members == axis.dim:
        others = ", ".join(str(dim) for dim in series.dims if dim != axis.dim) or "none"
        raise InputError(f"members is {members!r}: name a dimension beside time ({others}).")
    count, years = series.sizes[members], len(blocks.starts) * blocks.length
    if axis.order is not None:
        series = series.isel({axis.dim: axis.order})
    series = whole_along(series, members, axis.dim).transpose(..., members, axis.dim)
    coords = {n: c for n, c in series.coords.items() if not {members, axis.dim} & set(c.dims)}
    values = series.data.reshape((*series.shape[:-2], -1))
    dims = (*series.dims[:-2], axis.dim)
    joined = xr.DataArray(values, coords, dims, series.name, series.attrs)

    def repeated(steps: Array | None, rise: float = 0) -> Any:
        return None if steps is None else (steps + rise * np.arange(count)[:, None]).ravel()

    longer = replace(
        axis,
        order=None,
        slot=repeated(axis.slot, axis.slot[-1] + 2),
        year=repeated(axis.year, years),
        **{n: repeated(getattr(axis, n)) for n in ("month", "seconds", "spans", "extents")},
    )
    year, share, part = repeated(blocks.year, years), repeated(blocks.share), repeated(blocks.part)
    return joined, longer, replace(blocks, year=year, share=share, part=part)


def require_shared(threshold: xr.DataArray | None, members: Hashable) -> None:
    """One law has one threshold."""
    if threshold is not None and members in threshold.dims:
        raise InputError(
            f"The threshold differs along {members!r}, and the members get one fit: use one for "
            f"all, such as its mean over {members!r}."
        )
