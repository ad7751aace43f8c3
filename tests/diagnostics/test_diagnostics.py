"""Checks of a threshold and of the Poisson model, against scipy, plain loops and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from support import annual, assert_same_lazily, dated, poisson_events, shared

from gridfreq import InputError, Status


def storms(years=60, cells=3, rate=3, seed=0):
    rng = np.random.default_rng(seed)
    return poisson_events(
        rng, lambda size: stats.genpareto.rvs(0.1, 0, 4, size, random_state=rng), rate, years, cells
    )


def test_threshold_diagnostics_match_scipy():
    series = storms(200, 1)[:, 0]
    result = series.drought.threshold_diagnostics([0, 2.5, 6])
    for level in result.threshold.values:
        row, excesses = result.sel(threshold=level), series.values[series > level] - level
        counts = (series > level).groupby("time.year").sum()
        assert row.n == len(excesses)
        assert_allclose(row.rate, len(excesses) / 200)
        assert_allclose(row.dispersion, counts.var(ddof=1) / counts.mean())
        assert_allclose(
            [row.mean_excess, row.mean_excess_se], [excesses.mean(), stats.sem(excesses)]
        )

        def cost(p, excesses=excesses, level=level):
            return -stats.genpareto.logpdf(excesses, p[0], 0, p[1] + p[0] * level).sum()

        best = optimize.minimize(cost, [0.1, 4], method="Nelder-Mead", tol=1e-10).x
        assert_allclose([row["shape"], row.modified_scale], best, atol=1e-4)
        h = 1e-3 * np.eye(2)
        information = [
            [cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b)]
            for a, b in itertools.product(h, h)
        ]
        errors = np.sqrt(np.diag(np.linalg.inv(np.reshape(information, (2, 2)) / 4e-6)))
        assert_allclose([row.shape_se, row.modified_scale_se], errors, rtol=2e-3)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_shape_and_modified_scale_are_stable_in_a_true_gpd(tail):
    values = stats.genpareto.rvs(-0.2, 0, 4, 60_000, random_state=1)
    sign = 1 if tail == "upper" else -1
    series = dated(sign * np.ravel([values, 0 * values], "F"))
    result = series.drought.threshold_diagnostics(sign * np.array([0, 2, 5]), tail=tail)
    assert (abs(result["shape"] + 0.2) < 4 * result.shape_se).all()
    assert (abs(result.modified_scale - 4) < 4 * result.modified_scale_se).all()
    line = (4 - 0.2 * abs(result.threshold)) / 1.2
    assert (abs(result.mean_excess - line) < 4 * result.mean_excess_se).all()


def test_the_events_are_those_of_events_and_peaks():
    series = dated(np.random.default_rng(2).normal(size=(9000, 2)).cumsum(0) % 7 - 3)
    series[100:130] = np.nan
    series = series.drop_isel(time=range(4000, 4020)).isel(time=slice(None, None, -1))
    cases = [
        ({"tail": "lower"}, series.drought.events(threshold=-2).max_intensity),
        ({"separation": "9D"}, series.drought.peaks(threshold=-2, separation="9D").excess),
    ]
    for options, events in cases:
        result = series.drought.threshold_diagnostics([-2], method="lmoments", **options)
        fit = events.drought.fit(model="pot")
        for name in ("n", "rate", "scale", "shape"):
            assert_allclose(result[name][0], fit[name])
        assert "shape_se" not in result


def test_thresholds_by_cell_and_cells_that_cannot_be_fitted():
    series = storms()
    levels = series.where(series > 0).quantile([0.1, 0.5, 1], "time", skipna=True)
    series[:, 1] = np.nan
    result = series.to_dataset().drought.threshold_diagnostics("x", levels)
    assert result.n.dims == result.threshold.dims == ("quantile", "cell")
    assert_array_equal(result.n, (series > levels).sum("time").T)
    assert_array_equal(result.status[:, 1], Status.NO_DATA)
    assert result.status[2, 0] == Status.NO_EVENTS
    assert result.mean_excess[2].isnull().all()


def test_poisson_checks_match_scipy():
    series = np.ceil(storms())  # with ties
    series[200:230, 1] = np.nan
    result = series.drought.poisson_checks()
    for cell in range(3):
        values = series[:, cell].dropna("time").values
        sizes, waits = values[values > 0], np.diff(np.flatnonzero(values))
        tau = stats.kendalltau(sizes[:-1], sizes[1:], method="asymptotic")
        assert_allclose([result.tau[cell], result.tau_p_value[cell]], tau)
        steps = np.arange(waits.max() + 1)
        misfit = stats.ecdf(waits).cdf.evaluate(steps) - stats.geom.cdf(steps, 1 / waits.mean())
        assert_allclose(result.ks[cell], abs(misfit).max())
        assert_allclose(result.rate[cell], len(sizes) / len(values) * 12)


def test_on_a_fine_axis_the_waiting_times_get_lilliefors_test():
    rng = np.random.default_rng(3)
    series = dated(rng.random(400_000) < 1e-4, freq="h")
    waits = np.diff(np.flatnonzero(series.values))
    theirs = stats.goodness_of_fit(
        stats.expon, waits, known_params={"loc": 0}, statistic="ks", rng=rng
    )
    ours = series.drought.poisson_checks(n_sim=9999)
    assert ours.ks == pytest.approx(theirs.statistic, abs=1e-3)
    assert ours.ks_p_value == pytest.approx(theirs.pvalue, abs=0.025)


def assert_size(p_values):
    """Each level's share of rejections is within 4 standard errors of it."""
    p_values = p_values.dropna("cell")
    for level in (0.05, 0.2):
        error = np.sqrt(level * (1 - level) / p_values.size)
        assert (p_values <= level).mean() == pytest.approx(level, abs=4 * error)


