"""Write a result as a netCDF file or a zarr store."""

import errno
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.errors import InputError
from gridfreq.io.staging import compute_to_disk

#: A lazy result up to this size is computed in memory, and a larger one a chunk at a time.
IN_MEMORY_BYTES = 64 * 2**20
#: A larger netCDF file is not compressed: that is serial, and would take longer than the analysis.
COMPRESS_BYTES = 2**27


def write_netcdf(data: Any, draft: Path) -> None:
    import dask

    data = _computed(data, draft.parent)
    large = [n for n, v in data.data_vars.items() if v.size > 10**4 and v.dtype.kind in "iufb"]
    packed = {"zlib": True, "complevel": 1} if data.nbytes <= COMPRESS_BYTES else {}
    try:
        # Only this thread writes: HDF5 does not survive a writer that is killed.
        with dask.config.set(scheduler="synchronous"):
            data.to_netcdf(draft, engine="netcdf4", encoding=dict.fromkeys(large, packed))
    except RuntimeError as error:
        if "illegal characters" in str(error):
            raise InputError(f"{error}: rename it, or save to zarr.") from error
        raise OSError(errno.EIO, f"Writing failed ({error}): is the disk full?") from error


def write_zarr(data: Any, draft: Path) -> None:
    import dask

    data = _computed(data, draft.parent)
    for variable in data.variables.values():
        if variable.chunks is not None:  # zarr wants chunks of one size
            variable.data = variable.data.rechunk(variable.data.chunksize, method="tasks")
    with dask.config.set(scheduler="threads"):
        data.to_zarr(draft, consolidated=True)


def _computed(data: xr.Dataset, scratch: Path) -> xr.Dataset:
    """`data`, fit to be written, with its values in memory or in plain files in `scratch`."""
    lazy = [
        name
        for name, v in data.variables.items()
        if v.chunks is not None and v.size and v.ndim and v.dtype.kind in "iufb"
    ]
    data = data.drop_encoding().assign_attrs(Conventions="CF-1.10")
    described: list[Any] = [data, *data.variables.values()]
    for part in described:
        attrs = part.attrs.items()
        part.attrs = {key: _storable(value) for key, value in attrs if value is not None}
        if part.attrs.get("bounds") not in data.variables:
            part.attrs.pop("bounds", None)
    size = sum(data.variables[name].nbytes for name in lazy)
    if size <= IN_MEMORY_BYTES:
        return data.compute()
    if 2 * size > (free := shutil.disk_usage(scratch).free):
        raise InputError(
            f"Saving {size / 1e9:,.1f} GB takes twice that on disk, and {free / 1e9:,.1f} GB are "
            "free: select fewer cells or variables, or save to another disk."
        )
    arrays = compute_to_disk([data.variables[name].data for name in lazy], scratch / "chunks")
    for name, array in zip(lazy, arrays, strict=True):
        data.variables[name].data = array
    for name, variable in data.variables.items():
        if name not in lazy:
            variable.load()
    return data


def _storable(value: Any) -> Any:
    """netCDF attributes hold neither booleans nor the dictionaries of a zarr store."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    return json.dumps(value, default=str) if isinstance(value, dict) else value
