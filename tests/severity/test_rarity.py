import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import (
    annual,
    assert_same_lazily,
    dated,
    every_fit,
    nothing_computes,
    region,
    run,
    series_for,
)

import gridfreq
from gridfreq import InputError
from gridfreq.report.words import how_often


def index(cells=5, steps=3000):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(steps, cells)))
    return dated(4 * noise.ewm(span=25).mean().values, units="mm")


@pytest.mark.parametrize(
    "when", ["2003-08-15", "2005-02", 2004, slice("2002-11-20", "2003-01")], ids=str
)
@pytest.mark.parametrize("pooling", [None, "time"])
def test_during_finds_what_the_table_of_events_shows(when, pooling):
    events = index().drought.events(threshold=-0.3, pooling=pooling)
    days = events.time.sel(
        time=when if isinstance(when, slice) else slice(str(when), str(when))
    ).values
    table = events.drought.to_table()
    table = table[(table.start <= days[-1]) & (table.end >= days[0])]
    expected = table.sort_values("deficit").groupby("cell").last().reindex(range(5))
    found = events.drought.during(when)
    for name in ("deficit", "duration", "intensity"):
        assert_allclose(found[name], expected[name].fillna(0))
    for name in ("start", "end"):
        np.testing.assert_array_equal(found[name], expected[name])
    xr.testing.assert_equal(events.deficit.drought.during(when).end, found.end)


def test_during_on_months_gaps_and_cut_records():
    values = np.array([[1, -1, -2, -1, 1, 1], [1, 1, np.nan, 1, 1, 1], [1] * 6]).T
    series = annual(values).assign_coords(
        time=xr.date_range("2001", periods=6, freq="MS", calendar="360_day", use_cftime=True)
    )
    events = series.drought.events(threshold=0)
    assert_allclose(events.drought.during("2001-03-30").deficit, [4, np.nan, 0])
    assert_allclose(
        events.isel(time=slice(2, None)).drought.during("2001-04").deficit, [np.nan, 0, 0]
    )
    for when, words in ((1990, "no step in 1990"), ("2001-13", "no date"), ("summer", "no date")):
        with pytest.raises(InputError, match=words):
            events.drought.during(when)
    assert_same_lazily(
        lambda data: data.drought.events(threshold=0).drought.during(2003),
        index(),
        {"cell": 2, "time": 700},
    )


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"accumulate": 5}, {"smooth": 3, "pooling": "time"}], ids=str
)
def test_a_bridge_is_interpolation_over_short_gaps(holes, options):
    series = index(1).squeeze()
    short = np.arange(40, 2900, 50)
    series[[*short, *short + 1, *range(1015, 1019)]] = np.nan
    filled = series.interpolate_na("time", max_gap="4D")
    assert filled.isnull().sum() == 4
    expected = filled.drought.events(threshold=0, **options).drought.to_table()
    found = (
        (series.dropna("time") if holes else series)
        .drought.events(threshold=0, bridge=3, **options)
        .drought.to_table()
    )
    exact = not holes or not options  # a moving window is interpolated over a hole as a whole
    assert_allclose(
        found.deficit.nlargest(5), expected.deficit.nlargest(5), rtol=1e-9 if exact else 0.02
    )
    assert not exact or found.duration.tolist() == expected.duration.tolist()


@pytest.mark.parametrize("options", every_fit().values(), ids=every_fit())
def test_rarity_is_the_return_period_with_limits(options):
    fit = series_for(options["model"]).drought.fit(**options).drought
    level = fit.return_level(30).squeeze(drop=True)
    rarity = fit.rarity(level, n_boot=40)
    assert_allclose(rarity.return_period, 30, rtol=1e-6)
    assert (
        (rarity.lower >= 1)
        & (rarity.lower <= 30.001)
        & (rarity.upper >= 29.999)
        & (rarity.upper > 1.2 * rarity.lower)
    ).all()


