"""Numbers and names as a report prints them."""

import calendar
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridfreq.severity.rarity import CLASSES

#: Units of netCDF files that a reader knows by another spelling.
_SPELLINGS = {
    "m3 s-1": "m³/s",
    "m3/s": "m³/s",
    "ft3 s-1": "ft³/s",
    "ft3/s": "ft³/s",
    "ft3": "ft³",
    "m3": "m³",
    "hm3": "hm³",
    "km3": "km³",
    "mm day-1": "mm/day",
    "mm d-1": "mm/day",
}
_COUNTED = ("hour", "day", "week", "month", "year")


def figure(value: Any) -> str:
    """A table's entry, with about three digits that matter. explorer.js rounds alike."""
    if not isinstance(value, float | np.floating):
        return f"{value:,}" if isinstance(value, int | np.integer) else str(value)
    number = float(value) * (1 + 1e-7) + 0.0  # halves round up, and -0.0 becomes 0
    if np.isnan(number):
        return "–"
    if np.isinf(number):
        return "no limit"
    return f"{float(f'{number:.4g}'):,.0f}" if 100 <= abs(number) < 1e12 else f"{number:.3g}"


def unit(units: str | None) -> str:
    """Units to print after a number; empty for a pure number."""
    if units in (None, "1"):
        return ""
    return f"{units}s" if units in _COUNTED else _SPELLINGS.get(str(units), str(units))


def percent(share: float) -> str:
    """A chance, with no more digits than it needs, and never rounded to a certainty."""
    return "over 99 %" if 0.99 < share < 1 else f"{float(f'{100 * share:.2g}'):g} %"


def how_often(period: float, lower: float = np.nan, upper: float = np.nan) -> str:
    """A return period as a finding, which claims no more than a record can show.

    Examples
    --------
    >>> how_often(37.2, 14, 1e6)
    'about once in 37 years (14 to over 1,000)'
    >>> how_often(float("inf"), 250)
    'less often than once in 100 years'
    """
    if period > 1000:
        return f"less often than once in {two_digits(np.fmin(lower, CLASSES[-1]))} years"
    if period < 1.5:
        return "in most years"
    limits = "" if np.isnan(lower + upper) else f" ({two_digits(lower)} to {two_digits(upper)})"
    return f"about once in {two_digits(period)} years{limits}"


def two_digits(value: float) -> str:
    """A return period or a ratio of them, with the two digits that a record can show."""
    return "over 1,000" if value > 1000 else f"{float(f'{value:.2g}'):,g}"


def step(name: str) -> str:
    """The length of a time step, as "one day" or "6 hours"."""
    return name if name[0].isdigit() else f"one {name}"


def season(months: Sequence[int]) -> str:
    """Some months by name, with each unbroken run of them as "December to February"."""
    runs = []
    for first in sorted(month for month in months if (month - 2) % 12 + 1 not in months):
        last = first
        while last % 12 + 1 in months:
            last = last % 12 + 1
        runs.append(" to ".join(calendar.month_name[m] for m in dict.fromkeys([first, last])))
    return " and ".join(runs) or "the whole year"


def position(lon: float, lat: float) -> str:
    """A place on the globe, latitude first."""
    lon = (lon + 180) % 360 - 180
    return f"{abs(lat):.2f}°{'S' if lat < 0 else 'N'} {abs(lon):.2f}°{'W' if lon < 0 else 'E'}"


def without_secrets(text: str) -> str:
    """A report is passed around, and an address may hold a password or a token."""
    return re.sub(r"(://[^\s?']*)\?[^\s']*", r"\1?…", re.sub(r"://[^\s/]*@", "://…@", text))
