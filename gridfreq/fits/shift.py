"""A fit under a higher mean level, as with sea-level rise (Caruso's thesis, 3.5 and 3.6)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import describe
from gridfreq.cf.units import units_of
from gridfreq.cf.variables import conform
from gridfreq.distributions import Law, Parameters
from gridfreq.errors import InputError, require_choice
from gridfreq.estimators.sample import total
from gridfreq.fits.levels import Convention, map_values
from gridfreq.models import curves
from gridfreq.models.options import FitOptions, quantity_of

# Projections come in metres or millimetres, and gauges in anything.
_METRES = {
    spelling: metres
    for metres, names in {
        1.0: ("m", "metre", "meter"),
        0.01: ("cm", "centimetre", "centimeter"),
        0.001: ("mm", "millimetre", "millimeter"),
        0.3048: ("ft", "foot", "feet"),
    }.items()
    for name in names
    for spelling in (name, f"{name}s")[: 1 + (len(name) > 4)]
}


def shift(fit: xr.Dataset, amount: Any) -> xr.Dataset:
    """Raise every level of a fit, leaving the extremes about the mean as they are.

    Parameters
    ----------
    amount : float, sequence, mapping or DataArray
        The rise, in the fit's units. A sequence adds the dimension ``amount``, and a mapping of
        names to rises the dimension ``scenario``. A DataArray may vary by cell and add any
        dimensions; if it is in another unit of length, it is converted.

    Returns
    -------
    Dataset
        The fit, with the rise added to its ``offset``. Levels, periods and intervals follow.
    """
    FitOptions.of(fit)
    quantity = quantity_of(fit)
    amount = _labelled(amount, quantity.units)
    like = fit["status"].broadcast_like(fit["offset"]) if "offset" in fit else fit["status"]
    for dim in set(amount.dims) - set(like.dims):
        if dim in fit.variables or dim in fit.dims or dim in ("return_period", "level", "years"):
            raise InputError(f"A fit or its levels use the name {dim!r}: rename it in amount.")
    offset = conform(amount, like, "amount", extra=None).astype(float)
    if "offset" in fit:
        offset = offset + fit["offset"].reset_coords(drop=True)
    return fit.assign(offset=describe(offset.to_dataset(name="offset"), quantity)["offset"])


def _labelled(amount: Any, units: str | None) -> xr.DataArray:
    """The rise as a DataArray in these units."""
    if isinstance(amount, Mapping) and amount and not isinstance(amount, xr.Dataset):
        rises = xr.broadcast(*(_labelled(rise, units).drop_attrs() for rise in amount.values()))
        return xr.concat(rises, "scenario", coords="minimal", compat="override").assign_coords(
            scenario=list(amount)
        )
    if not isinstance(amount, xr.DataArray):
        given = np.asarray(None if isinstance(amount, xr.Dataset) else amount)
        if given.dtype.kind not in "iuf" or given.ndim > 1 or not np.isfinite(given).all():
            raise InputError(
                "amount is no finite number or list of them: pass one, or a DataArray."
            )
        return xr.DataArray(given, {"amount": given} if given.ndim else {})
    own = units_of(amount.attrs)
    if not own or not units or own == units:
        return amount
    # A datum, as in "m above MLLW", does not matter to a rise.
    given_in, wanted = (_METRES.get(text.lower().split(" above ")[0]) for text in (own, units))
    if given_in is None or wanted is None:
        raise InputError(f"amount is in {own!r} and the fit in {units!r}: convert amount.")
    return amount * (given_in / wanted)


def sensitivity(fit: xr.Dataset, values: Any, *, convention: Convention = "annual") -> xr.DataArray:
    """Compute how fast the return period T of a fixed level falls as the mean level rises.

    The measure is ``(1 / T) dT / d(rise)``, which for yearly blocks is ``-T`` times the density
    of the maximum. A value of -0.05 per cm means that each centimetre shortens T by 5 %.

    Parameters
    ----------
    values : float, sequence of float or DataArray
        The levels, as for `return_period`.
    convention : {"annual", "block"}
        See `return_level`.

    Returns
    -------
    DataArray
        ``sensitivity`` per unit of rise; NaN above the upper bound of the law.
    """
    require_choice("convention", convention, ("annual", "block"))
    options, quantity = FitOptions.of(fit), quantity_of(fit)
    if options.law.discrete:
        raise InputError(f"dist={options.dist!r} has no density: fit a continuous law.")
    function = partial(_sensitivity_block, options=options, convention=convention)
    units = quantity.units
    if units not in (None, "1"):
        units = f"{units}-1" if str(units).isalpha() else f"({units})-1"
    attrs = quantity.attrs("relative change of the return period per unit rise of {}", units)
    return map_values(function, fit, values).rename("sensitivity").assign_attrs(attrs)


def _sensitivity_block(block: Arrays, options: FitOptions, convention: str) -> Arrays:
    x = block["x"][:, None]
    log_g = curves.log_cdf(block, options, x)[:, 0]
    years = block["block"] if convention == "annual" else 1
    rate = _log_cdf_slope(block, options, x, log_g) / years / np.expm1(abs(log_g) / years)
    # A level that every year exceeds stays so; one that none reaches has no finite period.
    return {"result": np.where(log_g == -np.inf, 0, np.where(log_g < 0, -rate, np.nan))}


def _log_cdf_slope(fit: Arrays, options: FitOptions, x: Array, log_g: Array) -> Array:
    """The derivative of ``log G``."""
    law, parameters = options.law, curves.parameters_of(fit, options).column()
    if options.model == "maxima":
        return (1 - fit["p0"]) * np.exp(law.logpdf(x, parameters)[:, 0] - log_g)
    if options.model == "pot":
        return fit["rate"] * fit["block"] * np.exp(law.logpdf(x, parameters)[:, 0])
    if options.model == "smev":
        return _power_slope(law, x, parameters, fit["events_per_block"][:, None], log_g)[:, 0]
    parameters, counts = curves.mevd_blocks(fit, options)
    slopes = _power_slope(law, x, parameters, counts, log_g)
    return total(slopes, counts > 0) / (~np.isnan(counts)).sum(axis=1)


def _power_slope(law: Law, x: Array, parameters: Parameters, n: Array, log_g: Array) -> Array:
    """The derivative of ``F ** n``, over G."""
    log_slope = law.logpdf(x, parameters) + curves.block_log_cdf(law.logcdf(x, parameters), n - 1)
    return n * np.exp(log_slope - log_g[:, None])
