"""The data sets of the manual, by name."""

import filecmp
import shutil
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from gridfreq import io
from gridfreq._types import Array
from gridfreq.errors import InputError, require_choice
from gridfreq.tutorial import stations
from gridfreq.tutorial.atlas import synthetic_atlas
from gridfreq.tutorial.climate import synthetic_climate_run
from gridfreq.tutorial.downloads import fetch, find
from gridfreq.tutorial.sources import DOWNLOADS, FILES, OUTLINES
from gridfreq.tutorial.weather import synthetic_weather


def open_dataset(name: str) -> xr.Dataset:
    """Open an example data set.

    Real data are downloaded once, and checked against their checksums. They are kept in the folder
    that the environment variable ``GRIDFREQ_DATA`` names, or else in the user's cache. A file that
    is already there is used without a download.

    Parameters
    ----------
    name : str
        Real data:

        - "owda": the Old World Drought Atlas (Cook et al. 2015), summer ``pdsi`` for the years 0
          to 2012. It is 228 MB, and each of the others is under 2 MB.
        - "czech": the annual maximum ``deficit_volume`` of 133 catchments (Strnad et al. 2020), 0
          in a year with no drought, with the authors' ``cluster``.
        - "verde": the daily ``discharge`` of the Verde River near Camp Verde, Arizona, 1989 to
          2023 (U.S. Geological Survey, gauge 09506000).
        - "oxford": monthly ``rain``, ``tmax`` and ``tmin`` at Oxford, 1853 to 2017 (Met Office).
        - "guadiana": daily ``runoff``, ``simulated_runoff``, ``precipitation`` and ``temperature``
          of the Upper Guadiana, 1960 to 2001 (*Hydrological Drought*, edited by Tallaksen and van
          Lanen, second edition).
        - "bali": a grid of monthly ``precipitation`` and ``pet``, 1958 to 2024 (TerraClimate,
          Abatzoglou et al. 2018).
        - "a1b": annual ``temperature`` over North America in a climate run under the A1B
          scenario, 1860 to 2099 (Met Office, Open Government Licence).

        "synthetic_atlas", "synthetic_catchments", "synthetic_climate_run", "synthetic_rainfall",
        "synthetic_sea_level" and "synthetic_weather" are made on the spot, and are no real data.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> import gridfreq
    >>> dict(gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume.sizes)
    {'year': 115, 'catchment': 90}
    """
    require_choice("data set", name, _DATASETS)
    return _DATASETS[name]()


def copy_file(name: str, folder: str | Path = ".") -> Path:
    """Put an agency's file in a folder, just as the agency wrote it, to try the readers on.

    Parameters
    ----------
    name : {"verde", "oxford"}
        The data set; see `open_dataset`.
    folder : str or Path
        Where to put the file. Another file of the same name there is never replaced.

    Returns
    -------
    Path
        The copy: ``usgs_dv_09506000.rdb`` or ``metoffice_oxforddata.txt``.

    Examples
    --------
    >>> import gridfreq
    >>> gridfreq.tutorial.copy_file("verde").name  # doctest: +SKIP
    'usgs_dv_09506000.rdb'
    """
    require_choice("file", name, FILES)
    original = _path(FILES[name])
    copy = Path(folder, original.name)
    if not copy.exists():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(original, copy)
    elif not filecmp.cmp(original, copy, shallow=False):
        raise InputError(f"{copy} exists and holds something else: pass another folder.")
    return copy


def _path(file: str) -> Path:
    return fetch(DOWNLOADS[file])[0]


def _verde() -> xr.Dataset:
    (flow,) = io.open_dataset(_path(FILES["verde"])).load().data_vars.values()
    return flow.reset_coords(drop=True).to_dataset(name="discharge")


def _oxford() -> xr.Dataset:
    data = io.open_dataset(_path(FILES["oxford"])).load()
    return data.drop_vars([f"{name}_flag" for name in data.data_vars])


def _guadiana() -> xr.Dataset:
    table = io.open_dataset(_path("Guadiana_Delay_LogEff_including_Psim.txt")).load()
    # The file states no units. Its depths of water are of the size of mm a day.
    columns = {
        "runoff": ("Qobs", "mm/day"),
        "simulated_runoff": ("Qsim", "mm/day"),
        "precipitation": ("Pobs", "mm/day"),
        "temperature": ("Temp", "degC"),
    }
    return xr.Dataset(
        {
            name: table[column].assign_attrs(long_name=name.replace("_", " "), units=units)
            for name, (column, units) in columns.items()
        }
    )


