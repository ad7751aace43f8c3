"""Steps are told from holes, and numbers that spell dates from years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import annual, assert_same_lazily, run

import gridfreq
from gridfreq import InputError
from gridfreq.cf.time import TimeAxis

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The step of 'time' changes")


def on(time, values=0.0, **attrs):
    return xr.DataArray(values + np.zeros(len(time)), {"time": time}, name="q", attrs=attrs)


def level(series, **options):
    return series.drought.fit(**options).drought.return_level(50).values.item()


def level_by_command(path, *flags):
    run("run", path, *flags, "--periods", 50, "--out", path.parent / "out")
    return xr.load_dataset(path.parent / "out/return_levels.nc").return_level.item()


def stepped(*parts, first=2001):
    """Two years at each of these steps."""
    ranges = [
        pd.date_range(f"{year}", f"{year + 2}", freq=step, inclusive="left")
        for year, step in zip(range(first, 9999, 2), parts, strict=False)
    ]
    return ranges[0].append(ranges[1:])


@pytest.mark.parametrize(
    "steps", [("D", "3h"), ("3h", "D"), ("3h", "2h"), ("MS", "D"), ("D", "12h", "D", "4h")]
)
def test_a_step_may_change_part_way(steps):
    time = stepped(*steps)
    flow = on(time, np.where(time.month == 9, 1, 4), units="m3 s-1")
    with pytest.warns(UserWarning, match="changes along the record"):
        deficits = flow.drought.events(threshold=3).drought.block_maxima("deficit", min_coverage=1)
    assert_array_equal(deficits, np.full(2 * len(steps), 2 * 30 * 86400))


def test_years_may_give_way_to_months():
    time = pd.date_range("1961", "1980", freq="YS").append(
        pd.date_range("1981", "1984-12", freq="MS")
    )
    series = on(time, time.year.to_numpy() * 1.0, units="mm/month")
    assert_array_equal(series.drought.block_maxima(min_coverage=1), np.arange(1961, 1985))
    assert series.drought.events(threshold=1962).deficit[0] == 12


def test_holes_stay_holes_where_the_step_changes(tmp_path):
    time = stepped("D", "6h").drop(pd.to_datetime(["2001-09-11 00:00", "2003-09-11 00:00"]))
    flow = on(time, np.where(time.month == 9, 0, 2), units="mm/day")
    flow.to_series().to_csv(tmp_path / "a.csv")
    for series in (flow, gridfreq.open_dataset(tmp_path / "a.csv", units="mm/day")):
        table = series.drought.events(threshold=1).drought.to_table()
        assert_allclose(table.deficit, [10, 19, 30, 10, 19.75, 30])
    assert_same_lazily(lambda d: d.drought.events(threshold=1), flow, {"time": 500})


def test_windows_and_daily_maxima_where_the_step_changes():
    series = on(stepped("6h", "3h"), 1.0)
    assert series.drought.daily_maxima().notnull().all()
    summed = series.drought.events(threshold=9, accumulate=8).deficit
    assert summed.sel(time=slice("2002")).isnull().all()
    assert summed.max() == 8 * 731 - 7


def test_a_brief_spell_of_every_other_reading_is_holes():
    time = pd.date_range("2001", "2010").delete(slice(100, 140, 2))
    assert TimeAxis.of(on(time)).slot[-1] == len(time) + 19


@pytest.mark.parametrize("dated", [True, False])
def test_maxima_ten_years_apart_are_those_of_decades(tmp_path, dated):
    yearly = annual(np.random.default_rng(2).gumbel(40, 9, 400), first=1601)
    maxima = np.delete(yearly.values.reshape(40, 10).max(axis=1), 1)
    years = np.delete(np.arange(1601, 2001, 10), 1)
    series = on((years - 1970).astype("M8[Y]").astype("M8[s]") if dated else years, maxima)
    expected = level(yearly.where((yearly.time < 1611) | (yearly.time > 1620)), block=10)
    with pytest.warns(UserWarning, match="10 years apart"):
        assert level(series) == pytest.approx(expected)
    series.time.attrs["block_years"] = 10
    assert level(series) == pytest.approx(expected)
    series.time.attrs["block_years"] = 1
    with pytest.warns(UserWarning, match="only every 10 years"):
        assert level(series) == pytest.approx(level(annual(maxima)))
    series.to_series().to_csv(tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="10 years apart"):
        assert level(gridfreq.open_dataset(tmp_path / "a.csv")) == pytest.approx(expected)


@pytest.mark.parametrize("years", [1, 4])
def test_bounds_settle_what_values_four_years_apart_stand_for(years):
    start = pd.date_range("1901", periods=25, freq="4YS")
    edges = np.column_stack([start, start + pd.DateOffset(years=years)])
    data = on(start).to_dataset().assign(edges=(("time", "side"), edges))
    data.time.attrs["bounds"] = "edges"
    assert TimeAxis.of(data).step_months == 12 * years


def dated_peaks(month):
    rng = np.random.default_rng(5)
    years = np.delete(np.arange(1950, 1995), [7, 20, 21])
    starts = pd.to_datetime([f"{year}-{month}-01" for year in years])
    values = rng.gumbel(90, 30, len(years))
    return on(starts + pd.to_timedelta(rng.integers(0, 365, len(years)), "D"), values), years


@pytest.mark.parametrize("month", [1, 7, 11])
def test_annual_peaks_may_lie_at_their_own_dates(month):
    peaks, years = dated_peaks(month)
    maxima = peaks.drought.block_maxima(year_start=month).dropna("year")
    assert_array_equal(maxima.year, years)
    assert_array_equal(maxima, peaks)
    with pytest.warns(UserWarning, match=f"year_start={month}"):
        assert level(peaks, year_start=4) == pytest.approx(level(on(years, peaks.values)))


def test_dated_peaks_are_compared_by_their_own_years():
    peaks, years = dated_peaks(11)
    found = peaks.drought.compare(on(years, peaks.values))
    xr.testing.assert_allclose(
        found, on(years, peaks.values).drought.compare(on(years, peaks.values))
    )


@pytest.mark.slow
def test_dated_peaks_by_the_command(tmp_path):
    peaks, years = dated_peaks(11)
    peaks.to_series().to_csv(tmp_path / "a.csv")
    found = level_by_command(tmp_path / "a.csv", "--year-start", 11)
    assert found == pytest.approx(level(on(years, peaks.values)))


def test_several_peaks_a_year_are_pointed_out():
    days = np.cumsum(np.random.default_rng(0).integers(20, 250, 80))
    with pytest.warns(UserWarning, match="scattered"):
        TimeAxis.of(on(pd.Timestamp("1970") + pd.to_timedelta(days, "D")))


@pytest.mark.parametrize(("month", "day"), [(12, 31), (2, 29)])
@pytest.mark.parametrize("freq", ["D", "12h"])
def test_a_day_that_every_leap_year_lacks_is_no_hole(tmp_path, month, day, freq):
    time = pd.date_range("2003", "2014", freq=freq, inclusive="left")
    time = time[~(time.is_leap_year & (time.month == month) & (time.day == day))]
    rain = on(time, units="mm/day")
    assert rain.drought.events(threshold=1).deficit[0] == 11 * 365
    assert rain.drought.block_maxima(min_coverage=1).count() == 11
    rain.drop_sel(time="2010-01-01").to_series().to_csv(tmp_path / "a.csv")
    events = gridfreq.open_dataset(tmp_path / "a.csv", units="mm/day").drought.events(threshold=1)
    assert (events.deficit[0], (events.deficit > 0).sum()) == (7 * 365, 2)


def test_a_day_that_one_leap_year_lacks_is_a_hole():
    time = pd.date_range("2003", "2010").drop("2004-12-31")
    assert on(time).drought.events(threshold=1).duration[0] == 365 + 365


@pytest.mark.parametrize("days", [(1, 11, 21), (5, 15, 25), (10, 20, 99)])
def test_dekads_have_their_own_lengths_however_they_are_stamped(days):
    time = pd.date_range("2004", "2004-03-31")
    time = time[time.day.isin(days) | (time.is_month_end & (99 in days))]
    assert_array_equal(TimeAxis.of(on(time)).lengths / 86400, [10, 10, 11, 10, 10, 9, 10, 10, 11])


@pytest.mark.parametrize("freq", ["QS", "QE"])
def test_quarters_have_their_own_lengths_however_they_are_stamped(freq):
    axis = TimeAxis.of(on(pd.date_range("2001", periods=4, freq=freq)))
    assert_array_equal(axis.lengths / 86400, [90, 91, 92, 92])


@pytest.mark.parametrize(
    ("freq", "pattern", "attrs"),
    [
        ("MS", "%Y%m", {}),
        ("MS", "%Y%m.5", {"units": "month as %Y%m.%f"}),
        ("D", "%Y%m%d", {}),
        ("D", "%Y%j", {}),
        ("D", "%Y%m%d.5", {"units": "day as %Y%m%d.%f"}),
        ("12h", "%Y%m%d%H", {}),
    ],
)
def test_digits_that_spell_dates_are_dates(freq, pattern, attrs):
    time = pd.date_range("1979", "1982", freq=freq, inclusive="left")
    series = on(time, np.random.default_rng(0).random(len(time)), units="mm/day")
    spelled = series.assign_coords(time=("time", time.strftime(pattern).astype(float), attrs))

    def deficits(data):
        events = data.drought.events(quantile=0.3, reference=("1979-07", "1981-06"))
        return events.drought.block_maxima("deficit")

    xr.testing.assert_allclose(deficits(spelled), deficits(series))


def test_absolute_times_of_a_model_follow_its_calendar(tmp_path):
    digits = [
        10000 * year + 100 * m + d for year in (1, 2) for m in range(1, 13) for d in range(1, 31)
    ]
    attrs = {"units": "day as %Y%m%d.%f", "calendar": "360_day"}
    series = on(digits).assign_coords(time=("time", np.add(digits, 0.5), attrs))
    series.to_netcdf(tmp_path / "a.nc")
    for data in (series, gridfreq.open_dataset(tmp_path / "a.nc")):
        axis = TimeAxis.of(data)
        assert (axis.calendar, axis.step_name, axis.slot[-1]) == ("360_day", "day", 719)
        assert_array_equal(axis.year, np.repeat([1, 2], 360))


@pytest.mark.parametrize(
    "numbers",
    [[100 * year + m for year in (1990, 1991) for m in range(1, 14)], [36526, 36557, 36586, 36617]],
)
def test_numbers_that_are_neither_dates_nor_years_are_refused(numbers):
    with pytest.raises(InputError, match="dates or year numbers"):
        TimeAxis.of(on(numbers))


def test_years_of_a_long_simulation_stay_years():
    assert TimeAxis.of(on(np.arange(100001, 100400))).step_name == "year"
