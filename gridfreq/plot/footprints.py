"""Where each cell lies on a map: as a grid box, a point or a polygon."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.collections import PathCollection, PolyCollection

from gridfreq._types import Array
from gridfreq.cf.date_line import split_at_date_line
from gridfreq.cf.space import GEOMETRY, find_lon_lat
from gridfreq.cf.variables import Data
from gridfreq.plot.basemap import View, polygon_path


class Footprint(ABC):
    """The cells along `dims`, flattened, with their centres."""

    #: The cells' shapes in map coordinates, once `place` has run.
    shapes: Any

    def __init__(self, dims: tuple[Hashable, ...], lon: Array, lat: Array) -> None:
        self.dims, self.sizes, self.lon, self.lat = dims, lon.shape, lon.ravel(), lat.ravel()
        self.located = np.isfinite(self.lon + self.lat)

    @staticmethod
    def of(data: Data) -> "Footprint":
        """Polygons if the data carry them, else a grid or points."""
        if GEOMETRY in data.coords and data[GEOMETRY].ndim == 1:
            return Polygons(data[GEOMETRY])
        lon, lat = xr.broadcast(*find_lon_lat(data))
        if lon.ndim == 2 and min(lon.shape) > 1:
            return Grid(lon.dims, lon.values, lat.values)
        return Points(lon.dims, lon.values, lat.values)

    def flatten(self, data: xr.DataArray) -> Array:
        """One value a cell."""
        return data.transpose(*self.dims).values.ravel()

    def nearest(self, lon: float, lat: float) -> dict[Hashable, int]:
        """The place, along each dimension, of the cell that is nearest to a point."""
        places = np.unravel_index(np.nanargmin(self._remoteness(lon, lat)), self.sizes)
        return dict(zip(self.dims, map(int, places), strict=True))

    def _remoteness(self, lon: float, lat: float) -> Array:
        """Anything that rises with the distance from a point: here the haversine."""
        across, up = np.deg2rad([self.lon - lon, self.lat - lat]) / 2
        widths = np.cos(np.deg2rad(lat)) * np.cos(np.deg2rad(self.lat))
        return np.sin(up) ** 2 + widths * np.sin(across) ** 2

    @abstractmethod
    def place(self, view: View) -> None:
        """Project the cells."""

    @abstractmethod
    def corners(self, shown: Array) -> Array:
        """Map coordinates that the frame must hold to show these cells."""

    @abstractmethod
    def draw(self, ax: Any, shown: Array, **style: Any) -> Any:
        """Draw some cells as one collection."""

    def hatch(self, ax: Any, shown: Array) -> None:
        """Hatch some cells with dark lines, and pale ones between them for the darkest colours."""
        style = {"facecolors": "none", "linewidths": 0, "zorder": 2}
        # Every second pale line lies under a dark one.
        for colour, density, width in (("#ffffffb0", 12, 0.25), ("#111111", 6, 0.45)):
            lines = {"edgecolors": colour, "hatch": "/" * density, "hatch_linewidth": width}
            self.draw(ax, shown, **lines, **style)


class Grid(Footprint):
    """A regular, rotated or curvilinear grid."""

    def __init__(self, dims: tuple[Hashable, ...], lon: Array, lat: Array) -> None:
        super().__init__(dims, lon, lat)
        # Neighbours must be near in number too, across 0 and 180 degrees.
        even = np.unwrap(np.unwrap(np.nan_to_num(lon), period=360, axis=0), period=360, axis=1)
        centres = _without_jumps(_without_jumps(np.array([even, lat], dtype=float), 1), 2)
        self._lon_reach, lat_reach = (_boxes(c) - c.reshape(-1, 1) for c in centres)
        self._lat_corners = self.lat[:, None] + lat_reach
        self.located &= np.isfinite(self._lat_corners).all(axis=1)

    def place(self, view: View) -> None:
        self.shapes = view.project(
            view.near(self.lon)[:, None] + self._lon_reach, self._lat_corners
        )

    def corners(self, shown: Array) -> Array:
        return self.shapes[shown].reshape(-1, 2)

    def draw(self, ax: Any, shown: Array, **style: Any) -> Any:
        style = {
            "edgecolors": "none",
            "antialiaseds": "hatch" in style,
            "rasterized": True,
            **style,
        }
        boxes = PolyCollection(self.shapes[shown], transform=ax.transData, **style)
        return ax.add_collection(boxes, autolim=False)


class Points(Footprint):
    """Stations."""

    def place(self, view: View) -> None:
        self.shapes, self._metre = view.project(view.near(self.lon), self.lat), view.metre

    def corners(self, shown: Array) -> Array:
        points = self.shapes[shown]
        least = (20e3 if len(points) > 1 else 300e3) * self._metre
        margin = max(0.06 * np.ptp(points, axis=0).max(), least)
        return np.vstack([points - margin, points + margin])

    def draw(self, ax: Any, shown: Array, **style: Any) -> Any:
        style = {"edgecolors": "#222222", "linewidths": 0.5, **style}
        style["zorder"] = style.get("zorder", 1) + 3
        if "array" in style:
            style["c"] = style.pop("array")
        size = float(np.clip(6000 / len(self.lon), 6, 60))
        return ax.scatter(*self.shapes[shown].T, s=size, transform=ax.transData, **style)


class Polygons(Footprint):
    """Catchments, given in longitude and latitude as well-known text or shapely objects."""

    def __init__(self, geometry: xr.DataArray) -> None:
        values = geometry.values.astype(object)
        drawn = shapely.from_wkt(values) if isinstance(values[0], str) else values
        self._polygons = split_at_date_line(drawn)
        centres = shapely.get_coordinates(shapely.point_on_surface(self._polygons))
        super().__init__(geometry.dims, *centres.T)

    def _remoteness(self, lon: float, lat: float) -> Array:
        inside = shapely.contains_xy(self._polygons, lon, lat)
        return super()._remoteness(lon, lat) - inside

    def place(self, view: View) -> None:
        self.shapes = shapely.transform(
            self._polygons, lambda xy: view.project(view.near(xy[:, 0]), xy[:, 1])
        )

    def corners(self, shown: Array) -> Array:
        return shapely.bounds(self.shapes[shown]).reshape(-1, 2)

    def draw(self, ax: Any, shown: Array, **style: Any) -> Any:
        style = {"edgecolors": "#444444", "linewidths": 0.3, **style}
        paths = PathCollection([polygon_path(shape) for shape in self.shapes[shown]], **style)
        paths.set_transform(ax.transData)
        return ax.add_collection(paths, autolim=False)


def _without_jumps(centres: Array, axis: int) -> Array:
    """Close the gaps of a grid that is stored in pieces, such as 0 to 20 and 345 to 359 degrees.

    The cells beside such a gap would otherwise reach halfway across it.
    """
    centres = np.moveaxis(centres, axis, 1).copy()
    steps = np.nan_to_num(np.diff(centres, axis=1))
    lengths = np.median(np.hypot(*steps), axis=1)
    for step in range(len(lengths)):
        beside = [other for other in (step - 1, step + 1) if 0 <= other < len(lengths)]
        if beside and lengths[step] > 1.9 * lengths[beside].max() > 0:
            centres[:, step + 1 :] -= (steps[:, step] - steps[:, beside[0]])[:, None]
    return np.moveaxis(centres, 1, axis)


def _boxes(centres: Array) -> Array:
    """The four corners of each cell, halfway to its neighbours."""
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    nodes = (padded[:-1, :-1] + padded[1:, :-1] + padded[:-1, 1:] + padded[1:, 1:]) / 4
    corners = nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]
    return np.stack(corners, axis=-1).reshape(-1, 4)
