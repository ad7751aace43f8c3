"""What a variable declares about its values holds however the file is opened."""

import warnings

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from support import annual, nothing_computes

import gridfreq
from gridfreq import InputError
from gridfreq.cf.variables import select

NAN = np.nan
OPENERS = {
    "gridfreq": gridfreq.open_dataset,
    "xarray": xr.load_dataset,
    "lazy xarray": lambda path: xr.open_dataset(path, chunks={"year": 2}),
    "undecoded": lambda path: xr.load_dataset(path, mask_and_scale=False),
}


@pytest.fixture(autouse=True)
def _no_other_warnings():
    warnings.simplefilter("error", UserWarning)


@pytest.fixture(params=OPENERS)
def opener(request):
    return OPENERS[request.param]


def write(path, stored, dtype, attrs, first=1950, form="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("year", len(stored))
        file.createVariable("year", "i4", ("year",))[:] = first + np.arange(len(stored))
        variable = file.createVariable("v", dtype, ("year",), fill_value=attrs.get("_FillValue"))
        variable.set_auto_maskandscale(False)
        variable[:] = np.array(stored, dtype)
        variable.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})
    return path


@pytest.mark.parametrize(
    ("stored", "dtype", "attrs", "expected"),
    [
        ([-1, 0, 0.7, 0.8], "f4", {"valid_range": [0, 0.7]}, [NAN, 0, 0.7, NAN]),
        ([-5, 0, 3], "i2", {"valid_min": np.int16(0)}, [NAN, 0, 3]),
        (
            [0, 3000, 3001],
            "i2",
            {"valid_max": np.int16(3000), "scale_factor": -0.01, "add_offset": 5.0},
            [5, -25, NAN],
        ),
        (  # as NCEP's files have it, in unpacked units
            [-32000, -30266, -17766, -17765],
            "i2",
            {"valid_range": np.float32([0, 125]), "scale_factor": 0.01, "add_offset": 302.66},
            [NAN, 0, 125, NAN],
        ),
        ([1, -56, -55], "i1", {"_Unsigned": "true", "valid_max": np.int8(-56)}, [1, 200, NAN]),
        ([1, -3, -2], "i2", {"_Unsigned": "true", "missing_value": np.int16(-2)}, [1, 65533, NAN]),
        ([1, -8.8, -8.7], "f4", {"missing_value": -8.8}, [1, NAN, -8.7]),
        ([1, -8.8, -8.7], "f8", {"missing_value": np.float32(-8.8)}, [1, NAN, -8.7]),
        ([10, -999], "i2", {"missing_value": -99.9, "scale_factor": 0.1}, [1, NAN]),
        ([7, -32767, -32766], "i2", {"scale_factor": 0.5}, [3.5, NAN, -16383]),
        ([7, 9.969209968386869e36], "f8", {"add_offset": 1.0}, [8, NAN]),
        ([7, -32767], "i2", {"scale_factor": 0.5, "_FillValue": -1}, [3.5, -16383.5]),
        ([7, 255], "u1", {"scale_factor": 2.0}, [14, 510]),
    ],
)
def test_what_is_declared_missing_is_missing(tmp_path, opener, stored, dtype, attrs, expected):
    data = opener(write(tmp_path / "a.nc", stored, dtype, attrs))
    with nothing_computes():
        series = select(data)
    assert_allclose(series, expected, rtol=1e-6)
    assert_array_equal(select(series), series)


@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "u4", "i8", "f4"])
def test_what_was_never_written_is_missing(tmp_path, opener, dtype):
    warnings.filterwarnings("ignore", "'v' holds .* read as missing")
    path = write(tmp_path / "a.nc", [3, netCDF4.default_fillvals[dtype], 5], dtype, {})
    assert_array_equal(select(opener(path)), [3, NAN, 5])


def test_a_wrong_range_can_be_put_aside_and_masked_data_can_be_saved_again(tmp_path):
    path = write(tmp_path / "a.nc", [1, 9], "u1", {"valid_max": np.uint8(5), "scale_factor": 0.5})
    assert_array_equal(select(gridfreq.open_dataset(path, missing=False)), [0.5, 4.5])
    gridfreq.open_dataset(path).to_netcdf(tmp_path / "b.nc")
    assert_array_equal(xr.load_dataset(tmp_path / "b.nc").v, [0.5, NAN])


def test_a_range_that_outlived_arithmetic_masks_nothing(tmp_path):
    path = write(tmp_path / "a.nc", [40, 60], "f4", {"valid_range": np.float32([0, 100])})
    with xr.set_options(keep_attrs=True):
        assert_array_equal(select(gridfreq.open_dataset(path).v * 2), [80, 120])
        with pytest.warns(UserWarning, match="outside its valid range, 0 to 100. They are kept"):
            assert_array_equal(select(xr.load_dataset(path).v * 2), [80, 120])


def test_a_range_that_outlived_an_edit_in_place_is_pointed_out(tmp_path):
    path = write(tmp_path / "a.nc", np.linspace(0, 0.001, 50), "f4", {"valid_max": np.float32(1)})
    rain = xr.load_dataset(path).v
    rain *= 86400
    with pytest.warns(UserWarning, match="changed their units in place"):
        select(rain)


