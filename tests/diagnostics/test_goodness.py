import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import (
    LMOM,
    annual,
    czech,
    nothing_computes,
    poisson_events,
    reference,
    reference_table,
    region,
)

import gridfreq

GPD = stats.genpareto(0.2)


def plain_a2(cdf):
    cdf = np.sort(cdf)
    n = len(cdf)
    return -n - np.mean((2 * np.arange(1, n + 1) - 1) * (np.log(cdf) + np.log1p(-cdf[::-1])))


def test_the_statistic_and_p_value_are_scipys():
    values = stats.gumbel_r.rvs(10, 2, 40, random_state=0)
    test = (
        annual(values).drought.fit(dist="gumbel", method="ml").drought.goodness_of_fit(n_boot=4999)
    )
    expected = stats.goodness_of_fit(stats.gumbel_r, values, n_mc_samples=999, rng=0)
    assert test.a2 == pytest.approx(expected.statistic, rel=1e-6)
    assert test.p_value == pytest.approx(expected.pvalue, abs=0.06)
    assert test.critical == pytest.approx(0.757 / (1 + 0.2 / np.sqrt(40)), rel=0.05)  # Stephens


def test_values_outside_the_range_follow_the_rule():
    series = region(np.random.default_rng(1), GPD, 20, 40)
    fit = series.drought.fit(dist="gpd")
    test = fit.drought.goodness_of_fit(n_boot=19)
    cdf = stats.genpareto.cdf(series, fit["shape"], fit.location, fit.scale)
    assert_allclose(test.n_outside, (cdf % 1 == 0).sum(axis=0))
    assert test.n_outside.any()
    ruled = np.where(cdf % 1 == 0, abs(cdf - 1 / 80), cdf)
    assert_allclose(test.a2, [plain_a2(column) for column in ruled.T])


def test_values_outside_the_range_can_be_dropped():
    series = region(np.random.default_rng(1), stats.genpareto(-0.4), 40, 40)
    fit = series.drought.fit(dist="gpd")
    test = fit.drought.goodness_of_fit(n_boot=19, outside="drop")
    cdf = stats.genpareto.cdf(series, fit["shape"], fit.location, fit.scale)
    assert {0, 1} <= set(cdf.flat)
    assert_allclose(test.n_outside, (cdf % 1 == 0).sum(axis=0))
    assert_allclose(test.a2, [plain_a2(column[column % 1 > 0]) for column in cdf.T])
    with pytest.raises(gridfreq.InputError, match="'count', 'drop'"):
        fit.drought.goodness_of_fit(outside="keep")


@pytest.mark.slow
def test_dropping_keeps_the_size_of_the_test():
    fit = region(np.random.default_rng(2), GPD, 2500, 60, 0.3).drought.fit(dist="gpd")
    assert 0.035 <= fit.drought.goodness_of_fit(n_boot=59, outside="drop").rejected.mean() <= 0.065


@pytest.mark.slow
def test_the_authors_rule_gives_the_czech_papers_figures():
    options = {"n_boot": 3000, "outside": "drop"}
    local = czech().drought.fit(dist="gpd").drought.goodness_of_fit(**options)
    # Several p-values lie within chance (0.004) of 5 %, so the paper's count of 6 is bracketed.
    assert (local.p_value < 0.04).sum() <= 6 <= local.rejected.sum() <= 9
    fit = czech().drought.fit(dist="gpd", regions="cluster", weights="equal")
    test = fit.drought.goodness_of_fit(against="site", correlation=0, **options)
    # Chance moves a critical value by about 0.04, here and in the paper.
    assert_allclose(test.global_critical, [2.42, 2.64, 2.79], atol=0.12)


def test_known_parameters_match_goftest():
    for case in reference("anderson_darling")["cases"]:
        dist, given = LMOM.get(case["distribution"], case["distribution"]), case["para"]
        names = ("shape", "scale") if dist == "gamma" else ("location", "scale", "shape")
        parameters = dict(zip(names, given, strict=False))
        if dist in ("gev", "gpd"):
            parameters["shape"] *= -1
        observed = annual(reference_table(case["input"]).iloc[:, -1])
        fit = gridfreq.from_parameters(dist=dist, **parameters)
        test = fit.drought.goodness_of_fit(observed=observed, n_boot=9999)
        assert test.a2 == pytest.approx(case["A2"], rel=1e-9)
        assert test.p_value == pytest.approx(case["p"], abs=0.02)


