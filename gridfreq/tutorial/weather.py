"""Synthetic weather and runoff of catchments. No value in them is an observation."""

import numpy as np
import xarray as xr

from gridfreq._types import Array


def synthetic_weather() -> xr.Dataset:
    """Monthly precipitation, temperature and runoff of 12 catchments, from lowland to upland."""
    rng, time = np.random.default_rng(0), xr.date_range("1981", "2020-12", freq="MS")
    lon, lat = rng.uniform([12.8, 49], [18, 50.6], (12, 2)).T
    upland = (lon[:, None] - 12.8) / 5.2
    summer = -np.cos(2 * np.pi * (time.month.to_numpy() - 1) / 12)
    size = (len(lon), len(time))
    temperature = 9 - 4 * upland + 10 * summer + rng.normal(0, 1.8, len(time))
    wetness = rng.gamma(5, 1 / 5, len(time)) * rng.lognormal(0, 0.2, size)
    rain = (60 + 35 * upland + 12 * summer) * wetness
    runoff = _runoff(rain, temperature) * rng.lognormal(0, 0.1, size)
    series = {
        "precipitation": (rain.round(1), "mm"),
        "temperature": (temperature.round(1), "degC"),
        "runoff": (runoff.round(2), "mm"),
    }
    return xr.Dataset(
        {
            name: (("catchment", "time"), v, {"long_name": f"synthetic {name}", "units": units})
            for name, (v, units) in series.items()
        },
        {
            "time": time,
            "catchment": [f"S{number:02}" for number in range(len(lon))],
            "lon": ("catchment", lon, {"units": "degrees_east"}),
            "lat": ("catchment", lat, {"units": "degrees_north"}),
        },
        {"title": "Synthetic weather and runoff (not real data)"},
    )


def _runoff(rain: Array, temperature: Array) -> Array:
    """A bucket model that is not BILAN, so that a calibration has something left to miss."""
    snow, soil, ground = (np.full(len(rain), depth) for depth in (0.0, 120.0, 60.0))
    runoff = np.empty_like(rain)
    for t, (falls, warmth) in enumerate(zip(rain.T, temperature.T, strict=True)):
        water = (snow + falls) * np.clip((warmth + 5) / 8, 0, 1)
        snow = snow + falls - water
        spill = water * (soil / 150) ** 4
        soil = soil + water - spill
        soil -= np.minimum(soil, 5.5 * np.maximum(warmth, 0) * np.minimum(soil / 150, 1))
        spill += np.maximum(soil - 150, 0)
        soil = np.minimum(soil, 150)
        runoff[:, t] = 0.5 * spill + 0.25 * ground
        ground = 0.75 * ground + 0.5 * spill
    return runoff