def test_the_exponential_has_its_exact_limits_and_no_drought_the_period_one():
    values = np.random.default_rng(0).exponential(3, 25)
    fit = annual(values).drought.fit(dist="exponential", location=0, zero_inflated=False)
    rarity = fit.drought.rarity(9, n_boot=20_000)
    exact = np.exp(9 * stats.gamma(25).ppf([0.05, 0.95]) / values.sum())
    assert_allclose([rarity.lower, rarity.upper], exact, rtol=0.02)
    none = annual(np.r_[values, 0 * values]).drought.fit(dist="gpd").drought.rarity(0)
    assert none.return_period == none.lower == none.upper == 1
    counts = gridfreq.from_parameters(dist="geometric", scale=1)
    assert counts.drought.rarity(3, level=None).return_period == pytest.approx(
        1 / stats.geom(0.5).sf(2)
    )


@pytest.mark.parametrize("p0", [0, 0.5])
def test_limits_cover(p0):
    law = stats.genpareto(0.1, 0, 2)
    fit = region(np.random.default_rng(0), law, 1500, 60, p0).drought.fit(dist="gpd")
    rarity = fit.drought.rarity(law.isf(1 / 40 / (1 - p0)), n_boot=200)
    assert 0.86 <= ((rarity.lower <= 40) & (rarity.upper >= 40)).mean() <= 0.94


@pytest.mark.slow
def test_the_map_and_the_words_claim_no_more_than_a_record_shows(tmp_path, capsys):
    pdsi = gridfreq.tutorial.synthetic_atlas(120).pdsi.sel(lat=slice(45, 50), lon=slice(8, 16))
    year = int(pdsi.time[60])
    pdsi.loc[{"time": year}] = -40
    pdsi.to_netcdf(tmp_path / "in.nc")
    events = pdsi.drought.events(threshold=-1)
    rarity = (
        events.sel(time=slice(None, year - 9))
        .drought.fit("deficit", dist="gpd", min_size=3)
        .drought.rarity(events.drought.during(year), n_boot=30)
    )
    assert np.isinf(rarity.return_period).any()
    texts = [text.get_text() for text in rarity.drought.plot.map().axes[0].get_legend().get_texts()]
    assert texts[:7] == [
        "under 2",
        "2 to 5",
        "5 to 10",
        "10 to 20",
        "20 to 50",
        "50 to 100",
        "over 100",
    ]
    assert how_often(np.inf, 40) == "less often than once in 40 years"
    run("run", tmp_path / "in.nc", "--threshold", -1, "--event", year, "--out", tmp_path / "out")
    assert f"In {year}, the event was rarer" in capsys.readouterr().out
    saved = xr.load_dataset(tmp_path / "out/rarity.nc")
    xr.testing.assert_allclose(
        saved.observed.variable.transpose(*events.deficit.dims, missing_dims="ignore"),
        events.drought.during(year).deficit.variable,
    )
    assert (tmp_path / "out/rarity.png").exists()


@pytest.mark.parametrize("model", ["minima", "maxima"])
@pytest.mark.parametrize("statistic", ["mean", "total"])
def test_levels_by_duration_are_each_durations_own_and_do_not_cross(model, statistic):
    flow = np.exp(index(40, 5000) / 2).assign_attrs(units="m3 s-1")
    durations, periods = [1, 2, 3, 30], [2, 500]
    curves = flow.drought.severity_duration(
        durations, periods, model=model, statistic=statistic, dist="gev"
    )
    by_year = flow.groupby("time.year")
    means = [
        by_year.map(lambda one, n=n: getattr(one.rolling(time=n).mean(), model[:3])("time"))[:-1]
        for n in durations
    ]
    own = np.array(
        [m.drought.fit(model=model, dist="gev").drought.return_level(periods) for m in means]
    )
    rising = model == "minima"
    ordered = np.apply_along_axis(
        lambda y: optimize.isotonic_regression(y, increasing=rising).x, 0, own
    )
    assert (ordered != own).any()
    if statistic == "total":
        ordered = ordered * 86400 * np.array(durations)[:, None, None]
        ordered = np.apply_along_axis(lambda y: optimize.isotonic_regression(y).x, 0, ordered)
        assert curves.return_level.units == "m3"
    assert_allclose(curves.return_level, ordered, atol=1e-12)
    assert curves.adjusted.any()


def test_levels_by_duration_are_lazy_and_have_a_figure():
    def curves(data):
        return data.drought.severity_duration(
            [1, 10], [5, 20], model="minima", level=0.9, regions=1
        )

    flow = np.exp(index(4, 4000) / 2)
    assert_same_lazily(curves, flow, {"cell": 3, "time": 900})
    axis = curves(flow).drought.plot.severity_duration(site=1).axes[0]
    assert_allclose(axis.lines[1].get_ydata(), curves(flow).return_level[:, 1, 1])
    assert axis.get_xlabel() == "Duration (days)"


