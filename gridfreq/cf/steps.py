"""Tell the step of a time axis from its holes."""

from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridfreq._types import Array
from gridfreq.cf.bounds import Edges
from gridfreq.cf.calendars import DAY, Stamps, month_start, months_long, year_seconds
from gridfreq.cf.stamps import BLOCK_YEARS
from gridfreq.errors import InputError, warn

MONTH = 365.25 * DAY / 12
#: Gaps within this ratio are the same step: months and dekads vary by less.
ALIKE = 1.45
#: This many like gaps in a row are a step of their own, and no chance run of holes.
_STEADY = 12
#: The months in which years start, the likeliest first.
_YEAR_STARTS = (1, 10, 11, 9, 7, 4, 8, 6, 12, 5, 3, 2)


class Step(NamedTuple):
    """The step of an axis, as `TimeAxis` holds it. `jumps` are 1, and more across a hole."""

    jumps: Array
    months: int
    seconds: float
    spans: Array | None = None
    year_start: int = 1
    skips_leap_days: bool = False


def find_step(stamps: Stamps, edges: Edges | None, block_years: int | None, dim: Hashable) -> Step:
    """The step of ascending stamps. `block_years` is what their coordinate declares."""
    step = _from_edges(edges) or _yearly(stamps, edges, block_years, dim)
    step = step or _changing(stamps) or _monthly(stamps) or _fixed(stamps, dim)
    gaps = np.diff(stamps.seconds)
    if gaps.size >= _STEADY and np.median(gaps) > 2 * MONTH and _are_scattered(stamps, step):
        warn(
            f"The dates of {dim!r} are scattered, with several in some years, so the time between "
            "them counts as missing. If they are the dates of peaks, keep each year's largest, as "
            "with resample(time='YS-OCT').max(), or pass min_coverage=0."
        )
    return _without_leap_days(stamps, step) if step.seconds <= DAY else step


def _are_scattered(stamps: Stamps, step: Step) -> bool:
    return step.months < 12 and step.spans is None and len(np.unique(stamps.day)) > 6


def _from_edges(edges: Edges | None) -> Step | None:
    """Steps whose bounds show them to be of unlike lengths."""
    if edges is None or len(edges.start) < 2 or np.median(edges.gaps):
        return None
    lengths = edges.lengths
    # A record's first and last step may be cut short, and a year's last week or pentad too.
    inner = lengths[1:-1] if len(lengths) > 3 else lengths
    low, high = np.quantile(inner, [0.1, 0.9])
    if high < ALIKE * low and inner.max() <= 2 * inner.min():
        return None
    jumps = 1 + np.ceil(np.round(np.maximum(edges.gaps, 0) / lengths[:-1], 1)).astype(np.int64)
    return _uneven(jumps, lengths, float(np.median(inner[inner < ALIKE * inner.min()])))


def _uneven(jumps: Array, spans: Array, shortest: float) -> Step:
    months = round(shortest / MONTH) if shortest > 27 * DAY else 0
    return Step(jumps, months, months * MONTH or shortest, spans)


def _yearly(
    stamps: Stamps, edges: Edges | None, block_years: int | None, dim: Hashable
) -> Step | None:
    """One value a year, perhaps each at its own date, or one for each block of years."""
    gaps = np.diff(stamps.seconds)
    if gaps.size and np.median(gaps) <= 200 * DAY:
        return None
    each_year = (stamps.months - np.array(_YEAR_STARTS)[:, None] + 1) // 12
    jumps = dict(zip(_YEAR_STARTS, np.diff(each_year), strict=True))
    starts = [start for start in _YEAR_STARTS if jumps[start].all()]
    if not starts or (gaps.size and np.median(gaps) <= 300 * DAY and gaps.size < 4):
        return None
    start = 1 if 1 in starts else min(starts, key=lambda month: jumps[month].sum())
    years = int(block_years or _years_apart(jumps[start], edges, dim))
    slots = np.cumsum([0, *jumps[start]]) // years
    return Step(np.diff(slots), 12 * years, 12 * MONTH * years, year_start=start)


def _years_apart(jumps: Array, edges: Edges | None, dim: Hashable) -> int:
    if edges is not None:
        return max(round(np.median(edges.lengths) / (12 * MONTH)), 1)
    years = int(np.gcd.reduce(jumps))
    if years < 2 or len(jumps) < 3 or np.median(jumps) > years:
        return 1
    warn(
        f"The stamps of {dim!r} are {years} years apart, so each value is taken to stand for "
        f"{years} years, as a {years}-year maximum does. To settle it, give the coordinate the "
        f"attribute {BLOCK_YEARS}={years}, or {BLOCK_YEARS}=1 for single years with gaps between."
    )
    return years


