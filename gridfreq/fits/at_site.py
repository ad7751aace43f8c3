"""Fit each cell to its own record, and read that record back from a fit."""

import warnings
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells, whole_along
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import cell_template, conform
from gridfreq.errors import InputError
from gridfreq.events.blocks import EXCESS_OVER, Blocks, summarise_blocks
from gridfreq.events.peaks import PEAK_THRESHOLD
from gridfreq.models.options import FitOptions
from gridfreq.models.record import Record, fit_outputs, fit_record

#: Dimensions of a fit that are not cells.
RECORD_DIMS = ("block_start", "step")
_OWN_NAMES = (*RECORD_DIMS, "maxima", "sample", "threshold", "offset", "block")
#: With block="auto", a block is just long enough to average this many events.
EVENTS_PER_AUTO_BLOCK = 8


def fit_at_site(
    series: xr.DataArray, options: FitOptions, threshold: Any, dim: Hashable | None
) -> xr.Dataset:
    """Fit a model to every cell of a series."""
    axis = TimeAxis.of(series, dim)
    auto = options.block == "auto"
    blocks = Blocks.of(axis, 1 if auto else options.block, options.year_start, options.min_coverage)
    if not auto:
        options = replace(options, block=blocks.length)
    elif options.model == "maxima" or blocks.length > 1:
        raise InputError("block='auto' counts events: use it with a model other than 'maxima'.")
    series, origin = split_origin(whole_along(series, axis.dim), axis)
    if options.model != "maxima":
        threshold = event_threshold(threshold, series, axis, origin)
    reserved = {*fit_outputs(options, 0), *_OWN_NAMES} - {axis.dim}
    series, threshold, origin = (apart(data, reserved) for data in (series, threshold, origin))
    if options.model == "maxima":
        if threshold is not None:
            raise InputError("threshold belongs to the models 'pot', 'mevd' and 'smev': omit it.")
        fit = _fit_maxima(series, axis, blocks, options)
    else:
        fit = _fit_events(series, axis, blocks, options, threshold)
    if origin is not None:
        fit["offset"] = origin
    starts = ("block_start", blocks.starts, {"long_name": "first year of the block"})
    quantity = Quantity.of(series)
    if origin is not None:
        quantity = replace(quantity, long_name=series.attrs.get("level_name", quantity.long_name))
    fit = describe(fit.assign_coords(block_start=starts), quantity)
    if options.model != "maxima":
        fit.attrs["steps_per_year"] = float(1 / blocks.share.min())
    return fit.assign_attrs(options.attrs(quantity)).unify_chunks()


def apart(data: Any, reserved: Collection[Hashable]) -> Any:
    """Add ``_id`` to the names of dimensions and coordinates that a fit needs for its own."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return data
    clashes = {name: f"{name}_id" for name in (*data.dims, *data.coords) if name in reserved}
    return data.rename(clashes) if clashes else data


def split_origin(series: xr.DataArray, axis: TimeAxis) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Part an excess from the threshold that it carries, which later levels add back."""
    name = series.attrs.get(EXCESS_OVER)
    if name is None:
        return series, None
    if name not in series.coords or axis.dim in series[name].dims:
        raise InputError(
            f"This excess has lost the coordinate {name!r} that holds its threshold: restore it, "
            f"or delete the attribute {EXCESS_OVER!r} to get levels of the excess itself."
        )
    own, carried = (Quantity.of(array).units for array in (series, series[name]))
    if own and carried and own != carried:
        raise InputError(
            f"This excess is in {own!r}, and the threshold that it carries in {carried!r}: "
            "convert the series before you take its peaks."
        )
    return series.drop_vars(name), series[name].reset_coords(drop=True)


def event_threshold(
    threshold: Any, series: xr.DataArray, axis: TimeAxis, origin: xr.DataArray | None
) -> xr.DataArray:
    """The threshold of a model of events: one number a cell. An excess has an `origin`."""
    if threshold is None and series.name == "peak" and PEAK_THRESHOLD in series.coords:
        warnings.warn(
            "These peaks are measured from 0, not from their threshold, which few laws can "
            "follow: fit 'excess', or pass threshold= (0 to keep this).",
            stacklevel=5,
        )
    if isinstance(threshold, float):
        threshold = series.dtype.type(threshold)
    like = cell_template(series, axis.dim)
    levels = conform(0 if threshold is None else threshold, like, "threshold").astype(float)
    if origin is not None and levels.chunks is None and (levels < 0).any():
        raise InputError(
            "An excess is measured from its own threshold, and below 0 every step would be an "
            "event: omit threshold."
        )
    return levels


def _fit_maxima(
    series: xr.DataArray, axis: TimeAxis, blocks: Blocks, options: FitOptions
) -> xr.Dataset:
    if blocks.are_steps and axis.order is None:
        timed = [name for name, coord in series.coords.items() if axis.dim in coord.dims]
        inputs = {"maxima": series.drop_vars(timed).rename({axis.dim: "block_start"})}
    else:
        summary = summarise_blocks(series, axis, blocks)
        inputs = {"maxima": summary["maxima"], "negative": summary["negative"]}
    outputs = fit_outputs(options, len(blocks.starts))
    fit = map_cells(
        partial(_maxima_block, options=options),
        inputs,
        outputs,
        ["block_start"],
        masked_by="maxima",
    )
    return fit.assign(maxima=inputs["maxima"].variable.transpose(..., "block_start"))


def _maxima_block(block: Arrays, options: FitOptions) -> Arrays:
    return fit_record(Record.of_maxima(block["maxima"], block.get("negative"), options), options)


