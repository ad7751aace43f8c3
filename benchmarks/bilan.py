"""The speed of BILAN. Usage: ``python benchmarks/bilan.py [NAME ...]``, on an idle machine."""

from harness import DATA, best, in_turns, need, row, run  # isort: skip (it limits the threads)

import math
import time
import warnings
from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize import differential_evolution

import gridfreq
from gridfreq import hydrology
from gridfreq.hydrology.months import by_month
from gridfreq.hydrology.versions import MONTHLY

CLOCK = time.process_time
DEFAULTS = [parameter.default for parameter in MONTHLY.parameters.values()]


def plain_loop(parameters, precipitation, temperature, pets):
    """The monthly model in plain Python. It yields each step's runoff, and all else it has."""
    spa, dgw, alf, dgm, soc, wic, mec, grd = parameters
    snow, soil, ground, regime = 0.0, spa, 50.0, "warm"
    for rain, warmth, pet in zip(precipitation, temperature, pets, strict=True):
        if warmth < 0:
            regime, share, limit = "frost", wic, dgw * max(warmth + 8, 0)
        elif regime == "frost" or (regime == "thaw" and snow > 1e-9):
            regime, share, limit = "thaw", mec, dgm * warmth + rain
        else:
            regime, share = "warm", soc
        if regime == "warm":
            snow, direct = 0.0, min(rain, alf * rain**2 * soil / spa)
            evaporation, infiltration = pet, rain - direct
            surplus = infiltration - pet
        else:
            evaporation, water = min(pet, snow + rain), max(snow + rain - pet, 0)
            surplus = infiltration = min(water, limit)
            snow, direct = water - infiltration, 0.0
        if surplus >= 0:
            soil, percolation = min(soil + surplus, spa), max(soil + surplus - spa, 0)
        else:
            dried = soil * math.exp(surplus / spa)
            evaporation, soil, percolation = infiltration + soil - dried, dried, 0.0
        interflow, recharge, baseflow = share * percolation, (1 - share) * percolation, grd * ground
        ground += recharge - baseflow
        fluxes = direct, interflow, baseflow, evaporation, infiltration, percolation, recharge
        yield direct + interflow + baseflow, fluxes, (snow, soil, ground)


def runs():
    """Both sides go from arrays to arrays. The loop is timed on NumPy's rows, and on lists."""
    data = gridfreq.tutorial.open_dataset("synthetic_weather").drop_vars("catchment")
    data = data.isel(catchment=np.arange(10_000) % data.sizes["catchment"])
    weather = [data.precipitation, data.temperature, hydrology.oudin_pet(data.temperature)]
    rows = list(zip(*(series.values[:60] for series in weather), strict=True))

    def loop(everything, read):
        found = []
        for cell in rows:
            steps = plain_loop(DEFAULTS, *map(read, cell))
            kept = [(q, *f, *s) for q, f, s in steps] if everything else [q for q, _, _ in steps]
            found.append(np.array(kept))
        return found

    ours = hydrology.bilan(*weather, variables="runoff").runoff
    np.testing.assert_allclose(ours[: len(rows)], loop(False, np.ndarray.tolist), atol=1e-9)
    for work, names in (("runoff", "runoff"), ("every flux and store", None)):
        loops = [partial(loop, names is None, read) for read in (np.asarray, np.ndarray.tolist)]
        works = [partial(hydrology.bilan, *weather, variables=names), *loops]
        seconds, *plain = in_turns(works, 9, CLOCK)
        each = 1e9 * seconds / ours.size
        on_arrays, on_lists = (1e9 * own / ours[: len(rows)].size for own in plain)
        detail = (
            f"{each:.1f} ns a step; the loop {on_arrays:,.0f} ns, "
            f"or {on_lists:,.0f} ns on lists ({on_lists / each:.0f}×)"
        )
        yield row(f"BILAN on 10,000 cells: {work}", detail, on_arrays / each, at_least=100)


def scipy_search(weather, observed, goal):
    """The efficiency that scipy reaches on the plain loop. It is stopped at `goal`."""
    scored = np.flatnonzero(np.isfinite(observed) & (np.arange(len(observed)) >= 12))
    weather, truth = [series.tolist() for series in weather], observed[scored]
    variance = truth.var()

    def loss(parameters):
        flow = np.array([step[0] for step in plain_loop(parameters.tolist(), *weather)])
        return np.mean((flow[scored] - truth) ** 2) / variance

    def is_there(intermediate_result):
        return 1 - intermediate_result.fun >= goal

    bounds = [(parameter.low, parameter.high) for parameter in MONTHLY.parameters.values()]
    options = {"rng": 0, "polish": False, "tol": 1e-4, "maxiter": 200, "callback": is_there}
    return 1 - differential_evolution(loss, bounds, **options).fun


def calibration():
    daily = xr.load_dataset(need(DATA.parent / "reference" / "bilan" / "catchments.nc"))
    rain, flow = (by_month(daily[name], total=True) for name in ("precipitation", "runoff"))
    temperature = by_month(daily.temperature, total=False)
    pet = hydrology.oudin_pet(temperature)

    def calibrate():
        with warnings.catch_warnings(action="ignore"):  # the stores of two catchments drift
            return hydrology.calibrate_bilan(rain, temperature, flow, pet)

    ours, goals = best(calibrate, 3, CLOCK), calibrate().nse.values - 0.001
    start = CLOCK()
    cells = zip(rain.values, temperature.values, pet.values, flow.values, goals, strict=True)
    reached = [scipy_search(weather, observed, goal) >= goal for *weather, observed, goal in cells]
    theirs = CLOCK() - start
    detail = f"{ours:.2f} s; scipy {theirs:.1f} s to within 0.001 of our NSE, on {sum(reached)}"
    yield row(f"Calibration of {len(goals)} catchments", detail, theirs / ours, at_least=20)


if __name__ == "__main__":
    run([runs, calibration])
