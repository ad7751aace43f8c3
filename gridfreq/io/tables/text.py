"""Find the table in a text file: its encoding, its separator, its header and its rows."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gridfreq._types import Array
from gridfreq.errors import InputError, warn
from gridfreq.io.options import ReadOptions
from gridfreq.io.sources import Source
from gridfreq.io.tables.dates import DATE, role_of
from gridfreq.io.tables.years import is_water_year

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet's error, such as #N/A, also starts with a hash.
COMMENT = re.compile(r"\s*\"?(#(?!N/A|DIV/0|NUM!|REF!|VALUE!|NAME\?)|```|sep=.\"?\s*$)")
_FIGURE = re.compile(r"-?\d+([.,]\d+|\s\d{3})?([eE][-+]?\d+)?")
_DIGIT_DATE = re.compile(r"[12]\d{3}\.?(0[1-9]|1[0-2])([0-3]\d(\d\d){0,2})?")
#: What is written in a row of units, or in brackets after a column's name.
UNIT = re.compile(
    r"(?i)[cmk]?m[23²³]?|(milli|centi)?met(er|re)s|in(ch(es)?)?|ft|cfs|cms|cumecs?"
    r"|%|°?[cfk]|deg ?[cf]|h?pa|-"
    r"|([chmkd]?m|l|ml|gl|kg|ft|in|m?[wj])[\^*\d²³ ]{0,6}"
    r"(/|per\s|[.·⋅]?(s|sec|min|hr?|hour|d|day|week|mon|month|a|yr?|year|k?m|ha)"
    r"(\^|\*\*)?[({]?([-\u2212]\d|⁻[¹²³])).*"
    r"|[mg]l|[hm]m[3³]|m[3³] ?s|mm ?d|cusecs?"
    r"|(cubic \w+|(milli|mega)?\w+ ?(litre|metre|meter)s?) per \w+"
)
_NO_NAME = re.compile(r"(?i)|[\[(].*[\])]|[ymd]+[-/.][-/.ymdhs: ]+|\d+[sdn]|units?|text")


@dataclass(frozen=True)
class Cells:
    """A table as text. Each distinct text is held once, so that it is parsed once.

    `codes` has the shape of the table and points into `words`.
    """

    words: pd.Series
    codes: Array
    separator: str

    def text(self, column: int) -> pd.Series:
        """One column."""
        return pd.Series(self.words.to_numpy()[self.codes[:, column]], dtype=object)

    def row(self, row: int) -> list[str]:
        """One row."""
        return list(self.words.to_numpy()[self.codes[row]])

    def match(self, pattern: re.Pattern[str]) -> Array:
        """Which cells are wholly like `pattern`."""
        return np.array([bool(pattern.fullmatch(word)) for word in self.words])[self.codes]

    def take(self, rows: Array | slice, columns: Array | slice = slice(None)) -> "Cells":
        """A part of the table."""
        return Cells(self.words, self.codes[rows][:, columns], self.separator)


@dataclass(frozen=True)
class Table:
    """The rows of data, with each column's name and units. Column `anchor` holds times."""

    cells: Cells
    names: list[str]
    units: list[str]
    anchor: int


