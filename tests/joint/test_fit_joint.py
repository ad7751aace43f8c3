from decimal import Decimal, localcontext

import numpy as np
import pytest
import xarray as xr
from copulas import TRUTHS, as_events, simulated
from scipy import optimize, stats
from support import annual, assert_same_lazily, dated, reference, shared

import gridfreq
from gridfreq import InputError, Status
from gridfreq.joint.families import FAMILIES


@pytest.fixture(scope="module", params=["prague", "elbe"])
def real(request):
    """The events of a real site, the reference's values, and its unit of deficit."""
    if request.param == "prague":
        pdsi = gridfreq.open_dataset(shared("data/owda_czech_window.nc")).pdsi
        events, unit = pdsi.sel(lon=14.25, lat=50.25).load().drought.events(threshold=-1), 1
    else:
        flows = gridfreq.open_dataset(shared("data/international20_daily_discharge.nc")).discharge
        flow = flows.sel(station="Elbe", time=slice("1901", "2000")).load()
        events, unit = flow.drought.events(threshold=350), 1e6
    return events, reference("copula/values")["samples"][request.param], unit


def waiting_times(joint, point, unit):
    return joint.drought.joint_return_period(
        duration=point["duration_at_least"],
        deficit=point["deficit_at_least"] * unit,
        convention="waiting_time",
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_real_sites_meet_the_reference(real, family):
    events, sample, unit = real
    joint = events.drought.fit_joint(family=family, dist="empirical")
    expected = sample["families"][family]
    assert joint.theta.item() == pytest.approx(expected["discrete"]["parameter"], rel=2e-4)
    assert abs(joint.log_likelihood.item() - expected["discrete"]["log_likelihood"]) < 1e-5
    for point in expected["return_periods"]:
        found = waiting_times(joint, point, unit)[["both", "either", "kendall"]].to_array().values
        assert found == pytest.approx([point[f"T_{n}"] for n in ("and", "or", "kendall")], 1e-3)


def test_the_defaults_give_the_observed_counts(real):
    events, sample, unit = real
    joint = events.drought.fit_joint()
    assert joint.family.item() == sample["best"]
    for point in sample["observed_counts"]:
        for kind in ("both", "either"):
            expected = sample["years"] / waiting_times(joint, point, unit)[kind].item()
            assert abs(point[kind] - expected) < 2 * np.sqrt(expected)


@pytest.mark.parametrize(("family", "theta"), TRUTHS.items())
def test_the_mean_estimate_is_right_though_half_the_events_last_one_step(family, theta):
    events = simulated(family, theta, n=300, cells=200)
    assert events.drought.fit_joint(family=family).theta.mean(skipna=False) == pytest.approx(
        theta, rel=0.05
    )
    best = events.isel(cell=slice(30)).drought.fit_joint()
    assert best.family.to_pandas().mode().item() == family


def test_a_strong_frank_copula_keeps_its_digits():
    events = simulated("gumbel", 12, n=200, cells=1, one_step=0.05).squeeze()
    joint = events.drought.fit_joint(family="frank")
    d, s = (events[name].values[::2] for name in ("duration", "deficit"))
    ranks = np.array([stats.rankdata(d, "max"), stats.rankdata(d, "min") - 1, stats.rankdata(s)])

    def h(u, v):
        a, b, whole = ((-Decimal(joint.theta.item()) * Decimal(x)).exp() - 1 for x in (u, v, 1))
        return a * (b + 1) / (whole + a * b)

    with localcontext(prec=60):
        terms = [((h(u, v) - h(low, v)) / Decimal(u - low)).ln() for u, low, v in ranks.T / 201]
    assert joint.theta > 35
    assert joint.log_likelihood.item() == pytest.approx(float(sum(terms)), abs=1e-5)


def gaussian_likelihood(events, rho):
    d, s = (events[name].values[::2] for name in ("duration", "deficit"))
    upper, lower = (stats.rankdata(d, "max"), stats.rankdata(d, "min") - 1) / np.array(len(d) + 1)
    given = stats.norm(rho * stats.norm.ppf(stats.rankdata(s) / (len(d) + 1)), np.sqrt(1 - rho**2))
    chance = given.cdf(stats.norm.ppf(upper)) - given.cdf(stats.norm.ppf(lower))
    return np.log(chance / (upper - lower)).sum()


@pytest.mark.parametrize("rho", [-0.7, 0, 0.5])
def test_small_samples_reach_the_maximum_of_a_plain_likelihood(rho):
    events = simulated("gaussian", rho, n=25, cells=1).squeeze()
    best = optimize.minimize_scalar(lambda r: -gaussian_likelihood(events, r), bounds=(-0.9, 0.9))
    joint = events.drought.fit_joint(family="gaussian")
    assert (joint.theta, joint.log_likelihood) == pytest.approx((best.x, -best.fun), abs=2e-5)


def test_two_continuous_measures_take_the_density_at_their_ranks():
    x, noise = np.random.default_rng(0).normal(size=(2, 80))
    events = as_events(np.exp(x), np.exp(x + noise)).rename(duration="peak")
    joint = events.drought.fit_joint(("peak", "deficit"), family="gaussian")
    scores, rho = stats.norm.ppf(stats.rankdata([x, x + noise], axis=1) / 81), joint.theta.item()
    density = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).logpdf(scores.T).sum()
    assert joint.log_likelihood == pytest.approx(density - stats.norm.logpdf(scores).sum(), 1e-6)


