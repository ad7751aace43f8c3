"""Write a regular grid as a GeoTIFF, with a band for each variable and label."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.projection import grid_mapping, is_in_km, plane_axes, reference_system
from gridfreq.cf.space import find_lon_lat
from gridfreq.errors import InputError
from gridfreq.io.exports.cells import described, layers
from gridfreq.io.extras import import_extra

MAX_BANDS = 2**16 - 1
_CURE = "save it as netCDF, or as points in a GeoPackage (.gpkg)"


def require_raster(data: xr.Dataset) -> None:
    """Refuse cells that a GeoTIFF cannot hold, without computing any of their values."""
    import_extra("rasterio", "geotiff", "Saving a GeoTIFF")
    _steps(*_axes(data)[:2])


def write_geotiff(data: Any, draft: Path) -> None:
    """North is up, and NaN is no data. Bands are named as "return_level return_period=100"."""
    rasterio = import_extra("rasterio", "geotiff", "Saving a GeoTIFF")
    x, y, crs = _axes(data)
    width, height = _steps(x, y)
    bands = list(layers(data, [y.dims[0], x.dims[0]], MAX_BANDS))
    if text := [band.variable for band in bands if band.values.dtype.kind not in "iufb"]:
        raise InputError(f"A GeoTIFF holds only numbers: drop {text[0]!r}, or save to netCDF.")
    dtype = np.result_type(np.float32, *{band.values.dtype for band in bands})
    west, north = float(x.min()) - width / 2, float(y.max()) + height / 2
    order = np.ix_(np.argsort(-y.values), np.argsort(x.values))
    attrs = described(data)
    with rasterio.open(
        draft,
        "w",
        driver="GTiff",
        width=x.size,
        height=y.size,
        count=len(bands),
        dtype=dtype,
        crs=crs.to_wkt(),
        transform=rasterio.Affine(width, 0, west, 0, -height, north),
        nodata=np.nan,
        compress="deflate",
        interleave="band",
    ) as raster:
        raster.update_tags(**_tags(attrs[""]), TIFFTAG_SOFTWARE="gridfreq")
        for number, band in enumerate(bands, 1):
            raster.write(band.values[order].astype(dtype), number)
            labels = (f"{dim}={label}" for dim, label in band.labels.items())
            raster.set_band_description(number, " ".join([band.variable, *labels]))
            raster.set_band_unit(number, attrs[band.variable].get("units", ""))
            raster.update_tags(number, **_tags(attrs[band.variable] | band.labels))
    if draft.with_name(f"{draft.name}.aux.xml").exists():  # where GDAL puts what does not fit
        raise InputError(f"A GeoTIFF cannot hold the projection {crs.name!r}: {_CURE}.")


def _tags(attrs: dict[str, str]) -> dict[str, str]:
    """Less the names of rasterio's own arguments, and of GDAL's own tags."""
    taken = ("bidx", "ns", "grid_mapping", "TIFFTAG_SOFTWARE", "AREA_OR_POINT")
    return {key: text for key, text in attrs.items() if key not in taken}


def _axes(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, Any]:
    """The cells' centres along x and y, in the units of their reference system, and that."""
    from pyproj import CRS

    mapping, plane, crs = grid_mapping(data), plane_axes(data), None
    if mapping is not None:
        units = str(data[plane[0]].attrs.get("units", "")) if plane else ""
        crs = reference_system(data[mapping].attrs, units)
        if crs.is_projected and plane and set(plane) <= set(data.dims):
            factor = 1000 / crs.axis_info[0].unit_conversion_factor if is_in_km(units) else 1
            x, y = (data[name].astype(float) * factor for name in plane)
            return x, y, crs
    if crs is None or (crs.is_geographic and not crs.is_derived):
        with suppress(InputError):
            lon, lat = find_lon_lat(data)
            if lon.ndim == lat.ndim == 1 and lon.dims != lat.dims:
                return _unbroken(lon.astype(float)), lat.astype(float), crs or CRS.from_epsg(4326)
    raise InputError(
        "A GeoTIFF needs a grid along longitude and latitude, or along x and y with a "
        f"projection, and this result is neither: {_CURE}."
    )


def _unbroken(lon: xr.DataArray) -> xr.DataArray:
    """Longitudes from -180 to 180 as maps have them, unless that cuts the grid in two."""
    usual, eastward = lon.where(lon < 180, lon - 360), lon % 360
    return next((one for one in (usual, lon, eastward) if _is_even(one.values)), lon)


def _is_even(centres: Array) -> bool:
    """To a fiftieth of a cell, since coordinates are often stored in single precision."""
    even = np.linspace(centres.min(), centres.max(), len(centres))
    step = np.ptp(centres) / max(len(centres) - 1, 1)
    return len(centres) == 1 or bool(abs(np.sort(centres) - even).max() < step / 50)


def _steps(x: xr.DataArray, y: xr.DataArray) -> tuple[float, float]:
    """The cells' width and height. Those of a single row or column are taken to be square."""
    if not x.size or not y.size or x.size == y.size == 1:
        raise InputError(f"A GeoTIFF needs at least two cells, to know their size: {_CURE}.")
    for axis in (x, y):
        if not _is_even(axis.values):
            raise InputError(f"The steps of {axis.name!r} are uneven: regrid it, or {_CURE}.")
    width, height = (float(np.ptp(axis.values)) / max(axis.size - 1, 1) for axis in (x, y))
    return width or height, height or width
