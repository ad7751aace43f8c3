import html
import re

import numpy as np
import pytest
import xarray as xr
from support import annual, run

from gridfreq.report import words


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
