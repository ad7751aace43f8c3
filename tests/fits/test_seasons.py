import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import (
    annual,
    assert_same_lazily,
    nothing_computes,
    random_events,
    reference_table,
    series_for,
    shared,
)

import gridfreq
from gridfreq import InputError, combine_seasons
from gridfreq.models import MODELS

SUMMER, WINTER = [4, 5, 6, 7, 8, 9], [10, 11, 12, 1, 2, 3]


def test_a_winter_stays_in_one_piece_and_counts_as_a_year():
    series = random_events(cells=2)
    inside = series.where(series.time.dt.month.isin([12, 1, 2]))
    winter = xr.DataArray(series.time.dt.year - (series.time.dt.month < 12), name="year")
    maxima = series.drought.block_maxima(months=[12, 1, 2])
    assert maxima[[0, -1]].isnull().all()
    assert_allclose(maxima[1:-1], inside.groupby(winter).max()[1:-1])
    fit = series.drought.fit(model="pot", months=[12, 1, 2])
    assert_allclose(fit.rate, (inside > 0).groupby(winter).sum()[1:-1].mean("year"))
    assert_allclose(
        series.drought.event_statistics(months=[12, 1, 2]).rate, (inside > 0).sum("time") / 60
    )
    xr.testing.assert_allclose(
        maxima.drought.fit().scale, series.drought.fit(months=[1, 2, 12]).scale
    )
    assert maxima.drought.fit().attrs["season_months"] == "1 2 12"
    record = fit.drought.simulate(3000)
    assert set(record.time.dt.month[(record > 0).any("cell")].values) == {12, 1, 2}
    assert_allclose(record.drought.fit(model="pot", months=[12, 1, 2]).rate, fit.rate, rtol=0.06)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"months": [0]}, "1 to 12"),
        ({"months": [6, 7], "year_start": 7}, "cuts the season"),
        ({"months": [6]}, "no months"),
    ],
)
def test_a_season_that_cannot_be_taken_is_refused(options, words):
    series = random_events()
    with pytest.raises(InputError, match=words):
        (series.drought.block_maxima() if words == "no months" else series).drought.fit(**options)


@pytest.mark.parametrize("model", MODELS)
def test_the_year_is_mild_if_both_seasons_are(model, tmp_path):
    series = series_for(model)
    fits = {
        "summer": series.drought.fit(model=model, months=SUMMER, dist="gamma", block=2),
        "winter": (series * 1.2)
        .drought.fit(model=model, months=WINTER, dist="lognormal")
        .drought.shift(0.1),
    }
    gridfreq.save(combine_seasons(fits), tmp_path / "year.nc")
    with gridfreq.open_dataset(tmp_path / "year.nc") as year:
        levels = year.drought.return_level([3, 50]).rename(return_period="wanted")
        mild = [1 - 1 / fit.drought.return_period(levels) for fit in fits.values()]
        assert_allclose(1 / (1 - mild[0] * mild[1]) / levels.wanted, 1, rtol=1e-6)
        assert_allclose(year.drought.return_period(levels) / levels.wanted, 1, rtol=1e-6)
        assert year.drought.summary().count("Model: ") == 2
        year.drought.plot.return_level(site=0, level=None)


def test_two_populations_of_the_smev():
    laws = {"rain": (stats.weibull_min(0.9, 0, 4), 30), "storms": (stats.weibull_min(0.6, 0, 6), 4)}
    fits = {
        name: gridfreq.from_parameters(model="smev", shape=law.args[0], scale=law.args[2], rate=n)
        for name, (law, n) in laws.items()
    }
    exact = optimize.brentq(
        lambda x: np.prod([law.cdf(x) ** n for law, n in laws.values()]) - 0.99, 1, 999
    )
    assert combine_seasons(fits).drought.return_level(100) == pytest.approx(exact)


def test_a_season_with_no_drought_adds_none_and_it_is_lazy():
    series = random_events()
    series = series.where(series.time.dt.month.isin(SUMMER) | (series.cell > 0), 0)

    def year(data):
        return combine_seasons(
            {n: data.drought.fit(months=m, dist="gamma") for n, m in (("s", SUMMER), ("w", WINTER))}
        )

    assert_same_lazily(lambda data: year(data).drought.interval(50, n_boot=50), series, {"cell": 2})
    summer = series.drought.fit(months=SUMMER, dist="gamma").drought
    assert_allclose(
        year(series).drought.interval(50).upper[:, 0], summer.interval(50).upper[:, 0], 1e-3
    )
    with nothing_computes():
        assert year(series.chunk()).drought.rarity(20).lower.chunks


def test_intervals_of_the_year_cover():
    rng, laws = (
        np.random.default_rng(0),
        {"s": stats.weibull_min(2, 3, 5), "w": stats.weibull_min(3, 2, 7)},
    )
    fits = {
        name: annual(law.rvs((40, 600), rng)).drought.fit(model="minima")
        for name, law in laws.items()
    }
    truth = optimize.brentq(lambda x: laws["s"].sf(x) * laws["w"].sf(x) - 0.9, 2, 9)
    limits = combine_seasons(fits).drought.interval(10, n_boot=100)
    assert 0.86 <= ((limits.lower <= truth) & (truth <= limits.upper)).mean() <= 0.94


def test_what_cannot_be_combined():
    series = series_for("minima")
    summer = series.drought.fit(months=SUMMER)
    others = {
        "tails": series.drought.fit(model="minima", months=WINTER),
        "share months": series.drought.fit(months=[9, 10]),
        "units": series.assign_attrs(units="m").drought.fit(months=WINTER),
        "different cells": series[:, 1:].drought.fit(months=WINTER),
    }
    for words, other in others.items():
        with pytest.raises(InputError, match=words):
            combine_seasons({"summer": summer, "other": other})


def test_the_lafnitz():
    expected = json.loads(shared("reference/lowflow/mixed.json").read_text())
    table = reference_table("lowflow/lafnitz_seasonal_minima.csv")
    fits = {
        name: annual(table[f"{name}_min7_m3s"]).drought.fit(model="minima")
        for name in ("summer", "winter")
    }
    levels = combine_seasons(fits).drought.return_level(expected["return_periods"])
    assert_allclose(levels, expected["level_mixed_independent"], rtol=1e-5)
