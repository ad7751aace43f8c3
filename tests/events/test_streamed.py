"""What is streamed from an archive of maps equals what its series give in memory."""

import numpy as np
import pytest
import xarray as xr
from support import nothing_computes, slow_except

import gridfreq
from gridfreq import _staging, _streaming
from gridfreq.io import chunking, reading


@pytest.fixture(autouse=True)
def _everything_is_large(monkeypatch):
    monkeypatch.setattr(chunking, "CHUNK_VALUES", 2000)
    monkeypatch.setattr(chunking, "JOIN_VALUES", 6000)
    monkeypatch.setattr(reading, "SMALL_VALUES", 0)
    monkeypatch.setattr(_streaming, "SEGMENT_CHUNKS", 2)
    monkeypatch.setattr(_streaming, "PART_VALUES", 40)


@pytest.fixture(scope="module")
def flow():
    """Slow daily swings with ties, gaps, holes, a row of sea, and droughts that last for years."""
    rng = np.random.default_rng(0)
    time = xr.date_range("1990-03-05", "1999-11-30")
    walk = rng.normal(size=(len(time) + 60, 4, 5)).cumsum(axis=0)
    values = np.round(2 + (walk[60:] - walk[:-60]) / 4).astype("f4") / 2
    values[rng.random(values.shape) < 0.01] = np.nan
    values[:, 0] = np.nan
    values[:, 1, 0] = 0
    values[500:2900, 1, 1] = -1
    values[900:1900, 1, 2] = values[:1400, 1, 3] = values[-900:, 1, 4] = np.nan
    values[:, 2, 0] = np.where(time.day_of_year == 1, np.nan, 0)  # gaps at the segments' edges
    values[:, 2, 1] = np.where(time.is_year_end, np.nan, 0)
    data = xr.DataArray(values, {"time": time}, ["time", "j", "i"], "q", {"units": "m3 s-1"})
    return data.drop_isel(time=[*range(1030, 1036), 2000])


def archive(data, folder, **chunks):
    return gridfreq.series_wise(data.chunk({"time": 97, **chunks}), scratch=folder)


def require_streamed(lazy):
    with nothing_computes():
        keys = {str(key[0]).partition("-")[0] for key in lazy.__dask_graph__()}
    assert "scan" in keys
    assert "stage" not in keys


BLOCKS = [{}, {"year_start": 10, "min_coverage": 0.3}, {"months": [12, 1, 2]}, {"block": 3}]


@pytest.mark.parametrize("blocks", BLOCKS, ids=str)
@pytest.mark.parametrize("smooth", [None, 1, 7, 30])
def test_block_extremes(flow, tmp_path, blocks, smooth):
    flow = flow.copy()
    flow[700, 3, 3], flow[1800, 3, 4] = np.inf, -np.inf

    def extremes(data):
        if smooth is None:
            return data.drought.block_maxima(**blocks)
        return data.drought.block_minima(smooth=smooth, **blocks)

    lazy = extremes(archive(flow, tmp_path, time=5 if smooth == 7 else 97))
    require_streamed(lazy)
    xr.testing.assert_identical(lazy.compute(), extremes(flow))


@pytest.mark.parametrize(
    "measure", slow_except(["deficit", "duration", "intensity", "max_intensity"], "deficit")
)
@pytest.mark.parametrize(
    ("events", "blocks"),
    [
        ({"threshold": 0.5}, {}),
        ({"threshold": 0, "inclusive": True}, BLOCKS[1]),
        ({"threshold": xr.DataArray(np.arange(5) / 4, dims="i"), "min_duration": 4}, BLOCKS[2]),
        ({"threshold": xr.DataArray(np.arange(48).reshape(12, 4) / 32, dims=["month", "j"])}, {}),
    ],
    ids=["plain", "inclusive", "by cell", "by month"],
)
def test_fits_of_droughts(flow, tmp_path, measure, events, blocks):
    def fitted(data):
        found = data.drought.events(**events)
        return found.drought.fit(measure, dist="gpd", location="free", **blocks)

    lazy = fitted(archive(flow.transpose("i", "time", "j"), tmp_path, j=3))
    require_streamed(lazy)
    xr.testing.assert_identical(lazy.compute(), fitted(flow.transpose("i", "time", "j")))


def test_a_drought_across_segments_differs_by_rounding_at_most(flow, tmp_path):
    flow = flow.astype(float) + np.random.default_rng(1).random(flow.shape)
    lazy, eager = (
        data.drought.events(threshold=1.1).drought.block_maxima("deficit")
        for data in (archive(flow, tmp_path), flow)
    )
    xr.testing.assert_allclose(lazy, eager, rtol=1e-13, atol=0)


CHANGES = {
    "arithmetic": lambda found: 2 * found,
    "a period": lambda found: found.sel(time=slice("1992", None)),
    "a mask": lambda found: found.where(found.i > 1),
    "persisting": lambda found: found.persist(),
    "other dates": lambda found: found.assign_coords(time=xr.date_range("1980", periods=3551)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_changed_events_are_not_taken_for_those_of_the_archive(flow, tmp_path, change):
    lazy, eager = (
        CHANGES[change](data.drought.events(threshold=0.5).deficit).drought.fit()
        for data in (archive(flow, tmp_path), flow)
    )
    xr.testing.assert_identical(lazy.compute(), eager)


@pytest.mark.parametrize(
    "options", [{"pooling": "time"}, {"smooth": 3}, {"bridge": 2}, {"accumulate": 4}], ids=str
)
def test_other_kinds_of_event_use_the_staged_series(flow, tmp_path, options):
    lazy, eager = (
        data.drought.events(threshold=0.5, **options).drought.block_maxima("deficit")
        for data in (archive(flow, tmp_path), flow)
    )
    xr.testing.assert_identical(lazy.compute(), eager)


@pytest.mark.parametrize("opener", ["gridfreq", "xarray"])
def test_a_packed_file_is_streamed_with_little_scratch(flow, tmp_path, opener):
    path, scratch = tmp_path / "q.nc", tmp_path / "scratch"
    packing = {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -999, "chunksizes": (1, 4, 5)}
    flow.to_netcdf(path, encoding={"q": packing})
    if opener == "gridfreq":
        data = gridfreq.open_dataset(path, scratch=scratch)
    else:
        data = archive(xr.open_dataset(path), scratch)
    lazy = data.drought.block_minima(smooth=7)
    require_streamed(lazy)
    xr.testing.assert_equal(lazy, flow.drought.block_minima(smooth=7))
    assert 0 < sum(f.stat().st_size for f in scratch.rglob("*") if f.is_file()) < flow.nbytes / 20


def test_a_disk_that_is_too_small_is_refused(flow, tmp_path, monkeypatch):
    usage = _staging.shutil.disk_usage(tmp_path)._replace(free=100)
    monkeypatch.setattr(_staging.shutil, "disk_usage", lambda _: usage)
    for lazy in (archive(flow, tmp_path), archive(flow, tmp_path).drought.block_maxima()):
        with pytest.raises(gridfreq.InputError, match="GB are free: choose another disk"):
            lazy.compute()
    assert not any(f.stat().st_size for f in tmp_path.rglob("*") if f.is_file())
