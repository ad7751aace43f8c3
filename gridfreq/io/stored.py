"""Variables that are read on demand, as they declare themselves, with errors that name the file."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gridfreq._types import Array
from gridfreq.cf.values import Declared, mark_applied, warn_in_task
from gridfreq.errors import InputError
from gridfreq.io.codes import WORTH_A_TABLE, looked_up


def as_stored(
    variable: xr.Variable,
    name: Hashable,
    file: str,
    *,
    dims: Sequence[Hashable],
    masks: bool,
    doubtful_zeros: bool,
    codes: xr.Variable | None = None,
) -> xr.Variable:
    """A lazy view of a variable of `file`, with its dimensions in the order of `dims`.

    Without `masks`, only what xarray has masked is missing. `codes` is the variable before xarray
    unpacked it.
    """
    declared = Declared.of(variable, name)
    if not masks:
        declared = replace(declared, missing=(), valid=None, doubtful=None)
    if variable.dtype.kind in "iu" and declared.valid is None:
        # Counts and labels stay whole numbers, unless a sample shows netCDF's fill among them.
        declared = replace(declared, missing=())
    declared = replace(declared, zeros_are_masked=False)
    steps: list[Callable[[Array], Array]] = [declared] if declared.has_effect else []
    dtype = variable.dtype
    if steps and dtype.kind != "f":
        dtype = np.result_type(dtype, np.float32)
    if doubtful_zeros:
        steps.append(_ZeroNotice(name))
    if doubtful_zeros or declared.doubtful:  # their notices are of the values that occur
        codes = None
    values = _StoredArray(variable, codes, tuple(dims), dtype, steps, f"{name!r} in {file!r}")
    lazy = indexing.LazilyIndexedArray(values)
    result = xr.Variable(dims, lazy, variable.attrs, variable.encoding)
    mark_applied(result, declared)
    return result


class _StoredArray(BackendArray):
    def __init__(
        self,
        variable: xr.Variable,
        codes: xr.Variable | None,
        dims: tuple[Hashable, ...],
        dtype: np.dtype[Any],
        steps: Sequence[Callable[[Array], Array]],
        label: str,
    ) -> None:
        self.variable, self.codes = variable, codes
        self.dims, self.steps, self.label = dims, steps, label
        self.shape, self.dtype = tuple(variable.sizes[dim] for dim in dims), dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        where = dict(zip(self.dims, key, strict=True))
        part = self.variable[where]
        if self.codes is not None and part.size >= WORTH_A_TABLE:
            values = looked_up(self._values(self.codes[where]), self.codes.attrs, self._finished)
        else:
            values = self._finished(self._values(part))
        return values.transpose([part.dims.index(dim) for dim in self.dims if dim in part.dims])

    def _values(self, part: xr.Variable) -> Array:
        try:
            return part.values
        except (MemoryError, InputError):
            raise
        except Exception as error:  # each codec has errors of its own
            raise InputError(
                f"A part of {self.label} cannot be read ({error}): the file is damaged or out of "
                "reach, so download or copy it again."
            ) from error

    def _finished(self, values: Array) -> Array:
        values = values.astype(self.dtype, copy=False)
        for step in self.steps:
            values = step(values)
        return values


@dataclass(frozen=True)
class _ZeroNotice:
    """Says that zeros are kept, once some are seen."""

    name: Hashable

    def __call__(self, values: Array) -> Array:
        if not values.all():
            warn_in_task(
                f"{self.name!r} has zarr's default fill value of 0, and its zeros are read as "
                "values. Pass missing=False to confirm that, or 0 as missing= if they are no data."
            )
        return values
