"""Each agency's layout, on the invented files in fixtures/agencies."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gridfreq
from gridfreq import InputError
from gridfreq.io.agencies import AGENCIES
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import READ_BY
from gridfreq.io.readers import READERS, identified
from gridfreq.io.sources import Source

FOLDER = Path(__file__).parents[1] / "fixtures" / "agencies"
NAN = np.nan
DAYS = pd.date_range("1987-12-30", periods=3)
HOURS = pd.date_range("2015-11-01", periods=3, freq="h")
MONTHS = pd.date_range("1987-11", periods=3, freq="MS")
YEAR = pd.date_range("1987", periods=12, freq="MS")
FEBRUARY = pd.date_range("1988-02", periods=29)
ONE, TWO = [12.5, NAN, 7.5], [[12.5, NAN], [NAN, 40], [7.5, 38]]
#: Of a file that has no row for the missing day, and goes on to a fourth.
GAP = (pd.date_range("1987-12-30", periods=4), [12.5, NAN, 7.5, 7.5])
TWELVE = [*range(1, 12), NAN]
CFS, CUMECS = "ft3 s-1", "m3 s-1"


class Meant(NamedTuple):
    var: str
    units: str | None
    time: object = DAYS
    values: object = ONE
    facts: dict = {}  # noqa: RUF012


MEANT = {
    "usgs-daily.rdb": Meant(
        "discharge",
        CFS,
        values=[[12.5, NAN], [NAN, 40], [0, 38]],
        facts={"station_name": ["ROBLE CREEK AT CAÑADA, ZZ", "ROBLE CREEK BELOW DAM, ZZ"]},
    ),
    "usgs-hourly.rdb": Meant("54321_00060", CFS, HOURS, [12.5, 11.5, 10.5]),
    "usgs-peaks.rdb": Meant("peak_va", CFS, range(1951, 1955), [820, 455, NAN, 1310]),
    "usgs-api.csv": Meant("discharge", CFS, *GAP, facts={"site": "07770001", "lon": -97.5}),
    "usgs-export.csv": Meant("Flow", CFS, facts={"site": "07770001"}),
    "usgs-hydrofunctions.csv": Meant("discharge", CFS, facts={"site": "07770001"}),
    "grdc-daily.txt": Meant("Value", CUMECS, facts={"river": "ÄLV", "lon": 15.75, "lat": 61.25}),
    "grdc-monthly.txt": Meant("Value", CUMECS, MONTHS, facts={"site": "7770001"}),
    # TQ 300 800 is beside Trafalgar Square.
    "nrfa.csv": Meant(
        "flow", CUMECS, facts={"station_name": "Afon Fôr, at Pont", "lon": -0.128, "lat": 51.504}
    ),
    "camels-us-flow.txt": Meant("discharge", CFS, facts={"site": "07770001"}),
    "camels-us-forcing.txt": Meant("PRCP", "mm day-1", facts={"lat": 35.25, "elevation": 410}),
    "camels-br.txt": Meant("streamflow_mm", "mm day-1"),
    "camels-gb.csv": Meant("discharge_vol", CUMECS),
    "eccc-dates.csv": Meant("discharge", CUMECS, facts={"site": "07ZZ777"}),
    "eccc-days.csv": Meant("Value", CUMECS),
    "eccc-service.csv": Meant("discharge", CUMECS),
    "eccc-api.csv": Meant("DISCHARGE", CUMECS, *GAP, facts={"station_name": "RIVIÈRE PERDUE"}),
    "bom-water.csv": Meant("Value", CUMECS, facts={"site": "777001A"}),
    "bom-rain.csv": Meant("Rainfall amount", "mm", facts={"site": "077701"}),
    "cr2-daily.csv": Meant("valor", None, *GAP),
    "cr2-monthly.csv": Meant("valor", None, MONTHS),
    "cr2-stations.csv": Meant("value", None, values=TWO, facts={"lat": [-35.25, -35.5]}),
    "ehyd.csv": Meant(
        "Abfluss", CUMECS, MONTHS, facts={"river": "Grünbach", "lon": 13.51, "area": 41.5}
    ),
    # Zone 32's central meridian is 9 degrees east, and this northing on it is 50 degrees north.
    "gkd-daily.csv": Meant("Mittelwert", CUMECS, facts={"site": "17770001", "lon": 9, "lat": 50}),
    "gkd-readings.csv": Meant("Wasserstand", "cm", HOURS, [125, 115, 105]),
    "zrxp.zrx": Meant("Q", CUMECS, values=TWO, facts={"station_name": ["Mühlsteg", "Wehr"]}),
    "nve.txt": Meant("discharge", CUMECS, facts={"site": "77.7.0"}),
    "chmi-station.csv": Meant("Hodnota", "mm", facts={"station_name": "Horní Věž", "lon": 16.25}),
    "chmi-flow.csv": Meant("discharge", CUMECS, *GAP, facts={"site": "077700"}),
    "imgw-daily.csv": Meant(
        "discharge", CUMECS, facts={"site": "157770001", "river": "Żółta (77)"}
    ),
    "imgw-monthly.csv": Meant("discharge", CUMECS, MONTHS[::2], [12.5, 7.5]),
    "knmi-daily.txt": Meant("RH", "mm", values=[12.5, NAN, 0], facts={"station_name": "Oostrûm"}),
    "knmi-monthly.txt": Meant("value", "mm", YEAR, TWELVE),
    "ecad.txt": Meant("TX", "degC", facts={"site": "777", "station_name": "MÜHLSTEG, NOWHERE"}),
    "metoffice.txt": Meant("rain", "mm", MONTHS, facts={"site": "Tê Gwyn", "lon": -4.125}),
    "meteofrance.csv": Meant("RR", "mm", values=TWO, facts={"elevation": [510, 900]}),
    "dwd.txt": Meant("RS", "mm", facts={"site": "777"}),
    "power-daily.csv": Meant("PRECTOTCORR", "mm day-1", facts={"lat": -12.5, "lon": 30.25}),
    "power-monthly.csv": Meant("PRECTOTCORR", "mm day-1", YEAR, TWELVE),
    "ghcn.dly": Meant("PRCP", "mm", FEBRUARY, [12.5, *[NAN] * 27, 7.5]),
    "ghcn-by-station.csv": Meant("PRCP", "mm", *GAP, facts={"site": "ZZC00077701"}),
    "ghcn-access.csv": Meant("PRCP", "0.1 mm", GAP[0], [125, NAN, 75, 75], facts={"lon": -97.5}),
    "ghcn-no-id.csv": Meant("PRCP", "0.1 mm", GAP[0], [125, NAN, 75, 75]),
    "gsod.csv": Meant("PRCP", "inch", values=[1.25, NAN, 0], facts={"station_name": "CAÑADA, ZZ"}),
    "climdiv.txt": Meant("precipitation", "inch", YEAR, TWELVE, {"site": "7701"}),
    "psl.data": Meant("value", None, YEAR, TWELVE),
    "psmsl-monthly.rlrdata": Meant("sea_level", "mm", MONTHS, [7012, NAN, 6985]),
    "psmsl-annual.rlrdata": Meant("sea_level", "mm", range(1951, 1954), [7012, NAN, 6985]),
    "gesla.txt": Meant("sea_level", "m", HOURS, [1.25, NAN, -0.75], {"site": "777a", "lon": 8.5}),
    "uhslc-hourly.csv": Meant("sea_level", "mm", HOURS, [1250, NAN, 750]),
    "uhslc-daily.csv": Meant("sea_level", "mm", FEBRUARY, [1250, *[NAN] * 27, 750]),
    "climpact.txt": Meant("pr", "mm"),
}
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*has no header")


def text_of(name):
    return (FOLDER / name).read_text("utf-8")


def agency_of(name):
    return re.match("[a-z0-9]+", name)[0]


def parsed(folder, content, **options):
    """Through the reader alone, which is quick, and under a name that tells nothing."""
    path = folder / "download"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    how = ReadOptions(**options)
    (source,) = identified([Source(str(path), str(path))], how)
    return READERS[source.format].open(source, how)


def opened(folder, *contents, **options):
    paths = [folder / f"file{n}" for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content, "utf-8")
    return gridfreq.open_dataset(paths, **options)


def test_every_reader_and_every_file_is_tested():
    assert set(MEANT) == {path.name for path in FOLDER.iterdir()}
    assert set(map(agency_of, MEANT)) == {reader.name for reader in AGENCIES}


@pytest.mark.parametrize("name", MEANT)
def test_a_layout_gives_its_values_times_units_and_station(name):
    meant, data = MEANT[name], gridfreq.open_dataset(FOLDER / name)
    assert data.encoding[READ_BY] == [agency_of(name)]
    series = data[meant.var]
    assert series.chunks
    assert_array_equal(series, meant.values)
    assert_array_equal(series.time, meant.time)
    assert series.attrs.get("units") == meant.units
    for fact, value in meant.facts.items():
        if series[fact].dtype.kind == "f":
            assert_allclose(series[fact], value, atol=1e-3)
        else:
            assert series[fact].values.tolist() == value


@pytest.mark.parametrize("name", MEANT)
def test_only_its_own_reader_recognises_a_file(name):
    head = (FOLDER / name).read_bytes()
    takers = [reader.name for reader in READERS.values() if reader.recognises(head, "download")]
    assert takers == [agency_of(name), "table"]


@pytest.mark.parametrize("name", MEANT)
def test_a_file_saved_in_another_way_is_the_same(tmp_path, name):
    text = text_of(name)
    code_page = "cp1250" if agency_of(name) in ("chmi", "imgw") else "cp1252"
    windows = text.replace("\n", "\r\n")
    expected = parsed(tmp_path, text)
    for content in (windows.encode("utf-8-sig"), windows.encode(code_page), text.encode("utf-16")):
        xr.testing.assert_identical(parsed(tmp_path, content), expected)


@pytest.mark.parametrize("name", MEANT)
def test_a_cut_file_is_refused(tmp_path, name):
    text = text_of(name)
    last_row = list(re.finditer(r"\S.*[ ,;\t].*\d.*", text.partition("  -9.9\n")[0]))[-1]
    with pytest.raises(InputError, match=r"(?i)line \d+ .* cut short or damaged"):
        parsed(tmp_path, text[: last_row.start() + 5], reader=agency_of(name))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("grdc-daily.txt", "7.500\n", "7.5", "Line 15 .* unfinished number '7.5'"),
        ("grdc-daily.txt", "\n1988-01-01;--:--;      7.500\n", "", "2 of its 3 rows"),
        ("ecad.txt", "  125", "  1?5", r"Line 5 .* '1\?5' where a number"),
        ("ecad.txt", "19871231", "19871331", "Line 6 .* '19871331' where a date"),
        ("imgw-daily.csv", '1.5,"1"', '1.5,"3"', "Line 3 .* the calendar's month"),
        ("psl.data", "  -9.9\n", "", "not followed by the code"),
        ("climpact.txt", "24.5\t15.0", "15.0\t24.5", "not Climpact's.*add a header"),
    ],
)
def test_damage_is_named(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        parsed(tmp_path, text_of(name).replace(old, new))


SCRAPS = ["", "\n", ",", ";", "\t", " ", '"', "#", "-", ".", "0", "9" * 25, "1e999", "é", "²", "\0"]


@st.composite
def mangled(draw, names):
    name = draw(st.sampled_from(names))
    text = text_of(name)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        end = start + draw(st.sampled_from([0, 1, 2, 9, 60, 10**4]))
        scrap = draw(st.sampled_from([*SCRAPS, text[start:end] * 2]))
        text = text[:start] + scrap + text[end:]
    return text, draw(st.sampled_from([None, agency_of(name), "table"]))


@pytest.mark.parametrize("examples", [150, pytest.param(4000, marks=pytest.mark.slow)])
def test_mangled_text_gives_data_or_an_input_error_in_time(tmp_path, examples):
    @settings(max_examples=examples, derandomize=True, deadline=10_000, database=None)
    @given(mangled(list(MEANT)))
    def check(case):
        text, reader = case
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=UserWarning):
            data = parsed(tmp_path, text, reader=reader)
            assert data.data_vars
            assert data.indexes["time"].is_unique

    check()


def flags_of(flag):
    meanings = dict(zip(flag.flag_values, flag.flag_meanings.split(), strict=True))
    return [meanings[value] for value in flag.values]


def test_flags_are_cf_flags_and_never_a_series(tmp_path):
    data = gridfreq.open_dataset(FOLDER / "ecad.txt")
    assert flags_of(data.TX_flag) == ["valid", "missing", "suspect"]
    assert_array_equal(data.TX_flag, [0, 9, 1])
    again = gridfreq.open_dataset(gridfreq.save(data, tmp_path / "a.nc"))
    assert flags_of(again.TX_flag) == ["valid", "missing", "suspect"]
    assert again.drought.threshold(quantile=0.5) == 10


def test_each_quantity_has_its_own_codes_and_scale():
    knmi = gridfreq.open_dataset(FOLDER / "knmi-daily.txt")
    assert_array_equal(knmi.TN, [-0.1, -3.2, 1.4])  # -1 is a trace only of rain
    assert_array_equal(knmi.ZZ, [1.5, 2.5, 3.5])
    assert gridfreq.open_dataset(FOLDER / "ghcn.dly").SNOW[0] == 30
    assert_array_equal(gridfreq.open_dataset(FOLDER / "climdiv.txt").pdsi, [-9.99] * 11 + [NAN])
    level = gridfreq.open_dataset(FOLDER / "eccc-dates.csv").water_level
    assert_array_equal(level, [1.25, 1.2, NAN])


def test_files_join_by_station_and_by_time(tmp_path):
    first = text_of("eccc-dates.csv")
    later = "ID,PARAM,Date,Value,SYM\n07ZZ777,1,1988/01/01,7.5,\n07ZZ777,1,1988/01/02,6,D\n"
    other = "ID,PARAM,Date,Value,SYM\n07ZZ888,1,1988/01/03,2,A\n"
    data = opened(tmp_path, later, other, first)
    assert_array_equal(data.discharge.sel(site="07ZZ777"), [12.5, NAN, 7.5, 6, NAN])
    assert_array_equal(data.discharge.sel(site="07ZZ888"), [NAN] * 4 + [2])
    assert flags_of(data.discharge_flag[:, 0]) == ["ice", "none", "none", "dry", "none"]
    assert flags_of(data.discharge_flag[:, 1])[-1] == "partial_day"
    with pytest.raises(InputError, match=r"different values.*1988-01-01.*07ZZ777"):
        opened(tmp_path, first, later.replace("7.5", "7.6"))


def test_files_with_no_id_are_stations_even_if_one_follows_the_other(tmp_path):
    text = text_of("psmsl-annual.rlrdata")
    data = opened(tmp_path, text, text.replace("195", "196"))
    assert list(data.site) == ["file0", "file1"]
    assert_array_equal(data.sea_level.count("time"), [2, 2])


def test_days_and_months_or_two_units_are_not_joined(tmp_path):
    monthly = text_of("grdc-monthly.txt").replace("7770001", "7770002")
    with pytest.raises(InputError, match="by the day and Value by the month"):
        opened(tmp_path, text_of("grdc-daily.txt"), monthly)
    with pytest.raises(InputError, match="differ in the units of 'discharge'"):
        opened(tmp_path, text_of("nve.txt"), text_of("usgs-api.csv"))


def test_daily_stations_share_their_days_whatever_their_hour(tmp_path):
    noon = text_of("nve.txt").replace("/0000", "/1200").replace("77.7", "77.8")
    data = opened(tmp_path, text_of("nve.txt"), noon)
    assert_array_equal(data.time, DAYS)
    assert_array_equal(data.discharge.T, [ONE, ONE])


def test_the_options_hold_for_an_agency_too(tmp_path):
    usgs = FOLDER / "usgs-daily.rdb"
    assert list(gridfreq.open_dataset(usgs, var="12_00065_00001")) == ["12_00065_00001"]
    assert list(gridfreq.open_dataset(FOLDER / "grdc-daily.txt", var="discharge")) == ["discharge"]
    with pytest.raises(InputError, match="choose one of discharge, gage_height_max"):
        gridfreq.open_dataset(usgs, var="rain")
    short = text_of("usgs-export.csv").replace(",19", ",")
    assert_array_equal(opened(tmp_path, short, date_format="%y-%m-%d").time, DAYS)
    broken = text_of("ecad.txt").replace("  125", "kaputt")
    assert_array_equal(opened(tmp_path, broken, missing=["kaputt", 75]).TX, [NAN] * 3)


def test_names_are_those_of_an_ordinary_table_where_it_gives_one_series():
    hourly = gridfreq.open_dataset(FOLDER / "usgs-hourly.rdb")
    assert (list(hourly), hourly.agency_cd.item()) == (["54321_00060"], "USGS")
    assert hourly.drought.threshold("discharge", quantile=0) == 10.5
    several = gridfreq.open_dataset(FOLDER / "usgs-daily.rdb")
    assert_array_equal(several.drought.threshold("11_00060_00003", quantile=1), [12.5, 40])
    gsod = gridfreq.open_dataset(FOLDER / "gsod.csv")
    assert (gsod.NAME.item(), gsod.ELEVATION.item()) == ("CAÑADA, ZZ", 410)
    with pytest.raises(InputError, match="no variable 'Value'"):  # it holds two quantities
        gridfreq.open_dataset(FOLDER / "eccc-dates.csv").drought.threshold("Value", quantile=0)


def test_units_that_contradict_the_agencys_are_pointed_out():
    with pytest.warns(UserWarning, match="'RH' is read in 'mm'.*converts nothing"):
        gridfreq.open_dataset(FOLDER / "knmi-daily.txt", var="RH", units="0.1 mm")
    assert gridfreq.open_dataset(FOLDER / "usgs-export.csv", units="cfs").Flow.units == "cfs"


def test_the_reader_can_be_chosen(tmp_path):
    assert opened(tmp_path, text_of("ecad.txt"), reader="table", missing=-9999).TX[0] == 125
    with pytest.warns(UserWarning, match="reader='uhslc' to confirm"):
        opened(tmp_path, text_of("uhslc-hourly.csv"))
    with warnings.catch_warnings(action="error"):
        few = opened(tmp_path, "1988,2,1,1250\n1988,2,2,750\n", reader="uhslc")
    assert_array_equal(few.sea_level, [1250, 750])
    with pytest.raises(InputError, match=r"Unknown reader 'usg'.*'usgs'"):
        opened(tmp_path, "x", reader="usg")


@pytest.mark.parametrize("reader", [name for name in READERS if name != "table"])
def test_the_wrong_reader_refuses(tmp_path, reader):
    with pytest.raises(InputError):
        opened(tmp_path, "date,flow\n2001-01-01,1\n2001-01-02,2\n", reader=reader)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("usgs-peaks.rdb", "Bm", "7,Bm", "1 peak.* historic"),
        ("ghcn-by-station.csv", "75,,,7", "75,,X,7", "2 value.* failed GHCN's quality"),
        ("bom-rain.csv", "7.5,1", "7.5,2", "totals of several days"),
        ("grdc-daily.txt", "lines: 3", "lines: 9", "3 of its 9 rows"),
        ("nrfa.csv", "last,1988", "last,1989", "not on 1989-01-01"),
    ],
)
def test_what_the_agency_doubts_is_said(tmp_path, name, old, new, message):
    with pytest.warns(UserWarning, match=message):
        parsed(tmp_path, text_of(name).replace(old, new))


@pytest.mark.parametrize("name", ["knmi-daily.txt", "gsod.csv", "grdc-daily.txt"])
def test_an_edited_file_is_not_guessed_at_in_silence(tmp_path, name):
    with pytest.warns(UserWarning, match=f"reader='{agency_of(name)}' reads, but its layout"):
        parsed(tmp_path, text_of(name).lower())
