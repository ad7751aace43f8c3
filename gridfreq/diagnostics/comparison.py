"""Two sources of one series, such as a proxy and instruments (Caruso's thesis, 4.3.1)."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import SAME, Quantity, describe
from gridfreq.cf.time import DAY, TimeAxis
from gridfreq.cf.variables import Data, cell_template, conform, select
from gridfreq.change.trend import centred_ranks
from gridfreq.errors import InputError, require_count
from gridfreq.estimators import Sample
from gridfreq.events.peaks import finite

#: The dimension of the result of `on_shared_steps`.
SHARED_STEP = "shared step"
_CORE = ("own step", "other step")


def compare(
    data: Data,
    var: Hashable | Data | None = None,
    other: Data | None = None,
    *,
    lags: int | Sequence[int] | np.ndarray = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Correlate a series with another, and fit a line that allows errors in both.

    Steps are paired by their year, month or day, however each source stamps them. Only those
    that both observe are used.

    Parameters
    ----------
    var : str, optional
        The variable, if a Dataset has several. Without it, `other` may come first.
    other : DataArray or Dataset
        With the same length of step. Its cells must match, or broadcast.
    lags : int or sequence of int
        Pair each step with the one this many steps earlier in `other`. A sequence adds the
        dimension ``lag``.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        ``n``, ``pearson``, ``spearman``, and the total-least-squares line
        ``other = tls_intercept + tls_slope * series``. With fewer than 3 pairs they are NaN.

    See Also
    --------
    contingency : Compares the two by classes.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> gauge = xr.DataArray([1, 3, 2, 5, 4], {"time": range(2001, 2006)})
    >>> found = gauge.drought.compare(2 * gauge + 1)
    >>> round(found.pearson.item(), 2), round(found.tls_slope.item(), 2)
    (1.0, 2.0)
    """
    shifts = np.atleast_1d(lags)
    if shifts.dtype.kind not in "iu" or shifts.ndim > 1:
        raise InputError(f"lags is {lags!r}: pass whole numbers of steps, such as range(-3, 4).")
    inputs, pairs = _paired(data, var, other, shifts, dim)
    x, y = (Quantity.of(series) for series in inputs.values())
    ratio = "1" if x.units == y.units else x.units and y.units and f"({y.units})/({x.units})"
    own = {
        "n": ("number of steps that both sources observe", "1"),
        "pearson": ("Pearson's correlation", "1"),
        "spearman": ("Spearman's rank correlation", "1"),
        "tls_slope": ("slope of the total-least-squares line", ratio),
        "tls_intercept": ("intercept of the total-least-squares line", SAME),
    }
    outputs = {n: Output({"lag": len(shifts)}, np.int32 if n == "n" else np.float64) for n in own}
    result = map_cells(partial(_compare_block, pairs=pairs), inputs, outputs, _CORE)
    result = describe(
        result.assign_coords(lag=shifts), y, **own, lag=("steps by which the other leads", "1")
    )
    return result.transpose("lag", ...) if np.ndim(lags) else result.isel(lag=0)


