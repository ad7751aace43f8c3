"""Thresholds from quantiles, and any threshold laid out along time."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from gridfreq._blockwise import SLAB_VALUES, Output, map_cells, slabs
from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import in_units, split_units, step_factors
from gridfreq.cf.meaning import THRESHOLD_RULE
from gridfreq.cf.metadata import Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.units import Rate, units_of
from gridfreq.cf.variables import Data, conform, select
from gridfreq.errors import InputError, require_choice, require_count, require_fraction, warn
from gridfreq.estimators import Sample
from gridfreq.events import seasonal
from gridfreq.events.reference import Period, in_period, warn_of_late_cells
from gridfreq.events.series import SUMMED_STEPS, SUMMED_UNITS, accumulated

Season: TypeAlias = Literal["month", "dayofyear"] | None


def threshold(
    data: Data,
    var: Hashable | None = None,
    *,
    quantile: float,
    by: Season = None,
    window: int | None = None,
    reference: Period = None,
    accumulate: int | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Compute a quantile threshold for every cell.

    Parameters
    ----------
    var : str, optional
        The name of the variable to use. It may be left out if there is only one.
    quantile : float
        The share of the values that lie below the threshold, interpolated linearly as in numpy.
        The flow Q80, which is exceeded 80 % of the time, is the quantile 0.2.
    by : {None, "month", "dayofyear"}
        By default one threshold holds all year. This gives one for each month or day of the year.
    window : int, optional
        The days (or months) whose values are pooled, centred as in xarray's ``rolling``. It wraps
        round the year.
    reference : (first, last) or slice, optional
        The years or dates to use, both ends included. You are warned if the record has few of them.
    accumulate : int, optional
        Take the quantile of this moving sum, as `events` does.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    DataArray
        Per cell, and along ``month`` or ``dayofyear`` if `by` is given.

    See Also
    --------
    events : Finds the runs below a threshold.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> round(rain.drought.threshold(quantile=0.2).item(), 1)
    15.2
    >>> rain.drought.threshold(quantile=0.2, by="month").sel(month=[1, 4]).values.round(1)
    array([12. , 19.4])
    """
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    series = accumulated(series, axis, accumulate)
    return quantile_threshold(series, axis, quantile, by, window, reference)


def quantile_threshold(
    series: xr.DataArray,
    axis: TimeAxis,
    quantile: float,
    by: Season,
    window: int | None,
    reference: Period,
) -> xr.DataArray:
    """`threshold`, for a series whose time axis has been read."""
    quantile = require_fraction("quantile", quantile, closed=True)
    require_choice("by", by, (None, "month", "dayofyear"))
    window = 1 if window is None else require_count("window", window)
    if by is None and window > 1:
        raise InputError(f"A window of {window} pools seasons: pass by='dayofyear' or 'month'.")
    inside = in_period(series, axis, reference)
    steps = np.flatnonzero(inside)
    positions = steps if axis.order is None else axis.order[steps]
    groups = [positions]
    if by is not None:
        season, count = seasonal.of_steps(axis, by)
        seasonal.warn_if_drifting(axis, by, window)
        shifted = season[steps] + window // 2
        groups = [positions[(shifted - k) % count < window] for k in range(1, count + 1)]
    output = Output({} if by is None else {by: len(groups)})
    function = partial(_quantile_block, groups=groups, quantile=quantile, axis=axis, inside=inside)
    result = map_cells(
        function, {"values": series}, {"threshold": output}, [axis.dim], masked_by="values"
    )
    if by is not None:
        labels = (by, np.arange(1, len(groups) + 1), seasonal.label_attrs(axis, by))
        result = result.assign_coords({by: labels}).transpose(by, ...)
    rule = f"the quantile {quantile:g} of {axis.year[steps[0]]} to {axis.year[steps[-1]]}"
    attrs = {"quantile": quantile, THRESHOLD_RULE: rule if by is None else f"{rule}, by {by}"}
    return describe(result, Quantity.of(series))["threshold"].assign_attrs(attrs)


def rule_of(level: Any, series: xr.DataArray) -> str | None:
    """A threshold in words; None for an array that does not say how it was made."""
    if isinstance(level, xr.DataArray):
        return level.attrs.get(THRESHOLD_RULE)
    number, units = split_units(level, "threshold")
    if not isinstance(number, int | float | np.number):
        return None
    units = units or units_of(series.attrs)
    return f"{number:g}" if units in (None, "1") else f"{number:g} {units}"


