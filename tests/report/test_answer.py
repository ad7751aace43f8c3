import html
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import annual, run

from gridfreq.report import words

pytestmark = pytest.mark.usefixtures("pictures_if_slow")


def report_of(series, folder, flags=""):
    series.to_netcdf(folder / "in.nc")
    run("run", folder / "in.nc", *flags.split(), "--out", folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    page = re.sub(r"<(style|script).*?</\1>", "", page, flags=re.DOTALL)
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())
    return text, xr.load_dataset(folder / "return_levels.nc")


def test_a_gauge_gets_its_level_its_chance_and_its_worst_years(tmp_path):
    values = np.random.default_rng(1).uniform(10, 20, 60)
    values[17] = 21.5
    flags = "--dist gev --periods 20 50 --interval 0.8"
    text, saved = report_of(annual(values, units="mm"), tmp_path, flags)
    level, low, high = (saved[name][1].item() for name in ("return_level", "lower", "upper"))
    assert f"50-year level of x is {level:.3g} mm (80 % limits: {low:.3g} to {high:.3g})" in text
    assert "2 % in each year, or 45 % in 30 years" in text  # 1 - 0.98 ** 30
    assert "How rare 1918 21.5 mm" in text
    assert not re.search(r"\binf\b|\bnan\b|\d{3},\d{3} years", text)
    assert text.index("50-year level") < text.index("on record") < text.index("Methods")


@pytest.mark.parametrize(
    ("model", "sign", "claim"),
    [("maxima", 1, "highest at cell 4"), ("minima", -1, "lowest at cell 0")],
)
def test_the_worst_place_and_year_follow_the_models_tail(tmp_path, model, sign, claim):
    values = np.random.default_rng(2).normal(size=(50, 5)) + 20 * np.arange(1, 6)
    values[30] += 5 * sign
    series = annual(values, units="m3 s-1").assign_coords(cell=np.arange(5))
    text, saved = report_of(series, tmp_path, f"--model {model} --dist gev")
    typical = saved.return_level.sel(return_period=100, cell=2).item()
    assert f"is {typical:.3g} m³/s (90 % limits" in text
    assert "typical site (cell 2)" in text
    assert claim in text
    assert "How rare there 1931 5 of 5 (100 %)" in text


def test_a_run_where_most_cells_fail_says_that_first(tmp_path):
    values = np.random.default_rng(3).normal(size=(80, 5)) + np.array([0, 9, 9, 9, 9])
    text, _ = report_of(annual(values), tmp_path, "--threshold 0 --dist gpd")
    assert text.index("Only 1 of the 5 sites with data") < text.index("100-year drought")
    assert "names no units" in text


def test_numbers_are_rounded_for_reading():
    shown = map(words.figure, [4274.5, -0.0, 0.012345, np.inf, np.nan])
    assert list(shown) == ["4,275", "0", "0.0123", "no limit", "–"]
    assert words.percent(1 - 0.5**30) == "over 99 %"


def test_years_that_hit_all_places_rank_by_how_hard(tmp_path):
    values = np.random.default_rng(4).gumbel(20, size=200)
    text, _ = report_of(annual(np.column_stack([values, 2 * values])), tmp_path)
    assert re.findall(r"(\d{4}) 2 of 2", text) == [str(1901 + k) for k in np.argsort(-values)[:5]]


def test_rivers_that_run_dry_count_in_the_answer(tmp_path, capsys):
    values = np.random.default_rng(5).uniform(10, 20, (40, 5)) * np.arange(1, 6)
    values[:, 0] = 0
    values[2:, 1] = 0
    series = annual(values, units="m3 s-1").assign_coords(cell=list("abcde"))
    text, saved = report_of(series, tmp_path, "--model minima")
    assert (saved.status[:2] != 0).all()
    assert "Return levels of the lowest x" in text
    assert "typical site (c)" in text  # the median of five, and not of the three with a law
    assert "lowest, 0 m³/s, at 2 sites: a; b." in text
    assert "2 sites fall to 0" in text
    assert "data but no fit" not in text
    assert re.search(r"100 years a 0 .*b 0 ", text)
    capsys.readouterr()
    run("levels", tmp_path / "fit.nc", "--periods", 20, "--out", tmp_path / "more")
    assert re.search(r"\na +0\nb +0\n", capsys.readouterr().out)


