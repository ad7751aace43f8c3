"""Patches of dry cells on maps, their links in time, and how severity falls with area.

A map is flat, one row after another. `rows` and `columns` hold, for each row or column, the one
before it, itself and the one after it, or -1. That covers any order, holes and a wrap.
"""

import heapq

import numpy as np

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array

# The columns of a table of patches. FIRST is the lowest rank of its cells; X, Y, Z point at it.
STEP, FIRST, CELLS, AREA, SEVERITY, X, Y, Z, AT_EDGE, CENSORED, FOOTPRINT = range(11)
#: On a map of patches, a cell that is not observed. The patches count from 1.
MISSING = -1
_UNVISITED = -2


@kernel
def find_patches(
    shortfall: Array, area: Array, rows: Array, columns: Array, inclusive: bool, min_area: float
) -> tuple[Array, int]:
    """Number the large enough patches of all steps, and count them. Cells of no area join none."""
    maps = np.empty(shortfall.shape, np.int32)
    members = np.empty(len(area), np.int64)
    least = 0.0 if inclusive else 5e-324
    width, count = len(columns), 0
    for step in range(len(maps)):
        values, patch = shortfall[step], maps[step]
        for cell in range(len(area)):
            known = np.isfinite(values[cell]) & (area[cell] > 0)
            patch[cell] = _UNVISITED * (values[cell] >= least) if known else MISSING
        for seed in range(len(area)):
            if patch[seed] != _UNVISITED:
                continue
            patch[seed], members[0] = count + 1, seed
            done, size, total = 0, 1, 0.0
            while done < size:
                row, column = divmod(members[done], width)
                total += area[members[done]]
                done += 1
                for i in range(3):
                    for j in range(3):
                        y, x = rows[row, i], columns[column, j]
                        if y >= 0 and x >= 0 and patch[y * width + x] == _UNVISITED:
                            patch[y * width + x], members[size] = count + 1, y * width + x
                            size += 1
            if total >= min_area:
                count += 1
            else:
                for k in range(size):
                    patch[members[k]] = 0
    return maps, count


@kernel
def measure_patches(
    maps: Array, count: int, shortfall: Array, area: Array, rank: Array, at: Array, edge: Array
) -> tuple[Array, Array]:
    """The table of the patches, and each step's observed area. `at` holds unit vectors."""
    table, observed = np.zeros((count, FOOTPRINT + 1)), np.zeros(len(maps))
    table[:, FIRST] = np.inf
    for step in range(len(maps)):
        total = 0.0
        for cell in range(len(area)):
            patch = maps[step, cell] - 1
            total += area[cell] * (maps[step, cell] != MISSING)
            if patch >= 0:
                weight = area[cell] * shortfall[step, cell]
                table[patch, STEP] = step
                table[patch, FIRST] = min(table[patch, FIRST], rank[cell])
                table[patch, CELLS] += 1
                table[patch, AREA] += area[cell]
                table[patch, SEVERITY] += weight
                for k in range(3):
                    table[patch, X + k] += weight * at[cell, k]
                table[patch, AT_EDGE] += edge[cell]
        observed[step] = total
    return table, observed


@kernel
def link_patches(maps: Array, follows: Array, censored: Array) -> tuple[Array, Array]:
    """The links as (earlier, later), some repeated, and the onsets as (patch, cell), from 0.

    An onset is a cell that was in no patch the step before. `follows` says which steps come right
    after the one before them. Patches before or after a gap are marked in `censored`.
    """
    most = np.count_nonzero(maps > 0)
    links, onsets = np.empty((most, 2), np.int32), np.empty((most, 2), np.int32)
    n_links = n_onsets = 0
    for step in range(len(maps)):
        last_before = last_now = 0
        for cell in range(maps.shape[1]):
            now, before = maps[step, cell], maps[step - 1, cell] if step else 0
            if now <= 0 and before <= 0:
                continue
            if step and (not follows[step] or now == MISSING or before == MISSING):
                if before > 0:
                    censored[before - 1] = 1
                if now > 0:
                    censored[now - 1] = 1
                before = 0
            if now > 0 and before <= 0:
                onsets[n_onsets, 0], onsets[n_onsets, 1] = now - 1, cell
                n_onsets += 1
            elif now > 0 and (now != last_now or before != last_before):
                links[n_links, 0], links[n_links, 1] = before - 1, now - 1
                n_links, last_before, last_now = n_links + 1, before, now
    return links[:n_links].copy(), onsets[:n_onsets].copy()


