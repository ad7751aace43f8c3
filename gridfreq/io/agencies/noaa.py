"""NOAA's station records (GHCN-Daily and GSOD), climate divisions and climate indices."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridfreq.errors import warn
from gridfreq.io.agencies.layout import Column, Layout
from gridfreq.io.agencies.parser import agency
from gridfreq.io.agencies.rows import Rows, refuse_line
from gridfreq.io.stamps import from_parts
from gridfreq.io.tables.dates import MONTHS

#: A pattern for GHCN's elements: what they are, their units, and 10 if they are stored in tenths.
_ELEMENTS = {
    "PRCP": ("precipitation", "mm", 10),
    "MDPR": ("total of several days", "mm", 10),
    "SNOW": ("snowfall", "mm", 1),
    "SNWD": ("snow depth", "mm", 1),
    "WES[DF]": ("water equivalent of snow", "mm", 10),
    "EVAP|MDEV": ("pan evaporation", "mm", 10),
    "THIC": ("thickness of ice", "mm", 10),
    "TMAX": ("maximum temperature", "degC", 10),
    "TMIN": ("minimum temperature", "degC", 10),
    r"TAVG|TAXN|TOBS|MDT[NX]|M[NX]PN|S[NX]\d\d|ADPT|AWBT": ("temperature", "degC", 10),
    "AWND|WSF[125GIM]": ("wind speed", "m s-1", 10),
    "AS[LT]P": ("air pressure", "hPa", 10),
}
_STATION = {
    "site": "STATION",
    "station_name": "NAME",
    "lon": "LONGITUDE",
    "lat": "LATITUDE",
    "elevation": "ELEVATION",
}
_ID = r"[A-Z]{2}[0-9A-Za-z_-]{9}"
_LONG_NAMES = ("site", "date", "element", "value", "measured", "quality", "origin", "clock")


def _element(code: str) -> Column:
    known = (facts for pattern, facts in _ELEMENTS.items() if re.fullmatch(pattern, code))
    long_name, units, divisor = next(known, (code, None, 1))
    return Column(code, long_name, units, code, divisor, missing=(-9999,))


def _as_stored(column: Column) -> Column:
    """Tenths stay tenths, and the units say so."""
    return replace(column, units=f"0.1 {column.units}", divisor=1) if column.divisor > 1 else column


def _element_rows(rows: Rows) -> Iterator[Column]:
    rows.require(rows.text("element").str.fullmatch(r"[A-Z0-9]{4}"), "element", "an element")
    if count := np.count_nonzero(rows.text("quality") != ""):
        warn(
            f"{count} value(s) in {rows.file!r} failed GHCN's quality checks. They are kept: "
            "the flag of each variable shows them."
        )
    for code in rows.text("element").unique():
        yield replace(_element(code), field="value", flags=("quality",), where={"element": code})


def _dly_row(line: str) -> str:
    """A month of one element: an id, and for each of 31 days a value and three flags."""
    if not 266 <= len(line.rstrip()) <= 269:  # the last day's flags may be blank
        return line.replace(",", " ")
    days = (f"{line[at : at + 5]},{line[at + 6 : at + 7]}" for at in range(21, 269, 8))
    return ",".join([line[:11], line[11:15], line[15:17], line[17:21], *days])


def _dly_rows(rows: Rows) -> Rows:
    day = np.tile(np.arange(1, 32), len(rows.table))
    year, month = rows.years("year"), rows.whole("month", 1, 12, "a month")
    exists = from_parts(year.repeat(31), month.repeat(31), day)[1]
    cells = rows.table.iloc[:, 4:].to_numpy().reshape(-1, 2)
    table = rows.table.iloc[np.arange(len(year)).repeat(31), :4]
    table = table.assign(day=day.astype(str).astype(object), value=cells[:, 0], quality=cells[:, 1])
    return rows.having(table[exists])


def _access_rows(rows: Rows) -> Rows:
    """An element's attributes are its measurement, quality and source flags, between commas."""
    flags = {
        name: rows.text(name).str.extract("^[^,]*,([^,]*)")[0].fillna("").str.strip()
        for name in rows.names
        if name.endswith("_ATTRIBUTES")
    }
    return rows.having(rows.table.assign(**flags))


