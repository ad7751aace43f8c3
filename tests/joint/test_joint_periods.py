from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from copulas import simulated
from scipy import stats
from support import annual, dated, nothing_computes

import gridfreq
from gridfreq import InputError


@pytest.fixture(scope="module")
def events():
    return simulated()


@pytest.fixture(scope="module")
def joint(events):
    return events.drought.fit_joint()


def periods(joint, **options):
    return joint.drought.joint_return_period(**{"duration": 3, "deficit": 20} | options)


@pytest.mark.parametrize("dist", ["weibull", "geometric"])
def test_periods_follow_from_the_parameters(events, dist):
    joint = events.isel(cell=0).drought.fit_joint(family="gumbel", dist={"duration": dist})
    if dist == "geometric":
        u = stats.geom.cdf(2, 1 / events.duration[::2, 0].mean())
    else:
        u = stats.weibull_min.cdf(2, joint.duration_shape, scale=joint.duration_scale)
    v = stats.weibull_min.cdf(20, joint.deficit_shape, scale=joint.deficit_scale)
    theta = joint.theta.item()
    c = np.exp(-(((-np.log(u)) ** theta + (-np.log(v)) ** theta) ** (1 / theta)))
    waiting = 2 / np.array([1 - u - v + c, 1 - c, 1 - c + c * np.log(c) / theta])
    assert periods(joint, convention="waiting_time").to_array().values == pytest.approx(waiting)
    assert periods(joint).to_array().values == pytest.approx(1 / (1 - np.exp(-1 / waiting)))


def test_the_least_of_one_measure_leaves_the_period_of_the_other(joint):
    for name, value, least in (("deficit", 20, {"duration": 1}), ("duration", 3, {"deficit": 0})):
        alone = joint.drought.margin(name).drought.rarity(value, level=None).return_period
        assert periods(joint, **least).both.values == pytest.approx(alone.values)


@pytest.mark.parametrize("family", ["gumbel", "clayton", "frank", "joe", "gaussian"])
def test_periods_are_ordered_and_grow_into_the_far_tail(events, family):
    joint = events.isel(cell=0).drought.fit_joint(family=family)
    table = periods(joint, duration=[1, 2, 5, 20, 99], deficit=[0.01, 5, 50, 300, 2000])
    assert table.both.dims == ("duration", "deficit")
    assert np.isfinite(table.to_array()).all()
    assert table.either.max() > 1e12
    assert ((table.either <= table.kendall) & (table.kendall <= table.both)).all()
    for dim in table.dims:
        assert (np.log(table).diff(dim).to_array() > -1e-6).all()


def test_an_empirical_margin_stops_at_the_record(events):
    one = events.isel(cell=0)
    largest = one.deficit.max().item()
    found = periods(one.drought.fit_joint(dist="empirical"), deficit=[largest, largest + 1])
    assert found.both.notnull().values.tolist() == [True, False]


def test_values_in_other_units_in_pairs_and_by_label(joint):
    xr.testing.assert_allclose(periods(joint, deficit="2 cm"), periods(joint))
    pairs = periods(
        joint,
        duration=xr.DataArray([2, 3], dims="case"),
        deficit=xr.DataArray([5, 20], dims="case"),
    )
    xr.testing.assert_allclose(pairs.isel(case=1), periods(joint))
    own = xr.DataArray([20, 9, 9, np.nan], {"cell": [3, 2, 1, 0]})
    found = periods(joint, deficit=own).both
    assert found[0].isnull()
    assert found[3] == periods(joint).both[3] == periods(joint.sel(cell=3), deficit=own).both


def test_the_drought_at_a_date_lazily():
    values = np.random.default_rng(0).normal(size=(400, 2))
    values[99:104] = [[1, 1], [-1, 1], [-2, 1], [-1, 1], [1, 1]]
    with nothing_computes():
        events = annual(values).chunk(cell=1).drought.events(threshold=0)
        joint, drought = events.drought.fit_joint(), events.drought.during(2002)
        found = joint.drought.joint_return_period(drought)
    assert found.both.values == pytest.approx([periods(joint, deficit=4).both.values[0], 1])


