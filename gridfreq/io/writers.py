"""The formats that `save` writes, and the choice among them by a file's suffix."""

import mimetypes
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridfreq.errors import InputError
from gridfreq.io.csv_writing import write_csv
from gridfreq.io.exports.features import (
    require_geopackage,
    require_places,
    write_geojson,
    write_geopackage,
)
from gridfreq.io.exports.geotiff import require_raster, write_geotiff
from gridfreq.io.exports.parquet import require_parquet, write_parquet
from gridfreq.io.exports.xlsx import require_xlsx, write_xlsx
from gridfreq.io.grid_writing import write_netcdf, write_zarr


@dataclass(frozen=True)
class Writer:
    """One format that results can be saved in."""

    name: str
    #: In lower case, the usual one first.
    suffixes: tuple[str, ...]
    #: Writes a Dataset, which may be lazy, to a new path in a scratch folder of its own.
    write: Callable[[Any, Path], None]
    #: Whether `write` takes a DataFrame too.
    takes_tables: bool = False
    #: Refuses, before anything is computed, cells that the format cannot hold or a missing extra.
    require: Callable[[Any], object] | None = None


#: A netCDF-4 file is an HDF5 file.
NETCDF = Writer("netCDF", (".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5"), write_netcdf)
WRITERS = (
    NETCDF,
    Writer("zarr", (".zarr",), write_zarr),
    Writer("CSV", (".csv",), write_csv, takes_tables=True),
    Writer("GeoTIFF", (".tif", ".tiff", ".geotiff"), write_geotiff, require=require_raster),
    Writer("xlsx", (".xlsx",), write_xlsx, takes_tables=True, require=require_xlsx),
    Writer("GeoPackage", (".gpkg",), write_geopackage, require=require_geopackage),
    Writer("GeoJSON", (".geojson",), write_geojson, require=require_places),
    Writer(
        "Parquet", (".parquet", ".pq"), write_parquet, takes_tables=True, require=require_parquet
    ),
)

#: Suffixes of formats for data that Python's own table of file types may lack.
_OTHER_FORMATS = """
    .7z .arrow .asc .bil .bufr .bz2 .db .dbf .docx .dta .feather .fgb .geoparquet .gml .grb .grb2
    .grd .grib .grib2 .gtiff .gz .hdf .hdf4 .img .ipynb .jsonl .kml .kmz .mat .md .nc3 .npy .npz
    .ods .pickle .pkl .rda .rdata .rdb .rds .sav .shp .sqlite .tab .tgz .toml .vrt .xlsb .xlsm .xyz
    .xz .yaml .yml .zst
"""


def writer_for(path: Path) -> Writer:
    """The writer that the suffix asks for. A suffix that names no format gives netCDF."""
    suffix = path.suffix.lower()
    for writer in WRITERS:
        if suffix in writer.suffixes:
            return writer
    if suffix in _OTHER_FORMATS.split() or suffix in mimetypes.MimeTypes().types_map[True]:
        known = ", ".join(f"{writer.suffixes[0]} ({writer.name})" for writer in WRITERS)
        raise InputError(f"gridfreq does not write {suffix} files: end the name in one of {known}.")
    return NETCDF
