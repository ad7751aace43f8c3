"""The reference period of a threshold or an index, and how much of it a record holds."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.calendars import are_dates, read_dates
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError, warn
from gridfreq.typing import Period

#: A record that holds a smaller share of the reference years is warned of.
_ENOUGH = 2 / 3
#: A period with an open end is measured against this many years, or the record if that is shorter.
_OPEN_YEARS = 10


def in_period(series: xr.DataArray, axis: TimeAxis, period: Period) -> Array:
    """Which ascending steps lie in the reference period."""
    inside = np.ones(len(axis.slot), dtype=bool)
    if period is None:
        return inside
    ends: Any = (period.start, period.stop) if isinstance(period, slice) else period
    if isinstance(ends, str) or np.shape(ends) != (2,):
        raise InputError(f"reference is {period!r}: pass (first, last), such as (1961, 1990).")
    for end, is_first in zip(ends, (True, False), strict=True):
        if end is None:
            continue
        if _is_year(end):
            inside &= axis.year >= int(end) if is_first else axis.year <= int(end)
        elif axis.calendar == "years":
            raise InputError(f"reference has the date {end!r}, but time is in years: pass years.")
        else:
            kept = _index(series, axis).slice_indexer(*((end, None) if is_first else (None, end)))
            inside &= np.isin(np.arange(len(inside)), np.arange(len(inside))[kept])
    if not inside.any():
        raise InputError(
            f"The reference period {period!r} holds no data: "
            f"choose one within {axis.year[0]} to {axis.year[-1]}."
        )
    if axis.step_months <= 12:
        warn_of_short_overlap(period, axis.year, inside, *map(_year, ends))
    return inside


def _is_year(end: Any) -> bool:
    return isinstance(end, float) or str(end).lstrip("-").isdigit()


def _year(end: Any) -> int | None:
    if end is None or _is_year(end):
        return None if end is None else int(end)
    digits = str(end)[:4]
    return int(digits) if digits.isdigit() else pd.Timestamp(end).year


def _index(series: xr.DataArray, axis: TimeAxis) -> pd.Index:
    """The ascending steps' dates: the stamps, unless the axis has had to move or decode them."""
    index = series.indexes[axis.dim].sort_values()
    if getattr(index, "tz", None) is not None:
        return index
    if are_dates(index) and np.array_equal(read_dates(index.values).seconds, axis.seconds):
        return index
    dates = axis.stamps.dates()
    return pd.DatetimeIndex(dates) if dates.dtype.kind == "M" else xr.CFTimeIndex(dates)


def warn_of_short_overlap(
    period: Period, year: Array, inside: Array, first: int | None, last: int | None
) -> None:
    """Warn if the steps `inside` the period are in few of its years, `first` to `last`."""
    held = np.unique(year[inside])
    if first is None or last is None:
        wanted = min(_OPEN_YEARS, len(np.unique(year)))
    else:
        wanted = last - first + 1
    if len(held) < _ENOUGH * wanted:
        warn(
            f"The record holds only {len(held)} year(s) of the reference period {period!r}, from "
            f"{held[0]} to {held[-1]}: choose a period within {year[0]} to {year[-1]}."
        )


def warn_of_late_cells(values: Array, year: Array, inside: Array) -> None:
    """Warn of cells that are observed, but in few of the years of the steps `inside`."""

    def observed_years(steps: Array) -> Array:
        firsts = np.unique(year[steps], return_index=True)[1]
        return np.logical_or.reduceat(np.isfinite(values[:, steps]), firsts, axis=1).sum(axis=1)

    few = observed_years(inside) < _ENOUGH * len(np.unique(year[inside]))
    if few.any() and np.isfinite(values[few][:, ~inside]).any():
        warn(
            "Some cells have data in under two thirds of the reference years, so that their "
            "normal rests on few values or none: choose a reference period that they cover."
        )
