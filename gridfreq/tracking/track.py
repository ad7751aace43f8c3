"""Each drought as one object in space and time."""

from collections.abc import Hashable
from numbers import Real

import numpy as np
import xarray as xr

from gridfreq.cf.conversion import in_units
from gridfreq.cf.meaning import THRESHOLD_RULE
from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import DROUGHT, TimeAxis
from gridfreq.cf.variables import Data, conform, select
from gridfreq.errors import InputError, warn
from gridfreq.events.catalogue import MEASURES
from gridfreq.events.threshold import Period, Season, along_time, rule_of
from gridfreq.tracking.catalogue import catalogue, census, described, numbers_of
from gridfreq.tracking.grid import Grid
from gridfreq.tracking.linking import Rule, link, paint
from gridfreq.tracking.shortfall import (
    chosen_threshold,
    in_order,
    one_field,
    runs_of_maps,
    shortfall_below,
)
from gridfreq.typing import CellValues


def track(
    data: Data,
    var: Hashable | None = None,
    *,
    min_area: float | str,
    threshold: CellValues | None = None,
    quantile: float | None = None,
    by: Season = None,
    window: int | None = None,
    reference: Period = None,
    inclusive: bool = False,
    cell_area: CellValues | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Follow each drought through space and time, and list them all.

    Dry cells that share a side or a corner form a patch. Patches of consecutive steps that have a
    cell in common belong to one drought, through all merges and splits.

    The number of droughts is not known beforehand, so this call reads lazy data once, in parallel
    and a few maps at a time. ``label`` and ``shortfall`` stay lazy, and read them again.

    Parameters
    ----------
    var : str, optional
        The variable, if a Dataset has several. It has time and the two dimensions of a regular,
        rotated, projected or curvilinear grid. Only a Dataset can hold the cells' bounds.
    min_area : float
        Smaller patches are dropped before they are linked, in km2. The result depends strongly on
        it: with too small a one, droughts are chained together for centuries.
    threshold, quantile, by, window, reference, inclusive
        Which steps are dry; see `events`.
    cell_area : DataArray, optional
        Your own areas, such as those of the land in each cell, in km2 or in declared units. By
        default a cell reaches to its bounds, or else halfway to its neighbours, on a sphere.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        On the input's grid: ``label``, the number of the drought or 0; and ``shortfall``, the
        threshold minus the value in a drought, 0 outside one, and NaN where there are no data.
        Along ``drought``: ``start``, ``end``, ``duration``, ``severity`` (the sum of area times
        shortfall), ``volume`` (the sum of area), ``intensity``, ``peak_area``, ``peak_step``,
        ``footprint``, ``centroid_lat``, ``centroid_lon``, ``cell_steps``, ``patches``,
        ``merges``, ``splits``, ``censored`` and ``at_edge``. Along time: ``observed_area``,
        ``tracked_area`` and ``new_droughts``. It also keeps ``cell_area``, the ``threshold`` and
        ``min_area``. Areas are in km2.
        `fit`, `block_maxima`, `severity_area` and `to_table` take this Dataset.

    Examples
    --------
    >>> import gridfreq
    >>> atlas = gridfreq.tutorial.synthetic_atlas(years=30)
    >>> tracked = atlas.drought.track("pdsi", threshold=-1, min_area=500_000)
    >>> bool(tracked.label.max() == tracked.sizes["drought"])
    True
    """
    given = select(data, var)
    axis, grid = TimeAxis.of(given, dim), Grid.of(given, data, cell_area)
    series = one_field(given, axis, grid)
    if DROUGHT in (*series.dims, *series.coords):
        raise InputError(f"The droughts are numbered along {DROUGHT!r}: rename that coordinate.")
    rule = Rule(grid, bool(inclusive), _checked_area(min_area, grid))
    level = chosen_threshold(series, axis, threshold, quantile, by, window, reference)
    if quantile is not None:
        level = level.persist()  # else each later step would sort the record again
    table, entries = along_time(level, series, axis, "threshold")
    shortfall = shortfall_below(series, axis, table, entries)
    computing = {} if shortfall.chunks else {"scheduler": "threads"}

    maps = runs_of_maps(shortfall, axis, grid)
    whole = link(maps, axis.slot, rule, **computing)
    numbers = numbers_of(whole)
    label = paint(maps, whole, numbers, rule)
    fields = {"label": label, "shortfall": maps.map_blocks(_in_droughts, label, meta=maps._meta)}
    back = None if axis.order is None else np.argsort(axis.order)
    on_grid = xr.Dataset(
        {n: ((axis.dim, *grid.dims), in_order(v, back)) for n, v in fields.items()}
    )
    on_grid = on_grid if shortfall.chunks else on_grid.compute(**computing)

    result = catalogue(whole, numbers, axis.ascending(series[axis.dim].values))
    result = result.assign(
        {name: on_grid.variables[name].set_dims(given.sizes) for name in fields}
        | {name: (axis.dim, in_order(v, back)) for name, v in census(whole, numbers).items()}
        | {"cell_area": grid.cell_areas()}
    )
    result = result.assign_coords(given.drop_vars(result.data_vars, errors="ignore").coords)
    quantity = Quantity.of(series)
    result = described(result, quantity, axis).assign_attrs(
        title=f"Droughts of {quantity.long_name}",
        time_step=axis.step_name,
        min_area=rule.min_area,
        inclusive=int(rule.inclusive),
    )
    return _with_threshold(result, level, table, series)


def _checked_area(min_area: float | str, grid: Grid) -> float:
    least = in_units(min_area, "km2", "min_area")
    if isinstance(least, bool) or not isinstance(least, Real) or not 0 <= float(least) < np.inf:
        raise InputError(f"min_area is {min_area!r}: pass an area in km2, such as 500000, or 0.")
    if float(least) > grid.area.sum():
        warn(
            f"min_area is more than the whole grid's {grid.area.sum():,.0f} km2, so there are no "
            "droughts: pass a smaller one, in km2."
        )
    return float(least)


def _in_droughts(shortfall: np.ndarray, label: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # an infinite value becomes missing too
        return shortfall * (label > 0) + 0.0


def _with_threshold(
    tracked: xr.Dataset, level: CellValues, table: xr.DataArray, series: xr.DataArray
) -> xr.Dataset:
    """Keep the threshold: one number as an attribute, and an array as a variable."""
    if (words := rule_of(level, series)) is not None:
        for attrs in (tracked.attrs, *(tracked.variables[name].attrs for name in MEASURES)):
            attrs[THRESHOLD_RULE] = words
    if table.size == 1:
        return tracked.assign_attrs(threshold=float(table.values.item()))
    if isinstance(level, str):  # a rate, whose amount differs from month to month
        return tracked.assign_attrs(threshold=level)
    levels = conform(level, series, "threshold", extra=("month", "dayofyear"))
    clashes = [d for d in levels.dims if d not in series.dims and d in tracked.variables]
    tracked = tracked.drop_vars([*clashes, "threshold"], errors="ignore")
    return tracked.assign(threshold=levels)