def test_a_drought_out_of_season_has_no_period():
    values = np.random.default_rng(0).normal(size=900)
    values[11:14] = [1, -2, 1]
    events = dated(values, "1951", "MS").drought.events(threshold=0)
    joint = events.drought.fit_joint(months=[6, 7, 8])
    with pytest.warns(UserWarning, match="outside the months"):
        assert joint.drought.joint_return_period(events.drought.during("1952-01")).both.isnull()


@pytest.fixture(scope="module")
def mixed(events):
    """Fits with unlike options and lengths, masked and joined; and the periods of each alone."""
    fits = [
        events.drought.fit_joint(family="joe"),
        events.drought.fit_joint(family="gaussian", dist={"deficit": "gpd"}),
        events.drought.fit_joint(dist="empirical"),
        events.isel(time=slice(150)).drought.fit_joint(dist="empirical"),
    ]
    joined = xr.concat(fits, "run", join="outer", data_vars="all").where(events.cell != 2)
    return joined, xr.concat(map(periods, fits), "run").where(events.cell != 2)


def test_joined_masked_and_stacked_fits(mixed):
    joined, expected = mixed
    assert joined.family.values[:2, 0].tolist() == ["joe", "gaussian"]
    xr.testing.assert_allclose(periods(joined), expected)
    stacked = periods(joined.stack(site=["cell", "run"]).chunk(site=3))
    assert stacked.both.values == pytest.approx(expected.both.values.T.ravel(), nan_ok=True)
    with pytest.raises(InputError, match="one law"):
        joined.drought.margin("deficit")
    assert joined.isel(run=1).drought.margin("deficit").status.values.tolist() == [0, 0, 1, 0]


@pytest.mark.filterwarnings("ignore:.*(Zarr|dtype=object)")
@pytest.mark.parametrize("name", ["joint.nc", "joint.zarr"])
def test_saving_and_reopening(mixed, events, joint, tmp_path, name):
    plain = xr.Dataset.to_netcdf if name.endswith("nc") else xr.Dataset.to_zarr
    lazy = events.chunk(cell=3).drought.fit_joint()
    cases = [(gridfreq.save, *mixed), (plain, *mixed), (gridfreq.save, lazy, periods(joint))]
    for number, (write, fit, expected) in enumerate(cases):
        write(fit, path := tmp_path / f"{number}{name}")
        with (xr.open_dataset if number == 1 else gridfreq.open_dataset)(path) as saved:
            xr.testing.assert_allclose(periods(saved).compute(), expected)


def test_a_table_holds_all_that_periods_need(joint, tmp_path):
    table = pd.read_csv(gridfreq.save(joint, tmp_path / "joint.csv"), index_col="cell")
    assert table.family.tolist() == joint.family.values.tolist()
    xr.testing.assert_allclose(periods(table.to_xarray()), periods(joint))


def test_a_saved_fit_still_gives_its_periods():
    folder = Path(__file__).parents[1] / "fixtures" / "format_2" / "joint"
    expected = pd.read_csv(folder / "periods.csv", index_col="cell").to_xarray()
    with gridfreq.open_dataset(folder / "fit.nc") as saved:
        xr.testing.assert_allclose(periods(saved).compute(), expected, rtol=1e-7)


