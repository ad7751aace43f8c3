"""GeoTIFF, through rasterio: a stack with a band for each time, or a file for each."""

import logging.handlers
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gridfreq._types import Array
from gridfreq.errors import InputError, warn
from gridfreq.io import stamps
from gridfreq.io.extras import import_extra
from gridfreq.io.limits import Declaration, require_manageable
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import Reader, note
from gridfreq.io.sources import Source
from gridfreq.io.stored import as_stored

_MARKS = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_YEAR = r"(?<!\d)(1[5-9]\d\d|2[0-3]\d\d)"
_MONTH = r"[-._/]?(0[1-9]|1[0-2])"
_DAY = r"[-._/]?(0[1-9]|[12]\d|3[01])"
#: Dates within names, the most exact first.
_DATES = (
    rf"{_YEAR}{_MONTH}{_DAY}[T _]?([01]\d|2[0-3])(?::?([0-5]\d))?(?::?\d\d)?(?!\d)",
    rf"{_YEAR}{_MONTH}{_DAY}(?!\d)",
    rf"{_YEAR}[-._/](1[0-2]|0?[1-9])[-._/]([12]\d|3[01]|0?[1-9])(?!\d)",
    rf"{_YEAR}{_MONTH}(?![-._/]?\d)",
    rf"{_YEAR}[-._/](1[0-2]|0?[1-9])(?![-._/]?\d)",
    rf"{_YEAR}(?![-._/]?\d)",
)


@contextmanager
def _raster(path: str, name: str) -> Iterator[Any]:
    rasterio = import_extra("rasterio", "geotiff", f"Reading {name!r}")
    try:
        with rasterio.open(path, driver="GTiff") as raster:
            yield raster
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        raise InputError(
            f"{name!r} cannot be read ({error}): check that it is a whole GeoTIFF file."
        ) from error


@contextmanager
def _with_all_tags(name: str) -> Iterator[None]:
    """The scale and the code for no data may end a file, and GDAL only logs their loss."""
    log, logger = logging.handlers.BufferingHandler(1000), logging.getLogger("rasterio")
    logger.addHandler(log)
    try:
        yield
    finally:
        logger.removeHandler(log)
    if any("IO error" in record.getMessage() for record in log.buffer):
        raise InputError(f"{name!r} is cut short or damaged: download it again.")


@dataclass
class _Bands(BackendArray):
    """Reads a window at a time, and holds no open file, so that it can go to dask's workers."""

    path: str
    name: str
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        bands, rows, columns = (
            np.atleast_1d(np.arange(size)[part]) for size, part in zip(self.shape, key, strict=True)
        )
        values = np.empty((len(bands), len(rows), len(columns)), self.dtype)
        if values.size:
            window = tuple((int(axis.min()), int(axis.max()) + 1) for axis in (rows, columns))
            with _raster(self.path, self.name) as raster:
                stored = raster.read((bands + 1).tolist(), window=window, masked=True)
                scale, offset = np.array([raster.scales, raster.offsets])[:, bands, None, None]
            stored = stored[:, rows - rows.min()][:, :, columns - columns.min()]
            values[...] = stored.astype(self.dtype).filled(np.nan) * scale + offset
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]


def _open(source: Source, options: ReadOptions) -> xr.Dataset:
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)  # of no georeference
    with quiet, _with_all_tags(source.label), _raster(source.path, source.label) as raster:
        shape = (raster.count, raster.height, raster.width)
        block = (raster.count if raster.profile.get("interleave") == "pixel" else 1,)
        block += raster.block_shapes[0]
        itemsize = np.dtype(raster.dtypes[0]).itemsize
        require_manageable([Declaration("value", shape, block, itemsize)], source.label)
        packing = _packing(raster)
        bands = _Bands(source.path, source.label, shape, np.result_type(raster.dtypes[0], "f4"))
        dims, coords = _grid(raster, source.label)
        labels, units = [text or "" for text in raster.descriptions], set(raster.units)
        times, saved = _tagged_times(raster), raster.tags().get("TIFFTAG_SOFTWARE") == "gridfreq"
        raster.read(raster.count, window=tuple((n - 1, n) for n in shape[1:]))  # is it whole?
    dim, steps, sentence = _band_axis(source, labels, times, saved, options)
    attrs = {"units": units.pop()} if len(units) == 1 and all(units) else {}
    attrs |= {"grid_mapping": "crs"} if "crs" in coords else {}
    encoding = {"preferred_chunks": dict(zip((dim, *dims), block, strict=True))}
    values = xr.Variable((dim, *dims), indexing.LazilyIndexedArray(bands), attrs, encoding)
    if packing:  # so that packed zeros and ties are made exact
        values.encoding |= packing
        values = as_stored(
            values, "value", source.label, dims=values.dims, masks=False, doubtful_zeros=False
        )
        values.encoding = encoding
    data = xr.Dataset({"value": values}, coords | {dim: steps})
    return note(data.squeeze(dim, drop=True) if dim == "band" and shape[0] == 1 else data, sentence)


