"""Run BILAN on every cell."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.calendars import DAY
from gridfreq.cf.conversion import in_units
from gridfreq.cf.metadata import flag_attrs
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import cell_template, conform
from gridfreq.errors import InputError, require_choice, warn
from gridfreq.hydrology.calibration import DRIFT_WARNING, CalibrationStatus
from gridfreq.hydrology.inputs import of_selected
from gridfreq.hydrology.versions import INITIAL_GROUNDWATER, VERSION, Version
from gridfreq.hydrology.weather import Weather
from gridfreq.typing import Numbers

# name: (published symbol, long name)
_FLUXES = {
    "runoff": ("RM", "simulated runoff"),
    "direct_runoff": ("DR", "direct runoff"),
    "interflow": ("I", "interflow"),
    "baseflow": ("BF", "baseflow"),
    "pet": ("PET", "potential evapotranspiration"),
    "evapotranspiration": ("ET", "actual evapotranspiration"),
    "infiltration": ("INF", "infiltration into the soil"),
    "percolation": ("PERC", "percolation from the full soil"),
    "recharge": ("RC", "recharge of groundwater"),
}
_STORES = {
    "snow": ("SS", "water in snow at the end of the step"),
    "soil_water": ("SW", "soil water at the end of the step"),
    "groundwater": ("GS", "groundwater at the end of the step"),
    "quick_store": ("DS", "quick-flow store before the day's outflow"),
}
_STANDARD_NAMES = {
    "snow": "lwe_thickness_of_surface_snow_amount",
    "soil_water": "lwe_thickness_of_soil_moisture_content",
    "evapotranspiration": "lwe_thickness_of_water_evaporation_amount",
}
_STATE = (*_STORES, "regime")


def bilan(
    precipitation: xr.DataArray,
    temperature: xr.DataArray,
    pet: xr.DataArray | None = None,
    parameters: Mapping[str, Numbers] | xr.Dataset | None = None,
    *,
    lat: Numbers | None = None,
    initial: Mapping[str, Numbers] | xr.Dataset | None = None,
    variables: str | Sequence[str] | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Turn weather into runoff with the BILAN model, monthly or daily as the time step is.

    Parameters
    ----------
    precipitation, temperature : DataArray
        Depths or rates, and mean air temperatures, with ``units``.
    pet : DataArray, optional
        Potential evapotranspiration; by default that of `oudin_pet`.
    parameters : mapping or Dataset, optional
        Numbers or arrays by their published names (``Spa``, ``Grd``, ...), or the result of
        `calibrate_bilan`. Those left out keep their defaults. A dimension that the weather lacks
        gives an ensemble.
    lat : float or DataArray, optional
        Degrees north, if there is no `pet` and the data have no latitude.
    initial : Dataset or mapping, optional
        The run that this one continues, or stores in mm such as ``{"groundwater": 120}``. By
        default there is no snow, a full soil and 50 mm of groundwater.
    variables : str or list of str, optional
        Give only these results, to save memory.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        ``runoff`` and the other fluxes in mm a step, the stores in mm, and the ``regime``. A cell
        starts at its first step with weather, and is NaN from its next step without.

    See Also
    --------
    calibrate_bilan : Finds the parameters from observed runoff.

    References
    ----------
    Kašpárek, L., Hanel, M., Horáček, S., Máca, P. and Vizina, A. (2016). Bilan water balance model.
    R package, T. G. Masaryk Water Research Institute.

    Examples
    --------
    >>> import gridfreq
    >>> data = gridfreq.tutorial.open_dataset("synthetic_weather").sel(catchment="S00")
    >>> weather = data.precipitation, data.temperature
    >>> run = gridfreq.hydrology.bilan(*weather, parameters={"Spa": 120})
    >>> run.runoff.sel(time=slice("2003-03", "2003-05")).values.round(1)
    array([48.4, 55.7, 57. ])
    """
    known = _made_by(initial) or _made_by(parameters)
    weather, inputs = Weather.of(precipitation, temperature, pet, lat, dim, known)
    axis, version, rain = weather.axis, weather.version, inputs["precipitation"]
    cells = cell_template(rain, axis.dim)
    parameters, initial = of_selected(parameters, cells), of_selected(initial, cells)
    inputs |= _parameters({} if parameters is None else parameters, version, cells)
    inputs |= _initial({} if initial is None else initial, weather, cells)
    for name, values in inputs.items():
        if axis.dim in values.dims and name in (*version.parameters, *_STATE):
            raise InputError(f"{name} changes along {axis.dim!r}: pass one value for each cell.")
    names = [name for name in (*_FLUXES, *_STATE) if name != version.lacks]
    if variables is not None:
        asked = [variables] if isinstance(variables, str) else list(variables)
        for name in asked or [""]:
            require_choice("variable", name, names)
        names = asked
    outputs = {name: Output({axis.dim: len(axis.slot)}) for name in names}
    function = partial(_run_block, weather=weather)
    result = map_cells(function, inputs, outputs, [axis.dim], fills=True)
    for name in names:
        result[name].attrs = _attrs(name)
    result.attrs = {"source": f"BILAN water-balance model, {version.name}", VERSION: version.name}
    return result.transpose(..., *rain.dims)


def _attrs(name: str) -> dict[str, Any]:
    if name == "regime":
        flags = flag_attrs(enumerate(["frost", "thaw", "warm"], 1), np.float64)
        return {"long_name": "regime of the step"} | flags
    symbol, long_name = (_FLUXES | _STORES)[name]
    attrs = {"long_name": long_name, "units": "mm", "symbol": symbol}
    if name in _FLUXES:
        attrs["cell_methods"] = "time: sum"
    if name in _STANDARD_NAMES:
        attrs["standard_name"] = _STANDARD_NAMES[name]
    return attrs


