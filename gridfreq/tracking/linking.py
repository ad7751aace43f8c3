"""Find the patches of each run of maps, and join the runs through their links."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from gridfreq import _kernels
from gridfreq._types import Array
from gridfreq.tracking.grid import Grid

#: So many stretches are joined in one task.
_FAN_IN = 4


@dataclass(frozen=True)
class Rule:
    """Which cells form a patch."""

    grid: Grid
    inclusive: bool
    min_area: float

    def patches(self, shortfall: Array) -> tuple[Array, int]:
        """Flat maps of the patches, numbered from 1, and their count."""
        beside = self.grid.rows.beside, self.grid.columns.beside
        return _kernels.patches.find_patches(
            _flat(shortfall), self.grid.area, *beside, self.inclusive, self.min_area
        )


@dataclass(frozen=True)
class Stretch:
    """What is known of some consecutive steps. It keeps only two of their maps.

    Attributes
    ----------
    table, links : array
        A row for each patch, in order of time; and the pairs of rows that are linked.
    ends : array
        The first and the last map of patches.
    visits : array
        Pairs of a patch and a cell, for the droughts that may go on beyond the ends. The
        footprint of any other is complete, and is in the table at one of its patches.
    slots, observed : array
        Each step's place on the axis that has no holes, and its observed area.
    """

    table: Array
    links: Array
    ends: Array
    visits: Array
    slots: Array
    observed: Array

    def droughts(self) -> Array:
        """For each patch, the first patch of its drought."""
        count = len(self.table)
        graph = scipy.sparse.coo_array((np.ones(len(self.links)), self.links.T), (count, count))
        groups = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        return np.unique(groups, return_index=True)[1][groups]

    def settled(self, area: Array) -> "Stretch":
        """The same, with the footprints of the droughts that have ended added up."""
        drought, table = self.droughts(), self.table.copy()
        goes_on = np.zeros(len(table), dtype=bool)
        goes_on[drought[self.ends[self.ends > 0] - 1]] = True
        visits = _distinct(drought[self.visits[:, 0]], self.visits[:, 1], len(area))
        patch, cell = visits[~goes_on[visits[:, 0]]].T
        table[:, _kernels.patches.FOOTPRINT] += np.bincount(patch, area[cell], len(table))
        return replace(self, table=table, visits=visits[goes_on[visits[:, 0]]])


def link(maps: Any, slots: Array, rule: Rule, **computing: Any) -> Stretch:
    """The whole record, in one pass over a dask array of shortfalls in runs of maps."""
    import dask

    shared = dask.delayed(rule, traverse=False)
    runs = zip(maps.to_delayed().ravel(), np.split(slots, np.cumsum(maps.chunks[0])), strict=False)
    parts = [dask.delayed(_of_run)(block, own, shared) for block, own in runs]
    while len(parts) > 1:
        firsts = range(0, len(parts), _FAN_IN)
        parts = [dask.delayed(_joined)(parts[k : k + _FAN_IN], shared) for k in firsts]
    whole = parts[0].compute(**computing)
    whole = replace(whole, table=whole.table.copy())
    whole.table[whole.ends[whole.ends > 0] - 1, _kernels.patches.CENSORED] = 1
    return replace(whole, ends=np.zeros_like(whole.ends)).settled(rule.grid.area)


def paint(maps: Any, whole: Stretch, numbers: Array, rule: Rule) -> Any:
    """Lazy maps of the `numbers` of the patches, which are found again."""
    import dask
    import dask.array as da

    firsts = np.cumsum([0, *maps.chunks[0]])
    cuts = np.searchsorted(whole.table[:, _kernels.patches.STEP], firsts)
    # Each run's numbers start with 0, for no drought.
    tables = da.from_array(np.insert(numbers, cuts[:-1], 0), (tuple((np.diff(cuts) + 1).tolist()),))
    return da.blockwise(
        _paint_run,
        "tyx",
        *(maps, "tyx", tables, "t", dask.delayed(rule, traverse=False), None),
        align_arrays=False,
        meta=np.empty((0, 0, 0), numbers.dtype),
        token="label",
    )


def _paint_run(shortfall: Array, numbers: Array, rule: Rule) -> Array:
    maps, count = rule.patches(shortfall)
    if count != len(numbers) - 1:
        raise RuntimeError("The data have changed since their droughts were tracked: track again.")
    return rule.grid.with_twins(np.take(numbers, maps, mode="clip"))


def _of_run(shortfall: Array, slots: Array, rule: Rule) -> Stretch:
    kernels, grid, shortfall = _kernels.patches, rule.grid, _flat(shortfall)
    maps, count = rule.patches(shortfall)
    table, observed = kernels.measure_patches(
        maps, count, shortfall, grid.area, grid.rank, grid.at, grid.edge
    )
    links, onsets = _links(maps, slots, table)
    return Stretch(table, links, maps[[0, -1]], onsets, slots, observed).settled(grid.area)


def _joined(parts: Sequence[Stretch], rule: Rule) -> Stretch:
    table = np.concatenate([part.table for part in parts])
    links, ends, visits = [], [], []
    patches = steps = 0
    for k, part in enumerate(parts):
        table[patches : patches + len(part.table), _kernels.patches.STEP] += steps
        ends.append(np.where(part.ends > 0, part.ends + patches, part.ends))
        if k:
            slots = np.array([parts[k - 1].slots[-1], part.slots[0]])
            links.append(_links(np.array([ends[-2][1], ends[-1][0]]), slots, table)[0])
        links.append(part.links + patches)
        visits.append(np.add(part.visits, (patches, 0)))
        patches, steps = patches + len(part.table), steps + len(part.slots)
    return Stretch(
        table,
        np.concatenate(links),
        np.array([ends[0][0], ends[-1][1]]),
        np.concatenate(visits),
        np.concatenate([part.slots for part in parts]),
        np.concatenate([part.observed for part in parts]),
    ).settled(rule.grid.area)


def _links(maps: Array, slots: Array, table: Array) -> tuple[Array, Array]:
    """The links and onsets of consecutive maps. Patches beside a gap are marked in `table`."""
    kernels, censored = _kernels.patches, np.zeros(len(table))
    links, onsets = kernels.link_patches(maps, np.diff(slots, prepend=-1) == 1, censored)
    table[:, kernels.CENSORED] += censored
    return _distinct(links[:, 0], links[:, 1], len(table)), onsets


def _distinct(first: Array, second: Array, count: int) -> Array:
    """The distinct pairs, in order, of numbers whose second is below `count`."""
    keys = np.sort(first.astype(np.int64) * count + second)  # much quicker than np.unique
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], count))


def _flat(maps: Array) -> Array:
    # One layout, so that each kernel is compiled once.
    return np.require(maps, np.float64, ["C", "W"]).reshape(len(maps), -1)
