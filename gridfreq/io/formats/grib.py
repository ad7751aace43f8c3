"""GRIB 1 and 2, through cfgrib."""

import math
import warnings
from typing import Any

import xarray as xr

from gridfreq.errors import InputError
from gridfreq.io.agencies import era5
from gridfreq.io.extras import import_extra
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import Reader, conversions, note
from gridfreq.io.sources import Source

_GRID_DIMS = ("latitude", "longitude", "x", "y", "values")
#: So much is read at once, which shows damage now and not in the middle of an analysis.
_SMALL_BYTES = 2**22


def _open(source: Source, options: ReadOptions) -> xr.Dataset:
    """Fields lie along the time at which they are valid, whichever forecast they come from."""
    cfgrib = import_extra("cfgrib", "grib", f"Reading {source.label!r}")
    eccodes = import_extra("eccodes", "grib", f"Reading {source.label!r}")
    # An empty index path keeps cfgrib from writing a file beside the user's.
    how = {"indexpath": "", "errors": "raise", "time_dims": ("valid_time",), "squeeze": False}
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            cubes = cfgrib.open_datasets(source.path, backend_kwargs=how, cache=False)
        cubes = [_tidied(cube.load() if cube.nbytes <= _SMALL_BYTES else cube) for cube in cubes]
        with open(source.path, "rb") as file:
            messages = eccodes.codes_count_in_file(file)
    except Exception as error:  # ecCodes has an error class for each fault
        raise InputError(
            f"{source.label!r} cannot be read ({error}): check that it is a whole GRIB file."
        ) from error
    if not cubes or messages > sum(_fields(v) for cube in cubes for v in cube.data_vars.values()):
        raise InputError(
            f"{source.label!r} has several fields for one time, as forecasts do, or none at all: "
            "open it with xarray and cfgrib, and select one step."
        )
    if options.var is not None:
        cubes = [cube for cube in cubes if options.var in cube] or cubes
    parts = list(era5.on_shared_stamps(dict(enumerate(cubes))).values())
    if len(parts) == 1:
        return era5.with_true_units(parts[0], options)
    names = [name for part in parts for name in part.data_vars]
    try:
        if len(set(names)) < len(names):
            raise ValueError("one name stands for several kinds of field")
        data = xr.merge(parts, compat="override", join="exact", combine_attrs="override")
    except ValueError as error:
        raise InputError(
            f"The fields of {source.label!r} differ in their grids, levels or times: "
            f"pass var= as one of {', '.join(map(str, names))}, or split the file."
        ) from error
    note(data, (sentence for part in parts for sentence in conversions(part)))
    return era5.with_true_units(data, options)


def _fields(variable: Any) -> int:
    return math.prod(n for dim, n in variable.sizes.items() if dim not in _GRID_DIMS)


def _tidied(cube: xr.Dataset) -> xr.Dataset:
    single = [
        dim
        for dim, size in cube.sizes.items()
        if size == 1 and dim not in ("valid_time", *_GRID_DIMS)
    ]
    return cube.squeeze(single).rename(valid_time="time")


READER = Reader("grib", "GRIB", lambda head, name: head.startswith(b"GRIB"), _open, "grib", True)
