"""Open the variables of a netCDF file or a zarr store, safely and without reading them."""

import posixpath
import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Literal

import numpy as np
import xarray as xr

from gridfreq._memory import require_room
from gridfreq.cf.origin import require_whole
from gridfreq.cf.projection import with_mappings_as_coords
from gridfreq.cf.ragged import on_one_time_axis
from gridfreq.cf.space import is_position
from gridfreq.cf.values import has_zarr_default_fill
from gridfreq.errors import InputError
from gridfreq.io.codes import CODES, is_coded
from gridfreq.io.groups import open_group
from gridfreq.io.layout import Changes
from gridfreq.io.limits import Declaration, require_manageable
from gridfreq.io.options import ReadOptions
from gridfreq.io.sources import Source
from gridfreq.io.stored import as_stored

_NO_TIMES: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


def open_variables(source: Source, options: ReadOptions) -> xr.Dataset:
    """The file's variables, with their values as declared and their times not yet decoded."""
    opened = None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(multiple fill values|consolidated metadata)")
            file = _Netcdf(source) if source.format == "netcdf" else _Zarr(source, options)
            opened = open_group(file.open, file.groups, options.group, options.var)
            data = _as_declared(opened, source, options, file.zero_filled)
    except Exception as error:  # each library and codec has errors of its own
        if opened is not None:
            opened.close()
        if isinstance(error, InputError | MemoryError):
            raise
        raise InputError(
            f"{source.name!r} cannot be read ({error}): check that it is a whole netCDF file "
            "or zarr store."
        ) from error
    data.set_close(opened.close)
    return data


def _as_declared(
    opened: xr.Dataset, source: Source, options: ReadOptions, zero_filled: set[Hashable]
) -> xr.Dataset:
    changes = Changes.of(opened)
    data = with_mappings_as_coords(opened.copy())
    labels = [n for n, v in data.variables.items() if _is_label(n, v, data)]
    require_room(
        sum(_bytes_when_read(data.variables[name]) for name in labels),
        f"The coordinates of {source.name!r}",
        "check the file, or cut a part out of it",
    )
    is_fit = "gridfreq_format" in data.attrs
    for name, variable in list(data.variables.items()):
        codes = variable.encoding.pop(CODES, None)
        if name in data.dims:
            continue
        if name in data.data_vars and variable.dtype.kind in "iufb" and variable.ndim:
            data[name] = as_stored(
                variable,
                name,
                source.name,
                dims=changes.dims_of(name, variable),
                masks=options.missing is not False and not is_fit,
                doubtful_zeros=name in zero_filled and options.missing is None,
                codes=codes,
            )
        elif name in labels:  # a damaged one is met here, where the error names the file
            variable.load()
    return on_one_time_axis(changes.undone(data))


def _is_label(name: Hashable, variable: xr.Variable, data: xr.Dataset) -> bool:
    """Whether a variable is read whole, as the coordinates of cells and steps are."""
    if variable.dtype.kind in "SUO":
        return variable.ndim < 2
    return variable.ndim < 3 and (name in data.coords or is_position(name, variable))


def _bytes_when_read(variable: xr.Variable) -> int:
    """Numbers become doubles, and text takes four bytes a letter."""
    return variable.size * (4 * variable.dtype.itemsize if variable.dtype.kind == "S" else 8)


class _Netcdf:
    """The groups of a netCDF file."""

    def __init__(self, source: Source) -> None:
        from xarray.backends import CachingFileManager
        from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

        require_whole(source.path, source.name)
        self.name, self.zero_filled = source.name, set[Hashable]()
        self.file = CachingFileManager(
            _without_cache, source.path, mode="r", lock=NETCDF4_PYTHON_LOCK
        )

    def groups(self) -> list[str]:
        return [group.path for group in _walk(self.file.acquire())][1:]

    def open(self, path: str) -> xr.Dataset:
        from xarray.backends import NetCDF4DataStore, StoreBackendEntrypoint

        store = NetCDF4DataStore(self.file, group=None if path == "/" else path, mode="r")
        require_manageable(map(_declaration, store.ds.variables.values()), self.name)
        # Naming the engine by its class spares importing every other that is installed.
        data = xr.open_dataset(store, engine=StoreBackendEntrypoint, cache=False, **_NO_TIMES)
        return _with_codes(data, lambda n: store.open_store_variable(n, store.ds.variables[n]))


def _with_codes(data: xr.Dataset, undecoded: Callable[[Any], xr.Variable]) -> xr.Dataset:
    for name, variable in data.variables.items():
        if is_coded(variable):
            variable.encoding[CODES] = undecoded(name)
    return data


def _declaration(variable: Any) -> Declaration:
    chunk = variable.chunking()
    itemsize = np.dtype(variable.dtype).itemsize
    return Declaration(
        variable.name, variable.shape, chunk if isinstance(chunk, list) else (), itemsize
    )


def _walk(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _walk(child)


def _without_cache(path: str, mode: Literal["r"]) -> Any:
    """Each chunk is read once, yet HDF5 would keep 64 MB of them for every open file."""
    import netCDF4

    file = netCDF4.Dataset(path, mode)
    if file.data_model.startswith("NETCDF4"):
        for group in _walk(file):
            for variable in group.variables.values():
                if variable.ndim > 1:
                    variable.set_var_chunk_cache(size=2**20)
    return file


class _Zarr:
    """The groups of a zarr store. `zero_filled` gathers the arrays with zarr 2's default fill."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.zero_filled = source, set[Hashable]()
        remote = "://" in source.path
        self.access = (dict(options.storage_options) or None) if remote else None
        # A server may not list folders, so its index is tried first.
        self.consolidated = None if remote else False

    def groups(self) -> list[str]:
        members = self._store("/").zarr_group.members(max_depth=None)
        return sorted(posixpath.join("/", path) for path, m in members if hasattr(m, "members"))

    def open(self, path: str) -> xr.Dataset:
        store = self._store(path)
        declared = [Declaration(n, a.shape, a.chunks, a.dtype.itemsize) for n, a in store.arrays()]
        require_manageable(declared, self.source.name)
        raw = xr.open_dataset(store, engine="store", cache=False, decode_cf=False)
        for name, variable in raw.variables.items():
            if has_zarr_default_fill(variable.attrs, variable.encoding):
                del variable.attrs["_FillValue"]
                self.zero_filled.add(name)
        return _with_codes(xr.decode_cf(raw, **_NO_TIMES), raw.variables.__getitem__)

    def _store(self, path: str) -> Any:
        from xarray.backends import ZarrStore

        return ZarrStore.open_group(
            self.source.path,
            group=None if path == "/" else path[1:],
            consolidated=self.consolidated,
            storage_options=self.access,
        )