@pytest.mark.parametrize("dist", ["gpd", "gev"])
@pytest.mark.slow
def test_the_local_test_keeps_its_size(dist):
    law = GPD if dist == "gpd" else stats.genextreme(-0.1, 10, 2)
    fit = region(np.random.default_rng(2), law, 2500, 60, 0.3).drought.fit(dist=dist)
    assert 0.035 <= fit.drought.goodness_of_fit(n_boot=59).rejected.mean() <= 0.065


@pytest.mark.parametrize("options", [{"model": "mevd"}, {"model": "smev", "censor": 0.5}])
def test_a_wrong_law_of_events_is_found(options):
    rng = np.random.default_rng(3)
    for draw, low, high in (
        (lambda s: rng.weibull(0.9, s), 0, 0.15),
        (lambda s: rng.pareto(1.5, s), 0.6, 1),
    ):
        fit = poisson_events(rng, draw, 6, 60, 60).drought.fit(**options)
        assert low <= fit.drought.goodness_of_fit(n_boot=39).rejected.mean() <= high


def regions_of(law, count, seed):
    rng = np.random.default_rng(seed)
    series = xr.concat([region(rng, law, 5, 50, 0.3, 0.7) for _ in range(count)], "cell")
    return series.drought.fit(dist="gpd", regions=np.arange(5 * count) // 5 + 1)


@pytest.mark.slow
def test_the_global_test_keeps_its_size_with_correlated_sites():
    test = regions_of(GPD, 1500, 4).drought.goodness_of_fit(n_boot=99)
    assert 0.07 <= (test.global_p_value <= 0.1).mean() <= 0.13


def test_the_global_test_is_the_rank_method():
    fit = regions_of(stats.rv_histogram(([1, 0, 1], [1, 2, 8, 9]), density=False), 20, 5)
    test = fit.drought.goodness_of_fit(n_boot=199)
    assert (test.global_p_value <= 0.1).mean() > 0.5
    smallest = test.p_value.groupby(fit.cluster).min().values
    assert (smallest <= test.global_p_value).all()
    assert (test.global_p_value <= 5 * smallest + 1e-12).all()  # Bonferroni's bound
    assert (test.global_critical > test.critical.groupby(fit.cluster).mean().values).all()


def test_chunks_change_nothing():
    series = region(np.random.default_rng(6), GPD, 7, 40, 0.3, 0.5) * [1, 1, np.nan, 1, 1, 1, 1]

    def test(series):
        fit = series.drought.fit(dist="gpd", regions=[1, 2, 1, 1, 2, 0, 2])
        found = fit.drought.goodness_of_fit(n_boot=49)
        return found.assign(q=found.drought.false_discovery_rate())

    with nothing_computes():
        lazy = test(series.chunk(cell=3))
    xr.testing.assert_identical(lazy.compute(), test(series))
    assert list(lazy.p_value.isnull()) == [False, False, True, False, False, True, False]


def test_false_discovery_follows_benjamini_and_hochberg():
    p_values = xr.DataArray([[0.01, np.nan, 0.04], [0.03, 0.5, np.nan]], dims=["y", "x"])
    expected = [[0.04, np.nan, 0.16 / 3], [0.16 / 3, 0.5, np.nan]]
    assert_allclose(p_values.drought.false_discovery_rate(), expected)


@pytest.mark.slow
def test_the_czech_regions_suit_the_law_but_not_all_their_growth_curves():
    fit = czech().drought.fit(dist="gpd", regions="cluster", weights="equal")
    law = fit.drought.goodness_of_fit(n_boot=499, against="site")
    assert (law.global_p_value > 0.1).all()
    curve = fit.drought.goodness_of_fit(n_boot=499)
    heterogeneous = fit.drought.homogeneity().H.sel(measure="H1") > 2
    assert list(curve.global_p_value <= 0.1) == list(heterogeneous) == [True, True, False]
