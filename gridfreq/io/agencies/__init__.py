"""One reader for each agency. Each is a few `Layout` records over the parser in `parser.py`."""

from gridfreq.io.agencies import europe, noaa, rivers, sea_level, usgs, weather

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
