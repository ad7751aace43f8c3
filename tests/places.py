"""Small annual records on each kind of grid, with the true position of every cell."""

import numpy as np
import pyproj
import xarray as xr

YEARS = np.arange(1971, 2011)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def _record(coords, dims, **attrs):
    shape = [len(YEARS), *(xr.Dataset(coords=coords).sizes[dim] for dim in dims)]
    values = np.random.default_rng(0).gumbel(100, 20, shape)
    attrs = {"units": "mm", "long_name": "deficit"} | attrs
    return xr.Dataset({"x_max": (("year", *dims), values, attrs)}, {"year": YEARS, **coords})


def regular():
    """Stored with longitude first, and with no attributes on its axes."""
    data = _record(
        {"lon": 20.25 + np.arange(5) / 2, "lat": 60.25 + np.arange(3) / 2}, ["lon", "lat"]
    )
    return data.transpose("lon", "lat", "year")


def rotated():
    coords = {
        name: (name, values, {"standard_name": f"grid_{axis}", "units": "degrees"})
        for name, axis, values in (
            ("rlat", "latitude", np.arange(3) * 0.44),
            ("rlon", "longitude", np.arange(5) * 0.44 - 3),
        )
    }
    return _record(coords, ["rlat", "rlon"], grid_mapping="pole").assign(pole=((), 0, POLE))


def projected(units="m"):
    """UTM zone 33, stored with x first and y running south."""
    size = {"m": 1, "km": 1000}[units]
    coords = {
        name: (
            name,
            values / size,
            {"standard_name": f"projection_{name}_coordinate", "units": units},
        )
        for name, values in (("x", 4e5 + 2e4 * np.arange(5)), ("y", 5.5e6 - 2e4 * np.arange(3)))
    }
    crs = ((), 0, pyproj.CRS(32633).to_cf())
    return _record(coords, ["x", "y"], grid_mapping="utm").assign(utm=crs)


def stations():
    coords = {
        "station": ["007", "Göta", "Elbe"],
        "lon": ("station", [10.0, 12.0, 14.0]),
        "lat": ("station", [50.0, 57.0, 51.0]),
    }
    return _record(coords, ["station"])


def true_position(x, y, kind):
    """Longitude and latitude of a point on the axes of a grid, worked out without its mapping."""
    if kind == "regular":
        return x, y
    if kind == "projected":
        return pyproj.Proj(proj="utm", zone=33, ellps="WGS84")(x, y, inverse=True)
    x, y, tilt = np.radians(x), np.radians(y), np.radians(90 - POLE["grid_north_pole_latitude"])
    outward, up = np.cos(y) * np.cos(x), np.sin(y)
    lon = np.arctan2(np.cos(y) * np.sin(x), outward * np.cos(tilt) - up * np.sin(tilt))
    lat = np.arcsin(outward * np.sin(tilt) + up * np.cos(tilt))
    return np.degrees(lon) + POLE["grid_north_pole_longitude"] + 180, np.degrees(lat)
