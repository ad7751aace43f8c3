import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import (
    LMOM,
    annual,
    assert_same_lazily,
    czech,
    nothing_computes,
    poisson_events,
    reference,
    reference_table,
    region,
)

from gridfreq import InputError, Status
from gridfreq.distributions import LAWS, Parameters
from gridfreq.regional.homogeneity import critical_discordancy

GPD = stats.genpareto(0.15)


@pytest.fixture
def maxima():
    values = region(np.random.default_rng(0), GPD, 12, 60, 0.3, index=np.arange(1.0, 13))
    values[:25, ::3] = np.nan
    return values.assign_coords(cell=np.arange(12), zone=("cell", np.repeat([5, 2], 6)))


def site_ratios(maxima):
    samples = [column[column > 0] for column in maxima.values.T]
    moments = np.array([stats.lmoment(sample) for sample in samples])
    moments[:, 1] /= moments[:, 0]
    return np.array([len(sample) for sample in samples]), moments


def test_sample_lmoments_are_scipys(maxima):
    table = maxima.drought.lmoments()
    n, moments = site_ratios(maxima)
    assert_array_equal(table.n, n)
    assert_allclose(table[["l1", "t", "t3", "t4"]].to_dataarray().T, moments)
    assert_same_lazily(lambda x: x.drought.lmoments(), maxima, {"time": 7, "cell": 5})
    short = annual([1.0, 2, 4]).drought.lmoments()
    assert short.t3 == pytest.approx(1 / 3)
    assert np.isnan(short.t4)


@pytest.mark.parametrize("weights", ["length", "equal"])
def test_the_growth_curve_follows_the_papers_equations(maxima, weights):
    fit = maxima.drought.fit(dist="gpd", regions="zone", weights=weights)
    n, moments = site_ratios(maxima[:, :6])
    _, t, t3, _ = np.average(moments, axis=0, weights=n if weights == "length" else None)
    k = (1 - 3 * t3) / (1 + t3)
    growth = stats.genpareto(-k, 1 - (2 + k) * t, (1 + k) * (2 + k) * t)
    assert_allclose(fit.drought.growth_curve(50).sel(region=5), growth.isf(1 / 50))
    p0 = (maxima == 0).sum("time") / maxima.count("time")
    levels = moments[:, 0] * growth.isf(1 / 100 / (1 - p0[:6]))
    assert_allclose(fit.drought.return_level(100)[0, :6], levels)


@pytest.mark.parametrize(
    "dist", [name for name, law in LAWS.items() if not (law.discrete or law.of_logarithms)]
)
def test_a_region_of_one_site_is_the_at_site_fit(dist):
    series = region(np.random.default_rng(1), stats.gamma(4), 3, 200, 0.2)
    alone = series.drought.fit(dist=dist, regions=[1, 2, 3]).drought.return_level(100)
    assert_allclose(alone, series.drought.fit(dist=dist).drought.return_level(100), rtol=1e-7)
    assert np.isfinite(alone).any()


@pytest.mark.parametrize(("model", "dist"), [("pot", "gpd"), ("smev", "weibull")])
def test_event_models_share_the_shape_alone(model, dist):
    rng = np.random.default_rng(2)
    series = poisson_events(rng, lambda size: rng.weibull(0.9, size) * [1, 10, 100], 3, 80, 3)
    own = series.drought.fit(model=model, dist=dist)
    fit = own.drought.regionalize(regions=1)
    lcv = np.average(own.l2 / own.l1, weights=own.n)
    shape = 2 - 1 / lcv if dist == "gpd" else -np.log(2) / np.log1p(-lcv)
    assert_allclose(fit["shape"], shape)
    assert_allclose(LAWS[dist].to_lmoments(Parameters(0, fit.scale.values, shape)).l1, own.l1)
    assert_allclose(fit.rate, own.rate)
    assert fit.drought.growth_curve([10, 100]).diff("return_period") > 0


