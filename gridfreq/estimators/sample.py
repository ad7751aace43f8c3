"""What goes into an estimator, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridfreq import _kernels
from gridfreq._types import Array
from gridfreq.distributions import LMoments, Parameters
from gridfreq.status import Status, flag

#: numpy sorts rows of more than `_FEW` values much faster by keys of half the size. That repays
#: compiling the kernels from `_MANY` values in all.
_FEW, _MANY = 64, 2**16


@dataclass(frozen=True)
class Sample:
    """Sorted samples of sizes `n`, padded with NaN. A censored regression skips `exclude`."""

    values: Array
    n: Array
    exclude: Array | None = None

    @classmethod
    def of(cls, values: Array, drop_zeros: Array | bool = False, census: Any = None) -> "Sample":
        """Sort what is not NaN in each row. Pass the values' `census` if it is at hand."""
        dropped = np.broadcast_to(drop_zeros, len(values)).copy()
        values, ordering = np.ascontiguousarray(values), _kernels.ordering
        if values.size >= _MANY and _FEW < values.shape[1] <= ordering.PLACES:
            observed, zeros = census or _kernels.samples.census(values)
            if (n := observed - zeros * dropped).max() > _FEW:
                keys = ordering.short_keys(values, dropped)
                keys.sort(axis=1)
                return cls(ordering.by_keys(values, keys, n, n.max()), n)
        packed, n = _kernels.samples.pack(values, dropped)
        packed.sort(axis=1)
        return cls(packed, n)

    @classmethod
    def in_place(cls, values: Array) -> "Sample":
        """Sort rows with few NaN where they lie, which is faster than packing them first."""
        values.sort(axis=1)
        n = np.full(len(values), values.shape[1])
        padded = np.isnan(values[:, -1])
        n[padded] -= np.isnan(values[padded]).sum(axis=1)
        return cls(values, n)

    def take(self, rows: Array) -> "Sample":
        """Some of the samples."""
        exclude = None if self.exclude is None else self.exclude[rows]
        return Sample(self.values[rows], self.n[rows], exclude)

    @cached_property
    def ratios(self) -> Array:
        """l1, l2, t3, t4 and t5, one row each."""
        return _kernels.samples.lmoments(self.values, self.n)

    @property
    def moments(self) -> LMoments:
        """The sample L-moments."""
        return LMoments(*self.ratios[:4])

    @property
    def largest(self) -> Array:
        """Each sample's largest value."""
        return self.values[np.arange(len(self.n)), np.maximum(self.n - 1, 0)]

    @property
    def plotting_positions(self) -> Array:
        """Weibull's non-exceedance probabilities, rank / (n + 1)."""
        return np.arange(1, self.values.shape[1] + 1) / (self.n[:, None] + 1)

    def quantile(self, probability: float | Array) -> Array:
        """Each sample's quantile, interpolated linearly."""
        last = np.maximum(self.n - 1, 0)
        whole, part = np.divmod(last * probability, 1)
        rows, below = np.arange(len(last)), whole.astype(int)
        low, high = self.values[rows, below], self.values[rows, np.minimum(below + 1, last)]
        # From the nearer end, as numpy does, so that ties fall the same way.
        return np.where(part < 0.5, low + (high - low) * part, high - (high - low) * (1 - part))

    def screen(self, min_size: int) -> Array:
        """Flag the samples that no law can be fitted to."""
        smallest, largest = self.values[:, 0], self.largest
        status = flag(np.zeros(len(self.n)), self.n == 0, Status.NO_EVENTS)
        status = flag(status, np.isinf(smallest) | np.isinf(largest), Status.INFINITE_VALUES)
        status = flag(status, self.n < min_size, Status.TOO_FEW_EVENTS)
        return flag(status, largest - smallest <= 1e-13 * abs(largest), Status.CONSTANT_SAMPLE)


class Estimate(NamedTuple):
    """Parameters, NaN unless `status` is 0, and what else the method reports."""

    parameters: Parameters
    status: Array
    details: Mapping[str, Array] = {}


def total(terms: Array, keep: Array) -> Array:
    """Sum the terms to keep in each row."""
    return _kernels.samples.sum_where(np.ascontiguousarray(terms), np.ascontiguousarray(keep))
