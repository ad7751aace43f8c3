"""Put many short rows in order, in memory and by size, faster than numpy does."""

import numpy as np

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array

#: The last byte of a key is the value's place in its row.
PLACES = 256
_LAST = 2**31 - 1
_STRIP = 8


@kernel
def row_by_row(values: Array) -> Array:
    """A copy in double precision of an array that is stored column by column."""
    rows, columns = values.shape
    out, whole = np.empty((rows, columns)), columns - columns % _STRIP
    for first in range(0, whole, _STRIP):  # the processor reads ahead in only a few columns
        for row in range(rows):
            for i in range(_STRIP):
                out[row, np.uint64(first + i)] = values[row, np.uint64(first + i)]
    for row in range(rows):
        for i in range(whole, columns):
            out[row, i] = values[row, i]
    return out


@kernel
def short_keys(values: Array, drop_zeros: Array) -> Array:
    """Whole numbers that sort nearly as the values do. Those of NaN and dropped zeros go last."""
    keys = np.empty(values.shape, np.int32)
    for row in range(len(values)):
        dropped = 0.0 if drop_zeros[row] else np.nan
        centre = 0.0  # taken off, so that a large mean leaves digits to sort by
        for i in range(values.shape[1]):
            if -np.inf < values[row, i] < np.inf and values[row, i] != dropped:
                centre = values[row, i]
                break
        for i in range(values.shape[1]):
            value = values[row, i]
            kept = (value == value) & (value != dropped)
            bits = np.float32(value - centre).view(np.int32) if kept else np.int32(_LAST)
            rising = np.int32(bits ^ ((bits >> 31) & _LAST))
            keys[row, i] = np.int32(rising & -PLACES) | np.int32(i)
    return keys


@kernel
def by_keys(values: Array, keys: Array, counts: Array, width: int) -> Array:
    """The rows in exact order, padded with NaN, from their sorted `short_keys`."""
    out = np.empty((len(values), width))
    for row in range(len(values)):
        n, swapped, last = counts[row], False, -np.inf
        for i in range(n):
            value = out[row, i] = values[row, np.uint64(keys[row, i] & (PLACES - 1))]
            swapped, last = swapped | (value < last), value
        for i in range(n, width):
            out[row, i] = np.nan
        for i in range(n * swapped):  # values so close that their keys could not tell
            value, place = out[row, i], i
            while place and out[row, place - 1] > value:
                out[row, place] = out[row, place - 1]
                place -= 1
            out[row, place] = value
    return out
