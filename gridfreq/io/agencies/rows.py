"""The rows of an agency's file, as text. Whatever cannot be read is refused with its line."""

import csv
import io
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd

from gridfreq._types import Array
from gridfreq.errors import InputError
from gridfreq.io.options import ReadOptions
from gridfreq.io.stamps import from_parts
from gridfreq.io.tables.dates import parse_dates
from gridfreq.io.tables.numbers import BLANKS

#: No agency observed outside these years, so another is a damaged date.
_YEARS = (1000, 2200)


def refuse_line(file: str, line: int, problem: str) -> NoReturn:
    """Name the place where a file is damaged."""
    raise InputError(
        f"Line {line} of {file!r} {problem}. The file is cut short or damaged: download it again, "
        "or correct that line. If it is no agency's file, pass reader='table'."
    )


def split_line(line: str, separator: str) -> list[str]:
    """The trimmed fields of one line. A blank as `separator` stands for any run of blanks."""
    if separator == " ":
        return line.replace('"', "").split()
    if '"' not in line:
        return [field.strip() for field in line.split(separator)]
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [field.strip() for field in fields]


def split_lines(
    file: str, lines: Mapping[int, str], names: Sequence[str], separator: str, optional: int
) -> pd.DataFrame:
    """A table of text, indexed by line number. The last `optional` fields may be absent."""
    most = len(names)
    for number, line in lines.items():
        if line.count('"') % 2:
            refuse_line(file, number, "has a quote that is not closed")
        if separator != " " and '"' not in line and line.count(separator) + 1 == len(names):
            continue
        fields = split_line(line, separator)
        if len(fields) < len(names) - optional or any(fields[len(names) :]):
            refuse_line(file, number, f"has {len(fields)} field(s), not {len(names)}")
        most = max(most, len(fields))
    if most > len(names) + 1000:
        refuse_line(file, max(lines, key=lambda n: len(lines[n])), "has far too many fields")
    text = "\n".join(lines.values())
    try:
        table = pd.read_csv(
            io.StringIO(text.replace('"', "") if separator == " " else text),
            sep=r"\s+" if separator == " " else separator,
            names=range(most),
            index_col=False,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        ).set_axis(list(lines))
    except ValueError as error:
        refuse_line(file, min(lines), f"starts rows that form no table ({str(error).strip()})")
    trimmed = {}
    for position, name in enumerate(names):
        codes, words = pd.factorize(table[position].fillna(""))
        trimmed[name] = np.array([word.strip() for word in words], dtype=object)[codes]
    return pd.DataFrame(trimmed, table.index, dtype=object)


