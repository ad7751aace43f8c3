"""Settle, before saving, what gridfreq reads from encodings, which no new file keeps."""

import numpy as np
import xarray as xr

from gridfreq.cf.bounds import EDGES, with_edges, with_picked_months
from gridfreq.cf.stamps import UTC_OFFSET, are_dates, utc_offset, with_utc_offset
from gridfreq.cf.values import RANGE_KEYS, as_declared

_DECLARING = {*RANGE_KEYS, "scale_factor", "add_offset"}


def settled(data: xr.Dataset) -> xr.Dataset:
    """`data` such that their file means what they mean now.

    A valid range must not outlive the values that it was meant for: it would mask their sums.
    """
    declaring = {
        name: as_declared(values).variable
        for name, values in data.data_vars.items()
        if values.dtype.kind == "f" and _DECLARING & {*values.attrs, *values.encoding}
    }
    return with_utc_offset(with_picked_months(data.assign(declaring)))


def for_a_table(data: xr.Dataset) -> xr.Dataset:
    """`data` for a format that holds no axes: with local dates, and no rows for bounds' sides."""
    data = with_edges(data)
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in data.variables.values()}
    data = data.drop_vars([name for name in data.variables if name in bounds])
    for name in (name for name in EDGES if name in data.coords and "units" in data[name].attrs):
        decoded = xr.decode_cf(xr.Dataset({name: data.variables[name]}))
        data = data.assign_coords({name: decoded.variables[name]})
    for dim in set(data.dims) & set(data.coords):
        if are_dates(data.variables[dim]) and (offset := utc_offset(data.variables[dim])):
            dated = [name for name in (dim, *EDGES) if name in data.coords]
            data = data.assign_coords({n: _later(data.variables[n], offset) for n in dated})
    return data


def _later(dates: xr.Variable, seconds: int) -> xr.Variable:
    shift = np.timedelta64(seconds, "s")
    moved = dates.values + (shift if dates.dtype.kind == "M" else shift.item())
    return xr.Variable(dates.dims, moved, {k: v for k, v in dates.attrs.items() if k != UTC_OFFSET})
