"""Read a wide or a long table as a Dataset."""

import re
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.space import axis_named
from gridfreq.errors import InputError
from gridfreq.io.options import ReadOptions
from gridfreq.io.sources import Source
from gridfreq.io.tables import positions
from gridfreq.io.tables.axis import even_axis, require_room
from gridfreq.io.tables.crosstabs import unfolded
from gridfreq.io.tables.dates import plain
from gridfreq.io.tables.flags import QUALITY_FLAG, is_flag
from gridfreq.io.tables.numbers import Numbers
from gridfreq.io.tables.text import UNIT, Cells, Table, find_table, read_cells
from gridfreq.io.tables.times import read_time, repeated_rows

_SITE = re.compile(
    r"(site|station|stn|gauge|gage|catchment|basin|location|cell|indicativo|estacion|stanice)"
    r"s?[ _.]?(id|code|no|nr|number)?|(.*[ _.])?id|code"
)
# Words by which a column's name tells that it is a variable, not a site.
_QUANTITY = re.compile(
    r"p|pr|ppt|prcp|prec|precip\w*|rain(fall)?|rr|snow|q|(q|p|t)(obs|sim)|(stream)?flow|discharge"
    r"|runoff|level|stage|t|temp|temperature|tas\w{0,3}|t(min|max|mean|avg)|p?et[o0]?|evap\w*"
    r"|(sc)?pdsi|spe?i|deficit|duration|value|flag|quality|code|id|comments?|notes?|wind|pressure|sm|soi|nao"
    r"|niederschlag|abfluss|durchfluss|temperatur\w*|lluvia|caudal|pluie|debit|pioggia|portata"
    r"|chuva|vazao|srazky|prutok|teplota|qn|rsk?"
)


def read_table(source: Source, options: ReadOptions) -> xr.Dataset:
    """Series along time, and along ``site`` if there are several. Absent rows are NaN."""
    table = find_table(read_cells(source, options), source.label, options)
    ids = [n for n, name in enumerate(table.names) if _is_site(name) or name == options.site]
    table = unfolded(table, ids, options)
    names, units = _names_and_units(table)
    numbers = Numbers(table.cells, options)
    named_site = _named_site(table, options)
    stamps, timed = read_time(table, named_site, options)
    rest = [n for n in range(len(names)) if n not in timed]
    keys = _site_columns(table, numbers, stamps, named_site, rest, options.site is not None)
    rest = [n for n in rest if n not in keys or axis_named(names[n])]
    labels = _site_labels(table.cells, keys)
    site, sites = pd.factorize(labels)
    time, step = even_axis(stamps)
    require_room(len(time), len(sites))

    def spread(values: Array, empty: Any = np.nan) -> Array:
        full = np.full((len(time), len(sites), *values.shape[1:]), empty, values.dtype)
        full[step, site] = values
        return full

    def flag_values(column: int) -> Array:
        return spread(numbers.read([column], [names[column]])[:, 0])

    dim = options.dim or "time"
    data = xr.Dataset(coords={dim: time, "site": np.array(sites, dtype=str)})
    firsts = np.unique(site, return_index=True)[1]
    numeric = [n for n in rest if numbers.holds_numbers(n)]
    static = _static_columns(table, rest, numeric, firsts[site], options)
    for n in static:
        column = numbers.read([n], [names[n]])[:, 0] if n in numeric else table.cells.text(n)
        name = axis_named(names[n]) or re.sub(r"^\W|/", "_", names[n])
        values = np.array(column, dtype=float if n in numeric else str)[firsts]
        if name not in data.coords:
            data.coords[name] = ("site", values, positions.ATTRS.get(name, {}))
    columns = _chosen([n for n in rest if n not in static], names, numeric, table, options)
    series = [n for n in columns if n in numeric]
    if not series:
        raise InputError(
            f"{source.label!r} has no column of plain numbers beside its times (its first row is "
            f"{', '.join(table.cells.row(0))[:80]!r}): add one, or take the units out of its cells."
        )
    all_sites = _is_wide([names[n] for n in series], [units[n] for n in series], options)
    flags = [n for n in series if is_flag(names[n], table.cells.text(n))]
    flags = flags if len(flags) < len(series) and options.layout != "wide" else []
    series = [n for n in series if n not in flags]
    values = spread(numbers.read(series, [names[n] for n in series]))
    if len(series) == 1:
        units[series[0]] = units[series[0]] or _units_in_column(table)

    atlas = table.names[table.anchor].startswith("year__") or "pdsi" in source.stem.lower()
    if len(sites) == 1 and all_sites and (len(series) > 1 or not flags):
        if words := [names[n] for n in columns if n not in numeric]:
            warnings.warn(f"Columns of text are left out: {', '.join(words)}.", stacklevel=4)
        attrs = {"units": units[series[0]]} if units[series[0]] else {}
        data = xr.Dataset(
            {"pdsi" if atlas else "value": ((dim, "site"), values[:, 0], attrs)},
            {dim: time, "site": [table.names[n] for n in series]},
        )
        for n in flags:
            data.coords[_safe(names[n], data)] = (dim, flag_values(n)[:, 0], _flag_attrs(names[n]))
        if repeated := [name for name, count in Counter(data["site"].values).items() if count > 1]:
            raise InputError(f"Two columns are named {str(repeated[0])!r}: rename one of them.")
    else:
        _name_unread(table, [n for n in columns if n not in numeric])
        for position, n in enumerate(series):
            attrs = {"long_name": names[n]} | ({"units": units[n]} if units[n] else {})
            data[_safe(names[n], data)] = ((dim, "site"), values[..., position], attrs)
        for n in flags:
            flag = ((dim, "site"), flag_values(n), _flag_attrs(names[n]))
            data.coords[_safe(names[n], data)] = flag
        if len(sites) == 1:
            data = data.isel(site=0) if keys else data.isel(site=0).drop_vars("site")

    beside = positions.companion(source) if "site" in data.dims else None
    if file := options.coordinates or beside:
        data = positions.with_positions(data, file, options)
    gridded = atlas or (beside and not options.coordinates) or len(keys) == 2
    return (
        positions.on_grid(data) if gridded and {"site"} <= {*data.dims} and "lon" in data else data
    )


