"""Inputs whose steps, stamps or units do not agree."""

import numpy as np
import pytest
import xarray as xr

import gridfreq
from gridfreq import InputError
from gridfreq.hydrology import (
    CalibrationStatus,
    bilan,
    bilan_ungauged,
    calibrate_bilan,
    runoff_scores,
)
from gridfreq.hydrology.months import by_month_checked

UNITS = {"precipitation": "mm", "temperature": "degC", "pet": "mm"}


def weather(freq="D", periods=730):
    random, time = np.random.default_rng(3), xr.date_range("2001", periods=periods, freq=freq)
    ranges = {"precipitation": (0, 9), "temperature": (-6, 20), "pet": (0, 4)}
    return {
        name: xr.DataArray(random.uniform(*ends, periods), {"time": time}).assign_attrs(
            units=UNITS[name]
        )
        for name, ends in ranges.items()
    }


def months_of(days):
    resampled = {name: series.resample(time="MS") for name, series in days.items()}
    return {
        name: (one.mean() if name == "temperature" else one.sum()).assign_attrs(units=UNITS[name])
        for name, one in resampled.items()
    }


@pytest.mark.parametrize("name", ["temperature", "pet"])
def test_days_under_monthly_precipitation_become_months(name):
    days = weather()
    months = months_of(days)
    run = bilan(**months | {name: days[name].chunk(time=100)})
    assert run.runoff.chunks
    xr.testing.assert_allclose(run, bilan(**months))


def test_months_are_matched_whatever_their_stamps_and_order():
    months = months_of(weather())
    middle = months["temperature"].time + np.timedelta64(15, "D")
    moved = months["temperature"].assign_coords(time=middle)
    shorter = {name: series[20:2:-1] for name, series in months.items()}
    xr.testing.assert_equal(bilan(**shorter | {"temperature": moved}), bilan(**shorter))
    with pytest.raises(InputError, match="does not have each 'time'"):
        bilan(**months | {"temperature": moved[1:]})


@pytest.mark.parametrize("name", ["temperature", "pet"])
def test_midnight_does_not_stand_for_its_day(name):
    with pytest.raises(InputError, match="same step"):
        bilan(**weather(periods=5) | {name: weather("h", 120)[name]})


@pytest.mark.parametrize(
    ("name", "code"), [("precipitation", -9.9), ("temperature", -99), ("pet", 99.9)]
)
def test_a_code_for_missing_does_not_hide_in_a_month(name, code):
    days = weather()[name]
    days[40] = code
    with pytest.raises(InputError, match="code for missing"):
        by_month_checked(name, days)


@pytest.mark.parametrize("freq", ["D", "MS"])
@pytest.mark.parametrize(("name", "code"), [("precipitation", 9999), ("pet", 999.9)])
def test_a_large_code_for_missing_is_refused(freq, name, code):
    inputs = weather(freq, 24)
    inputs[name][7] = code
    with pytest.raises(InputError, match="code for missing"):
        bilan(**inputs)


def test_sums_that_kept_the_units_of_days_draw_a_warning():
    months = months_of(weather())
    months["precipitation"][:3] = np.nan
    months["precipitation"].attrs["units"] = "mm/day"
    with pytest.warns(UserWarning, match="more than anywhere"):
        bilan(**months)


@pytest.fixture(scope="module")
def data():
    whole = gridfreq.tutorial.open_dataset("synthetic_weather")
    return whole.isel(time=slice(120), catchment=slice(2))


def test_impossible_runoff_gives_no_parameters_and_no_donor(data):
    observed = data.runoff.copy()
    observed[1] *= 30
    with pytest.warns(UserWarning, match="twice as much runoff"):
        fitted = calibrate_bilan(data.precipitation, data.temperature, observed)
    assert list(fitted.status) == [CalibrationStatus.OK, CalibrationStatus.TOO_MUCH_RUNOFF]
    assert fitted.Spa[1].isnull()
    lent = bilan_ungauged(data.precipitation, data.temperature, donors=fitted)
    assert set(lent.donor_label.values.ravel()) == {"S00"}


def test_one_area_for_several_gauges_draws_a_warning(data):
    with pytest.warns(UserWarning, match="One area"):
        runoff_scores(data.runoff, data.runoff.drop_attrs().assign_attrs(units="m3 s-1"), area=80)
