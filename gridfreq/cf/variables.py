"""Pick the variable to work on, and line up other arrays with it."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.bounds import with_edges, with_picked_months
from gridfreq.cf.intake import checked, placed, prepared
from gridfreq.cf.stamps import with_utc_offset
from gridfreq.cf.time import find_time
from gridfreq.errors import InputError
from gridfreq.typing import Data

#: The attribute with a variable's other name: that of its column, or of its quantity.
ALIAS = "also_named"


def select(data: Data, var: Hashable | None = None) -> xr.DataArray:
    """The numeric variable `var`, or the only one that there is, with its steps' edges."""
    if isinstance(data, xr.Dataset):
        var = _by_alias(data, var)
        if _is_column(data, var):
            return select(data.sel(site=var)).rename(var)
        data = with_edges(prepared(data))
        data = placed(data, variable_name(data, var))
    elif var is not None and var != data.name:
        raise InputError(
            f"This DataArray is {data.name!r}, not {var!r}: leave the variable out, "
            "and pass options by name."
        )
    if data.dtype.kind not in "iufb":
        raise InputError(f"{data.name!r} holds {data.dtype}, not numbers: convert it to float.")
    data = with_picked_months(checked(data))
    return with_utc_offset(data if data.dtype.kind == "f" else data.astype(float))


def as_dataset(data: Data) -> xr.Dataset:
    """A Dataset as it is, or one that holds the DataArray."""
    if isinstance(data, xr.Dataset):
        return data
    return data.to_dataset(name="value" if data.name is None else data.name)


def variable_name(data: xr.Dataset, var: Hashable | None) -> Hashable:
    """`var` if there is such a variable; the only series' name if it is None."""
    names = series_names(data)
    listed = ", ".join(map(str, names)) or "none"
    if not data.data_vars:
        raise InputError(
            "This Dataset has no variables. If its file keeps them in a group, open that with "
            "gridfreq.open_dataset, or pass group=."
        )
    if var is None and len(names) != 1:
        raise InputError(f"Name the variable to use: pass var= with one of {listed}.")
    if var is not None and (not isinstance(var, Hashable) or var not in data.data_vars):
        raise InputError(f"There is no variable {var!r}: choose one of {listed}.")
    return names[0] if var is None else var


def _by_alias(data: xr.Dataset, var: Hashable | None) -> Hashable | None:
    """The name of the one variable that is also named `var`, or else `var`."""
    if not isinstance(var, str) or var in data.variables:
        return var
    named = [name for name, values in data.items() if values.attrs.get(ALIAS) == var]
    return named[0] if len(named) == 1 else var


def _is_column(data: xr.Dataset, var: Hashable | None) -> bool:
    """Whether `var` names a site of a wide table, which its owner knows as a column."""
    is_label = isinstance(var, str) and var in data.indexes.get("site", ())
    return is_label and var not in data.data_vars and len(data.data_vars) == 1


def series_names(data: xr.Dataset) -> list[Hashable]:
    """The variables that a user could mean: no bounds, grid mappings or static fields."""
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in data.variables.values()}
    names = [n for n, v in data.data_vars.items() if n not in bounds and v.dtype.kind in "iufb"]
    try:
        time = find_time(data)
    except InputError:
        return [name for name in names if data[name].ndim] or names
    return [name for name in names if time in data[name].dims] or names


def conform(
    values: Any, like: xr.DataArray, name: str, extra: Collection[Hashable] | None = ()
) -> xr.DataArray:
    """Line up a user's number or array with `like`, by label where both have labels.

    It may have the dimensions of `like` and those in `extra` (any, if None). A bare array
    broadcasts as in numpy.
    """
    if isinstance(values, pd.Series | dict):
        values = _labelled(pd.Series(values), like, name)
    if not isinstance(values, xr.DataArray):
        array = values if hasattr(values, "ndim") else np.asarray(values)
        sizes = like.shape[max(like.ndim - array.ndim, 0) :]
        if array.ndim > like.ndim or any(
            n not in (1, size) for n, size in zip(array.shape, sizes, strict=True)
        ):
            raise InputError(
                f"{name} has shape {array.shape}, which does not broadcast to {dict(like.sizes)}: "
                "pass a DataArray with named dimensions."
            )
        return xr.DataArray(array, dims=like.dims[like.ndim - array.ndim :]).squeeze()
    # A fit renames the dimensions that clash with its variables.
    values = values.rename({d: f"{d}_id" for d in values.dims if f"{d}_id" in like.dims})
    for dim in values.dims:
        if dim not in like.dims:
            if extra is not None and dim not in extra:
                allowed = ", ".join(map(str, (*like.dims, *extra))) or "none"
                raise InputError(f"{name} has the dimension {dim!r}: it may have only {allowed}.")
        elif dim in values.indexes and dim in like.indexes:
            if not values.indexes[dim].equals(like.indexes[dim]):
                values = _by_label(values, like, dim, name)
        elif values.sizes[dim] != like.sizes[dim]:
            raise InputError(
                f"{name} has {values.sizes[dim]} values along {dim!r}: "
                f"give it the data's {like.sizes[dim]}."
            )
    return values.reset_coords(drop=True)


def _labelled(values: pd.Series, like: xr.DataArray, name: str) -> Any:
    """A pandas Series along the dimension that its labels belong to; bare if it has none."""
    dims = [dim for dim in like.dims if dim == values.index.name]
    if not dims and isinstance(values.index, pd.RangeIndex):
        return values.to_numpy()
    dims = dims or [
        d for d in like.dims if d in like.indexes and like.indexes[d].isin(values.index).all()
    ]
    if len(dims) != 1:
        raise InputError(
            f"The labels of {name} are not those of one dimension of the data "
            f"({', '.join(map(str, like.dims)) or 'none'}): pass a DataArray that names it."
        )
    return xr.DataArray(values.to_numpy(), {dims[0]: values.index.rename(dims[0])}, dims)


def _by_label(values: xr.DataArray, like: xr.DataArray, dim: Hashable, name: str) -> xr.DataArray:
    own, wanted = values.indexes[dim], like.indexes[dim]
    positions = own.get_indexer(wanted) if own.is_unique else np.array([-1])
    if (positions < 0).any():
        raise InputError(
            f"{name} does not have each {dim!r} of the data once (see {wanted[positions.argmin()]})"
            ": give it the same coordinate, as with reindex_like or interp_like."
        )
    return values.isel({dim: positions})


def require_result(data: Data, call: str, *names: str) -> None:
    """Refuse data that lack the variables which `call` gives."""
    if not isinstance(data, xr.Dataset) or not set(names) <= set(data.variables):
        raise InputError(f"This needs {', '.join(names)}: call it on the whole result of {call}.")


def take_cells(data: xr.Dataset, like: xr.DataArray, numbers: Array, dim: str) -> xr.Dataset:
    """Some cells along a new dimension, by their places in `like` when that is flattened."""
    if not like.ndim:
        return data.assign({name: v.expand_dims(dim) for name, v in data.items()})
    places = np.unravel_index(numbers, like.shape)
    return data.isel({d: xr.Variable(dim, p) for d, p in zip(like.dims, places, strict=True)})


def cell_template(series: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    """An array with the dimensions and coordinates of the cells alone."""
    return series.isel(dict.fromkeys(dims, 0), drop=True, missing_dims="ignore")
