"""The indices read their inputs' sign, units and reference period."""

import numpy as np
import pytest
import xarray as xr
from support import dated, nothing_computes

from gridfreq import InputError, indices

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def weather():
    rain = np.random.default_rng(3).gamma(2, 30, (240, 2))
    # A little dew in winter is no wrong sign.
    pet = np.tile([-2, 5, 25, 55, 85, 110, 120, 100, 60, 30, 8, -1], 20)[:, None] * np.ones(2)
    return tuple(dated(values, "1981", "MS", units="mm") for values in (rain, pet))


@pytest.mark.parametrize("index", [indices.rdi, indices.pdsi])
def test_evaporation_of_the_wrong_sign_gives_no_index(weather, index):
    if index is indices.pdsi:
        pytest.importorskip("climate_indices")
    rain, pet = weather
    with nothing_computes():
        lazy = index(rain, pet.copy(data=pet * [1, -1]).chunk())
    with pytest.warns(UserWarning, match="sign is reversed"):
        found = lazy.compute()
    assert found[:, 1].isnull().all()
    xr.testing.assert_allclose(found[:, 0], index(rain, pet)[:, 0])


def test_the_first_day_of_a_month_does_not_stand_for_the_month(weather):
    daily = weather[1].resample(time="D").ffill().assign_attrs(units="mm")
    with pytest.raises(InputError, match="shorter than a month"):
        indices.rdi(weather[0], daily)


def test_any_depth_of_water_serves(weather):
    rain, pet = weather
    per_day = rain.copy(data=rain / rain.time.dt.days_in_month / 1000)
    found = indices.rdi(
        per_day.assign_attrs(units="m of water equivalent per day"),
        pet.copy(data=pet / 24).assign_attrs(
            units="l/m2/h", cell_methods="time: sum (interval: 1 day)"
        ),
    )
    xr.testing.assert_allclose(found, indices.rdi(rain, pet))


def test_the_soil_s_capacity_is_converted(weather):
    pytest.importorskip("climate_indices")
    inches = xr.DataArray([2, 6], dims="cell", attrs={"units": "in"})
    expected = indices.pdsi(*weather, awc=np.array([50.8, 152.4]))
    xr.testing.assert_allclose(indices.pdsi(*weather, awc=inches), expected)


def test_a_reference_that_the_record_barely_touches_is_pointed_out(weather):
    with pytest.warns(UserWarning, match="only 10 year"):
        indices.rdi(*weather, reference=(1961, 1990))
