"""Monthly precipitation and evaporation, lined up and in millimetres."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import millimetre_factors
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import conform, select
from gridfreq.errors import InputError, warn
from gridfreq.events.peaks import finite
from gridfreq.events.reference import warn_of_short_overlap

MILLIMETRES_AN_INCH = 25.4


@dataclass(frozen=True)
class WaterBalance:
    """The inputs of an index, and what turns each ascending step of them into millimetres."""

    axis: TimeAxis
    factors: dict[str, Array]

    @classmethod
    def of(
        cls, precipitation: xr.DataArray, pet: xr.DataArray, dim: object
    ) -> tuple["WaterBalance", dict[str, xr.DataArray]]:
        """Read the axis and the units, and line up `pet` with `precipitation`."""
        precipitation, pet = select(precipitation), select(pet)
        axis = TimeAxis.of(precipitation, dim)
        if axis.spans is not None:
            raise InputError("The step changes along the record: resample(time='MS') first.")
        if axis.step_months != 1:
            raise InputError(
                f"A step is one {axis.step_name}, not a month: resample(time='MS') first."
            )
        inputs = {"precipitation": precipitation, "pet": conform(pet, precipitation, "pet")}
        if axis.dim not in inputs["pet"].dims:
            raise InputError(f"pet lacks the dimension {axis.dim!r}: give it one value a month.")
        # Days would pass for months, since their stamps include those of the months.
        if pet.sizes[axis.dim] > len(axis.slot) and not TimeAxis.of(pet, axis.dim).step_months:
            raise InputError("pet has steps shorter than a month: resample(time='MS') first.")
        factors = {name: millimetre_factors(name, series, axis) for name, series in inputs.items()}
        return cls(axis, factors), inputs

    def millimetres(self, block: Arrays) -> tuple[Array, Array]:
        """Precipitation and evaporation of each month on the evenly spaced axis."""
        rain, pet = (
            _unless_negative(
                name, self.axis.spread(finite(self.axis.ascending(block[name])) * factor)
            )
            for name, factor in self.factors.items()
        )
        return rain, pet

    @property
    def months(self) -> Array:
        """Each month of the evenly spaced axis, counted from January of year 0."""
        return 12 * self.axis.year[0] + self.axis.month[0] - 1 + np.arange(self.axis.slot[-1] + 1)

    def in_reference(self, reference: tuple[int, int] | None) -> Array:
        """Mark the months of the reference years."""
        year = self.months // 12
        if reference is None:
            return np.ones(len(year), dtype=bool)
        ends = np.asarray(reference)
        if ends.shape == (2,) and ends.dtype.kind in "iu":
            inside = (year >= ends[0]) & (year <= ends[1])
            if inside.any():
                warn_of_short_overlap(reference, year, inside, *ends.tolist())
                return inside
        raise InputError(
            f"reference is {reference!r}: pass (first, last) years within {year[0]} to {year[-1]}."
        )


def _unless_negative(name: str, values: Array) -> Array:
    """Blank the cells whose total is below 0. Single months may be, with dew."""
    negative = np.nansum(values, axis=1, keepdims=True) < 0
    if negative.any():
        warn(
            f"{name} adds up to less than 0 in some cells, whose index is NaN. If its sign is "
            f"reversed, as that of ERA5's evaporation is, pass -{name} with the same units."
        )
    return np.where(negative, np.nan, values)
