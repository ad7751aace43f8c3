"""Workbooks, Parquet, archives, GeoTIFF, GRIB, and ERA5 as it is delivered."""

import datetime
import gzip
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import nothing_computes

import gridfreq
from gridfreq import InputError
from gridfreq.io import archives, reading
from gridfreq.io.formats import xlsx
from gridfreq.io.readers import READERS

AGENCIES = Path(__file__).parents[1] / "fixtures" / "agencies"
DAYS = pd.date_range("1999-12-20", periods=30)
FLOW = np.random.default_rng(3).gamma(2, 5, 30).round(3)
TABLE = pd.DataFrame({"date": DAYS, "flow (m3/s)": FLOW})
MONTHS = pd.date_range("2003-01", periods=4, freq="MS")
MAPS = np.arange(4 * 2 * 3, dtype=float).reshape(4, 2, 3)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook(write_only=True)
    for title, rows in (sheets or {"flows": [TABLE.columns, *TABLE.values]}).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def parquet(path, table=TABLE):
    pytest.importorskip("pyarrow")
    table.to_parquet(path)
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def geotiff(path, maps=MAPS, names=(), crs="EPSG:4326", corner=(10, 50), step=0.5, scale=1):
    rasterio = pytest.importorskip("rasterio")
    count, height, width = maps.shape
    place = {"crs": crs, "transform": rasterio.Affine(step, 0, corner[0], 0, -step, corner[1])}
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype="int16", **place) as raster:
        raster.write(maps.astype("int16"))
        raster.nodata, raster.scales = 5, [scale] * count
        for band, name in enumerate(names, 1):
            raster.set_band_description(band, name)
    return path


