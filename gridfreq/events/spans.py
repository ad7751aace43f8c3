"""Lengths of time, measured on a time axis."""

from datetime import timedelta
from numbers import Real

import numpy as np
import pandas as pd

from gridfreq._types import Array
from gridfreq.cf import calendars
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError
from gridfreq.typing import Span


def is_duration(span: object) -> bool:
    """Whether a span is a time such as "30D", and not a bare number."""
    return isinstance(span, str | timedelta | np.timedelta64)


def span_seconds(name: str, span: Span, numbers: str) -> float:
    """A duration in seconds. `numbers` says what a bare number would count."""
    try:
        seconds = pd.Timedelta(span).total_seconds() if is_duration(span) else np.nan
    except ValueError:
        seconds = np.nan
    # pandas reads "30" as nanoseconds.
    if not seconds >= 0 or (isinstance(span, str) and not any(map(str.isalpha, span))):
        raise InputError(
            f"{name} is {span!r}: pass a time such as '30D' or '72h', or a number of {numbers}."
        )
    return seconds


def on_clock(name: str, span: Span, axis: TimeAxis) -> tuple[Array, float]:
    """The ascending steps' times and a span, in one unit. A bare number counts steps."""
    if isinstance(span, Real) and not is_duration(span) and 0 <= float(span) < np.inf:
        return axis.slot.astype(float), float(span)
    return axis.seconds.astype(float), span_seconds(name, span, "time steps")


def year_seconds(axis: TimeAxis) -> float:
    """The mean year of the axis's calendar: 365.25 days in a real one."""
    return calendars.year_seconds(axis.calendar)


def elapsed_years(axis: TimeAxis) -> Array:
    """Each ascending step's time since the first. Every month counts as a twelfth of a year."""
    if axis.step_months and axis.spans is not None:
        return (axis.stamps.months - axis.stamps.months[0]) / 12
    if axis.step_months:
        return axis.slot * axis.step_months / 12
    return (axis.seconds - axis.seconds[0]) / year_seconds(axis)
