"""Potential evapotranspiration from temperature and latitude."""

from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.calendars import DAY, months_long
from gridfreq.cf.conversion import Conversion
from gridfreq.cf.space import find_lon_lat
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import cell_template, conform, select
from gridfreq.errors import InputError
from gridfreq.hydrology.inputs import celsius, to_celsius
from gridfreq.hydrology.versions import Version
from gridfreq.typing import Numbers


def oudin_pet(
    temperature: xr.DataArray, lat: Numbers | None = None, *, dim: Hashable | None = None
) -> xr.DataArray:
    """Compute potential evapotranspiration by the formula of Oudin et al. (2005).

    A day has ``0.408 Ra max(T + 5, 0) / 100`` mm, where ``Ra`` is the radiation at the top of the
    atmosphere in MJ m-2. A month has the sum of its days, at the month's mean temperature.

    Parameters
    ----------
    temperature : DataArray
        Daily or monthly mean air temperature, with ``units``, in any calendar.
    lat : float or DataArray, optional
        Degrees north, up to the poles; by default the data's own latitude.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    DataArray
        ``pet``, in mm a step.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> time = xr.date_range("2001-07", periods=2, freq="MS")
    >>> temperature = xr.DataArray([18, 17], {"time": time}, attrs={"units": "degC"})
    >>> gridfreq.hydrology.oudin_pet(temperature, lat=50).values.round(1)
    array([116.1,  94.5])
    """
    temperature = select(temperature)
    axis = TimeAxis.of(temperature, dim)
    Version.of(axis)
    inputs = {"temperature": temperature, "lat": latitude(lat, axis, temperature)}
    function = partial(_pet_block, axis=axis, conversion=to_celsius(temperature))
    outputs = {"pet": Output({axis.dim: len(axis.slot)})}
    pet = map_cells(function, inputs, outputs, [axis.dim])["pet"].transpose(*temperature.dims)
    return pet.assign_attrs(
        long_name="potential evapotranspiration (Oudin)", units="mm", cell_methods="time: sum"
    )


def latitude(lat: Any, axis: TimeAxis, *series: xr.DataArray) -> xr.DataArray:
    """The latitude of the first series' cells: as given, or else from any series that has it."""
    for one in series:
        if lat is None:
            lat = _own_latitude(one)
    if lat is None:
        raise InputError("Evapotranspiration needs a latitude: pass lat=, in degrees north.")
    lat = conform(lat, cell_template(series[0], axis.dim), "lat").astype(float)
    if lat.chunks is None:
        _require_degrees(lat.values)
    return lat


def _own_latitude(series: xr.DataArray) -> xr.DataArray | None:
    # A stand-in serves data that have a latitude and no longitude.
    for data in (series, series.assign_coords(lon=0.0) if "lon" not in series.dims else series):
        with suppress(InputError):
            return find_lon_lat(data)[1]
    return None


def _require_degrees(lat: Array) -> None:
    if (abs(lat) > 90).any():
        raise InputError(f"lat reaches {np.nanmax(abs(lat)):g}: pass degrees from -90 to 90.")


def _pet_block(block: Arrays, axis: TimeAxis, conversion: Conversion) -> Arrays:
    temperature = celsius(axis.ascending(block["temperature"]), conversion)
    return {"pet": axis.gather(axis.spread(oudin(temperature, block["lat"], axis)))}


def oudin(temperature: Array, lat: Array, axis: TimeAxis) -> Array:
    """The millimetres of each cell's ascending steps, from degrees Celsius."""
    _require_degrees(lat)
    lats, row = np.unique(lat, return_inverse=True)
    january = 12 * axis.year
    year_days = (months_long(january, 12, axis.calendar) // DAY).astype(int)
    if axis.step_months:
        ends = (axis.month_start(axis.stamps.months + later) for later in (0, 1))
        first, stop = (((end - axis.month_start(january)) // DAY).astype(int) for end in ends)
    else:
        stop = axis.dayofyear
        first = stop - 1
    radiation = np.empty((len(lats), len(january)))
    for days in np.unique(year_days):
        so_far = np.pad(np.cumsum(_radiation(lats, days), axis=1), [(0, 0), (1, 0)])
        steps = year_days == days
        radiation[:, steps] = so_far[:, stop[steps]] - so_far[:, first[steps]]
    return 0.408 / 100 * radiation[row] * np.maximum(temperature + 5, 0)


def _radiation(lats: Array, days: int) -> Array:
    """MJ m-2 at the top of the atmosphere, on each day of a year that has so many."""
    angle = 2 * np.pi * np.arange(1, days + 1) / days
    lat, declination = np.radians(lats)[:, None], 0.409 * np.sin(angle - 1.39)
    # Beyond the polar circles the sun may not set, or not rise.
    sunset = np.arccos(np.clip(-np.tan(lat) * np.tan(declination), -1, 1))
    height = sunset * np.sin(lat) * np.sin(declination)
    height += np.cos(lat) * np.cos(declination) * np.sin(sunset)
    return 1440 / np.pi * 0.082 * (1 + 0.033 * np.cos(angle)) * np.maximum(height, 0)
