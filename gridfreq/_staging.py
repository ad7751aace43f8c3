"""Turn an array that is stored a map at a time into whole series, by way of the disk.

Each chunk of maps is written once, cut into the pieces that the chunks of series will want. With
n chunks a piece is an n-th of one, so in a large archive the reads would become tiny. There the
chunks are first cut into √n bands, and each √n files are merged into one with the finer pieces.
"""

import itertools
import math
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gridfreq import _pieces
from gridfreq._types import Array
from gridfreq.errors import InputError

Index: TypeAlias = tuple[int, ...]
#: For each axis, the sizes of the parts into which one chunk is cut.
Cuts: TypeAlias = Sequence[Sequence[int]]
#: Files are merged where their pieces would be smaller than this.
LEAST_READ = 2**15


def rechunk_on_disk(array: Any, cuts: Sequence[Cuts], folder: Path) -> Any:
    """Lazily join the chunks along axis 0, and cut chunk i of axis n + 1 into ``cuts[n][i]``.

    Memory holds one chunk at a time. Files that `folder` has already are not made again.
    """
    graph: dict[Any, Any] = {}
    write, merge, ready, read = (
        f"{step}-{array.name}-{folder.name}" for step in ("stage", "merge", "staged", "series")
    )
    for tile, own, places in tiles(cuts):
        column = _Column.of(folder, tile, array.chunks[0], own, array.dtype)
        bands = _bands(own) if column.is_merged else None
        first_cuts = [list(map(sum, axis)) for axis in bands] if bands else own
        done = []
        for number, group in enumerate(column.groups):
            if _pieces.is_whole(column.path(group), len(places)):
                continue
            writes = [(write, i, *tile) for i in group]
            for i, key in zip(group, writes, strict=True):
                graph[key] = (partial(column.write, first_cuts, i), (array.name, i, *tile))
            if bands:
                steps = array.chunks[0][group.start : group.stop]
                graph[merge, number, *tile] = (partial(column.merge, bands, group, steps), writes)
            done += [(merge, number, *tile)] if bands else writes
        graph[ready, *tile] = (len, done)
        for number, place in enumerate(places):
            task = partial(column.read, number, part_shape(own, number))
            graph[read, 0, *place] = (task, (ready, *tile))
    return array_of(graph, read, ((array.shape[0],), *joined(cuts)), array.dtype, array)


def tiles(cuts: Sequence[Cuts]) -> Iterator[tuple[Index, Cuts, list[Index]]]:
    """Each chunk of cells: its index, how it is cut, and the index of each part in the result."""
    firsts = [np.cumsum([0, *map(len, axis)]).tolist() for axis in cuts]
    for tile in np.ndindex(*map(len, cuts)):
        spans = (range(first[i], first[i + 1]) for first, i in zip(firsts, tile, strict=True))
        own = [axis[i] for axis, i in zip(cuts, tile, strict=True)]
        yield tile, own, list(itertools.product(*spans))


def parts(cuts: Cuts) -> Iterator[tuple[slice, ...]]:
    """Where the parts of one chunk of cells lie in it."""
    edges = [itertools.pairwise(itertools.accumulate(sizes, initial=0)) for sizes in cuts]
    return itertools.product(*([slice(*ends) for ends in axis] for axis in edges))


def part_shape(cuts: Cuts, number: int) -> Index:
    """The shape of one of the `parts`."""
    place = np.unravel_index(number, [len(sizes) for sizes in cuts])
    return tuple(sizes[int(k)] for sizes, k in zip(cuts, place, strict=True))


def joined(cuts: Sequence[Cuts]) -> list[Index]:
    """The chunks of the result along each axis of cells."""
    return [tuple(itertools.chain(*axis)) for axis in cuts]


