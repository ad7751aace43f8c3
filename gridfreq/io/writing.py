"""Save results so that a file is either whole or absent."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from gridfreq.cf.meaning import warn_of_loss
from gridfreq.errors import InputError
from gridfreq.events.catalogue import as_table, is_catalogue
from gridfreq.io.provenance import comes_from
from gridfreq.io.scratch import scratch_folder
from gridfreq.io.settling import for_a_table, settled
from gridfreq.io.sources import Location, is_zarr_store
from gridfreq.io.writers import Writer, writer_for

_HARMLESS = ".*(Zarr (V3|format 3) specification|datetime type and a bounds variable)"


def save(
    data: xr.Dataset | xr.DataArray | pd.DataFrame, path: Location, *, overwrite: bool = False
) -> Path:
    """Write a result to netCDF, or to the format that the suffix of `path` names.

    Those are ``.zarr``, ``.csv``, ``.tif``, ``.xlsx``, ``.gpkg``, ``.geojson`` and ``.parquet``.

    The file appears only when it is whole. Lazy data are computed in one pass, in bounded memory,
    on whichever dask scheduler is active.

    Parameters
    ----------
    data : Dataset, DataArray or DataFrame
        A DataFrame goes to CSV, xlsx or Parquet only. Of the result of `track`, these formats
        take the catalogue.
    path : str or path
        The file to write.
    overwrite : bool
        Replace an existing file. One that `data` were read from is never replaced.

    Returns
    -------
    Path
        The file that was written.

    See Also
    --------
    open_dataset : Reads the file again.

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(dist="exponential", scale=10)
    >>> path = gridfreq.save(fit, "fit.nc")
    >>> round(gridfreq.open_dataset(path).drought.return_level(100).values.item(), 1)
    46.1
    """
    if "://" in os.fspath(path):
        raise InputError(f"{path!r} is a URL: save to a local path, then upload the file.")
    path = Path(path).expanduser()
    writer = writer_for(path)
    if isinstance(data, xr.DataArray):
        name = "values" if data.name is None else str(data.name)
        data = data.to_dataset(name=f"{name}_value" if name in data.coords else name)
    if isinstance(data, xr.Dataset) and writer.takes_tables and is_catalogue(data):
        data = as_table(data)  # else each drought would get a row for every cell and step
    if isinstance(data, xr.Dataset) and writer.takes_tables:
        warn_of_loss(data, path.name)
    if isinstance(data, pd.DataFrame) and not writer.takes_tables:
        raise InputError(
            f"A table cannot be saved as {path.name!r}: end the name in .csv or .xlsx."
        )
    if isinstance(data, xr.Dataset) and comes_from(data, path):
        raise InputError(f"{str(path)!r} is the input of this result: choose another name.")
    _require_free(path, overwrite)
    require_replaceable(path)
    target = path.resolve()
    with scratch_folder(target.parent) as scratch:
        draft = scratch / f"draft{writer.suffixes[0]}"
        write_draft(data, draft, writer)
        _require_free(path, overwrite)  # another program may have been quicker
        publish({target: draft}, scratch)
    return path


def write_draft(data: xr.Dataset | pd.DataFrame, draft: Path, writer: Writer) -> None:
    """Write a file in a folder of its own, where a large result also leaves its chunks."""
    if isinstance(data, xr.Dataset):
        data = for_a_table(settled(data)) if writer.takes_tables else settled(data)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _HARMLESS)
        writer.write(data, draft)


def _require_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{str(path)!r} exists: choose another name, or pass overwrite=True.")


def require_replaceable(path: Path) -> None:
    """Refuse to put a result in the place of a folder of other things."""
    if path.is_dir() and not is_zarr_store(path) and any(path.iterdir()):
        raise InputError(f"{str(path)!r} is a folder, and no zarr store: choose another name.")


def publish(drafts: Mapping[Path, Path | None], scratch: Path) -> None:
    """Move finished drafts to their paths: all of them, or none. None removes what is there."""
    for finished in filter(None, drafts.values()):
        if finished.is_relative_to(scratch):  # a file that is only renamed may be read-only
            _flush(finished)
    undo: list[tuple[Path, Path]] = []
    try:
        for number, (path, draft) in enumerate(drafts.items()):
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists():
                kept = scratch / f"replaced-{number}"
                _set_aside(path, kept, in_place=bool(draft and draft.is_file() and path.is_file()))
                undo.append((kept, path))
            elif draft:
                undo.append((path, draft))
            if draft:
                draft.replace(path)
                undo += [(path, draft)] if path.is_dir() else []
    except BaseException:
        for source, target in reversed(undo):
            if source.exists():
                source.replace(target)
        raise


def _set_aside(path: Path, kept: Path, in_place: bool) -> None:
    """A link lets the old file stay until the new one takes its name, in one step."""
    if in_place:
        try:
            return os.link(path, kept)
        except OSError:  # this file system has no links
            pass
    path.replace(kept)
    return None


def _flush(draft: Path) -> None:
    """A network or lazy file system reports a full disk only now."""
    if draft.is_file():
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
