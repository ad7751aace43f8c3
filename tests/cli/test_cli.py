import shlex
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import dated, run, shared

RUN = ["--var", "pdsi", "--threshold", "-1", "--dist", "gpd", "--periods", "50", "100", "500"]


@pytest.mark.slow
def test_the_atlas_goes_to_levels_and_a_map(tmp_path, capsys):
    run("run", shared("data/owda_rebuilt.nc"), *RUN, "--out", tmp_path)
    assert "5413 of 10032 cells fitted" in capsys.readouterr().out
    levels = xr.load_dataset(tmp_path / "return_levels.nc").return_level
    assert levels.count() == 3 * 5413
    padova = levels.sel(lat=45.25, lon=11.75)
    np.testing.assert_allclose(padova, [3.5116, 4.81388, 8.15308], rtol=1e-4)


def test_the_demo_says_that_it_is_synthetic_and_needs_no_network(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(socket, "create_connection", None)
    run("demo", "--out", tmp_path)
    assert "synthetic" in capsys.readouterr().out
    assert (tmp_path / "return_levels.png").stat().st_size > 50_000


@pytest.mark.usefixtures("pictures_if_slow")
def test_a_run_equals_the_library_and_keeps_old_results(small, tmp_path, capsys):
    options = ["--model", "mevd", "--method", "ml", "--block", "40", "--out", tmp_path]
    run("run", small, *RUN, *options, "--dist", "gamma")
    assert "1 not fitted: no event in the record" in capsys.readouterr().out
    events = xr.load_dataset(small).drought.events(threshold=-1)
    fit = events.drought.fit("deficit", model="mevd", dist="gamma", method="ml", block=40)
    expected = fit.drought.return_level([50, 100, 500])
    with pytest.raises(SystemExit, match="--overwrite"):
        run("run", small, *RUN, "--out", tmp_path)
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "return_levels.nc").return_level, expected
    )
    run("run", small, *RUN, "--out", tmp_path, "--overwrite")
    assert xr.load_dataset(tmp_path / "fit.nc").model == "maxima"


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda data: data, ["--var", "rain"], "no variable 'rain': choose one of pdsi"),
        (lambda data: data.isel(time=0), [], "No time axis"),
        (lambda data: data.isel(time=[0, 1, 1]), [], "duplicate times"),
        (lambda data: data, ["--dist", "cauchy"], "Unknown dist"),
        (lambda data: data, ["--periods", "1"], "above 1 year"),
        (lambda data: data.isel(time=slice(4)), [], "too short: its 4 steps"),
        (lambda data: data, ["--interval", "90"], "between 0 and 1"),
        (lambda data: data, ["--regions", "basin"], "no variable 'basin': pass a number, gap"),
        (lambda data: data, ["--regions", "0"], "at least 1"),
        (lambda data: data, ["--regions", "9999"], "too few for 9999 regions"),
        (lambda data: data, ["--regions", "2", "--method", "ml"], "cannot be pooled"),
        (lambda data: data + 99, ["--regions", "2"], "none can be pooled"),
        (lambda data: data, ["--traits", "lat"], "pass --regions"),
        (lambda data: data, ["--config", "absent.toml"], "no run file"),
        (lambda data: data, ["--workers", "0"], "at least 1"),
        (lambda data: data, ["--memory-limit", "lots"], "such as 2GB"),
        (lambda data: data, ["--memory-limit", "1MB"], "needs 400 MB"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(small, tmp_path, change, flags, message):
    change(xr.load_dataset(small)).to_netcdf(tmp_path / "in.nc")
    with pytest.raises(SystemExit, match=message) as error:
        run("run", tmp_path / "in.nc", *RUN, *flags, "--out", tmp_path / "out")
    assert "\n" not in error.value.code
    assert [path.name for path in tmp_path.iterdir()] == ["in.nc"]


def test_a_failure_exits_without_a_traceback(tmp_path):
    command = [sys.executable, "-m", "gridfreq", "run", "absent.nc"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "absent.nc" in result.stderr


def test_a_table_gets_a_table_and_reading_options_are_flags(tmp_path, capsys):
    values = np.random.default_rng(0).gamma(2, size=(240, 2)).round(2)
    values[7, 0] = -5
    table = pd.DataFrame(values, pd.date_range("1990", periods=240, freq="MS"), ["007", "=A1"])
    table.to_csv(tmp_path / "in.csv", sep=";", decimal=",", date_format="%d/%m/%Y")
    command = ["run", tmp_path / "in.csv", "--missing", "-5", "--out", tmp_path / "out"]
    with pytest.raises(SystemExit, match="Pass --dayfirst or --no-dayfirst"):
        run(*command)
    run(*command, "--dayfirst", "--format", "zarr")
    output = capsys.readouterr()
    assert (tmp_path / "out" / "return_levels.png").stat().st_size > 20_000
    assert "\r" not in output.out + output.err
    expected = dated(np.where(values < 0, np.nan, values), "1990", "MS").drought.fit()
    expected = expected.drought.return_level([10, 50, 100])
    np.testing.assert_allclose(
        xr.open_zarr(tmp_path / "out" / "return_levels.zarr").return_level, expected
    )
    rows = pd.read_csv(tmp_path / "out" / "return_levels.csv", dtype={"site": str})
    assert list(rows.site.unique()) == ["007", "'=A1"]
    np.testing.assert_allclose(rows.return_level, expected.T.values.ravel())


def test_overwriting_removes_stale_results_but_never_the_input(small, tmp_path):
    xr.load_dataset(small).isel(lat=-2, lon=2).to_netcdf(tmp_path / "one.nc")
    run("run", tmp_path / "one.nc", *RUN, "--out", tmp_path, "--format", "zarr")
    run("run", tmp_path / "one.nc", *RUN, "--out", tmp_path, "--overwrite")
    names = ["analysis.toml", "fit.nc", "one.nc", "report.html"]
    names += ["return_levels.csv", "return_levels.nc", "return_levels.png"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
    with pytest.raises(SystemExit, match="would replace or change the input"):
        run("run", tmp_path / "f*.nc", *RUN, "--out", tmp_path, "--overwrite")


@pytest.mark.usefixtures("pictures_if_slow")
def test_info_describes_a_file_and_its_suggestion_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series = dated(np.random.default_rng(0).gamma(2, size=(240, 2)), "1990", "MS", units="mm/d")
    series[:12] = -9999
    series.drop_isel(time=range(100, 112)).convert_calendar("noleap").to_netcdf("my flow.nc")
    run("info", "my flow.nc", "--units", "m3 s-1")
    output = capsys.readouterr()
    assert output.err.startswith("Warning: 'x' holds -9999")
    for fact in ("month", "noleap", "2 (cell: 2)", "12 absent", "m3 s-1", "10.0% missing"):
        assert fact in output.out
    run(*shlex.split(output.out.splitlines()[-1])[1:])
    assert xr.load_dataset("results/return_levels.nc").return_level.units == "m3"


@pytest.mark.usefixtures("pictures_if_slow")
def test_regions_and_intervals_equal_the_librarys(small, tmp_path):
    run("run", small, *RUN, "--regions", 3, "--interval", 0.8, "--seed", 4, "--out", tmp_path)
    levels = xr.load_dataset(tmp_path / "return_levels.nc")
    deficit = xr.load_dataset(small).drought.events(threshold=-1).deficit
    fit = deficit.drought.fit(dist="gpd", regions=levels.cluster)
    expected = fit.drought.interval([50, 100, 500], level=0.8, seed=4)
    xr.testing.assert_allclose(levels[list(expected)], expected)
    table = pd.read_csv(tmp_path / "regions.csv", index_col="region")
    assert list(table.index) == [1, 2, 3]
    np.testing.assert_allclose(table.growth_shape, fit.growth_shape)
    second = expected.return_level.sel(return_period=100).where(levels.cluster == 2)
    assert table.level_100[2] == pytest.approx(second.median())


@pytest.mark.parametrize(
    "flags",
    [
        "basin",
        pytest.param("gap --traits height", marks=pytest.mark.slow),
        "2 --traits height --clustering ward",
    ],
)
@pytest.mark.usefixtures("pictures_if_slow")
def test_regions_come_from_a_variable_or_from_traits(small, tmp_path, flags):
    data = xr.load_dataset(small)
    west = (data.lon < 8) & (data.lat > 0)
    data = data.assign(basin=xr.where(west, "west", "east"), height=1000.0 * west)
    data.to_netcdf(tmp_path / "in.nc")
    run("run", tmp_path / "in.nc", *RUN, "--regions", *flags.split(), "--out", tmp_path)
    levels = xr.load_dataset(tmp_path / "return_levels.nc")
    is_second = levels.cluster == ("west" if flags == "basin" else 2)
    assert (is_second == west).where(levels.status == 0, True).all()


@pytest.mark.slow
def test_the_atlas_goes_to_a_cluster_map_and_pooled_levels(tmp_path, capsys):
    run("run", shared("data/owda_rebuilt.nc"), *RUN, "--regions", 6, "--out", tmp_path)
    assert "5413 of 10032 cells fitted" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "regions.csv").region_size.sum() == 5413
    assert (tmp_path / "regions.png").stat().st_size > 50_000


def test_a_file_of_several_variables_is_refused_with_the_flag_to_pass(small, tmp_path):
    data = xr.load_dataset(small)
    data.assign(other=data.pdsi).to_netcdf(tmp_path / "in.nc")
    with pytest.raises(SystemExit, match="pass --var with one of pdsi, other"):
        run("run", tmp_path / "in.nc", "--out", tmp_path / "out")


def test_one_rare_cell_of_many_is_not_rounded_to_none(tmp_path, capsys):
    values = np.random.default_rng(0).normal(50, 1, (40, 250))
    values[-1] = [60, *[50] * 249]
    xr.DataArray(values, {"year": range(1961, 2001)}, ["year", "cell"], "x").to_netcdf(
        tmp_path / "x.nc"
    )
    run("run", tmp_path / "x.nc", "--dist", "normal", "--event", 2000, "--out", tmp_path / "out")
    assert "once in 10 years in 0.4 % of the sites" in capsys.readouterr().out