@dataclass(frozen=True)
class Rows:
    """One table of a file.

    Attributes
    ----------
    table : DataFrame
        Text, indexed by line number.
    above : str
        The lines above the table, and then those above the file's first table.
    """

    file: str
    table: pd.DataFrame
    above: str
    options: ReadOptions
    decimal_comma: bool = False
    header: str = ""

    @property
    def names(self) -> list[str]:
        """The columns."""
        return list(self.table.columns)

    def find(self, pattern: str) -> str:
        """What the first group of `pattern` matches above the table; empty if nothing."""
        found = re.search(pattern, self.above, re.MULTILINE)
        return (found[1] or "").strip() if found else ""

    def text(self, name: str) -> pd.Series:
        """One column."""
        if name not in self.table:
            refuse_line(self.file, self.table.index[0], f"has no column {name!r}")
        return self.table[name]

    def having(self, table: pd.DataFrame) -> "Rows":
        """The same file with other rows or columns."""
        return replace(self, table=table)

    def require(self, good: Array | pd.Series, name: str, kind: str) -> None:
        """Refuse the first row that is not `good`."""
        if not np.all(good):
            row = int(np.argmin(good))
            word = self.text(name).iloc[row][:40]
            refuse_line(self.file, self.table.index[row], f"has {word!r} where {kind} belongs")

    def numbers(self, name: str, words: Mapping[str, float] | None = None) -> Array:
        """A column's values. `words` maps patterns of text to what they stand for."""
        codes, distinct = pd.factorize(self.text(name))
        text = pd.Series(distinct, dtype=object)
        plain = text.str.replace("\u2212", "-")
        plain = plain.str.replace(",", ".") if self.decimal_comma else plain
        values = np.array(pd.to_numeric(plain, errors="coerce"), dtype=float)
        known = np.isfinite(values)
        given = dict.fromkeys(self.options.missing_words, np.nan) | dict(self.options.replace)
        for n in np.flatnonzero(~known | text.isin(given)):
            meanings = [given[text[n]]] if text[n] in given else []
            meanings += [v for word, v in (words or {}).items() if re.fullmatch(word, text[n])]
            known[n] = bool(meanings) or text[n].lower() in BLANKS
            values[n] = meanings[0] if meanings else np.nan
        self.require(known[codes], name, "a number (or a word that missing= names)")
        return values[codes]

    def is_text(self, name: str) -> bool:
        """Whether a column holds words, and no number."""
        words = pd.Series(self.text(name).unique(), dtype=object)
        return bool((words != "").any() and not words.str.fullmatch(r"[-+.,\d]+").any())

    def whole(self, name: str, low: int, high: int, kind: str) -> Array:
        """A column of whole numbers from `low` to `high`."""
        codes, words = pd.factorize(self.text(name))
        values = np.array([int(w) if w.isdecimal() and len(w) < 9 else -1 for w in words])[codes]
        self.require((low <= values) & (values <= high), name, kind)
        return values

    def years(self, name: str) -> Array:
        """A column of years."""
        return self.whole(name, *_YEARS, "a year")

    def dates_from(self, year: str, month: str, day: str = "", hour: str = "") -> Array:
        """Dates from a column for each of their parts."""
        months = self.whole(month, 1, 12, "a month")
        days = self.whole(day, 1, 31, "a day") if day else np.ones_like(months)
        dates, exists = from_parts(self.years(year), months, days)
        self.require(exists, day or month, "a day of that month")
        return dates + self.hours(hour) if hour else dates

    def hours(self, name: str) -> Array:
        """A column of hours, as durations."""
        return self.whole(name, 0, 24, "an hour").astype("m8[h]")

    def dates(self, name: str, clock: str = "", dayfirst: bool | None = None) -> Array:
        """Dates as they are written, with their clock times in the same column or in `clock`."""
        text = self.text(name) + " " + self.text(clock) if clock else self.text(name)
        if re.fullmatch(r"\d{6}(\d\d){0,4}", text.iloc[0]):
            dates = self._from_digits(name)
        else:
            self.require(~text.str.fullmatch(r"[\d.,]{0,5}|.{60,}"), name, "a date")
            order = dayfirst if self.options.dayfirst is None else self.options.dayfirst
            dates = parse_dates(text, name, replace(self.options, dayfirst=order))
        self.require(np.full(len(dates), dates.dtype.kind == "M"), name, "a date")
        years = dates.astype("M8[Y]").astype(int) + 1970
        self.require((_YEARS[0] <= years) & (years <= _YEARS[1]), name, "a date")
        return dates.astype("M8[s]")

    def _from_digits(self, name: str) -> Array:
        text = self.text(name)
        width = len(text.iloc[0])
        self.require(text.str.fullmatch(rf"[0-9]{{{width}}}"), name, "a date")
        number = text.to_numpy().astype(np.int64) * 10 ** (14 - width) + 10**6 * (width == 6)
        month, day, hour, minute, second = (number // 10**power % 100 for power in (8, 6, 4, 2, 0))
        dates, exists = from_parts(number // 10**10, month, day)
        self.require(exists & (hour <= 24) & (minute < 60) & (second < 60), name, "a date")
        return dates + (3600 * hour + 60 * minute + second).astype("m8[s]")

    def by_month(self, months: Collection[str]) -> "Rows":
        """Turn a column for each month into the columns ``month`` and ``value``."""
        if len(months) != 12:
            refuse_line(self.file, self.table.index[0], "does not have twelve months")
        values = np.column_stack([self.text(name) for name in months])
        table = self.table.drop(columns=list(months)).iloc[np.arange(len(values)).repeat(12)]
        month = np.tile([str(n) for n in range(1, 13)], len(values)).astype(object)
        return self.having(table.assign(month=month, value=values.ravel()))
