"""Interpolation in a table."""

import numpy as np

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array


@kernel
def cubic(nodes: Array, differences: Array, targets: Array) -> Array:
    """The cubic through the four rising `nodes` around each target; NaN outside them all.

    `differences` (node, order) are Newton's divided ones, of each node and the three after it.
    """
    # All searches take each step together, so that none waits for its last comparison.
    low, span = np.zeros(len(targets), np.uint64), len(nodes)
    while span > 1:
        half = np.uint64(span // 2)
        for i in range(len(targets)):
            low[i] += half * np.uint64(nodes[low[i] + half] < targets[i])
        span -= span // 2
    out = np.empty(len(targets))
    for i, x in enumerate(targets):
        k = min(max(int(low[i]) - 1, 0), len(nodes) - 4)
        value = differences[k, 3]
        for order in range(2, -1, -1):
            value = differences[k, order] + (x - nodes[k + order]) * value
        out[i] = value if nodes[0] <= x <= nodes[-1] else np.nan
    return out
