"""Decode time stamps that are stored as numbers, also in units that xarray refuses."""

import re
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.calendars import calendar_name, without_jitter
from gridfreq.cf.spelling import MONTHS_IN, SECONDS_IN
from gridfreq.cf.stamps import counts_days_by_month, read_digits, split_zone, time_of_day
from gridfreq.errors import InputError

_SINCE = re.compile(r"\s*(?:calendar_|common_)?(\w+)\s+since\s+(.*?)\s*$", re.IGNORECASE)
_ORIGIN = re.compile(r"(-?\d+)(?:[-/](\d+))?(?:[-/](\d+))?")
#: A bare number beyond this is hardly a year.
LAST_YEAR = 9999


def has_origin(units: object) -> bool:
    """Whether `units` count from a date."""
    return bool(_SINCE.match(str(units)))


def decode_offsets(values: Array, units: str, calendar: str, name: Hashable) -> Array:
    """Dates from offsets in `units`, such as "months since 1960-01-01".

    They are datetime64 where that can hold them, and otherwise cftime. An origin with an offset
    from UTC gives local time.
    """
    calendar = calendar_name(calendar)
    if values.dtype == np.int64 and (no_date := values == np.iinfo(np.int64).min).any():
        values = np.where(no_date, np.nan, values)  # this is how xarray writes NaT
    since = _SINCE.match(units)
    start = _ORIGIN.match(since[2]) if since else None
    try:
        if not since or not start:
            raise ValueError("no origin")
        unit, origin = since[1].lower(), split_zone(since[2])[0]
        year, month, day = (int(part or 1) for part in start.groups())
        # The standard calendar has no year 0, and whole months need no Julian leap rule.
        if calendar == "standard" and (year < 1 or unit in MONTHS_IN):
            calendar = "proleptic_gregorian"
        if unit in MONTHS_IN:
            months = year * 12 + max(month, 1) - 1 + values.astype(float) * MONTHS_IN[unit]
            values, unit, origin = _days(months, max(day, 1), calendar), "days", "1970-01-01"
        elif start[3] is None:
            origin = f"{year:04}-{month:02}-01"
        if unit in SECONDS_IN and values.size and np.isfinite(values).all():
            resolution = np.spacing(abs(values).max()) if values.dtype.kind == "f" else 0
            # Round from midnight: the origin is often the first stamp, with its own jitter.
            clock = time_of_day(origin)
            seconds = values.astype(float) * SECONDS_IN[unit] + clock
            seconds = without_jitter(seconds, float(resolution) * SECONDS_IN[unit]) - clock
            values, unit = seconds.round().astype(np.int64), "seconds"
        return _with_xarray(values, f"{unit} since {origin}", calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"The times of {name!r} cannot be decoded from {units!r} in the calendar {calendar!r}: "
            "pass time_units=, such as 'days since 1900-01-01', or correct the calendar."
        ) from error


def _with_xarray(values: Array, units: str, calendar: str) -> Array:
    attrs = {"units": units, "calendar": calendar}
    with warnings.catch_warnings(action="ignore"):  # about falling back to cftime
        dates = xr.decode_cf(xr.Dataset({"dates": ("step", values.ravel(), attrs)}))["dates"]
        found = dates.values.reshape(values.shape)
    # cftime has no NaT, and gives the origin for NaN.
    return np.where(np.isnan(values), np.nan, found) if found.dtype == object else found


def _days(months: Array, day: int, calendar: str) -> Array:
    """Days since 1970 of months since year 0. A fraction is that share of its month."""
    import cftime

    if not np.isfinite(months).all():
        raise ValueError("missing stamps")
    whole = np.floor(months + 0.02).astype(int)  # twelfths of a year are stored rounded
    share = np.where(months - whole < 0.02, 0, months - whole)

    def start(month: int) -> int:
        date = cftime.datetime(month // 12, month % 12 + 1, 1, calendar=calendar)
        return int(date.toordinal())

    first, end = np.vectorize(start)([whole, whole + 1]) - start(1970 * 12)
    return first + np.minimum(day - 1 + (2 * share * (end - first)).round() / 2, end - first - 0.5)


def from_digits(values: Array, units: str = "", calendar: str = "") -> Array | None:
    """Dates from numbers that spell them, as 195001, 19500131 or 1950013118; else None."""
    stamps = read_digits(values, units, calendar)
    return None if stamps is None else stamps.dates()


def from_parts(year: Array, month: Array, day: Array) -> tuple[Array, Array]:
    """Dates in any century, and which of them exist."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    dates = months.astype("M8[D]") + (day - 1).astype(np.int64)
    valid = (month >= 1) & (month <= 12) & (dates.astype("M8[M]") == months)
    return dates.astype("M8[s]"), valid


def from_bare_numbers(
    values: Array,
    name: Hashable,
    last_year: int = LAST_YEAR,
    attrs: Mapping[str, Any] | None = None,
) -> Array:
    """Stamps with no origin: years, or dates written as digits. Anything else is refused."""
    if not np.isfinite(values).all():
        raise InputError(f"The time axis {name!r} has missing stamps: drop those steps.")
    units, calendar = (str((attrs or {}).get(key, "")) for key in ("units", "calendar"))
    if values.max() <= last_year and not counts_days_by_month(values) and " as %Y%m" not in units:
        return values
    dates = from_digits(values, units, calendar)
    if dates is None:
        raise InputError(
            f"The times of {name!r} ({values.min():g} to {values.max():g}) are serial numbers with "
            "no units, not dates or years: pass time_units=, such as 'days since 1899-12-30' "
            "(a spreadsheet's dates) or 'years'; or in a table, date_format=."
        )
    return dates
