"""Open one netCDF file or zarr store, and bring its metadata in line with CF."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.cf.bounds import with_edges
from gridfreq.cf.space import POSITION_NAMES
from gridfreq.cf.time import DAY, TIME_NAMES, find_time
from gridfreq.errors import InputError
from gridfreq.fits.joined import is_marked, marked
from gridfreq.fits.spec import FORMAT
from gridfreq.io import stamps
from gridfreq.io.opening import open_variables
from gridfreq.io.options import ReadOptions
from gridfreq.io.sources import Source
from gridfreq.io.tables import years
from gridfreq.io.tables.dates import parse_dates

_SPELLINGS = {
    "units": ("unit", "Units", "UNITS"),
    "long_name": ("longname", "Long_name", "LongName"),
}


def open_grid(source: Source, options: ReadOptions) -> xr.Dataset:
    """The file's variables, not yet read or chunked. A saved fit keeps its values."""
    opened = open_variables(source, options)
    data = opened.copy()
    if not is_fit(data):
        data = _with_labels(_with_time_index(_with_text(data), options), options)
        for variable in data.variables.values():
            for name, others in _SPELLINGS.items():
                for other in others:
                    if other in variable.attrs:
                        variable.attrs.setdefault(name, variable.attrs[other])
    elif "status" in data and not is_marked(data) and data.attrs["gridfreq_format"] < FORMAT:
        data = marked(data)  # so that it can be joined to other fits
    data = with_edges(_with_dates(data, options))
    data.set_close(opened.close)
    return data


def is_fit(data: xr.Dataset) -> bool:
    """Whether gridfreq wrote this, so that there is nothing to repair."""
    return "gridfreq_format" in data.attrs


def time_of(data: xr.Dataset, options: ReadOptions) -> Hashable | None:
    """The time dimension, if there is one."""
    if options.dim is not None:
        return find_time(data, options.dim)
    try:
        return None if is_fit(data) else find_time(data)
    except InputError:
        return None


def _with_text(data: xr.Dataset) -> xr.Dataset:
    """Decode labels that are stored as bytes."""

    def text(label: Any) -> str:
        if not isinstance(label, bytes):
            return str(label)
        try:
            return label.decode().strip("\0 ")
        except UnicodeDecodeError:
            return label.decode("latin-1").strip("\0 ")

    for name, variable in list(data.variables.items()):
        is_stacked = name in data.xindexes and data.xindexes.is_multi(name)
        if variable.dtype.kind in "SO" and variable.ndim < 2 and not is_stacked:
            labels = np.array([text(label) for label in variable.values.flat], dtype=str)
            data[name] = xr.Variable(variable.dims, labels.reshape(variable.shape), variable.attrs)
    return data


def _with_time_index(data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Make dates that lie along a dimension with no coordinate, or a mere counter, its index."""
    for name, variable in data.variables.items():
        if variable.ndim != 1 or name in data.dims or str(name).lower() not in TIME_NAMES[:-2]:
            continue
        (dim,) = variable.dims
        if dim in data.coords and (
            data[dim].attrs.get("units")
            or data[dim].values.tolist() not in ([*range(n, n + variable.size)] for n in (0, 1))
        ):
            continue
        if time_of(data, options) in (None, dim) and pd.Index(variable.values).is_unique:
            if str(dim).lower() in TIME_NAMES or dim == options.dim:
                return data.drop_vars([name]).assign_coords({dim: variable})
            return data.swap_dims({dim: name})
    return data


def _with_labels(data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Make coordinates of the positions, ids and grid mappings, so that results keep them."""
    time = time_of(data, options)
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    labels = [name for name in data.data_vars if name in bounds]
    for name, variable in data.data_vars.items():
        if time not in variable.dims and (
            str(name).lower() in POSITION_NAMES
            or variable.attrs.get("standard_name") in POSITION_NAMES
            or {"grid_mapping_name", "cf_role"} & set(variable.attrs)
            or str(name).lower() in (f"{dim}_id" for dim in variable.dims)
        ):
            labels.append(name)
    data = data.set_coords(labels)
    for name, coord in list(data.coords.items()):
        if coord.ndim == 1 and coord.dims[0] not in data.coords:
            is_id = coord.attrs.get("cf_role") == "timeseries_id" or name == f"{coord.dims[0]}_id"
            if is_id and coord.to_index().is_unique:
                data = data.assign_coords({coord.dims[0]: coord.values})
    return data


def _with_dates(data: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    time = time_of(data, options)
    if time is not None:
        data = _with_time_units(data, time, options)
    for variable in data.variables.values():
        if variable.attrs.get("bounds") in data.variables and "units" in variable.attrs:
            shared = {key: variable.attrs[key] for key in {"units", "calendar"} & {*variable.attrs}}
            bounds = data.variables[variable.attrs["bounds"]]
            bounds.attrs = shared | bounds.attrs
    for name, variable in list(data.variables.items()):
        attrs = dict(variable.attrs)
        is_series = name not in data.coords and variable.ndim > 1 and time in variable.dims
        if variable.dtype.kind in "iuf" and not is_series and stamps.has_origin(attrs.get("units")):
            units, calendar = attrs.pop("units"), str(attrs.pop("calendar", ""))
            try:
                dates = stamps.decode_offsets(variable.values, units, calendar, name)
            except InputError:
                if name == time:
                    raise
            else:
                data[name] = xr.Variable(variable.dims, dates, attrs)
    return data


def _with_time_units(data: xr.Dataset, time: Hashable, options: ReadOptions) -> xr.Dataset:
    """Give the time axis units that count from a date, or else dates or plain years."""
    if time not in data.coords and options.time_units is None:
        return data
    values, attrs = data[time].values, dict(data[time].attrs)
    attrs.setdefault("units", attrs.pop("unit", ""))
    units = options.time_units or str(attrs["units"])
    if not units and {"runoff_mean", "geo_x"} <= set(data.variables) and values.dtype.kind in "if":
        units = "days since 1700-01-01"
        warnings.warn(f"This GRDC export has no time units: {units!r} is assumed.", stacklevel=6)
    if values.dtype.kind in "UT":
        values, units = parse_dates(pd.Series(values.tolist()), str(time), options), ""
    elif stamps.has_origin(units):
        values = _inside_bounds(data, values, attrs.get("bounds"), units)
    elif options.time_units not in (None, "years"):
        raise InputError(f"time_units is {units!r}: pass 'years', or 'days since 1900-01-01'.")
    elif values.dtype.kind in "iuf" and years.counts_back(units):
        values, units = years.common_era(values, units), "years"
    elif values.dtype.kind in "iuf" and values.size and not units.lower().startswith("year"):
        values = stamps.from_bare_numbers(values, time, attrs=attrs | {"units": units})
        units = "" if values.dtype.kind in "MO" else units
        if not units:  # dates hold their calendar themselves
            attrs.pop("calendar", None)
    del attrs["units"]
    return data.assign_coords({time: (time, values, attrs | ({"units": units} if units else {}))})


def _inside_bounds(data: xr.Dataset, values: Any, bounds: Any, units: str) -> Any:
    """Some models stamp January's mean with 1 February: move such stamps into their month."""
    if bounds not in data.variables or data[bounds].shape != (len(values), 2) or not len(values):
        return values
    start, end = data[bounds].values.T
    unit = units.split()[0].lower()
    long = (
        unit in stamps.MONTHS_IN or (end - start).min() * stamps.SECONDS_IN.get(unit, 0) > 27 * DAY
    )
    return (start + end) / 2 if long and (values == end).all() else values
