"""Dates in any calendar as plain numbers, and back."""

from typing import Any, NamedTuple

import numpy as np

from gridfreq._types import Array

DAY = 86400.0
GREGORIAN = "proleptic_gregorian"
_ORDINAL_OF_1970 = 2440588
_SPELLINGS = {
    **{"360": "360_day", "360_days": "360_day", "365": "noleap", "365_day": "noleap"},
    **{"365_days": "noleap", "no_leap": "noleap", "366": "all_leap", "366_day": "all_leap"},
    **{"gregorian": "standard", "": "standard"},
}
#: The days before each month of a year that has 365.
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


class Stamps(NamedTuple):
    """Moments as numbers. `months` count from January of year 0, `seconds` from a fixed moment."""

    months: Array
    seconds: Array
    calendar: str

    @classmethod
    def at(cls, seconds: Array, calendar: str) -> "Stamps":
        """The moments that lie `seconds` after the calendar's fixed one."""
        if calendar in (GREGORIAN, "years"):
            months = np.floor(seconds).astype("M8[s]").astype("M8[M]").astype(np.int64)
            return cls(months + 1970 * 12, seconds, calendar)
        guess = (seconds - month_start(np.array([0]), calendar)[0]) // (year_seconds(calendar) / 12)
        near = np.arange(int(guess.min()) - 3, int(guess.max()) + 4)
        months = near[np.searchsorted(month_start(near, calendar), seconds, side="right") - 1]
        return cls(months, seconds, calendar)

    @property
    def into_month(self) -> Array:
        """The seconds since the month began."""
        return self.seconds - month_start(self.months, self.calendar)

    @property
    def day(self) -> Array:
        """The day of the month, from 1."""
        return (self.into_month // DAY).astype(int) + 1

    def take(self, positions: Array) -> "Stamps":
        """Some of the moments."""
        return Stamps(self.months[positions], self.seconds[positions], self.calendar)

    def day_of_fixed_year(self, leap: bool) -> Array:
        """The day of a leap year, or of a common one, in which 29 February is the 28th."""
        month = self.months % 12
        if leap:
            return _DAYS_BEFORE[month] + (month > 1) + self.day
        return _DAYS_BEFORE[month] + np.where(month == 1, np.minimum(self.day, 28), self.day)

    def dates(self) -> Array:
        """The moments as datetime64, or as cftime in calendars that numpy lacks."""
        if self.calendar in (GREGORIAN, "years"):
            return self.seconds.astype("M8[s]")
        return self.cftime_dates()

    def cftime_dates(self) -> Array:
        """The moments as cftime."""
        import cftime

        since_1970 = self.seconds - start_of_1970(self.calendar)
        return np.asarray(cftime.num2date(since_1970, "seconds since 1970-01-01", self.calendar))


def calendar_name(declared: object) -> str:
    """cftime's name for the calendar that a file declares."""
    name = str(declared).strip().lower()
    return _SPELLINGS.get(name, name)


def are_dates(values: Any) -> bool:
    """Whether an array or a variable holds datetime64 or cftime."""
    if values.dtype.kind == "O" and values.size:
        return hasattr(np.asarray(values).flat[0], "calendar")
    return values.dtype.kind == "M"


def read_dates(values: Array) -> Stamps:
    """datetime64 or cftime, to the second and without jitter."""
    if values.dtype.kind == "M":
        if np.datetime_data(values.dtype)[0] in ("ms", "us", "ns"):
            values = values + np.timedelta64(500, "ms")
        return Stamps.at(without_jitter(values.astype("M8[s]").astype(float)), GREGORIAN)
    fields = [(t.year, t.month, t.toordinal(), t.hour, t.minute, t.second) for t in values]
    year, month, day, hour, minute, second = np.array(fields).T
    months, calendar = year * 12 + month - 1, values[0].calendar
    if not values[0].has_year_zero:
        months = months + 12 * (year < 0)
    if calendar == GREGORIAN:  # which counts from 1970, as numpy does
        day = day - _ORDINAL_OF_1970
    seconds = without_jitter(day * DAY + hour * 3600 + minute * 60 + second)
    if (seconds // DAY > day).any():
        months += seconds >= month_start(months + 1, calendar)
    return Stamps(months, seconds, calendar)


def start_of_1970(calendar: str) -> float:
    """When 1970 begins, on the scale of `Stamps.seconds`."""
    return float(month_start(np.array([1970 * 12]), calendar)[0])


def year_seconds(calendar: str) -> float:
    """The calendar's mean year: 365.25 days in a real one."""
    return float(np.diff(month_start(12 * np.array([2000, 2004]), calendar))[0] / 4)


def months_long(first: Array, count: int, calendar: str) -> Array:
    """The seconds in `count` months, from each of the months `first` on."""
    return month_start(first + count, calendar) - month_start(first, calendar)


def month_start(months: Array, calendar: str) -> Array:
    """When months begin, on the scale of `Stamps.seconds`."""
    if calendar in (GREGORIAN, "years"):
        return (months - 1970 * 12).astype("M8[M]").astype("M8[s]").astype(float)
    import cftime

    unique, inverse = np.unique(months, return_inverse=True)
    days = [
        cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar, has_year_zero=True).toordinal()
        if m >= 12 or calendar not in ("standard", "julian")
        else _julian_ordinal(m)
        for m in unique.tolist()
    ]
    return DAY * np.array(days)[inverse]


def _julian_ordinal(month: int) -> int:
    """cftime warns about years before 1 in real calendars: step whole leap cycles past them."""
    import cftime

    cycles = (12 - month) // 48 + 1
    year, rest = divmod(month + 48 * cycles, 12)
    return int(cftime.datetime(year, rest + 1, 1, calendar="julian").toordinal()) - 1461 * cycles


def without_jitter(seconds: Array, resolution: float = 0) -> Array:
    """Round stamps that scatter closely about whole days, hours or minutes.

    That keeps one which falls a hair before midnight in its own day. `resolution` is the
    precision with which they were stored, in seconds.
    """
    step = np.median(np.abs(np.diff(seconds.ravel()))) if seconds.size > 1 else 0
    for unit in (DAY, DAY / 2, 3600.0, 1800.0, 60.0):
        if step > 0.7 * unit:
            whole = np.round(seconds / unit) * unit
            error = seconds - whole
            if np.abs(error).max() <= min(max(0.02 * unit, resolution), 0.3 * unit):
                return whole if np.ptp(error) else seconds
    return seconds
