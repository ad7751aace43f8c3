import gzip
import warnings

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from loopback import serving
from numpy.testing import assert_allclose, assert_array_equal
from support import nothing_computes

import gridfreq
from gridfreq import InputError
from gridfreq.cf.space import find_lon_lat
from gridfreq.cf.time import TimeAxis
from gridfreq.io import reading


@pytest.fixture(params=["read at once", "sampled"])
def either_size(request, monkeypatch):
    if request.param == "sampled":
        monkeypatch.setattr(reading, "SMALL_VALUES", 0)


@pytest.fixture
def reopen(tmp_path):
    def reopen(data, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
        data.to_netcdf(path)
        return gridfreq.open_dataset(path, **options)

    return reopen


def field(start="1990", years=6):
    time = pd.date_range(start, periods=12 * years, freq="MS", unit="s")
    values = np.random.default_rng(0).gamma(2, size=(len(time), 3, 4))
    coords = {"time": time, "lat": [50.1, 49.6, 49.1], "lon": [179.0, 179.5, 180.0, 180.5]}
    return xr.Dataset({"q": (("time", "lat", "lon"), values, {"units": "mm/d"})}, coords)


def with_time(values, name="time", **attrs):
    return xr.Dataset({"x": (name, np.ones(len(values)))}, {name: (name, values, attrs)})


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4", "gzip", 2, 3])
def test_every_format_opens_lazily_whatever_its_name(tmp_path, kind):
    data, path = field(), tmp_path / "data [copy]"
    if kind in (2, 3):
        data.to_zarr(path, zarr_format=kind, consolidated=False)
    else:
        data.to_netcdf(path, format="NETCDF4" if kind == "gzip" else kind)
    if kind == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    with nothing_computes():
        opened = gridfreq.open_dataset(path)
    assert opened.chunks["time"] == (72,)
    xr.testing.assert_equal(opened, data)


def test_urls(tmp_path):
    data = field()
    data.to_netcdf(tmp_path / "a.nc")
    data.to_zarr(tmp_path / "a.zarr", zarr_format=2)
    fsspec.filesystem("memory").put(str(tmp_path), "/urls", recursive=True)
    with serving(tmp_path) as (address, _):
        for root in (f"file://{tmp_path}", "memory://urls", address):
            for name in ("a.nc", "a.zarr"):
                xr.testing.assert_equal(gridfreq.open_dataset(f"{root}/{name}"), data)
        with pytest.raises(InputError, match="Nothing was found"):
            gridfreq.open_dataset(f"{address}/b.nc")
    xr.testing.assert_equal(gridfreq.open_dataset("memory://urls/*.nc"), data)


@pytest.mark.usefixtures("either_size")
def test_yearly_files_join_in_order_of_time_and_an_absent_one_is_a_hole(tmp_path):
    data = field().drop_sel(time=field().time[24:36])
    for year, part in data.groupby("time.year"):
        part = part.assign_coords(lat=part.lat.astype("f4" if year % 2 else "f8"))
        part.to_netcdf(tmp_path / f"{3000 - year}.nc")
    opened = gridfreq.open_dataset(tmp_path / "*.nc")
    assert_array_equal(opened.q, data.q)
    assert_array_equal(opened.drought.block_maxima().isnull()[:, 0, 0], [0, 0, 1, 0, 0, 0])


def test_files_may_cross_the_end_of_datetime64(tmp_path):
    for year in (2261, 2262):
        with_time([0, 181], units=f"days since {year}-01-01").to_netcdf(tmp_path / f"{year}.nc")
    assert_array_equal(gridfreq.open_dataset(tmp_path / "*").time.dt.month, [1, 7, 1, 7])


@pytest.mark.parametrize(
    "split",
    [
        lambda d: [d.isel(lon=[2, 3]), d.isel(lon=[0, 1])],
        lambda d: [d[["q"]], d[["p"]]],
        lambda d: [d.isel(time=step) for step in range(d.sizes["time"])],
    ],
    ids=["tiles", "variables", "maps"],
)
def test_other_splits_are_joined(tmp_path, split):
    data = field().isel(time=slice(4)).assign(p=lambda d: d.q * 2)
    for number, part in enumerate(split(data)):
        part.to_netcdf(tmp_path / f"{number}.nc")
    xr.testing.assert_equal(gridfreq.open_dataset(tmp_path / "*.nc"), data)
    xr.testing.assert_equal(gridfreq.open_dataset(tmp_path / "*.nc", var="p"), data[["p"]])


def test_a_file_for_each_gauge_or_member(tmp_path):
    data = field().rename(time="date")
    for n in (0, 1):
        data.isel(lat=n, lon=0, drop=True).to_netcdf(tmp_path / f"gauge_0{n}.nc")
        (data + n).assign_coords(realization=n).to_netcdf(tmp_path / f"run{n}.nc")
    with pytest.warns(UserWarning, match="one site"):
        gauges = gridfreq.open_dataset(tmp_path / "gauge*")
    assert_array_equal(gauges.q.sel(site="gauge_01"), data.q[:, 1, 0])
    assert_array_equal(gridfreq.open_dataset(tmp_path / "run*").q.sel(realization=1), data.q + 1)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (field("1995"), "duplicate times .* in a and b"),
        (field("1996").assign(q=lambda d: d.q.assign_attrs(units="m")), "units of 'q'"),
        (field("1996").convert_calendar("noleap"), "calendar"),
        (field("1996").assign_coords(lat=[50.0, 49.5, 49.0]), "one grid"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, second, message):
    field().to_netcdf(tmp_path / "a.nc")
    second.to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match=message):
        gridfreq.open_dataset(tmp_path / "*.nc")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_broken_download_is_refused(tmp_path, form):
    path = tmp_path / "a.nc"
    field().to_netcdf(path, format=form)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"cut short|whole netCDF"):
        gridfreq.open_dataset(path)


