"""Drought events by run theory."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, whole_along
from gridfreq._deferred import map_cells_on_demand
from gridfreq._streaming import Archive, leave_note, note_on
from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import in_units, split_units
from gridfreq.cf.meaning import ONGOING, Meaning
from gridfreq.cf.metadata import Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError, require_choice, require_count
from gridfreq.events.series import (
    accumulated,
    bridged,
    deficit_label,
    shortfall_amounts,
    smoothed,
    spread_over_holes,
)
from gridfreq.events.streamed import LEVEL_BYTES, STREAMED_MEASURES, Droughts
from gridfreq.events.threshold import Period, Season, along_time, quantile_threshold, rule_of
from gridfreq.typing import CellValues

Pooling: TypeAlias = Literal["time", "volume", "sequent_peak", "two_threshold"] | None

MEASURES = (
    *("deficit", "duration", "intensity", "max_intensity"),
    *("relative_deficit", "relative_intensity", "censored"),
)
#: The options that each kind of pooling takes, and their defaults.
POOLING_DEFAULTS: dict[Pooling, dict[str, float]] = {
    None: {},
    "time": {"max_gap": 4},
    "volume": {"max_gap": 4, "max_ratio": 0.1},
    "sequent_peak": {},
    "two_threshold": {"max_gap": 6},
}


@dataclass(frozen=True)
class _Rules:
    """How dry steps become events."""

    inclusive: bool
    pooling: Pooling
    min_duration: int
    min_deficit: float
    bridge: int
    max_gap: float = 0
    max_ratio: float = np.inf


def events(
    data: Data,
    var: Hashable | None = None,
    *,
    threshold: CellValues | None = None,
    quantile: float | None = None,
    by: Season = None,
    window: int | None = None,
    reference: Period = None,
    inclusive: bool = False,
    accumulate: int | None = None,
    smooth: int | None = None,
    bridge: int = 0,
    pooling: Pooling = None,
    max_gap: int | None = None,
    max_ratio: float | None = None,
    normal: CellValues | None = None,
    normal_quantile: float | None = None,
    min_duration: int = 1,
    min_deficit: float | str = 0,
    measures: str | Sequence[str] = MEASURES,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Find the droughts of every cell: runs of steps below a threshold.

    Parameters
    ----------
    var : str, optional
        The name of the variable to use. It may be left out if there is only one.
    threshold : float, str or array
        A step below this value is dry. It may vary by cell, and by ``month``, ``dayofyear`` or
        time step. If it declares units, as ``"1 mm/day"`` does, it is converted to the data's.
    quantile, by, window, reference
        Derive the threshold from the data instead; see `threshold`.
    inclusive : bool
        Count a step that equals the threshold as dry.
    accumulate : int, optional
        First sum each step with those before it, over this many steps. The deficit is then in
        the sum's units times the step, such as ``mm day``.
    smooth : int, optional
        Compare a centred moving mean with the threshold, which stays that of the raw series.
    bridge : int
        First fill gaps of up to this many steps by linear interpolation, so that they cut no
        drought. The filled steps then count as observed.
    pooling : {None, "time", "volume", "sequent_peak", "two_threshold"}
        How dry spells that follow each other closely are merged into one drought. "time" merges
        spells that are at most `max_gap` steps apart. "volume" does so only if the surplus between
        them is under `max_ratio` times the deficit so far. "sequent_peak" follows a reservoir until
        it is full again. "two_threshold" merges close spells unless the series reaches `normal`
        between them, and measures the deficit against `normal`.
    max_gap : int, optional
        The most steps between two spells that are merged: 4 by default, and 6 for "two_threshold".
    max_ratio : float, optional
        For "volume": the largest ratio of surplus to deficit that is bridged, 0.1 by default.
    normal, normal_quantile : optional
        The second threshold of "two_threshold", given like `threshold` or like `quantile`.
    min_duration, min_deficit : optional
        Events that are shorter or smaller than this, after pooling, are dropped.
    measures : str or sequence of str, optional
        Give only these variables. It is seldom needed: on a large grid, each is worked out only
        when it is first read.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        ``deficit``, ``duration``, ``intensity``, ``max_intensity``, ``relative_deficit``,
        ``relative_intensity`` and ``censored`` on the input's time axis: an event's value at its
        first step, 0 on other observed steps, NaN where the input is missing. On an event's later
        steps the zero has a minus sign, so that a period cut from the result still shows them.

    See Also
    --------
    threshold : The threshold alone, to use on other data.
    to_table : Lists the events, one a row.
    fit : Fits a model to one of their measures.

    References
    ----------
    Yevjevich, V. M. (1967). An objective approach to definitions and investigations of continental
    hydrologic droughts. Hydrology Papers, Colorado State University.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> pdsi = xr.DataArray([1, -2, -3, 0, 2, -1.5, 0, 1], {"time": range(2001, 2009)})
    >>> events = pdsi.drought.events(threshold=-1)
    >>> events.deficit.values
    array([ 0. ,  3. , -0. ,  0. ,  0. ,  0.5,  0. ,  0. ])
    >>> events.duration.values
    array([ 0.,  2., -0.,  0.,  0.,  1.,  0.,  0.])
    """
    min_duration = require_count("min_duration", min_duration, 0)
    pooling_options = _pooling_options(pooling, max_gap=max_gap, max_ratio=max_ratio)
    if quantile is None and normal_quantile is None and (by or window or reference):
        raise InputError("by, window and reference shape a quantile threshold: pass quantile=.")
    if pooling != "two_threshold" and (normal is not None or normal_quantile is not None):
        raise InputError("A normal threshold serves one kind of pooling: pooling='two_threshold'.")
    measures = np.ravel(measures).tolist()
    for name in measures or [""]:
        require_choice("measure", name, MEASURES)
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    bridge = require_count("bridge", bridge, 0)
    series = bridged(whole_along(series, axis.dim), axis, bridge)
    series = accumulated(series, axis, accumulate, bridge)

    inputs, entries = {"values": smoothed(series, axis, smooth, bridge)}, {}
    origins: list[str | None] = []
    wanted = [("threshold", threshold, "quantile", quantile)]
    if pooling == "two_threshold":
        wanted.append(("normal", normal, "normal_quantile", normal_quantile))
    for name, level, other, probability in wanted:
        if (level is None) == (probability is None):
            raise InputError(f"Pass either {name}= or {other}=, and only one of them.")
        if probability is not None:
            level = quantile_threshold(series, axis, probability, by, window, reference)
        table, entries[name] = along_time(level, series, axis, name)
        inputs[name] = table.rename(entry=f"{name}_entry")
        origins.append(rule_of(level, series))
    if pooling == "two_threshold":
        _require_ordered((threshold, normal), (quantile, normal_quantile))

    quantity = Quantity.of(series)
    amounts, units = shortfall_amounts(series, axis)
    labels = deficit_label(series, axis)
    deficit_units = labels["deficit"][1] if labels else units
    least = float(in_units(min_deficit, deficit_units, "min_deficit", difference=True))
    rules = _Rules(bool(inclusive), pooling, min_duration, least, bridge, **pooling_options)
    block = partial(_measure_block, axis=axis, entries=entries, amounts=amounts, rules=rules)
    core = [axis.dim, "threshold_entry", "normal_entry"]
    outputs = {
        name: Output({axis.dim: len(axis.slot)}, np.float32 if name == "censored" else np.float64)
        for name in measures
    }
    result = map_cells_on_demand(block, inputs, outputs, core, like="values")
    result = describe(result, replace(quantity, units=units), **labels)
    for name in measures:
        result[name].attrs |= _meaning_attrs(name, rules, deficit_units, origins[0])
    if threshold is not None:
        _note_droughts(result, inputs, axis, entries["threshold"], amounts, rules)
    return result.assign_attrs(
        title=f"Drought events of {quantity.long_name}",
        time_step=axis.step_name,
        pooling=pooling or "none",
    )


