"""Compute a run's result into memory, with less waiting than ``compute`` has."""

import uuid
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array

#: A smaller variable is joined from its chunks in no time.
_WORTH_FILLING = 2**24


def loaded(result: xr.Dataset) -> xr.Dataset:
    """``result.compute()``. On threads, each puts its chunks of the records in their place.

    dask would hold all chunks to the end, and then copy them on one thread.
    """
    import dask.array
    import dask.threaded

    lazy = {name: v.data for name, v in result.variables.items() if v.chunks is not None}
    if not lazy or dask.config.get("scheduler", None):  # a client sets that too
        return result.compute()
    filled: dict[Any, Any] = {n: _Filled(a) for n, a in lazy.items() if a.nbytes > _WORTH_FILLING}
    for name, target in filled.items():
        lazy[name] = dask.array.store(lazy[name], target, lock=False, compute=False)
    # Unless it is handed the scheduler, dask imports distributed to look for a client.
    (arrays,) = dask.compute(lazy, scheduler=dask.threaded.get)
    result = result.copy()
    for name, array in arrays.items():
        result.variables[name].data = filled[name].values if name in filled else array
    return result.load()


class _Filled:
    """An array for dask to fill. A bare one would first be hashed, value by value."""

    def __init__(self, like: Any) -> None:
        self.values, self._token = np.empty(like.shape, like.dtype), uuid.uuid4().hex

    def __setitem__(self, place: tuple[slice, ...], chunk: Array) -> None:
        self.values[place] = chunk

    def __dask_tokenize__(self) -> str:
        return self._token
