"""The largest event in a number of years (Abaurrea and Cebrián 2002, section 3)."""

from functools import partial

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import describe
from gridfreq.distributions import LAWS, LMoments, Parameters
from gridfreq.distributions.generalized import stretch
from gridfreq.errors import InputError
from gridfreq.fits.joined import for_each_part
from gridfreq.fits.levels import map_curves, origin
from gridfreq.fits.spec import FitSpec
from gridfreq.typing import Numbers

_QUARTILES = np.array([0.25, 0.5, 0.75])
#: Normal scores at which the exact law is integrated, and how far from its mean a GEV's may lie.
_SCORES, _TOLERANCE = np.linspace(-4.5, 8, 126), 0.04
_NAMES = ("mean_value", "median_value", "location", "scale", "shape")


@for_each_part
def largest(fit: xr.Dataset, years: Numbers) -> xr.Dataset:
    """Describe the largest event that a number of years will bring.

    Its law is given as a generalised extreme value distribution (GEV). That is exact for Poisson
    arrivals of exponential or generalised Pareto sizes. Otherwise it is the GEV with the same
    quartiles (the penultimate approximation). Where the mean of that one is over 4 % off, and for
    whole numbers, it is the GEV with the same L-moments, whose mean is exact.
    A GEV cannot stand for a period with no event, so it and its mean are NaN where the chance of
    that is 25 % or more.

    Parameters
    ----------
    years : float or sequence of float
        The lengths of the period, in years.

    Returns
    -------
    Dataset
        ``mean_value``, ``median_value`` and the GEV's ``location``, ``scale`` and ``shape``, along
        ``years``. The mean is infinite from a shape of 1.

    See Also
    --------
    return_level : The level that has a given chance in one year.

    References
    ----------
    Abaurrea, J. and Cebrián, A. C. (2002). Drought analysis based on a cluster Poisson model:
    distribution of the most severe drought. Climate Research 22.

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(model="pot", dist="exponential", scale=10, rate=2)
    >>> fit.drought.largest([50, 100]).mean_value.values.round(1)
    array([51.8, 58.8])
    """
    if FitSpec.of(fit).model.tail == "lower":
        raise InputError(
            "A fit of minima has no largest event: the median of the lowest value in n years is "
            "the return level of the period 1 / (1 - 0.5 ** (1 / n))."
        )
    spans = np.atleast_1d(years)
    if (
        spans.dtype.kind not in "iuf"
        or spans.ndim > 1
        or not (np.isfinite(spans) & (spans > 0)).all()
    ):
        raise InputError(f"years is {years!r}: pass lengths above 0, such as [50, 100].")
    function = partial(_largest_block, spec=FitSpec.of(fit), years=spans)
    outputs = dict.fromkeys(_NAMES, Output({"years": len(spans)}))
    result = map_curves(function, fit, outputs, cost=len(_SCORES) * len(spans))
    result = result.assign({name: result[name] + origin(fit) for name in _NAMES[:3]})
    result = result.assign_coords(years=spans).transpose("years", ...)
    return describe(result, FitSpec.of(fit).quantity, years=("length of the period", "year"))


def _largest_block(block: Arrays, spec: FitSpec, years: Array) -> Arrays:
    n_blocks = years / block["block"][:, None]
    low, median, high = (spec.level(block, np.log(p) / n_blocks) for p in _QUARTILES)
    gev, exact = _match_quartiles(low, median, high), _lmoments(block, spec, n_blocks)
    close = abs(LAWS["gev"].to_lmoments(gev).l1 - exact.l1) <= _TOLERANCE * abs(exact.l1)
    # The integral does not reach the end of a tail whose mean is all but infinite.
    heavy = spec.law.shape_is_tail_index and not spec.seasons and block["shape"][:, None] > 0.75
    keep = (close | heavy) & (not spec.law.discrete)
    other = LAWS["gev"].from_lmoments(exact)
    gev = Parameters(*(np.where(keep, *pair) for pair in zip(gev, other, strict=True)))
    gev = gev.map(lambda values: np.where(low == 0, np.nan, values))
    mean = np.where(gev.shape >= 1, np.inf, LAWS["gev"].to_lmoments(gev).l1)
    if spec.law.discrete:  # which may have no spread, and so no GEV
        mean = np.where(low == 0, np.nan, exact.l1)
    return gev._asdict() | {"mean_value": mean, "median_value": median}


def _lmoments(block: Arrays, spec: FitSpec, n_blocks: Array) -> LMoments:
    """The L-moments of the largest event, by quadrature of its quantiles."""
    scores = _SCORES
    if spec.law.discrete:  # whose quantiles are steps, and whose tail is light
        scores = np.linspace(scores[0], 5, 20 * len(scores))
    log_p, weights = scipy.special.log_ndtr(scores), np.exp(-(scores**2) / 2)
    levels = spec.level(block, (log_p / n_blocks[..., None]).reshape(len(n_blocks), -1))
    terms = levels.reshape(*n_blocks.shape, -1) * weights / weights.sum()
    u = 2 * np.exp(log_p) - 1
    l1, l2, l3 = ((terms * polynomial).sum(axis=-1) for polynomial in (1, u, (3 * u**2 - 1) / 2))
    return LMoments(l1, l2, l3 / l2)


def _match_quartiles(low: Array, median: Array, high: Array) -> Parameters:
    below, middle, above = -np.log(-np.log(_QUARTILES))
    wanted = np.log((high - median) / (median - low))
    shape = np.zeros(wanted.shape)
    for _ in range(30):  # the log of the ratio is all but linear in the shape
        ratio = stretch(above - middle, shape) / -stretch(below - middle, shape)
        shape += (wanted - np.log(ratio)) / ((above - below) / 2)
    scale = (high - low) / (stretch(above, shape) - stretch(below, shape))
    return Parameters(median - scale * stretch(middle, shape), scale, shape)
