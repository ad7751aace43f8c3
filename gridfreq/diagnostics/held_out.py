"""Shuffle the blocks, fit some, and score the levels on the others."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridfreq import _kernels
from gridfreq._types import Array, Arrays
from gridfreq.cf.time import TimeAxis
from gridfreq.estimators import Sample
from gridfreq.estimators.sample import total
from gridfreq.events.blocks import Blocks
from gridfreq.events.extremes import extremes_of
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import log_g_at_periods
from gridfreq.models.maxima import BlockModel
from gridfreq.models.record import Record

#: Each origin of the blocks serves this many repeats, since cutting the record is the costly part.
REPEATS_PER_ORIGIN = 5


@dataclass(frozen=True)
class Plan:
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
        for number, first in enumerate(range(0, self.repeats, REPEATS_PER_ORIGIN)):
            blocks = self.blocks.resized(self.blocks.length, int(leads[number % len(leads)]))
            yield blocks, np.arange(first, min(first + REPEATS_PER_ORIGIN, self.repeats))


def calibration_block(block: Arrays, axis: TimeAxis, plan: Plan, repeat: int, size: int) -> Arrays:
    """The series, with NaN in the blocks that are held out."""
    values = axis.ascending(block["values"])
    order = plan.order(plan.blocks.summarise(values)[0], np.array([repeat]))
    kept = (np.argsort(order, axis=1) < size).repeat(np.diff(plan.blocks.edges), axis=1)
    return {"values": axis.gather(axis.spread(np.where(kept, values, np.nan)))}


def validate_block(block: Arrays, axis: TimeAxis, plan: Plan) -> Arrays:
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
    def of(cls, maxima: Array, origin: Array, plan: Plan) -> "_HeldOut":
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
        """The terms of the sums that `validate_block` keeps."""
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
