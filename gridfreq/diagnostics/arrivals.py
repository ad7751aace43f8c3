"""Do events arrive as a Poisson process, with independent sizes?

The checks are those of Abaurrea and Cebrián (2002, section 2) and Caruso's thesis (4.3.2).
"""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells, slabs
from gridfreq._memory import require_simulations
from gridfreq._random import random_key
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import Quantity, describe
from gridfreq.cf.time import DAY, TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError, require_count
from gridfreq.estimators import Sample
from gridfreq.events.blocks import Blocks
from gridfreq.events.peaks import constant_threshold, finite
from gridfreq.events.spans import Span, elapsed_years, is_duration, span_seconds
from gridfreq.typing import CellValues

#: With fewer events, no test is made.
MIN_EVENTS = 5
#: The dimension of the result of `waiting_steps`.
STEP = "even step"

DISPERSION: dict[str, tuple[str, str | None]] = {
    "dispersion": ("variance over mean of the number of events in a block", "1"),
    "dispersion_p_value": ("two-sided p-value of the dispersion index", "1"),
}
_CHECKS = DISPERSION | {
    "n": ("number of events", "1"),
    "rate": ("events per observed year", "year-1"),
    "ks": ("Kolmogorov-Smirnov distance of the waiting times from the memoryless law", "1"),
    "ks_p_value": ("p-value of the waiting times, allowing for the fitted rate", "1"),
    "tau": ("Kendall's tau between successive values of {}", "1"),
    "tau_p_value": ("two-sided p-value of Kendall's tau", "1"),
}


