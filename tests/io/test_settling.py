"""A saved series means what it meant before, also if plain xarray opened it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import gridfreq

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SUFFIXES = ["nc", "zarr", "csv", "parquet"]


def through_xarray(data, folder):
    data.to_netcdf(folder / "input.nc")
    return xr.load_dataset(folder / "input.nc")


def reopened(data, path):
    return gridfreq.open_dataset(gridfreq.save(data, path))


@pytest.fixture
def rain(tmp_path):
    """Two days of 3 mm an hour, with one hour outside the valid range."""
    values = np.where(np.arange(48) == 5, 800.0, 3.0)
    time = pd.date_range("2001", periods=48, freq="h")
    data = xr.Dataset({"rain": ("time", values, {"valid_range": [0.0, 50.0]})}, {"time": time})
    return through_xarray(data, tmp_path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_values_outside_the_valid_range_stay_missing(rain, tmp_path, suffix):
    again = reopened(rain, tmp_path / f"a.{suffix}").rain
    assert (again.max(), again.count(), rain.rain.max()) == (3, 47, 800)


def test_sums_are_not_masked_by_the_range_of_their_terms(rain, tmp_path):
    days = rain.where(rain.rain < 50).resample(time="D").sum(keep_attrs=True)
    with pytest.warns(UserWarning, match="outside its valid range.*kept"):
        assert_array_equal(reopened(days, tmp_path / "a.nc").rain, [69, 72])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_local_months_stay_in_their_month(tmp_path, suffix):
    starts = pd.date_range("1995", periods=24, freq="MS")
    time = ("time", (starts - starts[0]).days, {"units": "days since 1995-01-01 00:00 +05:30"})
    data = through_xarray(xr.Dataset({"q": ("time", starts.month * 1.0)}, {"time": time}), tmp_path)
    level = reopened(data, tmp_path / f"a.{suffix}").drought.threshold(quantile=0.5, by="month")
    assert_array_equal(level, np.arange(1, 13))
    assert not data.time.attrs


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_table_has_one_row_for_a_step_and_its_edges_as_dates(tmp_path, calendar):
    start, end = (
        xr.date_range(f"2001-{month}-01", periods=3, freq="12MS", calendar=calendar)
        for month in ("04", "10")
    )
    data = xr.Dataset(
        {"q": ("time", [1.0, 2, 3]), "edges": (("time", "side"), np.column_stack([start, end]))},
        {"time": ("time", start, {"bounds": "edges"})},
    )
    table = pd.read_csv(gridfreq.save(data, tmp_path / "a.csv"))
    assert table.step_end.str[:10].tolist() == ["2001-10-01", "2002-10-01", "2003-10-01"]
    assert table.q.tolist() == [1, 2, 3]
