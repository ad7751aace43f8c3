import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import nothing_computes
from zarr.storage import LocalStore

import gridfreq
from gridfreq import InputError, _pieces, _staging
from gridfreq.cli import main
from gridfreq.io import chunking, grid_writing, reading, series_wise


@pytest.fixture(autouse=True)
def _everything_is_large(monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_VALUES", 2000)
    monkeypatch.setattr(chunking, "JOIN_VALUES", 6000)
    monkeypatch.setattr(reading, "SMALL_VALUES", 0)
    monkeypatch.setattr(grid_writing, "IN_MEMORY_BYTES", 0)


def field():
    values = np.random.default_rng(0).normal(size=(120, 2, 7, 11)).astype("f4")
    time = pd.date_range("1990", periods=120, freq="MS")
    return xr.Dataset({"spi": (("time", "member", "j", "i"), values)}, {"time": time})


@pytest.mark.parametrize("order", [("time", "member", "j", "i"), ("i", "time", "j", "member")])
@pytest.mark.parametrize(
    "chunks", [{"time": 1}, {"time": 50, "j": (5, 2), "member": 1}, {"time": 7, "i": 2}, {"j": 4}]
)
def test_any_layout_becomes_small_chunks_of_whole_series(tmp_path, order, chunks):
    data = field().transpose(*order).assign(area=lambda d: d.spi[0, 0], twice=lambda d: 2 * d.spi)
    with nothing_computes():
        result = series_wise(data.chunk(chunks), scratch=tmp_path)
    assert result.chunks["time"] == (120,)
    assert np.prod(result.spi.data.chunksize) <= 3000
    xr.testing.assert_identical(result.compute(), data)


@pytest.mark.slow
@pytest.mark.parametrize("stored", [(1, 2, 7, 11), (120, 1, 2, 3), (120, 2, 7, 11), (24, 1, 4, 4)])
def test_a_run_reads_each_stored_chunk_once(tmp_path, monkeypatch, stored):
    store = tmp_path / "input.zarr"
    field().to_zarr(store, encoding={"spi": {"chunks": stored}}, consolidated=False)
    reads, get = Counter(), LocalStore.get

    async def counted(self, key, *args, **kwargs):
        reads[key] += self.root == store
        return await get(self, key, *args, **kwargs)

    monkeypatch.setattr(LocalStore, "get", counted)
    main(["run", str(store), "--quantile", "0.3", "--by", "month", "--out", str(tmp_path / "out")])
    counts = sorted(count for key, count in reads.items() if key.startswith("spi/c/"))
    assert set(counts[:-2]) <= {1}
    assert set(counts[-2:]) <= {1, 2}  # two chunks are also sampled for sentinels
    fit = field().drought.events(quantile=0.3, by="month").drought.fit("deficit")
    levels = xr.load_dataset(tmp_path / "out" / "return_levels.nc").return_level
    xr.testing.assert_equal(levels, fit.drought.return_level([10, 50, 100]))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["input.zarr", "out"]


def test_yearly_files_are_staged_and_tasks_grow_with_the_data_only(tmp_path):
    for year, part in field().groupby("time.year"):
        part.to_netcdf(tmp_path / f"{year}.nc")
    opened = gridfreq.open_dataset(tmp_path / "*.nc", scratch=tmp_path / "scratch")
    xr.testing.assert_equal(opened, field())
    staged = [path for path in (tmp_path / "scratch").rglob("*") if path.is_file()]
    assert 1 <= sum(path.stat().st_size for path in staged) / field().spi.nbytes < 1.01
    assert len(opened.spi.data.dask) < 10 * (len(staged) + opened.spi.data.npartitions)


def test_sea_takes_no_scratch(tmp_path):
    data = field().where(lambda d: d.member == 0)
    xr.testing.assert_identical(series_wise(data.chunk(time=1), scratch=tmp_path).compute(), data)
    staged = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    assert staged < 0.51 * data.spi.nbytes


def test_reads_stay_large_as_the_archive_grows(tmp_path, monkeypatch):
    sizes, read_into = [], _pieces.read_into
    monkeypatch.setattr(
        _pieces, "read_into", lambda a, *b: sizes.append(a.size) or read_into(a, *b)
    )
    values = np.random.default_rng(0).random((640, 20, 20))
    data = xr.DataArray(values, dims=["time", "j", "i"])
    counts = []
    for least in (0, 2**15):
        monkeypatch.setattr(_staging, "LEAST_READ", least)
        xr.testing.assert_equal(series_wise(data.chunk(time=5), scratch=tmp_path), data)
        counts.append(len(sizes) - sum(counts))
    assert counts[0] == 128 * 100  # every chunk of series from every chunk of maps
    assert counts[1] < counts[0] / 4


def test_a_lost_scratch_file_is_an_error_not_a_number(tmp_path):
    import dask

    def losing(graph, keys, **options):
        graph = dict(graph.__dask_graph__())
        written = [key for key in graph if str(key[0]).startswith("staged-")]
        done = dask.get(graph, written)
        shutil.rmtree(tmp_path)
        return dask.get(graph | dict(zip(written, done, strict=True)), keys)

    lazy = series_wise(field().chunk(time=1), scratch=tmp_path).spi.data
    with pytest.raises(InputError, match="is lost"):
        lazy.compute(scheduler=losing, optimize_graph=False)


def test_a_task_does_not_grow_with_the_number_of_chunks(tmp_path):
    """A worker keeps all its tasks until the run ends."""
    import cloudpickle
    import dask.array as da

    maps = da.empty((4000, 500, 8), chunks=(1, 500, 8), dtype="f4")
    cuts = _staging.even_cuts(maps.chunks[1:], 2)
    series = _staging.rechunk_on_disk(maps, cuts, tmp_path)
    tasks = dict(series.dask.layers[series.name])
    sizes = [len(cloudpickle.dumps(task)) for key, task in tasks.items() if key[1] < 3]
    assert len(tasks) > 6000
    assert np.median(sizes) < 1000
