import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import shared

import gridfreq
from gridfreq import InputError
from gridfreq.hydrology import bilan, oudin_pet, runoff_scores
from gridfreq.hydrology.versions import DAILY, MONTHLY

RUNS = [f"{step}_{kind}" for step in ("monthly", "daily") for kind in ("default", "snowy", "dry")]


def series(values, units="mm", freq="MS", start="2001", **options):
    time = xr.date_range(start, periods=len(values), freq=freq, **options)
    return xr.DataArray(np.array(values, float), {"time": time}, attrs={"units": units})


@pytest.fixture(scope="module")
def data():
    return gridfreq.tutorial.open_dataset("synthetic_weather").isel(time=slice(120))


@pytest.mark.parametrize("name", [*RUNS, "monthly_edges"])
def test_the_runs_of_the_original_are_repeated(name):
    folder = shared("reference/bilan/reference")
    case = json.loads((folder / "runs.json").read_text())["runs"][name]
    table = pd.read_csv(folder / case["file"], index_col="date", parse_dates=True).to_xarray()
    for column in table:
        table[column].attrs["units"] = "degC" if column == "T" else "mm"
    pet = table.PET if case["pet"] == "supplied" else None
    initial = {"groundwater": case["initial_GS"]}
    run = bilan(table.P, table["T"], pet, case["parameters"], lat=case["latitude"], initial=initial)
    ours = {v.attrs["symbol"]: v for v in run.values() if "symbol" in v.attrs}
    assert set(ours) == set(table) - {"P", "T", "R", "regime"}
    for symbol, values in ours.items():
        np.testing.assert_allclose(values, table[symbol], rtol=0, atol=1e-7, err_msg=symbol)
    names = np.array(run.regime.flag_meanings.split())
    assert (names[run.regime.astype(int) - 1] == table.regime).all()
    for theirs, value in case.get("criteria", {}).items():
        own = {"NS": "nse", "LNNS": "log_nse"}.get(theirs, theirs.lower())
        assert runoff_scores(run, table.R, warm_up=0)[own] == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(("version", "freq"), [(MONTHLY, "MS"), (DAILY, "D")])
@settings(max_examples=60, deadline=None)
@given(
    weather=arrays(float, (3, 30), elements=st.floats(0, 1), fill=st.nothing()),
    shares=arrays(float, 8, elements=st.floats(0, 1)),
)
def test_water_is_kept_and_no_store_is_negative(version, freq, weather, shares):
    ranges = zip(version.parameters.items(), shares, strict=False)
    chosen = {name: min(p.low + share * p.high, p.high) for (name, p), share in ranges}
    rain, pet = series(400 * weather[0] ** 3, freq=freq), series(90 * weather[1] ** 3, freq=freq)
    run = bilan(rain, series(45 * weather[2] - 20, "degC", freq), pet, chosen)
    stored = run.snow + run.soil_water + run.groundwater
    if version is DAILY:
        stored += run.quick_store - run.direct_runoff
    change = np.diff(stored, prepend=chosen["Spa"] + 50)
    np.testing.assert_allclose(change, rain - run.evapotranspiration - run.runoff, atol=1e-8)
    assert run.to_dataarray().min(skipna=False) >= 0


def test_a_very_cold_month_evaporates_only_what_is_there():
    run = bilan(series([2, 1]), series([-10, -5], "degC"), series([6, 4]))
    assert run.snow.values.tolist() == [0, 0]
    assert run.evapotranspiration.values.tolist() == [2, 1]


def test_a_rounding_trace_of_snow_does_not_prolong_a_thaw():
    weather = series([0.1, 0.2, 0, 0], freq="D"), series([-1, -1, 0.3, 5], "degC", "D")
    run = bilan(*weather, series([0] * 4, freq="D"), {"Dgm": 1})
    assert 0 < run.snow[2] < 1e-15
    assert run.regime.values.tolist() == [1, 1, 2, 3]


def test_pet_is_that_of_the_reference_at_every_latitude():
    table = pd.read_csv(shared("reference/bilan/reference/pet.csv"), parse_dates=["date"])
    for lat, part in table.groupby("latitude"):
        temperature = xr.DataArray(part["T"], {"time": part.date.values}, "time")
        pet = oudin_pet(temperature.assign_attrs(units="degC"), lat)
        np.testing.assert_allclose(pet, part.PET, atol=1e-7)


def test_pet_under_the_midnight_sun_and_in_the_polar_night():
    warm = series([10] * 12, "degC")
    np.testing.assert_allclose(oudin_pet(warm, 70)[4:7], [67.14, 77.32, 73.26], atol=0.005)
    assert oudin_pet(warm.assign_coords(lat=-90))[5] == 0
    july = oudin_pet(series([18] * 31, "degC", "D", "2001-07"), 50)
    assert [july[14], july.sum()] == pytest.approx([3.773736, 116.079709], abs=1e-6)
    with pytest.raises(InputError, match="needs a latitude"):
        oudin_pet(warm)
    with pytest.raises(InputError, match="-90 to 90"):
        oudin_pet(warm, 120)


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365), ("julian", 366)])
def test_pet_follows_the_calendar(calendar, days):
    options = {"start": "1500", "calendar": calendar, "use_cftime": True}
    daily = oudin_pet(series([9] * days, "degC", "D", **options), 45)
    monthly = oudin_pet(series([9] * 12, "degC", **options), 45)
    np.testing.assert_allclose(daily.resample(time="MS").sum(), monthly)
    usual = oudin_pet(series([9] * 365, "degC", "D"), 45)
    assert daily.mean().item() == pytest.approx(usual.mean().item(), rel=1e-6)


