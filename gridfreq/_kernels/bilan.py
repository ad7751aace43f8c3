"""The equations of the BILAN water-balance model, its criteria, and the search that calibrates it.

A set of parameters is (Spa, Dgw, Alf, Dgm, Soc, Wic, Mec, Grd) in both versions; the daily one
ignores Dgw and Wic. A state is (snow, soil, groundwater, quick store, regime). Weather is
(precipitation, temperature, PET), in mm a step and degrees Celsius.
"""

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias, TypeVar, cast

import numpy as np
from numba import njit

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array

Values: TypeAlias = tuple[float, ...]
Function = TypeVar("Function", bound=Callable[..., object])

FROST, THAW, WARM = 1.0, 2.0, 3.0
NSE, KGE, LOG_NSE, MSE, MAE, MAPE = range(6)
#: What a step gives. The first five are its state.
RESULTS = (
    *("snow", "soil_water", "groundwater", "quick_store", "regime", "runoff"),
    *("evapotranspiration", "infiltration", "percolation", "recharge"),
    *("direct_runoff", "interflow", "baseflow"),
)
_RUNOFF = RESULTS.index("runoff")
#: Less snow than this, in mm, is rounding, and must not prolong a thaw.
_TRACE = 1e-9


def _inlined(function: Function) -> Function:
    """Compile a function into its callers, which then skip the results that they do not use."""
    return cast(Function, njit(forceinline=True, error_model="numpy")(function))


@_inlined
def _month_at_surface(regime: float, weather: Values, state: Values, chosen: Values) -> Values:
    """Snow, evaporation from the surface, infiltration and direct runoff."""
    rain, temperature, pet = weather
    spa, dgw, alf, dgm = chosen[:4]
    if regime == WARM:
        direct = min(rain, alf / spa * rain * rain * state[1])
        return 0.0, 0.0, rain - direct, direct
    water = state[0] + rain
    left = max(water - pet, 0.0)
    limit = dgw * max(temperature + 8, 0.0) if regime == FROST else dgm * temperature + rain
    infiltration = min(left, limit)
    return left - infiltration, min(pet, water), infiltration, 0.0


@_inlined
def _day_at_surface(regime: float, weather: Values, state: Values, chosen: Values) -> Values:
    """As `_month_at_surface`. A day's direct runoff comes later, from the quick store."""
    rain, temperature, pet = weather
    snow = state[0]
    if regime == WARM:
        return 0.0, 0.0, rain, 0.0
    if regime == FROST:
        return max(snow + rain - pet, 0.0), min(pet, snow + rain), 0.0, 0.0
    melt, evaporation = min(snow, chosen[3] * temperature), min(pet, rain)
    return snow - melt, evaporation, melt + (rain - evaporation), 0.0


@_inlined
def _step(daily: bool, weather: Values, state: Values, chosen: Values) -> Values:
    """The `RESULTS` of one step."""
    spa, _, alf, _, soc, wic, mec, grd = chosen
    snow, soil, ground, quick, before = state
    if weather[1] < 0:
        regime, share = FROST, wic
    elif before == FROST or (before == THAW and snow > _TRACE):
        regime, share = THAW, mec
    else:
        regime, share = WARM, soc

    if daily:
        snow, evaporation, infiltration, direct = _day_at_surface(regime, weather, state, chosen)
    else:
        snow, evaporation, infiltration, direct = _month_at_surface(regime, weather, state, chosen)

    surplus = infiltration
    if regime == WARM:  # only then does the soil lose water to the air
        evaporation = weather[2]
        surplus -= evaporation
    if surplus >= 0:
        percolation = max(soil + surplus - spa, 0.0)
        soil = min(soil + surplus, spa)
    else:
        dried = soil * math.exp(surplus * (1 / spa))
        evaporation, percolation, soil = infiltration + (soil - dried), 0.0, dried

    if daily:
        fast, interflow = min(percolation, share * percolation * percolation), 0.0
        quick = (1 - alf) * quick + fast
        direct = alf * quick
    else:
        fast = interflow = share * percolation
    recharge, baseflow = percolation - fast, grd * ground
    ground = ground - baseflow + recharge
    runoff = direct + interflow + baseflow
    fluxes = (evaporation, infiltration, percolation, recharge, direct, interflow, baseflow)
    return (snow, soil, ground, quick, regime, runoff, *fluxes)


@_inlined
def _parameters(row: Array) -> Values:
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]


@_inlined
def _state(row: Array) -> Values:
    return row[0], row[1], row[2], row[3], row[4]


def in_order(wanted: Mapping[str, Array]) -> tuple[Array, ...]:
    """An array for each of `RESULTS`, as `run` takes them. One that is not wanted has no rows."""
    return tuple(wanted.get(name, np.empty((0, 0))) for name in RESULTS)


@kernel
def run(
    daily: bool,
    rain: Array,
    temperature: Array,
    pet: Array,
    parameters: Array,
    initial: Array,
    spans: Array,
    out: tuple[Array, ...],
) -> None:
    """Fill the (cell, step) arrays that `in_order` gave, with NaN outside a cell's span."""
    wanted = [k for k in range(len(out)) if len(out[k])]
    only_runoff = len(wanted) == 1 and wanted[0] == _RUNOFF
    steps = np.empty((rain.shape[1], len(RESULTS)))
    for cell in range(len(rain)):
        chosen, state = _parameters(parameters[cell]), _state(initial[cell])
        first, stop = spans[cell]
        rains, temperatures, pets = rain[cell], temperature[cell], pet[cell]
        # Unsigned steps spare each look-up the test for a negative index.
        for t in range(np.uint64(first), np.uint64(stop)):
            results = _step(daily, (rains[t], temperatures[t], pets[t]), state, chosen)
            state = results[:5]
            if only_runoff:
                out[_RUNOFF][cell, t] = results[_RUNOFF]
                continue
            # Keeping them all is quicker than picking from a tuple at each step.
            for k in range(len(results)):
                steps[t, k] = results[k]
        for k in wanted:
            row, column = out[k][cell], steps[:, k]
            row[:first] = np.nan
            row[stop:] = np.nan
            if not only_runoff:
                for t in range(np.uint64(first), np.uint64(stop)):
                    row[t] = column[t]


