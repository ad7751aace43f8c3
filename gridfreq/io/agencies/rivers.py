"""River gauges: the GRDC, and the archives of Britain, Canada, Australia, Chile and CAMELS."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridfreq._types import Array
from gridfreq.errors import warn
from gridfreq.io.agencies.layout import Column, Layout, cf_units, in_degrees
from gridfreq.io.agencies.parser import agency
from gridfreq.io.agencies.rows import Rows, refuse_line


def _grdc_rows(rows: Rows) -> Rows:
    """Monthly and older daily files have the provider's value and the GRDC's own."""
    table = rows.table.assign(date=rows.text("YYYY-MM-DD").str.replace(r"-00$", "-01", regex=True))
    if "Value" not in table:
        daily = "DAILY" in rows.find(r"Data Set Content:(.*)")
        first, second = ("Calculated", "Original") if daily else ("Original", "Calculated")
        table["Value"] = rows.text(first).where(rows.numbers(first) != -999, rows.text(second))
    return rows.having(table)


def _grdc_columns(rows: Rows) -> Iterator[Column]:
    units = cf_units(rows.find(r"^# *Unit(?: of measure)?: *([^\s;,]+)")) or "m3 s-1"
    yield Column("Value", "discharge", units, flags=("Flag",))
    if rows.options.var in ("Original", "Calculated"):
        yield Column(rows.options.var, f"{rows.options.var.lower()} discharge", units)


GRDC = agency(
    "grdc",
    "Global Runoff Data Centre",
    Layout(
        header=r"YYYY-MM-DD,hh:mm,(Value|Original)",
        prepare=_grdc_rows,
        time=("date",),
        columns=_grdc_columns,
        missing=(-999,),
        station_labels={
            "site": r"GRDC-No\.: *(\w+)",
            "station_name": r"^# *Station:([^;\n]*)",
            "river": r"^# *River:([^;\n]*)",
            "lat": r"Latitude[^:\n]*: *([-\d.]+)",
            "lon": r"Longitude[^:\n]*: *([-\d.]+)",
            "area": r"Catchment area[^:\n]*: *([-\d.]+)",
            "elevation": r"Altitude[^:\n]*: *([-\d.]+)",
        },
        count=r"Data lines: *(\d{1,9})",
    ),
)


def _nrfa(key: str) -> str:
    return "^" + f"{key},".replace(",", r" ?[,;\t] ?") + r"(.*?)[,;\t]*$"


def _nrfa_columns(rows: Rows) -> Iterator[Column]:
    name = re.sub(r"\W+", "_", rows.find(_nrfa("dataType,parameter")).lower()) or "value"
    long_name = rows.find(_nrfa("dataType,name")).lower() or name
    units = cf_units(rows.find(_nrfa("dataType,units")))
    yield Column("value", long_name, units, name, flags=("flag",))


def _nrfa_times(rows: Rows) -> Array:
    time, last = rows.dates("date"), "".join(re.findall(r"\d{4}-\d\d-\d\d", rows.header))
    if str(time.max())[:7] < last[:7]:
        warn(
            f"{rows.file!r} ends on {str(time.max())[:10]}, not on {last} as it declares: "
            "if you did not shorten it, download it again."
        )
    return time


def _british_grid(rows: Rows) -> dict[str, dict[str, str | float]]:
    """The position of a reference such as SU6422591613: two letters name a square of 100 km."""
    found = re.fullmatch(
        r"([HNOST][A-HJ-Z])((?:\d\d){2,5})", rows.find(_nrfa("station,gridReference"))
    )
    if not found:
        return {}
    large, small = ("ABCDEFGHJKLMNOPQRSTUVWXYZ".index(letter) for letter in found[1])
    east, north = (large - 2) % 5 * 5 + small % 5, 19 - large // 5 * 5 - small // 5
    half = len(found[2]) // 2
    x, y = (int(digits) / 10**half for digits in (found[2][:half], found[2][half:]))
    return {"": in_degrees(1e5 * (east + x), 1e5 * (north + y), 27700)}


NRFA = agency(
    "nrfa",
    "UK National River Flow Archive",
    Layout(
        mark=r"^database,id,nrfa",
        header=r"data,last,",
        names=("date", "value", "flag"),
        optional=1,
        time=_nrfa_times,
        columns=_nrfa_columns,
        meanings={"M": "missing", "E": "estimated"},
        station_labels={"site": _nrfa("station,id"), "station_name": _nrfa("station,name")},
        locate=_british_grid,
    ),
)


def _forcing_columns(rows: Rows) -> Iterator[Column]:
    for field in rows.names[4:]:
        name, _, units = field.removesuffix(")").partition("(")
        yield Column(field, name, cf_units(units), name)


_CAMELS_GB = {
    "mm day-1": "precipitation pet peti discharge_spec",
    "m3 s-1": "discharge_vol",
    "degC": "temperature",
    "g kg-1": "humidity",
    "W m-2": "shortwave_rad longwave_rad",
    "m s-1": "windspeed",
}
_CAMELS_GB_UNITS = {name: units for units, names in _CAMELS_GB.items() for name in names.split()}
_ANA_FLAGS = ("qual_control_by_ana", "qual_flag")

CAMELS = agency(
    "camels",
    "CAMELS catchment data",
    Layout(
        mark=r"\A(\d{8}[ ,]\d{4}[ ,]\d\d?[ ,]\d\d?[ ,]-?[\d.]+[ ,][AMP](:\S+)?\n){2}",
        names=("site", "year", "month", "day", "discharge", "flag"),
        time=("year", "month", "day"),
        columns=(Column("discharge", "discharge", "ft3 s-1", flags=("flag",)),),
        missing=(-999,),
        station_columns={"site": "site"},
    ),
    Layout(
        header=r"Year[ ,]Mnth[ ,]Day[ ,]Hr[ ,]",
        separator=" ",
        time=("Year", "Mnth", "Day"),
        columns=_forcing_columns,
        missing=(-999,),
        station_labels={"lat": r"\A\s*([-\d.]+)", "elevation": r"\A.*\n\s*([-\d.]+)"},
    ),
    Layout(
        header=r"year[ ,]month[ ,]day[ ,]streamflow_(m3s|mm)[ ,]qual_control_by_ana",
        time=("year", "month", "day"),
        columns=(
            Column("streamflow_m3s", "streamflow", "m3 s-1", flags=_ANA_FLAGS),
            Column("streamflow_mm", "streamflow", "mm day-1", flags=_ANA_FLAGS),
        ),
    ),
    Layout(
        header=r"date,precipitation,pet,temperature,discharge_spec,discharge_vol\b",
        time=("date",),
        columns=lambda rows: [Column(n, n, _CAMELS_GB_UNITS.get(n)) for n in rows.names[1:]],
    ),
)


def _eccc_rows(rows: Rows) -> Rows:
    """One of the layouts has the year and the day of the year in place of the date."""
    rows.require(rows.text("PARAM").isin(["1", "2", "3", "4"]), "PARAM", "a parameter from 1 to 4")
    if "Date" in rows.table:
        return rows
    days = (rows.whole("DD", 1, 366, "a day of the year") - 1).astype("m8[D]")
    dates = (rows.years("YEAR") - 1970).astype("M8[Y]") + days
    kept = dates.astype("M8[Y]").astype(int) + 1970 == rows.years("YEAR")  # day 366 may be padding
    return rows.having(rows.table.assign(Date=dates.astype(str).astype(object))[kept])


def _without_disclaimer(line: str) -> str:
    """Some downloads end in a legal notice. A row starts with a station's number."""
    is_notice = re.match(r'"?(DISCLAIMER|NOTICE|AVIS|[^\d,;\t]{30})', line)
    return "" if is_notice else line


