import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import annual, assert_same_lazily, czech, random_events, run

import gridfreq
from gridfreq import InputError, Status
from gridfreq._kernels import jackknife


def grid(seed, scale=1.0, years=50, side=16, shared=0.0, p0=0.4):
    """GPD maxima, and their true 100-year level. A share of each year's variance is common."""
    rng, law = np.random.default_rng(seed), stats.genpareto(0.05, 0, scale)
    latent = np.sqrt(1 - shared) * rng.normal(size=(years, side, side))
    chance = stats.norm.sf(latent + np.sqrt(shared) * rng.normal(size=(years, 1, 1))) / (1 - p0)
    coords = {
        "time": 1901 + np.arange(years),
        "lat": 40.0 + np.arange(side),
        "lon": np.arange(1.0 * side),
    }
    series = xr.DataArray(np.where(chance < 1, law.isf(chance), 0), coords, name="deficit")
    return series, np.broadcast_to(law.isf(0.01 / (1 - p0)), (side, side))


def errors(series, truth, **options):
    fit = series.drought.fit(dist="gpd", **options)
    return np.log(fit.drought.return_level(100)[0].values / truth)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_jackknife_is_that_of_a_plain_loop():
    values, labels = np.sort(np.random.default_rng(0).gamma(2, size=20)), np.arange(20) % 4

    def fields(x):
        l1, l2, t3, t4 = stats.lmoment(x, [1, 2, 3, 4])
        return np.array([np.log(l1), l2 / l1, t3, t4, l1, np.log(l2)])

    left = np.array([fields(np.delete(values, i)) for i in range(20)])
    each = (left.mean(axis=0) - left) * np.sqrt(19 / 20)
    found = jackknife.influences(
        values[None], labels[None], np.arange(20)[None], np.array([20]), 4
    )[0]
    assert_allclose(found[:, jackknife.VALUE], fields(values))
    assert_allclose(found[:, jackknife.BIAS], 19 * (left.mean(axis=0) - fields(values)), atol=1e-9)
    assert_allclose(
        found[:, jackknife.GROUPS :].T, [each[labels == g].sum(axis=0) for g in range(4)]
    )


@pytest.mark.parametrize("shared", [0, 0.5])
def test_a_smooth_map_loses_most_of_its_noise_and_its_bias(shared):
    maps = [grid(seed, np.exp(np.arange(16) / 15), shared=shared) for seed in range(8)]
    at_site, shrunk = ([errors(*one, shrink=shrink) for one in maps] for shrink in (False, True))
    assert rms(shrunk) < (0.7 if shared else 0.4) * rms(at_site)
    assert shared or abs(np.mean(shrunk)) < 0.02


@pytest.mark.parametrize("shared", [0, 0.5])
def test_a_step_in_scale_is_not_smeared(shared):
    maps = [grid(seed, np.where(np.arange(16) < 8, 1, 8), shared=shared) for seed in range(10)]
    at_site, shrunk = (
        [errors(*one, shrink=shrink)[:, 7:9] for one in maps] for shrink in (False, True)
    )
    assert rms(shrunk) <= 1.1 * rms(at_site)


def test_traits_say_which_cells_are_near():
    height = np.random.default_rng(0).random((16, 16))
    series, truth = grid(1, np.exp(2 * height))
    traits = series[0].copy(data=height).drop_vars("time")
    assert rms(errors(series, truth, shrink=True, traits=traits)) < 0.6 * rms(
        errors(series, truth, shrink=True)
    )


@pytest.mark.parametrize("model", ["maxima", "pot", "smev"])
def test_a_cell_with_too_few_events_is_fitted_and_marked(model):
    series, _ = grid(0, side=6, p0=0.7)
    series[8:, 2, 2], series[:, 0, 0] = np.nan, np.nan
    series[:8, 2, 2] = [0, 0, 1.1, 0, 0, 0, 0, 0]
    fit = series.drought.fit(model=model, dist="gpd", shrink=True)
    assert fit.borrowed[2, 2] == 1
    assert fit.borrowed.sum() == 1
    assert fit.status[0, 0] == Status.NO_DATA
    limits = fit.drought.interval(50, n_boot=100).isel(return_period=0)
    assert 0.6 < limits.return_level[2, 2] / limits.return_level.median() < 1.5
    assert limits.lower[2, 2] < limits.return_level[2, 2] < limits.upper[2, 2]
    assert "rests on its neighbours" in fit.drought.summary()