def grib(path, fields=(("2t", 0),)):
    """A message for each month and (name, forecast step). Its values are MAPS."""
    eccodes = pytest.importorskip("eccodes")
    grid = {"Ni": 3, "Nj": 2, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    for end, lat, lon in (("First", 50, 10), ("Last", 49, 12)):
        grid |= {
            f"latitudeOf{end}GridPointInDegrees": lat,
            f"longitudeOf{end}GridPointInDegrees": lon,
        }
    with path.open("wb") as file:
        for month, values in zip(MONTHS, MAPS, strict=True):
            for name, step in fields:
                start = month - pd.Timedelta(hours=step)
                when = {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": 100 * start.hour}
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
                eccodes.codes_set_key_vals(message, grid | when | {"shortName": name, "step": step})
                eccodes.codes_set(message, "bitsPerValue", 16)
                eccodes.codes_set_values(message, values.ravel())
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    return path


def one_table(path):
    return zipped(path, {"flow.csv": TABLE.to_csv(), "README.txt": "Flows", "a/._flow.csv": "\0"})


@pytest.mark.parametrize("make", [workbook, parquet, one_table])
def test_a_table_is_the_same_in_any_container_and_under_any_name(tmp_path, make):
    flow = gridfreq.open_dataset(make(tmp_path / "download.nc")).flow
    assert_array_equal(flow, FLOW)
    assert_array_equal(flow.time, DAYS)
    assert flow.units == "m3/s"


@pytest.mark.parametrize("make", [workbook, parquet, one_table, geotiff, grib])
def test_a_cut_file_is_refused(tmp_path, make):
    path = make(tmp_path / "download")
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"damaged|whole"):
        gridfreq.open_dataset(path)


@pytest.mark.parametrize(
    ("reader", "start", "module"),
    [
        ("xlsx", None, "openpyxl"),
        ("parquet", b"PAR1", "pyarrow.parquet"),
        ("geotiff", b"MM\0*", "rasterio"),
        ("grib", b"GRIB", "cfgrib"),
    ],
)
def test_a_missing_library_gives_the_line_that_installs_it(
    tmp_path, monkeypatch, reader, start, module
):
    path = zipped(tmp_path / "download", {"xl/workbook.xml": "<a/>"})
    path.write_bytes(start or path.read_bytes())
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install "gridfreq\[{READERS[reader].extra}\]"'):
        gridfreq.open_dataset(path)


def test_the_sheet_is_named_or_chosen(tmp_path):
    rain = [["year", "rain"], [1990, 610], [1991, 480]]
    path = workbook(tmp_path / "a.xlsx", about=[["Read me"]], q=TABLE.values, p=rain)
    with pytest.warns(UserWarning, match="'q' is read, and not 'about', 'p'"):
        assert_array_equal(gridfreq.open_dataset(path).column_2, FLOW)
    assert_array_equal(gridfreq.open_dataset(path, sheet="p").rain, [610, 480])
    with pytest.raises(InputError, match="choose sheet= from 'about', 'q', 'p'"):
        gridfreq.open_dataset(path, sheet="P1")


def test_notes_beside_a_table_are_no_sites(tmp_path):
    rows = [list(row) for row in TABLE.values]
    rows[3] += [None, "mean", 9.7]
    with pytest.warns(UserWarning, match="Notes beside the table, such as 'mean'"):
        data = gridfreq.open_dataset(workbook(tmp_path / "a.xlsx", q=rows))
    assert_array_equal(data.column_2, FLOW)


def test_a_workbook_may_hold_an_agencys_table_or_a_column_of_clock_times(tmp_path):
    rows = [["STN", "YYYYMMDD", "RD"], [777, 19990101, 125], [777, 19990102, 3]]
    path = workbook(tmp_path / "a.xlsx", q=rows)
    assert_array_equal(gridfreq.open_dataset(path).RD, [12.5, 0.3])
    assert_array_equal(gridfreq.open_dataset(path, reader="table", var="RD").RD, [125, 3])
    rows = [["day", "clock", "h"], *([DAYS[0], datetime.time(n), n / 2] for n in range(4))]
    data = gridfreq.open_dataset(workbook(tmp_path / "b.xlsx", q=rows))
    assert_array_equal(data.time, pd.date_range(DAYS[0], periods=4, freq="h"))


def test_parquet_keeps_local_days_every_digit_and_saved_units(tmp_path):
    days = pd.date_range("2001-03-20", periods=30, tz="Europe/Prague", name="date")
    table = pd.DataFrame({"007": FLOW / 7, "008": FLOW}, days)
    data = gridfreq.open_dataset(parquet(tmp_path / "a.parquet", table))
    assert_array_equal(data.time, days.tz_localize(None))
    assert_array_equal(data.value.sel(site="007"), FLOW / 7)
    saved = gridfreq.save(data.value.assign_attrs(units="L s-1"), tmp_path / "b.parquet")
    again = gridfreq.open_dataset(saved).value
    xr.testing.assert_equal(again, data.value)
    assert again.units == "L s-1"


def test_an_agencys_archive_is_read_without_its_notes_and_is_never_replaced(tmp_path):
    text = (AGENCIES / "ecad.txt").read_text("utf-8")
    members = {"sources.txt": "Sources", "a.txt": text, "../b.txt": text.replace(" 777,", " 778,")}
    (tmp_path / "in").mkdir()
    path = zipped(tmp_path / "in" / "download.nc", members)
    data = gridfreq.open_dataset(path)
    assert sorted(data.site) == ["777", "778"]
    assert not (tmp_path / "b.txt").exists()
    with pytest.raises(InputError, match="is the input"):
        gridfreq.save(data, path, overwrite=True)


def test_what_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 10**6)
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(3 * 10**6)))
    for path in (tmp_path / "a.gz", zipped(tmp_path / "a.zip", {"a.csv": bytes(3 * 10**6)})):
        with pytest.raises(InputError, match=r"limit of 1 MB.*unpack it yourself"):
            gridfreq.open_dataset(path)
    for limit in ("MAX_CELLS", "MAX_UNPACKED_BYTES"):
        with monkeypatch.context() as patch:
            patch.setattr(xlsx, limit, 50)
            with pytest.raises(InputError, match=r"limit.*CSV"):
                gridfreq.open_dataset(workbook(tmp_path / "a.xlsx"))


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "X%Y.%m.%d", "rain_v2.0_%Y_%m", "%Y%m%d_ndvi"])
def test_a_stack_has_its_dates_cell_centres_scale_and_gaps(tmp_path, pattern):
    path = geotiff(tmp_path / "a.tif", names=MONTHS.strftime(pattern), scale=0.25)
    stack = gridfreq.open_dataset(path).value
    assert_array_equal(stack, np.where(MAPS == 5, np.nan, MAPS / 4))
    assert_array_equal(stack.time, MONTHS)
    assert_array_equal(stack.lon, [10.25, 10.75, 11.25])
    assert_array_equal(stack.lat, [49.75, 49.25])


def test_a_large_stack_is_read_a_window_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "SMALL_VALUES", 0)
    path = geotiff(tmp_path / "a.tif", MAPS + 6, names=map(str, range(1991, 1995)))
    with nothing_computes():
        stack = gridfreq.open_dataset(path, chunks={"lon": 2}).value
    assert_array_equal(stack.time, [1991, 1992, 1993, 1994])
    assert_array_equal(pickle.loads(pickle.dumps(stack))[::-2, 1, 1:], MAPS[::-2, 1, 1:] + 6)


def test_bands_with_no_dates_are_said_to_be_years_or_given_dates(tmp_path):
    path = geotiff(tmp_path / "a.tif")
    with pytest.warns(UserWarning, match="no dates.*time_units="):
        assert_array_equal(gridfreq.open_dataset(path).time, [1, 2, 3, 4])
    dated = gridfreq.open_dataset(path, time_units="months since 2003-01-01")
    assert_array_equal(dated.time, MONTHS)


def test_a_file_for_each_map_is_dated_by_its_name(tmp_path):
    for month, values in zip(MONTHS, MAPS + 6, strict=True):
        geotiff(tmp_path / f"rain-v2.0.{month:%Y.%m}.tif", values[None])
    stack = gridfreq.open_dataset(tmp_path / "*.tif").value
    assert_array_equal(stack, MAPS + 6)
    assert_array_equal(stack.time, MONTHS)