def _made_by(result: Any) -> str | None:
    """The version that made a run or a calibration."""
    return getattr(result, "attrs", {}).get(VERSION)


def _require_version(given: Any, version: Version, name: str) -> None:
    made_by = _made_by(given) or version.name
    if made_by != version.name:
        raise InputError(
            f"{name} came from the {made_by} model, and the weather is {version.name}. Nothing "
            f"carries over between the two: pass {made_by} weather, or calibrate again."
        )


def _parameters(given: Any, version: Version, cells: xr.DataArray) -> dict[str, xr.DataArray]:
    _require_version(given, version, "parameters")
    is_calibration = isinstance(given, xr.Dataset) and {"status", *version.parameters} <= set(given)
    if not is_calibration:
        for name in dict(given):
            require_choice(f"{version.name} parameter", name, version.parameters)
    found = {}
    for name, parameter in version.parameters.items():
        values = of_selected(given.get(name, parameter.default), cells)
        values = in_units(values, parameter.units, name)
        found[name] = conform(values, cells, name, extra=None).astype(float)
        if found[name].chunks is None:
            version.check(name, np.atleast_1d(found[name].values))
        if not is_calibration and np.isscalar(values) and found[name].isnull():
            raise InputError(f"{name} is NaN: pass a number.")
    if is_calibration:
        found["status"] = conform(given["status"], cells, "status", extra=None)
    return found


def _initial(given: Any, weather: Weather, cells: xr.DataArray) -> dict[str, xr.DataArray]:
    version, axis = weather.version, weather.axis
    names = [name for name in _STATE if name != version.lacks]
    if isinstance(given, xr.Dataset) and ("regime" in given or VERSION in given.attrs):
        _require_version(given, version, "initial")
        if lacking := [name for name in names if name not in given]:
            raise InputError(f"initial lacks {lacking[0]}: pass a run with all of its variables.")
        if axis.dim in given.dims:
            given = _last_step(given, axis)
        given = given[names]
    found = {}
    for name, values in given.items():
        require_choice("initial store", name, names)
        values = values if name == "regime" else in_units(values, "mm", name)
        found[name] = conform(of_selected(values, cells), cells, name, extra=None).astype(float)
    return found


def _last_step(run: xr.Dataset, axis: TimeAxis) -> xr.Dataset:
    before = TimeAxis.of(run, axis.dim)
    last = run.isel({axis.dim: -1 if before.order is None else before.order[-1]})
    if axis.step_months:
        apart = axis.stamps.months[0] - before.stamps.months[-1]
    else:
        apart = axis.seconds[0] // DAY - before.seconds[-1] // DAY
    if apart != 1:
        warn(
            f"initial ends at {last[axis.dim].values}, which is not the step before this weather "
            f"begins. If that is meant, as after a spin-up, pass initial.isel({axis.dim}=-1)."
        )
    return last


def _states(block: Arrays) -> Array:
    """Each cell's checked state before its first step."""
    usual = (0, block["Spa"], INITIAL_GROUNDWATER, 0, _kernels.bilan.WARM)
    states = np.empty((len(block["Spa"]), len(_STATE)))
    for place, name in enumerate(_STATE):
        states[:, place] = block.get(name, usual[place])
    if (states < 0).any() or (states[:, 1] > block["Spa"]).any():
        raise InputError("initial has a negative store, or more soil_water than Spa: correct it.")
    regime = states[:, 4]
    if not np.isin(regime[~np.isnan(regime)], (1, 2, 3)).all():
        raise InputError("initial has an unknown regime: pass 1 (frost), 2 (thaw) or 3 (warm).")
    if "regime" not in block:  # a warm step would lose the snow without melting it
        regime[states[:, 0] > 0] = _kernels.bilan.THAW
    elif ((regime == _kernels.bilan.WARM) & (states[:, 0] > 0)).any():
        raise InputError("initial has snow in the warm regime: leave the regime out.")
    return states


def _run_block(block: Arrays, weather: Weather, into: Arrays) -> Arrays:
    forcing = weather.read(block)
    spans = forcing.spans
    parameters, states = weather.version.table(block), _states(block)
    if np.any(block.get("status") == CalibrationStatus.STORAGE_DRIFT):
        warn(DRIFT_WARNING)
    spans[~np.isfinite(parameters.sum(axis=1) + states.sum(axis=1))] = 0
    if "regime" in block and ((late := spans[:, 0] > 0).any()):
        warn("Some cells lack the first step of weather, so their run cannot go on: fill the gap.")
        spans[late] = 0
    if forcing.pet.shape[1] != len(weather.axis.slot):  # the axis has holes, which the run fills
        into = {name: np.empty(forcing.pet.shape) for name in into}
    daily = not weather.axis.step_months
    _kernels.bilan.run(
        daily, *forcing[:3], parameters, states, spans, _kernels.bilan.in_order(into)
    )
    if "pet" in into:
        into["pet"][:] = forcing.pet
        for row in np.flatnonzero(spans[:, 1] - spans[:, 0] < forcing.pet.shape[1]):
            into["pet"][row, : spans[row, 0]] = into["pet"][row, spans[row, 1] :] = np.nan
    return {name: weather.axis.gather(values) for name, values in into.items()}
