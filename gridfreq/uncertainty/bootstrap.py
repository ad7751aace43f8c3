"""Replicates of a fit's record, and their fits, made and used up within each block of cells.

The three methods are those of Strnad's thesis, 3.2.1. A regional fit takes two passes over the same
replicates: the first adds up the sites' ratios by region, and the second uses the growth curves.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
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
from gridfreq.estimators.sample import total
from gridfreq.fits.at_site import map_records
from gridfreq.fits.levels import curve_inputs
from gridfreq.fits.simulate import poisson_counts
from gridfreq.models import curves
from gridfreq.models.options import FitOptions
from gridfreq.models.record import Record, fit_record
from gridfreq.regional.dependence import region_correlation
from gridfreq.regional.labels import is_regional, whole_regions
from gridfreq.regional.pooling import growth_parameters, scaled, site_ratios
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
    ) -> xr.Dataset:
        """Apply `function` to the fitted cells' replicates, of which it keeps `measures` values."""
        if "covariates" in fit.attrs:
            raise InputError(
                "Replicates need a stationary fit: fit without covariates, or, for an interval, "
                "use method='profile' or 'delta'."
            )
        inputs = curve_inputs(fit) | {"stream": cell_numbers(fit["status"])}
        cost = self.count * max(measures, 4)
        if not is_regional(fit):
            return map_records(partial(self._apply, function), fit, inputs, outputs, cost)
        regions = whole_regions(fit)
        inputs |= {"code": regions.codes, "pooled": fit["pooled"], "index": fit["index"]}
        if self.method != "resample":
            inputs["correlation"] = regions.spread(region_correlation(fit, correlation))
        sizes = regions.dim | {"replicate": self.count, "ratio": 4}
        add = partial(_add_ratios, count=len(regions.names), weights=fit.attrs["weights"])
        sums = map_records(
            partial(self._apply, add), fit, inputs, {"sums": Output(sizes, per_cell=False)}, cost
        )
        growth = map_cells(
            partial(_growth_block, options=FitOptions.of(fit)),
            {"sums": sums["sums"]},
            {"growth": Output({"parameter": 4})},
            ["ratio"],
        )["growth"]
        return map_records(
            partial(self._apply, function), fit, inputs, outputs, cost, growth=growth
        )

    def _apply(
        self,
        function: Callable[["Replicates"], Arrays],
        record: Record,
        cells: Arrays,
        options: FitOptions,
    ) -> Arrays:
        # With block="auto", a cell's blocks lie on a yearly axis, at their first years.
        blocks = {
            name: values[:, :: options.block]
            for name, values in cells.items()
            if name.startswith("block_") and values.shape != record.maxima.shape
        }
        return function(Replicates(self, record, {**cells, **blocks}, options))


