"""Polygons that cross the date line, or the Greenwich meridian where longitudes run to 360."""

from typing import Any

import numpy as np
import shapely

from gridfreq._types import Array
from gridfreq.errors import warn

#: An edge that spans more degrees of longitude than this goes the other way round the globe.
_CROSSING = 270
#: No one draws an edge this long on purpose, so there is nothing to warn of.
_SURELY_CROSSING = 340
#: A ring that circles the globe beyond this latitude encloses the pole.
_POLAR = 50


def split_at_date_line(shapes: Array) -> Array:
    """Polygons in which every edge is straight in longitude and latitude."""
    shapes = np.array(shapes, dtype=object)
    west, _, east, _ = shapely.bounds(shapes).T
    for number in np.flatnonzero(east - west > 180):
        parts = shapely.get_parts(shapes[number])
        split = [_split(part) if part.geom_type == "Polygon" else part for part in parts]
        if any(new is not old for new, old in zip(split, parts, strict=True)):
            shapes[number] = shapely.union_all(shapely.make_valid(split))
    return shapes


def centroids(shapes: Array) -> Array:
    """Longitude and latitude of each centroid, with parts on both sides of the line together."""
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    west, _, east, _ = shapely.bounds(shapes).T
    for number in np.flatnonzero(east - west > 180):
        parts = shapely.get_parts(shapes[number])
        areas, own = shapely.area(parts), shapely.get_coordinates(shapely.centroid(parts))[:, 0]
        largest = own[areas.argmax()]
        lon = np.average(largest + (own - largest + 180) % 360 - 180, weights=areas)
        start = 0 if east[number] > 180 else -180
        centres[number, 0] = (lon - start) % 360 + start
    return centres


def _split(polygon: Any) -> Any:
    drawn = shapely.get_coordinates(polygon.exterior)
    shell = _unwrapped(drawn)
    if shell is None:
        _warn_of_long_edges(drawn, crossing=False)
        return polygon
    _warn_of_long_edges(drawn, crossing=True)
    whole = shapely.make_valid(shapely.Polygon(shell), method="structure", keep_collapsed=False)
    holes = []
    for ring in map(shapely.get_coordinates, polygon.interiors):
        hole = _unwrapped(ring)
        holes.append(shapely.make_valid(shapely.Polygon(ring if hole is None else hole)))
    return _wrapped([whole]).difference(_wrapped(holes))


def _unwrapped(ring: Array) -> Array | None:
    """A ring with no jumps in longitude; None if it is meant as it is drawn."""
    steps = np.diff(ring[:, 0])
    jumps = np.abs(steps) > _CROSSING
    if not jumps.any():
        return None
    turns = np.concatenate([[0], np.cumsum(np.sign(steps) * jumps)])
    even = ring - np.outer(turns, [360, 0])
    whole_turns = np.abs(steps) > 360 - 1e-6
    if turns[-1]:
        if whole_turns.any() or not (np.abs(ring[:, 1]) > _POLAR).all():
            return None
        pole = np.copysign(90, ring[0, 1])
        return np.vstack([even, [even[-1, 0], pole], [even[0, 0], pole]])
    # A band round the globe has edges from -180 to 180, and collapses if they are taken away.
    shape = shapely.Polygon(even)
    return None if whole_turns.any() and not (shape.is_valid and shape.area > 0) else even


def _wrapped(shapes: list[Any]) -> Any:
    """The same area between -180 and 180 degrees."""
    globe = shapely.box(-180, -90, 180, 90)
    pieces = [
        shapely.transform(shape, lambda xy, turn=turn: np.add(xy, (turn, 0))).intersection(globe)
        for shape in shapes
        for turn in (-720, -360, 0, 360)
    ]
    parts = shapely.get_parts(np.array(pieces, dtype=object))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _warn_of_long_edges(ring: Array, crossing: bool) -> None:
    lon = ring[:, 0]
    spans = np.abs(np.diff(lon))
    doubtful = (spans > 180) & (spans < _SURELY_CROSSING)
    if not crossing:  # an edge that ends on the date line has been split there already
        doubtful &= (np.abs(lon[1:]) != 180) & (np.abs(lon[:-1]) != 180)
    if doubtful.any():
        west, east = sorted(lon[doubtful.argmax() :][:2])
        way = "the short way round the globe" if crossing else "as drawn, the long way round"
        warn(
            f"A polygon has an edge between longitudes {west:g} and {east:g}, which is taken {way}."
            " If it goes the other way, add a corner in the middle of that edge."
        )
