"""Put together the time of each row of a table, from one column or from several."""

import numpy as np
import pandas as pd

from gridfreq._types import Array
from gridfreq.errors import InputError
from gridfreq.io.options import ReadOptions
from gridfreq.io.stamps import from_parts
from gridfreq.io.tables import years
from gridfreq.io.tables.dates import month_of, parse_dates, refuse_date, role_of
from gridfreq.io.tables.text import Table

_CLOCK = r"(\d+):(\d\d)(?::(\d\d)(?:\.0+)?)?(?: ?([apAP])[mM])?"


def read_time(table: Table, site: list[int], options: ReadOptions) -> tuple[Array, list[int]]:
    """Each row's time, and the columns that spell it."""
    cells, anchor = table.cells, table.anchor
    roles: dict[str | None, int] = {}
    for n, name in enumerate(table.names):
        # A column of millimetres or of temperatures may be called mm or T.
        near = role_of(name) == "time" or (abs(n - anchor) == 1 and name != options.site)
        clock = near and cells.text(n).str.fullmatch(_CLOCK).all()
        if n != anchor and (name.lower() != "mm" or abs(n - anchor) == 1):
            roles.setdefault("hour" if clock else role_of(name), n)
    stamps, used = parse_dates(cells.text(anchor), table.names[anchor], options), [anchor]

    def repeats() -> bool:
        return bool(repeated_rows(stamps, cells.codes[:, site]).any())

    def part(role: str) -> Array:
        used.append(roles[role])
        return _time_part(cells.text(roles[role]), table.names[roles[role]], role)

    def belongs(role: str, after: int) -> bool:
        """A table may also note the month or day of an extreme, in a column further on."""
        return role in roles and (repeats() or abs(roles[role] - after) == 1)

    if stamps.dtype.kind == "i" and belongs("month", anchor):
        month = part("month")
        year = years.calendar_years(stamps, month, table.names[anchor])
        stamps, valid = from_parts(year, month, np.ones_like(year))
        if belongs("day", roles["month"]):
            stamps, valid = from_parts(year, month, part("day"))
        if not valid.all():
            row = cells.row(int(valid.argmin()))
            refuse_date("-".join(row[n] for n in used), table.names[used[-1]])
    elif stamps.dtype.kind == "i" and "dayofyear" in roles and repeats():
        ones = np.ones_like(stamps)
        stamps = from_parts(stamps, ones, ones)[0] + (part("dayofyear") - 1).astype("m8[D]")
    elif stamps.dtype.kind == "M":  # a column may only repeat a part of the date
        for role in {"year", "month", "day", "dayofyear"} & set(roles):
            own = pd.to_numeric(cells.text(roles[role]), errors="coerce")
            if (own == getattr(pd.Series(stamps).dt, str(role))).all():
                used.append(roles[role])
    for role, seconds in (("hour", 3600), ("minute", 60)):
        if stamps.dtype.kind == "M" and role in roles and repeats():
            stamps = stamps + (part(role) * seconds).round().astype("m8[s]")
    return stamps, used


def _time_part(text: pd.Series, name: str, role: str) -> Array:
    """Months by number or name, days, and hours by number or as a clock shows them."""
    if role == "month":
        text = text.map({word: str(month_of(word) or word) for word in text.unique()})
    if role == "hour" and text.str.fullmatch(_CLOCK).all():
        parts = text.str.lower().str.extract(_CLOCK)
        hour, minute, second = parts[[0, 1, 2]].fillna("0").to_numpy(float).T
        hour = np.where(parts[3].isna(), hour, hour % 12 + 12 * (parts[3] == "p"))
        return np.asarray(hour + minute / 60 + second / 3600)
    values = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float)
    if (wrong := ~(abs(values) < 10**6) | (np.floor(values) != values)).any():
        raise InputError(
            f"{text[int(wrong.argmax())]!r} in the column {name!r} is no {role}: write a number."
        )
    return values


def repeated_rows(stamps: Array, keys: Array) -> Array:
    """Which rows have the time and the keys of an earlier one."""
    return pd.DataFrame(keys).assign(time=stamps).duplicated().to_numpy()
