"""A step's extent comes from its bounds, and its stamp stays in local time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import nothing_computes

import gridfreq
from gridfreq.cf.time import TimeAxis

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MONTHS = np.arange(1, 13)


def bounded(values, start, end, stamps, **attrs):
    values = np.asarray(values, dtype=float)
    return xr.Dataset(
        {
            "q": (("time", "cell")[: values.ndim], values, attrs),
            "edges": (("time", "side"), np.column_stack([start, end])),
        },
        {"time": ("time", stamps, {"bounds": "edges"})},
    )


def written(data, path):
    data.to_netcdf(path, encoding={"time": {"units": "seconds since 1950-01-01", "dtype": "f8"}})
    return path


def end_stamped(calendar="standard"):
    """Four years of two cells. Each month's value is its number."""
    edges = xr.date_range("1979", periods=49, freq="MS", calendar=calendar)
    values = np.tile(MONTHS, 4)[:, None] * np.ones(2)
    return bounded(values, edges[:-1], edges[1:], edges[1:], units="mm/day")


def by_month(data):
    return data.drought.threshold("q", quantile=0.5, by="month")


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d,
        lambda d: d.isel(time=slice(5, 40)),
        lambda d: d.isel(time=slice(None, None, -1)),
        lambda d: d.where(d.q.cell > 0),
        lambda d: d.where(d.time != d.time[14]),
        lambda d: xr.concat([d.isel(time=slice(20, None)), d.isel(time=slice(20))], "time"),
        lambda d: xr.concat([d, d], "member", data_vars="all"),
        lambda d: d.set_coords("edges"),
    ],
)
def test_means_stamped_at_their_end_keep_their_month(calendar, change):
    data = change(end_stamped(calendar))
    with nothing_computes():
        lazy = by_month(data.chunk(cell=1))
    for level in (by_month(data), lazy):
        assert_array_equal(level.isel(cell=1, member=0, missing_dims="ignore"), MONTHS)


def test_results_keep_the_extent_through_selecting_and_saving(tmp_path):
    events = end_stamped().drought.events("q", threshold=12.5)
    # Below 12.5 throughout: 1979 and 1980 are one event, of whole months of their own lengths.
    days = pd.date_range("1979", "1982-12-31")
    assert_allclose(events.deficit[0], (12.5 - days.month).to_numpy().sum())
    december = end_stamped().drought.peaks("q", threshold=11.5).peak.isel(cell=0)
    gridfreq.save(december, tmp_path / "peaks.nc")
    for peak in (december, xr.load_dataset(tmp_path / "peaks.nc").peak):
        assert peak.drought.block_maxima().year.values.tolist() == [1979, 1980, 1981, 1982]


def test_a_reference_of_dates_goes_by_the_steps_and_not_their_stamps():
    level = end_stamped().drought.threshold("q", quantile=0, reference=("1980-03", "1980-06"))
    assert_array_equal(level, 3)


def test_bounds_that_a_mask_has_blanked_are_still_exact():
    data = end_stamped().chunk(cell=1)
    masked = data.where((data.q.cell == 1) | (data.q != 2))
    assert masked.drought.events("q", threshold=2.5).deficit[0, 1] == 31 * 1.5 + 28 * 0.5


def test_edges_in_a_model_calendar_can_be_chunked_and_saved(tmp_path):
    gridfreq.save(end_stamped("360_day").drought.events("q", threshold=2.5), tmp_path / "a.nc")
    for opener in (gridfreq.open_dataset, xr.load_dataset):
        again = opener(tmp_path / "a.nc").drought.peaks("deficit", threshold=0).chunk("auto")
        assert_array_equal(again.drought.block_maxima("peak"), np.full((4, 2), 60))


def test_converting_the_calendar_keeps_the_bounds():
    assert_array_equal(by_month(end_stamped("noleap").convert_calendar("standard"))[:, 0], MONTHS)


def test_a_variable_that_left_its_bounds_behind_says_so(tmp_path):
    path = written(end_stamped(), tmp_path / "a.nc")
    with pytest.warns(UserWarning, match="left behind"):
        by_month(xr.load_dataset(path).q)
    assert_array_equal(by_month(xr.load_dataset(path, decode_coords="all"))[:, 0], MONTHS)
    assert_array_equal(by_month(gridfreq.open_dataset(path, var="q").q)[:, 0], MONTHS)