def even_cuts(sizes: Sequence[Sequence[int]], room: float) -> list[list[list[int]]]:
    """Cut each chunk of cells, from the last axis on, into even parts of up to `room` cells."""
    cuts: list[list[list[int]]] = []
    for axis in reversed(sizes):
        counts = [math.ceil(size / max(int(room), 1)) for size in axis]
        own = [
            [(size + k) // count for k in reversed(range(count))]
            for size, count in zip(axis, counts, strict=True)
        ]
        cuts.insert(0, own)
        room /= max(map(max, own))
    return cuts


def array_of(graph: dict[Any, Any], name: str, chunks: Any, dtype: Any, *inputs: Any) -> Any:
    """A dask array from its tasks."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    layers = HighLevelGraph.from_collections(name, graph, inputs)
    return da.Array(layers, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def require_disk(folder: Path, size: float, what: str) -> None:
    """Refuse to start on `what`, which writes `size` bytes to `folder`, if they do not fit."""
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{what} takes about {size / 1e9:,.1f} GB in {str(folder.parent)!r}, and "
            f"{free / 1e9:,.1f} GB are free: choose another disk with scratch=, or select fewer "
            "cells or years."
        )


def _bands(cuts: Cuts) -> list[list[Sequence[int]]]:
    """For each axis, the sizes of the parts in each band. Bands keep the parts in order."""
    bands, wanted = [], math.isqrt(math.prod(map(len, cuts)))
    for sizes in cuts:
        each = math.ceil(len(sizes) / wanted)
        bands.append([sizes[start : start + each] for start in range(0, len(sizes), each)])
        wanted = max(wanted // len(sizes), 1)
    return bands


@dataclass(frozen=True)
class _Column:
    """The staged files of one chunk of cells. Each holds `each` of its `chunks` in time.

    A worker keeps every task's copy of this until the run ends, so it lists the `steps` of the
    files alone, and nothing for each chunk or part.
    """

    folder: Path
    tile: Index
    chunks: int
    each: int
    steps: Index
    dtype: Any

    @classmethod
    def of(cls, folder: Path, tile: Index, steps: Index, cuts: Cuts, dtype: Any) -> "_Column":
        count = math.prod(map(len, cuts))
        piece = max(steps) * math.prod(map(sum, cuts)) * dtype.itemsize / count
        each = math.isqrt(len(steps)) if piece < LEAST_READ and count >= 4 else 1
        totals = tuple(sum(steps[start : start + each]) for start in range(0, len(steps), each))
        return cls(folder, tile, len(steps), each, totals, dtype)

    @property
    def is_merged(self) -> bool:
        return self.each > 1

    @property
    def groups(self) -> list[range]:
        """The chunks in time that end up in each file."""
        chunks = range(self.chunks)
        return [chunks[start : start + self.each] for start in chunks[:: self.each]]

    def path(self, chunks: range | int) -> Path:
        return self.folder / self._name(chunks)

    def _name(self, chunks: range | int | str) -> str:
        name = f"{chunks[0]}-{chunks[-1]}" if isinstance(chunks, range) else chunks
        return ".".join(map(str, (name, *self.tile)))

    def write(self, cuts: Cuts, chunk: int, block: Array) -> None:
        pieces = [_unless_sea(block[:, *part]) for part in parts(cuts)]
        self._require_room(sum(piece[0].nbytes for piece in pieces if piece is not None))
        path = self.path(chunk if self.is_merged else range(chunk, chunk + 1))
        _pieces.write(path, pieces, len(pieces))

    def _require_room(self, step_bytes: int) -> None:
        """The first task with values checks the disk: only then is it known how much is sea."""
        mark = self.folder / self._name("started")
        if step_bytes and self.folder.exists() and not mark.exists():
            require_disk(self.folder, step_bytes * sum(self.steps), "Turning maps into series")
            mark.touch()

    def merge(self, bands: Sequence[Cuts], group: range, steps: Index, _written: object) -> None:
        files = self._files(group, steps)
        count = math.prod(sum(map(len, axis)) for axis in bands)

        def pieces() -> Iterator[Array | None]:
            for number, cuts in enumerate(itertools.product(*bands)):
                band = _gathered(files, number, tuple(map(sum, cuts)), self.dtype)
                yield from (_unless_sea(band[:, *part]) for part in parts(cuts))

        if not _pieces.is_whole(self.path(group), count):  # else a killed task got this far
            _pieces.write(self.path(group), pieces(), count)
        for chunk in group:
            self.path(chunk).unlink(missing_ok=True)

    def read(self, number: int, shape: Index, _written: object) -> Array:
        return _gathered(self._files(self.groups, self.steps), number, shape, self.dtype)

    def _files(self, names: Sequence[range | int], steps: Index) -> list[tuple[str, int]]:
        paths = (os.path.join(self.folder, self._name(name)) for name in names)
        return list(zip(paths, steps, strict=True))


def _gathered(files: Sequence[tuple[str, int]], number: int, shape: Index, dtype: Any) -> Array:
    """One piece of each file, which holds so many steps, joined along time."""
    series, start = np.empty((sum(steps for _, steps in files), *shape), dtype), 0
    for path, steps in files:
        if not _pieces.read_into(series[start : start + steps], path, number):
            series[start : start + steps] = np.nan
        start += steps
    return series


def _unless_sea(piece: Array) -> Array | None:
    return None if np.isnan(piece.flat[0]) and np.isnan(piece).all() else piece