def test_pooling_lowers_the_error_in_a_homogeneous_region():
    series = region(np.random.default_rng(3), GPD, 400, 40, 0.3)
    truth = GPD.isf(0.01 / 0.7)
    errors = [
        ((series.drought.fit(dist="gpd", regions=r).drought.return_level(100) - truth) ** 2).mean()
        for r in (np.arange(400) // 20 + 1, None)
    ]
    assert errors[0] < 0.7 * errors[1]


def test_labels_may_be_text_and_cells_may_lack_a_region(maxima, tmp_path):
    labels = maxima.zone.copy(data=["wet"] * 6 + ["dry"] * 5 + [None])
    fit = maxima.drought.fit(dist="gpd", regions=labels[::-1])
    assert list(fit.region.values) == ["dry", "wet"]
    assert fit.status[-1] == Status.NO_REGION
    numbered = maxima.drought.fit(dist="gpd", regions=[2] * 6 + [1] * 5 + [0])
    assert_allclose(fit.scale, numbered.scale)
    fit.to_netcdf(tmp_path / "fit.nc")
    again = xr.load_dataset(tmp_path / "fit.nc").drought.homogeneity(n_sim=20)
    assert_allclose(again.H, numbered.drought.homogeneity(n_sim=20).H)


def test_an_ungauged_cell_takes_the_given_index(maxima):
    maxima[:, 1] = np.nan
    assert maxima.drought.fit(dist="gpd", regions="zone").status[1] == Status.NO_DATA
    fit = maxima.drought.fit(dist="gpd", regions="zone", index=xr.full_like(maxima.zone, 7))
    assert_array_equal(fit["index"] == 7, fit.cell == 1)
    assert fit.p0[1] == pytest.approx((maxima[:, :6] == 0).sum() / maxima[:, :6].count())
    growth = fit.drought.growth_curve(100 * (1 - fit.p0[1].item())).sel(region=5)
    assert_allclose(fit.drought.return_level(100)[:, 1], 7 * growth)


@pytest.mark.parametrize("on_sphere", [True, False])
def test_the_region_of_influence_matches_a_loop(maxima, on_sphere):
    lon = np.random.default_rng(4).uniform(170, 190, 12)
    maxima = maxima.assign_coords(lon=("cell", (lon + 180) % 360 - 180), lat=("cell", 0 * lon))
    traits = None if on_sphere else xr.Dataset({"height": ("cell", 100 * lon)})
    fit = maxima.drought.fit(dist="glo", neighbours=4, traits=traits)
    n, moments = site_ratios(maxima)
    for cell in range(12):
        distance = abs(lon - lon[cell])
        distance = np.sin(np.deg2rad(distance) / 2) if on_sphere else distance
        weights = n * np.maximum(1 - (distance / np.sort(distance)[4]) ** 2, 0)
        assert fit["shape"][cell] == pytest.approx(np.average(moments[:, 2], weights=weights))


def test_everything_regional_is_lazy(maxima):
    def steps(series):
        labels = series.drought.features(position=False).drought.cluster(k=2)
        fit = series.drought.fit(dist="gpd", regions=labels)
        test = fit.drought.homogeneity(n_sim=10, correlation="estimate")
        return test.assign(level=fit.drought.return_level(50), growth=fit.drought.growth_curve(50))

    assert_same_lazily(steps, maxima.drop_vars("zone"), {"cell": 5}, {"time": 9, "cell": 1})


def test_changed_lazy_labels_are_not_dropped_in_silence(maxima):
    labels = maxima.mean("time").chunk().drought.cluster(k=2)
    with nothing_computes():
        fit = maxima.drought.fit(regions=labels.where(labels.cell > 0, 9))
    with pytest.raises(InputError, match="compute labels"):
        fit.compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": 1, "method": "ml"}, "method='lmoments'"),
        ({"regions": 1, "model": "mevd"}, "model='smev'"),
        ({"regions": "basin"}, "choose one of"),
        ({"regions": 0}, "label them from 1"),
        ({"regions": 1.5}, "whole numbers"),
        ({"regions": [1, 2]}, "does not broadcast"),
        ({"regions": 1, "neighbours": 3}, "either"),
        ({"weights": "equal"}, "pass regions="),
    ],
)
def test_bad_options_name_the_cure(maxima, options, message):
    with pytest.raises(InputError, match=message):
        maxima.drought.fit(**options)


@pytest.mark.parametrize("p0", [0, 0.36, 0.7])
@pytest.mark.parametrize("correlation", [0, 0.7])
def test_zeros_do_not_bias_the_correlation(p0, correlation):
    series = region(np.random.default_rng(5), GPD, 10, 4000, p0, correlation)
    estimate = series.drought.fit(regions=1).drought.site_correlation()
    assert estimate.item() == pytest.approx(correlation, abs=0.025)


