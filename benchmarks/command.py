"""The whole command on the atlas, against processes that only load it or import xarray."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import ATLAS, in_turns, need, row, run

FLAGS = "--var pdsi --threshold -1 --dist gpd --periods 50 100 500 --overwrite"
#: An installed package has its bytecode, which the first run of each command writes.
ENVIRONMENT = {name: v for name, v in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return partial(subprocess.run, command, check=True, capture_output=True, env=ENVIRONMENT)


def atlas():
    loading = python("-c", f"import xarray; xarray.load_dataset({str(need(ATLAS))!r})")
    with tempfile.TemporaryDirectory() as out:
        command = python("-m", "gridfreq", "run", ATLAS, *FLAGS.split(), "--out", out)
        load, whole = in_turns([loading, command], 7)
        sizes = {path.name: path.stat().st_size / 1e6 for path in Path(out).iterdir()}
    written, read = sum(sizes.values()), ATLAS.stat().st_size / 1e6
    return [
        row("The atlas command", f"{whole:.2f} s, loading {load:.2f} s", whole / load, at_most=3.5),
        row("Its folder", f"{written:.1f} MB, input {read:.1f} MB", written / read, at_most=2),
        row("Its report", "", sizes["report.html"], at_most=5, unit=" MB"),
    ]


def start():
    bare, helped = in_turns([python("-c", "import xarray"), python("-m", "gridfreq", "--help")], 9)
    detail = f"{helped:.2f} s, importing xarray {bare:.2f} s"
    return [row("gridfreq --help", detail, helped / bare, at_most=1.3)]


if __name__ == "__main__":
    run([atlas, start])
