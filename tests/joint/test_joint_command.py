"""``gridfreq run --joint``: its files, its sentences and its part of the report."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import annual, dated, run

import gridfreq
from gridfreq.report.words import how_often

KINDS = ["both", "either", "kendall"]


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch, request):
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr("gridfreq.report.draw_figures", lambda findings: {})


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def joint_run(series, folder, flags=""):
    series.to_netcdf(folder / "in.nc")
    arguments = f"--threshold 0 --dist gpd --joint {flags}".split()
    run("run", folder / "in.nc", *arguments, "--out", folder / "out")
    return folder / "out"


def assert_periods(saved, joint, **drought):
    expected = joint.drought.joint_return_period(**drought)
    for kind in KINDS:
        np.testing.assert_allclose(saved[kind], expected[kind], rtol=1e-6)


def test_the_largest_drought_of_a_site(tmp_path, capsys):
    values = noise(200)
    values[-6:] = [1, -2, -2, -3, -2, -1]
    out = joint_run(series := annual(values), tmp_path)
    row = pd.read_csv(out / "joint_return_period.csv").squeeze()
    facts = row[["duration", "deficit", "start", "end", "censored"]]
    assert facts.tolist() == [5, 10, 2096, 2100, 1]
    assert_periods(row, series.drought.events(threshold=0).drought.fit_joint(), **facts[:2])
    assert_periods(row, gridfreq.open_dataset(out / "joint_fit.nc"), **facts[:2])
    for text in (capsys.readouterr().out, (out / "report.html").read_text("utf-8")):
        assert f"largest drought on record comes {how_often(row['both'])}, and one" in text
        assert "so it may be rarer" in text
    run("info", out / "joint_fit.nc")
    assert "A saved joint fit" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_the_drought_of_a_date_on_a_grid_with_bad_cells(tmp_path, monkeypatch, form):
    if form == "zarr":  # as if the results were too large to keep in memory
        monkeypatch.setattr("gridfreq.cli.drafts.KEPT_BYTES", 0)
    values = noise(150, 2, 3)
    values[19:23] = np.reshape([1, -1, -2, 1], (4, 1, 1))
    values[:, 0, 0], values[:, 0, 1], values[19:23, 0, 2] = np.nan, 1, 1
    coords = {"time": np.arange(1901, 2051), "lat": [50.0, 51], "lon": [10.0, 11, 12]}
    grid = xr.DataArray(values, coords, name="x")
    out = joint_run(grid, tmp_path, f"--event 1921 --format {form}")
    saved = xr.load_dataset(next(out.glob("joint_return_period.[nz]*"))).transpose("lat", "lon")
    joint = grid.drought.events(threshold=0).drought.fit_joint()
    assert_periods(saved.isel(lat=1), joint.isel(lat=1), duration=2, deficit=3)
    np.testing.assert_equal(saved.both[0].values, [np.nan, np.nan, 1])
    report = (out / "report.html").read_text("utf-8")
    section = report.partition("<h2>Duration and deficit together")[2].partition("<h2>")[0]
    assert section.count("<img") == 2
    assert section.count("1 not fitted") == 2
    assert f"as that comes {how_often(np.median(saved.both[1]))}" in section
    assert (out / "joint_return_period.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_season_takes_its_own_largest_drought(tmp_path, calendar):
    values = noise(720)
    values[11:14], values[17:21] = [1, -30, 1], [1, -9, -9, 1]
    time = xr.date_range("1951", periods=720, freq="MS", calendar=calendar)
    series = dated(values).assign_coords(time=time)
    saved = xr.load_dataset(
        joint_run(series, tmp_path, "--months 6 7 8") / "joint_return_period.nc"
    )
    joint = series.drought.events(threshold=0).drought.fit_joint(months=[6, 7, 8])
    assert_periods(saved, joint, duration=2, deficit=18)


@pytest.mark.slow
def test_a_run_goes_on_without_a_joint_fit_and_the_next_removes_its_files(tmp_path, capsys):
    out = joint_run(annual(abs(noise(100)) * np.resize([1, -1], 100)), tmp_path)
    assert "could not be fitted together" in capsys.readouterr().out
    assert (out / "joint_fit.nc").exists()
    joint_run(annual(noise(100)), tmp_path, "--no-joint --overwrite")
    assert not list(out.glob("joint*"))
    assert "deficit together" not in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "pass --threshold"),
        ("--threshold 0 --peaks", "no --peaks"),
        ("--threshold 0 --covariates time", "one law for all years"),
    ],
)
def test_what_has_no_joint_fit_is_refused(tmp_path, flags, words):
    annual(noise(60)).to_netcdf(tmp_path / "in.nc")
    with pytest.raises(SystemExit, match=words):
        run("run", tmp_path / "in.nc", "--joint", *flags.split(), "--out", tmp_path / "out")
