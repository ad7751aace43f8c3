"""Dates as people write them in tables."""

import re
import unicodedata
import warnings
from typing import NoReturn

import numpy as np
import pandas as pd

from gridfreq._types import Array
from gridfreq.errors import InputError
from gridfreq.io import stamps
from gridfreq.io.options import ReadOptions
from gridfreq.io.tables import years

_ROLES = {
    "date": "date dates datetime timestamp datum messdatum fecha data yyyymmdd yyyymm yearmonth "
    "dateheure",
    "time": "time t zeit uhrzeit period",
    "year": "year years yr yyyy yy ano anio anno annee jahr rok wateryear hydrologicalyear",
    "month": "month mon mo mm mes mese mois monat mesic",
    "day": "day dy dd dia giorno jour tag den",
    "dayofyear": "doy dayofyear yday",
    "hour": "hour hr hh hora ora heure stunde",
    "minute": "minute",
}
_ROLE_OF = {name: role for role, names in _ROLES.items() for name in names.split()}
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# In English, Spanish, Portuguese, French, Italian and German, without accents.
_MONTH_NAMES = (
    "january enero janeiro janvier gennaio januar janner",
    "february febrero fevereiro fevrier febbraio februar",
    "march marzo marco mars marz maerz mrz",
    "april abril avril aprile",
    "may mayo maio maggio",
    "june junio junho juin giugno",
    "july julio julho juillet luglio",
    "august agosto aout",
    "september septiembre setembro septembre settembre",
    "october octubre outubro octobre ottobre oktober",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dicembre dezember",
)

#: What could be a date, in any order of its parts.
DATE = re.compile(
    r"(?i)(\d{1,4}([-/.])\s?\d{1,2}\2\s?\d{1,4}([ T_].*)?|\d{4}[-/M]\d{1,2}|\d{1,2}[-/]\d{4}"
    rf"|\d{{8}}[ T]\d[\d:.]+(Z|[-+][\d:]+)?"
    rf"|(\w+,? )?(\d{{1,4}}(st|nd|rd|th)?[-/. ]*)?({'|'.join(MONTHS)})[a-z]*"
    r"[-/., ]*\d[-/.,:\d ]*((st|nd|rd|th),? \d{4}|[ap]m)?)"
)
_OFFSET = (
    r"^(?P<local>.*(?:\d:\d\d|T\d\d(?:\d\d){0,2}|\d{12})(?:\.\d+)?(?: ?[AP]M)?)\s?"
    r"(?:Z|UTC|GMT|(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)$"
)
_YEAR_LAST = r"^(\d{1,2})[-/.]\s?(\d{1,2})[-/.]\s?(\d{4})"


def plain(name: str) -> str:
    """A name in lower case, without accents."""
    return unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()


def month_of(name: str) -> int | None:
    """The number of the month that `name` spells out or abbreviates."""
    word = plain(name).removesuffix(".")
    months = [n + 1 for n, names in enumerate(_MONTH_NAMES) if f" {word}" in f" {names}"]
    return months[0] if len(word) > 2 and len(months) == 1 else None


def role_of(name: str) -> str | None:
    """The part of a time stamp that a column of this name holds, if any."""
    words = re.findall(r"[a-z]+", plain(name)) or [""]
    if re.search(r"\d", name):
        return None
    whole = _ROLE_OF.get("".join(words))
    if whole is None and words[0] in ("year", "years"):
        return "date" if "month" in words else "year"
    if whole is None and "date" in (words[0], words[-1]):
        return "date"
    return whole or ("time" if words[0] in ("time", "timestamp", "datetime") else None)


def parse_dates(text: pd.Series, name: str, options: ReadOptions) -> Array:
    """Dates, or plain years, from the text of the column `name`."""
    codes, distinct = pd.factorize(text)
    words = pd.Series(distinct, dtype=object)
    if role_of(name) == "year":  # a spreadsheet may give years a mark for thousands
        words = words.str.replace(r"^(\d)[.,\s](\d{3})$", r"\1\2", regex=True)
        words = years.first_of_spans(words)
    numbers = pd.to_numeric(words.str.replace(",", "."), errors="coerce").to_numpy(float)
    if options.date_format is not None:
        dates = _with_pandas(words, options.date_format)
    elif np.isfinite(numbers).all():
        return _from_numbers(numbers, words, name, options)[codes]
    else:
        dates = _from_words(words, name, options.dayfirst)
    if np.isnat(dates).any():
        refuse_date(words[int(np.isnat(dates).argmax())], name)
    return (years.in_one_piece(dates) if "%y" in (options.date_format or "") else dates)[codes]


def refuse_date(text: str, name: str) -> NoReturn:
    """Name a date that does not exist, or cannot be read."""
    raise InputError(
        f"{text!r} in the column {name!r} is not a date: correct it, or pass date_format=, "
        "such as '%d/%m/%Y'."
    )


