"""Tell which station of one file is which of another: by id, or else by where it lies."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.space import find_lon_lat, is_position
from gridfreq.errors import InputError, warn

Parts: TypeAlias = Mapping[str, xr.Dataset]

_SITE = r"(station|stn|site|gauge|gage|catchment|basin|hru|reach|river|feature|well)s?"
#: The names of variables that tell stations apart, the most trusted first.
_ID_NAMES = (
    re.compile(rf"({_SITE}[_ ]?|.*[_ ])?(ids?|codes?|numbers?|no|nr)|{_SITE}", re.IGNORECASE),
    re.compile(rf"({_SITE}[_ ]?)?names?", re.IGNORECASE),
)
#: Positions that differ by less, in degrees, are one position in two precisions.
_SAME_PLACE = 5e-5


def labelled_by_station(parts: Parts, time: Hashable) -> Parts:
    """Index each file's stations by what identifies them, unless all files list the same ones."""
    parts = {name: _with_lone_id(part, time) for name, part in parts.items()}
    series = [v for part in parts.values() for v in part.data_vars.values() if time in v.dims]
    for dim in dict.fromkeys(dim for variable in series for dim in variable.dims if dim != time):
        holders = {name: part for name, part in parts.items() if dim in part.dims}
        if len(holders) > 1 and any(_is_counted(part, dim) for part in holders.values()):
            parts |= _relabelled(holders, dim)
    return parts


def with_all_positions(
    joined: xr.Dataset, parts: Iterable[xr.Dataset], time: Hashable
) -> xr.Dataset:
    """Take each station's position, name and so on from the first file that has them."""
    parts = list(parts)
    for name, variable in list(joined.variables.items()):
        dim = variable.dims[0] if variable.ndim == 1 else None
        if name in joined.dims or dim == time or dim not in joined.indexes:
            continue
        holders = [p for p in parts if name in p.variables and p[name].dims == (dim,)]
        if all(dim not in p.indexes or p.indexes[dim].equals(joined.indexes[dim]) for p in holders):
            continue
        known = pd.concat([pd.Series(p[name].values, p[dim].values) for p in holders]).dropna()
        values = known[~known.index.duplicated()].reindex(joined.indexes[dim])
        whole = xr.Variable(dim, values.to_numpy(), variable.attrs)
        joined[name] = whole.chunk(variable.chunksizes) if name in joined.data_vars else whole
    return joined


def _with_lone_id(part: xr.Dataset, time: Hashable) -> xr.Dataset:
    """A file of one station may hold its id as a variable with no dimension."""
    if any(set(variable.dims) - {time} for variable in part.data_vars.values()):
        return part
    ids = [
        name
        for name, variable in part.data_vars.items()
        if not variable.ndim and re.match(_SITE, str(name), re.IGNORECASE) and _rank(name, variable)
    ]
    return part.assign_coords({name: part.variables[name].compute() for name in ids})


