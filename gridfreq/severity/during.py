"""Each cell's drought at a date."""

import re
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import ONGOING, Meaning
from gridfreq.cf.time import DAY, TimeAxis
from gridfreq.cf.variables import Data, as_dataset, select
from gridfreq.errors import InputError, warn
from gridfreq.typing import Date

_DATE = re.compile(r"(-?\d{1,5})(?:-(\d\d?)(?:-(\d\d?)(?:[T ].*)?)?)?")


def during(
    events: Data, when: Date | slice, *, by: Hashable | None = None, dim: Hashable | None = None
) -> xr.Dataset:
    """Give each cell's drought at a date, even if it began earlier or went on afterwards.

    Parameters
    ----------
    when : int, str, date or slice
        A year, a month such as "2003-08", a day, or a slice of these with both ends included.
    by : str, optional
        The variable by which the largest of several droughts is chosen; ``deficit`` by default.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        All the measures of that whole drought, with its first step ``start`` and its last ``end``.
        The measures are 0 where there was none. They are NaN where that time was not observed, or
        the drought's start was cut off.

    See Also
    --------
    rarity : Says how rare that drought was.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> pdsi = xr.DataArray([1, -2, -3, -2, 0], {"time": range(1919, 1924)})
    >>> drought = pdsi.drought.events(threshold=-1).drought.during(1921)
    >>> drought.deficit.item(), drought.start.item(), drought.end.item()
    (4.0, 1920.0, 1922.0)
    """
    events = as_dataset(events)
    axis = TimeAxis.of(events, dim)
    names = [n for n, v in events.items() if axis.dim in v.dims and v.dtype.kind in "iufb"]
    if not names:
        raise InputError("No variable runs along time: pass the result of events or peaks.")
    by = by or next(name for name in ("deficit", "excess", *names) if name in names)
    inputs = {f"measure {name}": select(events, name) for name in names}
    inputs |= {"size": select(events, by)}
    marker = next(n for n in ("duration", by) if n in names)
    if marker != "duration" and not Meaning.of(events[by]).marks_droughts and "excess" not in names:
        raise InputError(
            "These values do not say how long each event lasts: call during on all of the events."
        )
    inputs["marker"] = select(events, marker)
    stamps = axis.ascending(events[axis.dim].values)
    stamps = stamps.astype(float) if stamps.dtype.kind in "iu" else stamps
    outputs = dict.fromkeys(inputs.keys() - {"size", "marker"}, Output())
    outputs |= dict.fromkeys(["start", "end"], Output(dtype=stamps.dtype))
    function = partial(
        _during_block,
        axis=axis,
        steps=steps_of(when, axis),
        stamps=stamps,
        counted=marker == "duration",
        marked=Meaning.of(events[by]).marks_droughts,
    )
    found = map_cells(function, inputs, outputs, [axis.dim], masked_by="marker")
    result = found[[*(f"measure {name}" for name in names), "start", "end"]]
    result = result.rename({f"measure {name}": name for name in names})
    for name in names:
        result[name].attrs = {k: v for k, v in events[name].attrs.items() if k != ONGOING}
    result["start"].attrs = {"long_name": "first time step of the drought"}
    result["end"].attrs = {"long_name": "last time step of the drought"}
    return result.assign_attrs(when=words_for(when), time_step=axis.step_name)


def words_for(when: Any) -> str:
    """A date or a slice of dates, as text."""
    if isinstance(when, slice):
        return f"{words_for(when.start or 'the start')} to {words_for(when.stop or 'the end')}"
    return re.sub(r"[T ]00:00.*", "", str(when))


def steps_of(when: Any, axis: TimeAxis) -> Array:
    """The ascending steps that overlap a year, a month, a day, or a slice of them."""
    first, last = (when.start, when.stop) if isinstance(when, slice) else (when, when)
    begin = -np.inf if first is None else _extent(first, axis)[0]
    end = np.inf if last is None else _extent(last, axis)[1]
    starts = axis.seconds
    if axis.step_months:
        starts = axis.month_start(axis.year * 12 + (axis.month - 1) * (axis.step_months < 12))
    elif axis.step_seconds >= DAY:
        starts = starts // DAY * DAY
    steps = np.flatnonzero((starts < end) & (starts + axis.lengths > begin))
    if not steps.size:
        raise InputError(
            f"The record has no step in {words_for(when)}: choose a time from {axis.year[0]} to "
            f"{axis.year[-1]} that it holds."
        )
    return steps


def _extent(date: Any, axis: TimeAxis) -> tuple[float, float]:
    """When a year, a month or a day begins and ends, on the scale of the axis's seconds."""
    date = date.values[()] if isinstance(date, xr.DataArray) else date
    found = _DATE.fullmatch(str(date).removesuffix(".0").strip())
    year, month, day = (
        (int(part) if part else None for part in found.groups()) if found else (None,) * 3
    )
    if year is not None and 1 <= (1 if month is None else month) <= 12:
        first = 12 * year + (month or 1) - 1
        begin, end = axis.month_start(np.array([first, first + (1 if month else 12)]))
        if day is None:
            return begin, end
        if 1 <= day <= (end - begin) / DAY:
            return begin + (day - 1) * DAY, begin + day * DAY
    raise InputError(
        f"{date!r} is no date of this calendar: pass a year, '2003-08', '2003-08-15', or a slice."
    )


def _during_block(
    block: Arrays, axis: TimeAxis, steps: Array, stamps: Array, counted: bool, marked: bool
) -> Arrays:
    marker, size = axis.ascending(block["marker"]), axis.ascending(block["size"])
    goes_on, places = (marker == 0) & np.signbit(marker), np.arange(marker.shape[1])
    # The step at which the event that begins at each step ends.
    if counted:
        last_slot = axis.slot + np.nan_to_num(marker).astype(int) - 1
        last = np.searchsorted(axis.slot, last_slot, "right") - 1
    else:
        if np.count_nonzero(marker > 0) >= 30 and not goes_on.any() and marked:
            warn(
                "No drought of this variable lasts more than one step. If it has been added to or "
                "clipped, it has lost their ends: call during on all of the events."
            )
        breaks = np.where(goes_on, len(places), places)
        following = np.minimum.accumulate(breaks[:, ::-1], axis=1)[:, ::-1]
        last = np.pad(following[:, 1:], [(0, 0), (0, 1)], constant_values=len(places)) - 1
    overlaps = (marker > 0) & (places <= steps[-1]) & (last >= steps[0])
    chosen = np.where(overlaps, np.nan_to_num(size), -np.inf).argmax(axis=1)
    rows, found = np.arange(len(marker)), overlaps.any(axis=1)
    headless = goes_on[:, steps[0]] & ~(overlaps & (places < steps[0])).any(axis=1)
    unknown = headless | (~found & np.isnan(marker[:, steps]).all(axis=1))
    result = {
        name: np.where(unknown, np.nan, np.where(found, axis.ascending(values)[rows, chosen], 0))
        for name, values in block.items()
        if name.startswith("measure ")
    }
    none = np.array("NaT" if stamps.dtype.kind == "M" else np.nan, stamps.dtype)
    for name, place in (("start", chosen), ("end", last[rows, chosen])):
        result[name] = np.where(found & ~unknown, stamps[place], none)
    return result