def _from_numbers(numbers: Array, words: pd.Series, name: str, options: ReadOptions) -> Array:
    if options.time_units not in (None, "years"):
        return stamps.decode_offsets(numbers, str(options.time_units), "standard", name)
    if words.str.fullmatch(r"\d{4}\.(0[1-9]|1[0-2])|(0[1-9]|1[0-2])\.\d{4}").all():
        return _from_words(words.str.replace(".", "/"), name, None)
    if options.time_units is None:
        # Under "date", small numbers are more likely a spreadsheet's days than a far future.
        last_year = stamps.LAST_YEAR if role_of(name) == "year" else 2500
        numbers = stamps.from_bare_numbers(numbers, name, last_year)
    if numbers.dtype.kind == "f":
        numbers = years.common_era(numbers, name)
    whole = numbers.dtype.kind == "f" and not (numbers % 1).any()
    return numbers.astype(np.int64) if whole else numbers


def _from_words(words: pd.Series, name: str, dayfirst: bool | None) -> Array:
    if not words.str.contains(r"\d{4}|^\d{3}-").all():
        short = words[~words.str.contains(r"\d{4}")].iloc[0]
        raise InputError(
            f"The date {short!r} in the column {name!r} has no century: write years with four "
            "digits, or pass date_format= (with %y, a record ends between 1969 and 2068)."
        )
    words = words.str.replace(r"^(\d{1,2})[-/](\d{4})$", r"\2-\1", regex=True)
    words = words.str.replace(r"^(\d{4})[-/M](\d{1,2})$", r"\1-\2-01", regex=True)
    words = words.str.replace(r"^(\d{4})[/.](\d{1,2})[/.](\d{1,2})", r"\1-\2-\3", regex=True)
    if not (open_order := words.str.match(_YEAR_LAST)).any():
        return _with_pandas(words, "ISO8601")
    first, second = words[open_order].str.extract(_YEAR_LAST)[[0, 1]].astype(int).to_numpy().T
    if dayfirst is None and (first > 12).any() == (second > 12).any() and (first != second).any():
        example = words[open_order].iloc[int(np.argmax(first != second))]
        problem = "mix both orders" if (first > 12).any() else "are ambiguous"
        raise InputError(
            f"The dates in the column {name!r} {problem}: {example!r} could start with the day or "
            "the month. Pass dayfirst=True or dayfirst=False."
        )
    dayfirst = bool((first > 12).any()) if dayfirst is None else dayfirst
    order = r"\3-\2-\1" if dayfirst else r"\3-\1-\2"
    dates = _with_pandas(words.str.replace(_YEAR_LAST, order, regex=True), "ISO8601")
    dates[np.flatnonzero(open_order)[(second if dayfirst else first) > 12]] = np.datetime64("NaT")
    return dates


def _with_pandas(words: pd.Series, pattern: str) -> Array:
    """Local times, which keep each value in its own day and month."""
    if pattern != "ISO8601" and not pattern.endswith("%z"):
        return _as_written(words, pattern)
    parts = words.str.extract(_OFFSET)
    dates = _as_written(parts["local"].fillna(words), pattern.removesuffix("%z").rstrip())
    minutes = 60 * parts["hours"].astype(float).fillna(0) + parts["minutes"].astype(float).fillna(0)
    ahead = minutes.where(parts["sign"] != "-", -minutes).where(parts["local"].notna())
    clocks = dates - dates.astype("M8[D]")
    if ahead.nunique() < 2 or (clocks == clocks[0]).all():
        return dates
    # Within a day, summer time would skip an hour and repeat one: keep to standard time.
    return dates - (ahead - ahead.min()).fillna(0).to_numpy(int).astype("m8[m]")


def _as_written(words: pd.Series, pattern: str) -> Array:
    midnight = words.str.contains(r"[ T]24:00(?::00(?:\.0+)?)?$").to_numpy(bool)
    words = words.mask(midnight, words[midnight].str.replace("24:00", "00:00"))

    def parsed(text: pd.Series, pattern: str) -> Array:
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(text, format=pattern, errors="coerce", utc=True)
        return dates.dt.tz_localize(None).dt.round("s").to_numpy().astype("M8[s]")

    try:
        dates = parsed(words, pattern)
    except ValueError as error:
        raise InputError(
            f"date_format is {pattern!r} ({error}): pass one like '%d/%m/%Y'."
        ) from error
    # Only names of months and "PM" go to the lenient parser: it would swap a day and a month.
    named = np.isnat(dates) & words.str.contains(r"[A-Za-z]{2}").to_numpy(bool)
    if pattern == "ISO8601" and named.any():
        dates[named] = parsed(words[named], "mixed")
    return dates + midnight * np.timedelta64(1, "D")
