import html

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import annual, dated, random_events, run

import gridfreq


def index(seed=0):
    return dated(np.random.default_rng(seed).normal(size=1200), "1901", "MS")


def cautions(fit):
    return [line for line in fit.drought.summary().splitlines() if line.startswith("Caution")]


def has(fit, words):
    return any(words in line for line in cautions(fit))


def test_a_sound_fit_has_none():
    assert cautions(index().drought.events(threshold=-1).drought.fit("deficit", dist="gamma")) == []


def test_an_observed_value_beyond_the_laws_bound():
    values = np.r_[np.linspace(1, 20, 70), 26]
    assert has(annual(values).drought.fit(dist="gpd"), "impossible")
    assert not has(annual(values).drought.fit(dist="gumbel"), "impossible")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.r_[np.linspace(1, 20, 70), 26], "impossible"),
        (np.linspace(1, 20, 12), "fewer than 20"),
        (np.linspace(0.01, 1, 70) ** -0.9, "above 0.5"),
    ],
)
def test_a_pooled_fit_is_not_told_to_pool(values, words):
    fit = (annual(values) * xr.DataArray([1, 2, 3], {"site": list("abc")})).drought.fit(dist="gpd")
    pooled = fit.drought.regionalize(regions=xr.ones_like(fit.status))
    assert has(fit, words)
    assert has(fit, "pool sites")
    assert has(pooled, words)
    assert not has(pooled, "pool sites")


@pytest.mark.parametrize("first", ["1955", "1971"])
@pytest.mark.parametrize("model", ["maxima", "pot"])
def test_a_period_of_unbroken_drought(first, model, tmp_path):
    series = index()
    series.loc["1960":] = -3
    series.drought.events(threshold=-1).to_netcdf(tmp_path / "events.nc")
    events = xr.load_dataset(tmp_path / "events.nc")
    assert has(events.deficit.sel(time=slice(first, None)).drought.fit(model=model), "unbroken")
    assert not has(events.deficit.sel(time=slice("1950")).drought.fit(model=model), "unbroken")
    share = events.drought.event_statistics(periods=[(1901, 1950), (1971, 2000)]).drought_share
    np.testing.assert_allclose(share, [(series[:600] < -1).mean(), 1])


def test_droughts_cut_by_gaps_are_counted():
    nan = np.nan
    values = [nan, -1, 1, -1, -1, nan, -1, 1, 1, nan, 1, nan, -1, -1, nan, 1, -1, nan]
    fit = annual(values).drought.events(threshold=0).drought.fit("deficit", min_coverage=0)
    assert fit.n_cut == 3  # those at the ends of the record touch no gap within it
    series = index().drop_isel(time=int(index().argmin("time")) + 1)
    assert has(series.drought.events(threshold=-1).drought.fit("deficit"), "gap")


def test_the_smev_on_rare_events():
    series = random_events(years=200, rate=0.3)
    assert has(series.drought.fit(model="smev"), "'pot'")
    assert not has(series.drought.fit(model="smev", block=20), "'pot'")


@pytest.mark.usefixtures("pictures_if_slow")
def test_the_summary_the_command_and_the_report_say_the_same(tmp_path, capsys):
    rng = np.random.default_rng(0)
    values = np.hstack([stats.gamma(shape).rvs((60, 5), rng) for shape in (1, 30)])
    annual(values).to_netcdf(tmp_path / "in.nc")
    expected = cautions(annual(values).drought.fit(regions=1))
    assert any("heterogeneous" in line for line in expected)
    run("run", tmp_path / "in.nc", "--regions", 1, "--periods", 50, "--out", tmp_path / "out")
    assert [line for line in capsys.readouterr().out.splitlines() if "Caution" in line] == expected
    page = html.unescape((tmp_path / "out/report.html").read_text("utf-8"))
    assert all(line.removeprefix("Caution: ") in page for line in expected)


def test_only_a_grid_has_cells():
    stations = random_events(years=15).drought.fit(dist="gumbel")
    assert has(stations, "In 4 of 4 fitted sites")
    assert has(xr.concat([stations, stations], "member"), "In 8 of 8 fitted sites")
    grid = gridfreq.tutorial.synthetic_atlas(15).pdsi.sel(lat=slice(48, 51), lon=slice(10, 14))
    assert has(grid.drought.fit(dist="gumbel"), "fitted cells")
    series = random_events(years=40, rate=1).copy()
    series[:, 0] = series[:, 0].where(series.time.dt.year < 1904)
    one = series.drought.fit(dist="gamma", shrink=True).isel(cell=0)
    assert has(one, "Here the record has too few events for a fit of its own")
    assert not has(one, "cell")


@pytest.mark.parametrize("pooling", [{"regions": 1}, {"neighbours": 4}])
def test_an_ungauged_site_is_not_told_that_its_record_is_short(pooling):
    sites = annual(np.random.default_rng(0).gamma(3, size=(60, 6)))
    sites = sites.assign_coords(lon=("cell", np.arange(6.0)), lat=("cell", np.zeros(6)))
    fit = sites.where(sites.lon > 0).drought.fit(dist="gamma", index=3, **pooling)
    assert has(fit, "In 1 of 6 fitted sites there is no record")
    assert not has(fit, "fewer than 20")
