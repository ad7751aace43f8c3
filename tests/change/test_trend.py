"""Mann-Kendall and Sen's slope, against R, scipy and all pairs written out."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from support import annual, assert_same_lazily, dated, reference, reference_table

from gridfreq import InputError


@pytest.mark.parametrize(("case", "column"), [("nile", -1), ("venice", 1)])
def test_trends_match_r(case, column):
    expected = reference("trend_tests")["cases"][case]["trend"]
    result = annual(reference_table(f"{case}.csv").iloc[:, column]).drought.trend(level=0.95)
    assert result.s == expected["S"]
    names = {"s_variance": "varS", "tau": "tau", "z": "z", "p_value": "p", "slope": "sen_slope"}
    for ours, theirs in names.items():
        assert_allclose(result[ours], expected[theirs], rtol=1e-9)
    assert_allclose([result.slope_lower, result.slope_upper], expected["sen_ci95"], rtol=1e-9)


def awkward_samples(n, rng):
    noise, line = rng.normal(size=n), np.arange(n)
    return np.column_stack(
        [
            *(noise, noise + line, 1e-9 * noise, 1e9 + noise, noise.cumsum(), np.exp(5 * noise)),
            *(rng.standard_cauchy(n), np.where(line == n // 2, 1e30, noise), -(line**2)),
            *(noise.round(), (noise + 0.1 * line).round(), line + (noise > 1), line % 3 - line),
            *(0.1 * line, np.where(noise > 0.5, noise, 0), line > n / 2, line // 2),
        ]
    )


@pytest.mark.parametrize("n", [5, 6, 11, 40, 101, 700])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_every_pair_is_accounted_for(n, missing):
    rng = np.random.default_rng(n)
    samples = awkward_samples(n, rng)
    samples[3:][rng.random(samples[3:].shape) < missing] = np.nan
    result = annual(samples).drought.trend(level=0.9)
    for cell, column in enumerate(samples.T):
        ours, years = result.isel(cell=cell), np.flatnonzero(np.isfinite(column))
        values, (i, j) = column[years], np.triu_indices(len(years), 1)
        slopes = np.sort((values[j] - values[i]) / (years[j] - years[i]))
        assert ours.s == np.sign(slopes).sum()
        assert_allclose(ours.slope, np.median(slopes), rtol=1e-9)
        assert_allclose(ours.tau, stats.kendalltau(years, values).statistic, atol=1e-15)
        t, m = np.unique(values, return_counts=True)[1], len(values)
        variance = (m * (m - 1) * (2 * m + 5) - (t * (t - 1) * (2 * t + 5)).sum()) / 18
        assert_allclose(ours.s_variance, variance)
        if n > 11:
            limits = stats.theilslopes(values, years, alpha=0.9)[2:]
            assert_allclose([ours.slope_lower, ours.slope_upper], limits, rtol=1e-9)


@pytest.mark.parametrize(
    ("freq", "calendar", "steps_a_year"),
    [
        ("MS", "standard", 12),
        ("D", "standard", 365.25),
        ("D", "360_day", 360),
        ("5YS", "noleap", 0.2),
    ],
)
def test_the_slope_is_per_year_whatever_the_axis(freq, calendar, steps_a_year):
    time = xr.date_range("1901", periods=50, freq=freq, calendar=calendar)
    series = xr.DataArray(2.0 * np.arange(50), {"time": time}, attrs={"units": "mm"})
    result = series.drop_isel(time=range(10, 30))[::-1].drought.trend()
    assert_allclose(result.slope, 2 * steps_a_year)
    assert result.slope.units == "mm year-1"


@pytest.mark.parametrize("correction", [None, "ar1", "hamed_rao"])
def test_cells_with_nothing_to_test(correction):
    values = np.full((6, 4), np.nan)
    values[:2, 1], values[:, 2], values[:, 3] = [1, 2], 7, [1, 2, np.inf, 4, 5, 6]
    result = annual(values).drought.trend(autocorrelation=correction)
    assert_array_equal(result.n, [0, 2, 6, 5])
    assert_array_equal(result.slope, [np.nan, np.nan, 0, 1])
    assert_array_equal(result.p_value[:3], [np.nan, np.nan, 1])
    assert annual([1]).drought.trend(autocorrelation=correction).slope.isnull()


def persistent(memory, shape, seed):
    noise = np.random.default_rng(seed).normal(size=(shape[0] + 50, shape[1]))
    return annual(signal.lfilter([1], [1, -memory], noise, axis=0)[50:])


def test_hamed_and_raos_factor():
    series = persistent(0.7, (80, 6), 0)
    ratio = series.drought.trend(autocorrelation="hamed_rao") / series.drought.trend()
    n = 80
    for cell, values in enumerate(series.values.T):
        ranks = stats.rankdata(values - stats.theilslopes(values).slope * np.arange(n)) - 40.5
        factor = 1
        for k in range(1, n):
            r = ranks[k:] @ ranks[:-k] / (ranks @ ranks)
            if abs(r) > 1.959964 / np.sqrt(n):
                factor += 2 * r * (n - k) * (n - k - 1) * (n - k - 2) / (n * (n - 1) * (n - 2))
        assert_allclose(ratio.s_variance[cell], max(factor, 1))


@pytest.mark.parametrize("missing", [0, 0.3])
def test_the_test_keeps_its_size_and_persistence_needs_the_correction(missing):
    def rejected(memory, **options):
        series = persistent(memory, (200, 3000), 1)
        series = series.where(np.random.default_rng(2).random(series.shape) >= missing)
        return (series.drought.trend(**options).p_value < 0.05).mean()

    assert rejected(0) == pytest.approx(0.05, abs=0.016)  # 4 standard errors
    assert rejected(0.5) > 0.15
    assert rejected(0.5, autocorrelation="ar1") == pytest.approx(0.05, abs=0.016)


def test_a_planted_trend_lies_in_its_interval():
    series = persistent(0.4, (150, 2000), 3) + 0.02 * np.arange(150)[:, None]
    result = series.drought.trend(level=0.9, autocorrelation="ar1")
    assert result.slope.mean() == pytest.approx(0.02, abs=3e-4)
    covered = (result.slope_lower < 0.02) & (result.slope_upper > 0.02)
    assert covered.mean() == pytest.approx(0.9, abs=0.027)


def test_trend_does_not_depend_on_chunks():
    series = dated(persistent(0.5, (90, 5), 4), freq="MS")
    for options in ({}, {"autocorrelation": "ar1", "level": 0.9}):
        assert_same_lazily(
            lambda x, o=options: x.drought.trend(**o), series, {"cell": 2, "time": 9}
        )


def test_bad_options_are_refused():
    with pytest.raises(InputError, match="'ar1', 'hamed_rao'"):
        annual([1, 2, 3]).drought.trend(autocorrelation=True)
    with pytest.raises(InputError, match="fraction"):
        annual([1, 2, 3]).drought.trend(level=95)
