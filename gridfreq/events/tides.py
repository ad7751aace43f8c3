"""From a raw gauge record to daily maxima about the yearly mean (Caruso's thesis, 3.2)."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.calendars import Stamps
from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import DAY, TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError, require_fraction
from gridfreq.events.blocks import Blocks
from gridfreq.events.peaks import finite


def daily_maxima(
    data: Data,
    var: Hashable | None = None,
    *,
    min_day_coverage: float = 1,
    min_months: float = 6,
    year_start: int = 1,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Take the largest value of each day that is observed well enough.

    Parameters
    ----------
    var : str, optional
        The name of the variable to use. It may be left out if there is only one.
    min_day_coverage : float
        A day with a smaller share of its steps observed is missing. By default it needs them all.
    min_months : float
        A year whose remaining days add up to fewer months is missing throughout.
    year_start : int
        The month in which a year starts.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    DataArray
        Every day from the first to the last, stamped at midnight.

    See Also
    --------
    remove_yearly_mean : Comes before this step.
    peaks : Comes after it.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> level = xr.DataArray(range(48), {"time": xr.date_range("2001", periods=48, freq="h")})
    >>> level.drought.daily_maxima(min_months=0).values
    array([23., 47.])
    """
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    if axis.step_seconds > DAY:
        raise InputError(f"A step is one {axis.step_name}: pass a daily or finer record.")
    coverage = require_fraction("min_day_coverage", min_day_coverage, closed=True)
    day = (axis.seconds // DAY - axis.seconds[0] // DAY).astype(int)
    dates = xr.Dataset(coords={axis.dim: _midnights(series[axis.dim], axis, day[-1] + 1)})
    function = partial(
        _daily_block,
        axis=axis,
        day=day,
        least=max(coverage * (DAY // axis.step_seconds), 1) - 1e-9,
        years=_Years.of(TimeAxis.of(dates, axis.dim), year_start, min_months),
    )
    outputs = {"maxima": Output({"day of record": day[-1] + 1})}
    result = map_cells(function, {"values": series}, outputs, [axis.dim], masked_by="values")
    maxima = result["maxima"].rename({"day of record": axis.dim}).assign_coords(dates.coords)
    maxima.attrs = Quantity.of(series).attrs() | {"cell_methods": f"{axis.dim}: maximum"}
    return maxima.transpose(*series.dims).rename(series.name)


def yearly_mean(
    data: Data,
    var: Hashable | None = None,
    *,
    min_months: float = 6,
    year_start: int = 1,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Average each year that is observed well enough: for a tide gauge, mean sea level.

    The parameters are those of `remove_yearly_mean`.

    Returns
    -------
    DataArray
        Along ``year``.

    See Also
    --------
    remove_yearly_mean : Subtracts these means.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> level = xr.DataArray(range(24), {"time": xr.date_range("2001", periods=24, freq="MS")})
    >>> level.drought.yearly_mean().values.round(1)
    array([ 5.5, 17.5])
    """
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    if "year" in series.dims and axis.dim != "year":
        raise InputError("The result runs along 'year', and so do the data: rename theirs.")
    years = _Years.of(axis, year_start, min_months)
    result = map_cells(
        lambda block: {"mean": years.means(finite(axis.ascending(block["values"])))},
        {"values": series},
        {"mean": Output({"block_start": len(years.labels)})},
        [axis.dim],
    )
    means = result["mean"].drop_vars("year", errors="ignore").rename(block_start="year")
    means.attrs = Quantity.of(series).attrs("yearly mean of {}") | {"cell_methods": "year: mean"}
    return means.assign_coords(year=years.labels).transpose("year", ...).rename(series.name)


def remove_yearly_mean(
    data: Data,
    var: Hashable | None = None,
    *,
    min_months: float = 6,
    year_start: int = 1,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Subtract from each value the mean of its year, and with it sea-level rise and subsidence.

    Do this before `daily_maxima`: the mean of the maxima is not mean sea level.

    Parameters
    ----------
    var : str, optional
        The name of the variable to use. It may be left out if there is only one.
    min_months : float
        A year whose observed steps add up to fewer months is missing throughout.
    year_start : int
        The month in which a year starts.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    DataArray
        On the input's time axis.

    See Also
    --------
    yearly_mean : The means that are subtracted.
    shift : Puts a mean level back on a fit.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> level = xr.DataArray(range(24), {"time": xr.date_range("2001", periods=24, freq="MS")})
    >>> level.drought.remove_yearly_mean().values[[0, 11, 12]].round(1)
    array([-5.5,  5.5, -5.5])
    """
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    if axis.step_months >= 12:
        raise InputError("Each value is its own year's mean: pass a monthly or finer record.")
    function = partial(_anomaly_block, axis=axis, years=_Years.of(axis, year_start, min_months))
    outputs = {"anomaly": Output({axis.dim: len(axis.slot)})}
    anomaly = map_cells(function, {"values": series}, outputs, [axis.dim])["anomaly"]
    anomaly.attrs = Quantity.of(series).attrs("{} above its yearly mean")
    return anomaly.transpose(*series.dims).rename(series.name)


@dataclass(frozen=True)
class _Years:
    """The years of ascending steps: each step's `year` counts from 0, and it lasts `months`."""

    labels: Array
    year: Array
    months: Array
    seconds: Array
    min_months: float

    @classmethod
    def of(cls, axis: TimeAxis, year_start: int, min_months: float) -> "_Years":
        if not (isinstance(min_months, Real) and 0 <= float(min_months) <= 12):
            raise InputError(f"min_months is {min_months!r}: pass a number from 0 to 12.")
        year = Blocks.of(axis, 1, year_start, 0).year
        labels = np.arange(year[0], year[-1] + 1)
        return cls(labels, year - year[0], axis.lengths_in(1), axis.lengths, min_months)

    def means(self, values: Array) -> Array:
        """Each year's mean over time; NaN if too little of it is observed."""
        observed = ~np.isnan(values)
        total, seconds, months = (
            _by_group(np.add, np.where(observed, terms, 0), self.year)
            for terms in (values * self.seconds, self.seconds, self.months)
        )
        return np.where(months >= self.min_months - 1e-9, total / seconds, np.nan)


def _by_group(operation: np.ufunc, values: Array, group: Array) -> Array:
    """Reduce the columns of each of the ascending groups 0, 1, ...; NaN for one that has none."""
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    result = np.full((len(values), group[-1] + 1), np.nan)
    result[:, group[firsts]] = operation.reduceat(values, firsts, axis=1)
    return result


def _midnights(time: xr.DataArray, axis: TimeAxis, count: int) -> Any:
    """The days from the first step's on, of the same type as the stamps if those are dates."""
    days = Stamps.at((axis.seconds[0] // DAY + np.arange(count)) * DAY, axis.calendar)
    if time.dtype.kind == "O":
        return days.cftime_dates()
    return days.dates().astype(time.values.dtype) if time.dtype.kind == "M" else days.dates()


def _daily_block(block: Arrays, axis: TimeAxis, day: Array, least: float, years: _Years) -> Arrays:
    values = finite(axis.ascending(block["values"]))
    # Where the step changes, a longer one counts as several; one over a day has no daily maximum.
    counts = 1.0 if axis.spans is None else (axis.spans <= DAY) * axis.spans / axis.step_seconds
    enough = _by_group(np.add, ~np.isnan(values) * counts, day) >= least
    maxima = np.where(enough, _by_group(np.fmax, values, day), np.nan)
    return {"maxima": np.where(np.isnan(years.means(maxima))[:, years.year], np.nan, maxima)}


def _anomaly_block(block: Arrays, axis: TimeAxis, years: _Years) -> Arrays:
    values = finite(axis.ascending(block["values"]))
    return {"anomaly": axis.gather(axis.spread(values - years.means(values)[:, years.year]))}
