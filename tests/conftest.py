import gc
import hashlib
import os
import tempfile
from pathlib import Path

# numba's cache follows each file's own time stamp: tie it to all of the kernels' text instead.
_KERNELS = sorted((Path(__file__).parents[1] / "gridfreq" / "_kernels").glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _KERNELS)).hexdigest()[:12]
os.environ.setdefault("NUMBA_CACHE_DIR", f"{tempfile.gettempdir()}/gridfreq-tests-{_DIGEST}")
os.environ["MPLBACKEND"] = "agg"
# Each worker has one core, on which OpenMP's and BLAS's idle threads would only spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest  # noqa: E402
from support import shared  # noqa: E402

import gridfreq  # noqa: E402
from gridfreq.report import figures  # noqa: E402

# The libraries and the tests are a million lasting objects, which each full collection would visit.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(params=["blank", pytest.param("painted", marks=pytest.mark.slow)])
def pictures_if_slow(request, monkeypatch):
    """A run makes its figures, but paints them only in the slow suite, as that takes longest."""
    if request.param == "blank":
        monkeypatch.setattr(figures, "_picture", lambda _, words: figures.Picture(b"", 1, words))


@pytest.fixture(scope="session")
def atlas():
    return gridfreq.open_dataset(shared("data/owda_rebuilt.nc"))


@pytest.fixture(autouse=True)
def _runs_are_short(monkeypatch):
    """What a failed run leaves behind must not depend on the speed of the machine."""
    monkeypatch.setattr("gridfreq.cli.resuming.SHORT_SECONDS", 1000)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A file with a part of the synthetic atlas. One of its cells has no drought."""
    path = tmp_path_factory.mktemp("input") / "small.nc"
    data = gridfreq.tutorial.synthetic_atlas(120).sel(lat=slice(43, 47), lon=slice(6, 12))
    data["pdsi"][:, -1, 0] = 2
    data.to_netcdf(path)
    return path
