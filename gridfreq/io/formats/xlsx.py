"""Excel workbooks, through openpyxl."""

import csv
import datetime
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from gridfreq.errors import InputError, warn
from gridfreq.io import archives
from gridfreq.io.extras import import_extra
from gridfreq.io.formats.table import open_as_text
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import Reader, note
from gridfreq.io.scratch import temporary_path
from gridfreq.io.sources import Source

MAX_UNPACKED_BYTES = 250 * 10**6
#: Of one sheet, empty ones between the others included.
MAX_CELLS = 10**7


def _open(source: Source, options: ReadOptions) -> xr.Dataset:
    openpyxl = import_extra("openpyxl", "excel", f"Reading {source.label!r}")
    size = sum(info.file_size for info in archives.members(source.label, source.path))
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source.label!r} unpacks to {size / 1e6:,.0f} MB, and the limit for a workbook is "
            f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB: save its table as CSV."
        )
    with open(source.path, "rb") as file:  # openpyxl would judge a path by its suffix
        with _refusing_damage(source):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            return _first_series(source, {sheet.title: sheet for sheet in book.worksheets}, options)


def _first_series(source: Source, sheets: dict[str, Any], options: ReadOptions) -> xr.Dataset:
    if options.sheet is not None and options.sheet not in sheets:
        listed = ", ".join(map(repr, sheets))
        raise InputError(f"There is no sheet {options.sheet!r}: choose sheet= from {listed}.")
    titles, refusals = list(sheets) if options.sheet is None else [options.sheet], []
    for position, title in enumerate(titles):
        copy = _as_text(source, sheets[title])
        try:
            data = open_as_text(source, copy, options)
        except InputError as error:
            refusals.append(f"In the sheet {title!r}: {error}")
            continue
        if len(titles) > 1 and titles != ["results", "method"]:  # as `save` writes them
            others = ", ".join(map(repr, titles[:position] + titles[position + 1 :]))
            warn(f"The sheet {title!r} is read, and not {others}: pass sheet= to choose.")
        return note(data, [f"The sheet {title!r} is read."])
    raise InputError(" ".join(refusals[:3]) or f"{source.label!r} has no sheet: export it again.")


def _as_text(source: Source, sheet: Any) -> Path:
    copy, count = temporary_path(), 0
    with copy.open("w", encoding="utf-8", newline="") as file, _refusing_damage(source):
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        sheet.reset_dimensions()  # some programs declare too few rows
        rows = []
        for row in sheet.iter_rows(values_only=True):
            if (count := count + max(len(row), 1)) > MAX_CELLS:
                raise _too_many_cells(source)
            if any(cell is not None for cell in row):
                rows.append([_text(cell) for cell in row])
        width = max(map(len, rows), default=0)
        if width * len(rows) > MAX_CELLS:
            raise _too_many_cells(source)
        writer.writerows(row + [""] * (width - len(row)) for row in rows)
    return copy


def _too_many_cells(source: Source) -> InputError:
    return InputError(
        f"A sheet of {source.label!r} spans more than the limit of {MAX_CELLS:,} cells: "
        "delete stray cells, or save its table as CSV."
    )


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):  # stored as a fraction of a day, so a little off
        rounded = (cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return rounded.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else " ".join(str(cell).split())


@contextmanager
def _refusing_damage(source: Source) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:  # from the zip, the XML or openpyxl itself
        raise InputError(f"{source.label!r} is damaged ({error}): save it again.") from error


# Any other zip archive has been unpacked by now.
READER = Reader(
    "xlsx", "Excel workbook", lambda head, name: head.startswith(b"PK\x03\x04"), _open, "excel"
)
