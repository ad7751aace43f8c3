"""Time things side by side in one run, warm, on one thread."""

import os
import sys
import time
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import dask  # noqa: E402

dask.config.set(scheduler="synchronous")

DATA = Path(os.environ.get("GRIDFREQ_DATA", Path(__file__).parents[2] / "shared" / "data"))
ATLAS = DATA / "owda_rebuilt.nc"


class Absent(Exception):
    """A benchmark's real data are not at hand."""


def need(path):
    if not path.exists():
        raise Absent(f"needs {path.name} in the folder that GRIDFREQ_DATA names")
    return path


def best(work, repeats=5, clock=time.perf_counter):
    """The shortest of several timings, after one run to warm up."""
    return in_turns([work], repeats, clock)[0]


def in_turns(works, repeats=5, clock=time.perf_counter):
    """`best` of each work. They take turns, so that a slow spell of the machine hits them alike."""

    def seconds(work):
        start = clock()
        work()
        return clock() - start

    rounds = [[seconds(work) for work in works] for _ in range(1 + repeats)]
    return [min(timings) for timings in zip(*rounds[1:], strict=True)]


def row(work, detail, figure, *, at_least=None, at_most=None, unit="×"):
    """Print a line of the table, and say whether the target holds."""
    holds = figure >= at_least if at_most is None else figure <= at_most
    target = f"≥ {at_least}" if at_most is None else f"≤ {at_most}"
    verdict = "" if holds else " MISSED"
    print(f"| {work} | {detail} | {figure:.3g}{unit} | {target}{unit}{verdict} |", flush=True)
    return holds


def within(figure, band):
    """Whether a figure lies in its band, and the words for that. Without a band it always does."""
    if band is None:
        return True, ""
    holds = band[0] <= figure <= band[1]
    return holds, f"{band[0]} to {band[1]}" + " MISSED" * (not holds)


def run(benchmarks, columns=("Work", "Times", "Measured", "Target")):
    """Run the benchmarks named on the command line, or all. Exit with 1 if a target is missed."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    if columns:
        print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    results = []
    for name in sys.argv[1:] or by_name:
        try:
            results += by_name[name]() or []
        except Absent as reason:
            print(f"| {name} | skipped: {reason} |")
    sys.exit(not all(results))