def poisson_checks(
    data: Data,
    var: Hashable | None = None,
    *,
    threshold: CellValues = 0,
    dead_time: int | Literal["duration"] = 0,
    block: int | None = None,
    year_start: int = 1,
    min_coverage: float = 0.8,
    n_sim: int = 999,
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test what ``model="pot"`` assumes: random arrivals, and independent sizes.

    Waiting times are counted in observed steps, so gaps do not lengthen them. They are compared
    with the exponential law's counterpart on whole steps, the geometric law.

    Parameters
    ----------
    var : str, optional
        The event variable, if a Dataset has several.
    threshold : float or array
        Events are the values above it, as in ``fit``.
    dead_time : int or "duration"
        Steps after an event's start in which no other can start, and which therefore do not count
        as waiting. "duration" takes them from that variable of a Dataset of events.
    block : int, optional
        Years in which events are counted for the dispersion index: 1 by default, and ten steps
        if the steps are years.
    year_start, min_coverage
        See `block_maxima`. They apply to the dispersion index.
    n_sim, seed : int
        The number of simulated samples behind ``ks_p_value``, and their seed.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        Per cell ``n``, ``rate`` and three statistics, each with a ``*_p_value``: ``dispersion`` of
        the counts, ``ks`` of the waiting times, and the lag-1 Kendall ``tau`` of the sizes. They
        are NaN with fewer than 5 events.

    See Also
    --------
    threshold_diagnostics : Follows the dispersion index over a range of thresholds.

    References
    ----------
    Abaurrea, J. and Cebrián, A. C. (2002). Drought analysis based on a cluster Poisson model:
    distribution of the most severe drought. Climate Research 22.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> events = rain.drought.events(quantile=0.03)
    >>> found = events.drought.poisson_checks("deficit", dead_time="duration", n_sim=99)
    >>> round(found.dispersion.item(), 2), round(found.dispersion_p_value.item(), 2)
    (0.94, 0.84)
    """
    inputs, axis = _arrival_inputs(data, var, threshold, dead_time, dim)
    function = partial(
        _checks_block,
        axis=axis,
        blocks=counting_blocks(axis, block, year_start, min_coverage),
        n_sim=require_simulations("n_sim", n_sim),
        key=random_key(seed),
    )
    outputs = dict.fromkeys(_CHECKS, Output()) | {"n": Output(dtype=np.int32)}
    result = map_cells(function, inputs, outputs, [axis.dim], masked_by="values")
    return describe(result, Quantity.of(inputs["values"]), **_CHECKS)


def waiting_steps(
    data: Data, var: Hashable | None, threshold: Any, dead_time: int | str, dim: Hashable | None
) -> xr.DataArray:
    """Along `STEP`, the waiting time that each event ends, as `poisson_checks` counts it."""
    inputs, axis = _arrival_inputs(data, var, threshold, dead_time, dim)
    outputs = {"waits": Output({STEP: int(axis.slot[-1]) + 1})}
    function = partial(_waits_block, axis=axis)
    return map_cells(function, inputs, outputs, [axis.dim], masked_by="values")["waits"]


def _arrival_inputs(
    data: Data, var: Hashable | None, threshold: Any, dead_time: int | str, dim: Hashable | None
) -> tuple[dict[str, xr.DataArray], TimeAxis]:
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    inputs = {"values": series, "threshold": constant_threshold(threshold, series, axis)}
    if dead_time != "duration":
        inputs["dead_time"] = xr.DataArray(float(require_count("dead_time", dead_time, 0)))
    elif isinstance(data, xr.Dataset) and "duration" in data:
        inputs["dead_time"] = select(data, "duration")
    else:
        raise InputError("There is no variable 'duration': call this on the Dataset of events.")
    return inputs, axis


def counting_blocks(
    axis: TimeAxis, block: int | None, year_start: int, min_coverage: float
) -> Blocks:
    """The blocks of a dispersion index. One of a single step could hold only one event."""
    step_years = axis.step_months // 12
    if block is None:
        block = max(10 * step_years, 1)
    blocks = Blocks.of(axis, block, year_start, min_coverage)
    if blocks.length == step_years:
        raise InputError(
            f"A block of one step has no counts to vary: pass block={10 * step_years}."
        )
    return blocks


def dispersion(excesses: Array, blocks: Blocks) -> Arrays:
    """The dispersion index of the counts of positive values, and its chi-square test."""
    used = ~np.isnan(blocks.summarise(excesses)[1])
    counts, steps = (
        used * np.diff(np.pad(marked.cumsum(axis=1), [(0, 0), (1, 0)])[:, blocks.edges])
        for marked in (excesses > 0, ~np.isnan(excesses))
    )
    # A block with gaps expects fewer events. With none, the index is the variance over the mean.
    chance = counts.sum(axis=1) / steps.sum(axis=1)
    expected = chance[:, None] * steps
    freedom = used.sum(axis=1) - 1
    misfit = np.where(used, (counts - expected) ** 2 / expected, 0).sum(axis=1)
    misfit[(freedom < 1) | (counts.sum(axis=1) < MIN_EVENTS)] = np.nan
    # A step holds one event at most, so even random counts vary less than Poisson's.
    upper = scipy.special.chdtrc(freedom, misfit / (1 - chance))
    return {"dispersion": misfit / freedom, "dispersion_p_value": 2 * np.minimum(upper, 1 - upper)}


def _excesses(block: Arrays, axis: TimeAxis) -> Array:
    return finite(axis.ascending(block["values"])) - block["threshold"][:, None]


def _at_events(values: Array, excesses: Array) -> tuple[Array, Array]:
    """The values at each row's events, in order and padded with NaN, and their number."""
    marked = np.ascontiguousarray(np.where(excesses > 0, values, np.nan))
    return _kernels.samples.pack(marked, np.zeros(len(marked), dtype=bool))


def _waits(excesses: Array, dead_time: Array, axis: TimeAxis) -> Array:
    dead_time = dead_time[:, None] if dead_time.ndim == 1 else axis.ascending(dead_time)
    even = axis.spread(excesses), axis.spread(dead_time + np.zeros(excesses.shape))
    return _kernels.arrivals.waiting_steps(*even)


def _waits_block(block: Arrays, axis: TimeAxis) -> Arrays:
    return {"waits": _waits(_excesses(block, axis), block["dead_time"], axis)}


def _checks_block(block: Arrays, axis: TimeAxis, blocks: Blocks, n_sim: int, key: int) -> Arrays:
    excesses = _excesses(block, axis)
    sizes, n = _at_events(excesses, excesses)
    tau, z = _kernels.kendall.serial_tau(sizes, n)

    waits = Sample.of(_waits(excesses, block["dead_time"], axis))
    longest, reached = waits.values.shape[1], np.zeros(len(n))
    # All cells share the draws, so a cell's p-value does not depend on its place in the grid.
    for run in slabs(n_sim, longest):
        draws = -np.log(_kernels.streams.uniforms(key, np.arange(n_sim)[run], longest))
        distance, more = _kernels.arrivals.geometric_test(waits.values, waits.n, draws)
        reached += more

    tests = {
        "ks": distance,
        "ks_p_value": (reached + 1) / (n_sim + 1),
        "tau": tau,
        "tau_p_value": 2 * scipy.special.ndtr(-abs(z)),
    }
    tests = {name: np.where(n < MIN_EVENTS, np.nan, values) for name, values in tests.items()}
    years = blocks.observed_years(excesses)
    return {"n": n, "rate": n / years, **tests, **dispersion(excesses, blocks)}


def event_autocorrelation(
    data: Data,
    var: Hashable | None = None,
    *,
    width: Span = 5,
    classes: int = 10,
    threshold: CellValues = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Correlate the sizes of events by the time between them.

    Events are unevenly spaced, so their pairs are grouped in classes of lag.

    Parameters
    ----------
    var : str, optional
        The event variable, if a Dataset has several.
    width : float, str or timedelta
        The width of a class: years, or a time such as "30D".
    classes : int
        The number of classes.
    threshold : float or array
        Events are the values above it, as in ``fit``.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        Pearson's ``autocorrelation`` between the earlier and the later size, NaN with fewer than 3
        ``pairs``. ``lag`` is the longest lag of each class, in years (days, if `width` is a time).

    See Also
    --------
    poisson_checks : Tests the arrivals, and the sizes of successive events.

    References
    ----------
    Caruso, M. F. (2023). Extremes in the hydrological cycle: a metastatistical framework applied to
    extreme coastal flooding and droughts. Doctoral thesis, University of Padova.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> events = rain.drought.events(quantile=0.2)
    >>> found = events.drought.event_autocorrelation("deficit", width=1, classes=3)
    >>> found.autocorrelation.values.round(3)
    array([-0.001,  0.052, -0.053])
    """
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    classes = require_count("classes", classes)
    length: Any = width
    times, units = elapsed_years(axis), "year"
    if is_duration(width) or not np.isscalar(width):
        times, units = axis.seconds / DAY, "day"
        length = span_seconds("width", width, "years") / DAY
    if not 0 < length < np.inf:
        raise InputError(f"width is {width!r}: pass a length above 0, such as 5 or '30D'.")
    own = {"lag": classes}
    result = map_cells(
        partial(_correlation_block, axis=axis, times=times, width=float(length), classes=classes),
        {"values": series, "threshold": constant_threshold(threshold, series, axis)},
        {"autocorrelation": Output(own), "pairs": Output(own, np.int64)},
        [axis.dim],
        masked_by="values",
    )
    return describe(
        result.assign_coords(lag=length * np.arange(1, classes + 1)).transpose("lag", ...),
        Quantity.of(series),
        autocorrelation=("autocorrelation of {}", "1"),
        pairs=("number of pairs of events", "1"),
        lag=("longest lag of the class", units),
    )


def _correlation_block(
    block: Arrays, axis: TimeAxis, times: Array, width: float, classes: int
) -> Arrays:
    excesses = _excesses(block, axis)
    (sizes, n), (starts, _) = _at_events(excesses, excesses), _at_events(times, excesses)
    # Measured from one of their own, the sizes lose no digits in the sums of squares.
    sums = _kernels.arrivals.lag_class_sums(starts, sizes - sizes[:, :1], n, width, classes)
    pairs, x, y, xx, yy, xy = np.moveaxis(sums, -1, 0)
    x_spread, y_spread = pairs * xx - x * x, pairs * yy - y * y
    defined = (pairs >= 3) & (x_spread > 1e-12 * pairs * xx) & (y_spread > 1e-12 * pairs * yy)
    correlation = np.clip((pairs * xy - x * y) / np.sqrt(x_spread * y_spread), -1, 1)
    return {"autocorrelation": np.where(defined, correlation, np.nan), "pairs": pairs}
