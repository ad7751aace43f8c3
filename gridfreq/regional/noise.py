"""The sampling noise of each site's statistics, and how far sites share it.

Neighbours live through the same years, so their errors are correlated. The record is cut into runs
of years, the same at all sites, and a jackknife gives each run's influence on each statistic. The
influences of any weighted sum of sites then give that sum's noise, with no site-by-site matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import BLOCK_START
from gridfreq.fits.records import map_records
from gridfreq.fits.spec import FitSpec
from gridfreq.models.record import Record
from gridfreq.status import Status

#: Runs of several years also show the noise that comes from wet and dry decades.
RUNS = 12
#: The dimensions of `site_noise` that are not cells.
NOISE_DIMS = ("noise field", "noise entry")
_NO_SAMPLE = (Status.NO_DATA, Status.INFINITE_VALUES)


@dataclass(frozen=True)
class Field:
    """One statistic of every site.

    Attributes
    ----------
    size : array
        The amount of data behind `value`, to which its variance is inverse; 0 if it has none.
    influences : array
        (site, run). Their squares add up to `share` times the variance.
    """

    name: str
    value: Array
    size: Array
    bias: Array
    share: Array
    influences: Array

    @classmethod
    def of(cls, noise: Array, name: str, rows: Array | slice = slice(None)) -> "Field":
        """One field of the result of `site_noise`: "occurrence", or an L-moment's."""
        jackknife = _kernels.jackknife
        entries = np.ascontiguousarray(noise[rows, (*jackknife.FIELDS, "occurrence").index(name)])
        if not np.isfinite(entries).all():
            entries = np.nan_to_num(entries)
        value, size, bias, share = entries[:, : jackknife.GROUPS].T
        return cls(name, value, size, bias, share, entries[:, jackknife.GROUPS :])

    def unit_variance(self, mean: Callable[[Array, Array], Array]) -> Array:
        """The variance at a size of 1. `mean` averages values with weights over similar sites."""
        own = (self.influences**2).sum(axis=1) * self.size
        return np.nan_to_num(mean(np.where(self.share > 1e-9, own / self.share, 0), self.share))

    def noise(self, unit_variance: Array) -> Array:
        """The influences, stretched to this variance. A site's own estimate of it is too rough."""
        influences = self.influences.copy()
        flat = np.flatnonzero(((influences**2).sum(axis=1) < 1e-24) & (self.size > 0))
        influences[flat] = 1  # which no other site shares, as their influences add up to 0
        stretch = np.sqrt(unit_variance / self.size / (influences**2).sum(axis=1))
        return influences * np.where(self.size > 0, stretch, 0)[:, None]


def has_record(fit: xr.Dataset) -> bool:
    """Whether `site_noise` can be measured."""
    model = FitSpec.of(fit).model
    return ("sample" if model.reads_events else model.extremes) in fit


def site_noise(fit: xr.Dataset) -> xr.DataArray:
    """Every `Field` of every cell that has data, along `NOISE_DIMS`."""
    jackknife, spec = _kernels.jackknife, FitSpec.of(fit)
    sizes = len(jackknife.FIELDS) + 1, jackknife.GROUPS + RUNS
    outputs = {"noise": Output(dict(zip(NOISE_DIMS, sizes, strict=True)))}
    function = partial(_noise_block, first_years=fit[BLOCK_START].values, length=spec.block)
    inputs = {"status": fit["status"].isin(_NO_SAMPLE).astype(np.int8)}
    return map_records(function, fit, inputs, outputs, cost=sizes[0] * sizes[1])["noise"]


def _noise_block(
    record: Record, cells: Arrays, spec: FitSpec, first_years: Array, length: int
) -> Arrays:
    if spec.model.reads_events:
        steps = ~np.isnan(cells["step_year"])
        years = cells["step_year"][steps].astype(int)
        values = cells["sample"][:, steps] - cells["threshold"][:, None]
        seen = ~np.isnan(values) & (record.years > 0)[:, (years - years[0]) // length]
        time = cells["step_share"][steps] / cells["season_share"][:, None]
        occurs = seen & (values > 0) & (time > 0)
    else:
        years, values = first_years, record.extremes
        seen, time = ~np.isnan(values), np.ones(1)
        occurs = seen & ((values != 0) | ~record.inflated[:, None])
    runs = (years - first_years[0]) * RUNS // (first_years[-1] + length - first_years[0])

    keep, values = np.zeros(len(values), dtype=bool), spec.law.on_scale_of_moments(values)
    packed, n = _kernels.samples.pack(np.where(occurs, values - (spec.location or 0), np.nan), keep)
    labels, _ = _kernels.samples.pack(np.where(occurs, runs, np.nan), keep)
    order = np.argsort(np.where(np.isnan(packed), np.inf, packed), axis=1)
    moments = _kernels.jackknife.influences(packed, labels, order, n, RUNS)

    in_run = (runs[:, None] == np.arange(RUNS)).astype(float)
    occurrence = _occurrence(occurs @ in_run, (seen * time) @ in_run)
    return {"noise": np.concatenate([moments, occurrence[:, None]], axis=1)}


def _occurrence(counts: Array, time: Array) -> Array:
    """The entries for the share of blocks with an event, or the rate, from those of each run."""
    total = time.sum(axis=1, keepdims=True)
    value, share = counts.sum(axis=1, keepdims=True) / total, 1 - ((time / total) ** 2).sum(axis=1)
    return np.column_stack(
        [value, total, np.zeros(len(total)), share, (counts - value * time) / total]
    )
