"""Save a run's results, and hand them back for its later steps."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from gridfreq.cli.loading import loaded
from gridfreq.cli.resuming import Parts
from gridfreq.cli.settings import Settings
from gridfreq.fits.records import RECORD_DIMS
from gridfreq.io import open_dataset, save
from gridfreq.io.writers import writer_for
from gridfreq.io.writing import publish, write_draft

SUFFIXES = {"netcdf": ".nc", "zarr": ".zarr"}
#: A result up to this size stays in memory, which saves reading it back for each later step.
KEPT_BYTES = 2**28


@dataclass
class Drafts:
    """The results that a run has computed. `stack` keeps the large ones open."""

    settings: Settings
    folder: Path
    stack: ExitStack
    parts: Parts
    _saved: dict[Path, Path] = field(default_factory=dict)
    _unwritten: dict[Path, xr.Dataset] = field(default_factory=dict)
    _reads_files: bool = False

    def keep(self, name: str, result: xr.Dataset, *, publish: bool = True) -> xr.Dataset:
        """Compute a result: to its file if it is large, and else for `writing` to save."""
        settings, own = self.settings, name if publish else f"{name}-unpublished"
        path = self.folder / f"{name}{SUFFIXES.get(settings.format, '.nc')}"
        if result.nbytes <= KEPT_BYTES:
            result = self.parts.checkpointed(own, result)
        if result.nbytes > KEPT_BYTES or settings.section("dask"):
            self._reads_files = True
            saved = _saved(result, self.parts.folder / own / path.name)
            self._saved |= {path: saved} if publish else {}
            return self.stack.enter_context(open_dataset(saved, missing=False))
        # Chunks let all threads share the simulations, and only slow the other steps down.
        simulates = settings.interval or settings.predictive or settings.event or settings.pools
        result = result.persist() if simulates else loaded(result)
        if publish:
            self._unwritten[path] = result.copy()
        return result

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Write what is still in memory. Compressing it goes on beside the ``with`` block."""
        self.folder.mkdir(exist_ok=True)
        if self._reads_files:  # HDF5 serves one thread at a time
            self._write()
            yield
            return
        with ThreadPoolExecutor(1) as thread:
            written = thread.submit(self._write)
            yield
            written.result()

    def _write(self) -> None:
        for path, result in self._unwritten.items():
            # Beside the drafts, so that their folder never holds a part of a file.
            save(result, self.folder.parent / path.name).rename(path)

    def gather(self) -> None:
        """Move the large results from the finished parts to the drafts, once they are closed."""
        for path, saved in self._saved.items():
            saved.rename(path)


def with_maps_loaded(result: xr.Dataset) -> xr.Dataset:
    """Read all but the records, if that is small. The report looks at each map many times."""
    maps = result.drop_dims(RECORD_DIMS, errors="ignore")
    if maps.nbytes > KEPT_BYTES:
        return result
    return result.assign(maps.compute(scheduler="synchronous").data_vars.variables)


def _saved(result: xr.Dataset, path: Path) -> Path:
    """Save a result, or go on with that where a stopped run left off."""
    if not path.exists():
        work = path.with_name("saving")
        draft = work / path.name
        work.mkdir(parents=True, exist_ok=True)
        if draft.is_dir():
            shutil.rmtree(draft)
        draft.unlink(missing_ok=True)
        write_draft(result, draft, writer_for(path))
        publish({path: draft}, work)
        shutil.rmtree(work)
    return path
