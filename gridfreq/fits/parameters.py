"""A fit made from known parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.cf.metadata import Quantity, describe
from gridfreq.errors import InputError, require_count
from gridfreq.fits.joined import finished
from gridfreq.fits.spec import FitSpec
from gridfreq.models import DEFAULT_MODEL
from gridfreq.status import Status
from gridfreq.typing import Numbers


def from_parameters(
    *,
    dist: str | None = None,
    model: str = DEFAULT_MODEL,
    block: int = 1,
    units: str | None = None,
    long_name: str = "the values",
    **parameters: Numbers,
) -> xr.Dataset:
    """Make a fit from published or assumed parameters.

    Parameters
    ----------
    dist, model, block
        As for ``fit``. The MEVD has parameters for every block, and must be fitted.
    units, long_name : str, optional
        Describe the variable.
    **parameters : float or DataArray
        ``location``, ``scale``, ``shape`` and ``shape2``, as the law has them; a lower bound is 0
        by default. For "maxima", ``p0`` (0 by default; above 0 the cell is zero-inflated). For
        "pot" and "smev", ``rate`` in events a year, and optionally ``threshold``. Plain vectors
        lie along ``cell``.

    Returns
    -------
    Dataset
        A fit, without what only data can give (intervals and tests).

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(dist="gev", location=20, scale=5, shape=0.1, units="mm")
    >>> fit.drought.return_level([10, 100]).values.round(1)
    array([32.6, 49.2])
    """
    spec = FitSpec.checked(model, dist, block=require_count("block", block))
    spec.require("given")
    law, occurrence = spec.law, spec.model.occurrence[0]
    given: dict[str, Any] = {"threshold" if spec.model.reads_events else occurrence: 0.0}
    if law.bounded_below:
        given["location"] = spec.location or 0.0
    needed = list(dict.fromkeys([*law.parameter_names, occurrence, *given]))
    given |= parameters
    if set(given) != set(needed):
        wrong = [f"{name} is missing" for name in needed if name not in given]
        wrong += [f"{name} is unknown" for name in given if name not in needed]
        raise InputError(f"{', '.join(wrong)}: this model and law take {', '.join(needed)}.")
    arrays = _aligned({name: _as_array(name, given[name]) for name in needed})
    fit = xr.Dataset(dict(zip(needed, xr.broadcast(*arrays), strict=True)))

    positive = ["scale", "rate", *(["shape"] if law.positive_shape else [])]
    invalid = {name: (fit[name] <= 0, "above 0") for name in positive if name in fit}
    if "p0" in fit:
        invalid["p0"] = ((fit["p0"] < 0) | (fit["p0"] >= 1), "from 0 to below 1")
    missing = ~np.isfinite(sum(fit[name] for name in needed))
    for name, (bad, cure) in invalid.items():
        if bad.ndim == 0 and bad.chunks is None and bad:
            raise InputError(f"{name} is {float(fit[name]):g}: pass a value {cure}.")
    impossible = sum(bad for bad, _ in invalid.values()) > 0
    fit["status"] = xr.where(missing, Status.NO_DATA, impossible * Status.NO_SOLUTION).astype(
        np.int8
    )
    fit = fit.assign({name: fit[name].where(fit["status"] == 0) for name in law.parameter_names})
    fit = fit.assign(spec.model.occurrence_from(fit[occurrence], spec.block))
    spec = replace(spec, quantity=Quantity(long_name, units), given=True)
    if "rate" in fit and fit["rate"].chunks is None and (fit["rate"] > 250).any():
        spec = replace(spec, steps_per_year=2 * float(fit["rate"].max()))  # room for `simulate`
    return finished(describe(fit, spec.quantity, **spec.own_words()), spec)


def _aligned(arrays: dict[str, xr.DataArray]) -> tuple[xr.DataArray, ...]:
    """Parameters on the same cells. A single value serves them all."""
    if any(array.sizes.get("cell", 1) > 1 for array in arrays.values()):
        arrays = {n: a.squeeze(drop=True) if a.size == 1 else a for n, a in arrays.items()}
    try:
        return xr.align(*arrays.values(), join="exact")
    except ValueError:
        sizes = ", ".join(f"{name} {dict(a.sizes)}" for name, a in arrays.items() if a.ndim)
        raise InputError(
            f"The parameters lie on different cells ({sizes}): give them the same, or one value."
        ) from None


def _as_array(name: str, values: Any) -> xr.DataArray:
    if not isinstance(values, xr.DataArray):
        if np.ndim(values) > 1:
            raise InputError(f"{name} has several dimensions: pass a DataArray that names them.")
        values = xr.DataArray(values, dims=["cell"][: np.ndim(values)])
    return values.astype(float)
