"""Means over polygons, against cell-by-cell clipping with areas from pyproj."""

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_lazily, reference_table, shared

import gridfreq
from gridfreq import InputError

SPHERE = pyproj.Geod(a=6371007.2, b=6371007.2)
POLYGONS = {
    "ring": shapely.Point(1, 60).buffer(4).difference(shapely.Point(1.5, 61).buffer(1)),
    "tiny": shapely.box(2.1, 55.1, 2.2, 55.2),
    "islands": shapely.box(-5.5, 52, -3, 53.5).union(shapely.box(4, 66, 12, 68.2)),
}


def grid():
    coords = {"time": [1, 2, 3], "lat": np.arange(69.0, 50, -2), "lon": np.arange(-7.0, 10, 2)}
    values = np.random.default_rng(0).normal(10, size=(3, 10, 9))
    values[1, 3:6, 4], values[2, 7, 5] = np.nan, np.nan
    return xr.DataArray(values, coords, name="x", attrs={"units": "mm"})


def square_km(shape):
    fine = shapely.orient_polygons(shapely.segmentize(shape, 0.005))
    return SPHERE.geometry_area_perimeter(fine)[0] / 1e6 if shape.area else 0


def clipped_mean(field, polygon, half):
    areas = [
        [
            square_km(polygon & shapely.box(x - half, y - half, x + half, y + half))
            for x in field.lon.values
        ]
        for y in field.lat.values
    ]
    return field.weighted(xr.DataArray(areas, dims=["lat", "lon"])).mean(["lat", "lon"])


def test_means_match_clipping_cell_by_cell():
    result = grid().drought.catchment_means(POLYGONS)
    assert result.dims == ("time", "catchment")
    assert result.attrs == {"units": "mm", "cell_methods": "area: mean"}
    for name, polygon in POLYGONS.items():
        ours = result.sel(catchment=name)
        assert_allclose(ours, clipped_mean(grid(), polygon, 1), rtol=1e-5)
        assert_allclose(ours.area, square_km(polygon), rtol=1e-5)
        assert shapely.from_wkt(ours.geometry.item()).equals_exact(polygon, 1e-12)
    strict = grid().drought.catchment_means(POLYGONS, min_coverage=1)
    assert_array_equal(strict.notnull(), [[1, 1, 0], [0, 1, 0], [1, 0, 0]])


def curvilinear(field):
    lat, lon = (c.values for c in xr.broadcast(field.lat, field.lon))
    coords = {"nav_lon": (("j", "i"), lon % 360), "nav_lat": (("j", "i"), lat)}
    return xr.DataArray(field.values, coords, ["time", "j", "i"])


@pytest.mark.parametrize(
    "layout",
    [
        lambda x: x.transpose("lon", "time", "lat").sortby("lat"),
        lambda x: x.assign_coords(lon=x.lon % 360),
        lambda x: x.assign_coords(lon=x.lon % 360).sortby("lon"),
        curvilinear,
    ],
)
def test_the_layout_of_the_grid_does_not_matter(layout):
    expected = grid().drought.catchment_means(POLYGONS)
    assert_allclose(layout(grid()).drought.catchment_means(POLYGONS), expected)


def test_a_global_grid_has_no_seam():
    coords = {"lat": [-45.0, 45.0], "lon": [0.0, 90.0, 180.0, 270.0]}
    field = xr.DataArray([[0, 0, 0, 0], [1, 2, 4, 8]], coords)
    boxes = [shapely.box(w, 10, e, 90) for w, e in [(-90, 0), (-180, -90), (-180, 180)]]
    assert_allclose(field.drought.catchment_means(boxes), [4.5, 6, 3.75])


def test_declared_bounds_set_the_cells():
    coords = {"lat": ("lat", [0.5], {"bounds": "lat_bnds"}), "lon": [0.5, 2.5]}
    data = xr.Dataset({"x": (("lat", "lon"), [[0, 1]])}, coords)
    data["lon"].attrs["bounds"] = "lon_bnds"
    data["lon_bnds"], data["lat_bnds"] = (("lon", "n"), [[0, 1], [1, 4]]), (("lat", "n"), [[0, 1]])
    result = data.drought.catchment_means(shapely.box(0, 0, 4, 1))
    assert list(result) == ["x"]
    assert_allclose(result["x"], 0.75)


