"""Weather services: KNMI, ECA&D, the Met Office, Météo-France, the DWD, NASA POWER and Climpact."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridfreq._types import Array
from gridfreq.errors import InputError
from gridfreq.io.agencies.layout import Column, Layout, cf_units
from gridfreq.io.agencies.parser import agency
from gridfreq.io.agencies.rows import Rows
from gridfreq.io.tables.dates import MONTHS

_MONTHS = tuple(month.upper() for month in MONTHS)
_Stations = dict[str, dict[str, str | float]]


def _by_code(*rows: tuple[str, str, str, int]) -> dict[str, Column]:
    """Columns from their codes, what they are, their units and their divisor."""
    return {
        code: Column(code, long_name, units, divisor=divisor)
        for codes, long_name, units, divisor in rows
        for code in codes.split()
    }


_KNMI = _by_code(
    ("RH RD", "precipitation", "mm", 10),
    ("RHX", "maximum hourly precipitation", "mm", 10),
    ("EV24", "reference evaporation", "mm", 10),
    ("TG T", "temperature", "degC", 10),
    ("TN T10N", "minimum temperature", "degC", 10),
    ("TX", "maximum temperature", "degC", 10),
    ("TD", "dew point", "degC", 10),
    ("FHVEC FG FHX FHN FXX FH FF FX", "wind speed", "m s-1", 10),
    ("DDVEC DD", "wind direction", "degree", 1),
    ("SQ", "duration of sunshine", "h", 10),
    ("DR", "duration of wet weather", "h", 10),
    ("Q", "global radiation", "J cm-2", 1),
    ("PG PX PN P", "air pressure", "hPa", 10),
    ("UG UX UN U", "relative humidity", "%", 1),
    ("SP", "share of the possible sunshine", "%", 1),
)
_KNMI |= {code: replace(_KNMI[code], trace=-1) for code in ("RH", "RD", "RHX", "SQ")}
# 997 to 999 are kinds of broken cover, not depths.
_KNMI["SX"] = Column("SX", "snow depth", "cm", missing=(997, 998, 999))


def _described(rows: Rows, code: str) -> Column:
    """A column that only the file's legend knows."""
    legend = rows.find(rf"^[#\d\s-]{{0,12}}{re.escape(code)} *[=:](.*)")
    tenths = re.search(r"in \(?0\.1 ([^\s);]*)", legend)
    return Column(code, code, cf_units(tenths[1]), divisor=10) if tenths else Column(code, code)


def _knmi_times(rows: Rows) -> Array:
    hours = [rows.hours(name) for name in ("HH", "H") if name in rows.table]
    return rows.dates("YYYYMMDD") + hours[0] if hours else rows.dates("YYYYMMDD")


def _knmi_stations(rows: Rows) -> _Stations:
    found = re.findall(r"(?m)^# *(\d+):? +(-?\d+\.\d+) +(\d+\.\d+) +(-?[\d.]+) +(.*)", rows.above)
    return {
        site: {"lon": lon, "lat": lat, "elevation": height, "station_name": name.strip()}
        for site, lon, lat, height, name in found
    }


def _knmi_monthly(rows: Rows) -> Iterator[Column]:
    """The title gives the quantity, as "MONTHLY AND YEARLY AMOUNT OF PRECIPITATION (0.1 mm)"."""
    stored = rows.find(r"\b0\.1 ?(mm|degrees Celsius|hPa|m/s)")
    if not stored and "0.1" in rows.above:
        yield Column("value", "value", divisor=10)
    else:
        name = "precipitation" if "PRECIPITATION" in rows.above.upper() else "value"
        yield Column("value", name, cf_units(stored), divisor=10 if stored else 1)


KNMI = agency(
    "knmi",
    "Royal Netherlands Meteorological Institute",
    Layout(
        header=r"#? ?STN,YYYYMMDD,",
        time=_knmi_times,
        columns=lambda rows: [
            _KNMI.get(code) or _described(rows, code)
            for code in rows.names[2:]
            if code not in ("HH", "H")
        ],
        station_columns={"site": "STN"},
        locate=_knmi_stations,
    ),
    Layout(
        header=r"#? ?STN,YYYY,JAN,",
        prepare=lambda rows: rows.by_month(rows.names[2:14]),
        time=("YYYY", "month"),
        columns=_knmi_monthly,
        station_columns={"site": "STN"},
    ),
)

_ECAD = _by_code(
    ("RR", "precipitation", "mm", 10),
    ("TG", "mean temperature", "degC", 10),
    ("TN", "minimum temperature", "degC", 10),
    ("TX", "maximum temperature", "degC", 10),
    ("PP", "air pressure", "hPa", 10),
    ("SS", "duration of sunshine", "h", 10),
    ("FG FX", "wind speed", "m s-1", 10),
    ("DD", "wind direction", "degree", 1),
    ("SD", "snow depth", "cm", 1),
    ("HU", "relative humidity", "%", 1),
    ("QQ", "global radiation", "W m-2", 1),
)

