"""From linked patches to a row for each drought."""

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._types import Array
from gridfreq.cf.metadata import SAME, Quantity, describe
from gridfreq.cf.time import CATALOGUE, DROUGHT, TimeAxis
from gridfreq.cf.units import times_step
from gridfreq.tracking.grid import direction
from gridfreq.tracking.linking import Stretch

# name: (long name, in which {} is the analysed quantity; units)
_WORDS: dict[str, tuple[str, str | None]] = {
    DROUGHT: ("number of the drought", None),
    "label": ("number of the drought that the cell is part of, or 0", None),
    "shortfall": ("shortfall of {} in a drought", SAME),
    "observed_area": ("area with data", "km2"),
    "tracked_area": ("area in tracked droughts", "km2"),
    "new_droughts": ("number of droughts that start", "1"),
    "start": ("first step of the drought", None),
    "end": ("last step of the drought", None),
    "duration": ("drought duration in time steps", "1"),
    "cell_steps": ("number of pairs of a cell and a step in the drought", "1"),
    "patches": ("number of the drought's patches", "1"),
    "merges": ("number of patches that are linked to several in the step before", "1"),
    "splits": ("number of patches that are linked to several in the step after", "1"),
    "intensity": ("mean shortfall of the drought", SAME),
    "peak_area": ("peak area of the drought", "km2"),
    "peak_step": ("first step at which the drought has its peak area", None),
    "footprint": ("area that the drought ever covers", "km2"),
    # With units of degrees north or east, these would be taken for the positions of the cells.
    "centroid_lat": ("latitude of the drought's centre", "degree"),
    "centroid_lon": ("longitude of the drought's centre", "degree"),
    "censored": ("whether the drought touches a gap or an end of the record", "1"),
    "at_edge": ("whether the drought touches the edge of the grid", "1"),
}


def numbers_of(whole: Stretch) -> Array:
    """The number of each patch's drought: from 1, by time, then latitude, then longitude."""
    kernels, table, groups = _kernels.patches, whole.table, whole.droughts()
    in_turn = groups[np.lexsort([table[:, kernels.FIRST], table[:, kernels.STEP]])]
    found, firsts = np.unique(in_turn, return_index=True)
    numbers = np.zeros(len(table), np.int32)
    numbers[found[np.argsort(firsts)]] = np.arange(1, len(found) + 1)
    return numbers[groups]


def catalogue(whole: Stretch, numbers: Array, stamps: Array) -> xr.Dataset:
    """The droughts' measures. `stamps` are those of the ascending steps."""
    kernels, table = _kernels.patches, whole.table
    row, count = numbers.astype(np.int64) - 1, numbers.max(initial=0)

    def total(values: Array) -> Array:
        return np.bincount(row, values, count).astype(float)

    def branches(linked: Array) -> Array:
        return total(np.bincount(linked, minlength=len(table)) > 1).astype(np.int32)

    # Each drought's steps in turn, with its area in them.
    keys = row * len(stamps) + table[:, kernels.STEP].astype(np.int64)
    keys, place = np.unique(keys, return_inverse=True)
    (owner, step), area = np.divmod(keys, len(stamps)), np.bincount(place, table[:, kernels.AREA])
    first, stop = (np.searchsorted(owner, np.arange(count), side) for side in ("left", "right"))
    peak = np.maximum.reduceat(area.astype(float), first)
    at_peak = np.flatnonzero(area >= peak[owner] * (1 - 1e-12))  # equal but for rounding

    volume, severity = total(table[:, kernels.AREA]), total(table[:, kernels.SEVERITY])
    lon, lat = direction(*(total(table[:, k]) for k in (kernels.X, kernels.Y, kernels.Z)))
    columns = {
        "start": stamps[step[first]],
        "end": stamps[step[stop - 1]],
        "duration": (stop - first).astype(np.int32),
        "cell_steps": total(table[:, kernels.CELLS]).astype(np.int64),
        "patches": np.bincount(row, minlength=count).astype(np.int32),
        "merges": branches(whole.links[:, 1]),
        "splits": branches(whole.links[:, 0]),
        "volume": volume,
        "severity": severity,
        "intensity": severity / volume,
        "peak_area": peak,
        "peak_step": stamps[step[at_peak[np.searchsorted(at_peak, first)]]],
        "footprint": total(table[:, kernels.FOOTPRINT]),
        "centroid_lat": lat,
        "centroid_lon": lon,
        "censored": total(table[:, kernels.CENSORED]) > 0,
        "at_edge": total(table[:, kernels.AT_EDGE]) > 0,
    }
    variables = {name: (DROUGHT, values) for name, values in columns.items()}
    return xr.Dataset(variables, {DROUGHT: np.arange(1, count + 1, dtype=np.int32)})


def census(whole: Stretch, numbers: Array) -> dict[str, Array]:
    """What is known of each ascending step. A fit needs it to tell "none" from "not observed"."""
    steps, count = whole.table[:, _kernels.patches.STEP].astype(int), len(whole.slots)
    area = np.bincount(steps, whole.table[:, _kernels.patches.AREA], count)
    starts = steps[np.unique(numbers, return_index=True)[1]]
    return {
        "observed_area": whole.observed,
        "tracked_area": np.where(whole.observed > 0, area, np.nan),
        "new_droughts": np.bincount(starts, minlength=count).astype(np.int32),
    }


def described(tracked: xr.Dataset, quantity: Quantity, axis: TimeAxis) -> xr.Dataset:
    """The result of `track`, with the names and units of its variables."""
    summed = times_step(quantity.units or "1", axis)
    sums = {
        "volume": ("drought area summed over time", times_step("km2", axis)),
        "severity": ("drought severity", f"km2 {summed}"),
    }
    tracked = describe(tracked, quantity, **_WORDS | sums)
    tracked[DROUGHT].attrs[CATALOGUE] = quantity.long_name
    return tracked
