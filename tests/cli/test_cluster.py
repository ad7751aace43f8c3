"""Real worker processes on loopback, and runs that are killed or run out of disk."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import gridfreq
from gridfreq.io import chunking, grid_writing, reading

pytestmark = pytest.mark.slow
RUN = ["--quantile", "0.2", "--by", "month", "--dist", "gpd"]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Two workers that share one empty compile cache."""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("cold"))}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "env": cache}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Monthly flow, stored a map at a time."""
    values = np.random.default_rng(0).gamma(2, size=(480, 8, 9)).astype("f4")
    values[:, 0, :3] = np.nan
    coords = {"time": pd.date_range("1951", periods=480, freq="MS")}
    data = xr.Dataset({"q": (("time", "j", "i"), values, {"units": "mm/d"})}, coords)
    path = tmp_path_factory.mktemp("input") / "flow.zarr"
    data.to_zarr(path, encoding={"q": {"chunks": (1, 8, 9)}}, consolidated=False)
    return path


@pytest.fixture
def everything_is_large(monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_VALUES", 4000)
    monkeypatch.setattr(chunking, "JOIN_VALUES", 4000)
    monkeypatch.setattr(reading, "SMALL_VALUES", 0)
    monkeypatch.setattr(grid_writing, "IN_MEMORY_BYTES", 0)


def loaded(store):
    return xr.load_dataset(store, engine="zarr", consolidated=False)


def fitted(data, **options):
    events = data.drought.events(quantile=0.2, by="month")
    return events.drought.fit("deficit", **{"dist": "gpd"} | options)


def pooled(data):
    regions = xr.DataArray(1 + (np.arange(72).reshape(8, 9) > 40), dims=["j", "i"])
    return fitted(data, regions=regions)


STEPS = {
    "interval": lambda data: fitted(data).drought.interval([50, 100], seed=3),
    "regional interval": lambda data: pooled(data).drought.interval(50, n_boot=100, seed=3),
    "homogeneity": lambda data: pooled(data).drought.homogeneity(n_sim=50, seed=3),
    "likelihood": lambda data: fitted(data, method="ml"),
    "mevd": lambda data: fitted(data, model="mevd", dist="gamma", block=5).drought.return_level(50),
    "simulation": lambda data: fitted(data).drought.simulate(30, seed=4),
}


@pytest.mark.usefixtures("everything_is_large")
@pytest.mark.parametrize("step", STEPS)
def test_workers_give_the_result_of_one_thread(client, store, step):
    lazy = STEPS[step](gridfreq.open_dataset(store))
    xr.testing.assert_identical(lazy.compute(scheduler=client), STEPS[step](loaded(store)))


@pytest.mark.usefixtures("everything_is_large")
def test_a_cluster_elsewhere_shuffles_without_a_shared_folder(client, store, monkeypatch):
    monkeypatch.setattr(chunking, "_has_remote_cluster", lambda: True)
    data = gridfreq.open_dataset(store)
    assert any("p2p" in name for name in data.q.data.dask.layers)
    xr.testing.assert_identical(fitted(data).compute(scheduler=client), fitted(loaded(store)))


@pytest.mark.usefixtures("everything_is_large")
@pytest.mark.parametrize(("stage", "suffix"), [("staging", "nc"), ("fitting", "zarr")])
def test_killing_a_worker_changes_nothing(client, store, tmp_path, stage, suffix):
    def die_once(block, block_id):
        if sum(block_id) == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    data = gridfreq.open_dataset(store, chunks={} if stage == "staging" else None)
    data["q"].data = data.q.data.map_blocks(die_once, meta=data.q.data._meta)
    with client.as_current():
        path = gridfreq.save(fitted(chunking.series_wise(data)), tmp_path / f"fit.{suffix}")
    assert (tmp_path / "killed").exists()
    xr.testing.assert_equal(xr.load_dataset(path), fitted(loaded(store)))
    client.wait_for_workers(2, timeout=60)


def command(store, out, *flags):
    return [sys.executable, "-m", "gridfreq", "run", str(store), *RUN, "--out", str(out), *flags]


@pytest.mark.parametrize("own", [True, False], ids=["workers", "scheduler"])
def test_the_command_line_uses_a_cluster(client, store, tmp_path, own):
    flags = ["--workers", "2", "--memory-limit", "1.5GB"]
    flags = flags if own else ["--scheduler", client.scheduler.address]
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cold")}
    done = subprocess.run(
        command(store, tmp_path / "out", *flags), env=cold, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "on 2 worker" in done.stdout
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "out" / "return_levels.nc").return_level,
        fitted(loaded(store)).drought.return_level([10, 50, 100]),
    )


@pytest.fixture
def old_results(tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("fit.nc", "return_levels.nc"):
        (tmp_path / "out" / name).write_text("old")
    yield tmp_path / "out"
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["old", "old"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_run_leaves_the_old_results(store, tmp_path, old_results, how):
    # With a cold cache the fit has to compile, and so lasts long enough to be hit.
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cold")}
    with subprocess.Popen(command(store, old_results, "--overwrite"), env=cold) as process:
        while not list(tmp_path.glob(".gridfreq-partial-*/.gridfreq-partial-*")):
            assert process.poll() is None
            time.sleep(0.005)
        process.send_signal(how)
    assert process.returncode != 0
    assert bool(list(tmp_path.glob(".gridfreq-partial-*"))) == (how == signal.SIGKILL)


@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_a_full_disk_leaves_the_old_results(store, tmp_path, old_results, form):
    import resource

    subprocess.run(command(store, tmp_path / "warm"), check=True)
    done = subprocess.run(
        command(store, old_results, "--overwrite", "--format", form),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    *notes, error = done.stderr.splitlines()
    assert error.startswith("Error: ")
    # On a slow machine the run lasts long enough to keep its parts, and then it names their folder.
    left = {path.name for path in tmp_path.iterdir()} - {"out", "warm"}
    assert len(notes) == len(left) <= 1
    assert all(name in notes[0] and "--resume" in notes[0] for name in left)