def test_days_stamped_at_their_end_keep_their_year(tmp_path):
    edges = pd.date_range("1991-01-01 09:00", "1993-01-01 09:00")
    path = written(bounded(np.arange(731), edges[:-1], edges[1:], edges[1:]), tmp_path / "a.nc")
    for data in (xr.load_dataset(path), gridfreq.open_dataset(path).q):
        assert_array_equal(data.drought.block_maxima("q"), [364, 730])


def test_bounds_that_add_nothing_add_no_coordinates():
    edges = pd.date_range("2001", periods=10)
    data = bounded(np.zeros(9), edges[:-1], edges[1:], edges[:-1] + pd.Timedelta("12h"))
    assert list(data.drought.events("q", threshold=1).coords) == ["time"]


def test_hours_stamped_at_their_end_keep_their_day():
    edges = pd.date_range("2001", periods=49, freq="h")
    data = bounded(np.arange(48), edges[:-1], edges[1:], edges[1:])
    assert_array_equal(data.drought.daily_maxima("q", min_months=0), [23, 47])


@pytest.mark.parametrize("last", ["03-01", "02-28 23:59:59"])
@pytest.mark.parametrize("stamped", [0, 0.5, 1])
def test_a_winter_mean_lasts_its_winter(tmp_path, last, stamped):
    years = [2000, 2001, 2002]
    start = pd.to_datetime([f"{year}-12-01" for year in years])
    end = pd.to_datetime([f"{year + 1}-{last}" for year in years])
    data = bounded([3, 1, 3], start, end, start + stamped * (end - start), units="m3 s-1")
    path = written(data, tmp_path / "a.nc")
    for opened in (data, gridfreq.open_dataset(path).q):
        deficit = opened.drought.events("q", threshold=2).deficit
        assert_array_equal(deficit, [0, 90 * 86400, 0])
        assert deficit.drought.block_maxima().count() == 3
    with pytest.warns(UserWarning, match="left behind"):
        xr.load_dataset(path).q.drought.events(threshold=2)


def test_one_month_picked_from_each_year_lasts_that_month(tmp_path):
    rain = gridfreq.open_dataset(written(end_stamped(), tmp_path / "a.nc")).q
    februaries = rain.sel(time=rain.time.dt.month == 2)
    assert_array_equal(februaries.drought.events(threshold=3).deficit[0], 28 + 29 + 28 + 28)


def test_a_rate_per_month_counts_the_months_of_its_season():
    start, end = (pd.to_datetime([f"{year}-{m}-01" for year in (2001, 2002)]) for m in (4, 10))
    data = bounded([0, 9], start, end, start, units="mm/month")
    assert data.drought.events("q", threshold=1).deficit[0] == 6


def test_sampling_periods_of_any_length_follow_each_other():
    edges = pd.Timestamp("2001") + pd.to_timedelta([0, 7, 28, 33, 60, 66, 90, 97], "D")
    data = bounded([2, 0, 0, 0, 2, 0, 2], edges[:-1], edges[1:], edges[:-1], units="mm/day")
    with pytest.warns(UserWarning, match="changes along the record"):
        deficit = data.drought.events("q", threshold=1).deficit
    assert_array_equal(deficit, [0, 53, 0, 0, 0, 24, 0])


@pytest.mark.parametrize(
    ("before", "after"),
    [("0D", "0D"), ("6D", "1D"), ("0D", "23h")],
    ids=["instant", "running", "23h"],
)
def test_bounds_that_are_not_the_step_leave_it_a_day(before, after):
    time = pd.date_range("2001", periods=20)
    data = bounded(np.zeros(20), time - pd.Timedelta(before), time + pd.Timedelta(after), time)
    assert_array_equal(TimeAxis.of(data).lengths, 86400)


def test_outdated_bounds_are_not_used():
    edges = pd.date_range("2001", periods=37, freq="MS")
    data = bounded(np.zeros(36), edges[:-1], edges[1:], edges[:-1], units="mm/day")
    yearly = data.resample(time="YS").mean()
    assert yearly.drought.events("q", threshold=1).deficit[0] == 3 * 365
    moved = data.assign_coords(time=data.time.copy(data=edges[:-1] + pd.DateOffset(years=10)))
    with pytest.warns(UserWarning, match="outside their bounds"):
        assert TimeAxis.of(moved).year[0] == 2011


