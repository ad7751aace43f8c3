"""When each time step starts and ends, from its CF bounds.

A DataArray cannot hold a bounds variable, which has a dimension of its own. So the two edges
travel as coordinates along time, which survive ``sel``, ``where``, ``concat`` and saving.
Plain days and months need none, and so join freely with data that never had bounds.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.calendars import (
    DAY,
    Stamps,
    are_dates,
    month_start,
    months_long,
    read_dates,
    start_of_1970,
)
from gridfreq.cf.stamps import local_dates, utc_offset
from gridfreq.errors import warn
from gridfreq.typing import SameData

#: The coordinates that hold the edges, and their long names.
EDGES = {"step_start": "start of the time step", "step_end": "end of the time step"}
_DAYS = "days since 1970-01-01"
#: No month is as short as this.
_UNDER_A_MONTH = 27 * DAY
_UNDER_A_YEAR = 355 * DAY
#: Keys in the time coordinate's encoding, which selecting keeps and resampling drops: that each
#: step began where the last one ended, and how many seconds into its month each stamp lay.
_ADJOINED = "gridfreq_steps_adjoined"
_INTO_MONTH = "gridfreq_into_month"


class Edges(NamedTuple):
    """The start and the end of each ascending step, on the scale of `Stamps.seconds`."""

    start: Array
    end: Array

    @property
    def lengths(self) -> Array:
        """The seconds that each step lasts."""
        return self.end - self.start

    @property
    def gaps(self) -> Array:
        """The seconds from each step's end to the next one's start."""
        return self.start[1:] - self.end[:-1]

    def inside(self, stamps: Stamps) -> Stamps:
        """Move stamps from the end of their step, which is in the next day or month, into it."""
        late = stamps.seconds >= self.end
        if not late.any():
            return stamps
        # The start of a week or a dekad recurs each year; its middle need not.
        several_days = (self.lengths > DAY) & (self.lengths < _UNDER_A_MONTH)
        within = np.where(several_days, self.start, self.start + self.lengths // 2)
        return Stamps.at(np.where(late, within, stamps.seconds), stamps.calendar)


def with_edges(data: xr.Dataset) -> xr.Dataset:
    """Add the edges of the time steps as coordinates, if their bounds add to the stamps."""
    if held := [name for name in EDGES if name in data.variables]:
        saved = [
            n for n in held if n in data.coords and data[n].ndim == 1 and data[n].dtype == object
        ]
        return data.assign_coords(
            {n: edge_coordinate(n, data[n].dims, _loaded(data[n].variable).values) for n in saved}
        )
    for dim in data.dims:
        bounds = data.variables.get(bounds_name(data, dim))
        if bounds is not None and dim in bounds.dims and are_dates(data[dim].variable):
            pairs = _pairs(bounds, dim)
            if pairs is not None:
                return _with_pairs(data, dim, pairs)
    return data


def _with_pairs(data: xr.Dataset, dim: Hashable, pairs: Array) -> xr.Dataset:
    time = data.variables[dim]
    if pairs.dtype.kind == time.dtype.kind and len(pairs) and not pd.isnull(pairs).any():
        stamps = read_dates(time.values)
        start, end = (read_dates(side) for side in pairs.T)
        edges = Edges(np.sort(start.seconds), np.sort(end.seconds))
        if len(pairs) == 1 or not abs(edges.gaps).min():
            data = data.copy()
            noted = data.variables[dim].encoding
            noted[_ADJOINED] = True
            if start.calendar == stamps.calendar and _are_plain(start, end, stamps):
                if _UNDER_A_MONTH < edges.lengths[0] < _UNDER_A_YEAR:
                    noted[_INTO_MONTH] = float(np.median(stamps.into_month))
                return data
    sides = zip(EDGES, pairs.T, strict=True)
    return data.assign_coords({name: edge_coordinate(name, (dim,), side) for name, side in sides})


def _are_plain(start: Stamps, end: Stamps, stamps: Stamps) -> bool:
    """Whether the steps are hours, days, or calendar months or years, each around its stamp."""
    if not ((start.seconds <= stamps.seconds) & (stamps.seconds < end.seconds)).all():
        return False
    lengths, months = end.seconds - start.seconds, end.months - start.months
    scatter = np.ptp(stamps.seconds - start.seconds)
    if lengths[0] <= DAY:
        return not np.ptp(lengths) and not scatter
    if start.into_month.any() or end.into_month.any() or scatter > 4 * DAY:
        return False
    are_years = len(months) > 1 and (months == 12).all() and not (start.months % 12).any()
    return bool((months == 1).all() or are_years)


def with_picked_months(data: SameData) -> SameData:
    """Give edges to one month that was picked from each year: its stamps would mean years."""
    for dim in data.dims:
        time = data.coords.variables.get(dim)
        if time is None or _INTO_MONTH not in time.encoding or set(EDGES) & set(data.coords):
            continue
        if time.size < 2 or not are_dates(time) or pd.isnull(time.values).any():
            continue
        stamps = read_dates(time.values)
        # The mean of a year's stamps, as `coarsen` takes it, lies half a month from any of them.
        kept = abs(stamps.into_month - time.encoding[_INTO_MONTH]).max() <= 4 * DAY
        if kept and not np.ptp(stamps.months % 12):
            starts = (month_start(stamps.months + n, stamps.calendar) for n in (0, 1))
            sides = (Stamps.at(seconds, stamps.calendar).dates() for seconds in starts)
            return data.assign_coords(
                {
                    name: edge_coordinate(name, (dim,), side)
                    for name, side in zip(EDGES, sides, strict=True)
                }
            )
    return data


def edge_coordinate(name: str, dims: tuple[Hashable, ...], dates: Array) -> xr.Variable:
    """An edge as a coordinate. cftime becomes CF's numbers, since dask cannot size objects."""
    attrs = {"long_name": EDGES[name]}
    if dates.dtype.kind != "O":
        return xr.Variable(dims, dates, attrs)
    days = np.full(len(dates), np.nan)
    known = np.array([hasattr(date, "calendar") for date in dates], dtype=bool)
    if known.any():
        own = read_dates(dates[known])
        days[known] = (own.seconds - start_of_1970(own.calendar)) / DAY
        attrs |= {"units": _DAYS, "calendar": own.calendar}
    return xr.Variable(dims, days, attrs)


