"""Lay the rows of a table out along an even time axis."""

import numpy as np
import xarray as xr

from gridfreq import _memory
from gridfreq._types import Array
from gridfreq.cf.time import DAY, TimeAxis
from gridfreq.errors import InputError

#: The most values that a long table is spread out to.
MAX_VALUES = 5 * 10**8
#: A value is held twice, and sorted, while it is searched for sentinels.
_BYTES_A_VALUE = 24
#: More absent steps than this stay absent: one mistyped year must not fill the memory.
_MAX_ABSENT = 5 * 10**6


def even_axis(stamps: Array) -> tuple[Array, Array]:
    """An ascending axis with no holes, and each row's place on it."""
    distinct, place = np.unique(stamps, return_inverse=True)
    try:
        axis = TimeAxis.of(xr.Dataset(coords={"time": distinct}))
    except InputError:  # irregular steps, which the user may still resample
        return distinct, place
    if not axis.is_even or axis.slot[-1] > _MAX_ABSENT + len(distinct):
        return distinct, place
    slots = np.arange(axis.slot[-1] + 1)
    if distinct.dtype.kind == "i":
        even = distinct[0] + slots
    elif distinct.dtype.kind != "M" or (not axis.step_months and axis.step_seconds > 7 * DAY):
        return distinct, place
    elif axis.step_months:
        first = distinct[0].astype("M8[M]")
        into_month = min(distinct[0] - first, np.timedelta64(27, "D"))
        even = (first + slots * axis.step_months).astype(distinct.dtype) + into_month
    else:
        even = distinct[0] + (slots * axis.step_seconds).astype("m8[s]")
    even[axis.slot] = distinct
    return (even, axis.slot[place]) if (even[1:] > even[:-1]).all() else (distinct, place)


def require_room(steps: int, sites: int) -> None:
    """Refuse a table that would be too large with a value for each site and step."""
    if steps * sites > MAX_VALUES:
        raise InputError(
            f"{sites:,} sites by {steps:,} steps would take "
            f"{steps * sites * 8 / 1e9:,.0f} GB: split the table by site."
        )
    what = f"A value for each of {sites:,} sites at {steps:,} steps"
    _memory.require_room(_BYTES_A_VALUE * steps * sites, what, "split the table by site")
