import json

import numpy as np
import pytest
import shapely
import xarray as xr
from support import shared

import gridfreq
from gridfreq import InputError
from gridfreq.hydrology import (
    CalibrationStatus,
    bilan,
    bilan_ungauged,
    calibrate_bilan,
    plot_runoff,
    runoff_scores,
)
from gridfreq.hydrology.criteria import CRITERIA
from gridfreq.hydrology.months import by_month


@pytest.fixture(scope="module")
def data():
    whole = gridfreq.tutorial.open_dataset("synthetic_weather")
    return whole.isel(time=slice(180), catchment=slice(4))


@pytest.fixture(scope="module")
def weather(data):
    return data.precipitation, data.temperature


@pytest.fixture(scope="module")
def fitted(data, weather):
    return calibrate_bilan(*weather, data.runoff)


@pytest.mark.parametrize("seeds", [[0], pytest.param(range(1, 51), marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["pet_oudin", "pet_supplied"])
def test_real_catchments_reach_the_best_known_efficiency(kind, seeds):
    daily = xr.load_dataset(shared("reference/bilan/catchments.nc"))
    known = json.loads(shared("reference/bilan/calibration.json").read_text())["catchments"]
    known = [known[name] for name in daily.catchment.values]
    weather = by_month(daily.precipitation, total=True), by_month(daily.temperature, total=False)
    pet = by_month(daily.pet, total=True) if kind == "pet_supplied" else None
    for seed in seeds:
        with pytest.warns(UserWarning, match="invents a trend"):
            found = calibrate_bilan(*weather, daily.runoff, pet, seed=seed)
        np.testing.assert_allclose(found.nse, [c[kind]["ns"]["global"] for c in known], atol=0.01)
        assert found.n.values.tolist() == [c["months_scored"] for c in known]
        assert list(found.catchment[found.status != 0]) == ["A605102001", "K265401001"]


def test_a_daily_model_is_found_again():
    rng, time = np.random.default_rng(1), {"time": xr.date_range("2001", periods=1100)}
    rain = xr.DataArray(rng.gamma(0.4, 7, 1100), time, attrs={"units": "mm"})
    warmth = 7 - 11 * np.cos(np.arange(1100) / 58.1) + rng.normal(0, 3, 1100)
    temperature = xr.DataArray(warmth, time, attrs={"units": "degC"}).assign_coords(lat=49)
    truth = {"Spa": 80, "Alf": 0.2, "Dgm": 2.5, "Soc": 0.03, "Mec": 0.02, "Grd": 0.02}
    found = calibrate_bilan(rain, temperature, bilan(rain, temperature, None, truth).runoff)
    assert {name: found[name].item() for name in truth} == pytest.approx(truth, rel=0.02)
    assert found.status == CalibrationStatus.OK


def test_each_criterion_is_best_where_it_is_optimised_though_the_river_runs_dry(data):
    one = data.isel(catchment=0)
    flow = one.runoff.where(one.runoff > one.runoff.quantile(0.1).item(), 0)
    found = {
        c: calibrate_bilan(one.precipitation, one.temperature, flow, criterion=c) for c in CRITERIA
    }
    for name, criterion in CRITERIA.items():
        losses = np.array([fit[name] for fit in found.values()])
        own = found[name][name]
        if criterion.is_efficiency:
            losses, own = 1 - losses, 1 - own
        assert own <= 1.01 * losses.min()


def test_scores_follow_their_formulas_with_gaps_and_zeros(data):
    model, flow = data.runoff[0], data.runoff[1].copy()
    flow[20], flow[30] = np.nan, 0
    found = runoff_scores(model, flow, warm_up=6)
    s, o = (np.delete(v.values, [*range(6), 20]) for v in (model, flow))
    terms = np.array([np.corrcoef(s, o)[0, 1], s.std() / o.std(), s.mean() / o.mean()])
    log_s, log_o = np.log(s + o.mean() / 100), np.log(o + o.mean() / 100)
    assert found.kge == pytest.approx(1 - np.linalg.norm(terms - 1))
    assert found.log_nse == pytest.approx(1 - np.mean((log_s - log_o) ** 2) / log_o.var())
    assert found.mape == pytest.approx(np.mean(abs(s - o)[o > 0] / o[o > 0]))


def test_a_result_depends_on_neither_chunks_nor_neighbours(data, fitted):
    lazy = data.isel(catchment=[3, 1]).chunk(catchment=1, time=50)
    found = calibrate_bilan(lazy.precipitation, lazy.temperature, lazy.runoff)
    assert found.nse.chunks
    xr.testing.assert_identical(found.compute(), fitted.isel(catchment=[3, 1]))


def test_one_selected_catchment_finds_its_own_part(data, weather, fitted):
    one = [series[2] for series in weather]
    assert calibrate_bilan(*one, data.runoff).nse == fitted.nse[2]
    whole = bilan(*weather, parameters=fitted)
    xr.testing.assert_equal(bilan(*one, parameters=fitted), whole.isel(catchment=2))
    with pytest.raises(InputError, match="'S02', which another input lacks"):
        bilan(*one, parameters=fitted.isel(catchment=[0, 1]))


def test_held_out_years_are_scored_and_not_seen(data, weather):
    found = calibrate_bilan(*weather, data.runoff, validation=(1991, 1995))
    blind = calibrate_bilan(*weather, data.runoff.sel(time=slice("1990")))
    xr.testing.assert_equal(found[["Spa", "Grd", "nse"]], blind[["Spa", "Grd", "nse"]])
    flow = data.runoff.sel(time=slice("1991", None))
    error = ((bilan(*weather, parameters=found).runoff - flow) ** 2).mean("time")
    np.testing.assert_allclose(found.validation_nse, 1 - error / flow.var("time"))


def test_a_discharge_is_spread_over_its_area(data, weather):
    area = xr.DataArray([10.0, 50, 200, 900], {"catchment": data.catchment.values})
    seconds = data.time.dt.days_in_month * 86400
    discharge = (data.runoff * area * 1000 / seconds).assign_attrs(units="m3 s-1")
    with pytest.raises(InputError, match="pass area="):
        calibrate_bilan(*weather, discharge)
    assert runoff_scores(data.runoff, discharge.assign_coords(area=area)).mae.max() < 1e-10
    hectares = (100 * area).assign_attrs(units="hectare")
    assert runoff_scores(data.runoff, discharge, area=hectares).mae.max() < 1e-10


def test_bad_gauges_are_flagged_and_the_rest_go_on(data, weather):
    flow = data.runoff[:3].copy()
    flow[0, 50], flow[1, 20:], flow[2] = -999, np.nan, 0
    with pytest.warns(UserWarning, match="negative|under 24") as told:
        found = calibrate_bilan(*weather, flow)
    assert len(told) == 2
    names = [CalibrationStatus(status).name for status in found.status.values]
    assert names == ["OK", "TOO_FEW_OBSERVATIONS", "CONSTANT_RUNOFF", "NO_DATA"]
    assert found.n[0] == 167
    assert bilan(*weather, parameters=found).runoff.count("time").values.tolist() == [180, 0, 0, 0]


def test_water_hidden_underground_is_flagged(data, weather, fitted):
    assert (fitted.status == 0).all()
    with pytest.warns(UserWarning, match="invents a trend"):
        found = calibrate_bilan(*weather, (0.4 * data.runoff).assign_attrs(units="mm"))
    assert (found.status == CalibrationStatus.STORAGE_DRIFT).all()
    with pytest.warns(UserWarning, match="invents a trend"):
        run = bilan(*weather, parameters=found)
    stored = (run.snow + run.soil_water + run.groundwater).groupby("time.year").mean()
    expected = (stored[:, -1] - stored[:, 1]) / (156 * run.runoff[:, 12:].mean("time"))
    np.testing.assert_allclose(found.storage_drift, expected)


def blend(target, fitted, weights):
    runs = [
        bilan(target.precipitation, target.temperature, None, fitted.isel(catchment=k)).runoff
        for k in range(len(weights))
    ]
    return np.average(runs, axis=0, weights=weights)


def test_donors_weigh_by_the_area_that_they_share(data, fitted):
    boxes = [shapely.box(east, 50, east + 1, 51).wkt for east in range(4)]
    donors = fitted.assign_coords(geometry=("catchment", boxes))
    target = data.isel(catchment=3).assign_coords(geometry=shapely.box(0.75, 50, 2.001, 51).wkt)
    run = bilan_ungauged(target.precipitation, target.temperature, donors=donors)
    assert run.donor_label.values.tolist() == ["S01", "S00"]
    np.testing.assert_allclose(run.runoff, blend(target, fitted, [0.25, 1]))
    far = target.assign_coords(geometry=shapely.box(30, 50, 31, 51).wkt)
    with pytest.warns(UserWarning, match="nearest donors"):
        assert bilan_ungauged(far.precipitation, far.temperature, donors=donors).weight.size == 4


def test_donors_weigh_by_nearness_without_the_catchment_itself(data, fitted):
    places = {"lon": ("catchment", [179.0, -178, 170, -180]), "lat": ("catchment", [0.0] * 4)}
    data, donors = data.assign_coords(places).chunk(catchment=2), fitted.assign_coords(places)
    weather = data.precipitation, data.temperature
    run = bilan_ungauged(*weather, donors=donors, n_donors=2, leave_out=True)
    assert run.runoff.chunks
    np.testing.assert_allclose(run.runoff[3], blend(data.isel(catchment=3), fitted, [1, 0.25]))
    donors["status"] = donors.status.copy(data=[4, 0, 0, 0])
    with pytest.warns(UserWarning, match="not used as donors"):
        assert "S00" not in bilan_ungauged(*weather, donors=donors).donor_label


def test_the_figure_shows_both_series_and_their_durations(data, weather, fitted):
    run = bilan(*weather, parameters=fitted)
    history, duration = plot_runoff(run, data.runoff, site="S02").axes
    assert f"NSE {fitted.nse[2]:.2f}" in history.get_title()
    for line, flow in zip(duration.lines, (data.runoff, run.runoff), strict=True):
        np.testing.assert_allclose(line.get_ydata(), np.sort(flow[2, 12:])[::-1])
