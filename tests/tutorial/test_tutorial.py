import hashlib
import shutil
from dataclasses import replace

import pytest
import xarray as xr
from loopback import serving
from numpy.testing import assert_allclose, assert_array_equal
from support import annual, shared

from gridfreq import InputError, Status, tutorial
from gridfreq.tutorial.sources import DOWNLOADS


@pytest.fixture
def server(tmp_path, monkeypatch):
    """An empty data folder, and every download sent to a server of the folder `public`."""
    (tmp_path / "public").mkdir()
    monkeypatch.setenv("GRIDFREQ_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with serving(tmp_path / "public") as (address, asked):
        for name, download in DOWNLOADS.items():
            monkeypatch.setitem(DOWNLOADS, name, replace(download, url=f"{address}/{name}"))
        yield asked


@pytest.mark.parametrize("kind", ["atlas", "catchments", "rainfall", "sea_level"])
def test_synthetic_data_say_so_and_can_be_fitted(kind):
    data = tutorial.open_dataset(f"synthetic_{kind}")
    assert "synthetic" in data.title.lower()
    assert set(data.drought.fit().status.values.ravel()) - {Status.NO_DATA} == {0}


def test_a_download_is_checked_and_happens_once(server, tmp_path, monkeypatch):
    public = tmp_path / "public" / "owda.nc"
    annual([1, 2, 3]).rename("pdsi").to_netcdf(public)
    with pytest.raises(InputError, match="checksum"):
        tutorial.open_dataset("owda")
    assert not list((tmp_path / "data").iterdir())
    checksum = hashlib.sha256(public.read_bytes()).hexdigest()
    monkeypatch.setitem(DOWNLOADS, "owda.nc", replace(DOWNLOADS["owda.nc"], sha256=checksum))
    for _ in range(2):
        assert_array_equal(tutorial.open_dataset("owda").pdsi, [1, 2, 3])
    assert len(server) == 2


def test_a_failure_says_which_file_to_put_where_and_that_works(server, tmp_path):
    with pytest.raises(InputError, match=r"put owda\.nc in") as error:
        tutorial.open_dataset("owda")
    assert str(tmp_path / "data") in str(error.value)
    server.clear()
    annual([4, 5]).rename("pdsi").to_netcdf(tmp_path / "data" / "owda.nc")
    assert_array_equal(tutorial.open_dataset("owda").pdsi, [4, 5])
    assert not server


def test_the_czech_originals_pass_their_checksums_and_equal_the_array(
    server, tmp_path, monkeypatch
):
    for file in shared("data/czech133_source").iterdir():
        shutil.copyfile(file, tmp_path / "public" / file.name)
    downloaded = tutorial.open_dataset("czech")
    assert len(server) == 5
    expected = xr.load_dataset(shared("data/czech133_annual_max_deficit.nc")).fillna(0)
    monkeypatch.setenv("GRIDFREQ_DATA", str(shared("data")))
    for data in (downloaded, tutorial.open_dataset("czech")):
        for name in ("deficit_volume", "year", "catchment", "cluster"):
            assert_array_equal(data[name], expected[name])
        assert_allclose(data.lon, expected.lon, atol=1e-3)
        assert data.geometry.str.contains("POLYGON").all()
    assert len(server) == 5


@pytest.mark.parametrize(
    ("name", "variable", "steps", "units"),
    [
        ("verde", "discharge", 12656, "ft3 s-1"),
        ("oxford", "rain", 1981, "mm"),
        ("guadiana", "runoff", 15249, "mm/day"),
        ("bali", "precipitation", 804, "mm"),
        ("a1b", "temperature", 240, "K"),
    ],
)
def test_real_data_pass_their_checksums(name, variable, steps, units, server, tmp_path):
    for file in shared("data").rglob("*"):
        if file.name in DOWNLOADS:
            shutil.copyfile(file, tmp_path / "public" / file.name)
    series = tutorial.open_dataset(name)[variable]
    assert (series.sizes["time"], series.units) == (steps, units)
    assert server


def test_a_copy_replaces_no_other_file(server, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "usgs_dv_09506000.rdb").write_text("flows")
    for _ in range(2):
        copy = tutorial.copy_file("verde", tmp_path / "mine")
        assert copy.read_text() == "flows"
    copy.write_text("edited")
    with pytest.raises(InputError, match="holds something else"):
        tutorial.copy_file("verde", tmp_path / "mine")
    assert copy.read_text() == "edited"


def test_the_synthetic_climate_run_dries_in_the_south_alone():
    runoff = tutorial.open_dataset("synthetic_climate_run").runoff
    ratio = runoff.sel(time=slice("2071", None)).mean("time") / runoff[:360].mean("time")
    assert ratio.sel(lat=slice(None, 42)).mean() < 0.9
    assert ratio.sel(lat=slice(56, None)).mean() > 1


def test_names():
    assert "not real" in tutorial.open_dataset("synthetic_atlas").title
    with pytest.raises(InputError, match="'owda', 'czech'"):
        tutorial.open_dataset("atlantis")
