import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    annual,
    assert_same_lazily,
    dated,
    from_csv,
    reference,
    reference_table,
    run,
    shared,
)

import gridfreq
from gridfreq import InputError, Status

USGS = {"model": "minima", "dist": "logpe3", "method": "moments"}


def published(name):
    return json.loads(shared("reference/lowflow/published.json").read_text())["cases"][name]


def flow(seed=0, years=12, cells=3):
    noise = np.random.default_rng(seed).normal(size=(365 * years, cells))
    return dated(
        np.exp(pd.DataFrame(noise).ewm(span=20).mean().values * 3), "1990-02-03", units="m3 s-1"
    )


@pytest.mark.parametrize(
    ("months", "year_start"), [(None, 4), ([6, 7, 8], 1), ([12, 1, 2], 1), ([3, 9], 1)]
)
@pytest.mark.parametrize("holes", [False, True])
def test_block_minima_are_those_of_pandas(months, year_start, holes):
    series = flow(cells=1).squeeze()
    series[np.random.default_rng(1).choice(len(series), 40)] = np.nan
    given = series.dropna("time") if holes else series
    found = given.drought.block_minima(
        smooth=7, months=months, year_start=year_start, min_coverage=0
    )
    values = series.to_series()
    first = 12 if months == [12, 1, 2] else year_start
    years = values.index.year - (values.index.month < first)
    values = values.where(values.index.month.isin(months or range(13)))
    expected = values.groupby(years).apply(lambda one: one.rolling(7).mean().min())
    assert_allclose(found, expected)
    assert found.long_name == "7-day mean of x"


def test_a_dry_river_gives_exactly_zero_and_coverage_is_that_of_the_season():
    series = flow(cells=1).squeeze() * 1e7 / 3
    series.loc["1995-07-10":"1995-07-16"] = 0
    series.loc["1997-06-01":"1997-06-25"] = np.nan
    summer = series.drought.block_minima(smooth=7, months=[6, 7, 8])
    assert summer.sel(year=1995) == 0
    assert summer.sel(year=1997).isnull()
    assert summer.sel(year=slice(1990, 2001)).count() == 11
    assert series.drought.block_minima(months=[6, 7, 8], min_coverage=1).sel(year=1996).notnull()
    assert_same_lazily(
        lambda data: data.drought.block_minima(smooth=7), flow(), {"cell": 1, "time": 999}
    )


def test_log_pearson_is_scipys_and_zeros_are_the_worst_years():
    values = np.random.default_rng(0).lognormal(1, 0.6, 40)
    values[:3] = 0
    logs, p = np.log10(values[3:]), np.array([0.05, 0.1, 0.5])
    law = stats.pearson3(stats.skew(logs, bias=False), logs.mean(), logs.std(ddof=1))
    fit = annual(values).drought.fit(**USGS)
    assert_allclose(fit.drought.return_level(1 / p), [0, *10 ** law.ppf((p[1:] - 0.075) / 0.925)])
    assert fit.drought.return_period(0) == pytest.approx(40 / 3)
    assert annual(0 * values).drought.fit(**USGS).status == Status.ALWAYS_ZERO


@pytest.mark.parametrize(
    ("dist", "law"), [("normal", stats.norm), ("gumbel", stats.gumbel_r), ("pe3", stats.pearson3)]
)
def test_a_fit_by_moments_has_the_samples_moments(dist, law):
    values = np.random.default_rng(0).gamma(3, size=30)
    fit = annual(values).drought.fit(dist=dist, method="moments")
    found = law(
        *([fit["shape"].item()] if "shape" in fit else []), fit.location.item(), fit.scale.item()
    )
    assert_allclose([found.mean(), found.std()], [values.mean(), values.std(ddof=1)])
    assert_allclose(fit.drought.return_level(50), found.isf(0.02))


