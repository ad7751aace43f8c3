import numpy as np
import pyproj
import pytest
import xarray as xr
from plain_tracking import RADIUS, areas, field, plain_track

GLOBE = 4 * np.pi * RADIUS**2


def cell_area(data):
    return data.drought.track(threshold=-1, min_area=0)["cell_area"]


def on_plane(data, crs, names, **attrs):
    """The field, with its axes taken for those of a grid mapping."""
    data = data.rename(lon="x", lat="y").assign_coords(crs=((), 0, crs.to_cf()))
    for axis, name in zip("xy", names, strict=True):
        data[axis].attrs = {"standard_name": name, **attrs}
    return data


def with_positions_alone(data, crs):
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(data["x"], data["y"]))
    bare = data.drop_vars(["x", "y", "crs"])
    return bare.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))


def test_uneven_cells_reach_halfway_and_end_at_the_poles():
    lat, lon = np.array([-90.0, -80, -35, -30, 0, 11, 70, 90]), np.array([0.0, 1, 4, 5.5, 12])
    np.testing.assert_allclose(cell_area(field(0, 2, lat, lon)), areas(lat, lon))
    whole = field(0, 2, lat, np.arange(0.0, 360, 45))
    assert cell_area(whole).sum() == pytest.approx(GLOBE)
    lats, lons = xr.broadcast(whole["lat"], whole["lon"])
    meshed = xr.DataArray(whole.values, {"time": whole["time"]}, ["time", "j", "i"])
    meshed = meshed.assign_coords(lat=(("j", "i"), lats.values), lon=(("j", "i"), lons.values))
    np.testing.assert_allclose(cell_area(meshed), cell_area(whole))


def test_bounds_are_used():
    data = field(0, 2, np.array([1.0, 20]), np.array([-5.0, 1])).to_dataset()
    data["lat"].attrs["bounds"], data["lon"].attrs["bounds"] = "lat_bnds", "lon_bnds"
    data = data.assign(
        lat_bnds=(("lat", "nv"), [[0, 10], [10, 30]]), lon_bnds=(("lon", "nv"), [[350, 0], [0, 2]])
    )
    expected = np.outer(np.diff(np.sin(np.radians([0, 10, 30]))), np.radians([10, 2]))
    np.testing.assert_allclose(cell_area(data), RADIUS**2 * expected)
    np.testing.assert_allclose(cell_area(data.isel(lat=[1])), RADIUS**2 * expected[1:])


def test_a_rotated_grid():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162}
    crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **pole})
    plain = field(0, 20, np.arange(-6.0, 6), np.arange(-30.0, -15))
    rotated = on_plane(plain, crs, ["grid_longitude", "grid_latitude"], units="degrees")
    curved = with_positions_alone(rotated, crs)
    label, table = plain_track(plain, -0.8, 50_000)
    for data, rtol in ((rotated, 1e-9), (curved, 2e-4)):
        tracked = data.drought.track(threshold=-0.8, min_area=50_000)
        np.testing.assert_allclose(tracked["cell_area"], areas(plain["lat"], plain["lon"]), rtol)
        np.testing.assert_allclose(np.sort(tracked["severity"]), np.sort(table["severity"]), rtol)
        # The numbers follow the true latitude of the first cell.
        by_latitude = tracked["label"].values.reshape(20, -1)[:, curved["lat"].values.argsort(None)]
        firsts = list(dict.fromkeys(by_latitude[by_latitude > 0]))
        assert firsts == list(range(1, label.max() + 1))


def test_a_curvilinear_globe_wraps_and_may_repeat_columns():
    pole = {"grid_north_pole_latitude": 60, "grid_north_pole_longitude": 20}
    crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **pole})
    plain = field(1, 15, np.arange(-55.0, 60, 10), np.arange(-175.0, 180, 10))
    curved = with_positions_alone(on_plane(plain, crs, ["grid_longitude", "grid_latitude"]), crs)
    table = plain_track(plain, -1, 0, wraps=True)[1]
    for data in (curved, curved.isel(x=[*range(36), 0, 1]).transpose("x", ...)):
        tracked = data.drought.track(threshold=-1, min_area=0)
        assert sorted(tracked["cell_steps"].values) == sorted(table["cell_steps"])
        assert tracked["cell_area"].sum() == pytest.approx(GLOBE * np.sin(np.pi / 3), rel=0.005)


@pytest.mark.parametrize("projection", ["laea +lat_0=52 +lon_0=180", "stere +lat_0=90"])
def test_a_projected_grid(projection):
    crs = pyproj.CRS(f"+proj={projection} +R={1000 * RADIUS}")
    plain = field(0, 2, np.arange(-2e6, 2.01e6, 1e5), np.arange(-1.5e6, 1.51e6, 1e5))
    data = on_plane(plain, crs, ["projection_x_coordinate", "projection_y_coordinate"], units="m")
    squared = (data["y"] ** 2 + data["x"] ** 2) / (2000 * RADIUS) ** 2
    scale = 1 + squared * projection.startswith("stere")
    np.testing.assert_allclose(cell_area(data), 100**2 / scale**2, rtol=1e-3)


def test_the_corners_of_a_curvilinear_grid_are_used():
    lat, lon = np.array([[10.0, 10.1], [11, 11.1]]), np.array([[20.0, 21], [20.1, 21.1]])
    corners = {
        "lat": lat[..., None] + [-0.1, -0.1, 0.1, 0.1],
        "lon": lon[..., None] + [-0.2, 0.2, 0.2, -0.2],
    }
    data = xr.Dataset({"index": (("time", "j", "i"), np.zeros((1, 2, 2)))}, {"time": [2000]})
    for name, centres in (("lat", lat), ("lon", lon)):
        data.coords[name] = ("j", "i"), centres, {"bounds": f"{name}_bnds"}
        data[f"{name}_bnds"] = ("j", "i", "corner"), corners[name]
    expected = RADIUS**2 * np.radians(0.2) * np.radians(0.4) * np.cos(np.radians(lat))
    np.testing.assert_allclose(cell_area(data), expected, rtol=1e-4)
