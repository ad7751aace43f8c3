"""Block extremes of an archive of maps, or of its droughts, made without turning it round."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gridfreq import _kernels, _streaming
from gridfreq._blockwise import Output
from gridfreq._streaming import Archive, Steps, note_on
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import BLOCK_START
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import cell_template
from gridfreq.events.blocks import Blocks
from gridfreq.events.census import CENSUS, census_of

#: The measures that a drought's own steps settle, in the order in which the kernel numbers them.
STREAMED_MEASURES = ("deficit", "duration", "intensity", "max_intensity")
#: Every worker gets the whole threshold, so a larger one goes with the staged series.
LEVEL_BYTES = 2**26
#: Maps are gathered until there are this many, since each call on them costs a few more.
_LEAST_STEPS = 8


@dataclass(frozen=True)
class Droughts:
    """The note on an event variable whose droughts are plain runs below known levels.

    `levels` has the axes of the archive's cells, of size 1 where it does not vary, and its entries.
    """

    archive: Archive
    slot: Array
    levels: Array
    entries: Array
    amounts: Array
    inclusive: bool
    min_duration: int
    measure: str


def streamed_summary(
    series: xr.DataArray, axis: TimeAxis, blocks: Blocks, tail: str, steps: int
) -> xr.Dataset | None:
    """What `summarise_blocks` gives, with the census of droughts; None if it needs the series."""
    droughts = note_on(series.data, Droughts)
    archive = droughts.archive if droughts else note_on(series.data, Archive)
    if archive is None or axis.order is not None or archive.axis != series.get_axis_num(axis.dim):
        return None
    reduction: _streaming.Reduction
    if droughts is None:
        reduction = _Extremes(blocks, blocks.unbroken(axis, steps), tail, steps)
    elif (tail, steps) == ("upper", 1) and np.array_equal(droughts.slot, axis.slot):
        reduction = _WorstDroughts.of(droughts, blocks)
    else:
        return None
    if (
        results := _streaming.reduced(archive, reduction, droughts.levels if droughts else None)
    ) is None:
        return None
    like = cell_template(series, axis.dim)
    variables = {
        name: ((*like.dims, *output.dims), results[name])
        for name, output in reduction.outputs.items()
    }
    summary = xr.Dataset(variables, like.coords)
    chunks = summary.variables["extremes"].chunksizes
    return summary.chunk({dim: chunks[dim] for dim in like.dims})  # lazy coordinates too


@dataclass(frozen=True)
class _Summary:
    """What the reductions share: each block's extreme, and a `state` of their own."""

    blocks: Blocks

    @property
    def edges(self) -> Array:
        return self.blocks.edges

    @property
    def outputs(self) -> Mapping[str, Output]:
        extremes = Output({BLOCK_START: len(self.blocks.starts)})
        return {"extremes": extremes, "negative": Output(dtype=bool)}

    def dtype(self, blocks: int) -> np.dtype[Any]:
        raise NotImplementedError

    def blank(self, count: int, blocks: int) -> Array:
        summaries = np.zeros(count, self.dtype(blocks))
        summaries["extremes"] = np.nan
        return summaries