def test_values_of_both_signs_and_values_with_no_zero():
    law = stats.gumbel_r(0, 3)
    series = grid(0)[0].copy(data=law.rvs((50, 16, 16), random_state=0))
    for offset in (0, 100):
        at_site, fit = ((series + offset).drought.fit(shrink=shrink) for shrink in (False, True))
        misses = [f.drought.return_level(100) - offset - law.isf(0.01) for f in (at_site, fit)]
        assert rms(misses[1]) < 0.5 * rms(misses[0])
        assert (fit.p0 == 0).all()


def test_each_member_is_a_map_of_its_own_and_chunks_do_not_matter():
    members = xr.concat([grid(0)[0], 5 * grid(1)[0]], "member")
    both = members.drought.fit(shrink=True).drought.return_level(100)
    assert_allclose(both[:, 1], members[1].drought.fit(shrink=True).drought.return_level(100))
    assert_same_lazily(
        lambda data: data.drought.fit(shrink=True).scale, members, {"lat": 5, "time": 20}
    )
    turned = members[1].isel(lon=slice(None, None, -1)).T.drought.fit(shrink=True)
    xr.testing.assert_allclose(
        turned.drought.return_level(100).sortby("lon").transpose(..., "lat", "lon"), both[:, 1]
    )


def test_what_it_needs():
    series = annual(np.random.default_rng(0).gamma(2, size=(40, 12)))
    with pytest.warns(UserWarning, match="no positions"):
        assert (series.drought.fit(shrink=True).status == 0).all()
    for options, words in (
        ({"regions": 1}, "only one"),
        ({"model": "mevd"}, "cannot pool"),
        ({"weights": "equal"}, "regions="),
    ):
        with pytest.raises(InputError, match=words):
            series.drought.fit(shrink=True, **options)
    with pytest.raises(InputError, match="fit the series itself"):
        series.drought.lmoments().drought.fit(shrink=True)


def test_cross_validation_fits_a_pooled_candidate_to_the_same_blocks():
    series = grid(0, side=6, years=80)[0]
    own = series[0].copy(data=np.arange(1, 37).reshape(6, 6)).drop_vars("time")
    candidates = {"site": {}, "alone": {"regions": own}, "shrunk": {"shrink": True}}
    candidates = {name: {"dist": "gumbel"} | options for name, options in candidates.items()}
    loss = series.drought.cross_validate(candidates, calibration=25, repeats=4).quantile_loss
    assert_allclose(loss.sel(candidate="alone"), loss.sel(candidate="site"))
    assert loss.sel(candidate="shrunk").mean() < loss.sel(candidate="site").mean()


@pytest.mark.usefixtures("pictures_if_slow")
def test_the_command_shrinks_and_says_so(tmp_path, capsys):
    series = random_events(cells=12)
    series.to_netcdf(tmp_path / "in.nc")
    run("info", tmp_path / "in.nc")
    assert "--shrink" in capsys.readouterr().out
    run(
        "run",
        tmp_path / "in.nc",
        "--shrink",
        "--predictive",
        "--periods",
        50,
        "--out",
        tmp_path / "out",
    )
    expected = series.drought.fit(shrink=True).drought.return_level(50, predictive=True)
    with gridfreq.open_dataset(tmp_path / "out/return_levels.nc") as levels:
        assert_allclose(levels.return_level.squeeze(), expected.squeeze())
    assert "shrunk towards" in (tmp_path / "out/report.html").read_text("utf-8")


