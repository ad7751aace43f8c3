"""Independent high extremes (Caruso's thesis, section 3.2.2)."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells, whole_along
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import EXCESS_OVER, PEAK_THRESHOLD
from gridfreq.cf.metadata import SAME, Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, cell_template, select
from gridfreq.errors import InputError
from gridfreq.events.spans import Span, on_clock
from gridfreq.events.threshold import along_time, quantile_threshold
from gridfreq.typing import CellValues


def peaks(
    data: Data,
    var: Hashable | None = None,
    *,
    threshold: CellValues | None = None,
    quantile: float | None = None,
    separation: Span = "30D",
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Find the independent peaks of every cell.

    A peak is a local maximum strictly above the threshold; a flat top counts at its first step.
    From the largest down, each peak that is still kept removes all others closer than
    `separation`. Of equal peaks, the earlier is kept.

    Parameters
    ----------
    var : str, optional
        The name of the variable to use. It may be left out if there is only one.
    threshold : float or array
        The value that a peak must exceed. It may vary by cell, and be negative. A cell with a
        threshold of NaN is missing. If it declares units, as ``"1.2 m"`` does, it is converted.
    quantile : float, optional
        Take this quantile of each cell's values as the threshold instead.
    separation : str, timedelta or int
        The least time between two peaks, such as "30D" or "72h". A number counts time steps.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        ``excess`` over the threshold and the ``peak`` itself, on the input's time axis: 0 on
        other observed steps, NaN where the input is missing. A fit of ``excess`` gives levels on
        the original scale, so convert units before this step, not after. ``peak`` needs a threshold
        of 0 or more: it is left out if a given one is negative, and NaN in the cells where a lazy
        one or a quantile turns out so.

    See Also
    --------
    events : Runs below a threshold.
    threshold_diagnostics : Helps to choose the threshold.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> days = xr.date_range("2001", periods=7)
    >>> level = xr.DataArray([1, 7, 2, 6, 1, 9, 1], {"time": days})
    >>> level.drought.peaks(threshold=5, separation="3D").peak.values
    array([0., 7., 0., 0., 0., 9., 0.])
    """
    if (threshold is None) == (quantile is None):
        raise InputError("Pass either threshold= or quantile=, and only one of them.")
    series = select(data, var).drop_vars(PEAK_THRESHOLD, errors="ignore")
    axis = TimeAxis.of(series, dim)
    series = whole_along(series, axis.dim)
    times, least = on_clock("separation", separation, axis)
    if quantile is not None:
        threshold = quantile_threshold(series, axis, quantile, None, None, None)
    level = constant_threshold(threshold, series, axis)
    negative = quantile is None and level.chunks is None and bool((level < 0).any())
    result = map_cells(
        partial(_peaks_block, axis=axis, times=times, separation=least),
        {"values": series, "threshold": level},
        dict.fromkeys(["peak", "excess"][negative:], Output({axis.dim: len(axis.slot)})),
        [axis.dim],
        masked_by="values",
    )
    quantity = Quantity.of(series)
    result = describe(
        result.assign_coords({PEAK_THRESHOLD: level.variable}).transpose(*series.dims),
        quantity,
        peak=("peak of {}", SAME),
        excess=("excess of {} over the threshold", SAME),
        peak_threshold=("threshold of {}", SAME),
    )
    result["excess"].attrs |= {EXCESS_OVER: PEAK_THRESHOLD, "level_name": quantity.long_name}
    return result.assign_attrs(
        title=f"Peaks of {quantity.long_name}",
        time_step=axis.step_name,
        separation=str(separation),
    )


def constant_threshold(threshold: Any, series: xr.DataArray, axis: TimeAxis) -> xr.DataArray:
    """A user's threshold as one number a cell."""
    if not isinstance(threshold, xr.DataArray) and np.ndim(threshold):
        # A bare array lies along the cells, wherever time is among the dimensions.
        series = cell_template(series, axis.dim)
    table, entries = along_time(threshold, series, axis, "threshold")
    if entries is not None:
        raise InputError(
            "threshold changes in time, in the series' units: subtract it from the series, and "
            "pass threshold=0."
        )
    return table.isel(entry=0)


def peak_steps(
    values: Array, threshold: Array, axis: TimeAxis, times: Array, separation: float
) -> tuple[Array, Array]:
    """The rows and steps of the independent peaks of ascending values."""
    rows, slots = np.nonzero(_kernels.declustering.local_maxima(axis.spread(values), threshold))
    rows, steps = np.ascontiguousarray(rows), np.searchsorted(axis.slot, slots)
    priority = np.argsort(-values[rows, steps], kind="stable")
    kept = _kernels.declustering.thin(rows, times[steps], priority, separation)
    return rows[kept], steps[kept]


def finite(values: Array) -> Array:
    """Infinite values as missing ones, which is how `events` takes them."""
    return np.where(np.isinf(values), np.nan, values)


def _peaks_block(block: Arrays, axis: TimeAxis, times: Array, separation: float) -> Arrays:
    values, threshold = finite(axis.ascending(block["values"])), block["threshold"]
    rows, steps = peak_steps(values, threshold, axis, times, separation)
    excess = np.where(np.isfinite(values + threshold[:, None]), 0.0, np.nan)
    peak = excess.copy()
    peak[rows, steps] = values[rows, steps]
    excess[rows, steps] = values[rows, steps] - threshold[rows]
    peak[threshold < 0] = np.nan
    return {"peak": axis.gather(axis.spread(peak)), "excess": axis.gather(axis.spread(excess))}
