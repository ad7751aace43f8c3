"""What a joint fit tells: return periods of pairs of values, and its margins."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import in_units, split_units
from gridfreq.cf.variables import conform
from gridfreq.distributions import LAWS
from gridfreq.errors import InputError, require_choice
from gridfreq.events.blocks import BlockRule
from gridfreq.fits.joined import finished
from gridfreq.fits.parameters import from_parameters
from gridfreq.fits.spec import FitSpec
from gridfreq.joint.families import FAMILIES
from gridfreq.joint.joined import seasons_of
from gridfreq.joint.margins import DISTS, EMPIRICAL, PARAMETERS, chance_of_reaching
from gridfreq.joint.stored import RANK, Measure, as_joint, as_names, measures_of
from gridfreq.severity.observed import at_own_sites, of_the_season
from gridfreq.severity.rarity import CLASSES
from gridfreq.status import Status
from gridfreq.typing import CellValues

JointConvention: TypeAlias = Literal["annual", "waiting_time"]

#: Each kind of period, and its name, which must be short enough for a map's legend.
KINDS = {
    "both": "return period of both {} and {}",
    "either": "return period of either {} or {}",
    "kendall": "Kendall return period of {} and {}",
}


def joint_return_period(
    joint: xr.Dataset,
    droughts: xr.Dataset | None = None,
    /,
    *,
    convention: JointConvention = "annual",
    **values: CellValues,
) -> xr.Dataset:
    """Say how often a drought is at least this long, at least this deep, or both.

    Parameters
    ----------
    droughts : Dataset, optional
        The result of `during`, in place of `values`.
    convention : {"annual", "waiting_time"}
        A year has such a drought with the probability 1/T, as elsewhere in gridfreq; or T is the
        mean time between them, which is about half a year shorter, and may be under a year.
    **values : float, sequence or DataArray
        One for each fitted variable, such as ``duration=3, deficit=5``. A sequence gives a
        dimension of that name, so two give a table. DataArrays that share a dimension give pairs.

    Returns
    -------
    Dataset
        In years: ``both``, for droughts that reach both values; ``either``, for those that reach
        at least one; and ``kendall``, which lies between them, for those at which the copula is
        greater. They are NaN without a fit, and beyond the record of an empirical margin. No
        drought at all, 0 in both measures, has the annual period 1.

    Examples
    --------
    >>> import gridfreq, numpy as np, xarray as xr
    >>> index = xr.DataArray(np.random.default_rng(0).normal(size=900), {"time": range(900)})
    >>> joint = index.drought.events(threshold=0).drought.fit_joint()
    >>> periods = joint.drought.joint_return_period(duration=3, deficit=2.5)
    >>> round(periods.either.item()), round(periods.both.item())
    (14, 24)
    """
    joint = as_joint(joint)
    measures = measures_of(joint)
    require_choice("convention", convention, ("annual", "waiting_time"))
    wanted = _wanted(joint, measures, droughts, values)
    names = ["status", "theta", "family", "rate"]
    names += [f"{m.name}_{own}" for m in measures for own in ("dist", *PARAMETERS, "sample")]
    inputs = {name: joint[name] for name in names if name in joint} | wanted
    function = partial(_periods_block, measures=measures, convention=convention)
    periods = map_cells(function, inputs, dict.fromkeys(KINDS, Output()), [RANK], cost=40)
    for kind, words in KINDS.items():
        periods[kind].attrs = {
            "long_name": words.format(*(m.name for m in measures)),
            "units": "year",
            "convention": convention,
            "map_classes": np.array(CLASSES),
        }
    return periods.transpose(*(dim for dim in periods.dims if dim not in joint.dims), ...)


def _wanted(
    joint: xr.Dataset,
    measures: Sequence[Measure],
    droughts: xr.Dataset | None,
    values: dict[str, CellValues],
) -> dict[str, xr.DataArray]:
    """A user's values, in the fit's units and lined up with its cells and with each other."""
    names = [measure.name for measure in measures]
    if isinstance(droughts, xr.Dataset) and not values:
        require_same_step(droughts, joint)
        droughts = _of_the_seasons(droughts, names, joint)
        values, droughts = {name: droughts[name] for name in names if name in droughts}, None
    if droughts is not None or set(values) != set(names):
        raise InputError(
            f"This is a fit of {names[0]} and {names[1]}: pass {names[0]}= and {names[1]}=, or "
            "the result of during alone."
        )
    first, second = (_lined_up(values[measure.name], measure, joint) for measure in measures)
    return dict(zip(names, (first, conform(second, first, names[1], extra=None)), strict=True))


def require_same_step(droughts: xr.Dataset, joint: xr.Dataset) -> None:
    """Refuse droughts whose durations count other steps than those of the fit."""
    own, fitted = (data.attrs.get("time_step") for data in (droughts, joint))
    if own and fitted and own != fitted:
        raise InputError(
            f"These droughts have a time step of {own!r}, and the fit of {fitted!r}: take both "
            "from the same events."
        )


def _of_the_seasons(droughts: xr.Dataset, names: Sequence[str], joint: xr.Dataset) -> xr.Dataset:
    """The droughts, with NaN for those that start outside the season of their cell's fit."""
    (months, _), *others = seasons_of(joint)
    found = of_the_season(droughts, FitSpec.checked(months=months))
    for months, cells in others:
        own = of_the_season(droughts, FitSpec.checked(months=months))
        for name in set(names) & set(own.data_vars):
            mine, rest = (
                conform(at_own_sites(data[name], joint), joint["theta"], name, extra=None)
                for data in (own, found)
            )
            found = found.assign({name: mine.where(cells, rest)})
    return found


