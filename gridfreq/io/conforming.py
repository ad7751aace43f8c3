"""Lay out a result as the CF conventions ask, so that GDAL, CDO and others read it rightly."""

import json
import re
import unicodedata
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.cf.projection import (
    PLANE_AXES,
    grid_mapping,
    is_geographic,
    mappings,
    named_mappings,
    naming_its_mapping,
    plane_axes,
    with_mappings_as_coords,
)
from gridfreq.cf.space import find_lon_lat
from gridfreq.errors import InputError, warn
from gridfreq.io.layout import ATTRIBUTE, Changes

#: What netCDF or zarr cannot hold in a name, or would take for a path or for their own.
_ODD = re.compile(r"[/\\\x00-\x1f\x7f]|^[^\w\x80-\U0010ffff]|^__|\s$|^zarr\.json$")
_LONGEST_NAME = 200  # bytes
_TRUE_AXES = (
    {"standard_name": "longitude", "units": "degrees_east"},
    {"standard_name": "latitude", "units": "degrees_north"},
)


def conforming(data: xr.Dataset) -> xr.Dataset:
    """`data` as they are to be written. `Changes` lists what `open_dataset` will change back."""
    changes = Changes()
    data = _with_linked_mapping(data).drop_encoding().assign_attrs(Conventions="CF-1.10")
    data.attrs.pop(ATTRIBUTE, None)
    data = _unstacked(_with_plain_names(data, changes), changes)
    for name, variable in list(data.variables.items()):
        if (plain := _plain_values(variable)) is not variable:
            data[name] = plain
    described: list[Any] = [data, *data.variables.values()]
    for part in described:
        attrs = part.attrs.items()
        part.attrs = {_plain_name(key): _storable(v) for key, v in attrs if v is not None}
        if part.attrs.get("bounds") not in data.variables:
            part.attrs.pop("bounds", None)
    grid = _describe_positions(data, changes)
    data = _with_grid_last(data, grid, changes)
    _describe(data, changes)
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    for name, variable in data.variables.items():
        if name in data.dims or name in bounds:  # CF allows them no missing values
            variable.encoding["_FillValue"] = None
            variable.attrs.pop("_FillValue", None)
    return data.assign_attrs(changes.attrs())


def _with_linked_mapping(data: xr.Dataset) -> xr.Dataset:
    """Name the grid mapping and the bounds in attributes, and no mapping that is absent."""
    data = with_mappings_as_coords(data).copy()
    for variable in data.variables.values():
        for key in {"grid_mapping", "bounds"} & set(variable.encoding):
            variable.attrs.setdefault(key, variable.encoding[key])
        if not set(named_mappings(variable)) <= set(data.variables):
            del variable.attrs["grid_mapping"]
    axes = plane_axes(data)
    on_plane = axes and data[axes[0]].attrs.get("standard_name") in PLANE_AXES["X"][0]
    if on_plane and not mappings(data) and not _has_positions(data):
        warn(
            "This grid is projected or rotated but has lost its grid mapping, so other programs "
            "cannot place it. Start from the whole Dataset, or from xarray's decode_coords='all'."
        )
    return naming_its_mapping(data)


def _has_positions(data: xr.Dataset) -> bool:
    try:
        find_lon_lat(data)
    except InputError:
        return False
    return True


def _plain_name(name: Hashable, spaces: bool = True) -> str:
    plain = _ODD.sub("_", unicodedata.normalize("NFC", str(name))) or "_"
    plain = plain if spaces else re.sub(r"\s", "_", plain)
    plain = f"x{plain}" if plain.startswith("__") else plain
    return plain.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")


def _with_plain_names(data: xr.Dataset, changes: Changes) -> xr.Dataset:
    """CF lists a variable's coordinates with spaces between them, so these can have none."""
    taken, renamed = dict.fromkeys([*data.variables, *data.dims]), {}
    for name in list(taken):
        plain = _plain_name(name, spaces=name in data.data_vars or name in data.dims)
        if plain != name:
            while plain in taken:
                plain += "_"
            taken[plain], renamed[name], changes.names[plain] = None, plain, str(name)
    return data.rename(renamed)


def _unstacked(data: xr.Dataset, changes: Changes) -> xr.Dataset:
    """No file holds a stacked index, so its levels become plain coordinates along the cells."""
    for dim in list(data.dims):
        if isinstance(index := data.indexes.get(dim), pd.MultiIndex):
            changes.stacked[str(dim)] = [str(level) for level in index.names]
            data = data.reset_index(dim)
    return data


