"""Read back the record that a fit carries."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, empty_outputs, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import BLOCK_START
from gridfreq.errors import InputError
from gridfreq.events.blocks import Blocks
from gridfreq.fits.spec import FitSpec
from gridfreq.models.record import Record

#: Dimensions of a fit that are not cells.
RECORD_DIMS = (BLOCK_START, "step")
#: The dimension along which an input holds several values for each cell.
VALUE = "value of a cell"
#: A drought that fills this share of the record is no longer one event among others.
UNBROKEN = 0.5


def require_record(fit: xr.Dataset, *names: str) -> None:
    """Refuse a fit that lacks what it learnt from the data."""
    for name in names:
        if name not in fit:
            raise InputError(
                f"This needs the data behind the fit, and its variable {name!r} is absent: "
                "use a whole fit from drought.fit, not one from parameters."
            )


def block_lengths(fit: xr.Dataset, spec: FitSpec) -> xr.DataArray:
    """The years in a block: one number, or each cell's own."""
    return fit["block"] if spec.blocks.is_auto else xr.DataArray(float(spec.block))


def observed_extremes(fit: xr.Dataset) -> xr.DataArray:
    """The block extremes, measured as the fit's curve is: from the threshold, and 0 below it."""
    name = FitSpec.of(fit).model.extremes
    require_record(fit, name)
    extremes = fit[name].reset_coords(drop=True)
    if "threshold" not in fit:
        return extremes
    return (extremes - fit["threshold"].reset_coords(drop=True)).clip(min=0)


def map_records(
    function: Callable[[Record, Arrays, FitSpec], Arrays],
    fit: xr.Dataset,
    inputs: Mapping[str, xr.DataArray],
    outputs: Mapping[str, Output],
    cost: float = 1,
    *,
    series: Mapping[str, xr.DataArray] | None = None,
    shared: Mapping[str, xr.DataArray] | None = None,
) -> xr.Dataset:
    """Apply `function` to the records that a fit carries, for the cells that were fitted.

    It also gets those cells' `inputs`, the arrays in `shared` whole, and each of `series` as one
    vector along the record: cells in which these differ, as in joined fits, go in separate calls.
    Other cells give NaN, or 0 for whole numbers. An input ``status`` replaces the fit's.
    """
    spec = FitSpec.of(fit)
    if spec.seasons:
        raise InputError("Combined seasons have no record of their own: use each season's fit.")
    series, shared = dict(series or {}), dict(shared or {})
    if spec.model.reads_events:
        require_record(fit, "sample", "threshold")
        own = {name: fit[name] for name in ("sample", "threshold")}
        own["season_share"] = fit.get("season_share", xr.DataArray(1.0))
        series |= {name: fit[name].reset_coords(drop=True) for name in ("step_year", "step_share")}
    else:
        require_record(fit, spec.model.extremes, "zero_inflated")
        own = {"extremes": fit[spec.model.extremes], "zero_inflated": fit["zero_inflated"]}
    inputs = {"status": fit["status"], **own, **inputs, "block": block_lengths(fit, spec)}
    for name, values in series.items():
        (inputs if values.ndim > 1 else shared)[name] = values
    reader = _Reader(
        function,
        spec,
        outputs,
        shared=tuple(shared),
        series=tuple(name for name in series if name in inputs),
        by_block=tuple(name for name, values in inputs.items() if BLOCK_START in values.dims),
        starts=fit[BLOCK_START].values if BLOCK_START in fit.dims else np.empty(0),
    )
    return map_cells(
        partial(_records_block, reader),
        inputs,
        outputs,
        (*RECORD_DIMS, VALUE),
        cost=cost,
        shared=shared,
    )


@dataclass(frozen=True)
class _Reader:
    """The arguments of `map_records`, with the names of its kinds of input."""

    function: Callable[[Record, Arrays, FitSpec], Arrays]
    spec: FitSpec
    outputs: Mapping[str, Output]
    shared: tuple[str, ...]
    series: tuple[str, ...]
    by_block: tuple[str, ...]
    starts: Array

    def groups(self, block: Arrays) -> Iterator[Array]:
        """The fitted cells, in groups that have one block length and the same series."""
        fitted = np.flatnonzero(block["status"] == 0)
        keys = np.column_stack([block[name][fitted] for name in ("block", *self.series)])
        while fitted.size:
            alike = ((keys == keys[0]) | (np.isnan(keys) & np.isnan(keys[0]))).all(axis=1)
            yield fitted[alike]
            fitted, keys = fitted[~alike], keys[~alike]

    def apply(self, block: Arrays, rows: Array) -> Arrays:
        """The function's result for one group."""
        cells = {name: v if name in self.shared else v[rows] for name, v in block.items()}
        cells |= {name: cells[name][0] for name in self.series}
        spec = self.spec.with_block(int(cells["block"][0]))
        if not spec.model.reads_events:
            return self.function(Record(cells["extremes"], cells["zero_inflated"] > 0), cells, spec)
        steps = ~np.isnan(cells["step_year"])  # the shorter of joined records are padded
        year, share = cells["step_year"][steps].astype(int), cells["step_share"][steps]
        blocks = Blocks(year, share, spec.block, spec.blocks.min_coverage)
        values = cells["sample"] if steps.all() else np.ascontiguousarray(cells["sample"][:, steps])
        record = Record.of_events(values, cells["threshold"], blocks, cells["season_share"])
        if self.by_block:  # the fit's axis may hold the blocks of other cells too
            places = np.searchsorted(self.starts, blocks.starts)
            if not np.array_equal(
                self.starts[np.minimum(places, len(self.starts) - 1)], blocks.starts
            ):
                raise InputError(
                    "Blocks were dropped from this fit: keep them all, or fit a part of the series."
                )
            cells |= {name: cells[name][:, places] for name in self.by_block}
        return self.function(record, cells, spec)


def _records_block(reader: _Reader, block: Arrays) -> Arrays:
    result = empty_outputs(len(block["status"]), reader.outputs)
    for rows in reader.groups(block):
        part = reader.apply(block, rows)
        for name, values in result.items():
            if reader.outputs[name].per_cell:
                values[rows] = part[name]
            else:
                reader.outputs[name].reduce(values, part[name], out=values)
    return result
