"""The recipes of docs/how-to/indices.md, from climate data to return levels."""

import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import (
    assert_same_lazily,
    dated,
    nothing_computes,
    reference_table,
    shared,
    slow_except,
)

import gridfreq
from gridfreq import InputError
from gridfreq.indices import palmer, pdsi, rdi


@pytest.fixture
def climate_indices():
    try:
        return palmer._climate_indices()  # unlike importorskip, this leaves logging as it was
    except ImportError as error:
        pytest.skip(str(error))


@pytest.fixture
def xclim():
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("xclim.indices")


@pytest.fixture
def laws():
    return pytest.importorskip("lmoments3.distr")


def monthly(values, first, units="mm/month"):
    return dated(values, first, "MS", units=units)


def climate(years=40, cells=3):
    rng = np.random.default_rng(0)
    season = 1 + 0.6 * np.cos(np.arange(12 * years) * np.pi / 6)[:, None]
    rain = rng.gamma(3, 25, (12 * years, cells))
    return monthly(rain, "1961", "mm"), monthly(
        70 * season * rng.uniform(0.9, 1.1, rain.shape), "1961"
    )


def assert_leads_to_levels(index):
    """A lazy index is an input like any other, whatever coordinates its library adds."""
    assert index.chunks
    with nothing_computes():
        fit = index.drought.events(threshold=-0.8).drought.fit("deficit", model="pot")
        levels = fit.drought.return_level(20)
    plain = monthly(index.values, str(index.time.values[0]), "1").drought.events(threshold=-0.8)
    assert_allclose(levels, plain.drought.fit("deficit", model="pot").drought.return_level(20))
    assert (levels > 0).all()
    assert levels.units == "1"


@pytest.mark.parametrize("months", slow_except([3, 12], 3))
def test_spi_and_spei_match_r(months, climate_indices, xclim, laws):
    expected = reference_table("spei_wichita_series.csv")
    rain = monthly(reference_table("wichita.csv").PRCP, "1980").chunk()
    pet = monthly(expected.pet_thornthwaite, "1980").chunk()
    spi = xclim.standardized_precipitation_index(
        rain, window=months, dist=laws.gam, method="PWM", fitkwargs={"floc": 0}
    )
    law = climate_indices.indices.Distribution.loglogistic
    spei = climate_indices.spei(rain, pet, scale=months, distribution=law)
    for name, index in {"spi": spi, "spei": spei}.items():
        assert_allclose(index, expected[f"{name}{months}"], atol=1e-4)
        assert_leads_to_levels(index)


def test_thornthwaite_is_within_a_few_per_cent_of_r(climate_indices):
    temperature = monthly(reference_table("wichita.csv").TMED, "1980", "degC").chunk()
    pet = climate_indices.pet_thornthwaite(temperature, 37.6475)
    assert pet.chunks
    assert_allclose(pet, reference_table("spei_wichita_series.csv").pet_thornthwaite, rtol=0.03)


def test_oudins_formula_through_xclim(xclim):
    day = np.arange(1, 366)
    temperature = dated(5 - 15 * np.cos(day / 58), units="degC").chunk()
    lat = xr.DataArray(50.0, attrs={"units": "degrees_north"})
    pet = xclim.potential_evapotranspiration(
        tas=temperature, lat=lat, method="MB05", peta=0.01, petb=0.05
    ).clip(min=0)
    # Radiation as in FAO 56, equations 21 to 25, and a latent heat of 2.45 MJ/kg.
    phi, tilt = np.radians(50), 0.409 * np.sin(2 * np.pi * day / 365 - 1.39)
    sunset = np.arccos(-np.tan(phi) * np.tan(tilt))
    height = sunset * np.sin(phi) * np.sin(tilt) + np.cos(phi) * np.cos(tilt) * np.sin(sunset)
    radiation = 37.586 * (1 + 0.033 * np.cos(2 * np.pi * day / 365)) * height
    expected = radiation / 2.45 * np.maximum(temperature.values + 5, 0) / 100
    assert pet.chunks
    assert_allclose(86400 * pet, expected, rtol=0.05)


def test_the_streamflow_index_through_xclim(xclim, laws):
    flow = climate()[0].assign_attrs(units="m3 s-1")
    index = xclim.standardized_streamflow_index(flow.chunk(), window=1, dist=laws.gev, method="PWM")
    june = flow[5::12]
    fit = june.drought.fit(dist="gev", min_coverage=0)
    chance = stats.genextreme.cdf(june, -fit["shape"], fit.location, fit.scale)
    assert_allclose(index.transpose("time", ...)[5::12], stats.norm.ppf(chance), atol=1e-4)
    assert_leads_to_levels(index.transpose("time", ...))


