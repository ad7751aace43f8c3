"""Land, coasts and borders, from Natural Earth's 1:50m countries (public domain)."""

from functools import cache
from importlib.resources import files

import numpy as np
import shapely

from gridfreq._types import Array


@cache
def natural_earth() -> tuple[Array, Array, Array]:
    """Land polygons, coast lines and border lines, each unbroken across 180 degrees."""
    with files(__package__).joinpath("outline.npz").open("rb") as file, np.load(file) as packed:
        coasts, borders = (_lines(packed[n], packed[f"{n}_ends"]) for n in ("coasts", "borders"))
    _, south, _, north = shapely.bounds(coasts).T
    coasts = coasts[north > south]
    points, numbers = shapely.get_coordinates(coasts, return_index=True)
    polygons = shapely.polygons(shapely.linearrings(points, indices=numbers))
    ends = np.cumsum(np.bincount(numbers))
    first, last = points[np.r_[0, ends[:-1]], 0], points[ends - 1, 0]
    for k in np.flatnonzero(abs(first - last) > 180):  # Antarctica closes over the pole
        polygons[k] = shapely.Polygon([*points[numbers == k], (last[k], -90), (first[k], -90)])
    land, broken = polygons, ~shapely.is_valid(polygons)
    land[broken] = shapely.make_valid(land[broken], method="structure", keep_collapsed=False)
    # Under the even-odd rule a ring within another, the Caspian Sea, is a hole.
    outers, inners = shapely.STRtree(land).query(land, predicate="contains_properly")
    for outer in np.unique(outers):
        land[outer] = land[outer].difference(shapely.union_all(land[inners[outers == outer]]))
    land[inners] = shapely.Polygon()
    return land, coasts, borders


def _lines(steps: Array, ends: Array) -> Array:
    """Lines from their steps in hundredths of a degree, and the point at which each ends."""
    points = np.cumsum(steps, axis=1).T / 100
    numbers = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    jumps = (abs(np.diff(points[:, 0])) > 180) & (np.diff(numbers) == 0)
    for number in np.unique(numbers[1:][jumps]):
        points[numbers == number, 0] = np.unwrap(points[numbers == number, 0], period=360)
    return np.asarray(shapely.linestrings(points, indices=numbers))
