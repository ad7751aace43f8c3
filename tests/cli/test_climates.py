import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import run, shared

import gridfreq
from gridfreq.report import climates


def command(capsys, *arguments):
    run(*arguments)
    return capsys.readouterr().out


@pytest.fixture
def runoff(tmp_path):
    time = xr.date_range("1951", "2030-12", freq="MS")
    values = np.random.default_rng(0).gamma(4, 10, (len(time), 3, 4))
    values[480:] *= 0.6
    values[470:, 0, 0] = 0
    coords = {"time": time, "lat": [49.0, 50, 51], "lon": [13.0, 14, 15, 16]}
    series = xr.DataArray(values, coords, name="q", attrs={"units": "mm"})
    series.to_netcdf(tmp_path / "q.nc")
    return series


def test_two_periods_or_two_files_share_the_first_threshold(runoff, tmp_path, capsys):
    flags = ["--quantile", 0.1, "--dist", "gamma", "--periods", 20]
    periods = ["--before", 1951, 1985, "--after", 1991, 2030]
    said = command(capsys, "change", tmp_path / "q.nc", *flags, *periods, "--out", tmp_path / "a")
    deficit = runoff.drought.events(quantile=0.1, reference=(1951, 1985)).deficit
    halves = (slice("1951", "1985"), slice("1991", "2030"))
    old, new = (deficit.sel(time=half).drought.fit(dist="gamma") for half in halves)
    expected, found = old.drought.change(new, 20), xr.load_dataset(tmp_path / "a" / "change.nc")
    assert_allclose(found.ratio_lower, expected.ratio_lower)
    assert f"{(expected.q_value <= 0.1).sum().item()} have become significantly worse" in said
    assert "In 1 of 12 cells drought fills most" in (tmp_path / "a" / "change.html").read_text()
    assert (tmp_path / "a" / "change.png").exists()

    for name, half in zip(("old.nc", "new.nc"), halves, strict=True):
        runoff.sel(time=half).to_netcdf(tmp_path / name)
    files = [tmp_path / "old.nc", "--later", tmp_path / "new.nc", "--point", 15, 50]
    command(capsys, "change", *files, *flags, "--out", tmp_path / "b")
    table = pd.read_csv(tmp_path / "b" / "change.csv")
    assert_allclose(table["before"], expected.before.sel(lon=15, lat=50))
    with pytest.raises(SystemExit, match="--interval is 0"):
        command(capsys, "change", *files, *flags, "--interval", 0, "--out", tmp_path / "c")
    with pytest.raises(SystemExit, match="pass --overwrite"):
        command(capsys, "change", *files, *flags, "--out", tmp_path / "b")


def test_members_and_models(tmp_path, capsys):
    values = np.random.default_rng(0).gumbel(10, 1, (3, 4, 60)) + 2 * (np.arange(60) >= 30)
    runs = xr.DataArray(
        values,
        {"time": xr.date_range("1971", periods=60, freq="YS")},
        ["model", "run", "time"],
        "x",
    )
    runs.to_netcdf(tmp_path / "x.nc")
    flags = ["--members", "run", "--models", "model", "--dist", "gumbel", "--out", tmp_path / "a"]
    periods = ["--before", 1971, 2000, "--after", 2001, 2030]
    assert "agree in its sign in 1 of 1" in command(
        capsys, "change", tmp_path / "x.nc", *flags, *periods
    )
    assert_allclose(xr.load_dataset(tmp_path / "a" / "ensemble.nc").difference, 2, atol=1)
    with pytest.raises(SystemExit, match="share years"):
        command(
            capsys, "change", tmp_path / "x.nc", *periods[:4], 2000, 2030, "--out", tmp_path / "b"
        )


@pytest.mark.slow
def test_an_event_on_a_grid_is_attributed(runoff, tmp_path, capsys):
    flags = ["--model", "minima", "--dist", "lognormal", "--dependence", "scale", "--event", 2020]
    others = ["--covariates", "time", "--counterfactual", "time=1951", "--bbox", 14, 50, 16, 51]
    command(capsys, "attribute", tmp_path / "q.nc", *flags, *others, "--out", tmp_path / "a")
    found = gridfreq.open_dataset(tmp_path / "a" / "attribution.nc").sel(lon=15, lat=50).load()
    lows = runoff.sel(lon=15, lat=50).groupby("time.year").min()
    slope = np.polyfit(lows.year, np.log(lows), 1)[0]
    assert_allclose(found.intensity_change_percent, 100 * np.expm1(69 * slope), 1e-4)
    assert (tmp_path / "a" / "attribution.png").exists()


@pytest.mark.slow
def test_the_amazon_by_command(tmp_path, capsys):
    flags = ["--var", "spei", "--model", "minima", "--dist", "normal", "--event", 2023]
    others = ["--covariates", "gmst", "nino_pos", "--counterfactual", "gmst=-1.2"]
    table = shared("reference/attribution/amazon_2023.csv")
    said = command(capsys, "attribute", table, *flags, *others, "--out", tmp_path)
    assert "was 230 times" in said
    assert "about once in 17 years" in (tmp_path / "attribution.html").read_text()


def test_covariates_come_from_a_file_of_their_own(tmp_path):
    rng, years = np.random.default_rng(0), pd.RangeIndex(1951, 2021, name="year")
    warming = pd.Series(rng.normal(size=70), years, name="warming")
    heat = (30 + 2 * warming + rng.normal(size=70)).rename("heat")[10:]
    heat.to_csv(tmp_path / "heat.csv")
    warming.to_csv(tmp_path / "warming.csv")
    flags = ["--dist", "normal", "--event", 2018, "--covariates", "warming"]
    flags += ["--counterfactual", "warming=-1", "--out", tmp_path / "a"]
    with pytest.raises(SystemExit, match="warming"):
        run("attribute", tmp_path / "heat.csv", *flags)
    run("attribute", tmp_path / "heat.csv", *flags, "--covariate-file", tmp_path / "warming.csv")
    slope = np.polyfit(warming[heat.index], heat, 1)[0]
    found = xr.load_dataset(tmp_path / "a" / "attribution.nc")
    assert_allclose(found.intensity_change, slope * (warming[2018] + 1), 1e-6)


@pytest.mark.parametrize(("units", "shown"), [("K", "(K)"), ("degC", "C)"), ("mm", "(%)")])
def test_the_map_names_its_periods_and_gives_temperatures_in_degrees(runoff, units, shown):
    series = (runoff + 1).assign_attrs(units=units)
    fits = [half.drought.fit(dist="normal") for half in (series[:480], series[480:])]
    finding = climates.of_change(fits[0].drought.change(fits[1], [20]), None, fits, ["old", "new"])
    _, figure, _ = next(iter(finding.figures))
    assert figure.get_suptitle() == "The change, old to new"
    assert any(axis.get_xlabel().endswith(shown) for axis in figure.axes)
