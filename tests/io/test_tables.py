import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import shared

import gridfreq
from gridfreq import InputError

DATES = pd.date_range("1999-12-01", periods=70)
SITES = ["006000", "016000", "Cádiz"]
VALUES = (np.random.default_rng(0).gamma(1, 700, (70, 3)) - 90).round(2)
WIDE = pd.DataFrame(VALUES, columns=SITES).assign(date=DATES)[["date", *SITES]]
LONG = WIDE.melt("date", var_name="site")[["site", "date", "value"]]


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return gridfreq.open_dataset(path, **options).compute()

    return read


def csv(table, **how):
    return table.to_csv(index=False, lineterminator="\n", **how)


def split_dates(table):
    parts = {part: getattr(table.date.dt, part) for part in ("year", "month", "day")}
    return table.assign(**parts).drop(columns="date")


def below_header(text, row):
    return text.replace("\n", f"\n{row}\n", 1)


RESAVED = {
    "clean": csv,
    "tabs": lambda t: csv(t, sep="\t"),
    "blanks": lambda t: t.to_string(index=False),
    "blanks and decimal commas": lambda t: csv(t, sep=" ", decimal=","),
    "R's write.table": lambda t: t.set_axis(t.index + 1).to_csv(sep=" ", index_label=False),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "thousands": lambda t: csv(t, float_format="{:,.2f}".format),
    "typographic minus": lambda t: csv(t).replace(",-", ",\u2212"),
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "utf-16, unmarked": lambda t: csv(t).encode("utf-16-le"),
    "windows lines": lambda t: csv(t).replace("\n", "\r\n"),
    "old mac lines": lambda t: csv(t).replace("\n", "\r"),
    "titles": lambda t: "Flows, by gauge; 1999\nExported,2024-01-31\n\n" + csv(t),
    "comments": lambda t: "# a, b\n#\n" + below_header(csv(t), "# 2001-01-01,1,2,3") + "# end\n",
    "blank rows": lambda t: csv(t).replace("\n", "\n\n,,\n  \n"),
    "spaces": lambda t: csv(t).replace(",", " , "),
    "trailing separator": lambda t: csv(t).replace("\n", ",\n"),
    "row numbers": lambda t: t.to_csv(),
    "repeated header": lambda t: csv(t[:30]) + csv(t[30:]),
    "reversed": lambda t: csv(t.iloc[::-1, ::-1]),
    "split dates": lambda t: csv(split_dates(t)),
    **{
        pattern: lambda t, pattern=pattern: csv(t, date_format=pattern)
        for pattern in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%Y"),
            *("%B %d, %Y", "%Y-%m-%dT%H:%M:%S+01:00", "%d/%m/%Y %H:%M"),
        )
    },
}


