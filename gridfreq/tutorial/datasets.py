"""The data sets of the manual, by name."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from gridfreq import io
from gridfreq._types import Array
from gridfreq.errors import require_choice
from gridfreq.tutorial import stations
from gridfreq.tutorial.atlas import synthetic_atlas
from gridfreq.tutorial.downloads import Download, fetch, find
from gridfreq.tutorial.weather import synthetic_weather

_NOAA = "https://www.ncei.noaa.gov/pub/data/paleo/drought/"
_STRNAD = (
    "https://raw.githubusercontent.com/strnda/dissertation-codes/"
    "08cba869cacf74c436a119ec930367c743bc2a4e/case_study/data/"
)
_OUTLINES = "mezipovodi_133_cluster"
DOWNLOADS = {
    name: Download(folder + name, sha256)
    for folder, files in {
        _NOAA: {"owda.nc": "c044aa52e9e81932841b642b6977fa6f84beb9fe73c3db502b90f4295b1d65bd"},
        _STRNAD: {
            "DV.rds": "061cafcfd27a5f4b07636ac56fabeb34b456df49db3167a0dda3f96694d60a8d",
            f"{_OUTLINES}.dbf": "5533085e37ff23de5e15afc01f59788791691bfe6abda2af75b9afb29c47cbb0",
            f"{_OUTLINES}.prj": "c378a8f6a49d9a5581cccdfbbb4aa45dc54c629661ffd047ba9e6f159bac0f6f",
            f"{_OUTLINES}.shp": "a9c84310ef6add6f99ea4e16924608dbca47e88cb3cf76b0b264ac2c853cf68c",
            f"{_OUTLINES}.shx": "e6f66639c0e4d5f937857dda3577fa1257e7361ba1f110834cf070db60e79223",
        },
    }.items()
    for name, sha256 in files.items()
}


def open_dataset(name: str) -> xr.Dataset:
    """Open an example data set.

    Real data are downloaded once, and checked against their checksums. They are kept in the folder
    that the environment variable ``GRIDFREQ_DATA`` names, or else in the user's cache. A file that
    is already there is used without a download.

    Parameters
    ----------
    name : str
        "owda" is the Old World Drought Atlas (Cook et al. 2015; 228 MB): ``pdsi`` for the years 0
        to 2012. "czech" is the annual maximum ``deficit_volume`` of 133 catchments (Strnad et al.
        2020), 0 in a year with no drought, with the authors' ``cluster``. "synthetic_atlas",
        "synthetic_catchments", "synthetic_rainfall", "synthetic_sea_level" and "synthetic_weather"
        are made on the spot, and are no real data.

    Returns
    -------
    Dataset
    """
    require_choice("data set", name, _DATASETS)
    return _DATASETS[name]()


def _owda() -> xr.Dataset:
    # The rebuilt file has the same grid and values, less one cell.
    path = find("owda.nc") or find("owda_rebuilt.nc") or fetch(DOWNLOADS["owda.nc"])[0]
    return io.open_dataset(path)


def _czech() -> xr.Dataset:
    parts = [DOWNLOADS[f"{_OUTLINES}.{suffix}"] for suffix in ("shp", "shx", "dbf", "prj")]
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
    "synthetic_rainfall": stations.synthetic_rainfall,
    "synthetic_sea_level": stations.synthetic_sea_level,
    "synthetic_weather": synthetic_weather,
    "owda": _owda,
    "czech": _czech,
}
