"""Cross-validation of models on shuffled blocks (Caruso's thesis, 3.2.2 and 4.2.3)."""

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells, whole_along
from gridfreq._memory import require_simulations
from gridfreq._random import Purpose, random_key
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import SAME, Quantity, describe, flag_attrs
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError, require_count
from gridfreq.estimators import Sample
from gridfreq.estimators.sample import total
from gridfreq.events.blocks import Blocks
from gridfreq.events.extremes import extremes_of
from gridfreq.events.seasons import Months
from gridfreq.fits.at_site import Reading, fit_at_site
from gridfreq.fits.levels import Convention, checked_periods
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import log_g_at_periods
from gridfreq.models.maxima import BlockModel
from gridfreq.models.record import Record
from gridfreq.regional.base import SitePooling
from gridfreq.regional.labels import named_variable
from gridfreq.regional.pooling import chosen_pooling, pooling_options

_USUAL_PERIODS = np.outer(10 ** np.arange(5), [2, 5, 10]).ravel()
#: Each origin of the blocks serves this many repeats, since cutting the record is the costly part.
_REPEATS_PER_ORIGIN = 5
_POOLED_DIMS = ("pooled repeat", "pooled size", "pooled variable")
_DESCRIPTIONS = {
    "nde_mean": ("mean non-dimensional error, (estimated - observed) / observed", "1"),
    "nde_std": ("standard deviation of the non-dimensional error", "1"),
    "nde_rms": ("root mean square of the non-dimensional error", "1"),
    "largest_nde_mean": ("mean non-dimensional error at the largest held-out maximum", "1"),
    "largest_nde_rms": ("root mean square error at the largest held-out maximum", "1"),
    "quantile_loss": ("mean quantile loss of the held-out maxima of {}", SAME),
    "n_failed": ("number of repeats with no fit", "1"),
    "best": ("candidate with the lowest quantile loss", None),
    "calibration": ("blocks used for fitting", "1"),
}