def test_the_weibulls_bound_is_free_unless_it_would_be_negative():
    chances = (np.arange(400) + 0.5) / 400
    bounded, wide = stats.weibull_min(2, 5, 3).ppf(chances), stats.norm(3, 0.98).ppf(chances) ** 0.8
    fit = annual(
        np.column_stack([bounded, wide, np.where(chances < 0.01, 0, bounded)])
    ).drought.fit(model="minima")
    assert_allclose(fit.location, [5, 0, 0], atol=0.05)
    l1, l2 = stats.lmoment(wide, [1, 2])
    assert fit["shape"][1] == pytest.approx(-np.log(2) / np.log(1 - l2 / l1))


def test_the_wrong_tail_draws_a_caution():
    lows = flow().drought.block_minima()
    with pytest.warns(UserWarning, match="model 'minima'"):
        assert "rare mild years" in lows.drought.fit().drought.summary()
    with pytest.warns(UserWarning, match="model 'maxima'"):
        flow().drought.block_maxima().drought.fit(model="minima")
    daily_lows = flow().assign_attrs(cell_methods="time: minimum")
    assert "mild years" not in daily_lows.drought.fit().drought.summary()
    with pytest.raises(InputError, match="no largest event"):
        lows.drought.fit(model="minima").drought.largest(50)


@pytest.mark.parametrize(
    ("dist", "method"), [("gev", "lmoments"), ("gev", "ml"), ("gev", "gml"), ("gumbel", "moments")]
)
def test_the_extreme_value_laws_are_mirrored(dist, method):
    values = annual(-stats.genextreme(0.15).rvs((50, 4), random_state=0))
    low = values.drought.fit(model="minima", dist=dist, method=method)
    high = (-values).drought.fit(dist=dist, method=method)
    assert_allclose([low.location, low.scale], [-high.location, high.scale], atol=1e-5)
    assert_allclose(low.drought.return_period(-3), high.drought.return_period(3), 1e-3)
    lows, highs = (fit.drought.interval(50, n_boot=3000) for fit in (low, high))
    assert_allclose(lows.return_level, -highs.return_level, 1e-4)
    assert_allclose([lows.lower, lows.upper], [-highs.upper, -highs.lower], 0.05)


def test_the_amazons_drought_index_in_a_warming_world():
    table = reference_table("attribution/amazon_2023.csv").set_index("year").to_xarray()
    case = reference("attribution/values")["cases"]["spei_gev_shift_gmst_only"]["converged"]
    fit = table.drought.fit("spei", model="minima", dist="gev", covariates="gmst")
    assert_allclose(
        [fit["shape"], fit.location_per_gmst], [case["shape"], case["alpha_gmst"]], 1e-3
    )
    period = fit.drought.at(gmst=0).drought.return_period(case["event"])
    assert_allclose(period, case["return_period"], 1e-3)


def test_minima_mirror_maxima_in_tests_covariates_and_cross_validation():
    values = annual(np.random.default_rng(0).normal(0, 1, (60, 3)) + np.arange(60)[:, None] / 30)
    low, high = {"model": "minima", "dist": "normal"}, {"dist": "normal"}
    fits = [
        data.drought.fit(covariates="time", **how).drought.at(time=1950)
        for data, how in ((values, low), (-values, high))
    ]
    lows, highs = (fit.drought.interval(20) for fit in fits)
    assert_allclose([lows.lower, lows.upper], [-highs.upper, -highs.lower], atol=1e-4)
    scores = [
        data.drought.cross_validate({"normal": how}, repeats=5)
        for data, how in ((values, low), (-values, high))
    ]
    assert_allclose(scores[0].quantile_loss, scores[1].quantile_loss)
    assert_allclose(scores[0].nde_mean, -scores[1].nde_mean)


