"""Fits that change with covariates: lining the covariates up, and choosing their values."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._blockwise import Output, map_cells, map_table
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import Meaning
from gridfreq.cf.metadata import Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, conform, select
from gridfreq.errors import InputError, require_choice, warn
from gridfreq.events.blocks import Blocks
from gridfreq.fits.at_site import Reading, fit_at_site
from gridfreq.fits.joined import as_fit, finished
from gridfreq.fits.nonstationary import LINKS, Terms
from gridfreq.fits.spec import FitSpec
from gridfreq.models.record import Record, nan_where
from gridfreq.typing import Numbers

TIME = "time"
_CARRIED = ("offset", "drought_share", "longest_drought", "n_cut")


def fit_with_covariates(
    data: Data,
    series: xr.DataArray,
    spec: FitSpec,
    covariates: Any,
    varying: Any,
    dim: Hashable | None,
    members: Hashable | None = None,
) -> xr.Dataset:
    """Fit block maxima whose parameters follow covariates. The arguments are those of ``fit``."""
    spec.require("covariates")
    if not spec.estimator.rule.is_likelihood or spec.law.discrete:
        raise InputError(
            "Covariates need block maxima and a continuous law fitted by likelihood: "
            "pass model='maxima' and method='ml'."
        )
    reading = Reading.of(series, spec, None, dim)
    axis, blocks = reading.axis, reading.blocks
    # The cheapest fit cuts the record into blocks, and brings its coordinates and offset.
    plain = fit_at_site(series, spec.for_reading(), None, dim, members)
    spec = replace(FitSpec.of(plain), estimator=reading.spec.estimator)
    given = _named(data, covariates)
    terms = _terms(list(given), varying, spec)
    shared = {
        f"covariate_{name}": _by_block(name, given[name], series[axis.dim], blocks, spec)
        for name in terms.names
    }
    if members is not None:
        steps = np.resize(np.arange(len(blocks.starts)), plain.sizes["block_start"])
        shared = {name: values.isel(block_start=steps) for name, values in shared.items()}
    extremes = spec.model.extremes
    outputs = terms.outputs(spec) | {extremes: Output({"block_start": plain.sizes["block_start"]})}
    inputs = {"extremes": plain[extremes], "zero_inflated": plain["zero_inflated"]}
    function = partial(_fit_block, spec=spec, terms=terms)
    fit = map_cells(function, inputs, outputs, ["block_start"], masked_by="extremes", shared=shared)
    quantity = spec.quantity
    words: dict[str, Any] = {
        "lr_statistic": ("likelihood-ratio statistic against the stationary fit", "1"),
        "lr_p_value": ("p-value of the likelihood-ratio test against the stationary fit", "1"),
    }
    for slope, (parameter, name) in terms.slopes.items():
        own = quantity.units if parameter == "location" else "1"
        per = shared[f"covariate_{name}"].attrs.get("units")
        units = own and per and (own if per == "1" else f"{own}/({per})")
        change = f"change of the {LINKS[parameter].replace('_', ' of ')} per unit of {name}"
        words |= {slope: (change, units), f"{slope}_se": (f"standard error of the {change}", units)}
    fit = describe(fit, quantity, **words).assign(shared)
    fit[extremes].attrs = plain[extremes].attrs
    fit = fit.assign({name: plain[name].variable for name in _CARRIED if name in plain})
    return finished(fit, replace(spec, covariates=terms.pairs))


def at(fit: xr.Dataset, **values: Numbers) -> xr.Dataset:
    """Take a fit with covariates at given values of them.

    Parameters
    ----------
    **values : float, sequence of float or DataArray
        One for each covariate; ``time`` is a year. A sequence adds a dimension of that name.

    Returns
    -------
    Dataset
        A fit whose levels, periods and intervals are those of a climate that stays so.

    See Also
    --------
    attribute : Compares the chance of one event in two climates.

    Examples
    --------
    >>> import gridfreq, numpy as np, xarray as xr
    >>> heat = np.arange(40) / 20 + np.resize([-1, 1, 1, -1], 40)
    >>> heat = xr.DataArray(heat, {"time": range(1981, 2021)})
    >>> fit = heat.drought.fit(dist="normal", covariates="time")
    >>> fit.drought.at(time=[1990, 2020]).drought.return_level(10).values.ravel().round(2)
    array([1.73, 3.23])
    """
    fit = as_fit(fit)
    spec = FitSpec.of(fit)
    terms = Terms(spec.covariates)
    if not terms.pairs or spec.chosen:
        raise InputError("This fit has no covariates left to choose: call at on one that has.")
    if set(values) != set(terms.names):
        wanted = ", ".join(f"{name}=" for name in terms.names)
        raise InputError(f"The fit's covariates are {', '.join(terms.names)}: pass {wanted} alone.")
    chosen = {}
    for name, value in values.items():
        attrs = fit[f"covariate_{name}"].attrs
        if not isinstance(value, xr.DataArray) and np.ndim(value) == 1:
            value = xr.DataArray(value, {name: (name, np.asarray(value), attrs)})
        value = covariate_value(value, fit, name)
        chosen[f"at_{name}"] = value.drop_attrs(deep=False).assign_attrs(attrs)
    means = {name: fit[f"covariate_{name}"].mean("block_start") for name in values}
    moved = terms.moved(fit, {name: chosen[f"at_{name}"] - means[name] for name in values})
    result = fit.drop_vars(["location_se", "scale_se"], errors="ignore").assign(moved | chosen)
    described = describe(result[list(moved)], spec.quantity)
    return finished(result.assign(described.data_vars), replace(spec, chosen=True))


def covariate_value(value: Any, fit: xr.Dataset, name: str, climate: str = "") -> xr.DataArray:
    """A user's value of the covariate `name`, as numbers that are lined up with the fit's cells."""
    value = conform(value, fit["status"], f"{climate} {name}".strip(), extra=None)
    if value.dtype.kind not in "iuf":
        raise InputError(f"{name} holds {value.dtype}: pass numbers (for time, years).")
    return value.astype(float)


def _named(data: Data, covariates: Any) -> dict[str, Any]:
    """The covariates by name; None stands for time."""
    if not isinstance(covariates, Mapping):
        items = covariates if isinstance(covariates, list | tuple) else [covariates]
        covariates = {
            item if isinstance(item, str) else getattr(item, "name", None): item for item in items
        }
    known = data.variables if isinstance(data, xr.Dataset) else data.coords
    named = {}
    for name, value in covariates.items():
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(
                f"A covariate is named {name!r}: pass {{'warming': values}} or the like."
            )
        if isinstance(value, str) and value != TIME and value not in known:
            listed = ", ".join(map(str, dict.fromkeys([TIME, *known])))
            raise InputError(f"There is no covariate {value!r}: choose one of {listed}.")
        named[name] = (
            value if not isinstance(value, str) else None if value == TIME else data[value]
        )
    return named


def varying_for(dependence: str, varying: Any, spec: FitSpec) -> str:
    """What follows the covariates if they shift the values, or scale them."""
    require_choice("dependence", dependence, ("shift", "scale"))
    if varying is not None:
        raise InputError("dependence says what varies: pass either it or varying.")
    if spec.location is not None and (dependence == "shift" or spec.location != 0):
        cure = "dependence='scale'" if spec.location == 0 else "varying='scale'"
        raise InputError(f"The lower bound of {spec.law.name!r} is fixed: pass {cure}.")
    if dependence == "shift":
        return "location"
    # A law that starts at 0 is scaled by its scale alone.
    return "scale" if spec.location == 0 else "factor"


def _terms(names: Sequence[str], varying: Any, spec: FitSpec) -> Terms:
    if varying is None:
        varying = "location" if spec.location is None else "scale"
    if not isinstance(varying, Mapping):
        varying = dict.fromkeys(np.ravel(varying).tolist(), names)
    pairs = [
        (parameter, name) for parameter, own in varying.items() for name in np.ravel(own).tolist()
    ]
    for parameter, name in pairs:
        require_choice("varying parameter", parameter, LINKS)
        require_choice("covariate", name, names)
    if "factor" in varying and {"location", "scale"} & set(varying):
        raise InputError("The factor moves the location and the scale: let it vary without them.")
    if {"location", "factor"} & set(varying) and spec.location is not None:
        raise InputError(f"The lower bound of {spec.law.name!r} is fixed: pass varying='scale'.")
    if not pairs:
        raise InputError("Nothing varies: name a covariate and a parameter, or omit both.")
    return Terms(tuple(dict.fromkeys(pairs)))


def _by_block(
    name: str, values: Any, time: xr.DataArray, blocks: Blocks, spec: FitSpec
) -> xr.DataArray:
    """A covariate's mean in each block."""
    if values is None or (isinstance(values, xr.DataArray) and _holds_dates(values)):
        middles = blocks.starts + (blocks.length - 1) / 2
        return xr.DataArray(
            middles, dims="block_start", attrs={"long_name": "year", "units": "year"}
        )
    if not isinstance(values, xr.DataArray) or (values.dims == time.dims and not values.indexes):
        values = conform(values, time, name).assign_coords({time.dims[0]: time.variable})
    values = _as_numbers(values, name)
    if values.ndim != 1:
        raise InputError(
            f"The covariate {name!r} must be one series in time: average over its cells or members."
        )
    axis = TimeAxis.of(values, values.dims[0])
    own = Meaning.of(values, axis.dim)
    if own.block and own.year_start != spec.blocks.year_start:
        warn(
            f"The years of the covariate {name!r} start in month {own.year_start}, and those of "
            f"the fit in month {spec.blocks.year_start}: give both the same year_start."
        )
    number = (axis.water_years(spec.blocks.year_start)[0] - blocks.starts[0]) // blocks.length
    absent = np.setdiff1d(np.flatnonzero(np.diff(blocks.edges)), number)
    if len(absent) > np.count_nonzero(np.diff(blocks.edges)) - 2:
        raise InputError(
            f"The covariate {name!r} does not cover the record: give it the same years."
        )
    if absent.size:
        warn(
            f"The covariate {name!r} lacks {absent.size} blocks of the record (the first starts in "
            f"{blocks.starts[absent[0]]}), which are left out of the fit."
        )
    function = partial(_block_means, axis=axis, number=number, count=len(blocks.starts), name=name)
    inputs = {"values": select(values).reset_coords(drop=True)}
    means = map_table(
        function, inputs, {"mean": Output({"block_start": len(blocks.starts)})}, [axis.dim]
    )
    return means["mean"].assign_attrs(Quantity.of(values.rename(name)).attrs())


