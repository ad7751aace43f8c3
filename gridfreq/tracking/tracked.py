"""Read the result of `track`, also after selecting, saving and reopening."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.time import DROUGHT, TimeAxis
from gridfreq.cf.variables import require_result
from gridfreq.errors import InputError
from gridfreq.events.catalogue import require_unspread
from gridfreq.tracking.grid import Grid
from gridfreq.tracking.shortfall import one_field


@dataclass(frozen=True)
class Tracked:
    """Some tracked droughts, in order of their numbers, with their axis and their grid."""

    data: xr.Dataset
    label: xr.DataArray
    shortfall: xr.DataArray
    axis: TimeAxis
    grid: Grid

    @classmethod
    def of(cls, data: xr.Dataset, drought: int | Sequence[int] | None = None) -> "Tracked":
        """The droughts with these numbers, or all."""
        maps = ("label", "shortfall", "cell_area", "observed_area")
        require_result(data, "track", *maps, DROUGHT, "start", "end", "severity")
        require_unspread(data)
        if DROUGHT not in data.dims:  # one has been selected
            own = {name: data[name].expand_dims(DROUGHT) for name in ("start", "end", "severity")}
            data = data[list(maps)].drop_vars(DROUGHT).assign(own)
        if drought is not None:
            if absent := [n for n in np.ravel(drought).tolist() if n not in data.indexes[DROUGHT]]:
                raise InputError(
                    f"There is no drought {absent[0]!r} among these {data.sizes[DROUGHT]:,}: pass "
                    "a number that drought.to_table() lists."
                )
            data = data.sel({DROUGHT: np.unique(drought)})
        axis = TimeAxis.of(data, data["observed_area"].dims[0])
        grid = Grid.of(data["label"], data, data["cell_area"])
        fields = (one_field(data[name], axis, grid) for name in ("label", "shortfall"))
        return cls(data.sortby(DROUGHT), next(fields), next(fields), axis, grid)

    @property
    def stamps(self) -> Array:
        """The labels of the ascending steps."""
        return self.axis.ascending(self.data[self.axis.dim].values)

    def lives(self) -> tuple[Array, Array]:
        """Each drought's first and last ascending step, or the nearest of those that are left."""
        start, end = (self.data[name].values for name in ("start", "end"))
        first = np.searchsorted(self.stamps, start).clip(max=len(self.stamps) - 1)
        return first, np.maximum(np.searchsorted(self.stamps, end, "right") - 1, first)


def step_words(axis: TimeAxis, step: int) -> str:
    """An ascending step as a year, a month or a day."""
    year, month, day = axis.year[step], axis.month[step], axis.stamps.day[step]
    if axis.step_months >= 12:
        return str(year)
    return f"{year}-{month:02d}" + ("" if axis.step_months else f"-{int(day):02d}")


def steps_words(count: int, step: str) -> str:
    """A number of steps, such as "1 year", "3 months" or "2 steps of 10 days"."""
    plural = "" if count == 1 else "s"
    return f"{count} step{plural} of {step}" if step[0].isdigit() else f"{count} {step}{plural}"
