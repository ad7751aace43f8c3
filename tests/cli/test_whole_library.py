"""Each further flag gives what the library gives, or what plain numpy does."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import annual, dated, run

from gridfreq.cli.messages import one_line

PERIODS = [10, 50, 100]


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch, request):
    """Drawing takes most of a run's time, so it is left to the slow tests."""
    if not request.node.get_closest_marker("slow"):
        monkeypatch.setattr("gridfreq.report.draw_figures", lambda findings: {})


@pytest.fixture
def grid():
    values = np.random.default_rng(5).gumbel(20, 3, size=(60, 3, 4))
    coords = {"time": np.arange(1941, 2001), "lat": [2.0, 1, 0], "lon": [0.0, 1, 358, 359]}
    return xr.DataArray(values, coords, name="x", attrs={"units": "mm"})


def results(data, folder, flags, name="return_levels.nc"):
    data.to_netcdf(folder / "in.nc")
    run("run", folder / "in.nc", *flags.split(), "--out", folder / "out")
    return xr.load_dataset(folder / "out" / name)


def assert_levels(saved, fit):
    expected = fit.drought.return_level(PERIODS)
    np.testing.assert_allclose(saved.return_level.transpose(*expected.dims), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "part"),
    [
        ("--start 1951 --end 1990", {"time": slice(1951, 1990)}),
        ("--bbox -1.5 0.5 0.5 5", {"lat": [2, 1], "lon": [0, 359]}),
        ("--point -1.8 0.7", {"lat": 1, "lon": 358}),
    ],
)
def test_a_part_of_the_input_is_fitted(grid, tmp_path, flags, part):
    assert_levels(results(grid, tmp_path, flags), grid.sel(part).drought.fit())


def test_a_site_is_chosen_by_name(tmp_path):
    series = annual(np.random.default_rng(0).gumbel(9, size=(40, 3)))
    series = series.assign_coords(cell=["007", "Brno", "Linz"])
    assert_levels(results(series, tmp_path, "--select 007"), series[:, :1].drought.fit())


@pytest.mark.slow
def test_polygons_give_catchments_and_the_run_file_repeats_them(grid, tmp_path):
    def box(name, west, east):
        ring = [[west, 0.5], [east, 0.5], [east, 1.5], [west, 1.5], [west, 0.5]]
        shape = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"river": name}, "geometry": shape}

    features = [box("Aa", -0.5, 1.5), box("Bode", 1.5, 2.5)]
    path = tmp_path / "basins.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    grid = grid.assign_coords(lon=[0.0, 1, 2, 3])
    saved = results(grid, tmp_path, f"--polygons {path} --label river")
    assert_levels(saved.sel(catchment="Aa"), grid[:, 1, :2].mean("lon").drought.fit())
    run("run", "--config", tmp_path / "out" / "analysis.toml", "--out", tmp_path / "again")
    xr.testing.assert_equal(saved, xr.load_dataset(tmp_path / "again" / "return_levels.nc"))


def test_neighbours_are_pooled(grid, tmp_path):
    assert_levels(results(grid, tmp_path, "--neighbours 5"), grid.drought.fit(neighbours=5))


def test_peaks_are_fitted_on_the_original_scale(tmp_path):
    series = dated(np.random.default_rng(1).gamma(2, size=7300), units="m")
    saved = results(series, tmp_path, "--peaks --threshold 5 --separation 5D --model pot")
    peaks = series.drought.peaks(threshold=5, separation="5D")
    assert_levels(saved, peaks.drought.fit("excess", model="pot"))
    worst = series.idxmax().dt.year.item()
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert f"{worst}</th><td>{series.max().item():.3g} m<" in page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "at"), [("time", {"time": 1980}), ("warmth --at warmth=0.5", {"warmth": 0.5})]
)
def test_levels_follow_covariates_and_a_trend_is_found(tmp_path, capsys, flags, at):
    rng = np.random.default_rng(2)
    warmth = annual(np.linspace(0, 2, 80) + rng.normal(0, 0.1, 80))
    data = xr.Dataset({"x": annual(rng.gumbel(size=80) + 9 + 3 * warmth.values), "warmth": warmth})
    saved = results(data, tmp_path, f"--var x --trend --covariates {flags}")
    assert_levels(saved, data.drought.fit("x", covariates=list(at)).drought.at(**at))
    slope = xr.load_dataset(tmp_path / "out" / "trend.nc").slope
    assert slope == pytest.approx(stats.theilslopes(data.x, data.time).slope)
    assert "rise significantly" in capsys.readouterr().out


def test_each_measure_gets_a_folder(grid, tmp_path):
    flags = "--threshold 20 --dist gpd --measures deficit intensity"
    saved = results(grid, tmp_path, flags, "intensity/return_levels.nc")
    events = grid.drought.events(threshold=20)
    assert_levels(saved, events.drought.fit("intensity", dist="gpd"))
    saved = xr.load_dataset(tmp_path / "out" / "deficit" / "return_levels.nc")
    assert_levels(saved, events.drought.fit("deficit", dist="gpd"))


