"""Station files in every layout, and files with groups."""

import warnings

import numpy as np
import pandas as pd
import places
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from support import nothing_computes

import gridfreq
from gridfreq import InputError
from gridfreq.cf.variables import select

TIME = pd.date_range("2001", periods=6, freq="MS", unit="ns")
FLOW = np.arange(6)[:, None] + np.array([100.0, 200, 300, 400])
NAMES, LON = np.array(["Ash", "Beech", "Cherry", "Date"]), np.array([-3.1, 0.0, 7.3, 9.9])
LABELS = {
    "index": lambda k: {"gauge": NAMES[k]},
    "code": lambda k: {"gauge_code": ("gauge", 7100 + k)},
    "name beside a counter": lambda k: {
        "gauge": 1 + np.arange(len(k)),
        "name": ("gauge", NAMES[k]),
    },
    "role": lambda k: {"tag": ("gauge", NAMES[k].astype("S"), {"cf_role": "timeseries_id"})},
    "nothing": lambda k: {},
}


@pytest.fixture(autouse=True)
def _no_other_warnings():
    warnings.simplefilter("error", UserWarning)
    warnings.filterwarnings(
        "ignore", "Consolidated metadata|.*matched by longitude and latitude, which gives 4"
    )


def part(steps, stations, labels, precision="f8"):
    k = np.array(stations)
    return xr.Dataset(
        {
            "q": (("time", "gauge"), FLOW[steps][:, k]),
            "lon": ("gauge", LON[k].astype(precision)),
            "lat": ("gauge", 50.0 + k),
            "area": ("gauge", 10 * k),
            **LABELS[labels](k),
        },
        {"time": TIME[steps]},
    )


def joined(folder, *parts):
    for number, data in enumerate(parts):
        data.to_netcdf(folder / f"{number}.nc")
    return gridfreq.open_dataset(folder / "*.nc")


@pytest.mark.parametrize("labels", LABELS)
def test_stations_in_another_order_keep_their_own_records(tmp_path, labels):
    first, second = (
        part(slice(3), [3, 0, 1, 2], labels),
        part(slice(3, 6), [2, 1, 3, 0], labels, "f4"),
    )
    data = joined(tmp_path, first, second).sortby("lat")
    assert_array_equal(data.q, FLOW)
    assert_array_equal(data.area, [0, 10, 20, 30])


@pytest.mark.parametrize("labels", LABELS)
def test_stations_that_come_and_go_keep_their_positions(tmp_path, labels):
    data = joined(tmp_path, part(slice(3), [2, 1], labels), part(slice(3, 6), [3, 0, 2], labels))
    expected = FLOW.copy()
    expected[:3, [0, 3]] = expected[3:, 1] = np.nan
    data = data.sortby("lat")
    assert_array_equal(data.q, expected)
    assert_array_equal(data.lon, LON)
    assert_array_equal(data.area, [0, 10, 20, 30])


def test_files_of_different_stations_lie_side_by_side(tmp_path):
    data = joined(tmp_path, part(slice(6), [0, 1], "code"), part(slice(6), [2, 3], "code"))
    assert_array_equal(data.q, FLOW)
    assert_array_equal(data.gauge, [7100, 7101, 7102, 7103])


def test_two_rivers_in_files_of_their_own_are_not_spliced(tmp_path):
    parts = [
        xr.Dataset({"q": ("time", FLOW[steps, k]), "station_name": NAMES[k]}, {"time": TIME[steps]})
        for k, steps in enumerate([slice(3), slice(3, 6)])
    ]
    assert_array_equal(joined(tmp_path, *parts).q.count("time"), [3, 3])


def test_stations_that_nothing_identifies_are_not_joined_in_silence(tmp_path):
    first, second = (part(steps, [0, 1], "nothing")[["q"]] for steps in (slice(3), slice(3, 6)))
    with pytest.warns(UserWarning, match="neither ids nor positions"):
        joined(tmp_path, first, second).close()
    with pytest.raises(InputError, match="no labels to match them by"):
        joined(tmp_path, first, second.isel(gauge=[0]))


def test_stations_that_xarray_joined_by_order_are_pointed_out(tmp_path):
    for number, (steps, order) in enumerate([(slice(3), [0, 1]), (slice(3, 6), [1, 0])]):
        part(steps, order, "nothing").set_coords("lon").to_netcdf(tmp_path / f"{number}.nc")
    options = {"coords": "different", "compat": "equals", "data_vars": "minimal"}
    data = xr.open_mfdataset(str(tmp_path / "*.nc"), drop_variables=["lat", "area"], **options)
    with pytest.warns(UserWarning, match="joined by the order of their stations"):
        select(data, "q")


OBSERVED = np.array([[1, 1, 1, 1, 0, 0], [0, 0, 1, 0, 1, 1], [0] * 6, [1] * 6], bool)


