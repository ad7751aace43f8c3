"""The hydrological services of Austria, Bavaria, Norway, Czechia and Poland, and WISKI's ZRXP."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridfreq._types import Array
from gridfreq.errors import InputError
from gridfreq.io.agencies.layout import Column, Layout, cf_units, in_degrees
from gridfreq.io.agencies.parser import agency
from gridfreq.io.agencies.rows import Rows, split_line

_Stations = dict[str, dict[str, str | float]]
#: The German names of quantities, in English.
_GERMAN = {
    "Abfluss": "discharge",
    "Durchfluss": "discharge",
    "Wasserstand": "water level",
    "Niederschlag": "precipitation",
    "Grundwasserstand": "groundwater level",
    "Wassertemperatur": "water temperature",
}


def _labelled(label: str) -> str:
    return rf"^{label}:[ ;,\t]*([^;\n]*)"


def _ehyd_row(line: str) -> str:
    """Date, clock and value, less any remark. Files have semicolons, or columns of fixed width."""
    return " ".join(line.replace(";", " ").split()[:3])


def _ehyd_columns(rows: Rows) -> Iterator[Column]:
    name = rows.find(r"^(?:Exportzeitreihe:)?[ ;\t]*([^\W\d]+),[A-Z],") or "value"
    units = cf_units(rows.find(_labelled("Einheit")).strip("[]"))
    yield Column("value", _GERMAN.get(name, name), units, name)


def _ehyd_position(rows: Rows) -> _Stations:
    """The latest position, in degrees, minutes and seconds."""
    angle = r"[ ;\t]+(\d\d?) (\d\d) (\d\d)"
    found = re.findall(rf"\d\d\.\d\d\.\d{{4}}{angle}{angle}", rows.above)
    if not found:
        return {}
    lon, lat = np.array(found[-1], dtype=float).reshape(2, 3) @ [1, 1 / 60, 1 / 3600]
    return {"": {"lon": round(lon, 5), "lat": round(lat, 5)}}


EHYD = agency(
    "ehyd",
    "eHYD, the Austrian hydrographic service",
    Layout(
        mark=r"^HZB-Nummer:",
        header=r"Werte:",
        names=("date", "clock", "value"),
        optional=1,
        separator=" ",
        decimal_comma=True,
        clean=_ehyd_row,
        time=lambda rows: rows.dates("date", "clock", dayfirst=True),
        columns=_ehyd_columns,
        words={r"L.{1,3}cke": np.nan},
        station_labels={
            "site": _labelled("HZB-Nummer"),
            "station_name": _labelled("Messstelle"),
            "river": _labelled("Gew.{1,3}sser"),
            "area": _labelled(r"orogr\.Einzugsgebiet[^:\n]*"),
        },
        locate=_ehyd_position,
    ),
)

_WITH_UNITS = r"([^\W\d][\w ]*?) *\[(.+?)\]"


def _gkd_rows(rows: Rows) -> Rows:
    """Daily files may name the quantity in a header field that has no column below it."""
    names = rows.names
    titled = "Mittelwert" in names and re.fullmatch(_WITH_UNITS, names[-2])
    if titled and (rows.text(names[-1]) == "").all():
        table = rows.table.drop(columns=names[-1]).rename(columns={names[-2]: names[-1]})
        rows = replace(rows, table=table, above=f"{rows.above}\n{names[-2]}")
    status = rows.names[-1]
    if re.fullmatch(r"Pr.{1,3}fstatus", status):
        rows.require(
            (rows.text(status) != "") | (rows.text(rows.names[1]) == ""), status, "a status"
        )
        return rows.having(rows.table.rename(columns={status: "status"}))
    return rows


def _gkd_columns(rows: Rows) -> Iterator[Column]:
    titles = re.findall(r"([^\W\d]{1,40}) *\[(.+?)\]", rows.above) or [("", "")]
    for field in rows.names[1:]:
        own = re.fullmatch(_WITH_UNITS, field)
        quantity, units = own.groups() if own else titles[-1]
        prefix = {"Maximum": "maximum ", "Minimum": "minimum "}.get(field, "")
        if field != "status":
            long_name = prefix + _GERMAN.get(quantity, quantity or field)
            yield Column(
                field, long_name, cf_units(units), own[1] if own else "", flags=("status",)
            )


def _gkd_position(rows: Rows) -> _Stations:
    x, y = (rows.find(rf"(?:{key})wert:[ ;]*(\d+)") for key in ("Rechts|Ost", "Hoch|Nord"))
    epsg = rows.find(r"EPSG:? ?(\d{4,5})") or ("25832" if "UTM Zone 32" in rows.above else "")
    return {"": in_degrees(float(x), float(y), int(epsg))} if x and y and epsg else {}


GKD = agency(
    "gkd",
    "Gewässerkundlicher Dienst Bayern",
    Layout(
        mark=r"^Messstellen-Nr\.:,",
        header=r"Datum,",
        optional=1,
        decimal_comma=True,
        prepare=_gkd_rows,
        time=lambda rows: rows.dates("Datum", dayfirst=True),
        columns=_gkd_columns,
        station_labels={
            "site": _labelled(r"Messstellen-Nr\."),
            "station_name": _labelled("Messstellen-Name"),
            "river": _labelled("Gew.{1,3}sser"),
        },
        locate=_gkd_position,
    ),
)


def _keyword(key: str) -> str:
    return rf"(?:^#|[|;]\*[|;]) *{key}(.*?)(?:[|;]\*[|;]|$)"


def _zrxp_names(above: str) -> list[str]:
    found = re.search(r"LAYOUT\((.*?)\)", above)
    return (
        found[1].lower().replace(" ", "").split(",") if found else ["timestamp", "value", "status"]
    )


def _zrxp_row(line: str) -> str:
    """A remark is quoted, and may hold blanks."""
    return re.sub(r'"[^"]*"', "remark", line)


def _zrxp_rows(rows: Rows) -> Rows:
    if "forecast" in rows.table:
        raise InputError(f"{rows.file!r} holds forecasts: export the observed series instead.")
    rows.require(rows.text("value") != "", "value", "a value")
    return rows


def _zrxp_columns(rows: Rows) -> Iterator[Column]:
    name, units, invalid = (
        rows.find(_keyword(key)).strip("*") for key in ("CNAME", "CUNIT", "RINVAL")
    )
    long_name = (_GERMAN | {"Q": "discharge", "N": "precipitation"}).get(name, name or "value")
    code = float(invalid) if re.fullmatch(r"-?\d+(\.\d*)?", invalid) else -777
    flags = ("status", "primary_status")
    yield Column("value", long_name, cf_units(units), name, missing=(code,), flags=flags)


ZRXP = agency(
    "zrxp",
    "WISKI's exchange format ZRXP",
    Layout(
        mark=r"^#.*\b(ZRXPVERSION|SANR|REXCHANGE|RINVAL|TSPATH).*[|,]\*[|,]",
        names=_zrxp_names,
        optional=8,
        separator=" ",
        clean=_zrxp_row,
        prepare=_zrxp_rows,
        time=("timestamp",),
        columns=_zrxp_columns,
        station_labels={
            "site": _keyword("(?:SANR|REXCHANGE(?![\\s\\S]*SANR))"),
            "station_name": _keyword("SNAME"),
            "river": _keyword("SWATER"),
        },
    ),
)

_NVE_PARAMETERS = {"1001": ("discharge", "m3 s-1"), "1000": ("water_level", "m")}


def _nve_columns(rows: Rows) -> Iterator[Column]:
    """A series' id is its basin, station, point, parameter and version."""
    code = rows.find(r"^#DCHA +\d+\.\d+\.\d+\.(\d+)")
    name, units = _NVE_PARAMETERS.get(code, ("value", None))
    yield Column("value", name.replace("_", " "), units, name)


