"""What is saved for other programs is opened with a library other than the one that wrote it."""

import datetime
import json
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

import gridfreq
from gridfreq import InputError

VALUES = np.arange(24.0).reshape(2, 3, 4) / 7
VALUES[:, 0, 1] = np.nan
GRID = xr.Dataset(
    {"return_level": (("return_period", "lat", "lon"), VALUES, {"units": "mm"})},
    {"return_period": [10, 100], "lat": [48.25, 48.75, 49.25], "lon": [350.0, 351, 352, 353]},
    {"dist": "gev"},
)
NAMES = ["007", "=1+1", "Děčín"]
STATIONS = xr.Dataset(
    {
        "return_level": (("return_period", "site"), VALUES[:, 0, :3], {"units": "m3"}),
        "status": ("site", np.int8([0, 2, 0])),
    },
    {
        "return_period": [10.0, 100.0],
        "site": NAMES,
        "lon": ("site", [14.5, 351.0, np.nan]),
        "lat": ("site", [50.25, 38.5, np.nan]),
    },
    {"dist": "gev"},
)
SQUARES = [shapely.box(14, 50, 15, 51), shapely.box(0, 0, 1, 1) | shapely.box(2, 0, 3, 1)]
CATCHMENTS = STATIONS.isel(site=[0, 1]).assign_coords(geometry=("site", shapely.to_wkt(SQUARES)))


def tiff(path):
    with pytest.importorskip("tifffile").TiffFile(path) as file:
        return file.asarray(), file.geotiff_metadata, file.pages[0].tags["GDAL_METADATA"].value


@pytest.mark.parametrize(
    "order", [("return_period", "lat", "lon"), ("lon", "return_period", "lat")]
)
def test_a_geotiff_has_north_up_and_its_corner_in_place(tmp_path, order):
    pytest.importorskip("rasterio")
    path = gridfreq.save(GRID.transpose(*order).chunk(lat=2), tmp_path / "a.tif")
    values, geo, metadata = tiff(path)
    assert_array_equal(values, VALUES[:, ::-1])
    assert geo["ModelTiepoint"] == [0, 0, 0, -10.5, 49.5, 0]
    assert geo["ModelPixelScale"][:2] == [1, 0.5]
    assert geo["GeographicTypeGeoKey"] == 4326
    assert "return_level return_period=100" in metadata
    assert ">mm<" in metadata
    assert list(gridfreq.open_dataset(path).band)[1] == "return_level return_period=100"