@pytest.mark.parametrize(
    "how", [{"regions": 1}, {"shrink": True}, {"shrink": True, "dist": "logpe3"}], ids=str
)
def test_pooling_improves_low_flows(how):
    law = stats.lognorm(0.4, 0, 5) if "dist" in how else stats.weibull_min(2.5, 1, 4)
    series = annual(law.rvs((30, 100), random_state=0)).assign_coords(
        lon=("cell", np.arange(100.0)), lat=0
    )
    fits = [
        series.drought.fit(model="minima", **options)
        for options in ({"dist": how.get("dist")}, how)
    ]
    at_site, pooled = (((fit.drought.return_level(50) - law.ppf(0.02)) ** 2).mean() for fit in fits)
    assert pooled < 0.3 * at_site


@pytest.mark.parametrize("p0", [0, 0.04])
@pytest.mark.parametrize("dist", ["logpe3", "weibull"])
@pytest.mark.slow
def test_intervals_and_rarity_cover(dist, p0):
    rng = np.random.default_rng(0)
    chances = rng.random((50, 1500))
    logs, weibull = stats.pearson3(-0.5, 1, 0.3), stats.weibull_min(2, 0 if p0 else 3, 8)

    def level(p):
        p = np.maximum((p - p0) / (1 - p0), 0)
        return np.where(p > 0, 10 ** logs.ppf(p) if dist == "logpe3" else weibull.ppf(p), 0)

    fit = (
        annual(level(chances))
        .drought.fit(**USGS if dist == "logpe3" else {"model": "minima"})
        .drought
    )
    limits, rarity = fit.interval(10, n_boot=200), fit.rarity(float(level(0.1)), n_boot=200)
    assert 0.86 <= ((limits.lower <= level(0.1)) & (level(0.1) <= limits.upper)).mean() <= 0.94
    assert 0.86 <= ((rarity.lower <= 10) & (rarity.upper >= 10)).mean() <= 0.94


@pytest.mark.parametrize("name", ["raccoon_annual", "raccoon_summer", "bell_creek", "peak_creek"])
def test_the_published_values_of_the_usgs(name):
    case = published(name)
    values = reference_table(f"lowflow/{case['file']}")[case["column"]]
    fit = annual(values).drought.fit(**USGS)
    levels = fit.drought.return_level(1 / np.array(case["non_exceedance"]))
    assert_allclose(levels, case["recomputed"]["quantiles"], rtol=1e-6)
    assert_allclose(
        levels, case["published"]["quantiles"], *case["tolerance_against_published"].values()
    )
    assert fit["shape"] == pytest.approx(case["recomputed"]["skew_log10"])


@pytest.mark.parametrize("days", [1, 7, 30])
def test_rivers_from_their_daily_flow(days):
    scott = from_csv(shared("reference/lowflow/scott_river_daily.csv"))
    case = published("scott_river")
    fit = scott.drought.block_minima(smooth=days, year_start=4, min_coverage=1).drought.fit(**USGS)
    levels = fit.drought.return_level(1 / np.array(case["non_exceedance"]))
    assert_allclose(levels, case["recomputed"][f"{days}_day"]["quantiles"], rtol=1e-6)
    # lfstat's window may cross the start of a year.
    means = from_csv(shared("reference/ngaruroro.csv")).rolling(time=days).mean()
    fit = means.drought.fit(model="minima", year_start=9, min_coverage=0)
    expected = published("ngaruroro")[f"{days}_day"]["recomputed"]
    assert_allclose(
        fit.drought.return_level([2, 10, 100]), [expected[f"level_{n}"] for n in (2, 10, 100)], 1e-5
    )


def test_other_definitions_of_the_same_rivers():
    scott = from_csv(shared("reference/lowflow/scott_river_daily.csv")).drought
    expected = published("scott_river")["7Q10_under_other_definitions"]
    cases = {
        "calendar_year": (1, USGS),
        "year_from_october": (10, USGS),
        "weibull_l_moments": (4, {"model": "minima", "location": "free"}),
    }
    for name, (first, how) in cases.items():
        fit = scott.block_minima(smooth=7, year_start=first, min_coverage=1).drought.fit(**how)
        assert_allclose(fit.drought.return_level(10), expected[name], 1e-5)
    ngaruroro = from_csv(shared("reference/ngaruroro.csv")).drought
    rules = published("ngaruroro")["7_day_other_rules_not_published"]
    for coverage, expected in zip((0.8, 1), rules.values(), strict=True):
        fit = ngaruroro.block_minima(smooth=7, year_start=9, min_coverage=coverage).drought.fit(
            model="minima"
        )
        assert_allclose(fit.drought.return_level(100), expected["level_100"], 1e-5)


