"""A grid as tracking needs it: each cell's true area, and which cells touch."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.conversion import in_units
from gridfreq.cf.projection import grid_mapping, plane_axes
from gridfreq.cf.space import find_lon_lat, repeated_cells
from gridfreq.cf.variables import Data, conform
from gridfreq.errors import InputError
from gridfreq.typing import CellValues

EARTH_RADIUS_KM = 6371.0
#: A step this many times as long as the usual ones has skipped a cell.
_SKIP = 1.5


class Line(NamedTuple):
    """The rows or the columns of a grid.

    `beside` holds for each the one before it, itself and the one after it, or -1. `twin` is the
    one that it repeats, as 360 degrees repeats 0, or else itself. Beyond a `closed` one lies a
    pole, or else the domain goes on.
    """

    beside: Array
    twin: Array
    closed: Array

    @classmethod
    def of(cls, order: Array, touches: Array, twin: Array) -> "Line":
        """Each place in `order` `touches` the next one or not, and the last one the first."""
        beside = np.full((len(twin), 3), -1)
        beside[order, 0] = np.where(np.roll(touches, 1), np.roll(order, 1), -1)
        beside[order, 1] = order
        beside[order, 2] = np.where(touches, np.roll(order, -1), -1)
        return cls(beside, twin, beside.min(axis=1) >= 0)

    @property
    def is_own(self) -> Array:
        """Which repeat no other."""
        return self.twin == np.arange(len(self.twin))


@dataclass(frozen=True)
class Grid:
    """A regular, rotated, projected or curvilinear grid. Its arrays are flat, row after row.

    `area` is in km2, and 0 for a cell that repeats another. `rank` orders the cells by latitude
    and then longitude, and `at` holds their unit vectors.
    """

    dims: tuple[Hashable, Hashable]
    rows: Line
    columns: Line
    area: Array
    rank: Array
    at: Array

    @classmethod
    def of(cls, series: xr.DataArray, source: Data, area: CellValues | None = None) -> "Grid":
        """The grid of a variable. `source` may hold its cells' bounds, unless `area` is known."""
        lon, lat = (values.compute() for values in find_lon_lat(series))
        lats, lons = xr.broadcast(lat.reset_coords(drop=True), lon.reset_coords(drop=True))
        if lons.ndim != 2:
            raise InputError(
                "These cells form no grid, so they have neither areas nor neighbours: pass data "
                "with two spatial dimensions, unstacked, or interpolate stations to a grid."
            )
        if not (np.isfinite(lons).all() and (abs(lats) <= 90.001).all()):
            raise InputError(
                "Some cells have no position on the globe, and so no area: select a part of the "
                "grid in which all have one."
            )
        if (axes := _spherical_axes(series, lon, lat)) is not None:
            lats, lons = (v.transpose(*axes[1].dims, *axes[0].dims) for v in (lats, lons))
        east, north = (values.values.astype(float) for values in (lons, lats))
        at = unit_vectors(east, north)
        if axes is None:
            rows, columns = (
                _curved_line(east.T, north.T, at.swapaxes(0, 1)),
                _curved_line(east, north, at),
            )
            corners = _declared_corners(lon, lat, lons.dims, source)
            sizes = _curved_areas(_corners(at, rows, columns) if corners is None else corners)
        else:
            (rows, heights), (columns, widths) = _rows(axes[1], source), _columns(axes[0], source)
            sizes = np.outer(heights, widths)
        sizes = EARTH_RADIUS_KM**2 * sizes if area is None else _given_areas(area, lons)
        sizes = sizes * np.outer(rows.is_own, columns.is_own)
        if not np.isfinite(sizes).all():
            raise InputError(
                "A single row or column gives cells no size: select more, or pass cell_area=."
            )
        rank = np.argsort(np.lexsort([east.ravel(), north.ravel()]))
        dims = (lons.dims[0], lons.dims[1])
        return cls(dims, rows, columns, sizes.astype(float).ravel(), rank, at.reshape(-1, 3))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.rows.twin), len(self.columns.twin)

    @property
    def edge(self) -> Array:
        """Which cells lie at the edge of the domain."""
        return ~np.outer(self.rows.closed, self.columns.closed).ravel()

    def cell_areas(self) -> xr.Variable:
        """The areas as a map."""
        attrs = {"long_name": "area of the cell", "units": "km2"}
        return xr.Variable(self.dims, self.area.reshape(self.shape), attrs)

    def with_twins(self, maps: Array) -> Array:
        """Flat maps as grids, in which a repeated cell has the value of the one that it repeats."""
        maps = maps.reshape(-1, *self.shape)
        for axis, line in ((1, self.rows), (2, self.columns)):
            maps = maps if line.is_own.all() else np.take(maps, line.twin, axis)
        return maps


