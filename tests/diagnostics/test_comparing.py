"""Event statistics by period, and one source against another."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import annual, assert_same_lazily, dated, shared

from gridfreq import InputError


def runoff():
    flow = dated(np.random.default_rng(0).gamma(3, size=(1380, 3)), "1901", "MS", units="mm")
    flow[400:424, 1] = np.nan
    return flow


def test_event_statistics_match_a_table_grouped_by_pandas():
    events = runoff().drought.events(quantile=0.2, by="month")
    result = events.drought.event_statistics(periods=30)
    assert list(result.period) == ["1901-1930", "1931-1960", "1961-1990", "1991-2015"]
    table = events.drought.to_table()
    groups = table.groupby([(table.start.dt.year - 1901) // 30, "cell"])
    for name in events:
        assert_allclose(result[name].values.ravel(), groups[name].mean())
    assert_array_equal(result.n.values.ravel(), groups.size())
    assert_allclose(result.observed_years[:, 1], [30, 28, 30, 25])
    assert_allclose(result.rate, result.n / result.observed_years)
    assert result.deficit.units == "mm"

    pooled = result.deficit.weighted(result.n).mean("cell")
    assert_allclose(pooled, table.groupby((table.start.dt.year - 1901) // 30).deficit.mean())
    chosen = events.drought.event_statistics(periods=[(1931, 1960), (2100, 2110)])
    xr.testing.assert_equal(chosen.isel(period=0), result.isel(period=1))
    assert chosen.deficit[1].isnull().all()
    whole = events.deficit.drought.event_statistics()
    assert_allclose(whole.deficit, table.groupby("cell").deficit.mean())


def test_simulated_against_observed_runoff_of_the_guadiana():
    table = pd.read_csv(shared("data/Guadiana_Delay_LogEff_including_Psim.txt"), sep="\t")
    flows = xr.concat([dated(table[n], "1960") for n in ("Qobs", "Qsim")], "source")
    flows = flows.where(flows.notnull().all("source"))
    events = flows.drought.events(quantile=0.2, by="month", min_duration=5)
    result = events.drought.event_statistics()
    assert_allclose(result.deficit, events.deficit.where(events.duration > 0).mean("time"))
    assert result.observed_years[0] == result.observed_years[1]


def sources():
    rng = np.random.default_rng(1)
    truth = rng.normal(size=(120, 3))
    proxy = annual((truth + rng.normal(0, 0.6, truth.shape)).round(1), 1881)
    gauge = dated(1.5 * truth + 2 + rng.normal(0, 0.6, truth.shape), "1879", "YS-JUL")[30:]
    proxy[50:55, 0], gauge[60:70, 1] = np.nan, np.nan
    return proxy, gauge  # the gauge runs two years ahead


def paired(proxy, gauge, cell, lag):
    x, y = proxy[:, cell].to_series(), gauge[:, cell].to_series()
    return pd.concat([x, y.set_axis(y.index.year + lag)], axis=1).dropna().values.T


def test_compare_matches_scipy_at_every_lag():
    proxy, gauge = sources()
    result = proxy[::-1].drought.compare(gauge, lags=range(-1, 4))
    assert_array_equal(result.pearson.idxmax("lag"), 2)
    for lag in result.lag.values:
        for cell in range(3):
            ours, (x, y) = result.sel(lag=lag, cell=cell), paired(proxy, gauge, cell, lag)
            assert ours.n == len(x)
            assert_allclose(ours.pearson, stats.pearsonr(x, y).statistic)
            assert_allclose(ours.spearman, stats.spearmanr(x, y).statistic)
            axis = np.linalg.svd(np.column_stack([x - x.mean(), y - y.mean()]))[2][0]
            assert_allclose(ours.tls_slope, axis[1] / axis[0])
            assert_allclose(ours.tls_intercept, y.mean() - x.mean() * axis[1] / axis[0])
    back = gauge.drought.compare(proxy, lags=-2)
    assert_allclose(back.tls_slope, 1 / result.tls_slope.sel(lag=2))


@pytest.mark.parametrize("freq", ["D", "MS"])
def test_the_one_line_recipe_agrees_and_one_series_serves_a_grid(freq):
    grid = dated(runoff()[:200], freq=freq)
    station = grid[:, 0].shift(time=-3) + grid[:, 1]
    noon = station.assign_coords(time=station.time + np.timedelta64(12, "h"))
    result = grid.to_dataset().drought.compare("x", noon, lags=3)
    assert_allclose(result.pearson[1], xr.corr(grid[:, 1], station.shift(time=3), "time"))
    assert result.pearson[0] > 0.5


@pytest.mark.parametrize("classes", [3, 4])
def test_contingency_matches_pandas(classes):
    proxy, gauge = sources()
    result = proxy.drought.contingency(gauge, classes=classes)
    for cell in range(3):
        x, y = paired(proxy, gauge, cell, 0)
        x, y = (
            np.digitize(v, np.quantile(v, np.arange(1, classes) / classes), True) for v in (x, y)
        )
        assert_array_equal(result[..., cell], pd.crosstab(x, y))


def test_cells_with_nothing_to_compare():
    x = annual(np.column_stack([np.full(7, np.nan), np.full(7, 0.1), np.arange(7)]))
    y = annual(np.arange(7) / 3)
    result = x.drought.compare(y)
    assert_array_equal(result.n, [0, 7, 7])
    for name in ("pearson", "spearman"):
        assert_allclose(result[name], [np.nan, np.nan, 1])
    assert_allclose(result.tls_slope, [np.nan, np.nan, 1 / 3])
    assert_array_equal(x.drought.contingency(y).sum(["category", "other_category"]), [0, 7, 7])


@pytest.mark.parametrize(
    "step",
    [
        lambda x: x.drought.events(threshold=0).drought.event_statistics(periods=40),
        lambda x: x.drought.compare(sources()[1], lags=[0, 2]),
        lambda x: sources()[1].drought.contingency(x),
    ],
)
def test_comparisons_do_not_depend_on_chunks(step):
    assert_same_lazily(step, sources()[0], {"cell": 1, "time": 50})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.compare(runoff()), "resample the finer"),
        (lambda x: x.compare(annual([1, 2, 3], 1500)), "common period"),
        (lambda x: x.compare(sources()[1][:, :2]), "2 values along 'cell'"),
        (lambda x: x.compare([1, 2]), "pass a DataArray"),
        (lambda x: x.compare(sources()[1], lags=0.5), "whole numbers"),
        (lambda x: x.event_statistics(periods=[(1990, 1961)]), "pass a length"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(sources()[0].drought)
