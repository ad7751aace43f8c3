import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from support import annual, dated, from_csv, poisson_events, reference, shared, slow_except

import gridfreq
from gridfreq import InputError

PERIODS = np.array([2, 10, 100, 1000])


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(0)
    return poisson_events(rng, lambda size: rng.gamma(1.5, 4, size), 2.5, 60, 3)


def test_pot_follows_the_definition(events):
    series = events[:, 0]
    fit = series.drought.fit(model="pot", threshold=2, method="ml")
    excess = series.values[series > 2] - 2
    shape, _, scale = stats.genpareto.fit(excess, floc=0)
    assert_allclose(
        [fit["shape"], fit.scale, fit.rate], [shape, scale, len(excess) / 60], atol=1e-3
    )
    levels = fit.drought.return_level(PERIODS)
    law = stats.genpareto(fit["shape"].item(), 2, fit.scale.item())
    assert_allclose(np.exp(-fit.rate.item() * law.sf(levels)), 1 - 1 / PERIODS)
    assert_allclose(fit.drought.return_period(levels), PERIODS)
    in_blocks = series.drought.fit(model="pot", threshold=2, method="ml", block=10)
    assert_allclose(in_blocks.drought.return_level(PERIODS), levels)


def test_gaps_do_not_bias_the_rate():
    series = dated(np.tile([0, 0, 1.0], 80) * np.arange(240), freq="MS")
    series[12:48] = np.nan
    series[60:66] = np.nan  # a year that is dropped
    series[120:123] = np.nan  # and one that counts as three quarters
    fit = series.drought.fit(model="pot", min_coverage=0.7)
    assert_allclose([fit.rate, fit.observed_years], [4, 15.75])


@pytest.mark.parametrize("method", ["lmoments", "ml"])
def test_laws_for_durations(events, method):
    duration = np.ceil(events[:, 0])
    mean, rate = duration[duration > 0].mean().item(), (duration > 0).sum().item() / 60
    for dist, law in {
        "exponential": stats.expon(1, mean - 1),
        "geometric": stats.geom(1 / mean),
        "poisson": stats.poisson(mean - 1, loc=1),
    }.items():
        fit = duration.drought.fit(model="pot", dist=dist, location=1, method=method)
        expected = law.isf(-np.log1p(-1 / PERIODS) / rate)
        assert_allclose(fit.drought.return_level(PERIODS), expected)
    assert events[:, 0].drought.fit(model="pot", dist="poisson").status == 6


def plain_mevd(series, vary, window):
    """The MEVD with Weibull events and yearly blocks, as loops."""

    def weibull(x):
        l1, l2 = stats.lmoment(x, order=[1, 2])
        shape = -np.log(2) / np.log(1 - l2 / l1)
        return stats.weibull_min(shape, scale=l1 / stats.weibull_min.mean(shape))

    years = series.values.reshape(-1, 12)
    whole, counts = weibull(years[years > 0]), (years > 0).sum(axis=1)
    laws = []
    for first in range(0, len(years), window):
        x = years[first : first + window]
        own = vary != "count" and (x > 0).sum() >= 3
        laws += [weibull(x[x > 0]) if own else whole] * len(x)
    counts = np.full(len(years), counts.mean()) if vary == "parameters" else counts
    return lambda x: np.mean([law.cdf(x) ** n for law, n in zip(laws, counts, strict=True)])


@pytest.mark.parametrize(
    ("vary", "window"), [("both", 1), ("count", 1), ("parameters", 1), ("both", 7)]
)
def test_mevd_equals_plain_loops(events, vary, window):
    fit = events.drought.fit(model="mevd", vary=vary, window=window)
    assert (fit.block_count == 0).any()
    cdf = plain_mevd(events[:, 1], vary, window)
    levels = fit.drought.return_level(PERIODS)
    assert_allclose([cdf(level) for level in levels.values[:, 1]], 1 - 1 / PERIODS, rtol=1e-9)
    assert_allclose(fit.drought.return_period(levels).T / PERIODS, 1, rtol=1e-8)


@pytest.mark.parametrize("dist", ["gamma", "weibull", "lognormal", "gpd", "gev"])
def test_mevd_levels_scale_rise_and_invert(events, dist):
    periods = [1.001, 2, 100, 1e6]
    fit = events.drought.fit(model="mevd", dist=dist)
    levels = fit.drought.return_level(periods)
    assert (levels[0] == 0).all()  # inside the mass of the years with no event
    assert (levels.diff("return_period") > 0).all()
    assert_allclose(fit.drought.return_period(levels[1:]).T / periods[1:], 1, rtol=1e-7)
    for factor in (1e-8, 1e8):
        scaled = (events * factor).drought.fit(model="mevd", dist=dist)
        assert_allclose(scaled.drought.return_level(periods) / factor, levels, rtol=1e-7)