def test_files_with_and_without_bounds_are_joined(tmp_path):
    edges = pd.date_range("2001", periods=25, freq="MS")
    data = bounded(np.zeros(24), edges[:-1], edges[1:], edges[:-1], units="mm/day")
    written(data.isel(time=slice(12)), tmp_path / "a.nc")
    xr.DataArray(np.zeros(12), {"time": edges[12:-1]}, name="q", attrs=data.q.attrs).to_netcdf(
        tmp_path / "b.nc"
    )
    for var in ("q", None):
        joined = gridfreq.open_dataset(tmp_path / "*.nc", var=var)
        assert joined.drought.events(threshold=1).deficit[0] == 730


def dry(step, count, stamped=0.5, calendar="standard"):
    """A rate that falls 1 mm a day short of a threshold of 1."""
    edges = xr.date_range("2001", periods=count + 1, freq=step, calendar=calendar).values
    stamps = edges[:-1] + (edges[1:] - edges[:-1]) * stamped
    return bounded(np.zeros(count), edges[:-1], edges[1:], stamps, units="mm/day")


def shortfall(data):
    return float(data.drought.events("q", threshold=1).deficit.sum())


@pytest.mark.parametrize(("step", "days"), [("D", 4), ("MS", 120), ("YS", 1461)])
def test_plain_steps_with_bounds_join_data_that_have_none(tmp_path, step, days):
    whole = dry(step, 4)
    first = gridfreq.open_dataset(written(whole.isel(time=slice(2)), tmp_path / "a.nc")).q
    second = whole.q.isel(time=slice(2, None))
    assert shortfall(xr.concat([first, second], "time")) == days
    events = [part.drought.events(threshold=1) for part in (first, second)]
    assert xr.concat(events, "time").deficit.sum() == days


@pytest.mark.parametrize("stamped", [0, 0.5, 1])
@pytest.mark.parametrize(
    ("step", "count", "size", "calendar", "days"),
    [
        ("D", 70, 7, "standard", 70),
        ("MS", 48, 12, "standard", 1461),
        ("MS", 48, 3, "360_day", 1440),
        ("MS", 48, 12, "noleap", 1460),
    ],
)
def test_coarsened_steps_last_as_long_as_all_their_parts(
    tmp_path, stamped, step, count, size, calendar, days
):
    path = written(dry(step, count, stamped, calendar), tmp_path / "a.nc")
    opened = gridfreq.open_dataset(path)
    for data in (opened, opened.q):
        assert shortfall(data.coarsen(time=size).mean()) == days


def test_bounds_that_plain_xarray_has_coarsened_are_not_used(tmp_path):
    days = xr.load_dataset(written(dry("D", 70), tmp_path / "a.nc"))
    with pytest.warns(UserWarning, match="one in 7"):
        assert shortfall(days.coarsen(time=7).mean()) == 70
    assert shortfall(dry("MS", 48).coarsen(time=12).mean()) == 1461
    weekly_samples = written(dry("D", 70).isel(time=slice(0, None, 7)), tmp_path / "b.nc")
    for opener in (xr.load_dataset, gridfreq.open_dataset):
        assert shortfall(opener(weekly_samples)) == 10


@pytest.mark.parametrize(("calendar", "days"), [("standard", 113), ("360_day", 120)])
def test_a_picked_month_keeps_its_length_when_files_are_joined_and_saved(tmp_path, calendar, days):
    data = dry("MS", 48, calendar=calendar)
    for half in (0, 1):
        written(data.isel(time=slice(24 * half, 24 * half + 24)), tmp_path / f"{half}.nc")
    rain = gridfreq.open_dataset(tmp_path / "*.nc", var="q").q
    februaries = (1 * rain).assign_attrs(rain.attrs).where(rain.time.dt.month == 2, drop=True)
    assert shortfall(februaries) == days
    for saved in (februaries, februaries.to_dataset()):
        path = gridfreq.save(saved, tmp_path / "a.zarr", overwrite=True)
        assert shortfall(gridfreq.open_dataset(path)) == days


