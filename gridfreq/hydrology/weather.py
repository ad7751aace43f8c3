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
from gridfreq.hydrology.inputs import celsius, checked_water, depth_factors, to_celsius
from gridfreq.hydrology.months import by_month_checked, on_months
from gridfreq.hydrology.pet import latitude, oudin
from gridfreq.hydrology.versions import DAILY, MONTHLY, Version

#: No place on earth has more precipitation than this on average, in mm a year.
_WETTEST = 14_000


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
        rain = _series("precipitation", precipitation)
        axis = TimeAxis.of(rain, dim)
        if len(axis.slot) == 1 and known == MONTHLY.name:
            axis = replace(axis, step_months=1, step_seconds=MONTH)
        elif len(axis.slot) == 1 and known == DAILY.name:
            axis = replace(axis, step_months=0, step_seconds=DAY)
        version = Version.of(axis)
        warmth = _on_steps("temperature", temperature, rain, axis)
        inputs = {"precipitation": rain, "temperature": warmth}
        if pet is not None:
            inputs["pet"] = _on_steps("pet", pet, rain, axis)
        water = [name for name in inputs if name != "temperature"]
        factors = {name: depth_factors(name, inputs[name], axis) for name in water}
        if pet is None:
            inputs["lat"] = latitude(lat, axis, rain, select(temperature))
        return cls(axis, version, factors, to_celsius(warmth)), inputs

    def read(self, block: Arrays) -> Forcing:
        """The weather of a block of cells."""
        temperature = celsius(self.axis.ascending(block["temperature"]), self.conversion)
        rain = checked_water("precipitation", self._depth(block, "precipitation"), self.axis)
        _warn_if_too_wet(rain, self.version.steps_a_year)
        if "pet" in block:
            pet = checked_water("pet", self._depth(block, "pet"), self.axis)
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


def _on_steps(name: str, values: Any, rain: xr.DataArray, axis: TimeAxis) -> xr.DataArray:
    """Another input on the cells and steps of the precipitation.

    Labels alone will not do: the first of a month's days has the stamp of the month.
    """
    series, dim = _series(name, values), axis.dim
    if dim not in series.dims:
        raise InputError(f"{name} lacks the dimension {dim!r}: give it every step.")
    if series.sizes[dim] > 1 and dim in series.coords and not _same_stamps(series, rain, dim):
        own = TimeAxis.of(series, dim)
        if axis.step_months:
            series = on_months(by_month_checked(name, series, dim), rain, axis)
        elif own.step_months or own.step_seconds < DAY:
            raise InputError(
                f"{name} has a step of one {own.step_name}, and precipitation of one day: "
                "resample them to the same step."
            )
    return conform(series, rain, name)


def _same_stamps(one: xr.DataArray, other: xr.DataArray, dim: Hashable) -> bool:
    return one[dim].variable.equals(other[dim].variable)


def _warn_if_too_wet(rain: Array, year: int) -> None:
    """Monthly sums that kept the units of their days are 30 times too large."""
    most = _WETTEST / year
    if rain.shape[1] < year or not np.fmax.reduce(rain, axis=None) > most:
        return
    suspects = rain[~(rain.mean(axis=1) <= most)]
    if (np.nansum(suspects, axis=1) > most * np.isfinite(suspects).sum(axis=1).clip(year)).any():
        warn(
            f"precipitation averages over {_WETTEST:,} mm a year in some cells, more than anywhere "
            "on earth: check its units. After resample().sum(), assign_attrs(units='mm')."
        )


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