@dataclass(frozen=True)
class _Extremes(_Summary):
    """The worst mean of `width` steps in each block."""

    unbroken: Array
    tail: str
    width: int

    @property
    def working_bytes(self) -> float:
        return 64 + 8 * (self.width + max(self.width, _LEAST_STEPS))

    def dtype(self, blocks: int) -> np.dtype[Any]:
        return np.dtype([("extremes", "f8", (blocks,)), ("observed", "?"), ("negative", "?")])

    def summarise(self, steps: Steps, blocks: range, count: int, table: Array) -> Array:
        summaries = self.blank(count, len(blocks))
        sign, worse = (1.0, np.fmin) if self.tail == "lower" else (-1.0, np.fmax)
        for column, block in enumerate(blocks):
            worst, years = np.full(len(summaries), np.nan), np.zeros(len(summaries))
            infinite = np.zeros(len(summaries), bool)
            for start, new, values in self._overlapping(steps, *self.edges[block : block + 2]):
                own = slice(start, start + len(values))
                share = np.where(np.arange(len(values)) < new - start, 0, self.blocks.share[own])
                (found,), (observed,) = _kernels.maps.lowest_means(
                    values, np.array([0, len(values)]), share, self.unbroken[own], self.width, sign
                )
                worse(worst, found, out=worst)
                years += observed
                infinite |= found == np.inf
                if self.tail == "upper":
                    summaries["negative"] |= (values < 0).any(axis=0)
            worst[infinite] = np.inf
            summaries["extremes"][:, column] = np.where(
                self.blocks.is_missing(years), np.nan, worst
            )
            summaries["observed"] |= years > 0
        summaries["observed"] |= summaries["negative"]
        return summaries

    def _overlapping(self, steps: Steps, start: int, stop: int) -> Iterator[tuple[int, int, Array]]:
        """Runs of maps that hold every window: the first step, the first new one, and the maps."""
        held, new = [], start
        for first, piece in steps.between(start, stop):
            held.append(piece)
            end = first + len(piece)
            if end - new >= max(self.width, _LEAST_STEPS) or end == stop:
                values = held[0] if len(held) == 1 else np.concatenate(held)
                held = [values[1 - self.width :].copy()] if self.width > 1 else []
                yield end - len(values), new, values
                new = end

    def join(self, summaries: Sequence[Array]) -> Arrays:
        extremes = np.hstack([part["extremes"] for part in summaries])
        negative = [part["negative"] for part in summaries] + [(extremes < 0).any(axis=1)]
        return {"extremes": extremes, "negative": np.any(negative, axis=0)}


@dataclass(frozen=True)
class _WorstDroughts(_Summary):
    """The worst drought that starts in each block. The fields are those of `Droughts`."""

    slot: Array
    entries: Array
    amounts: Array
    inclusive: bool
    min_duration: int
    measure: int

    @classmethod
    def of(cls, droughts: Droughts, blocks: Blocks) -> "_WorstDroughts":
        own: dict[str, Any] = {
            name: value
            for name, value in vars(droughts).items()
            if name not in ("archive", "levels")
        }
        own["measure"] = STREAMED_MEASURES.index(droughts.measure)
        return cls(blocks, **own)

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {**super().outputs, **CENSUS}

    @property
    def working_bytes(self) -> float:
        return 32

    @cached_property
    def places(self) -> Array:
        """Each step's block; negative out of season."""
        numbers = np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))
        return np.where(self.blocks.share > 0, numbers, -1)

    def dtype(self, blocks: int) -> np.dtype[Any]:
        state: Any = _kernels.streamed_runs.STATE
        fields: Any = {
            "names": ["state", "observed", "extremes"],
            "formats": [state, "i4", ("f8", (blocks,))],
            "offsets": [0, state.fields["observed"][1], state.itemsize],
        }
        return np.dtype(fields)

    def summarise(self, steps: Steps, blocks: range, count: int, table: Array) -> Array:
        summaries = np.zeros(count, self.dtype(len(blocks)))
        worst = summaries["extremes"]
        steps_of = (self.entries, self.amounts, self.slot, self.blocks.share)
        rules = (self.places - blocks.start, self.inclusive, self.measure, self.min_duration)
        for column, block in enumerate(blocks):
            years = np.zeros(len(summaries))
            for first, values in steps.between(*self.edges[block : block + 2]):
                _kernels.streamed_runs.scan(
                    values, first, table, *steps_of, *rules, summaries["state"], worst, years
                )
            worst[self.blocks.is_missing(years), column] = np.nan
        return summaries

    def join(self, summaries: Sequence[Array]) -> Arrays:
        worst = np.hstack([part["extremes"] for part in summaries])
        states = np.empty((len(worst), len(summaries)), _kernels.streamed_runs.STATE)
        for segment, part in enumerate(summaries):
            states[:, segment] = part["state"]
        whole = _kernels.streamed_runs.join(
            states, self.slot, self.places, self.measure, self.min_duration, worst
        )
        census = census_of(*(whole[name] for name in ("observed", "dry", "longest", "cut")))
        return {"extremes": worst, "negative": np.zeros(len(worst), bool), **census}
