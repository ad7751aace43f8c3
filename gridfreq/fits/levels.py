"""Return levels and return periods of a fit."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import describe
from gridfreq.cf.variables import conform
from gridfreq.errors import InputError, require_choice
from gridfreq.models import curves
from gridfreq.models.options import FitOptions, quantity_of

Convention: TypeAlias = Literal["annual", "block"]


def return_level(
    fit: xr.Dataset, periods: Any, *, convention: Convention = "annual"
) -> xr.DataArray:
    """Compute the level that is exceeded once in each period, on average.

    Parameters
    ----------
    periods : float or sequence of float
        Return periods T in years, above 1.
    convention : {"annual", "block"}
        With "annual", T means a yearly exceedance probability of 1/T whatever the block:
        ``G(x) = (1 - 1/T) ** block``. With "block", ``G(x) = 1 - block / T``.

    Returns
    -------
    DataArray
        ``return_level`` along ``return_period``; NaN where a cell has no fit.
    """
    options = FitOptions.of(fit)
    periods = checked_periods(periods, options, convention)
    function = partial(_level_block, options=options, periods=periods, convention=convention)
    outputs = {"return_level": Output({"return_period": len(periods)})}
    levels = map_curves(function, fit, outputs, cost=len(periods))
    return as_levels(levels, fit, periods, convention, "return_level")["return_level"]


def return_period(
    fit: xr.Dataset, values: Any, *, convention: Convention = "annual"
) -> xr.DataArray:
    """Compute the return period of levels: the inverse of `return_level`.

    Parameters
    ----------
    values : float, sequence of float or DataArray
        A sequence adds the dimension ``level`` (``return_level``, if the cells use that name). A
        DataArray broadcasts against the cells.
    convention : {"annual", "block"}
        See `return_level`.

    Returns
    -------
    DataArray
        ``return_period`` in years; infinite above the upper bound of the law.
    """
    require_choice("convention", convention, ("annual", "block"))
    function = partial(_period_block, options=FitOptions.of(fit), convention=convention)
    # Named late, since the levels may have a dimension called return_period.
    periods = map_values(function, fit, values).rename("return_period")
    return periods.assign_attrs(quantity_of(fit).attrs("return period of {}", "year"))


def checked_periods(periods: Any, options: FitOptions, convention: str) -> Array:
    """Return periods as a vector, or an error."""
    require_choice("convention", convention, ("annual", "block"))
    array = np.atleast_1d(periods)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size:
        raise InputError(f"The return periods are {periods!r}: pass years, such as [50, 100].")
    least = options.block if convention == "block" and options.block != "auto" else 1
    for period in array[~(np.isfinite(array) & (array > least))]:
        raise InputError(
            f"A return period of {period:g} has no level: pass finite periods above {least} "
            f"year{'s (the block)' if least > 1 else ''}, such as {100 * least}."
        )
    return array


def curve_inputs(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables that `curves` needs."""
    options = FitOptions.of(fit)
    if "covariates" in fit.attrs and "at" not in fit.attrs:
        raise InputError(
            f"This fit changes with {fit.attrs['covariates']}: choose their values first, "
            "with drought.at(name=values)."
        )
    for name in curves.curve_variables(options):
        if name not in fit:
            raise InputError(f"The fit lacks its variable {name!r}: keep all of a fit's variables.")
    block = fit["block"] if options.block == "auto" else xr.DataArray(float(options.block))
    return {name: fit[name] for name in curves.curve_variables(options)} | {"block": block}


def map_curves(
    function: Callable[[Arrays], Arrays],
    fit: xr.Dataset,
    outputs: Mapping[str, Output],
    cost: float = 1,
    **inputs: xr.DataArray,
) -> xr.Dataset:
    """Apply `function` to the curves of a fit's cells, evaluating each `cost` times."""
    inputs = curve_inputs(fit) | inputs
    if "block_count" in inputs:
        cost *= fit.sizes["block_start"]
    return map_cells(function, inputs, outputs, ["block_start"], cost=cost)


def map_values(function: Callable[[Arrays], Arrays], fit: xr.Dataset, values: Any) -> xr.DataArray:
    """Apply `function` to each cell's curve and level ``x``, measured from the curve's origin."""
    if not isinstance(values, xr.DataArray) and np.ndim(values) == 1:
        attrs = quantity_of(fit).attrs()
        dim = "return_level" if "level" in (*fit.dims, *fit.variables) else "level"
        values = xr.DataArray(values, coords={dim: (dim, np.asarray(values), attrs)})
    x = conform(values, fit["scale"], "values", extra=None).astype(float) - origin(fit)
    # The values may be the fit's own maxima, whose blocks are not those that a curve averages.
    apart = {"block_start": "value_start"} if "block_start" in x.dims else {}
    result = map_curves(function, fit, {"result": Output()}, x=x.rename(apart) if apart else x)[
        "result"
    ]
    result = result.rename({new: old for old, new in apart.items()}) if apart else result
    return result.transpose(*(dim for dim in result.dims if dim not in fit["scale"].dims), ...)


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
    result = describe(result, quantity_of(fit))
    settings = {name: fit.attrs[name] for name in ("model", "dist", "method", "block")}
    for name in levels:
        result[name].attrs |= settings | {"convention": convention}
    return result


def _level_block(block: Arrays, options: FitOptions, periods: Array, convention: str) -> Arrays:
    log_g = curves.target(periods, block["block"], convention)
    return {"return_level": curves.level(block, options, log_g)}


def _period_block(block: Arrays, options: FitOptions, convention: str) -> Arrays:
    log_g = curves.log_cdf(block, options, block["x"][:, None])[:, 0]
    if convention == "annual":
        return {"result": 1 / abs(np.expm1(log_g / block["block"]))}
    return {"result": block["block"] / abs(np.expm1(log_g))}