def test_a_duration_says_how_long_its_steps_are(tmp_path):
    series = annual(np.random.default_rng(9).normal(size=150))
    text, _ = report_of(series, tmp_path, "--threshold 0 --measure duration --dist gpd")
    assert "A time step is one year." in text
    assert "no units" not in text


def test_one_river_that_is_always_dry_has_an_answer(tmp_path):
    text, _ = report_of(annual(np.zeros(30), units="m3 s-1"), tmp_path, "--model minima")
    assert "100-year low of x is 0 m³/s" in text
    assert "no return levels" not in text


def test_an_ordinary_dry_year_is_no_hit(tmp_path):
    values = np.random.default_rng(6).uniform(10, 20, (60, 2))
    values[::2, 0] = 0
    values[10, 1] = 8
    text, _ = report_of(annual(values), tmp_path, "--model minima")
    assert "1911 1 of 2" in text
    assert not re.search(r"\d{4} 2 of 2", text)


def test_a_seasonal_run_names_its_season(tmp_path):
    time = pd.date_range("1961", periods=480, freq="MS")
    series = xr.DataArray(np.random.default_rng(7).gumbel(20, size=480), {"time": time}, name="x")
    text, _ = report_of(series, tmp_path, "--months 12 1 2")
    assert "Return levels of x in December to February" in text
    assert "100-year level of x in December to February is" in text
    assert words.season([9, 3, 4]) == "March to April and September"


def test_the_inputs_own_clusters_are_no_regions_and_traits_are_named(tmp_path):
    place = np.arange(6.0)
    series = annual(np.random.default_rng(8).gumbel(20, size=(40, 6))).assign_coords(
        lon=("cell", place), lat=("cell", 50 + place % 2), cluster=("cell", [1, 1, 1, 2, 2, 2])
    )
    series = series.assign_coords(height=("cell", place**2))
    text, _ = report_of(series, tmp_path, "--neighbours 3 --traits height")
    assert "pooled with the 3 sites nearest to it" in text
    assert "these traits: height." in text
    assert not (tmp_path / "regions.png").exists()
    assert '"regions":null' in (tmp_path / "report.html").read_text(encoding="utf-8")
    report_of(series, tmp_path, "--regions cluster --overwrite")
    assert (tmp_path / "regions.png").exists()


def test_limits_too_wide_to_plan_for_are_called_so(tmp_path):
    values = np.random.default_rng(0).pareto(1.5, 25)
    text, saved = report_of(annual(values, units="ft3"), tmp_path, "--dist gpd --interval 0.9")
    ratio = (saved.upper / saved.return_level).sel(return_period=100).item()
    assert f"or {float(f'{ratio:.2g}'):g} times the estimate" in text
    assert "plan for the upper limit" not in text
    assert "ft³ (90 % limits" in text


def test_the_answer_names_the_threshold_and_a_numbered_site_as_a_site(tmp_path):
    values = np.random.default_rng(0).normal(size=(150, 1)) * [1, 3]
    series = annual(values).assign_coords(cell=["1200", "2400"])
    text, _ = report_of(series, tmp_path, "--threshold -0.5 --dist gpd")
    assert "below the threshold, which is -0.5." in text
    assert "highest at site 2400:" in text


def test_levels_with_a_trend_say_for_which_year_they_hold(tmp_path, capsys):
    values = np.random.default_rng(0).normal(size=(60, 2)) + np.arange(60)[:, None] / 10
    text, saved = report_of(annual(values), tmp_path, "--covariates time --at time=1930")
    assert saved.at_time == 1930
    assert saved.return_level.long_name.endswith(", in 1930")
    assert "outside the record" not in text
    for flags, year in (([], 1960), (["--at", "time=2100"], 2100)):
        capsys.readouterr()
        run("levels", tmp_path / "fit.nc", *flags, "--out", tmp_path / str(year))
        assert (pd.read_csv(tmp_path / str(year) / "return_levels.csv")["at_time"] == year).all()
        assert ("outside the record" in capsys.readouterr().out) == (year == 2100)