def test_rarity_takes_levels_and_the_drought_of_a_selected_site():
    events = index().assign_coords(cell=list("abcde")).drought.events(threshold=-0.3)
    fit = events.drought.fit("deficit", model="pot", min_coverage=0)
    drought = events.drought.during(2004)
    one = fit.sel(cell="b").drought.rarity(drought, level=None)
    assert_allclose(one.return_period, fit.drought.rarity(drought, level=None).return_period[1])
    assert_allclose(fit.drought.rarity(fit.drought.return_level(5), level=None).return_period, 5)


def test_a_season_says_nothing_of_a_drought_that_starts_outside_it():
    events = index().drought.events(threshold=-0.3)
    fit = events.drought.fit(
        "deficit", model="pot", dist="exponential", months=[1, 2, 3, 4, 5, 6], min_size=2
    )
    drought = events.drought.during(2004)
    with pytest.warns(UserWarning, match="outside the months"):
        periods = fit.drought.rarity(drought, level=None).return_period
    np.testing.assert_array_equal(periods.isnull(), drought.start.dt.month > 6)


def test_a_variable_that_has_lost_its_ends_is_pointed_out():
    deficit = index().drought.events(threshold=-0.3).deficit
    with pytest.warns(UserWarning, match="lost their ends"):
        deficit.where(deficit > 0.01, 0).drought.during(2004)


def test_values_below_the_threshold_of_a_fit_are_counted():
    sizes = np.random.default_rng(0).exponential(10, (200, 2)) * (np.arange(200) % 4 > 0)[:, None]
    series, values = annual(sizes), np.array([0, 1, 8, 20, 20.001])
    options = {"model": "pot", "threshold": 20}
    found = series.drought.fit(**options).drought.rarity(values, n_boot=20)
    reaching = (sizes >= values[:, None, None]).sum(axis=1)
    assert_allclose(found.return_period[:3], 200 / reaching[:3])
    assert (found.return_period.diff("level") > 0).all()
    assert (found.upper[0] == 1).all()
    for name, chance in (("lower", 0.95), ("upper", 0.05)):
        share = stats.beta.ppf(chance, reaching + 0.5, 200.5 - reaching)
        assert_allclose(found[name][1:3], 1 / share[1:3])
    with nothing_computes():
        lazy = series.chunk(cell=1).drought.fit(**options).drought.rarity(values, n_boot=20)
    xr.testing.assert_allclose(lazy, found)


def test_a_value_below_the_threshold_is_never_rarer_than_one_above():
    # The SMEV has an event in every year, so it passes its threshold more often than the record.
    sizes = np.random.default_rng(0).exponential(10, (200, 2))
    fit = annual(sizes).drought.fit(model="smev", threshold=20)
    periods = fit.drought.rarity([0, 1, 8, 20, 20.001, 30], level=None).return_period
    assert (periods.diff("level") >= 0).all()
    assert (periods.sel(level=8) == 1).all()


def test_values_below_a_threshold_that_no_record_holds_get_no_period():
    given = gridfreq.from_parameters(
        model="pot", dist="exponential", scale=1, rate=0.1, threshold=5
    )
    series = dated(np.random.default_rng(0).normal(size=600), "1951", "MS") + 10
    peaks = series.drought.peaks(threshold=11.8).drought.fit("excess", model="pot")
    for fit, none, mild in ((given, 0, 4), (peaks, 11.8, 11.5)):
        assert fit.drought.rarity(none, level=None).return_period == 1
        with pytest.warns(UserWarning, match="lower threshold"):
            assert fit.drought.rarity(mild, level=None).return_period.isnull()


def test_events_outside_the_season_of_a_fit_get_no_period():
    events = dated(np.random.default_rng(0).normal(size=600), "1951", "MS").drought.events(
        threshold=0
    )
    fit = events.drought.fit("deficit", months=[6, 7, 8])
    with pytest.warns(UserWarning, match="outside the months"):
        found = fit.drought.rarity(events, level=None).return_period
    assert (found.notnull() == events.time.dt.month.isin([6, 7, 8])).all()
