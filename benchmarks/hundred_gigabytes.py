"""100 GB of daily values, stored a map at a time, go to return levels in 3 GB of memory.

Usage: ``python benchmarks/hundred_gigabytes.py [streamed] [staged]``. It is too long for
``make benchmarks``. To spare the disk, each day's file is a link to one of 400 compressed maps,
drawn at random. Each is still read and unpacked, but mostly from the system's cache.
"""

from harness import row, run  # isort: skip (it limits the threads)

import math
import os
import tempfile
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from scale import PERIODS, analyse, on_new_cluster, to_levels

GIGABYTES = float(os.environ.get("GRIDFREQ_SCALE_GB", 100))
DAYS, MAPS = 14_610, 400


def make_store(path, sea):
    """Write the store, and return its last cells. The share `sea` of its rows is missing."""
    side = math.ceil(math.sqrt(GIGABYTES * 1e9 / 4 / DAYS))
    coords = {
        "time": xr.date_range("1981", periods=DAYS),
        "lat": np.linspace(-60, 70, side),
        "lon": np.linspace(-10, 120, side),
    }
    empty = da.empty((DAYS, side, side), chunks=(1, side, side), dtype="f4")
    data = xr.Dataset({"spi": (list(coords), empty)}, coords)
    data.to_zarr(path, compute=False, consolidated=False)
    array, rng = zarr.open_array(path / "spi"), np.random.default_rng(0)
    corners = np.empty((MAPS, 2, 2), "f4")
    for day in range(MAPS):
        values = rng.standard_normal((side, side), "f4").round(3)
        values[: int(sea * side)] = np.nan
        array[day], corners[day] = values, values[-2:, -2:]
    chosen = np.r_[:MAPS, rng.integers(MAPS, size=DAYS - MAPS)]
    for day in range(MAPS, DAYS):
        (folder := path / "spi" / "c" / str(day) / "0").mkdir(parents=True)
        (folder / "0").hardlink_to(path / "spi" / "c" / str(chosen[day]) / "0" / "0")
    return data.isel(lat=[-2, -1], lon=[-2, -1]).copy(data={"spi": corners[chosen]})


def to_levels_on_two_workers(work, events, sea):
    with tempfile.TemporaryDirectory() as folder:
        corner = make_store(store := Path(folder) / "spi.zarr", sea)
        figures = on_new_cluster(partial(analyse, events=events), store)
        levels = xr.load_dataarray(store.parent / "levels.nc")
    xr.testing.assert_allclose(levels[:, -2:, -2:], to_levels(corner, events), rtol=1e-10)
    detail = f"{figures['seconds']:.0f} s, {levels.size // len(PERIODS):,} cells"
    yield row(f"{GIGABYTES:g} GB, {work}", detail, figures["memory"], at_most=3, unit=" GB")


def streamed():
    yield from to_levels_on_two_workers("a given threshold", {"threshold": -1}, sea=0)


def staged():
    """The copy of the land needs 35 GB in the temporary folder."""
    yield from to_levels_on_two_workers("70 % sea, a quantile", {"quantile": 0.16}, sea=0.7)


if __name__ == "__main__":
    run([streamed, staged])
