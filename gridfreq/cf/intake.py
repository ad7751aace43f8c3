"""Do for data from plain xarray what `gridfreq.open_dataset` does as it opens a file."""

from collections.abc import Hashable

import pandas as pd
import xarray as xr

from gridfreq._memory import require_room
from gridfreq.cf.origin import files_behind, require_whole
from gridfreq.cf.projection import mappings, named_mappings, with_mappings_as_coords
from gridfreq.cf.ragged import on_one_time_axis
from gridfreq.cf.space import is_position
from gridfreq.cf.values import APPLIED, as_declared
from gridfreq.errors import InputError, warn

_ERA5 = ("avgad", "m")


def prepared(data: xr.Dataset) -> xr.Dataset:
    """A Dataset with its stations on one time axis, and its grid mapping as a coordinate."""
    result = on_one_time_axis(data)
    if result is not data:
        _require_whole_files(data)
    return with_mappings_as_coords(result)


def placed(data: xr.Dataset, name: Hashable) -> xr.DataArray:
    """A variable with the positions and ids that its file holds but does not link to it."""
    dims = set(data.variables[name].dims)
    labels = [
        other
        for other, values in data.data_vars.items()
        if is_position(other, values.variable) or "cf_role" in values.attrs
        if set(values.dims) < dims
    ]
    return (data.set_coords(labels) if labels else data)[name]


def checked(series: xr.DataArray) -> xr.DataArray:
    """A numeric variable as it declares itself, or an error if its files cannot be trusted."""
    if series.chunks is None:
        require_room(
            series.size * series.dtype.itemsize,
            f"Reading all of {series.name!r}",
            "select a part, or open it with gridfreq.open_dataset, which reads a chunk at a time",
        )
    if "source" in series.encoding and not series.encoding.get(APPLIED):
        _require_whole_files(series)
        _require_one_record(series)
        _warn_of_daily_totals(series)
    known, named = mappings(series), named_mappings(series)
    if len(known) > 1 and set(named) & set(known):
        series = series.drop_vars([name for name in known if name not in named])
    return as_declared(series)


def _require_whole_files(data: xr.Dataset | xr.DataArray) -> None:
    for path in files_behind(data):
        require_whole(path)


def _warn_of_daily_totals(series: xr.DataArray) -> None:
    """ERA5's monthly means of daily totals are labelled as depths, but are rates."""
    as_delivered = "delivered_units" not in series.attrs
    if as_delivered and (series.attrs.get("GRIB_stepType"), series.attrs.get("units")) == _ERA5:
        warn(
            f"{series.name!r} is ERA5's mean of daily totals, which is in m a day, but says 'm': "
            "set its units to 'm day-1', or open the file with gridfreq.open_dataset."
        )


def _require_one_record(series: xr.DataArray) -> None:
    """Notice stations that lie end to end, or that xarray has joined by their order."""
    for name, coord in series.coords.variables.items():
        is_clock = name == "time" and coord.ndim == series.ndim == 1 and name not in series.dims
        if is_clock and not pd.Index(coord.values).is_unique:
            raise InputError(
                f"{series.name!r} holds the same times again and again, as a ragged station file "
                "does: start from the whole Dataset, and name the variable."
            )
        is_label = is_position(name, coord) or coord.attrs.get("cf_role") == "timeseries_id"
        is_label |= str(name).lower().startswith(("station", "site", "gauge"))
        if is_label and coord.ndim == 2 and "time" in coord.dims:
            warn(
                f"{name!r} runs along time, so files may have been joined by the order of their "
                "stations. gridfreq.open_dataset joins them by id."
            )
            return
