"""Let series with time bounds join series that have none."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.bounds import EDGES, bounds_name, edge_coordinate, with_edges, with_picked_months
from gridfreq.cf.calendars import DAY, Stamps, are_dates
from gridfreq.cf.stamps import utc_offset
from gridfreq.cf.steps import MONTH
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError, require_choice
from gridfreq.typing import Data

#: How far into its step a stamp lies.
_PLACES = {"start": 0.0, "middle": 0.5, "end": 1.0}


def add_bounds(
    data: Data,
    *,
    stamped: Literal["start", "middle", "end"] | None = None,
    dim: Hashable | None = None,
) -> Data:
    """Say when each time step starts and ends, so that the data join others that say so.

    Where a file's time bounds say more than its stamps, as for seasons or water years, its series
    carry the coordinates ``step_start`` and ``step_end``. ``xarray.concat`` needs these in all its
    parts or in none, so add them to the parts that lack them.

    Parameters
    ----------
    stamped : {"start", "middle", "end"}, optional
        Where in its step each stamp lies. By default a step is the hour, day, calendar month or
        calendar year of its stamp. Other steps, such as weeks and seasons, need this option.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset or DataArray
        The data with the two coordinates. Data that have them already come back as they are.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> rain = xr.DataArray([140, 95], {"time": xr.date_range("2001-03", periods=2, freq="3MS")})
    >>> rain.drought.add_bounds(stamped="start").step_end.dt.strftime("%Y-%m-%d").values.tolist()
    ['2001-06-01', '2001-09-01']
    """
    require_choice("stamped", stamped, (None, *_PLACES))
    held = with_edges(data) if isinstance(data, xr.Dataset) else with_picked_months(data)
    if _has_edges(held):
        return held
    axis = TimeAxis.of(data, dim)
    time = data[axis.dim].variable
    if not are_dates(time) or time.size < 2:
        raise InputError(f"Bounds need two dates or more along {axis.dim!r}: assign dates.")
    coords = {}
    edges = _plain_edges(axis) if stamped is None else _edges_around(axis, _PLACES[stamped])
    for name, seconds in zip(EDGES, edges, strict=True):
        seconds = seconds if axis.order is None else seconds[axis.order.argsort()]
        edge = Stamps.at(seconds - utc_offset(time), axis.calendar)
        dates = edge.cftime_dates() if time.dtype.kind == "O" else edge.dates()
        coords[name] = edge_coordinate(name, (axis.dim,), dates)
    return data.assign_coords(coords)


def _has_edges(data: Data) -> bool:
    return set(EDGES) <= set(data.coords)


def _plain_edges(axis: TimeAxis) -> tuple[Array, Array]:
    """The hour, day, month or year in which each ascending stamp lies."""
    if axis.spans is None and axis.step_months in (1, 12):
        first = axis.stamps.months // axis.step_months * axis.step_months
        return axis.month_start(first), axis.month_start(first + axis.step_months)
    if axis.spans is None and not DAY % axis.step_seconds:
        start = axis.seconds // axis.step_seconds * axis.step_seconds
        return start, start + axis.step_seconds
    raise InputError(
        f"The stamps of {axis.dim!r} do not tell where its steps of {axis.step_name} start: "
        "pass stamped='start', 'middle' or 'end'."
    )


def _edges_around(axis: TimeAxis, place: float) -> tuple[Array, Array]:
    """The steps whose ascending stamps lie this share of the way through them."""
    if axis.spans is None and axis.step_months:
        starts = axis.seconds - place * axis.step_months * MONTH
        first = Stamps.at(starts + MONTH / 2, axis.calendar).months  # the nearest start of a month
        return axis.month_start(first), axis.month_start(first + axis.step_months)
    lengths = axis.lengths.copy()
    if place == 1:  # steps of unlike lengths, such as dekads, then reach back to the last stamp
        lengths[1:] = np.where(np.diff(axis.slot) == 1, np.diff(axis.seconds), lengths[1:])
    return axis.seconds - place * lengths, axis.seconds + (1 - place) * lengths


def with_like_edges(parts: Mapping[Any, xr.Dataset], time: Hashable) -> dict[Any, xr.Dataset]:
    """Files to be joined keep edges only if all have or can get them, as one type of date."""
    parts = dict(parts)
    named = {bounds_name(part, dim) for part in parts.values() for dim in part.dims}
    # The steps of one variable say nothing of another's.
    are_one_record = len({frozenset(part.data_vars) - named for part in parts.values()}) == 1
    if are_one_record and any(map(_has_edges, parts.values())):
        for key, part in parts.items():
            with suppress(InputError):
                parts[key] = part.assign_coords(add_bounds(part, dim=time).coords)
    kinds = {part[n].dtype.kind if n in part else None for part in parts.values() for n in EDGES}
    dropped = list(EDGES) if len(kinds) > 1 else []
    dropped += [name for name in named if not all(name in part for part in parts.values())]
    return {key: part.drop_vars(dropped, errors="ignore") for key, part in parts.items()}
