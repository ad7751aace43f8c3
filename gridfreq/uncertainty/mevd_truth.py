"""The MEVD from which replicates should be drawn.

The blocks' fitted laws differ more than their true laws do, since each rests on few events. Drawing
from them would count that noise twice, so their differences are first shrunk by the share that
chance alone explains.
"""

from dataclasses import replace

import numpy as np

from gridfreq._types import Array
from gridfreq.distributions import LMoments
from gridfreq.estimators import Sample
from gridfreq.estimators.sample import total
from gridfreq.models.options import FitOptions
from gridfreq.models.record import Record, window_excesses
from gridfreq.uncertainty.bootstrap import Draw, Replicates

_TRIALS = 24


def without_noise(replicates: Replicates) -> Replicates:
    """The same replicates, of an MEVD whose blocks differ only as much as the data show."""
    cells, options, record = replicates.cells, replicates.options, replicates.record
    law, bound = options.law, options.location or 0.0
    trials = replace(replicates.bootstrap, method="parametric", count=_TRIALS)
    alike = Replicates(
        replace(trials, key=trials.key + 100), record, cells, replace(options, vary="count")
    )

    def by_chance(draw: Draw) -> Array:
        return np.stack(_mean_and_variance(_window_traits(draw.record, options)), axis=1)

    chance_mean, chance_variance = np.moveaxis(alike.collect(by_chance).mean(axis=1), 1, 0)
    traits = _window_traits(record, options)
    mean, variance = _mean_and_variance(traits)
    real = np.sqrt(np.maximum(1 - chance_variance / variance, 0))
    shift = (mean - chance_mean)[..., None] + real[..., None] * (traits - mean[..., None])
    true = _traits(record.sample, bound)[..., None] + np.nan_to_num(shift)
    excess = np.exp(true[:, 0])
    moments = LMoments(bound + excess, excess / (1 + np.exp(-true[:, 1])))
    _, size = window_excesses(record, options)
    parameters = law.from_lmoments(moments, options.location)
    shrunk = {}
    for name in law.parameter_names:
        values = getattr(parameters, name).repeat(size, axis=1)[:, : record.maxima.shape[1]]
        values = np.where(np.isnan(values), cells[name][:, None], values)
        shrunk[f"block_{name}"] = values + 0 * record.years
    return replace(replicates, cells={**cells, **shrunk})


def _traits(sample: Sample, bound: float) -> Array:
    """The log of the mean and the logit of the L-CV, which chance moves almost independently."""
    excess, l2 = sample.moments.l1 - bound, sample.moments.l2
    return np.column_stack([np.log(excess), np.log(l2 / (excess - l2))])


def _window_traits(record: Record, options: FitOptions) -> Array:
    """As (cell, trait, window); NaN for a window that borrows its law."""
    sample = Sample.of(window_excesses(record, options)[0])
    traits = _traits(sample, options.location or 0.0)
    traits[(sample.n < (options.min_events or 1)) | ~np.isfinite(traits).all(axis=1)] = np.nan
    return traits.reshape(len(record.maxima), -1, 2).transpose(0, 2, 1)


def _mean_and_variance(traits: Array) -> tuple[Array, Array]:
    flat = traits.reshape(-1, traits.shape[2])
    known = ~np.isnan(flat)
    mean = total(flat, known) / known.sum(axis=1)
    variance = total((flat - mean[:, None]) ** 2, known) / (known.sum(axis=1) - 1)
    return mean.reshape(-1, 2), variance.reshape(-1, 2)
