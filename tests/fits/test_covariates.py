import numpy as np
import pytest
import xarray as xr
from estimators.test_estimators import search
from numpy.testing import assert_allclose
from scipy import special, stats
from support import annual, assert_same_lazily, dated, reference, reference_table, region

from gridfreq import InputError, Status

GEV = stats.genextreme(-0.1, 20, 2)


@pytest.mark.parametrize(("name", "origin"), [("fremantle", 1896), ("venice", 1930)])
def test_trend_gev_matches_the_r_packages(name, origin):
    cases = reference("ml_fits")["cases"]
    expected, table = cases[f"{name}_trend"]["refined"], reference_table(f"{name}.csv")
    series = xr.DataArray(table.iloc[:, 1].values, {"year": table.year.values})
    fit = series.drought.fit(dist="gev", method="ml", covariates="time")
    assert -fit.log_likelihood == pytest.approx(expected["nll"], abs=1e-5)
    ours = {"loc0": fit.drought.at(time=origin).location, "loc1": fit.location_per_time}
    for key, value in expected["para"].items():
        assert ours.get(key, fit.get(key)) == pytest.approx(value, abs=0.01 * expected["se"][key])
    assert fit.location_per_time_se == pytest.approx(expected["se"]["loc1"], rel=0.01)
    levels = fit.drought.at(time=table.year.max()).drought.return_level([10, 100])
    assert_allclose(levels, expected["return_levels_at_last_t"], rtol=1e-5)
    gain = cases[f"{name}_gev"]["refined"]["nll"] - expected["nll"]
    assert fit.lr_p_value == pytest.approx(stats.chi2.sf(2 * gain, 1), rel=1e-3)


def planted(cells, years=200):
    rng = np.random.default_rng(0)
    warming = annual(rng.normal(1, 0.5, years), units="K").rename("warming")
    t, w = np.arange(years)[:, None], warming.values[:, None]
    sizes = stats.genextreme.rvs(
        -0.1, 20 + 0.03 * t, 2 * np.exp(0.4 * w), (years, cells), random_state=rng
    )
    dry = rng.random(sizes.shape) > special.expit(-0.01 * t)
    return xr.Dataset({"x": annual(sizes * dry, units="mm"), "warming": warming})


ALL = {
    "covariates": ["time", "warming"],
    "varying": {"location": "time", "scale": "warming", "p0": "time"},
}


def test_planted_trends_are_recovered():
    fit = planted(300).drought.fit("x", **ALL)
    slopes = {"location_per_time": 0.03, "log_scale_per_warming": 0.4, "logit_p0_per_time": -0.01}
    for name, truth in slopes.items():
        assert fit[name].mean() == pytest.approx(truth, rel=0.08)
        assert fit[name].std() == pytest.approx(fit[f"{name}_se"].mean().item(), rel=0.15)
    assert fit.location_per_time.units == "mm/(year)"
    limits = fit.drought.at(time=2100, warming=1.5).drought.interval(50)
    exceedance = 1 / 50 / (1 - special.expit(-0.01 * 199))
    truth = stats.genextreme.isf(exceedance, -0.1, 20 + 0.03 * 199, 2 * np.exp(0.6))
    assert 0.84 < ((limits.lower < truth) & (truth < limits.upper)).mean() < 0.96


def test_the_fit_is_the_joint_maximum():
    data = planted(1).isel(cell=0)
    fit = data.drought.fit("x", **ALL)
    x, t, w = data.x.values, np.arange(200) - 99.5, data.warming.values - data.warming.values.mean()

    def deviance(p):
        sizes = stats.genextreme.logpdf(x, -p[2], p[0] + p[3] * t, p[1] * np.exp(p[4] * w))
        return (
            -sizes[x > 0].sum()
            - stats.bernoulli.logpmf(x == 0, special.expit(p[5] + p[6] * t)).sum()
        )

    names = (
        "location",
        "scale",
        "shape",
        "location_per_time",
        "log_scale_per_warming",
        "p0",
        "logit_p0_per_time",
    )
    ours = np.array([fit[name].item() for name in names])
    ours[5] = special.logit(ours[5])
    assert search(deviance, ours).fun == pytest.approx(deviance(ours), abs=1e-6)
    still = data.drought.fit("x", method="ml")
    null = [*(still[name].item() for name in names[:3]), 0, 0, special.logit(still.p0.item()), 0]
    assert fit.lr_statistic == pytest.approx(2 * (deviance(null) - deviance(ours)))
    assert still.aic - fit.aic == pytest.approx(fit.lr_statistic - 2 * 3)


@pytest.mark.parametrize(
    ("law", "options"),
    [(GEV, {}), (stats.gamma(2), {"dist": "gamma", "varying": ["scale", "p0"]})],
)
@pytest.mark.slow
def test_without_a_trend_the_test_keeps_its_size(law, options):
    fit = region(np.random.default_rng(1), law, 3000, 150, 0.3).drought.fit(
        covariates="time", **options
    )
    assert 0.035 < (fit.lr_p_value < 0.05).mean() < 0.065


def test_values_add_dimensions_lazily_and_survive_saving(tmp_path):
    data = planted(4, 80)
    data["x"][:, 1], data["x"][:74, 2] = np.nan, np.nan

    def limits(fit):
        return fit.drought.at(time=[1950, 2000], warming=1).drought.interval(20, method="delta")

    assert_same_lazily(
        lambda data: limits(data.drought.fit("x", **ALL)), data, {"cell": 3, "time": 30}
    )
    fit = data.drought.fit("x", **ALL)
    assert list(fit.status) == [0, Status.NO_DATA, Status.TOO_FEW_EVENTS, 0]
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_equal(limits(xr.load_dataset(tmp_path / "fit.nc")), limits(fit))
    assert limits(fit).upper.sizes == {"return_period": 1, "time": 2, "cell": 4}


def test_a_monthly_covariate_is_averaged_and_missing_years_are_named():
    series = annual(GEV.rvs(50, random_state=2))
    monthly = dated(np.random.default_rng(2).normal(size=12 * 45), "1906", "MS")
    with pytest.warns(UserWarning, match="lacks 5 blocks"):
        fit = series.drought.fit(covariates={"index": monthly})
    yearly = monthly.values.reshape(-1, 12).mean(axis=1)
    assert fit.location_per_index == pytest.approx(
        series[5:].drought.fit(covariates={"index": yearly}).location_per_index
    )


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda x: x.drought.fit(covariates="time", method="lmoments"), "method='ml'"),
        (lambda x: x.drought.fit(covariates="soi"), "choose one of time"),
        (lambda x: x.drought.fit(covariates={"c": 0 * x}), "leave it out"),
        (lambda x: x.drought.fit(covariates="time", varying="shape"), "choose one of"),
        (lambda x: x.drought.fit(covariates="time").drought.return_level(10), "drought.at"),
        (lambda x: x.drought.fit(covariates="time").drought.at(year=2000), "pass time="),
    ],
)
def test_bad_options_name_the_cure(step, message):
    with pytest.raises(InputError, match=message):
        step(annual(GEV.rvs(50, random_state=3)))


def test_a_masked_fit_keeps_its_covariates():
    series = annual(np.random.default_rng(0).gumbel(size=(60, 3)))
    fit = series.drought.fit(covariates="time")
    results = [
        part.drought.at(time=1950).drought.interval(50).isel(cell=[0, 2])
        for part in (fit, fit.where(fit.cell != 1))
    ]
    xr.testing.assert_allclose(*results)