@kernel
def severity_curves(
    edges: Array,
    cells: Array,
    shortfall: Array,
    footprint: Array,
    durations: Array,
    areas: Array,
    area: Array,
    rank: Array,
    rows: Array,
    columns: Array,
) -> tuple[Array, Array]:
    """One drought's severities as (ranked or contiguous, duration, area), and their first steps.

    The drought is a list of its positive shortfalls, in which each step begins at its one of
    `edges`. `footprint` holds each of its cells once. `areas` ascend.
    """
    best = np.full((2, len(durations), len(areas)), np.nan)
    starts = np.zeros(best.shape, np.int64)
    life = len(edges) - 1
    sums, counts = np.zeros(len(area)), np.zeros(len(area), np.int32)
    free = np.zeros(len(area), np.bool_)
    for d, duration in enumerate(durations):
        sums[footprint], counts[footprint] = 0, 0
        for last in range(life if duration <= life else 0):
            first = last - duration + 1
            for k in range(edges[max(first - 1, 0)], edges[max(first, 0)]):
                counts[cells[k]] -= 1
                sums[cells[k]] = sums[cells[k]] - shortfall[k] if counts[cells[k]] else 0
            for k in range(edges[last], edges[last + 1]):
                counts[cells[k]] += 1
                sums[cells[k]] += shortfall[k]
            dry = footprint[counts[footprint] > 0]
            if first < 0 or not len(dry):
                continue
            ranked = dry[np.argsort(-sums[dry])]
            grown = _grow(dry, sums, duration, areas[-1], area, rank, rows, columns, free)
            for way, order in enumerate((ranked, grown)):
                for a, mean in enumerate(_means(order, sums, area, areas) / duration):
                    # Of windows that tie but for rounding, the first one stays.
                    if mean > 0 and not mean <= best[way, d, a] * (1 + 1e-12):
                        best[way, d, a], starts[way, d, a] = mean, first
    return best, starts


@kernel
def _grow(
    dry: Array,
    sums: Array,
    duration: int,
    enough: float,
    area: Array,
    rank: Array,
    rows: Array,
    columns: Array,
    free: Array,
) -> Array:
    """From the worst cell on, always the worst that touches those before it."""
    # Means tie to 1e-9, or to as many digits if they are all small, as rain in m/s is.
    scale = 1e9 / duration / min(10.0 ** np.floor(np.log10(sums[dry].max() / duration)), 1.0)
    keys = np.rint(sums[dry] * scale)
    tied = dry[keys == keys.max()]
    seed = tied[rank[tied].argmin()]
    free[dry] = True
    free[seed] = False
    waiting, order = [(0.0, rank[seed], seed)], np.empty_like(dry)
    size, total = 0, 0.0
    while len(waiting) and total < enough:
        cell = order[size] = heapq.heappop(waiting)[2]
        size, total = size + 1, total + area[cell]
        row, column = divmod(cell, len(columns))
        for y in rows[row]:
            for x in columns[column]:
                other = y * len(columns) + x
                if y >= 0 and x >= 0 and free[other]:
                    free[other] = False
                    heapq.heappush(waiting, (-np.rint(sums[other] * scale), rank[other], other))
    free[dry] = False
    return order[:size]


@kernel
def _means(order: Array, values: Array, area: Array, areas: Array) -> Array:
    """The area-weighted mean over the first so many km2 of some cells; NaN if they have fewer."""
    means = np.full(len(areas), np.nan)
    a, covered, total = 0, 0.0, 0.0
    for cell in order:
        while a < len(areas) and covered + area[cell] >= areas[a] * (1 - 1e-12):
            means[a] = (total + (areas[a] - covered) * values[cell]) / areas[a]
            a += 1
        covered += area[cell]
        total += area[cell] * values[cell]
    return means
