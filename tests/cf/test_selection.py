"""Selections of different sites, and members that pass for sites, get a warning."""

import numpy as np
import pytest
import xarray as xr
from support import nothing_computes, random_events

import gridfreq

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def series():
    return random_events(years=30).assign_coords(cell=list("abcd"))


@pytest.mark.parametrize("dropped", [[], ["cell"], ["lon", "lat"]])
def test_seasons_and_values_of_another_station(series, dropped):
    fit, worst = series.drought.fit(dist="gumbel"), series.max("time")
    first, second = (fit.isel(cell=n).drop_vars(dropped) for n in (0, 1))
    with pytest.warns(UserWarning, match="'summer' and 'winter' seem to be of different sites"):
        gridfreq.combine_seasons({"summer": first, "winter": second})
    with pytest.warns(UserWarning, match="different sites"):
        first.drought.rarity(worst[1].drop_vars(dropped), level=None)


def test_values_that_lack_the_fits_station(series):
    with pytest.raises(gridfreq.InputError, match="cell a, which the values lack"):
        series[:, 0].drought.fit(dist="gumbel").drought.rarity(series[5, 1:])


def test_one_station_may_differ_in_season_and_precision(series):
    fit = series.drought.fit(dist="gumbel").sel(cell="a")
    rounded = fit.assign_coords(season="DJF", lon=fit.lon.astype(np.float32) + 360)
    year = gridfreq.combine_seasons({"summer": fit.assign_coords(season="JJA"), "winter": rounded})
    assert year.status == 0
    for values in (series[5, 0], series[5]):
        assert fit.drought.rarity(values, level=None).return_period.size == 1


def test_members_that_are_stacked_with_the_cells(series):
    runs = xr.concat([series, series.copy(data=series.values[::-1])], "member")
    runs.chunk().drought.fit(dist="gamma", shrink=True)
    stacked = runs.stack(site=["member", "cell"])
    unnamed = stacked.reset_index("site", drop=True)
    for data in (stacked.chunk(), unnamed):
        with pytest.warns(UserWarning, match="stacked with the cells"):
            data.drought.fit(dist="gamma", shrink=True)
    with nothing_computes(), pytest.warns(UserWarning, match="stacked with the cells"):
        stacked.chunk().drought.fit(dist="gamma").drought.regionalize(shrink=True)
