"""Find each catchment's parameters from its observed runoff."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, empty_outputs, map_cells
from gridfreq._random import Purpose, random_key
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import flag_attrs
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError, require_choice, warn
from gridfreq.hydrology.criteria import CRITERIA, SCORES, score, warm_up_steps
from gridfreq.hydrology.inputs import observed_depth
from gridfreq.hydrology.versions import INITIAL_GROUNDWATER, ORDER, VERSION
from gridfreq.hydrology.weather import Weather
from gridfreq.status import CalibrationStatus
from gridfreq.typing import CellValues, Numbers

#: The search: so many populations, of at most so many generations, with so many members.
_SEARCH = (3, 120, 24)
#: A population has converged when its losses agree within this share.
_TOLERANCE = 3e-3
#: A drift in storage is flagged beyond this share of the runoff, and this many years of it.
#: The second keeps one wet or dry year from flagging a short record.
_MAX_DRIFT, _MAX_YEARS_STORED = 0.1, 0.5
#: Glaciers and gauges that miss snow can make runoff exceed precipitation, but not so many times.
_MAX_YIELD = 2
DRIFT_WARNING = (
    "In some catchments the model's stores drift by over a tenth of the runoff, which invents a "
    "trend in low flow: see the calibration's status and storage_drift. Check their precipitation "
    "and area, or leave them out."
)
#: The original program's names for two of the criteria.
_PUBLISHED = {"ns": "nse", "lnns": "log_nse"}


def calibrate_bilan(
    precipitation: xr.DataArray,
    temperature: xr.DataArray,
    runoff: xr.DataArray,
    pet: xr.DataArray | None = None,
    warm_up: int | None = None,
    criterion: str = "nse",
    seed: int = 0,
    *,
    validation: tuple[int, int] | None = None,
    area: CellValues | None = None,
    lat: Numbers | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Calibrate BILAN on every catchment, by a seeded global search.

    Parameters
    ----------
    precipitation, temperature, pet : DataArray
        As in `bilan`.
    runoff : DataArray
        Observed depths, rates or discharge, at the weather's step or in days. It may have gaps,
        cover another period, and lack some catchments.
    warm_up : int, optional
        The number of first steps that are not scored; by default a year's.
    criterion : {"nse", "kge", "log_nse", "mse", "mae", "mape"}
        What is optimised. "mape" leaves out steps with no flow. If there are any, "log_nse" adds
        a hundredth of the mean observed runoff to both series.
    seed : int
        A catchment's result depends on the seed and its own data alone.
    validation : (first, last), optional
        Years that are held out of the calibration, and scored apart.
    area : float or DataArray, optional
        For a discharge; in km2 unless it declares units. By default the coordinate ``area``.
    lat, dim : optional
        As in `bilan`.

    Returns
    -------
    Dataset
        The parameters, the scores of `runoff_scores` (also as ``validation_nse`` and so on),
        ``storage_drift`` as a share of the runoff, and ``status``: see `CalibrationStatus`.

    See Also
    --------
    bilan : Runs the model with the result as its `parameters`.
    bilan_ungauged : Carries the result over to catchments with no gauge.

    Examples
    --------
    >>> import gridfreq
    >>> data = gridfreq.tutorial.open_dataset("synthetic_weather").sel(catchment="S00")
    >>> calibration = gridfreq.hydrology.calibrate_bilan(
    ...     data.precipitation, data.temperature, data.runoff
    ... )
    >>> calibration.status.item(), round(calibration.nse.item(), 1)
    (0, 0.8)
    """
    criterion = _PUBLISHED.get(str(criterion).lower(), str(criterion).lower())
    require_choice("criterion", criterion, CRITERIA)
    weather, inputs = Weather.of(precipitation, temperature, pet, lat, dim)
    axis, version = weather.axis, weather.version
    inputs["runoff"] = observed_depth(runoff, inputs["precipitation"], axis, area)
    warm_up = warm_up_steps(warm_up, version)
    if warm_up > axis.slot[-1]:
        raise InputError(
            f"A warm_up of {warm_up} steps leaves none to score: pass fewer, or a longer record."
        )

    attrs: dict[str, dict[str, Any]] = {
        name: {"long_name": parameter.long_name, "units": parameter.units}
        for name, parameter in version.parameters.items()
    }
    attrs |= SCORES
    if validation is not None:
        for name, own in SCORES.items():
            attrs[f"validation_{name}"] = own | {"long_name": f"held-out {own['long_name']}"}
    attrs["storage_drift"] = {"long_name": "gain in storage over the runoff", "units": "1"}
    outputs = dict.fromkeys(attrs, Output()) | {"status": Output(dtype=np.int8)}
    flags = flag_attrs((status.value, status.name.lower()) for status in CalibrationStatus)
    attrs["status"] = {"long_name": "calibration status"} | flags

    key = random_key(seed, Purpose.CALIBRATION)
    job = _Calibration(weather, warm_up, _held_out(validation, axis), criterion, key, outputs)
    result = map_cells(job, inputs, outputs, [axis.dim], cost=20 * len(axis.slot))
    for name, own in attrs.items():
        result[name].attrs = dict(own)
    result.attrs = {VERSION: version.name, "criterion": criterion, "warm_up": warm_up, "seed": seed}
    if validation is not None:
        result.attrs["validation"] = list(validation)
    return result