def test_a_geotiff_keeps_a_projection_whose_axes_are_in_kilometres(tmp_path):
    pytest.importorskip("rasterio")
    grid = GRID.rename(lat="y", lon="x").assign_coords(
        x=("x", [4005.0, 4015, 4025, 4035], {"units": "km"}),
        y=("y", [3025.0, 3015, 3005], {"units": "km"}),
        crs=((), 0, CRS.from_epsg(3035).to_cf()),
    )
    values, geo, _ = tiff(gridfreq.save(grid, tmp_path / "a.tif"))
    assert_array_equal(values, VALUES)
    assert geo["ModelTiepoint"][3:5] == [4_000_000, 3_030_000]
    assert geo["ProjectedCSTypeGeoKey"] == 3035


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        (STATIONS, "a.tif", "needs a grid.*gpkg"),
        (GRID.assign_coords(lat=[48, 49, 51]), "a.tif", "'lat' are uneven"),
        (STATIONS.drop_vars(["lon", "lat"]), "a.geojson", "no positions"),
        (xr.Dataset({"q": ("n", np.zeros(2**20))}), "a.xlsx", "1,048,576 rows"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_and_leaves_no_file(tmp_path, data, name, message):
    pytest.importorskip("rasterio")
    pytest.importorskip("openpyxl")
    with pytest.raises(InputError, match=message):
        gridfreq.save(data, tmp_path / name)
    assert not list(tmp_path.iterdir())


def sheets(data, folder):
    pytest.importorskip("openpyxl")
    book = pytest.importorskip("python_calamine").CalamineWorkbook
    book = book.from_path(gridfreq.save(data, folder / "a.xlsx"))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_a_workbook_has_units_and_the_method_and_text_stays_text(tmp_path):
    book = sheets(STATIONS.chunk(site=1), tmp_path)
    table = pd.DataFrame(book["results"][1:], columns=book["results"][0])
    assert list(table["site"]) == NAMES * 2
    assert list(table["lon"][:3]) == [14.5, 351, ""]
    levels = pd.to_numeric(table["return_level (m3)"])
    assert_allclose(levels, VALUES[:, 0, :3].ravel(), rtol=1e-15)
    assert ["(all)", "dist", "gev"] in book["method"]


def test_a_workbook_holds_what_a_spreadsheet_has_no_type_for(tmp_path):
    dates = np.array(["1850-06-01", "1976-07-02"], "M8[s]")
    table = pd.DataFrame({"start": dates, "=x": [np.inf, 2.5], "note": ["#N/A", "a\x07"]})
    assert sheets(table, tmp_path)["results"] == [
        ["start", "=x", "note"],
        ["1850-06-01", "inf", "#N/A"],
        [datetime.date(1976, 7, 2), 2.5, "a\ufffd"],
    ]


def test_parquet_keeps_values_types_and_units(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    path = gridfreq.save(STATIONS, tmp_path / "a.parquet")
    table = pd.read_parquet(path)
    assert list(table["site"]) == NAMES * 2
    assert_array_equal(table["return_level"], VALUES[:, 0, :3].ravel())
    assert_array_equal(table["lat"][:3], STATIONS.lat)
    assert table.attrs["dist"] == "gev"
    assert parquet.read_schema(path).field("return_level").metadata[b"units"] == b"m3"


def test_parquet_takes_the_dates_of_any_calendar(tmp_path):
    pytest.importorskip("pyarrow")
    time = xr.date_range("2001-02-29", periods=2, calendar="360_day", use_cftime=True)
    path = gridfreq.save(xr.DataArray([1.0, 2.0], {"time": time}), tmp_path / "a.parquet")
    assert list(pd.read_parquet(path)["time"]) == ["2001-02-29", "2001-02-30"]


def geojson(data, folder):
    features = json.loads(gridfreq.save(data, folder / "a.geojson").read_text())["features"]
    shapes = [one["geometry"] and shapely.geometry.shape(one["geometry"]) for one in features]
    return shapes, pd.DataFrame([one["properties"] for one in features])


def geopackage(data, folder):
    pytest.importorskip("pyogrio")
    with closing(sqlite3.connect(gridfreq.save(data, folder / "a.gpkg"))) as database:
        assert database.execute("select srs_id from gpkg_contents").fetchall() == [(4326,)]
        table = pd.read_sql("select * from results", database)
    # Well-known binary follows a header of 8 bytes, and an envelope of 32 if a flag says so.
    blobs = [blob if isinstance(blob, bytes) else None for blob in table["geom"]]
    return [blob and shapely.from_wkb(blob[8 + 16 * (blob[3] & 2) :]) for blob in blobs], table


@pytest.mark.parametrize("saved", [geojson, geopackage])
def test_stations_are_points_with_a_field_for_each_period(tmp_path, saved):
    shapes, table = saved(STATIONS.chunk(site=2), tmp_path)
    assert shapes == [shapely.Point(14.5, 50.25), shapely.Point(-9, 38.5), None]
    assert list(table["site"]) == NAMES
    assert list(table["status"]) == [0, 2, 0]
    assert_array_equal(table[["return_level_10", "return_level_100"]].T, VALUES[:, 0, :3])


@pytest.mark.parametrize("saved", [geojson, geopackage])
def test_catchments_keep_their_outlines(tmp_path, saved):
    shapes, table = saved(CATCHMENTS, tmp_path)
    assert shapely.equals(shapes, SQUARES).all()
    assert_array_equal(table["return_level_100"], VALUES[1, 0, :2])


@pytest.mark.parametrize("saved", [geojson, geopackage])
def test_each_cell_of_a_grid_keeps_its_own_value(tmp_path, saved):
    shapes, table = saved(GRID, tmp_path)
    expected = [GRID.return_level.sel(lon=p.x % 360, lat=p.y)[1] for p in shapes]
    assert len(shapes) == 12
    assert_array_equal(table["return_level_100"], expected)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [
        (".tif", "rasterio", "geotiff"),
        (".xlsx", "openpyxl", "excel"),
        (".gpkg", "pyogrio.raw", "geopackage"),
        (".parquet", "pyarrow.parquet", "parquet"),
    ],
)
def test_a_missing_library_gives_the_line_that_installs_it(
    tmp_path, monkeypatch, suffix, module, extra
):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install "gridfreq\[{extra}\]"'):
        gridfreq.save(GRID, tmp_path / f"a{suffix}")