@pytest.mark.parametrize(
    ("values", "units", "calendar", "years", "months"),
    [
        ([0, 1, 2012], "years since 0-01-01 00:00:00", "standard", [0, 1, 2012], 1),
        ([1581, 1582, 1583], "years since 1-1-1", "gregorian", [1582, 1583, 1584], 1),
        ([2.5, 1.5, 0.5], "years since 0000-01-01", "noleap", [0, 1, 2], 7),
        (np.float32([11, 12, 13]) / 12, "years since 1900", "", [1900, 1901, 1901], [12, 1, 2]),
        ([-0.5, 0.5, 1.5], "months since 1960-01-01", "360", [1959, 1960, 1960], [12, 1, 2]),
        ([0, 1, 2], "Months since 2300-1-31", "julian", 2300, [1, 2, 3]),
        ([0, 366, 731], "days since 0000-01-01", "standard", [0, 1, 2], 1),
        ([15, 45, 74], "days since 1500-01-01", "366_day", 1500, [1, 2, 3]),
        ([0, 30.9999, 59.0001], "days since 2001-01-01", "standard", 2001, [1, 2, 3]),
        ([0, 29.9999, 60.0001], "days since 2001-01-01", "360_day", 2001, [1, 2, 3]),
        ([19991216.5, 20000116.5], "day as %Y%m%d.%f", "", [1999, 2000], [12, 1]),
        ([199912, 200001], "", "", [1999, 2000], [12, 1]),
        (["1999-12-01", "2000-01-01"], "", "", [1999, 2000], [12, 1]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_time_is_decoded(reopen, values, units, calendar, years, months):
    axis = TimeAxis.of(reopen(with_time(values, "T", units=units, calendar=calendar)))
    assert_array_equal(axis.year, years)
    assert_array_equal(axis.month, months)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_hours_stored_as_rounded_days_are_whole_hours(reopen, dtype):
    days = (73048 + np.arange(100) / 24).round(5).astype(dtype)
    data = reopen(with_time(days, units="days since 1800-01-01"))
    assert_array_equal(data.time, pd.date_range("2000", periods=100, freq="h"))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_jitter_in_data_from_memory_keeps_a_day_in_its_year(calendar):
    days = np.arange(730) + np.resize([0, -3e-5], 730)
    data = xr.decode_cf(with_time(days, units="days since 2001-01-01", calendar=calendar))
    assert_array_equal(TimeAxis.of(data).year, np.repeat([2001, 2002], 365))


def test_jitter_in_the_origin_does_not_move_every_month_back(reopen):
    data = field()
    jitter = pd.to_timedelta(np.resize([-39, 28, 5], data.sizes["time"]), "s")
    assert_array_equal(reopen(data.assign_coords(time=data.time + jitter.values)).time, data.time)


def test_a_month_stamped_at_its_end_stays_that_month(reopen):
    data = with_time([31, 59, 90], units="days since 2001-01-01", bounds="edges")
    data["edges"] = (("time", "side"), [[0, 31], [31, 59], [59, 90]])
    assert_array_equal(reopen(data).time.dt.month, [1, 2, 3])


def test_dates_beside_a_bare_dimension_become_its_index(reopen):
    data = field().rename_dims(time="record").drop_indexes("time").reset_coords("time")
    assert TimeAxis.of(reopen(data)).step_name == "month"


def test_numbers_with_no_units_are_not_taken_for_years(reopen):
    data = with_time(np.arange(109572, 109600))
    with pytest.raises(InputError, match="time_units"):
        reopen(data)
    assert reopen(data, time_units="days since 1700-01-01").time[0] == np.datetime64("2000")
    with pytest.warns(UserWarning, match="GRDC"):
        assert reopen(data.rename(x="runoff_mean").assign(geo_x=1.0)).time.dt.year[0] == 2000
    with pytest.raises(InputError, match="undecoded units 'days'"):
        TimeAxis.of(reopen(with_time([0, 1, 2], units="days")))


def test_stations_get_text_ids_positions_and_cf_attributes(reopen):
    data = xr.Dataset(
        {
            "q": (("station", "year"), np.ones((2, 3)), {"unit": "mm/d", "longname": "flow"}),
            "station_id": ("station", np.array([b"007", "Göta".encode()])),
            "geo_x": ("station", [10.0, 11.0]),
            "geo_y": ("station", [50.0, 51.0]),
        }
    )
    flow = reopen(data).q
    assert list(flow.station) == ["007", "Göta"]
    assert (flow.units, flow.long_name) == ("mm/d", "flow")
    assert_array_equal(find_lon_lat(flow), [[10, 11], [50, 51]])
    assert reopen(data, units="cfs").q.units == "cfs"


def test_a_rotated_pole_reaches_the_result(reopen):
    data = field().rename(lat="rlat", lon="rlon")
    data["pole"] = ((), 0, {"grid_mapping_name": "rotated_latitude_longitude"})
    assert "pole" in reopen(data).drought.fit().drought.return_level(10).coords


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("mark", [-99.999, -99, -999, -9999, 9999, 1e20, 9.96921e36])
def test_an_undeclared_sentinel_is_masked_with_a_warning(reopen, mark):
    clean = field().astype("f4")
    clean["q"][5:9, 1] = np.nan
    with pytest.warns(UserWarning, match="'q' holds .* missing"):
        opened = reopen(clean.fillna(mark))
    xr.testing.assert_equal(opened, clean)
    with warnings.catch_warnings(action="error"):
        xr.testing.assert_equal(reopen(clean.fillna(mark), missing=mark), clean)
        assert not reopen(clean.fillna(mark), missing=False).q.isnull().any()


def test_a_sentinel_that_the_sample_misses_is_masked_and_named_when_it_is_read(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(reading, "SMALL_VALUES", 0)
    data = field()
    data["q"][-1, -1, -1] = -9999
    data.to_netcdf(tmp_path / "a.nc", encoding={"q": {"chunksizes": (12, 1, 1)}})
    with warnings.catch_warnings(action="error"):
        opened = gridfreq.open_dataset(tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="-9999"):
        assert opened.q.isnull().sum().compute() == 1


@pytest.mark.usefixtures("either_size")
@pytest.mark.filterwarnings("error")
def test_real_values_that_look_like_sentinels_are_kept(reopen):
    levels = with_time(np.arange(3000)).assign(x=("time", np.arange(-1500, 1500)))
    xr.testing.assert_equal(reopen(levels), levels)
    floods = levels + 9000
    xr.testing.assert_equal(reopen(floods), floods)
    assert reopen(levels, missing=[7, 8]).x.isnull().sum() == 2


@pytest.mark.usefixtures("either_size")
def with_gap(mark, dtype=float, **attrs):
    values = (100 * field().q).astype(dtype).assign_attrs(attrs)
    values[3:9] = mark
    values.encoding["_FillValue"] = None
    return values


@pytest.mark.parametrize(
    "stored",
    [
        with_gap(-1e34),
        with_gap(-2147483647, "i4"),
        with_gap(65535, "u2"),
        with_gap(-999, "i2", scale_factor=0.01),
    ],
)
def test_the_fills_of_other_software_are_masked(reopen, stored):
    with pytest.warns(UserWarning, match="read as missing"):
        assert_array_equal(reopen(stored).q.isnull(), stored == stored[3, 0, 0])


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize(
    "attrs",
    [{"missing_value": "-888"}, {"MissingValue": -888}, {"NoData": -888, "scale_factor": 2}],
)
def test_a_sentinel_that_is_declared_in_a_loose_way_is_masked(reopen, attrs):
    stored = with_gap(-888, **attrs)
    assert_array_equal(reopen(stored).q.isnull(), stored == -888)


@pytest.mark.parametrize(("mark", "shift"), [(-1, 0), (-0.999, 0), (-8888, -200)])
def test_an_unknown_sentinel_is_pointed_out_and_kept(reopen, mark, shift):
    stored = with_gap(mark - shift) + shift
    with pytest.warns(UserWarning, match=f"holds {mark} again and again.*missing="):
        assert reopen(stored).q.min().values == pytest.approx(mark)
    assert reopen(stored, missing=mark).q.count() == stored.size - 6 * 12


def test_years_before_present_run_backwards(reopen):
    with pytest.warns(UserWarning, match="counts back"):
        assert_array_equal(reopen(with_time([0, 1, 2], units="years BP")).time, [1950, 1949, 1948])


def test_packed_integers_with_an_undeclared_fill(reopen):
    raw = np.array([1500, -32768, -2250, 300], "i2")
    data = with_time([1, 2, 3, 4]).assign(x=("time", raw, {"scale_factor": 0.001}))
    with pytest.warns(UserWarning, match="-32.768"):
        assert_allclose(reopen(data).x, [1.5, np.nan, -2.25, 0.3])


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize(
    "options",
    [{}, {"model": "mevd", "threshold": -9999}, {"regions": xr.DataArray([1, 1, 2], dims="lat")}],
)
def test_a_saved_fit_comes_back_intact(tmp_path, suffix, options):
    fit = field().drought.fit(**options)
    opened = gridfreq.open_dataset(gridfreq.save(fit, tmp_path / f"fit.{suffix}"))
    xr.testing.assert_identical(opened, fit)
    xr.testing.assert_equal(opened.drought.return_level(50), fit.drought.return_level(50))
