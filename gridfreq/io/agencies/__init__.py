"""One reader for each agency. Each is a few `Layout` records over the parser in `parser.py`."""

import re

from gridfreq.io.agencies import europe, noaa, rivers, sea_level, usgs, weather
from gridfreq.io.agencies.parser import plain_start
from gridfreq.io.reader import Reader

#: Layouts with no header come last, since they are told by the least.
AGENCIES = (
    usgs.USGS,
    rivers.GRDC,
    rivers.NRFA,
    rivers.CAMELS,
    rivers.ECCC,
    rivers.BOM,
    rivers.CR2,
    europe.EHYD,
    europe.GKD,
    europe.ZRXP,
    europe.NVE,
    europe.CHMI,
    europe.IMGW,
    weather.KNMI,
    weather.ECAD,
    weather.MET_OFFICE,
    weather.METEO_FRANCE,
    weather.DWD,
    weather.NASA_POWER,
    noaa.GHCN,
    noaa.GSOD,
    noaa.CLIMDIV,
    noaa.PSL,
    sea_level.PSMSL,
    sea_level.GESLA,
    sea_level.UHSLC,
    weather.CLIMPACT,
)

#: Words that give away an agency's file, even after its columns were renamed or moved.
_SIGNS = {
    usgs.USGS: r"\bagency.cd\b|\bmonitoring.location.id\b",
    rivers.GRDC: r"\bGRDC-No",
    rivers.CAMELS: r"\bdischarge.spec\b",
    rivers.ECCC: r"\(PARAM = 1\)",
    weather.KNMI: r"^(?=.*\bSTN\b).*\bYYYYMMDD\b",
    weather.ECAD: r"^(?=.*\b(STA|SOU)ID\b).*,Q.[A-Z]{2}\b",
    noaa.GSOD: r"^(?=.*\bPRCP\b).*\b(TEMP.ATTRIBUTES|FRSHTT|SNDP)\b",
    noaa.GHCN: r"\b(PRCP|TMAX).ATTRIBUTES\b",
}


def resembled(head: bytes) -> Reader | None:
    """The agency that a file seems to come from, though it is in none of its layouts."""
    start = plain_start(head)
    return next((one for one, sign in _SIGNS.items() if re.search(f"(?im){sign}", start)), None)