def _lined_up(values: CellValues, measure: Measure, joint: xr.Dataset) -> xr.DataArray:
    name = measure.name
    if measure.in_steps and (units := split_units(values, name)[1]) not in (None, "1"):
        raise InputError(f"{name} is in {units!r}: pass a bare number of time steps.")
    numbers = in_units(values, measure.quantity.units, name, difference=True)
    if isinstance(numbers, xr.DataArray):
        numbers = at_own_sites(numbers, joint)
    elif isinstance(numbers, list | tuple | range | np.ndarray) and np.ndim(numbers) == 1:
        labels = (name, np.asarray(numbers), measure.quantity.attrs())
        numbers = xr.DataArray(labels[1], coords={name: labels})
    numbers = conform(numbers, joint["theta"], name, extra=None)
    if numbers.dtype.kind not in "iuf":
        unit = "time steps" if measure.in_steps else "the units of the events"
        raise InputError(f"{name} holds {numbers.dtype}: pass numbers, in {unit}.")
    return numbers.astype(float)


def _periods_block(block: Arrays, measures: Sequence[Measure], convention: str) -> Arrays:
    p, q = (_chances(block, measure) for measure in measures)
    known = (block["status"] == Status.OK) & ~np.isnan(p + q + block["theta"])
    rates = {kind: np.full(len(p), np.nan) for kind in KINDS}
    families = as_names(block["family"])
    for name in np.unique(families[known]).tolist():
        require_choice("family", name, FAMILIES)
        rows = known & (families == name)
        for kind, chance in FAMILIES[name].chances(p[rows], q[rows], block["theta"][rows]).items():
            rates[kind][rows] = chance * block["rate"][rows]
    nothing = known & (np.maximum(*(block[measure.name] for measure in measures)) <= 0)
    for rate in rates.values():
        rate[nothing] = np.inf
    if convention == "annual":
        return {kind: 1 / abs(np.expm1(-rate)) for kind, rate in rates.items()}
    return {kind: 1 / rate for kind, rate in rates.items()}


def _chances(block: Arrays, measure: Measure) -> Array:
    """An event's chance of reaching each value of one measure."""
    values, dists = block[measure.name], as_names(block[f"{measure.name}_dist"])
    values = np.ceil(values - 1e-9) if measure.in_steps else values
    own = {name: f"{measure.name}_{name}" for name in (*PARAMETERS, "sample")}
    chances = np.full(len(values), np.nan)
    for dist in np.unique(dists[dists != ""]).tolist():
        require_choice("dist", dist, DISTS)
        rows = (dists == dist) & ~np.isnan(values)
        margin = {name: block[key][rows] for name, key in own.items() if key in block}
        chances[rows] = chance_of_reaching(values[rows], dist, margin)
    return chances


def margin(joint: xr.Dataset, var: str) -> xr.Dataset:
    """Give one measure of a joint fit as an ordinary fit, with Poisson arrivals.

    Parameters
    ----------
    var : str
        One of the two fitted variables.

    Returns
    -------
    Dataset
        A fit as `from_parameters` makes it, for `return_level`, `return_period` and the like. A
        continuous law of durations is that of a length which is rounded down to whole steps.

    Examples
    --------
    >>> import gridfreq, numpy as np, xarray as xr
    >>> index = xr.DataArray(np.random.default_rng(0).normal(size=900), {"time": range(900)})
    >>> joint = index.drought.events(threshold=0).drought.fit_joint()
    >>> joint.drought.margin("deficit").drought.return_level(100).round(1).item()
    4.8
    """
    joint = as_joint(joint)
    measures = {measure.name: measure for measure in measures_of(joint)}
    require_choice("variable", var, measures)
    dists = sorted(set(as_names(joint[f"{var}_dist"].values).ravel().tolist()) - {""})
    if len(dists) != 1 or dists == [EMPIRICAL]:
        raise InputError(
            f"The margin of {var} is {' or '.join(dists) or 'masked'}, and an ordinary fit has one "
            "law: select cells that share one, or fit again with dist=."
        )
    (months, _), *others = seasons_of(joint)
    if others:
        raise InputError(
            "These joint fits are of different seasons, and an ordinary fit has one: select one "
            "of them first, as with sel."
        )
    quantity = measures[var].quantity
    own: dict[str, Any] = {name: joint[f"{var}_{name}"] for name in LAWS[dists[0]].parameter_names}
    fit = from_parameters(
        model="pot",
        dist=dists[0],
        units=quantity.units,
        long_name=quantity.long_name,
        rate=joint["rate"],
        **own,
    )
    spec = FitSpec.of(fit)
    fit = finished(fit, replace(spec, blocks=BlockRule.checked(months=months)))
    status = joint["status"].fillna(int(Status.NO_DATA)).astype(np.int8)
    return fit.assign(status=status.assign_attrs(fit["status"].attrs))