@pytest.mark.usefixtures("climate_indices")
def test_palmers_indices_match_r():
    table, expected = reference_table("lubuge.csv"), reference_table("pdsi_lubuge_series.csv")
    rain, pet = monthly(table.P, "1960").chunk(), monthly(table.PE, "1960")
    calibrated = pdsi(rain, pet, self_calibrating=True)
    assert_allclose(calibrated, expected.sc_pdsi, atol=1e-4)
    assert_leads_to_levels(calibrated.persist())
    # The two programs date the ends of some spells differently.
    conventional = pdsi(rain, pet).values
    assert np.median(abs(conventional - expected.pdsi)) < 1e-6
    assert (abs(conventional - expected.pdsi) < 0.01).mean() > 0.9


@pytest.mark.parametrize("self_calibrating", [False, True])
def test_palmers_index_by_cell(self_calibrating, climate_indices):
    rain, pet = (series[9:-5] for series in climate(cells=5))  # October to July
    rain[100, 2], rain[:, 3], rain[:, 4] = np.nan, np.nan, 0
    awc = xr.DataArray([80, 200, 100, 100, 100], dims="cell")
    per_second = (rain / 86400 / rain.time.dt.days_in_month).assign_attrs(units="kg m-2 s-1")

    def step(rain):
        return pdsi(rain, pet, awc=awc, self_calibrating=self_calibrating)

    result = step(per_second)
    single = climate_indices.palmer.scpdsi if self_calibrating else climate_indices.palmer.pdsi
    for cell in (0, 1):
        inches = (v / 25.4 for v in (rain.values[3:, cell], pet.values[3:, cell], awc.values[cell]))
        assert_allclose(result[3:, cell], single(*inches, 1962, 1962, 1999)[0], atol=1e-9)
    assert_array_equal(result.count("time"), [len(rain) - 3] * 2 + [0] * 3)
    assert_same_lazily(step, rain, {"cell": 2, "time": 100})


def test_a_missing_extra_names_the_pip_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "climate_indices.palmer", None)
    with pytest.raises(ImportError, match="pip install climate-indices"):
        pdsi(*climate())


def test_rdi_matches_pandas():
    rain, pet = climate()
    rain[50, 1] = np.nan
    result = rdi(rain, pet, accumulate=6, reference=(1961, 1990))
    logs = np.log(rain.to_pandas().rolling(6).sum() / pet.to_pandas().rolling(6).sum())
    base = logs[:"1990"].groupby(lambda stamp: stamp.month)
    month = logs.index.month
    expected = (logs.values - base.mean().loc[month].values) / base.std().loc[month].values
    assert_allclose(result, expected, atol=1e-10)
    assert_same_lazily(lambda x: rdi(x, pet), rain, {"cell": 1, "time": 100})
    assert_leads_to_levels(rdi(rain.chunk(), pet, accumulate=3))


def test_rdi_of_months_with_no_rain():
    rain, pet = (series[:, 0] for series in climate())
    rain[:96:12], rain[-11] = 0, 0
    result = rdi(rain, pet, accumulate=1)
    logs = np.log(rain / pet.values + (rain == 0))[96::12]
    assert_allclose(result[:96:12], stats.norm.ppf(0.2))
    assert_allclose(
        result[96::12], stats.norm.ppf(0.2 + 0.8 * stats.norm.cdf(stats.zscore(logs, ddof=1)))
    )
    februaries = rdi(rain, pet, accumulate=1, reference=(1961, 1990))[1::12]
    assert februaries[-1] == februaries[:-1].min()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rain, pet: rdi(rain.drop_attrs(), pet), "declare a depth"),
        (lambda rain, pet: rdi(dated(rain), dated(pet)), "not a month"),
        (lambda rain, pet: rdi(rain, pet[5:]), "each 'time'"),
        (lambda rain, pet: rdi(rain, pet, reference=(1800, 1830)), "within 1961 to 2000"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(*climate())


@pytest.mark.filterwarnings("ignore:Calibration period has")  # it counts the sea as missing
def test_bali_goes_through_spei_to_a_map(climate_indices):
    rain, pet = (
        gridfreq.open_dataset(shared(f"data/terraclimate_bali_{name}_1958_2024.nc"))[name]
        for name in ("ppt", "pet")
    )
    law = climate_indices.indices.Distribution.loglogistic
    with nothing_computes():
        spei = climate_indices.spei(rain, pet, scale=3, distribution=law)
        fit = spei.drought.events(threshold=-1).drought.fit("deficit", model="pot")
        levels = fit.drought.return_level(50)
    levels = levels.compute()
    assert_array_equal(levels[0].notnull(), rain.notnull().any("time"))
    # The worst of 67 years is of the order of the 50-year level.
    worst = spei.drought.events(threshold=-1).deficit.max("time")
    assert 0.7 < (levels / worst).compute().median() < 1.2
    levels.drought.plot.map()
