"""The files behind data that xarray opened, and whether they are whole."""

import math
import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import xarray as xr

from gridfreq.errors import InputError

#: The bytes of each netCDF 3 type, by its number.
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def files_behind(data: xr.Dataset | xr.DataArray) -> set[str]:
    """The files that the encodings name, and those that xarray's own tasks read."""
    variables = data.variables.values() if isinstance(data, xr.Dataset) else []
    sources = [part.encoding.get("source") for part in (data, *variables)]
    for name, layer in getattr(data.__dask_graph__(), "layers", {}).items():
        if str(name).startswith("original-"):
            sources += [file for array in layer.values() for file in _files_of(array)]
    return {source for source in sources if isinstance(source, str)}


def _files_of(array: Any) -> Iterator[str]:
    """The file of an array that xarray itself opened; it has no public way to ask."""
    while hasattr(array, "array"):
        array = array.array
    store = getattr(getattr(array, "_array", None), "store", None)
    netcdf = getattr(getattr(array, "datastore", None), "_filename", None)
    yield from (str(file) for file in (getattr(store, "root", None), netcdf) if file)


def require_whole(path: str, name: str | None = None) -> None:
    """Refuse a netCDF 3 file that is cut short: what lies past its end would read as zeros."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        start = file.read(4)
        if start not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return
        try:
            whole = _Header(file, start[3], size).end_of_data() <= size
        except (EOFError, LookupError):
            whole = False
    if not whole:
        raise InputError(f"{name or path!r} is cut short or damaged: download or copy it again.")


class _Header:
    """Reads the header of the classic formats, since the library hides where data begin."""

    def __init__(self, file: BinaryIO, version: int, size: int) -> None:
        self.file, self.size = file, size
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._count()
        if records == 256**self.count_bytes - 1:  # a stream: the file's size gives the number
            records = 0
        lengths = [self._count() for _ in self._named_items()]
        self._skip_attributes()
        fixed: list[tuple[int, int]] = []
        in_records: list[tuple[int, int]] = []
        for _ in self._named_items():
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_SIZES[self._number(4)] * math.prod(filter(None, shape))
            self._count()  # the padded size, which overflows in large files
            begin = self._number(self.offset_bytes)
            (in_records if 0 in shape else fixed).append((begin, size))
        sizes = [size for _, size in in_records]
        record = sum(sizes) if len(sizes) == 1 else sum(map(_padded, sizes))
        ends = [begin + size for begin, size in fixed]
        if records:
            ends += [begin + (records - 1) * record + size for begin, size in in_records]
        return max(ends, default=0)

    def _named_items(self) -> Iterator[None]:
        self._number(4)  # the kind of list
        for _ in range(self._count()):
            self._skip(self._count())
            yield

    def _skip_attributes(self) -> None:
        for _ in self._named_items():
            self._skip(_TYPE_SIZES[self._number(4)] * self._count())

    def _skip(self, size: int) -> None:
        if size > self.size:
            raise EOFError
        self.file.seek(_padded(size), os.SEEK_CUR)

    def _count(self) -> int:
        return self._number(self.count_bytes)

    def _number(self, size: int) -> int:
        if len(data := self.file.read(size)) < size:
            raise EOFError
        return int.from_bytes(data, "big")


def _padded(size: int) -> int:
    return -(-size // 4) * 4
