"""Write a result as a netCDF file or a zarr store."""

import errno
import shutil
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK, NetCDF4DataStore

from gridfreq.errors import InputError
from gridfreq.io.checkpoints import chunk_folders, compute_to_disk
from gridfreq.io.conforming import conforming

#: A lazy result up to this size is computed in memory, and a larger one a chunk at a time.
IN_MEMORY_BYTES = 64 * 2**20
#: A larger netCDF file is not compressed: that is serial, and would take longer than the analysis.
COMPRESS_BYTES = 2**30


def write_netcdf(data: Any, draft: Path) -> None:
    data = _computed(conforming(data), draft.parent)
    large = [n for n, v in data.data_vars.items() if v.size > 10**4 and v.dtype.kind in "iufb"]
    packed = {"zlib": True, "complevel": 1} if data.nbytes <= COMPRESS_BYTES else {}
    for name in large:
        data.variables[name].encoding |= packed and packed | _layout(data.variables[name])
    for name in data.indexes:
        # As characters they are labels. As strings they would be an axis, which must be numbers.
        if data[name].dtype.kind in "OUT" and all(isinstance(n, str) for n in data[name].values):
            data.variables[name].encoding |= {"dtype": "S1", "char_dim_name": f"{name}_length"}
    try:
        _to_netcdf(data, draft)
    except NotImplementedError:  # a RuntimeError too, which says nothing of the disk
        raise
    except RuntimeError as error:
        if "illegal characters" in str(error):
            raise InputError(f"{error}: rename it, or save to zarr.") from error
        raise OSError(errno.EIO, f"Writing failed ({error}): is the disk full?") from error


def _to_netcdf(data: xr.Dataset, draft: Path) -> None:
    import dask

    if any(variable.chunks is not None for variable in data.variables.values()):
        # Only this thread writes: HDF5 does not survive a writer that is killed.
        with dask.config.set(scheduler="synchronous"):
            data.to_netcdf(draft, engine="netcdf4")
        return
    # to_netcdf would import distributed, only to choose this lock.
    with NetCDF4DataStore.open(draft.absolute(), mode="w", lock=NETCDF4_PYTHON_LOCK) as store:
        data.dump_to_store(store)


def _layout(variable: xr.Variable) -> dict[str, Any]:
    """Records repeat whole values, such as 0, and so pack better if their bytes stay together."""
    layout: dict[str, Any] = {"shuffle": variable.dtype.itemsize < 8}
    if variable.chunks is not None:  # else a chunk of the file is packed anew with each write to it
        layout["chunksizes"] = variable.data.chunksize
    return layout


def write_zarr(data: Any, draft: Path) -> None:
    import dask

    data = _computed(conforming(data), draft.parent)
    for variable in data.variables.values():
        if variable.chunks is not None:  # zarr wants chunks of one size
            variable.data = variable.data.rechunk(variable.data.chunksize, method="tasks")
    with dask.config.set(scheduler="threads"):
        data.to_zarr(draft, consolidated=True)


def _computed(data: xr.Dataset, scratch: Path) -> xr.Dataset:
    """`data`, with its values in memory or in plain files in `scratch`."""
    lazy = chunk_folders(data, scratch / "chunks")
    size = sum(data.variables[name].nbytes for name in lazy)
    if size <= IN_MEMORY_BYTES:
        return data.compute()
    done = sum(path.stat().st_size for own in lazy.values() for path in own.glob("*"))
    if 2 * size - done > (free := shutil.disk_usage(scratch).free):  # done by a stopped run
        raise InputError(
            f"Saving {size / 1e9:,.1f} GB takes twice that on disk, and {free / 1e9:,.1f} GB are "
            "free: select fewer cells or variables, or save to another disk."
        )
    arrays = compute_to_disk({own: data.variables[name].data for name, own in lazy.items()})
    for name, array in zip(lazy, arrays, strict=True):
        data.variables[name].data = array
    for name, variable in data.variables.items():
        if name not in lazy:
            variable.load()
    return data
