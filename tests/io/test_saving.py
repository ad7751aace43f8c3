import csv
import os
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import annual, nothing_computes

import gridfreq
from gridfreq import InputError
from gridfreq.io import grid_writing, writing

FORMATS = ["nc", "zarr"]


@pytest.fixture(params=["in memory", "a chunk at a time"])
def either_size(request, monkeypatch):
    if request.param != "in memory":
        monkeypatch.setattr(grid_writing, "IN_MEMORY_BYTES", 0)


def record():
    data = annual(np.random.default_rng(0).gamma(2, size=(30, 7)))
    return data.assign_coords(cell=list("abcdefg")).to_dataset()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("suffix", FORMATS)
def test_uneven_chunks_are_computed_once_for_all_variables(tmp_path, suffix):
    seen = []
    lazy = record().chunk(cell=(1, 4, 2))
    lazy["x"].data = lazy.x.data.map_blocks(
        lambda b: seen.append(b.size) or b, meta=np.ones((0, 0))
    )
    path = gridfreq.save(lazy.drought.fit(), tmp_path / "new" / f"fit.{suffix}")
    assert sum(seen) == 210
    xr.testing.assert_identical(gridfreq.open_dataset(path), record().drought.fit())
    assert [file.name for file in tmp_path.iterdir()] == ["new"]


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("suffix", [*FORMATS, "csv"])
def test_a_failure_leaves_the_old_result_and_nothing_else(tmp_path, suffix):
    def fail(block, block_id):
        if block_id[1] == 3:
            raise OSError("No space left on device")
        return block

    path = gridfreq.save(record(), tmp_path / f"old.{suffix}")
    before = contents(tmp_path)
    lazy = record().chunk(cell=2)
    lazy["x"].data = lazy.x.data.map_blocks(fail, meta=np.ones((0, 0)))
    with pytest.raises(InputError, match="overwrite=True"):
        gridfreq.save(lazy, path)
    with pytest.raises(OSError, match="No space"):
        gridfreq.save(lazy, path, overwrite=True)
    assert contents(tmp_path) == before
    gridfreq.save(record() + 1, path, overwrite=True)
    assert contents(tmp_path) != before


def test_files_are_published_all_or_none(tmp_path, monkeypatch):
    out, scratch = tmp_path / "out", tmp_path / "scratch"
    for folder in (out, scratch):
        (folder / "store").mkdir(parents=True)
        for name in ("file", "store/chunk", "stale", "last"):
            (folder / name).write_text(folder.name)
    (scratch / "new").write_text("new")
    before = contents(out)

    def replace(source, target):
        if source == scratch / "last":
            raise KeyboardInterrupt
        os.replace(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    drafts = {out / name: scratch / name for name in ("file", "store", "new", "last")}
    with pytest.raises(KeyboardInterrupt):
        writing.publish({out / "stale": None} | drafts, scratch)
    assert contents(out) == before


@pytest.mark.parametrize("suffix", [*FORMATS, "csv"])
def test_an_input_is_never_replaced(tmp_path, suffix):
    path = gridfreq.save(record().isel(cell=0, drop=True), tmp_path / f"in.{suffix}")
    (link := tmp_path / f"link.{suffix}").symlink_to(path)
    before = contents(tmp_path)
    opened = [gridfreq.open_dataset(path)]
    if suffix != "csv":
        opened.append(xr.open_dataset(path, chunks={}))
    for data in opened:
        for result in (data, data.drought.fit().drought.return_level(10)):
            for target in (path, link):
                with pytest.raises(InputError, match="is the input"):
                    gridfreq.save(result, target, overwrite=True)
    assert contents(tmp_path) == before


def test_a_folder_of_other_things_is_never_replaced(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="no zarr store"):
        gridfreq.save(record(), tmp_path, overwrite=True)


def test_text_stays_text_in_a_csv_file(tmp_path):
    ids = ["=1+1", "+1", "-2", "@A1", " =B2", "\t=C3", "007"]
    table = pd.DataFrame({"=id": ids, "kind": pd.Categorical(ids), "level": -1.5})
    levels = xr.DataArray(np.full(7, -1.5), {"=id": ids}, name="level")
    for name, data in (("table", table), ("array", levels)):
        with gridfreq.save(data, tmp_path / f"{name}.csv").open(newline="") as file:
            header, *rows = csv.reader(file)
        assert header[0] == "'=id"
        for column in range(len(header) - 1):
            assert [row[column] for row in rows] == [*(f"'{i}" for i in ids[:-1]), "007"]
        assert {row[-1] for row in rows} == {"-1.5"}


def test_what_cannot_fit_is_refused_at_once(tmp_path):
    values = da.zeros((1000, 10**6, 10**6), chunks=(-1, 10**5, 10**5))
    huge = xr.DataArray(values, dims=["time", "y", "x"], name="deficit")
    with nothing_computes():
        with pytest.raises(InputError, match=r"GB.*select fewer cells"):
            huge.drought.to_table()
        with pytest.raises(InputError, match=r"GB.*select fewer cells"):
            gridfreq.save(huge, tmp_path / "huge.nc")
        with pytest.raises(InputError, match=r"rows.*netCDF"):
            gridfreq.save(huge, tmp_path / "huge.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.json", "a.PNG", "a.grib2", "a.csv.gz", "a.shp", "a.xls"])
def test_another_formats_suffix_is_refused(tmp_path, name):
    with pytest.raises(gridfreq.InputError, match=r"does not write .* \.nc \(netCDF\)"):
        gridfreq.save(xr.DataArray([1.0, 2.0], name="x"), tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a", "a.NC4", "level_0.9", "a.fit"])
def test_a_suffix_that_names_no_other_format_gives_netcdf(tmp_path, name):
    path = gridfreq.save(xr.DataArray([1.0, 2.0], name="x"), tmp_path / name)
    assert xr.load_dataset(path, engine="netcdf4").x.values.tolist() == [1, 2]


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("cells", [{"lat": [50.0], "lon": [14.0, 15]}, {"site": ["a", "b"]}])
def test_a_droughts_dates_reopen(tmp_path, suffix, calendar, cells):
    time = xr.date_range("2001", periods=36, freq="MS", calendar=calendar)
    series = xr.DataArray(1.0, {"time": time, **cells}, ["time", *cells], "flow")
    series[14:17, ..., 0] = 0
    gridfreq.save(
        series.drought.events(threshold=0.5).drought.during(2002), tmp_path / f"d.{suffix}"
    )
    with gridfreq.open_dataset(tmp_path / f"d.{suffix}") as found:
        first, last = found["start"].values.ravel(), found["end"].values.ravel()
    assert (str(first[0])[:10], str(last[0])[:10]) == ("2002-03-01", "2002-05-01")
    assert pd.isna(first[1]) if calendar == "standard" else first[1] == ""


def test_a_missing_date_in_a_model_calendar_is_not_its_origin(tmp_path):
    attrs = {"units": "days since 2001-01-01", "calendar": "360_day"}
    xr.Dataset({"onset": (("y", "x"), [[59, np.nan]], attrs)}).to_netcdf(tmp_path / "d.nc")
    with gridfreq.open_dataset(tmp_path / "d.nc") as found:
        date, none = found["onset"].values.ravel()
    assert (date.month, date.day) == (2, 30)
    assert pd.isna(none)