def test_each_kind_of_fit_refuses_the_calls_of_the_other(events, joint):
    for call in ("return_level", "return_period", "interval", "rarity", "simulate"):
        with pytest.raises(InputError, match="This is a joint fit"):
            getattr(joint.drought, call)(10)
    with pytest.raises(InputError, match="not a joint fit"):
        periods(events.drought.fit("deficit"))
    with pytest.raises(InputError, match="lacks some"):
        periods(joint.drop_vars("rate"))
    with pytest.raises(InputError, match="upgrade"):
        periods(joint.assign_attrs(gridfreq_format=99))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"area": 3}, "pass duration= and deficit="),
        ({"convention": "block"}, "Unknown convention"),
        ({"deficit": "3 s"}, "cannot be converted"),
        ({"duration": "3 days"}, "time steps"),
        ({"duration": np.timedelta64(3, "D")}, "time steps"),
        ({"deficit": None}, "pass numbers"),
    ],
)
def test_bad_values(joint, options, words):
    with pytest.raises(InputError, match=words):
        periods(joint, **options)


@pytest.fixture(scope="module")
def monthly():
    """Droughts of two sites, with one in January 1952."""
    values = np.random.default_rng(0).normal(size=(900, 2))
    values[11:14] = [[1], [-2], [1]]
    series = dated(values, "1951", "MS", units="mm").assign_coords(cell=[0, 1])
    return series.drought.events(threshold=0)


def test_a_margin_and_whole_events_keep_to_the_season(monthly):
    joint = monthly.drought.fit_joint(months=[6, 7, 8])
    with pytest.warns(UserWarning, match="outside the months"):
        alone = joint.drought.margin("deficit").drought.rarity(
            monthly.drought.during("1952-01"), level=None
        )
    assert alone.return_period.isnull().all()
    with pytest.warns(UserWarning, match="outside the months"):
        both = joint.drought.joint_return_period(monthly).both
    assert (both.notnull() == monthly.time.dt.month.isin([6, 7, 8])).all()


@pytest.mark.filterwarnings("ignore:Some of these droughts start outside")
@pytest.mark.parametrize("order", [1, -1])
def test_joined_fits_keep_their_own_seasons(monthly, order, tmp_path):
    seasons = [[6, 7, 8], None, [12, 1, 2]][::order]
    fits = [monthly.drought.fit_joint(months=months) for months in seasons]
    joined = xr.concat(fits, "season", data_vars="all")
    joined = gridfreq.open_dataset(gridfreq.save(joined, tmp_path / "joined.nc"))
    drought = monthly.drought.during("1952-01")
    for place, fit in enumerate(fits):
        expected = fit.drought.joint_return_period(drought).both.values
        assert np.isnan(expected).all() == (seasons[place] == [6, 7, 8])
        for found in (
            joined.drought.joint_return_period(drought).isel(season=place),
            joined.isel(season=place).drought.joint_return_period(drought),
        ):
            np.testing.assert_allclose(found.both, expected)
    with pytest.raises(InputError, match="different seasons"):
        joined.drought.margin("deficit")


def test_joined_fits_keep_their_own_units(events, joint):
    other = events.assign(deficit=(events.deficit / 10).assign_attrs(units="cm"))
    joined = xr.concat([joint, other.drought.fit_joint()], "run", data_vars="all")
    with pytest.raises(InputError, match="units or time steps differ"):
        periods(joined)
    xr.testing.assert_allclose(periods(joined.isel(run=1), deficit="20 mm"), periods(joint))
    assert joined.deficit_scale.units == "mm"


def test_droughts_of_another_time_step_are_refused(monthly, joint):
    for droughts in (monthly, monthly.drought.during(1952)):
        with pytest.raises(InputError, match="time step of 'month'"):
            joint.sel(cell=[0, 1]).drought.joint_return_period(droughts)


def test_droughts_without_the_time_between_them_are_not_fitted(monthly):
    long = monthly.duration > 1
    with pytest.warns(UserWarning, match=r"where\(condition, 0\)"):
        masked = monthly.where(long).drought.fit_joint()
    assert (masked.status == gridfreq.Status.NO_DATA).all()
    assert masked.rate.isnull().all()
    np.testing.assert_allclose(
        monthly.where(long, 0).drought.fit_joint().rate, long.sum("time") / 75
    )
