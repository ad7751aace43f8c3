"""Tide gauges: PSMSL, GESLA and the University of Hawaii Sea Level Center."""

import re
from collections.abc import Iterator

import numpy as np

from gridfreq._types import Array
from gridfreq.io.agencies.layout import Column, Layout
from gridfreq.io.agencies.parser import agency
from gridfreq.io.agencies.rows import Rows


def _psmsl_times(rows: Rows) -> Array:
    """Monthly files give the middle of each month as a fraction of its year."""
    if "." not in rows.text("time").iloc[0]:
        return rows.years("time")
    rows.require(rows.text("time").str.fullmatch(r"[12][0-9]{3}\.[0-9]+"), "time", "a decimal year")
    months = np.floor((rows.numbers("time") - 1970) * 12).astype(np.int64)
    return months.astype("M8[M]").astype("M8[s]")


PSMSL = agency(
    "psmsl",
    "Permanent Service for Mean Sea Level",
    Layout(
        mark=r"\A[12]\d{3}(\.\d{3,4},-?\d+,\d\d?|,-?\d+,[NY]),[01]{3}\n",
        names=("time", "sea_level", "missing_days", "attention"),
        time=_psmsl_times,
        columns=(Column("sea_level", "mean sea level", "mm", flags=("attention",)),),
        missing=(-99999,),
        meanings={
            "000": "good",
            "001": "needs_attention",
            "010": "mean_tide_level",
            "011": "mean_tide_level_needs_attention",
        },
    ),
)


def _gesla_names(above: str) -> list[str]:
    """The last column says whether to use the value. Some files have residuals before it."""
    count = len(set(re.findall(r"(?m)^# *COLUMN (\d)", above)))
    return ["date", "clock", "sea_level", "quality", *map(str, range(count - 5)), "use"]


def _gesla_rows(rows: Rows) -> Rows:
    usable = rows.whole("use", 0, 1, "0 or 1") == 1
    return rows.having(rows.table.assign(sea_level=rows.text("sea_level").where(usable, "")))


def _gesla_columns(rows: Rows) -> Iterator[Column]:
    code = float(rows.find(r"^# *NULL VALUE +(-?\d+\.?\d*)") or -99.9999)
    yield Column("sea_level", "sea level", "m", missing=(code,), flags=("quality",))


GESLA = agency(
    "gesla",
    "Global Extreme Sea Level Analysis",
    Layout(
        mark=r"^# ?COLUMN 3 (?i:(observed )?sea.level)",
        names=_gesla_names,
        prepare=_gesla_rows,
        time=lambda rows: rows.dates("date", "clock"),
        columns=_gesla_columns,
        meanings=dict(
            zip(
                "012345",
                ("not_checked", "correct", "interpolated", "doubtful", "wrong", "missing"),
                strict=True,
            )
        ),
        station_labels={
            # Two contributors' records of one harbour may differ in their datum.
            "site": r"^# *SITE (?:CODE|NAME(?![\s\S]*SITE CODE)) +(.*)",
            "station_name": r"^# *SITE NAME +(.*)",
            "lat": r"^# *LATITUDE +(-?[\d.]+)",
            "lon": r"^# *LONGITUDE +(-?[\d.]+)",
        },
        conversion="Values that the file marks as not for use in analysis are missing.",
    ),
)

_DAY = r"[12]\d{3},\d\d?,\d\d?"
_MILLIMETRES = (Column("sea_level", "sea level", "mm", missing=(-32767,)),)
_CONFIRM = "sea level in mm. Pass reader='uhslc' to confirm that, or add a header."

UHSLC = agency(
    "uhslc",
    "University of Hawaii Sea Level Center",
    Layout(
        mark="|".join(rf"\A{_DAY},{h},-?\d+\n{_DAY},{(h + 1) % 24},-?\d+\n" for h in range(24)),
        names=("year", "month", "day", "hour", "sea_level"),
        time=("year", "month", "day", "hour"),
        columns=_MILLIMETRES,
        caution=f"UHSLC's year, month, day, hour and {_CONFIRM}",
    ),
    Layout(
        mark=rf"\A({_DAY},(-32767|\d{{3,4}})\n){{20}}",
        names=("year", "month", "day", "sea_level"),
        time=("year", "month", "day"),
        columns=_MILLIMETRES,
        caution=f"UHSLC's year, month, day and {_CONFIRM}",
    ),
)
