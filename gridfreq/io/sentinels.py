"""Mask numbers that stand for "missing" in files that do not declare them.

A sample, read when the file is opened, settles which of the well-known numbers could be real
values of a variable. The others are masked lazily wherever they occur, and never silently.
"""

import math
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.values import APPLIED, default_fill, warn_in_task
from gridfreq.errors import warn
from gridfreq.io.chunking import stored_chunks
from gridfreq.io.options import ReadOptions

#: No measurement hits these by chance.
_CERTAIN = (
    *(-99.999, -999.99, -999.999, -9999.9, -9999.99, -9999.999, -9.99e8, -9.99e33, 9.999e20),
    *(-9e33, -2147483647),  # with -2147483648, which is as close as rounding
    *(s * x for s in (-1, 1) for x in (1e20, 1e30, 1e32, 1e33, 1e34, 1e35, 1e36, 1e37, 1e38)),
    *(s * x for s in (-1, 1) for x in (9.96921e36, 3.4e38, 3.4028235e38)),
)
#: These are masked unless the sample shows that real values lie around them.
_LIKELY = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999, -999999, -32767, -32768)
#: These are masked only if the sample shows them standing alone: a river can carry 9999 m3/s.
_POSSIBLE = (999.9, 999.99, 9999, 9999.9, 99999, 32767, 65535, 1e15)
#: So are these, as the stored integers of a packed variable.
_PACKED = (-32768, -32767, -9999, -999)
#: Attributes that declare a sentinel in a way that xarray does not act on.
_DECLARING = {"missingvalue", "fillvalue", "missing", "nodata", "nodatavalue"}
_SAMPLE_VALUES = 2**15
_ROUNDING = 3e-7  # of single precision


def may_hold_any(data: xr.DataArray, options: ReadOptions) -> bool:
    """Whether to look for sentinels. Tightly packed integers cannot even express one."""
    encoding = data.encoding
    if data.dtype.kind not in "iuf" or options.missing is False:
        return False
    if (
        options.missing_numbers
        or _declared(data)
        or np.dtype(encoding.get("dtype", data.dtype)).kind == "f"
    ):
        return True
    if "scale_factor" in encoding and "_FillValue" not in encoding:
        return True
    stored = np.iinfo(encoding.get("dtype", data.dtype))
    ends = np.array([stored.min, stored.max], float) * encoding.get("scale_factor", 1)
    low, high = np.sort(ends + encoding.get("add_offset", 0))
    return "flag_values" not in data.attrs and (low <= max(_LIKELY) or high >= min(_POSSIBLE))