ECAD = agency(
    "ecad",
    "European Climate Assessment & Dataset",
    Layout(
        header=r"((STAID|SOUID),){1,2}DATE,\w+,Q_\w",
        time=("DATE",),
        columns=lambda rows: [
            replace(_ECAD.get(code) or _described(rows, code), flags=(f"Q_{code}",))
            for code in rows.names
            if f"Q_{code}" in rows.table
        ],
        missing=(-9999,),
        meanings={"0": "valid", "1": "suspect", "9": "missing"},
        station_columns={"site": "STAID"},
        station_labels={
            "site": r"\((?:STAID|SOUID): *(\d+)",
            "station_name": r"series (?:\(SOUID: *\d+\) )?of (?:station )?(.*?) *\(STAID",
        },
    ),
)

_MET_OFFICE = {
    "tmax": ("mean daily maximum temperature", "degC"),
    "tmin": ("mean daily minimum temperature", "degC"),
    "af": ("days of air frost", "day"),
    "rain": ("rainfall", "mm"),
    "sun": ("duration of sunshine", "h"),
}


def _met_office_row(line: str) -> str:
    """Seven fields, and whether a remark calls them provisional. Units and notes are no rows."""
    fields = line.split()
    if not fields or re.match(r"(?i)degC|site +closed", line.strip()):
        return ""
    return " ".join(fields[:7] + ["Provisional"] * ("Provisional" in fields[7:]))


def _met_office_rows(rows: Rows) -> Rows:
    """Marks follow the values: * for an estimate, and # or $ for another instrument or site."""
    table = rows.table.copy()
    for name in _MET_OFFICE:
        estimated = np.where(table[name].str.contains("*", regex=False), "estimated", "")
        table[f"{name}_mark"] = estimated.astype(object)
        table[name] = table[name].str.replace(r"(?<=[\d-])[*#$|]+[a-z]*$", "", regex=True)
    return rows.having(table)


MET_OFFICE = agency(
    "metoffice",
    "UK Met Office, historic station data",
    Layout(
        header=r"yyyy[ ,]mm[ ,]tmax[ ,]tmin[ ,]af[ ,]rain[ ,]sun",
        names=("yyyy", "mm", *_MET_OFFICE, "remark"),
        optional=2,  # some stations leave the sunshine blank
        separator=" ",
        clean=_met_office_row,
        prepare=_met_office_rows,
        time=("yyyy", "mm"),
        columns=[
            Column(n, *what, flags=(f"{n}_mark", "remark")) for n, what in _MET_OFFICE.items()
        ],
        words={"---": np.nan},
        station_labels={
            "site": r"\A(.*)",
            "station_name": r"\A(.*)",
            "lat": r"(?s).*Lat:? *(-?[\d.]+)",
            "lon": r"(?s).*Lon:? *(-?[\d.]+)",
        },
    ),
)

_METEO_FRANCE = _by_code(
    ("RR RR1", "precipitation", "mm", 1),
    ("ETP ETPMON ETPGRILLE", "potential evapotranspiration", "mm", 1),
    ("T TM TNTXM TMM", "temperature", "degC", 1),
    ("TN TNSOL TN50 TNAB", "minimum temperature", "degC", 1),
    ("TX TXAB", "maximum temperature", "degC", 1),
    ("FF FFM FF2M FXY FXI FXI2 FXI3S", "wind speed", "m s-1", 1),
    ("PMER PMERM PSTAT", "air pressure", "hPa", 1),
    ("U UM UN UX", "relative humidity", "%", 1),
    ("INST", "duration of sunshine", "min", 1),
)


def _meteo_france_columns(rows: Rows) -> Iterator[Column]:
    """A file has a column for everything that any station measures, so many are empty."""
    for code in rows.names[6:]:
        is_flag = code.startswith("Q") and code[1:] in rows.table
        if not is_flag and not code.startswith("STATUS_") and (rows.text(code) != "").any():
            yield replace(_METEO_FRANCE.get(code, Column(code, code)), flags=(f"Q{code}",))


METEO_FRANCE = agency(
    "meteofrance",
    "Météo-France",
    Layout(
        header=r"NUM_POSTE,NOM_USUEL,LAT,LON,ALTI,AAAAMM(JJ(HH(MN)?)?)?,(?!NUM_DECADE)",
        prepare=lambda rows: rows.having(
            rows.table.assign(NUM_POSTE=rows.text("NUM_POSTE").str.zfill(8))
        ),
        time=lambda rows: rows.dates("".join(rows.names[5:6])),
        columns=_meteo_france_columns,
        meanings={"0": "protected", "1": "validated", "2": "doubtful", "9": "filtered"},
        station_columns={
            "site": "NUM_POSTE",
            "station_name": "NOM_USUEL",
            "lon": "LON",
            "lat": "LAT",
            "elevation": "ALTI",
        },
    ),
)

_DWD = _by_code(
    ("RSK RS R1", "precipitation", "mm", 1),
    ("TMK TT_TU", "temperature", "degC", 1),
    ("TXK", "maximum temperature", "degC", 1),
    ("TNK TGK", "minimum temperature", "degC", 1),
    ("FX FM", "wind speed", "m s-1", 1),
    ("SDK", "duration of sunshine", "h", 1),
    ("SHK_TAG SH_TAG NSH_TAG", "snow depth", "cm", 1),
    ("PM VPM", "pressure", "hPa", 1),
    ("UPM RF_TU", "relative humidity", "%", 1),
)