def _eccc_service_rows(rows: Rows) -> Rows:
    """The web service names its columns and parameters in English and French."""
    rows = rows.having(rows.table.rename(columns=lambda name: name.partition("/")[0]))
    known = {"discharge": "1", "47": "1", "water level": "2", "46": "2"}
    codes = rows.text("Parameter").str.replace(r"/.*", "", regex=True).str.lower().map(known)
    rows.require(codes.notna(), "Parameter", "discharge or water level")
    return rows.having(rows.table.assign(PARAM=codes))


_ECCC_COLUMNS = [
    Column(
        "Value", name.replace("_", " "), units, name, flags=("SYM", "Symbol"), where={"PARAM": n}
    )
    for n, name, units in (
        ("1", "discharge", "m3 s-1"),
        ("2", "water_level", "m"),
        ("3", "sediment_load", "t"),
        ("4", "sediment_concentration", "mg L-1"),
    )
]
_ECCC_SYMBOLS = {"A": "partial_day", "B": "ice", "D": "dry", "E": "estimated", "R": "revised"}

ECCC = agency(
    "eccc",
    "Environment and Climate Change Canada",
    Layout(
        header=r"ID,PARAM,(Date|YEAR,DD),Value,SYM",
        clean=_without_disclaimer,
        prepare=_eccc_rows,
        keeps_lone_name=True,
        time=("Date",),
        columns=_ECCC_COLUMNS,
        meanings=_ECCC_SYMBOLS,
        station_columns={"site": "ID"},
    ),
    Layout(
        header=r"ID,Date,Parameter/Param.{1,2}tre,Value/Valeur,",
        prepare=_eccc_service_rows,
        time=("Date",),
        columns=_ECCC_COLUMNS,
        meanings=_ECCC_SYMBOLS,
        station_columns={"site": "ID"},
    ),
    Layout(
        header=r"(?=.*\bSTATION_NUMBER\b)(?=.*\bDATE\b)(?=.*\bDISCHARGE_SYMBOL_EN\b)",
        time=("DATE",),
        columns=(
            Column("DISCHARGE", "discharge", "m3 s-1", flags=("DISCHARGE_SYMBOL_EN",)),
            Column("LEVEL", "water level", "m", flags=("LEVEL_SYMBOL_EN",)),
        ),
        kept_columns=("STATION_NAME",),
        station_columns={
            "site": "STATION_NUMBER",
            "station_name": "STATION_NAME",
            "lon": "x",
            "lat": "y",
        },
    ),
)