def sample(variable: xr.Variable, along: Collection[Hashable]) -> Array:
    """Values from two stored chunks: a corner, which is often sea, and the middle."""
    stored = stored_chunks(variable, along)
    chunked = variable.encoding.get("preferred_chunks", {})
    box = {dim: stored[dim] if dim in chunked else size for dim, size in variable.sizes.items()}
    while math.prod(box.values()) > _SAMPLE_VALUES:
        box[max(box, key=box.__getitem__)] //= 2
    middle = {dim: size // 2 // stored[dim] * stored[dim] for dim, size in variable.sizes.items()}
    starts = [dict.fromkeys(box, 0), middle][: 1 + any(middle.values())]
    parts = [variable[{d: slice(at[d], at[d] + box[d]) for d in box}].values for at in starts]
    return np.concatenate([part.ravel() for part in parts])


def masked(data: xr.DataArray, values: Array, options: ReadOptions) -> xr.DataArray:
    """Mask lazy `data`, of which `values` are a sample or all."""
    given = [*options.missing_numbers, *_declared(data)]
    others = values[~np.isnan(values)]
    for mark in given:
        others = others[~_equal(others, mark)]
    guessed, seen = _guess(others, data.encoding)
    if seen:
        warn(_message(data.name, seen))
    for mark in seen:
        others = others[~_equal(others, mark)]
    if (odd := _lone_negative(others)) is not None:
        warn(
            f"{data.name!r} holds {odd:.7g} again and again, apart from all its other values. It "
            "is kept as a value: if it stands for no data, pass it as missing=."
        )
    if values.size == data.size and not given and not seen:
        return data
    dtype = np.result_type(data.dtype, np.float32)
    mask = _Mask(str(data.name), (*given, *guessed), (*given, *seen))
    result = data.copy(data=data.data.astype(dtype).map_blocks(mask, dtype=dtype))
    if data.encoding.get("dtype", dtype).kind != "f" and "_FillValue" not in data.encoding:
        # Its integers cannot hold NaN.
        result.encoding = {key: data.encoding.get(key) for key in ("source", APPLIED)}
    return result


def _declared(data: xr.DataArray) -> list[float]:
    """Sentinels under a misspelt attribute or written as text, scaled as the values are."""
    texts = {key: value for key, value in data.encoding.items() if isinstance(value, str)}
    marks = []
    for key, value in (data.attrs | texts).items():
        if str(key).lower().replace("_", "") in _DECLARING:
            with suppress(TypeError, ValueError):
                marks.append(float(value))
    scale, offset = data.encoding.get("scale_factor", 1), data.encoding.get("add_offset", 0)
    return [mark * float(scale) + float(offset) for mark in marks if math.isfinite(mark)]


def _lone_negative(values: Array) -> float | None:
    """A repeated lowest value that is the only negative one, or lies far below the rest."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 20 or distinct[0] >= 0 or counts[0] < 2:
        return None
    low, second, high = (float(distinct[n]) for n in (0, 1, -1))
    is_code = low <= -1 or round(low, 6) in (-0.99, -0.999, -0.9999)
    apart = (second >= 0 and is_code) or second - low > (high - second) / 2
    return low if apart else None


def _guess(values: Array, encoding: dict[Hashable, float]) -> tuple[list[float], list[float]]:
    """The well-known numbers to mask, and those of them that the sample holds."""
    reach = {mark: abs(mark) / 4 for mark in (*_CERTAIN, *_LIKELY)}
    reach |= {mark: mark / 2 for mark in _POSSIBLE}
    if "scale_factor" in encoding and "_FillValue" not in encoding:
        scale, offset = float(encoding["scale_factor"]), float(encoding.get("add_offset", 0))
        stored = [raw for raw in _PACKED if abs(raw * scale + offset) > abs(scale)]  # 0 is a value
        reach |= {raw * scale + offset: abs(raw * scale) / 4 for raw in stored}
    certain = list(_CERTAIN)
    # The fill of packed or floating values has been masked as they were read.
    if (fill := default_fill(encoding)) is not None and values.dtype.kind in "iu":
        certain.append(fill)
        reach[fill] = abs(fill) / 4
    ordered = np.sort(values).astype(float)

    def count(mark: float, within: float) -> int:
        return int(np.diff(np.searchsorted(ordered, [mark - within, mark + within]))[0])

    hits = {mark: count(mark, _ROUNDING * abs(mark)) for mark in reach}
    marks = []
    for mark, within in reach.items():
        around = count(mark, within) - sum(n for m, n in hits.items() if abs(m - mark) < within)
        if mark in certain or (
            hits[mark] >= around if mark in _LIKELY else hits[mark] > 9 * around
        ):
            marks.append(mark)
    return marks, [mark for mark in marks if hits[mark]]


@dataclass(frozen=True)
class _Mask:
    """Masks `marks` in a chunk. The user already knows about those that are `named`."""

    variable: str
    marks: Sequence[float]
    named: Sequence[float]

    def __call__(self, block: Array) -> Array:
        if not block.size:
            return block
        low, high = (float(end.reduce(block, axis=None)) for end in (np.fmin, np.fmax))
        for mark in self.marks:
            slack = _ROUNDING * abs(mark)
            if low - slack <= mark <= high + slack and (hits := _equal(block, mark)).any():
                block = np.where(hits, np.nan, block)
                if mark not in self.named:
                    warn_in_task(_message(self.variable, [mark]))
        return block


def _equal(values: Array, mark: float) -> Array:
    slack = _ROUNDING * abs(mark) if math.isfinite(mark) else 0
    return (values >= np.float64(mark - slack)) & (values <= np.float64(mark + slack))


def _message(variable: Hashable, marks: Sequence[float]) -> str:
    listed = ", ".join(f"{mark:.7g}" for mark in marks)
    return (
        f"{variable!r} holds {listed}, which is read as missing. Pass it as missing= to confirm "
        "that, or missing=False to keep it."
    )
