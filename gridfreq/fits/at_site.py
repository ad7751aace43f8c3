"""Fit each cell to its own record."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import (
    SLAB_VALUES,
    Output,
    empty_outputs,
    map_cells,
    whole_along,
    with_unified_chunks,
)
from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import in_units
from gridfreq.cf.meaning import (
    BLOCK_START,
    PEAK_THRESHOLD,
    Meaning,
    split_origin,
    warn_of_added_threshold,
    with_checked_floor,
)
from gridfreq.cf.metadata import Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import cell_template, conform
from gridfreq.errors import InputError, warn
from gridfreq.events.blocks import Blocks
from gridfreq.events.catalogue import SAME_START, largest_of_each_step
from gridfreq.events.census import CENSUS, drought_census
from gridfreq.events.extremes import EXTREME, summarise_blocks
from gridfreq.fits.joined import finished
from gridfreq.fits.members import end_to_end, require_shared
from gridfreq.fits.records import RECORD_DIMS
from gridfreq.fits.spec import FitSpec
from gridfreq.models import MODELS
from gridfreq.models.maxima import BlockModel
from gridfreq.models.record import read_events

_OWN_NAMES = (*RECORD_DIMS, "maxima", "minima", "sample", "threshold", "offset", "block")
#: With block="auto", a block is just long enough to average this many events.
EVENTS_PER_AUTO_BLOCK = 8


@dataclass(frozen=True)
class Reading:
    """A series as a model reads it.

    `origin` is the threshold that an excess carried, and `threshold` the one above which a value
    is an event. `spec` holds what the series settles: the block, the year's start and the floor.
    """

    series: xr.DataArray
    axis: TimeAxis
    blocks: Blocks
    origin: xr.DataArray | None
    threshold: xr.DataArray | None
    spec: FitSpec

    @classmethod
    def of(
        cls, series: xr.DataArray, spec: FitSpec, threshold: Any, dim: Hashable | None
    ) -> "Reading":
        """Line a series up with the options of its fit."""
        axis = TimeAxis.of(series, dim)
        meaning = Meaning.of(series, axis.dim)
        rule = spec.blocks.following(meaning)
        blocks = rule.divide(axis, meaning)
        if rule.is_auto:
            spec.require("auto_block")
        if not rule.is_auto or blocks.length > 1:
            rule = replace(rule, length=blocks.length)
        quantity = Quantity.of(series)
        series, origin = split_origin(whole_along(series, axis.dim), axis.dim)
        # Only an extreme that the model does not expect is worth keeping, for its caution.
        if axis.step_months < 12 or meaning.extreme == EXTREME[spec.model.tail]:
            meaning = replace(meaning, extreme=None)
        elif meaning.extreme:
            warn(wrong_tail(meaning.extreme))
        meaning = with_checked_floor(meaning, series)
        if origin is not None and meaning.excess_over:
            warn_of_added_threshold(series, origin)
        if origin is not None:
            quantity = replace(quantity, long_name=meaning.level_name or quantity.long_name)
        spec = replace(spec, blocks=rule, quantity=quantity, meaning=meaning)
        floor, levels = meaning.floor, None
        if spec.model.reads_events:
            levels = _event_threshold(threshold, series, axis, origin)
            if levels.ndim or levels.chunks is not None:  # F has one bound for all cells
                levels = levels.clip(min=np.nextafter(floor, 0)) if floor else levels
                floor = 0
            else:
                floor -= levels.item()
        elif threshold is not None:
            raise InputError("threshold belongs to the models that fit all events: omit it.")
        if meaning.floor and floor > 0:
            spec = spec.above(floor)
        elif meaning.cut_by and spec.bound_is_default and spec.location == 0 and threshold is None:
            warn(
                f"Events were dropped by {meaning.cut_by}, so small values are scarce, but the law "
                "starts at 0, which distorts its tail: pass location='free', or drop no events."
            )
        return cls(series, axis, blocks, origin, levels, spec)

    @property
    def block_starts(self) -> dict[str, xr.Variable]:
        """The coordinate of the blocks."""
        return {BLOCK_START: self.spec.blocks.coordinate(BLOCK_START, self.blocks.starts)}

    def joined(self, members: Hashable) -> "Reading":
        """The same, with the members of an ensemble laid end to end."""
        series, axis, blocks = end_to_end(self.series, self.axis, self.blocks, members)
        for threshold in (self.origin, self.threshold):
            require_shared(threshold, members)
        return replace(self, series=series, axis=axis, blocks=blocks)

    def subdivided(self, events: xr.DataArray) -> "Reading":
        """The same, with each step cut into a part for each of the `events` that start in it."""
        parts, blocks = events.sizes[SAME_START], self.blocks
        values = self.axis.ascending(events.transpose(SAME_START, ...).values).T.ravel()
        blocks = replace(
            blocks,
            year=blocks.year.repeat(parts),
            share=blocks.share.repeat(parts) / parts,
            part=None if blocks.part is None else blocks.part.repeat(parts),
        )
        series = xr.DataArray(values, dims=[self.axis.dim], name=events.name, attrs=events.attrs)
        return replace(self, series=series, axis=replace(self.axis, order=None), blocks=blocks)


def fit_at_site(
    series: xr.DataArray,
    spec: FitSpec,
    threshold: Any,
    dim: Hashable | None,
    members: Hashable | None = None,
) -> xr.Dataset:
    """Fit a model to every cell of a series, with one fit for all along `members`."""
    reading = each = Reading.of(largest_of_each_step(series), spec, threshold, dim)
    parts = series.sizes.get(SAME_START, 1)
    if parts > 1 and spec.model.reads_events and members is None:
        reading = reading.subdivided(series)
    if members is not None:
        reading = reading.joined(members)
    spec = reading.spec
    reserved = {*spec.model.all_outputs(spec.estimator, 0), *_OWN_NAMES} - {reading.axis.dim}
    renamed = {
        name: rename_clashing_dims(getattr(reading, name), reserved)
        for name in ("series", "origin", "threshold")
    }
    reading = replace(reading, **renamed)
    if spec.model.reads_events:
        fit = _fit_events(reading)
        whole_years = replace(spec.blocks, months=None).divide(reading.axis)
        spec = replace(spec, steps_per_year=parts * whole_years.steps_per_year)
    else:
        fit = _fit_extremes(reading)
    if spec.meaning.marks_droughts and not set(CENSUS) <= set(fit.data_vars):
        apart = rename_clashing_dims(each.series, reserved - {members})
        fit = fit.assign(_drought_census(apart, each.axis, members))
    if reading.origin is not None:
        fit["offset"] = reading.origin
    fit = label_extremes(describe(fit, spec.quantity, **spec.own_words()), spec)
    # An excess's threshold is now the offset.
    meaning = replace(spec.meaning, excess_over=None, peaks_over=None, level_name=None)
    return with_unified_chunks(finished(fit, replace(spec, meaning=meaning)))


def label_extremes(fit: xr.Dataset, spec: FitSpec) -> xr.Dataset:
    """Say what a fit's block extremes mean, so that they serve as a series of their own."""
    name = spec.model.extremes
    meaning = replace(
        spec.meaning, peaks_over=None, extreme=spec.meaning.extreme or EXTREME[spec.model.tail]
    )
    if "offset" in fit:
        meaning = replace(meaning, excess_over=PEAK_THRESHOLD, level_name=spec.quantity.long_name)
        # Along the blocks, so that no other variable carries it.
        origin = fit["offset"].variable.set_dims(
            {**fit["offset"].sizes, BLOCK_START: fit.sizes[BLOCK_START]}
        )
        origin.attrs = spec.quantity.attrs("threshold of {}")
        fit = fit.assign_coords({PEAK_THRESHOLD: origin})
        fit[name].attrs |= spec.quantity.attrs("block maximum of the excess of {}")
    fit[name].attrs |= meaning.value_attrs()
    return fit


