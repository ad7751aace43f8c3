"""Interpolation in a table."""

import numpy as np

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array


@kernel
def cubic(nodes: Array, differences: Array, targets: Array) -> Array:
    """The cubic through the four rising `nodes` around each target; NaN outside them all.

    `differences` (node, order) are Newton's divided ones, of each node and the three after it.
    """
    count, span = len(targets), len(differences)
    firsts, out = np.empty(count, np.int64), np.empty(count)
    for i in range(count):
        firsts[i] = 0
    while span > 1:  # all searches step together, so that none waits for its last comparison
        half = span // 2
        for i in range(count):
            firsts[i] += half * (nodes[np.uint64(firsts[i] + half + 1)] < targets[i])
        span -= half
    for i in range(count):
        x, k = targets[i], firsts[i]
        value = differences[k, 3]
        for order in range(2, -1, -1):
            value = differences[k, order] + (x - nodes[k + order]) * value
        out[i] = value if nodes[0] <= x <= nodes[-1] else np.nan
    return out
