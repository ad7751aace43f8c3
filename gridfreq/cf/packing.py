"""Undo the rounding errors of unpacking, which turn zeros into events and break ties."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from gridfreq import _kernels
from gridfreq._types import Array

_SINGLE = float(np.finfo(np.float32).eps)
#: Values handled at once, so that the temporaries stay small.
_SLAB = 2**15


@dataclass(frozen=True)
class Packing:
    """Values that are stored as ``(value - offset) / scale``."""

    scale: float = 1.0
    offset: float = 0.0
    #: Whether the stored numbers are whole, so that each stands for values half a step around it.
    rounded: bool = False

    def unpack(self, stored: float) -> float:
        """The value of a stored number."""
        return stored * self.scale + self.offset

    def around(self, stored: float) -> tuple[float, float]:
        """The values that a stored number may have become, in single or double precision."""
        error = 2 * _SINGLE * (abs(stored * self.scale) + abs(self.offset))
        reach = abs(self.scale) / 2 if self.rounded else error
        return self.unpack(stored) - reach, self.unpack(stored) + reach

    def between(self, low: float, high: float) -> tuple[float, float]:
        """The values that a range of stored numbers may have become, its ends included."""
        ends = [self.around(n) if np.isfinite(n) else [self.unpack(n)] for n in (low, high)]
        return min(map(min, ends)), max(map(max, ends))

    def is_zero(self, stored: float) -> bool:
        """Whether packing a 0 may give this number. Halfway between two, it may give either."""
        error = _SINGLE * abs(self.offset)
        reach = min(abs(self.scale) / 2 + 2 * error, 0.6 * abs(self.scale))
        return self.rounded and abs(self.unpack(stored)) <= reach * (1 + 1e-9)

    @cached_property
    def decimals(self) -> tuple[float, float, int] | None:
        """The scale and offset as someone typed them, such as 0.01, and their decimal places."""
        scale, offset = _as_typed(self.scale), _as_typed(self.offset)
        if len(scale.as_tuple().digits) > 5 or len(offset.as_tuple().digits) > 7:
            return None
        places = max(0, *(-int(number.as_tuple().exponent) for number in (scale, offset)))
        return (float(scale), float(offset), places) if places < 16 else None

    def exact(self, values: Array) -> tuple[Array, bool]:
        """`values` without rounding errors, and whether some near 0 were packed in another way."""
        flat, result, mixed = values.ravel(), np.empty(values.size, values.dtype), False
        for start in range(0, flat.size, _SLAB):
            result[start : start + _SLAB], foreign = self._exact(flat[start : start + _SLAB])
            mixed |= foreign
        return result.reshape(values.shape), mixed

    def _exact(self, values: Array) -> tuple[Array, bool]:
        result = values
        if (decimals := self.decimals) is not None:
            scale, offset, places = decimals
            error = 4 * float(np.finfo(values.dtype).eps)
            result = _kernels.samples.as_typed(
                values.astype(float), self.scale, self.offset, scale, offset, 10.0**places, error
            ).astype(values.dtype, copy=False)
        near = (np.abs(values) <= 0.6 * abs(self.scale)) & (result != 0)
        if not self.rounded or not near.any():
            return result, False
        small = values[near]
        stored = np.rint((small.astype(float) - self.offset) / self.scale)
        ours = self._unpacked_from(small, stored)
        zeros = [number for number in np.unique(stored) if self.is_zero(number)]
        result = np.array(result)
        result[near] = np.where(ours & np.isin(stored, zeros), 0, result[near])
        return result, self.offset != 0 and not ours.all()

    def _unpacked_from(self, values: Array, stored: Array) -> Array:
        """Joined files keep the encoding of the first: values from the others are left alone."""
        error = 4 * np.finfo(values.dtype).eps * (np.abs(values) + abs(self.offset))
        with np.errstate(invalid="ignore"):  # infinite values
            return np.abs(values - (stored * self.scale + self.offset)) <= error


def _as_typed(number: float) -> Decimal:
    """The shortest decimal that gives a number, which may have been through single precision."""
    single = np.float32(number) if abs(number) < 1e38 else np.float32(0)
    return Decimal(str(single) if float(single) == number else repr(number)).normalize()
