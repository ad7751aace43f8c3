"""Moving windows that prepare a series for the threshold method."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import Quantity
from gridfreq.cf.steps import ALIKE
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.units import amounts_of, times_step, units_of
from gridfreq.errors import require_count

#: The attributes of a moving sum: the steps in its window, and the units of their values.
SUMMED_STEPS, SUMMED_UNITS = "summed_steps", "summed_units"


def bridged(series: xr.DataArray, axis: TimeAxis, steps: int) -> xr.DataArray:
    """The series with its gaps of up to `steps` steps interpolated linearly."""
    if not steps:
        return series
    output = {"filled": Output({axis.dim: len(axis.slot)})}
    function = partial(_bridge_block, axis=axis, steps=steps)
    result = map_cells(function, {"values": series}, output, [axis.dim], masked_by="values")
    filled = result["filled"].transpose(*series.dims).astype(series.dtype)
    return filled.rename(series.name).assign_attrs(series.attrs)


def _bridge_block(block: Arrays, axis: TimeAxis, steps: int) -> Arrays:
    even = axis.spread(axis.ascending(block["values"]))
    return {"filled": axis.gather(_kernels.runs.fill_gaps(even, steps))}


def spread_over_holes(values: Array, axis: TimeAxis, steps: int) -> Array:
    """Put ascending values on the even axis, and interpolate its holes of up to `steps` steps."""
    even = axis.spread(values)
    if not steps or even is values:
        return even
    filled = _kernels.runs.fill_gaps(even, steps)
    filled[:, axis.slot] = values
    return filled


def accumulated(
    series: xr.DataArray, axis: TimeAxis, steps: int | None, bridge: int = 0
) -> xr.DataArray:
    """The amount of each step and the ``steps - 1`` before it; a rate is integrated first."""
    if steps is None:
        return series
    steps = require_count("accumulate", steps)
    quantity = Quantity.of(series)
    amounts, units = amounts_of(series.attrs, axis)
    total = _moving_sum(series, axis, amounts, back=steps - 1, ahead=0, divisor=1, bridge=bridge)
    marks = {SUMMED_STEPS: steps, SUMMED_UNITS: quantity.units or ""}
    return total.assign_attrs(quantity.attrs(f"{steps}-step sum of {{}}", units) | marks)


def shortfall_amounts(series: xr.DataArray, axis: TimeAxis) -> tuple[Array, str | None]:
    """What turns each step's shortfall into an amount, and its units. A moving sum is one."""
    if SUMMED_STEPS in series.attrs:
        return np.ones(len(axis.slot)), units_of(series.attrs)
    return amounts_of(series.attrs, axis)


def deficit_label(series: xr.DataArray, axis: TimeAxis) -> dict[str, tuple[str, str | None]]:
    """The long name and the units of the deficit of a moving sum; empty for any other series.

    Each missing millimetre lowers every sum that it is part of, so this deficit is no volume.
    """
    steps = series.attrs.get(SUMMED_STEPS, 1)
    if steps == 1:
        return {}
    name = f"drought deficit of the {steps}-step sum, added up over time"
    return {"deficit": (name, times_step(units_of(series.attrs), axis))}


def smoothed(
    series: xr.DataArray, axis: TimeAxis, steps: int | None, bridge: int = 0
) -> xr.DataArray:
    """The centred moving mean; an even window reaches one step further ahead than back."""
    if steps is None:
        return series
    steps = require_count("smooth", steps)
    mean = _moving_sum(
        series, axis, 1.0, back=(steps - 1) // 2, ahead=steps // 2, divisor=steps, bridge=bridge
    )
    return mean.assign_attrs(Quantity.of(series).attrs(f"{steps}-step mean of {{}}"))


def _moving_sum(
    series: xr.DataArray, axis: TimeAxis, weights: Array | float, **window: Any
) -> xr.DataArray:
    if axis.spans is not None:  # a window counts the shortest steps, and cannot cut a longer one
        weights = np.where(axis.spans < ALIKE * axis.step_seconds, weights, np.nan)
    output = {"sum": Output({axis.dim: len(axis.slot)})}
    function = partial(_sum_block, axis=axis, weights=weights, **window)
    result = map_cells(function, {"values": series}, output, [axis.dim])
    return result["sum"].transpose(*series.dims).rename(series.name)


def _sum_block(
    block: Arrays,
    axis: TimeAxis,
    weights: Array | float,
    back: int,
    ahead: int,
    divisor: int,
    bridge: int,
) -> Arrays:
    values = spread_over_holes(axis.ascending(block["values"]) * weights, axis, bridge)
    return {"sum": axis.gather(_kernels.runs.moving_sum(values, back, ahead)) / divisor}
