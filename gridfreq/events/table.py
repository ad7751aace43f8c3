"""Events as a table."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._blockwise import whole_along
from gridfreq._types import Array
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, as_dataset
from gridfreq.errors import InputError
from gridfreq.events.catalogue import as_table, is_catalogue

#: The most values that `to_table` reads unless it is told otherwise.
MAX_VALUES = 10**9


def to_table(
    data: Data, *, max_values: float = MAX_VALUES, dim: Hashable | None = None
) -> pd.DataFrame:
    """List the events, one a row. This computes lazy data, a chunk at a time.

    Parameters
    ----------
    max_values : float
        Refuse at once if a variable has more values (cells times steps) than this.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    DataFrame
        The cell's labels, ``start``, ``end`` (the event's last step) and each event variable,
        ordered by cell and time. For the result of `track` it is the catalogue.

    See Also
    --------
    event_statistics : Counts and averages the events.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> pdsi = xr.DataArray([1, -2, -3, 0, 2, -1.5, 0, 1], {"time": range(2001, 2009)})
    >>> events = pdsi.drought.events(threshold=-1)
    >>> events.drought.to_table()[["start", "end", "deficit", "duration"]]
       start   end  deficit  duration
    0   2002  2003      3.0         2
    1   2006  2006      0.5         1
    """
    if is_catalogue(data):
        return as_table(data)
    data = as_dataset(data)
    axis = TimeAxis.of(data, dim)
    names = [name for name in data.data_vars if axis.dim in data[name].dims]
    if not names:
        raise InputError("No variable runs along time: pass the result of events or peaks.")
    marker = data[marker_among(names)]
    if marker.size > max_values:
        raise InputError(
            f"A table of {marker.size:,} values could need {marker.size * 32 / 1e9:,.1f} GB "
            f"(the limit is {max_values:,.0f} values): select fewer cells, or raise max_values."
        )
    cells = [name for name in marker.dims if name != axis.dim]
    columns = [marker, *(data[name].broadcast_like(marker) for name in names)]
    places, sizes = _collect(
        [whole_along(c.transpose(*cells, axis.dim), axis.dim) for c in columns]
    )

    stamps = axis.ascending(data[axis.dim].values)
    steps = places[-1] if axis.order is None else np.argsort(axis.order)[places[-1]]
    values = dict(zip(names, sizes, strict=True))
    table = {name: data[name].values[place] for name, place in zip(cells, places, strict=False)}
    if "duration" in values:
        values["duration"] = values["duration"].astype(int)
    if "censored" in values:
        values["censored"] = values["censored"].astype(bool)
    last = np.minimum(steps + values.get("duration", 1) - 1, len(stamps) - 1)
    frame = pd.DataFrame(table | {"start": stamps[steps], "end": stamps[last]} | values)
    return frame.iloc[np.lexsort([steps, *places[-2::-1]])].reset_index(drop=True)


def marker_among(names: Collection[Any]) -> Any:
    """The name of the event variable that best shows where events are."""
    # A tie with an inclusive threshold has a duration but no deficit.
    return next(name for name in ("duration", "excess", *names) if name in names)


def _collect(columns: list[xr.DataArray]) -> tuple[Array, Array]:
    """The indices of the first column's events, and the other columns' values there."""
    if all(column.chunks is None for column in columns):
        return _pick([0] * columns[0].ndim, *(column.values for column in columns))
    import dask

    chunks = next(column.chunksizes for column in columns if column.chunks is not None)
    arrays = [column.chunk(chunks).data for column in columns]
    blocks = [array.to_delayed(optimize_graph=False) for array in arrays]
    origins = [np.cumsum((0, *sizes)) for sizes in arrays[0].chunks]
    parts = dask.compute(
        *(
            dask.delayed(_pick)(
                [origin[i] for origin, i in zip(origins, index, strict=True)],
                *(block[index] for block in blocks),
            )
            for index in np.ndindex(blocks[0].shape)
        )
    )
    return np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])


def _pick(origin: list[int], marker: Array, *columns: Array) -> tuple[Array, Array]:
    where = np.nonzero(np.isfinite(marker) & (marker != 0))
    return np.array(where) + np.array(origin)[:, None], np.array([c[where] for c in columns])