def bounds_name(data: xr.Dataset | xr.DataArray, dim: Hashable) -> Any:
    """The name that the coordinate of `dim` gives its bounds, if any."""
    if dim not in data.coords:
        return None
    coord = data.coords.variables[dim]
    return coord.attrs.get("bounds", coord.encoding.get("bounds"))


def _pairs(bounds: xr.Variable, dim: Hashable) -> Array | None:
    """One row a step. `where` and `concat` spread bounds over the cells, and blank some."""
    sides = [d for d in bounds.dims if d != dim and bounds.sizes[d] == 2]
    if not sides or bounds.dtype.kind not in "MO":
        return None
    after = [d for d in sides if bounds.dims.index(d) > bounds.dims.index(dim)]
    bounds = bounds.transpose(dim, (after or sides)[0], ...)
    for part in _by_chunk_of_cells(bounds):
        spread = _loaded(part).values.reshape(*bounds.shape[:2], -1)
        pairs = np.take_along_axis(spread, pd.isnull(spread).argmin(-1)[..., None], -1)[..., 0]
        if not pd.isnull(pairs).all():
            return pairs
    return None


def _by_chunk_of_cells(bounds: xr.Variable) -> Iterator[xr.Variable]:
    if not bounds.chunks:
        yield bounds
        return
    for index in np.ndindex(bounds.data.numblocks[2:]):
        yield xr.Variable(bounds.dims, bounds.data.blocks[:, :, *index])


def _loaded(variable: xr.Variable) -> xr.Variable:
    """Bounds belong to the axis, as stamps do: they are read at once, and not on a cluster."""
    return variable.compute(scheduler="synchronous") if variable.chunks else variable


