"""Passes over values as files hold them, (step, cell), which need no transposition."""

import numpy as np

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array

#: The cells whose running sums are held at once, which fit in the cache.
_TILE = 256


@kernel
def lowest_means(
    values: Array, edges: Array, share: Array, unbroken: Array, width: int, sign: float
) -> tuple[Array, Array]:
    """Each block's lowest mean of `width` steps, and its observed years, as (block, cell).

    A `sign` of -1 gives the highest. `unbroken` counts the steps in a row that end at each step,
    and is 0 out of season.
    """
    count = values.shape[1]
    found, years = np.empty((len(edges) - 1, count)), np.empty((len(edges) - 1, count))
    # Time is cut into stretches of `width`, so a window is the end of one and the start of the
    # next. Nothing is subtracted, so no sum drifts, and a gap spoils only its own windows.
    ends = np.empty((width + 1, _TILE))
    starts, lowest, place = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    observed, largest = np.empty(_TILE), np.empty(_TILE, values.dtype)
    for block in range(len(edges) - 1):
        for first in range(0, count, _TILE):
            size = min(_TILE, count - first)
            for cell in range(size):
                lowest[cell], place[cell], observed[cell], largest[cell] = np.inf, 0, 0, 0
                ends[width, cell] = 0
            for i in range(edges[block], edges[block + 1]):
                k, row = (i - edges[block]) % width, values[i, first : first + size]
                if k == 0:
                    for back in range(1, width if i > edges[block] else 0):
                        earlier = values[i - back, first : first + size]
                        shorter, longer = ends[width - back + 1], ends[width - back]
                        for cell in range(size):
                            longer[cell] = shorter[cell] + earlier[cell]
                    for cell in range(size):
                        starts[cell] = 0
                # The compiler takes several cells at once only in loops as plain as these.
                if unbroken[i]:
                    part = share[i]
                    for cell in range(size):
                        value, most = abs(row[cell]), largest[cell]
                        observed[cell] += part if value == value else 0.0
                        largest[cell] = value if value > most else most
                before, is_window = ends[k + 1], min(unbroken[i], i + 1 - edges[block]) >= width
                factor, here = sign if is_window else np.nan, i + 1.0
                for cell in range(size):
                    start, least, at = starts[cell] + row[cell], lowest[cell], place[cell]
                    total = factor * (before[cell] + start)
                    starts[cell] = start
                    lowest[cell] = total if total <= least else least
                    place[cell] = here if total <= least else at
            for cell in range(size):
                # Summed afresh, so that equal windows give equal means wherever they lie.
                stop = int(place[cell])
                total = 0.0 if stop else np.nan
                for i in range(stop - width if stop else 0, stop):
                    total += values[i, first + cell]
                found[block, first + cell] = np.inf if largest[cell] == np.inf else total / width
                years[block, first + cell] = observed[cell]
    return found, years
