"""The area that each polygon shares with each cell of a grid."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.space import find_lon_lat, repeated_cells
from gridfreq.cf.variables import Data
from gridfreq.errors import InputError

_EARTH_RADIUS_KM = 6371.0072
# Edges are cut this fine, in degrees, so that they bend with the equal-area projection.
_LONGEST_EDGE = 0.05


@dataclass(frozen=True)
class Cells:
    """The corners of a grid's cells, as arrays that broadcast to (row, column, corner)."""

    dims: tuple[Hashable, ...]
    lon: Array
    lat: Array
    #: Broadcasts to (row, column): false where a cell repeats another, as 360 degrees repeats 0.
    counted: Array

    @classmethod
    def of(cls, data: Data) -> "Cells":
        """Cells reach to the declared bounds of 1-D axes, or else halfway to their neighbours."""
        lon, lat = find_lon_lat(data)
        if lon.ndim == lat.ndim == 1 and lon.dims != lat.dims:
            x, y = _extents(lon, data, period=360), _extents(lat, data, period=None)
            corners = x[None, :, [0, 1, 1, 0]], y[:, None, [0, 0, 1, 1]]
            return cls((*lat.dims, *lon.dims), *corners, ~_repeated_columns(lon.values, x))
        if lon.ndim != 2 or set(lon.dims) != set(lat.dims) or min(lon.shape) < 2:
            raise InputError("These cells form no grid: pass data with two spatial dimensions.")
        x, y = lon.values.astype(float), lat.transpose(*lon.dims).values.astype(float)
        # Neighbours are taken relative to each cell, so that the date line parts none.
        reach = _corners(x, lambda difference: (difference + 180) % 360 - 180)
        return cls(
            lon.dims, reach, _corners(y, lambda difference: difference), ~repeated_cells(x, y)
        )

    def overlaps(self, polygons: Array) -> tuple[Array, Array, Array, Array]:
        """The polygon, row, column and area in km2 of every overlap."""
        west, south, east, north = shapely.total_bounds(polygons)
        in_band = (self.lat.max(axis=2) >= south) & (self.lat.min(axis=2) <= north)
        lon, lat = np.broadcast_arrays(self.lon, self.lat)
        flat, parts = equal_area(polygons), []
        for turn in (-360, 0, 360):
            near = (self.lon.max(axis=2) + turn >= west) & (self.lon.min(axis=2) + turn <= east)
            rows, columns = np.nonzero(near & in_band & self.counted)
            corners = _project(lon[rows, columns] + turn, lat[rows, columns])
            boxes = shapely.make_valid(shapely.polygons(np.stack(corners, axis=-1)))
            owner, box = shapely.STRtree(boxes).query(flat, predicate="intersects")
            # Most cells of a fine grid lie wholly inside, and need no cutting.
            shapely.prepare(flat)
            pieces, cut = boxes[box], ~shapely.contains_properly(flat[owner], boxes[box])
            pieces[cut] = shapely.intersection(flat[owner[cut]], pieces[cut])
            parts.append((owner, rows[box], columns[box], shapely.area(pieces)))
        owner, rows, columns, area = map(np.concatenate, zip(*parts, strict=True))
        real = area > 1e-10 * shapely.area(flat)[owner]  # not a shared edge's rounding
        return owner[real], rows[real], columns[real], area[real]


def equal_area(polygons: Array) -> Array:
    """Polygons in a projection whose areas are those on the sphere, in km2."""
    fine = shapely.segmentize(polygons, _LONGEST_EDGE)
    flat = shapely.transform(fine, _project, interleaved=False)
    return shapely.make_valid(flat, method="structure", keep_collapsed=False)


def _project(lon: Array, lat: Array) -> tuple[Array, Array]:
    height = np.sin(np.radians(np.clip(lat, -90, 90)))
    return _EARTH_RADIUS_KM * np.radians(lon), _EARTH_RADIUS_KM * height


def _repeated_columns(centres: Array, ends: Array) -> Array:
    """The columns that lie on an earlier one. Bounds may give 0 and 360 half a cell each."""
    west, width = ends.min(axis=1), np.ptp(ends, axis=1)
    repeated = repeated_cells(centres, np.zeros_like(centres))
    for column in np.flatnonzero(repeated):
        middle = west[column] + width[column] / 2
        repeated[column] = ((middle - west[:column]) % 360 < width[:column]).any()
    return repeated


def _extents(centres: xr.DataArray, data: Data, period: float | None) -> Array:
    """The two ends of each cell along an axis."""
    values = centres.values.astype(float)
    bounds = centres.attrs.get("bounds", centres.encoding.get("bounds"))
    if isinstance(data, xr.Dataset) and bounds in data.variables and data[bounds].ndim == 2:
        reach = data[bounds].transpose(*centres.dims, ...).values - values[:, None]
        return values[:, None] + (reach if period is None else (reach + 180) % period - 180)
    if len(values) < 2:
        raise InputError(f"One {centres.name!r} gives cells no size: select a wider window.")
    if period is not None:
        values = np.unwrap(values, period=period)
    distinct, places = np.unique(values, return_inverse=True)
    ordered = np.pad(distinct, 1, mode="reflect", reflect_type="odd")
    before, after = np.diff(ordered)[:-1], np.diff(ordered)[1:]
    # Beside a hole in the axis, a cell keeps the width that it has on its other side.
    reach = [np.where(a > 1.9 * b, b, a) / 2 for a, b in ((before, after), (after, before))]
    return values[:, None] + np.column_stack([-reach[0], reach[1]])[places]


def _corners(centres: Array, shortest: Any) -> Array:
    """Each corner is the mean of the four centres around it."""
    rows, columns = centres.shape
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")

    def towards(down: int, right: int) -> Array:
        return shortest(padded[1 + down :, 1 + right :][:rows, :columns] - centres)

    diagonals = ((-1, -1), (-1, 1), (1, 1), (1, -1))
    reach = [(towards(i, 0) + towards(0, j) + towards(i, j)) / 4 for i, j in diagonals]
    return centres[..., None] + np.stack(reach, axis=-1)