def _quantile_block(
    block: Arrays, groups: list[Array], quantile: float, axis: TimeAxis, inside: Array
) -> Arrays:
    values = block["values"]
    if not inside.all():
        warn_of_late_cells(axis.ascending(values), axis.year, inside)
    if np.isinf(values).any():
        values = np.where(np.isinf(values), np.nan, values)
    # Groups of unequal size are padded with the first step, which is then blanked.
    sizes = np.array([len(positions) for positions in groups])
    padding = np.arange(max(sizes.max(), 1)) >= sizes[:, None]
    steps = np.zeros(padding.shape, dtype=int)
    steps[~padding] = np.concatenate(groups)
    levels = np.empty((len(values), len(groups)))
    for run in slabs(len(groups), len(values) * padding.shape[1], 2 * SLAB_VALUES):
        gathered = np.take(values, steps[run], axis=1, mode="clip")
        group, step = np.nonzero(padding[run])
        gathered[:, group, step] = np.nan
        sample = Sample.in_place(gathered.reshape(-1, padding.shape[1]))
        levels[:, run] = sample.quantile(quantile).reshape(len(values), -1)
    return {"threshold": levels if len(groups) > 1 else levels[:, 0]}


def along_time(
    level: Any, series: xr.DataArray, axis: TimeAxis, name: str
) -> tuple[xr.DataArray, Array | None]:
    """Lay out a threshold as a table along ``"entry"``, with the entry of each ascending step.

    The table is in the series' units. The entries are None if it does not change in time.
    """
    numbers, own = split_units(level, name)
    units = units_of(series.attrs)
    if own is None or own == units or _of_summed_values(own, series, name):
        return _as_table(numbers, series, axis, name)
    factors = step_factors(own, series, axis)
    if factors is None:
        table, entries = _as_table(in_units(level, units, name), series, axis, name)
    else:
        table, entries = _scaled(*_as_table(numbers, series, axis, name), factors)
    return table.astype(series.dtype).astype(float), entries  # to tie in single precision too


def _of_summed_values(own: str, series: xr.DataArray, name: str) -> bool:
    """Whether a level for moving sums still has the units of their terms, as xarray leaves it."""
    if series.attrs.get(SUMMED_STEPS, 1) == 1 or Rate.of(own) is None:
        return False
    mismatch = f"{name} is a rate ({own!r}), but accumulate= compares it with sums"
    if own != series.attrs[SUMMED_UNITS]:
        raise InputError(f"{mismatch}: give it as the amount over the whole window.")
    warn(f"{mismatch}, so its numbers count as {units_of(series.attrs)!r}: correct its units.")
    return True


def _scaled(
    table: xr.DataArray, entries: Array | None, factors: Array
) -> tuple[xr.DataArray, Array | None]:
    """Multiply a table by each step's factor, with one entry for each pair that occurs."""
    if np.ptp(factors) == 0:
        return table * factors[0], entries
    pairs = np.column_stack([np.zeros(len(factors)) if entries is None else entries, factors])
    pairs, entries = np.unique(pairs, axis=0, return_inverse=True)
    table = table.isel(entry=pairs[:, 0].astype(int)) * xr.DataArray(pairs[:, 1], dims="entry")
    return table, entries.ravel()


def _as_table(
    level: Any, series: xr.DataArray, axis: TimeAxis, name: str
) -> tuple[xr.DataArray, Array | None]:
    if isinstance(level, float | int) and not isinstance(level, bool):
        if not np.isfinite(level):
            raise InputError(f"{name} is {level}: pass a finite number.")
        level = series.dtype.type(level)  # -1.1 in single precision must tie with -1.1
    level = conform(level, series, name, extra=("month", "dayofyear"))
    if level.dtype.kind not in "iuf":
        raise InputError(f"{name} holds {level.dtype}: pass a number or an array of numbers.")
    timed = [d for d in level.dims if d == axis.dim or d not in series.dims]
    if not timed:
        return level.astype(float).expand_dims("entry", axis=-1), None
    if len(timed) > 1:
        raise InputError(f"{name} varies along both {timed[0]} and {timed[1]}: keep one of them.")
    if timed[0] == axis.dim:
        entries = axis.ascending(np.arange(len(axis.slot)))
    else:
        entries = seasonal.entries(level[timed[0]], timed[0] in level.coords, axis, name)
    table = level.astype(float).drop_vars(timed, errors="ignore")
    return table.rename({timed[0]: "entry"}), entries
