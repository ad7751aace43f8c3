"""The cache of compiled kernels saves time when it works, and stops nothing when it does not."""

import errno
import os
import runpy
import subprocess
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from gridfreq._kernels._jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Defines the same kernel anew, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "doubling.py"), run_name="runpy")["double"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_written_again(new_kernel, tmp_path, suffix):
    assert new_kernel()(2) == 4
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    for hits in (0, 1):
        double = new_kernel()
        assert double(3) == 6
        assert sum(double.stats.cache_hits.values()) == hits


def test_a_full_disk_does_not_stop_a_kernel(new_kernel, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert new_kernel()(1.5) == 3


def test_a_new_process_runs_a_cached_kernel_without_the_compiler(tmp_path):
    script = tmp_path / "ones.py"
    script.write_text(
        "import sys, numpy as np\nfrom gridfreq._kernels._jit import kernel\n"
        "@kernel\ndef roots(n):\n    return np.sqrt(np.full(n, 4.0))\n"
        "print(roots(2), 'numba.np.linalg' in sys.modules)\n"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = [subprocess.check_output([sys.executable, script], env=env, text=True) for _ in "12"]
    assert runs == ["[2. 2.] True\n", "[2. 2.] False\n"]
