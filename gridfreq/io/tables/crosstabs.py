"""Turn a table with a column for each month, or for each day, into one with a row for each."""

import re
import warnings

import numpy as np
import pandas as pd

from gridfreq.io.options import ReadOptions
from gridfreq.io.stamps import from_parts
from gridfreq.io.tables.dates import month_of, plain, role_of
from gridfreq.io.tables.text import Cells, Table


def unfolded(table: Table, labels: list[int], options: ReadOptions) -> Table:
    """`table` with a row for each step. `labels` are the columns that name its sites."""
    name, kept = table.names[table.anchor], sorted({table.anchor, *labels})
    headless = name == "column_1" and table.cells.text(0).str.fullmatch(r"\d{4}").all()
    if not headless and role_of(name) != "year":
        return table
    months = {n: month for n, text in enumerate(table.names) if (month := month_of(text))}
    if sorted(months.values()) == [*range(1, 13)]:
        return _melted(table, kept, months, "month")
    if options.layout or options.coordinates or name.startswith("year__"):  # columns are sites
        return table
    by_month = [n for n, text in enumerate(table.names) if role_of(text) == "month"][:1]
    role, count = ("day", 31) if by_month else ("month", 12)
    numbered = {n: n for n in range(1, len(table.names))} if headless else _numbered(table, role)
    if sorted(numbered.values()) != [*range(1, count + 1)]:
        return table
    warnings.warn(
        f"The {count} columns are read as {role}s. If they are sites, pass wide as layout=.",
        stacklevel=5,
    )
    table = _melted(table, [*kept, *by_month], numbered, role)
    return _without_padding(table) if by_month else table


def _numbered(table: Table, role: str) -> dict[int, int]:
    """The columns that are called 7, 07, d7 or day_7, and their numbers."""
    pattern = re.compile(rf"(?:{role}|{role[0]})?[ _]?(\d\d?)")
    found = {n: pattern.fullmatch(plain(name)) for n, name in enumerate(table.names)}
    return {n: int(match[1]) for n, match in found.items() if match}


def _melted(table: Table, kept: list[int], steps: dict[int, int], role: str) -> Table:
    """`steps` maps columns to months or days. Their order is kept: it tells of a water year."""
    cells, count = table.cells, len(steps)
    step = np.tile(len(cells.words) + np.arange(count), len(cells.codes))
    values = cells.codes[:, list(steps)].ravel()
    codes = np.column_stack([cells.codes[:, kept].repeat(count, axis=0), step, values])
    words = pd.Series([*cells.words, *map(str, steps.values())], dtype=object)
    names = [*(table.names[n] for n in kept), role, "value"]
    units = [""] * (len(names) - 1) + [table.units[next(iter(steps))]]
    return Table(Cells(words, codes, cells.separator), names, units, kept.index(table.anchor))


def _without_padding(table: Table) -> Table:
    """Drop the 30th of February and the like. A month that cannot be read is refused later."""
    cells = table.cells
    year, month, day = (
        pd.to_numeric(text, errors="coerce").fillna(1).to_numpy(int)
        for text in (
            cells.text(table.anchor),
            cells.text(-3).map(lambda word: month_of(word) or word),
            cells.text(-2),
        )
    )
    exists = from_parts(year, month, day)[1] | (day < 29)
    return Table(cells.take(exists), table.names, table.units, table.anchor)