def test_the_compiled_gamma_mevd_agrees_with_scipy():
    rng = np.random.default_rng(0)
    shapes = 10 ** rng.uniform(-1.3, 4, 400)
    fit = annual(rng.gamma(shapes, size=(60, 400))).drought.fit(model="mevd", dist="gamma", block=4)
    periods = np.array([1.01, 2, 100, 1e9])
    levels = fit.drought.return_level(periods).values[..., None]
    tails = stats.gamma.sf(levels, fit.block_shape, scale=fit.block_scale)
    with np.errstate(divide="ignore"):
        exceedance = -np.expm1(4 * np.log1p(-tails)).mean(axis=-1)
    ratio = exceedance / -np.expm1(4 * np.log1p(-1 / periods[:, None]))
    assert_allclose(ratio[levels[..., 0] > 1e-300], 1, rtol=1e-8)  # smaller levels underflow


def test_each_cell_picks_its_own_block():
    rng = np.random.default_rng(1)
    values = rng.gamma(2, size=(600, 3)) * (np.arange(600)[:, None] % [2, 5, 7] == 0)
    fit = annual(values).drought.fit(model="mevd", dist="gamma", block="auto")
    assert_array_equal(fit["block"], [16, 40, 56])
    assert ((fit.events_per_block >= 7.9) & (fit.events_per_block <= 10)).all()
    fixed = annual(values).drought.fit(model="mevd", dist="gamma", block=40)
    assert_allclose(fit.drought.return_level(500)[0, 1], fixed.drought.return_level(500)[0, 1])
    with pytest.raises(InputError, match="counts events"):
        annual(values).drought.fit(block="auto")


def test_censored_likelihood_equals_scipy(events):
    x = events.values[:, 0][events[:, 0] > 0]
    cut = np.quantile(x, 0.6)
    data = stats.CensoredData(uncensored=x[x > cut], left=np.full((x <= cut).sum(), cut))
    shape, _, scale = stats.gamma.fit(data, floc=0)
    fit = events[:, 0].drought.fit(model="smev", dist="gamma", censor=0.6)
    assert_allclose([fit["shape"], fit.scale], [shape, scale], rtol=1e-3)
    assert (fit.method, fit.n) == ("ml", len(x))


@pytest.mark.parametrize("name", ["alps_0", "alps_10_excess", "fort_1_excess"])
def test_mevd_and_smev_match_mevr(name):
    expected = reference("mev")
    case, periods = expected["cases"][name], expected["return_periods"]
    wet = from_csv(shared(f"reference/{case['input']}"))
    days = pd.date_range(f"{wet.time.dt.year[0].item()}", f"{wet.time.dt.year[-1].item()}-12-31")
    rain = wet.reindex(time=days, fill_value=0)
    mevd = rain.drought.fit(model="mevd", dist="weibull", threshold=case["threshold"])
    for ours, theirs in {
        "block_count": "n",
        "block_scale": "scale",
        "block_shape": "shape",
    }.items():
        assert_allclose(mevd[ours], case["mevd_pwm"][theirs], rtol=1e-9)
    levels = case["mevd_pwm"]["return_levels_refined"]
    assert_allclose(mevd.drought.return_level(periods), levels, rtol=1e-9)
    variants = [({}, case["smev_pwm"]), ({"method": "ls"}, case["smev_ls"])]
    variants += [({"censor": row["cens_quant"]}, row) for row in case.get("censored_ls", [])]
    for options, row in variants:
        fit = rain.drought.fit(model="smev", threshold=case["threshold"], **options)
        ours = [fit.events_per_block, fit.scale, fit["shape"], *fit.drought.return_level(periods)]
        assert_allclose(ours, [row["n"], row["scale"], row["shape"], *row["return_levels"]], 1e-9)


def test_central_park_levels_lie_near_the_observed_maxima():
    rain = from_csv(shared("data/nyc_central_park_daily_precip.csv"), units="mm")
    observed = rain.drought.block_maxima().quantile([0.5, 0.9]).values
    for options in ({"model": "mevd"}, {"model": "smev"}, {"model": "smev", "censor": 0.9}):
        levels = rain.drought.fit(threshold=1, **options).drought.return_level([2, 10])
        assert_allclose(levels, observed, rtol=0.15)


@pytest.mark.parametrize("model", ["pot", "smev", "mevd"])
def test_simulated_events_give_the_fits_levels(events, model):
    fit = events.drought.fit(model=model, dist="gamma", threshold=1, block=2)
    record = fit.drought.simulate(40_000, seed=0)
    maxima = record.drought.block_maxima(block=2)
    exceeded = (maxima > fit.drought.return_level(20, convention="block")[0]).mean("year")
    assert_allclose(exceeded, 0.1, atol=0.009)  # four standard errors
    again = record.drought.fit(model="pot", dist="gamma", threshold=1)
    assert_allclose(again.rate, fit.rate, rtol=0.02)
    assert again.drought.return_level(1.001).values.tolist() == [[1, 1, 1]]


