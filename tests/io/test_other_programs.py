"""Saved results, as GDAL and the IOOS compliance checker see them."""

import numpy as np
import pandas as pd
import places
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import rowcol
from support import run, slow_except

import gridfreq


def as_from_a_raster():
    """A window cut from what rioxarray opened, whose attributes tell of the whole raster."""
    data = places.projected()
    attrs = {"spatial_ref": data.utm.crs_wkt, "GeoTransform": "0 20000 0 6000000 0 -20000"}
    return data.assign(utm=((), 0, attrs), x=data.x.values, y=data.y.values)


def in_km():
    data = places.projected("km")
    return data.assign(x=data.x.assign_attrs(axis="X"), y=data.y.assign_attrs(axis="Y"))


# name: the data, the kind of its grid, its axes, and their units in those of `true_position`
GRIDS = {
    "regular": (places.regular, "regular", ("lon", "lat"), 1),
    "rotated": (places.rotated, "rotated", ("rlon", "rlat"), 1),
    "projected": (places.projected, "projected", ("x", "y"), 1),
    "in km": (in_km, "projected", ("x", "y"), 1000),
    "raster": (as_from_a_raster, "projected", ("x", "y"), 1),
}


@pytest.fixture(scope="module")
def cf_faults():
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.load_all_available_checkers()

    def cf_faults(path):
        with suite.load_dataset(str(path)) as file:
            results, errors = suite.run_all(file, ["cf:1.10"], skip_checks=[])["cf:1.10"]
        assert len(results) > 20
        return [*errors, *(result.msgs for result in results if result.value[0] < result.value[1])]

    return cf_faults


def assert_gdal_places(path, levels, name):
    """Every cell's value is found in the pixel at the cell's true position."""
    _, kind, axes, unit = GRIDS[name]
    x, y = xr.broadcast(*(levels[axis] for axis in axes))
    lon, lat = places.true_position(unit * x.values.ravel(), unit * y.values.ravel(), kind)
    with rasterio.open(path) as raster:
        crs = raster.crs.to_wkt() if kind != "regular" else "EPSG:4326"
        points = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(lon, lat)
        rows, columns = np.array(rowcol(raster.transform, *points, op=float))
        assert_allclose([columns % 1, rows % 1], 0.5, atol=1e-3)
        found = raster.read()[:, rows.astype(int), columns.astype(int)]
    assert_allclose(found, levels.transpose(..., *axes).values.reshape(found.shape))


@pytest.mark.parametrize("name", slow_except(GRIDS, "rotated"))
def test_a_grid_lies_in_its_place_follows_cf_and_comes_back_as_it_was(tmp_path, cf_faults, name):
    fit = GRIDS[name][0]().drought.fit()
    levels = fit.drought.return_level([10, 100])
    assert_gdal_places(gridfreq.save(levels, tmp_path / "levels.nc"), levels, name)
    assert not cf_faults(tmp_path / "levels.nc")
    assert not cf_faults(gridfreq.save(fit, tmp_path / "fit.nc"))
    xr.testing.assert_identical(gridfreq.open_dataset(tmp_path / "fit.nc"), fit)
    assert_allclose(xr.load_dataarray(tmp_path / "levels.nc").transpose(*levels.dims), levels)


@pytest.mark.slow
def test_stations_follow_cf(tmp_path, cf_faults):
    fit = places.stations().drought.fit(regions=1)
    for name, result in (("fit", fit), ("levels", fit.drought.return_level([10, 100]))):
        assert not cf_faults(path := gridfreq.save(result, tmp_path / f"{name}.nc"))
        assert list(xr.load_dataset(path).indexes["station"]) == ["007", "Göta", "Elbe"]


@pytest.mark.slow
def test_the_commands_results_lie_in_their_place(tmp_path, cf_faults):
    places.projected().to_netcdf(tmp_path / "in.nc")
    run("run", tmp_path / "in.nc", "--regions", 2, "--interval", 0.9, "--out", tmp_path)
    levels = xr.load_dataset(path := tmp_path / "return_levels.nc")
    assert_gdal_places(f"netcdf:{path}:upper", levels.upper, "projected")
    assert not cf_faults(path) + cf_faults(tmp_path / "fit.nc")


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_the_grid_mapping_survives_xarrays_own_saving(tmp_path, decode_coords):
    places.projected().transpose("year", "y", "x").to_netcdf(tmp_path / "in.nc")
    data = xr.load_dataset(tmp_path / "in.nc", decode_coords=decode_coords)
    data.drought.fit().to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc", decode_coords=decode_coords)
    levels = fit.drought.return_level([50])
    levels.to_netcdf(tmp_path / "levels.nc")
    assert_gdal_places(tmp_path / "levels.nc", levels, "projected")


def test_a_grid_that_lost_its_mapping_is_not_saved_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="no grid mapping"):
        path = gridfreq.save(places.projected().x_max, tmp_path / "a.nc")
    assert "grid_mapping" not in xr.load_dataarray(path).attrs


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_fit_on_stacked_cells_comes_back_stacked(tmp_path, suffix):
    fit = (
        places.regular().stack(cell=["lat", "lon"]).isel(cell=[0, 4, 7]).chunk(cell=2).drought.fit()
    )
    opened = gridfreq.open_dataset(gridfreq.save(fit, tmp_path / f"fit.{suffix}"))
    xr.testing.assert_identical(opened, fit)
    xr.testing.assert_equal(opened.scale.unstack().sortby("lon"), fit.scale.unstack().sortby("lon"))


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_stacked_levels_come_back_stacked(tmp_path, suffix):
    coords = {"river": ["Elbe", "Oder"], "member": [1, 2, 3]}
    levels = xr.DataArray(np.arange(6.0).reshape(2, 3), coords, name="level")
    saved = gridfreq.save(levels.stack(cell=list(coords)), tmp_path / f"levels.{suffix}")
    xr.testing.assert_equal(gridfreq.open_dataset(saved).level.compute().unstack(), levels)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_odd_names_labels_and_attributes_are_saved(tmp_path, suffix):
    names = ["l/s/km2", "l_s_km2", " flow ", "..", "zarr.json", "a\\b", "%", "é" * 300]
    data = xr.Dataset(
        {name: ("up/down", [n, n + 0.5]) for n, name in enumerate(names)},
        {"up/down": ["", ""], "river name": ("up/down", ["a", "b"])},
        {"from/to": pd.Timestamp("2001"), "mixed": [1, "a"], "flags": [True, False]},
    )
    data.coords["class"] = "up/down", pd.interval_range(0, 2).to_numpy()
    opened = gridfreq.open_dataset(gridfreq.save(data, tmp_path / f"a.{suffix}"))
    xr.testing.assert_equal(opened.drop_vars("class"), data.drop_vars("class"))
    assert_array_equal(opened["class"], ["(0, 1]", "(1, 2]"])
    assert opened.attrs["from_to"].startswith("2001-01-01")