def _packing(raster: Any) -> dict[str, Any]:
    """The scale and the offset as xarray names them, if all bands are packed alike."""
    (scale, offset), *others = set(zip(raster.scales, raster.offsets, strict=True))
    if others or (scale, offset) == (1, 0):
        return {}
    return {"scale_factor": scale, "add_offset": offset, "dtype": np.dtype(raster.dtypes[0])}


def _grid(raster: Any, name: str) -> tuple[tuple[str, str], dict[str, Any]]:
    """The dimensions, and the cells' centres with their projection."""
    from pyproj import CRS

    step = raster.transform
    if step.b or step.d:
        raise InputError(f"The grid of {name!r} is rotated: warp it to north up, as with gdalwarp.")
    x = step.c + step.a * (np.arange(raster.width) + 0.5)
    y = step.f + step.e * (np.arange(raster.height) + 0.5)
    if not raster.crs:
        return ("y", "x"), {} if step.is_identity else {"y": y, "x": x}
    crs = CRS.from_wkt(raster.crs.to_wkt())
    mapping = xr.Variable((), 0, crs.to_cf())
    if crs.is_geographic and not crs.is_derived:
        lat, lon = ("lat", y, {"units": "degrees_north"}), ("lon", x, {"units": "degrees_east"})
        return ("lat", "lon"), {"lat": lat, "lon": lon, "crs": mapping}
    axes = {attrs.get("axis"): attrs for attrs in crs.cs_to_cf()}
    return ("y", "x"), {"y": ("y", y, axes.get("Y")), "x": ("x", x, axes.get("X")), "crs": mapping}


def _tagged_times(raster: Any) -> Array | None:
    """The times that GDAL carries over from a netCDF file."""
    tags = raster.tags()
    offsets = [raster.tags(band).get("NETCDF_DIM_time") for band in raster.indexes]
    if None in offsets or not stamps.has_origin(tags.get("time#units")):
        return None
    numbers = np.array(offsets, dtype=float)
    return stamps.decode_offsets(numbers, tags["time#units"], tags.get("time#calendar", ""), "time")


def _band_axis(
    source: Source, labels: Sequence[str], tagged: Array | None, saved: bool, options: ReadOptions
) -> tuple[str, Array, list[str]]:
    """What the bands are: the dimension, its coordinate, and how that was found.

    The bands of a file that gridfreq `saved` are results, unless each is named for a time.
    """
    dim, count = options.dim or "time", np.arange(len(labels))
    if stamps.has_origin(options.time_units):
        dates = stamps.decode_offsets(count, str(options.time_units), "standard", dim)
        return dim, dates, [f"The bands count {options.time_units}, from 0."]
    if options.time_units not in (None, "years"):
        raise InputError(
            f"time_units is {options.time_units!r}: pass 'years', or 'days since 1900-01-01'."
        )
    if tagged is not None:
        return dim, tagged, []
    if saved and not all(
        re.fullmatch(r"\S+ (time|valid_time|date|year)=[^=]+", label) for label in labels
    ):
        return "band", np.array(labels), []
    if (named := _dates_in(labels)) is not None:
        return dim, named, ["The dates are taken from the bands' names."]
    if len(labels) == 1:
        if (named := _dates_in([source.stem])) is None:
            return "band", count, []
        return dim, named, ["The date of each map is taken from its file's name."]
    if options.time_units is None:
        warn(
            f"The {len(labels)} bands of {source.label!r} have no dates, so each is read as a "
            "year. If they are not, pass time_units=, such as 'days since 1983-01-01'."
        )
    return dim, count + 1, ["The bands have no dates, and are numbered from 1."]


def _dates_in(names: Sequence[str]) -> Array | None:
    """The date or year in each name, if all have one of the same kind and no two are equal."""
    for pattern in _DATES:
        found = [re.search(pattern, name) for name in names]
        parts = np.array([match.groups("0") for match in found if match], dtype=int).T
        if not all(found) or np.unique(parts, axis=1).shape[1] < len(names):
            continue
        if len(parts) == 1:
            return np.asarray(parts[0])
        year, month, day, hour, minute = np.pad(parts, [(0, 5 - len(parts)), (0, 0)])
        dates, exist = stamps.from_parts(year, month, np.maximum(day, 1))
        if exist.all():
            return np.asarray(dates + (60 * hour + minute).astype("m8[m]"))
    return None


READER = Reader("geotiff", "GeoTIFF", lambda head, name: head[:4] in _MARKS, _open, "geotiff", True)