def _bom(key: str) -> str:
    return rf"(?i)^#(?:{key})[,;\t](.*?)[,;\t]*$"


def _bom_columns(rows: Rows) -> Iterator[Column]:
    long_name = rows.find(_bom("parametertype_name|parameter(?: type)?(?: name)?")).lower()
    units = rows.find(_bom("ts_unitsymbol|unit symbol")) or rows.find(_bom(r"(?:ts_)?unit[ \w]*"))
    yield Column("Value", long_name or "Value", cf_units(units), flags=("Quality Code",))


def _bom_climate_columns(rows: Rows) -> Iterator[Column]:
    if len(rows.names) < 6:
        refuse_line(rows.file, rows.table.index[0], "has no column of values")
    name, _, units = rows.names[5].removesuffix(")").partition(" (")
    for period in (field for field in rows.names if field.startswith("Period over")):
        if count := np.count_nonzero(rows.numbers(period) > 1):
            warn(f"{count} value(s) in {rows.file!r} are totals of several days, and are kept so.")
    yield Column(rows.names[5], name, cf_units(units), name, flags=("Quality",))


BOM = agency(
    "bom",
    "Australian Bureau of Meteorology",
    Layout(
        header=r"#Timestamp,Value\b",
        time=("Timestamp",),
        columns=_bom_columns,
        station_labels={
            "site": _bom("station_no|station number"),
            "station_name": _bom("station_name|station (?:long )?name"),
            "lat": _bom("station_latitude|(?:station )?latitude"),
            "lon": _bom("station_longitude|(?:station )?longitude"),
        },
        count=r"^#rows[,;\t](\d{1,9})",
        conversion="Times are the station's own, as they are written.",
    ),
    Layout(
        header=r"Product code,Bureau of Meteorology station number,Year,Month,Day,",
        time=("Year", "Month", "Day"),
        columns=_bom_climate_columns,
        meanings={"Y": "checked", "N": "not_checked"},
        station_columns={"site": "Bureau of Meteorology station number"},
    ),
)

_CR2_FACTS = {"nombre": "station_name", "longitud": "lon", "latitud": "lat", "altura": "elevation"}


def _cr2_rows(rows: Rows) -> Rows:
    """The stations' facts are the first rows of the table. They go above it."""
    first = rows.text("codigo_estacion")
    dated = first.str.match(r"\d").cummax()
    rows.require(np.full(len(first), dated.any()), "codigo_estacion", "a date")
    facts = rows.table[first.isin(_CR2_FACTS)].to_csv(sep="\t", header=False, index=False)
    return replace(rows, table=rows.table[dated], above=facts)


def _cr2_stations(rows: Rows) -> dict[str, dict[str, str | float]]:
    stations: dict[str, dict[str, str | float]] = {site: {} for site in rows.names[1:]}
    for fact, *values in (line.split("\t") for line in rows.above.splitlines()):
        for facts, value in zip(stations.values(), values, strict=False):
            facts[_CR2_FACTS.get(fact, "")] = value
    return stations


CR2 = agency(
    "cr2",
    "Center for Climate and Resilience Research, Chile",
    Layout(
        header=r"agno,mes,dia,valor",
        time=("agno", "mes", "dia"),
        columns=(Column("valor", "valor"),),
        missing=(-9999,),
    ),
    Layout(
        header=r"agno,mes,valor",
        time=("agno", "mes"),
        columns=(Column("valor", "valor"),),
        missing=(-9999,),
    ),
    Layout(
        header=r"codigo_estacion,\d",
        prepare=_cr2_rows,
        time=("codigo_estacion",),
        columns=lambda rows: [Column(n, "value", name="value", site=n) for n in rows.names[1:]],
        missing=(-9999,),
        locate=_cr2_stations,
    ),
)
