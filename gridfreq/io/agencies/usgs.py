"""The U.S. Geological Survey: RDB files, the Water Data API's CSV, and other exports."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridfreq._types import Array
from gridfreq.errors import warn
from gridfreq.io.agencies.layout import Column, Layout, cf_units
from gridfreq.io.agencies.parser import agency
from gridfreq.io.agencies.rows import Rows

#: Parameter code: name, and units.
_PARAMETERS = {
    "00060": ("discharge", "ft3 s-1"),
    "00061": ("instantaneous_discharge", "ft3 s-1"),
    "72137": ("tidally_filtered_discharge", "ft3 s-1"),
    "30208": ("metric_discharge", "m3 s-1"),
    "00065": ("gage_height", "ft"),
    "00010": ("water_temperature", "degC"),
    "00045": ("precipitation", "inch"),
    "00054": ("reservoir_storage", "acre_foot"),
    "72019": ("depth_to_water", "ft"),
}
#: What a statistic adds to the name. Means, sums and single readings add nothing.
_STATISTICS = {"00001": "_max", "00002": "_min", "00008": "_median"}
_STATISTICS |= {"Maximum": "_max", "Minimum": "_min", "Median": "_median"}
_STATISTICS |= dict.fromkeys(("", "00000", "00003", "00006", "00011", "Mean", "Sum"), "")
#: dataRetrieval's names for the codes.
_RENAMED = {"Flow": "00060", "GH": "00065", "Wtemp": "00010", "Precip": "00045", "WLBLS": "72019"}
#: A series' id, if any, its parameter and its statistic. An id may have five digits too.
_SERIES = re.compile(r"(?![1-9]\d{4}_\d{5}$)(?:(.*?)_)??(\d{5})(?:_(\d{5}|[A-Z][a-z]+))?")
_READINGS = re.compile(r"(\d+)_(\d{5})()")
#: Zero flow is a value. Ice, a broken gauge and the other remarks stand where there is none.
_REMARKS = {"ZFl|ZFL": 0.0, r"[A-Za-z]{2,3}|\*\*\*": np.nan}


def _column(field: str, code: str, statistic: str, units: str = "", **more: object) -> Column:
    name, known = _PARAMETERS.get(code, (f"parameter_{code}", None))
    name += _STATISTICS.get(statistic, f"_{statistic}")
    long_name, cf = name.replace("_", " "), cf_units(units) or known
    return Column(field, long_name, cf, name, missing=(-999999,), **more)  # type: ignore[arg-type]


def _without_widths(line: str) -> str:
    """Drop the row of field widths that follows an RDB header."""
    return "" if re.fullmatch(r'("?\d*[sdn]"?[\s,;]*)+', line[:200].rstrip("0123456789")) else line


def _with_ids(rows: Rows) -> Rows:
    """Give back the leading zero that a spreadsheet takes from a site number."""
    return rows.having(rows.table.assign(site_no=rows.text("site_no").str.zfill(8)))


def _names(rows: Rows) -> dict[str, dict[str, str | float]]:
    found = re.findall(r"(?m)^#\s+[A-Z]{2,5}\d* (\d{8,15}) (.*)", rows.above)
    return {site: {"station_name": name.strip(" \t,;")} for site, name in found}


def _times(rows: Rows) -> Array:
    """Readings within a day are in local time: undo daylight saving, which repeats an hour."""
    name = next((n for n in rows.names if n.lower() in ("datetime", "date")), "datetime")
    time = rows.dates(name)
    if "tz_cd" not in rows.table:
        return time
    summer = rows.text("tz_cd").str.fullmatch(r"[A-Z]{1,2}DT").to_numpy(bool)
    return time - summer * np.timedelta64(1, "h")


def _value_columns(rows: Rows) -> Iterator[Column]:
    taken = set()
    for field in rows.names:
        flags = (f"{field}_cd",)
        if (short := field.removesuffix("_Inst")) in _RENAMED:
            column = _column(field, _RENAMED[short], "", flags=flags)
        elif found := _SERIES.fullmatch(field) or _READINGS.fullmatch(field):
            column = _column(field, found[2], found[3] or "", flags=flags)
        elif flags[0] in rows.table:
            column = Column(field, field, flags=flags)
        else:
            continue
        if column.name in taken:  # a second sensor at the site
            column = Column(field, column.long_name, column.units, flags=flags)
        taken.add(column.name)
        yield column


def _water_years(rows: Rows) -> Array:
    """The year that ends in September. A peak of unknown month (00) keeps its year."""
    text = rows.text("peak_dt")
    parts = text.str.extract(r"^(1[0-9]{3}|2[01][0-9]{2})(?:-(0[0-9]|1[0-2])(?:-[0-3][0-9])?)?$")
    if parts[0].isna().all():  # as a spreadsheet writes them
        dates = pd.DatetimeIndex(rows.dates("peak_dt"))
        return np.asarray(dates.year + (dates.month >= 10), dtype=np.int64)
    rows.require(parts[0].notna(), "peak_dt", "a date")
    year, month = parts.fillna("0").to_numpy().astype(np.int64).T
    return np.asarray(year + (month >= 10))


def _checked_peaks(rows: Rows) -> Rows:
    codes = rows.table.get("peak_cd", pd.Series([], dtype=object))
    if count := int(codes.str.contains(r"\b[7O]\b").sum()):
        warn(
            f"{count} peak(s) in {rows.file!r} are historic or opportunistic (code 7 or O). They "
            "are kept, but are no part of the systematic record: leave them out of an ordinary fit."
        )
    return _with_ids(rows)


def _api_rows(rows: Rows) -> Rows:
    site = rows.text("monitoring_location_id").str.removeprefix("USGS-")
    absent = {name: "" for name in ("statistic_id", "unit_of_measure") if name not in rows.table}
    return rows.having(rows.table.assign(site_no=site, **absent))


def _api_columns(rows: Rows) -> Iterator[Column]:
    keys = ["parameter_code", "statistic_id", "unit_of_measure"]
    for code, statistic, units in sorted(set(zip(*map(rows.text, keys), strict=True))):
        yield _column(
            "value",
            code.zfill(5),
            statistic and statistic.zfill(5),
            units,
            flags=("approval_status", "approvals_status", "qualifier"),
            where=dict(zip(keys, (code, statistic, units), strict=True)),
        )


def _wide_columns(rows: Rows) -> Iterator[Column]:
    for field in rows.names:
        if found := re.fullmatch(r"USGS:(\d+):(\d{5})(?:-\d+)?:(\d{5})", field):
            yield _column(field, found[2], found[3], flags=(f"{field}_qualifiers",), site=found[1])


_HEADER = r"(?!#)(?=.*\bsite_no\b)(?=.*\b(?i:datetime|date)\b)"
_VALUES = Layout(
    header=_HEADER,
    mark=rf"^{_HEADER}.*(\d{{5}}|Flow|GH)\w*_cd\b",
    clean=_without_widths,
    prepare=_with_ids,
    time=_times,
    columns=_value_columns,
    words=_REMARKS,
    keeps_lone_name=True,
    kept_columns=("agency_cd",),
    station_columns={"site": "site_no"},
    locate=_names,
)
_PEAKS = Layout(
    header=r"(?=.*\bsite_no,)(?=.*\bpeak_dt,).*,peak_va\b",
    clean=_without_widths,
    prepare=_checked_peaks,
    time=_water_years,
    columns=(
        Column("peak_va", "annual peak discharge", "ft3 s-1", flags=("peak_cd",)),
        Column("gage_ht", "gage height at the peak", "ft", flags=("gage_ht_cd",)),
    ),
    station_columns={"site": "site_no"},
    locate=_names,
    conversion="Each peak is dated by its water year, which runs from October to September.",
)
_API = Layout(
    header=r"(?=.*\bmonitoring_location_id\b)(?=.*\bparameter_code\b)(?=.*\btime\b).*\bvalue\b",
    prepare=_api_rows,
    time=("time",),
    columns=_api_columns,
    keeps_lone_name=True,
    kept_columns=("monitoring_location_id",),
    station_columns={"site": "site_no", "lon": "x", "lat": "y"},
)
_HYDROFUNCTIONS = Layout(
    header=r"datetimeUTC,USGS:\d+:\d{5}", time=("datetimeUTC",), columns=_wide_columns
)

USGS = agency("usgs", "U.S. Geological Survey", _VALUES, _PEAKS, _API, _HYDROFUNCTIONS)
