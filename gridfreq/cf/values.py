"""Read values as their variable declares them: what is missing, and how they were packed.

xarray masks only what equals `_FillValue` or `missing_value`, and unpacks with rounding errors.
Its `encoding` shows how the values were stored, and arithmetic drops it. Attributes survive
arithmetic, so a valid range without an encoding may no longer describe the values.
"""

import sys
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._streaming import map_values
from gridfreq._types import Array
from gridfreq.cf.packing import Packing
from gridfreq.errors import warn

#: The key in an encoding that marks values to which their declarations have been applied.
APPLIED = "gridfreq_as_declared"
RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
_PACKING_KEYS = ("scale_factor", "add_offset", "_Unsigned")
_FILL_KEYS = ("_FillValue", "missing_value")
#: More values than this outside the valid range, and over one in so many, are suspicious.
_FEW = 10
#: What netCDF holds where nothing was written. A byte has no such value: all 256 may be data.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def as_declared(data: xr.DataArray) -> xr.DataArray:
    """`data` with NaN for all that it declares missing, and packed zeros and ties made exact.

    Lazy data stay lazy. Data that declare nothing, or have been here before, are returned as is.
    """
    if data.dtype.kind not in "iuf" or data.encoding.get(APPLIED):
        return data
    data = _decoded(data)
    declared = replace(Declared.of(data.variable, data.name), may_be_edited=True)
    if not declared.has_effect:
        return data
    dtype = data.dtype if data.dtype.kind == "f" else np.dtype(float)
    if data.chunks is None:
        result = data.copy(deep=False, data=declared(data.data.astype(dtype, copy=False)))
    else:
        result = data.copy(deep=False, data=map_values(declared, data.data, dtype))
    mark_applied(result.variable, declared)
    return result


def mark_applied(variable: xr.Variable, declared: "Declared") -> None:
    """Note that `declared` has been applied, so that no later step applies it to other numbers."""
    encoding = {**variable.encoding, APPLIED: True}
    if declared.masks and not any(key in encoding for key in _FILL_KEYS):
        for key in ("dtype", "_Unsigned"):  # its integers could not hold NaN, if it is saved
            encoding.pop(key, None)
    variable.encoding = encoding
    variable.attrs = {key: value for key, value in variable.attrs.items() if key not in RANGE_KEYS}


def warn_in_task(message: str) -> None:
    """Warn from a chunk. From a worker, distributed passes it on to the user's process."""
    distributed = sys.modules.get("distributed")
    try:
        in_worker = distributed is not None and distributed.get_worker() is not None
    except ValueError:
        in_worker = False
    if distributed is not None and in_worker:
        distributed.warn(message)
    else:
        warn(message)


@dataclass(frozen=True)
class Declared:
    """What a variable declares, in unpacked units. Calling it mends an array of floats."""

    name: Hashable
    packing: Packing | None = None
    #: Intervals, a rounding error wide, of values that are missing.
    missing: tuple[tuple[float, float], ...] = ()
    valid: tuple[float, float] | None = None
    #: A valid range that may not apply, and what to say of values outside it.
    doubtful: tuple[float, float, str] | None = None
    zeros_are_masked: bool = False
    #: An edit in place, such as ``rain *= 86400``, keeps the encoding and the valid range.
    may_be_edited: bool = False

    @classmethod
    def of(cls, variable: xr.Variable, name: Hashable) -> "Declared":
        """The declarations of a variable that xarray has decoded."""
        encoding = variable.encoding
        if "dtype" not in encoding:
            return cls(name, doubtful=_stale_range(variable.attrs, name))
        stored = _stored_type(encoding)
        scale, offset = (
            _numbers(encoding.get(key, default))[0]
            for key, default in (("scale_factor", 1), ("add_offset", 0))
        )
        packing = Packing(float(scale) or 1.0, float(offset), stored.kind in "iu")
        valid, doubtful = _valid_range(variable, name, packing)
        return cls(
            name,
            packing if (packing.scale, packing.offset) != (1, 0) else None,
            tuple(_missing(encoding, packing)),
            valid,
            doubtful,
            has_zarr_default_fill(encoding, encoding),
        )

    @property
    def masks(self) -> bool:
        """Whether some values may turn out to be missing."""
        return bool(self.missing or self.valid)

    @property
    def has_effect(self) -> bool:
        """Whether the values need to be looked at."""
        return bool(self.masks or self.packing or self.doubtful or self.zeros_are_masked)

    def __call__(self, values: Array) -> Array:
        if not values.size:
            return values
        if self.zeros_are_masked and np.isnan(values).any():
            warn_in_task(
                f"{self.name!r} comes from a zarr store whose fill value is 0, so xarray has read "
                "every 0 as missing. If they are values, use gridfreq.open_dataset, or open it "
                "with mask_and_scale=False."
            )
        values = self._masked(values)
        if self.doubtful is not None and _outside(values, *self.doubtful[:2]).any():
            warn_in_task(self.doubtful[2])
        if self.packing is not None:
            values, mixed = self.packing.exact(values)
            if mixed:
                warn_in_task(
                    f"{self.name!r} has values near 0 that its packing does not give, so zeros may "
                    "be off by a rounding error. If files were joined, let gridfreq.open_dataset "
                    "join them."
                )
        return values

    def _masked(self, values: Array) -> Array:
        if not self.masks:
            return values
        least, most = (float(end.reduce(values, axis=None)) for end in (np.fmin, np.fmax))
        for low, high in self.missing:
            if low <= most and high >= least:
                values = np.where(_outside(values, low, high), values, np.nan)
        if self.valid is not None and (least < self.valid[0] or most > self.valid[1]):
            outside = _outside(values, *self.valid)
            if self.may_be_edited and outside.sum() > max(_FEW, values.size / _FEW):
                warn_in_task(
                    f"Many values of {self.name!r} lie outside its valid range, and are read as "
                    "missing. If you have changed their units in place, delete that attribute."
                )
            values = np.where(outside, np.nan, values)
        return values


