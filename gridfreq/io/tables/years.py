"""Years that are not the calendar's: water years, years before present, and two-digit years."""

import re
import warnings

import numpy as np
import pandas as pd

from gridfreq._types import Array
from gridfreq.errors import InputError

_WATER_YEAR = re.compile(r"(?i)water|hydro")
_BEFORE_PRESENT = re.compile(r"(?i)(?<![a-z])b\.?p(?![a-z])|before[ _](present|1950)")


def is_water_year(name: str) -> bool:
    """Whether a column of years says that they do not start in January."""
    return bool(_WATER_YEAR.search(name))


def calendar_years(year: Array, month: Array, name: str) -> Array:
    """The calendar's years for rows in which December may run on to January under one year."""
    years, months = np.diff(year), np.diff(month)
    for way in (1, -1):  # the rows may run backwards
        later = month[1:] if way == 1 else month[:-1]
        starts = np.unique(later[(years == way) & (months == way)])
        if len(starts) == 1 and ((years == 0) & (months == -11 * way)).any():
            warnings.warn(
                f"The years in the column {name!r} start in month {starts[0]:g}. Each is taken to "
                "be named for the calendar year in which it ends.",
                stacklevel=6,
            )
            return np.asarray(year - (month >= starts[0]))
    if is_water_year(name) and len(np.unique(month)) > 1 and (years == 0).any():
        raise InputError(
            f"The rows do not show in which month the years in the column {name!r} start: "
            "sort them by time, or give calendar years in a column 'year'."
        )
    return year


def first_of_spans(words: pd.Series) -> pd.Series:
    """1951 for 1951/52 or 1951-1952, if every word spans two years like that."""
    spans = words.str.extract(r"^(\d{4})\s?[-/\u2013]\s?(\d\d|\d{4})$").astype(float)
    spanning = len(words) > 1 and ((spans[1] - spans[0]) % 100 == 1).all()
    return words.str[:4] if spanning else words


def counts_back(label: str) -> bool:
    """Whether a name or units say that years count back from 1950."""
    return bool(_BEFORE_PRESENT.search(label)) and not re.match(r"(?i)k|.*\bk(a|yr)", label)


def common_era(years: Array, label: str) -> Array:
    """Turn round years whose name or units, `label`, say that they count back from 1950."""
    if not counts_back(label):
        return years
    warnings.warn(f"{label!r} counts back from 1950: it is read as 1950 less that.", stacklevel=6)
    return 1950 - years.astype(np.result_type(years, np.int64))


def in_one_piece(dates: Array) -> Array:
    """Rejoin a record of two-digit years, which strptime cuts between 2068 and 1969."""
    stamps = pd.DatetimeIndex(dates)
    years = np.unique(stamps.year)
    if (years[0], years[-1]) != (1969, 2068) or len(years) == 100:
        return dates
    late = stamps.year > years[np.diff(years).argmax()]
    return stamps.where(~late, stamps - pd.DateOffset(years=100)).to_numpy().astype(dates.dtype)
