"""Reduce an archive of maps along time, without turning it into series first.

`series_wise` notes which maps an array of series comes from. A step that needs only a summary of
each series, such as its yearly maxima, asks for that note. It then reads the maps in segments of
time, side by side, and passes only the segments' summaries through the disk. Any other operation
makes a new array with no note, and so gets the staged series, whose values are the same.
"""

import itertools
import math
import operator
import sys
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from gridfreq import _pieces, _staging
from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays

Note = TypeVar("Note")

#: The memory that one task may use for all the cells of its maps.
TASK_BYTES = 2**29
#: The values of a summary that are joined at once.
PART_VALUES = 2**20
#: More segments would serve more workers, but each adds a summary for every cell.
MAX_SEGMENTS = 32
#: A chunk that two segments share is read twice, so a segment has at least this many.
SEGMENT_CHUNKS = 8
#: Maps that take more tasks than this to read come from a computation that they may share.
_READING_TASKS = 24
_NOTES: dict[int, object] = {}


def leave_note(array: Any, note: object) -> None:
    """Remember how a dask array is made, for as long as that holds: `persist` drops its layer."""
    layer = array.dask.layers[array.name]
    _NOTES[id(layer)] = note
    weakref.finalize(layer, _NOTES.pop, id(layer), None)


def note_on(array: Any, kind: type[Note]) -> Note | None:
    """The note of this kind on an array, if it has one."""
    layers = getattr(getattr(array, "dask", None), "layers", {})
    note = _NOTES.get(id(layers.get(getattr(array, "name", None))))
    return note if isinstance(note, kind) else None


@dataclass(frozen=True)
class Archive:
    """Lazy `maps` with time first, the `axis` that time has in the series, and scratch folders."""

    maps: Any
    axis: int
    new_folder: Callable[[], Path]

    @property
    def map_cells(self) -> int:
        """The cells in the largest chunk."""
        return math.prod(self.maps.chunksize[1:])


def map_values(function: Callable[[Array], Array], array: Any, dtype: Any) -> Any:
    """Lazily convert each value, and keep the note on the maps that the array comes from."""
    result = array.astype(dtype).map_blocks(function, dtype=dtype)
    if archive := note_on(array, Archive):
        maps = archive.maps.astype(dtype).map_blocks(function, dtype=dtype)
        leave_note(result, replace(archive, maps=maps))
    return result


class Reduction(Protocol):
    """A summary of each cell's blocks that can be made a segment of blocks at a time."""

    @property
    def edges(self) -> Array:
        """Each block's first step, and the end of the last."""

    @property
    def outputs(self) -> Mapping[str, Output]:
        """The results of `join`."""

    @property
    def working_bytes(self) -> float:
        """The memory that `summarise` needs for a cell, beside its summary."""

    def dtype(self, blocks: int) -> np.dtype[Any]:
        """A cell's summary of so many blocks. It has the field ``observed``, a count of steps."""

    def summarise(self, steps: "Steps", blocks: range, count: int, table: Array) -> Array:
        """The summaries of these `blocks` of `count` cells. `table` has a row for each, or one."""

    def blank(self, count: int, blocks: int) -> Array:
        """The summaries of `count` cells with no data."""

    def join(self, summaries: Sequence[Array]) -> Arrays:
        """The results for some cells, from their summaries of all segments."""


def reduced(archive: Archive, reduction: Reduction, table: Array | None) -> dict[str, Any] | None:
    """Lazy results, with the cells' axes first; None where staging the series is better.

    `table` has the axes of the cells, of size 1 where it does not vary, and then one of its own.
    """
    import dask.array as da

    maps = archive.maps
    segments = _segments(archive, reduction)
    if not segments or (tasks := _reading_tasks(maps)) is None:
        return None
    folder = archive.new_folder()
    scan, ready, join = (f"{step}-{maps.name}-{folder.name}" for step in ("scan", "ready", "join"))
    cuts = _staging.even_cuts(maps.chunks[1:], PART_VALUES / len(reduction.edges))
    starts = [np.cumsum([0, *sizes]).tolist() for sizes in maps.chunks]
    graph: dict[Any, Any] = {}
    for tile, own, places in _staging.tiles(cuts):
        cells = [slice(at[i], at[i + 1]) for at, i in zip(starts[1:], tile, strict=True)]
        rows = np.empty((1, 0)) if table is None else _rows(table, cells)
        column = _Column(folder, tile, own, segments, reduction)
        for number, blocks in enumerate(segments):
            first, stop = reduction.edges[[blocks.start, blocks.stop]]
            keys = {
                (maps.name, i, *tile): start
                for i, (start, end) in enumerate(itertools.pairwise(starts[0]))
                if start < stop and end > first
            }
            steps = Steps([(key, tasks(key), start) for key, start in keys.items()])
            graph[scan, number, *tile] = (column.scan, number, steps, rows)
        graph[ready, *tile] = (len, [(scan, number, *tile) for number in range(len(segments))])
        for number, place in enumerate(places):
            graph[join, *place] = (column.join, number, (ready, *tile))
    joined = _staging.array_of(graph, join, _staging.joined(cuts), object)
    index = tuple(range(joined.ndim))
    results = {}
    for name, output in reduction.outputs.items():
        own_axes = dict(enumerate(output.dims.values(), joined.ndim))
        meta = np.empty((0,) * (joined.ndim + len(own_axes)), output.dtype)
        pick = operator.itemgetter(name)
        results[name] = da.blockwise(
            pick, (*index, *own_axes), joined, index, new_axes=own_axes, meta=meta, token=name
        )
    return results