def ragged(kind):
    station, step = np.nonzero(OBSERVED)
    data = xr.Dataset(
        {"lon": ("station", LON), "lat": ("station", LON + 40)},
        {"name": ("station", NAMES, {"cf_role": "timeseries_id"})},
        {"featureType": "timeSeries"},
    )
    if kind == "padded":
        place = np.argsort(~OBSERVED, axis=1, kind="stable")
        used = np.take_along_axis(OBSERVED, place, 1)
        data["time"] = ("station", "obs"), np.where(used, TIME.values[place], np.datetime64("NaT"))
        data["time"].encoding = {"units": "days since 2001-01-01", "dtype": "f8"}
        values = np.where(used, np.take_along_axis(FLOW.T, place, 1), np.nan)
        return data.assign(q=(("station", "obs"), values)).set_coords("time")
    data = data.assign(q=("obs", FLOW[step, station])).assign_coords(time=("obs", TIME[step]))
    if kind == "contiguous":
        return data.assign(n=("station", OBSERVED.sum(1), {"sample_dimension": "obs"}))
    data = data.assign(which=("obs", station, {"instance_dimension": "station"}))
    return data.isel(obs=np.random.default_rng(0).permutation(len(step)))


@pytest.mark.parametrize("kind", ["contiguous", "indexed", "padded"])
def test_stations_with_their_own_times_get_one_axis(tmp_path, kind):
    ragged(kind).to_netcdf(path := tmp_path / "a.nc")
    for data in (
        gridfreq.open_dataset(path),
        xr.load_dataset(path),
        xr.open_dataset(path, chunks={}),
    ):
        series = select(data)
        assert_array_equal(series, np.where(OBSERVED.T, FLOW, np.nan))
        assert_array_equal(series.time, TIME)
        assert_array_equal(series.lon, LON)
        assert_array_equal(series.coords["name"], NAMES)
    lazy = ragged(kind)
    lazy["q"] = lazy.q.variable.chunk(obs=2)
    with nothing_computes():
        events = lazy.drought.events(threshold=102)
    assert_array_equal(events.deficit.max("time"), [3, 0, np.nan, 0])


def test_ragged_data_that_cannot_be_told_apart_are_refused(tmp_path):
    ragged("contiguous").to_netcdf(tmp_path / "a.nc")
    data = xr.load_dataset(tmp_path / "a.nc")
    with pytest.raises(InputError, match="start from the whole Dataset"):
        data.q.drought.fit(dim="obs")
    with pytest.raises(InputError, match="does not match the ragged data"):
        data.isel(obs=slice(5)).drought.fit()
    with pytest.raises(InputError, match=r"number 1 .* twice"):
        data.isel(obs=[0, 0, *range(2, 13)]).drought.fit()


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_group_inherits_its_axes_and_is_found_or_named(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"

    def add(group, data):
        write = data.to_netcdf if suffix == "nc" else data.to_zarr
        write(path, group=group, mode="a" if group else "w")

    add(None, xr.Dataset(coords={"time": TIME}))
    add("where", xr.Dataset({"lon": ("site", LON)}))
    flow = xr.Variable(("time", "site"), FLOW, {"coordinates": "/where/lon"})
    add("model/monthly", xr.Dataset({"q": flow}))
    with gridfreq.open_dataset(path) as data:
        assert_array_equal(data.q, FLOW)
        assert_array_equal(data.q.time, TIME)
        assert_array_equal(data.q.lon, LON)
    add("observed", xr.Dataset({"stage": flow + 1}))
    with pytest.raises(InputError, match=r"2 groups \(model/monthly, observed\).*group="):
        gridfreq.open_dataset(path)
    with pytest.raises(InputError, match="no group 'obs'"):
        gridfreq.open_dataset(path, group="obs")
    for options in ({"group": "observed"}, {"var": "stage"}):
        assert_array_equal(gridfreq.open_dataset(path, **options).stage, FLOW + 1)
    with pytest.raises(InputError, match="group"):
        xr.open_dataset(path).drought.fit()


@pytest.mark.parametrize("name", ["q", "lon"])
def test_a_damaged_chunk_is_an_input_error_that_names_the_file(tmp_path, name):
    path = tmp_path / "a.zarr"
    part(slice(6), [0, 1], "nothing").to_zarr(path, zarr_format=2, consolidated=False)
    next((path / name).glob("0*")).write_bytes(b"not what was written")
    with pytest.raises(InputError, match=r"a\.zarr' cannot be read"):
        gridfreq.open_dataset(path).compute()


@pytest.mark.parametrize("pooling", [{"regions": 1}, {"neighbours": 3}])
def test_sites_in_several_chunks_can_be_pooled_whatever_the_chunks_of_their_positions(pooling):
    data = places.stations()
    lazy = data.assign(x_max=data.x_max.variable.chunk(station=1)).chunk()
    expected = data.drought.fit(**pooling).drought.interval([20], n_boot=20)
    fit = lazy.drought.fit().chunk().drought.regionalize(**pooling)
    xr.testing.assert_allclose(fit.drought.interval([20], n_boot=20), expected)
