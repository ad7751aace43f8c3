"""A synthetic climate run. No value in it comes from a climate model."""

import numpy as np
import scipy
import xarray as xr

from gridfreq.tutorial.atlas import is_land


def synthetic_climate_run() -> xr.Dataset:
    """Monthly runoff over Europe, 1971 to 2100, that falls in the south and rises in the north."""
    lon, lat = np.arange(-9.25, 30, 1.5), np.arange(36.75, 62, 1.5)
    time = xr.date_range("1971", periods=130 * 12, freq="MS", calendar="noleap")
    weather = np.random.default_rng(0).normal(size=(len(time), len(lat), len(lon)))
    weather = scipy.ndimage.gaussian_filter(weather, (0, 1.2, 1.8), mode="wrap")
    weather = scipy.signal.lfilter([1], [1, -0.6], weather, axis=0)  # a dry month lingers
    months = np.arange(len(time))[:, None, None]
    south = (52 - lat[:, None]) / 15
    season = 0.5 * np.cos(2 * np.pi * (months - 1) / 12)
    drying = 0.3 * south * (months / len(time)) ** 2
    runoff = 25 * np.exp(season - 0.5 * south - drying + 0.35 * weather / weather.std())
    runoff = np.where(is_land(lon, lat), runoff.round(2), np.nan)
    attrs = {"long_name": "synthetic runoff", "units": "mm"}
    return xr.Dataset(
        {"runoff": (("time", "lat", "lon"), runoff, attrs)},
        {
            "time": time,
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
        {"title": "Synthetic climate run (not real data)"},
    )
