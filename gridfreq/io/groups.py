"""Choose the group of a netCDF-4 file or a zarr store that holds the series."""

import posixpath
from collections.abc import Callable, Sequence

import xarray as xr

from gridfreq.cf.projection import named_mappings
from gridfreq.cf.space import is_position
from gridfreq.errors import InputError

_LISTED = 8


def open_group(
    open_one: Callable[[str], xr.Dataset],
    list_groups: Callable[[], Sequence[str]],
    group: str | None,
    var: str | None,
) -> xr.Dataset:
    """The group that is asked for, or else the one with series, and the labels that it inherits.

    Paths start with "/", which alone is the root.
    """
    root = open_one("/")
    if group is None and (var in root.data_vars or (var is None and _series(root))):
        return root
    paths = ["/", *list_groups()]
    if group is None:
        holders = [path for path in paths[1:] if _holds(open_one(path), var)]
        if not holders:
            return root
        if len(holders) > 1:
            raise InputError(
                f"The data lie in {len(holders)} groups ({_listed(holders)}): name one with group=."
            )
        (path,) = holders
    elif (path := f"/{group.strip('/')}") not in paths:
        cure = f"choose one of {_listed(paths[1:])}" if paths[1:] else "leave out group="
        raise InputError(f"There is no group {group!r}: {cure}.")
    data = _with_linked(open_one(path), path, lambda p: open_one(p) if p in paths else xr.Dataset())
    while path != "/":
        path = posixpath.dirname(path)
        data = _with_inherited(data, open_one(path))
    data.set_close(root.close)
    return data


def _series(data: xr.Dataset) -> list[str]:
    """The variables that are more than labels of cells or of steps."""
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    return [
        str(name)
        for name, values in data.data_vars.items()
        if values.ndim and values.dtype.kind in "iufb" and name not in bounds
        if not is_position(name, values.variable) and "cf_role" not in values.attrs
        if " since " not in str(values.attrs.get("units"))
    ]


def _holds(data: xr.Dataset, var: str | None) -> bool:
    return bool(_series(data)) if var is None else var in data.data_vars


def _listed(paths: Sequence[str]) -> str:
    more = ", ..." if len(paths) > _LISTED else ""
    return ", ".join(path[1:] for path in paths[:_LISTED]) + more


def _with_linked(data: xr.Dataset, path: str, open_one: Callable[[str], xr.Dataset]) -> xr.Dataset:
    """Add the coordinates and grid mappings that are named by a path, as "/location/lon"."""
    for variable in list(data.variables.values()):
        listed = variable.attrs.get("coordinates", variable.encoding.get("coordinates", ""))
        for link in (*str(listed).split(), *named_mappings(variable)):
            folder, name = posixpath.split(posixpath.normpath(posixpath.join(path, link)))
            if "/" in link and name in (other := open_one(folder)).variables:
                data = data.assign_coords({name: other.variables[name]})
    return data


def _with_inherited(data: xr.Dataset, parent: xr.Dataset) -> xr.Dataset:
    """Add the labels of a group further up. Those of the nearer group win."""
    own = set(_series(parent))
    bounds = {variable.attrs.get("bounds") for variable in parent.variables.values()}
    for name, variable in parent.variables.items():
        dims = variable.dims[:-1] if name in bounds else variable.dims
        fits = all(data.sizes.get(dim) == variable.sizes[dim] for dim in dims)
        if fits and name not in own and name not in data.variables:
            add = data.assign_coords if name in parent.coords else data.assign
            data = add({name: variable})
    return data.assign_attrs(parent.attrs | data.attrs)
