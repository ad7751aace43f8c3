"""Events that have two measures: picking them from their series, and their ties."""

import numpy as np

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array

#: Sums that differ by less than these shares are equal but for rounding, in double and in single
#: precision.
DOUBLE_NOISE, SINGLE_NOISE = 1e-12, 1e-6


@kernel
def gather(first: Array, second: Array) -> tuple[Array, Array]:
    """The steps at which both are positive, as (measure, cell, event) padded with NaN, and n."""
    cells, steps = first.shape
    n, width = np.zeros(cells, np.int64), 1
    for row in range(cells):
        count = 0
        for step in range(steps):
            count += (first[row, step] > 0) & (second[row, step] > 0)
        n[row], width = count, max(width, count)
    events = np.full((2, cells, width), np.nan)
    for row in range(cells):
        count = 0
        for step in range(steps):
            if first[row, step] > 0 and second[row, step] > 0:
                events[0, row, count], events[1, row, count] = first[row, step], second[row, step]
                count += 1
    return events, n


@kernel
def ties(ordered: Array, n: Array) -> tuple[Array, Array]:
    """For each of a row's n sorted positive values, how many are smaller, and how many no larger.

    Sums of rounded data that should be equal differ in their last digits. A sample that has some
    ties comes from such data, which may have been kept in single precision. In any other sample,
    values that lie so close are merely neighbours.
    """
    below, up_to = np.zeros(ordered.shape, np.int64), np.zeros(ordered.shape, np.int64)
    for row in range(len(n)):
        values, typical, noise = ordered[row], ordered[row, n[row] // 2], DOUBLE_NOISE
        for k in range(1, n[row]):
            if values[k] - values[k - 1] <= DOUBLE_NOISE * (values[k] + typical):
                noise = SINGLE_NOISE
        start = 0
        for k in range(1, n[row] + 1):
            if k == n[row] or values[k] - values[k - 1] > noise * (values[k] + typical):
                for tied in range(start, k):
                    below[row, tied], up_to[row, tied] = start, k
                start = k
    return below, up_to
