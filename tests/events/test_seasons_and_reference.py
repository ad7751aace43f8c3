"""Thresholds by day of the year across steps and calendars, and thin reference periods."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import annual, dated

from gridfreq import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS = pd.date_range("1995", "2006-12-31")


@pytest.mark.parametrize(
    ("time", "a_year"),
    [
        (DAYS[DAYS.day.isin([10, 20]) | DAYS.is_month_end], 36),
        (DAYS[DAYS.day.isin([1, 6, 11, 16, 21, 26])], 72),
        (DAYS[DAYS.day.isin([1, 16])], 24),
        (DAYS[DAYS.dayofyear % 8 == 1], 46),
    ],
    ids=["dekads", "pentads", "half months", "8 days"],
)
def test_steps_of_leap_years_join_those_of_other_years(time, a_year):
    values = np.random.default_rng(0).normal(size=(12, a_year))
    series = xr.DataArray(values.ravel(), {"time": time})
    expected = np.quantile(values, 0.25, axis=0)
    level = series.drought.threshold(quantile=0.25, by="dayofyear")
    assert_allclose(level.dropna("dayofyear"), expected)
    leap_year = series.sel(time="2004").drought.events(threshold=level).deficit
    assert leap_year.sum() == pytest.approx(np.maximum(expected - values[9], 0).sum())


def test_weeks_need_a_window():
    series = dated(np.arange(600), freq="7D")
    with pytest.warns(UserWarning, match="window=7"):
        series.drought.threshold(quantile=0.2, by="dayofyear")
    assert series.drought.threshold(quantile=0.2, by="dayofyear", window=7).notnull().all()


def in_calendar(calendar, rule, first="2003", end="2006"):
    time = xr.date_range(first, end, calendar=calendar, use_cftime=True, inclusive="left")
    time = xr.DataArray(time, {"time": time})
    return 1.0 * rule(time.dt)


@pytest.mark.parametrize(
    ("made", "used"),
    [
        ("standard", "360_day"),
        ("360_day", "standard"),
        ("360_day", "noleap"),
        ("all_leap", "360_day"),
    ],
)
def test_a_threshold_is_stretched_over_a_year_of_another_length(made, used):
    def share(date):
        return (date.dayofyear - 0.5) / date.days_in_year

    level = in_calendar(made, share).drought.threshold(quantile=0.5, by="dayofyear")
    series = in_calendar(used, share)
    assert not (series + 0.003).drought.events(threshold=level).duration.any()
    assert (series - 0.003).drought.events(threshold=level).duration[0] == len(series)


@pytest.mark.parametrize(
    ("made", "used"), [("noleap", "standard"), ("all_leap", "standard"), ("noleap", "all_leap")]
)
def test_a_threshold_from_another_calendar_goes_by_date(made, used):
    def first_of_june(date):
        return (date.month == 6) & (date.day == 1)

    level = in_calendar(made, first_of_june).drought.threshold(quantile=0.5, by="dayofyear")
    wanted = in_calendar(used, first_of_june)
    assert_array_equal((0 * wanted).drought.events(threshold=level).deficit, wanted)


def test_a_threshold_along_another_calendar_s_time_is_refused():
    series, level = (in_calendar(name, lambda date: date.day) for name in ("360_day", "noleap"))
    with pytest.raises(InputError, match="same coordinate"):
        series.drought.events(threshold=level)


@pytest.mark.parametrize("period", [(1971, 2000), ("1971-01-01", "2000-12-31"), slice(None, 2000)])
def test_a_reference_that_the_record_barely_touches_is_pointed_out(period):
    series = dated(np.arange(300), "1998", "MS")
    with pytest.warns(UserWarning, match=r"only 3 year.*1998 to 2000"):
        assert series.drought.threshold(quantile=1, reference=period) == 35
    assert series.drought.threshold(quantile=0, reference=(1991, 2020)) == 0


def test_a_station_that_barely_touches_the_reference_is_pointed_out():
    values = np.ones((60, 3))
    values[:, 0] = np.nan  # the sea is no cause for a warning
    annual(values, first=1961).drought.threshold(quantile=0.2, reference=(1961, 1990))
    values[:28, 1] = np.nan
    level = (
        annual(values, first=1961).chunk().drought.threshold(quantile=0.2, reference=(1961, 1990))
    )
    with pytest.warns(UserWarning, match="Some cells"):
        level.compute()
