"""Bring series into the model's units, and onto its steps."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.calendars import DAY, months_long
from gridfreq.cf.conversion import Conversion, between, in_units, millimetre_factors
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.units import amounts_of, units_of
from gridfreq.cf.variables import cell_template, conform, select
from gridfreq.errors import InputError, warn

#: No mean air temperature lies outside these, in degrees Celsius.
_COLDEST, _HOTTEST = -95, 65
#: More than these in a day and in a month, in mm, is a code for missing values or a wrong unit.
_MOST = {"precipitation": (2000, 9500), "pet": (99, 950)}
#: Packing and climate models leave precipitation a little below 0: this much, in mm, is 0.
_ROUNDING = 1e-3


def depth_factors(name: str, series: xr.DataArray, axis: TimeAxis) -> Array:
    """What turns each ascending step of a series into millimetres."""
    if units_of(series.attrs) is None:
        warn(
            f"{name} declares no units, so it is taken as mm a {axis.step_name}: "
            "settle it with assign_attrs(units='mm')."
        )
    return millimetre_factors(name, series, axis, assumed="mm")


def to_celsius(temperature: xr.DataArray) -> Conversion:
    """From a temperature's units to degrees Celsius."""
    units = units_of(temperature.attrs)
    if units is None:
        warn(
            "temperature declares no units, so it is taken as degrees Celsius: "
            "settle it with assign_attrs(units='degC')."
        )
    spelled = {None: "degC", "C": "degC", "F": "degF"}.get(units, str(units))
    conversion = between(spelled, "degC")
    if conversion is None:
        raise InputError(f"temperature has the units {units!r}: declare 'degC', 'K' or 'degF'.")
    return conversion


def celsius(values: Array, conversion: Conversion) -> Array:
    """Temperatures in degrees Celsius, which must be those of air."""
    if conversion != Conversion(1):
        values = conversion(values)
        # 273.15 K in single precision is a hair below freezing, and would count as frost.
        values[abs(values) < 2e-5] = 0
    for extreme in (np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)):
        if extreme < _COLDEST or extreme > _HOTTEST:
            raise InputError(
                f"temperature reaches {extreme:g} degrees Celsius: correct its attribute 'units', "
                "or turn its code for missing values into NaN."
            )
    return values


def checked_water(name: str, depths: Array, axis: TimeAxis) -> Array:
    """The "precipitation" or "pet" of each step in mm, which must be possible."""
    least, most = np.fmin.reduce(depths, axis=None), np.fmax.reduce(depths, axis=None)
    in_a_day, in_a_month = _MOST[name]
    if most > (in_a_month if axis.step_months else in_a_day):
        raise InputError(
            f"{name} reaches {most:g} mm in one {axis.step_name}: turn its code for missing values "
            "into NaN, or correct its units. After resample().sum(), assign_attrs(units='mm')."
        )
    if not least < 0:
        return depths
    if name == "precipitation" and least < -_ROUNDING:
        raise InputError(
            f"precipitation is negative ({least:g} mm in a step): turn a code for missing values "
            "into NaN, or remove noise with clip(min=0)."
        )
    if name == "pet":
        if least <= -99 or (np.nansum(depths, axis=1) < 0).any():
            raise InputError(
                "pet is far below 0: turn a code for missing values into NaN. If its sign is "
                "reversed, as that of ERA5's evaporation is, pass -pet with the same units."
            )
        warn("pet is below 0 in some steps, and counts as 0 there, since the model has no dew.")
    return np.maximum(depths, 0)


def observed_depth(
    runoff: xr.DataArray, like: xr.DataArray, axis: TimeAxis, area: Any = None
) -> xr.DataArray:
    """Observed runoff or discharge in mm, on the cells and steps of `like`; NaN where unknown."""
    runoff = select(runoff)
    own = TimeAxis.of(runoff, axis.dim if axis.dim in runoff.dims else None)
    cells = cell_template(like, axis.dim)
    if lacking := [d for d, size in cells.sizes.items() if size > 1 and d not in runoff.dims]:
        raise InputError(
            f"The observed runoff lacks the dimension {lacking[0]!r}: give its catchments the "
            "dimension and the labels that the weather has."
        )
    amounts, units = amounts_of(runoff.attrs, own)
    volume = between(units or "mm", "m3")
    if volume is None or between(units or "mm", "mm") is not None:
        depth = step_totals(runoff, own, depth_factors("runoff", runoff, own), like, axis)
        return conform(_on_cells(depth, cells), like, "runoff")
    volumes = _on_cells(step_totals(runoff, own, volume(amounts), like, axis), cells)
    if area is None:
        area = runoff.coords.get("area", cells.coords.get("area"))
    if area is None:
        raise InputError("runoff is a discharge: pass area=, the catchments' area in km2.")
    area = in_units(area, "km2", "area")
    if isinstance(area, xr.DataArray):
        area = _on_cells(area, cells)
    area = conform(area, cells, "area")
    if area.size == 1 and min(cells.size, cell_template(runoff, own.dim).size) > 1:
        warn("One area is used for all the gauges: if they differ, give an area for each.")
    if (area <= 0).any():
        raise InputError("area is not above 0 everywhere: pass km2, or NaN where it is unknown.")
    return conform(volumes, like, "runoff") / (1000 * area)