def _bali() -> xr.Dataset:
    rain, pet = (
        io.open_dataset(_path(f"terraclimate_bali_{name}_1958_2024.nc"))[name].load()
        for name in ("ppt", "pet")
    )
    return xr.Dataset(
        {
            "precipitation": rain.assign_attrs(long_name="precipitation"),
            "pet": pet.assign_attrs(long_name="potential evapotranspiration"),
        }
    )


def _a1b() -> xr.Dataset:
    data = io.open_dataset(_path("A1B_north_america.nc")).load()
    heat = data["air_temperature"].reset_coords(drop=True).rename(latitude="lat", longitude="lon")
    heat.attrs = {"long_name": "annual mean temperature", "units": "K"}
    heat["time"].attrs.pop("bounds", None)
    return heat.drop_encoding().to_dataset(name="temperature")


def _owda() -> xr.Dataset:
    # The rebuilt file has the same grid and values, less one cell.
    path = find("owda.nc") or find("owda_rebuilt.nc") or _path("owda.nc")
    return io.open_dataset(path)


def _czech() -> xr.Dataset:
    parts = [DOWNLOADS[f"{OUTLINES}.{suffix}"] for suffix in ("shp", "shx", "dbf", "prj")]
    if converted := find("czech133_annual_max_deficit.nc"):
        data = xr.load_dataset(converted)
    else:
        data = _czech_volumes(fetch(DOWNLOADS["DV.rds"], *parts)[0])
    data["deficit_volume"] = data["deficit_volume"].fillna(0)
    data["deficit_volume"].attrs = {"long_name": "annual maximum deficit volume", "units": "mm"}
    if not all(find(part.name) for part in parts):
        return data
    outlines = io.read_polygons(fetch(*parts)[0], label="DBCN")
    outlines = outlines.sel(catchment=data["catchment"].values)
    if "lon" not in data.coords:
        lon, lat = _centroids(outlines.values)
        data.coords["lon"] = ("catchment", lon, {"units": "degrees_east"})
        data.coords["lat"] = ("catchment", lat, {"units": "degrees_north"})
    return data.assign_coords({outlines.name: outlines.variable})


def _centroids(outlines: Array) -> tuple[Array, Array]:
    """Centres of area, found in Europe's equal-area projection."""
    import shapely
    from pyproj import Transformer

    project = Transformer.from_crs("EPSG:4326", "EPSG:3035", always_xy=True).transform
    shapes = shapely.transform(shapely.from_wkt(outlines), project, interleaved=False)
    x, y = shapely.get_coordinates(shapely.centroid(shapes)).T
    return project(x, y, direction="INVERSE")


def _czech_volumes(path: Path) -> xr.Dataset:
    """The authors' table, which has a row for each year with a drought, as an array."""
    import rdata

    with warnings.catch_warnings(action="ignore"):  # a data.table is read as its data.frame
        table = rdata.read_rds(path).rename(columns=str)
    table = table.astype({"SP_ID": str, "year": int, "cluster": int, "dV": float})
    volumes = table.pivot(index="year", columns="SP_ID", values="dV")
    volumes = volumes.reindex(np.arange(table["year"].min(), table["year"].max() + 1))
    return xr.Dataset(
        {"deficit_volume": (("year", "catchment"), volumes.to_numpy())},
        {
            "year": volumes.index.to_numpy(),
            "catchment": np.array(volumes.columns, dtype=str),
            "cluster": ("catchment", table.groupby("SP_ID")["cluster"].first().to_numpy()),
        },
        {"references": "Strnad et al. 2020, Water 12:1213"},
    )


_DATASETS: dict[str, Callable[[], xr.Dataset]] = {
    "synthetic_atlas": synthetic_atlas,
    "synthetic_catchments": stations.synthetic_catchments,
    "synthetic_climate_run": synthetic_climate_run,
    "synthetic_rainfall": stations.synthetic_rainfall,
    "synthetic_sea_level": stations.synthetic_sea_level,
    "synthetic_weather": synthetic_weather,
    "owda": _owda,
    "czech": _czech,
    "verde": _verde,
    "oxford": _oxford,
    "guadiana": _guadiana,
    "bali": _bali,
    "a1b": _a1b,
}