def contingency(
    data: Data,
    var: Hashable | Data | None = None,
    other: Data | None = None,
    *,
    classes: int = 3,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Count how often a series and another fall in each pair of classes, by default tertiles.

    Each is divided at its own quantiles over the steps that both observe. A value on a boundary
    goes to the lower class.

    Parameters
    ----------
    var, other, dim
        As for `compare`.
    classes : int
        The number of equally likely classes.

    Returns
    -------
    DataArray
        Counts along ``category`` and ``other_category``, both from 1 for the lowest values.

    See Also
    --------
    compare : Correlates the two.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> gauge = xr.DataArray([1, 2, 3, 4, 5, 6], {"time": range(2001, 2007)})
    >>> proxy = gauge.copy(data=[1, 2, 3, 5, 4, 6])
    >>> gauge.drought.contingency(proxy).values.tolist()
    [[2, 0, 0], [0, 1, 1], [0, 1, 1]]
    """
    classes = require_count("classes", classes, 2)
    inputs, (pairs,) = _paired(data, var, other, np.array([0]), dim)
    dims = {"category": classes, "other_category": classes}
    function = partial(_contingency_block, pairs=pairs, classes=classes)
    result = map_cells(function, inputs, {"contingency": Output(dims, np.int32)}, _CORE)
    x, y = (Quantity.of(series) for series in inputs.values())
    for name, quantity in zip(dims, (x, y), strict=True):
        attrs = quantity.attrs("quantile class of {}", None)
        result = result.assign_coords({name: (name, np.arange(1, classes + 1), attrs)})
    return result["contingency"].transpose(*dims, ...).assign_attrs(x.attrs("number of steps", "1"))


def on_shared_steps(
    data: Data, var: Any, other: Data | None, *, lag: int = 0, dim: Hashable | None = None
) -> tuple[xr.DataArray, xr.DataArray]:
    """Both series along `SHARED_STEP`, paired as `compare` pairs them."""
    if not isinstance(lag, int | np.integer):
        raise InputError(f"lag is {lag!r}: pass a whole number of steps.")
    inputs, (pairs,) = _paired(data, var, other, np.array([lag]), dim)
    x, y = (
        series.isel({name: positions}).rename({name: SHARED_STEP})
        for series, name, positions in zip(inputs.values(), _CORE, pairs, strict=True)
    )
    return x, y


def _paired(
    data: Data, var: Any, other: Data | None, lags: Array, dim: Hashable | None
) -> tuple[dict[str, xr.DataArray], list[Array]]:
    """Both series, and for each lag the positions of the steps that go together."""
    if other is None:
        var, other = None, var
    if not isinstance(other, xr.DataArray | xr.Dataset):
        raise InputError("There is nothing to compare with: pass a DataArray as other.")
    x = select(data, var)
    y = select(other, var if isinstance(other, xr.Dataset) and var in other.data_vars else None)
    own, theirs = TimeAxis.of(x, dim), TimeAxis.of(y, dim if dim in y.dims else None)
    if own.step_name != theirs.step_name:
        raise InputError(
            f"One series steps by {own.step_name} and the other by {theirs.step_name}: "
            "resample the finer one, as with resample(time='YS').mean()."
        )
    if not own.step_months and own.calendar != theirs.calendar:
        raise InputError(
            f"The calendars differ ({own.calendar} and {theirs.calendar}): use convert_calendar."
        )
    (keys, step), (other_keys, _) = _step_keys(own), _step_keys(theirs)
    pairs = [
        np.array(np.intersect1d(keys, other_keys + lag * step, return_indices=True)[1:])
        for lag in lags.tolist()
    ]
    if not any(positions.size for positions in pairs):
        raise InputError("The two series share no time step: give them a common period.")
    cells = cell_template(x, own.dim)
    x, y = (
        series.drop_vars([n for n, c in series.coords.items() if axis.dim in c.dims]).rename(
            {axis.dim: name}
        )
        for series, axis, name in zip((x, y), (own, theirs), _CORE, strict=True)
    )
    return {"x": x, "y": conform(y, cells, "other", extra=None)}, pairs


def _step_keys(axis: TimeAxis) -> tuple[Array, float]:
    """A number for each step, in the data's own order, and its increase from step to step."""
    if axis.step_months:
        year = axis.water_years(axis.own_year_start)[0]
        keys = 12 * year + (axis.month - 1) * (axis.step_months < 12)
        return axis.gather(axis.spread(keys)), axis.step_months
    unit = min(axis.step_seconds, DAY)
    return axis.gather(axis.spread(axis.seconds // unit)), axis.step_seconds / unit


def _common(block: Arrays, positions: Array) -> tuple[Array, Array]:
    x, y = finite(block["x"][:, positions[0]]), finite(block["y"][:, positions[1]])
    return x + 0 * y, y + 0 * x


def _moments(x: Array, y: Array) -> tuple[Array, Array, Array]:
    return np.nansum(x * x, axis=1), np.nansum(y * y, axis=1), np.nansum(x * y, axis=1)


def _centred(values: Array, n: Array) -> tuple[Array, Array]:
    """The values about their mean, exactly 0 in a constant row, and that mean."""
    top = np.fmax.reduce(values, axis=1, initial=-np.inf)
    mean = top + np.nansum(values - top[:, None], axis=1) / n
    return values - mean[:, None], mean


def _compare_block(block: Arrays, pairs: list[Array]) -> Arrays:
    parts = [agreement(*_common(block, positions)) for positions in pairs]
    return {name: np.column_stack([part[name] for part in parts]) for name in parts[0]}


def agreement(x: Array, y: Array) -> Arrays:
    """The results of `compare` for rows that have NaN in the same places."""
    n = (~np.isnan(x)).sum(axis=1)
    rank_xx, rank_yy, rank_xy = _moments(centred_ranks(x), centred_ranks(y))
    (x, x_mean), (y, y_mean) = _centred(x, n), _centred(y, n)
    xx, yy, xy = _moments(x, y)
    # The direction of the cloud's long axis, in whichever form does not cancel.
    root = np.hypot(xx - yy, 2 * xy)
    slope = np.where(xx >= yy, 2 * xy / (root + xx - yy), (root + yy - xx) / (2 * xy))
    result = {
        "pearson": np.clip(xy / np.sqrt(xx * yy), -1, 1),
        "spearman": np.clip(rank_xy / np.sqrt(rank_xx * rank_yy), -1, 1),
        "tls_slope": finite(slope),
        "tls_intercept": finite(y_mean - slope * x_mean),
    }
    return {name: np.where(n < 3, np.nan, values) for name, values in result.items()} | {"n": n}


def _contingency_block(block: Arrays, pairs: Array, classes: int) -> Arrays:
    x, y = _common(block, pairs)
    entry = np.arange(len(x))[:, None]
    for values in (x, y):
        sample = Sample.of(values)
        limits = (sample.quantile(k / classes)[:, None] for k in range(1, classes))
        entry = entry * classes + sum(values > limit for limit in limits)
    counts = np.bincount(entry[~np.isnan(x)], minlength=len(x) * classes**2)
    return {"contingency": counts.reshape(-1, classes, classes)}
