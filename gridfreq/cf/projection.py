"""CF grid mappings: find a grid's, keep it with results, and turn its axes into positions."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.errors import InputError
from gridfreq.typing import SameData

#: The standard names of axes that are no true positions, whatever their units, and usual names.
PLANE_AXES = {
    "X": (("projection_x_coordinate", "grid_longitude"), ("x", "rlon", "easting", "xc", "e")),
    "Y": (("projection_y_coordinate", "grid_latitude"), ("y", "rlat", "northing", "yc", "n")),
}
#: Attributes that give a whole reference system as text.
_DEFINITIONS = ("crs_wkt", "spatial_ref", "esri_pe_string", "proj4", "proj4_params", "epsg_code")
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_EQUATOR_KM = 40_075


def mappings(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The names of the variables that describe a reference system."""
    marks = {"grid_mapping_name", "grid_north_pole_latitude", *_DEFINITIONS}
    return [
        name
        for name, v in _variables(data).items()
        if marks & set(v.attrs) and (not v.ndim or (v.size == 1 and "grid_mapping_name" in v.attrs))
    ]


def named_mappings(variable: xr.Variable | xr.DataArray) -> list[str]:
    """The mappings that a variable names, as "crs" or as "crs: x y wgs84: lon lat"."""
    text = str(variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping", "")))
    return re.findall(r"(\S+):", text) or text.split()


def grid_mapping(data: xr.Dataset | xr.DataArray) -> Hashable | None:
    """The mapping of the grid's own axes, if the data settle which that is."""
    if not (known := mappings(data)):
        return None
    fields = [data] if isinstance(data, xr.DataArray) else data.data_vars.values()
    named = {name for field in fields for name in named_mappings(field)}
    known = [name for name in known if name in named] or known
    planes = [name for name in known if not is_geographic(data[name].attrs)]
    found = planes or known
    return found[0] if len(found) == 1 else None


def is_geographic(attrs: Mapping[Any, Any]) -> bool:
    """Whether a mapping's axes are plain longitude and latitude."""
    if "grid_mapping_name" in attrs:
        return attrs["grid_mapping_name"] == "latitude_longitude"
    try:
        crs = _crs(attrs)
    except InputError:
        return False
    return crs.is_geographic and not crs.is_derived


def plane_axes(data: xr.Dataset | xr.DataArray) -> tuple[Hashable, Hashable] | None:
    """The names of the x and y of a projected or rotated grid, or of cells taken from one."""
    coords, found = data.coords.variables, []
    for axis, (standard_names, names) in PLANE_AXES.items():
        bare = {n: v for n, v in coords.items() if v.ndim < 2 and "standard_name" not in v.attrs}
        fitting = [n for n, v in coords.items() if v.attrs.get("standard_name") in standard_names]
        fitting += [n for n, v in bare.items() if v.attrs.get("axis") == axis]
        fitting += [n for n in bare if str(n).lower() in names]
        if not fitting:
            return None
        found.append(fitting[0])
    return found[0], found[1]


def unprojected(data: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """True longitude and latitude of a projected or rotated grid; None for any other."""
    mapping, axes = grid_mapping(data), plane_axes(data)
    if mapping is None or axes is None or is_geographic(data[mapping].attrs):
        return None
    import pyproj

    x, y = (data[name].reset_coords(drop=True).astype(float) for name in axes)
    units = str(data[axes[0]].attrs.get("units", "")).strip().lower()
    crs = reference_system(data[mapping].attrs, units)
    factor = 1.0
    if crs.is_projected and (metres := _METRES.get(units.removesuffix("s"))):
        factor = metres / crs.axis_info[0].unit_conversion_factor
    elif crs.is_projected and units and not re.search("foot|feet|ft", units):
        raise InputError(f"The grid's axes are in {units!r}: give them in m or km, with units.")
    y, x = xr.broadcast(y, x)
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    lon, lat = np.array(to_degrees.transform(factor * x.values, factor * y.values))
    lon, lat = (np.where(np.isfinite(values), values, np.nan) for values in (lon, lat))
    return (
        xr.DataArray(lon, x.coords, x.dims, "lon", {"units": "degrees_east"}),
        xr.DataArray(lat, x.coords, x.dims, "lat", {"units": "degrees_north"}),
    )


def is_in_km(units: str) -> bool:
    """Whether these are the units of an axis in kilometres."""
    return _METRES.get(units.strip().lower().removesuffix("s")) == 1e3


def reference_system(attrs: Mapping[Any, Any], units: str) -> Any:
    """A mapping as a pyproj CRS. `units` are those of the grid's axes."""
    attrs = dict(attrs)
    origin = [key for key in ("false_easting", "false_northing") if key in attrs]
    # CF gives the false origin in the axes' units, but many files in km give it in metres.
    if is_in_km(units) and all(abs(float(attrs[key])) < _EQUATOR_KM for key in origin):
        attrs |= {key: 1e3 * float(attrs[key]) for key in origin}
    return _crs(attrs)


def _crs(attrs: Mapping[Any, Any]) -> Any:
    import pyproj

    texts = [attrs[key] for key in _DEFINITIONS if key in attrs]
    try:
        if "grid_mapping_name" not in attrs and texts:
            return pyproj.CRS.from_user_input(texts[0])
        rotated = {"grid_mapping_name": "rotated_latitude_longitude"}
        return pyproj.CRS.from_cf(rotated | dict(attrs))
    except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"The grid mapping cannot be read ({error}): mend it, or add coordinates named 'lon' "
            "and 'lat'."
        ) from error


def with_mappings_as_coords(data: xr.Dataset) -> xr.Dataset:
    """xarray opens a grid mapping as a data variable, which a series would leave behind."""
    loose = {
        name: data.variables[name].squeeze().to_base_variable().compute()
        for name in mappings(data)
        if name in data.data_vars or data.variables[name].ndim
    }
    return data.drop_vars(loose).assign_coords(loose) if loose else data


def naming_its_mapping(result: SameData) -> SameData:
    """`result`, in which each variable on the grid names the mapping, as GDAL and CDO need."""
    mapping = grid_mapping(result)
    if mapping is None:
        return result
    axes = plane_axes(result) or ()
    grid = {dim for name in axes for dim in result[name].dims}
    result = result.copy(deep=False)
    arrays = [result] if isinstance(result, xr.DataArray) else result.data_vars.values()
    for array in arrays:
        on_grid = array.ndim > 0 and grid <= set(array.dims) and array.name != mapping
        if on_grid and not set(named_mappings(array)) & set(mappings(result)):
            array.variable.encoding.pop("grid_mapping", None)
            array.variable.attrs["grid_mapping"] = str(mapping)
    return result


def _variables(data: xr.Dataset | xr.DataArray) -> Mapping[Hashable, xr.Variable]:
    return data.variables if isinstance(data, xr.Dataset) else data.coords.variables
