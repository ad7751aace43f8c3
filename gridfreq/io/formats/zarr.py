"""zarr 2 and 3. A store is a folder, so `find_sources` recognises it, and no file is one."""

from gridfreq.io.grids import open_grid
from gridfreq.io.reader import Reader

READER = Reader("zarr", "zarr store", lambda head, name: False, open_grid, lazy=True)