def cross_validate(
    data: Data,
    var: Any = None,
    candidates: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    calibration: int | Sequence[int] | None = None,
    repeats: int = 100,
    periods: Any = None,
    block: int | None = None,
    year_start: int = 1,
    min_coverage: float = 0.8,
    months: Months = None,
    convention: Convention = "annual",
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit models to a few random blocks, and compare their levels with the other blocks' maxima.

    All candidates see the same blocks. Blocks of several years start in a random year, unless a
    candidate pools sites.

    Parameters
    ----------
    var : str, optional
        The variable, if a Dataset has several. It may be left out before `candidates`.
    candidates : mapping
        Names, and for each the options of ``fit``, which may pool sites. Here ``min_size`` is by
        default the law's number of parameters.
    calibration : int or sequence of int, optional
        The numbers of blocks to fit on; by default a third of all.
    repeats : int
        How often the blocks are shuffled.
    periods : sequence of float, optional
        Return periods; by default the round ones that the held-out blocks can show.
    block : int, optional
        Years in a block, for the shuffle and for candidates that name none. By default it is the
        longest that a candidate names, which the others' must divide.
    year_start, min_coverage, months, convention, seed, dim
        As for ``fit`` and ``return_level``.

    Returns
    -------
    Dataset
        Along ``candidate``, ``calibration`` and ``return_period``: the non-dimensional error
        against the held-out maxima at Weibull's positions (``nde_mean``, ``nde_std``, ``nde_rms``),
        and ``quantile_loss``. ``largest_nde_mean`` and ``largest_nde_rms`` are at the largest of
        those maxima. ``best`` numbers the candidates from 1; one that fails in a tenth of the
        repeats more than another (``n_failed``) cannot be best.
    """
    if candidates is None and isinstance(var, Mapping):
        var, candidates = None, var
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError(
            "Pass candidates, such as {'GEV': {'dist': 'gev'}, 'POT': {'model': 'pot'}}."
        )
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    series = whole_along(series, axis.dim)
    shared = {"year_start": year_start, "min_coverage": min_coverage, "months": months}
    readings, poolings = zip(
        *(
            _candidate(name, given, data, series, axis, block, shared)
            for name, given in candidates.items()
        ),
        strict=True,
    )
    specs, first = [reading.spec for reading in readings], readings[0]
    inputs = {"values": first.series, "origin": _or_zero(first.origin)}
    inputs |= {f"threshold {n}": _or_zero(one.threshold) for n, one in enumerate(readings)}
    rule = replace(specs[0].blocks, length=block or max(spec.block for spec in specs))
    blocks = rule.divide(axis, first.spec.meaning)
    if len({spec.model.tail for spec in specs}) > 1:
        raise InputError("The candidates model different tails: compare those of one.")
    if any(blocks.length % spec.block for spec in specs):
        raise InputError(f"A candidate's block does not divide {blocks.length} years: change it.")
    sizes = _sizes(calibration, len(blocks.starts))
    if periods is None:
        periods = _visible_periods(blocks, sizes.min(), convention)
    periods = checked_periods(periods, specs[0].with_block(blocks.length), convention)
    repeats = require_simulations("repeats", repeats)
    plan = _Plan(
        tuple(specs),
        blocks,
        sizes,
        periods,
        convention,
        repeats,
        random_key(seed, Purpose.CROSS_VALIDATION),
    )

    pooled = {n: pooling for n, pooling in enumerate(poolings) if pooling.keyword is not None}
    plan = replace(plan, pooled=tuple(pooled))
    for number, pooling in pooled.items():
        inputs[f"fits {number}"] = _pooled_fits(readings[number], pooling, plan)

    by_size = {"calibration": len(sizes)}
    by_candidate = {"candidate": len(specs)} | by_size
    outputs = {
        name: Output(by_candidate | ({} if "largest" in name else {"return_period": len(periods)}))
        for name in list(_DESCRIPTIONS)[:6]
    }
    outputs |= {"n_failed": Output(by_candidate, np.int32), "best": Output(by_size, np.int16)}
    function = partial(_validate_block, axis=axis, plan=plan)
    cost = len(axis.slot) * _REPEATS_PER_ORIGIN / 8
    result = map_cells(
        function, inputs, outputs, [axis.dim, *_POOLED_DIMS], cost=cost, masked_by="values"
    )
    names = [str(name) for name in candidates]
    result = result.assign_coords(candidate=names, calibration=sizes, return_period=periods)
    result = result.transpose("candidate", "calibration", "return_period", ...)
    result = describe(result, Quantity.of(series), **_DESCRIPTIONS)
    result["best"].attrs |= flag_attrs(enumerate(["none", *names]), np.int16)
    return result.assign_attrs(
        block=blocks.length, repeats=repeats, seed=seed, convention=convention
    )


def _candidate(
    name: str,
    given: Any,
    data: Data,
    series: xr.DataArray,
    axis: TimeAxis,
    block: int | None,
    shared: Mapping[str, Any],
) -> tuple[Reading, SitePooling]:
    if not isinstance(given, Mapping):
        raise InputError(f"Candidate {name!r} is {given!r}: pass a dict of options for fit.")
    if misplaced := sorted({*shared, "dim"} & set(given)):
        raise InputError(f"All candidates share {misplaced[0]}: pass it to cross_validate itself.")
    options = {"block": block or 1, "min_size": 2, **shared, **given}
    threshold = options.pop("threshold", None)
    pooling = {key: options.pop(key) for key in pooling_options() & options.keys()}
    pooling = {
        key: named_variable(data, value, key) if key in ("regions", "index") else value
        for key, value in pooling.items()
    }
    spec = FitSpec.checked(**options)
    if spec.blocks.is_auto:
        raise InputError(f"Candidate {name!r} has block='auto', and all share blocks: fix it.")
    if not spec.model.reads_events and threshold is not None:
        raise InputError(f"Candidate {name!r} fits maxima, which take no threshold: omit it.")
    return Reading.of(series, spec, threshold, axis.dim), chosen_pooling(**pooling)


def _or_zero(values: xr.DataArray | None) -> xr.DataArray:
    return xr.DataArray(0.0) if values is None else values


def _sizes(calibration: Any, n_blocks: int) -> Array:
    given = max(n_blocks // 3, 1) if calibration is None else calibration
    sizes = np.array([require_count("calibration", size) for size in np.ravel(given).tolist()])
    if not sizes.size or sizes.max() >= n_blocks:
        raise InputError(
            f"The record has {n_blocks} blocks, so calibration={given!r} leaves none to test on: "
            "lower it (it counts blocks), or shorten the block."
        )
    return sizes


def _visible_periods(blocks: Blocks, size: int, convention: str) -> Array:
    """Round periods whose probability lies within the held-out blocks' plotting positions."""
    edge = 1 / (len(blocks.starts) - size + 1)
    with np.errstate(all="ignore"):
        chance = np.exp(log_g_at_periods(_USUAL_PERIODS, np.array([blocks.length]), convention))[0]
    visible = _USUAL_PERIODS[(chance >= edge - 1e-12) & (chance <= 1 - edge + 1e-12)]
    return visible if visible.size else np.array([2 * blocks.length])


@dataclass(frozen=True)
class _Plan:
    candidates: tuple[FitSpec, ...]
    blocks: Blocks
    sizes: Array
    periods: Array
    convention: str
    repeats: int
    key: int
    #: The candidates whose fits are made beforehand, since each needs all cells.
    pooled: tuple[int, ...] = ()

    def order(self, maxima: Array, repeats: Array) -> Array:
        """Each cell's blocks in each repeat's shuffled order, the missing ones last."""
        keys = _kernels.streams.uniforms(self.key, repeats, maxima.shape[1])
        missing = np.isnan(maxima).repeat(len(repeats), axis=0)
        return np.argsort(
            np.where(missing, 2, np.tile(keys, (len(maxima), 1))), axis=1, kind="stable"
        )

    def rounds(self) -> Iterator[tuple[Blocks, Array]]:
        """Blocks from a random origin, and the repeats that use them. All cells share both."""
        rng = np.random.default_rng(self.key)
        step = max(int(self.blocks.share[0]), 1)
        leads = rng.permutation(np.arange(0, 1 if self.pooled else self.blocks.length, step))
        for number, first in enumerate(range(0, self.repeats, _REPEATS_PER_ORIGIN)):
            blocks = self.blocks.resized(self.blocks.length, int(leads[number % len(leads)]))
            yield blocks, np.arange(first, min(first + _REPEATS_PER_ORIGIN, self.repeats))


def _pooled_fits(reading: Reading, pooling: SitePooling, plan: _Plan) -> xr.DataArray:
    """The curve variables of a pooled fit to each repeat's blocks, along `_POOLED_DIMS`."""
    series, axis, spec = reading.series, reading.axis, reading.spec
    # The reading has taken what the series says into its options already.
    spec, plain = replace(spec, bound_is_default=False), series.drop_attrs(deep=False)
    if spec.meaning.block is not None:
        spec = replace(spec, blocks=replace(spec.blocks, months=None))
    names, fits = spec.model.curve_variables(spec.law), []
    for repeat, size in itertools.product(range(plan.repeats), plan.sizes):
        function = partial(_calibration_block, axis=axis, plan=plan, repeat=repeat, size=size)
        outputs = {"values": Output({axis.dim: len(axis.slot)})}
        chosen = map_cells(function, {"values": plain}, outputs, [axis.dim], masked_by="values")
        fit = pooling.apply(fit_at_site(chosen["values"], spec, reading.threshold, axis.dim))
        fits += [fit[name].variable.astype(float) for name in (*names, "status")]
    stacked = xr.Variable.concat(fits, "entry")
    shape = (plan.repeats, len(plan.sizes), len(names) + 1, *stacked.shape[1:])
    cells = [
        str(dim).removesuffix("_id") if dim not in series.dims else dim for dim in stacked.dims[1:]
    ]
    return xr.DataArray(stacked.data.reshape(shape), dims=[*_POOLED_DIMS, *cells])


def _calibration_block(
    block: Arrays, axis: TimeAxis, plan: _Plan, repeat: int, size: int
) -> Arrays:
    """The series, with NaN in the blocks that are held out."""
    values = axis.ascending(block["values"])
    order = plan.order(plan.blocks.summarise(values)[0], np.array([repeat]))
    kept = (np.argsort(order, axis=1) < size).repeat(np.diff(plan.blocks.edges), axis=1)
    return {"values": axis.gather(axis.spread(np.where(kept, values, np.nan)))}


def _validate_block(block: Arrays, axis: TimeAxis, plan: _Plan) -> Arrays:
    values = axis.ascending(block["values"])
    shape = (len(values), len(plan.candidates), len(plan.sizes))
    # The count, sum and sum of squares of the error, and the count and sum of the loss.
    sums = np.zeros((5, *shape, len(plan.periods) + 1))
    failed = np.zeros(shape, dtype=int)
    # Minima are scored as the maxima of their negatives.
    tail = plan.candidates[0].model.tail
    sign = 1 if tail == "upper" else -1
    for blocks, repeats in plan.rounds():
        maxima = sign * extremes_of(values, axis, blocks, tail)
        cells = np.arange(len(values)).repeat(len(repeats))
        order = plan.order(maxima, repeats)
        shuffled = np.take_along_axis(maxima[cells], order, axis=1)
        tests = [
            _HeldOut.of(shuffled[:, size:], sign * block["origin"][cells], plan)
            for size in plan.sizes
        ]
        for number, spec in enumerate(plan.candidates):
            threshold = block[f"threshold {number}"]
            record = _record(values, axis, threshold, blocks.resized(spec.block, blocks.lead), spec)
            for column, (size, test) in enumerate(zip(plan.sizes, tests, strict=True)):
                parts = blocks.length // spec.block
                chosen = (parts * order[:, :size, None] + np.arange(parts)).reshape(len(cells), -1)
                chosen[chosen >= record.extremes.shape[1]] = -1
                if number in plan.pooled:
                    names = (*spec.model.curve_variables(spec.law), "status")
                    found = block[f"fits {number}"][:, repeats, column].reshape(len(cells), -1)
                    fit = dict(zip(names, found.T, strict=True))
                else:
                    fit = spec.fit(record.pick(cells, chosen))
                fit["block"] = np.full(len(cells), float(spec.block))
                levels = spec.level(fit, test.log_g / parts) + threshold[cells, None]
                scores = test.scores(sign * levels).reshape(5, len(values), len(repeats), -1)
                sums[:, :, number, column] += scores.sum(axis=2)
                missed = (fit["status"] != 0) & (test.sample.n > 0)
                failed[:, number, column] += missed.reshape(len(values), -1).sum(axis=1)
    mean, square, loss = sums[1] / sums[0], sums[2] / sums[0], (sums[4] / sums[3])[..., :-1]
    return {
        "nde_mean": sign * mean[..., :-1],
        "nde_std": np.sqrt(np.maximum(square - mean**2, 0))[..., :-1],
        "nde_rms": np.sqrt(square)[..., :-1],
        "largest_nde_mean": sign * mean[..., -1],
        "largest_nde_rms": np.sqrt(square)[..., -1],
        "quantile_loss": loss,
        "n_failed": failed,
        "best": _best(loss, failed, plan.repeats),
    }


def _record(
    values: Array, axis: TimeAxis, threshold: Array, blocks: Blocks, spec: FitSpec
) -> Record:
    if isinstance(spec.model, BlockModel):
        return spec.model.record(
            extremes_of(values, axis, blocks, spec.model.tail), np.any(values < 0, axis=1)
        )
    return Record.of_events(values, threshold, blocks)


@dataclass(frozen=True)
class _HeldOut:
    """The maxima to test on, and their quantiles at each period and, last, at their largest."""

    sample: Sample
    origin: Array
    log_g: Array
    quantiles: Array

    @classmethod
    def of(cls, maxima: Array, origin: Array, plan: _Plan) -> "_HeldOut":
        sample = Sample.of(maxima)
        n = sample.n[:, None]
        log_g = log_g_at_periods(plan.periods, np.full(len(n), plan.blocks.length), plan.convention)
        log_g = np.hstack([log_g, np.log(np.maximum(n, 1) / (np.maximum(n, 1) + 1))])
        rank = np.exp(log_g) * (n + 1)
        places = np.clip(np.nan_to_num((rank - 1) / (n - 1)), 0, 1)
        quantiles = np.column_stack([sample.quantile(place) for place in places.T])
        return cls(
            sample,
            origin,
            log_g,
            np.where(abs(rank - (n + 1) / 2) <= (n - 1) / 2 + 1e-9, quantiles, np.nan),
        )

    def scores(self, levels: Array) -> Array:
        """The terms of the sums that `_validate_block` keeps."""
        observed = np.where(self.quantiles == 0, np.nan, self.quantiles + self.origin[:, None])
        error = (levels - self.quantiles) / abs(observed)
        loss, held = np.empty(levels.shape), ~np.isnan(self.sample.values)
        for column, chance in enumerate(np.exp(self.log_g).T):
            miss = self.sample.values - levels[:, [column]]
            loss[:, column] = total(miss * (chance[:, None] - (miss < 0)), held) / self.sample.n
        terms = np.array([np.isfinite(error), error, error**2, np.isfinite(loss), loss])
        return np.where(np.isfinite(terms), terms, 0)


def _best(loss: Array, failed: Array, repeats: int) -> Array:
    """The candidate with the lowest loss, each period's taken relative to its lowest."""
    reliable = failed <= failed.min(axis=1, keepdims=True) + repeats / 10
    loss = np.where(reliable[..., None] & ~np.isnan(loss), loss, np.inf)
    lowest = loss.min(axis=1, keepdims=True)
    score = np.where(loss == lowest, 1, loss / lowest).mean(axis=3)
    return np.where(np.isfinite(lowest).any(axis=3)[:, 0], 1 + score.argmin(axis=1), 0)
