"""Sample L-moments of every cell, and tables of them as input."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Arrays
from gridfreq.cf.meaning import PEAK_THRESHOLD, Meaning, split_origin
from gridfreq.cf.metadata import Quantity, describe
from gridfreq.cf.time import BLOCK_YEARS, TimeAxis, find_time
from gridfreq.cf.variables import Data, select
from gridfreq.distributions import LMoments
from gridfreq.errors import InputError, warn
from gridfreq.estimators import Sample
from gridfreq.events.extremes import EXTREME
from gridfreq.fits.at_site import wrong_tail
from gridfreq.fits.joined import finished
from gridfreq.fits.spec import FitSpec
from gridfreq.status import Status, flag

_RATIOS = ("l1", "l2", "t3", "t4", "t5")
# Other spellings of a table's columns, as the R package lmomRFA has them.
_SPELLINGS = {"mean": "l1", "l_1": "l1", "l_2": "l2", "t_3": "t3", "t_4": "t4"}


def lmoments(
    data: Data,
    var: Hashable | None = None,
    *,
    zero_inflated: bool | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Compute the unbiased sample L-moments of each cell's values, such as its block maxima.

    Parameters
    ----------
    var : str, optional
        The name of the variable to use. It may be left out if there is only one.
    zero_inflated : bool, optional
        Whether zeros are left out. As in ``fit``, they are unless the cell has negative values.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        ``n``, ``p0``, ``l1``, ``l2``, the L-CV ``t``, and the ratios ``t3``, ``t4`` and ``t5``.
        One of order r is NaN with fewer than r values. ``fit`` and ``homogeneity`` take this table.

    References
    ----------
    Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency Analysis: An Approach Based on
    L-Moments. Cambridge University Press.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> deficits = xr.DataArray([2, 0, 4, 6, 16], {"year": range(2001, 2006)})
    >>> found = deficits.drought.lmoments()
    >>> [round(found[name].item(), 2) for name in ("p0", "l1", "l2", "t3")]
    [0.2, 7.0, 3.67, 0.55]
    """
    series = select(data, var)
    outputs = {"n": Output(dtype=np.int32)} | dict.fromkeys(["p0", "t", *_RATIOS], Output())
    function = partial(_moments_block, zero_inflated=zero_inflated)
    time = find_time(series, dim)
    meaning, quantity = Meaning.of(series, time), Quantity.of(series)
    values, origin = split_origin(series, time)
    table = map_cells(function, {"values": values}, outputs, [time])
    table = describe(table, quantity, n=("sample size", "1"))
    if origin is not None:
        table = table.assign_coords({PEAK_THRESHOLD: origin.variable})
        meaning = replace(meaning, excess_over=PEAK_THRESHOLD, peaks_over=None)
    # The mean says what the values were, so that a fit of the table is that of the series.
    table["l1"].attrs |= meaning.value_attrs() | meaning.block_attrs() | _step_attrs(series, time)
    return table


