"""Where cells and polygons lie: on projected grids, on repeated columns, across the date line."""

import json

import numpy as np
import places
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import gridfreq
from gridfreq import InputError
from gridfreq.cf.space import find_lon_lat

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def without_text(data, **attrs):
    cf = {key: value for key, value in data.utm.attrs.items() if key != "crs_wkt"}
    return data.assign(utm=((), 0, cf | attrs))


@pytest.mark.parametrize(
    "data",
    [
        places.projected(),
        places.projected("km"),
        without_text(places.projected("km")),
        without_text(places.projected("km"), false_easting=500.0),
        places.projected().assign(utm=((), 0, {"proj4": "+proj=utm +zone=33 +datum=WGS84"})),
        places.projected().assign(other=((), 0, pyproj.CRS(3035).to_cf())),
    ],
)
def test_a_result_on_a_projected_grid_knows_where_it_lies(data):
    y, x = xr.broadcast(places.projected().y, places.projected().x)
    maxima = data.drought.block_maxima()
    assert maxima.grid_mapping == "utm"
    assert_allclose(find_lon_lat(maxima), places.true_position(x.values, y.values, "projected"))


@pytest.mark.parametrize("standard_names", [True, False])
def test_rotated_axes_in_degrees_east_are_not_true_positions(standard_names):
    data = places.rotated()
    y, x = (axis.values for axis in xr.broadcast(data.rlat, data.rlon))
    true = places.true_position(x, y, "rotated")
    for name, units in (("rlon", "degrees_east"), ("rlat", "degrees_north")):
        data[name].attrs = (data[name].attrs if standard_names else {}) | {"units": units}
    assert_allclose(find_lon_lat(data), true)
    bare = data.drop_vars("pole")
    given = {
        "lon": (("rlat", "rlon"), true[0], {"units": "degrees_east"}),
        "lat": (("rlat", "rlon"), true[1], {"units": "degrees_north"}),
    }
    assert_allclose(find_lon_lat(bare.assign_coords(given)), true)
    if standard_names:
        with pytest.raises(InputError, match="keep the grid's one mapping"):
            find_lon_lat(bare)


@pytest.mark.parametrize(
    ("make", "kind", "axes"),
    [(places.projected, "projected", ("x", "y")), (places.rotated, "rotated", ("rlon", "rlat"))],
)
def test_neighbours_are_those_of_the_true_positions(make, kind, axes):
    data = make()
    # Uneven steps, so that no two neighbours are equally far.
    data = data.assign_coords({a: data[a].copy(data=uneven(data[a].values)) for a in axes})
    x, y = xr.broadcast(*(data[axis] for axis in axes))
    lon, lat = places.true_position(x.values, y.values, kind)
    plain = xr.DataArray(data.x_max.variable, {"lon": (axes, lon), "lat": (axes, lat)})
    expected = plain.drought.fit(neighbours=4).drought.return_level(50)
    assert_allclose(data.chunk().drought.fit(neighbours=4).drought.return_level(50), expected)


def uneven(axis):
    return axis + np.diff(axis)[0] * np.arange(len(axis)) ** 2 / 17


def globe(lon):
    lat = np.arange(-85.0, 90, 10)
    return xr.DataArray(np.cos(np.radians(lon) * 9) + lat[:, None] / 90, {"lat": lat, "lon": lon})


def curvilinear(field):
    lat, lon = (c.values for c in xr.broadcast(field.lat, field.lon))
    return xr.DataArray(
        field.values, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ["j", "i"]
    )


@pytest.mark.parametrize(
    "field",
    [
        globe(np.arange(-180.0, 181, 10)),
        globe(np.arange(-20.0, 381, 10)),
        globe(np.sort(np.arange(-180.0, 181, 10) % 360)),
        curvilinear(globe(np.arange(170.0, 541, 10))),
    ],
    ids=["both ends", "a halo", "twice in a row", "curvilinear"],
)
def test_a_repeated_longitude_counts_once(field):
    means = field.drought.catchment_means([shapely.box(165, 0, 195, 10)], min_coverage=1)
    assert_allclose(means, np.cos(np.radians([170, 180, 190]) * 9).mean() + 5 / 90)


def test_a_repeated_longitude_is_pooled_once():
    data = places.regular().assign_coords(lon=np.arange(-180.0, 180, 72))
    closed = xr.concat([data, data.isel(lon=[0]).assign_coords(lon=[180.0])], "lon")
    expected, fit = (one.drought.fit(regions=1) for one in (data, closed))
    for name in ("growth_shape", "growth_scale", "region_effective_size"):
        assert_allclose(fit[name], expected[name])


def test_half_cells_at_both_ends_count_as_one():
    data = globe(np.arange(0.0, 361, 10)).to_dataset(name="x")
    data["lon"].attrs["bounds"] = "ends"
    data["ends"] = ("lon", "side"), (data.lon.values[:, None] + [-5, 5]).clip(0, 360)
    means = data.drought.catchment_means("x", [shapely.box(-15, 0, 15, 10)], min_coverage=1)
    assert_allclose(means, 1 / 3 + 5 / 90)


def wrapped(shape, start):
    return shapely.transform(shape, lambda xy: np.c_[(xy[:, 0] - start) % 360 + start, xy[:, 1]])


@pytest.mark.parametrize("first", [0.0, -180.0])
@pytest.mark.parametrize(("middle", "start"), [(183, -180), (-2, 0)])
def test_a_polygon_with_a_hole_may_cross_the_seam(first, middle, start):
    whole = shapely.Point(middle, 62).buffer(9).difference(shapely.Point(middle - 1, 63).buffer(5))
    field = globe(first + np.arange(0, 360, 10))
    means = field.drought.catchment_means([whole, wrapped(whole, start)])
    for values in (means, means.area, means.lon % 360, means.lat):
        assert_allclose(values[1], values[0])
    assert_allclose(means.lon[1] % 360, whole.centroid.x % 360)


def test_a_projected_outline_across_the_date_line_is_read_in_two_parts(tmp_path):
    feature = {"geometry": wrapped(shapely.box(176, -19, 182, -16), -180).__geo_interface__}
    (tmp_path / "a.json").write_text(json.dumps({"features": [feature]}))
    shape = shapely.from_wkt(gridfreq.read_polygons(tmp_path / "a.json").item())
    assert sorted(part.area for part in shape.geoms) == [6, 12]


def test_bands_and_polar_caps_keep_their_areas():
    cap = shapely.Polygon([(lon, 70) for lon in range(-175, 180, 10)] + [(176, 70.000001)])
    shapes = [shapely.box(-180, -30, 180, 30), shapely.box(-180, 0, 90, 90), cap]
    areas = globe(np.arange(0.0, 360, 10)).drought.catchment_means(shapes).area
    shares = [0.5, 0.375, (1 - np.sin(np.radians(70))) / 2]
    assert_allclose(areas, np.multiply(shares, 4 * np.pi * 6371.0072**2), rtol=1e-6)


@pytest.mark.parametrize(("edge", "way", "width"), [(150, "short way", 60), (100, "as drawn", 200)])
def test_an_edge_that_could_go_either_way_is_pointed_out(edge, way, width):
    with pytest.warns(UserWarning, match=f"{way}.*add a corner"):
        means = globe(np.arange(0.0, 360, 10)).drought.catchment_means(
            [shapely.box(-edge, 0, edge, 90)]
        )
    assert_allclose(means.area, np.radians(width) * 6371.0072**2)
