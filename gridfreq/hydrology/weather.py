"""The weather that drives the model: lined up, converted and checked."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.cf.calendars import DAY
from gridfreq.cf.conversion import Conversion
from gridfreq.cf.steps import MONTH
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import conform, select
from gridfreq.errors import InputError, warn
from gridfreq.hydrology.inputs import celsius, depth_factors, to_celsius
from gridfreq.hydrology.pet import latitude, oudin
from gridfreq.hydrology.versions import DAILY, MONTHLY, Version

#: Packing and climate models leave precipitation a little below 0: this much, in mm, is 0.
_ROUNDING = 1e-3


class Forcing(NamedTuple):
    """A block of cells on the evenly spaced axis, in mm a step and degrees Celsius.

    A cell's span is its first unbroken run of steps with weather, as (first, stop).
    """

    precipitation: Array
    temperature: Array
    pet: Array
    spans: Array


@dataclass(frozen=True)
class Weather:
    """How to read the inputs of a run."""

    axis: TimeAxis
    version: Version
    factors: dict[str, Array]
    conversion: Conversion

    @classmethod
    def of(
        cls,
        precipitation: xr.DataArray,
        temperature: xr.DataArray,
        pet: xr.DataArray | None,
        lat: Any,
        dim: Hashable | None,
        known: str | None = None,
    ) -> tuple["Weather", dict[str, xr.DataArray]]:
        """Read the axis and the units, and line up the other inputs with `precipitation`.

        A single stamp does not show its step, which is then that of the `known` version.
        """
        rain, temperature = (
            _series("precipitation", precipitation),
            _series("temperature", temperature),
        )
        axis = TimeAxis.of(rain, dim)
        if len(axis.slot) == 1 and known == MONTHLY.name:
            axis = replace(axis, step_months=1, step_seconds=MONTH)
        elif len(axis.slot) == 1 and known == DAILY.name:
            axis = replace(axis, step_months=0, step_seconds=DAY)
        version = Version.of(axis)
        inputs = {"precipitation": rain, "temperature": conform(temperature, rain, "temperature")}
        if pet is not None:
            inputs["pet"] = conform(_series("pet", pet), rain, "pet")
        for name, series in inputs.items():
            if axis.dim not in series.dims:
                raise InputError(f"{name} lacks the dimension {axis.dim!r}: give it every step.")
        water = [name for name in inputs if name != "temperature"]
        factors = {name: depth_factors(name, inputs[name], axis) for name in water}
        if pet is None:
            inputs["lat"] = latitude(lat, axis, rain, temperature)
        return cls(axis, version, factors, to_celsius(temperature)), inputs

    def read(self, block: Arrays) -> Forcing:
        """The weather of a block of cells."""
        temperature = celsius(self.axis.ascending(block["temperature"]), self.conversion)
        rain = _checked_precipitation(self._depth(block, "precipitation"))
        if "pet" in block:
            pet = _checked_pet(self._depth(block, "pet"))
        else:
            pet = oudin(temperature, block["lat"], self.axis)
        rain, temperature, pet = (
            np.ascontiguousarray(self.axis.spread(values)) for values in (rain, temperature, pet)
        )
        return Forcing(rain, temperature, pet, _spans(rain, temperature, pet))

    def _depth(self, block: Arrays, name: str) -> Array:
        values, factors = self.axis.ascending(block[name]), self.factors[name]
        return values if (factors == 1).all() else values * factors


def _series(name: str, values: Any) -> xr.DataArray:
    if not isinstance(values, xr.DataArray | xr.Dataset):
        raise InputError(f"{name} is a {type(values).__name__}: pass a DataArray along time.")
    return select(values)


def _checked_precipitation(rain: Array) -> Array:
    least = np.fmin.reduce(rain, axis=None)
    if least < -_ROUNDING:
        raise InputError(
            f"precipitation is negative ({least:g} mm in a step): turn a code for missing values "
            "into NaN, or remove noise with clip(min=0)."
        )
    return np.maximum(rain, 0) if least < 0 else rain


def _checked_pet(pet: Array) -> Array:
    if not np.fmin.reduce(pet, axis=None) < 0:
        return pet
    if (np.nansum(pet, axis=1) < 0).any() or (pet <= -99).any():
        raise InputError(
            "pet is far below 0: turn a code for missing values into NaN. If its sign is "
            "reversed, as that of ERA5's evaporation is, pass -pet with the same units."
        )
    warn("pet is below 0 in some steps, and counts as 0 there, since the model has no dew.")
    return np.maximum(pet, 0)


def _spans(*series: Array) -> Array:
    count, steps = series[0].shape
    spans = np.tile([0, steps], (count, 1))
    rows = np.flatnonzero(~np.isfinite(sum(values.sum(axis=1) for values in series)))
    if not rows.size:
        return spans
    known = np.isfinite(sum(values[rows] for values in series))
    first = known.argmax(axis=1)
    lost = ~known & (np.arange(steps) >= first[:, None])
    stop = np.where(lost.any(axis=1), lost.argmax(axis=1), steps)
    if (known.sum(axis=1) > stop - first).any():
        warn(
            "The weather of some cells has a gap. Their stores are unknown from there on, so the "
            "model stops at it: fill the gap, or run the parts one by one."
        )
    spans[rows] = np.column_stack([first, stop])
    return spans
