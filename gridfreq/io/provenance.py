"""Tell whether a result was read from a path, so that saving never replaces an input."""

import hashlib
import os
from pathlib import Path

import xarray as xr

from gridfreq.cf.origin import files_behind


def graph_prefix(path: str | Path) -> str:
    """How the dask keys of data read from `path` begin. Every lazy result inherits those keys."""
    return f"read-{hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()[:16]}-"


def overlap(first: str | Path, second: str | Path) -> bool:
    """Whether two paths are the same, or one lies within the other, as in a zarr store."""
    one, other = Path(os.path.realpath(first)), Path(os.path.realpath(second))
    same = one.exists() and other.exists() and one.samefile(other)
    return same or one.is_relative_to(other) or other.is_relative_to(one)


def comes_from(data: xr.Dataset, path: Path) -> bool:
    """Whether `data` derive from `path`, as far as their encodings and their graph tell."""
    layers = getattr(data.__dask_graph__(), "layers", {})
    prefixes = tuple(graph_prefix(folder) for folder in (path, *path.absolute().parents))
    if any(str(name).startswith(prefixes) for name in layers):
        return True
    return any(overlap(source, path) for source in files_behind(data))
