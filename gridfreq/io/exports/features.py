"""Write stations, catchments or cells as features: GeoJSON, or a GeoPackage."""

import json
import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.projection import mappings
from gridfreq.cf.space import GEOMETRY, find_lon_lat
from gridfreq.errors import InputError
from gridfreq.io.exports.cells import as_text, described, layers
from gridfreq.io.extras import import_extra

#: SQLite, in which a GeoPackage is kept, holds 2,000 columns.
MAX_FIELDS = 1900
MAX_FEATURES = 2 * 10**6


class _Features(NamedTuple):
    """Shapes in longitude and latitude (None where there is no position), and their fields."""

    shapes: Array
    fields: dict[str, Array]
    units: dict[str, str]


def require_places(data: xr.Dataset) -> None:
    """Refuse cells that have no place, without computing any of their values."""
    _places(data)


def require_geopackage(data: xr.Dataset) -> None:
    """As `require_places`, and check that the library is there."""
    import_extra("pyogrio", "geopackage", "Saving a GeoPackage")
    _places(data)


def write_geojson(data: Any, draft: Path) -> None:
    """A feature for each cell. The collection's members ``units`` and ``method`` describe them."""
    import shapely

    shapes, fields, units = _features(data)
    columns = {name: values.tolist() for name, values in fields.items()}
    features = [
        {
            "type": "Feature",
            "geometry": None if shape is None else shapely.geometry.mapping(shape),
            "properties": {name: _finite(values[n]) for name, values in columns.items()},
        }
        for n, shape in enumerate(shapely.orient_polygons(shapes))
    ]
    whole = {"type": "FeatureCollection", "units": units, "method": _method(data)}
    with draft.open("w", encoding="utf-8") as file:
        json.dump(whole | {"features": features}, file, allow_nan=False)


def write_geopackage(data: Any, draft: Path) -> None:
    """One layer, ``results``, whose metadata hold the units and the method."""
    import shapely

    raw = import_extra("pyogrio.raw", "geopackage", "Saving a GeoPackage")
    shapes, fields, units = _features(data)
    kinds = {shape.geom_type for shape in shapes if shape is not None}
    kind = "MultiPolygon" if kinds == {"Polygon", "MultiPolygon"} else min(kinds, default="Point")
    taken = {name.lower() for name in fields}
    if len(taken) < len(fields):
        raise InputError("A GeoPackage cannot hold names that differ only in case: rename one.")
    own = {"FID": "fid", "GEOMETRY_NAME": "geom"}
    raw.write(
        str(draft),
        shapely.to_wkb(shapes),
        list(fields.values()),
        list(fields),
        layer="results",
        driver="GPKG",
        geometry_type=kind,
        promote_to_multi=kind == "MultiPolygon",
        crs="EPSG:4326",
        layer_metadata=_method(data) | {f"{name}_units": text for name, text in units.items()},
        layer_options={key: f"_{name}" if name in taken else name for key, name in own.items()},
    )


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity, and an infinite return period is not a missing one."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else math.copysign(np.finfo(float).max, value)
    return value


def _method(data: xr.Dataset) -> dict[str, str]:
    attrs = described(data)
    own = {
        f"{name}_{key}": text for name in data.data_vars for key, text in attrs[str(name)].items()
    }
    return attrs[""] | own


def _places(data: xr.Dataset) -> tuple[xr.DataArray, ...]:
    """The outlines, or else the longitudes and latitudes, along the cells' dimensions."""
    try:
        places = (data[GEOMETRY],) if GEOMETRY in data.variables else find_lon_lat(data)
    except InputError as error:
        raise InputError(
            "This result has no positions, so it cannot be saved as features: give it the "
            "coordinates lon and lat (as with coordinates=), or save it as a table."
        ) from error
    places = xr.broadcast(*places)
    if places[0].size > MAX_FEATURES:
        raise InputError(
            f"This would be {places[0].size:,} features (the limit is {MAX_FEATURES:,}): "
            "select a part, or save to GeoTIFF or netCDF."
        )
    return places


def _features(data: xr.Dataset) -> _Features:
    import shapely

    places = _places(data)
    cells = places[0].dims
    if len(places) == 1:
        texts = [text if text and isinstance(text, str) else None for text in places[0].values.flat]
        shapes = shapely.from_wkt(np.array(texts, dtype=object))
    else:
        lon, lat = (place.values.ravel().astype(float) for place in places)
        shapes = shapely.points(np.where(lon > 180, lon - 360, lon), lat)
        shapes[np.isnan(lon + lat)] = None
    left_out: list[Hashable] = [GEOMETRY, *mappings(data)]
    fields, units = {}, dict[str, str]()
    for name, coord in data.coords.items():
        if set(coord.dims) <= set(cells) and name not in left_out:
            fields[str(name)] = _field(coord.variable.set_dims(places[0].sizes).values)
    for layer in layers(data.drop_vars(left_out, errors="ignore"), cells, MAX_FIELDS):
        name = "_".join([layer.variable, *layer.labels.values()])
        if name in fields:
            raise InputError(f"Two fields would be called {name!r}: rename a variable or a label.")
        fields[name] = _field(layer.values)
        units |= {name: str(layer.attrs["units"])} if "units" in layer.attrs else {}
    return _Features(shapes, fields, units)


def _field(values: Array) -> Array:
    if values.dtype.kind in "iufb":
        return values.ravel()
    return np.array([as_text(value) for value in values.flat], dtype=object)
