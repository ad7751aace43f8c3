"""Find droughts in maps that come one after another, as `runs.spells` does in whole series.

Each cell has a record of the fields below for every segment of time. A drought that holds the
segment's first or last observed step may go on in another, so it waits for `join`.
"""

from typing import Any

import numpy as np

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array

DEFICIT, DURATION, INTENSITY, MAX_INTENSITY = range(4)
#: Bits that say on which sides a drought touches a gap.
_BEFORE, _AFTER = 1, 2
_RUN = (("size", "f8"), ("start", "i4"), ("length", "i4"), ("gaps", "i4"))
#: ``first`` and ``last`` are observed steps. The fields of the latest drought have no prefix.
STATE = np.dtype(
    [
        *_RUN,
        *((name, "i4") for name in ("observed", "first", "last", "dry", "longest", "cut")),
        *((f"head_{name}", kind) for name, kind in _RUN[::-1] if name != "start"),
    ],
    align=True,
)


@kernel
def _count(cell: Any, worst: Array, places: Array, measure: int, shortest: int) -> None:
    """Enter a cell's latest drought in its census, and in the block where it starts."""
    length = cell.length
    cell.length = 0
    if length < shortest:
        return
    size = float(length) if measure == DURATION else cell.size
    size = size / length if measure == INTENSITY else size
    place = places[cell.start]
    if place >= 0 and size > worst[place]:
        worst[place] = size
    gaps = cell.gaps
    if size == 0:  # its first step then looks like any other without a drought
        length -= 1
        gaps &= _AFTER if length else 0
    cell.dry += length
    cell.longest = max(cell.longest, length)
    cell.cut += gaps > 0


@kernel
def scan(
    values: Array,
    first: int,
    levels: Array,
    entries: Array,
    amounts: Array,
    slot: Array,
    share: Array,
    places: Array,
    inclusive: bool,
    measure: int,
    shortest: int,
    states: Array,
    worst: Array,
    years: Array,
) -> None:
    """Go on with the maps from step `first`. `places` are the steps' columns in `worst`, or -1."""
    least = 0.0 if inclusive else 5e-324
    for number in range(values.shape[1]):
        cell = states[number]
        own = number if len(levels) > 1 else 0
        for i in range(first, first + len(values)):
            short = (levels[own, entries[i]] - values[i - first, number]) * amounts[i]
            if short != short:
                continue
            years[number] += share[i]
            if abs(short) == np.inf:
                if places[i] >= 0:
                    worst[number, places[i]] = np.inf
                short = -1.0
            gap = cell.observed > 0 and slot[i] != slot[cell.last] + 1
            if cell.length and (gap or short < least):
                cell.gaps |= _AFTER * gap
                if cell.start == cell.first:
                    cell.head_size, cell.head_gaps = cell.size, cell.gaps
                    cell.head_length, cell.length = cell.length, 0
                else:
                    _count(cell, worst[number], places, measure, shortest)
            if short >= least:
                if not cell.length:
                    cell.start, cell.size, cell.gaps = i, 0.0, _BEFORE * gap
                size = cell.size
                cell.size = max(size, short) if measure == MAX_INTENSITY else size + short
                cell.length += 1
            if not cell.observed:
                cell.first = i
            cell.last = i
            cell.observed += 1


@kernel
def _extend(cell: Any, start: int, length: int, size: float, gaps: int, measure: int) -> None:
    if not cell.length:
        cell.start, cell.size, cell.gaps = start, 0.0, 0
    cell.size = max(cell.size, size) if measure == MAX_INTENSITY else cell.size + size
    cell.length += length
    cell.gaps |= gaps


@kernel
def join(
    states: Array, slot: Array, places: Array, measure: int, shortest: int, worst: Array
) -> Array:
    """The states of whole records, from those of their segments as (cell, segment)."""
    wholes = np.zeros(len(states), STATE)
    for number in range(len(states)):
        cell, own = wholes[number], worst[number]
        for part in states[number]:
            if not part.observed:
                continue
            gap = cell.observed > 0 and slot[part.first] != slot[cell.last] + 1
            unbroken = part.length > 0 and part.start == part.first
            if cell.length and (gap or not (part.head_length or unbroken)):
                cell.gaps |= _AFTER * gap
                _count(cell, own, places, measure, shortest)
            if part.head_length:
                gaps = part.head_gaps | _BEFORE * gap
                _extend(cell, part.first, part.head_length, part.head_size, gaps, measure)
                _count(cell, own, places, measure, shortest)
            if part.length:
                gaps = part.gaps | _BEFORE * (gap and unbroken)
                _extend(cell, part.start, part.length, part.size, gaps, measure)
            cell.last, cell.longest = part.last, max(cell.longest, part.longest)
            cell.observed += part.observed
            cell.dry += part.dry
            cell.cut += part.cut
        if cell.length:
            _count(cell, own, places, measure, shortest)
    return wholes
