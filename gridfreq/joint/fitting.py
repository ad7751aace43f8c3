"""Fit two measures of the events together."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, empty_outputs, map_cells, slabs
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import Meaning, months_attrs, with_checked_floor
from gridfreq.cf.metadata import SAME, Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import select
from gridfreq.errors import InputError, require_choice, require_count, warn
from gridfreq.estimators import Sample
from gridfreq.events.blocks import BlockRule, Blocks
from gridfreq.fits.at_site import rename_clashing_dims
from gridfreq.fits.spec import FORMAT, JOINT
from gridfreq.joint.dependence import Ranks, fit_copula
from gridfreq.joint.families import FAMILIES, Family
from gridfreq.joint.joined import marked
from gridfreq.joint.margins import PARAMETERS, Margin
from gridfreq.joint.stored import RANK, WHOLE_STEPS, is_in_steps
from gridfreq.status import Status, flag
from gridfreq.typing import Months

DEFAULT_DIST, DEFAULT_METHOD = "weibull", "lmoments"
#: The events that are fitted at once. With fewer, the many rounds of a duration's law cost more.
_SLAB_EVENTS = 2**17
_WORDS: dict[str, tuple[str, str | None]] = {
    "theta": ("parameter of the copula", "1"),
    "family": ("family of the copula", None),
    "tau": ("Kendall's tau of the copula", "1"),
    "log_likelihood": ("log-likelihood of the copula, above that of independence", "1"),
    "n": ("number of events", "1"),
    "observed_years": ("observed time", "year"),
}


def fit_joint(
    events: xr.Dataset,
    variables: Sequence[str] = ("duration", "deficit"),
    *,
    family: str = "best",
    dist: str | Mapping[str, str] = DEFAULT_DIST,
    method: str | Mapping[str, str] = DEFAULT_METHOD,
    months: Months = None,
    min_size: int = 10,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit two measures of each cell's events together: a law for each, and a copula.

    The copula is fitted to ranks, by a likelihood that takes a duration for a whole step. So it
    does not depend on the laws.

    Parameters
    ----------
    variables : pair of str
        Two variables of `events`. An event is a step at which both are positive.
    family : {"best", "gumbel", "clayton", "frank", "joe", "gaussian"}
        With "best", each cell takes the family that has the greatest likelihood there.
    dist : str or mapping, optional
        The law of both measures, or of each by its name: "weibull", "gamma", "gpd", "lognormal",
        "loglogistic" or "exponential"; for durations also "geometric" or "poisson". "empirical"
        counts the record's events, and cannot go beyond them.
    method : str or mapping, optional
        How the laws are estimated; see `fit`.
    months : optional
        Take only the events that start in this season; see `block_maxima`.
    min_size : int
        A cell with fewer events is flagged.
    dim : str, optional
        The time dimension, if it is not found.

    Returns
    -------
    Dataset
        Per cell: the copula's ``family`` by name, its ``theta``, ``tau`` and ``log_likelihood``;
        the margins, as ``deficit_dist``, ``deficit_scale`` and so on; ``n`` events at a ``rate`` a
        year; and ``status``, which is 0 for a good fit and otherwise names why there is none.

    See Also
    --------
    joint_return_period, margin

    Examples
    --------
    >>> import gridfreq, numpy as np, xarray as xr
    >>> index = xr.DataArray(np.random.default_rng(0).normal(size=900), {"time": range(900)})
    >>> joint = index.drought.events(threshold=0).drought.fit_joint(family="gumbel")
    >>> joint.family.item(), joint.tau.round(1).item()
    ('gumbel', 0.6)
    """
    names = _checked_names(events, variables)
    require_choice("family", family, ("best", *FAMILIES))
    series = dict(zip(names, xr.broadcast(*(select(events, n) for n in names)), strict=True))
    axis = TimeAxis.of(series[names[0]], dim)
    rule = BlockRule.checked(min_coverage=0, months=months)
    dists = _for_each("dist", dist, names, DEFAULT_DIST)
    methods = _for_each("method", method, names, DEFAULT_METHOD)
    margins = [_margin(name, series[name], dists[name], methods[name], axis) for name in names]
    job = _Job(
        # The likelihood takes the first measure in intervals.
        sorted(margins, key=lambda margin: not margin.in_steps),
        list(FAMILIES.values()) if family == "best" else [FAMILIES[family]],
        axis,
        rule.divide(axis),
        require_count("min_size", min_size, 3),
        any(Meaning.of(values).marks_droughts for values in series.values()),
    )
    reserved = {*job.outputs, RANK} - {axis.dim}
    inputs = {name: rename_clashing_dims(values, reserved) for name, values in series.items()}
    joint = map_cells(partial(_fit_block, job=job), inputs, job.outputs, [axis.dim], as_stored=True)
    joint = describe(joint, Quantity("the events", None), **_WORDS)
    for margin in margins:
        joint = _with_margin(joint, margin, Quantity.of(series[margin.name]))
    if RANK in joint.dims:  # with an index, records that differ in length can be joined
        ranks = np.arange(1, joint.sizes[RANK] + 1, dtype=np.int32)
        joint.coords[RANK] = (RANK, ranks, {"long_name": "rank of the event, from the smallest"})
    joint = joint.assign_attrs(
        months_attrs(rule.months),
        Conventions="CF-1.10",
        title=f"Joint fit of {names[0]} and {names[1]}",
        gridfreq_format=FORMAT,
        model=JOINT,
        time_step=axis.step_name,
    )
    return marked(joint)