@pytest.mark.parametrize(("rate", "years"), [(0.25, 130), (3, 40)])
@pytest.mark.slow
def test_the_tests_keep_their_size_on_a_monthly_axis_with_gaps(rate, years):
    series = storms(years, 1500, rate, seed=4)
    series = series.where(np.random.default_rng(5).random(series.shape) > 0.05)
    series[100:190] = np.nan
    result = series.drop_isel(time=range(300, 331)).drought.poisson_checks(block=2)
    for name in ("ks", "tau", "dispersion"):
        assert_size(result[f"{name}_p_value"])


def test_dead_time_excuses_the_steps_that_a_run_takes_up():
    noise = annual(np.random.default_rng(6).normal(size=(800, 600)))
    events = noise.drought.events(threshold=-0.5)
    assert (events.drought.poisson_checks("deficit", n_sim=99).ks_p_value < 0.05).mean() > 0.9
    assert_size(events.drought.poisson_checks("deficit", dead_time="duration").ks_p_value)


def test_clustered_arrivals_and_persistent_sizes_are_found():
    rng = np.random.default_rng(7)
    active = (rng.random((100, 20)) < 0.3).repeat(12, axis=0)
    sizes = np.exp(0.05 * rng.normal(size=active.shape).cumsum(axis=0))
    series = dated(sizes * active * (rng.random(active.shape) < 0.5), "1901", "MS")
    result = series.drought.poisson_checks()
    assert (result.dispersion > 2).all()
    assert (result[["ks_p_value", "tau_p_value", "dispersion_p_value"]].to_array() < 0.01).all()


def test_cells_with_few_events_get_no_test():
    values = np.zeros((100, 3))
    values[:, 0], values[[3, 40, 50, 90], 2] = np.nan, [1, 2, 4, 3]
    result = annual(values).drought.poisson_checks()
    assert_array_equal(result.n, [0, 0, 4])
    assert_array_equal(result.rate, [np.nan, 0, 0.04])
    assert result.drop_vars(["n", "rate"]).to_array().isnull().all()


@pytest.mark.parametrize(("width", "months"), [(2, 24), (0.25, 3)])
def test_event_autocorrelation_matches_a_loop_over_pairs(width, months):
    series = storms(cells=1)[:, 0]
    result = series.drought.event_autocorrelation(width=width, classes=4)
    assert_allclose(result.lag, width * np.arange(1, 5))
    steps = list(itertools.combinations(np.flatnonzero(series.values), 2))
    for k in range(4):
        pairs = series.values[[(i, j) for i, j in steps if k * months < j - i <= (k + 1) * months],]
        assert result.pairs[k] == len(pairs)
        assert_allclose(result.autocorrelation[k], np.corrcoef(pairs.T)[0, 1])


def test_event_autocorrelation_in_days_and_without_variation():
    series = dated(np.tile([[1, 2], [0, 0], [3, 2], [0, 0]], (20, 1)))
    result = series.drought.event_autocorrelation(width="2D", classes=2)
    assert_array_equal(result.lag, [2, 4])
    assert_allclose(result.autocorrelation, [[-1, np.nan], [1, np.nan]])


@pytest.mark.parametrize(
    "step",
    [
        lambda x: x.drought.threshold_diagnostics([0, 3]),
        lambda x: x.drought.poisson_checks(),
        lambda x: x.drought.event_autocorrelation(),
    ],
)
def test_diagnostics_do_not_depend_on_chunks(step):
    assert_same_lazily(step, storms(), {"cell": 1}, {"time": 100})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.threshold_diagnostics(), "pass numbers"),
        (lambda x: x.threshold_diagnostics([]), "needs values"),
        (lambda x: x.threshold_diagnostics([1], tail="left"), "'upper', 'lower'"),
        (lambda x: x.poisson_checks(dead_time="duration"), "Dataset of events"),
        (lambda x: x.poisson_checks(block=1), "block=10"),
        (lambda x: x.event_autocorrelation(width=0), "above 0"),
        (lambda x: x.event_autocorrelation(width="5 decades"), "number of years"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(annual(np.arange(50)).drought)


def test_the_checks_on_huescas_rainfall():
    table = pd.read_csv(shared("data/aemet_monthly_9898.CSV.gz"), sep=";", encoding="latin-1")
    months = pd.PeriodIndex.from_fields(year=table["Año"], month=table["Mes"], freq="M")
    amounts = table["Prec.total"].replace({"Ip": "0", ",": "."}, regex=True).astype(float)
    rain = xr.DataArray(amounts.values, {"time": months.to_timestamp()})
    dry = {"quantile": 0.1, "accumulate": 12}
    spells = rain.drought.events(**dry).drought.poisson_checks("deficit", block=5)
    droughts = rain.drought.events(**dry, pooling="two_threshold", normal_quantile=0.3)
    pooled = droughts.drought.poisson_checks("deficit", block=5)
    # As in the paper: once spells are pooled, nothing speaks against the model.
    assert pooled.dispersion < spells.dispersion
    assert min(pooled.ks_p_value, pooled.tau_p_value, pooled.dispersion_p_value) > 0.05
