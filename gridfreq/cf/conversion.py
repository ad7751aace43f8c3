"""Bring a threshold or a level into the units of the data."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.spelling import quantity, registry
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.units import Rate, amounts_of, step_amounts, units_of
from gridfreq.errors import InputError, warn

_NUMBER_WITH_UNITS = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*$")
_DATUM = re.compile(r"\s+(?:above|relative to)\s+", re.IGNORECASE)


class Conversion(NamedTuple):
    """``factor * x + offset``"""

    factor: float
    offset: float = 0

    def __call__(self, values: Any) -> Any:
        # Data in kg m-2 s-1 were divided by 86400. Doing the same keeps ties with them.
        divisor = _tidy(1 / self.factor)
        scaled = values / divisor if divisor % 1 == 0 else values * _tidy(self.factor)
        return scaled + _tidy(self.offset) if self.offset else scaled


def _tidy(number: float) -> float:
    return float(f"{number:.14g}")


def split_units(value: Any, name: str) -> tuple[Any, str | None]:
    """The numbers and the units of a DataArray, a Pint quantity, or text such as "1 mm/day"."""
    if isinstance(value, str):
        found = _NUMBER_WITH_UNITS.match(value)
        if found is None:
            raise InputError(
                f"{name} is {value!r}: pass a finite number, or text such as '1 mm/day'."
            )
        return float(found[1]), found[2] or None
    if isinstance(value, xr.DataArray):
        if hasattr(value.variable._data, "magnitude"):
            numbers, units = split_units(value.data, name)
            return value.copy(data=numbers), units
        return value, units_of(value.attrs)
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return value.magnitude, units_of({"units": f"{value.units:D}"})
    if isinstance(value, list | tuple) and any(isinstance(one, str) for one in value):
        numbers, spelled = zip(*(split_units(one, name) for one in value), strict=True)
        if len(set(spelled)) > 1:
            raise InputError(f"{name} mixes units: give all of its values in the same ones.")
        return list(numbers), spelled[0]
    return value, None


def in_units(value: Any, units: str | None, name: str, *, difference: bool = False) -> Any:
    """`value` in these units. One that declares none is taken to be in them already.

    A `difference`, such as a rise, has no datum and no zero of temperature. It is refused if
    its units cannot be compared with these.
    """
    numbers, own = split_units(value, name)
    if own is None or own == units:
        return numbers
    conversion = find_conversion(own, units, name, difference=difference)
    if isinstance(numbers, xr.DataArray):
        attrs = {key: text for key, text in numbers.attrs.items() if key not in ("unit", "units")}
        converted = numbers.copy(data=conversion(numbers.astype(float).data))
        converted.attrs = attrs | ({"units": units} if units else {})
        return converted
    return conversion(np.asarray(numbers, dtype=float)[()])


def find_conversion(
    own: str, units: str | None, name: str, *, difference: bool = False
) -> Conversion:
    """From the units of `name` to those of the data. Where that cannot be told, it says so."""
    (given, *datum), (wanted, *other_datum) = (_DATUM.split(u, 1) for u in (own, units or ""))
    if datum and other_datum and datum != other_datum and not difference:
        raise InputError(f"{name} is in {own!r} and the data in {units!r}: give them one datum.")
    if given == wanted:
        return Conversion(1)
    known = units is not None and all(quantity(u) is not None for u in (given, wanted))
    conversion = between(given, wanted) if known else None
    if conversion is not None:
        return Conversion(conversion.factor) if difference else conversion
    if (known and "1" not in (given, wanted)) or (difference and units is not None):
        raise InputError(
            f"{name} is in {own!r}, which cannot be converted to the data's {units!r}: convert "
            f"{name} yourself, and correct its attribute 'units' or pass bare numbers."
        )
    if units is not None or own != "1":
        theirs = "declare no units" if units is None else f"are in {units!r}"
        warn(
            f"{name} is in {own!r} and the data {theirs}, so its numbers are used as they are: "
            "give both units such as 'mm day-1', or pass bare numbers."
        )
    return Conversion(1)


def between(given: str, wanted: str) -> Conversion | None:
    """The conversion between two units, if there is one. A kilogram of water is a litre."""
    if given == wanted:
        return Conversion(1)
    source, target = quantity(given), quantity(wanted)
    if source is None or target is None:
        return None
    if source.check("[temperature]") and (scaled := _between_multiples(given, wanted)):
        return scaled
    if source.dimensionality == target.dimensionality:
        zero = registry().Quantity(0.0, source.units)
        size = target - registry().Quantity(0.0, target.units)
        factor = ((source - zero) / size).to("dimensionless").magnitude
        return Conversion(float(factor), float(zero.to(target.units).magnitude))
    for power in (1, -1):
        water = registry().Quantity(1000.0, "kg / m ** 3") ** power
        if source.dimensionality * water.dimensionality == target.dimensionality:
            return Conversion(float((source * water / target).to("dimensionless").magnitude))
    return None


def _between_multiples(given: str, wanted: str) -> Conversion | None:
    """Tenths of a degree Celsius keep its zero, which Pint drops from any product."""
    (size, own), (other_size, other) = (_split_multiple(units) for units in (given, wanted))
    whole = None if (own, other) == (given, wanted) else between(own, other)
    return whole and Conversion(size * whole.factor / other_size, whole.offset / other_size)


def _split_multiple(units: str) -> tuple[float, str]:
    found = _NUMBER_WITH_UNITS.match(units)
    return (float(found[1]), found[2]) if found and found[2][:1] not in "/*^" else (1, units)


def millimetre_factors(
    name: str, series: xr.DataArray, axis: TimeAxis, assumed: str | None = None
) -> Array:
    """What turns each ascending step of a depth or a rate of water into millimetres.

    A series that declares no units is refused, unless some are `assumed`.
    """
    amounts, units = amounts_of(series.attrs, axis)
    conversion = between(units or assumed or "1", "mm")
    if conversion is None:
        raise InputError(
            f"{name} has the units {units_of(series.attrs)!r}: declare a depth or a rate of water, "
            "as with assign_attrs(units='mm')."
        )
    return conversion(amounts)


def step_factors(own: str, series: xr.DataArray, axis: TimeAxis) -> Array | None:
    """What turns a level in the units `own` into the series' own, at each ascending step.

    This serves where the step's length matters, as between mm/day and monthly totals in mm.
    Elsewhere it gives None.
    """
    units = units_of(series.attrs)
    if units is None or own == units:
        return None
    given, wanted = Rate.of(own), Rate.of(units)
    if given is None and wanted is None:
        return None
    factors, amount = amounts_of(series.attrs, axis)
    by_the_second = given and wanted and not given.months and not wanted.months
    if by_the_second and wanted and np.array_equal(factors, wanted.periods(axis)):
        return None
    own_factors, own_amount = step_amounts(own, axis)
    conversion = between(str(own_amount), str(amount))
    return None if conversion is None else conversion(own_factors / factors)