def _note_droughts(
    result: xr.Dataset,
    inputs: Mapping[str, xr.DataArray],
    axis: TimeAxis,
    entries: Array | None,
    amounts: Array,
    rules: _Rules,
) -> None:
    """Let the block maxima of plain runs be streamed from an archive of maps."""
    series, table = inputs["values"], inputs["threshold"].variable
    archive = note_on(series.data, Archive)
    if archive is None or archive.axis != series.get_axis_num(axis.dim) or axis.order is not None:
        return
    if rules.pooling or rules.min_deficit > 0 or table.chunks or table.nbytes > LEVEL_BYTES:
        return
    cells = [dim for dim in series.dims if dim != axis.dim]
    levels = table.set_dims([*cells, "threshold_entry"]).values
    entries = np.zeros(len(amounts), dtype=int) if entries is None else entries
    plain = (archive, axis.slot, levels, entries, amounts, rules.inclusive, rules.min_duration)
    for name in set(STREAMED_MEASURES) & set(result.data_vars):
        leave_note(result[name].data, Droughts(*plain, name))


def _meaning_attrs(
    measure: str, rules: _Rules, units: str | None, threshold: str | None
) -> dict[str, Any]:
    """What a fit must know of a measure: how it marks droughts, and which events it lacks."""
    if measure == "censored":
        return {}
    # A duration is above one step less, as any duration is above 0.
    floors = {"deficit": rules.min_deficit, "duration": max(rules.min_duration - 1, 0)}
    others = [f"min_{name}" for name, floor in floors.items() if floor > 0 and name != measure]
    meaning = Meaning(
        floor=float(max(floors.get(measure, 0), 0)),
        floor_units=units if measure == "deficit" else "1",
        cut_by=" and ".join(others),
        threshold_rule=threshold,
    )
    return meaning.value_attrs() | {ONGOING: "the later steps of an event hold -0.0"}


