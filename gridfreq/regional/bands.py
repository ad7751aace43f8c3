"""Keep of a map's detail, at each scale, the share that stands out from its noise."""

from typing import NamedTuple

import numpy as np

from gridfreq._types import Array
from gridfreq.regional.noise import Field
from gridfreq.regional.smoothing import STEP, Smooths

#: A signal that cannot be told from 0 may still be there, and losing it costs more than keeping a
#: little noise. So this share of the noise's variance is added to the signal's.
_LEAST_SIGNAL = 0.2
#: A contrast of over this many standard errors is real, whatever its surroundings.
_FAR = 4
#: What the doubt about the signal and about the noise adds to the error. These make the intervals
#: cover as stated on simulated fields, which ``benchmarks/interval_coverage.py`` checks.
_DOUBT_OF_SIGNAL, _LEAST_DOUBT, _DOUBT_OF_NOISE = 0.2, 0.02, 0.2
_DOUBT_OF_LOSS = 0.4
#: The noise of a ratio rests on a few extreme years, and is far less sure than that of a mean.
_DOUBT_OF_RATIOS = 1.0


class Shrunk(NamedTuple):
    """A field after shrinkage, with its mean square error.

    A record of size n alone would give it with ``unit_variance / n``, and ``unit_bias / n``.
    """

    value: Array
    error: Array
    unit_variance: Array
    unit_bias: Array


def shrink(field: Field, smooths: Smooths) -> Shrunk:
    """Split a field into bands, and keep ``signal / (signal + noise)`` of each.

    The bands are the cell less its smooth, that less the next smooth, and so on. The first column
    of each is the field's, and the others are those of its noise.
    """
    size, known = field.size, field.size > 0
    unit = field.unit_variance(lambda values, weights: smooths.mean(1, values, weights))
    # A site whose values vary far less than its neighbours' is not as uncertain as they are.
    own = (field.influences**2).sum(axis=1) * size / field.share
    # That holds for sizes only: a cell with no event has no spread, and is no surer for it.
    unit = np.where(
        (field.share > 0.5) & (field.name != "occurrence"),
        np.fmin(unit, own * (10 + 1000 / size)),
        unit,
    )
    # Averaging removes the noise of small samples, but not their bias.
    unit_bias = np.nan_to_num(smooths.mean(1, field.bias * size, 1.0 * (field.share > 0)))
    finest = np.column_stack(
        [field.value - np.where(known, unit_bias / size, 0), field.noise(unit)]
    )
    smooth = smooths.mean(0, finest, size)
    finest[~known] = smooth[~known]

    # Two smooths are held at a time, since each has a row for every cell of the map.
    band, kept, unseen = finest.copy(), np.zeros_like(finest), np.zeros(len(size))
    low = high = finest[:, 0]
    for level in range(len(smooths)):
        if level:
            smooth = smooths.mean(level, finest, size)
        low, high = np.minimum(low, smooth[:, 0]), np.maximum(high, smooth[:, 0])
        band -= smooth
        square, noise = band[:, 0] ** 2, _variance(band)
        around = smooths.mean(level + 2, np.column_stack([square, noise]), size)
        signal = np.maximum(around[:, 0] - around[:, 1], 0)
        if level:
            noise = smooths.mean(level - 1, noise, size)
        else:
            unseen = np.where(known, 0, signal)
        signal += _LEAST_SIGNAL * around[:, 1]
        # Along a coast or a ridge there is more signal than the wider surroundings show.
        near = smooths.mean(level, square, size)
        signal = np.maximum.reduce([signal, square - _FAR**2 * noise, near - _FAR * noise])
        band *= np.nan_to_num(signal / (signal + noise))[:, None]
        kept += band
        band = smooth
    kept += band

    # What was removed is noise, and signal: the latter is now an error too.
    removed = np.subtract(finest, kept, out=finest)
    lost = np.maximum(smooths.mean(2, removed[:, 0] ** 2 - _variance(removed), 1.0 * known), 0)
    value = np.clip(kept[:, 0], low, high)  # no overshoot at an edge
    # Both parts are estimates, and rough ones where the cells around share much of their noise.
    is_ratio = field.name in ("t", "t3", "t4", "log_l2")
    doubt = max(_DOUBT_OF_SIGNAL * _roughness(removed), _LEAST_DOUBT if is_ratio else 0)
    lost = (1 + _DOUBT_OF_LOSS) * lost + doubt * _variance(removed)
    doubt = _DOUBT_OF_RATIOS if is_ratio else _DOUBT_OF_NOISE
    error = _variance(kept) * (1 + doubt * _roughness(kept)) + lost + unseen
    return Shrunk(value, error, unit, unit_bias)


def _roughness(columns: Array) -> float:
    """One over the root of the number of independent noises among a cell's surroundings."""
    noise = columns[:, 1:] / np.sqrt(np.maximum(_variance(columns), 1e-300))[:, None]
    products = noise.T @ noise
    own, runs = np.diag(products), np.count_nonzero(np.diag(products))
    if runs < 3:
        return 1
    # The influences of two runs are unrelated, but for adding up to 0 over all runs.
    shared = ((products**2).sum() - (own**2).sum()) / (own.sum() ** 2 - (own**2).sum())
    shared = max(shared - 1 / (runs - 1) ** 2, 1 / len(noise))
    return float(np.sqrt(min(shared * max(len(noise) / STEP**3, 1), 1)))


def _variance(columns: Array) -> Array:
    return np.einsum("ij,ij->i", columns[:, 1:], columns[:, 1:])