def _access_columns(rows: Rows) -> Iterator[Column]:
    codes = [name for name in rows.names[6:] if not name.endswith("_ATTRIBUTES")]
    # An order can be in inches or millimetres, with decimals, and does not say which.
    ordered = any(rows.text(code).str.contains(".", regex=False).any() for code in codes)
    for code in codes:
        column = replace(_as_stored(_element(code)), flags=(f"{code}_ATTRIBUTES",))
        yield replace(column, units=None) if ordered else column


GHCN = agency(
    "ghcn",
    "Global Historical Climatology Network, daily",
    Layout(
        mark=rf"\A{_ID}\d{{6}}[A-Z][A-Z0-9]{{3}}[ \d-]",
        names=("site", "year", "month", "element", *map(str, range(62))),
        separator=",",
        clean=_dly_row,
        prepare=_dly_rows,
        time=("year", "month", "day"),
        columns=_element_rows,
        station_columns={"site": "site"},
    ),
    Layout(
        mark=rf"\A(ID,DATE,ELEMENT,.*\n)?{_ID},\d{{8}},[A-Z][A-Z0-9]{{3}},-?\d+,",
        names=_LONG_NAMES,
        clean=lambda line: "" if re.match(r'"?ID"?[,;\t]', line) else line,
        time=("date",),
        columns=_element_rows,
        station_columns={"site": "site"},
    ),
    Layout(
        mark=rf"^STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,.*\n{_ID},\d+-\d\d-\d\d,",
        header=r"STATION,DATE,",
        prepare=_access_rows,
        time=("DATE",),
        columns=_access_columns,
        station_columns=_STATION,
        kept_columns=("NAME", "ELEVATION"),
        conversion="Values stay as they are stored: units such as '0.1 mm' are tenths.",
    ),
    Layout(
        mark=r"\A(?i:date)(,\w+){6}\n\d{8},(TM(AX|IN)|PRCP|SNOW|SNWD|TAVG|AWND),-?\d+,\w?,\w?,\w,",
        header=r"(?i:date),",
        names=_LONG_NAMES[1:],
        time=("date",),
        columns=lambda rows: map(_as_stored, _element_rows(rows)),
        conversion="Values stay as they are stored: units such as '0.1 mm' are tenths.",
    ),
)

GSOD = agency(
    "gsod",
    "Global Surface Summary of the Day",
    Layout(
        mark=r"^(?=.*\bSTATION,)(?=.*\bDATE,)(?=.*,(TEMP|DEWP|SNDP|FRSHTT)\b).*\n[\dA]\d{9,10},",
        header=r"(?=.*\bSTATION,).*\bDATE,",
        time=("DATE",),
        columns=[
            Column(
                field, long_name, units, missing=(code,), flags=(f"{field}_ATTRIBUTES",) * flagged
            )
            for field, long_name, units, code, flagged in (
                ("PRCP", "precipitation", "inch", 99.99, True),
                ("TEMP", "mean temperature", "degF", 9999.9, False),
                ("MAX", "maximum temperature", "degF", 9999.9, True),
                ("MIN", "minimum temperature", "degF", 9999.9, True),
                ("DEWP", "dew point", "degF", 9999.9, False),
                ("SLP", "pressure at the sea's surface", "hPa", 9999.9, False),
                ("VISIB", "visibility", "mile", 999.9, False),
                ("WDSP", "mean wind speed", "knot", 999.9, False),
                ("MXSPD", "maximum wind speed", "knot", 999.9, False),
                ("GUST", "maximum gust", "knot", 999.9, False),
                ("SNDP", "snow depth", "inch", 999.9, False),
            )
        ]
        + [Column("STP", "station pressure, less any thousand", missing=(999.9, 9999.9))],
        meanings={"H": "incomplete", "I": "not_reported", "*": "from_hourly_data"},
        station_columns=_STATION,
        kept_columns=("NAME", "ELEVATION"),
    ),
)

