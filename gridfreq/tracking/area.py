"""The area in drought at each step."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.events.threshold import Period, Season, along_time
from gridfreq.tracking.grid import Grid
from gridfreq.tracking.shortfall import chosen_threshold, shortfall_below
from gridfreq.typing import CellValues


def drought_area(
    data: Data,
    var: Hashable | None = None,
    *,
    threshold: CellValues | None = None,
    quantile: float | None = None,
    by: Season = None,
    window: int | None = None,
    reference: Period = None,
    inclusive: bool = False,
    cell_area: CellValues | None = None,
    relative: bool = False,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Add up the area of the dry cells at each step, however small their patches.

    Parameters
    ----------
    var : str, optional
        The variable, if a Dataset has several. It lies on a grid, as for `track`.
    threshold, quantile, by, window, reference, inclusive
        Which steps are dry; see `events`.
    cell_area : DataArray, optional
        Your own areas; see `track`.
    relative : bool
        Give the share of the area that has data at that step. Use it where the coverage changes.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    DataArray
        In km2, along time and any further dimensions, such as members. NaN at a step with no data.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> cells = {"time": [2001], "lat": [-45, 45], "lon": [90, 270]}
    >>> globe = xr.DataArray([[[-2.0, 0], [0, 0]]], cells)
    >>> globe.drought.drought_area(threshold=-1, relative=True).values
    array([0.25])
    """
    series = select(data, var)
    axis, grid = TimeAxis.of(series, dim), Grid.of(series, data, cell_area)
    level = chosen_threshold(series, axis, threshold, quantile, by, window, reference)
    shortfall = shortfall_below(series, axis, *along_time(level, series, axis, "threshold"))
    known = xr.ufuncs.isfinite(shortfall)
    is_dry = known & (shortfall >= 0 if inclusive else shortfall > 0)
    dry, observed = (
        (cells * grid.cell_areas()).sum(grid.dims, skipna=False) for cells in (is_dry, known)
    )
    observed = observed.where(observed > 0, np.nan)
    area = dry / observed if relative else dry.where(observed > 0)
    words = ("share of the area in drought", "1") if relative else ("area in drought", "km2")
    like = series.isel(dict.fromkeys(grid.dims, 0), drop=True)
    coords = {n: c for n, c in like.coords.items() if not set(series[n].dims) & set(grid.dims)}
    attrs = Quantity.of(series).attrs(*words)
    return xr.DataArray(area.transpose(*like.dims).data, coords, like.dims, "drought_area", attrs)
