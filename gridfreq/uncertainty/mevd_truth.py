"""The MEVD from which replicates should be drawn.

The blocks' fitted laws differ more than their true laws do, since each rests on few events. Drawing
from them would count that noise twice, so their differences are first shrunk by the share that
chance alone explains.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from gridfreq._random import NOISE_TRIALS
from gridfreq._types import Array
from gridfreq.distributions import LMoments
from gridfreq.estimators import Sample
from gridfreq.estimators.sample import total
from gridfreq.fits.spec import FitSpec
from gridfreq.models.mevd import Mevd
from gridfreq.models.record import Record, nan_where
from gridfreq.uncertainty.bootstrap import Draw, Replicates

_TRIALS = 24


def without_noise(replicates: Replicates) -> Replicates:
    """The same replicates, of an MEVD whose blocks differ only as much as the data show."""
    cells, spec, record = replicates.cells, replicates.spec, replicates.record
    law, bound = spec.law, spec.location or 0.0
    trials = replace(replicates.bootstrap, method="parametric", count=_TRIALS)
    one_law = replace(spec, model=spec.model.with_one_law())
    alike = Replicates(replace(trials, key=trials.key + NOISE_TRIALS), record, cells, one_law)

    def by_chance(draw: Draw) -> Array:
        return np.stack(_mean_and_variance(_window_traits(draw.record, spec)), axis=1)

    chance_mean, chance_variance = np.moveaxis(alike.collect(by_chance).mean(axis=1), 1, 0)
    traits = _window_traits(record, spec)
    mean, variance = _mean_and_variance(traits)
    real = np.sqrt(np.maximum(1 - chance_variance / variance, 0))
    shift = (mean - chance_mean)[..., None] + real[..., None] * (traits - mean[..., None])
    true = _traits(record.sample, bound)[..., None] + np.nan_to_num(shift)
    excess = np.exp(true[:, 0])
    moments = LMoments(bound + excess, excess / (1 + np.exp(-true[:, 1])))
    _, size = _windowed(spec).window_samples(record)
    parameters = law.from_lmoments(moments, spec.location)
    shrunk = {}
    for name in law.parameter_names:
        values = getattr(parameters, name).repeat(size, axis=1)[:, : record.extremes.shape[1]]
        values = np.where(np.isnan(values), cells[name][:, None], values)
        shrunk[f"block_{name}"] = nan_where(record.years, values)
    return replace(replicates, cells={**cells, **shrunk})


def _windowed(spec: FitSpec) -> Mevd:
    """A model whose blocks have laws of their own offers what the MEVD does."""
    return cast(Mevd, spec.model)


def _traits(sample: Sample, bound: float) -> Array:
    """The log of the mean and the logit of the L-CV, which chance moves almost independently."""
    excess, l2 = sample.moments.l1 - bound, sample.moments.l2
    return np.column_stack([np.log(excess), np.log(l2 / (excess - l2))])


def _window_traits(record: Record, spec: FitSpec) -> Array:
    """As (cell, trait, window); NaN for a window that borrows its law."""
    sample = _windowed(spec).window_samples(record)[0]
    traits = _traits(sample, spec.location or 0.0)
    traits[(sample.n < _windowed(spec).min_events) | ~np.isfinite(traits).all(axis=1)] = np.nan
    return traits.reshape(len(record.extremes), -1, 2).transpose(0, 2, 1)


def _mean_and_variance(traits: Array) -> tuple[Array, Array]:
    flat = traits.reshape(-1, traits.shape[2])
    known = ~np.isnan(flat)
    mean = total(flat, known) / known.sum(axis=1)
    variance = total((flat - mean[:, None]) ** 2, known) / (known.sum(axis=1) - 1)
    return mean.reshape(-1, 2), variance.reshape(-1, 2)
