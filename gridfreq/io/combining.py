"""Join the files of one data set: along time, as sites or members, or as variables."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.cf.joining import with_like_edges
from gridfreq.cf.units import units_of
from gridfreq.errors import InputError, warn
from gridfreq.io.stations import labelled_by_station, with_all_positions

_AS_THE_FIRST: dict[str, Any] = {"compat": "override", "combine_attrs": "override"}


def combine(parts: Mapping[str, xr.Dataset], time: Hashable | None) -> xr.Dataset:
    """Join lazy data sets, which are keyed by the names of their files."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    if time is None:
        raise InputError("These files have no time axis to join them along: open one at a time.")
    groups: dict[frozenset[Hashable], dict[str, xr.Dataset]] = {}
    parts = labelled_by_station(_alike(with_like_edges(parts, time), time), time)
    for name, part in parts.items():
        series = frozenset(n for n, variable in part.data_vars.items() if time in variable.dims)
        groups.setdefault(series, {})[name] = part
    everywhere = frozenset.intersection(*groups)
    if len(groups) > 1 and sum(map(len, groups)) > len(frozenset.union(*groups)):
        shared = ", ".join(map(str, everywhere)) or "one of them"
        raise InputError(f"The files hold different variables: pass var= to read only {shared}.")
    joined = [_join(group, time) for group in groups.values()]
    merged = xr.merge(joined, join="outer", **_AS_THE_FIRST)
    return with_all_positions(merged, parts.values(), time)


def _alike(parts: Mapping[str, xr.Dataset], time: Hashable) -> dict[str, xr.Dataset]:
    """Refuse files that differ in units or calendar, and even out rounding in their grids."""
    first = next(iter(parts.values()))
    for name, part in parts.items():
        if time not in part.indexes:
            raise InputError(f"{name} has no times along {time!r}: leave it out, or give it some.")
    in_cftime = any(isinstance(part.indexes[time], xr.CFTimeIndex) for part in parts.values())
    result, known = {}, dict[Hashable, Any]()
    for name, part in parts.items():
        calendar = "years" if part[time].dtype.kind in "iuf" else part[time].dt.calendar
        facts = {f"units of {n!r}": units_of(v.attrs) for n, v in part.data_vars.items()}
        facts["calendar"] = calendar.replace("proleptic_gregorian", "standard")
        for fact, value in facts.items():
            if known.setdefault(fact, value) != value:
                raise InputError(
                    f"The files differ in the {fact} ({known[fact]!r}, but {value!r} in {name}): "
                    "convert them to one, or open them apart."
                )
        if in_cftime and facts["calendar"] == "standard":  # a record may cross 1678 or 2262
            part = part.convert_calendar("proleptic_gregorian", str(time), use_cftime=True)
        for dim in set(part.indexes) & set(first.indexes) - {time}:
            own, other = part[dim].values, first[dim].values
            comparable = own.dtype.kind == "f" and own.shape == other.shape
            if comparable and np.allclose(own, other, rtol=3e-7, atol=1e-7):
                part = part.assign_coords({dim: first[dim].variable})
        result[name] = part
    return result


def _join(parts: Mapping[str, xr.Dataset], time: Hashable) -> xr.Dataset:
    """Join files with the same variables: first each place along time, then the places."""
    places: dict[Any, dict[str, xr.Dataset]] = {}
    for name, part in parts.items():
        places.setdefault(_place(part, time), {})[name] = part
    if len(places) == 1:
        return _in_one_place(parts, time)
    joined = [_in_one_place(place, time) for place in places.values()]
    first = joined[0]
    differing = [
        name
        for name, coord in first.coords.items()
        if time not in coord.dims
        and not all(name in part and coord.variable.equals(part[name].variable) for part in joined)
    ]
    dims = [name for name in differing if name in first.dims]
    if not dims:
        ids = [name for name in differing if first[name].dtype.kind != "f"]
        if ids and len({str(part[ids[0]].values) for part in joined}) == len(joined):
            return _stacked(joined, ids[0], time)
        return _stacked(joined, pd.Index([min(p) for p in places.values()], name="site"), time)
    if len(dims) == 1 and first[dims[0]].dtype.kind != "f":  # stations, which may come and go
        stations = np.concatenate([part[dims[0]].values for part in joined])
        if len(set(stations)) < len(stations):
            return _along_time(parts, time)
        return xr.concat(joined, dims[0], "minimal", "minimal", join="outer", **_AS_THE_FIRST)
    try:
        tiles = xr.combine_by_coords(
            joined, data_vars="minimal", coords="minimal", join="exact", **_AS_THE_FIRST
        )
    except ValueError as error:
        raise InputError(
            f"The files differ along {dims[0]!r}, and are not tiles of one grid: "
            "put them on one grid, or open them apart."
        ) from error
    return xr.Dataset(tiles.data_vars, attrs=first.attrs)


def _place(part: xr.Dataset, time: Hashable) -> tuple[Any, ...]:
    """What says where a file is: its cells' labels, and single ids or positions."""
    return tuple(
        (name, tuple(map(str, coord.values.flat)))
        for name, coord in sorted(part.coords.items(), key=lambda item: str(item[0]))
        if (name in part.dims and name != time) or (not coord.ndim and _names_a_place(coord))
    )


def _names_a_place(coord: xr.DataArray) -> bool:
    marks = ("site", "station", "gauge", "member", "realization", "number", "lon", "lat", "id")
    return str(coord.name).lower().startswith(marks) or "cf_role" in coord.attrs


def _in_one_place(parts: Mapping[str, xr.Dataset], time: Hashable) -> xr.Dataset:
    """Files that follow each other are one record; those that share their times are several."""
    indexes = [part.indexes[time] for part in parts.values()]
    stamps = indexes[0].append(indexes[1:])
    if len(parts) == 1 or stamps.is_unique:
        return _along_time(parts, time)
    first = next(iter(parts.values()))
    single = all(set(v.dims) <= {time} for v in first.data_vars.values() if time in v.dims)
    shared = (stamps.value_counts() == len(parts)).sum()
    if shared <= min(map(len, indexes)) / 2 or not (single or shared == max(map(len, indexes))):
        return _along_time(parts, time)
    dim = "site" if single else "member"
    if dim in first.dims:
        return _along_time(parts, time)
    warn(f"The files share their times, so each is read as one {dim}.")
    return _stacked(list(parts.values()), pd.Index(list(parts), name=dim), time)


def _stacked(parts: list[xr.Dataset], dim: Any, time: Hashable) -> xr.Dataset:
    places = [n for n, coord in parts[0].coords.items() if not coord.ndim and _names_a_place(coord)]
    parts = [part.drop_vars(getattr(dim, "name", []), errors="ignore") for part in parts]
    places = [name for name in places if all(name in part for part in parts)]
    return xr.concat(parts, dim, "all", places, join="outer", **_AS_THE_FIRST).sortby(time)


def _along_time(parts: Mapping[str, xr.Dataset], time: Hashable) -> xr.Dataset:
    names = sorted(parts, key=lambda name: parts[name].indexes[time].min())
    if len(names) == 1:
        return parts[names[0]]
    ordered = [parts[name] for name in names]
    joined = xr.concat(ordered, time, "minimal", "minimal", join="outer", **_AS_THE_FIRST)
    repeated = joined.indexes[time][joined.indexes[time].duplicated()]
    if len(repeated):
        holders = [name for name in names if repeated[0] in parts[name].indexes[time]]
        raise InputError(
            f"There are duplicate times ({repeated[0]}) in {' and '.join(holders[:2])}: "
            "leave one file out, or trim the overlap."
        )
    return joined
