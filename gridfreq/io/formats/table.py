"""Any other text, whose layout is guessed; and tables that other formats hold."""

from dataclasses import replace
from pathlib import Path

import xarray as xr

from gridfreq.errors import InputError, warn
from gridfreq.io.agencies import AGENCIES, resembled
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import READ_BY, Reader
from gridfreq.io.sources import Source
from gridfreq.io.tables.guessing import read_table

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (xls), or one with a password",
    b"SQLite format": "a database or a GeoPackage",
    b"MATLAB": "a MATLAB file",
    b"X\n\x00\x00": "an R file",
}


def _open(source: Source, options: ReadOptions) -> xr.Dataset:
    head = source.head()
    for mark, kind in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise InputError(f"{source.label!r} is {kind}: convert it to netCDF, xlsx or CSV.")
    if options.reader is None and (agency := resembled(head)):
        warn(
            f"{Path(source.label).name} looks like a file that reader={agency.name!r} reads, but "
            "its layout differs, so no units, scales or codes for no value are applied. Use the "
            "file as it was downloaded, or pass reader='table' to confirm."
        )
    return read_table(source, options)


READER = Reader("table", "a table whose layout is guessed", lambda head, name: True, _open)
#: The readers of text, in the order in which they are asked.
TEXT_READERS = {reader.name: reader for reader in (*AGENCIES, READER)}


def open_as_text(source: Source, copy: Path, options: ReadOptions) -> xr.Dataset:
    """Read `copy`, which has the cells of `source` between tabs, and remove it.

    So a table means the same in a workbook or a Parquet file as it does in text.
    """
    plain = replace(source, path=str(copy))
    try:
        head = plain.head()
        reader = TEXT_READERS.get(options.reader or "") or next(
            reader for reader in TEXT_READERS.values() if reader.recognises(head, source.label)
        )
        data = reader.open(plain, replace(options, encoding="utf-8", separator="\t"))
    finally:
        copy.unlink()
    data.encoding[READ_BY] = [reader.name]
    return data