def of_selected(values: Any, cells: xr.DataArray) -> Any:
    """The part of `values` for the one catchment that was selected from the weather, if one was."""
    if not isinstance(values, xr.DataArray | xr.Dataset):
        return values
    for dim in values.dims:
        if dim in cells.coords and not cells[dim].ndim:
            if dim not in values.indexes or cells[dim].item() not in values.indexes[dim]:
                raise InputError(
                    f"The weather is that of {dim} {cells[dim].item()!r}, which another input "
                    f"lacks: select one there too, or use drop_vars({dim!r}) on the weather."
                )
            values = values.sel({dim: cells[dim].item()})
    return values


def _on_cells(values: xr.DataArray, cells: xr.DataArray) -> xr.DataArray:
    """Give NaN to the catchments that have no gauge."""
    values = of_selected(values, cells)
    for dim in values.dims:
        if dim in values.indexes and dim in cells.indexes and values.indexes[dim].is_unique:
            known = cells.indexes[dim].isin(values.indexes[dim])
            if not known.any():
                raise InputError(f"The gauges and the weather share no {dim!r}: label them alike.")
            if not known.all():
                values = values.reset_coords(drop=True).reindex({dim: cells.indexes[dim]})
    return values


def step_totals(
    series: xr.DataArray, own: TimeAxis, factors: Array, like: xr.DataArray, axis: TimeAxis
) -> xr.DataArray:
    """Add up ``series * factors`` over each day or month of `axis`; NaN unless it is all there."""
    if own.step_months > axis.step_months or (not own.step_months and own.step_seconds > DAY):
        raise InputError(
            f"{series.name or 'The series'} has a step of one {own.step_name}, which does not add "
            f"up to one {axis.step_name}: pass series with the same step."
        )
    monthly = bool(axis.step_months)
    theirs, ours = (_step_numbers(one, monthly) for one in (own, axis))
    numbers, starts = np.unique(theirs, return_index=True)
    needed = months_long(numbers, 1, own.calendar) if monthly else DAY
    whole = np.isclose(np.add.reduceat(own.lengths, starts), needed)
    places = np.minimum(np.searchsorted(numbers, ours), len(numbers) - 1)
    if not (numbers[places] == ours).any():
        raise InputError(
            f"{series.name or 'The series'} ({own.year[0]} to {own.year[-1]}) shares no step with "
            f"the weather ({axis.year[0]} to {axis.year[-1]}): pass a common period."
        )
    usable = (numbers[places] == ours) & whole[places]
    if axis.order is not None:
        places, usable = (values[np.argsort(axis.order)] for values in (places, usable))
    function = partial(_totals, own=own, factors=factors, starts=starts, places=places)
    step: Hashable = "model step"
    outputs = {"total": Output({step: len(ours)})}
    totals = map_cells(function, {"values": series}, outputs, [own.dim])["total"]
    totals = totals.where(xr.DataArray(usable, dims=[step])).rename({step: axis.dim})
    return totals.assign_coords({axis.dim: like[axis.dim].variable})


def _step_numbers(axis: TimeAxis, monthly: bool) -> Array:
    """A number for each step's month or day, which is the same in every calendar."""
    stamps = axis.stamps
    return stamps.months if monthly else 32 * stamps.months + stamps.day


def _totals(block: Arrays, own: TimeAxis, factors: Array, starts: Array, places: Array) -> Arrays:
    amounts = own.ascending(block["values"]) * factors
    wrong = (amounts < 0) | np.isinf(amounts)
    if wrong.any():
        warn(
            "Some observed runoff is negative or infinite, and counts as missing: "
            "turn codes such as -999 into NaN."
        )
        amounts[wrong] = np.nan
    return {"total": np.add.reduceat(amounts, starts, axis=1)[:, places]}