def _holds_dates(values: xr.DataArray) -> bool:
    if values.dtype.kind == "O" and values.size:
        return hasattr(values.values.flat[0], "timetuple")
    return values.dtype.kind == "M"


def _as_numbers(values: xr.DataArray, name: str) -> xr.DataArray:
    """A column of a table often holds its numbers as Python objects."""
    if values.dtype.kind == "O":
        items = pd.Series(values.values.ravel())
        if all(isinstance(item, Real | Decimal) for item in items.dropna()):
            numbers = items.to_numpy(float, na_value=np.nan)
            return values.copy(data=numbers.reshape(values.shape))
    if values.dtype.kind not in "iufb":
        raise InputError(
            f"The covariate {name!r} holds text or other values that are not numbers: convert it "
            "to float, or give each category a covariate of 0 and 1."
        )
    return values


def _block_means(table: Arrays, axis: TimeAxis, number: Array, count: int, name: str) -> Arrays:
    values = axis.ascending(table["values"])[0]
    used = (number >= 0) & (number < count) & np.isfinite(values)
    means = np.bincount(number[used], values[used], count) / np.bincount(number[used], None, count)
    if len(np.unique(means[~np.isnan(means)])) < 2:
        raise InputError(f"The covariate {name!r} is the same in every block: leave it out.")
    return {"mean": means}


def _fit_block(block: Arrays, spec: FitSpec, terms: Terms) -> Arrays:
    known = sum(block[f"covariate_{name}"] for name in terms.names)
    record = Record(nan_where(known, block["extremes"]), block["zero_inflated"] > 0)
    return {**terms.fit(record, spec, block), spec.model.extremes: record.extremes}
