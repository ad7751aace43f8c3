"""The table of readers, and the choice of one for each file."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import xarray as xr

from gridfreq.errors import InputError, require_choice, warn
from gridfreq.io.agencies import AGENCIES, era5
from gridfreq.io.agencies.records import lay_out
from gridfreq.io.formats import geotiff, grib, netcdf, parquet, table, xlsx, zarr
from gridfreq.io.limits import require_room_for_text
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import READ_BY
from gridfreq.io.sources import Source

#: In the order in which they are asked. The guessed table takes whatever is left.
READERS = {
    reader.name: reader
    for reader in (
        *AGENCIES,
        xlsx.READER,
        parquet.READER,
        geotiff.READER,
        grib.READER,
        netcdf.READER,
        zarr.READER,
        table.READER,
    )
}
_NO_DATA = re.compile(r"(?i)read.?me|licen[cs]e|citation|.*\.(pdf|html?|xml|md|png|jpe?g|\w*json)$")


def identified(sources: Sequence[Source], options: ReadOptions) -> list[Source]:
    """The files with their readers' names as `format`, less the notes that archives hold."""
    require_choice("reader", options.reader, (None, *READERS))
    found = [replace(source, format=_recognised(source)) for source in sources]
    by_file: dict[str, list[Source]] = {}
    for source in found:
        by_file.setdefault(source.name, []).append(source)
    kept = [source for group in by_file.values() for source in _with_data(group)]
    return [_overridden(source, options.reader) for source in kept]


def _overridden(source: Source, reader: str | None) -> Source:
    """A reader of text is meant for the table inside a workbook or a Parquet file."""
    inside = reader in table.TEXT_READERS and source.format in ("xlsx", "parquet")
    if source.format == "zarr" and reader not in (None, "zarr"):
        raise InputError(f"{source.name!r} is a zarr store: leave reader= out.")
    return source if reader is None or inside else replace(source, format=reader)


def _recognised(source: Source) -> str:
    if source.format:
        return source.format
    head = source.head()
    return next(name for name, reader in READERS.items() if reader.recognises(head, source.label))


def _with_data(group: list[Source]) -> list[Source]:
    """Of an archive, the files that a reader knows, or else its tables."""
    if not group[0].member:
        return group
    known = [source for source in group if source.format != "table"]
    tables = [
        source
        for source in group
        if source.format == "table" and not _NO_DATA.match(PurePosixPath(source.member).name)
    ]
    if not known and not tables:
        raise InputError(
            f"{group[0].name!r} holds no table or grid, only files such as {group[0].member!r}: "
            "check the download."
        )
    if known and (left := [s.member for s in tables if s.member.lower().endswith(".csv")]):
        warn(f"These files in {group[0].name!r} are left out: {', '.join(left[:8])}.")
    return known or tables


def open_all(sources: Sequence[Source], options: ReadOptions) -> dict[Source, xr.Dataset]:
    """Open each file. All agencies' files become one Dataset, which the first of them keys."""
    opened, records = {}, []
    for source in sources:
        reader = READERS[source.format]
        if reader.parse is not None or reader is table.READER:
            require_room_for_text(source.path, source.label)
        if reader.parse is not None:
            records.append(reader.parse(source, options))
            continue
        data = opened[source] = reader.open(source, options)
        data.encoding[READ_BY] = [reader.name, *data.encoding.get(READ_BY, [])]
    if records:
        data = opened[records[0].source] = lay_out(records, options)
        data.encoding[READ_BY] = [file.source.format for file in records]
    return era5.on_shared_stamps(opened)