NVE = agency(
    "nve",
    "Norwegian Water Resources and Energy Directorate",
    Layout(
        mark=r"^#DCHA |^\d{8}/\d{4}[ ,]-?[\d.]+$",
        names=("time", "value"),
        clean=lambda line: line.replace("/", "", 1),
        time=("time",),
        columns=_nve_columns,
        missing=(-9999,),
        station_labels={"site": r"^#DCHA +(\d+\.\d+\.\d+)"},
    ),
)


def _chmi_columns(rows: Rows) -> Iterator[Column]:
    """The header describes each element as "Denní úhrn srážek [SRA, mm]"."""
    elements = re.findall(r"(?m)^(.*?) *\[([^,\]\n]*), *([^\]\n]*)\]", rows.above)
    flags = tuple(name for name in rows.names if re.fullmatch(r"P.{2,6}znak", name))
    for field in rows.names[3:]:
        own = [one for one in elements if field in ("Hodnota", one[1].partition(".")[0])]
        long_name, code, units = own[0] if own else (field, "", "")
        if field not in flags and not field.startswith("Cas"):  # the clock time of an extreme
            long_name = "precipitation" if code == "SRA" else long_name
            yield Column(field, long_name, cf_units(units), flags=flags)


def _chmi_station(rows: Rows) -> Rows:
    """A station has a line for each place where it stood. The last one counts."""
    lines = re.findall(r"(?m)^\w{8};[^;\n]*;[\d.]+;[\d.]+;.*", rows.above)
    fields = split_line(lines[-1], ";") if lines else []
    facts = zip(("site", "station_name", "", "", "lon", "lat", "elevation"), fields, strict=False)
    described = "".join(f"\n{name}={value}" for name, value in facts if name)
    return replace(rows, above=rows.above + described)


