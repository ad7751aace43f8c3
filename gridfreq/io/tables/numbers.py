"""Numbers as people write them in tables. What is not a number is named."""

import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridfreq._types import Array
from gridfreq.errors import InputError
from gridfreq.io.options import ReadOptions
from gridfreq.io.tables.text import Cells

#: What programs write for no value, in lower case.
BLANKS = {"", "na", "nan", "n/a", "#n/a", "null", "none", "<na>"}
#: Rain too slight to measure. It is dry weather, so reading it as missing would hide droughts.
_TRACES = {"ip", "t", "tr", "trace"}
_PATTERN = (
    r"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
    r"(?:e[-+]?\d+)?|[-+]?inf(?:inity)?"
)


class Numbers:
    """The cells of a table, read as numbers."""

    def __init__(self, cells: Cells, options: ReadOptions) -> None:
        self._cells, self._decimal = cells, options.decimal
        words = [
            unicodedata.normalize("NFKC", word).lower().replace("\u2212", "-")
            for word in cells.words
        ]
        self._read = {".": _parse(words, ".", ","), ",": _parse(words, ",", ".")}
        given = dict.fromkeys(options.missing_words, np.nan) | dict(options.replace)
        self._is_given = cells.words.isin(given).to_numpy()
        self._given = np.array([float(given.get(word, np.nan)) for word in cells.words])
        self._blank = pd.Series(words).isin(BLANKS).to_numpy()
        self._trace = pd.Series(words).isin(_TRACES).to_numpy() & ~self._is_given
        self._valid = {mark: ~np.isnan(values) for mark, values in self._read.items()}
        self._either = self._valid["."] | self._valid[","]
        self._only = {".": self._either & ~self._valid[","], ",": self._either & ~self._valid["."]}
        self._both = self._valid["."] & self._valid[","] & (self._read["."] != self._read[","])
        self._marks_in_use = [mark for mark, only in self._only.items() if only[cells.codes].any()]

    def holds_numbers(self, column: int) -> bool:
        """Whether a column is one of values, though some may be words, rather than of text."""
        codes = self._cells.codes[:, column]
        numbers = self._either[codes] | self._is_given[codes]
        words = codes[~(numbers | self._blank[codes] | self._trace[codes])]
        if not numbers.any():
            return bool(self._blank[codes].all())
        return len(words) <= numbers.sum() or len(set(words)) < len(set(codes[numbers]))

    def read(self, columns: Sequence[int], names: Sequence[str]) -> Array:
        """The values of these columns, as (row, column)."""
        codes = self._cells.codes[:, columns]
        values = np.empty(codes.shape)
        for n, name in enumerate(names):
            values[:, n] = self._read[self._mark(codes[:, n], name)][codes[:, n]]
        values[self._trace[codes]] = 0
        given = self._is_given[codes]
        values[given] = self._given[codes[given]]
        unread = np.isnan(values) & ~given & ~self._blank[codes]
        for word in self._cells.words[np.unique(codes[unread])]:
            if re.fullmatch(r"\([\d., ]+\)|[\d., ]+-", word):
                raise InputError(
                    f"{word!r} could be a negative number or a doubtful one: write such values "
                    "plainly, with any minus sign in front."
                )
        self._report(codes, self._trace[codes], names, "a trace of rain: it is read as 0")
        self._report(codes, unread, names, "not a number: it is read as missing")
        return values

    def _mark(self, codes: Array, name: str) -> str:
        """A column's decimal mark, from its own values if they tell, else from the file's."""
        if self._decimal is not None:
            return self._decimal
        points, commas = (self._only[mark][codes].sum() for mark in ".,")
        if points or commas:
            return "." if points >= commas else ","
        doubtful = self._both[codes]
        if not doubtful.any():
            return "."
        if len(self._marks_in_use) == 1:
            return self._marks_in_use[0]
        example = self._cells.words[codes[doubtful.argmax()]]
        mark, separator = "," if "," in example else ".", self._cells.separator
        # Whole numbers beside 1.234 suggest a mark for thousands.
        all_marked = (doubtful == self._either[codes]).all()
        if (mark == "." and separator != ";") or (all_marked and separator != ","):
            return mark
        raise InputError(
            f"{example!r} in the column {name!r} is ambiguous: {mark!r} could mark decimals or "
            "thousands. Pass decimal='.' or decimal=','."
        )

    def _report(self, codes: Array, where: Array, names: Sequence[str], meaning: str) -> None:
        if not where.any():
            return
        counts = pd.Series(self._cells.words.to_numpy()[codes[where]]).value_counts()
        words = [f"{word!r} ({count}×)" for word, count in counts.items()]
        columns = [repr(names[n]) for n in np.flatnonzero(where.any(axis=0)).tolist()]
        warnings.warn(
            f"{_listed(words)} in the column {_listed(columns)} is {meaning}. Pass missing= or "
            "replace= to say what it stands for.",
            stacklevel=7,
        )


def _parse(words: list[str], mark: str, group: str) -> Array:
    pattern = re.compile(_PATTERN.format(mark=mark, group=group))
    to_plain = str.maketrans({mark: ".", group: None, " ": None, "'": None})
    return np.array(
        [float(w.translate(to_plain)) if pattern.fullmatch(w) else np.nan for w in words]
    )


def _listed(items: list[str]) -> str:
    return ", ".join(items[:8]) + (f" and {len(items) - 8} more" if len(items) > 8 else "")
