"""A catalogue of whole droughts, read as a series of events."""

from collections.abc import Hashable
from typing import TypeGuard

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.cf.time import DROUGHT
from gridfreq.cf.variables import Data, require_result, select
from gridfreq.errors import InputError, warn

#: The variables of the catalogue that measure a drought's size.
MEASURES = ("severity", "peak_area", "duration", "volume", "intensity", "footprint", "cell_steps")
#: The dimension along which lie the droughts that start in the same step.
SAME_START = "same_start"


def is_catalogue(data: Data) -> TypeGuard[xr.Dataset]:
    """Whether these are results of `track`."""
    return isinstance(data, xr.Dataset) and {DROUGHT, "start"} <= set(data.variables)


def require_unspread(tracked: xr.Dataset) -> None:
    """Refuse a result of `track` whose variables have been broadcast against each other."""
    if tracked["start"].dims not in ((), (DROUGHT,)) or tracked["observed_area"].ndim != 1:
        raise InputError(
            "The catalogue no longer lies beside one time axis, as after where or concat: choose "
            "droughts with sel(drought=condition), a period with sel(time=slice(first, last)), "
            "and one of several results with sel. Join the parts of a record before you track it."
        )


def select_events(data: Data, var: Hashable | None) -> xr.DataArray:
    """As `select`, but a measure of a catalogue is laid along time and `SAME_START`.

    Like any event variable it is 0 where no drought starts, and NaN at a step with no data.
    """
    if not is_catalogue(data) or (var in data and var not in (*MEASURES, *_columns(data))):
        return select(data, var)
    require_result(data, "track", "observed_area", "new_droughts")
    if var not in data:
        raise InputError(f"Name the measure of the droughts: one of {', '.join(MEASURES)}.")
    require_unspread(data)
    sizes, observed = select(data, var), select(data, "observed_area").compute()
    (time,) = observed.dims
    steps = observed.get_index(time).get_indexer(np.atleast_1d(data["start"].values))
    amounts, steps = np.atleast_1d(sizes.values)[steps >= 0], steps[steps >= 0]
    listed = np.bincount(steps[~np.isnan(amounts)], minlength=observed.size)
    absent = np.nan_to_num(data["new_droughts"].values).astype(int) - listed
    if (absent < 0).any():
        raise InputError(
            "The catalogue has droughts that are not of this record, as after concat: fit each "
            "result of track on its own, or join the parts of a record before you track it."
        )
    if dropped := absent.sum():
        warn(
            f"{dropped:,} droughts of this period are not in the catalogue, and count as if they "
            f"had not happened. To take a part of the record, select along {time!r} instead."
        )
    places = pd.Series(steps).groupby(steps).cumcount().to_numpy()
    values = np.zeros((observed.size, places.max(initial=0) + 1))
    values[steps, places] = np.where(np.isnan(amounts), 0, amounts)
    values[~(observed.values > 0)] = np.nan
    return xr.DataArray(values, observed.coords, (time, SAME_START), var, sizes.attrs)


def largest_of_each_step(series: xr.DataArray) -> xr.DataArray:
    """One event a step, which is all that a block's maximum needs."""
    return series.max(SAME_START, keep_attrs=True) if SAME_START in series.dims else series


def as_table(tracked: xr.Dataset) -> pd.DataFrame:
    """The catalogue, with a row for each drought."""
    if others := [dim for dim in tracked["start"].dims if dim != DROUGHT]:
        raise InputError(
            f"The catalogue is spread along {others[0]!r}, as after where or concat: select one "
            f"{others[0]}, or make a table of each result of track and join those."
        )
    table = pd.DataFrame({name: np.ravel(tracked[name]) for name in (DROUGHT, *_columns(tracked))})
    return table.dropna(subset="start", ignore_index=True)  # where and concat leave empty rows


def _columns(tracked: xr.Dataset) -> list[Hashable]:
    return [name for name, values in tracked.items() if values.dims == tracked[DROUGHT].dims]
