"""How much likelier and how much worse a covariate, such as warming, has made one event."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output
from gridfreq._random import Purpose, random_key
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import SAME, describe
from gridfreq.change.limits import Words, ends, with_limits
from gridfreq.errors import InputError, require_fraction
from gridfreq.fits import levels
from gridfreq.fits.covariates import covariate_value
from gridfreq.fits.joined import as_fit
from gridfreq.fits.nonstationary import Terms
from gridfreq.fits.records import map_records
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import periods_at_log_g
from gridfreq.models.record import Record
from gridfreq.severity.observed import observed_values
from gridfreq.severity.rarity import just_milder
from gridfreq.typing import Numbers
from gridfreq.uncertainty.plausible import checked_replicates

_RESULTS = {
    "return_period": ("return period of {} in the factual climate", "year"),
    "probability_ratio": ("probability ratio of the factual to the counterfactual climate", "1"),
    "intensity_change": ("change in {} at the same probability", SAME),
    "intensity_change_percent": ("relative change in {} at the same probability", "percent"),
}
_CLIMATES = ("factual", "counterfactual")


def attribute(
    fit: xr.Dataset,
    value: Numbers | xr.Dataset,
    *,
    factual: Mapping[str, Numbers],
    counterfactual: Mapping[str, Numbers],
    level: float | None = 0.9,
    n_boot: int = 500,
    seed: int = 0,
) -> xr.Dataset:
    """Compare the chance of an event under two values of a fit's covariates (Philip et al. 2020).

    Parameters
    ----------
    value : float, DataArray or Dataset
        The event, as for `rarity`.
    factual : mapping
        The value of each covariate at the time of the event.
    counterfactual : mapping
        The values to compare with. A covariate that is not named keeps its factual one.
    level : float or None
        The confidence level of the limits, such as 0.9. With None, no limits are computed.
    n_boot, seed : int
        The limits come from this many fits to blocks that are drawn with their covariates.

    Returns
    -------
    Dataset
        The event's ``return_period`` in the factual climate; its ``probability_ratio``, factual
        over counterfactual; the ``intensity_change`` from the counterfactual event that is as
        rare, and for positive values ``intensity_change_percent``. Each has ``_lower`` and
        ``_upper``. The ratio is infinite if the event was impossible: quote its lower limit then.

    See Also
    --------
    at : The whole fit in one climate.
    change : Compares two fits to separate records.

    Examples
    --------
    >>> import gridfreq, numpy as np, xarray as xr
    >>> heat = np.arange(40) / 20 + np.resize([-1, 1, 1, -1], 40)
    >>> heat = xr.DataArray(heat, {"time": range(1981, 2021)})
    >>> fit = heat.drought.fit(dist="normal", covariates="time")
    >>> found = fit.drought.attribute(
    ...     3, factual={"time": 2020}, counterfactual={"time": 1980}, level=None
    ... )
    >>> round(found.intensity_change.item(), 3)
    2.0
    """
    fit = as_fit(fit)
    spec = FitSpec.of(fit)
    terms = Terms(spec.covariates)
    if not terms.pairs or spec.chosen:
        raise InputError(
            "This needs a fit whose covariates are still free: pass covariates= to fit."
        )
    if set(factual) != set(terms.names) or not set() < set(counterfactual) <= set(terms.names):
        raise InputError(
            f"The fit's covariates are {', '.join(terms.names)}: name all of them in factual, and "
            "those that differ in counterfactual."
        )
    names = (*spec.model.curve_variables(spec.law), *terms.slopes)
    inputs = {name: fit[name] for name in names}
    inputs["x"] = levels.from_origin(fit, observed_values(value, fit))
    inputs["origin"] = xr.DataArray(levels.origin(fit)).astype(float)
    for climate, given in zip(_CLIMATES, (factual, {**factual, **counterfactual}), strict=True):
        for name, values in given.items():
            inputs[f"{climate} {name}"] = covariate_value(values, fit, name, climate)
    attrs: dict[str, Any] = {"tail": spec.model.tail}
    words: Words = dict(_RESULTS)
    count = 0
    if level is not None:
        words, count = with_limits(_RESULTS), checked_replicates(n_boot)
        attrs |= {"level": require_fraction("level", level), "n_boot": count}
    key = random_key(seed, Purpose.ATTRIBUTION)
    function = partial(_attribute_block, level=level, count=count, key=key)
    outputs = dict.fromkeys(words, Output())
    result = map_records(function, fit, inputs, outputs, count / 4, series=terms.covariates(fit))
    result = describe(result, spec.worst, **words)
    return result.assign(status=fit["status"].variable).unify_chunks().assign_attrs(attrs)


def _attribute_block(
    record: Record, cells: Arrays, spec: FitSpec, level: float | None, count: int, key: int
) -> Arrays:
    result = _compared(cells, spec)
    if level is None:
        return result
    terms = Terms(spec.covariates)
    covariates = {f"covariate_{name}": cells[f"covariate_{name}"] for name in terms.names}
    known = np.flatnonzero(~np.isnan(sum(covariates.values())))
    drawn = []
    for blocks in np.random.default_rng(key).choice(known, (count, len(known))):
        chosen = {name: values[blocks] for name, values in covariates.items()}
        refit = terms.fit(Record(record.extremes[:, blocks], record.inflated), spec, chosen)
        drawn.append(_compared({**cells, **refit, **chosen}, spec))
    for name in _RESULTS:
        values = np.column_stack([one[name] for one in drawn])
        limits = ends(values, np.array([1 - level, 1 + level]) / 2)
        # The few replicates that can be fitted do not stand for all.
        limits[np.isnan(result[name]) | (np.isnan(values).mean(axis=1) > 0.5)] = np.nan
        result[f"{name}_lower"], result[f"{name}_upper"] = limits.T
    return result


def _compared(cells: Arrays, spec: FitSpec) -> dict[str, Array]:
    now, then = (_in_climate(cells, climate, spec) for climate in _CLIMATES)
    x = cells["x"]
    log_g = [spec.log_g(fit, just_milder(x, spec)[:, None]) for fit in (now, then)]
    periods = [periods_at_log_g(one, cells["block"])[:, 0] for one in log_g]
    # Where only the sizes vary, this holds even for an event beyond the bound of the law.
    as_rare = then["location"] + then["scale"] * (x - now["location"]) / now["scale"]
    as_rare = np.where(cells["zero_inflated"] > 0, np.maximum(as_rare, 0), as_rare)
    if any(parameter == "p0" for parameter, _ in spec.covariates):
        as_rare = np.where(np.isfinite(periods[0]), spec.level(then, log_g[0])[:, 0], np.nan)
    as_rare = np.where((cells["zero_inflated"] > 0) & (x == 0), np.nan, as_rare)
    old = as_rare + cells["origin"]
    positive = (old > 0) & (x + cells["origin"] > 0) & (cells["zero_inflated"] > 0)
    return {
        "return_period": periods[0],
        "probability_ratio": periods[1] / periods[0],
        "intensity_change": x - as_rare,
        "intensity_change_percent": np.where(positive, 100 * (x - as_rare) / old, np.nan),
    }


def _in_climate(cells: Arrays, climate: str, spec: FitSpec) -> dict[str, Array]:
    terms = Terms(spec.covariates)
    means = {name: np.nanmean(cells[f"covariate_{name}"]) for name in terms.names}
    distances = {name: cells[f"{climate} {name}"] - mean for name, mean in means.items()}
    return {**cells, **terms.moved(cells, distances)}