def test_the_order_and_the_names_of_the_variables_do_not_matter():
    events = annual(np.random.default_rng(0).normal(size=400)).drought.events(threshold=0)
    joint = events.drought.fit_joint()
    other = events.rename(duration="years").drought.fit_joint(["deficit", "years"])
    xr.testing.assert_equal(
        other.drought.joint_return_period(years=2.5, deficit=2),
        joint.drought.joint_return_period(duration=3, deficit=2),
    )


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_rounding_noise_breaks_no_tie(dtype):
    tenths = np.random.default_rng(0).normal(0, 20, 1500).round()
    exact = annual(tenths).drought.events(threshold=-10).drought.fit_joint()
    noisy = annual(tenths / 10).astype(dtype).drought.events(threshold=-1).drought.fit_joint()
    assert noisy.log_likelihood == exact.log_likelihood


def test_negative_dependence():
    events = simulated("gaussian", -0.7, n=300)
    best = events.drought.fit_joint()
    assert best.family.isin(["gaussian", "frank"]).all()
    assert best.tau.values == pytest.approx(2 / np.pi * np.arcsin(-0.7), abs=0.08)
    for family in ("gumbel", "clayton", "joe"):
        assert (events.drought.fit_joint(family=family).status == Status.NO_SOLUTION).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_independence(family):
    joint = simulated("gaussian", 0, n=400, cells=20).drought.fit_joint(family=family)
    assert (joint.status == 0).all()
    assert (joint.log_likelihood >= 0).all()
    assert abs(joint.tau).max() < 0.15
    assert joint.drought.joint_return_period(duration=3, deficit=20).kendall.notnull().all()


def test_each_bad_cell_gets_its_flag():
    events = simulated(cells=10)
    d, s = events.duration.values, events.deficit.values
    d[:, 1] = s[:, 1] = np.nan
    d[:, 2] = s[:, 2] = 0
    d[12:, 3] = s[12:, 3] = 0
    d[::2, 4] = 1
    s[::2, 5] = 2.5
    s[0, 6] = np.inf
    s[::2, 7] = d[::2, 7] + np.linspace(0, 0.9, 120)
    s[::2, 8] = 1 / s[::2, 7]
    d[:, 8] = d[:, 7]
    d[0, 9] = 1.5
    joint = events.drought.fit_joint()
    assert [Status(code).name for code in joint.status.values] == [
        *("OK", "NO_DATA", "NO_EVENTS", "TOO_FEW_EVENTS", "CONSTANT_SAMPLE", "CONSTANT_SAMPLE"),
        *("INFINITE_VALUES", "NO_MAXIMUM", "NO_MAXIMUM", "OUTSIDE_SUPPORT"),
    ]
    bad = joint.isel(cell=slice(1, None))
    assert (bad.family == "").all()
    assert bad[["theta", "deficit_scale"]].to_array().isnull().all()
    assert bad.drought.joint_return_period(duration=2, deficit=5).to_array().isnull().all()


