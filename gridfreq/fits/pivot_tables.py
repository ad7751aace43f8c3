"""What fixed samples of probabilities give at every shape of a law.

That depends on the sample size alone, and not on the data, so many cells share one table.
"""

import threading
from functools import cache
from typing import NamedTuple

import cachetools
import numpy as np
import scipy

from gridfreq import _kernels
from gridfreq._blockwise import slabs
from gridfreq._types import Array
from gridfreq.distributions import Law, Parameters
from gridfreq.estimators import Sample

#: The values of the kappa law's second shape that its tables hold.
SECOND_SHAPES = np.sinh(np.linspace(-1.2, 2.4, 13))
_LOGIT_REACH, _LOGIT_STEP = 20, 0.05
_CACHE_BYTES = 300 * 2**20


class Design(NamedTuple):
    """The sites that a table simulates."""

    n: int
    sites: int = 1
    correlation: float = 0
    p0: float = 0


class Table(NamedTuple):
    """Arrays along (second shape, replicate, shape).

    `statistic` is the L-skewness, or above a fixed bound ``asinh(l1 / l2)``, times a `sign` that
    makes it rise. The `columns` are the shape's place, ``log l2``, ``asinh(l1 / l2)``, the first
    site's l1 less the region's over l2, and with two shapes the L-kurtosis.
    """

    statistic: Array
    columns: Array
    sign: int


def shape_at(law: Law, place: Array) -> Array:
    """The shape at a place on the scale on which a table's shapes are evenly spaced."""
    return np.exp(place) if law.positive_shape else np.sinh(place)


def unit_form(law: Law, shape: Array, shape2: Array) -> Parameters:
    """The member of a family whose L-moments a table holds.

    With two shapes the standard form changes too fast to interpolate, so the median is made 0 and
    the interquartile range 1.
    """
    standard = Parameters(0.0, 1.0, shape, shape2)
    if law.n_shapes < 2:
        return standard
    high, median, low = (law.isf(q, standard) for q in (0.25, 0.5, 0.75))
    return standard._replace(location=-median / (high - low), scale=1 / (high - low))


@cache
@np.errstate(all="ignore")
def _quantiles(law: Law) -> tuple[Array, Array]:
    """The shapes' places, and quantiles as (logit of F, second shape, shape)."""
    ends = (np.log if law.positive_shape else np.arcsinh)(law.plausible_shapes or law.shape_range)
    places = np.linspace(ends[0], ends[1], (1, 96, 32)[law.n_shapes])
    seconds = SECOND_SHAPES[: None if law.n_shapes == 2 else 1, None]
    logit = np.arange(-_LOGIT_REACH, _LOGIT_REACH + 1, _LOGIT_STEP)[:, None, None]
    form = unit_form(law, shape_at(law, places), seconds)
    return places, law.isf(scipy.special.expit(-logit), form)


@cachetools.cached(
    cachetools.LRUCache(_CACHE_BYTES, lambda made: made.statistic.nbytes + made.columns.nbytes),
    lock=threading.Lock(),
)
@np.errstate(all="ignore")
def table(law: Law, free: bool, design: Design, count: int, seed: int) -> Table:
    """Simulate `count` replicates. `free` is whether the location is estimated."""
    places, quantiles = _quantiles(law)
    grid, two_shapes = quantiles.shape[1:], law.n_shapes == 2
    rng = np.random.default_rng([seed, design.n, design.sites])
    statistic = np.empty((grid[0], count, grid[1]), np.float32)
    columns = np.empty((*statistic.shape, 4 + two_shapes), np.float32)
    for run in slabs(count, design.sites * max(design.n, 4 * quantiles[0].size), 2**20):
        sample = _samples(rng, design, run.stop - run.start)
        moments = _kernels.pivots.moments_by_shape(
            sample.values, sample.n, quantiles.reshape(len(quantiles), -1), two_shapes
        )
        # Each is (second shape, replicate, site, shape).
        l1, l2, l3, l4 = moments.reshape(-1, design.sites, 4, *grid).transpose(2, 3, 0, 1, 4)
        n = sample.n.reshape(-1, design.sites, 1)
        weights = np.where(n > 2 + two_shapes, n, 1e-9)
        mean_l1, mean_l2, t, t3, t4 = (
            np.where(np.isfinite(values), weights * values, 0).sum(axis=2) / weights.sum(axis=1)
            for values in (l1, l2, l2 / l1, l3 / l2, l4 / l2)
        )
        ratio = mean_l1 / mean_l2 if free else 1 / t
        statistic[:, run] = t3 if free else np.arcsinh(ratio)
        found = (places, np.log(mean_l2), np.arcsinh(ratio), l1[:, :, 0] / mean_l2 - ratio, t4)
        for number, values in enumerate(found[: columns.shape[-1]]):
            columns[:, run, :, number] = values
    sign = 1 if np.nanmedian(statistic[..., -1] - statistic[..., 0]) >= 0 else -1
    return Table(np.fmax.accumulate(sign * statistic, axis=-1), columns, sign)


def latent_exceedances(
    rng: np.random.Generator, count: int, blocks: Array, p0: Array, correlation: float
) -> Array:
    """Simulate a region `count` times: ``1 - F`` as (replicate, site, block), NaN with no event.

    The sites have records of `blocks` blocks that begin together.
    """
    shape = (count, len(blocks), int(blocks.max()))
    if correlation > 0:
        latent = np.sqrt(1 - correlation) * rng.standard_normal(shape)
        latent += np.sqrt(correlation) * rng.standard_normal((count, 1, shape[2]))
        exceedance = scipy.special.ndtr(latent, out=latent)
    else:
        exceedance = rng.random(shape)
    if p0.any():
        exceedance /= 1 - p0[:, None]
        exceedance[exceedance >= 1] = np.nan
    if blocks.min() < shape[2]:
        exceedance[:, np.arange(shape[2]) >= blocks[:, None]] = np.nan
    return exceedance


def _samples(rng: np.random.Generator, design: Design, count: int) -> Sample:
    """Each site's sorted places in the table of quantiles.

    All cells with this design share these samples, and so their Monte Carlo error. So where it is
    cheap, several times as many are drawn, and an even choice from the lightest tail to the
    heaviest is kept.
    """
    surplus = int(np.clip(800 // (design.n * design.sites), 1, 8))
    blocks = np.full(design.sites, round(design.n / (1 - design.p0)))
    p0 = np.full(design.sites, design.p0)
    exceedance = latent_exceedances(rng, surplus * count, blocks, p0, design.correlation)
    if surplus > 1:
        tails = np.log(exceedance) ** 2
        tails = (np.nan_to_num(tails) if design.p0 else tails).mean(axis=2)
        order = np.argsort(tails[:, 0] + tails.mean(axis=1), kind="stable")
        exceedance = exceedance[np.sort(order[surplus // 2 :: surplus])]
    logit = np.clip(np.log(1 / exceedance - 1), -_LOGIT_REACH, _LOGIT_REACH)
    return Sample.in_place(((logit + _LOGIT_REACH) / _LOGIT_STEP).reshape(-1, blocks[0]))