@pytest.mark.parametrize("threshold", [10, -10])
@pytest.mark.parametrize("rate", slow_except([3, 900], 900))
def test_a_simulation_is_refitted_with_the_same_options(threshold, rate):
    options = {"model": "pot", "dist": "exponential", "threshold": threshold}
    fit = gridfreq.from_parameters(scale=2, rate=rate, **options)
    again = fit.drought.simulate(45_000 // rate).drought.fit(**options)
    assert_allclose([again.rate, again.scale], [rate, 2], rtol=0.02)


def test_a_simulation_that_cannot_place_its_events_says_so():
    every_month = dated(np.random.default_rng(0).exponential(size=600), freq="MS")
    with pytest.warns(UserWarning, match="more events than they have steps"):
        every_month.drought.fit(model="pot").drought.simulate(50)


YEARS = [50, 100, 200, 500]


def huesca(**law):
    return gridfreq.from_parameters(model="pot", rate=0.228, **law).drought.largest(YEARS)


def test_table_3_of_abaurrea_and_cebrian():
    duration = huesca(dist="exponential", location=1, scale=6.8)
    assert_allclose(duration.location, [17.55, 22.27, 26.99, 33.22], atol=0.02)
    assert_allclose(duration.scale, 6.8)
    assert_allclose(duration.mean_value, [21.48, 26.20, 30.91, 37.15], atol=0.02)
    # The printed medians have a sign slip.
    assert_allclose(duration.median_value, [20.04, 24.75, 29.47, 35.70], atol=0.01)

    intensity = huesca(dist="gpd", scale=1020.8, shape=-0.5)
    assert_allclose(intensity["shape"], -0.5)
    assert_allclose(intensity.location, [1436.93, 1614.03, 1739.27, 1850.39], rtol=1e-4)
    assert_allclose(intensity.scale, [302.34, 213.78, 151.16, 95.61], rtol=1e-4)
    # Means and medians are printed in litres, parameters in decilitres.
    assert_allclose(intensity.mean_value / 10, [150.6, 166.3, 177.4, 187.2], atol=0.06)
    assert_allclose(intensity.median_value / 10, [153.8, 168.6, 179.0, 188.2], atol=0.06)

    deficit = huesca(dist="lognormal", scale=np.exp(8.5158), shape=1.0930)
    assert_allclose(deficit["shape"], [0.330, 0.308, 0.290, 0.270], atol=0.003)
    assert_allclose(deficit.location, [21978.0, 32304.1, 45219.7, 66988.6], rtol=0.002)
    assert_allclose(deficit.scale, [13191.2, 16643.9, 20671.5, 26988.9], rtol=0.002)
    assert_allclose(deficit.mean_value / 10, [3589.7, 4910.9, 6535.0, 9227.3], rtol=0.002)
    assert_allclose(deficit.median_value / 10, [2711.7, 3876.2, 5321.3, 7738.6], rtol=0.002)


def test_the_penultimate_gev_has_the_exact_quartiles():
    result = huesca(dist="gamma", scale=3, shape=2).sel(years=100)
    gev = stats.genextreme(-result["shape"].item(), result.location.item(), result.scale.item())
    for p in (0.25, 0.5, 0.75):
        exact = optimize.brentq(
            lambda x, p=p: np.exp(-22.8 * stats.gamma.sf(x, 2, 0, 3)) - p, 1, 99
        )
        assert gev.ppf(p) == pytest.approx(exact)
    assert result.mean_value == pytest.approx(gev.mean())
    rare = gridfreq.from_parameters(model="pot", dist="exponential", rate=0.1, scale=1)
    assert rare.drought.largest(2).median_value == 0
    assert rare.drought.largest(2).mean_value.isnull()


def test_the_cluster_model_on_huescas_rainfall():
    path = shared("data/aemet_monthly_9898.CSV.gz")
    table = pd.read_csv(path, sep=";", encoding="latin-1", dtype={"Prec.total": str})
    time = pd.to_datetime({"year": table["Año"], "month": table["Mes"], "day": 1})
    amounts = table["Prec.total"].str.replace("Ip", "0").str.replace(",", ".").astype(float)
    rain = xr.DataArray(amounts.values, {"time": time.values}, attrs={"units": "mm"})
    events = rain.drought.events(
        quantile=0.1, accumulate=12, pooling="two_threshold", normal_quantile=0.3
    )
    fit = events.drought.fit("duration", model="pot", dist="exponential", location=1, method="ml")
    # The paper, from 136 years: 0.228 droughts a year, and 21.5 months as the longest in 50.
    assert fit.rate == pytest.approx(0.228, abs=2 * np.sqrt(0.228 / fit.observed_years.item()))
    assert 10 < fit.drought.largest(50).mean_value < 35