def has_zarr_default_fill(declared: Mapping[Any, Any], encoding: Mapping[Any, Any]) -> bool:
    """Whether the fill value is zarr 2's default of 0, which says nothing about missing data."""
    is_zarr_2 = bool({"compressor", "compressors"} & set(encoding)) and "serializer" not in encoding
    fills, marks = (_numbers(declared.get(key)) for key in _FILL_KEYS)
    return is_zarr_2 and 0 in fills and 0 not in marks


def default_fill(encoding: Mapping[Any, Any]) -> float | None:
    """The stored number that netCDF gives for what was never written, if no other is declared."""
    if "dtype" not in encoding or "_FillValue" in encoding:
        return None
    if {"compressor", "compressors"} & set(encoding):  # a zarr store
        return None
    on_disk = np.dtype(encoding["dtype"])
    if on_disk != _stored_type(encoding):  # the signed type's fill lies amid the unsigned values
        return None
    return _DEFAULT_FILLS.get(on_disk.str[1:])


def _decoded(data: xr.DataArray) -> xr.DataArray:
    """Mask and unpack data that were opened with ``mask_and_scale=False``, or as a raster."""
    keys = set(_FILL_KEYS)
    if data.dtype.kind in "iu" or "dtype" in data.encoding:  # else they were unpacked by hand
        keys |= set(_PACKING_KEYS)
    coding = {k: v for k, v in data.attrs.items() if k in keys and k not in data.encoding}
    attrs = {key: value for key, value in data.attrs.items() if key not in coding}
    if has_zarr_default_fill(coding, data.encoding):
        del coding["_FillValue"]
    if "dtype" not in data.encoding:  # a 0 may be the result of arithmetic
        coding = {k: v for k, v in coding.items() if k in _PACKING_KEYS or 0 not in _numbers(v)}
    coding = {key: value for key, value in coding.items() if not _is_idle(key, value)}
    if not coding:
        return data
    raw = xr.Dataset({"values": xr.Variable(data.dims, data.data, coding)})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multiple fill values")
        decoded = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)["values"]
    result = data.copy(deep=False, data=decoded.data)
    result.attrs = attrs
    if "dtype" in data.encoding or data.dtype.kind in "iu":
        result.encoding = {**decoded.encoding, **data.encoding}
    return result


def _is_idle(key: Hashable, value: Any) -> bool:
    return key != "_Unsigned" and (isinstance(value, str) or not _numbers(value).size)


