"""A run that is stopped keeps its parts, and --resume does only the rest."""

import os

import numpy as np
import pytest
import xarray as xr

from gridfreq import _streaming
from gridfreq.cli import drafts, main, resuming
from gridfreq.cli import run as running
from gridfreq.events import streamed
from gridfreq.fits import at_site
from gridfreq.io import chunking, grid_writing, reading
from gridfreq.io import stored as stored_arrays

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _every_run_is_long(monkeypatch):
    monkeypatch.setattr(resuming, "SHORT_SECONDS", 0)
    monkeypatch.setattr(chunking, "CHUNK_VALUES", 4000)
    monkeypatch.setattr(chunking, "JOIN_VALUES", 4000)
    monkeypatch.setattr(reading, "SMALL_VALUES", 0)
    monkeypatch.setattr(_streaming, "SEGMENT_CHUNKS", 1)
    # The figures and the report are not kept, and would take most of the time.
    monkeypatch.setattr(running, "present", write_a_bare_report)


def write_a_bare_report(findings, folder, command, warnings, form):
    (folder / "report.html").write_text("\n".join(warnings))
    return []


@pytest.fixture
def run(tmp_path):
    values = np.random.default_rng(0).normal(size=(1200, 4, 5)).astype("f4")
    time = xr.date_range("1901", periods=1200, freq="MS")
    data = xr.Dataset({"spi": (("time", "j", "i"), values)}, {"time": time})
    data.to_netcdf(tmp_path / "in.nc", encoding={"spi": {"chunksizes": (1, 4, 5)}})
    return lambda *flags, out="out": main(
        ["run", str(tmp_path / "in.nc"), *flags, "--out", str(tmp_path / out)]
    )


class Counter:
    """Counts the calls of a function, and stops the run at one of them."""

    def __init__(self, monkeypatch, owner, name, stop_at=None):
        self.calls, function = 0, getattr(owner, name)

        def counted(*args, **kwargs):
            self.calls += 1
            if self.calls == stop_at:
                raise KeyboardInterrupt
            return function(*args, **kwargs)

        monkeypatch.setattr(owner, name, counted)


def stop(run, *flags):
    import dask

    with pytest.raises(SystemExit, match="Stopped"), dask.config.set(scheduler="synchronous"):
        run(*flags)


def assert_same_results(folder, suffix=".nc"):
    for name in ("fit", "return_levels"):
        whole, resumed = (
            xr.load_dataset(folder / out / (name + suffix)) for out in ("whole", "out")
        )
        xr.testing.assert_equal(resumed, whole)
    assert {path.name for path in folder.iterdir()} == {"in.nc", "whole", "out"}


@pytest.mark.parametrize("form", ["in memory", "netcdf", "zarr"])
def test_finished_cells_are_not_fitted_or_read_again(run, tmp_path, monkeypatch, capsys, form):
    flags = ["--quantile", "0.2", "--dist", "gpd", *["--format", "zarr"] * (form == "zarr")]
    if form != "in memory":
        monkeypatch.setattr(drafts, "KEPT_BYTES", 1000)
        monkeypatch.setattr(grid_writing, "IN_MEMORY_BYTES", 1000)
    fits = Counter(monkeypatch, at_site, "_extremes_block", stop_at=4)
    stop(run, *flags)
    assert "repeat the command with --resume" in capsys.readouterr().err
    reads = Counter(monkeypatch, stored_arrays._StoredArray, "_read")
    run(*flags, "--resume")
    assert fits.calls - 4 in (1, 2)  # of 4 chunks, the last, and one that was not wholly written
    sampled = reads.calls
    run(*flags, out="whole")
    assert reads.calls - 2 * sampled == 6  # the chunks of maps, which the resumed run left alone
    assert_same_results(tmp_path, ".zarr" if form == "zarr" else ".nc")


def test_streamed_segments_are_kept(run, tmp_path, monkeypatch):
    scans = Counter(monkeypatch, streamed._WorstDroughts, "summarise", stop_at=5)
    stop(run, "--threshold", "-1", "--scratch", str(tmp_path))
    run("--threshold", "-1", "--resume")
    assert scans.calls == 6 + 1
    run("--threshold", "-1", out="whole")
    assert_same_results(tmp_path)


