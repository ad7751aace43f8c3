"""The curves G that could be each cell's true one, for any fit.

Where the L-moments say enough, they come from the fit's pooling. With covariates they come from
the curvature of the likelihood, and otherwise from a bootstrap.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, empty_outputs, map_cells
from gridfreq._random import Purpose, random_key
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Parameters
from gridfreq.errors import InputError, require_count
from gridfreq.estimators.newton import inverse
from gridfreq.fits import pivots
from gridfreq.fits.levels import curve_inputs, from_origin
from gridfreq.fits.nonstationary import Terms
from gridfreq.fits.records import VALUE, map_records, require_record
from gridfreq.fits.spec import FitSpec
from gridfreq.models.record import Record
from gridfreq.regional.base import SitePooling
from gridfreq.regional.labels import by_region
from gridfreq.regional.pooling import pooling_of
from gridfreq.uncertainty.bootstrap import Bootstrap, Draw, Replicates
from gridfreq.uncertainty.mevd_truth import without_noise

#: The most replicates that may be asked for: a cell's replicates are held at once.
MAX_REPLICATES = 100_000


def checked_replicates(n_boot: Any) -> int:
    """The number of replicates, or an error."""
    count = require_count("n_boot", n_boot, 10)
    if count > MAX_REPLICATES:
        raise InputError(
            f"{count:,} replicates could need {count * 4e-6:,.1f} GB at once (the limit is "
            f"{MAX_REPLICATES:,} replicates): lower n_boot; a few thousand are plenty."
        )
    return count


@dataclass(frozen=True)
class PlausibleCurves:
    """The plausible `fits` of some `cells`, as (cell, replicate, ...).

    `unreached` counts those that fall short of the observed moments.
    """

    cells: Arrays
    fits: Arrays
    spec: FitSpec
    unreached: Array | int = 0

    def __len__(self) -> int:
        return len(self.cells["block"])

    @property
    def count(self) -> int:
        """The number of plausible fits of each cell."""
        return self.fits["scale"].shape[1]

    def flat(self, rows: Any = slice(None)) -> dict[str, Array]:
        """The plausible fits of some cells, one a row. What was not drawn is the cell's own."""
        names = (*self.spec.model.curve_variables(self.spec.law), "block")
        return {
            name: self.fits[name][rows].reshape(-1, *self.fits[name].shape[2:])
            if name in self.fits
            else self.cells[name][rows].repeat(self.count, axis=0)
            for name in names
        }

    def levels(self, log_g: Array) -> Array:
        """The levels at (cell, period), as (cell, replicate, period)."""
        levels = self.spec.quick.level(self.flat(), log_g.repeat(self.count, axis=0))
        return levels.reshape(len(self), self.count, -1)

    def log_g(self, x: Array, rows: Array) -> Array:
        """``log G`` as (cell, replicate), at a level for each cell in `rows`, or each replicate."""
        each = np.broadcast_to(x.reshape(len(x), -1), (len(x), self.count)).reshape(-1, 1)
        return self.spec.log_g(self.flat(rows), each).reshape(len(x), -1)

    def bracket(self, log_g: Array) -> tuple[Array, Array]:
        """Two levels for each cell, between which the mean curve has this value."""
        levels = self.levels(log_g[:, None])[..., 0]
        levels[np.isinf(levels)] = np.nan
        return np.fmin.reduce(levels, axis=1), np.fmax.reduce(levels, axis=1)

    def with_zeros_ruled_out(self) -> "PlausibleCurves":
        """The same, with no doubt about p0 in the cells that cannot have a zero."""
        never = self.spec.model.is_never_zero(self.cells, self.spec.law)
        if not never.any():
            return self
        fits = {**self.fits, "p0": np.where(never[:, None], 0, self.fits["p0"])}
        return PlausibleCurves(self.cells, fits, self.spec, self.unreached)


