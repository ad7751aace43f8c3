"""What a guessed table's columns mean: local times, clocks, flags, units and the word "data"."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridfreq

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(folder, text, **options):
    (folder / "table.csv").write_text(text, "utf-8")
    return gridfreq.open_dataset(folder / "table.csv", **options)


@pytest.mark.parametrize("zone", ["Australia/Adelaide", "America/Denver", "Europe/London"])
@pytest.mark.parametrize(
    ("pattern", "options"),
    [
        ("%Y-%m-%dT%H:%M:%S.000%z", {}),
        ("%Y%m%dT%H%M%S%z", {}),
        ("%d.%m.%Y %H:%M %z", {"date_format": "%d.%m.%Y %H:%M %z"}),
    ],
)
def test_local_midnights_stay_in_their_own_day(tmp_path, zone, pattern, options):
    days = pd.date_range("2011-03-01", "2011-04-30")
    table = pd.DataFrame({"date": days.tz_localize(zone).strftime(pattern), "q": days.day})
    data = read(tmp_path, table.to_csv(index=False), **options)
    assert_array_equal(data.time, days)
    assert_array_equal(data.q, days.day)


def test_hours_across_summer_time_are_even_and_in_standard_time(tmp_path):
    hours = pd.date_range("2011-04-02 20:00", periods=12, freq="h", tz="Australia/Sydney")
    data = read(tmp_path, pd.DataFrame({"time": hours, "q": range(12)}).to_csv(index=False))
    assert_array_equal(data.time, pd.date_range("2011-04-02 19:00", periods=12, freq="h"))
    assert_array_equal(data.q, range(12))


@pytest.mark.parametrize(("name", "clock"), [("Čas", "%H:%M"), ("when", "%I:%M:%S %p")])
def test_a_clock_beside_the_date_is_part_of_it(tmp_path, name, clock):
    time = pd.date_range("2011-01-13", periods=96, freq="30min")
    table = pd.DataFrame({"Datum": time.date, name: time.strftime(clock), "H": range(96)})
    data = read(tmp_path, table.to_csv(index=False))
    assert_array_equal(data.time, time)
    assert_array_equal(data.H, range(96))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Data;Jahr\n1500;1990\n1200;1991\n1900;1992\n", "Data"),
        ("time,data\n1990,1500\n1991,1200\n1992,1900\n", "data"),
        ("Rain data\nyear rain\n1990 1500\n1991 1200\n1992 1900\n", "rain"),
        ("Updated date\nyear rain\n1990 1500\n1991 1200\n1992 1900\n", "rain"),
        ("data,chuva\n1990,1500\n1991,1200\n1992,1900\n", "chuva"),
    ],
)
def test_the_word_data_is_the_date_only_where_it_holds_one(tmp_path, text, name):
    assert read(tmp_path, text)[name].to_series().to_dict() == {1990: 1500, 1991: 1200, 1992: 1900}


@pytest.mark.parametrize("flag", ["QC", "Qualität", "Elbe_cd", "Quality code"])
def test_numbered_flags_are_neither_a_site_nor_a_series(tmp_path, flag):
    data = read(tmp_path, f"year,Elbe,{flag}\n1990,4.5,1\n1991,6.5,3\n1992,5.5,1\n")
    assert list(data) == ["Elbe"]
    assert_array_equal(data[flag], [1, 3, 1])
    assert data.drought.threshold(quantile=0.5) == 5.5


def test_each_files_flags_stay_with_its_site(tmp_path):
    for site, flag in (("a", 1), ("b", 2)):
        (tmp_path / f"{site}.csv").write_text(
            f"site,year,q,qc\n{site},1990,4,{flag}\n{site},1991,5,0"
        )
    data = gridfreq.open_dataset(tmp_path / "*.csv")
    assert list(data) == ["q"]
    assert_array_equal(data.qc.sel(time=1990), [1, 2])


@pytest.mark.parametrize("units", ["m3s-1", "m³s⁻¹", "m**3 s**-1", "m3.s-1", "m^3/s", "l s-1"])
def test_a_rate_in_any_spelling_is_integrated(tmp_path, units):
    data = read(tmp_path, f"date,flow [{units}]\n2001-01-01,5\n2001-01-02,1\n2001-01-03,5\n")
    assert data.flow.units == units
    assert_allclose(data.drought.events(threshold=3).deficit, np.array([0, 2, 0]) * 86400)
