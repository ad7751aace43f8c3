"""Say in a file where its cells lie, in the words that GDAL and CDO understand."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from gridfreq.cf.projection import (
    PLANE_AXES,
    grid_mapping,
    is_geographic,
    is_in_km,
    plane_axes,
    reference_system,
)
from gridfreq.cf.space import find_lon_lat
from gridfreq.errors import InputError, warn
from gridfreq.io.layout import Changes

_TRUE_AXES = (
    {"standard_name": "longitude", "units": "degrees_east"},
    {"standard_name": "latitude", "units": "degrees_north"},
)
_KILOMETRE = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": 1000}


def georeferenced(data: xr.Dataset, changes: Changes) -> xr.Dataset:
    """`data` with their axes marked, and with y and x as the last two dimensions."""
    mapping, axes, positions = grid_mapping(data), plane_axes(data), _positions(data)
    grid = list(dict.fromkeys(dim for position in positions[::-1] for dim in position.dims))
    if axes is not None and set(axes) <= set(data.dims):
        grid = [axes[1], axes[0]]
        if positions and mapping is not None and not is_geographic(data[mapping].attrs):
            data = _on_plane(data, mapping, axes, positions, changes)
        elif not positions and data[axes[0]].attrs.get("standard_name") in PLANE_AXES["X"][0]:
            warn(
                "This grid is projected or rotated but has no grid mapping that can be read, so "
                "other programs cannot place it. Start from the whole Dataset, or from xarray's "
                "decode_coords='all'."
            )
    for position, attrs, axis in zip(positions, _TRUE_AXES, "XY", strict=False):
        if position.name in data.variables and position.dtype.kind in "iuf":
            is_axis = position.name in data.dims and len(grid) == 2
            changes.add(data, position.name, attrs | ({"axis": axis} if is_axis else {}))
    return _with_last(data, grid, changes) if len(grid) == 2 else data


def _positions(data: xr.Dataset) -> tuple[xr.DataArray, ...]:
    try:
        return find_lon_lat(data)
    except InputError:
        return ()


def _on_plane(
    data: xr.Dataset,
    mapping: Hashable,
    axes: tuple[Hashable, Hashable],
    positions: tuple[xr.DataArray, ...],
    changes: Changes,
) -> xr.Dataset:
    """Complete the description of a projected or rotated grid."""
    units = str(data[axes[0]].attrs.get("units", ""))
    try:
        crs = reference_system(data[mapping].attrs, units)
    except InputError:  # the positions are given, and the mapping is passed on as it is
        return data
    is_rotated = not crs.is_projected
    if "grid_mapping_name" not in data[mapping].attrs:
        changes.add(data, mapping, crs.to_cf())
    for name, (axis, (standard_names, _)) in zip(axes, PLANE_AXES.items(), strict=True):
        changes.add(data, name, {"standard_name": standard_names[is_rotated]})
        if is_in_km(units):  # GDAL takes an "X" that is not in metres for a longitude
            changes.replace(data, name, "axis", None)
        elif is_rotated or crs.axis_info[0].unit_conversion_factor == 1:
            changes.add(data, name, {"units": "degrees" if is_rotated else "m", "axis": axis})
    if is_in_km(units):
        for key in ("crs_wkt", *{"spatial_ref"} & set(data[mapping].attrs)):
            changes.replace(data, mapping, key, _in_km(crs).to_wkt())
    if is_rotated:  # GDAL reads a rotated pole only as text, and CF checkers want true positions
        changes.add(data, mapping, {"crs_wkt": crs.to_wkt()})
        if not {position.name for position in positions} & {*data.variables, *data.dims}:
            data = data.assign_coords({position.name: position.variable for position in positions})
            changes.coords += [str(position.name) for position in positions]
    return data


def _in_km(crs: Any) -> Any:
    """GDAL takes the axes to be in the units of the reference system."""
    import pyproj

    described = crs.to_json_dict()
    plane = described.get("source_crs", described)  # it may come with a shift to another datum
    plane.pop("id", None)
    for axis in plane.get("coordinate_system", {}).get("axis", []):
        axis["unit"] = _KILOMETRE
    return pyproj.CRS(described)


def _with_last(data: xr.Dataset, grid: list[Hashable], changes: Changes) -> xr.Dataset:
    """GDAL and CDO take the last two dimensions for y and x."""
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    for name, variable in list(data.variables.items()):
        if set(grid) <= set(variable.dims):
            ordered = variable.transpose(*((*grid, ...) if name in bounds else (..., *grid)))
            if ordered.dims != variable.dims:
                changes.dims[str(name)] = [str(dim) for dim in variable.dims]
                data[name] = ordered
    return data