def _step_attrs(series: xr.DataArray, dim: Hashable) -> dict[str, Any]:
    try:
        axis = TimeAxis.of(series, dim)
    except InputError:  # any sample has L-moments
        return {}
    if axis.step_months < 12:
        return {"time_step": axis.step_name}
    return {BLOCK_YEARS: axis.step_months // 12} if axis.step_months > 12 else {}


def _moments_block(block: Arrays, zero_inflated: bool | None) -> Arrays:
    values = block["values"]
    inflated = ~np.any(values < 0, axis=1) if zero_inflated is None else zero_inflated
    sample = Sample.of(values, inflated)
    observed, _ = _kernels.samples.census(values)
    table = {
        name: np.where(sample.n > order, ratio, np.nan)
        for order, (name, ratio) in enumerate(zip(_RATIOS, sample.ratios, strict=True))
    }
    return table | {"n": sample.n, "p0": 1 - sample.n / observed, "t": table["l2"] / table["l1"]}


def is_table(data: Data) -> bool:
    """Whether this is a table of L-moments by site, not a series or a fit."""
    if not isinstance(data, xr.Dataset) or "gridfreq_format" in data.attrs:
        return False
    names = {_SPELLINGS.get(str(name), name) for name in data.data_vars}
    return {"n", "l1", "t3"} <= names and bool({"t", "l2"} & names)


def fit_table(table: xr.Dataset, spec: FitSpec) -> xr.Dataset:
    """Fit each site of a table of L-moments. Such a fit carries no record."""
    if (
        "tables" not in spec.model.supports
        or spec.estimator.method != "lmoments"
        or spec.law.discrete
        or spec.law.of_logarithms is not None
    ):
        raise InputError(
            "A table of L-moments serves model='maxima' or 'minima' with method='lmoments' and a "
            "continuous law of the values, not of their logarithms: use those, or pass the series."
        )
    columns = {_SPELLINGS.get(str(name), str(name)): table[name] for name in table.data_vars}
    spec, origin = _as_the_series(columns["l1"], spec)
    if "l2" not in columns:
        columns["l2"] = columns["t"] * columns["l1"]
    columns = {"t4": xr.DataArray(np.nan), "p0": xr.DataArray(0.0)} | columns
    inputs = {name: columns[name].astype(float) for name in (*LMoments._fields, "n", "p0")}
    outputs = dict.fromkeys([*spec.law.parameter_names, *LMoments._fields, "p0"], Output())
    outputs |= dict.fromkeys(["n", "n_blocks"], Output(dtype=np.int32))
    outputs |= dict.fromkeys(["status", "zero_inflated"], Output(dtype=np.int8))
    fit = map_cells(partial(_table_block, spec=spec), inputs, outputs)
    if origin is not None:
        fit = fit.drop_vars(PEAK_THRESHOLD, errors="ignore").assign(offset=origin)
    return finished(describe(fit, spec.quantity), spec)


def _as_the_series(mean: xr.DataArray, spec: FitSpec) -> tuple[FitSpec, xr.DataArray | None]:
    """The options that the series behind a table settles, and the threshold of its excesses."""
    if "time_step" in mean.attrs:
        warn(
            f"These L-moments are of every {mean.attrs['time_step']}, and are fitted as those of "
            f"block {spec.model.extremes}: call block_{spec.model.extremes} before lmoments."
        )
    meaning = Meaning.of(mean)
    if meaning.extreme not in (None, EXTREME[spec.model.tail]) and "time_step" not in mean.attrs:
        warn(wrong_tail(str(meaning.extreme)))
    rule = spec.blocks.following(meaning)
    if meaning.block and rule.length not in (1, meaning.block):
        raise InputError(
            f"These L-moments are of {meaning.block}-year blocks: omit block, or take the maxima "
            "of the series anew."
        )
    if rule.is_auto:
        spec.require("auto_block")
    quantity = Quantity(meaning.level_name or "the values", Quantity.of(mean).units)
    floor = meaning.floor if meaning.floor_units == quantity.units else 0
    rule = replace(rule, length=meaning.block or rule.length)
    spec = replace(
        spec,
        blocks=rule,
        quantity=quantity,
        meaning=Meaning(floor=floor, floor_units=quantity.units),
    )
    return spec.above(floor) if floor else spec, split_origin(mean, None)[1]


def _table_block(block: Arrays, spec: FitSpec) -> Arrays:
    n, p0 = np.nan_to_num(block["n"]), block["p0"]
    status = flag(np.zeros(len(n)), p0 == 1, Status.NO_EVENTS)
    status = flag(status, (n == 0) | np.isnan(block["l1"] + p0), Status.NO_DATA)
    status = flag(status, n < spec.estimator.min_size, Status.TOO_FEW_EVENTS)
    status = flag(status, block["l2"] == 0, Status.CONSTANT_SAMPLE)
    moments = LMoments(*(block[name] for name in LMoments._fields))
    parameters = spec.law_with(moments, spec.location, block["l1"] > block["l2"])
    status = flag(status, np.isnan(parameters.scale), Status.NO_SOLUTION)
    parameters = parameters.map(lambda values: np.where(status == Status.OK, values, np.nan))
    inflated = (p0 > 0) | bool(getattr(spec.model, "zero_inflated", False))
    counts = {"n": n, "n_blocks": np.where(p0 < 1, np.round(n / (1 - p0)), 0)}
    return {**block, **parameters._asdict(), **counts, "status": status, "zero_inflated": inflated}
