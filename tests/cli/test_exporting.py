"""The command reads an agency's file, and writes the levels for other programs."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import run

pytestmark = pytest.mark.slow


@pytest.fixture
def download(tmp_path):
    """Two of KNMI's stations, with rain in tenths of a millimetre."""
    days = pd.date_range("1981", "2000-12-31").strftime("%Y%m%d")
    tenths = np.random.default_rng(0).gamma(0.3, 80, (2, len(days))).astype(int)
    lines = ["# 701  5.25  52.50  1.5  =Oost", "# 702  6.25  53.00  2.5  West", "# STN,YYYYMMDD,RH"]
    for site, values in zip((701, 702), tenths, strict=True):
        lines += [f"{site},{day},{value}" for day, value in zip(days, values, strict=True)]
    (tmp_path / "download").write_text("\n".join(lines) + "\n")
    return tmp_path / "download"


def levels(folder):
    return xr.load_dataset(folder / "return_levels.nc").return_level


def test_a_workbook_has_the_levels_and_the_methods_text(download, tmp_path):
    pytest.importorskip("openpyxl")
    pytest.importorskip("python_calamine")
    run("run", download, "--format", "xlsx", "--out", tmp_path / "out")
    book = pd.read_excel(tmp_path / "out/return_levels.xlsx", None, engine="calamine")
    expected = levels(tmp_path / "out").transpose("site", ...)
    assert_allclose(book["results"]["return_level (mm)"], expected.values.ravel())
    assert book["results"]["station_name"][0] == "=Oost"
    assert book["method"]["value"].str.contains("We analysed precipitation.*divided by 10").any()
    assert "divided by 10" in (tmp_path / "out/report.html").read_text("utf-8")


def test_another_format_takes_the_place_of_the_first_and_the_reader_can_be_set(download, tmp_path):
    pytest.importorskip("pyarrow")
    out = tmp_path / "out"
    run("run", download, "--format", "geojson", "--out", out)
    second = json.loads((out / "return_levels.geojson").read_text())["features"][1]
    millimetres = levels(out).sel(site="702", return_period=100).item()
    assert second["geometry"]["coordinates"] == [6.25, 53]
    assert second["properties"]["return_level_100"] == millimetres
    run("run", download, "--reader", "table", "--format", "parquet", "--out", out, "--overwrite")
    assert not (out / "return_levels.geojson").exists()
    tenths = pd.read_parquet(out / "return_levels.parquet")["return_level"].iloc[-1]
    assert tenths == pytest.approx(10 * millimetres)


def test_a_grid_goes_to_geotiff(small, tmp_path):
    pytest.importorskip("rasterio")
    run("run", small, "--threshold", -1, "--format", "geotiff", "--out", tmp_path)
    bands = pytest.importorskip("tifffile").imread(tmp_path / "return_levels.tif")
    expected = levels(tmp_path).transpose("return_period", "lat", "lon").sortby("lat", False)
    assert_allclose(bands[:3], expected)


def test_stations_are_refused_a_geotiff_before_anything_is_computed(download, tmp_path, capsys):
    pytest.importorskip("rasterio")
    with pytest.raises(SystemExit, match="needs a grid"):
        run("run", download, "--format", "geotiff", "--out", tmp_path / "out")
    assert "Computing" not in "".join(capsys.readouterr())
