"""Tell rates from sums, and turn each time step's value into its amount.

Only a per-time factor must be recognised. The rest of a unit passes through as written, so that
units which no registry knows ("PDSI", "unitless") do no harm.
"""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridfreq._types import Array
from gridfreq.cf import bounds
from gridfreq.cf.calendars import DAY
from gridfreq.cf.spelling import MONTHS_IN, SECONDS_IN, Product, parse, seconds_in
from gridfreq.cf.steps import MONTH
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import warn

_DIMENSIONLESS = {"", "-", "unitless", "dimensionless", "none", "n/a"}
#: One entry of ``cell_methods``, as "time: sum over days (interval: 1 day)".
_METHOD = re.compile(r"((?:\w+:\s*)+)(\w+)([^:(]*?)\s*(?:\((.*?)\))?\s*(?=\w+:|$)")
_INTERVAL = re.compile(r"interval:\s*(\d+(?:\.\d*)?)\s*(\w+)")


def units_of(attrs: Mapping[Any, Any]) -> str | None:
    """The declared units, with every spelling of "no unit" as "1"; None if undeclared."""
    units = attrs.get("units", attrs.get("unit"))
    if units is None:
        return None
    return "1" if str(units).strip().lower() in _DIMENSIONLESS else str(units).strip()


class Rate(NamedTuple):
    """An `amount` per `size` units of time, which last `seconds`, or else calendar `months`."""

    amount: str
    size: int
    seconds: float
    months: int = 0

    @classmethod
    def of(cls, units: str | None) -> "Rate | None":
        """The rate that `units` name; None if they are not per time."""
        product = parse(units or "")
        doubtful = product is None and bool(re.search(r"/|\bper\b|-1", str(units)))
        product = product or Product("", ())
        for place, (name, power, count) in enumerate(product.factors):
            if power != -1:
                continue
            months = MONTHS_IN.get(name.lower(), 0)
            seconds = months * MONTH or seconds_in(name)
            if seconds:
                rest = product.factors[:place] + product.factors[place + 1 :]
                return cls(str(product._replace(factors=rest)), count, seconds, months)
            doubtful |= seconds is None
        if doubtful:
            warn(
                f"The units {units!r} are not understood, so the values are summed as amounts. "
                "If they are rates, spell the units as in 'mm day-1' or 'm3 s-1'."
            )
        return None

    def periods(self, axis: TimeAxis) -> Array:
        """How many of the rate's periods each ascending step lasts."""
        if self.months:
            return axis.lengths_in(self.months) / self.size
        return axis.lengths / self.seconds / self.size


def step_amounts(
    units: str | None, axis: TimeAxis, cell_methods: object = ""
) -> tuple[Array, str | None]:
    """The factor that turns each step's value into its amount, and the amount's units.

    A rate is integrated over the step, unless `cell_methods` says that it has been summed.
    """
    ones, rate = np.ones(len(axis.slot)), Rate.of(units)
    if rate is None:
        return ones, units
    periods = rate.periods(axis)
    summed, interval = _summed_over(str(cell_methods), axis.dim)
    if not summed or np.allclose(periods, 1):
        if axis.bounds_lost and axis.step_months >= 12:
            bounds.warn_lost(axis.dim, "a rate is taken to last all year, and not one season")
        return periods, rate.amount
    period = rate.seconds * rate.size
    if interval:
        return ones * (interval / period), rate.amount
    # Daily values in mm/day add up to mm. Nobody adds up values that are a second apart.
    adds_up = period >= 3600 and periods.min() >= 1
    warn(
        f"The units {units!r} are a rate, but cell_methods says that the values are sums over "
        f"time, so they are not integrated{f' and count as {rate.amount}' if adds_up else ''}. To "
        "settle it, set cell_methods to 'time: mean' for rates, or to "
        "'time: sum (interval: 1 day)' for sums of daily rates."
    )
    return ones, rate.amount if adds_up else units


def amounts_of(attrs: Mapping[Any, Any], axis: TimeAxis) -> tuple[Array, str | None]:
    """`step_amounts` of a variable with these attributes."""
    return step_amounts(units_of(attrs), axis, attrs.get("cell_methods", ""))


def _summed_over(cell_methods: str, dim: Hashable) -> tuple[bool, float | None]:
    """Whether the last thing done along time was a sum, and the seconds between its terms."""
    entries = [
        (method, scope.strip(), remark)
        for names, method, scope, remark in _METHOD.findall(cell_methods)
        if {"time", str(dim)} & set(re.findall(r"\w+", names)) and scope.strip() != "over years"
    ]
    if not entries or entries[-1][0] != "sum":
        return False, None
    _, scope, remark = entries[-1]
    if found := _INTERVAL.search(remark):
        unit = found[2].lower()
        return True, float(found[1]) * (SECONDS_IN.get(unit) or MONTHS_IN.get(unit, 0) * MONTH)
    return True, DAY if scope == "over days" else None


def times_step(units: str | None, axis: TimeAxis) -> str | None:
    """The units of a level that is added up over time steps, as "mm day"."""
    if units is None:
        return None
    count, _, name = axis.step_name.removesuffix("s").rpartition(" ")
    step = f"({count} {name})" if count else name
    product = parse(units)
    if units == "1":
        return step
    # After a "/", the step would read as a divisor.
    return f"{product if product and '/' in units else units} {step}"