def _safe(name: str, data: xr.Dataset) -> str:
    """A name that netCDF can hold, and that no coordinate has."""
    name = name.replace("/", "_")
    return f"{name}_" if name in data.coords else name


def _flag_attrs(name: str) -> dict[str, str]:
    return {"long_name": name, "standard_name": QUALITY_FLAG}


def _names_and_units(table: Table) -> tuple[list[str], list[str]]:
    """Split "flow (m3/s)", and number repeated names as pandas does."""
    names, units, seen = [], [], Counter[str]()
    for name, unit in zip(table.names, table.units, strict=True):
        split = re.fullmatch(r"(.+?)\s*[\[(\uff08](.+)[\])\uff09]", name)
        if split and UNIT.fullmatch(split[2]):
            name, unit = split[1], split[2]
        names.append(f"{name}.{seen[name]}" if seen[name] else name)
        units.append(unit)
        seen[name] += 1
    return names, units


def _units_in_column(table: Table) -> str:
    """The units that a long table repeats in each row."""
    for n, name in enumerate(table.names):
        if name.lower() in ("unit", "units") and not _is_numbered(table.cells.text(n)):
            found = sorted(set(table.cells.text(n)) - {""})
            if len(found) > 1:
                warnings.warn(f"The rows differ in units: {', '.join(found[:8])}.", stacklevel=5)
            return found[0] if len(found) == 1 else ""
    return ""


def _is_numbered(text: pd.Series) -> bool:
    return bool(text.str.fullmatch(r"\d*").all())


def _name_unread(table: Table, columns: list[int]) -> None:
    """Flags and names go unremarked, but "12.5 mm" was meant as a value."""
    for n in columns:
        text = table.cells.text(n)
        like = text[text.str.fullmatch(r"[-+<>]?\d[\d.,]*\s?([^\W\d]|[%°*]).{0,8}")]
        if 2 * len(like) > (text != "").sum():
            warnings.warn(
                f"The column {table.names[n]!r} is left out, since it holds text such as "
                f"{like.iloc[0]!r}: write plain numbers in its cells.",
                stacklevel=5,
            )


def _is_site(name: str) -> bool:
    return bool(_SITE.fullmatch(plain(name)))


def _named_site(table: Table, options: ReadOptions) -> list[int]:
    """The column that the user or its name marks as the sites'. A row counter is not one."""
    if options.site is not None:
        if options.site not in table.names:
            listed = ", ".join(table.names)
            raise InputError(f"There is no column {options.site!r}: choose site= from {listed}.")
        return [table.names.index(options.site)]
    codes = table.cells.codes
    named = [n for n, name in enumerate(table.names) if _is_site(name) and n != table.anchor]
    named.sort(key=lambda n: not re.match("[sgc]", plain(table.names[n])))  # before a bare id
    return [n for n in named if len(set(codes[:, n])) < max(len(codes), 2)][:1]


