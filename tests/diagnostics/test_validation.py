import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import annual, assert_same_lazily, poisson_events, reference, region

from gridfreq import InputError

METASTATISTICAL = {
    "GEV": {"dist": "gev"},
    "MEVD": {"model": "mevd", "dist": "gamma"},
    "MEVD*": {"model": "mevd", "dist": "gamma", "vary": "count"},
    "MEVD**": {"model": "mevd", "dist": "gamma", "vary": "parameters"},
    "SMEV": {"model": "smev", "dist": "gamma"},
}


def events(cells):
    rng = np.random.default_rng(0)
    return poisson_events(rng, lambda size: rng.gamma(1.5, size=size), 4, 80, cells)


def test_scores_match_a_loop_over_every_split():
    from itertools import combinations

    values = np.array([3.0, 9, 4.5, 6, 14, 5, 7.5])
    scores = []
    for chosen in map(list, combinations(range(7), 3)):
        l1, l2 = stats.lmoment(values[chosen], [1, 2])
        levels = l1 + l2 / np.log(2) * (stats.gumbel_r.ppf([2 / 3, 4 / 5]) - np.euler_gamma)
        held = np.delete(values, chosen)
        errors = levels / np.quantile(held, [2 / 3, 4 / 5], method="weibull") - 1
        miss = held - levels[0]
        scores.append([*errors, np.maximum(2 / 3 * miss, -miss / 3).mean()])
    found = (
        annual(values)
        .drought.cross_validate(
            {"Gumbel": {"dist": "gumbel"}}, calibration=3, periods=[3, 50], repeats=3000
        )
        .squeeze()
    )
    ours = [found.nde_mean[0], found.largest_nde_mean, found.quantile_loss[0]]
    assert (abs(ours - np.mean(scores, axis=0)) < 4 * np.std(scores, axis=0) / np.sqrt(3000)).all()
    assert found.nde_std[0] == pytest.approx(np.std(scores, axis=0)[0], rel=0.05)
    assert np.isnan(found.nde_mean[1])  # four held-out years do not show the 50-year level
    assert np.isfinite(found.quantile_loss[1])


def test_the_right_law_is_best_and_one_that_cannot_be_fitted_is_nan():
    series = region(np.random.default_rng(1), stats.gumbel_r(10, 2), 30, 100)
    series[:, 0] = np.nan
    candidates = {
        "wrong": {"dist": "exponential", "location": 0},
        "right": {"dist": "gumbel"},
        "GEV": {},
    }
    found = series.to_dataset().drought.cross_validate(
        "x", candidates, calibration=[2, 10], repeats=20
    )
    assert found.best.flag_meanings == "none wrong right GEV"
    assert (found.best[:, 0] == 0).all()
    assert (found.best.sel(calibration=10) == 2).mean() > 0.8
    unfit = found.sel(candidate="GEV", calibration=2)
    assert unfit.nde_mean.isnull().all()
    assert (unfit.n_failed[1:] == 20).all()


def test_thresholds_and_shorter_blocks_are_compared_on_one_scale():
    candidates = {
        "yearly": {"model": "pot", "dist": "exponential", "block": 1},
        "long": {"model": "pot", "dist": "exponential", "block": 4},
        "high": {"model": "pot", "dist": "exponential", "threshold": 2, "block": 4},
    }
    found = events(40).drought.cross_validate(candidates, calibration=8, repeats=10, min_coverage=1)
    assert_allclose(found.nde_mean[0], found.nde_mean[1], rtol=1e-9)
    assert abs(found.nde_mean[2].mean()) < 0.05


def test_chunks_change_nothing():
    def validate(series):
        return series.drought.cross_validate(
            METASTATISTICAL, block=5, calibration=[3, 5], repeats=7
        )

    series = events(5) * [1, np.nan, 1, 1, 1]
    assert_same_lazily(validate, series, {"cell": 2, "time": 100})
    xr.testing.assert_allclose(validate(series[:, 3]), validate(series).isel(cell=3))


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        ({}, {}, "Pass candidates"),
        ({"a": {"dits": "gev"}}, {}, "choose one of"),
        ({"a": {"block": 2}, "b": {"block": 5}}, {}, "does not divide"),
        ({"a": {}}, {"calibration": 80}, "leaves none"),
    ],
)
def test_bad_options_name_the_cure(candidates, options, message):
    with pytest.raises(InputError, match=message):
        events(1).drought.cross_validate(candidates, **options)


@pytest.mark.parametrize("name", ["Padova", "Linguaglossa"])
def test_the_thesis_sites_run(atlas, name):
    site = reference("owda_sites")["sites"][name]
    found = atlas.sel(lat=site["lat"], lon=site["lon"]).drought.events("pdsi", threshold=-1)
    block = {"Padova": 60, "Linguaglossa": 40}[name]
    scores = found.drought.cross_validate(
        "deficit", METASTATISTICAL, block=block, calibration=[3, 5]
    )
    spread = scores.largest_nde_rms.compute()
    assert (spread.sel(candidate="SMEV") < spread.sel(candidate="GEV")).all()
