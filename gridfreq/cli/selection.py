"""The part of the input that a run is about: a time, an area, some sites, or catchments."""

from contextlib import suppress

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.space import find_lon_lat
from gridfreq.cf.time import TimeAxis
from gridfreq.cli.settings import Settings
from gridfreq.errors import InputError, warn
from gridfreq.io import read_polygons
from gridfreq.severity.during import steps_of


def in_time(series: xr.DataArray, settings: Settings) -> xr.DataArray:
    """The steps from ``--start`` to ``--end``."""
    if settings.start is None and settings.end is None:
        return series
    axis = TimeAxis.of(series, settings.dim)
    steps = steps_of(slice(settings.start, settings.end), axis)
    if settings.reference and not np.isin(steps_of(slice(*settings.reference), axis), steps).all():
        raise InputError("--reference reaches beyond --start or --end: widen them to hold it.")
    places = steps if axis.order is None else np.sort(axis.order[steps])
    return series.isel({axis.dim: _as_slice(places)})


def in_space(series: xr.DataArray, settings: Settings) -> xr.DataArray:
    """The cells that the flags choose, or the means over ``--polygons``."""
    if settings.label is not None and settings.polygons is None:
        raise InputError("--label names a field of the polygons: pass --polygons too.")
    if settings.polygons is not None:
        polygons = read_polygons(settings.polygons, label=settings.label)
        if settings.fill is not None:  # else a mean would leave these cells out
            series = series.fillna(settings.fill).assign_attrs(series.attrs)
        series = series.drought.catchment_means(polygons)
    if settings.bbox is not None:
        series = _in_box(series, *settings.bbox)
    if settings.select is not None:
        series = _named(series, settings.select, settings.dim)
    if settings.point is not None:
        series = _nearest(series, *settings.point)
    return series


def in_words(settings: Settings) -> list[str]:
    """What a methods text must say of the selection."""
    if settings.polygons is None:
        return []
    return ["The grid was averaged over each catchment, with cells weighted by their area in it."]


def _as_slice(places: Array) -> slice | Array:
    """Neighbours as a slice, which keeps lazy data in whole chunks."""
    return slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places


def _in_box(
    series: xr.DataArray, west: float, south: float, east: float, north: float
) -> xr.DataArray:
    if not -90 <= south <= north <= 90:
        raise InputError("--bbox has impossible latitudes: pass WEST SOUTH EAST NORTH.")
    lon, lat = (values.reset_coords(drop=True).compute() for values in find_lon_lat(series))
    width = 360 if east - west >= 360 else (east - west) % 360
    inside = (lat >= south) & (lat <= north) & ((lon - west) % 360 <= width)
    if not inside.any():
        raise InputError(
            f"No cell has its centre in --bbox. The input spans {lon.min():g} {lat.min():g} "
            f"{lon.max():g} {lat.max():g}: pass WEST SOUTH EAST NORTH within that."
        )
    kept = {
        dim: _as_slice(np.flatnonzero(inside.any([d for d in inside.dims if d != dim])))
        for dim in inside.dims
    }
    series, inside = series.isel(kept), inside.isel(kept)
    # The rows and columns of a rotated grid reach beyond the box.
    return series if inside.all() else series.where(inside).assign_attrs(series.attrs)


def _named(series: xr.DataArray, names: list[str], dim: str | None) -> xr.DataArray:
    time = None
    with suppress(InputError):  # a trait has no time
        time = TimeAxis.of(series, dim).dim
    labels = [c for c in series.coords.values() if c.ndim == 1 and c.dims != (time,)]
    labels = [coord for coord in labels if coord.dtype.kind in "OUSTiu"]
    for coord in labels:
        if np.isin(names, texts := coord.values.astype(str)).all():
            return series.isel({coord.dims[0]: np.flatnonzero(np.isin(texts, names))})
    if not labels:
        raise InputError("The input's cells have no names to --select: pass --point LON LAT.")
    known = np.concatenate([coord.values.astype(str) for coord in labels])
    absent = next((name for name in names if name not in known), names[-1])
    raise InputError(f"--select finds no site {absent!r}: pass names such as {str(known[0])!r}.")


def _nearest(series: xr.DataArray, lon: float, lat: float) -> xr.DataArray:
    from gridfreq.plot.footprints import Footprint

    if not (abs(lat) <= 90 and np.isfinite(lon)):
        raise InputError(f"--point is {lon:g} {lat:g}: pass a longitude, then a latitude.")
    cells = Footprint.of(series)
    places = cells.nearest(lon, lat)
    number = np.ravel_multi_index(tuple(places.values()), cells.sizes) if places else 0
    found = cells.lon[number], cells.lat[number]
    east = (cells.lon - lon + 180) % 360 - 180
    if not (
        np.nanmin(east) <= 0 <= np.nanmax(east)
        and np.nanmin(cells.lat) <= lat <= np.nanmax(cells.lat)
    ):
        warn(
            f"--point lies beyond the cells' centres. The nearest, at longitude {found[0]:g} and "
            f"latitude {found[1]:g}, is used: check that the longitude comes first."
        )
    return series.isel(places)