@pytest.mark.parametrize(("units", "a_day"), [("kg m-2 s-1", 86400), ("mm/day", 1), ("m/d", 1000)])
def test_other_units_give_the_same_run(data, units, a_day):
    rate = (data.precipitation / data.time.dt.days_in_month / a_day).assign_attrs(units=units)
    kelvin = (data.temperature + 273.15).assign_attrs(units="K")
    xr.testing.assert_allclose(bilan(rate, kelvin), bilan(data.precipitation, data.temperature))


def test_freezing_point_in_single_precision_is_no_frost():
    assert bilan(series([9, 9]), series([273.15] * 2, "K").astype("f4"), lat=50).regime[0] == 3


@pytest.mark.parametrize("freq", ["MS", "D"])
def test_a_run_resumes_at_any_step(data, freq):
    data = data.assign_coords(time=xr.date_range("2001", periods=120, freq=freq))
    whole = bilan(data.precipitation, data.temperature)
    for cut in (13, 14, 15, 20):
        later = data.isel(time=slice(cut, None))
        rest = bilan(later.precipitation, later.temperature, initial=whole.isel(time=slice(cut)))
        xr.testing.assert_equal(rest, whole.isel(time=slice(cut, None)))
    step = data.isel(time=[13])
    one = bilan(step.precipitation, step.temperature, initial=whole.isel(time=slice(13)))
    xr.testing.assert_equal(one, whole.isel(time=[13]))
    with pytest.warns(UserWarning, match="not the step before"):
        bilan(later.precipitation, later.temperature, initial=whole)


def test_lazy_shuffled_cells_take_their_own_parameters(data):
    spa = xr.DataArray(np.linspace(20, 180, 12), {"catchment": data.catchment.values})
    lazy = data.isel(time=slice(None, None, -1)).transpose().chunk(catchment=5, time=50)
    grd = xr.DataArray([0.1, 0.3], dims="member")
    run = bilan(lazy.precipitation, lazy.temperature, parameters={"Spa": spa[::-1], "Grd": grd})
    assert run.runoff.chunks
    assert run.runoff.dims == ("member", "time", "catchment")
    one = data.isel(catchment=7)
    alone = bilan(one.precipitation, one.temperature, None, {"Spa": spa[7].item(), "Grd": 0.3})
    np.testing.assert_array_equal(run.runoff[1, ::-1, 7], alone.runoff)
    assert run.drought.events("runoff", quantile=0.2).deficit.units == "mm"


@pytest.mark.parametrize("name", ["precipitation", "temperature"])
@pytest.mark.parametrize("bad", [np.nan, None])
def test_missing_weather_gives_no_number(data, name, bad):
    whole = bilan(data.precipitation, data.temperature)
    broken = data.drop_isel(time=30) if bad is None else data.copy(deep=True)
    if bad is not None:
        broken[name][0, 30] = bad
    with pytest.warns(UserWarning, match="has a gap"):
        run = bilan(broken.precipitation, broken.temperature)
    assert run.isel(catchment=0, time=slice(30, None)).to_dataarray().isnull().all()
    xr.testing.assert_equal(run.isel(time=slice(30)), whole.isel(time=slice(30)))
    assert run.runoff[1].notnull().all() == (bad is not None)


def test_a_cell_starts_where_its_weather_does(data):
    late = data.where(data.time.dt.year > 1982)
    run, cut = bilan(late.precipitation, late.temperature), data.isel(time=slice(24, None))
    assert run.runoff[:, :24].isnull().all()
    xr.testing.assert_equal(run.runoff[:, 24:], bilan(cut.precipitation, cut.temperature).runoff)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"Spa": 0}}, "above 0"),
        ({"parameters": {"Grd": 1.5}}, "share"),
        ({"parameters": {"Dgm": -1}}, "at least 0"),
        ({"parameters": {"spa": 9}}, "Unknown monthly parameter"),
        ({"parameters": xr.Dataset(attrs={"bilan_version": "daily"})}, "daily model"),
        ({"precipitation": series([5, -999])}, "negative"),
        ({"precipitation": series([5, 5], "m3 s-1")}, "depth or a rate"),
        ({"precipitation": series([5, 5], freq="h")}, "days or months"),
        ({"temperature": series([280, 281], "degC")}, "correct its attribute"),
        ({"pet": series([-20, -30])}, "sign"),
        ({"initial": {"soil_water": 500}}, "more soil_water"),
        ({"variables": "quick_store"}, "Unknown variable"),
    ],
)
def test_bad_input_is_refused(change, message):
    usual = {"precipitation": series([5, 5]), "temperature": series([5, 5], "degC"), "lat": 50}
    with pytest.raises(InputError, match=message):
        bilan(**usual | change)


def test_runoff_goes_straight_into_block_minima(data):
    runoff = bilan(data.precipitation, data.temperature).runoff
    lowest = runoff.drought.block_minima().transpose("catchment", ...)
    np.testing.assert_allclose(lowest, runoff.values.reshape(12, 10, 12).min(axis=2))
    assert lowest.units == "mm"
