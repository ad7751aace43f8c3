"""The one place that chunks data and hands plain arrays to numerical code."""

import math
import operator
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._memory import require_room
from gridfreq._progress import tracked
from gridfreq._types import Array, Arrays

#: The size that chunks get when they must be made whole in time.
CHUNK_BYTES = 32 * 2**20
#: Values handled at once within a chunk, so that temporaries stay in the processor's cache.
SLAB_VALUES = 2**18
#: Fewer values than this do not repay compiling a kernel to copy them.
_MANY = 2**16
#: The job for a record of more steps than this is sent to each worker once, and not with each task.
_LONG_RECORD = 5000


@dataclass(frozen=True)
class Output:
    """One result: its own dimensions, which follow the cells' unless `per_cell` is false.

    In `map_cells`, a result that is not per cell is combined over the cells by `reduce`.
    """

    dims: Mapping[Any, int] = field(default_factory=dict)
    dtype: Any = np.float64
    per_cell: bool = True
    reduce: np.ufunc = np.add


def empty_outputs(count: int, outputs: Mapping[str, Output]) -> dict[str, Array]:
    """The outputs of `count` cells that have no result: NaN, or 0 for whole numbers and sums."""
    return {
        name: np.full((count, *o.dims.values()), np.nan if o.dtype is np.float64 else 0, o.dtype)
        if o.per_cell
        else np.zeros(tuple(o.dims.values()), o.dtype)
        for name, o in outputs.items()
    }


def is_lazy(variable: xr.Variable) -> bool:
    """Whether it holds a dask array. Asking for its ``chunks`` takes fifty times as long."""
    return variable.__dask_graph__() is not None


def with_unified_chunks(data: xr.Dataset) -> xr.Dataset:
    """``unify_chunks``, which is slow to find that nothing is lazy."""
    return data.unify_chunks() if any(map(is_lazy, data.variables.values())) else data


