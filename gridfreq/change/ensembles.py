"""Climate models: their periods by warming level, and what their changes have in common."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import in_units
from gridfreq.cf.time import TimeAxis, find_time
from gridfreq.cf.units import units_of
from gridfreq.cf.variables import Data, conform, require_result, select
from gridfreq.change.two_fits import CHANGES, ChangeStatus
from gridfreq.errors import InputError, require_count, require_fraction, warn
from gridfreq.typing import Numbers

_WORDS = {
    "agreement": "share of the models whose change has the sign of the median",
    "n_models": "number of models with a change",
    "n_permanent": "number of models in permanent drought",
}
_PARTS = {"": "median", "_low": "low end", "_high": "high end"}


def ensemble_summary(
    changes: xr.Dataset,
    dim: Hashable,
    *,
    weights: Numbers | Mapping[str, float] | None = None,
    spread: float = 0.8,
) -> xr.Dataset:
    """Sum up the results of `change` over several models.

    A model in permanent drought counts as the worst. One with no change to give is left out.

    Parameters
    ----------
    dim : str
        The dimension of the models.
    weights : sequence, mapping or DataArray, optional
        The weight of each model. By default they all count alike.
    spread : float
        The share of the weight between ``_low`` and ``_high``.

    Returns
    -------
    Dataset
        The medians of ``difference``, ``ratio`` and ``new_return_period``, each with ``_low`` and
        ``_high``; the ``agreement`` in sign; ``n_models``, and of those ``n_permanent``.

    See Also
    --------
    change : Makes the changes that are summed up here.

    Examples
    --------
    >>> import gridfreq
    >>> old = gridfreq.from_parameters(dist="exponential", scale=4)
    >>> new = gridfreq.from_parameters(dist="exponential", scale=[3, 5, 6, 9])
    >>> found = old.drought.change(new, 100, level=None).drought.ensemble_summary("cell")
    >>> round(found.ratio.item(), 6), found.agreement.item()
    (1.375, 0.75)
    """
    require_result(changes, "change", *CHANGES, "status")
    if dim not in changes["status"].dims or dim == "return_period":
        raise InputError(f"There is no dimension of models {dim!r}: join them with xr.concat.")
    like = xr.zeros_like(changes[dim], dtype=float)
    weights = (
        conform(1 if weights is None else weights, like, "weights")
        .broadcast_like(like)
        .values.astype(float)
    )
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise InputError("A weight is negative or missing, or all are 0: correct them.")
    tails = np.array([1, 1 - require_fraction("spread", spread, closed=True), 1 + spread]) / 2
    outputs = {name + part: Output() for name in CHANGES for part in _PARTS}
    outputs["agreement"] = Output()
    outputs |= dict.fromkeys(["n_models", "n_permanent"], Output(dtype=np.int32))
    inputs = {name: changes[name] for name in (*CHANGES, "status")}
    function = partial(_summary_block, weights=weights, tails=tails)
    result = map_cells(function, inputs, outputs, [dim])
    for name in CHANGES:
        for part, word in _PARTS.items():
            text = f"ensemble's {word} {changes[name].attrs.get('long_name', name)}"
            result[name + part].attrs = changes[name].attrs | {"long_name": text}
    for name, text in _WORDS.items():
        result[name].attrs = {"long_name": text, "units": "1"}
    return result.assign_attrs(tail=changes.attrs.get("tail", "upper"), spread=spread)


def _summary_block(block: Arrays, weights: Array, tails: Array) -> Arrays:
    permanent = (block["status"] == ChangeStatus.PERMANENT_DROUGHT) & (weights > 0)
    worst = {"difference": np.inf, "ratio": np.inf, "new_return_period": 1}
    values = {name: np.where(permanent, worst[name], block[name]) for name in CHANGES}
    result = {
        name + part: _quantile(values[name], weights, chance)
        for name in CHANGES
        for part, chance in zip(_PARTS, tails, strict=True)
    }
    counted = ~np.isnan(values["difference"]) * weights
    alike = np.sign(values["difference"]) == np.sign(result["difference"])[:, None]
    return result | {
        "agreement": (alike * counted).sum(axis=1) / counted.sum(axis=1),
        "n_models": np.count_nonzero(counted, axis=1),
        "n_permanent": permanent.sum(axis=1),
    }


def _quantile(values: Array, weights: Array, chance: float) -> Array:
    """The value at which the weights add up to `chance`; between two, their mean."""
    values = np.where(weights > 0, values, np.nan)
    order = np.argsort(values, axis=1)
    values = np.take_along_axis(values, order, axis=1)
    reached = np.cumsum(np.where(np.isnan(values), 0, weights[order]), axis=1)
    reached /= reached[:, -1:]
    rows, last = np.arange(len(values)), np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    low, high = (np.minimum((reached < chance + e).sum(axis=1), last) for e in (-1e-9, 1e-9))
    return (values[rows, low] + values[rows, high]) / 2


def at_warming_level(
    data: Data,
    temperature: Data,
    warming: float,
    *,
    years: int = 30,
    baseline: tuple[int, int] | None = (1850, 1900),
    dim: Hashable | None = None,
) -> Data:
    """Keep the first run of years whose mean global temperature reaches a warming level.

    Parameters
    ----------
    temperature : DataArray
        Global mean temperature, in K unless it declares other units. It may differ along
        dimensions of the data, such as the members. Each then keeps its own years, and is NaN in
        the others.
    warming : float
        Degrees above the baseline.
    years : int
        The length of the period.
    baseline : (first, last) or None
        The years from which warming is measured; None if the temperature is the warming already.
    dim : str, optional
        The time dimension of the data, if it is not found.

    Returns
    -------
    Dataset or DataArray
        The data in those years.

    See Also
    --------
    change : Compares the fits of two such periods.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> warming = xr.DataArray([0.0, 1, 2, 3, 4], {"time": range(2001, 2006)})
    >>> warming.drought.at_warming_level(warming, 2, years=3, baseline=None).time.values
    array([2002, 2003, 2004])
    """
    years, yearly = require_count("years", years), _yearly_means(select(temperature))
    if units_of(select(temperature).attrs) is not None:
        yearly = in_units(yearly, "K", "temperature", difference=True)
    like = data if isinstance(data, xr.DataArray) else next(iter(data.values()))
    if foreign := set(yearly.dims) - {"year", *like.dims}:
        raise InputError(f"The temperature varies along {foreign.pop()!r}: pass its global mean.")
    if baseline is not None:
        base = yearly.sel(year=slice(*baseline))
        if (2 * base.count("year") < baseline[1] - baseline[0] + 1).any():
            raise InputError(
                f"The temperature lacks most of the years {baseline[0]} to {baseline[1]}: pass "
                "another baseline, or None if it is the warming already."
            )
        yearly = yearly - base.mean("year")
    reached = yearly.rolling(year=years).mean() >= warming
    last = yearly["year"].where(reached).min("year")
    if last.isnull().all():
        raise InputError(f"No {years} years are {warming:g} degrees warmer: choose a lower level.")
    if never := int(last.isnull().sum()):
        warn(
            f"{never} of the {last.size} runs never reach {warming:g} degrees, and are left empty."
        )
    axis = TimeAxis.of(data, dim)
    own = xr.DataArray(_years_of_steps(axis), dims=[axis.dim])
    last = conform(last, like, "temperature")
    inside = (own > last - years) & (own <= last)
    if ((last - years + 1 < own.min()) | (last > own.max())).any():
        raise InputError(
            f"That level is reached in the {years} years to {last.min():.0f}, which the data do "
            "not all hold: pass a longer record, or fewer years."
        )
    kept = {axis.dim: np.flatnonzero(inside.any(last.dims))}
    return data.isel(kept).where(inside.isel(kept)) if last.ndim else data.isel(kept)


def _years_of_steps(axis: TimeAxis) -> Array:
    return axis.year if axis.order is None else axis.year[np.argsort(axis.order)]


def _yearly_means(temperature: xr.DataArray) -> xr.DataArray:
    """Along ``year``, with none left out. A year that lacks steps is NaN."""
    dim = find_time(temperature)
    year = _years_of_steps(TimeAxis.of(temperature, dim))
    values = temperature.reset_coords(drop=True).drop_vars([dim], errors="ignore").compute()
    groups = values.rename({dim: "step"}).assign_coords(year=("step", year)).groupby("year")
    counts = groups.count()
    means = groups.mean().where(counts >= 0.95 * counts.max("year"))
    return means.reindex(year=np.arange(year.min(), year.max() + 1)).assign_attrs(temperature.attrs)