def test_shrunk_levels_of_the_czech_catchments_come_truer():
    series, loss = czech(), np.zeros(3)
    for first in np.linspace(0, 85, 12).astype(int):
        window = series.isel(year=slice(first, first + 30))
        rest = series.drop_sel(year=window.year)
        fits = (window.drought.fit(dist="gpd", shrink=shrink) for shrink in (False, True))
        levels = [*(fit.drought.return_level(50)[0] for fit in fits), rest.quantile(0.98, "year")]
        for number, level in enumerate(levels):
            beyond = (rest - level).where(levels[0].notnull()) / series.where(series > 0).mean(
                "year"
            )
            loss[number] += (beyond * ((beyond > 0) - 0.02)).sum()
    at_site, shrunk, hindsight = loss
    assert shrunk - hindsight <= 0.78 * (at_site - hindsight)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0, 0.5])
@pytest.mark.parametrize("rough", [False, True])
def test_intervals_cover(shared, rough):
    covered = []
    for seed in range(150 if shared else 20):
        scale = (
            np.random.default_rng(seed).lognormal(0, 0.3, (16, 16))
            if rough
            else np.exp(np.arange(16) / 30)
        )
        series, truth = grid(1000 + seed, scale, shared=shared)
        limits = (
            series.drought.fit(dist="gpd", shrink=True)
            .thin(lat=4)
            .drought.interval(100, n_boot=200)
        )
        covered.append(((limits.lower <= truth[::4]) & (truth[::4] <= limits.upper)).mean())
    assert 0.86 <= np.mean(covered) <= 0.94


def test_a_brook_that_runs_dry_does_not_dry_its_neighbours():
    lows = stats.weibull_min(3, 5, 4).rvs((60, 20), random_state=0)
    lows[:, :2] = stats.weibull_min(1.2).rvs((60, 2), random_state=1)
    lows[7, :2] = 0
    gauges = annual(lows).assign_coords(lon=("cell", np.arange(20.0)), lat=("cell", np.zeros(20)))
    fit = gauges.drought.fit(model="minima", shrink=True).isel(cell=slice(2, None))
    truth = stats.weibull_min(3, 5, 4).ppf(0.01)
    assert_allclose(fit.drought.return_level(100, predictive=True), truth, rtol=0.2)
    assert (fit.drought.interval(100).lower > truth / 2).all()


def test_a_cell_with_nothing_to_borrow_is_as_sure_as_its_own_record():
    one = grid(3, years=80)[0][:, :1, :1]
    shrunk, own = (one.drought.fit(dist="gpd", shrink=how) for how in (True, False))
    assert shrunk.effective_n >= own.n
    assert shrunk.drought.interval(100).upper < 1.3 * own.drought.interval(100).upper
    with pytest.raises(InputError, match="pass the variables"):
        one.drought.fit(shrink=True, traits=["lon"])


def test_no_drought_is_invented_where_a_long_record_has_none():
    series = grid(4)[0]
    series[:, 3, 3] = 0
    series[3:, 9, 9], series[:3, 9, 9] = np.nan, 0
    fit = series.drought.fit(dist="gpd", shrink=True)
    assert (fit.status[3, 3], fit.status[9, 9]) == (Status.NO_EVENTS, Status.OK)


def test_a_long_record_among_short_ones_keeps_its_certainty():
    series = grid(5, years=200, side=10)[0]
    series[10:, 4:], series[10:, :, 4:] = np.nan, np.nan
    own, shrunk = (
        series.drought.fit(dist="gpd", shrink=how).isel(lat=slice(4), lon=slice(4))
        for how in (False, True)
    )
    own, shrunk = (fit.drought.interval(100, n_boot=300) for fit in (own, shrunk))
    assert (shrunk.upper - shrunk.lower).median() < 1.1 * (own.upper - own.lower).median()


@pytest.mark.slow
def test_workers_too_small_for_the_map_are_pointed_out():
    distributed = pytest.importorskip("distributed")
    local = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    small, large = (grid(0, years=12, side=side)[0].chunk() for side in (20, 1000))
    with distributed.Client(n_workers=1, memory_limit="4GB", **local):
        with warnings.catch_warnings(action="error", category=UserWarning):
            small.drought.fit(shrink=True)
        with pytest.warns(UserWarning, match=r"up to 3\.3 GB on one worker, .* has 4\.0 GB"):
            large.drought.fit(shrink=True)
