"""Cross-validation of models on shuffled blocks (Caruso's thesis, 3.2.2 and 4.2.3)."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells, whole_along
from gridfreq._memory import require_simulations
from gridfreq._random import Purpose, random_key
from gridfreq._types import Array
from gridfreq.cf.metadata import SAME, Quantity, describe, flag_attrs
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.diagnostics.held_out import (
    REPEATS_PER_ORIGIN,
    Plan,
    calibration_block,
    validate_block,
)
from gridfreq.errors import InputError, require_count
from gridfreq.events.blocks import Blocks
from gridfreq.events.seasons import Months
from gridfreq.fits.at_site import Reading, fit_at_site
from gridfreq.fits.levels import Convention, checked_periods
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import log_g_at_periods
from gridfreq.regional.base import SitePooling
from gridfreq.regional.labels import named_variable
from gridfreq.regional.pooling import chosen_pooling, pooling_options
from gridfreq.typing import Numbers

_USUAL_PERIODS = np.outer(10 ** np.arange(5), [2, 5, 10]).ravel()
_POOLED_DIMS = ("pooled repeat", "pooled size", "pooled variable")
_DESCRIPTIONS = {
    "nde_mean": ("mean non-dimensional error, (estimated - observed) / observed", "1"),
    "nde_std": ("standard deviation of the non-dimensional error", "1"),
    "nde_rms": ("root mean square of the non-dimensional error", "1"),
    "largest_nde_mean": ("mean non-dimensional error at the largest held-out maximum", "1"),
    "largest_nde_rms": ("root mean square error at the largest held-out maximum", "1"),
    "quantile_loss": ("mean quantile loss of the held-out maxima of {}", SAME),
    "n_failed": ("number of repeats with no fit", "1"),
    "best": ("candidate with the lowest quantile loss", None),
    "calibration": ("blocks used for fitting", "1"),
}


def cross_validate(
    data: Data,
    var: Hashable | Mapping[str, Mapping[str, object]] | None = None,
    candidates: Mapping[str, Mapping[str, object]] | None = None,
    *,
    calibration: int | Sequence[int] | None = None,
    repeats: int = 100,
    periods: Numbers | None = None,
    block: int | None = None,
    year_start: int = 1,
    min_coverage: float = 0.8,
    months: Months = None,
    convention: Convention = "annual",
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Fit models to a few random blocks, and compare their levels with the other blocks' maxima.

    All candidates see the same blocks. Blocks of several years start in a random year, unless a
    candidate pools sites.

    Parameters
    ----------
    var : str, optional
        The variable, if a Dataset has several. It may be left out before `candidates`.
    candidates : mapping
        Names, and for each the options of ``fit``, which may pool sites. Here ``min_size`` is by
        default the law's number of parameters.
    calibration : int or sequence of int, optional
        The numbers of blocks to fit on; by default a third of all.
    repeats : int
        How often the blocks are shuffled.
    periods : sequence of float, optional
        Return periods; by default the round ones that the held-out blocks can show.
    block : int, optional
        Years in a block, for the shuffle and for candidates that name none. By default it is the
        longest that a candidate names, which the others' must divide.
    year_start, min_coverage, months, convention, seed, dim
        As for ``fit`` and ``return_level``.

    Returns
    -------
    Dataset
        Along ``candidate``, ``calibration`` and ``return_period``: the non-dimensional error
        against the held-out maxima at Weibull's positions (``nde_mean``, ``nde_std``, ``nde_rms``),
        and ``quantile_loss``. ``largest_nde_mean`` and ``largest_nde_rms`` are at the largest of
        those maxima. ``best`` numbers the candidates from 1; one that fails in a tenth of the
        repeats more than another (``n_failed``) cannot be best.

    See Also
    --------
    goodness_of_fit : Tests one fit against its own record.

    References
    ----------
    Caruso, M. F. (2023). Extremes in the hydrological cycle: a metastatistical framework applied to
    extreme coastal flooding and droughts. Doctoral thesis, University of Padova.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> candidates = {"gev": {"dist": "gev"}, "gumbel": {"dist": "gumbel"}}
    >>> errors = rain.drought.cross_validate(candidates, calibration=20, periods=[50], repeats=20)
    >>> errors.nde_rms.squeeze().to_series().round(2).to_dict()
    {'gev': 0.16, 'gumbel': 0.14}
    """
    if candidates is None and isinstance(var, Mapping):
        var, candidates = None, var
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError(
            "Pass candidates, such as {'GEV': {'dist': 'gev'}, 'POT': {'model': 'pot'}}."
        )
    series = select(data, var)
    axis = TimeAxis.of(series, dim)
    series = whole_along(series, axis.dim)
    shared = {"year_start": year_start, "min_coverage": min_coverage, "months": months}
    readings, poolings = zip(
        *(
            _candidate(name, given, data, series, axis, block, shared)
            for name, given in candidates.items()
        ),
        strict=True,
    )
    specs, first = [reading.spec for reading in readings], readings[0]
    inputs = {"values": first.series, "origin": _or_zero(first.origin)}
    inputs |= {f"threshold {n}": _or_zero(one.threshold) for n, one in enumerate(readings)}
    rule = replace(specs[0].blocks, length=block or max(spec.block for spec in specs))
    blocks = rule.divide(axis, first.spec.meaning)
    if len({spec.model.tail for spec in specs}) > 1:
        raise InputError("The candidates model different tails: compare those of one.")
    if any(blocks.length % spec.block for spec in specs):
        raise InputError(f"A candidate's block does not divide {blocks.length} years: change it.")
    sizes = _sizes(calibration, len(blocks.starts))
    if periods is None:
        periods = _visible_periods(blocks, sizes.min(), convention)
    periods = checked_periods(periods, specs[0].with_block(blocks.length), convention)
    repeats = require_simulations("repeats", repeats)
    plan = Plan(
        tuple(specs),
        blocks,
        sizes,
        periods,
        convention,
        repeats,
        random_key(seed, Purpose.CROSS_VALIDATION),
    )

    pooled = {n: pooling for n, pooling in enumerate(poolings) if pooling.keyword is not None}
    plan = replace(plan, pooled=tuple(pooled))
    for number, pooling in pooled.items():
        inputs[f"fits {number}"] = _pooled_fits(readings[number], pooling, plan)

    by_size = {"calibration": len(sizes)}
    by_candidate = {"candidate": len(specs)} | by_size
    outputs = {
        name: Output(by_candidate | ({} if "largest" in name else {"return_period": len(periods)}))
        for name in list(_DESCRIPTIONS)[:6]
    }
    outputs |= {"n_failed": Output(by_candidate, np.int32), "best": Output(by_size, np.int16)}
    function = partial(validate_block, axis=axis, plan=plan)
    cost = len(axis.slot) * REPEATS_PER_ORIGIN / 8
    result = map_cells(
        function, inputs, outputs, [axis.dim, *_POOLED_DIMS], cost=cost, masked_by="values"
    )
    names = [str(name) for name in candidates]
    result = result.assign_coords(candidate=names, calibration=sizes, return_period=periods)
    result = result.transpose("candidate", "calibration", "return_period", ...)
    result = describe(result, Quantity.of(series), **_DESCRIPTIONS)
    result["best"].attrs |= flag_attrs(enumerate(["none", *names]), np.int16)
    return result.assign_attrs(
        block=blocks.length, repeats=repeats, seed=seed, convention=convention
    )


