"""Parquet tables, through pyarrow."""

import json
from contextlib import suppress
from dataclasses import replace

import xarray as xr

from gridfreq.errors import InputError
from gridfreq.io.agencies.records import STATION_ATTRS
from gridfreq.io.extras import import_extra
from gridfreq.io.formats.table import open_as_text
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import Reader
from gridfreq.io.scratch import temporary_path
from gridfreq.io.sources import Source

MAX_CELLS = 10**8
#: The key of a column's units in its field's metadata.
UNITS = b"units"


def _open(source: Source, options: ReadOptions) -> xr.Dataset:
    parquet = import_extra("pyarrow.parquet", "parquet", f"Reading {source.label!r}")
    try:
        with parquet.ParquetFile(source.path) as file:
            cells = file.metadata.num_rows * file.metadata.num_columns
            stored = file.read() if cells <= MAX_CELLS else None
        table = None if stored is None else stored.to_pandas()
    except Exception as error:  # pyarrow's own, or pandas' on the metadata
        raise InputError(f"{source.label!r} is damaged ({error}): download it again.") from error
    if stored is None or table is None:
        raise InputError(
            f"{source.label!r} holds {cells:,} cells (the limit is {MAX_CELLS:,}): "
            "split it by site, or convert it to netCDF."
        )
    binary = [field.name for field in stored.schema if "binary" in str(field.type)]
    table = table.drop(columns=binary, errors="ignore")  # such as GeoParquet's geometries
    indexed = any(table.index.names) or table.index.dtype.kind not in "iu"
    copy = temporary_path()
    table.to_csv(copy, sep="\t", index=indexed, lineterminator="\n")
    data = open_as_text(source, copy, replace(options, decimal=options.decimal or "."))
    for field in stored.schema:
        if field.name in data.data_vars and UNITS in (field.metadata or {}):
            data[field.name].attrs["units"] = field.metadata[UNITS].decode(errors="replace")
    _add_usgs_stations(data, (stored.schema.metadata or {}).get(b"hydrofunctions_meta", b"{}"))
    return data


def _add_usgs_stations(data: xr.Dataset, metadata: bytes) -> None:
    """The package hydrofunctions keeps its gauges' names and positions beside the table."""
    with suppress(ValueError, KeyError, TypeError):
        known = json.loads(metadata)
        stations = [known[f"USGS:{site}"] for site in data["site"].values.flat]
        facts = {
            "station_name": [station["siteName"] for station in stations],
            "lon": [float(station["siteLatLongSrs"]["longitude"]) for station in stations],
            "lat": [float(station["siteLatLongSrs"]["latitude"]) for station in stations],
        }
        dims = data["site"].dims
        for name, values in facts.items():
            data.coords[name] = (dims, values if dims else values[0], STATION_ATTRS[name])


READER = Reader("parquet", "Parquet", lambda head, name: head.startswith(b"PAR1"), _open, "parquet")