def _stored_type(encoding: Mapping[Any, Any]) -> np.dtype[Any]:
    """netCDF 3 has no unsigned types: `_Unsigned` says that a signed one stands in for one."""
    dtype = np.dtype(encoding["dtype"])
    kind = {"true": "u", "false": "i"}.get(str(encoding.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def _numbers(attribute: Any) -> Array:
    """The numbers in an attribute, which may be text. They keep their type."""
    if isinstance(attribute, str):
        try:
            words = attribute.strip("[]() ").replace(",", " ").split()
            numbers = np.array([float(word.rstrip("fF")) for word in words])
        except ValueError:
            return np.array([])
        return numbers if "." in attribute or (numbers % 1).any() else numbers.astype(int)
    numbers = np.ravel(attribute)
    return numbers[~np.isnan(numbers)] if numbers.dtype.kind in "iuf" else np.array([])


def _as_stored(number: Any, encoding: Mapping[Any, Any]) -> float:
    """A byte of -1 is 255 in a variable that is `_Unsigned`."""
    stored = _stored_type(encoding)
    wraps = stored.kind == "u" and np.dtype(encoding["dtype"]).kind == "i" and number < 0
    return float(number) + 2 ** (8 * stored.itemsize) if wraps else float(number)


def _missing(encoding: Mapping[Any, Any], packing: Packing) -> list[tuple[float, float]]:
    """The missing values that xarray's test for equality lets through."""
    stored = _stored_type(encoding)
    intervals = []
    for key in _FILL_KEYS:
        marks = _numbers(encoding.get(key))
        is_text = isinstance(encoding.get(key), str)
        if marks.dtype == stored and not is_text:
            continue
        for mark in marks[np.isfinite(marks)]:
            if not packing.rounded or mark % 1 == 0:
                intervals.append(packing.around(_as_stored(mark, encoding)))
            if packing.rounded and marks.dtype.kind == "f" and not _can_store(mark, stored):
                intervals.append(packing.around((mark - packing.offset) / packing.scale))
    # Packing that spans the range of the data often puts their zeros on the lowest number.
    if (fill := default_fill(encoding)) is not None and not packing.is_zero(fill):
        intervals.append(packing.around(fill))
    return intervals


def _can_store(number: float, stored: np.dtype[Any]) -> bool:
    return number % 1 == 0 and np.iinfo(stored).min <= number <= np.iinfo(stored).max


def _limits(attrs: Mapping[Any, Any]) -> list[Any]:
    """The lowest and highest valid number, or None for each that is not given."""
    both = _numbers(attrs.get("valid_range"))
    if len(both) == 2:
        return list(both)
    return [next(iter(_numbers(attrs.get(key))), None) for key in ("valid_min", "valid_max")]


def _valid_range(
    variable: xr.Variable, name: Hashable, packing: Packing
) -> tuple[tuple[float, float] | None, tuple[float, float, str] | None]:
    """The range in unpacked units, and another reading of it if the file allows two."""
    limits = _limits(variable.attrs)
    given = [limit for limit in limits if limit is not None]
    if not given:
        return None, None
    low, high = (
        end if limit is None else _as_stored(limit, variable.encoding)
        for limit, end in zip(limits, (-np.inf, np.inf), strict=True)
    )
    if low >= high:
        message = f"The valid range of {name!r}, {low:g} to {high:g}, is empty, and is ignored."
        return None, (np.inf, -np.inf, message)
    packed = packing.between(low, high)
    # CF wants the range in the stored type. Floats on integers are in unpacked units by custom.
    if not packing.rounded or all(limit.dtype.kind in "iu" for limit in given):
        return packed, None
    unpacked = Packing().between(low, high)
    margin = abs(packing.scale) / 2 if (packing.scale, packing.offset) != (1, 0) else 0
    stored = _stored_type(variable.encoding)
    most = max(packing.unpack(end) for end in (np.iinfo(stored).min, np.iinfo(stored).max))
    doubtful = None
    if most < high < np.inf and all(_can_store(limit, stored) for limit in given):
        message = (
            f"The valid range of {name!r} is read in unpacked units, since it is given as floats. "
            f"If it is meant in stored units, mask what lies outside {packed[0]:g} to {packed[1]:g}"
            " with where(), or pass those values as missing=."
        )
        doubtful = (*packed, message)
    return (unpacked[0] - margin, unpacked[1] + margin), doubtful


def _stale_range(attrs: Mapping[Any, Any], name: Hashable) -> tuple[float, float, str] | None:
    low, high = _limits(attrs)
    if low is None and high is None:
        return None
    low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    message = (
        f"{name!r} has values outside its valid range, {low:g} to {high:g}. They are kept, since "
        "they do not come straight from a file, and may be sums or in other units. Mask them "
        "with where(), or delete the attribute."
    )
    return (*Packing().between(low, high), message)


def _outside(values: Array, low: float, high: float) -> Array:
    return (values < np.float64(low)) | (values > np.float64(high))