@dataclass(frozen=True)
class Replicates:
    """The replicates of some `cells`, whose fit was made from `record`."""

    bootstrap: Bootstrap
    record: Record
    cells: Arrays
    options: FitOptions

    def collect(self, measure: Callable[["Draw"], Array]) -> Array:
        """Measure every replicate, a few at a time. The result is (cell, replicate, ...)."""
        record, count = self.record, self.bootstrap.count
        size = (record.maxima if record.excesses is None else record.excesses)[0].size
        runs = slabs(len(record.maxima) * count, size, 2**16)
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
            return self.source.record.pick(self.rows, self._blocks())
        return self._maxima() if self.source.record.excesses is None else self._events()

    @cached_property
    def own_fit(self) -> Arrays:
        """Each replicate's at-site fit."""
        return fit_record(self.record, self.source.options) | {"block": self.cell("block")}

    @cached_property
    def fit(self) -> Arrays:
        """Each replicate's fit, made as the cell's was."""
        if "growth" not in self.source.cells:
            return self.own_fit
        record, options, sample = self.record, self.source.options, self.record.sample
        own = self.cell("pooled") > 0
        index = np.where(own, sample.moments.l1 - (options.location or 0), self.cell("index"))
        index = np.where(index > 0, index, np.nan)
        growth = Parameters(*self.source.cells["growth"][self.cell("code"), self.numbers].T)
        fit = scaled(growth, index, options)._asdict() | {"block": self.cell("block")}
        n_blocks, _ = _kernels.samples.census(record.maxima)
        found = {"p0": 1 - sample.n / n_blocks, "events_per_block": sample.n / n_blocks}
        if record.years is not None:
            found["rate"] = sample.n / total(record.years, record.years > 0)
        for name in curves.curve_variables(options)[len(options.law.parameter_names) :]:
            fit[name] = np.where(n_blocks > 0, found.get(name, self.cell(name)), self.cell(name))
        return fit

    def _streams(self) -> Array:
        return self.cell("stream") * self.source.bootstrap.count + self.numbers

    def _blocks(self) -> Array:
        """Blocks drawn with replacement: the same for all sites of a region, else a cell's own."""
        key, options = self.source.bootstrap.key, self.source.options
        observed = ~np.isnan(self.source.record.maxima)
        count = observed.shape[1]
        if "code" in self.source.cells:
            return (count * _kernels.streams.uniforms(key, self.numbers, count)).astype(int)
        size = min((options.window or options.block) // options.block, count)  # windows stay whole
        padded = np.pad(observed, [(0, 0), (0, -count % size)])
        used = np.any(padded.reshape(len(padded), -1, size), axis=2)
        choice = _kernels.streams.uniforms(key, self._streams(), used.shape[1])
        choice = (choice * used.sum(axis=1)[self.rows, None]).astype(int)
        windows = np.argsort(~used, axis=1, kind="stable")[self.rows[:, None], choice]
        blocks = size * windows[..., None] + np.arange(size)
        blocks = np.where(used[self.rows, :, None] & (blocks < count), blocks, -1)
        return blocks.reshape(len(blocks), -1)

    def _chances(self, size: int, purpose: int) -> Array:
        """Uniform numbers, which depend on each other between the sites of a region."""
        key = self.source.bootstrap.key + 2 * purpose
        if "correlation" not in self.source.cells:
            return _kernels.streams.uniforms(key, self._streams(), size)
        correlation = self.cell("correlation")[:, None]
        latent = _kernels.streams.normals(key, self._streams(), size)
        latent *= np.sqrt(1 - correlation)
        latent += np.sqrt(correlation) * _kernels.streams.normals(key + 1, self.numbers, size)
        return scipy.special.ndtr(latent, out=latent)

    def _parameters(self, prefix: str = "") -> Parameters:
        return Parameters(*(self.cell(prefix + n) for n in self.source.options.law.parameter_names))

    def _maxima(self) -> Record:
        observed, inflated = (
            self.source.record.maxima[self.rows],
            self.source.record.inflated[self.rows],
        )
        exceedance = self._chances(observed.shape[1], 1)
        if self.source.bootstrap.method == "latent":
            exceedance /= 1 - self.cell("p0")[:, None]
            occurs = exceedance < 1
        else:
            occurs = (observed != 0) | ~inflated[:, None]
        law = self.source.options.law.quick
        sizes = law.isf(np.minimum(exceedance, 1 - 1e-16), self._parameters().column())
        return Record(sizes * occurs + 0 * observed, inflated)

    def _events(self) -> Record:
        record, options = self.source.record, self.source.options
        latent = self.source.bootstrap.method == "latent"
        years = record.years[self.rows]
        counts = (~np.isnan(record.excesses)).sum(axis=2)[self.rows]
        parameters = self._parameters().column()
        if options.model == "mevd":
            if options.vary != "count":
                parameters = self._parameters("block_")
            if latent:
                blocks = self._blocks()
                pick = partial(np.take_along_axis, indices=blocks, axis=1)
                parameters = parameters.map(lambda v: pick(np.broadcast_to(v, counts.shape)))
                years, counts = (
                    np.where(blocks < 0, np.nan, pick(years)),
                    pick(counts) * (blocks >= 0),
                )
        elif latent:
            rate = counts.sum(axis=1, keepdims=True) / np.nansum(years, axis=1, keepdims=True)
            counts = poisson_counts(self._chances(years.shape[1], 2), np.nan_to_num(rate * years))
        width = max(int(counts.max()), 1)
        # Event by event, so that a row's numbers do not depend on the width that others need.
        chances = self._chances(width * years.shape[1], 1).reshape(len(years), width, -1)
        chances = np.where(np.arange(width) < counts[..., None], chances.transpose(0, 2, 1), np.nan)
        excesses = np.ascontiguousarray(options.law.quick.isf(chances, parameters.column()))
        maxima = np.fmax.reduce(excesses, axis=2, initial=0) + 0 * years
        return replace(
            record,
            maxima=maxima,
            inflated=record.inflated[self.rows],
            years=years,
            excesses=excesses,
        )


def _add_ratios(replicates: Replicates, count: int, weights: str) -> Arrays:
    """By region and replicate: the sum of the sites' weights, and of their weighted ratios."""

    def weighted(draw: Draw) -> Array:
        sample, options = draw.record.sample, replicates.options
        _, ratios = site_ratios(sample.moments._asdict(), options)
        usable = (options.estimator.screen(sample) == Status.OK) & (draw.cell("pooled") > 0)
        weight = (usable & np.isfinite(ratios[:, 0])) * (sample.n if weights == "length" else 1.0)
        return weight[:, None] * np.column_stack([np.ones(len(weight)), ratios])

    return {"sums": sum_by(replicates.cells["code"], replicates.collect(weighted), count)}


def _growth_block(block: Arrays, options: FitOptions) -> Arrays:
    growth = growth_parameters(block["sums"][:, 1:] / block["sums"][:, :1], options)
    return {"growth": np.column_stack(np.broadcast_arrays(*growth))}
