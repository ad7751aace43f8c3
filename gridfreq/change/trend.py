"""Monotonic trends: the Mann-Kendall test and Sen's slope."""

from collections.abc import Hashable
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import scipy
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.errors import require_choice, require_fraction
from gridfreq.events.peaks import finite
from gridfreq.events.spans import elapsed_years

Correction: TypeAlias = Literal["ar1", "hamed_rao"] | None


def trend(
    data: Data,
    var: Hashable | None = None,
    *,
    autocorrelation: Correction = None,
    level: float | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test every cell for a monotonic trend (Mann-Kendall), and measure it (Sen's slope).

    Missing steps are left out, and the others keep their true times. A zero is a value.

    Parameters
    ----------
    var : str, optional
        The name of the variable to use. It may be left out if there is only one.
    autocorrelation : {None, "ar1", "hamed_rao"}
        Widen the variance of the score for persistence about the trend line: as a first-order
        autoregression would, or by the ranks' significant autocorrelations at all lags.
    level : float, optional
        Add ``slope_lower`` and ``slope_upper``, an interval with this confidence.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        Per cell: the score ``s``, its ``s_variance`` allowing for ties, its normal score ``z``
        with continuity correction, the two-sided ``p_value``, Kendall's ``tau`` (tau-b), ``slope``
        per year, and ``n``. With fewer than 3 values all but ``n`` are NaN.

    See Also
    --------
    false_discovery_rate : Allows for the number of cells that are tested.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> flow = xr.DataArray([9, 8, 8.5, 7, 6, 6.5, 5, 4], {"time": range(2001, 2009)})
    >>> found = flow.drought.trend()
    >>> round(found.slope.item(), 2), round(found.p_value.item(), 3)
    (-0.67, 0.004)
    """
    require_choice("autocorrelation", autocorrelation, (None, "ar1", "hamed_rao"))
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    quantity = Quantity.of(series)
    per_year = quantity.units and f"{quantity.units} year-1".removeprefix("1 ")
    own = {
        "s": ("Mann-Kendall score", "1"),
        "s_variance": ("variance of the Mann-Kendall score with no trend", "1"),
        "z": ("normal score of the Mann-Kendall test", "1"),
        "p_value": ("two-sided p-value of the Mann-Kendall test", "1"),
        "tau": ("Kendall's tau between {} and time", "1"),
        "slope": ("Sen's slope of {} per year", per_year),
        "n": ("number of values", "1"),
    }
    reach = np.nan
    if level is not None:
        reach = scipy.special.ndtri((1 + require_fraction("level", level)) / 2)
        for end in ("lower", "upper"):
            own[f"slope_{end}"] = (f"{end} limit of Sen's slope of {{}} per year", per_year)
    result = map_cells(
        partial(_trend_block, axis=axis, correction=autocorrelation, reach=reach),
        {"values": series},
        dict.fromkeys(own, Output()) | {"n": Output(dtype=np.int32)},
        [axis.dim],
        masked_by="values",
    )
    result = describe(result, quantity, **own).assign_attrs(
        title=f"Trend of {quantity.long_name}", autocorrelation=autocorrelation or "none"
    )
    return result if level is None else result.assign_attrs(level=level)


def _trend_block(block: Arrays, axis: TimeAxis, correction: Correction, reach: float) -> Arrays:
    kendall = _kernels.kendall
    values, years = axis.ascending(block["values"]), elapsed_years(axis)
    inflation = np.ones(len(values))
    found = kendall.mann_kendall(years, values, (np.nan if correction else reach) * inflation).T
    if correction:
        residuals = axis.spread(finite(values) - found[kendall.SLOPE, :, None] * years)
        # Persistence can only weaken the evidence: a factor below 1 is mostly noise.
        inflation = np.fmax(_INFLATION[correction](residuals), 1)
        if np.isfinite(reach):
            found = kendall.mann_kendall(years, values, reach * np.sqrt(inflation)).T
    s, variance = found[kendall.SCORE], found[kendall.VARIANCE] * inflation
    z = np.where(s == 0, 0, (s - np.sign(s)) / np.sqrt(variance))
    return {
        "s": s,
        "s_variance": variance,
        "z": z,
        "p_value": 2 * scipy.special.ndtr(-abs(z)),
        "tau": found[kendall.TAU],
        "slope": found[kendall.SLOPE],
        "slope_lower": found[kendall.SLOPE_LOWER],
        "slope_upper": found[kendall.SLOPE_UPPER],
        "n": found[kendall.SIZE],
    }


def centred_ranks(values: Array) -> Array:
    """Each row's ranks less their mean; ties share theirs, and NaN stays."""
    missing = np.isnan(values)
    ranks = scipy.stats.rankdata(np.where(missing, np.inf, values), axis=1)
    return np.where(missing, np.nan, ranks - ((~missing).sum(axis=1, keepdims=True) + 1) / 2)


def _lagged_sums(values: Array) -> Array:
    """Each row's sums of products at lags 0, 1, ..., without the NaN."""
    size = scipy.fft.next_fast_len(2 * values.shape[1], real=True)
    power = abs(scipy.fft.rfft(np.nan_to_num(values), size, axis=1)) ** 2
    return scipy.fft.irfft(power, size, axis=1)[:, : values.shape[1]]


def _inflation(correlations: Array, observed: Array) -> Array:
    """Hamed and Rao's factor, from the autocorrelations at lags 1, 2, ... of rows with gaps."""
    span = observed.shape[1] - observed.argmax(axis=1) - observed[:, ::-1].argmax(axis=1)
    left = np.maximum(span[:, None] - np.arange(observed.shape[1], dtype=float), 2)
    triples = left * (left - 1) * (left - 2)
    return 1 + 2 * (triples[:, 1:] * correlations).sum(axis=1) / triples[:, 0]


def _hamed_rao(residuals: Array) -> Array:
    observed, sums = ~np.isnan(residuals), _lagged_sums(centred_ranks(residuals))
    correlations = sums[:, 1:] / sums[:, :1]
    limit = scipy.special.ndtri(0.975) / np.sqrt(observed.sum(axis=1, keepdims=True))
    return _inflation(np.where(abs(correlations) > limit, correlations, 0), observed)


def _ar1(residuals: Array) -> Array:
    observed, ranks = ~np.isnan(residuals), np.nan_to_num(centred_ranks(residuals))
    n, pairs = observed.sum(axis=1, keepdims=True), np.round(_lagged_sums(1.0 * observed))[:, 1:]
    products = (ranks[:, 1:] * ranks[:, :-1]).sum(axis=1, keepdims=True)
    first = products / pairs[:, :1] / ((ranks**2).sum(axis=1, keepdims=True) / n)
    # Removing a mean and a line lowers the estimate by about (2 + 4 r) / n.
    first = np.clip((n * first + 2) / np.maximum(n - 4, 1), 0, 1)
    return _inflation(first ** np.arange(1, observed.shape[1]) * pairs / n, observed)


_INFLATION = {"ar1": _ar1, "hamed_rao": _hamed_rao}