def _rows(table: Array, cells: Sequence[slice]) -> Array:
    """A row of the table for each of these cells, or one for all."""
    *sizes, entries = table.shape
    if math.prod(sizes) > 1:
        own = (part if size > 1 else slice(None) for part, size in zip(cells, sizes, strict=True))
        table = np.broadcast_to(table[*own], (*(part.stop - part.start for part in cells), entries))
    return np.array(table, order="C").reshape(-1, entries)


def _segments(archive: Archive, reduction: Reduction) -> list[range]:
    """Runs of blocks that fit in memory and serve the workers; none if that is no gain."""
    maps, blocks = archive.maps, len(reduction.edges) - 1
    series_bytes = maps.shape[0] * maps.dtype.itemsize
    # What each segment adds to the summaries, beside its blocks, stays a small part of the data.
    affordable = series_bytes // (10 * reduction.dtype(0).itemsize)
    least = min(max(min(MAX_SEGMENTS, maps.numblocks[0] // SEGMENT_CHUNKS, affordable), 1), blocks)
    for count in range(least, blocks + 1):
        summary = reduction.dtype(math.ceil(blocks / count)).itemsize
        if count * summary > 0.6 * series_bytes:
            break
        if archive.map_cells * (summary + reduction.working_bytes) <= TASK_BYTES:
            ends = [blocks * k // count for k in range(count + 1)]
            return [range(*pair) for pair in itertools.pairwise(ends)]
    return []


def _reading_tasks(maps: Any) -> Callable[[Any], dict[Any, Any]] | None:
    """What gives the tasks that read one chunk; None if a chunk cannot be read on its own."""
    import dask
    from dask.optimization import cull

    if "distributed" in sys.modules and sys.modules["distributed"].futures_of(maps):
        return None
    graph = dict(dask.optimize(maps)[0].__dask_graph__())

    def tasks(key: Any) -> dict[Any, Any]:
        return dict(cull(graph, [key])[0])

    return tasks if len(tasks((maps.name, *[0] * maps.ndim))) <= _READING_TASKS else None


class Steps:
    """Consecutive chunks of maps, which one task reads in turn and so never holds together."""

    def __init__(self, chunks: list[tuple[Any, dict[Any, Any], int]]) -> None:
        self._unread = chunks
        self._values, self._start = np.empty((0, 0)), 0

    def reader(self) -> "Steps":
        """A copy to read from, so that the task can run again."""
        return Steps(self._unread[::-1])

    def between(self, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        """These steps, as (step, cell) pieces, each with its first step. Ask in order of time."""
        import dask

        while start < stop:
            while start >= self._start + len(self._values):
                key, graph, self._start = self._unread.pop()
                values = np.asarray(dask.get(graph, key))
                kind = np.float32 if values.dtype == np.float32 else np.float64
                self._values = np.require(values, kind, ["C", "W"]).reshape(len(values), -1)
            piece = self._values[start - self._start : stop - self._start]
            yield start, piece
            start += len(piece)


@dataclass(frozen=True)
class _Column:
    """The summaries of one chunk of cells: a file for each segment."""

    folder: Path
    tile: _staging.Index
    cuts: _staging.Cuts
    segments: Sequence[range]
    reduction: Reduction

    def path(self, segment: int) -> Path:
        return self.folder / ".".join(map(str, (segment, *self.tile)))

    @np.errstate(all="ignore")
    def scan(self, segment: int, steps: Steps, rows: Array) -> None:
        count = math.prod(map(len, self.cuts))
        if _pieces.is_whole(self.path(segment), count):
            return
        shape, rows = [sum(sizes) for sizes in self.cuts], np.require(rows, None, ["C", "W"])
        summaries = self.reduction.summarise(
            steps.reader(), self.segments[segment], math.prod(shape), rows
        ).reshape(shape)
        parts = [summaries[part] for part in _staging.parts(self.cuts)]
        pieces = [part if part["observed"].any() else None for part in parts]
        if self.folder.exists():
            todo = sum(not self.path(other).exists() for other in range(len(self.segments)))
            size = sum(piece.nbytes for piece in pieces if piece is not None)
            _staging.require_disk(self.folder, todo * size, "Summing up the maps")
        _pieces.write(self.path(segment), pieces, count)

    @np.errstate(all="ignore")
    def join(self, number: int, _written: object) -> Arrays:
        shape, summaries = _staging.part_shape(self.cuts, number), []
        for segment, blocks in enumerate(self.segments):
            summaries.append(self.reduction.blank(math.prod(shape), len(blocks)))
            _pieces.read_into(summaries[-1], self.path(segment), number)
        results = self.reduction.join(summaries)
        return {
            name: np.ascontiguousarray(results[name], o.dtype).reshape(*shape, *o.dims.values())
            for name, o in self.reduction.outputs.items()
        }