def _is_counted(part: xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension has no labels, or only the numbers of the rows."""
    labels = part[dim].values
    if labels.dtype.kind not in "iuf" or is_position(dim, part[dim].variable):
        return False
    return any(np.array_equal(labels, first + np.arange(len(labels))) for first in (0, 1))


def _relabelled(parts: Parts, dim: Hashable) -> Parts:
    labels = _ids(parts, dim) or _numbers_of_places(parts, dim)
    if labels is None:
        _require_same_cells(parts, dim)
        return parts
    if all(np.array_equal(own, labels[0]) for own in labels):
        return parts
    return {
        name: part.assign_coords({dim: own})
        for (name, part), own in zip(parts.items(), labels, strict=True)
    }


def _rank(name: Hashable, variable: xr.DataArray) -> int:
    """How far a variable is trusted to be an id; 0 if not at all."""
    if variable.attrs.get("cf_role") == "timeseries_id":
        return len(_ID_NAMES) + 1
    matches = [pattern.fullmatch(str(name)) is not None for pattern in _ID_NAMES]
    return len(matches) - matches.index(True) if any(matches) else 0


def _ids(parts: Parts, dim: Hashable) -> list[Array] | None:
    """Each file's ids, from the most trusted variable that tells its stations apart."""
    first = next(iter(parts.values()))
    ranks = {name: _rank(name, first[name]) for name in first.variables if name != dim}
    for name in sorted(filter(ranks.get, ranks), key=lambda name: -ranks[name]):
        if all(name in part.variables and part[name].dims == (dim,) for part in parts.values()):
            ids = [pd.Index(part[name].values) for part in parts.values()]
            counted = all(_is_counted(xr.Dataset(coords={dim: own}), dim) for own in ids)
            if not counted and all(own.is_unique and not own.hasnans for own in ids):
                return [_as_labels(own) for own in ids]
    return None


def _as_labels(ids: pd.Index) -> Array:
    """A fill value makes xarray read whole numbers as floats."""
    if ids.dtype.kind == "f" and not (ids % 1).to_numpy().any():
        return ids.to_numpy(np.int64)
    return np.array(ids.tolist())


def _positions(part: xr.Dataset, dim: Hashable) -> Array | None:
    """Longitude and latitude on a last axis, if they vary along `dim` and no axis gives them."""
    try:
        lon, lat = find_lon_lat(part)
    except InputError:
        return None
    if dim not in lon.dims or lon.dims != lat.dims:
        return None
    return np.stack([(lon.values + _SAME_PLACE) % 360, lat.values], axis=-1).astype(float)


def _numbers_of_places(parts: Parts, dim: Hashable) -> list[Array] | None:
    """Number the stations by their positions, in the order in which they first appear."""
    from scipy.spatial import KDTree

    found = [_positions(part, dim) for part in parts.values()]
    places = [own for own in found if own is not None and own.ndim == 2]
    if len(places) < len(parts) or all(_agree(own, places[0]) for own in places):
        return None
    known, numbers = np.empty((0, 2)), []
    for name, own in zip(parts, places, strict=True):
        if not np.isfinite(own).all() or KDTree(own).query_pairs(_SAME_PLACE):
            raise InputError(
                f"The files list different stations, and {name} has neither ids nor a position of "
                f"its own for each: add the ids as the coordinate {dim!r}."
            )
        distance, number = KDTree(known).query(own)
        new = distance > _SAME_PLACE
        number[new] = len(known) + np.arange(new.sum())
        known = np.concatenate([known, own[new]])
        numbers.append(number)
    if any(len(own) < len(known) for own in numbers):
        warn(
            "The files have no station ids, so stations are matched by longitude and latitude, "
            f"which gives {len(known)}. If one has moved, add ids as the coordinate {dim!r}."
        )
    return numbers


def _agree(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.allclose(one, other, 0, _SAME_PLACE, equal_nan=True)


def _require_same_cells(parts: Parts, dim: Hashable) -> None:
    """With nothing to match them by, only files that list the same cells can be joined."""
    first = next(iter(parts.values()))
    if any(dim in part.indexes for part in parts.values()):
        return
    places = _positions(first, dim) if not _has_moving_cells(first) else None
    for name, part in parts.items():
        own = None if places is None else _positions(part, dim)
        moved = places is not None and own is not None and not _agree(own, places)
        if moved or part.sizes[dim] != first.sizes[dim]:
            raise InputError(
                f"{name} has other cells along {dim!r} than the first file, and no labels to "
                f"match them by: add the coordinate {dim!r}, or open the files apart."
            )
    named = any(v.dims == (dim,) and _rank(n, first[n]) for n, v in first.variables.items())
    if places is None and not named and re.search(_SITE, str(dim), re.IGNORECASE):
        warn(
            f"The files have neither ids nor positions along {dim!r}, so they are taken to list "
            f"the same ones in the same order. Add ids as the coordinate {dim!r} to be sure."
        )


def _has_moving_cells(part: xr.Dataset) -> bool:
    """Some models repeat the positions at every step."""
    return any(v.ndim > 2 and is_position(name, v) for name, v in part.variables.items())
