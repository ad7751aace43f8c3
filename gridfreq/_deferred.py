"""Results that are as large as their input, and are made only if someone reads them."""

import math
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from xarray.core.indexing import NumpyIndexingAdapter

from gridfreq._blockwise import Output, labelled, map_cells
from gridfreq._types import Array, Arrays

#: Up to this many values a result, making them all costs less than a user would notice.
FEW_VALUES = 2**20


def map_cells_on_demand(
    function: Callable[..., Arrays],
    inputs: Mapping[str, xr.DataArray],
    outputs: Mapping[str, Output],
    core: Sequence[Hashable],
    like: str,
) -> xr.Dataset:
    """`map_cells` for outputs with the dimensions of the input `like`, whose sea is skipped.

    The function also gets the `names` of the outputs that are wanted.
    """
    sizes = dict(inputs[like].sizes)

    def make(inputs: Mapping[str, xr.DataArray], names: Sequence[str]) -> xr.Dataset:
        wanted = {name: outputs[name] for name in names}
        made = map_cells(partial(function, names=names), inputs, wanted, core, masked_by=like)
        return made.transpose(*sizes)

    if any(data.chunks is not None for data in inputs.values()):
        # Each output has tasks of its own, so that dask drops those that are not used.
        first, *rest = (make(inputs, (name,)) for name in outputs)
        return first.assign({name: part[name].variable for part in rest for name in part.data_vars})
    if len(outputs) == 1 or math.prod(sizes.values()) <= FEW_VALUES:
        return make(inputs, tuple(outputs))
    # Copied, since the user may change the data before reading a result.
    kept = {name: _copy_by_rows(data, core) for name, data in inputs.items()}
    maker = _Maker(partial(make, kept), tuple(outputs))
    variables = [
        xr.Variable(tuple(sizes), _Deferred(maker, name, tuple(sizes.values()), output.dtype))
        for name, output in outputs.items()
    ]
    return labelled(outputs, variables, inputs)


def _copy_by_rows(data: xr.DataArray, core: Sequence[Hashable]) -> xr.DataArray:
    """A copy with the same dimensions, which lies in memory as `map_cells` reads it."""
    order = np.argsort([dim in core for dim in data.dims], kind="stable")
    rows = np.array(data.values.transpose(order), order="C")
    return xr.DataArray(rows.transpose(np.argsort(order)), dims=data.dims)


class _Maker:
    """Makes the first output alone. Who reads a second may read all, so the rest come at once."""

    def __init__(self, make: Callable[[Sequence[str]], xr.Dataset], names: Sequence[str]) -> None:
        self.make: Any = make
        self.names, self.made, self.lock = names, dict[str, Array](), threading.Lock()

    def values(self, name: str) -> Array:
        with self.lock:
            if name not in self.made:
                wanted = [n for n in self.names if n not in self.made] if self.made else [name]
                result = self.make(wanted)
                self.made |= {n: result[n].values for n in wanted}
                if len(self.made) == len(self.names):
                    self.make = None  # frees the copy of the inputs
            return self.made[name]


class _Deferred(NumpyIndexingAdapter):
    """To xarray, a numpy array. It is made when anything but its shape or type is asked for."""

    def __init__(self, maker: _Maker, name: str, shape: tuple[int, ...], dtype: Any) -> None:
        self._maker, self._name, self._shape, self._dtype = maker, name, shape, np.dtype(dtype)

    @property
    def array(self) -> Array:
        return self._maker.values(self._name)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._dtype

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is a plain array."""
        return np.asarray, (self.array,)
