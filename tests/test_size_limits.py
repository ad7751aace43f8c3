"""What cannot fit is refused at once. Each case runs in a process with caps on memory and time."""

import gzip
import json
import subprocess
import sys

import netCDF4
import numpy as np
import pytest
import rasterio
import zarr

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
MEMORY, SECONDS = 3 * 2**30, 60

CAPPED = f"""
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, ({MEMORY}, {MEMORY}))
resource.setrlimit(resource.RLIMIT_CPU, ({SECONDS}, {SECONDS}))
import numpy as np, xarray as xr, gridfreq
data = xr.DataArray(np.random.default_rng(0).gamma(3, 10, (50, 12)), dims=("year", "site"))
outcomes = {{}}
for call in sys.argv[1:]:
    try:
        eval(call)
        outcomes[call] = "done"
    except (gridfreq.InputError, MemoryError) as error:
        outcomes[call] = f"{{type(error).__name__}}: {{error}}"
print(json.dumps(outcomes))
"""


def assert_outcomes(folder, expected):
    """Each call is done, or is refused with these words."""
    command = [sys.executable, "-c", CAPPED, *expected]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=5 * SECONDS)
    assert done.returncode == 0, done.stderr
    for call, outcome in json.loads(done.stdout).items():
        assert expected[call] in outcome, call
        assert outcome.startswith(("InputError", "done")), call


def declare(path, sizes, chunks=None, coordinate=None):
    """A netCDF file of a few kB, since none of its values is written."""
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in sizes.items():
            file.createDimension(dim, size)
        file.createVariable("v", "f4", tuple(sizes), zlib=True, chunksizes=chunks)
        if coordinate:
            file.createVariable(*coordinate, zlib=True)


@pytest.mark.slow
def test_small_files_that_declare_too_much_are_refused(tmp_path):
    declare(tmp_path / "long.nc", {"time": 10**9}, coordinate=("time", "f8", ("time",)))
    declare(tmp_path / "steps.nc", {"time": 4 * 10**7}, coordinate=("time", "f8", ("time",)))
    declare(tmp_path / "chunk.nc", {"year": 50, "y": 2000, "x": 2000}, (50, 2000, 2000))
    wide = {"year": 50, "y": 50_000, "x": 50_000}
    declare(tmp_path / "lon.nc", wide, coordinate=("lon", "f8", ("y", "x")))
    declare(tmp_path / "tasks.nc", wide | {"year": 2000})
    declare(tmp_path / "global.nc", {"year": 100, "y": 1800, "x": 3600}, (1, 900, 900))
    store = zarr.open_group(tmp_path / "long.zarr", mode="w")
    store.create_array("year", shape=(10**10,), dtype="i8", dimension_names=["year"])
    with gzip.open(tmp_path / "lines.csv.gz", "wb", compresslevel=1) as file:
        file.write(b"year,v\n" + b"1,1\n" * 25_000_000)
    days = np.datetime64("1900-01-01") + np.arange(24_000)
    rows = [f"s{number // 2},{day},1" for number, day in enumerate(days)]
    (tmp_path / "sparse.csv").write_text("\n".join(["station,date,flow", *rows]))
    size = {"width": 32768, "height": 32768, "blockxsize": 16384, "blockysize": 16384}
    place = {"transform": rasterio.Affine(1, 0, 5, 0, -1, 9), "count": 1, "dtype": "float32"}
    rasterio.open(tmp_path / "a.tif", "w", tiled=True, sparse_ok=True, **size, **place).close()
    assert_outcomes(
        tmp_path,
        {
            "gridfreq.open_dataset('long.nc')": "the limit is 50,000,000 along a dimension",
            "gridfreq.open_dataset('long.zarr')": "the limit is 50,000,000 along a dimension",
            "gridfreq.open_dataset('steps.nc')": "the limit here is 3.2 GB",
            "gridfreq.open_dataset('chunk.nc')": "One stored chunk of 'v'",
            "gridfreq.open_dataset('a.tif')": "One stored chunk",
            "gridfreq.open_dataset('lon.nc')": "The coordinates of",
            "gridfreq.open_dataset('tasks.nc')": "the limit for one analysis",
            "gridfreq.open_dataset('lines.csv.gz')": "Reading the text of",
            "gridfreq.open_dataset('sparse.csv', site='station')": "split the table by site",
            "xr.open_dataset('tasks.nc').drought.fit()": "Reading all of 'v'",
            "gridfreq.open_dataset('global.nc').drought.fit()": "done",
        },
    )


@pytest.mark.slow
def test_requests_that_cannot_fit_are_refused(tmp_path):
    fit, pot = "data.drought.fit().drought", "data.drought.fit(model='pot').drought"
    assert_outcomes(
        tmp_path,
        {
            f"{fit}.simulate(5e7)": "the limit here is 3.2 GB",
            f"{pot}.simulate(1e11)": "the limit is 8 GB",
            f"{fit}.simulate(1e4)": "done",
            f"{fit}.homogeneity(n_sim=1e8)": "the limit is 1,000,000",
            f"{fit}.return_level(np.arange(2, 4e7))": "The result for 12 cells",
            "data.drought.poisson_checks(n_sim=1e8)": "the limit is 1,000,000",
            "data.drought.cross_validate({'a': {}}, repeats=1e8)": "the limit is 1,000,000",
            "data.drought.contingency(data, classes=1e5)": "The result for 12 cells",
            "data.mean('year').drought.gap_statistic(max_k=1e9)": "The result for 12 cells",
        },
    )
