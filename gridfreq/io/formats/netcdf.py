"""netCDF 3 and 4."""

import xarray as xr

from gridfreq.io.agencies import era5
from gridfreq.io.grids import open_grid
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import Reader
from gridfreq.io.sources import Source


def _recognises(head: bytes, name: str) -> bool:
    """By name too, since HDF5 may start with a block of anything."""
    marks = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
    return head.startswith(marks) or name.lower().endswith((".nc", ".nc4"))


def open_corrected(source: Source, options: ReadOptions) -> xr.Dataset:
    """A netCDF file or zarr store, with the units that its provider means."""
    return era5.with_true_units(open_grid(source, options), options)


READER = Reader("netcdf", "netCDF", _recognises, open_corrected, lazy=True)