def read_cells(source: Source, options: ReadOptions) -> Cells:
    """Every line that is no comment, split into trimmed cells."""
    text = decode(Path(source.path).read_bytes(), source.label, options.encoding)
    lines = [line for line in re.split(r"\r\n?|\n", text.replace("\0", "")) if line.strip()]
    comments = [bool(COMMENT.match(line)) for line in lines]
    plain = [line for line, comment in zip(lines, comments, strict=True) if not comment]
    if not plain:
        raise InputError(f"{source.label!r} holds no table: export it again.")
    separator = options.separator or _separator(plain)
    above = comments.index(False) - 1
    if above >= 0 and re.search(r"\d{4}", plain[0]) and not re.search(r"(?i)[a-z]{4}", plain[0]):
        plain.insert(0, lines[above].lstrip("# "))  # numpy writes the header as a comment
    widths = [len(line.split(separator.strip(" ") or None)) for line in plain]
    # A row with a quoted line break is as wide as two lines.
    broken = any(line.count('"') % 2 for line in plain if '"' in line)
    try:
        frame = pd.read_csv(
            io.StringIO("\n".join(plain)),
            sep=r"\s+" if separator == " " else separator,
            names=range(max(widths) * (1 + broken)),
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError as error:
        raise InputError(
            f"{source.label!r} is no regular table ({str(error).strip()}): check its quotes, "
            "or pass separator=."
        ) from error
    codes, raw = pd.factorize(frame.fillna("").to_numpy().ravel())
    trimmed = [unicodedata.normalize("NFC", word.strip()) for word in raw]
    same, words = pd.factorize(np.array(trimmed, dtype=object))
    table = same.astype(np.int32)[codes].reshape(frame.shape)
    filled = (words != "")[table]
    cells = Cells(pd.Series(words, dtype=object), table, separator)
    return cells.take(filled.any(axis=1), filled.any(axis=0))


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or the zero bytes show it."""
    for mark, code in _MARKS.items():
        if raw.startswith(mark):
            return code
    if raw[:200].count(0) > len(raw[:200]) / 3:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return None


def decode(raw: bytes, name: str, encoding: str | None, code_page: str | None = None) -> str:
    """The text of a file. If it is not Unicode, it is in `code_page`, or else that is guessed."""
    encoding = encoding or wide_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8").lstrip("\ufeff")
    except (LookupError, UnicodeError) as error:
        if encoding is not None:
            raise InputError(
                f"{name!r} cannot be read as {encoding} ({error}): pass its true encoding=."
            ) from error
    if code_page is not None:
        return raw.removeprefix(codecs.BOM_UTF8).decode(code_page, "replace")
    text = raw.decode("utf-8-sig", "surrogateescape")
    strays = re.findall("[\udc80-\udcff]+", text)
    # Detectors confuse the Latin code pages. Accents stand alone, where other scripts run on.
    if np.mean([len(run) for run in re.findall(rb"[\x80-\xff]+", raw)]) < 2.5 or (
        len(re.findall("[\x80-\ud7ff]", text)) > 2 * len(strays)
    ):
        encoding = "cp1252"
        letters = {0xDC00 + n: bytes([n]).decode(encoding, "replace") for n in range(128, 256)}
        text = text.translate(letters)
    else:
        from charset_normalizer import from_bytes

        foreign = dict.fromkeys(line for line in raw.splitlines() if not line.isascii())
        best = from_bytes(b"\n".join(list(foreign)[:200])).best()
        if best is None:
            raise InputError(
                f"{name!r} is not netCDF, zarr or text: convert it, or pass encoding=."
            )
        encoding, text = best.encoding, raw.decode(best.encoding, "replace")
    warnings.warn(
        f"{Path(name).name} is not UTF-8, and is read as {encoding}. If names look wrong, "
        "pass encoding=.",
        stacklevel=6,
    )
    return text


def _separator(lines: list[str]) -> str:
    """The first of the usual characters that splits most rows. A comma may be a decimal mark."""
    body = lines[len(lines) // 2 :]
    body = body[:: max(len(body) // 50, 1)]
    # Under a header of names between blanks, a comma can only be a decimal mark.
    names = lines[0].split()
    blanks = "," not in lines[0] and all(
        len(line.split()) == len(names) > 1 and not re.search(r"\D,|,\D|:\d+,", line)
        for line in body
    )
    for separator in "\t;|" + "," * (not blanks):
        rows = [next(csv.reader([line.strip(" ")[:10000]], delimiter=separator)) for line in body]
        if np.mean([len(row) > 1 for row in rows]) >= 0.5:
            return separator
    return " "


def find_table(cells: Cells, name: str, options: ReadOptions) -> Table:
    """Tell the header from titles above it, and the data from notes and totals among it."""
    if len(cells.codes) < 2:
        raise InputError(f"{name!r} has no rows of data: export it again.")
    cells = _without_row_names(cells)
    anchor, timed = _find_anchor(cells, name, options)
    filled = (cells.words != "").to_numpy()[cells.codes]
    header = _find_header(cells, anchor, timed, filled)
    width, first = filled.shape[1], 0 if header is None else header + 1
    names = [f"column_{n + 1}" for n in range(width)] if header is None else cells.row(header)
    units = [""] * width
    if header is not None and not timed[first] and _is_units_row(cells.row(first)):
        bare = (text.strip("[]()") for text in cells.row(first))
        units, first = [text if UNIT.fullmatch(text) else "" for text in bare], first + 1
    rows = np.arange(first, len(timed))
    skipped = [cells.row(row) for row in rows[~timed[rows]]]
    if skipped := [row for row in skipped if row != names]:
        warnings.warn(
            f"{len(skipped)} row(s) of {Path(name).name} have no time, and are left out. "
            f"The first is {_shown(skipped[0])}.",
            stacklevel=5,
        )
    rows = rows[timed[rows]]
    aside = _notes_beside(cells.take(rows), filled[rows], [""] * width if header is None else names)
    _require_aligned(cells.take(rows), filled[rows] & ~aside, names, anchor)
    kept = np.array([bool(text) or n == anchor for n, text in enumerate(names)]) & ~aside
    return Table(
        cells.take(rows, kept),
        [text or "time" for text, keep in zip(names, kept, strict=True) if keep],
        [text for text, keep in zip(units, kept, strict=True) if keep],
        int(kept[:anchor].sum()),
    )


def _notes_beside(cells: Cells, filled: Array, names: list[str]) -> Array:
    """The last columns, if they have no names and hold only a few remarks, as sheets often do."""
    sparse = (filled.mean(axis=0) < 0.1) & np.array([not name for name in names])
    aside = np.logical_and.accumulate(sparse[::-1])[::-1]
    words = cells.words[np.unique(cells.codes[:, aside])]
    remarks = words[words.str.match(r"[^\W\d]{3}")]
    if cells.separator not in "\t;" or remarks.empty:  # a stray comma shifts values as well
        return np.zeros_like(aside)
    warn(f"Notes beside the table, such as {remarks.iloc[0][:40]!r}, are left out.")
    return aside


def _without_row_names(cells: Cells) -> Cells:
    """R's write.table numbers the rows, and gives that column no field in the header."""
    if cells.separator == "," or cells.row(0)[-1] or not all(cells.row(0)[:-1]):
        return cells
    if list(cells.text(0)[1:]) != [*map(str, range(1, len(cells.codes)))]:
        return cells
    codes = np.vstack([cells.codes[:1, :-1], cells.codes[1:, 1:]])
    return Cells(cells.words, codes, cells.separator)


def _find_header(cells: Cells, anchor: int, timed: Array, filled: Array) -> int | None:
    """The row that names the time column, or else the last full one above the data."""
    body = np.flatnonzero(timed)[timed.sum() // 2 :]
    others = filled[body].any(axis=0) & (np.arange(filled.shape[1]) != anchor)
    full = [
        row
        for row in np.flatnonzero(~timed[: min(body[0], 500)]).tolist()
        if 2 * filled[row, others].sum() >= others.sum()
    ]
    named = [row for row in full if role_of(cells.row(row)[anchor])]
    if named := [row for row in named if not _is_units_row(cells.row(row))]:
        return next(row for row in named if cells.row(row) == cells.row(named[-1]))
    # One line with a date may be a note about the export; two in a row are data.
    start = np.argmax(timed & np.append(timed[1:], True))
    above = [row for row in full if row < start and not _is_units_row(cells.row(row))]
    return above[-1] if above else None


def _is_units_row(row: list[str]) -> bool:
    return all(_NO_NAME.fullmatch(text) or UNIT.fullmatch(text) for text in row)


def _find_anchor(cells: Cells, name: str, options: ReadOptions) -> tuple[int, Array]:
    """The column of dates or years, and the rows that have one."""
    dated, numbered = cells.match(DATE), cells.match(_FIGURE)
    if options.date_format:
        dated |= cells.match(re.compile(r".*\d\d.*")) & ~numbered
    half = len(dated) // 2
    mostly_dated, mostly_numbered = (m[half:].mean(axis=0) >= 0.5 for m in (dated, numbered))
    top = cells.codes[: min(half + 1, 200)]
    roles = {code: role_of(cells.words[code]) for code in np.unique(top).tolist()}
    # Words of a title, as in "Monthly data", are no names: skip to the last row that heads times.
    naming = np.isin(top, [code for code in roles if roles[code] in ("date", "year")])
    heads = (naming & (mostly_dated | mostly_numbered)).any(axis=1)
    width = (cells.words != "").to_numpy()[cells.codes[half:]].any(axis=0)
    heads &= ((cells.words != "").to_numpy()[top] & width).sum(axis=1) >= width.sum() - 1
    top = top[np.flatnonzero(heads)[-1] if heads.any() and options.dim is None else 0 :]
    # "Data" is the date in several languages, and the values in English.
    data = np.isin(top, [code for code in roles if cells.words[code].lower() == "data"]).any(axis=0)
    if options.time_units is None and options.date_format is None:
        data &= cells.match(_DIGIT_DATE)[half:].mean(axis=0) < 1
    else:
        data &= False

    def headed(*wanted: str) -> Array:
        codes = [code for code in roles if roles[code] in wanted]
        return np.asarray(np.isin(top, codes).any(axis=0))

    water = np.isin(top, [code for code in roles if is_water_year(cells.words[code])]).any(axis=0)
    choices = [
        mostly_dated & headed("date", "time"),
        mostly_numbered & headed("date") & ~data,
        mostly_numbered & headed("year") & ~water,
        mostly_numbered & headed("year"),
        mostly_dated,
        mostly_numbered & headed("time", "month"),
        mostly_numbered & data & (np.arange(top.shape[1]) == 0),
    ]
    if options.dim is not None:
        named = (cells.words.str.casefold() == options.dim.casefold()).to_numpy()[top].any(axis=0)
        choices = [named] if named.any() or options.dim != "time" else choices
    for choice in choices:
        if choice.any() and (timed := (dated | numbered)[:, choice.argmax()]).any():
            return int(choice.argmax()), timed
    if (unread := headed("date", "time", "year") & ~(data & mostly_numbered)).any():
        # The date parser will name what is wrong.
        column = int(unread.argmax())
        if (timed := cells.text(column).str.contains(r"\d\d").to_numpy(bool)).any():
            return column, timed
    years = pd.to_numeric(cells.text(0)[half:], errors="coerce")
    running = years.between(1000, 2500).all() and (years.diff()[1:] == 1).all()
    if options.dim is None and running and numbered[:, 0].any():
        return 0, numbered[:, 0]
    cure = "name a column 'date' or 'year', or pass the time column as dim="
    if (dated | cells.match(re.compile(r"[12]\d{3}")))[0].sum() > max(2, dated.shape[1] / 2):
        cure = "its times seem to run across, so transpose it to a row for each time"
    elif numbered[0].mean() > 0.5:
        cure = "add a header that names the columns, such as 'year month day flow'"
    raise InputError(
        f"No time axis was found in {name!r}, whose first row is {_shown(cells.row(0))}: {cure}."
    )


def _require_aligned(cells: Cells, filled: Array, names: list[str], anchor: int) -> None:
    """Values under no name, or too few between blanks, would land in the wrong columns."""
    nameless = np.array([not text and n not in (0, anchor) for n, text in enumerate(names)])
    wrong = filled[:, nameless].any(axis=1)
    if cells.separator == " ":
        wrong |= ~filled[:, ~nameless].all(axis=1)
    if wrong.any():
        raise InputError(
            f"The row {_shown(cells.row(int(wrong.argmax())))} does not match the header "
            f"{_shown(names)}: give each row a field for each name, and quote numbers that "
            "hold the separator."
        )


def _shown(row: list[str]) -> str:
    text = ", ".join(filter(None, row))
    return repr(text if len(text) < 70 else text[:67] + "...")
