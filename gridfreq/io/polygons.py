"""Catchment outlines from a shapefile or GeoJSON."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.cf.space import GEOMETRY
from gridfreq.errors import InputError


def read_polygons(
    path: str | os.PathLike[str], *, label: str | None = None, dim: str = "catchment"
) -> xr.DataArray:
    """Read polygons, in longitude and latitude.

    ``result.assign_coords(geometry=polygons)`` makes ``plot.map()`` draw them.

    Parameters
    ----------
    path : str or path
        A shapefile, with its ``.prj`` if it is projected, or a GeoJSON file.
    label : str, optional
        The field that names each polygon. By default they are numbered from 0.
    dim : str
        The dimension along which they lie.

    Returns
    -------
    DataArray
        ``geometry`` as well-known text, which netCDF and zarr can hold.

    See Also
    --------
    DroughtAccessor.catchment_means : Averages a grid over the polygons.

    Examples
    --------
    >>> import gridfreq, json, pathlib
    >>> outline = {"type": "Polygon", "coordinates": [[[14, 49], [15, 49], [15, 50], [14, 49]]]}
    >>> basin = {"type": "Feature", "properties": {"name": "Otava"}, "geometry": outline}
    >>> text = json.dumps({"type": "FeatureCollection", "features": [basin]})
    >>> _ = pathlib.Path("basins.geojson").write_text(text)
    >>> gridfreq.read_polygons("basins.geojson", label="name").catchment.values.tolist()
    ['Otava']
    """
    import shapely

    from gridfreq.cf.date_line import split_at_date_line

    path = Path(path)
    features = _features(path)
    for number, feature in enumerate(features):
        if "Polygon" not in (feature["geometry"] or {}).get("type", ""):
            raise InputError(f"Feature {number} of {path.name} is no polygon: remove it.")
    shapes = np.array([shapely.geometry.shape(feature["geometry"]) for feature in features])
    if path.with_suffix(".prj").exists() and path.suffix.lower() == ".shp":
        from pyproj import Transformer

        crs = path.with_suffix(".prj").read_text()
        to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
        shapes = shapely.transform(shapes, to_degrees, interleaved=False)
    if not (abs(shapely.total_bounds(shapes)) <= [360, 90, 360, 90]).all():
        raise InputError(
            f"{path.name} is not in longitude and latitude: put its .prj file beside it, "
            "or reproject it."
        )
    text = shapely.to_wkt(split_at_date_line(shapes), rounding_precision=7).astype(object)
    attrs = {"long_name": "outline in longitude and latitude, as well-known text"}
    return xr.DataArray(text, {dim: _labels(features, label)}, [dim], GEOMETRY, attrs)


def _features(path: Path) -> list[Any]:
    import shapefile

    try:
        if path.suffix.lower() == ".shp":
            with shapefile.Reader(str(path), encodingErrors="replace") as reader:
                features = [record.__geo_interface__ for record in reader.iterShapeRecords()]
        else:
            features = json.loads(path.read_bytes())["features"]
    except (OSError, ValueError, KeyError, TypeError, shapefile.ShapefileException) as error:
        raise InputError(
            f"{str(path)!r} cannot be read ({error}): pass a shapefile or a GeoJSON collection."
        ) from error
    if not features:
        raise InputError(f"{path.name} holds no features: pass a file with polygons.")
    return features


def _labels(features: list[Any], label: str | None) -> list[Any]:
    if label is None:
        return list(range(len(features)))
    fields = features[0]["properties"] or {}
    if label not in fields:
        raise InputError(f"There is no field {label!r}: choose one of {', '.join(fields)}.")
    labels = [feature["properties"].get(label) for feature in features]
    if len(set(labels) - {None}) < len(labels):
        raise InputError(f"The field {label!r} repeats or is empty: choose a unique one.")
    return labels