@dataclass(frozen=True)
class _Reflected(PlausibleCurves):
    """Curves that are as far from the fit as `truth` is from the `fits` of its replicates.

    Refitted curves repeat the estimator's bias, and turning them round removes it.
    """

    truth: Arrays | None = None

    def _own(self, fit: Any, rows: Array) -> dict[str, Array]:
        names = (*self.spec.model.curve_variables(self.spec.law), "block")
        return {name: fit[name][rows] for name in names}

    def log_g(self, x: Array, rows: Array) -> Array:
        fitted = self.spec.log_g(self._own(self.cells, rows), x.reshape(len(x), -1))
        each = np.broadcast_to(fitted, (len(x), self.count)).reshape(-1, 1)
        refitted = self.spec.quick.level(self.flat(rows), each)
        log_g = self.spec.log_g(self._own(self.truth, rows), refitted.reshape(len(x), -1))
        return np.where(np.isfinite(fitted) & (fitted < 0), log_g, fitted)

    def levels(self, log_g: Array) -> Array:
        rows = np.arange(len(self))
        true = self.spec.level(self._own(self.truth, rows), log_g)
        refitted = self.spec.log_g(self.flat(), true.repeat(self.count, axis=0))
        refitted = np.clip(refitted, -700, -1e-300).reshape(len(self), -1)
        return self.spec.quick.level(self.cells, refitted).reshape(len(self), self.count, -1)

    def bracket(self, log_g: Array) -> tuple[Array, Array]:
        ends = self.spec.level(self.cells, log_g[:, None] * [1e3, 1e-9])
        return ends[:, 0], ends[:, 1]


Function: TypeAlias = Callable[[PlausibleCurves], Arrays]


@dataclass(frozen=True)
class Plausible:
    """The options of ``interval`` that decide which fits are drawn."""

    n_boot: int | None = None
    correlation: Any = "estimate"
    seed: int = 0

    def count(self, spec: FitSpec) -> int:
        """The number of replicates: fewer where each must be fitted."""
        usual = 1000 if pivots.serves(spec) else 500
        return checked_replicates(usual if self.n_boot is None else self.n_boot)

    def map(
        self,
        function: Function,
        fit: xr.Dataset,
        outputs: Mapping[str, Output],
        measures: int,
        *,
        rule_out_zeros: bool = True,
        **inputs: xr.DataArray,
    ) -> xr.Dataset:
        """Apply `function` to the fitted cells' curves, of which it keeps `measures` values."""
        spec, curves = FitSpec.of(fit), curve_inputs(fit)
        require_record(fit, "n")
        count, seed = self.count(spec), require_count("seed", self.seed, 0)
        cost = count * max(measures / 4, 1) * (8 if spec.law.n_shapes == 2 else 1)
        if spec.covariates:
            terms = Terms(spec.covariates)
            block = partial(_likelihood_block, function, count, seed)
            inputs |= curves | terms.chosen(fit)
            return map_records(block, fit, inputs, outputs, cost, series=terms.covariates(fit))
        if pivots.serves(spec):
            pooling = pooling_of(fit)
            inputs |= curves | pooling.plausible_inputs(fit, self.correlation)
            draw = partial(_from_pivots, pooling, spec, count, seed, rule_out_zeros)
            return map_cells(
                partial(_pivot_block, function, draw, outputs), inputs, outputs, [VALUE], cost=cost
            )
        plan = Bootstrap("latent", count, random_key(seed, Purpose.INTERVAL))
        measures = max(measures, 4 * fit.sizes["block_start"])
        block = partial(_bootstrap_block, function)
        return plan.map(block, by_region(fit), outputs, measures, self.correlation, extra=inputs)

    def map_values(
        self, function: Function, fit: xr.Dataset, values: Any, names: Sequence[str]
    ) -> xr.Dataset:
        """As `map`, for a user's levels. They come as ``x``, and results go, as (cell, value).

        The fits of a cell are drawn once, however many values it has.
        """
        x, cells = from_origin(fit, values), fit["status"].dims
        own = {dim: size for dim, size in x.sizes.items() if dim not in cells}
        shared = [dim for dim in x.dims if dim in cells]
        stacked = x.variable.transpose(*shared, *own).data
        stacked = stacked.reshape(*stacked.shape[: len(shared)], -1)
        outputs = dict.fromkeys(names, Output({VALUE: stacked.shape[-1]}))
        found = self.map(function, fit, outputs, 4, x=xr.DataArray(stacked, dims=[*shared, VALUE]))
        coords = {n: c for n, c in x.coords.items() if c.dims and set(c.dims) <= set(own)}
        unstacked = {
            name: ((*v.dims[:-1], *own), v.data.reshape((*v.shape[:-1], *own.values())))
            for name, v in found.data_vars.items()
        }
        return found.drop_vars(names).assign(unstacked).assign_coords(coords).transpose(*own, ...)