def _monthly(stamps: Stamps) -> Step | None:
    months = np.diff(stamps.months)
    if not (months > 0).all() or np.median(np.diff(stamps.seconds)) <= 27 * DAY:
        return None
    step = int(np.gcd.reduce(months))
    return Step(months // step, step, MONTH * step)


def _fixed(stamps: Stamps, dim: Hashable) -> Step:
    """The step is the shortest gap that is common; longer ones are holes."""
    gaps = np.diff(stamps.seconds)
    ordered = np.sort(gaps)
    short = ordered[len(ordered) // 20]
    seconds = _whole(float(np.median(ordered[ordered < ALIKE * short])))
    jumps = np.round(gaps / seconds).astype(np.int64)
    if jumps.min() < 1 or jumps.sum() > max(1000 * len(jumps), 10**6):
        raise InputError(
            f"The steps of {dim!r} are irregular (from {gaps.min():g} s to {gaps.max():g} s): "
            "resample to one step first, as with resample(time='1D').mean()."
        )
    return Step(jumps, 0, seconds)


def _whole(seconds: float) -> float:
    for unit in (DAY, 3600.0, 60.0):
        if seconds > 0.9 * unit and abs(seconds / unit - round(seconds / unit)) < 0.05:
            return round(seconds / unit) * unit
    return seconds


class _Stretch(NamedTuple):
    """Like gaps in a row, from `first` up to `stop`."""

    first: int
    stop: int
    step: float


def _changing(stamps: Stamps) -> Step | None:
    """A record whose step changes part-way, as when a logger replaces a daily reading."""
    gaps = np.diff(stamps.seconds)
    stretches = _steady_stretches(gaps)
    if not stretches:
        return None
    shortest = min(stretch.step for stretch in stretches)
    # A brief spell of every other reading is a spell of holes.
    longer = [stretch for stretch in stretches if stretch.step >= ALIKE * shortest]
    covered = sum((stretch.stop - stretch.first) * stretch.step for stretch in longer)
    if covered < min(0.02 * gaps.sum(), 6 * MONTH):
        return None
    local = np.full(len(gaps) + 1, stretches[0].step)
    for before, after in pairwise(stretches):
        local[_change(gaps, before, after) :] = after.step
    jumps = np.maximum(np.round(gaps / local[:-1]), 1).astype(np.int64)
    spans = np.append(np.where(jumps == 1, gaps, local[:-1]), local[-1])
    monthly = abs(local - MONTH) < 2 * DAY
    spans[monthly] = months_long(stamps.months[monthly], 1, stamps.calendar)
    return _uneven(jumps, spans, shortest)


def _steady_stretches(gaps: Array) -> list[_Stretch]:
    ratios = gaps[1:] / gaps[:-1]
    cuts = np.flatnonzero((ratios >= ALIKE) | (ratios <= 1 / ALIKE)) + 1
    firsts, stops = np.append(0, cuts), np.append(cuts, len(gaps))
    long = stops - firsts >= _STEADY
    return [
        _Stretch(first, stop, _whole(float(np.median(gaps[first:stop]))))
        for first, stop in zip(firsts[long].tolist(), stops[long].tolist(), strict=True)
        if gaps[first:stop].max() < ALIKE * gaps[first:stop].min()
    ]


def _change(gaps: Array, before: _Stretch, after: _Stretch) -> int:
    """The first stamp with the later step. The longer step reaches up to the nearest short gap."""
    between = gaps[before.stop : after.first]
    short = np.flatnonzero(between < ALIKE * min(before.step, after.step))
    if before.step > after.step:
        return before.stop + int(short[0]) if short.size else after.first
    last_short = before.stop + (int(short[-1]) + 1 if short.size else 0)
    return last_short + (last_short < after.first)


def _without_leap_days(stamps: Stamps, step: Step) -> Step:
    """Close the holes where every leap year lacks 31 December, as in Daymet, or 29 February."""
    holes = np.flatnonzero(step.jumps > 1)
    if not holes.size or year_seconds(stamps.calendar) % DAY == 0:
        return step
    years = 12 * np.arange(stamps.months[0] // 12, stamps.months[-1] // 12 + 1)
    leap = years[months_long(years, 12, stamps.calendar) == 366 * DAY]
    days = stamps.seconds // DAY
    for following_month in (12, 2):
        absent = month_start(leap + following_month, stamps.calendar) // DAY - 1
        absent = absent[(absent > days[0]) & (absent < days[-1])]
        before = np.searchsorted(days, absent) - 1
        alone = days[before + 1] - days[before] == 2
        if np.isin(absent, days).any() or alone.sum() < min(len(holes), 2):
            continue
        jumps = step.jumps.copy()
        closed = before[alone]
        jumps[closed] = np.maximum(jumps[closed] - round(DAY / step.seconds), 1)
        return step._replace(jumps=jumps, skips_leap_days=True)
    return step


def monthly_lengths(stamps: Stamps, step: int) -> Array:
    """The seconds of steps of whole months. A season stamped on a month's last day ends there."""
    first = stamps.months if step < 12 else stamps.months // 12 * 12
    if 1 < step < 12 and (stamps.day * DAY == months_long(stamps.months, 1, stamps.calendar)).all():
        first = first - step + 1
    return months_long(first, step, stamps.calendar)


def fixed_lengths(stamps: Stamps, slot: Array, step: float) -> Array:
    """The seconds of steps that are shorter than months. Dekads and the like fit their month."""
    lengths = np.full(len(slot), step)
    if step <= DAY:
        return lengths
    dekad = np.minimum((stamps.day - 1) // 10, 2)
    # Ten-day steps drift through the month, and dekads do not.
    in_dekads = np.array_equal(np.diff(3 * stamps.months + dekad), np.diff(slot))
    if in_dekads and np.ptp(np.diff(stamps.seconds) / np.diff(slot)):
        return np.where(
            dekad < 2, 10 * DAY, months_long(stamps.months, 1, stamps.calendar) - 20 * DAY
        )
    lengths[:-1] = np.where(np.diff(slot) == 1, np.diff(stamps.seconds), lengths[1:])
    return lengths