def unit_vectors(lon: Array, lat: Array) -> Array:
    """Positions on the unit sphere, along a last axis."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def direction(x: Array, y: Array, z: Array) -> tuple[Array, Array]:
    """The longitude and latitude at which vectors point; NaN for one of no length."""
    nowhere = np.where((x == 0) & (y == 0) & (z == 0), np.nan, 0)
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]) + nowhere
    return lon, lat


def _given_areas(area: CellValues, like: xr.DataArray) -> Array:
    """A user's areas in km2. A cell that has none takes no part."""
    sizes = conform(in_units(area, "km2", "cell_area"), like, "cell_area").variable
    values = np.nan_to_num(sizes.set_dims(like.sizes).values.astype(float))
    if values.min() < 0 or not 0 < values.sum() < 2 * 4 * np.pi * EARTH_RADIUS_KM**2:
        raise InputError(
            "cell_area is negative, all 0, or more than the globe has: pass km2, or declare units."
        )
    return values


def _spherical_axes(
    series: xr.DataArray, lon: xr.DataArray, lat: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The two axes, if they are longitudes and latitudes about the true pole or another."""
    if lon.ndim == lat.ndim == 1:
        return lon, lat
    for y, x in (lon.dims, lon.dims[::-1]) if lon.ndim == lat.ndim else ():
        if (lon == lon[{y: 0}].variable).all() and (lat == lat[{x: 0}].variable).all():
            return lon[{y: 0}], lat[{x: 0}]
    mapping, names = grid_mapping(series), plane_axes(series)
    if names is None or {series[name].dims for name in names} != {(dim,) for dim in lon.dims}:
        return None
    across, up = (series[name] for name in names)
    is_rotated = across.attrs.get("standard_name") == "grid_longitude" or (
        mapping is not None and "grid_north_pole_latitude" in series[mapping].attrs
    )
    in_degrees = str(across.attrs.get("units", "degrees")).lower().startswith("deg")
    return (across, up) if is_rotated and in_degrees else None


def _bounds(centres: xr.DataArray, source: Data, sides: int) -> xr.Variable | None:
    """The declared bounds of a coordinate, if they are there and still lie round its values."""
    name = centres.attrs.get("bounds", centres.encoding.get("bounds"))
    if not isinstance(source, xr.Dataset) or name not in source.variables:
        return None
    bounds = source.variables[name]
    if not set(centres.dims) < set(bounds.dims) or bounds.size != sides * centres.size:
        return None
    bounds = bounds.transpose(*centres.dims, ...).compute().astype(float)
    reach = (bounds.values - centres.values[..., None] + 180) % 360 - 180
    # After coarsen, or new coordinates, the bounds are those of other cells.
    holds = sides > 2 or (reach.prod(axis=-1) <= 1e-9).all()
    return bounds if holds and np.isfinite(reach).all() else None


def _holes(steps: Array) -> Array:
    """The lone long steps of an axis that is otherwise even."""
    if len(steps) < 3:
        return np.zeros(len(steps), dtype=bool)
    usual = np.isclose(steps, np.median(steps), rtol=0.02)
    beside = np.pad(usual, 1, constant_values=True)
    return (steps > _SKIP * np.median(steps)) & beside[:-2] & beside[2:]


def _halfway(steps: Array, touches: Array) -> tuple[Array, Array]:
    """How far each cell reaches back and ahead. Beside a hole, as far as on its other side."""
    ahead = np.where(touches, steps / 2, np.nan)
    back = np.roll(ahead, 1)
    return np.where(np.isnan(back), ahead, back), np.where(np.isnan(ahead), back, ahead)


def _rows(lat: xr.DataArray, source: Data) -> tuple[Line, Array]:
    """The latitudes, and the difference between the sines of each one's edges."""
    values, order, place = np.unique(lat.values.astype(float), True, True)
    steps = np.diff(values)
    touches = np.append(~_holes(steps), False)
    back, ahead = _halfway(np.append(steps, np.nan), touches)
    edges = np.column_stack([values - back, values + ahead])[place]
    if (bounds := _bounds(lat, source, 2)) is not None:
        edges = bounds.values
    line = Line.of(order, touches, order[place])
    line.closed[abs(edges).max(axis=1) > 89.999] = True
    return line, np.ptp(np.sin(np.radians(np.clip(edges, -90, 90))), axis=1)


def _columns(lon: xr.DataArray, source: Data) -> tuple[Line, Array]:
    """The longitudes, and their widths in radians. They lie on a circle, whatever their range."""
    east = lon.values.astype(float) % 360
    own = np.flatnonzero(~repeated_cells(east, np.zeros_like(east)))
    order = own[np.argsort(east[own])]
    steps = np.diff(east[order], append=east[order[0]] + 360)
    # Start after the widest gap, which is the rest of the globe unless it is a step like others.
    order, steps = (np.roll(values, -1 - steps.argmax()) for values in (order, steps))
    touches = np.append(~_holes(steps[:-1]), steps[-1] < _SKIP * steps[:-1].max(initial=0))
    touches[-1] &= not _holes(np.roll(steps, 1))[0]
    widths = np.zeros(len(east))
    widths[order] = np.add(*_halfway(steps, touches))
    twin = np.arange(len(east))
    for column in np.setdiff1d(twin, own):
        twin[column] = own[np.cos(np.radians(east[own] - east[column])).argmax()]
    if len(own) == len(east) and (bounds := _bounds(lon, source, 2)) is not None:
        widths = np.ptp((bounds.values - east[:, None] + 180) % 360, axis=1)
    return Line.of(order, touches, twin), np.radians(widths)


def _curved_line(lon: Array, lat: Array, at: Array) -> Line:
    """The columns of a curvilinear grid. They wrap if the last one lies beside the first."""
    count = lon.shape[1]
    twin = np.arange(count)
    for overlap in (2, 1):  # ocean models repeat two columns
        ends = (np.stack([values[:, :overlap], values[:, -overlap:]]) for values in (lon, lat))
        if count > 2 * overlap and repeated_cells(*ends)[1].all():
            twin[-overlap:], count = np.arange(overlap), count - overlap
            break
    touches = np.arange(count) < count - 1
    if count > 3:
        seam, step = (np.linalg.norm(at[:, k] - at[:, 0], axis=-1) for k in (count - 1, 1))
        touches[-1] = np.median(seam) < _SKIP * np.median(step)
    return Line.of(np.arange(count), touches, twin)


def _declared_corners(
    lon: xr.DataArray, lat: xr.DataArray, dims: tuple[Hashable, ...], source: Data
) -> Array | None:
    east, north = _bounds(lon, source, 4), _bounds(lat, source, 4)
    if east is None or north is None or east.ndim != 3:
        return None
    return unit_vectors(*(bounds.transpose(..., *dims).values for bounds in (east, north)))


def _corners(at: Array, rows: Line, columns: Line) -> Array:
    """Each cell's four corners, first: each is the mean of the four centres around it."""
    if min(at.shape[:2]) < 2:
        return np.full((4, *at.shape), np.nan)
    for axis, line in enumerate((rows, columns)):
        at = np.moveaxis(at, axis, 0)
        first, last = line.beside[line.twin[[0, -1]], [0, 2]]
        ends = [at[k] if k >= 0 else _beyond(way) for k, way in ((first, at), (last, at[::-1]))]
        at = np.moveaxis(np.concatenate([ends[0][None], at, ends[1][None]]), 0, axis)
    nodes = at[:-1, :-1] + at[1:, :-1] + at[:-1, 1:] + at[1:, 1:]
    nodes /= np.linalg.norm(nodes, axis=-1, keepdims=True)
    return np.array([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]])


def _beyond(at: Array) -> Array:
    """The row before the first, from the polynomial through up to four."""
    count = min(len(at), 4)
    return np.sum([(-1) ** k * math.comb(count, k + 1) * at[k] for k in range(count)], axis=0)


def _curved_areas(corners: Array) -> Array:
    """The solid angles of quadrangles, each as two triangles (Van Oosterom and Strackee 1983)."""

    def triangle(a: Array, b: Array, c: Array) -> Array:
        volume = np.vecdot(a, np.cross(b - a, c - a))
        return 2 * np.arctan2(volume, 1 + np.vecdot(a, b) + np.vecdot(b, c) + np.vecdot(c, a))

    return abs(triangle(*corners[:3]) + triangle(corners[0], *corners[2:]))