def test_a_range_that_can_be_read_in_two_ways_is_pointed_out(tmp_path):
    path = write(tmp_path / "a.nc", [9, 250], "u1", {"valid_max": 100.0, "scale_factor": 0.1})
    with pytest.warns(UserWarning, match="read in unpacked units"):
        assert_array_equal(gridfreq.open_dataset(path).v, [0.9, 25])


@pytest.mark.parametrize("scale", [0.1, np.float32(0.1), float(np.float32(0.1))])
@pytest.mark.parametrize("offset", [0.0, 273.15])
def test_a_packed_value_at_the_threshold_is_not_below_it(tmp_path, opener, scale, offset):
    stored = np.arange(-60, 60)
    attrs = {"scale_factor": scale, "add_offset": type(scale)(offset), "_FillValue": -32768}
    data = opener(write(tmp_path / "a.nc", stored, "i2", attrs))
    for tie in (-58, -3, 12, 23):
        events = data.drought.events(threshold=round(offset + tie / 10, 2))
        assert events.duration.max() == (stored < tie).sum()


def test_a_packed_geotiff_keeps_its_ties(tmp_path):
    grid = {"width": 1, "height": 1, "count": 60, "transform": rasterio.Affine(1, 0, 5, 0, -1, 9)}
    with rasterio.open(tmp_path / "a.tif", "w", dtype="int32", crs="EPSG:4326", **grid) as raster:
        raster.write(np.arange(-100, -40, dtype="i4").reshape(60, 1, 1))
        raster.scales, raster.descriptions = [0.01] * 60, [str(1950 + n) for n in range(60)]
    values = gridfreq.open_dataset(tmp_path / "a.tif").value
    assert_array_equal(values.squeeze(), np.arange(-100, -40) / 100)


def packed(values, path, steps, first=1950):
    """As NCO and ECMWF pack: the range of the data spans that of the integers."""
    scale, offset = values.max() / steps, values.max() / 2
    attrs = {"scale_factor": scale, "add_offset": offset}
    return write(path, np.round((values - offset) / scale), "i2", attrs, first)


@pytest.mark.parametrize("steps", [65534, 65533, 60000.4])
def test_packed_zeros_are_years_without_an_event(tmp_path, opener, steps):
    values = np.random.default_rng(3).gamma(4, 7, 40) * (np.arange(40) % 4 > 0)
    fit = opener(packed(values, tmp_path / "a.nc", steps)).drought.fit(dist="gamma")
    assert (fit.p0, fit.n) == (0.25, 30)


def test_each_file_is_unpacked_in_its_own_way(tmp_path):
    for first, top in ((1950, 31.7), (1953, 20.3)):
        packed(np.array([0, 5, top]), tmp_path / f"{first}.nc", 60000.4, first)
    assert_array_equal(gridfreq.open_dataset(tmp_path / "*.nc").v == 0, [1, 0, 0, 1, 0, 0])
    with pytest.warns(UserWarning, match="its packing does not give"):
        select(xr.open_mfdataset(sorted(tmp_path.glob("*.nc")))).compute()


def test_zarr_2s_default_fill_value_is_no_missing_value(tmp_path):
    path = tmp_path / "a.zarr"
    store = zarr.open_group(path, mode="w", zarr_format=2)
    for name, values in (("rain", [0, 4, 0, 2]), ("year", [0, 1, 2, 3])):
        array = store.create_array(name, shape=(4,), dtype="i4", fill_value=0)
        array[:] = values
        array.attrs["_ARRAY_DIMENSIONS"] = ["year"]
    with pytest.warns(UserWarning, match="default fill value of 0.*missing="):
        xr.testing.assert_equal(
            gridfreq.open_dataset(path).rain, annual([0, 4, 0, 2], 0).rename(time="year")
        )
    assert_array_equal(gridfreq.open_dataset(path, missing=False).rain, [0, 4, 0, 2])
    assert_array_equal(gridfreq.open_dataset(path, missing=0).rain, [NAN, 4, NAN, 2])
    with pytest.warns(UserWarning, match="every 0 as missing"):
        select(xr.open_zarr(path, consolidated=False)).compute()
    raw = xr.open_zarr(path, consolidated=False, mask_and_scale=False)
    assert_array_equal(select(raw), [0, 4, 0, 2])


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("variables", [1, 2])
@pytest.mark.parametrize("records", [None, 7])
def test_a_classic_file_that_lacks_one_value_is_refused(tmp_path, form, variables, records):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.comment = "an odd length"
        file.createDimension("year", records)
        file.createDimension("site", 3)
        for name in "vw"[:variables]:
            file.createVariable(name, "i2", ("year", "site"))[:] = np.full((7, 3), 0x0101)
    whole = path.read_bytes()
    end = whole.rindex(b"\x01\x01") + 2  # what follows is padding
    path.write_bytes(whole[:end])
    with gridfreq.open_dataset(path) as data:
        assert (data.v == 0x0101).all()
    path.write_bytes(whole[: end - 1])
    for opener in OPENERS.values():
        with pytest.raises(InputError, match="cut short"):
            select(opener(path), "v")


def test_a_cut_file_among_those_that_xarray_joined_is_refused(tmp_path):
    paths = [write(tmp_path / f"{y}.nc", [1, 2], "f8", {}, y, "NETCDF3_CLASSIC") for y in (1, 3)]
    paths[1].write_bytes(paths[1].read_bytes()[:-8])
    with pytest.raises(InputError, match=r"3\.nc' is cut short"):
        xr.open_mfdataset(paths).drought.fit()