@pytest.mark.parametrize(
    ("own", "other", "advice"), [("gumbel", "gev", "Recommended: "), ("gev", "gumbel", "keep ")]
)
def test_a_comparison_recommends_the_true_law(tmp_path, capsys, own, other, advice):
    values = stats.genextreme(-0.3, 10).rvs((600, 6), random_state=0)
    results(annual(values), tmp_path, f"--dist {own} --compare {other}")
    assert f"{advice}--model maxima --dist gev" in capsys.readouterr().out
    assert len(pd.read_csv(tmp_path / "out" / "comparison.csv")) == 2


def test_levels_come_from_a_saved_fit(grid, tmp_path, capsys):
    results(grid[:, 0, 0].drop_vars(["lat", "lon"]), tmp_path, "")
    command = ["levels", tmp_path / "out" / "fit.nc", "--periods", 25, 200, "--interval", 0.8]
    run(*command, "--out", tmp_path / "more")
    expected = grid[:, 0, 0].drought.fit().drought.interval([25, 200], level=0.8)
    saved = xr.load_dataset(tmp_path / "more" / "return_levels.nc")
    np.testing.assert_allclose(saved[list(expected)].to_dataarray(), expected.to_dataarray())
    assert f"{expected.return_level[1].item():.3g} (" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="pass --overwrite"):
        run(*command, "--out", tmp_path / "more")
    with pytest.raises(SystemExit, match="holds a run"):
        run(*command, "--out", tmp_path / "out", "--overwrite")
    with pytest.raises(SystemExit, match="is no fit"):
        run("levels", tmp_path / "in.nc", "--out", tmp_path / "none")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--bbox 40 40 50 50", "No cell has its centre in --bbox"),
        ("--start 2050", "no step in"),
        ("--start 1970 --quantile 0.2 --reference 1950 1980", "--reference reaches beyond"),
        ("--select Brno", "pass --point"),
        ("--separation 3", "pass --peaks"),
        ("--peaks --quantile 0.5 --pooling time", "--pooling does not apply"),
        ("--neighbours 3 --regions 2", "omit --regions"),
        ("--covariates time --at 2020", "pass --at time=NUMBER"),
        ("--covariates enso", "no variable 'enso'"),
        ("--threshold 20 --measures deficit depth", "'depth' for --measures"),
        ("--compare gev", "only the run's own"),
        ("--compare gev:gpd", "at most one"),
        ("--min-coverage 7", "--min-coverage is 7"),
        ("--by month --threshold 3", "pass --quantile"),
    ],
)
def test_bad_flags_are_refused_in_the_words_of_flags(grid, tmp_path, flags, message):
    with pytest.raises(SystemExit, match=message):
        results(grid, tmp_path, flags)
    assert not (tmp_path / "out").exists()


def test_the_users_own_words_are_not_turned_into_flags():
    text = "No variable 'min_size' in /data/year_start or https://a.example/x?var=1."
    assert one_line(text) == text


def test_a_file_that_the_run_does_not_write_is_not_in_its_way(grid, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "trend.csv").write_text("mine")
    results(grid, tmp_path, "")
    assert (tmp_path / "out" / "trend.csv").read_text() == "mine"


@pytest.mark.parametrize("command", [[], ["run"], ["levels"]])
def test_help_starts_with_examples(capsys, command):
    with pytest.raises(SystemExit):
        run(*command, "--help")
    assert capsys.readouterr().out.startswith("Examples:\n  gridfreq ")


@pytest.mark.slow
def test_a_terminal_shows_the_time_left_and_ctrl_c_leaves_no_results(tmp_path):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    annual(np.random.default_rng(0).gumbel(size=(100, 20_000))).to_netcdf(tmp_path / "in.nc")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", f"{start}; import gridfreq.cli; gridfreq.cli.main()"]
    command += ["run", "in.nc", "--interval", "0.9"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"<00:" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"Stopped" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert process.returncode == 1
    assert b"Traceback" not in shown
    # Whether a part was worth keeping for --resume depends on the speed of the machine.
    left = {path.name for path in tmp_path.iterdir()} - {"in.nc"}
    assert len(left) == (b"--resume" in shown)
    assert all(name.encode() in shown for name in left)


def test_a_run_prints_the_levels_of_a_gauge_but_not_of_a_grid(grid, tmp_path, capsys):
    gauge = grid.isel(lat=0, lon=0, drop=True)
    level = results(gauge, tmp_path, "--periods 10").return_level.item()
    lines = capsys.readouterr().out.splitlines()
    row = lines[lines.index("Return levels (mm)") + 3]
    assert float(row.split()[1]) == pytest.approx(level, rel=0.005)
    results(grid, tmp_path, "--overwrite")
    assert "Return levels" not in capsys.readouterr().out
