"""Find where the cells are."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.projection import PLANE_AXES, grid_mapping, is_geographic, plane_axes, unprojected
from gridfreq.errors import InputError

#: The coordinate that holds each cell's polygon, as well-known text in longitude and latitude.
GEOMETRY = "geometry"

# standard name: (units, names)
_AXES = {
    "longitude": (
        {"degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee"},
        ("lon", "longitude", "long", "lons", "nav_lon", "geo_x", "x"),
    ),
    "latitude": (
        {"degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen"},
        ("lat", "latitude", "lats", "nav_lat", "geo_y", "y"),
    ),
}
#: The names, in lower case, that mean a position whatever their attributes.
POSITION_NAMES = tuple(name for _, names in _AXES.values() for name in names if len(name) > 1)
#: Positions that agree to one part in so many of a degree, about 10 m, are the same.
_PER_DEGREE = 10_000


def axis_named(name: str) -> str | None:
    """Whether a column of this name holds "lon" or "lat"; None if it is neither."""
    name = re.sub(r"(?i)\s*[(\[](°|(decimal )?deg\w*)[ _]?(e|n|east|north)?[)\]]$", "", name)
    known = name.lower() in POSITION_NAMES
    return next((names[0] for _, names in _AXES.values() if known and name.lower() in names), None)


def is_position(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a variable holds longitudes or latitudes, by its name or its standard name."""
    return str(name).lower() in POSITION_NAMES or variable.attrs.get("standard_name") in _AXES


def find_lon_lat(data: xr.DataArray | xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """True longitude and latitude: by CF attributes, by name, or from the grid mapping."""
    mapping = grid_mapping(data)
    on_plane = mapping is not None and not is_geographic(data[mapping].attrs)
    axes = plane_axes(data) if on_plane else None
    lon, lat = (_find(data, axis, axes or ()) for axis in _AXES)
    if lon is not None and lat is not None:
        return lon, lat
    if (positions := unprojected(data)) is not None:
        return positions
    axis = "longitude" if lon is None else "latitude"
    cure = f"add it as a coordinate named {_AXES[axis][1][0]!r}"
    if any(_is_on_plane(coord) for coord in data.coords.variables.values()):
        cure += (
            ", or keep the grid's one mapping with the data, by starting from the whole Dataset or "
            "from xarray's decode_coords='all'"
        )
    raise InputError(f"No {axis} was found: {cure}.")


def is_grid(cells: xr.DataArray) -> bool:
    """Whether the cells lie in rows and columns, unlike stations, catchments or a single site."""
    try:
        dims = {dim for position in find_lon_lat(cells) for dim in position.dims}
    except InputError:
        dims = set(cells.dims)
    return len(dims) > 1


def repeated_cells(lon: Array, lat: Array) -> Array:
    """Which cells of a grid lie where an earlier one does, as 360 degrees east repeats 0."""
    places = _places(lon, lat)
    return pd.Index(places.ravel()).duplicated().reshape(places.shape) & np.isfinite(places)


def copies(data: xr.Dataset) -> xr.DataArray:
    """How often a grid holds each longitude: 2 at both 0 and 360 degrees, and otherwise 1."""
    lon = _find(data, "longitude", ())
    if lon is None or lon.name not in data.dims:
        return xr.DataArray(1)
    _, which, counts = np.unique(_places(lon.values, 0), return_inverse=True, return_counts=True)
    return xr.DataArray(counts[which], dims=lon.dims)


def _places(lon: Array, lat: Array | float) -> Array:
    """One number for each position, which is the same a whole turn further east."""
    east = np.round(np.asarray(lon, float) * _PER_DEGREE) % (360 * _PER_DEGREE)
    return east + 1j * np.round(np.asarray(lat, float) * _PER_DEGREE)


def _find(
    data: xr.DataArray | xr.Dataset, axis: str, projected: Collection[Hashable]
) -> xr.DataArray | None:
    """The variable of true positions. Those in `projected` are the axes of a grid mapping."""
    units, names = _AXES[axis]
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    bounds = {v.attrs.get("bounds", v.encoding.get("bounds")) for v in variables.values()}
    usable = {
        name: variable
        for name, variable in variables.items()
        if name not in bounds and not str(name).endswith(("bnds", "bounds"))
        if not _is_on_plane(variable) and (name not in projected or is_position(name, variable))
    }
    by_name = {str(name).lower(): name for name in usable}
    named = [by_name[known] for known in names if known in by_name]
    in_degrees = [n for n, v in usable.items() if str(v.attrs.get("units")).lower() in units]
    found = [name for name, v in usable.items() if v.attrs.get("standard_name") == axis]
    # Rotated axes are often given in degrees east, beside true positions with two dimensions.
    found += sorted(in_degrees, key=lambda name: (name not in named, -usable[name].ndim))
    found += [n for n in named if len(str(n)) > 1 or _could_be_degrees(data[n], axis)]
    return data[found[0]] if found else None


def _is_on_plane(variable: xr.Variable) -> bool:
    return any(variable.attrs.get("standard_name") in names for names, _ in PLANE_AXES.values())


def _could_be_degrees(coord: xr.DataArray, axis: str) -> bool:
    """A bare x or y is often metres or an index."""
    return (
        coord.dtype.kind == "f"
        and "standard_name" not in coord.attrs
        and str(coord.attrs.get("units", "degrees")).startswith("degree")
        and bool(abs(coord).max() <= (360 if axis == "longitude" else 90))
    )
