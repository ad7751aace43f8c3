"""Compiled loops over whole blocks of cells.

A submodule is imported when it is first used, so that ``import gridfreq`` does not load numba.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridfreq._kernels import (
        arrivals,
        bilan,
        declustering,
        jackknife,
        kendall,
        likelihood,
        lookup,
        maps,
        mevd,
        ordering,
        pairs,
        patches,
        pivots,
        runs,
        samples,
        streamed_runs,
        streams,
    )

__all__ = [
    "arrivals",
    "bilan",
    "declustering",
    "jackknife",
    "kendall",
    "likelihood",
    "lookup",
    "maps",
    "mevd",
    "ordering",
    "pairs",
    "patches",
    "pivots",
    "runs",
    "samples",
    "streamed_runs",
    "streams",
]


def __getattr__(name: str) -> ModuleType:
    if name.startswith("__"):
        raise AttributeError(name)
    return importlib.import_module(f"{__name__}.{name}")