def _checked_names(events: xr.Dataset, variables: Sequence[str]) -> list[str]:
    if not isinstance(events, xr.Dataset):
        raise InputError("A joint fit needs two variables: call it on the whole result of events.")
    names = np.ravel(variables).tolist()
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(
            f"variables is {variables!r}: name two different ones, such as ('duration', 'deficit')."
        )
    return names


def _for_each(
    option: str, given: str | Mapping[str, str], names: Sequence[str], default: str
) -> dict[str, str]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    for name in given:
        require_choice(f"variable in {option}", name, names)
    return dict.fromkeys(names, default) | dict(given)


def _margin(name: str, series: xr.DataArray, dist: str, method: str, axis: TimeAxis) -> Margin:
    meaning, in_steps = Meaning.of(series, axis.dim), is_in_steps(name, series)
    if meaning.block is not None:
        raise InputError(
            f"{name!r} holds the extremes of blocks, which need not come from one event: call "
            "fit_joint on the events themselves."
        )
    meaning = meaning if in_steps else with_checked_floor(meaning, series)
    return Margin.checked(name, dist, method, meaning, in_steps)


def _with_margin(joint: xr.Dataset, margin: Margin, quantity: Quantity) -> xr.Dataset:
    """Describe a margin's variables, and name its law in each cell, so that fits can be joined."""
    for name in (*PARAMETERS, "sample"):
        if (own := f"{margin.name}_{name}") in joint:
            joint[own].attrs = quantity.attrs(f"{name} of {{}}", "1" if name == "shape" else SAME)
    status = joint["status"]
    attrs = quantity.attrs("law of {}", None) | {WHOLE_STEPS: int(margin.in_steps)}
    law = xr.Variable(status.dims, np.full(status.shape, margin.dist), attrs)
    return joint.assign({f"{margin.name}_dist": law})


@dataclass(frozen=True)
class _Job:
    """The options of `fit_joint`, checked."""

    margins: Sequence[Margin]
    families: Sequence[Family]
    axis: TimeAxis
    blocks: Blocks
    min_size: int
    are_droughts: bool

    @property
    def outputs(self) -> dict[str, Output]:
        """The variables that are worked out for each cell."""
        outputs = {"theta": Output(), "family": Output(dtype=np.array(list(FAMILIES)).dtype)}
        outputs |= dict.fromkeys(["tau", "log_likelihood", "rate", "observed_years"], Output())
        outputs |= {"n": Output(dtype=np.int32), "status": Output(dtype=np.int8)}
        for margin in self.margins:
            outputs |= {f"{margin.name}_{name}": Output() for name in PARAMETERS}
            if margin.estimator is None:
                outputs[f"{margin.name}_sample"] = Output({RANK: len(self.axis.slot)})
        return outputs


