"""Average event properties by period (Strnad et al. 2020, Tables 1 and 2)."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import Meaning
from gridfreq.cf.metadata import SAME, Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, as_dataset, select
from gridfreq.errors import InputError, require_count
from gridfreq.events.blocks import BlockRule, Blocks
from gridfreq.events.seasons import Months
from gridfreq.events.table import marker_among

_COUNTS = {
    "n": ("number of events", "1"),
    "rate": ("events per observed year", "year-1"),
    "observed_years": ("observed time", "year"),
    "drought_share": ("share of the observed time that lies in a drought", "1"),
    "first_year": ("first year of the period", None),
    "last_year": ("last year of the period", None),
}


def event_statistics(
    data: Data,
    *,
    periods: int | Sequence[tuple[int, int]] | None = None,
    year_start: int = 1,
    months: Months = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Count the events of each period, and average each of their properties.

    An event belongs to the period in which it starts.

    Parameters
    ----------
    periods : int or sequence of (first, last), optional
        A length in years, counted from the first year; or the periods' first and last years, both
        included. By default the whole record, with no dimension ``period``.
    year_start : int
        The month in which a year starts.
    months : sequence of int, optional
        Count only the events that start in this season, which then stands for its year.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        Per cell and ``period`` (such as "1901-1930"): ``n``, ``observed_years``, ``rate``, and the
        mean over events of each event variable, under its own name. A mean of no events is NaN.
        For droughts, ``drought_share`` is the share of the time that they last. It counts those
        that began before the period too, so it is 1 in a period of unbroken drought.

    See Also
    --------
    to_table : Lists the events one by one.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> pdsi = xr.DataArray([1, -2, -3, 0, 2, -1.5, 0, 1], {"time": range(2001, 2009)})
    >>> events = pdsi.drought.events(threshold=-1)
    >>> found = events.drought.event_statistics(periods=4)
    >>> found.n.values.tolist(), found.deficit.values.tolist()
    ([1, 1], [3.0, 0.5])
    """
    data = as_dataset(data)
    axis = TimeAxis.of(data, dim)
    series = {str(n): select(data, n) for n, v in data.data_vars.items() if axis.dim in v.dims}
    if not series or set(series) & set(_COUNTS):
        raise InputError("These are no event variables: pass the result of events or peaks.")
    marker = series[marker_among(series)]
    years = BlockRule.checked(1, year_start, 0, months).divide(axis)
    ends = _ends(periods, years.year)
    steps = np.searchsorted(years.year, ends + np.array([0, 1]))
    function = partial(_period_block, axis=axis, blocks=years, steps=steps)
    along = Output({"period": len(ends)})

    counts = {"n": replace(along, dtype=np.int32), "observed_years": along, "rate": along}
    if Meaning.of(marker).marks_droughts:
        counts["drought_share"] = along
    result = map_cells(function, {"marker": marker}, counts, [axis.dim]).assign_coords(
        period=[f"{first}-{last}" for first, last in ends],
        first_year=("period", ends[:, 0]),
        last_year=("period", ends[:, 1]),
    )
    result = describe(result, Quantity.of(marker), **_COUNTS)
    for name, values in series.items():
        inputs = {"marker": marker, "values": values}
        mean = map_cells(function, inputs, {"mean": along}, [axis.dim])["mean"].variable
        mean.attrs = Quantity.of(values).attrs("{}, averaged over events", SAME)
        result[name] = mean
    return result.isel(period=0) if periods is None else result.transpose("period", ...)


def _ends(periods: Any, year: Array) -> Array:
    """The first and last year of each period."""
    if periods is None:
        return year[[0, -1]][None]
    if isinstance(periods, Integral):
        firsts = np.arange(year[0], year[-1] + 1, require_count("periods", periods))
        return np.column_stack([firsts, np.minimum(firsts + int(periods) - 1, year[-1])])
    ends = np.atleast_2d(np.asarray(periods, dtype=object))
    whole = ends.shape[1:] == (2,) and all(isinstance(end, Integral) for end in ends.flat)
    if not whole or (ends[:, 0] > ends[:, 1]).any():
        raise InputError(
            f"periods is {periods!r}: pass a length such as 30, or years such as [(1961, 1990)]."
        )
    return ends.astype(int)


def _period_block(block: Arrays, axis: TimeAxis, blocks: Blocks, steps: Array) -> Arrays:
    def by_period(terms: Array) -> Array:
        return np.column_stack([terms[:, start:stop].sum(axis=1) for start, stop in steps])

    marker = blocks.in_season(axis.ascending(block["marker"]))
    is_event = np.isfinite(marker) & (marker != 0)
    n = by_period(is_event)
    if "values" in block:
        return {"mean": by_period(np.where(is_event, axis.ascending(block["values"]), 0)) / n}
    time = by_period(np.isfinite(marker) * blocks.share)
    years = time / blocks.season_share(marker)[:, None]
    in_drought = is_event | ((marker == 0) & np.signbit(marker))
    share = by_period(in_drought * blocks.share) / time
    return {"n": n, "observed_years": years, "rate": n / years, "drought_share": share}
