"""The largest event in a number of years (Abaurrea and Cebrián 2002, section 3)."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import describe
from gridfreq.distributions import LAWS, Parameters
from gridfreq.distributions.generalized import stretch
from gridfreq.errors import InputError
from gridfreq.fits.levels import map_curves, origin
from gridfreq.models import curves
from gridfreq.models.options import FitOptions, quantity_of

_QUARTILES = np.array([0.25, 0.5, 0.75])
_NAMES = ("mean_value", "median_value", "location", "scale", "shape")


def largest(fit: xr.Dataset, years: Any) -> xr.Dataset:
    """Describe the largest event that a number of years will bring.

    Its law is a GEV: exactly so for Poisson arrivals of exponential or GPD sizes, and otherwise
    the one with the same quartiles (the penultimate approximation). The GEV ignores the chance
    that no event occurs at all, so it and its mean are NaN where that is 25 % or more.

    Parameters
    ----------
    years : float or sequence of float
        Lengths of the period.

    Returns
    -------
    Dataset
        ``mean_value``, ``median_value`` and the GEV's ``location``, ``scale`` and ``shape``, along
        ``years``. The mean is infinite from a shape of 1.
    """
    spans = np.atleast_1d(years)
    if (
        spans.dtype.kind not in "iuf"
        or spans.ndim > 1
        or not (np.isfinite(spans) & (spans > 0)).all()
    ):
        raise InputError(f"years is {years!r}: pass lengths above 0, such as [50, 100].")
    function = partial(_largest_block, options=FitOptions.of(fit), years=spans)
    outputs = dict.fromkeys(_NAMES, Output({"years": len(spans)}))
    result = map_curves(function, fit, outputs, cost=3 * len(spans))
    result = result.assign({name: result[name] + origin(fit) for name in _NAMES[:3]})
    result = result.assign_coords(years=spans).transpose("years", ...)
    return describe(result, quantity_of(fit), years=("length of the period", "year"))


def _largest_block(block: Arrays, options: FitOptions, years: Array) -> Arrays:
    n_blocks = years / block["block"][:, None]
    low, median, high = (curves.level(block, options, np.log(p) / n_blocks) for p in _QUARTILES)
    if options.model == "pot" and options.dist in ("gpd", "exponential"):
        location, scale, shape, _ = curves.parameters_of(block, options).column()
        shape = shape if options.dist == "gpd" else 0 * scale
        events = block["rate"][:, None] * years
        gev = Parameters(
            location + scale * stretch(np.log(events), shape), scale * events**shape, shape
        )
    else:
        gev = _match_quartiles(low, median, high)
    gev = gev.map(lambda values: np.where(low == 0, np.nan, values))
    mean = np.where(gev.shape >= 1, np.inf, LAWS["gev"].to_lmoments(gev).l1)
    return gev._asdict() | {"mean_value": mean, "median_value": median}


def _match_quartiles(low: Array, median: Array, high: Array) -> Parameters:
    below, middle, above = -np.log(-np.log(_QUARTILES))
    wanted = np.log((high - median) / (median - low))
    shape = np.zeros(wanted.shape)
    for _ in range(30):  # the log of the ratio is all but linear in the shape
        ratio = stretch(above - middle, shape) / -stretch(below - middle, shape)
        shape += (wanted - np.log(ratio)) / ((above - below) / 2)
    scale = (high - low) / (stretch(above, shape) - stretch(below, shape))
    return Parameters(median - scale * stretch(middle, shape), scale, shape)