def test_dependent_sites_need_a_dependent_simulation():
    rng = np.random.default_rng(6)
    series = xr.concat([region(rng, GPD, 20, 60, 0.3, 0.8) for _ in range(40)], "cell")
    fit = series.drought.fit(dist="gpd", regions=np.arange(800) // 20 + 1)
    classical, dependent = (
        fit.drought.homogeneity(n_sim=100, correlation=c).H.sel(measure="H1").mean()
        for c in (0, "estimate")
    )
    assert classical < -1
    assert abs(dependent) < 0.5  # three standard errors of the mean of 40


def test_small_regions_get_a_reason(maxima):
    maxima[:, 11] = np.nan
    fit = maxima.drought.fit(dist="gpd", regions=[1] * 6 + [2] * 4 + [3, 4])
    test = fit.drought.homogeneity(n_sim=20)
    reasons = np.array(test.reason.flag_meanings.split())[test.reason]
    assert list(reasons) == ["ok", "discordancy_needs_5_sites", "H_needs_2_sites", "no_usable_site"]
    assert_array_equal(test.discordancy.notnull(), fit.cluster == 1)
    assert_array_equal(test.H.notnull().all("measure"), [True, True, False, False])
    assert test.discordancy.sum() == pytest.approx(6)
    with pytest.raises(InputError, match="needs all"):
        fit.isel(cell=slice(3)).drought.homogeneity()


def test_critical_discordancy_is_the_books_table():
    table = [1.333, 1.648, 1.917, 2.140, 2.329, 2.491, 2.632, 2.757, 2.869, 2.971, 3, 3]
    assert_allclose([critical_discordancy(n) for n in range(5, 17)], table, atol=1e-3)


def r_sites(name):
    table = reference_table(f"{name}.csv", dtype={"name": str, "siteid": str})
    if name != "maxwind":
        return table.set_index(table.columns[0]).rename_axis("site").to_xarray()
    table["time"] = table.groupby("site").cumcount()
    series = table.set_index(["time", "site"]).wind_speed.to_xarray()
    return series.sel(site=table.site.unique())


@pytest.mark.parametrize("name", ["cascades", "appalach", "maxwind"])
def test_regional_analysis_matches_lmomrfa(name):
    expected, sites = reference(f"rfa_{name}"), r_sites(name)
    periods = 1 / (1 - np.array(expected["probabilities"]))
    for theirs, case in expected["regfit"].items():
        fit = sites.drought.fit(dist=LMOM.get(theirs, theirs), regions=1)
        growth = fit.drought.growth_curve(periods)[:, 0]
        assert_allclose(growth, case["regquant"], rtol=1e-4, atol=1e-5)
        for site, levels in case.get("sitequant", {}).items():
            ours = fit.drought.return_level(periods).sel(site=site)
            assert_allclose(ours, levels, rtol=1e-4, atol=1e-5 * levels[5])
    test = fit.drought.homogeneity(n_sim=2000)
    assert_allclose(test.discordancy, expected["deterministic"]["D"], rtol=1e-9)
    assert_allclose(test.V[0], expected["deterministic"]["V_observed"], rtol=1e-9)
    simulated = expected["monte_carlo"]
    ours = [*test.H.values[0], *test.Z.values[0]]
    error = np.array(list(simulated["sd_at_nsim500"].values())) * np.sqrt(500 / 2000 + 500 / 20000)
    assert (abs(np.subtract(ours, [*simulated["H"], *simulated["Z"].values()])) < 4 * error).all()


def test_the_czech_study_is_reproduced():
    fit = czech().drought.fit(dist="gpd", regions="cluster", weights="equal")
    assert_allclose(fit.growth_location, [-0.0053, -0.0209, -0.0381], atol=5e-5)
    assert_allclose(fit.growth_scale, [0.8569, 0.8266, 0.7088], atol=5e-5)
    assert_allclose(fit.growth_shape, [0.1477, 0.1903, 0.3172], atol=5e-5)
    assert_allclose(fit.p0.groupby(fit.cluster).mean(), [0.30, 0.36, 0.49], atol=5e-3)
    assert_allclose([fit["index"].min(), fit["index"].max()], [1.94, 23.58], atol=5e-3)
    discordant = fit.catchment[fit.drought.homogeneity(n_sim=10).discordant]
    assert set(discordant.values) == {"031000", "324000", "239000", "454000", "191800"}