def test_a_projected_grid_is_placed_by_its_grid_mapping():
    crs = pyproj.CRS("EPSG:3035")  # equal-area, so the mean of x is the centroid's
    x, y = np.arange(4500e3, 4800e3, 5e3), np.arange(2900e3, 3100e3, 5e3)
    coords = {
        n: (n, v, {"standard_name": f"projection_{n}_coordinate"}) for n, v in [("y", y), ("x", x)]
    }
    field = xr.DataArray(x + 0 * y[:, None], coords).assign_coords(crs=((), 0, crs.to_cf()))
    polygon = shapely.Point(14.5, 50).buffer(0.5)
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    centroid = shapely.transform(polygon, project, interleaved=False).centroid
    assert_allclose(field.drought.catchment_means([polygon]), centroid.x, atol=50)


def test_a_rotated_pole_puts_the_grid_where_cf_says():
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    steps = np.arange(-3, 3.1, 0.1)
    coords = {n: (n, steps, {"standard_name": n}) for n in ("grid_latitude", "grid_longitude")}
    data = xr.Dataset(coords=coords).assign_coords(
        crs=((), 0, pole | {"grid_mapping_name": "rotated_latitude_longitude"})
    )
    data["distance"] = np.hypot(data.grid_latitude - 1, data.grid_longitude)
    # The grid's origin lies at 10 E, 50 N, so its point (0, 1) lies at 51 N.
    assert data.drought.catchment_means("distance", [shapely.Point(10, 51).buffer(0.02)]) < 1e-9


def test_means_do_not_depend_on_chunks():
    chunkings = {"lat": 3, "lon": 4}, {"time": 1}
    assert_same_lazily(lambda x: x.drought.catchment_means(POLYGONS), grid(), *chunkings)


@pytest.mark.parametrize(
    ("polygons", "message"),
    [
        ([shapely.box(100, 0, 101, 1)], "No polygon touches"),
        ([shapely.box(4e6, 3e6, 5e6, 4e6)], "reproject"),
        ([shapely.Point(1, 60)], "have an area"),
        ("catchments.shp", "read_polygons"),
        (None, "read_polygons"),
    ],
)
def test_bad_polygons_are_refused(polygons, message):
    with pytest.raises(InputError, match=message):
        grid().drought.catchment_means(polygons)


@pytest.mark.slow
def test_the_atlas_by_czech_catchment(atlas, tmp_path):
    path = shared("data/czech133_source/mezipovodi_133_cluster.shp")
    polygons = gridfreq.read_polygons(path, label="DBCN")
    means = atlas.drought.catchment_means("pdsi", polygons)
    window = atlas.pdsi.sel(lon=slice(11, 20), lat=slice(48, 52)).load()
    for k in (0, 60, 132):
        expected = clipped_mean(window, shapely.from_wkt(polygons.values[k]), 0.25)
        assert_allclose(means.isel(catchment=k), expected, atol=1e-4)
    table = reference_table("../data/czech133_catchments.csv", dtype={"SP_ID": str})
    assert_allclose(
        means.area.sel(catchment=table.SP_ID.to_numpy()), table.polygon_area_km2, rtol=0.01
    )

    fit = means.drought.events(threshold=-1).drought.fit("deficit", dist="gpd")
    assert (fit.status == 0).all()
    gridfreq.save(fit.drought.return_level(100), tmp_path / "levels.nc")
    levels = xr.load_dataarray(tmp_path / "levels.nc")
    alone = expected.drought.events(threshold=-1).drought.fit("deficit", dist="gpd")
    assert_allclose(levels.isel(catchment=k), alone.drought.return_level(100), rtol=1e-3)
    assert_array_equal(levels.geometry, means.geometry)
    levels.drought.plot.map()
