"""The package as users install it: outside the checkout, with only its declared dependencies."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
CLEAN = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
#: Root writes to read-only folders too, unless a command starts without that power.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def call(*command):
    subprocess.run([str(part) for part in command], check=True, env=CLEAN)


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A folder with a new environment that has the wheel."""
    folder = tmp_path_factory.mktemp("install")
    call(sys.executable, "-m", "venv", folder / "env")
    call(folder / "env/bin/pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ROOT)
    call(folder / "env/bin/pip", "install", "--quiet", *folder.glob("*.whl"))
    yield folder
    shutil.rmtree(folder)


def assert_demo_runs(place, work, env=CLEAN, prefix=()):
    command = [*prefix, place / "env/bin/gridfreq", "demo"]
    done = subprocess.run(command, cwd=work, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "cells fitted" in done.stdout
    assert (work / "gridfreq-demo/return_levels.png").stat().st_size > 50_000
    assert "<script" in (work / "gridfreq-demo/report.html").read_text("utf-8")


def test_the_wheel_holds_every_file_of_the_package(place):
    (wheel,) = place.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path for path in (ROOT / "gridfreq").rglob("*") if path.is_file())
    assert packed == {p.relative_to(ROOT).as_posix() for p in files if "__pycache__" not in p.parts}


def test_the_wheel_runs_from_a_read_only_place_with_no_home(place, tmp_path):
    if UNPRIVILEGED and not shutil.which("setpriv"):
        pytest.skip("needs setpriv, or a user other than root")
    (package,) = place.glob("env/lib/*/site-packages/gridfreq")
    assert (package / "py.typed").exists()
    call("chmod", "-R", "a-w", package)
    homeless = {key: value for key, value in CLEAN.items() if not key.startswith("XDG_")}
    try:
        assert_demo_runs(place, tmp_path, homeless | {"HOME": str(package)}, UNPRIVILEGED)
    finally:
        call("chmod", "-R", "u+w", package)
    assert not list(package.rglob("*.nbi"))


def test_it_installs_from_a_git_url(place, tmp_path):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("needs a git checkout")
    pip = place / "env/bin/pip"
    call(pip, "uninstall", "--quiet", "--yes", "gridfreq")
    call(pip, "install", "--quiet", f"git+{ROOT.as_uri()}")
    assert_demo_runs(place, tmp_path)