def _candidate(
    name: str,
    given: Any,
    data: Data,
    series: xr.DataArray,
    axis: TimeAxis,
    block: int | None,
    shared: Mapping[str, Any],
) -> tuple[Reading, SitePooling]:
    if not isinstance(given, Mapping):
        raise InputError(f"Candidate {name!r} is {given!r}: pass a dict of options for fit.")
    if misplaced := sorted({*shared, "dim"} & set(given)):
        raise InputError(f"All candidates share {misplaced[0]}: pass it to cross_validate itself.")
    options = {"block": block or 1, "min_size": 2, **shared, **given}
    threshold = options.pop("threshold", None)
    pooling = {key: options.pop(key) for key in pooling_options() & options.keys()}
    pooling = {
        key: named_variable(data, value, key) if key in ("regions", "index") else value
        for key, value in pooling.items()
    }
    spec = FitSpec.checked(**options)
    if spec.blocks.is_auto:
        raise InputError(f"Candidate {name!r} has block='auto', and all share blocks: fix it.")
    if not spec.model.reads_events and threshold is not None:
        raise InputError(f"Candidate {name!r} fits maxima, which take no threshold: omit it.")
    return Reading.of(series, spec, threshold, axis.dim), chosen_pooling(**pooling)


def _or_zero(values: xr.DataArray | None) -> xr.DataArray:
    return xr.DataArray(0.0) if values is None else values


def _sizes(calibration: Any, n_blocks: int) -> Array:
    given = max(n_blocks // 3, 1) if calibration is None else calibration
    sizes = np.array([require_count("calibration", size) for size in np.ravel(given).tolist()])
    if not sizes.size or sizes.max() >= n_blocks:
        raise InputError(
            f"The record has {n_blocks} blocks, so calibration={given!r} leaves none to test on: "
            "lower it (it counts blocks), or shorten the block."
        )
    return sizes


def _visible_periods(blocks: Blocks, size: int, convention: str) -> Array:
    """Round periods whose probability lies within the held-out blocks' plotting positions."""
    edge = 1 / (len(blocks.starts) - size + 1)
    with np.errstate(all="ignore"):
        chance = np.exp(log_g_at_periods(_USUAL_PERIODS, np.array([blocks.length]), convention))[0]
    visible = _USUAL_PERIODS[(chance >= edge - 1e-12) & (chance <= 1 - edge + 1e-12)]
    return visible if visible.size else np.array([2 * blocks.length])


def _pooled_fits(reading: Reading, pooling: SitePooling, plan: Plan) -> xr.DataArray:
    """The curve variables of a pooled fit to each repeat's blocks, along `_POOLED_DIMS`."""
    series, axis, spec = reading.series, reading.axis, reading.spec
    # The reading has taken what the series says into its options already.
    spec, plain = replace(spec, bound_is_default=False), series.drop_attrs(deep=False)
    if spec.meaning.block is not None:
        spec = replace(spec, blocks=replace(spec.blocks, months=None))
    names, fits = spec.model.curve_variables(spec.law), []
    for repeat, size in itertools.product(range(plan.repeats), plan.sizes):
        function = partial(calibration_block, axis=axis, plan=plan, repeat=repeat, size=size)
        outputs = {"values": Output({axis.dim: len(axis.slot)})}
        chosen = map_cells(function, {"values": plain}, outputs, [axis.dim], masked_by="values")
        fit = pooling.apply(fit_at_site(chosen["values"], spec, reading.threshold, axis.dim))
        fits += [fit[name].variable.astype(float) for name in (*names, "status")]
    stacked = xr.Variable.concat(fits, "entry")
    shape = (plan.repeats, len(plan.sizes), len(names) + 1, *stacked.shape[1:])
    cells = [
        str(dim).removesuffix("_id") if dim not in series.dims else dim for dim in stacked.dims[1:]
    ]
    return xr.DataArray(stacked.data.reshape(shape), dims=[*_POOLED_DIMS, *cells])
