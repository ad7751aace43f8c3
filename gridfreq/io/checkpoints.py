"""Keep the computed chunks of dask arrays in files, and compute only those that have none."""

import hashlib
import time
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridfreq import _pieces
from gridfreq._staging import array_of
from gridfreq._types import Array


def lazy_numbers(data: xr.Dataset) -> list[Any]:
    """The names of the variables whose chunks can be kept in files."""
    return [
        name
        for name, v in data.variables.items()
        if v.chunks is not None and v.size and v.ndim and v.dtype.kind in "iufb"
    ]


def chunk_folders(data: xr.Dataset, parent: Path) -> dict[Hashable, Path]:
    """A folder for the chunks of each of the `lazy_numbers`.

    A run that goes on with other workers may cut a variable differently. The files hold bare
    numbers, so the folder's name stands for all that is needed to read them.
    """
    folders: dict[Hashable, Path] = {}
    for name in lazy_numbers(data):
        variable = data.variables[name]
        layout = repr((name, variable.dims, variable.chunks, variable.dtype.str))
        folders[name] = parent / hashlib.sha256(layout.encode()).hexdigest()[:16]
    return folders


def compute_to_disk(arrays: Mapping[Path, Any]) -> list[Any]:
    """Compute arrays together, each to its folder, and return arrays that read those files."""
    import dask

    writes = []
    for folder, array in arrays.items():
        paths = _paths(array, folder)
        name, missing = _name("write", array, folder), _missing(paths)
        graph = {
            (name, k): (_write, (array.name, *index), paths[index], array.dtype)
            for k, index in enumerate(missing)
        }
        writes += [array_of(graph, name, ((1,) * len(graph),), bool, array)] if graph else []
    dask.compute(*writes)
    return [checkpointed(array, folder) for folder, array in arrays.items()]


def checkpointed(array: Any, folder: Path, since: float = 0) -> Any:
    """The same lazy values. A chunk is read from its file, or else written as it is computed.

    Chunks that are ready before the time `since` are not worth a file.
    """
    name, paths = _name("kept", array, folder), _paths(array, folder)
    missing = set(_missing(paths))
    graph: dict[Any, Any] = {}
    for index, path in paths.items():
        if index in missing:
            graph[name, *index] = (_written, (array.name, *index), path, since, array.dtype)
        else:
            shape = [sizes[k] for sizes, k in zip(array.chunks, index, strict=True)]
            graph[name, *index] = (_read, path, shape, array.dtype)
    return array_of(graph, name, array.chunks, array.dtype, *[array] * bool(missing))


def _name(step: str, array: Any, folder: Path) -> str:
    from dask.base import tokenize

    return f"{step}-{tokenize(array.name, str(folder), time.time_ns())}"


def _paths(array: Any, folder: Path) -> dict[tuple[int, ...], Path]:
    folder.mkdir(parents=True, exist_ok=True)
    return {index: folder / ".".join(map(str, index)) for index in np.ndindex(array.numblocks)}


def _missing(paths: dict[tuple[int, ...], Path]) -> list[tuple[int, ...]]:
    return [index for index, path in paths.items() if not _pieces.is_whole(path)]


def _write(block: Array, path: Path, dtype: Any) -> Array:
    _pieces.write(path, [np.asarray(block, dtype)], 1)
    return np.ones(1, bool)


def _written(block: Array, path: Path, since: float, dtype: Any) -> Array:
    if time.time() >= since:
        _write(block, path, dtype)
    return block


def _read(path: Path, shape: Sequence[int], dtype: Any) -> Array:
    block = np.empty(shape, dtype)
    _pieces.read_into(block, path)
    return block
