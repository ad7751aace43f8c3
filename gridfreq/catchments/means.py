"""Area-weighted means of a grid over polygons."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.projection import mappings
from gridfreq.cf.space import GEOMETRY
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError, require_fraction
from gridfreq.typing import Polygons

# Attributes that are about the grid or its storage.
_OF_THE_GRID = ("grid_mapping", "coordinates", "cell_measures", "actual_range")


def catchment_means(
    data: Data,
    var: Hashable | Polygons | None = None,
    polygons: Polygons | None = None,
    *,
    min_coverage: float = 0,
) -> Data:
    """Average a grid over polygons, weighting each cell by the area that they share.

    Missing cells are left out step by step, and the weights of the others are scaled up.

    Parameters
    ----------
    var : str, optional
        The variable. Without it, `polygons` may come first, and a Dataset gives a Dataset of all
        its gridded variables.
    polygons : DataArray, mapping, sequence or GeoDataFrame
        Shapely polygons or their well-known text, in longitude and latitude, as from
        `gridfreq.read_polygons`. A GeoDataFrame may be in any projection.
    min_coverage : float
        A mean is NaN if a smaller share of the polygon's area is observed.

    Returns
    -------
    DataArray or Dataset
        With ``catchment`` (or the polygons' own dimension) in place of the grid, and the
        coordinates ``geometry``, ``lon``, ``lat`` and ``area`` in km2.

    See Also
    --------
    gridfreq.read_polygons : Reads the outlines from a file.

    Examples
    --------
    >>> import gridfreq, shapely, xarray as xr
    >>> rain = xr.DataArray([[10, 30], [10, 30]], {"lat": [49.5, 50.5], "lon": [14.5, 15.5]})
    >>> outlines = {"west": shapely.box(14, 49, 15, 51), "both": shapely.box(14, 49, 16, 51)}
    >>> rain.drought.catchment_means(outlines).to_series().round().to_dict()
    {'west': 10.0, 'both': 20.0}
    """
    from gridfreq.catchments.overlap import Cells  # shapely is slow to import

    if polygons is None:
        var, polygons = None, cast(Polygons, var)
    min_coverage = require_fraction("min_coverage", min_coverage, closed=True)
    shapes, places = _catchments(polygons)
    (dim,) = places.dims
    cells = Cells.of(data)
    if dim in data.dims:
        raise InputError(f"The data have a dimension {dim!r} already: rename that of the polygons.")
    owner, rows, columns, area = cells.overlaps(shapes)
    if not owner.size:
        raise InputError("No polygon touches the grid: check that both are in the same place.")
    # Only the rows and columns that some polygon touches are read.
    (kept_rows, row), (kept_columns, column) = (
        np.unique(index, return_inverse=True) for index in (rows, columns)
    )
    window = dict(zip(cells.dims, (kept_rows, kept_columns), strict=True))
    shares = scipy.sparse.csr_array(
        (area / places["area"].values[owner], (owner, row * len(kept_columns) + column)),
        shape=(len(shapes), len(kept_rows) * len(kept_columns)),
    )
    function = partial(_mean_block, shares=shares, min_coverage=min_coverage)

    def averaged(field: xr.DataArray) -> xr.DataArray:
        if not set(cells.dims) <= set(field.dims):
            raise InputError(f"{field.name!r} does not lie on the grid: choose another variable.")
        outputs = {"mean": Output({dim: len(shapes)})}
        mean = map_cells(function, {"values": field.isel(window)}, outputs, cells.dims)["mean"]
        mean.attrs = {name: v for name, v in field.attrs.items() if name not in _OF_THE_GRID}
        mean.attrs["cell_methods"] = f"{field.attrs.get('cell_methods', '')} area: mean".strip()
        return mean.drop_vars(mappings(mean)).assign_coords(places).rename(field.name)

    if isinstance(data, xr.DataArray) or var is not None:
        return averaged(select(data, cast(Hashable, var)))
    gridded = [
        name
        for name, field in data.data_vars.items()
        if set(cells.dims) <= set(field.dims) and field.dtype.kind in "iufb" and name not in places
    ]
    return xr.Dataset({name: averaged(select(data, name)) for name in gridded}, attrs=data.attrs)


def _catchments(polygons: Any) -> tuple[Array, xr.Coordinates]:
    """The polygons as shapely objects, and the coordinates that describe them."""
    import shapely

    from gridfreq.catchments.overlap import equal_area
    from gridfreq.cf.date_line import centroids, split_at_date_line

    outlines = _labelled(polygons)
    try:
        shapes = np.array(
            [shapely.from_wkt(one) if isinstance(one, str) else one for one in outlines.values]
        )
        valid = bool(shapes.size) and (shapely.area(shapes) > 0).all()
    except (TypeError, shapely.errors.ShapelyError):
        valid = False
    if not valid:
        raise InputError("polygons must all have an area: read them with gridfreq.read_polygons.")
    if (abs(shapely.bounds(shapes)) > [360, 90, 360, 90]).any():
        raise InputError("polygons are not in longitude and latitude: reproject them to EPSG:4326.")
    shapes = split_at_date_line(shapes)
    dim, (lon, lat) = outlines.dims, centroids(shapes).T
    text = shapely.to_wkt(shapes, rounding_precision=-1).astype(object)
    described = {
        GEOMETRY: (dim, text, {"long_name": "outline, as well-known text"}),
        "lon": (dim, lon, {"long_name": "longitude of the centroid", "units": "degrees_east"}),
        "lat": (dim, lat, {"long_name": "latitude of the centroid", "units": "degrees_north"}),
        "area": (dim, shapely.area(equal_area(shapes)), {"long_name": "area", "units": "km2"}),
    }
    return shapes, outlines.assign_coords(described).coords


def _labelled(polygons: Any) -> xr.DataArray:
    if isinstance(polygons, xr.DataArray):
        if polygons.ndim > 1:
            raise InputError("polygons has several dimensions: stack them into one.")
        return (
            polygons if polygons.ndim else polygons.expand_dims([*polygons.coords, "catchment"][0])
        )
    if hasattr(polygons, "to_crs"):
        polygons = dict((polygons.to_crs("EPSG:4326") if polygons.crs else polygons).geometry)
    if not isinstance(polygons, Mapping):
        polygons = dict(enumerate(np.atleast_1d(np.asarray(polygons, dtype=object))))
    shapes = np.fromiter(polygons.values(), dtype=object)
    return xr.DataArray(shapes, {"catchment": list(polygons)}, ["catchment"])


def _mean_block(block: Arrays, shares: Any, min_coverage: float) -> Arrays:
    values = block["values"].reshape(len(block["values"]), -1).T
    observed = np.isfinite(values)
    coverage = shares @ observed.astype(float)
    mean = shares @ np.where(observed, values, 0) / coverage
    return {"mean": np.where(coverage >= min_coverage - 1e-6, mean, np.nan).T}
