"""netCDF 3 and 4."""

from gridfreq.io.grids import open_grid
from gridfreq.io.reader import Reader


def _recognises(head: bytes, name: str) -> bool:
    """By name too, since HDF5 may start with a block of anything."""
    marks = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
    return head.startswith(marks) or name.lower().endswith((".nc", ".nc4"))


READER = Reader("netcdf", "netCDF", _recognises, open_grid, lazy=True)