def test_a_projection_lasts_from_a_stack_to_its_result(tmp_path):
    names = MONTHS.strftime("%Y-%m")
    path = geotiff(tmp_path / "a.tif", MAPS + 6, names, "EPSG:32633", (400_000, 5_500_000), 1000)
    median = gridfreq.open_dataset(path).drought.threshold(quantile=0.5)
    with pytest.importorskip("rasterio").open(gridfreq.save(median, tmp_path / "b.tif")) as saved:
        assert saved.crs.to_epsg() == 32633
        assert tuple(saved.bounds) == (400_000, 5_498_000, 403_000, 5_500_000)
        assert_array_equal(saved.read(1), np.median(MAPS + 6, axis=0))


def test_grib_fields_lie_at_the_time_when_they_are_valid(tmp_path):
    data = gridfreq.open_dataset(grib(tmp_path / "a.grib", [("2t", 0), ("tp", 12)]))
    assert_array_equal(data.time, MONTHS)
    assert_array_equal(data.longitude, [10, 11, 12])
    for name in ("t2m", "tp"):
        assert_allclose(data[name], MAPS, atol=1e-3)
    assert [path.name for path in tmp_path.iterdir()] == ["a.grib"]
    with pytest.raises(InputError, match="several fields for one time"):
        gridfreq.open_dataset(grib(tmp_path / "b.grib", [("2t", 0), ("2t", 12)]))


def era5(name, hour, **attrs):
    coords = {"valid_time": MONTHS + pd.Timedelta(hours=hour), "lat": [50, 49], "lon": [1, 2, 3]}
    return xr.DataArray(MAPS / 1000, coords, name=name, attrs=attrs).to_dataset()


def test_era5s_monthly_download_is_one_data_set_in_metres_a_day(tmp_path):
    era5("tp", 6, units="m", GRIB_stepType="avgad").to_netcdf(tmp_path / "a")
    era5("sd", 0, units="m", GRIB_stepType="avgua").to_netcdf(tmp_path / "b")
    path = zipped(tmp_path / "era5.nc", {f"{n}.nc": (tmp_path / n).read_bytes() for n in "ab"})
    data = gridfreq.open_dataset(path)
    assert_array_equal(data.sd, MAPS / 1000)
    assert (data.tp.units, data.sd.units) == ("m day-1", "m")
    # The first cell has 0, 6, 12 and 18 mm a day, so January and February lie below 10.
    deficit = data.tp[:, 0, 0].drought.events(threshold=0.01).deficit
    assert_allclose(deficit[0], (31 * 10 + 28 * 4) / 1000)


def test_totals_that_were_made_of_era5s_means_stay_totals(tmp_path):
    era5("tp", 6, units="m", GRIB_stepType="avgad").to_netcdf(tmp_path / "a.nc")
    rate = gridfreq.open_dataset(tmp_path / "a.nc").tp
    totals = (rate * rate.valid_time.dt.days_in_month).assign_attrs(rate.attrs, units="m")
    assert (
        gridfreq.open_dataset(gridfreq.save(totals.rename("tp"), tmp_path / "b.nc")).tp.units == "m"
    )
    plain = xr.load_dataset(tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="mean of daily totals.*'m day-1'"):
        plain.drought.events(threshold="1 mm/day")
    plain.assign_coords(valid_time=pd.date_range("2001", periods=4, freq="YS")).to_netcdf(
        tmp_path / "years.nc"
    )
    with pytest.warns(UserWarning, match="if it is still a mean"):
        assert gridfreq.open_dataset(tmp_path / "years.nc").tp.units == "m"


def test_era5s_older_files_are_known_by_their_history(tmp_path):
    history = "2021-05-06 07:08:09 GMT by grib_to_netcdf-2.20.0: grib_to_netcdf -o out.nc"
    old = era5("tp", 0, units="m")
    old.assign_attrs(history=history).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="monthly mean of daily totals"):
        assert gridfreq.open_dataset(tmp_path / "a.nc").tp.units == "m day-1"
    old.assign_attrs(history=f"Fri May 7: cdo monsum\n{history}").to_netcdf(tmp_path / "b.nc")
    assert gridfreq.open_dataset(tmp_path / "b.nc").tp.units == "m"


def test_final_and_preliminary_values_are_one_series(tmp_path):
    whole = era5("t2m", 0, units="K")
    month = whole.valid_time.dt.month
    versions = [(whole + 1).where(month > 2), whole.where(month < 4)]
    xr.concat(versions, pd.Index([5, 1], name="expver")).to_netcdf(tmp_path / "a.nc")
    joined = gridfreq.open_dataset(tmp_path / "a.nc").t2m
    assert_array_equal(joined, whole.t2m + (month == 4))
    assert joined.units == "K"


@pytest.mark.filterwarnings("error::UserWarning")
def test_saved_series_open_again_with_their_times_and_places(tmp_path):
    maps = era5("t2m", 6, units="K")
    again = gridfreq.open_dataset(gridfreq.save(maps, tmp_path / "maps.tif"))
    assert_array_equal(again.time, maps.valid_time)
    gauges = gridfreq.open_dataset(AGENCIES / "cr2-stations.csv")
    again = gridfreq.open_dataset(gridfreq.save(gauges, tmp_path / "gauges.xlsx"))
    assert_array_equal(again.lat, [-35.25, -35.5])
