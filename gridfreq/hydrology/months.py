"""Daily weather as the monthly model takes it."""

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Arrays
from gridfreq.cf.calendars import Stamps, month_start, months_long
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.units import amounts_of
from gridfreq.cf.variables import select
from gridfreq.errors import InputError


def by_month(series: xr.DataArray, *, total: bool, dim: str | None = None) -> xr.DataArray:
    """Each month's total or mean; NaN if a part of the month is missing."""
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
        sums = np.add.reduceat(axis.ascending(block["values"]) * factors, starts, axis=1)
        # Rounding keeps a mean of exactly 0 degrees from counting as frost.
        return {"values": np.where(whole, sums if total else (sums / divisor).round(10), np.nan)}

    outputs = {"values": Output({"month step": len(months)})}
    result = map_cells(add_up, {"values": series}, outputs, [axis.dim])["values"]
    dates = Stamps(months, month_start(months, axis.calendar), axis.calendar).dates()
    result = result.rename({"month step": axis.dim}).assign_coords({axis.dim: dates})
    return result.transpose(*series.dims).rename(series.name).assign_attrs(attrs)
