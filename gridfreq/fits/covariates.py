"""Fits that change with covariates: lining the covariates up, and choosing their values."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells, map_table
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, conform, select
from gridfreq.errors import InputError, require_choice
from gridfreq.events.blocks import Blocks
from gridfreq.fits.at_site import fit_at_site
from gridfreq.fits.nonstationary import LINKS, Terms
from gridfreq.models.options import FitOptions, quantity_of
from gridfreq.models.record import Record

TIME = "time"


def fit_with_covariates(
    data: Data,
    series: xr.DataArray,
    options: FitOptions,
    covariates: Any,
    varying: Any,
    dim: Hashable | None,
) -> xr.Dataset:
    """Fit block maxima whose parameters follow covariates. The arguments are those of ``fit``."""
    if options.model != "maxima" or options.method not in ("ml", "gml") or options.law.discrete:
        raise InputError(
            "Covariates need block maxima and a continuous law fitted by likelihood: "
            "pass model='maxima' and method='ml'."
        )
    axis = TimeAxis.of(series, dim)
    # The cheapest fit cuts the record into blocks, and brings its coordinates and offset.
    plain = fit_at_site(
        series, replace(options, dist="gumbel", method="lmoments", location=None), None, dim
    )
    options = replace(options, block=plain.attrs["block"])
    blocks = Blocks.of(axis, options.block, options.year_start, options.min_coverage)
    given = _named(data, covariates)
    terms = _terms(list(given), varying, options)
    shared = {
        f"covariate_{name}": _by_block(name, given[name], series[axis.dim], blocks, options)
        for name in terms.names
    }
    outputs = terms.outputs(options) | {"maxima": Output({"block_start": len(blocks.starts)})}
    inputs = {name: plain[name] for name in ("maxima", "zero_inflated")}
    function = partial(_fit_block, options=options, terms=terms)
    fit = map_cells(function, inputs, outputs, ["block_start"], masked_by="maxima", shared=shared)
    quantity = quantity_of(plain)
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
    if "offset" in plain:
        fit["offset"] = plain["offset"]
    return fit.assign_attrs(options.attrs(quantity) | terms.attrs)


def at(fit: xr.Dataset, **values: Any) -> xr.Dataset:
    """Take a fit with covariates at given values of them.

    Parameters
    ----------
    **values : float, sequence of float or DataArray
        One for each covariate; ``time`` is a year. A sequence adds a dimension of that name.

    Returns
    -------
    Dataset
        A fit whose levels, periods and intervals are those of a climate that stays so.
    """
    FitOptions.of(fit)
    terms = Terms.of(fit)
    if not terms.pairs or "at" in fit.attrs:
        raise InputError("This fit has no covariates left to choose: call at on one that has.")
    if set(values) != set(terms.names):
        wanted = ", ".join(f"{name}=" for name in terms.names)
        raise InputError(
            f"The fit's covariates are {fit.attrs['covariates']}: pass {wanted} alone."
        )
    chosen = {}
    moves: dict[str, Any] = {}
    for name, value in values.items():
        attrs = fit[f"covariate_{name}"].attrs
        if not isinstance(value, xr.DataArray) and np.ndim(value) == 1:
            value = xr.DataArray(value, {name: (name, np.asarray(value), attrs)})
        value = conform(value, fit["status"], name, extra=None)
        if value.dtype.kind not in "iuf":
            raise InputError(f"{name} holds {value.dtype}: pass numbers (for time, years).")
        chosen[f"at_{name}"] = value.astype(float).drop_attrs(deep=False).assign_attrs(attrs)
    for slope, (parameter, name) in terms.slopes.items():
        distance = chosen[f"at_{name}"] - fit[f"covariate_{name}"].mean("block_start")
        moves[parameter] = moves.get(parameter, 0) + distance * fit[slope]
    still = sum(0 * value for value in chosen.values())
    location, scale, p0 = (moves.get(parameter, 0) + still for parameter in LINKS)
    odds = fit["p0"] * np.exp(p0.fillna(0))
    moved = {
        "location": location + fit["location"],
        "scale": np.exp(scale) * fit["scale"],
        "p0": odds / (odds + 1 - fit["p0"]),
    }
    result = fit.drop_vars(["location_se", "scale_se"], errors="ignore").assign(moved | chosen)
    return describe(result, quantity_of(fit)).assign_attrs(at=fit.attrs["covariates"])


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


def _terms(names: Sequence[str], varying: Any, options: FitOptions) -> Terms:
    if varying is None:
        varying = "location" if options.location is None else "scale"
    if not isinstance(varying, Mapping):
        varying = dict.fromkeys(np.ravel(varying).tolist(), names)
    pairs = [
        (parameter, name) for parameter, own in varying.items() for name in np.ravel(own).tolist()
    ]
    for parameter, name in pairs:
        require_choice("varying parameter", parameter, LINKS)
        require_choice("covariate", name, names)
    if "location" in varying and options.location is not None:
        raise InputError(f"The lower bound of {options.dist!r} is fixed: pass varying='scale'.")
    if not pairs:
        raise InputError("Nothing varies: name a covariate and a parameter, or omit both.")
    return Terms(tuple(dict.fromkeys(pairs)))


def _by_block(
    name: str, values: Any, time: xr.DataArray, blocks: Blocks, options: FitOptions
) -> xr.DataArray:
    """A covariate's mean in each block."""
    if values is None or (isinstance(values, xr.DataArray) and values.dtype.kind in "MO"):
        middles = blocks.starts + (blocks.length - 1) / 2
        return xr.DataArray(
            middles, dims="block_start", attrs={"long_name": "year", "units": "year"}
        )
    if not isinstance(values, xr.DataArray) or (values.dims == time.dims and not values.indexes):
        values = conform(values, time, name).assign_coords({time.dims[0]: time.variable})
    if values.ndim != 1:
        raise InputError(
            f"The covariate {name!r} must be one series in time: average over its cells."
        )
    axis = TimeAxis.of(values, values.dims[0])
    number = (axis.water_years(options.year_start)[0] - blocks.starts[0]) // blocks.length
    absent = np.setdiff1d(np.flatnonzero(np.diff(blocks.edges)), number)
    if len(absent) > np.count_nonzero(np.diff(blocks.edges)) - 2:
        raise InputError(
            f"The covariate {name!r} does not cover the record: give it the same years."
        )
    if absent.size:
        warnings.warn(
            f"The covariate {name!r} lacks {absent.size} blocks of the record (the first starts in "
            f"{blocks.starts[absent[0]]}), which are left out of the fit.",
            stacklevel=6,
        )
    function = partial(_block_means, axis=axis, number=number, count=len(blocks.starts), name=name)
    inputs = {"values": select(values).reset_coords(drop=True)}
    means = map_table(
        function, inputs, {"mean": Output({"block_start": len(blocks.starts)})}, [axis.dim]
    )
    return means["mean"].assign_attrs(Quantity.of(values.rename(name)).attrs())


def _block_means(table: Arrays, axis: TimeAxis, number: Array, count: int, name: str) -> Arrays:
    values = axis.ascending(table["values"])[0]
    used = (number >= 0) & (number < count) & np.isfinite(values)
    means = np.bincount(number[used], values[used], count) / np.bincount(number[used], None, count)
    if len(np.unique(means[~np.isnan(means)])) < 2:
        raise InputError(f"The covariate {name!r} is the same in every block: leave it out.")
    return {"mean": means}


def _fit_block(block: Arrays, options: FitOptions, terms: Terms) -> Arrays:
    maxima = block["maxima"] + 0 * sum(block[f"covariate_{name}"] for name in terms.names)
    record = Record(maxima, block["zero_inflated"] > 0)
    return {**terms.fit(record, options, block), "maxima": maxima}
