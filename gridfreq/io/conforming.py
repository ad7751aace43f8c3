"""Lay out a result as the CF conventions ask, so that GDAL, CDO and others read it rightly."""

import json
import re
import unicodedata
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.cf.projection import (
    named_mappings,
    naming_its_mapping,
    with_mappings_as_coords,
)
from gridfreq.cf.stamps import are_dates
from gridfreq.io.georeferencing import georeferenced
from gridfreq.io.layout import ATTRIBUTE, Changes

#: What netCDF or zarr cannot hold in a name, or would take for a path or for their own.
_ODD = re.compile(r"[/\\\x00-\x1f\x7f]|^[^\w\x80-\U0010ffff]|^__|\s$|^zarr\.json$")
_LONGEST_NAME = 200  # bytes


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
    data = georeferenced(data, changes)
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
    return naming_its_mapping(data)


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
    """Labels that are no numbers, dates or text, such as intervals or shapes, become text.

    So do a model calendar's dates if some are missing: xarray would read a gap as a date.
    """
    if isinstance(variable.dtype, np.dtype) and variable.dtype.kind != "O":
        return variable
    values = np.asarray(variable.values, dtype=object)
    kind = pd.api.types.infer_dtype(values.ravel(), skipna=False)
    is_cftime = bool(values.size) and all(hasattr(date, "calendar") for date in values.flat)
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


def _describe(data: xr.Dataset, changes: Changes) -> None:
    """CF asks for a title, a history, and a name in words for every variable.

    Flags must have the type of their variable.
    """
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    for name, variable in data.variables.items():
        if name in data.dims and are_dates(variable):
            changes.add(data, name, {"standard_name": "time"})
        if "flag_values" in variable.attrs and variable.dtype.kind in "iuf":
            flags = np.asarray(variable.attrs["flag_values"])
            if flags.dtype.kind in "iuf":
                variable.attrs["flag_values"] = flags.astype(variable.dtype)
        if name not in bounds and "standard_name" not in variable.attrs:
            words = changes.names.get(str(name), str(name).replace("_", " "))
            changes.add(data, name, {"long_name": words})
    titles = [values.attrs["long_name"] for values in data.values() if "long_name" in values.attrs]
    title = "extreme-value fit" if "gridfreq_format" in data.attrs else [*titles, "data"][0]
    changes.add(data, "", {"title": title, "history": "Saved by gridfreq"})
