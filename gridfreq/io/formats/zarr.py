"""zarr 2 and 3. A store is a folder, so `find_sources` recognises it, and no file is one."""

from gridfreq.io.formats.netcdf import open_corrected
from gridfreq.io.reader import Reader

READER = Reader("zarr", "zarr store", lambda head, name: False, open_corrected, lazy=True)