def wrong_tail(extreme: str) -> str:
    """What to say of block extremes that are fitted as those of the other tail."""
    tail = next(tail for tail, word in EXTREME.items() if word == extreme)
    model = next(name for name, kind in MODELS.items() if kind.tail == tail)
    return (
        f"Each value is the {extreme} of its year, but is fitted as the opposite, so the levels "
        f"are those of rare mild years and not of severe ones. Fit with the model {model!r}."
    )


def rename_clashing_dims(data: Any, reserved: Collection[Hashable]) -> Any:
    """Add ``_id`` to the names of dimensions and coordinates that a fit needs for its own."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return data
    clashes = {name: f"{name}_id" for name in (*data.dims, *data.coords) if name in reserved}
    return data.rename(clashes) if clashes else data


def _event_threshold(
    threshold: Any, series: xr.DataArray, axis: TimeAxis, origin: xr.DataArray | None
) -> xr.DataArray:
    """The threshold of a model of events: one number a cell. An excess has an `origin`."""
    if threshold is None and series.name == "peak" and PEAK_THRESHOLD in series.coords:
        warn(
            "These peaks are measured from 0, not from their threshold, which few laws can "
            "follow: fit 'excess', or pass threshold= (0 to keep this)."
        )
    units = Quantity.of(series).units
    threshold = in_units(threshold, units, "threshold", difference=origin is not None)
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


def _without_time(series: xr.DataArray, axis: TimeAxis, dim: str) -> xr.DataArray:
    """The series along `dim`, with no coordinates in time."""
    timed = [name for name, coord in series.coords.items() if axis.dim in coord.dims]
    series = series.drop_vars(timed)
    return series if axis.dim == dim else series.rename({axis.dim: dim})


def _fit_extremes(reading: Reading) -> xr.Dataset:
    series, axis, blocks, spec = reading.series, reading.axis, reading.blocks, reading.spec
    if blocks.are_steps and axis.order is None:
        inputs = {"extremes": _without_time(series, axis, BLOCK_START)}
        census = {}
    else:
        summary = summarise_blocks(series, axis, blocks, spec.model.tail)
        inputs = {"extremes": summary["extremes"], "negative": summary["negative"]}
        census = {name: summary[name].variable for name in CENSUS if name in summary}
    outputs = spec.model.all_outputs(spec.estimator, len(blocks.starts))
    function = partial(_extremes_block, spec=spec)
    # A fit by moments works mostly on one number a cell, and needs many cells to repay its calls.
    slab = SLAB_VALUES * (2 if spec.estimator.rule.by_moments else 1)
    fit = map_cells(function, inputs, outputs, [BLOCK_START], masked_by="extremes", slab=slab)
    extremes = inputs["extremes"].variable.transpose(..., BLOCK_START)
    return fit.assign({spec.model.extremes: extremes} | census | reading.block_starts)


def _extremes_block(block: Arrays, spec: FitSpec) -> Arrays:
    assert isinstance(spec.model, BlockModel)
    fit = spec.fit(spec.model.record(block["extremes"], block.get("negative")))
    sparse = (fit["n_blocks"] >= 4) & (2 * fit["n_blocks"] <= block["extremes"].shape[1] + 1)
    if sparse.any():
        _warn_of_longer_blocks(block["extremes"][sparse], spec.block)
    return fit


def _warn_of_longer_blocks(extremes: Array, length: int) -> None:
    """Extremes of longer blocks lie at even gaps once they are joined to those of shorter ones."""
    observed = ~np.isnan(extremes)
    places = (np.arange(extremes.shape[1]) - observed.argmax(axis=1)[:, None]) * observed
    if (gap := np.gcd.reduce(places, axis=1).max()) > 1:
        warn(
            f"Some cells have a value only every {gap * length} years, and each is taken for the "
            f"extreme of {length}. If it is that of {gap * length} years, as after joining unlike "
            "blocks or a fit with block='auto', the levels are wrong: fit from the series itself."
        )


def _fit_events(reading: Reading) -> xr.Dataset:
    axis, blocks, spec, threshold = reading.axis, reading.blocks, reading.spec, reading.threshold
    assert threshold is not None
    sample = _without_time(reading.series, axis, "step").transpose(..., "step")
    if axis.order is not None:
        sample = whole_along(sample.isel(step=axis.order), "step")
    outputs = spec.model.all_outputs(spec.estimator, len(blocks.starts))
    outputs |= {"maxima": Output({BLOCK_START: len(blocks.starts)}), "season_share": Output()}
    if spec.blocks.is_auto:
        outputs["block"] = Output()
    function = partial(_events_block, blocks=blocks, spec=spec, outputs=outputs)
    fit = map_cells(
        function, {"sample": sample, "threshold": threshold}, outputs, ["step"], masked_by="sample"
    )
    # With an index, the records of fits that differ in length can be joined.
    steps = np.arange(len(blocks.year), dtype=np.int32)
    kept = {"sample": sample.variable, "threshold": threshold.variable}
    return fit.assign(kept | reading.block_starts).assign_coords(
        step=("step", steps, {"long_name": "number of the time step"}),
        step_year=("step", blocks.year, {"long_name": "year of the time step"}),
        step_share=("step", blocks.share, {"long_name": "share of its year", "units": "1"}),
    )


def _events_block(
    block: Arrays, blocks: Blocks, spec: FitSpec, outputs: Mapping[str, Output]
) -> Arrays:
    values, threshold = block["sample"], block["threshold"]
    if not spec.blocks.is_auto:
        record, kept = read_events(values, threshold, blocks)
        return spec.fit(record) | kept
    # Each cell has its own block length. Its blocks lie on the yearly axis, at their first years.
    lengths = _auto_lengths(values, threshold, blocks)
    fit = empty_outputs(len(lengths), outputs)
    for length in np.unique(lengths).astype(int).tolist():
        rows = np.flatnonzero(lengths == length)
        record, kept = read_events(values[rows], threshold[rows], blocks.resized(length))
        part = spec.fit(record) | kept | {"block": lengths[rows]}
        for name, result in fit.items():
            result[(rows, slice(None, None, length))[: result.ndim]] = part[name]
    return fit


def _auto_lengths(values: Array, threshold: Array, blocks: Blocks) -> Array:
    """Each cell's shortest block that averages enough events; at most the whole record."""
    years = blocks.observed_years(values)
    events = np.maximum((values > threshold[:, None]).sum(axis=1), EVENTS_PER_AUTO_BLOCK)
    return np.maximum(np.ceil(EVENTS_PER_AUTO_BLOCK * years / events - 1e-9), 1)


def _drought_census(
    series: xr.DataArray, axis: TimeAxis, members: Hashable | None
) -> dict[str, xr.Variable]:
    """The census of each cell's droughts, over all its `members`."""
    census = drought_census(series, axis)
    if members is not None:
        # One member in unbroken drought is enough to spoil the fit.
        census = census.mean([members]).assign(
            longest_drought=census["longest_drought"].fillna(0).max([members]),
            n_cut=census["n_cut"].sum([members]).astype(np.int32),
        )
    return {name: census[name].variable for name in CENSUS}
