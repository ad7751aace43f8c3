"""Write a workbook: a sheet of results with their units, and one on the method."""

import datetime
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.cf.space import GEOMETRY
from gridfreq.io.exports.cells import as_rows, as_text, described
from gridfreq.io.extras import import_extra

#: What a sheet holds below its header.
MAX_ROWS = 2**20 - 1
#: XML cannot hold these.
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: Spreadsheets have no dates before 1900, and disagree on its first two months.
_FIRST_DATE = datetime.datetime(1900, 3, 1)


def require_xlsx(data: Any) -> Any:
    """The library, if it is there. Any cells fit a table."""
    return import_extra("openpyxl", "excel", "Saving a workbook")


def write_xlsx(data: Any, draft: Path) -> None:
    """Write a Dataset or a DataFrame."""
    openpyxl = require_xlsx(data)
    if isinstance(data, xr.Dataset):
        data = data.drop_vars(GEOMETRY, errors="ignore")  # an outline is too long for a cell
    table, attrs = as_rows(data, MAX_ROWS), described(data)
    units = {name: attrs.get(name, {}).get("units", "1") for name in table}
    header = [name if units[name] == "1" else f"{name} ({units[name]})" for name in table]

    book = openpyxl.Workbook(write_only=True)
    results, method = book.create_sheet("results"), book.create_sheet("method")
    results.freeze_panes = "A2"
    for column, name in enumerate(header, 1):
        letter = openpyxl.utils.get_column_letter(column)
        results.column_dimensions[letter].width = min(max(len(name) + 2, 12), 40)
    for letter, width in zip("ABC", (20, 20, 100), strict=True):
        method.column_dimensions[letter].width = width

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value := _storable(value), str):
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, _CONTROLS.sub("\ufffd", value))
        text.data_type = "s"  # never a formula or an error, whatever it starts with
        if value.lstrip().startswith(("=", "+", "-", "@")):
            text.quotePrefix = True  # nor when someone edits the cell
        if sheet is method:
            text.alignment = openpyxl.styles.Alignment(wrap_text=True, vertical="top")
        return text

    for sheet, rows in (
        (results, [header]),
        (results, table.itertuples(index=False, name=None)),
        (method, _method_rows(attrs)),
    ):
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(draft)


def _storable(value: Any) -> Any:
    """A number, a date, text, or None for an empty cell."""
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, float | np.floating) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, datetime.datetime):
        local = value.replace(tzinfo=None)
        return local if local >= _FIRST_DATE else str(local).removesuffix(" 00:00:00")
    return value if isinstance(value, int | float | np.number) else as_text(value)


def _method_rows(attrs: dict[str, dict[str, str]]) -> Iterator[tuple[str, str, str]]:
    yield "column", "item", "value"
    with suppress(PackageNotFoundError):  # run from a clone, without being installed
        yield "(all)", "software", f"gridfreq {version('gridfreq')}"
    for name, own in attrs.items():
        for key, text in own.items():
            for paragraph in text.split("\n"):
                yield name or "(all)", key, paragraph