def _fit_events(
    series: xr.DataArray,
    axis: TimeAxis,
    blocks: Blocks,
    options: FitOptions,
    threshold: xr.DataArray,
) -> xr.Dataset:
    timed = [name for name, coord in series.coords.items() if axis.dim in coord.dims]
    sample = series.drop_vars(timed).rename({axis.dim: "step"}).transpose(..., "step")
    if axis.order is not None:
        sample = whole_along(sample.isel(step=axis.order), "step")
    outputs = fit_outputs(options, len(blocks.starts))
    outputs["maxima"] = Output({"block_start": len(blocks.starts)})
    if options.block == "auto":
        outputs["block"] = Output()
    function = partial(_events_block, blocks=blocks, options=options, outputs=outputs)
    fit = map_cells(
        function, {"sample": sample, "threshold": threshold}, outputs, ["step"], masked_by="sample"
    )
    return fit.assign(sample=sample.variable, threshold=threshold.variable).assign_coords(
        step_year=("step", blocks.year, {"long_name": "year of the time step"}),
        step_share=("step", blocks.share, {"long_name": "share of its year", "units": "1"}),
    )


def _events_block(
    block: Arrays, blocks: Blocks, options: FitOptions, outputs: Mapping[str, Output]
) -> Arrays:
    if options.block != "auto":
        record = Record.of_events(block["sample"], block["threshold"], blocks)
        return fit_record(record, options) | {"maxima": record.maxima}
    # Each cell has its own block length. Its blocks lie on the yearly axis, at their first years.
    lengths = auto_lengths(block["sample"], block["threshold"], blocks)
    fit = blank(len(lengths), outputs)
    for rows, record, fixed in _event_records({**block, "block": lengths}, blocks, options):
        part = fit_record(record, fixed) | {"maxima": record.maxima, "block": lengths[rows]}
        for name, values in fit.items():
            values[(rows, slice(None, None, fixed.block))[: values.ndim]] = part[name]
    return fit


def auto_lengths(values: Array, threshold: Array, blocks: Blocks) -> Array:
    """Each cell's shortest block that averages enough events; at most the whole record."""
    years = (~np.isnan(values) * blocks.share).sum(axis=1)
    events = np.maximum((values > threshold[:, None]).sum(axis=1), EVENTS_PER_AUTO_BLOCK)
    return np.maximum(np.ceil(EVENTS_PER_AUTO_BLOCK * years / events - 1e-9), 1)


def blank(count: int, outputs: Mapping[str, Output]) -> dict[str, Array]:
    """The outputs of `count` cells that have no result."""
    return {
        name: np.full((count, *o.dims.values()), np.nan if o.dtype is np.float64 else 0, o.dtype)
        if o.per_cell
        else np.zeros(tuple(o.dims.values()), o.dtype)
        for name, o in outputs.items()
    }


def _event_records(
    block: Arrays, blocks: Blocks, options: FitOptions
) -> Iterator[tuple[Array, Record, FitOptions]]:
    """The cells' records, in groups of one block length."""
    for length in np.unique(block["block"][block["block"] > 0]).astype(int).tolist():
        rows = np.flatnonzero(block["block"] == length)
        record = Record.of_events(
            block["sample"][rows], block["threshold"][rows], blocks.resized(length)
        )
        yield rows, record, replace(options, block=length)


def map_records(
    function: Callable[[Record, Arrays, FitOptions], Arrays],
    fit: xr.Dataset,
    inputs: Mapping[str, xr.DataArray],
    outputs: Mapping[str, Output],
    cost: float = 1,
    **shared: xr.DataArray,
) -> xr.Dataset:
    """Apply `function` to the records that a fit carries, for the cells that were fitted.

    It also gets those cells' `inputs`, and `shared` whole. Other cells give NaN, or 0 for whole
    numbers. An input ``status`` takes the place of the fit's.
    """
    options = FitOptions.of(fit)
    needed = ["maxima", "zero_inflated"] if options.model == "maxima" else ["sample", "threshold"]
    require_record(fit, *needed)
    if options.model != "maxima":
        shared |= {name: fit[name].reset_coords(drop=True) for name in ("step_year", "step_share")}
    inputs = {name: fit[name] for name in ("status", *needed)} | dict(inputs)
    inputs["block"] = (
        fit["block"] if options.block == "auto" else xr.DataArray(float(options.block))
    )
    block = partial(_records_block, function, options, outputs, tuple(shared))
    return map_cells(block, inputs, outputs, RECORD_DIMS, cost=cost, shared=shared)


def _records_block(
    function: Callable[[Record, Arrays, FitOptions], Arrays],
    options: FitOptions,
    outputs: Mapping[str, Output],
    shared: tuple[str, ...],
    block: Arrays,
) -> Arrays:
    def cells(rows: Array) -> Arrays:
        return {name: v if name in shared else v[rows] for name, v in block.items()}

    result = blank(len(block["status"]), outputs)
    fitted = np.flatnonzero(block["status"] == 0)
    if options.model != "maxima":
        blocks = Blocks(block["step_year"], block["step_share"], 1, options.min_coverage)
        groups = list(_event_records(cells(fitted), blocks, options))
    else:
        record = Record(block["maxima"][fitted], block["zero_inflated"][fitted] > 0)
        groups = [(np.arange(len(fitted)), record, options)] if fitted.size else []
    for rows, record, fixed in groups:
        part = function(record, cells(fitted[rows]), fixed)
        for name, values in result.items():
            if outputs[name].per_cell:
                values[fitted[rows]] = part[name]
            else:
                outputs[name].reduce(values, part[name], out=values)
    return result


def require_record(fit: xr.Dataset, *names: str) -> None:
    """Refuse a fit that lacks what it learnt from the data."""
    for name in names:
        if name not in fit:
            raise InputError(
                f"This needs the data behind the fit, and its variable {name!r} is absent: "
                "use a whole fit from drought.fit, not one from parameters."
            )