def _fit_block(block: Arrays, job: _Job) -> Arrays:
    """Read the series in slabs of steps, and then fit their far fewer events in slabs of those."""
    series = [block[margin.name] for margin in job.margins]
    count, steps = series[0].shape
    fit = empty_outputs(count, job.outputs)
    fit["family"][:] = ""
    for batch in slabs(count, steps, 2**22):
        events, n, years = _read([values[batch] for values in series], job)
        fit["n"][batch], fit["observed_years"][batch], fit["rate"][batch] = n, years, n / years
        fit["rate"][batch][years == 0] = np.nan
        status = flag(np.zeros(len(n)), years == 0, Status.NO_DATA)
        status = flag(status, n == 0, Status.NO_EVENTS)
        status = flag(status, np.isinf(events).sum(axis=(0, 2)) > 0, Status.INFINITE_VALUES)
        fit["status"][batch] = status = flag(status, n < job.min_size, Status.TOO_FEW_EVENTS)
        usable = np.flatnonzero(status == Status.OK)
        usable = usable[np.argsort(n[usable])]  # cells of like sizes need little padding
        for run in slabs(len(usable), events.shape[2], _SLAB_EVENTS):
            rows = usable[run]
            found = _fit_events(events[:, rows, : n[rows].max()], n[rows], job)
            for name, values in found.items():
                fit[name][(batch.start + rows, *map(slice, values.shape[1:]))] = values
    return fit


def _read(series: Sequence[Array], job: _Job) -> tuple[Array, Array, Array]:
    """The events, as (measure, cell, event), and each cell's numbers of events and of years."""
    parts = []
    for run in slabs(*series[0].shape):
        first, second = (
            np.require(job.blocks.in_season(job.axis.ascending(values[run])), float, ["C", "W"])
            for values in series
        )
        observed = first + second
        years = job.blocks.summarise(observed)[1]
        years = np.nansum(years, axis=1) / job.blocks.season_share(observed, years)
        steps = np.count_nonzero(~np.isnan(observed), axis=1)
        events, n = _kernels.pairs.gather(first, second)
        # A step that is not dry lies between any two droughts.
        if job.are_droughts and (emptied := (n >= job.min_size) & (n == steps)).any():
            warn(
                "Some cells have droughts but no time between them, as after where, so they are "
                "not fitted. NaN means not observed: drop droughts with where(condition, 0), or "
                "with the min_duration or min_deficit of events."
            )
            years[emptied] = 0
        parts.append((events, n, years))
    found, n, years = zip(*parts, strict=True)
    width = max(events.shape[2] for events in found)
    padding = ([(0, 0), (0, 0), (0, width - events.shape[2])] for events in found)
    padded = [np.pad(*pair, constant_values=np.nan) for pair in zip(found, padding, strict=True)]
    return np.concatenate(padded, axis=1), np.concatenate(n), np.concatenate(years)


def _fit_events(events: Array, n: Array, job: _Job) -> Arrays:
    fit = fit_copula(Ranks.of(events, n, job.margins[0].in_steps), job.families)
    status, family = fit.pop("status"), fit.pop("family")
    for margin, values in zip(job.margins, events, strict=True):
        sample = Sample(np.sort(values, axis=1), n)
        parameters, causes = margin.fit(sample)
        status = np.where(status == Status.OK, causes, status)
        fit |= {f"{margin.name}_{name}": p for name, p in zip(PARAMETERS, parameters, strict=True)}
        if margin.estimator is None:
            fit[f"{margin.name}_sample"] = sample.values
    for values in fit.values():
        values[status != Status.OK] = np.nan
    return fit | {"family": np.where(status == Status.OK, family, ""), "status": status}