def _site_columns(
    table: Table, numbers: Numbers, stamps: Array, named: list[int], rest: list[int], chosen: bool
) -> list[int]:
    """The columns that tell apart the rows of one time: an id, a position, or none."""
    codes = table.cells.codes
    repeated = repeated_rows(stamps, codes[:, named])
    if not repeated.any():
        # Where no time repeats, labels that come and go are flags, not sites one after another.
        runs = 1 + np.count_nonzero(np.diff(codes[:, named], axis=0))
        flags = runs > len(np.unique(codes[:, named])) and len(np.unique(stamps)) == len(stamps)
        return [] if flags and not chosen else named
    if not named and repeated.mean() > 0.2:
        axes = {axis_named(table.names[n]): n for n in rest}
        padded = table.cells.match(re.compile(r"0\d+"))
        choices = [[n] for n in rest if padded[:, n].any() or not numbers.holds_numbers(n)]
        choices += [[axes["lat"], axes["lon"]]] if {"lat", "lon"} <= set(axes) else []
        for choice in choices:
            few = len(np.unique(codes[:, choice], axis=0)) <= len(codes) / 2
            if few and not repeated_rows(stamps, codes[:, choice]).any():
                return choice
    row = table.cells.row(int(repeated.argmax()))
    where = f" for the site {row[named[0]]!r}" if named else ""
    raise InputError(
        f"The table has duplicate times (first: {stamps[repeated.argmax()]}{where}): remove "
        "them, or pass the column that tells the sites apart as site=."
    )


def _site_labels(cells: Cells, keys: list[int]) -> pd.Series:
    if not keys:
        return pd.Series([""] * len(cells.codes))
    labels = cells.text(keys[0])
    if len(keys) == 1 and (labels == "").any() and (labels != "").any():
        raise InputError(f"{(labels == '').sum()} row(s) name no site: fill in their ids.")
    return labels if len(keys) == 1 else labels + " " + cells.text(keys[1])


def _static_columns(
    table: Table, rest: list[int], numeric: list[int], first_rows: Array, options: ReadOptions
) -> list[int]:
    """The columns that describe a site. A series may be constant too, so one always remains."""
    codes = table.cells.codes
    fixed = [n for n in rest if (codes[:, n] == codes[first_rows, n]).all()]
    several = first_rows.any() and set(numeric) - set(fixed)
    return [
        n
        for n in fixed
        if table.names[n] != options.var
        and (n not in numeric or axis_named(table.names[n]) or several)
    ]


def _chosen(
    columns: list[int], names: list[str], numeric: list[int], table: Table, options: ReadOptions
) -> list[int]:
    """The column that `var` names, or all."""
    if options.var is None:
        return columns
    wanted = options.var.strip()
    for same in (str, str.casefold):
        for n in columns:
            if same(wanted) in map(same, (names[n], names[n].replace("/", "_"), table.names[n])):
                if n not in numeric:
                    example = max(table.cells.text(n)[:100], key=bool)
                    raise InputError(
                        f"The column {wanted!r} holds text such as {example!r}, not numbers: "
                        "choose another, or pass replace=."
                    )
                return [n]
    series = [n for n in columns if n in numeric]
    all_sites = _is_wide([names[n] for n in series], [], options)
    if all_sites and wanted in ("value", "pdsi"):
        return columns
    listed = ", ".join(names[n] for n in series[:40])
    raise InputError(f"There is no variable {wanted!r}: choose one of {listed}.")


def _is_wide(names: list[str], units: list[str], options: ReadOptions) -> bool:
    """Columns are sites unless their names or units tell of different quantities."""
    if options.layout is not None:
        return options.layout == "wide"
    words = (re.findall("[a-z]+", plain(name)) for name in names)
    quantities = {frozenset(filter(_QUANTITY.fullmatch, each)) for each in words}
    if all(len(name) == 1 for name in names):  # sites A to Z
        quantities = {frozenset()} if {"a", "b"} <= {name.lower() for name in names} else quantities
    return len(names) > 1 and len(quantities) == 1 and len(set(units)) <= 1
