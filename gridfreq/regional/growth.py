"""Growth curves: return levels in units of the index."""

from dataclasses import replace

import numpy as np
import xarray as xr

from gridfreq.cf.meaning import Meaning
from gridfreq.cf.metadata import Quantity
from gridfreq.errors import InputError
from gridfreq.fits.levels import Convention, return_level
from gridfreq.fits.spec import FitSpec, Pooled
from gridfreq.regional.labels import by_region
from gridfreq.regional.pooling import pooling_of
from gridfreq.status import Status
from gridfreq.typing import Numbers


def growth_curve(
    fit: xr.Dataset, periods: Numbers, *, convention: Convention = "annual"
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

    See Also
    --------
    growth_interval : The same with intervals.

    References
    ----------
    Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency Analysis: An Approach Based on
    L-Moments. Cambridge University Press.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.drought.fit(dist="gpd", regions="cluster")
    >>> fit.drought.growth_curve(100).values.ravel().round(1)
    array([5.9, 6.8, 7.9])
    """
    fit = by_region(fit)
    factors = return_level(unit_fit(fit), periods, convention=convention).rename("growth_factor")
    return factors.assign_attrs(FitSpec.of(fit).quantity.attrs("growth factor of {}", "1"))


def unit_fit(fit: xr.Dataset) -> xr.Dataset:
    """The fit of a site with an index of 1 and no zeros, for each growth curve."""
    spec = FitSpec.of(fit)
    if not pooling_of(fit).has_growth_curves:
        raise InputError("Only a regional fit has growth curves: fit with regions= or neighbours=.")
    unit = xr.Dataset({name: fit[f"growth_{name}"] for name in spec.law.parameter_names})
    nothing = xr.zeros_like(unit["scale"])
    unit["status"] = (unit["scale"].isnull() * Status.NO_SOLUTION).astype(np.int8)
    usual = fit["region_rate"] if spec.model.reads_events else nothing
    unit = unit.assign(spec.model.occurrence_from(usual, spec.block))
    estimator = replace(spec.estimator, location=None if spec.location is None else 0.0)
    quantity = Quantity(f"{spec.quantity.long_name} over its index", "1")
    spec = replace(
        spec, estimator=estimator, pooling=Pooled(), quantity=quantity, meaning=Meaning()
    )
    return unit.assign_attrs(spec.attrs())
