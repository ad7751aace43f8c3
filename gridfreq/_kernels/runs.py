"""Scans for drought events along evenly spaced series, one row a cell.

A step whose shortfall is not finite is a gap: it ends an event and is never pooled over.
"""

import numpy as np

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array

# The columns of an event list.
ROW, START, DURATION, DEFICIT, MAX_INTENSITY, CENSORED = range(6)


@kernel
def _is_gap(shortfall: Array, i: int) -> bool:
    return i < 0 or i >= len(shortfall) or not np.isfinite(shortfall[i])


@kernel
def _record(
    events: Array, n: int, row: int, start: int, stop: int, deficit: float, peak: float, cut: bool
) -> None:
    events[n, ROW], events[n, START], events[n, DURATION] = row, start, stop - start
    events[n, DEFICIT], events[n, MAX_INTENSITY], events[n, CENSORED] = deficit, peak, cut


@kernel
def shortfalls(values: Array, levels: Array, entries: Array, amounts: Array) -> Array:
    """The amount by which each step is below its entry of `levels`."""
    out = np.empty(values.shape)
    for row in range(len(values)):
        for i in range(values.shape[1]):
            out[row, i] = (levels[row, np.uint64(entries[i])] - values[row, i]) * amounts[i]
    return out


@kernel
def spells(shortfall: Array, inclusive: bool) -> Array:
    """List the unbroken runs of dry steps."""
    rows, steps = shortfall.shape
    events = np.empty((rows * (steps // 2 + 1), 6))
    edges = np.empty(steps + 2, np.int64)
    deficits, peaks = np.empty(steps), np.empty(steps)
    least = 0.0 if inclusive else 5e-324
    n = 0
    for row in range(rows):
        series = shortfall[row]
        # Follow the runs without a branch, which would be mispredicted.
        count, was_dry = np.uint64(0), False
        deficit = peak = 0.0
        for i in range(steps):
            dry = (series[i] >= least) & (series[i] < np.inf)
            edges[count] = i
            count += np.uint64(dry != was_dry)
            was_dry = dry
            short = min(max(0.0, series[i]), 1e300)
            deficits[i] = deficit = (deficit + short) * dry
            peaks[i] = peak = max(peak, short) * dry
        edges[count] = steps
        for k in range(0, np.int64(count), 2):
            start, stop = edges[k], edges[k + 1]
            cut = _is_gap(series, start - 1) | _is_gap(series, stop)
            _record(events, n, row, start, stop, deficits[stop - 1], peaks[stop - 1], cut)
            n += 1
    return events[:n]


@kernel
def pool(runs: Array, shortfall: Array, max_gap: int, max_ratio: float, below: bool) -> Array:
    """Merge neighbouring spells, measuring the deficit by `shortfall`.

    With `below`, every step between two spells must fall short too (the two-threshold rule).
    """
    events = np.empty(runs.shape)
    n = k = 0
    while k < len(runs):
        row, start = int(runs[k, ROW]), int(runs[k, START])
        series = shortfall[row]
        net = worst = peak = 0.0
        cut, stop = False, start
        while k < len(runs) and runs[k, ROW] == row:
            following = int(runs[k, START])
            surplus, joined = 0.0, following - stop <= max_gap
            if joined:
                for i in range(stop, following):
                    surplus -= series[i]
                    joined &= not _is_gap(series, i) and (series[i] > 0 or not below)
            if following > start and not (
                joined and (max_ratio == np.inf or surplus < max_ratio * net)
            ):
                break
            stop = following + int(runs[k, DURATION])
            own = 0.0
            for i in range(following, stop):
                own += series[i]
            net += own - surplus
            worst, peak = max(worst, own), max(peak, runs[k, MAX_INTENSITY])
            cut |= runs[k, CENSORED] > 0
            k += 1
        # A surplus that outweighs the spells does not undo the worst of them.
        _record(events, n, row, start, stop, net if net > 0 else worst, peak, cut)
        n += 1
    return events[:n]


@kernel
def sequent_peaks(shortfall: Array) -> Array:
    """List the drawdowns of a reservoir; each lasts until its greatest depletion."""
    rows, steps = shortfall.shape
    events = np.empty((rows * (steps // 2 + 1), 6))
    n = 0
    for row in range(rows):
        series = shortfall[row]
        i = 0
        while i < steps:
            if _is_gap(series, i) or series[i] <= 0:
                i += 1
                continue
            start = stop = i
            depletion = deficit = peak = running_peak = 0.0
            while not _is_gap(series, i) and depletion + series[i] >= 0:
                depletion += series[i]
                running_peak = max(running_peak, series[i])
                i += 1
                if depletion > deficit:
                    deficit, peak, stop = depletion, running_peak, i
            cut = _is_gap(series, start - 1) | _is_gap(series, i)
            _record(events, n, row, start, stop, deficit, peak, cut)
            n += 1
    return events[:n]


@kernel
def paint(shortfall: Array, events: Array, sizes: Array) -> Array:
    """Put each event's size on its first step, -0.0 on its later ones, and 0 on other steps.

    Gaps stay as they are.
    """
    out = np.empty(shortfall.shape)
    for row in range(len(out)):
        for i in range(shortfall.shape[1]):
            size = abs(shortfall[row, i])
            out[row, i] = 0.0 if size < np.inf else size
    for k in range(len(events)):
        row, start = int(events[k, ROW]), int(events[k, START])
        out[row, start] = sizes[k]
        for i in range(start + 1, start + int(events[k, DURATION])):
            out[row, i] = -0.0
    return out


@kernel
def drought_census(values: Array) -> Array:
    """Of what `paint` gave: each row's observed steps, steps in drought, longest drought, and
    droughts that touch a gap within the record.
    """
    out = np.zeros((4, len(values)))
    for row in range(len(values)):
        observed = dry = longest = length = cut = 0
        after_gap = is_cut = False
        for i in range(values.shape[1]):
            value = values[row, i]
            if value != value:
                after_gap = observed > 0
                continue
            starts = value > 0
            goes_on = (value == 0) & (np.copysign(1.0, value) < 0)
            if after_gap:
                cut += (length > 0) & (not is_cut)
                cut += starts
                length, is_cut, after_gap = 0, starts, False
            else:
                is_cut &= goes_on
            length = length * goes_on + (starts | goes_on)
            longest = max(longest, length)
            dry += length > 0
            observed += 1
        out[0, row], out[1, row], out[2, row], out[3, row] = observed, dry, longest, cut
    return out


@kernel
def fill_gaps(values: Array, longest: int) -> Array:
    """Interpolate linearly over each inner gap of up to `longest` steps."""
    out = values.copy()
    for row in range(len(values)):
        last = -1
        for i in range(values.shape[1]):
            if np.isfinite(values[row, i]):
                if last >= 0 and 1 < i - last <= longest + 1:
                    slope = (values[row, i] - values[row, last]) / (i - last)
                    for k in range(last + 1, i):
                        out[row, k] = values[row, last] + slope * (k - last)
                last = i
    return out


@kernel
def moving_sum(values: Array, back: int, ahead: int) -> Array:
    """Sum each window afresh: a running sum drifts, and would break ties with a threshold."""
    out = np.full(values.shape, np.nan)
    count = values.shape[1] - back - ahead
    for row in range(len(values)):
        for i in range(count):
            out[row, back + i] = 0.0
        for lag in range(back + ahead + 1):
            for i in range(count):
                out[row, back + i] += values[row, lag + i]
    return out
