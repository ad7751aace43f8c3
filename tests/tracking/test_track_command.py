from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from plain_tracking import RADIUS, assert_catalogue, field, plain_track
from support import reference_table, run, shared

from gridfreq.report import figures

FLAGS = ["--threshold", -1, "--min-area", 100_000]


@pytest.fixture
def track(tmp_path, monkeypatch, capsys, request):
    """Run the command on some data, and give its catalogue and what it printed."""
    monkeypatch.chdir(tmp_path)
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr(figures, "pictures_of", lambda _: {})

    def command(data, *flags):
        data.to_netcdf("in.nc")
        run("track", "in.nc", *flags, "--out", "out", "--overwrite")
        return pd.read_csv("out/catalogue.csv", index_col="drought"), capsys.readouterr().out

    return command


def test_the_catalogue_the_labels_and_the_report(track, tmp_path):
    data = field(steps=60)
    model = ["--model", "pot", "--dist", "exponential"]
    found, said = track(data, *FLAGS, *model, "--measure", "peak_area", "--top", 4)
    label, table = plain_track(data, -1, 100_000)
    saved = xr.load_dataset("out/labels.nc")
    np.testing.assert_array_equal(saved["label"], label)
    assert_catalogue(saved, table)
    peak = table["peak_area"].values
    periods = -1 / np.expm1(-len(peak) / 60 * np.exp(-peak / peak.mean()))
    np.testing.assert_allclose(found["return_period"], periods)
    np.testing.assert_allclose(saved["upper"], found["upper"])
    assert f"there are {len(table)} droughts" in said
    rows = (tmp_path / "out/track.html").read_text("utf-8").split("<tr><td>")[1:]
    numbers = [int(row.partition("<")[0].rstrip("*")) for row in rows]
    assert numbers == list(np.argsort(-peak)[:4] + 1)


def test_a_part_keeps_the_bounds_or_the_areas_of_its_cells(track):
    data = field(steps=12).to_dataset()
    edges = data["lat"].values[:, None] + [-0.5, 1.5]
    data["lat"].attrs["bounds"], data["lat_bnds"] = "lat_bnds", (("lat", "nv"), edges)
    data["other"], data["land"] = -data["index"], 0 * data["lat"] + 1e4 * (data["lon"] + 11)
    heights = np.diff(np.sin(np.radians(edges))) * np.ones(data.sizes["lon"])
    part = {"time": slice(2, None), "lat": slice(2, 9), "lon": slice(1, 12)}
    flags = [*FLAGS, "--var", "index", "--start", 1903, "--bbox", -8, 33, 24, 47]
    for more, area in (
        ([], RADIUS**2 * np.radians(3) * heights),
        (["--cell-area", "land"], data["land"].values),
    ):
        found, _ = track(data, *flags, *more)
        table = plain_track(data["index"][part], -1, 1e5, area=area[part["lat"], part["lon"]])[1]
        np.testing.assert_allclose(found["severity"], table["severity"])


def test_droughts_too_small_for_the_model_are_counted(track):
    found, _ = track(field(steps=60), *FLAGS, "--model", "pot", "--above", 200_000)
    least, worst = found.loc[found["severity"].idxmin()], found.groupby("start")["severity"].max()
    assert least["severity"] < 200_000
    assert least["return_period"] == pytest.approx(60 / len(worst))
    assert "Only those above 200,000" in Path("out/track.html").read_text("utf-8")


def test_droughts_that_fill_the_grid_have_no_rarest(track):
    data = field(steps=60)
    assert "share the largest" not in track(data, *FLAGS, "--measure", "peak_area")[1]
    data = data.where(data.time % 4 > 0, -3)
    assert (
        "droughts share the largest peak area" in track(data, *FLAGS, "--measure", "peak_area")[1]
    )


def test_what_is_doubtful_is_said(track):
    data = field(steps=4).where(lambda d: (d.time > 1901) | (d.lat > 40))
    found, said = track(data, "--threshold", 0, "--min-area", 0)
    assert found["return_period"].isna().all()
    for words in ("of the area has data", "chained", "marked *", "could not be fitted"):
        assert words in said
    found, said = track(data, "--threshold", -9, "--min-area", 0)
    assert found.empty
    assert "There is no drought" in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--min-area", 1], "either --threshold or --quantile"),
        ([*FLAGS, "--min-area", -1], "--min-area is -1"),
        ([*FLAGS, "--model", "minima"], "high extreme"),
        ([*FLAGS, "--cell-area", "land"], "no variable 'land'"),
        ([*FLAGS, "--top", 0], "--top"),
    ],
)
def test_bad_flags_leave_nothing(track, tmp_path, flags, message):
    with pytest.raises(SystemExit, match=message):
        track(field(steps=6), *flags)
    assert [path.name for path in tmp_path.iterdir()] == ["in.nc"]


@pytest.mark.slow
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_seasonal_threshold_across_the_date_line(track, tmp_path, calendar):
    time = xr.date_range("2001", periods=144, freq="MS", calendar=calendar)
    data = field(steps=144, lon=np.arange(160.0, 205, 3)).assign_coords(time=time)
    data = data + np.random.default_rng(0).normal(0, 0.01, data.shape)  # no ties with a quantile
    stored = data.assign_coords(lon=(data.lon + 180) % 360 - 180).sortby("lon")
    flags = ["--quantile", 0.2, "--by", "month", "--min-area", 2e5, "--format", "zarr"]
    found, _ = track(stored, *flags)
    monthly = data.groupby("time.month").quantile(0.2).sel(month=data["time.month"])
    table = plain_track(data, monthly.drop_vars(["month", "quantile"]), 2e5)[1]
    np.testing.assert_allclose(np.sort(found["severity"]), np.sort(table["severity"]))
    assert xr.open_zarr("out/labels.zarr")["label"].max() == len(table)
    assert (tmp_path / "out/track.html").read_text("utf-8").count("<img") == 6


@pytest.mark.slow
def test_the_atlas(tmp_path):
    flags = ["--var", "pdsi", "--threshold", -1, "--min-area", 500_000]
    run("track", shared("data/owda_rebuilt.nc"), *flags, "--out", tmp_path)
    with xr.open_dataset(tmp_path / "labels.nc") as saved:
        assert_catalogue(saved, reference_table("tracking/owda_droughts.csv", index_col=0), 1e-6)
        counts = np.bincount(saved["label"].values.ravel())
        np.testing.assert_array_equal(counts[1:], saved["cell_steps"])
    assert "is that of 1159 to 1190" in (tmp_path / "track.html").read_text("utf-8")
