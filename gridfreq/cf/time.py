"""Find the time axis, and tell when each of its steps is and how long it lasts."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf import bounds, steps
from gridfreq.cf.calendars import DAY, Stamps, are_dates, month_start, months_long
from gridfreq.cf.stamps import BLOCK_YEARS, read_stamps
from gridfreq.errors import InputError, warn

#: Names of a time dimension, in lower case, the likeliest first.
TIME_NAMES = (
    "time",
    "year",
    "years",
    "yr",
    "date",
    "dates",
    "datetime",
    "valid_time",
    "block_start",
    "t",
    "s",
)
#: The dimension along which `track` lists whole droughts. It is no time axis, and has this
#: attribute to say so.
DROUGHT, CATALOGUE = "drought", "catalogue_of"


def find_time(data: xr.DataArray | xr.Dataset, dim: Hashable | None = None) -> Hashable:
    """Name the time dimension: `dim` if given, else by CF attributes, then by name."""
    listed = ", ".join(map(str, data.dims)) or "none"
    if tuple(data.dims) == (DROUGHT,) and CATALOGUE in data[DROUGHT].attrs:
        raise InputError(
            "A list of droughts does not say which years were observed: call fit or block_maxima "
            "on the whole result of track, and name the variable. Other steps take those maxima."
        )
    if dim is not None:
        if dim not in data.dims:
            raise InputError(f"There is no dimension {dim!r}: pass dim= as one of: {listed}.")
        return dim
    marked = [d for d in data.dims if d in data.coords and _is_time(data.coords[d].variable)]
    named = [d for name in TIME_NAMES for d in marked or data.dims if str(d).lower() == name]
    if named or len(marked) == 1:
        return (named or marked)[0]
    cause = "Several dimensions look like time" if marked else "No time axis was found"
    raise InputError(f"{cause} (dimensions: {listed}): name the one to use with dim=.")


def _is_time(coord: xr.Variable) -> bool:
    return (
        are_dates(coord)
        or coord.attrs.get("axis") == "T"
        or coord.attrs.get("standard_name") == "time"
        or any(word in str(coord.attrs.get("units", "")) for word in (" since ", " as %Y"))
    )


@dataclass(frozen=True)
class TimeAxis:
    """A time axis. Its arrays are in ascending order of time.

    Attributes
    ----------
    order : array or None
        Sorts the data's steps; None if they are sorted.
    slot : array
        Each step's place on the axis that has no holes; it jumps at a hole.
    year, month, seconds : array
        When each step is, in local time: at its stamp, or inside it if the stamp is at its end.
    step_months : int
        The step in months, or 0 if it is a fixed time, `step_seconds`. If the step changes along
        the axis, this is the shortest.
    spans : array or None
        The seconds of the record that each step stands for, if the step changes along the axis.
    extents : array or None
        The seconds between each step's bounds, if it has them.
    own_year_start : int
        For one value a year: a month in which years can start so that none holds two values.
    skips_leap_days : bool
        Whether every year has 365 days, though the calendar has leap years.
    bounds_lost : bool
        Whether the data's file has bounds that the data no longer hold.
    """

    dim: Hashable
    order: Array | None
    slot: Array
    year: Array
    month: Array
    seconds: Array
    calendar: str
    step_months: int
    step_seconds: float
    spans: Array | None = None
    extents: Array | None = None
    own_year_start: int = 1
    skips_leap_days: bool = False
    bounds_lost: bool = False

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset, dim: Hashable | None = None) -> "TimeAxis":
        """Read the time axis of `data`."""
        dim = find_time(data, dim)
        coord = data[dim].variable
        if coord.size == 0:
            raise InputError(f"The time axis {dim!r} is empty: select a period that has data.")
        stamps = read_stamps(coord, dim)
        order = None
        if not (np.diff(stamps.seconds) > 0).all():
            order = np.argsort(stamps.seconds, kind="stable")
            stamps = stamps.take(order)
            repeated = order[1:][np.diff(stamps.seconds) == 0]
            if repeated.size:
                raise InputError(
                    f"The time axis {dim!r} has duplicate times (first: "
                    f"{coord.values[repeated[0]]}): remove them, as with drop_duplicates({dim!r})."
                )
        edges = bounds.read_edges(data, dim, stamps, order)
        if edges is not None:
            stamps = edges.inside(stamps)
        step = steps.find_step(stamps, edges, coord.attrs.get(BLOCK_YEARS), dim)
        axis = cls(
            dim,
            order,
            np.concatenate([[0], np.cumsum(step.jumps)]).astype(np.int64),
            stamps.months // 12,
            stamps.months % 12 + 1,
            stamps.seconds,
            stamps.calendar,
            step.months,
            step.seconds,
            spans=step.spans,
            extents=None if edges is None else edges.lengths,
            own_year_start=step.year_start,
            skips_leap_days=step.skips_leap_days,
            bounds_lost=bounds.are_lost(data, dim),
        )
        if axis.bounds_lost and step.months and not stamps.into_month.any():
            bounds.warn_lost(dim, "each stamp is taken as the start of its step, not the end")
        if step.spans is not None:
            warn(
                f"The step of {dim!r} changes along the record, from {axis.step_name!r} up to "
                f"{step.spans.max() / DAY:.3g} day(s). Deficits and coverage follow each step's "
                "own length, but durations and quantiles count steps, and moving windows leave the "
                "longer ones out: resample to one step, as with resample(time='1D').mean()."
            )
        return axis

    @property
    def stamps(self) -> Stamps:
        """When each step is."""
        return Stamps(12 * self.year + self.month - 1, self.seconds, self.calendar)

    @property
    def is_even(self) -> bool:
        """Whether slots are one fixed step of up to a year apart, so that holes can be dated."""
        return self.spans is None and not self.skips_leap_days and self.step_months <= 12

    def span_name(self, steps: int) -> str:
        """A number of steps as an adjective, such as "7-day"."""
        return f"{steps}-{'step' if self.step_name[0].isdigit() else self.step_name}"

    @property
    def step_name(self) -> str:
        """The step in words, such as "day" or "3 months"."""
        if self.step_months:
            size, units = float(self.step_months), {"year": 12.0, "month": 1.0}
        else:
            size, units = self.step_seconds, {"day": DAY, "hour": 3600.0, "minute": 60.0}
        unit = next((name for name, length in units.items() if size % length == 0), "second")
        count = size / units.get(unit, 1)
        return unit if count == 1 else f"{count:g} {unit}s"

    @property
    def dayofyear(self) -> Array:
        """The day of the year, from 1."""
        return ((self.seconds - self.month_start(self.year * 12)) // DAY).astype(int) + 1

    @cached_property
    def lengths(self) -> Array:
        """Each step's true length in seconds: from its bounds, or else from the stamps."""
        return self._stands_for if self.extents is None else self.extents

    @cached_property
    def _stands_for(self) -> Array:
        """The seconds that each step stands for: a summer's mean may stand for its year."""
        if self.spans is not None:
            return self.spans
        if self.step_months:
            return steps.monthly_lengths(self.stamps, self.step_months)
        return steps.fixed_lengths(self.stamps, self.slot, self.step_seconds)

    def lengths_in(self, months: int) -> Array:
        """Each step's length in calendar months (1) or years (12)."""
        first = self.year * 12 + (self.month - 1) * (months == 1)
        share = self.lengths / months_long(first, months, self.calendar)
        if self.extents is not None or self.spans is not None:
            whole = np.round(self.lengths / steps.MONTH)
            in_months = (whole > 0) & (abs(self.lengths - whole * steps.MONTH) < (3 + whole) * DAY)
            return np.where(in_months & (whole >= months), whole / months, share)
        if self.step_months and (months == 1 or self.step_months >= 12):
            return np.full(len(self.slot), self.step_months / months)
        return share

    def water_years(self, year_start: int) -> tuple[Array, Array]:
        """Each step's year, for years that start in month `year_start`, and its share of it."""
        if self.calendar == "years":
            year_start = 1
        year = self.year - (self.month < year_start)
        if self.spans is None and self.step_months >= 12 and not np.diff(year).all():
            warn(
                f"{self.dim!r} has one value for each year that starts in month "
                f"{self.own_year_start}, and two in some that start in month {year_start}. "
                f"Its own years are used: pass year_start={self.own_year_start}."
            )
            year = self.year - (self.month < self.own_year_start)
        if self.step_months and self.spans is None:
            return year, np.full(len(year), self.step_months / 12)
        if self.step_months:
            return year, np.round(self._stands_for / steps.MONTH) / 12
        if self.skips_leap_days:
            return year, self._stands_for / (365 * DAY)
        return year, self._stands_for / months_long(year * 12 + year_start - 1, 12, self.calendar)

    def month_start(self, months: Array) -> Array:
        """When months begin, on the scale of `seconds`; they count from January of year 0."""
        return month_start(months, self.calendar)

    def ascending(self, values: Array) -> Array:
        """Sort the last axis by time."""
        return values if self.order is None else np.take(values, self.order, axis=-1)

    def spread(self, values: Array) -> Array:
        """Put ascending steps on the evenly spaced axis, with NaN in its holes."""
        if self.slot[-1] + 1 == len(self.slot):
            return values
        even = np.full((*values.shape[:-1], self.slot[-1] + 1), np.nan)
        even[..., self.slot] = values
        return even

    def gather(self, even: Array) -> Array:
        """Take the evenly spaced axis back to the data's own steps and order."""
        if self.order is not None:
            return np.take(even, self.slot[np.argsort(self.order)], axis=-1)
        return even if even.shape[-1] == len(self.slot) else np.take(even, self.slot, axis=-1)
