"""Give the sites of a table their longitudes and latitudes."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.space import axis_named
from gridfreq.errors import InputError
from gridfreq.io.options import ReadOptions
from gridfreq.io.sources import Source, find_sources
from gridfreq.io.tables.numbers import Numbers
from gridfreq.io.tables.text import read_cells

ATTRS = {"lon": {"units": "degrees_east"}, "lat": {"units": "degrees_north"}}


def companion(source: Source) -> Path | None:
    """The coordinates file that NOAA puts beside an atlas, if it is there."""
    folder, stem = Path(source.name).parent, source.stem
    names = (f"{stem}-xy.txt", f"{stem}-xy.txt.gz", f"{stem.rpartition('-')[0]}-gridpts.txt")
    return next((folder / name for name in names if (folder / name).is_file()), None)


def with_positions(data: xr.Dataset, path: Path | str, options: ReadOptions) -> xr.Dataset:
    """Read ``lon`` and ``lat`` from a table: by id if it has ids, and otherwise row by row."""
    source = find_sources(path, options.storage_options)[0]
    options = replace(options, separator=None, decimal=None)
    cells = read_cells(source, options)
    header = [axis_named(name) for name in cells.row(0)]
    columns, others = [0, 1], []  # NOAA's file has no header, and starts with these
    if {"lon", "lat"} <= set(header):
        cells = cells.take(slice(1, None))
        columns = [header.index("lon"), header.index("lat")]
        others = [n for n in range(len(header)) if n not in columns]
    numbers = Numbers(cells, options)
    if len(header) < 2 or not all(map(numbers.holds_numbers, columns)):
        raise InputError(f"{source.name!r} has no positions: name its columns 'lon' and 'lat'.")
    points = numbers.read(columns, ["lon", "lat"])
    sites = np.atleast_1d(data["site"].values) if "site" in data.coords else np.array([""])
    rows = _rows_of(sites, [cells.text(n) for n in others], len(points), source.name)
    if (abs(points[rows]) > [360, 90]).any():
        raise InputError(f"{source.name!r} is not in degrees: give longitude, then latitude.")
    lon, lat = points[rows].T if "site" in data.dims else points[rows[0]]
    dims = ("site",) if "site" in data.dims else ()
    return data.assign_coords(lon=(dims, lon, ATTRS["lon"]), lat=(dims, lat, ATTRS["lat"]))


def _rows_of(sites: Array, columns: list[pd.Series], count: int, name: str) -> Array:
    def bare(ids: Array | pd.Series) -> pd.Index:
        """GP7 and 007 are both cell 7."""
        return pd.Index([re.sub(r"^(GP)?0*(?=\d+$)", "", str(label)) for label in ids])

    for key in (pd.Index, bare):
        for ids in map(key, columns):
            if ids.is_unique and ((rows := ids.get_indexer(key(sites))) >= 0).all():
                return rows
    numbered = bare(sites).isin([str(n + 1) for n in range(count)]).all()
    if columns or count != len(sites):
        raise InputError(
            f"The {count} rows of {name!r} do not match the table's {len(sites)} sites: "
            "give it a row for each, with the site's id."
        )
    return bare(sites).astype(int).to_numpy() - 1 if numbered else np.arange(count)


def on_grid(data: xr.Dataset) -> xr.Dataset:
    """Lay sites out along ``lat`` and ``lon`` if they are the cells of a regular grid."""
    axes, places = {}, {}
    for name in ("lat", "lon"):
        values = data[name].values
        distinct = np.unique(values)
        if len(distinct) < 2 or np.isnan(values).any():
            return data
        steps = (values - distinct[0]) / np.diff(distinct).min()
        if abs(steps - steps.round()).max() > 0.01 or steps.max() > len(values):
            return data
        places[name] = steps.round().astype(int)
        axes[name] = np.linspace(distinct[0], distinct[-1], places[name].max() + 1)
        axes[name][places[name]] = values
    shape = (len(axes["lat"]), len(axes["lon"]))
    flat = np.ravel_multi_index((places["lat"], places["lon"]), shape)
    if len(set(flat)) < len(flat) or np.prod(shape) > 10 * len(flat):
        return data
    grid = data.drop_dims("site").assign_coords({n: (n, axes[n], ATTRS[n]) for n in axes})
    for variable, series in data.data_vars.items():
        if series.dtype.kind == "f":
            values = np.full((len(series), *shape), np.nan)
            values[:, places["lat"], places["lon"]] = series.values
            grid[variable] = ((series.dims[0], "lat", "lon"), values, series.attrs)
    return grid
