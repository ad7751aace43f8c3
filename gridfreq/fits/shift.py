"""A fit under a higher mean level, as with sea-level rise (Caruso's thesis, 3.5 and 3.6)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Arrays
from gridfreq.cf.conversion import in_units
from gridfreq.cf.metadata import describe
from gridfreq.cf.variables import conform
from gridfreq.errors import InputError, require_choice
from gridfreq.fits.joined import as_fit, for_each_part, marked
from gridfreq.fits.levels import Convention, map_values
from gridfreq.fits.spec import FitSpec
from gridfreq.typing import CellValues, Numbers


def shift(fit: xr.Dataset, amount: CellValues | Mapping[str, CellValues]) -> xr.Dataset:
    """Raise every level of a fit, leaving the extremes about the mean as they are.

    Parameters
    ----------
    amount : float, sequence, mapping or DataArray
        The rise, in the fit's units. A sequence adds the dimension ``amount``, and a mapping of
        names to rises the dimension ``scenario``. A DataArray may vary by cell and add any
        dimensions. A rise that declares units, as ``"30 cm"`` does, is converted.

    Returns
    -------
    Dataset
        The fit, with the rise added to its ``offset``. Levels, periods and intervals follow.

    See Also
    --------
    sensitivity : How fast a return period falls with the rise.

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(dist="gumbel", location=100, scale=10, units="cm")
    >>> round(fit.drought.return_period(150).item())
    149
    >>> round(fit.drought.shift("0.3 m").drought.return_period(150).item())
    8
    """
    fit = as_fit(fit)
    quantity = FitSpec.of(fit).quantity
    amount = _labelled(amount, quantity.units)
    like = fit["status"].broadcast_like(fit["offset"]) if "offset" in fit else fit["status"]
    for dim in set(amount.dims) - set(like.dims):
        if dim in fit.variables or dim in fit.dims or dim in ("return_period", "level", "years"):
            raise InputError(f"A fit or its levels use the name {dim!r}: rename it in amount.")
    offset = conform(amount, like, "amount", extra=None).astype(float)
    if "offset" in fit:
        offset = offset + fit["offset"].reset_coords(drop=True)
    offset = describe(offset.to_dataset(name="offset"), quantity)["offset"]
    return marked(fit.assign(offset=offset))


def _labelled(amount: Any, units: str | None) -> xr.DataArray:
    """The rise as a DataArray in these units."""
    if isinstance(amount, Mapping) and amount and not isinstance(amount, xr.Dataset):
        rises = xr.broadcast(*(_labelled(rise, units).drop_attrs() for rise in amount.values()))
        return xr.concat(rises, "scenario", coords="minimal", compat="override").assign_coords(
            scenario=list(amount)
        )
    amount = in_units(amount, units, "amount", difference=True)
    if not isinstance(amount, xr.DataArray):
        given = np.asarray(None if isinstance(amount, xr.Dataset) else amount)
        if given.dtype.kind not in "iuf" or given.ndim > 1 or not np.isfinite(given).all():
            raise InputError(
                "amount is no finite number or list of them: pass one, or a DataArray."
            )
        return xr.DataArray(given, {"amount": given} if given.ndim else {})
    return amount


@for_each_part
def sensitivity(
    fit: xr.Dataset, values: Numbers, *, convention: Convention = "annual"
) -> xr.DataArray:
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

    See Also
    --------
    shift : The fit after a given rise.

    References
    ----------
    Caruso, M. F. (2023). Extremes in the hydrological cycle: a metastatistical framework applied to
    extreme coastal flooding and droughts. Doctoral thesis, University of Padova.

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(dist="gumbel", location=100, scale=10, units="cm")
    >>> round(fit.drought.sensitivity(150).item(), 3)
    -0.1
    """
    require_choice("convention", convention, ("annual", "block"))
    spec, quantity = FitSpec.of(fit), FitSpec.of(fit).quantity
    if spec.law.discrete:
        raise InputError(f"dist={spec.law.name!r} has no density: fit a continuous law.")
    function = partial(_sensitivity_block, spec=spec, convention=convention)
    units = quantity.units
    if units not in (None, "1"):
        units = f"{units}-1" if str(units).isalpha() else f"({units})-1"
    attrs = quantity.attrs("relative change of the return period per unit rise of {}", units)
    return map_values(function, fit, values).rename("sensitivity").assign_attrs(attrs)


def _sensitivity_block(block: Arrays, spec: FitSpec, convention: str) -> Arrays:
    x = block["x"][:, None]
    log_g = spec.log_g(block, x)[:, 0]
    years = block["block"] if convention == "annual" else 1
    slope = spec.model.log_g_slope(block, spec.law, x)[:, 0]
    rate = slope / years / np.expm1(abs(log_g) / years)
    # A level that every year exceeds stays so; one that none reaches has no finite period.
    return {"result": np.where(log_g == -np.inf, 0, np.where(log_g < 0, -rate, np.nan))}
