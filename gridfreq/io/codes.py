"""Read values that are packed into two bytes by looking each up in a table of all 65,536."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from gridfreq._types import Array

#: The key in an encoding that holds the variable as it is stored, while its file is being opened.
CODES = "gridfreq_codes"
#: With fewer values than this, the table costs more than it saves.
WORTH_A_TABLE = 2**18
_DECODED_BY = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_SLAB = 2**15


def is_coded(variable: xr.Variable) -> bool:
    """Whether a variable that xarray has decoded was packed into two bytes."""
    stored = np.dtype(variable.encoding.get("dtype", float))
    packed = "scale_factor" in variable.encoding or "add_offset" in variable.encoding
    return packed and variable.ndim > 1 and stored.kind in "iu" and stored.itemsize == 2


def looked_up(codes: Array, attrs: dict[str, object], finish: Callable[[Array], Array]) -> Array:
    """What xarray's decoding by `attrs`, and then `finish`, make of each code."""
    native = codes.dtype.newbyteorder("=")
    every = np.arange(2**16, dtype=np.uint16).view(native)
    coding = {key: attrs[key] for key in _DECODED_BY if key in attrs}
    table = finish(xr.conventions.decode_cf_variable("", xr.Variable("code", every, coding)).values)
    places = codes.astype(native, copy=False).view(np.uint16).ravel()
    values = np.empty(len(places), table.dtype)
    for start in range(0, len(places), _SLAB):  # numpy widens the places, which stay in the cache
        table.take(places[start : start + _SLAB], out=values[start : start + _SLAB], mode="wrap")
    return values.reshape(codes.shape)