def _dwd_columns(rows: Rows) -> Iterator[Column]:
    """Each column of quality levels, QN, holds for the columns that follow it."""
    flags: tuple[str, ...] = ()
    for code in rows.names[2:]:
        if code.startswith("QN"):
            flags = (code,)
        elif code != "eor":
            yield replace(_DWD.get(code, Column(code, code)), flags=flags)


DWD = agency(
    "dwd",
    "Deutscher Wetterdienst",
    Layout(
        header=r"STATIONS_ID,MESS_DATUM,QN",
        time=lambda rows: rows.dates("MESS_DATUM"),
        columns=_dwd_columns,
        missing=(-999,),
        station_columns={"site": "STATIONS_ID"},
    ),
)

_POWER_KEYS = ("PARAMETER", "LAT", "LON", "YEAR", "MO", "DY", "DOY", "HR", "site")


def _power_rows(rows: Rows) -> Rows:
    """A point has no id, so its position is one."""
    if "YEAR" not in rows.table:
        raise InputError(f"{rows.file!r} is a climatology: download a daily or monthly series.")
    rows = rows.by_month(_MONTHS) if "PARAMETER" in rows.table else rows
    lat, lon = (rows.find(rf"(?i){name} +(-?[\d.]+)") for name in ("Latitude", "Longitude"))
    table = rows.table if "LAT" in rows.table else rows.table.assign(LAT=lat, LON=lon)
    site = (table["LAT"] + " " + rows.having(table).text("LON")).str.strip().to_numpy(object)
    return rows.having(table.assign(site=site) if site[0] else table)


def _power_times(rows: Rows) -> Array:
    if "PARAMETER" in rows.table:
        return rows.dates_from("YEAR", "month")
    if "MO" in rows.table:
        return rows.dates_from("YEAR", "MO", "DY", "HR" if "HR" in rows.table else "")
    days = (rows.whole("DOY", 1, 366, "a day of the year") - 1).astype("m8[D]")
    return np.asarray((rows.years("YEAR") - 1970).astype("M8[Y]") + days, dtype="M8[s]")


def _power_columns(rows: Rows) -> Iterator[Column]:
    monthly = "PARAMETER" in rows.table
    declared = float(rows.find(r"(?i)missing.*: *(-\d+(?:\.\d+)?)") or -999)
    for code in rows.text("PARAMETER").unique() if monthly else rows.names:
        if code not in _POWER_KEYS:
            legend = re.search(rf"(?m)^{re.escape(code)}\s+(.*?) *\(([^()]*)\)\W*$", rows.above)
            long_name, units = legend.groups() if legend else (code, "")
            if code.endswith("_SUM"):  # monthly totals, which some files label as rates
                units = units.removesuffix("/day")
            column = Column(code, long_name, cf_units(units), code, missing=(declared,))
            yield replace(column, field="value", where={"PARAMETER": code}) if monthly else column


NASA_POWER = agency(
    "power",
    "NASA POWER",
    Layout(
        mark=r"\A-BEGIN HEADER-",
        header=r"(LAT,LON,)?(YEAR|PARAMETER),",
        prepare=_power_rows,
        time=_power_times,
        columns=_power_columns,
        station_columns={"site": "site", "lon": "LON", "lat": "LAT"},
        station_labels={"elevation": r"^Elevation.*= *(-?[\d.]+)"},
    ),
)

_DAY = r"[12]\d{3}[ ,]\d\d?[ ,]\d\d?"
_TEMPERATURE = r"[ ,](-99\.90*|-?[0-5]?\d(\.\d+)?)"


def _climpact_rows(rows: Rows) -> Rows:
    """Any table could have six such columns, but in Climpact's the last is the lower."""
    high, low = rows.numbers("tx"), rows.numbers("tn")
    both = (high > -99) & (low > -99)
    if rows.options.reader is None and both.any() and (high < low)[both].mean() > 0.05:
        raise InputError(
            f"{rows.file!r} has no header, and its last two columns are not Climpact's maximum "
            "and minimum temperature: add a header that names the columns, such as "
            "'year month day rain flow level'."
        )
    return rows


CLIMPACT = agency(
    "climpact",
    "Climpact and RClimDex station files",
    Layout(
        mark=rf"\A({_DAY}[ ,](-99\.90*|\d+(\.\d+)?){_TEMPERATURE * 2}\n){{3}}",
        names=("year", "month", "day", "pr", "tx", "tn"),
        prepare=_climpact_rows,
        time=("year", "month", "day"),
        columns=(
            Column("pr", "precipitation", "mm"),
            Column("tx", "maximum temperature", "degC"),
            Column("tn", "minimum temperature", "degC"),
        ),
        missing=(-99.9,),
        caution="Climpact's year, month, day, precipitation, maximum and minimum temperature. "
        "Pass reader='climpact' to confirm that, or add a header.",
    ),
)