def _pooling_options(pooling: Pooling, **given: float | None) -> dict[str, float]:
    require_choice("pooling", pooling, POOLING_DEFAULTS)
    options = dict(POOLING_DEFAULTS[pooling])
    for name, value in given.items():
        if value is None:
            continue
        if name not in options:
            kinds = " or ".join(
                repr(kind) for kind in POOLING_DEFAULTS if name in POOLING_DEFAULTS[kind]
            )
            raise InputError(f"{name} does not apply to pooling={pooling!r}: use {kinds}.")
        if not value >= 0:
            raise InputError(f"{name} is {value!r}: pass a number that is not negative.")
        options[name] = value
    return options


def _require_ordered(*pairs: tuple[Any, Any]) -> None:
    for pair in pairs:
        (dry, units), (normal, other_units) = (split_units(one, "threshold") for one in pair)
        if units != other_units:
            continue
        if isinstance(dry, Real) and isinstance(normal, Real) and normal < dry:
            raise InputError(
                f"The normal threshold ({normal!r}) is below the dry one ({dry!r}): raise it."
            )


def _measure_block(
    block: Arrays,
    axis: TimeAxis,
    entries: Mapping[str, Array | None],
    amounts: Array,
    rules: _Rules,
    names: Sequence[str],
) -> Arrays:
    runs = _kernels.runs
    values = axis.ascending(block["values"])

    def shortfall_below(name: str) -> Array:
        entry = entries[name]
        entry = np.zeros(len(amounts), dtype=int) if entry is None else entry
        return spread_over_holes(
            runs.shortfalls(values, block[name], entry, amounts), axis, rules.bridge
        )

    shortfall = against = shortfall_below("threshold")
    if rules.pooling == "two_threshold":
        # Where the normal threshold is missing or the lower one, a step cannot be judged.
        against = shortfall_below("normal")
        shortfall = np.where(against >= shortfall, shortfall, np.nan)
    if rules.pooling == "sequent_peak":
        found = runs.sequent_peaks(shortfall)
    else:
        found = runs.spells(shortfall, rules.inclusive)
    if rules.max_gap or against is not shortfall:
        gap, ratio = int(min(rules.max_gap, shortfall.size)), float(rules.max_ratio)
        found = runs.pool(found, against, gap, ratio, against is not shortfall)
    if rules.min_duration > 1 or rules.min_deficit > 0:
        long_enough = found[:, runs.DURATION] >= rules.min_duration
        found = found[long_enough & (found[:, runs.DEFICIT] >= rules.min_deficit)]

    deficit, duration = found[:, runs.DEFICIT], found[:, runs.DURATION]
    sizes = {
        "deficit": deficit,
        "duration": duration,
        "intensity": deficit / duration,
        "max_intensity": found[:, runs.MAX_INTENSITY],
        "censored": found[:, runs.CENSORED],
    }
    if any(name.startswith("relative") for name in names):
        observed = np.isfinite(values)
        mean = _kernels.samples.sum_where(values * amounts, observed) / observed.sum(axis=1)
        sizes["relative_deficit"] = deficit / mean[found[:, runs.ROW].astype(int)]
        sizes["relative_intensity"] = sizes["relative_deficit"] / duration
    if rules.bridge:  # an event that starts in a hole of the axis is put on the next step there is
        found = found.copy()
        first = axis.slot[np.searchsorted(axis.slot, found[:, runs.START])]
        found[:, runs.DURATION] -= first - found[:, runs.START]
        found[:, runs.START] = first
    result = {}
    for name in names:
        result[name] = axis.gather(runs.paint(shortfall, found, np.ascontiguousarray(sizes[name])))
        if name.startswith("relative"):
            result[name][~(mean > 0)] = np.nan
    return result
