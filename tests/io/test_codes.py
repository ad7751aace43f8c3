"""Large reads of packed values go through a table, and must give what small reads give."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import gridfreq
from gridfreq.io import stored

PACKINGS = {
    "decimal": ("i2", {"scale_factor": 0.001, "_FillValue": -32768}),
    "single, with an offset": (
        "i2",
        {"scale_factor": np.float32(0.0123), "add_offset": np.float32(7.1), "missing_value": 5},
    ),
    "big-endian, with a range": (">i2", {"scale_factor": 0.1, "valid_range": np.int16([-9, 900])}),
    "unsigned": ("u2", {"scale_factor": 0.5, "add_offset": -10.0}),
    "unsigned in a signed type": ("i2", {"scale_factor": 0.5, "_Unsigned": "true"}),
}


@pytest.mark.parametrize(("dtype", "attrs"), PACKINGS.values(), ids=PACKINGS)
def test_every_code_reads_the_same_through_the_table(dtype, attrs, tmp_path, monkeypatch):
    attrs, native = dict(attrs), np.dtype(dtype).newbyteorder("=")
    codes = np.arange(2**16, dtype="u2").view(native).reshape(256, 256)
    with netCDF4.Dataset(tmp_path / "packed.nc", "w") as file:
        for dim in ("time", "cell"):
            file.createDimension(dim, 256)
        file.createVariable("time", "i4", "time")[:] = 1700 + np.arange(256)
        options = {"fill_value": attrs.pop("_FillValue", None)}
        options |= {"endian": "big"} if dtype.startswith(">") else {}
        variable = file.createVariable("rain", dtype, ("time", "cell"), **options)
        variable[:] = codes
        variable.setncatts(attrs)

    def read():
        with gridfreq.open_dataset(tmp_path / "packed.nc", chunks=None) as data:
            assert "gridfreq_codes" not in data.rain.encoding
            return data.rain.isel(cell=np.arange(256)[::-1]).load()

    expected, tables, looked_up = read(), [], stored.looked_up
    monkeypatch.setattr(stored, "WORTH_A_TABLE", 1)
    monkeypatch.setattr(stored, "looked_up", lambda *a: tables.append(1) or looked_up(*a))
    found = read()
    assert tables
    assert found.dtype == expected.dtype
    xr.testing.assert_identical(found, expected)