@kernel
def _runoff_of_each(daily: bool, weather: Array, sets: Array, ground: float, flow: Array) -> None:
    """Fill `flow`, which is (step, set). The sets advance together, so none waits for another."""
    states = np.zeros((len(sets), 5))
    for i in range(len(sets)):
        states[i, 1], states[i, 2], states[i, 4] = sets[i, 0], ground, WARM
    for t in range(len(weather)):
        now = (weather[t, 0], weather[t, 1], weather[t, 2])
        for i in range(len(sets)):
            results = _step(daily, now, _state(states[i]), _parameters(sets[i]))
            for k in range(5):
                states[i, k] = results[k]
            flow[t, i] = results[_RUNOFF]


@kernel
def losses(criterion: int, flow: Array, observed: Array) -> Array:
    """A criterion's distance from its best, for each column of `flow`. NaN is not scored."""
    steps = np.flatnonzero(observed > 0 if criterion == MAPE else observed >= 0)
    count = flow.shape[1]
    total, sums, products = np.zeros(count), np.zeros(count), np.zeros(count)
    if len(steps) == 0:
        return total + np.nan
    truth, offset = observed[steps], 0.0
    if criterion == LOG_NSE:
        if truth.min() == 0:
            offset = truth.mean() / 100  # Pushpalatha et al. 2012
        truth = np.log(truth + offset)
    mean, variance = truth.mean(), truth.var()
    for k in range(len(steps)):
        row, value = flow[steps[k]], truth[k]
        if criterion == KGE:
            for i in range(count):
                sums[i] += row[i] - mean
                total[i] += (row[i] - mean) ** 2
                products[i] += (row[i] - mean) * (value - mean)
        elif criterion == LOG_NSE:
            for i in range(count):
                total[i] += (np.log(row[i] + offset) - value) ** 2
        elif criterion in (MAE, MAPE):
            weight = 1 / value if criterion == MAPE else 1.0
            for i in range(count):
                total[i] += abs(row[i] - value) * weight
        else:
            for i in range(count):
                total[i] += (row[i] - value) ** 2
    for i in range(count):
        total[i] /= len(steps)
        if criterion == KGE:
            bias = sums[i] / len(steps)
            ratio = np.sqrt((total[i] - bias**2) / variance)
            correlation = products[i] / len(steps) / (ratio * variance)
            total[i] = np.sqrt((correlation - 1) ** 2 + (ratio - 1) ** 2 + (bias / mean) ** 2)
        elif criterion in (NSE, LOG_NSE):
            total[i] /= variance
    return total


@kernel
def _place(points: Array, ranges: Array) -> Array:
    """Parameters from points of the unit cube. A range is (low, high, power); power 0 is a log."""
    sets = np.empty(points.shape)
    for j in range(len(ranges)):
        low, high, power = ranges[j]
        for i in range(len(points)):
            if power:
                sets[i, j] = low + (high - low) * points[i, j] ** int(power)
            else:
                sets[i, j] = min(low * (high / low) ** points[i, j], high)
    return sets


@kernel
def _rivals(points: Array, loss: Array, chance: Array) -> Array:
    """Differential evolution's trials, by "current to p-best" (Zhang and Sanderson 2009)."""
    size, dims = points.shape
    order, trials = np.argsort(loss), points.copy()
    for i in range(size):
        leader = order[int(chance[i, dims] * size / 4)]
        one = int(chance[i, dims + 1] * size)
        other = (one + 1 + int(chance[i, dims + 2] * (size - 1))) % size
        stride = 0.4 + 0.6 * chance[i, dims + 3]
        for j in range(dims):
            if chance[i, j] < 0.9:
                here = points[i, j]
                to = here + stride * (points[leader, j] - here + points[one, j] - points[other, j])
                # Going halfway to a bound approaches an optimum on it, yet keeps the points apart.
                trials[i, j] = here / 2 if to < 0 else (here + 1) / 2 if to > 1 else to
    return trials


@kernel
def search(
    daily: bool,
    weather: Array,
    observed: Array,
    ground: float,
    criterion: int,
    ranges: Array,
    chance: Array,
    tolerance: float,
) -> Array:
    """The best parameters that several independent populations see.

    `chance` holds uniform numbers, as (population, generation, member, parameter + 4). A
    population ends when its losses agree within the share `tolerance`.
    """
    size, dims = chance.shape[2], len(ranges)
    flow = np.empty((len(weather), size))
    best, least = np.full(dims, np.nan), np.inf
    for population in range(len(chance)):
        points, loss = chance[population, 0, :, :dims].copy(), np.full(size, np.inf)
        for generation in range(chance.shape[1]):
            trials = points
            if generation:
                trials = _rivals(points, loss, chance[population, generation])
            sets = _place(trials, ranges)
            _runoff_of_each(daily, weather, sets, ground, flow)
            found = losses(criterion, flow, observed)
            for i in range(size):
                if found[i] <= loss[i]:
                    loss[i] = found[i]
                    for j in range(dims):
                        points[i, j] = trials[i, j]
                if found[i] < least:
                    best, least = sets[i].copy(), found[i]
            if loss.max() - loss.min() <= tolerance * loss.min():
                break
    return best
