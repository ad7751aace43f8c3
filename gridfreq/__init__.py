"""How bad is the 100-year drought in every grid cell or catchment, and how sure is that?

Importing gridfreq registers ``.drought`` on xarray's Dataset and DataArray.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gridfreq._allocator import reuse_freed_memory
from gridfreq._progress import progress
from gridfreq.accessor import DroughtAccessor
from gridfreq.change.two_fits import ChangeStatus
from gridfreq.errors import InputError
from gridfreq.fits.parameters import from_parameters
from gridfreq.fits.seasons import combine_seasons
from gridfreq.status import Status

if TYPE_CHECKING:
    from gridfreq import hydrology, indices, tutorial
    from gridfreq.io import open_dataset, read_polygons, save, series_wise

__version__ = "0.1.0"
__all__ = [
    "ChangeStatus",
    "DroughtAccessor",
    "InputError",
    "Status",
    "combine_seasons",
    "from_parameters",
    "hydrology",
    "indices",
    "open_dataset",
    "progress",
    "read_polygons",
    "save",
    "series_wise",
    "tutorial",
]

# Here, because a worker imports gridfreq with its first task, whoever started the cluster.
reuse_freed_memory()


def __getattr__(name: str) -> Any:
    """Load the readers, indices and example data on first use, to keep the import quick."""
    if name in ("hydrology", "indices", "tutorial"):
        return importlib.import_module(f"gridfreq.{name}")
    if name in __all__:
        return getattr(importlib.import_module("gridfreq.io"), name)
    raise AttributeError(f"module 'gridfreq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