def _held_out(years: tuple[int, int] | None, axis: TimeAxis) -> Array:
    """Mark the validation years on the evenly spaced axis."""
    year = axis.spread(axis.year.astype(float))
    if years is None:
        return np.zeros(len(year), dtype=bool)
    ends = np.asarray(years)
    if ends.shape == (2,) and ends.dtype.kind in "iu":
        inside = (year >= ends[0]) & (year <= ends[1])
        if 0 < inside.sum() < len(axis.year):
            return inside
    raise InputError(
        f"validation is {years!r}: pass (first, last) years that hold a part of "
        f"{axis.year[0]} to {axis.year[-1]}."
    )


@dataclass(frozen=True)
class _Calibration:
    """Calibrates a block of cells."""

    weather: Weather
    warm_up: int
    held_out: Array
    criterion: str
    key: int
    outputs: dict[str, Output]

    def __call__(self, block: Arrays) -> Arrays:
        axis, forcing = self.weather.axis, self.weather.read(block)
        observed = axis.spread(axis.ascending(block["runoff"]))
        results = empty_outputs(len(observed), self.outputs)
        # All cells share their random numbers, so none depends on its place among the others.
        shape = (*_SEARCH, len(ORDER) + 4)
        chance = _kernels.streams.uniforms(self.key, np.arange(1), int(np.prod(shape)))
        for row, (first, stop) in enumerate(forcing.spans):
            series = np.array([values[row, first:stop] for values in forcing[:3]])
            flow = observed[row, first:stop].copy()
            found = self._one(series, flow, self.held_out[first:stop], chance.reshape(shape))
            for name in found.keys() & results.keys():
                results[name][row] = found[name]
        if (results["status"] == CalibrationStatus.STORAGE_DRIFT).any():
            warn(DRIFT_WARNING)
        if (results["status"] == CalibrationStatus.TOO_FEW_OBSERVATIONS).any():
            warn(
                f"Some catchments have under {self.weather.version.fewest} observed steps to "
                "score, and get no parameters: see status, and run them with bilan_ungauged."
            )
        if (results["status"] == CalibrationStatus.TOO_MUCH_RUNOFF).any():
            warn(
                "Some catchments have over twice as much runoff as precipitation, and get no "
                "parameters: see status, and check the units of both and the area."
            )
        return results

    def _one(self, series: Array, flow: Array, held_out: Array, chance: Array) -> dict[str, Any]:
        version, kernels = self.weather.version, _kernels.bilan
        if np.isnan(flow).all():
            return {"status": CalibrationStatus.NO_DATA, "n": 0}
        flow[: self.warm_up] = np.nan
        fitted = np.where(held_out, np.nan, flow)
        scored = fitted[fitted > 0 if self.criterion == "mape" else fitted >= 0]
        if len(scored) < version.fewest:
            return {"status": CalibrationStatus.TOO_FEW_OBSERVATIONS, "n": len(scored)}
        if np.ptp(scored) == 0:
            return {"status": CalibrationStatus.CONSTANT_RUNOFF, "n": len(scored)}
        seen = np.flatnonzero(flow >= 0)
        # The year before the first observation may have fed it.
        fallen = series[0, max(seen[0] - version.steps_a_year, 0) : seen[-1] + 1].sum()
        if flow[seen].sum() > _MAX_YIELD * fallen:
            return {"status": CalibrationStatus.TOO_MUCH_RUNOFF, "n": len(scored)}

        daily, number = not self.weather.axis.step_months, list(CRITERIA).index(self.criterion)
        stop = np.flatnonzero(fitted >= 0)[-1] + 1
        record = (series[:, :stop].T.copy(), fitted[:stop], INITIAL_GROUNDWATER)
        best = kernels.search(daily, *record, number, version.ranges, chance, _TOLERANCE)
        if np.isnan(best).any():
            return {"status": CalibrationStatus.NO_SOLUTION, "n": len(scored)}

        state = np.array([[0, best[0], INITIAL_GROUNDWATER, 0, kernels.WARM]])
        into = {name: np.empty((1, len(flow))) for name in ("runoff", "evapotranspiration")}
        rain, temperature, pet = series[:, None]
        span = np.array([[0, len(flow)]])
        kernels.run(daily, rain, temperature, pet, best[None], state, span, kernels.in_order(into))
        (runoff,), (evaporation,) = into.values()
        storage = np.cumsum(series[0] - evaporation - runoff)
        drift = _drift(storage[self.warm_up :], runoff[self.warm_up :], version.steps_a_year)
        found = dict(zip(ORDER, best, strict=True)) | score(runoff, fitted)
        if held_out.any():
            unseen = score(runoff[held_out], flow[held_out])
            found |= {f"validation_{name}": value for name, value in unseen.items()}
        years = (len(flow) - self.warm_up) / version.steps_a_year - 1
        drifts = abs(drift) > _MAX_DRIFT and abs(drift) * years > _MAX_YEARS_STORED
        status = CalibrationStatus.STORAGE_DRIFT if drifts else CalibrationStatus.OK
        return found | {"storage_drift": drift, "status": status}


def _drift(storage: Array, runoff: Array, year: int) -> float:
    """The gain in storage from the first year to the last, over the runoff in that time.

    Means of whole years keep the seasons out of it. A record of one year or less has none.
    """
    if len(storage) <= year:
        return np.nan
    gain = storage[-year:].mean() - storage[:year].mean()
    return float(gain / (runoff.mean() * (len(storage) - year)))
