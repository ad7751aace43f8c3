"""Line up observed droughts with the fit that is to rate them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.metadata import Quantity
from gridfreq.cf.selection import warn_if_other_site
from gridfreq.errors import InputError, warn
from gridfreq.fits.spec import FitSpec


def observed_values(values: Any, fit: xr.Dataset) -> Any:
    """A user's values for this fit: of a result of `during`, the measure that was fitted."""
    spec = FitSpec.of(fit)
    if isinstance(values, xr.Dataset | xr.DataArray):
        values = at_own_sites(values, fit)
    if isinstance(values, xr.Dataset):
        values = _fitted_measure(of_the_season(values, spec), spec.quantity)
    return values


def of_the_season(droughts: xr.Dataset, spec: FitSpec) -> xr.Dataset:
    """Events or a result of `during`, with NaN for droughts that start outside the fit's season."""
    starts = _starts(droughts)
    if spec.blocks.months is None or starts is None:
        return droughts
    function = partial(_is_outside, months=spec.blocks.months)
    outside = xr.apply_ufunc(function, starts, dask="parallelized", output_dtypes=[bool])
    measures = (name for name in droughts if name not in ("start", "end"))
    return droughts.assign({name: droughts[name].where(~outside) for name in measures})


def _starts(droughts: xr.Dataset) -> xr.DataArray | None:
    """The dates at which droughts start, if they have any. An event lies at its first step."""
    if "start" in droughts:
        return droughts["start"] if droughts["start"].dtype.kind in "MO" else None
    dated = (pd.DatetimeIndex, xr.CFTimeIndex)
    axes = [name for name, index in droughts.indexes.items() if isinstance(index, dated)]
    return droughts[axes[0]] if len(axes) == 1 else None


def _is_outside(starts: Array, months: Sequence[int]) -> Array:
    dates = starts.astype("M8[s]").astype(object) if starts.dtype.kind == "M" else starts
    found = [getattr(date, "month", months[0]) not in months for date in np.ravel(dates)]
    if any(found):
        warn(
            "Some of these droughts start outside the months of the fit, which says nothing of "
            "them, so they get no return period: fit the whole year."
        )
    return np.reshape(found, starts.shape).astype(bool)


def at_own_sites(values: Any, fit: xr.Dataset) -> Any:
    """The values at the site that a fit was selected at, with no coordinate of periods."""
    warn_if_other_site(fit, values, "The fit and the values")
    chosen = {d: fit[d].values for d in values.indexes if d in fit.coords and not fit[d].ndim}
    for dim, label in chosen.items():
        if label not in values[dim]:
            raise InputError(
                f"The fit is of the {dim} {label}, which the values lack: select one site in both."
            )
    values = values.sel(chosen)
    clash = "return_period" in values.coords
    return values.rename(return_period="return_period_id") if clash else values


def _fitted_measure(events: xr.Dataset, quantity: Quantity) -> xr.DataArray:
    def name_of(values: xr.DataArray) -> str:
        return str(values.attrs.get("level_name", Quantity.of(values).long_name))

    alike = [values for values in events.values() if name_of(values) == quantity.long_name]
    if len(alike) != 1:
        listed = ", ".join(map(str, events))
        raise InputError(f"The fit is of {quantity.long_name}: pass that variable, of {listed}.")
    return alike[0]