def test_a_part_that_lost_its_end_is_made_again(run, tmp_path, monkeypatch):
    Counter(monkeypatch, running, "present", stop_at=1)
    stop(run, "--quantile", "0.2", "--interval", "0.9")
    for path in list(tmp_path.glob(".gridfreq-resume-*/*/**/*.*"))[::3]:
        os.truncate(path, path.stat().st_size // 2)
    run("--quantile", "0.2", "--interval", "0.9", "--resume")
    run("--quantile", "0.2", "--interval", "0.9", out="whole")
    assert_same_results(tmp_path)


def test_other_settings_or_input_are_refused_and_nothing_is_lost(
    run, tmp_path, monkeypatch, capsys
):
    Counter(monkeypatch, running, "present", stop_at=1)
    stop(run, "--threshold", "-1")
    kept = sorted(tmp_path.rglob("*"))
    with pytest.raises(SystemExit, match=r"had -1.0 for --threshold: repeat its settings"):
        run("--threshold", "-1.5", "--resume")
    with pytest.raises(SystemExit, match="did not have --dist"):
        run("--threshold", "-1", "--dist", "gpd", "--resume")
    os.utime(tmp_path / "in.nc", (0, 0))
    with pytest.raises(SystemExit, match="The input has changed"):
        run("--threshold", "-1", "--resume")
    assert sorted(tmp_path.rglob("*")) == kept
    run("--threshold", "-1.5")
    assert "Starting again" in capsys.readouterr().out
    run("--threshold", "-1.5", out="whole")
    assert_same_results(tmp_path)


def test_the_warnings_of_finished_parts_reach_the_report(run, tmp_path, monkeypatch):
    data = xr.load_dataset(tmp_path / "in.nc")
    data["spi"][:700, 0, 0] = np.nan
    data.to_netcdf(tmp_path / "in.nc")
    flags = ["--quantile", "0.2", "--reference", "1931", "1960"]
    Counter(monkeypatch, running, "present", stop_at=1)
    stop(run, *flags)
    run(*flags, "--resume")
    assert "reference" in (tmp_path / "out" / "report.html").read_text()


def test_finished_measures_are_left_as_they_are(run, tmp_path, monkeypatch, capsys):
    flags = ["--threshold", "-1", "--measures", "deficit", "duration"]
    reports = Counter(monkeypatch, running, "present", stop_at=2)
    stop(run, *flags)
    run(*flags, "--resume")
    assert reports.calls == 3
    assert "finished already" in capsys.readouterr().out
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"deficit", "duration"}
    os.utime(tmp_path / "in.nc")
    with pytest.raises(SystemExit, match="exists"):
        run(*flags, "--resume")


def test_a_short_run_keeps_nothing(run, tmp_path, monkeypatch):
    monkeypatch.setattr(resuming, "SHORT_SECONDS", 1000)
    monkeypatch.setattr(chunking, "JOIN_VALUES", 10**6)
    Counter(monkeypatch, running, "present", stop_at=1)
    stop(run, "--threshold", "-1")
    assert [path.name for path in tmp_path.iterdir()] == ["in.nc"]


def test_parts_that_were_cut_otherwise_are_not_mixed_in(run, tmp_path, monkeypatch):
    """Workers take the fit from its file, whose chunks are not those that threads keep."""
    flags = ["--quantile", "0.2", "--interval", "0.9"]
    Counter(monkeypatch, running, "present", stop_at=1)
    stop(run, *flags)
    run(*flags, "--resume", "--workers", "1")
    run(*flags, out="whole")
    assert_same_results(tmp_path)


def test_chunks_of_the_same_size_but_another_shape_are_not_read(tmp_path):
    levels = xr.Dataset({"level": (("j", "i"), np.arange(16.0).reshape(4, 4))})
    parts = resuming.Parts(tmp_path, tmp_path, "")
    for chunks in ({"j": 4, "i": 2}, {"j": 2, "i": 4}):
        xr.testing.assert_equal(parts.checkpointed("fit", levels.chunk(chunks)).compute(), levels)


def test_another_scratch_folder_takes_over(run, tmp_path, tmp_path_factory, monkeypatch):
    full, roomy = tmp_path_factory.mktemp("full"), tmp_path_factory.mktemp("roomy")
    scans = Counter(monkeypatch, streamed._WorstDroughts, "summarise", stop_at=5)
    Counter(monkeypatch, running, "present", stop_at=1)
    stop(run, "--threshold", "-1", "--scratch", str(full))
    stop(run, "--threshold", "-1", "--scratch", str(roomy), "--resume")
    assert scans.calls == 6 + 1
    assert not list(full.iterdir())
    assert len(list(roomy.glob("*/input-*/*"))) == 6
    run("--threshold", "-1", "--resume")
    assert not list(roomy.iterdir())
    run("--threshold", "-1", out="whole")
    assert_same_results(tmp_path)


@pytest.mark.parametrize("change", ["file taken out", "folder swapped", "mid-run", "result lost"])
def test_results_of_other_input_do_not_pass_for_finished(run, tmp_path, monkeypatch, change):
    data = xr.load_dataset(tmp_path / "in.nc")
    for folder, shift in (("years", 0), ("revised", 1)):
        (tmp_path / folder).mkdir()
        for start in (0, 600):
            part = data.isel(time=slice(start, start + 600)) + shift
            part.to_netcdf(tmp_path / folder / f"{start}.nc")
    command = ["run", str(tmp_path / "years/*.nc"), "--out", str(tmp_path / "out"), "--resume"]

    def revise_and_report(*args):
        os.utime(tmp_path / "years/0.nc", (0, 0))
        return write_a_bare_report(*args)

    if change == "mid-run":
        monkeypatch.setattr(running, "present", revise_and_report)
    main(command)
    if change == "file taken out":
        (tmp_path / "years/600.nc").unlink()
    elif change == "folder swapped":
        (tmp_path / "years").rename(tmp_path / "first")
        (tmp_path / "revised").rename(tmp_path / "years")
    elif change == "result lost":
        (tmp_path / "out/return_levels.nc").unlink()
    with pytest.raises(SystemExit, match="exists: pass --overwrite"):
        main(command)