def _plain_values(variable: xr.Variable) -> xr.Variable:
    """Labels that are no numbers, dates or text, such as intervals or shapes, become text."""
    if isinstance(variable.dtype, np.dtype) and variable.dtype.kind != "O":
        return variable
    values = np.asarray(variable.values, dtype=object)
    kind = pd.api.types.infer_dtype(values.ravel(), skipna=False)
    is_cftime = bool(values.size) and hasattr(values.flat[0], "calendar")
    if variable.dtype.kind == "M" or is_cftime or (kind == "string" and variable.dtype == object):
        return variable
    if kind in ("integer", "floating", "mixed-integer-float", "boolean", "bytes"):
        plain = np.array(values.tolist())
    else:
        text = ["" if pd.isna(label) is True else str(label) for label in values.flat]
        plain = np.array(text, dtype=object).reshape(values.shape)
    return xr.Variable(variable.dims, plain, variable.attrs)


def _storable(value: Any) -> Any:
    """An attribute holds text or a list of numbers: no booleans, dates or dictionaries."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str | bytes | int | float | np.number):
        return value
    if not isinstance(value, dict | list | tuple | np.ndarray):
        return str(value)
    items = value.tolist() if isinstance(value, np.ndarray) and value.ndim else value
    if isinstance(value, np.ndarray) and value.ndim < 2 and value.dtype.kind in "iuf":
        return value
    if isinstance(items, list | tuple):
        if all(isinstance(item, str) for item in items):
            return list(items)
        if all(isinstance(item, int | float | np.number | np.bool_) for item in items):
            return [_storable(item) for item in items]
    return json.dumps(items, default=str)


def _add(data: xr.Dataset, name: Hashable, attrs: dict[str, str], changes: Changes) -> None:
    """Give a variable, or the file if `name` is "", those of the attributes that it lacks."""
    own = data.variables[name].attrs if name != "" else data.attrs
    for key, value in attrs.items():
        if key not in own:
            own[key] = value
            changes.added.setdefault(str(name), []).append(key)


def _describe_positions(data: xr.Dataset, changes: Changes) -> list[Hashable]:
    """Mark the positions and the axes, and return the dimensions of the cells, y before x."""
    mapping, axes, grid = grid_mapping(data), plane_axes(data), list[Hashable]()
    if _has_positions(data):
        lon, lat = find_lon_lat(data)
        grid = list(dict.fromkeys([*lat.dims, *lon.dims]))
        for position, attrs, axis in zip((lon, lat), _TRUE_AXES, "XY", strict=True):
            if position.name in data.variables and position.dtype.kind in "iuf":
                is_axis = position.name in data.dims and len(grid) == 2
                _add(data, position.name, attrs | ({"axis": axis} if is_axis else {}), changes)
    if axes is not None and set(axes) <= set(data.dims):
        grid = [axes[1], axes[0]]
        if mapping is not None and not is_geographic(data[mapping].attrs):
            is_rotated = "grid_north_pole_latitude" in data[mapping].attrs
            for name, (axis, (standard_names, _)) in zip(axes, PLANE_AXES.items(), strict=True):
                attrs = {"standard_name": standard_names[is_rotated], "axis": axis}
                _add(data, name, attrs | ({"units": "degrees"} if is_rotated else {}), changes)
    return grid


def _with_grid_last(data: xr.Dataset, grid: Collection[Hashable], changes: Changes) -> xr.Dataset:
    """GDAL and CDO take the last two dimensions for y and x."""
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    for name, variable in list(data.variables.items()):
        if len(grid) == 2 and set(grid) <= set(variable.dims) and name not in bounds:
            ordered = variable.transpose(..., *grid)
            if ordered.dims != variable.dims:
                changes.dims[str(name)] = [str(dim) for dim in variable.dims]
                data[name] = ordered
    return data


def _describe(data: xr.Dataset, changes: Changes) -> None:
    """CF asks for a title, a history, and a name in words for every variable."""
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    for name, variable in data.variables.items():
        if name not in bounds and "standard_name" not in variable.attrs:
            words = changes.names.get(str(name), str(name).replace("_", " "))
            _add(data, name, {"long_name": words}, changes)
    title = "Fitted extreme-value model" if "gridfreq_format" in data.attrs else "Data"
    if len(data.data_vars) and title == "Data":
        title = str(next(iter(data.data_vars.values())).attrs.get("long_name", title))
    _add(data, "", {"title": title, "history": "Saved by gridfreq"}, changes)
