"""Each kind of analysis on two workers: how its memory and its graph grow with the cells.

Usage: ``python benchmarks/capabilities.py [NAME ...]``. The larger store has GRIDFREQ_SCALE_GB
gigabytes (2 by default), and four times the cells of the smaller.
"""

from harness import row, run  # isort: skip (it limits the threads)

import os
import tempfile
from pathlib import Path

import xarray as xr
from scale import MONTHS, PERIODS, make_store, on_new_cluster

import gridfreq

GIGABYTES = float(os.environ.get("GRIDFREQ_SCALE_GB", 2))


def deficits(data, **options):
    return data.drought.events("spi", threshold=-1).drought.fit("deficit", dist="gpd", **options)


def on_two_stores(analysis, largest):
    """The graph's tasks, and the figures of the run, on a store and on one four times as large."""

    def work(store):
        with gridfreq.open_dataset(store, scratch=store.parent / "scratch") as data:
            result = xr.merge([analysis(data)])
            tasks.append(len(result.__dask_graph__()))
            gridfreq.save(result, store.parent / "result.nc")

    tasks, runs = [], []
    for gigabytes in (largest / 4, largest):
        with tempfile.TemporaryDirectory() as folder:
            make_store(store := Path(folder) / "spi.zarr", gigabytes, by_map=False)
            runs.append(on_new_cluster(work, store))
    return tasks, runs


def growth(name, analysis):
    tasks, runs = on_two_stores(analysis, GIGABYTES)
    yield row(f"{name}: tasks", f"{tasks[0]:,} to {tasks[1]:,}", tasks[1] / tasks[0], at_most=4.5)
    for whose, figure in (("in all", "memory"), ("client", "client")):
        small, large = (figures[figure] for figures in runs)
        detail = f"{small:.2f} to {large:.2f} GB, in {runs[1]['seconds']:.0f} s"
        yield row(f"{name}: memory, {whose}", detail, large / small, at_most=1.5)


def intervals():
    yield from growth("Intervals", lambda data: deficits(data).drought.interval(100, n_boot=100))


def shrinkage():
    """One task holds a table of all cells, so these workers cannot take the larger store."""

    def analysis(data):
        return deficits(data, shrink=True).drought.return_level(PERIODS)

    tasks, (small, large) = on_two_stores(analysis, 0.8)
    yield row("Shrinkage: tasks", f"{tasks[0]:,} to {tasks[1]:,}", tasks[1] / tasks[0], at_most=4.5)
    each = (large["memory"] - small["memory"]) * 1e6 / (0.6e9 / 4 / MONTHS)
    detail = f"{small['memory']:.2f} to {large['memory']:.2f} GB"
    yield row("Shrinkage: memory for each further cell", detail, each, at_most=1, unit=" kB")


def low_flows():
    def analysis(data):
        lows = data.drought.block_minima("spi", smooth=3)
        return lows.drought.fit(model="minima", dist="gev").drought.return_level(PERIODS)

    yield from growth("Low flows", analysis)


def change():
    def analysis(data):
        old, new = (deficits(data.sel(time=slice(*years))) for years in HALVES)
        return old.drought.change(new, 100, n_boot=100)

    yield from growth("Change", analysis)


HALVES = ("1901", "1957"), ("1958", "2015")

if __name__ == "__main__":
    run([intervals, shrinkage, low_flows, change])
