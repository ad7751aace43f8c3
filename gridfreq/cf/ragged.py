"""Put stations that each have their own times (CF 9.3) on one time axis."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._memory import require_room
from gridfreq._types import Array
from gridfreq.cf.values import APPLIED, as_declared
from gridfreq.errors import InputError

_LINKS = ("sample_dimension", "instance_dimension")


def on_one_time_axis(data: xr.Dataset) -> xr.Dataset:
    """Ragged or padded station data as (time, station), NaN where a station has no value.

    Other data are returned as they are. The values stay lazy, but the times are read.
    """
    link = next((n for n, v in data.variables.items() if set(_LINKS) & set(v.attrs)), None)
    kind = str(data.attrs.get("featureType", "timeSeries" if link else ""))
    layout = _layout(data, link) if kind.lower() == "timeseries" else None
    if layout is None:
        return data
    station, time, owners = layout
    samples = data.variables[time].dims
    stamps = data.variables[time].values.ravel()
    present = np.flatnonzero(pd.notna(stamps) & (owners >= 0))
    times, rows = np.unique(stamps[present], return_inverse=True)
    shape = (len(times), data.sizes[station])
    _require_room(shape)
    places = rows * shape[1] + owners[present]
    if (repeated := pd.Index(places).duplicated()).any():
        row, column = divmod(int(places[repeated.argmax()]), shape[1])
        raise InputError(
            f"Station number {column + 1} of this file has the time {times[row]} twice: "
            "keep one of those values."
        )
    own = [dim for dim in samples if dim != station]
    result = data.drop_dims(own).drop_vars([link] if link else [], errors="ignore")
    attrs = {key: value for key, value in data[time].attrs.items() if key != "bounds"}
    result = result.assign_coords({time: (time, times, attrs)})
    for name, values in data.data_vars.items():
        numeric = values.dtype.kind in "iufb" and name not in (link, time)
        if numeric and set(values.dims) == set(samples):
            values = as_declared(values).transpose(*samples)
            spread = _spread(values.data, present, places, shape)
            result[name] = xr.Variable((time, station), spread, values.attrs, {APPLIED: True})
    return result


def _layout(data: xr.Dataset, link: Hashable | None) -> tuple[Hashable, Hashable, Array] | None:
    """The stations' dimension, the variable of times, and each time's station; -1 for none."""
    clocks = {name: v for name, v in data.variables.items() if _holds_times(name, v)}
    if link is None:  # each station has a row, padded to the longest
        ids = [v for v in data.variables.values() if v.attrs.get("cf_role") == "timeseries_id"]
        bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in data.variables.values()}
        padded = [name for name, v in clocks.items() if v.ndim == 2 and name not in bounds]
        if not padded or any(name in data.dims for name in clocks):
            return None
        clock = clocks[padded[0]]
        station = next((v.dims[0] for v in ids if v.ndim and v.dims[0] in clock.dims), None)
        station = clock.dims[0] if station is None else station
        rows = xr.Variable(station, np.arange(data.sizes[station]))
        return station, padded[0], rows.set_dims(dict(clock.sizes)).values.ravel()
    variable = data.variables[link]
    is_count = "sample_dimension" in variable.attrs
    other = variable.attrs[_LINKS[0] if is_count else _LINKS[1]]
    if variable.ndim != 1 or other not in data.dims:
        return None
    station, sample = (variable.dims[0], other) if is_count else (other, variable.dims[0])
    along = [name for name, clock in clocks.items() if clock.dims == (sample,)]
    if not along:
        raise InputError(f"This ragged file has no times along {sample!r}: add a variable 'time'.")
    numbers = np.nan_to_num(variable.values, nan=-1).astype(np.int64)
    if is_count:
        counts = numbers.clip(0)
        fits = counts.sum() <= data.sizes[sample]
    else:
        fits = (numbers < data.sizes[station]).all()
    if not fits:
        raise InputError(
            f"{link!r} does not match the ragged data that it describes: pass the whole file, "
            "and select stations or times afterwards."
        )
    if is_count:
        unused = data.sizes[sample] - counts.sum()
        numbers = np.repeat([*range(len(counts)), -1], [*counts, unused])
    return station, min(along, key=lambda name: name != "time"), numbers


def _holds_times(name: Hashable, variable: xr.Variable) -> bool:
    return (
        variable.dtype.kind == "M"
        or str(name).lower() in ("time", "date", "year")
        or variable.attrs.get("standard_name") == "time"
        or " since " in str(variable.attrs.get("units", variable.encoding.get("units")))
    )


def _require_room(shape: tuple[int, int]) -> None:
    require_room(
        16 * math.prod(shape),
        f"One axis for the {shape[0]:,} different times of these {shape[1]:,} stations",
        "round the times to a common step, or split the file by station",
    )


def _spread(values: Any, present: Array, places: Array, shape: tuple[int, int]) -> Any:
    dtype = np.result_type(values.dtype, np.float32)
    fill = partial(_filled, present=present, places=places, shape=shape, dtype=dtype)
    if isinstance(values, np.ndarray):
        return fill(values)
    import dask
    import dask.array as da

    return da.from_delayed(dask.delayed(fill)(values), shape, dtype)


def _filled(
    values: Array, present: Array, places: Array, shape: tuple[int, int], dtype: Any
) -> Array:
    table = np.full(math.prod(shape), np.nan, dtype)
    table[places] = values.ravel()[present]
    return table.reshape(shape)
