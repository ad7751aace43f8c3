"""The cells or stations that a report names, in memory and in one row each."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.meaning import BLOCK_START
from gridfreq.cf.space import GEOMETRY
from gridfreq.cf.variables import take_cells
from gridfreq.errors import InputError
from gridfreq.fits.joined import is_mark
from gridfreq.fits.levels import origin
from gridfreq.fits.spec import FitSpec
from gridfreq.report import words
from gridfreq.report.findings import Findings
from gridfreq.status import Status

if TYPE_CHECKING:
    from gridfreq.plot.footprints import Footprint

#: More places with data than this are thinned, to keep the page small.
MOST_PLACES = 8000
ROW = "row of the report"


def footprint_of(data: xr.Dataset) -> "Footprint | None":
    """Where the cells lie, if that is known."""
    from gridfreq.plot.footprints import Footprint

    try:
        cells = Footprint.of(data)
    except InputError:
        return None
    return cells if cells.located.any() else None


def goes_by_position(cells: "Footprint | None") -> bool:
    """Whether places go by their position, and not by a name."""
    return cells is not None and len(cells.dims) > 1


def noun_of(levels: xr.Dataset) -> str:
    """What one place is called."""
    if GEOMETRY in levels.coords:
        return "catchment"
    return "cell" if goes_by_position(footprint_of(levels)) else "site"


def names_of(levels: xr.Dataset, numbers: Array) -> list[str]:
    """What to call some cells: their labels and names, or on a grid their position."""
    status, cells = levels["status"], footprint_of(levels)
    at = dict(zip(status.dims, np.unravel_index(numbers, status.shape or 1), strict=False))
    by_position = cells.dims if cells is not None and goes_by_position(cells) else ()
    columns = []
    for dim in (dim for dim in status.dims if dim not in by_position):
        labels = levels[dim].values[at[dim]]
        is_text = labels.dtype.kind in "OUST"
        columns.append([_text(one) if is_text else f"{dim} {one}" for one in labels])
    for name, coord in levels.coords.items():
        is_name = "name" in str(name).lower() or not status.ndim
        if is_name and name not in (*status.dims, GEOMETRY) and coord.dtype.kind in "OUST":
            values = coord.variable.set_dims(dict(status.sizes)).values.ravel()
            columns.append([_text(one) for one in values[numbers]])
    if cells is not None and (by_position or not columns):
        own = np.ravel_multi_index([at[d] for d in cells.dims], cells.sizes) if cells.dims else [0]
        own = np.broadcast_to(own, len(numbers))
        columns.insert(0, list(map(words.position, cells.lon[own], cells.lat[own])))
    rows = zip(*columns, strict=True) if columns else [["the site"]] * len(numbers)
    return [", ".join(dict.fromkeys(filter(None, row))) for row in rows]


def _text(label: object) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


@dataclass(frozen=True)
class Places:
    """The places with data, or a regular choice of them.

    Attributes
    ----------
    numbers : array
        Each row's place among all cells, when those are flattened.
    cells, shown : Footprint or None, array
        The map, and each row's place on it.
    note : str
        What was left out.
    """

    findings: Findings
    numbers: Array
    cells: "Footprint | None"
    shown: Array
    note: str

    @classmethod
    def of(cls, findings: Findings) -> "Places":
        """Choose the places."""
        levels = findings.levels
        status, cells = levels["status"].compute(), footprint_of(levels)
        numbers = status.copy(data=np.arange(status.size).reshape(status.shape))
        dims: tuple[Hashable, ...] = status.dims if cells is None else cells.dims
        notes = []
        if cells is not None and not goes_by_position(cells) and status.ndim > len(dims):
            cells, dims = None, status.dims  # a list can hold what one map cannot
        if others := [dim for dim in status.dims if dim not in dims]:
            numbers = numbers.isel(dict.fromkeys(others, 0))
            first = ", ".join(f"{dim} {levels[dim].values[0]}" for dim in others)
            notes.append(f"Only {first} is shown.")
        table = numbers.transpose(*dims).values
        wanted = status.values.ravel()[table] != Status.NO_DATA
        if not goes_by_position(cells):  # somebody will look for the station that has no data
            wanted = np.ones_like(wanted)
        stride = 1
        if goes_by_position(cells):
            stride = max(math.ceil(math.sqrt(wanted.sum() / MOST_PLACES)), 1)
        if stride > 1:
            thin = (slice(None, None, stride),) * 2
            table, wanted = table[thin], wanted[thin]
            cells = footprint_of(levels.thin(dict.fromkeys(dims, stride)))
            notes.append(f"The grid is coarsened: one row and column in {stride} is shown.")
        shown = np.flatnonzero(wanted)
        if stride == 1 and (step := math.ceil(len(shown) / MOST_PLACES)) > 1:
            shown = shown[::step]
            notes.append(f"One site in {step} is shown.")
        note = " ".join([*notes, "The saved results hold them all."]) if notes else ""
        return cls(findings, np.ravel(table)[shown], cells, shown, note)

    @cached_property
    def spec(self) -> FitSpec:
        """What was fitted."""
        return FitSpec.of(self.findings.fit)

    @cached_property
    def noun(self) -> str:
        """What one place is called."""
        return noun_of(self.findings.levels)

    @cached_property
    def names(self) -> list[str]:
        """Each row's name."""
        return names_of(self.findings.levels, self.numbers)

    def take(self, values: xr.DataArray, *own: Hashable) -> Array:
        """The rows of a result, which may have dimensions of its `own`."""
        status = self.findings.levels["status"]
        sizes = dict(status.sizes) | {dim: values.sizes[dim] for dim in own}
        table = values.variable.set_dims(sizes).values
        return table.reshape(status.size, *table.shape[status.ndim :])[self.numbers]

    @cached_property
    def fit(self) -> xr.Dataset:
        """The rows' curves and block extremes."""
        fit = self.findings.fit.drop_dims("step", errors="ignore")
        if not fit["status"].ndim:
            own = [name for name in fit if not is_mark(name)]
            return fit.assign({name: fit[name].expand_dims(ROW) for name in own}).compute()
        return take_cells(fit, self.findings.levels["status"], self.numbers, ROW).compute()

    def levels_at(self, periods: Array) -> Array:
        """Each row's level at further periods."""
        levels = self.fit.drought.return_level(periods)
        return levels.transpose(ROW, "return_period").values

    @cached_property
    def extremes(self) -> Array:
        """Each row's worst value in each block, on the scale of the levels."""
        name = self.spec.model.extremes
        if name not in self.fit:
            return np.full((len(self.numbers), 0), np.nan)
        values = self.fit[name] + self.fit["offset"] if "offset" in self.fit else self.fit[name]
        return values.transpose(ROW, BLOCK_START).values

    @cached_property
    def is_event(self) -> Array:
        """Which of `extremes` are observed, and stand for something that happened."""
        observed = np.isfinite(self.extremes)
        if self.sign < 0:
            return observed
        rows = self.fit["status"].variable
        floor = (0 * rows + xr.DataArray(origin(self.fit)).variable).values[:, None]
        if "zero_inflated" in self.fit:
            return observed & (
                (self.extremes != floor) | ~(self.fit["zero_inflated"] > 0).values[:, None]
            )
        return observed & (self.extremes > floor)

    @property
    def sign(self) -> int:
        """1 where high values are the worst, and -1 where low ones are."""
        return 1 if self.spec.model.tail == "upper" else -1