def _from_pivots(
    pooling: SitePooling, spec: FitSpec, count: int, seed: int, rule_out_zeros: bool, cells: Arrays
) -> PlausibleCurves:
    fits, unreached = pooling.plausible_fits(cells, spec, count, seed)
    fits = {name: np.broadcast_to(v, (len(unreached), count)) for name, v in fits.items()}
    curves = PlausibleCurves(cells, fits, spec, unreached)
    return curves.with_zeros_ruled_out() if rule_out_zeros else curves


def _pivot_block(
    function: Function,
    draw: Callable[[Arrays], PlausibleCurves],
    outputs: Mapping[str, Output],
    block: Arrays,
) -> Arrays:
    result = empty_outputs(len(block["status"]), outputs)
    rows = np.flatnonzero((block["status"] == 0) & ~np.isnan(block.get("correlation", 0)))
    if rows.size:
        for name, values in function(draw({n: v[rows] for n, v in block.items()})).items():
            result[name][rows] = values
    return result


def _bootstrap_block(function: Function, replicates: Replicates) -> Arrays:
    cells, spec = replicates.cells, replicates.spec
    if spec.model.with_one_law() != spec.model:
        replicates = without_noise(replicates)
    names = spec.model.curve_variables(spec.law)

    def refitted(draw: Draw) -> Array:
        return np.column_stack([draw.fit[name] for name in names])

    # A replicate may have more blocks than the record, since windows stay whole.
    columns = replicates.collect(refitted)
    by_block = [name for name in names if cells[name].ndim > 1]
    width = (columns.shape[2] - len(names)) // max(len(by_block), 1) + 1
    ends = np.cumsum([width if name in by_block else 1 for name in names])
    parts = dict(zip(names, np.split(columns, ends[:-1], axis=2), strict=True))
    fits = {name: part if name in by_block else part[..., 0] for name, part in parts.items()}
    if spec.law.discrete:
        return function(PlausibleCurves(cells, fits, spec))
    return function(_Reflected(cells, fits, spec, truth=replicates.cells))


def _likelihood_block(
    function: Function, count: int, seed: int, record: Record, cells: Arrays, spec: FitSpec
) -> Arrays:
    """Draw the coefficients from the normal law that their likelihood approaches."""
    terms = Terms(spec.covariates)
    design, point = (
        terms.design(cells, record.extremes.shape[1]),
        terms.point(cells, len(record.extremes)),
    )
    sizes = terms.likelihood(record, spec, design)
    zeros = spec.model.occurrence_likelihood(record, terms.rows("p0", design))
    rng, rows = np.random.default_rng(seed), np.arange(len(record.extremes))
    quantiles = scipy.special.ndtri((np.arange(count) + 0.5) / count)

    def drawn(theta: Array, hessian: Array) -> Array:
        """As (replicate, cell, coefficient)."""
        variances, axes = np.linalg.eigh(np.nan_to_num(inverse(hessian)))
        root = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.transpose(0, 2, 1)
        scores = rng.permuted([quantiles] * theta.shape[1], axis=1)
        return theta + np.einsum("cij,jk->kci", root, scores)

    at = terms.size_rows(point, spec)[:, :, None]
    each = [
        sizes.parameters(theta, at) for theta in drawn(sizes.minimum.theta, sizes.minimum.hessian)
    ]
    laws = Parameters(*(np.hstack([law.map(np.array)[i] for law in each]) for i in range(4)))
    laws = laws._replace(
        location=sizes.centre[:, None] + sizes.spread[:, None] * laws.location,
        scale=sizes.spread[:, None] * laws.scale,
    )
    predictor = (drawn(zeros.minimum.theta, zeros.minimum.hessian) * terms.rows("p0", point).T).sum(
        2
    )
    occurrence = {name: v.T for name, v in zeros.variables(predictor, cells, rows).items()}
    return function(PlausibleCurves(cells, laws._asdict() | occurrence, spec))
