"""Chunks that read each stored byte once, and end up whole in time."""

import math
import sys
from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from gridfreq._blockwise import CHUNK_BYTES
from gridfreq._staging import even_cuts, rechunk_on_disk
from gridfreq._streaming import Archive, leave_note
from gridfreq.cf.time import find_time
from gridfreq.errors import InputError
from gridfreq.io.scratch import temporary_path
from gridfreq.io.sources import Location
from gridfreq.typing import SameData

#: Values in a chunk, which the analysis holds in double precision.
CHUNK_VALUES = CHUNK_BYTES // 8
#: The whole series of a stored tile of cells are joined in memory up to this many values.
JOIN_VALUES = 6 * CHUNK_VALUES
#: The most chunks of one variable. Their tasks alone take gigabytes.
MAX_CHUNKS = 250_000


def reading_chunks(
    data: xr.Dataset, along: Collection[Hashable], files: int = 1
) -> dict[Hashable, int]:
    """Whole numbers of stored chunks, long in `along` first, for one of `files` in a row."""
    largest = max(data.data_vars.values(), key=lambda variable: variable.size)
    chunks = stored_chunks(largest.variable, along)
    timed = [dim for dim in largest.dims if dim in along]
    for dim in (*timed, *(dim for dim in largest.dims[::-1] if dim not in along)):
        room = CHUNK_VALUES // (1 if dim in along else files) // math.prod(chunks.values())
        chunks[dim] = min(chunks[dim] * max(room, 1), max(largest.sizes[dim], 1))
    return chunks


def stored_chunks(variable: xr.Variable, along: Collection[Hashable]) -> dict[Hashable, int]:
    """What is read at once: a chunk of the file, or else one step of what follows `along`."""
    stored = variable.encoding.get("preferred_chunks", {})
    first = next((axis for axis, dim in enumerate(variable.dims) if dim in along), variable.ndim)
    return {
        dim: max(min(stored.get(dim, size if axis > first else 1), size), 1)
        for axis, (dim, size) in enumerate(variable.sizes.items())
    }


def series_wise(
    data: SameData, *, dim: Hashable | None = None, scratch: Location | None = None
) -> SameData:
    """Rechunk lazy data so that each chunk holds whole series, in bounded memory.

    `open_dataset` does this itself. Call it on data that were opened otherwise, or on a part of
    a large archive. Nothing is computed yet.

    Parameters
    ----------
    data : Dataset or DataArray
        The data, in any chunks.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.
    scratch : str or path, optional
        The folder for an uncompressed copy, needed where the data are stored a map at a time and
        are large. Without it, a cluster on other machines shuffles the data among its workers,
        and anything else uses the temporary folder. The copy goes when Python exits.

    Returns
    -------
    Dataset or DataArray

    Examples
    --------
    >>> import gridfreq
    >>> maps = gridfreq.tutorial.open_dataset("synthetic_weather").runoff.chunk(time=120)
    >>> maps.chunksizes["time"]
    (120, 120, 120, 120)
    >>> gridfreq.series_wise(maps).chunksizes["time"]
    (480,)
    """
    shuffles = scratch is None and _has_remote_cluster()
    return in_series(data, dim, None if shuffles else partial(_temporary_folder, scratch))


def _temporary_folder(parent: Location | None) -> Path:
    (folder := temporary_path(parent)).mkdir()
    return folder


def in_series(
    data: SameData, dim: Hashable | None, new_folder: Callable[[], Path] | None
) -> SameData:
    """`series_wise`, by way of the folders that `new_folder` makes, or else of the workers."""
    time = find_time(data, dim)
    if isinstance(data, xr.DataArray):
        return in_series(data.to_dataset(name="values"), time, new_folder)["values"].rename(
            data.name
        )
    lazy = {name: v for name, v in data.variables.items() if v.chunks is not None and v.size}
    if not lazy:
        return data
    largest = max(lazy.values(), key=lambda variable: variable.size)
    tiles = {dim: sizes for dim, sizes in largest.chunksizes.items() if dim != time}
    if largest.size > MAX_CHUNKS * CHUNK_VALUES:
        raise InputError(
            f"These data have {largest.size:,} values in one variable, and the limit for one "
            f"analysis is {MAX_CHUNKS * CHUNK_VALUES:,}: open them with chunks={{}}, select a "
            "part, and pass that to series_wise."
        )
    room = 1.5 * CHUNK_VALUES / data.sizes[time]
    cuts = dict(zip(tiles, even_cuts(list(tiles.values()), room), strict=True))
    result = data.copy()
    for name, variable in lazy.items():
        result.variables[name].data = _rechunk(variable, time, tiles, cuts, new_folder)
    return result


def _rechunk(
    variable: xr.Variable,
    time: Hashable,
    tiles: Mapping[Hashable, tuple[int, ...]],
    cuts: Mapping[Hashable, list[list[int]]],
    new_folder: Callable[[], Path] | None,
) -> Any:
    import dask.array as da

    array: Any = variable.data
    own = variable.chunksizes
    cells = [dim for dim in variable.dims if dim != time]
    parts = {dim: cuts.get(dim, [[size] for size in own[dim]]) for dim in cells}
    flat = {dim: tuple(size for tile in parts[dim] for size in tile) for dim in cells}
    target = tuple(flat.get(dim, -1) for dim in variable.dims)
    if len(own.get(time, ())) < 2:
        return array.rechunk(target, method="tasks")
    column = variable.sizes[time] * math.prod(max(own[dim]) for dim in cells)
    if column <= JOIN_VALUES or not cells or variable.dtype.kind not in "iuf":
        # Joined first: cutting first would make a task of every piece of every step.
        joined = array.rechunk({variable.get_axis_num(time): -1}, method="tasks")
        return joined.rechunk(target, method="tasks")
    if new_folder is None:
        return array.rechunk(target, method="p2p")
    array = variable.transpose(time, ...).chunk({d: tiles[d] for d in cells if d in tiles}).data
    steps = max(CHUNK_VALUES * variable.sizes[time] // column, 1)
    if 2 * max(own[time]) <= steps:  # few large files rather than many small ones
        array = array.rechunk({0: steps - steps % max(own[time])}, method="tasks")
    staged = rechunk_on_disk(array, [parts[dim] for dim in cells], new_folder())
    series = da.moveaxis(staged, 0, variable.get_axis_num(time))
    leave_note(series, Archive(array, variable.get_axis_num(time), new_folder))
    return series


def _has_remote_cluster() -> bool:
    """Whether the workers may be on machines that do not see this one's temporary folder."""
    if "distributed" not in sys.modules:
        return False
    from distributed import default_client

    try:
        address = default_client().scheduler.address
    except ValueError:
        return False
    return not address.startswith("inproc") and not any(
        f"//{host}:" in address for host in ("127.0.0.1", "localhost", "[::1]")
    )
