"""Passes over samples: one row a cell, NaN where there is no value."""

import numpy as np

from gridfreq._kernels._jit import kernel, summing_kernel
from gridfreq._types import Array


@kernel
def pack(values: Array, drop_zeros: Array) -> tuple[Array, Array]:
    """Move each row's values to its front, and count them."""
    counts = np.empty(len(values), np.int64)
    width = 1
    for row in range(len(values)):
        dropped = 0.0 if drop_zeros[row] else np.nan
        n = 0
        for i in range(values.shape[1]):
            n += (values[row, i] == values[row, i]) & (values[row, i] != dropped)
        counts[row], width = n, max(width, n)
    packed = np.empty(len(values) * width + 1)  # one spare, for the last value that is dropped
    for row in range(len(values)):
        first = row * width
        dropped = 0.0 if drop_zeros[row] else np.nan
        if counts[row] == values.shape[1]:
            own = packed[first : first + width]
            for i in range(width):
                own[i] = values[row, i]
            continue
        n = first
        for value in values[row]:
            packed[n] = value
            n += (value == value) & (value != dropped)  # no branch: events come at random
        for i in range(n, first + width):
            packed[i] = np.nan
    return packed[:-1].reshape(len(values), width), counts


@kernel
def census(values: Array) -> tuple[Array, Array]:
    """Count each row's observed values and zeros."""
    counts = np.empty((2, len(values)), np.int64)
    for row in range(len(values)):
        observed = zeros = 0
        for i in range(values.shape[1]):
            observed += values[row, i] == values[row, i]
            zeros += values[row, i] == 0
        counts[0, row], counts[1, row] = observed, zeros
    return counts[0], counts[1]


@summing_kernel
def _weighted_sums(
    ordered: Array, ranks: Array, n: int, centre: float
) -> tuple[float, float, float, float, float]:
    """The sums of the i-th value less `centre`, times i, i (i - 1), and so on."""
    s0 = s1 = s2 = s3 = s4 = 0.0
    for i in range(n):
        rank, term = ranks[i], _less(ordered[i], centre)
        s0 += term
        term *= rank
        s1 += term
        term *= rank - 1
        s2 += term
        term *= rank - 2
        s3 += term
        s4 += term * (rank - 3)
    return s0, s1, s2, s3, s4


@kernel
def _less(value: float, centre: float) -> float:
    """Apart, so that the compiler may not move the subtraction out of a sum."""
    return value - centre


@kernel
def lmoments(ordered: Array, counts: Array) -> Array:
    """Unbiased l1, l2, t3, t4 and t5 of sorted rows; NaN where a row is too short."""
    out, ranks = np.empty((5, len(ordered))), np.empty(ordered.shape[1])
    for i in range(len(ranks)):
        ranks[i] = i
    for row in range(len(ordered)):
        n = counts[row]
        # Sums about the median lose no digits to a large mean.
        centre = ordered[row, n // 2] if n else np.nan
        b0, b1, b2, b3, b4 = _weighted_sums(ordered[row], ranks, n, centre)
        size = float(n)
        b0 /= size
        b1 /= size * (size - 1)
        b2 /= size * (size - 1) * (size - 2)
        b3 /= size * (size - 1) * (size - 2) * (size - 3)
        b4 /= size * (size - 1) * (size - 2) * (size - 3) * (size - 4)
        l2 = 2 * b1 - b0
        out[0, row] = b0 + centre
        out[1, row] = l2
        out[2, row] = (6 * b2 - 6 * b1 + b0) / l2
        out[3, row] = (20 * b3 - 30 * b2 + 12 * b1 - b0) / l2
        out[4, row] = (70 * b4 - 140 * b3 + 90 * b2 - 20 * b1 + b0) / l2
    return out


@kernel
def sum_where(terms: Array, keep: Array) -> Array:
    """Row sums in a fixed order, so that padding cannot change the last digit."""
    out = np.empty(len(terms))
    for row in range(len(terms)):
        total = 0.0
        for i in range(terms.shape[1]):
            if keep[row, i]:
                total += terms[row, i]
        out[row] = total
    return out


@kernel
def sum_by_label(keep: Array, terms: Array, labels: Array, count: int) -> Array:
    """For each row, add up the `terms` to keep by their labels."""
    out = np.zeros((len(keep), count))
    for row in range(len(keep)):
        for i in range(keep.shape[1]):
            out[row, labels[i]] += terms[i] * keep[row, i]
    return out


@kernel
def block_summary(values: Array, edges: Array, share: Array) -> tuple[Array, Array]:
    """Each block's maximum (infinite if any value is) and its observed time in years."""
    maxima = np.empty((len(values), len(edges) - 1))
    years = np.empty(maxima.shape)
    for row in range(len(values)):
        for block in range(len(edges) - 1):
            largest, smallest, observed = -np.inf, np.inf, 0.0
            for i in range(np.uint64(edges[block]), np.uint64(edges[block + 1])):
                value = values[row, i]
                observed += share[i] if value == value else 0.0
                largest = value if value > largest else largest
                smallest = value if value < smallest else smallest
            maxima[row, block] = np.inf if smallest == -np.inf else largest + 0.0  # never -0.0
            years[row, block] = observed
    return maxima, years


@kernel
def block_excesses(values: Array, edges: Array, used: Array, threshold: Array) -> Array:
    """The excesses of each used block, as (cell, block, event) padded with NaN."""
    width = 1
    for row in range(len(values)):
        for block in range(len(edges) - 1):
            n = 0
            for i in range(edges[block], edges[block + 1]):
                n += (values[row, i] > threshold[row]) | (values[row, i] == -np.inf)
            width = max(width, n)
    out = np.full((len(values), len(edges) - 1, width), np.nan)
    for row in range(len(values)):
        for block in range(len(edges) - 1):
            if used[row, block]:
                n = 0
                for i in range(edges[block], edges[block + 1]):
                    if values[row, i] > threshold[row] or values[row, i] == -np.inf:
                        out[row, block, n] = abs(values[row, i] - threshold[row])
                        n += 1
    return out


@kernel
def as_typed(
    values: Array,
    scale: float,
    offset: float,
    typed_scale: float,
    typed_offset: float,
    power: float,
    error: float,
) -> Array:
    """Unpack again, to the decimals of `power`, the values that this scale and offset gave."""
    out = np.empty(len(values))
    for i in range(len(values)):
        value = values[i]
        stored = np.rint((value - offset) / scale)
        typed = np.rint((stored * typed_scale + typed_offset) * power) / power
        ours = abs(value - (stored * scale + offset)) <= error * (abs(value) + abs(offset))
        out[i] = typed if ours else value
    return out
