"""Return levels and return periods of a fit."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import in_units
from gridfreq.cf.meaning import BLOCK_START, PEAK_THRESHOLD, Meaning, split_origin
from gridfreq.cf.metadata import describe
from gridfreq.cf.variables import conform
from gridfreq.errors import InputError, require_choice
from gridfreq.fits.records import block_lengths
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import log_g_at_periods, periods_at_log_g
from gridfreq.typing import Convention


def return_level(
    fit: xr.Dataset, periods: Any, *, convention: Convention = "annual"
) -> xr.DataArray:
    """The levels of the fitted law itself. The public call is in `uncertainty.predictive`."""
    spec = FitSpec.of(fit)
    periods = checked_periods(periods, spec, convention)
    function = partial(_level_block, spec=spec, periods=periods, convention=convention)
    outputs = {"return_level": Output({"return_period": len(periods)})}
    levels = map_curves(function, fit, outputs, cost=len(periods))
    return as_levels(levels, fit, periods, convention, "return_level")["return_level"]


def return_period(
    fit: xr.Dataset, values: Any, *, convention: Convention = "annual"
) -> xr.DataArray:
    """The inverse of `return_level`."""
    require_choice("convention", convention, ("annual", "block"))
    function = partial(_period_block, spec=FitSpec.of(fit), convention=convention)
    # Named late, since the levels may have a dimension called return_period.
    periods = map_values(function, fit, values).rename("return_period")
    return periods.assign_attrs(FitSpec.of(fit).worst.attrs("return period of {}", "year"))


def checked_periods(periods: Any, spec: FitSpec, convention: str) -> Array:
    """Return periods as a vector, or an error."""
    require_choice("convention", convention, ("annual", "block"))
    array = np.atleast_1d(periods)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size:
        raise InputError(f"The return periods are {periods!r}: pass years, such as [50, 100].")
    least = spec.block if convention == "block" and not spec.blocks.is_auto else 1
    if (wrong := array[~(np.isfinite(array) & (array > least))]).size:
        raise InputError(
            f"A return period of {wrong[0]:g} has no level: pass finite periods above {least} "
            f"year{'s (the block)' if least > 1 else ''}, such as {100 * least}."
        )
    return array


def curve_inputs(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables that define the model's G."""
    spec = FitSpec.of(fit)
    if spec.covariates and not spec.chosen:
        raise InputError(
            f"This fit changes with {', '.join(spec.covariate_names)}: choose their values first, "
            "with drought.at(name=values)."
        )
    names = spec.model.curve_variables(spec.law)
    if absent := [name for name in names if name not in fit]:
        raise InputError(
            f"The fit lacks its variable {absent[0]!r}: keep all of a fit's variables."
        )
    return {name: fit[name] for name in names} | {"block": block_lengths(fit, spec)}


def map_curves(
    function: Callable[[Arrays], Arrays],
    fit: xr.Dataset,
    outputs: Mapping[str, Output],
    cost: float = 1,
    **inputs: xr.DataArray,
) -> xr.Dataset:
    """Apply `function` to the curves of a fit's cells, evaluating each `cost` times."""
    curves = curve_inputs(fit)
    if any(BLOCK_START in values.dims for values in curves.values()):
        cost *= fit.sizes[BLOCK_START]
    return map_cells(function, curves | inputs, outputs, [BLOCK_START], cost=cost)


def map_values(
    function: Callable[[Arrays], Arrays], fit: xr.Dataset, values: Any, **inputs: xr.DataArray
) -> xr.DataArray:
    """Apply `function` to each cell's curve and level ``x``, measured from the curve's origin."""
    x = from_origin(fit, values)
    # The values may be the fit's own maxima, whose blocks are not those that a curve averages.
    clash = BLOCK_START in x.dims
    x = x.rename({BLOCK_START: "value_start"}) if clash else x
    result = map_curves(function, fit, {"result": Output()}, 1, x=x, **inputs)["result"]
    result = result.rename(value_start=BLOCK_START) if clash else result
    return result.transpose(*(dim for dim in result.dims if dim not in fit["scale"].dims), ...)


def from_origin(fit: xr.Dataset, values: Any) -> xr.DataArray:
    """A user's levels, lined up with a fit's cells and measured as its curve is."""
    like, carried, quantity = fit["scale"], None, FitSpec.of(fit).quantity
    is_array = isinstance(values, xr.DataArray)
    if is_array and PEAK_THRESHOLD in values.coords and Meaning.of(values).excess_over:
        values, carried = split_origin(values, None)
        carried = in_units(carried, quantity.units, "values")
    values = in_units(values, quantity.units, "values", difference=carried is not None)
    if not is_array and np.ndim(values) == 1:
        attrs = quantity.attrs()
        dim = "return_level" if "level" in (*fit.dims, *fit.variables) else "level"
        values = xr.DataArray(values, coords={dim: (dim, np.asarray(values), attrs)})
    x = conform(values, like, "values", extra=None).astype(float)
    if carried is None:
        return x - origin(fit)
    # The difference of the origins comes first, so that an excess of 0 stays exactly that.
    return x + (conform(carried, like, "values", extra=None) - origin(fit))


def origin(fit: xr.Dataset) -> Any:
    """What is added to a curve's level to give one on the original scale."""
    return sum(fit[name].reset_coords(drop=True) for name in ("threshold", "offset") if name in fit)


def as_levels(
    result: xr.Dataset, fit: xr.Dataset, periods: Array, convention: str, *levels: str
) -> xr.Dataset:
    """Put the variables `levels` on the original scale, and label the result."""
    if "threshold" in fit or "offset" in fit:
        result = result.assign({name: result[name] + origin(fit) for name in levels})
    result = result.assign_coords(return_period=periods).transpose("return_period", ...)
    spec = FitSpec.of(fit)
    result = describe(result, spec.worst)
    for name in levels:
        result[name].attrs |= spec.settings() | {"convention": convention}
        if spec.model.tail == "lower":
            result[name].attrs["tail"] = "lower"
    return result


def _level_block(block: Arrays, spec: FitSpec, periods: Array, convention: str) -> Arrays:
    log_g = log_g_at_periods(periods, block["block"], convention)
    return {"return_level": spec.level(block, log_g)}


def _period_block(block: Arrays, spec: FitSpec, convention: str) -> Arrays:
    log_g = spec.log_g(block, block["x"][:, None])
    return {"result": periods_at_log_g(log_g, block["block"], convention)[:, 0]}
