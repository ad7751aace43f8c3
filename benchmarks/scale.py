"""Stores larger than memory go to return levels on two small workers.

Usage: ``python benchmarks/scale.py [NAME ...]``, on an idle machine. The store has
GRIDFREQ_SCALE_GB gigabytes (8 by default), and the temporary folder needs three times that.
"""

from harness import row, run  # isort: skip (it limits the threads)

import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster

import gridfreq

GIGABYTES = float(os.environ.get("GRIDFREQ_SCALE_GB", 8))
MONTHS = 1380
PERIODS = [50, 100, 500]
WORKERS, MEMORY = 2, "1.5GB"


def make_store(path, gigabytes, by_map):
    """A monthly index of white noise, with three decimals, under zarr's default compression."""
    side = math.ceil(math.sqrt(gigabytes * 1e9 / 4 / MONTHS))
    stored = (1, side, side) if by_map else (MONTHS, 50, 50)
    chunks = (max(2**22 // side**2, 1), side, side) if by_map else stored
    noise = da.random.default_rng(0).standard_normal(
        (MONTHS, side, side), chunks=chunks, dtype="f4"
    )
    coords = {
        "time": xr.date_range("1901", periods=MONTHS, freq="MS"),
        "lat": np.linspace(30, 70, side),
        "lon": np.linspace(-10, 50, side),
    }
    data = xr.Dataset({"spi": (list(coords), noise.round(3))}, coords)
    with dask.config.set(scheduler="threads"):
        data.to_zarr(path, encoding={"spi": {"chunks": stored}}, consolidated=False)
    return data["spi"].nbytes / 1e9


@contextmanager
def measured():
    """Time a block, and sample the summed resident memory of this process and its children."""
    figures, done = {"memory": 0, "client": 0}, threading.Event()

    def watch():
        while not done.wait(0.1):
            with suppress(psutil.Error):
                family = [psutil.Process(), *psutil.Process().children(recursive=True)]
                each = [member.memory_info().rss / 1e9 for member in family]
                figures["memory"] = max(figures["memory"], sum(each))
                figures["client"] = max(figures["client"], each[0])

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    yield figures
    figures["seconds"] = time.perf_counter() - start
    done.set()


def to_levels(data, events=None):
    fit = data.drought.events("spi", **events or {"threshold": -1}).drought.fit(
        "deficit", dist="gpd"
    )
    return fit.drought.return_level(PERIODS)


def analyse(store, events=None):
    with gridfreq.open_dataset(store, scratch=store.parent / "scratch") as data:
        gridfreq.save(to_levels(data, events), store.parent / "levels.nc", overwrite=True)


def read_and_sum(store):
    xr.open_zarr(store, consolidated=False)["spi"].sum().compute()


def on_new_cluster(work, store):
    """Measure `work` on fresh workers that have loaded the kernels."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    tiny = xr.Dataset({"spi": ("time", np.random.default_rng(0).normal(size=50))})
    with (
        LocalCluster(n_workers=WORKERS, memory_limit=MEMORY, **local) as cluster,
        Client(cluster) as client,
    ):
        client.run(to_levels, tiny)
        with measured() as figures:
            work(store)
    shutil.rmtree(store.parent / "scratch", ignore_errors=True)
    return figures


def check(store, events=None):
    """A few cells, worked out in memory, must equal the cluster's."""
    cells = {"lat": slice(-2, None), "lon": slice(-2, None)}
    expected = to_levels(xr.open_zarr(store, consolidated=False).isel(cells).load(), events)
    with xr.open_dataarray(store.parent / "levels.nc") as levels:
        xr.testing.assert_allclose(levels.isel(cells), expected, rtol=1e-10)


def command_on(store, *more):
    flags = f"--threshold -1 --dist gpd --workers {WORKERS} --memory-limit {MEMORY} --overwrite"
    start = [sys.executable, "-m", "gridfreq", "run", store, "--out", store.parent / "out"]
    return [*start, *flags.split(), *more]


def whole_command(store, *more):
    """``gridfreq run`` from start to end: it also starts the workers, saves the fit and draws."""
    with measured() as figures:
        subprocess.run(command_on(store, *more), check=True, stdout=subprocess.DEVNULL)
    return figures


def scaling(layout, by_map):
    runs, commands, sizes = [], [], []
    for gigabytes in (GIGABYTES / 10, GIGABYTES):
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "spi.zarr"
            sizes.append(make_store(store, gigabytes, by_map))
            summed = on_new_cluster(read_and_sum, store)["seconds"]
            runs.append(on_new_cluster(analyse, store))
            check(store)
            commands.append(whole_command(store))
    for way, (small, large) in (("library", runs), ("command", commands)):
        for figure, unit, most in (("seconds", "s", 11), ("memory", "GB", 1.5)):
            work = f"{layout}, {way}: {sizes[0]:.1f} to {sizes[1]:.1f} GB"
            detail = f"{small[figure]:.3g} to {large[figure]:.3g} {unit}"
            yield row(work, detail, large[figure] / small[figure], at_most=most)
    seconds, most = runs[1]["seconds"], 4 if by_map else 3
    detail = f"{seconds:.1f} s; reading and summing {summed:.1f} s"
    yield row(f"{layout}, library: against reading", detail, seconds / summed, at_most=most)


def series_wise():
    yield from scaling("Series-wise", by_map=False)


def map_wise():
    yield from scaling("Map-wise", by_map=True)


def staged():
    """A threshold from the data needs each cell's whole series, so the maps go through the disk."""
    work, seconds = partial(analyse, events={"quantile": 0.16}), []
    for gigabytes in (GIGABYTES / 10, GIGABYTES):
        with tempfile.TemporaryDirectory() as folder:
            make_store(store := Path(folder) / "spi.zarr", gigabytes, by_map=True)
            seconds.append(on_new_cluster(work, store)["seconds"])
            check(store, {"quantile": 0.16})
    detail = f"{seconds[0]:.3g} to {seconds[1]:.3g} s"
    yield row(
        "Map-wise, by a quantile: ten times the data", detail, seconds[1] / seconds[0], at_most=11
    )


def resume():
    with tempfile.TemporaryDirectory() as folder:
        make_store(store := Path(folder) / "spi.zarr", GIGABYTES, by_map=True)
        levels = store.parent / "out" / "return_levels.nc"
        whole, expected = whole_command(store)["seconds"], xr.load_dataset(levels)
        shutil.rmtree(levels.parent)
        quiet = {"stdout": subprocess.DEVNULL, "start_new_session": True}
        with subprocess.Popen(command_on(store), **quiet) as doomed:
            time.sleep(0.8 * whole)
            os.killpg(doomed.pid, signal.SIGKILL)
        assert not levels.exists(), "the run ended before it was killed"
        rest = whole_command(store, "--resume")["seconds"]
        xr.testing.assert_equal(xr.load_dataset(levels), expected)
    detail = f"{rest:.0f} s; a whole run {whole:.0f} s"
    yield row("A run killed at 80 %, resumed", detail, 100 * rest / whole, at_most=40, unit=" %")


if __name__ == "__main__":
    run([series_wise, map_wise, staged, resume])
