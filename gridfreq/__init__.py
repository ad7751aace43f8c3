"""How bad is the 100-year drought in every grid cell or catchment, and how sure is that?

Importing gridfreq registers ``.drought`` on xarray's Dataset and DataArray.
"""

import importlib
from typing import TYPE_CHECKING, Any

import xarray as _xarray

from gridfreq._allocator import reuse_freed_memory
from gridfreq._progress import progress
from gridfreq.errors import InputError
from gridfreq.status import Status

if TYPE_CHECKING:
    from gridfreq import hydrology, indices, tutorial
    from gridfreq.accessor import DroughtAccessor
    from gridfreq.change.two_fits import ChangeStatus
    from gridfreq.fits.parameters import from_parameters
    from gridfreq.fits.seasons import combine_seasons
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

#: The modules of the names that are loaded on first use, to keep the import quick.
_HOMES = {
    "ChangeStatus": "change.two_fits",
    "DroughtAccessor": "accessor",
    "combine_seasons": "fits.seasons",
    "from_parameters": "fits.parameters",
    **dict.fromkeys(["open_dataset", "read_polygons", "save", "series_wise"], "io"),
}


class _AccessorOnFirstUse:
    """Puts off the import of `DroughtAccessor`, which loads most of the package."""

    def __init__(self, kind: type, register: Any) -> None:
        register("drought")(lambda data: __getattr__("DroughtAccessor")(data))
        self._registered = vars(kind)["drought"]

    def __get__(self, data: Any, kind: type) -> Any:
        # On the class it is the real one, so that it can be looked into, extended and subclassed.
        if data is None:
            return __getattr__("DroughtAccessor")
        return self._registered.__get__(data, kind)


for _kind, _register in (
    (_xarray.Dataset, _xarray.register_dataset_accessor),
    (_xarray.DataArray, _xarray.register_dataarray_accessor),
):
    _kind.drought = _AccessorOnFirstUse(_kind, _register)  # type: ignore[union-attr]

# Here, because a worker imports gridfreq with its first task, whoever started the cluster.
reuse_freed_memory()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"gridfreq.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"gridfreq.{name}")
    if not name.startswith("_"):  # such as gridfreq.models, which comes with the accessor
        importlib.import_module("gridfreq.accessor")
    if name in globals():
        return globals()[name]
    raise AttributeError(f"module 'gridfreq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
