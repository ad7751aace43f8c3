"""Nothing in or beside the folder of the results is lost, and no scratch stays for good."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import places
import pytest
import xarray as xr
from support import run

import gridfreq
from gridfreq.cli import run as running
from gridfreq.io.scratch import scratch_folder, temporary_path


@pytest.fixture
def analyse(tmp_path, monkeypatch):
    """Runs into `tmp_path / "out"`, with plain files in place of the figures, which take long."""

    def present(findings, folder, *_):
        regional = ["regions.csv", "regions.png"] if findings.regional else []
        for name in ("report.html", *regional):
            (folder / name).write_text(f"{name} of a run")
        return []

    monkeypatch.setattr(running, "present", present)
    places.stations().to_netcdf(tmp_path / "in.nc")
    return lambda *flags: run("run", tmp_path / "in.nc", "--out", tmp_path / "out", *flags)


def names(folder):
    return {path.name for path in folder.iterdir()}


RESULTS = {"analysis.toml", "fit.nc", "report.html", "return_levels.nc"}


def test_files_that_no_run_wrote_stay_or_are_moved_aside(analyse, tmp_path, capsys):
    (out := tmp_path / "out").mkdir()
    (out / "regions.png").write_text("my map")
    gridfreq.save(places.stations(), out / "fit.zarr")
    analyse()
    analyse("--overwrite")
    assert names(out) == RESULTS | {"regions.png", "fit.zarr"}
    analyse("--overwrite", "--regions", 1)
    assert (out / "regions.kept.png").read_text() == "my map"
    assert "regions.kept.png" in capsys.readouterr().out


def test_stale_results_go_unless_they_were_changed(analyse, tmp_path, capsys):
    out = tmp_path / "out"
    analyse("--regions", 1, "--format", "zarr")
    (out / "regions.csv").write_text("regions.csv of my own")
    analyse("--overwrite")
    assert names(out) == RESULTS | {"regions.csv"}
    assert f"Kept {out / 'regions.csv'}" in capsys.readouterr().out
    (out / "fit.nc").write_text("my own fit")
    analyse("--overwrite")
    assert (out / "regions.csv").read_text() == "regions.csv of my own"
    assert (out / "fit.kept.nc").read_text() == "my own fit"


def test_a_folder_whose_report_lists_nothing_is_known_by_its_run_file(analyse, tmp_path):
    analyse("--regions", 1)
    (tmp_path / "out" / "report.html").write_text("as version 0.1.0 wrote it")
    analyse("--overwrite")
    assert names(tmp_path / "out") == RESULTS


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_second_run_into_one_folder_is_refused(analyse, tmp_path, monkeypatch, flags):
    # Else the first run writes netCDF in a thread meanwhile, and HDF5 serves one at a time.
    monkeypatch.setattr("gridfreq.cli.drafts.KEPT_BYTES", 0)
    present = running.present

    def meanwhile(*arguments):
        monkeypatch.setattr(running, "present", present)
        with pytest.raises(SystemExit, match="Another run is writing"):
            analyse("--dist", "glo", *flags)
        run("run", tmp_path / "in.nc", "--out", tmp_path / "beside")
        return present(*arguments)

    monkeypatch.setattr(running, "present", meanwhile)
    analyse("--dist", "pe3")
    assert xr.load_dataset(tmp_path / "out" / "fit.nc").dist == "pe3"
    assert names(tmp_path) == {"in.nc", "out", "beside"}


def test_a_file_that_appears_while_saving_is_not_replaced(tmp_path):
    def slow(block):
        (tmp_path / "a.nc").write_text("another program's")
        return block

    data = places.stations().chunk().x_max
    data.data = data.data.map_blocks(slow, meta=np.ones((0, 0)))
    with pytest.raises(gridfreq.InputError, match="exists"):
        gridfreq.save(data, tmp_path / "a.nc")
    assert (tmp_path / "a.nc").read_text() == "another program's"


@contextmanager
def busy_process(folder):
    """A process with both kinds of scratch in `folder`, which is killed at the end."""
    code = (
        "import sys, pathlib; from gridfreq.io.scratch import *; here = pathlib.Path(sys.argv[1])\n"
        "with scratch_folder(here, claim=here / 'out') as scratch:\n"
        "    (scratch / 'drafts').mkdir(); temporary_path(here).write_text('staged')\n"
        "    print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, folder], **pipes) as process:
        try:
            assert process.stdout.readline()
            yield
        finally:
            process.kill()


def test_a_killed_process_is_cleared_up_after_and_a_live_one_is_left_alone(tmp_path):
    with busy_process(tmp_path):
        scratch = names(tmp_path)
        gridfreq.save(places.stations(), tmp_path / "a.nc")
        assert len(scratch) == 2
        assert names(tmp_path) == scratch | {"a.nc"}
    shutil.copytree(next(tmp_path.glob(".gridfreq-*")), tmp_path / "gridfreq-results")
    own = temporary_path(tmp_path).parent
    assert names(tmp_path) == {"a.nc", "gridfreq-results", own.name}


def test_scratch_without_a_lock_goes_only_once_it_is_old(tmp_path):
    for name, days in (("old", 30), ("new", 0)):
        (folder := tmp_path / f".gridfreq-partial-{name}0").mkdir()
        os.utime(folder, (time.time() - days * 86400,) * 2)
    with scratch_folder(tmp_path):
        pass
    assert names(tmp_path) == {".gridfreq-partial-new0"}


def test_a_damaged_chunk_ends_the_command_in_one_line(analyse, tmp_path):
    data = places.regular()
    data.to_netcdf(path := tmp_path / "in.nc", encoding={"x_max": {"fletcher32": True}})
    whole = path.read_bytes()
    path.write_bytes(whole.replace(data.x_max.values[2, 1, 5].tobytes(), bytes(8)))
    with pytest.raises(SystemExit, match=r"^Error: A part of 'x_max' in .*in\.nc.* damaged"):
        analyse()
    assert names(tmp_path) == {"in.nc"}


def test_a_group_is_named_by_a_flag(analyse, tmp_path):
    for group, mode, factor in (("model", "w", 1), ("observed", "a", 2)):
        (factor * places.stations()).to_netcdf(tmp_path / "in.nc", mode, group=group)
    with pytest.raises(SystemExit, match="name one with --group"):
        analyse()
    analyse("--group", "observed")
    mean = 2 * places.stations().x_max.mean("year")
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out" / "fit.nc").l1, mean)
