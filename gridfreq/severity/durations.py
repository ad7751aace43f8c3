"""Severity-duration-frequency: the T-year level of means or totals of several lengths."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from gridfreq import fitting
from gridfreq._blockwise import Output, map_cells, whole_along
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.units import amounts_of
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError, require_choice, require_count
from gridfreq.events.blocks import BlockRule
from gridfreq.events.extremes import EXTREME, block_extremes
from gridfreq.models import DEFAULT_MODEL, MODELS
from gridfreq.regional.labels import named_variable
from gridfreq.typing import Numbers
from gridfreq.uncertainty.intervals import interval
from gridfreq.uncertainty.predictive import return_level


def severity_duration(
    data: Data,
    var: Hashable | Sequence[int] | np.ndarray | None = None,
    durations: Sequence[int] | np.ndarray | None = None,
    periods: Numbers | None = None,
    *,
    model: str = DEFAULT_MODEL,
    statistic: Literal["mean", "total"] = "mean",
    level: float | None = None,
    predictive: bool = False,
    seed: int = 0,
    dim: Hashable | None = None,
    **options: object,
) -> xr.Dataset:
    """Compute return levels of the worst mean or total of several lengths.

    Each duration has its own fit. Where chance would make the curves of two durations cross, they
    are drawn together as little as that takes (isotonic regression).

    Parameters
    ----------
    var : str, optional
        The variable, if a Dataset has several. Without it, `durations` may come first.
    durations : sequence of int
        The time steps in a window. It lies within the block and the season.
    periods : sequence of float
        Return periods in years.
    model : {"maxima", "minima"}
        Whether the highest values are the worst, or the lowest, as for low flows.
    statistic : {"mean", "total"}
        For a total, a rate is integrated over the time steps.
    level : float, optional
        Add ``lower`` and ``upper``, an interval with this confidence.
    predictive, seed, dim, **options
        Those of ``return_level`` and ``fit``, such as ``dist``, ``months`` or ``shrink``.

    Returns
    -------
    Dataset
        ``return_level`` along ``duration`` and ``return_period``, whether it was ``adjusted`` so as
        not to cross, and each fit's ``status``.

    See Also
    --------
    block_minima : The yearly values of one duration.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> curves = rain.drought.severity_duration([3, 6], [10, 50], model="minima", statistic="total")
    >>> curves.return_level.to_pandas().round()
    return_period     10    50
    duration
    3               34.0  25.0
    6              122.0  93.0
    """
    if var is not None and not isinstance(var, str):
        var, durations, periods = None, var, durations if periods is None else periods
    if durations is None or periods is None:
        raise InputError("Pass durations in time steps and periods, such as [1, 7, 30], [10, 100].")
    require_choice("model", model, [name for name, kind in MODELS.items() if not kind.reads_events])
    require_choice("statistic", statistic, ("mean", "total"))
    lengths = sorted({require_count("A duration", n) for n in np.ravel(durations).tolist()})
    series, tail = select(data, var), MODELS[model].tail
    if "duration" in (*series.dims, *series.coords):
        raise InputError("The result runs along 'duration', and so do the data: rename theirs.")
    axis, quantity = TimeAxis.of(series, dim), Quantity.of(series)
    series = whole_along(series, axis.dim)
    if statistic == "total":
        amounts, units = amounts_of(series.attrs, axis)
        amounts = axis.gather(axis.spread(amounts))
        series = (series * xr.Variable(axis.dim, amounts)).drop_attrs(deep=False)
        quantity = Quantity(quantity.long_name, units)
        series = series.assign_attrs(quantity.attrs())
    given: dict[str, Any] = options
    rule = BlockRule.checked(**{k: given.pop(k) for k in BlockRule.OPTIONS if k in given})
    given |= {k: named_variable(data, given[k], k) for k in ("regions", "index") if k in given}

    def levels_of(steps: int) -> xr.Dataset:
        means = block_extremes(series, axis.dim, rule, tail, steps)
        fit = fitting.fit(means, model=model, **given)
        levels = return_level(fit, periods, predictive=predictive, seed=seed).to_dataset()
        if level is not None:
            limits = interval(fit, periods, level=level, seed=seed).drop_vars("n_failed")
            levels = limits.assign(levels.data_vars)
        return levels.assign(status=fit["status"])

    found = [levels_of(steps) for steps in lengths]
    result = xr.concat(found, "duration", coords="minimal", compat="override", join="override")
    name = f"{'highest' if tail == 'upper' else 'lowest'} {statistic} of {quantity.long_name}"
    result = _without_crossing(result, lengths, tail, statistic)
    for variable, words in (
        ("return_level", "{}"),
        ("lower", "lower limit of the {}"),
        ("upper", "upper limit of the {}"),
    ):
        if variable in result:
            result[variable].attrs = found[0][variable].attrs | Quantity(
                name, quantity.units
            ).attrs(words)
    attrs = {"long_name": "duration in time steps", "units": "1", "time_step": axis.step_name}
    result = result.assign_coords(duration=("duration", lengths, attrs))
    return result.transpose("duration", "return_period", ...).assign_attrs(extreme=EXTREME[tail])


def _without_crossing(
    means: xr.Dataset, lengths: Sequence[int], tail: str, statistic: str
) -> xr.Dataset:
    names = [name for name in ("return_level", "lower", "upper") if name in means]
    outputs = dict.fromkeys(names, Output({"duration": len(lengths)}))
    outputs["adjusted"] = Output({"duration": len(lengths)}, np.int8)
    function = partial(
        _ordered_block, lengths=np.array(lengths), tail=tail, total=statistic == "total"
    )
    result = map_cells(function, {name: means[name] for name in names}, outputs, ["duration"])
    result["adjusted"].attrs = {
        "long_name": "whether the level was moved so as not to cross another"
    }
    return result.assign(status=means["status"]).unify_chunks().assign_attrs(means.attrs)


def _ordered_block(block: Arrays, lengths: Array, tail: str, total: bool) -> Arrays:
    def ordered(means: Array) -> Array:
        """A longer mean is milder. The highest total of values that are not negative is larger."""
        means = _rising(means) if tail == "lower" else -_rising(-means)
        if not total:
            return means
        totals = means * lengths
        return np.where(np.any(means < 0, axis=1, keepdims=True), totals, _rising(totals))

    result = {name: ordered(means) for name, means in block.items()}
    own = block["return_level"] * (lengths if total else 1)
    return result | {"adjusted": abs(result["return_level"] - own) > 1e-9 * abs(own)}


def _rising(values: Array) -> Array:
    """The nearest rows that never fall, by the min-max formula of isotonic regression."""
    known, count = ~np.isnan(values), values.shape[1]
    result = np.full(values.shape, -np.inf)
    for first in range(count):
        means = np.cumsum(np.where(known, values, 0)[:, first:], 1) / np.cumsum(known[:, first:], 1)
        least = np.fmin.accumulate(means[:, ::-1], axis=1)[:, ::-1]
        result[:, first:] = np.fmax(result[:, first:], least)
    return np.where(known, result, np.nan)
