"""ERA5 as the Climate Data Store delivers it, in netCDF or GRIB."""

import re
from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from gridfreq.errors import warn
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import note

_Key = TypeVar("_Key")
_DEPTHS = ("m", "m of water equivalent")
#: The units of what ERA5 accumulates, and the same by the day.
_BY_DAY = dict.fromkeys(_DEPTHS, "m day-1") | {"J m**-2": "J m-2 day-1"}
_ACCUMULATED = {"tp", "cp", "lsp", "sf", "e", "pev", "es", "ro", "sro", "ssro", "smlt"}
#: The attribute with the units as delivered. Where it is, any later change of units is the user's.
_DELIVERED = "delivered_units"
_OLD_CONVERTER = re.compile(r"[\d\s:-]+GMT by grib_to_netcdf")


def with_true_units(data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Monthly means of daily totals are labelled "m", but are metres a day."""
    # Programs put their step at the start of the history, so such a file is as it was delivered.
    old = bool(_OLD_CONVERTER.match(str(data.attrs.get("history", ""))))
    for name, variable in data.data_vars.items():
        units, kind = str(variable.attrs.get("units")), variable.attrs.get("GRIB_stepType")
        if units not in _BY_DAY or options.units is not None or _DELIVERED in variable.attrs:
            continue
        monthly = _monthly_dim(variable) is not None
        likely = monthly and name in _ACCUMULATED and (old or kind in ("avgas", "avgid"))
        if kind == "avgad" and _is_summed(variable):
            warn(f"{name!r} was in {units} a day before it was summed: check its units=.")
        elif kind == "avgad" and _is_yearly(variable):
            warn(
                f"{name!r} was made from ERA5's means in {units} a day, and is read in {units}: "
                f"pass units={_BY_DAY[units]!r} if it is still a mean."
            )
        elif kind == "avgad" or likely:
            variable.attrs |= {"units": _BY_DAY[units], _DELIVERED: units}
            note(data, [f"{name}: monthly means of daily totals, so {units} is {_BY_DAY[units]}."])
        if likely and kind != "avgad" and options.var in (None, name):
            warn(
                f"{name!r} is read as ERA5's monthly mean of daily totals, in {_BY_DAY[units]}. "
                "If it is a mean for one hour of the day, or a month's total, pass units=."
            )
    if "expver" in data.dims:
        note(data, ["expver: final and preliminary values are joined, the final ones first."])
    return data


def _is_summed(variable: xr.DataArray) -> bool:
    return bool(re.search(r"time: sum", str(variable.attrs.get("cell_methods", ""))))


def _is_yearly(data: xr.DataArray) -> bool:
    """Whether the stamps are those that `resample` gives to yearly sums or means."""
    for dim in data.dims:
        if dim in data.coords and data[dim].dtype.kind == "M" and data.sizes[dim] > 1:
            stamps = data[dim].values
            ends = stamps + np.timedelta64(1, "D")
            return any((days == days.astype("M8[Y]")).all() for days in (stamps, ends))
    return False


def _monthly_dim(data: xr.Dataset | xr.DataArray) -> Hashable | None:
    """The dimension of dates, if it has at most one in each month."""
    for dim in data.dims:
        if dim in data.coords and data[dim].dtype.kind == "M":
            months = data[dim].values.astype("M8[M]")
            early = (data[dim].values - months < np.timedelta64(2, "D")).all()
            return dim if early and 1 < len(np.unique(months)) == len(months) else None
    return None


def in_one_version(data: xr.Dataset) -> xr.Dataset:
    """Join the final data (``expver`` 1) and the preliminary ones (5) into one series."""
    if "expver" not in data.dims:
        return data
    order = np.argsort(data["expver"].values)
    joined = data.isel(expver=order[0], drop=True)
    for name in (name for name, values in data.data_vars.items() if "expver" in values.dims):
        for later in order[1:]:
            filled = joined[name].fillna(data[name].isel(expver=later, drop=True))
            joined[name] = joined[name].copy(data=filled.data)
    return joined


def on_shared_stamps(parts: Mapping[_Key, xr.Dataset]) -> dict[_Key, xr.Dataset]:
    """One download stamps a month's totals at 06:00 and its other means at 00:00: use the first."""

    def kinds(part: xr.Dataset) -> set[str]:
        return {str(values.attrs.get("GRIB_stepType", "")) for values in part.data_vars.values()}

    dims = {key: _monthly_dim(part) for key, part in parts.items()}
    monthly = [key for key, part in parts.items() if dims[key] and any(kinds(part))]
    shared = dict(parts)
    totals = [key for key in monthly if kinds(parts[key]) & {"avgad", "avgas", "avgid"}]
    if not totals:
        return shared
    first = parts[totals[0]][dims[totals[0]]].values[0]
    into_month = first - first.astype("M8[M]")
    for key in monthly:
        part, stamps = parts[key], parts[key][dims[key]]
        moved = (stamps.values.astype("M8[M]") + into_month).astype(stamps.dtype)
        if (moved != stamps.values).any():
            shared[key] = part.assign_coords({dims[key]: stamps.variable.copy(data=moved)})
            shared[key].set_close(part.close)
            note(shared[key], ["Monthly means are given the time stamps of the monthly totals."])
    return shared
