"""A run's quick way to compute gives what dask's own does."""

import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client

from gridfreq.cli import loading


@pytest.fixture
def result(monkeypatch):
    """Two records of one shape, in uneven chunks, and what is derived from them."""
    monkeypatch.setattr(loading, "_WORTH_FILLING", 100)
    values = np.random.default_rng(0).random((7, 5, 11))
    data = xr.Dataset({"first": (("y", "x", "block"), values, {"units": "mm"})}, {"y": range(7)})
    data = data.chunk(y=(3, 1, 3), x=2)
    data["second"] = data["first"] + 1
    data["status"] = (data["first"].mean("block") > 0.5).astype(np.int8)
    data["total"] = data["first"].sum()
    return data.assign_coords(area=data["status"] * 2).assign_attrs(title="A fit")


def test_the_values_are_those_of_compute_and_the_result_stays_lazy(result):
    found = loading.loaded(result)
    assert not found.chunks
    assert result["first"].chunks
    xr.testing.assert_identical(found, result.compute())
    assert found.dtypes == result.dtypes


def test_a_chunk_that_several_variables_share_is_computed_once(result):
    calls = []
    shared = da.map_blocks(
        lambda block: calls.append(1) or block, result["first"].data, meta=np.empty((0, 0, 0))
    )
    record = result["first"].copy(data=shared)
    loading.loaded(xr.Dataset({"record": record, "worst": record.max("block") > 0.9}))
    assert len(calls) == shared.npartitions


def test_a_chosen_scheduler_does_the_work(result):
    graphs = []

    def scheduler(graph, keys, **options):
        graphs.append(graph)
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler):
        loading.loaded(result)
    assert graphs


@pytest.mark.slow
def test_a_client_that_a_program_has_started_does_the_work(result):
    expected = result.compute()
    with Client(n_workers=1, processes=False, dashboard_address=None) as client:
        xr.testing.assert_identical(loading.loaded(result), expected)
        assert client.cluster.scheduler.n_tasks


@pytest.mark.slow
def test_a_plain_run_does_without_distributed(small, tmp_path):
    flags = ["run", str(small), "--threshold", "-1", "--out", str(tmp_path)]
    code = f"import sys, gridfreq.cli; gridfreq.cli.main({flags}); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "dask.array" in modules
    assert "distributed" not in modules