#: nClimDiv's element code: name, what it is, units, and the code for no value.
_DIVISION_ELEMENTS = {
    "01": ("precipitation", "precipitation", "inch", -9.99),
    "02": ("tavg", "mean temperature", "degF", -99.9),
    "05": ("pdsi", "Palmer drought severity index", "1", -99.99),
    "06": ("phdi", "Palmer hydrological drought index", "1", -99.99),
    "07": ("zndx", "Palmer Z index", "1", -99.99),
    "08": ("pmdi", "modified Palmer drought severity index", "1", -99.99),
    "25": ("hdd", "heating degree days", None, -9999),
    "26": ("cdd", "cooling degree days", None, -9999),
    "27": ("tmax", "maximum temperature", "degF", -99.9),
    "28": ("tmin", "minimum temperature", "degF", -99.9),
    **{
        str(code): (f"spi{months}", f"SPI of {months} month(s)", "1", -99.99)
        for code, months in enumerate((1, 2, 3, 6, 9, 12, 24), 71)
    },
}


def _division_rows(rows: Rows) -> Rows:
    """The first field joins the division, state or county with the element and the year."""
    key = rows.text("key")
    known = key.str[-6:-4].isin(_DIVISION_ELEMENTS) & (key.str.len() == len(key.iloc[0]))
    rows.require(known & key.str.isdecimal(), "key", "an area, an element and a year")
    table = rows.table.assign(site=key.str[:-6], element=key.str[-6:-4], year=key.str[-4:])
    return rows.having(table).by_month(MONTHS)


CLIMDIV = agency(
    "climdiv",
    "NOAA's climate divisions, states and counties",
    Layout(
        mark=rf"\A\d{{4,5}}({'|'.join(_DIVISION_ELEMENTS)})[12]\d{{3}}([ ,]-?\d*\.\d*){{12}}\n",
        names=("key", *MONTHS),
        prepare=_division_rows,
        time=("year", "month"),
        columns=[
            Column("value", long_name, units, name, missing=(code,), where={"element": element})
            for element, (name, long_name, units, code) in _DIVISION_ELEMENTS.items()
        ],
        missing=(-99.99,),
        station_columns={"site": "site"},
    ),
)


def _index_row(line: str) -> str:
    """The rows of years, and the code for no value that follows them. The rest are notes."""
    fields = line.split()
    if len(fields) == 13 and re.fullmatch(r"\d{4}", fields[0]):
        return line
    return line if re.fullmatch(r"-?\d+\.?\d*", line.strip()) else ""


def _index_rows(rows: Rows) -> Rows:
    """The years follow one another, and the line after the last has the code for no value."""
    count = int((rows.text("jan") != "").cummin().sum())
    rows.require(np.array([count > 0]), "year", "a row of twelve months")
    years = rows.having(rows.table[:count])
    years.require(
        np.diff(years.years("year"), prepend=years.years("year")[0] - 1) == 1,
        "year",
        "the next year",
    )
    if count == len(rows.table):
        refuse_line(rows.file, rows.table.index[-1], "is not followed by the code for no value")
    return replace(years, above=rows.text("year").iloc[count]).by_month(MONTHS)


PSL = agency(
    "psl",
    "NOAA's climate indices (Physical Sciences Laboratory)",
    Layout(
        mark=r"\A(\d{4})[ ,]\d{4}\n\1([ ,]-?[\d.]+){12}\n",
        header=r"\d{4}[ ,]\d{4}$",
        names=("year", *MONTHS),
        optional=12,
        separator=" ",
        clean=_index_row,
        prepare=_index_rows,
        time=("year", "month"),
        columns=lambda rows: [Column("value", "value", missing=(float(rows.above),))],
    ),
)