def _chmi_kinds(rows: Rows) -> Rows:
    rows.require(rows.text("kind").isin(["QD", "TD"]), "kind", "QD or TD")
    return rows


CHMI = agency(
    "chmi",
    "Czech Hydrometeorological Institute",
    Layout(
        header=r"Rok,M.{1,3}s.{1,3}c,Den,",
        mark=r"^DATA,*\nRok,M.{1,3}s.{1,3}c,Den,",
        prepare=_chmi_station,
        time=lambda rows: rows.dates_from(*rows.names[:3]),
        columns=_chmi_columns,
        station_labels={
            fact: rf"^{fact}=(.*)" for fact in ("site", "station_name", "lon", "lat", "elevation")
        },
        code_page="cp1250",
    ),
    Layout(
        mark=r"\A\w{4,8},[QT]D,\d{4},\d\d?,\d\d?,",
        names=("site", "kind", "year", "month", "day", "value"),
        prepare=_chmi_kinds,
        time=("year", "month", "day"),
        columns=(
            Column("value", "discharge", "m3 s-1", "discharge", where={"kind": "QD"}),
            Column("value", "water temperature", "degC", "water_temperature", where={"kind": "TD"}),
        ),
        missing=(-9999,),
        station_columns={"site": "site"},
        code_page="cp1250",
    ),
)


def _imgw_row(line: str) -> str:
    """Some years' files have each whole row in quotes."""
    whole = re.fullmatch(r'"( *\d{9},.*)"', line.strip())
    return whole[1].replace('""', '"') if whole else line


def _imgw_rows(rows: Rows) -> Rows:
    """Monthly files have 1, 2 and 3 in place of the day, for the minimum, mean and maximum."""
    days = rows.whole("day", 1, 31, "a day")
    if days.max() > 3 or rows.text("month").nunique() < 2:
        return rows
    rows.require(np.full(len(days), (days == 2).any()), "day", "a day")
    return rows.having(rows.table[days == 2].assign(day="1"))


def _imgw_times(rows: Rows) -> Array:
    """The hydrological year starts in the November before."""
    month = (rows.whole("hydrological_month", 1, 12, "a month") + 9) % 12 + 1
    rows.require(rows.whole("month", 1, 12, "a month") == month, "month", "the calendar's month")
    years = (rows.years("year") - (month > 10)).astype(str).astype(object)
    return rows.having(rows.table.assign(year=years)).dates_from("year", "month", "day")


IMGW = agency(
    "imgw",
    "Institute of Meteorology and Water Management, Poland",
    Layout(
        mark=r"\A\d{9},[^,\n]+,[^\n]+,\d{4},\d\d?,\d\d?(,[-\w.]*){3},\d\d?\n",
        names=(
            *("site", "name", "river", "year", "hydrological_month", "day"),
            *("water_level", "discharge", "water_temperature", "month"),
        ),
        clean=_imgw_row,
        prepare=_imgw_rows,
        time=_imgw_times,
        columns=(
            Column("discharge", "discharge", "m3 s-1", missing=(99999.999,)),
            Column("water_level", "water level", "cm", missing=(9999,)),
            Column("water_temperature", "water temperature", "degC", missing=(99.9,)),
        ),
        station_columns={"site": "site", "station_name": "name", "river": "river"},
        code_page="cp1250",
        conversion="Hydrological years, which start in November, are turned into calendar dates.",
    ),
)
