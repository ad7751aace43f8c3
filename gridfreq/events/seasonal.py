"""Each step's month or day of the year, by which a seasonal threshold is made and looked up."""

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.calendars import DAY, months_long, year_seconds
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError, warn

#: The attribute of a ``dayofyear`` coordinate that holds the mean year of its calendar.
DAYS_IN_YEAR = "days_in_year"
_REAL_YEAR = 365.25


def of_steps(axis: TimeAxis, by: str) -> tuple[Array, int]:
    """Each step's month or day of the year, and how many of them the calendar has."""
    if axis.calendar == "years" or (by == "dayofyear" and axis.step_months):
        raise InputError(
            f"A threshold by {by} needs shorter steps than one {axis.step_name}: "
            f"use {'by=None' if axis.step_months >= 12 else 'one by month'}."
        )
    if by == "month":
        return axis.month, 12
    leap_year = months_long(np.array([2000 * 12]), 12, axis.calendar)[0]
    return _day_of_year(axis), round(leap_year / DAY)


def _year_days(axis: TimeAxis) -> float:
    return year_seconds(axis.calendar) / DAY


def _day_of_year(axis: TimeAxis) -> Array:
    """Dekads and pentads recur on the same dates, so a leap day must not shift their numbers."""
    own = axis.dayofyear
    if axis.step_seconds <= DAY or _year_days(axis) != _REAL_YEAR:
        return own
    by_date = axis.stamps.day_of_fixed_year(leap=False)
    # Steps that count on from 1 January, as satellites' 8 days do, are all alike within a year.
    within_years = (np.diff(axis.slot) == 1) & (np.diff(axis.year) == 0)
    counted_on = len(np.unique(np.diff(axis.seconds)[within_years])) < 2
    return own if counted_on or len(np.unique(by_date)) > len(np.unique(own)) else by_date


def warn_if_drifting(axis: TimeAxis, by: str, window: int) -> None:
    """Weeks fall on other days in each year, so a day's own values are those of few years."""
    days = axis.step_seconds / DAY
    if by == "dayofyear" and window < days / 2 and len(np.unique(_day_of_year(axis))) > 730 / days:
        warn(
            f"Steps of {axis.step_name} fall on other days in each year, so each day's threshold "
            f"rests on few values: pass window={round(days)} or more."
        )


def label_attrs(axis: TimeAxis, by: str) -> dict[str, float]:
    """The attributes by which a threshold's days can be laid on another calendar."""
    return {DAYS_IN_YEAR: _year_days(axis)} if by == "dayofyear" else {}


def entries(labels: xr.DataArray, labelled: bool, axis: TimeAxis, name: str) -> Array:
    """Each ascending step's place among a threshold's months or days, which count from 1."""
    by = str(labels.name)
    season, _ = of_steps(axis, by)
    index = (labels if labelled else labels + 1).to_index()
    if by == "dayofyear":
        usual = 360 if len(index) == index.max() == 360 else _REAL_YEAR
        season = _in_calendar_of(labels.attrs.get(DAYS_IN_YEAR, usual), season, axis)
        if 366 not in index:
            season = np.minimum(season, 365)
    places = index.get_indexer(season)
    if (places < 0).any():
        raise InputError(
            f"{name} has no value for {by} {season[places.argmin()]}: "
            f"give it one for every {by}, numbered from 1."
        )
    return places


def _in_calendar_of(year_days: float, day: Array, axis: TimeAxis) -> Array:
    """The days of the steps, in a calendar whose mean year has `year_days`."""
    own = _year_days(axis)
    if year_days == own:
        return day
    if 360 in (year_days, own):  # no dates match, so go by the share of the year that has passed
        share = (axis.dayofyear - 0.5) * DAY / months_long(12 * axis.year, 12, axis.calendar)
        return (share * int(year_days)).astype(int) + 1
    return axis.stamps.day_of_fixed_year(leap=year_days == 366)