def are_lost(data: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    """Whether the stamps are still those of a file with time bounds, and the bounds are gone."""
    name = bounds_name(data, dim)
    held = data.variables if isinstance(data, xr.Dataset) else data.coords
    if name is None or name in held or set(EDGES) <= set(held):
        return False
    if _ADJOINED in data[dim].encoding:  # they were read, and added nothing
        return False
    return "units" in data[dim].encoding  # resampling keeps the name of the bounds, but not this


def warn_lost(dim: Hashable, assumed: str) -> None:
    """Say what is `assumed` for want of the bounds."""
    warn(
        f"The bounds of {dim!r} were left behind in the Dataset, so {assumed}. Call .drought on "
        "the whole Dataset and name the variable, or open the file with gridfreq.open_dataset."
    )


def read_edges(
    data: xr.Dataset | xr.DataArray, dim: Hashable, stamps: Stamps, order: Array | None
) -> Edges | None:
    """The edges of the ascending `stamps`, which `order` has sorted.

    None if there are none, or if they are not those of the steps: the bounds of instants and of
    running means are not, nor are those that resampling or new stamps have outdated.
    """
    coords = (with_edges(data) if isinstance(data, xr.Dataset) else data).coords.variables
    if stamps.calendar == "years" or any(
        n not in coords or coords[n].dims != (dim,) for n in EDGES
    ):
        return None
    offset = utc_offset(coords[dim])
    sides = [_side(_loaded(coords[name]), offset, stamps, order) for name in EDGES]
    if np.isnan(sides).any():
        return None
    edges = Edges(np.minimum(*sides), np.maximum(*sides))
    lengths, spacing = edges.lengths, np.diff(stamps.seconds)
    if not lengths.all() or (spacing.size and np.median(edges.gaps) < -np.median(lengths) / 4):
        return None
    astray = np.maximum(edges.start - stamps.seconds, stamps.seconds - edges.end) / lengths
    if np.median(astray) > 0:
        if np.median(astray) >= 1 and spacing.size and not np.median(edges.gaps):
            warn(
                f"The stamps of {dim!r} lie outside their bounds, which are ignored: drop the "
                "bounds if you have changed the stamps, and otherwise correct the stamps."
            )
        return None
    edges = _rounded(edges, stamps.calendar)
    return None if _are_coarsened(edges, coords[dim], stamps.calendar) else edges


def _are_coarsened(edges: Edges, time: xr.Variable, calendar: str) -> bool:
    """Whether these are the means of several steps' bounds, which is what `coarsen` leaves.

    They look like those of every n-th step, so it matters what the steps were in their file.
    """
    if time.size < 2 or edges.gaps.min() < edges.lengths.mean() / 2:
        return False
    spacing, length = np.median(np.diff(edges.start)), edges.lengths.mean()
    count = round(spacing / length)
    into_month = Stamps.at(edges.start, calendar).into_month
    whole_months = length > _UNDER_A_MONTH and into_month.max() < DAY
    if spacing > _UNDER_A_YEAR > length and whole_months:  # a season of each year
        return False
    if time.encoding.get(_ADJOINED):
        return True
    if abs(spacing / length / count - 1) > (0.005 if spacing > _UNDER_A_YEAR else 0.03):
        return False
    if _UNDER_A_MONTH < length < 32 * DAY and not whole_months:
        return True
    if (time.size - 1) * count >= time.encoding.get("original_shape", [0])[0]:
        return False
    warn(
        f"The time bounds cover only one in {count} of the record, as they do after coarsen, and "
        "are ignored. Drop them to confirm that, or open the file with gridfreq.open_dataset."
    )
    return True


def _side(dates: xr.Variable, offset: int, stamps: Stamps, order: Array | None) -> Array:
    """One edge of each ascending step, in the stamps' calendar; NaN if none is known."""
    seconds = np.full(dates.size, np.nan)
    known = ~np.asarray(pd.isnull(dates.values))
    if not known.any():
        return seconds
    if dates.dtype.kind == "f" and dates.attrs.get("units", _DAYS) == _DAYS:
        calendar = dates.attrs.get("calendar", stamps.calendar)
        since_1970 = np.round(dates.values[known] * DAY) + offset
        own = Stamps.at(start_of_1970(calendar) + since_1970, calendar)
    elif are_dates(dates[known]):
        own = local_dates(dates[known], offset)
    else:
        return seconds
    # By date, since convert_calendar leaves the bounds as they were.
    seconds[known] = month_start(own.months, stamps.calendar) + own.into_month
    seconds = seconds if order is None else seconds[order]
    if known.all():
        return seconds
    # A blanked edge is placed like the others: as far from its stamp, or at a month's start.
    usual = stamps.seconds + np.nanmedian(seconds - stamps.seconds)
    if not own.into_month.any():
        usual = month_start(Stamps.at(usual + 15 * DAY, stamps.calendar).months, stamps.calendar)
    return np.where(np.isnan(seconds), usual, seconds)


def _rounded(edges: Edges, calendar: str) -> Edges:
    """Some files end a step on its last day, hour or second, and not where the next begins."""
    start, end = edges
    if np.median(edges.lengths) >= _UNDER_A_MONTH:
        start, end = (_nearest_month(edge, calendar) for edge in edges)
    rounded = Edges(start, end)
    slack = np.median(rounded.gaps) if len(start) > 1 else 0
    if 0 < slack <= min(DAY, np.median(rounded.lengths) / 3):
        return Edges(start, end + slack)
    return rounded


def _nearest_month(seconds: Array, calendar: str) -> Array:
    """The starts of months, if nearly all the moments are within a day of one."""
    moments = Stamps.at(seconds, calendar)
    into, length = moments.into_month, months_long(moments.months, 1, calendar)
    near = (into < DAY) | (into >= length - DAY)
    if near.mean() < 0.5:
        return seconds
    return np.where(near, month_start(moments.months + (into >= DAY), calendar), seconds)
