"""Growth curves: return levels in units of the index."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.cf.metadata import Quantity
from gridfreq.errors import InputError
from gridfreq.fits.levels import Convention, return_level
from gridfreq.models.options import FitOptions, quantity_of
from gridfreq.regional.labels import is_regional
from gridfreq.status import Status


def growth_curve(
    fit: xr.Dataset, periods: Any, *, convention: Convention = "annual"
) -> xr.DataArray:
    """Compute each region's growth factors.

    For "maxima" they are quantiles of the non-zero maxima, so a site's level is its index times
    the factor only where ``p0`` is 0. For "pot" and "smev" they hold at the region's mean rate.

    Parameters
    ----------
    periods, convention
        See ``return_level``.

    Returns
    -------
    DataArray
        ``growth_factor`` along ``return_period`` and ``region``.
    """
    factors = return_level(unit_fit(fit), periods, convention=convention).rename("growth_factor")
    return factors.assign_attrs(quantity_of(fit).attrs("growth factor of {}", "1"))


def unit_fit(fit: xr.Dataset) -> xr.Dataset:
    """The fit of a site with an index of 1 and no zeros, for each growth curve."""
    options = FitOptions.of(fit)
    if not is_regional(fit):
        raise InputError("Only a regional fit has growth curves: fit with regions= or neighbours=.")
    unit = xr.Dataset({name: fit[f"growth_{name}"] for name in options.law.parameter_names})
    nothing = xr.zeros_like(unit["scale"])
    unit["status"] = (unit["scale"].isnull() * Status.NO_SOLUTION).astype(np.int8)
    if options.model == "maxima":
        unit = unit.assign(p0=nothing, zero_inflated=nothing)
    else:
        rate = fit["region_rate"]
        unit = unit.assign(rate=rate, events_per_block=rate * options.block)
    options = replace(options, location=None if options.location is None else 0.0)
    quantity = Quantity(f"{quantity_of(fit).long_name} over its index", "1")
    return unit.assign_attrs(options.attrs(quantity))
