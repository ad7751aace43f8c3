"""What the formats for other programs share: results as rows, or as named layers."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.projection import mappings
from gridfreq.errors import InputError

#: These formats are written from memory, so they hold no more than this.
MAX_BYTES = 2 * 10**9


class Layer(NamedTuple):
    """One value for each cell: a variable at one label of each of its other dimensions."""

    variable: str
    labels: dict[str, str]
    values: Array
    attrs: Mapping[Hashable, Any]


def in_memory(data: xr.Dataset) -> xr.Dataset:
    """`data`, computed in one pass."""
    if data.nbytes > MAX_BYTES:
        raise InputError(
            f"This result takes {data.nbytes / 1e9:,.1f} GB, and the limit for this format is "
            f"{MAX_BYTES / 1e9:g} GB: select a part, or save to netCDF or zarr."
        )
    return data.compute()


def as_rows(data: xr.Dataset | pd.DataFrame, most: int) -> pd.DataFrame:
    """A plain table, with a row for each combination of labels and text for names."""
    rows = len(data) if isinstance(data, pd.DataFrame) else math.prod(data.sizes.values())
    if rows > most:
        raise InputError(
            f"This would be a table of {rows:,} rows, and the format holds {most:,}: "
            "select a part, or save to netCDF or zarr."
        )
    if isinstance(data, pd.DataFrame):
        labelled = any(data.index.names) or data.index.dtype.kind not in "iu"
        return data.reset_index(drop=not labelled).rename(columns=str)
    data = data.drop_vars(mappings(data)).compute()
    if not data.dims:
        return data.expand_dims("row").to_dataframe().reset_index(drop=True).rename(columns=str)
    dims = [dim for variable in data.data_vars.values() for dim in variable.dims]
    table = data.to_dataframe(list(dict.fromkeys([*dims, *data.dims]))).reset_index()
    names = [name for name in table if name not in data.data_vars] + list(data.data_vars)
    return table[names].rename(columns=str)


def layers(data: xr.Dataset, cells: Sequence[Hashable], most: int) -> Iterator[Layer]:
    """Cut the variables that lie along the dimensions `cells` into layers."""
    kept = [name for name in data.data_vars if set(cells) <= set(data[name].dims)]
    kept = [name for name in kept if name not in mappings(data)]
    others = {name: [dim for dim in data[name].dims if dim not in cells] for name in kept}
    count = sum(math.prod(data.sizes[dim] for dim in dims) for dims in others.values())
    if not 0 < count <= most:
        raise InputError(
            f"This result has {count:,} values for each cell, and the format holds from 1 to "
            f"{most:,}: select some variables or steps, or save to netCDF or zarr."
        )
    data = in_memory(data[kept])
    for name, dims in others.items():
        values = data[name].transpose(*dims, *cells).values
        labels = [[as_text(label) for label in data[dim].values] for dim in dims]
        for place in itertools.product(*(range(len(each)) for each in labels)):
            own = {str(dim): each[n] for dim, each, n in zip(dims, labels, place, strict=True)}
            yield Layer(str(name), own, np.asarray(values[place]), data[name].attrs)


def as_text(value: Any) -> str:
    """A label or an attribute as people write it: 10 for 10.0, and a date without midnight."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.ndarray | list | tuple):
        return ", ".join(map(as_text, np.ravel(value)))
    if isinstance(value, np.datetime64):
        return str(value.astype("M8[s]")).removesuffix("T00:00:00")
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    return str(value).removesuffix(" 00:00:00") if hasattr(value, "calendar") else str(value)


def described(data: xr.Dataset | pd.DataFrame) -> dict[str, dict[str, str]]:
    """Each variable's attributes as text, and under "" those of the whole."""
    parts: dict[Any, Any] = {"": data}
    if isinstance(data, xr.Dataset):
        parts |= {name: data.variables[name] for name in (*data.data_vars, *data.coords)}
    return {
        str(name): {str(key): as_text(value) for key, value in part.attrs.items()}
        for name, part in parts.items()
    }
