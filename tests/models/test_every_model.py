"""What must hold for every row of the tables of models, laws, methods and poolings."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import annual, assert_same_lazily, every_fit, random_events, series_for

import gridfreq
from gridfreq import InputError
from gridfreq.distributions import LAWS
from gridfreq.estimators import METHODS
from gridfreq.fits.spec import FitSpec
from gridfreq.models import MODELS

PERIODS = [5, 20, 100]
FITS = every_fit()


def fits_that_work(options):
    for name, given in options.items():
        try:
            FitSpec.checked(**given)
        except InputError:
            continue
        yield pytest.param(given, id=name)


BY_LAW = {f"{m}-{law}": {"model": m, "dist": law, "block": 3} for m in MODELS for law in LAWS}
BY_METHOD = {
    f"{m}-{how}-{law}": {"model": m, "method": how, "dist": law, "block": 3}
    for m in MODELS
    for how in METHODS
    for law in ("weibull", "gev")
}


@pytest.mark.parametrize("options", list(fits_that_work(BY_LAW | BY_METHOD)))
def test_level_and_period_invert_each_other(options):
    series, discrete = random_events(years=90, cells=6), LAWS[options["dist"]].discrete
    if not MODELS[options["model"]].reads_events:
        series = annual(np.random.default_rng(0).gamma(9, 1, (270, 6)))
    fit = (np.ceil(series) if discrete else series).drought.fit(**options)
    fit = fit.isel(cell=(fit.status == 0).values)
    assert fit.sizes["cell"] >= 3
    levels = fit.drought.return_level(PERIODS).rename(return_period="wanted")
    found = fit.drought.return_period(levels)
    if discrete:  # whose level is the first whole number with at least that period
        sign = 1 if MODELS[options["model"]].tail == "upper" else -1
        assert (found >= levels.wanted).all()
        assert (fit.drought.return_period(levels - sign) < levels.wanted).all()
    else:
        assert_allclose(found / levels.wanted, 1, rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_to_a_long_simulation_recovers_its_source(model):
    options = {"model": model, "dist": "gamma", "year_start": 10}
    series = annual(np.random.default_rng(0).gamma(9, 1, (50, 2)))
    if MODELS[model].reads_events:
        series, options = random_events(years=200, cells=2), options | {"block": 100}
    source = series.drought.fit(**options)
    again = source.drought.simulate(20_000).drought.fit(**options)
    periods = np.multiply(PERIODS, options.get("block", 1))
    assert_allclose(again.drought.return_level(periods), source.drought.return_level(periods), 0.03)


@pytest.mark.parametrize("model", MODELS)
def test_the_sensitivity_is_the_slope_of_the_period(model):
    fit = series_for(model).drought.fit(model=model, dist="gamma", block=2)
    level = fit.drought.return_level(30).squeeze(drop=True)
    before, after = (
        np.log(fit.drought.shift(h).drought.return_period(level)) for h in (-1e-4, 1e-4)
    )
    assert_allclose(fit.drought.sensitivity(level), (after - before) / 2e-4, rtol=1e-4)


@pytest.mark.parametrize("options", FITS.values(), ids=FITS)
def test_every_fit_is_lazy_and_has_an_interval_and_a_summary(options):
    series = series_for(options["model"])

    def limits(data):
        return data.drought.fit(**options).drought.interval(50, n_boot=30)

    assert_same_lazily(limits, series, {"cell": 3, "time": 100})
    found = limits(series)
    assert (found.lower < found.upper).all()
    assert MODELS[options["model"]].title in series.drought.fit(**options).drought.summary()


@pytest.mark.parametrize("options", FITS.values(), ids=FITS)
def test_every_fit_survives_masking_joining_and_saving(options, tmp_path):
    series = series_for(options["model"])
    fit, other = (
        data.drought.fit(**options) for data in (series, series[len(series) // 3 :] ** 1.3)
    )

    def limits(one):
        found = one.drought.interval(50, n_boot=30)
        return xr.concat([found.return_level, found.lower, found.upper], "limit")

    masked = fit.where(fit.cell > 0)
    assert_allclose(limits(masked), limits(fit).where(fit.cell > 0))
    assert "no data" in masked.drought.summary()
    gridfreq.save(
        xr.concat([other, fit], "run", join="outer", coords="different", compat="equals"),
        tmp_path / "both.nc",
    )
    with gridfreq.open_dataset(tmp_path / "both.nc") as both:
        assert_allclose(limits(both.isel(run=0)), limits(other))
        assert_allclose(limits(both)[0].isel(run=1), limits(fit)[0])