@pytest.mark.parametrize("name", ["ngaruroro", "ray"])
def test_the_weibull_is_lfstats(name):
    case = reference("lfstat_evfit")["cases"][name]
    fit = annual(reference_table(case["input"]).iloc[:, -1]).drought.fit(model="minima")
    assert_allclose(fit.drought.return_level(case["return_periods"]), case["quantiles"], rtol=1e-5)


def test_the_command_gives_a_7q10_its_rarity_and_levels_by_duration(tmp_path, capsys):
    series = flow(years=25, cells=1).squeeze(drop=True).rename("flow")
    series.to_series().rename_axis("date").to_csv(tmp_path / "flow.csv")
    run("info", tmp_path / "flow.csv")
    suggested = capsys.readouterr().out.splitlines()[-1].split()[1:]
    run(*suggested, "--event", 2003, "--durations", 1, 7, 30, "--out", tmp_path / "out")
    minima = series.drought.block_minima(smooth=7, year_start=4, min_coverage=1)
    fit = minima.drought.fit(**USGS).drought
    with gridfreq.open_dataset(tmp_path / "out/return_levels.nc") as levels:
        assert_allclose(levels.return_level.squeeze(), fit.return_level(10))
    rarity = xr.load_dataset(tmp_path / "out/rarity.nc")
    assert_allclose(rarity.return_period, fit.return_period(minima.sel(year=2003)))
    curves = pd.read_csv(tmp_path / "out/severity_duration.csv").set_index("duration")
    assert curves.return_level[7] == pytest.approx(fit.return_level(10).item())
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "falls below" in page
    assert "at least as bad" in page
    assert "at least as bad" in capsys.readouterr().out


def test_the_command_fits_sums_with_no_event_flag(tmp_path):
    series = flow(cells=1).squeeze(drop=True).rename("rain").assign_attrs(units="mm")
    series.to_netcdf(tmp_path / "in.nc")
    run("run", tmp_path / "in.nc", "--accumulate", 3, "--months", 6, 7, "--out", tmp_path / "out")
    sums = series.rolling(time=3).sum()
    expected = sums.where(sums.time.dt.month.isin([6, 7])).groupby("time.year").max()
    assert_allclose(xr.load_dataset(tmp_path / "out/fit.nc").maxima, expected)


def test_a_river_with_dry_years_has_jeffreys_limits_for_running_dry():
    values = np.append(np.zeros(5), stats.weibull_min(0.9).rvs(37, random_state=0))
    rarity = annual(values).drought.fit(model="minima").drought.rarity(0)
    assert_allclose([rarity.upper, rarity.lower], 1 / stats.beta(5.5, 37.5).ppf([0.05, 0.95]), 0.02)


def test_a_level_within_the_dry_years_needs_no_law():
    values = np.zeros((25, 3))
    values[:2, 1], values[3:, 2] = (1, 2), np.nan
    fit = annual(values).drought.fit(model="minima")
    assert fit.status.all()
    assert_allclose(fit.drought.return_level([1.05, 10]), [[0, np.nan, np.nan], [0, 0, np.nan]])
    assert_allclose(fit.drought.return_period(0), [1, 25 / 23, np.nan])
    assert "the lowest" in fit.drought.return_level(10).long_name


def test_the_name_of_annual_maxima_draws_no_caution():
    values = annual(np.random.default_rng(0).gumbel(size=40), long_name="annual maximum deficit")
    assert "opposite" not in values.drought.fit().drought.summary()