def whole_along(data: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    """Make lazy data one chunk along `dims`. Chunks that are whole already stay as they are."""
    if not is_lazy(data.variable):
        return data
    own = data.variable.chunksizes  # its coordinates may be chunked otherwise
    if all(len(own[dim]) == 1 for dim in dims if dim in data.dims):
        return data
    chunks = {axis: -1 if dim in dims else "auto" for axis, dim in enumerate(data.dims)}
    whole = data.copy(deep=False, data=data.data.rechunk(chunks, block_size_limit=CHUNK_BYTES))
    return _with_coords_chunked_alike(whole, whole.variable.chunksizes)


def _with_coords_chunked_alike(data: Any, chunks: Mapping[Any, Any]) -> Any:
    """xarray refuses some calls on an object whose variables differ in their chunks."""
    lazy = {name: coord for name, coord in data.coords.variables.items() if is_lazy(coord)}
    alike = {n: c.chunk({d: chunks[d] for d in c.dims if d in chunks}) for n, c in lazy.items()}
    return data.assign_coords(alike) if alike else data


def slabs(count: int, values_each: float, budget: int = SLAB_VALUES) -> Iterator[slice]:
    """Split `count` items into runs of about `budget` values."""
    size = max(1, int(budget // max(values_each, 1)))
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def cell_numbers(like: xr.DataArray) -> xr.DataArray:
    """Number the cells, whatever the order of their dimensions, to give each a random stream."""
    dims = sorted(like.dims, key=str)
    numbers = np.arange(like.size).reshape([like.sizes[dim] for dim in dims])
    return xr.DataArray(numbers, dims=dims).transpose(*like.dims)


def map_cells(
    function: Callable[..., Arrays],
    inputs: Mapping[str, xr.DataArray],
    outputs: Mapping[str, Output],
    core: Sequence[Hashable] = (),
    *,
    cost: float = 1,
    masked_by: str | None = None,
    shared: Mapping[str, xr.DataArray] | None = None,
    as_stored: bool = False,
    fills: bool = False,
    slab: int = SLAB_VALUES,
) -> xr.Dataset:
    """Apply `function` to independent cells, lazily if any input is lazy.

    The function gets the inputs, already aligned, as contiguous arrays with one row a cell and
    then those `core` dimensions that each has. It returns its outputs in the same form. `cost` is
    the number of temporary values that it needs for a cell, if that exceeds the inputs' own.
    Cells that are all NaN in the input `masked_by`, the sea, are worked out only once. The
    function also gets the `shared` arrays, whole. It gets about `slab` values at a time, or with
    `as_stored` all cells of a chunk with no copy, in whatever layout and type they have. With
    `fills` it also gets the arrays `into` which its results will go, and spares a copy by filling
    and returning those.
    """
    cells = _cell_sizes(inputs, core)
    inputs = {name: whole_along(data, *core) for name, data in inputs.items()}
    arrays, ranks = [], {}
    for name, data in inputs.items():
        own = [dim for dim in core if dim in data.dims]
        variable = data.variable.transpose(*cells, *own, missing_dims="ignore")
        index = tuple(slice(None) if dim in data.dims else None for dim in cells)
        arrays.append(variable.data[index] if None in index else variable.data)
        ranks[name] = len(own)
    for name, data in (shared or {}).items():
        arrays.append(whole_along(data, *data.dims).data)
        ranks[name] = data.ndim
    _require_room(_cells_at_once(cells, inputs), outputs)
    ways = (cost, masked_by, tuple(shared or ()), len(cells), as_stored, fills, slab)
    job = _Job(function, ranks, dict(outputs), *ways)
    if any(hasattr(array, "dask") for array in arrays):
        results = _run_lazily(job, *arrays)
    else:
        results = _run_in_slabs(job, *arrays, track=tracked)
    variables = [
        xr.Variable([*cells, *output.dims], result)
        if output.per_cell
        else xr.Variable(list(output.dims), _reduced(result, output.reduce, len(cells)))
        for output, result in zip(outputs.values(), results, strict=True)
    ]
    return labelled(outputs, variables, inputs)


def _cell_sizes(inputs: Mapping[str, xr.DataArray], core: Sequence[Hashable]) -> dict[Any, int]:
    return {d: n for data in inputs.values() for d, n in data.sizes.items() if d not in core}


def _cells_at_once(cells: Mapping[Any, int], inputs: Mapping[str, xr.DataArray]) -> int:
    """How many cells the largest chunk has."""
    chunks = [data.variable.chunksizes for data in inputs.values() if is_lazy(data.variable)]
    return math.prod(
        min([size, *(max(own[dim]) for own in chunks if dim in own)]) for dim, size in cells.items()
    )


def _require_room(cells: int, outputs: Mapping[str, Output]) -> None:
    size = sum(
        (cells if o.per_cell else 1) * math.prod(o.dims.values()) * np.dtype(o.dtype).itemsize
        for o in outputs.values()
    )
    cure = "ask for fewer values a cell, or split the cells with chunk()"
    require_room(size, f"The result for {cells:,} cells", cure)


def _reduced(parts: Any, reduce: np.ufunc, depth: int) -> Any:
    return (parts.sum if reduce is np.add else parts.max)(axis=tuple(range(depth)))


def sum_by(groups: Array, values: Array, count: int) -> Array:
    """Add up the rows of each of `count` groups, skipping NaN, for an output that is reduced.

    Rounding to 2**-24 first makes the sums exact, so that they do not depend on the chunks.
    """
    rounded = np.round(np.where(np.isfinite(values), values, 0) * 2.0**24) / 2.0**24
    return reduce_by(np.add, groups, rounded, count)


def reduce_by(reduce: np.ufunc, groups: Array, values: Array, count: int) -> Array:
    """Combine the rows of each of `count` groups; 0 for a group without rows."""
    order = np.argsort(groups, kind="stable")
    present, starts = np.unique(groups[order], return_index=True)
    result = np.zeros((count, *values.shape[1:]))
    if present.size:
        result[present] = reduce.reduceat(values[order], starts)
    return result


def map_table(
    function: Callable[[Arrays], Arrays],
    inputs: Mapping[str, xr.DataArray],
    outputs: Mapping[str, Output],
    core: Sequence[Hashable] = (),
) -> xr.Dataset:
    """Apply `function` to all cells at once, in one task. For small per-cell tables.

    It is called as in `map_cells`, except that an input with `core` dimensions alone is passed
    as it is. Outputs need not be per cell. The cells come in the order of `cell_numbers`.
    """
    order = _cell_sizes(inputs, core)
    cells = {dim: order[dim] for dim in sorted(order, key=str)}
    arrays, shapes = {}, {}
    for name, data in inputs.items():
        own = {dim: data.sizes[dim] for dim in core if dim in data.dims}
        shared = bool(own) and len(own) == data.ndim and bool(cells)
        arrays[name] = data.variable.set_dims(own if shared else cells | own).data
        shapes[name] = (*(() if shared else (math.prod(cells.values()),)), *own.values())
    _require_room(math.prod(cells.values()), outputs)
    sizes = {name: (cells if o.per_cell else {}) | dict(o.dims) for name, o in outputs.items()}
    layout = {name: (tuple(sizes[name].values()), o.dtype) for name, o in outputs.items()}
    task = partial(_run_whole, function, shapes, layout)
    if any(data.chunks is not None for data in inputs.values()):
        import dask
        import dask.array

        # Passed through dask's own graph merge, the inputs keep their keys, and are shared
        # with whatever else is computed in the same call.
        parts = {name: _as_delayed(array) for name, array in arrays.items()}
        delayed = dask.delayed(task, pure=True)(parts)
        results = {name: dask.array.from_delayed(delayed[name], *layout[name]) for name in layout}
    else:
        results = task(arrays)
    variables = [
        xr.Variable(list(sizes[name]), results[name]).transpose(*order, ..., missing_dims="ignore")
        for name in outputs
    ]
    chunks = {d: n for v in inputs.values() for d, n in v.variable.chunksizes.items() if d in cells}
    if chunks:
        variables = [v.chunk({d: chunks[d] for d in v.dims if d in chunks}) for v in variables]
    return labelled(outputs, variables, inputs)


def _as_delayed(array: Any) -> Any:
    if isinstance(array, np.ndarray):
        return array
    return array.rechunk(-1).to_delayed(optimize_graph=False).item()


def labelled(
    outputs: Mapping[str, Output], variables: Sequence[Any], inputs: Mapping[str, xr.DataArray]
) -> xr.Dataset:
    """Name the results, and give them the inputs' coordinates that still apply."""
    named = dict(zip(outputs, variables, strict=True))
    dims = {dim for variable in variables for dim in variable.dims}
    coords: dict[Any, xr.Variable] = {}
    indexes: dict[Any, Any] = {}
    for data in inputs.values():
        for name, coord in data.coords.variables.items():
            if name not in named and name not in coords and dims.issuperset(coord.dims):
                coords[name] = coord
                if name in data.xindexes:
                    indexes[name] = data.xindexes[name]
    result = xr.Dataset(named, xr.Coordinates(coords, indexes) if coords else None)
    chunks = {dim: sizes for v in filter(is_lazy, variables) for dim, sizes in v.chunksizes.items()}
    return _with_coords_chunked_alike(result, chunks)


def _contiguous(array: Array) -> Array:
    # One dtype and layout, so that each kernel is compiled once.
    if array.size >= _MANY and array.dtype in ("f4", "f8") and _is_by_column(array):
        return _kernels.ordering.row_by_row(array)
    return np.require(array, np.float64 if array.dtype.kind == "f" else None, ["C", "W"])


def _is_by_column(array: Array) -> bool:
    return array.ndim == 2 and array.itemsize == array.strides[0] < array.strides[1]


@dataclass(frozen=True)
class _Job:
    """The arguments of `map_cells`. `ranks` counts core dimensions, and `depth` the cells'."""

    function: Callable[..., Arrays]
    ranks: Mapping[str, int]
    outputs: Mapping[str, Output]
    cost: float
    masked_by: str | None
    shared: tuple[str, ...]
    depth: int
    as_stored: bool
    fills: bool
    slab: int


def _run_lazily(job: _Job, *arrays: Any) -> tuple[Any, ...]:
    """What dask's apply_gufunc does, less the copy that it makes of every chunk."""
    import dask
    import dask.array as da

    cells = tuple(f"cell {axis}" for axis in range(job.depth))
    arguments: list[Any] = []
    for number, (array, rank) in enumerate(zip(arrays, job.ranks.values(), strict=True)):
        own = tuple(f"{number}.{axis}" for axis in range(rank))
        lazy = array if hasattr(array, "dask") else da.from_array(np.asarray(array), chunks=-1)
        arguments += [lazy, cells[: array.ndim - rank] + own]
    meta = np.empty((0,) * len(cells), dtype=object)
    task = partial(_run_in_slabs, job)
    if any(size > _LONG_RECORD for array in arrays for size in array.shape[job.depth :]):
        # It holds the calendar, and a worker keeps each task's copy until the whole run ends.
        shared = dask.delayed(job, traverse=False, pure=True)
        task, arguments = partial(_run_in_slabs), [shared, None, *arguments]
    parts = da.blockwise(task, cells, *arguments, meta=meta, token="cells")
    results = []
    for number, (name, output) in enumerate(job.outputs.items()):
        new = {f"own {axis}": size for axis, size in enumerate(output.dims.values())}
        index = (*cells, *new)
        layout = {
            "new_axes": new,
            "adjust_chunks": None if output.per_cell else dict.fromkeys(cells, 1),
            "meta": np.empty((0,) * len(index), dtype=output.dtype),
        }
        pick = operator.itemgetter(number)
        results.append(da.blockwise(pick, index, parts, cells, token=name, **layout))
    return tuple(results)


@np.errstate(all="ignore")  # bad cells are reported by flags, not by a flood of warnings
def _run_in_slabs(job: _Job, *blocks: Any, track: Any = iter) -> tuple[Array, ...]:
    named = {}
    for name, block in zip(job.ranks, blocks, strict=True):
        while isinstance(block, list):  # dask nests a chunk once for each core dimension
            (block,) = block
        named[name] = np.asarray(block)
    shared = {name: named.pop(name) for name in job.shared}
    owns = {name: array.shape[job.depth :] for name, array in named.items()}
    cells = np.broadcast_shapes(*(array.shape[: job.depth] for array in named.values()))
    count = math.prod(cells)
    for name, own in owns.items():
        if named[name].shape != cells + own:
            named[name] = np.broadcast_to(named[name], cells + own)
        named[name] = named[name].reshape(count, *own)
    results, totals = {}, {}
    for name, output in job.outputs.items():
        if output.per_cell:
            results[name] = np.empty((count, *output.dims.values()), output.dtype)
        else:
            totals[name] = np.zeros(tuple(output.dims.values()), output.dtype)

    masked = _masked_rows(named[job.masked_by]) if job.masked_by else np.empty(0, dtype=int)
    todo = np.delete(np.arange(count), masked[1:])
    width = 0 if job.as_stored else max(job.cost, *map(math.prod, owns.values()))
    laid_out = np.asarray if job.as_stored else _contiguous
    for run in track(slabs(len(todo), width, job.slab)):
        rows: Any = todo[run] if len(masked) > 1 else run
        given = {name: laid_out(array[rows]) for name, array in named.items()} | shared
        into = {"into": {name: results[name][rows] for name in results}} if job.fills else {}
        part = job.function(given, **into)
        for name, result in results.items():
            result[rows] = part[name]  # numpy skips this if they are the same memory
        for name, total in totals.items():
            job.outputs[name].reduce(total, part[name], out=total)
    if len(masked) > 1:
        for result in results.values():
            result[masked[1:]] = result[masked[0]].copy()
    return tuple(
        results[name].reshape(cells + results[name].shape[1:])
        if name in results
        else totals[name].reshape((1,) * job.depth + totals[name].shape)
        for name in job.outputs
    )


def _masked_rows(values: Array) -> Array:
    suspects = np.flatnonzero(np.isnan(values[:, :: max(values.shape[1] // 4, 1)]).all(axis=1))
    runs = slabs(len(suspects), values.shape[1])
    return np.concatenate(
        [suspects[:0], *(suspects[r][np.isnan(values[suspects[r]]).all(1)] for r in runs)]
    )


@np.errstate(all="ignore")
def _run_whole(
    function: Callable[[Arrays], Arrays],
    shapes: Mapping[str, tuple[int, ...]],
    layout: Mapping[str, tuple[tuple[int, ...], Any]],
    arrays: Arrays,
) -> dict[str, Any]:
    results = function({n: _contiguous(np.reshape(a, shapes[n])) for n, a in arrays.items()})
    return {n: np.asarray(results[n], dtype).reshape(shape) for n, (shape, dtype) in layout.items()}
