"""The return period of a whole drought."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from plain_tracking import field

import gridfreq
from gridfreq import InputError


@pytest.fixture(scope="module")
def tracked():
    """80 years, of which the first 3 and the last 4 have no drought, and 2 others no data."""
    data = field(steps=80)
    data = data.where((data.time > 1903) & (data.time < 1977), 0)
    data = data.where(~data.time.isin([1930, 1931]))
    result = data.drought.track(threshold=-1, min_area=100_000)
    assert result["new_droughts"].max() > 2
    return result


def test_maxima_count_the_years_with_no_drought(tracked):
    worst = tracked.drought.to_table().groupby("start")["severity"].max()
    fit = tracked.drought.fit("severity", dist="exponential", location=0)
    assert fit["p0"] == pytest.approx(1 - len(worst) / 78)
    periods = fit.drought.rarity(tracked["severity"], level=None)["return_period"]
    assert periods.dims == ("drought",)
    np.testing.assert_allclose(
        periods, 78 / len(worst) * np.exp(tracked["severity"] / worst.mean())
    )
    xr.testing.assert_equal(fit.drought.rarity(tracked, level=None)["return_period"], periods)


@pytest.mark.parametrize("measure", ["severity", "peak_area", "duration"])
def test_a_model_of_events_gets_every_drought(tracked, measure):
    sizes = tracked[measure].values
    fit = tracked.drought.fit(measure, model="pot", dist="exponential")
    assert (fit["n"], fit["observed_years"]) == (len(sizes), pytest.approx(78))
    rate = len(sizes) / 78 * np.exp(-sizes / sizes.mean())
    periods = fit.drought.rarity(tracked[measure], n_boot=20)
    np.testing.assert_allclose(periods["return_period"], -1 / np.expm1(-rate))
    assert (periods["lower"] < periods["upper"]).all()


@pytest.mark.parametrize("model", ["maxima", "pot", "mevd", "smev"])
def test_a_fit_is_that_of_the_same_events_on_days_of_their_own(model):
    time = xr.date_range("2001", periods=120, freq="MS", calendar="360_day")
    data = field(steps=120).assign_coords(time=time).isel(time=slice(None, None, -1))
    tracked = data.drought.track(threshold=-1, min_area=100_000)
    days = xr.date_range("2001", periods=3600, freq="D", calendar="360_day")
    series = xr.DataArray(np.zeros(3600), {"time": days})
    table = tracked.drought.to_table()
    steps = 30 * pd.Index(time).get_indexer(table["start"]) + table.groupby("start").cumcount()
    series[steps.values] = table["severity"].values
    options = {"model": model, "dist": "gamma", "year_start": 10, "months": [11, 12, 1, 2, 3]}
    found, expected = tracked.drought.fit("severity", **options), series.drought.fit(**options)
    assert found["status"] == 0
    np.testing.assert_allclose(*(fit.drought.return_level([5, 50]) for fit in (found, expected)))


def test_a_period_is_selected_along_time(tracked, tmp_path):
    bare = tracked.drop_dims(["lat", "lon"]).sortby("severity")
    saved = gridfreq.open_dataset(gridfreq.save(bare, tmp_path / "catalogue.nc"))
    fit = saved.sel(time=slice(1941, None)).drought.fit("severity", model="pot")
    assert fit["rate"] == pytest.approx((tracked["start"] >= 1941).sum() / 40)
    with pytest.warns(UserWarning, match="select along 'time' instead"):
        tracked.sel(drought=tracked["start"] >= 1941).drought.fit("severity")


def test_joined_results_are_read_one_at_a_time(tracked):
    other = field(1, steps=80).drought.track(threshold=-1.3, min_area=100_000)
    both = xr.concat([tracked, other], "member", join="outer", data_vars="all")
    for member, own in enumerate([tracked, other]):
        one = both.isel(member=member).drought
        np.testing.assert_array_equal(one.to_table()["severity"], own["severity"])
        np.testing.assert_array_equal(*(d.block_maxima("severity") for d in (one, own.drought)))
    with pytest.raises(InputError, match="spread along 'member'"):
        both.drought.to_table()
    first = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    with pytest.raises(InputError, match="not of this record"):
        xr.concat([tracked, other], "drought", **first).drought.fit("severity", model="pot")
    halves = [tracked.sel(time=slice(1940)), tracked.sel(time=slice(1941, None))]
    xr.testing.assert_equal(
        xr.concat(halves, "time", **first).drought.block_maxima("severity"),
        tracked.drought.block_maxima("severity"),
    )


def test_a_table_file_gets_a_row_for_each_drought(tracked, tmp_path):
    table = pd.read_csv(gridfreq.save(tracked, tmp_path / "droughts.csv"))
    np.testing.assert_allclose(table["severity"], tracked["severity"])


def test_what_has_lost_the_record_is_refused(tracked):
    for call in (
        lambda: tracked["severity"].drought.fit(),
        lambda: tracked["severity"].drought.fit(dim="drought"),
        lambda: tracked.drought.poisson_checks("severity"),
    ):
        with pytest.raises(InputError, match="which years were observed"):
            call()
    with pytest.raises(InputError, match="as after where"):
        tracked.drop_dims(["lat", "lon"]).where(tracked["duration"] > 1).drought.fit("severity")
    with pytest.raises(InputError, match="Name the measure"):
        tracked.drought.fit()


def test_the_default_footprint_is_of_the_selected_time(tracked):
    table = tracked.drought.to_table().set_index("drought")
    worst = table.loc[table["severity"].idxmax()]
    part = tracked.sel(time=(tracked.time < worst["start"]) | (tracked.time > worst["end"]))
    outside = table[(table["start"] < worst["start"]) | (table["end"] > worst["end"])]
    title = part.drought.plot.footprint().axes[0].get_title("left")
    assert title.startswith(f"Drought {outside['severity'].idxmax()}:")


def test_areas_of_the_curves_in_other_units(tracked):
    hectares = xr.DataArray([5e6, 2e7], dims="area", attrs={"units": "ha"})
    part = tracked.sel(time=slice(1904, 1910)).drought
    xr.testing.assert_allclose(part.severity_area(1, hectares), part.severity_area(1, [5e4, 2e5]))
