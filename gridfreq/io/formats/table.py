"""Any other text, whose layout is guessed."""

import xarray as xr

from gridfreq.errors import InputError
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import Reader
from gridfreq.io.sources import Source
from gridfreq.io.tables.guessing import read_table

_OTHER_FORMATS = {
    b"GRIB": "a GRIB file",
    b"PK\x03\x04": "an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (xls), or one with a password",
    b"II*\x00": "a TIFF image",
    b"MATLAB": "a MATLAB file",
    b"X\n\x00\x00": "an R file",
    b"PAR1": "a Parquet file",
}


def _open(source: Source, options: ReadOptions) -> xr.Dataset:
    head = source.head()
    for mark, kind in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise InputError(f"{source.label!r} is {kind}: convert it to netCDF, zarr or CSV.")
    return read_table(source, options)


READER = Reader("table", "a table whose layout is guessed", lambda head, name: True, _open)
