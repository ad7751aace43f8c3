from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridfreq
from gridfreq.cli import main
from gridfreq.hydrology import bilan, bilan_ungauged, calibrate_bilan


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = gridfreq.tutorial.open_dataset("synthetic_weather").isel(catchment=slice(3))
    data.precipitation.rename("pr").to_netcdf("pr.nc")
    data.temperature.rename("tas").to_netcdf("tas.nc")
    return data


def test_weather_and_some_gauges_give_runoff_everywhere(data):
    gauged = data.runoff[:2].rename(catchment="station")
    gauged.to_netcdf("gauges.nc")
    main(["bilan", "pr.nc", "tas.nc", "gauges.nc"])
    weather = data.precipitation, data.temperature
    fitted = calibrate_bilan(*weather, data.runoff[:2])
    written = xr.load_dataset("runoff.nc").runoff.transpose("catchment", "time")
    np.testing.assert_allclose(written[:2], bilan(*weather, None, fitted).runoff[:2, 12:])
    np.testing.assert_allclose(written[2], bilan_ungauged(*weather, donors=fitted).runoff[2, 12:])
    assert written.calibration_status.values.tolist() == [0, 0, 1]
    assert Path("runoff_flow.png").exists()
    for flag in ("--parameters", "--donors"):
        again = ["bilan", "pr.nc", "tas.nc", flag, "runoff_calibration.nc", "--out", "again.nc"]
        main([*again, "--overwrite"])
        np.testing.assert_allclose(xr.load_dataset("again.nc").runoff, written)
    with pytest.raises(SystemExit, match="--overwrite"):
        main(again)


@pytest.mark.slow
def test_the_run_command_takes_the_file(data, capsys):
    main(["bilan", "pr.nc", "tas.nc"])
    told = capsys.readouterr()
    assert "the defaults" in told.err
    main([*told.out.splitlines()[-1].split()[2:], "--out", "levels"])
    assert Path("levels/report.html").exists()


def test_a_code_for_missing_in_a_daily_table_is_refused(data):
    days = pd.DataFrame({"P": 5.0, "T": 9.0}, pd.date_range("2001", periods=730, name="date"))
    days.loc["2002-03-04", "P"] = -77
    days.to_csv("days.csv")
    with pytest.raises(SystemExit, match="precipitation is negative"):
        main(["bilan", "days.csv", "--units", "P=mm", "T=degC", "--lat", "50", "--monthly"])


def test_a_daily_table_drives_the_monthly_model(data):
    days, rng = pd.date_range("2001-01-10", "2005-12-31", name="date"), np.random.default_rng(0)
    table = pd.DataFrame({"P": rng.gamma(1, 3, len(days)), "T": rng.normal(8, 5, len(days))}, days)
    table.to_csv("weather.csv")
    flags = ["--units", "P=mm/day", "T=degC", "--lat", "50", "--monthly", "--warm-up", "1"]
    main(["bilan", "weather.csv", *flags])
    months = table["2001-02":].resample("MS").agg({"P": "sum", "T": "mean"}).to_xarray()
    run = bilan(months.P.assign_attrs(units="mm"), months["T"].assign_attrs(units="degC"), lat=50)
    # January is not whole, so February is the warm-up.
    np.testing.assert_allclose(xr.load_dataset("runoff.nc").runoff, [np.nan, *run.runoff[1:]])


def test_a_missing_input_is_named(data):
    with pytest.raises(SystemExit, match="--temperature: one of pr"):
        main(["bilan", "pr.nc"])


def test_weather_that_starts_late_has_its_own_warm_up(data):
    table = data[["precipitation", "temperature"]].isel(catchment=0).reset_coords(drop=True)
    table = table.to_pandas()
    table.iloc[:5, 0] = np.nan
    table.to_csv("late.csv", date_format="%d/%m/%Y")
    units = ["--units", "precipitation=mm", "temperature=degC"]
    main(["bilan", "late.csv", *units, "--lat", "50", "--dayfirst"])
    runoff = xr.load_dataset("runoff.nc").runoff
    assert runoff.dropna("time").time[0] == np.datetime64("1982-06-01")
    assert runoff.units == "mm"


@pytest.mark.usefixtures("pictures_if_slow")
def test_a_run_warns_of_the_catchments_that_drift(data, capsys):
    calibration = calibrate_bilan(data.precipitation, data.temperature, data.runoff)
    calibration["status"][1] = gridfreq.hydrology.CalibrationStatus.STORAGE_DRIFT
    gridfreq.save(calibration, "calibration.nc")
    main(["bilan", "pr.nc", "tas.nc", "--parameters", "calibration.nc"])
    main(["run", "runoff.nc", "--quantile", "0.2", "--by", "month", "--out", "levels"])
    caution = "In 1 of 3 fitted sites the runoff comes from a model whose stores drift"
    assert f"Caution: {caution}" in capsys.readouterr().out
    assert caution in Path("levels/report.html").read_text("utf-8")
    runoff = gridfreq.open_dataset("runoff.nc").runoff
    assert "drift" in runoff[{"catchment": 1}].drought.fit(model="minima").drought.summary()
    assert "drift" not in runoff[{"catchment": 0}].drought.fit(model="minima").drought.summary()
