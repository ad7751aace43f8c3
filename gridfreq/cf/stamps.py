"""Read a time coordinate, whether it holds dates, years, or dates written as digits."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.calendars import (
    DAY,
    GREGORIAN,
    Stamps,
    are_dates,
    calendar_name,
    month_start,
    months_long,
    read_dates,
)
from gridfreq.errors import InputError
from gridfreq.typing import SameData

#: The attribute of a `year` coordinate whose steps are blocks of several years.
BLOCK_YEARS = "block_years"
#: The attribute of stamps in UTC that holds the seconds by which local time is ahead.
UTC_OFFSET = "utc_offset_seconds"
_SHORTER_THAN_YEARS = ("second", "minute", "hour", "day", "week", "month")
#: The number of digits in CDO's absolute times, by how their units begin.
_CDO_DIGITS = {"month as %Y%m": 6, "day as %Y%m%d": 8}
_CLOCK = re.compile(r"\d[ T]+(\d{1,2})(?::(\d+))?(?::(\d+)(?:\.\d*)?)?")
_ZONE = re.compile(r"\d(?:[ T][\d:.]+\s*|\s+)((?:UTC|GMT)?\s*([-+])(\d{1,2}):?(\d\d)?)\s*$")


def read_stamps(coord: xr.Variable, dim: Hashable) -> Stamps:
    """The stamps of a time coordinate, in local time."""
    if coord.to_index().hasnans:
        raise InputError(f"The time axis {dim!r} has missing stamps: drop those steps.")
    if are_dates(coord):
        return local_dates(coord, utc_offset(coord))
    values, units = coord.values, str(coord.attrs.get("units", ""))
    undecoded = " since " in units or units.lower().rstrip("s") in _SHORTER_THAN_YEARS
    numbers = values.dtype.kind in "iuf" and not undecoded
    if numbers and not (units.lower().startswith("year") or BLOCK_YEARS in coord.attrs):
        if (spelled := read_digits(values, units, coord.attrs.get("calendar", ""))) is not None:
            return spelled
        numbers = not (" as %" in units or counts_days_by_month(values) or _nearly_months(values))
    if not numbers or np.abs(values).max() > 1e7:
        found = f"is in undecoded units {units!r}" if undecoded else "holds neither"
        raise InputError(
            f"Time must be dates or year numbers, and {dim!r} {found}: open the file with "
            "gridfreq.open_dataset (with time_units= if it names no origin), or assign dates."
        )
    return _read_years(values.astype(float), dim)


def _read_years(values: Array, dim: Hashable) -> Stamps:
    annual = values.size == 1 or np.median(np.abs(np.diff(values))) > 0.9 or np.ptp(values) == 0
    months = 12 * np.floor(values + 1e-3) if annual else np.floor(values * 12 + 0.1)
    if not annual and len(np.unique(months)) < len(np.unique(values)):
        raise InputError(f"{dim!r} holds fractions of a year finer than a month: assign dates.")
    months = months.astype(np.int64)
    calendar = "years" if annual else GREGORIAN
    return Stamps(months, month_start(months, calendar), calendar)


def utc_offset(coord: xr.Variable) -> int:
    """The seconds that xarray took off local stamps, as it decoded them to UTC."""
    if UTC_OFFSET in coord.attrs and are_dates(coord):
        # Resampling keeps the attribute, but makes days and months of UTC.
        resampled = not (read_dates(coord.values).seconds % DAY).any()
        return 0 if resampled else int(coord.attrs[UTC_OFFSET])
    return split_zone(str(coord.encoding.get("units", "")))[1]


def with_utc_offset(data: SameData) -> SameData:
    """Note the offset of local time as an attribute, since saving does not keep the encoding's."""
    for dim in set(data.dims) & set(data.coords):
        if offset := split_zone(str(data[dim].encoding.get("units", "")))[1]:
            data = data.copy(deep=False)
            data[dim].attrs[UTC_OFFSET] = offset
    return data