@pytest.mark.parametrize("table", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("how", RESAVED)
@pytest.mark.filterwarnings("error")
def test_a_table_saved_in_another_way_is_the_same(read, table, how):
    data = read(RESAVED[how](table))
    assert list(data) == ["value"]
    assert_array_equal(data.time, DATES)
    assert_array_equal(data.value.sel(site=SITES), VALUES)


def test_a_code_page_is_guessed_aloud_or_given(read):
    with pytest.warns(UserWarning, match="cp1252.*encoding="):
        assert list(read(csv(WIDE).encode("latin-1")).site) == SITES
    czech = csv(WIDE).replace("Cádiz", "Děčín").encode("cp1250")
    assert read(czech, encoding="cp1250").site[-1] == "Děčín"


def test_day_and_month_are_never_guessed(read):
    text = "date,flow\n01/01/2000,1\n01/02/2000,2\n01/03/2000,3\n"
    with pytest.raises(InputError, match=r"ambiguous.*'01/02/2000'.*dayfirst"):
        read(text)
    assert_array_equal(read(text, dayfirst=True).time.dt.month, [1, 2, 3])
    assert_array_equal(read(text, dayfirst=False).time.dt.day, [1, 2, 3])


@pytest.mark.parametrize(
    "text",
    [
        "year,month,rain\n1600,11,1\n1600,12,2\n1601,2,4",
        "Año;Mes;rain;Dia\n1600;Nov;1;7\n1600;Dec;2;30\n1601;Feb;4;9",
        "anno;mese;rain\n1600;novembre;1\n1600;dicembre;2\n1601;febbraio;4",
        "MESS_DATUM;rain\n16001101;1\n16001201;2\n16010201;4",
        "water year,year,month,rain\n1601,1600,11,1\n1601,1600,12,2\n1601,1601,2,4",
        "date,rain\n1600-11,1\n1600-12,2\n1601-02,4",
        "month,rain\n160011,1\n160012,2\n160102,4",
        "date,rain\n11/1600,1\n12/1600,2\n2/1601,4",
        "date,rain\nNov 1600,1\nDec 1600,2\nFeb 1601,4",
        "# date rain\n1600-11-01 1\n1600-12-01 2\n1601-02-01 4",
    ],
)
def test_months_in_any_spelling_and_an_absent_one_is_missing(read, text):
    rain = read(text).rain
    assert_array_equal(rain, [1, 2, np.nan, 4])
    assert_array_equal(rain.time, np.arange("1600-11", "1601-03", dtype="M8[M]"))


def test_a_column_for_each_month(read):
    months = pd.date_range("2000", periods=12, freq="MS").strftime("%b")
    table = pd.DataFrame(np.arange(24).reshape(2, 12), pd.Index([1990, 1991], name="Year"), months)
    series = read(table.assign(Annual=table.sum(axis=1)).to_csv()).value
    assert_array_equal(series, np.arange(24))
    assert_array_equal(series.time, pd.date_range("1990", periods=24, freq="MS"))


TWO_YEARS = pd.DataFrame(np.arange(24).reshape(2, 12), pd.Index([1990, 1991], name="year"))


@pytest.mark.parametrize(
    "names",
    [
        "Ene Feb Mar Abr May Jun Jul Ago Sep Oct Nov Dic",
        "Jän Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    ],
)
def test_months_in_other_languages_are_not_sites(read, names):
    series = read(TWO_YEARS.set_axis(names.split(), axis=1).to_csv()).value
    assert_array_equal(series, np.arange(24))
    assert_array_equal(series.time, pd.date_range("1990", periods=24, freq="MS"))


@pytest.mark.parametrize("header", [True, False])
def test_twelve_numbered_columns_are_months_unless_told(read, header):
    text = TWO_YEARS.set_axis(range(1, 13), axis=1).to_csv(header=header)
    with pytest.warns(UserWarning, match="read as months.*layout="):
        assert_array_equal(read(text).value, np.arange(24))
    assert_array_equal(read(text, layout="wide").value, TWO_YEARS)


def test_a_column_for_each_day(read):
    table = split_dates(WIDE).pivot(index=["year", "month"], columns="day", values="Cádiz")
    with pytest.warns(UserWarning, match="read as days"):
        series = read(table.to_csv()).value
    assert_array_equal(series.time, pd.date_range("1999-12-01", "2000-02-29"))
    assert_array_equal(series[:70], VALUES[:, 2])


@pytest.mark.parametrize("shape", ["across", "down", "up"])
def test_the_months_of_a_water_year_stay_in_order(read, shape):
    time = pd.date_range("1989-10", periods=24, freq="MS")
    table = TWO_YEARS.set_axis(pd.Index(time[:12].strftime("%b"), name="month"), axis=1)
    rows = table.stack().rename("value")
    with pytest.warns(UserWarning, match="start in month 10"):
        series = read({"across": table, "down": rows, "up": rows[::-1]}[shape].to_csv()).value
    assert_array_equal(series.time, time)
    assert_array_equal(series, np.arange(24))


def test_years_that_span_two_or_count_back(read):
    assert_array_equal(read("year,q\n1998/99,1\n1999/00,2\n").time, [1998, 1999])
    assert_array_equal(read("year,q\n2001-02,1\n2002-03,2\n").time, [2001, 2002])
    with pytest.warns(UserWarning, match="counts back"):
        data = read("year_BP,q\n0,1\n1,2\n2,3\n")
    assert data.q.to_series().to_dict() == {1948: 3, 1949: 2, 1950: 1}


def test_a_record_of_two_digit_years_is_not_cut_at_1969(read):
    time = pd.date_range("1951", "2005", freq="MS")
    table = pd.DataFrame({"date": time, "q": np.arange(len(time))})
    data = read(csv(table, date_format="%b-%y"), date_format="%b-%y")
    assert_array_equal(data.time, time)
    assert_array_equal(data.q, table.q)


def test_a_column_with_units_in_its_cells_is_named(read):
    with pytest.warns(UserWarning, match="'rain' is left out.*'3 mm'"):
        assert list(read("year,flow,rain\n1990,1,3 mm\n1991,2,4.5 mm\n")) == ["flow"]


def test_units_in_a_column_or_a_row_of_their_own(read):
    assert read(csv(LONG.assign(unit="m3/s"))).value.units == "m3/s"
    assert read(below_header(csv(WIDE), ",m³/s,m³/s,m³/s")).value.units == "m³/s"
    assert read("year,rain (millimetres)\n1990,1\n1991,2\n").rain.units == "millimetres"
    with pytest.warns(UserWarning, match="differ in units: cfs, m3/s"):
        read(csv(LONG.assign(unit=np.where(LONG.site == "Cádiz", "cfs", "m3/s"))))


def test_a_row_with_no_date_is_named_and_never_taken_for_the_header(read):
    with pytest.warns(UserWarning, match="no time.*'5'"):
        data = read("date,q\n2001-01-01,1\n,5\n2001-01-02,2\n2001-01-03,3\n")
    assert_array_equal(data.q, [1, 2, 3])


def test_a_column_of_flags_does_not_split_a_series_into_sites(read):
    assert_array_equal(read("year,code,q\n1,A,5\n2,B,6\n3,A,7\n").q, [5, 6, 7])
    assert read("year,code,q\n1,A,5\n1,B,6\n2,A,7\n").q.shape == (2, 2)


def test_hours_in_their_own_column(read):
    data = read("date,time,level\n2000-01-01,23:00,1\n2000-01-01,24:00,2\n2000-01-02,01:00,3\n")
    assert_array_equal(data.time, pd.date_range("2000-01-01 23:00", periods=3, freq="h"))


def test_words_are_named_and_can_be_given_a_meaning(read):
    text = "year;rain\n1990;1,5\n1991;Ip\n1992;broken\n1993;NA\n1994;3\n1995;4\nTotal;8,5\n"
    with pytest.warns(UserWarning, match="Ip|broken|Total") as caught:
        assert_array_equal(read(text).rain, [1.5, 0, np.nan, np.nan, 3, 4])
    assert len(caught) == 3
    with warnings.catch_warnings(action="error"):
        data = read(text.rpartition("Total")[0], replace={"Ip": 0.05}, missing=["broken", 4])
    assert_array_equal(data.rain, [1.5, 0.05, np.nan, np.nan, 3, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,flow\n", "no rows"),
        ("id,area\n1,2.5\n2,3.5\n", "No time axis"),
        ("date,flow\n2001-02-28,1\n2001-02-30,2\n", "'2001-02-30'.*not a date"),
        ("year,month,day,flow\n2001,2,28,1\n2001,2,30,2\n", "'2001-2-30'.*not a date"),
        ("date,flow\n13/01/2001,1\n01/14/2001,2\n", "mix both orders"),
        ("date,flow\n1 ene 2001,1\n2 ene 2001,2\n", "'1 ene 2001'.*date_format"),
        ("date,flow\n13/01/01,1\n14/01/01,2\n", "no century"),
        ("date,flow\n36892,1\n36893,2\n", "serial numbers.*time_units"),
        ("date,flow\n2001-01-01,1\n2001-01-01,2\n", "duplicate times"),
        ("date,flow\n2001-01-01,1,5\n2001-01-02,2\n", "does not match the header"),
        ("date a b\n2001-01-01 1 2\n2001-01-02 2\n", "does not match the header"),
        ("year;flow\n2001;987\n2002;1,234\n", "'1,234'.*ambiguous.*decimal="),
        ("year,spi\n2001,0.5\n2002,(1.2)\n2003,1\n", "negative"),
        ("id,1990,1991,1992\na,1,2,3\nb,4,5,6\n", "transpose"),
        ("1990 1 2.5\n1990 2 3.5\n1990 3 1.5\n", "add a header"),
        ("water year,month,q\n1990,9,1\n1990,10,2\n", "in which month"),
        ("year,a,a\n2001,1,2\n2002,3,4\n", "named 'a'"),
    ],
)
def test_what_cannot_be_known_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_options_that_errors_name_work(read):
    serial = read("date,flow\n36892,1\n36893,2\n", time_units="days since 1899-12-30")
    short = read("date,flow\n01/01/01,1\n02/01/01,2\n", date_format="%d/%m/%y")
    for data in (serial, short):
        assert_array_equal(data.time, pd.date_range("2001", periods=2))
    assert_array_equal(read("year;q\n2001;987\n2002;1,234\n", decimal=".").q, [987, 1234])
    assert list(read("n,when\n5,1901\n6,1902\n", dim="when").when) == [1901, 1902]
    assert read("k,year,q\n1,1,5\n1,2,6\n2,1,7\n2,2,8\n", site="k").q.sel(site="2").sum() == 15


def test_columns_are_variables_if_their_names_or_units_differ(read):
    text = "year,flow (m3/s),rain [mm]\n2001,1,2\n2002,3,4\n"
    assert {name: v.units for name, v in read(text).items()} == {"flow": "m3/s", "rain": "mm"}
    assert list(read("Jahr,Niederschlag,Abfluss\n2001,1,2\n2002,3,4")) == [
        "Niederschlag",
        "Abfluss",
    ]
    assert list(read(text, var="FLOW")) == ["flow"]
    assert read("year,a,b\n,cfs,cfs\n2001,1,2\n2002,3,4\n").value.units == "cfs"
    assert list(read(csv(WIDE), layout="variables")) == SITES
    column = read(csv(WIDE)).drought.threshold("Cádiz", quantile=0.5)
    assert column == pytest.approx(np.median(VALUES[:, 2]))


def test_what_describes_a_site_becomes_its_coordinates(read, tmp_path):
    lon = dict(zip(SITES, [15.5, 16.1, -6.3], strict=True))
    data = read(csv(LONG.assign(Longitude=LONG.site.map(lon), river="Elbe")))
    assert list(data) == ["value"]
    assert_array_equal(data.lon, [15.5, 16.1, -6.3])
    (tmp_path / "sites.csv").write_text("lat,lon,id\n36.5,-6.3,Cádiz\n50,15.5,6000\n49,16.1,16000")
    assert_array_equal(read(csv(WIDE), coordinates=tmp_path / "sites.csv").lat, [50, 49, 36.5])


@pytest.mark.parametrize("style", ["owda", "erda"])
def test_an_atlas_as_text_goes_back_on_its_grid(read, tmp_path, style):
    atlas = gridfreq.tutorial.synthetic_atlas(40).pdsi.sel(lat=slice(43, 46), lon=slice(8, 13))
    cells = atlas.stack(cell=["lon", "lat"]).dropna("cell", how="all")
    numbers = np.arange(1, cells.sizes["cell"] + 1)
    table = pd.DataFrame(cells.fillna(-99.999).values, atlas.time, numbers)
    table.iloc[0, 0] = -99.999
    points = pd.DataFrame({"gridpt": numbers, "longitude": cells.lon, "latitude": cells.lat})
    if style == "owda":
        name, text = "owda.txt", table.to_csv(sep=" ", index_label="year__#")
        xy = points.iloc[:, 1:].assign(i=1, file="a.txt").to_string(index=False, header=False)
        (tmp_path / "owda-xy.txt").write_text(xy)
    else:
        name = "erda-pdsi.txt"
        text = "# ERDA\n" + table.add_prefix("GP").to_csv(sep="\t", index_label="year")
        (tmp_path / "erda-gridpts.txt").write_text("# grid\n" + csv(points[::-1], sep="\t"))
    with pytest.warns(UserWarning, match="-99.999"):
        data = read(text, name)
    assert data.pdsi.count() == atlas.count() - 1
    xr.testing.assert_equal(data.pdsi[1:], atlas[1:])


def test_a_long_table_of_positions_is_a_grid(read):
    atlas = gridfreq.tutorial.synthetic_atlas(12).pdsi.sel(lat=slice(47, 49), lon=slice(8, 11))
    data = read(atlas.to_dataframe().rename_axis(["Time", "Lat", "Lon"]).to_csv())
    xr.testing.assert_equal(data.pdsi, atlas)


def test_aemet_matches_pandas():
    path = shared("data/aemet_monthly_5973.CSV.gz")
    with pytest.warns(UserWarning, match="'Ip'|UTF-8"):
        rain = gridfreq.open_dataset(path, var="Prec.total")["Prec.total"]
    table = pd.read_csv(path, sep=";", encoding="latin-1", compression="gzip")
    expected = table["Prec.total"].replace("Ip", "0").str.replace(",", ".").astype(float)
    months = pd.to_datetime({"year": table["Año"], "month": table["Mes"], "day": 1})
    assert rain.size == 923
    assert rain.count() == expected.count()
    assert_allclose(rain.sel(time=months.values), expected)


def test_the_czech_table_equals_its_array():
    table = gridfreq.open_dataset(shared("data/czech133_deficit_volumes.csv"))
    array = xr.load_dataset(shared("data/czech133_annual_max_deficit.nc"))
    table = table.sel(site=array.catchment.values)
    assert_allclose(table.dV, array.deficit_volume)
    assert_array_equal(table.cluster, array.cluster)
