"""A projection that suits the data, and coasts and borders that need no network."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cartopy.crs as ccrs
import numpy as np
import shapely
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path

from gridfreq._types import Array
from gridfreq.cf.outline import natural_earth

LAND, SEA = "#b3b3b3", "#ffffff"
LON_LAT = ccrs.PlateCarree()


@dataclass(frozen=True)
class View:
    """A projection, and the longitude on which the data are centred."""

    projection: Any
    centre: float
    #: Whether the projection is a user's, of a kind whose edges only cartopy knows.
    is_foreign: bool = False

    @classmethod
    def around(cls, lon: Array, lat: Array) -> "View":
        """Equal-area views: azimuthal for a region or a pole, Equal Earth for most of the globe."""
        east = np.unique(lon % 360)
        gaps = np.diff(east, append=east[0] + 360)
        span = 360 - gaps.max()  # the data lie opposite their widest gap
        centre = (east[gaps.argmax()] - span / 2 + 180) % 360 - 180
        south, north = lat.min(), lat.max()
        if span > 180 and (south > 20 or north < -20):
            return cls(ccrs.LambertAzimuthalEqualArea(0, np.copysign(90, north)), centre)
        if span > 150 or north - south > 110:
            centre = 0 if span > 300 else centre
            return cls(ccrs.EqualEarth(centre), centre)
        return cls(ccrs.LambertAzimuthalEqualArea(centre, (south + north) / 2), centre)

    def through(self, projection: Any) -> "View":
        """The same data in a user's projection, which has a seam of its own."""
        if isinstance(projection, ccrs.LambertAzimuthalEqualArea):
            return View(projection, self.centre)
        middle = float(projection.proj4_params.get("lon_0", 0))
        return View(projection, middle + projection.prime_meridian.longitude, is_foreign=True)

    @property
    def metre(self) -> float:
        """About a metre in the map's units, which may be degrees."""
        return 1.0 if np.ptp(self.projection.x_limits) > 720 else 1 / 111e3

    @property
    def is_global(self) -> bool:
        """Whether the map has a seam, opposite its centre."""
        return not isinstance(self.projection, ccrs.LambertAzimuthalEqualArea)

    def near(self, lon: Array) -> Array:
        """The same longitudes, within 180 degrees of the centre."""
        return (lon - self.centre + 180) % 360 - 180 + self.centre

    def project(self, lon: Array, lat: Array) -> Array:
        """Map coordinates, with x and y on a last axis."""
        if self.is_global:
            lon = np.clip(lon, self.centre - 179.999, self.centre + 179.999)
        lon, lat = np.broadcast_arrays(lon, np.clip(lat, -90, 90))
        points = self.projection.transform_points(LON_LAT, lon.ravel(), lat.ravel())
        return points[:, :2].reshape(*lon.shape, 2)

    def outline(self, lat: Array) -> tuple[list[Path], list[Array], list[Array]]:
        """Land, coasts and borders, projected. An azimuthal view leaves out the far side."""
        return self._outline(float(lat.min()), float(lat.max()))

    @lru_cache(1)  # noqa: B019 (a report draws several maps of one place)
    def _outline(self, first: float, last: float) -> tuple[list[Path], list[Array], list[Array]]:
        reach = 180 if self.is_global or last - first > 110 or self._is_polar else 120
        south, north = (-90, 90) if self.is_global else (first - 45, last + 45)
        window = (self.centre - reach, max(south, -90), self.centre + reach, min(north, 90))

        def pieces(shapes: Array) -> Array:
            west, low, east, high = shapely.bounds(shapes).T
            turns = []
            for k in (-360, 0, 360):
                seen = (east + k >= window[0]) & (west + k <= window[2])
                seen &= (high >= south) & (low <= north)
                turns.append(shapely.transform(shapes[seen], lambda xy, k=k: np.add(xy, (k, 0))))
            parts = shapely.get_parts(shapely.clip_by_rect(np.concatenate(turns), *window))
            dense = shapely.segmentize(parts, 1)
            if self.is_foreign:
                cut = [self.projection.project_geometry(shape, LON_LAT) for shape in dense]
                return np.asarray(shapely.get_parts(cut))
            return np.asarray(shapely.transform(dense, lambda xy: self.project(*xy.T)))

        land, coasts, borders = (pieces(shapes) for shapes in natural_earth())
        return [polygon_path(land)], _points_of_each(coasts), _points_of_each(borders)

    @property
    def _is_polar(self) -> bool:
        return abs(self.projection.proj4_params.get("lat_0", 0)) > 65


def draw_outline(ax: Any, outline: tuple[list[Path], list[Array], list[Array]]) -> None:
    """Fill the land below the data, and draw coasts and borders above them."""
    land, coasts, borders = outline
    ax.set_facecolor(SEA)
    for collection in (
        PathCollection(land, facecolors=LAND, edgecolors="none", zorder=0),
        LineCollection(coasts, colors="#333333", linewidths=0.45, zorder=3),
        LineCollection(borders, colors="#555555", linewidths=0.25, zorder=3),
    ):
        collection.set_transform(ax.transData)
        ax.add_collection(collection, autolim=False)


def polygon_path(shapes: Any) -> Path:
    """One or many polygons or multipolygons as one path, holes included."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shapes)))
    sizes = shapely.get_num_coordinates(rings)
    codes = np.full(sizes.sum(), Path.LINETO)
    codes[np.cumsum(sizes) - sizes], codes[np.cumsum(sizes) - 1] = Path.MOVETO, Path.CLOSEPOLY
    return Path(shapely.get_coordinates(rings), codes)


def _points_of_each(lines: Array) -> list[Array]:
    ends = np.cumsum(shapely.get_num_coordinates(lines))
    return np.split(shapely.get_coordinates(lines), ends)[:-1]