def local_dates(dates: xr.Variable, offset: int) -> Stamps:
    """Dates on the local clock, which is `offset` seconds ahead unless they have a time zone."""
    if getattr(dates.dtype, "tz", None) is not None:
        return read_dates(_wall_clock(dates.to_index()))
    stamps = read_dates(dates.values)
    return Stamps.at(stamps.seconds + offset, stamps.calendar) if offset else stamps


def _wall_clock(zoned: Any) -> Array:
    """Stamps with a time zone, on the wall clock; hours keep one offset, or some would repeat."""
    wall = zoned.tz_localize(None).values
    if len(wall) > 1 and np.median(abs(np.diff(wall))) < np.timedelta64(23, "h"):
        return zoned.tz_convert(None).values + np.timedelta64(zoned.min().utcoffset())
    return wall


def split_zone(origin: str) -> tuple[str, int]:
    """An origin on the local clock, and the seconds by which that is ahead of UTC.

    An origin at UTC's midnight, as "1969-12-31 19:00 -05:00" is, tells only where the file was
    written. It stays as it is, and the data keep UTC's days.
    """
    zone = _ZONE.search(origin)
    if zone is None:
        return origin, 0
    local = origin[: zone.start(1)].rstrip()
    offset = int(f"{zone[2]}1") * (3600 * int(zone[3]) + 60 * int(zone[4] or 0))
    return (local, offset) if (time_of_day(local) - offset) % DAY else (origin, 0)


def time_of_day(origin: str) -> int:
    """The whole seconds by which an origin lies after midnight."""
    clock = _CLOCK.search(origin)
    hour, minute, second = (int(part or 0) for part in clock.groups()) if clock else (0, 0, 0)
    return 3600 * hour + 60 * minute + second


def read_digits(values: Array, units: str = "", calendar: object = "") -> Stamps | None:
    """Dates from numbers that spell them; None if they do not.

    They may be as 195001, 1950031 (a day of the year), 19500131, 1950013118 or 195001311830.
    """
    declared = {width for start, width in _CDO_DIGITS.items() if units.startswith(start)}
    if not np.isfinite(values).all() or values.min() < 0:
        return None
    widths = declared or {len(str(int(end))) for end in (values.min(), values.max())}
    if widths not in ({6}, {7}, {8}, {10}, {12}):
        return None
    width, whole = widths.pop(), values.astype(np.int64)
    if width == 7:
        months, length, day = whole // 1000 * 12, 12, whole % 1000
        clock, valid = np.zeros(len(whole)), np.ones(len(whole), dtype=bool)
    else:
        number = whole * 10 ** (12 - width) + 10**4 * (width == 6)
        month, day, hour, minute = (number // 10**power % 100 for power in (6, 4, 2, 0))
        months, length = number // 10**8 * 12 + month - 1, 1
        clock = hour * 3600 + minute * 60 + (values % 1 * DAY).round() * (width == 8)
        valid = (month >= 1) & (month <= 12) & (hour <= 24) & (minute < 60)
    name = calendar_name(calendar)
    name = name if name in ("360_day", "noleap", "all_leap", "julian") else GREGORIAN
    if not (valid & (day >= 1) & (day * DAY <= months_long(months, length, name))).all():
        return None
    return Stamps.at(month_start(months, name) + (day - 1) * DAY + clock, name)


def counts_days_by_month(values: Array) -> bool:
    """Whether numbers grow by the lengths of months, which years do not."""
    gaps = abs(np.diff(values))
    return len(values) > 2 and bool(np.isin(gaps, (28, 29, 30, 30.5, 31)).all() and np.ptp(gaps))


def _nearly_months(values: Array) -> bool:
    """Whether numbers are YYYYMM but for a month 0 or 13, which some tables give the year's sum."""
    long = len(values) > 24 and 10**5 <= values.min() <= values.max() < 10**6
    return long and bool((values % 100 < 14).all())
