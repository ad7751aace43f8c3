"""Daily weather as the monthly model takes it."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.calendars import Stamps, month_start, months_long
from gridfreq.cf.conversion import Conversion
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.units import amounts_of
from gridfreq.cf.variables import select
from gridfreq.errors import InputError
from gridfreq.hydrology.inputs import celsius, checked_water, depth_factors, to_celsius


def by_month_checked(name: str, series: xr.DataArray, dim: Hashable | None = None) -> xr.DataArray:
    """The months of "temperature", "precipitation" or "pet".

    The days are checked, since one -99 among them can leave a month that looks possible.
    """
    axis = TimeAxis.of(series, dim)
    if axis.step_months == 1:
        return series
    if name == "temperature":
        return by_month(series, total=False, dim=dim, clean=partial(_air, to_celsius(series)))
    clean = partial(_water, name, depth_factors(name, series, axis), axis)
    months = by_month(series, total=True, dim=dim, clean=clean)
    return months.assign_attrs(units=months.attrs.get("units", "mm"))


def _air(conversion: Conversion, values: Array) -> Array:
    celsius(values, conversion)
    return values


def _water(name: str, factors: Array, axis: TimeAxis, values: Array) -> Array:
    checked_water(name, values * factors, axis)
    return np.maximum(values, 0)


def on_months(series: xr.DataArray, like: xr.DataArray, axis: TimeAxis) -> xr.DataArray:
    """A monthly series with the stamps of `like`, if it has all of its months on other days."""
    theirs, ours = (
        one.gather(one.spread(one.stamps.months.astype(float)))
        for one in (TimeAxis.of(series, axis.dim), axis)
    )
    places = pd.Index(theirs).get_indexer(pd.Index(ours))
    if (places < 0).any():
        return series
    return series.isel({axis.dim: places}).assign_coords({axis.dim: like[axis.dim].variable})


def by_month(
    series: xr.DataArray,
    *,
    total: bool,
    dim: Hashable | None = None,
    clean: Callable[[Array], Array] = np.asarray,
) -> xr.DataArray:
    """Each month's total or mean; NaN if a part of the month is missing.

    The ascending steps of each block of cells first pass through `clean`.
    """
    series = select(series)
    axis = TimeAxis.of(series, dim)
    if axis.step_months == 1:
        return series
    if axis.step_months or axis.step_seconds > 86400:
        raise InputError(f"A step is one {axis.step_name}: months are made from days or less.")
    months, starts = np.unique(axis.stamps.months, return_index=True)
    covered = np.add.reduceat(axis.lengths, starts)
    whole = np.isclose(covered, months_long(months, 1, axis.calendar))
    attrs = {name: series.attrs[name] for name in ("long_name", "units") if name in series.attrs}
    factors, divisor = axis.lengths, covered
    if total:
        factors, units = amounts_of(series.attrs, axis)
        divisor = np.ones(len(months))
        attrs |= {"units": units} if units else {}

    def add_up(block: Arrays) -> Arrays:
        values = clean(axis.ascending(block["values"]))
        sums = np.add.reduceat(values * factors, starts, axis=1)
        # Rounding keeps a mean of exactly 0 degrees from counting as frost.
        return {"values": np.where(whole, sums if total else (sums / divisor).round(10), np.nan)}

    outputs = {"values": Output({"month step": len(months)})}
    result = map_cells(add_up, {"values": series}, outputs, [axis.dim])["values"]
    dates = Stamps(months, month_start(months, axis.calendar), axis.calendar).dates()
    result = result.rename({"month step": axis.dim}).assign_coords({axis.dim: dates})
    return result.transpose(*series.dims).rename(series.name).assign_attrs(attrs)
