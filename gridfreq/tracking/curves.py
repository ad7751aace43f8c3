"""Severity-area-duration curves of tracked droughts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._types import Array
from gridfreq.cf.conversion import in_units
from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import DROUGHT
from gridfreq.errors import InputError, require_count
from gridfreq.tracking.grid import Grid
from gridfreq.tracking.shortfall import runs_of_maps
from gridfreq.tracking.tracked import Tracked
from gridfreq.typing import Numbers

#: The two orders in which cells are added, and how each reads.
WAYS = {"ranked": "driest area, wherever it lies", "contiguous": "driest connected area"}
# What is known of each point of a curve.
_SEVERITY, _SLOT, _NUMBER = range(3)


def severity_area(
    tracked: xr.Dataset,
    durations: Numbers,
    areas: Numbers,
    *,
    drought: int | Sequence[int] | None = None,
) -> xr.Dataset:
    """Find how severe the worst so many km2 of a drought were, over so many steps.

    In each window of steps within a drought's life, a cell has its mean shortfall, with 0 for the
    steps in which it is no part of that drought. The severity is the mean of that over the driest
    area, in the worst window. For several droughts the result is their envelope.

    Parameters
    ----------
    durations : int or sequence of int
        The numbers of steps in a window.
    areas : float or sequence of float
        The areas, in km2 or in declared units.
    drought : int or sequence of int, optional
        The number of one drought, or of several. By default all in the result of `track`.

    Returns
    -------
    Dataset
        Along ``duration`` and ``area``. ``ranked`` takes the driest cells wherever they lie.
        ``contiguous`` starts at the driest, and always adds the driest that touches those before.
        ``ranked_start`` and ``contiguous_start`` give the window's first step, and
        ``ranked_drought`` and ``contiguous_drought`` the drought's number. Where no drought was so
        long and so large, the severity is NaN and the number 0.

    References
    ----------
    Andreadis, K. M., Clark, E. A., Wood, A. W., Hamlet, A. F. and Lettenmaier, D. P. (2005).
    Twentieth-century drought in the conterminous United States. Journal of Hydrometeorology 6, 985.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> cells = {"time": [2001, 2002], "lat": [0, 1], "lon": [0, 1]}
    >>> pdsi = xr.DataArray([[[-4.0, -2], [0, 0]], [[-2, -2], [0, 0]]], cells)
    >>> tracked = pdsi.drought.track(threshold=-1, min_area=0)
    >>> tracked.drought.severity_area([1, 2], [10_000, 20_000]).ranked.values.round(1)
    array([[3. , 2.2],
           [2. , 1.6]])
    """
    import dask
    import dask.array as da

    whole = Tracked.of(tracked, drought)
    axis, grid = whole.axis, whole.grid
    steps = np.unique([require_count("duration", n) for n in np.ravel(durations).tolist() or [0]])
    plan = _Plan(grid, steps, _checked_areas(areas))
    labels = runs_of_maps(whole.label.variable, axis, grid)
    shortfalls = runs_of_maps(whole.shortfall.variable, axis, grid).rechunk(labels.chunks)

    numbers, cuts = whole.data[DROUGHT].values, np.cumsum(labels.chunks[0])
    first, last = (np.searchsorted(cuts, ends, "right") for ends in whole.lives())
    shared = dask.delayed(plan, traverse=False)
    blocks = [array.to_delayed(optimize_graph=False).ravel() for array in (labels, shortfalls)]
    cells = [
        dask.delayed(_cells_of)(*run, numbers[(first <= k) & (k <= last)], shared)
        for k, run in enumerate(zip(*blocks, np.split(axis.slot, cuts[:-1]), strict=True))
    ]
    # One task for the droughts that start in each run of maps, with all runs that they reach.
    curves = [
        dask.delayed(_envelope)(cells[k : last[first == k].max() + 1], numbers[first == k], shared)
        for k in np.unique(first)
    ]
    shape = (3, len(WAYS), len(plan.durations), len(plan.areas))
    found = da.from_delayed(dask.delayed(_highest)(curves, shape), shape, float)
    result = _labelled(found, whole, plan)
    return result if whole.label.chunks else result.compute(scheduler="threads")


@dataclass(frozen=True)
class _Plan:
    grid: Grid
    durations: Array
    areas: Array


class _Cells(NamedTuple):
    """The cells of some droughts, by drought and then by time."""

    number: Array
    slot: Array
    cell: Array
    shortfall: Array


def _checked_areas(areas: Numbers) -> Array:
    sizes = np.ravel(in_units(areas, "km2", "areas"))
    if (
        sizes.dtype.kind not in "iuf"
        or not sizes.size
        or not (np.isfinite(sizes) & (sizes > 0)).all()
    ):
        raise InputError(f"The areas are {areas!r}: pass km2, such as [100000, 1000000].")
    return np.unique(sizes.astype(float))


def _cells_of(label: Array, shortfall: Array, slots: Array, numbers: Array, plan: _Plan) -> _Cells:
    label, shortfall = label.reshape(len(slots), -1), shortfall.reshape(len(slots), -1)
    step, cell = np.nonzero((label > 0) & (plan.grid.area > 0))
    chosen = np.flatnonzero(np.isin(label[step, cell], numbers))
    chosen = chosen[np.argsort(label[step[chosen], cell[chosen]], kind="stable")]
    step, cell = step[chosen], cell[chosen]
    return _Cells(label[step, cell], slots[step], cell, shortfall[step, cell].astype(float))


def _envelope(runs: Sequence[_Cells], numbers: Array, plan: _Plan) -> Array:
    grid, curves = plan.grid, []
    for number in numbers:
        spans = (slice(*np.searchsorted(run.number, [number, number + 1])) for run in runs)
        pieces = ([column[span] for column in run] for run, span in zip(runs, spans, strict=True))
        own = _Cells(*map(np.concatenate, zip(*pieces, strict=True)))
        if not own.slot.size:  # it lies outside the part that has been selected
            continue
        first, dry = own.slot[0], own.shortfall > 0
        edges = np.searchsorted(own.slot[dry], np.arange(first, own.slot[-1] + 2))
        severity, starts = _kernels.patches.severity_curves(
            *(edges, own.cell[dry], own.shortfall[dry], np.unique(own.cell)),
            *(plan.durations, plan.areas),
            *(grid.area, grid.rank, grid.rows.beside, grid.columns.beside),
        )
        curves.append(np.array([severity, first + starts, np.full(starts.shape, number)]))
    return _highest(curves, (3, len(WAYS), len(plan.durations), len(plan.areas)))


def _highest(curves: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """At each point, what the first of the highest curves has there."""
    best = np.zeros(shape)
    for curve in curves:
        best = np.where(curve[_SEVERITY] > best[_SEVERITY], curve, best)
    return best


def _labelled(found: Any, whole: Tracked, plan: _Plan) -> xr.Dataset:
    quantity = Quantity.of(whole.shortfall)
    stamps = whole.stamps
    # The stamp of "none" must survive saving, and cftime has no such date.
    if stamps.dtype.kind == "O":
        stamps = np.append(stamps.astype(str), "")
    else:
        stamps = np.append(
            stamps, np.array("NaT", stamps.dtype) if stamps.dtype.kind == "M" else np.nan
        )
    dims = ("duration", "area")
    variables: dict[str, tuple[Any, dict[str, Any]]] = {}
    for k, (way, words) in enumerate(WAYS.items()):
        severity, slot, number = (found[row, k] for row in (_SEVERITY, _SLOT, _NUMBER))
        places = slot.map_blocks(whole.axis.slot.searchsorted, dtype=int)
        steps: Any = np.where(number > 0, places, -1)
        variables |= {
            way: (
                np.where(number > 0, severity, np.nan),
                quantity.attrs(f"mean shortfall of the {words}"),
            ),
            f"{way}_start": (
                steps.map_blocks(stamps.take, meta=np.empty((0, 0), stamps.dtype)),
                {"long_name": f"first step of the window of the {way} curve"},
            ),
            f"{way}_drought": (
                number.astype(np.int32),
                {"long_name": f"number of the drought that sets the {way} curve, or 0"},
            ),
        }
    steps_attrs = {"long_name": "steps in the window", "time_step": whole.axis.step_name}
    coords = {
        "duration": ("duration", plan.durations, steps_attrs),
        "area": ("area", plan.areas, {"long_name": "area", "units": "km2"}),
    }
    attrs = whole.data.attrs | {"title": "Severity-area-duration curves"}
    return xr.Dataset({name: (dims, *own) for name, own in variables.items()}, coords, attrs)