def with_origin(path, origin, **attrs):
    days = (pd.date_range("1981", periods=37, freq="MS") - pd.Timestamp("1981")).days.to_numpy()
    data = xr.Dataset(
        {
            "q": ("time", np.tile(MONTHS, 3) * 1.0),
            "edges": (("time", "side"), np.c_[days[:-1], days[1:]]),
        },
        {
            "time": (
                "time",
                days[1:] if attrs else days[:-1],
                {"units": f"days since {origin}"} | attrs,
            )
        },
    )
    (data if attrs else data.drop_vars("edges")).to_netcdf(path)
    return path


@pytest.mark.parametrize("attrs", [{}, {"bounds": "edges"}])
@pytest.mark.parametrize(
    "origin",
    [
        "1981-01-01 00:00:00 +05:30",
        "1981-01-01T00:00:00+0100",
        "1981-01-01 00:00 -07:00",
        "1980-12-31 19:00:00 -05:00",  # UTC's midnight, as a clock in New York shows it
    ],
)
def test_local_stamps_stay_in_their_month(tmp_path, origin, attrs):
    path = with_origin(tmp_path / "a.nc", origin, **attrs)
    plain = xr.load_dataset(path)
    for data in (gridfreq.open_dataset(path), plain, plain.isel(time=slice(3, None))):
        assert_array_equal(by_month(data), MONTHS)
    assert "utc_offset_seconds" not in plain.time.attrs
    gridfreq.save(plain.drought.peaks("q", threshold=11.5), tmp_path / "peaks.nc")
    for opener in (gridfreq.open_dataset, xr.load_dataset):
        maxima = opener(tmp_path / "peaks.nc").drought.block_maxima("peak")
        assert maxima.year.values.tolist() == [1981, 1982, 1983]


def in_two_files(tmp_path, first, second):
    """The first half of one record, and the second half of another."""
    half = first.sizes["time"] // 2
    written(first.isel(time=slice(half)), tmp_path / "a.nc")
    written(second.isel(time=slice(half, None)), tmp_path / "b.nc")
    return [gridfreq.open_dataset(tmp_path / name).q for name in ("a.nc", "b.nc")]


def without_bounds(data):
    return data.drop_vars("edges").assign_coords(time=data.time.values)


def assert_steps_are_those_of(joined, whole):
    assert_array_equal(TimeAxis.of(joined).stamps.months, TimeAxis.of(whole).stamps.months)
    assert_array_equal(TimeAxis.of(joined).extents, TimeAxis.of(whole).lengths)
    assert shortfall(joined) == shortfall(whole)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("step", ["6h", "D", "MS", "YS"])
def test_a_plain_series_joins_one_whose_last_step_is_cut_short(tmp_path, step, calendar):
    whole = dry(step, 12, calendar=calendar)
    edges = whole.edges.values
    edges[-1, 1] -= (edges[-1, 1] - edges[-1, 0]) / 4
    plain, unusual = in_two_files(tmp_path, without_bounds(whole), whole)
    with pytest.raises(ValueError, match="step_start"):
        xr.concat([plain, unusual], "time")
    parts = [plain[::-1].drought.add_bounds()[::-1], unusual.drought.add_bounds()]
    assert_steps_are_those_of(xr.concat(parts, "time"), whole)
    assert_steps_are_those_of(gridfreq.open_dataset(tmp_path / "*.nc"), whole)


@pytest.mark.parametrize(("stamped", "place"), [("start", 0), ("middle", 0.5), ("end", 1)])
@pytest.mark.parametrize("step", ["7D", "QS-DEC", "YS-OCT"])
def test_other_steps_get_their_bounds_from_the_place_of_their_stamps(step, stamped, place):
    whole = dry(step, 12, place)
    found = without_bounds(whole).drought.add_bounds(stamped=stamped)
    assert_array_equal(np.column_stack([found.step_start, found.step_end]), whole.edges)


def test_bounds_are_not_guessed_for_weeks_or_year_numbers():
    weeks = without_bounds(dry("7D", 9))
    with pytest.raises(gridfreq.InputError, match="pass stamped="):
        weeks.drought.add_bounds()
    with pytest.raises(gridfreq.InputError, match="assign dates"):
        weeks.assign_coords(time=range(2001, 2010)).drought.add_bounds()
