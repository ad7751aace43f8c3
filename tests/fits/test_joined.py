from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import annual, dated, random_events

import gridfreq
from gridfreq import InputError

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1"


def joined(fits, dim="run"):
    options = {"data_vars": "all", "coords": "different", "compat": "equals"}
    return xr.concat(fits, dim, join="outer", **options)


def two_regions():
    rng = np.random.default_rng(1)
    values = np.hstack([stats.genpareto(c, 0, 5).rvs((50, 4), rng) for c in (0.3, -0.4)])
    return annual(values).assign_coords(cell=np.arange(8), area=("cell", list("aaaabbbb")))


def test_fits_of_other_laws_on_other_sites_keep_their_limits():
    series = random_events()
    fits = [series[:, :2].drought.fit(dist="gumbel"), series[:, 2:].drought.fit(model="pot")]
    both = joined(fits, "cell")
    assert_allclose(
        both.drought.interval(50).upper,
        joined([f.drought.interval(50) for f in fits], "cell").upper,
    )
    assert_allclose(
        both.drought.largest(30).mean_value[:, 2:], fits[1].drought.largest(30).mean_value
    )
    assert "dist" not in both.drought.return_level(50).attrs
    assert both.drought.summary().count("Model: ") == 2
    with pytest.raises(InputError, match=r"differ in model, dist.*select one"):
        both.drought.simulate(10)


def test_a_shifted_fit_joins_one_that_is_not():
    fit = random_events().drought.fit()
    levels = joined([fit, fit.drought.shift(3)]).drought.return_level(50)
    assert_allclose(levels.diff("run"), 3)


def test_fits_that_were_pooled_in_other_ways_keep_their_limits():
    fits = [random_events().drought.fit(**how) for how in ({"regions": 1}, {"neighbours": 3})]
    both = xr.concat(fits, "run", join="outer")
    upper = [fit.drought.interval(50, n_boot=50).upper[0] for fit in fits]
    assert_allclose(both.drought.interval(50, n_boot=50).upper[0], upper)
    assert both.drought.summary().count("Model: ") == 2


def test_fits_in_other_units_are_refused_until_one_is_selected():
    series = random_events()
    both = joined([series.drought.fit(), (series / 10).assign_attrs(units="cm").drought.fit()])
    with pytest.raises(InputError, match="units differ"):
        both.drought.return_level(50)
    assert both.isel(run=1).drought.return_level(50).units == "cm"


@pytest.mark.parametrize("options", [{"model": "pot"}, {"model": "mevd", "block": 5}], ids=str)
def test_periods_of_other_lengths_keep_their_records(options):
    rng = np.random.default_rng(0)
    series = dated(rng.exponential(size=14_000) * (rng.random(14_000) < 0.02), "1961")
    fits = [
        series.sel(time=years).drought.fit(**options)
        for years in (slice("1977"), slice("1979", None))
    ]
    both = joined(fits)
    a2 = [fit.drought.goodness_of_fit(n_boot=10).a2 for fit in fits]
    assert_allclose(both.drought.goodness_of_fit(n_boot=10).a2, a2)
    limits = both.isel(run=1).drought.interval(30, method="latent", n_boot=20)
    assert_allclose(limits.upper, fits[1].drought.interval(30, method="latent", n_boot=20).upper)


def test_joined_fits_keep_their_own_covariates():
    rng = np.random.default_rng(0)
    indices = [annual(rng.normal(size=60)) for _ in range(2)]
    fits = [(20 + 3 * x + rng.gumbel(size=60)).drought.fit(covariates={"nao": x}) for x in indices]
    upper = [fit.drought.at(nao=1).drought.interval(20).upper.item() for fit in fits]
    assert_allclose(joined(fits).drought.at(nao=1).drought.interval(20).upper[0], upper)


def test_each_region_keeps_its_own_ratios():
    series = two_regions()
    fit = series.drought.fit(dist="gpd", regions="area")
    expected = fit.drought.interval(100).upper
    apart = [
        series[:, sites].drought.fit(dist="gpd", regions=1) for sites in (slice(4), slice(4, 8))
    ]
    for changed in (
        fit.where(fit.status == 0),
        fit.chunk().where(fit.cell >= 0),
        joined(apart, "cell"),
    ):
        assert_allclose(changed.drought.interval(100).upper, expected)
    xr.testing.assert_equal(
        fit.where(fit.cell > 1).drought.growth_curve(9), fit.drought.growth_curve(9)
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_steps_that_refit_a_region_need_all_of_its_sites(lazy):
    fit = two_regions().drought.fit(dist="gpd", regions="area")
    whole = fit.drought.homogeneity(n_sim=20).H
    fit = fit.chunk() if lazy else fit
    one = fit.where(fit.area == "b").drought.homogeneity(n_sim=20).H
    assert_allclose(one.sel(region="b"), whole.sel(region="b"))
    with pytest.raises(InputError, match="3 of the 4 sites"):
        fit.where(fit.cell > 0).drought.interval(9, method="resample", n_boot=10).compute()


def test_fits_of_an_earlier_release_can_be_joined():
    fits = [gridfreq.open_dataset(FORMAT_1 / f"{name}.nc").load() for name in ("maxima", "pot")]
    fits.append(fits[0].maxima.drought.fit(dist="gamma"))
    levels = joined(fits).drought.return_level(50)
    for number, fit in enumerate(fits):
        assert_allclose(levels.isel(run=number), fit.drought.return_level(50))
    with pytest.raises(InputError, match=r"gridfreq\.open_dataset"):
        joined([fits[2], xr.load_dataset(FORMAT_1 / "maxima.nc")]).drought.return_level(50)


def test_format_1_measured_its_maxima_from_the_threshold():
    fit = random_events().drought.fit(model="pot", threshold=5)
    old = fit.assign(maxima=(fit.maxima - 5).clip(min=0)).assign_attrs(gridfreq_format=1)
    assert_allclose(old.drought.shift(0).maxima, fit.maxima.clip(min=5))


def unlike_records():
    series = random_events(years=100)
    events = (-series).drought.events
    return {
        "block": series.drought.fit(block=5),
        "year_start": series.drought.fit(year_start=10),
        "units": (series / 10).assign_attrs(units="cm").drought.fit(),
        "floor": events(threshold=0, min_deficit=4).drought.fit("deficit", dist="gamma"),
        "excess": series.drought.peaks(threshold=3, separation=1).drought.fit("excess"),
        "plain": series.drought.fit(),
    }


@pytest.mark.parametrize("backwards", [False, True])
def test_the_maxima_of_a_joined_fit_are_read_by_their_own_attributes(backwards, tmp_path):
    fits = unlike_records()
    plain = fits.pop("plain")
    for name, fit in fits.items():
        pair = [fit, plain] if backwards else [plain, fit]
        both = gridfreq.open_dataset(gridfreq.save(joined(pair), tmp_path / f"{name}.nc")).load()
        for number, own in enumerate(pair):
            found, expected = (
                one.drought.fit("maxima", dist="gamma") for one in (both.isel(run=number), own)
            )
            assert found.attrs == expected.attrs, name
            assert_allclose(found.drought.return_level(50), expected.drought.return_level(50))
        with pytest.raises(InputError, match="select one of the fits"):
            both.drought.fit("maxima")


def test_maxima_that_mean_the_same_are_fitted_together():
    fits = [random_events().drought.fit(dist=dist) for dist in ("gev", "gumbel")]
    assert_allclose(joined(fits).drought.fit("maxima").scale, [fits[0].scale] * 2)
