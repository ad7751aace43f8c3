"""Replicates of a fit's record, and their fits, made and used up within each block of cells.

The three methods are those of Strnad's thesis, 3.2.1. A regional fit takes two passes over the same
replicates: the first adds up the sites' ratios by region, and the second uses the growth curves.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, cell_numbers, map_cells, slabs, sum_by
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Parameters
from gridfreq.errors import InputError
from gridfreq.fits.levels import curve_inputs
from gridfreq.fits.records import map_records
from gridfreq.fits.spec import FitSpec
from gridfreq.models.record import Record
from gridfreq.regional.dependence import region_correlation
from gridfreq.regional.index_flood import growth_parameters, scaled, site_ratios
from gridfreq.regional.labels import whole_regions
from gridfreq.status import Status

METHODS = ("resample", "parametric", "latent")


@dataclass(frozen=True)
class Bootstrap:
    """`count` replicates by one of `METHODS`, from the random streams of `key`."""

    method: str
    count: int
    key: int

    def map(
        self,
        function: Callable[["Replicates"], Arrays],
        fit: xr.Dataset,
        outputs: Mapping[str, Output],
        measures: int,
        correlation: Any = "estimate",
        extra: Mapping[str, xr.DataArray] | None = None,
    ) -> xr.Dataset:
        """Apply `function` to the fitted cells' replicates, of which it keeps `measures` values.

        It also gets the cells' `extra` inputs, which may run along ``value``.
        """
        spec = FitSpec.of(fit)
        if spec.covariates:
            raise InputError(
                "Replicates need a stationary fit: fit without covariates, or, for an interval, "
                "use method='profile' or 'delta'."
            )
        inputs = curve_inputs(fit) | {"stream": cell_numbers(fit["status"])}
        inputs |= extra or {}
        cost = self.count * max(measures, 4)
        if not spec.is_pooled:
            return map_records(partial(self._apply, function), fit, inputs, outputs, cost)
        regions = whole_regions(fit)
        inputs |= {"code": regions.codes, "pooled": fit["pooled"], "index": fit["index"]}
        if self.method != "resample":
            inputs["correlation"] = regions.spread(region_correlation(fit, correlation))
        sizes = regions.dim | {"replicate": self.count, "ratio": 4}
        add = partial(_add_ratios, count=len(regions.names), weights=spec.pooling.weights)
        sums = map_records(
            partial(self._apply, add), fit, inputs, {"sums": Output(sizes, per_cell=False)}, cost
        )
        growth = map_cells(
            partial(_growth_block, spec=spec),
            {"sums": sums["sums"]},
            {"growth": Output({"parameter": 4})},
            ["ratio"],
        )["growth"]
        return map_records(
            partial(self._apply, function), fit, inputs, outputs, cost, shared={"growth": growth}
        )

    def _apply(
        self,
        function: Callable[["Replicates"], Arrays],
        record: Record,
        cells: Arrays,
        spec: FitSpec,
    ) -> Arrays:
        return function(Replicates(self, record, cells, spec))


@dataclass(frozen=True)
class Replicates:
    """The replicates of some `cells`, whose fit was made from `record`."""

    bootstrap: Bootstrap
    record: Record
    cells: Arrays
    spec: FitSpec

    def collect(self, measure: Callable[["Draw"], Array]) -> Array:
        """Measure every replicate, a few at a time. The result is (cell, replicate, ...)."""
        record, count = self.record, self.bootstrap.count
        size = (record.extremes if record.excesses is None else record.excesses)[0].size
        runs = slabs(len(record.extremes) * count, size, 2**16)
        draws = (Draw(self, *np.divmod(np.arange(run.start, run.stop), count)) for run in runs)
        values = np.concatenate([measure(draw) for draw in draws])
        return values.reshape(-1, count, *values.shape[1:])


@dataclass(frozen=True)
class Draw:
    """Some replicates, one a row: replicate `numbers` of the cells in `rows`."""

    source: Replicates
    rows: Array
    numbers: Array

    def cell(self, name: str) -> Array:
        """A variable of each row's cell."""
        return self.source.cells[name][self.rows]

    @cached_property
    def record(self) -> Record:
        """The replicate records."""
        if self.source.bootstrap.method == "resample":
            return self.source.record.pick(self.rows, self.blocks())
        model, law = self.source.spec.model, self.source.spec.quick.law
        fit = {name: self.cell(name) for name in (*model.curve_variables(law), "block")}
        return model.replicate(fit, law, self.source.record, self)

    @cached_property
    def own_fit(self) -> Arrays:
        """Each replicate's at-site fit."""
        return self.source.spec.fit(self.record) | {"block": self.cell("block")}

    @cached_property
    def fit(self) -> Arrays:
        """Each replicate's fit, made as the cell's was."""
        if "growth" not in self.source.cells:
            return self.own_fit
        record, spec, sample = self.record, self.source.spec, self.record.sample
        own = self.cell("pooled") > 0
        index = np.where(own, sample.moments.l1 - (spec.location or 0), self.cell("index"))
        index = np.where(index > 0, index, np.nan)
        growth = Parameters(*self.source.cells["growth"][self.cell("code"), self.numbers].T)
        fit = scaled(growth, index, spec)._asdict() | {"block": self.cell("block")}
        counted = spec.model.count(record)
        for name in set(spec.model.occurrence) & self.source.cells.keys():
            fit[name] = np.where(record.census[0] > 0, counted[name], self.cell(name))
        return fit

    @property
    def redraws_counts(self) -> bool:
        """Whether the number of events is drawn anew, and not only their sizes."""
        return self.source.bootstrap.method == "latent"

    def _streams(self) -> Array:
        return self.cell("stream") * self.source.bootstrap.count + self.numbers

    def blocks(self) -> Array:
        """Blocks drawn with replacement: the same for all sites of a region, else a cell's own."""
        key, spec = self.source.bootstrap.key, self.source.spec
        observed = ~np.isnan(self.source.record.extremes)
        count = observed.shape[1]
        if "code" in self.source.cells:
            return (count * _kernels.streams.uniforms(key, self.numbers, count)).astype(int)
        size = min(spec.model.window_blocks(spec.block), count)  # windows stay whole
        padded = np.pad(observed, [(0, 0), (0, -count % size)])
        used = np.any(padded.reshape(len(padded), -1, size), axis=2)
        choice = _kernels.streams.uniforms(key, self._streams(), used.shape[1])
        choice = (choice * used.sum(axis=1)[self.rows, None]).astype(int)
        windows = np.argsort(~used, axis=1, kind="stable")[self.rows[:, None], choice]
        blocks = size * windows[..., None] + np.arange(size)
        blocks = np.where(used[self.rows, :, None] & (blocks < count), blocks, -1)
        return blocks.reshape(len(blocks), -1)

    def uniforms(self, size: int, purpose: int) -> Array:
        """Uniform numbers, which depend on each other between the sites of a region."""
        key = self.source.bootstrap.key + purpose
        if "correlation" not in self.source.cells:
            return _kernels.streams.uniforms(key, self._streams(), size)
        correlation = self.cell("correlation")[:, None]
        latent = _kernels.streams.normals(key, self._streams(), size)
        latent *= np.sqrt(1 - correlation)
        latent += np.sqrt(correlation) * _kernels.streams.normals(key + 1, self.numbers, size)
        return scipy.special.ndtr(latent, out=latent)


def _add_ratios(replicates: Replicates, count: int, weights: str | None) -> Arrays:
    """By region and replicate: the sum of the sites' weights, and of their weighted ratios."""

    def weighted(draw: Draw) -> Array:
        sample, spec = draw.record.sample, replicates.spec
        _, ratios = site_ratios(sample.moments._asdict(), spec)
        usable = (spec.estimator.screen(sample) == Status.OK) & (draw.cell("pooled") > 0)
        weight = (usable & np.isfinite(ratios[:, 0])) * (sample.n if weights == "length" else 1.0)
        return weight[:, None] * np.column_stack([np.ones(len(weight)), ratios])

    return {"sums": sum_by(replicates.cells["code"], replicates.collect(weighted), count)}


def _growth_block(block: Arrays, spec: FitSpec) -> Arrays:
    growth = growth_parameters(block["sums"][:, 1:] / block["sums"][:, :1], spec)
    return {"growth": np.column_stack(np.broadcast_arrays(*growth))}
