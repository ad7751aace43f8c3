"""The speed and the memory of `track`.

Usage: ``python benchmarks/tracking.py [atlas] [memory]``, on an idle machine.
"""

from harness import ATLAS, best, need, row, run  # isort: skip (it limits the threads)

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import xarray as xr
from records import generator, random_field

import gridfreq

OPTIONS = {"threshold": -1, "min_area": 500_000}
#: The shorter record fills several of the largest chunks that are ever held.
STEPS, SIDE = 2000, 100


def atlas():
    def catalogue():
        with gridfreq.open_dataset(ATLAS) as data:
            assert data.drought.track("pdsi", **OPTIONS).sizes["drought"] == 646

    def labels():
        with gridfreq.open_dataset(ATLAS) as data:
            data.load().drought.track("pdsi", **OPTIONS)

    loading = best(lambda: xr.load_dataset(need(ATLAS)))
    for work, words in ((catalogue, "its catalogue"), (labels, "all labels, in memory")):
        seconds = best(work)
        detail = f"{seconds:.2f} s; loading it {loading:.2f} s"
        yield row(f"Atlas file to {words}", detail, seconds / loading, at_most=5)


def make_store(path, steps, chunks):
    """Smooth maps, of which a sixth is dry. The same 200 steps come again and again."""
    import dask.array as da

    maps = da.from_array(random_field(generator("tracking"), 6, 200, SIDE, SIDE).astype("f4"))
    coords = {
        "time": xr.date_range("1901", periods=steps, freq="D"),
        "lat": np.linspace(30, 70, SIDE),
        "lon": np.linspace(-10, 50, SIDE),
    }
    index = xr.DataArray(da.tile(maps, (steps // 200, 1, 1)), coords, name="index")
    index.chunk(chunks).to_zarr(path, consolidated=False)


def peak_megabytes(store):
    """The most that is allocated at once, from the store to the saved labels."""
    tracemalloc.start()
    with gridfreq.open_dataset(store, chunks={}) as data:
        gridfreq.save(data.drought.track(**OPTIONS), store.with_name("labels.zarr"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def memory():
    for layout, chunks in (("maps", {"time": 50}), ("series", {"time": -1, "lat": 10, "lon": 10})):
        peaks = []
        for steps in (200, STEPS, 10 * STEPS):  # the first only loads the kernels
            with tempfile.TemporaryDirectory() as folder:
                make_store(Path(folder, "index.zarr"), steps, chunks)
                peaks.append(peak_megabytes(Path(folder, "index.zarr")))
        work = f"Memory of tracking, stored as {layout}: {STEPS:,} to {10 * STEPS:,} steps"
        yield row(work, f"{peaks[1]:.0f} to {peaks[2]:.0f} MB", peaks[2] / peaks[1], at_most=1.5)


if __name__ == "__main__":
    run([atlas, memory])