@pytest.mark.parametrize("one_step", [0.1, 0.5, 0.8])
def test_whole_steps_do_not_bias_the_law_of_durations(one_step):
    """A geometric duration is an exponential one, rounded down."""
    joint = simulated(n=2000, cells=10, one_step=one_step).drought.fit_joint(family="gumbel")
    assert (joint.duration_location == 1).all()
    assert joint.duration_shape.mean() == pytest.approx(1, rel=0.03)
    assert joint.duration_scale.mean() == pytest.approx(-1 / np.log1p(-one_step), rel=0.03)


@pytest.mark.parametrize("options", [{}, {"dist": "gamma", "method": "ml"}])
def test_a_margin_is_the_ordinary_fit(options):
    series = annual(np.random.default_rng(0).normal(size=(600, 2)))
    events = series.drought.events(threshold=0, min_deficit=0.5)
    margin = events.drought.fit_joint(**options).drought.margin("deficit")
    ordinary = events.drought.fit("deficit", model="pot", **{"dist": "weibull"} | options)
    xr.testing.assert_allclose(margin.drought.return_level(50), ordinary.drought.return_level(50))


@pytest.mark.parametrize("options", [{"min_duration": 4}, {"min_deficit": 2}, {"pooling": "time"}])
def test_events_that_were_dropped_or_pooled_give_their_observed_counts(options):
    noise = np.random.default_rng(0).normal(size=40_000)
    series = annual(np.convolve(noise, 0.7 ** np.arange(30), "valid"))
    events = series.drought.events(threshold=-1, **options)
    joint, table = events.drought.fit_joint(), events.drought.to_table()
    for share in (0, 0.5, 0.9):
        d, s = table[["duration", "deficit"]].quantile(share, interpolation="lower")
        periods = joint.drought.joint_return_period(
            duration=d, deficit=s, convention="waiting_time"
        )
        count = ((table.duration >= d) & (table.deficit >= s)).sum()
        assert series.size / periods.both.item() == pytest.approx(count, abs=2 * np.sqrt(count))


def test_the_rate_is_per_observed_year():
    events = dated(np.random.default_rng(0).normal(size=600), "1951", "MS").drought.events(
        threshold=0
    )
    summer = events.time.dt.month.isin([6, 7, 8])
    for kept, years in ((events.time.dt.year > 1970, 30), (summer, 50)):
        joint = events.where(kept).drought.fit_joint()
        assert joint.rate == pytest.approx(int((events.deficit[kept] > 0).sum()) / years, rel=1e-3)
    season = events.drought.fit_joint(months=[6, 7, 8])
    numbers = [name for name in joint if name != "family" and not name.startswith("options_")]
    xr.testing.assert_allclose(season[numbers], joint[numbers], rtol=5e-3)


@pytest.mark.parametrize("dist", ["weibull", "empirical"])
def test_chunks_and_the_order_of_steps_do_not_matter(dist):
    events = simulated(cells=5).where(lambda e: e.cell != 1).where(lambda e: e.time > 1901 + e.cell)

    def periods(events):
        joint = events.drought.fit_joint(dist=dist)
        return joint.drought.joint_return_period(duration=[2, 3], deficit=15).assign(t=joint.theta)

    assert_same_lazily(periods, events, {"cell": 2, "time": 50})
    turned = events.isel(time=slice(None, None, -1)).transpose("cell", "time")
    xr.testing.assert_allclose(periods(turned), periods(events))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variables": "deficit"}, "two different"),
        ({"variables": ("deficit", "area")}, "no variable 'area'"),
        ({"family": "student"}, "Unknown family"),
        ({"dist": "gev"}, "Unknown dist"),
        ({"dist": "geometric"}, "whole steps"),
        ({"dist": {"area": "gamma"}}, "Unknown variable in dist"),
        ({"method": "guess"}, "Unknown method"),
        ({"min_size": 1}, "at least 3"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(InputError, match=words):
        simulated().drought.fit_joint(**options)


def test_what_is_no_pair_of_event_variables_is_refused():
    events = simulated()
    with pytest.raises(InputError, match="two variables"):
        events.deficit.drought.fit_joint()
    maxima = xr.Dataset({name: events[name].drought.block_maxima(block=2) for name in events})
    with pytest.raises(InputError, match="extremes of blocks"):
        maxima.drought.fit_joint()
