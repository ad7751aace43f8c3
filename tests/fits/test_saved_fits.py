import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import nothing_computes, poisson_events, slow_except

import gridfreq
from gridfreq.fits.spec import FORMAT

FIXTURES = Path(__file__).parents[1] / "fixtures"
OPTIONS = [
    {"dist": "gpd", "zero_inflated": True},
    {"method": "ml"},
    {"model": "pot", "threshold": 0.5},
    {"model": "mevd", "block": 2, "window": 4},
    {"model": "mevd", "block": "auto", "vary": "count"},
    {"model": "smev", "censor": 0.5},
]
ROUTES = {
    "plain.nc": lambda fit, path: fit.to_netcdf(path),
    "plain.zarr": lambda fit, path: fit.to_zarr(path, consolidated=False),
    "saved.nc": gridfreq.save,
    "saved.zarr": gridfreq.save,
}


def record():
    rng = np.random.default_rng(0)
    return poisson_events(rng, lambda size: rng.gamma(2, size=size), 3, 30, 3)


@pytest.mark.parametrize("route", slow_except(ROUTES, "plain.nc", "saved.nc"))
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_reopened_fit_works_as_before(tmp_path, options, route):
    fit = record().drought.fit(**options)
    ROUTES[route](fit.chunk(cell=2), tmp_path / route)
    with gridfreq.open_dataset(tmp_path / route) as reopened:
        xr.testing.assert_equal(reopened, fit)
        levels = reopened.drought.return_level([10, 100])
        xr.testing.assert_identical(levels, fit.drought.return_level([10, 100]))


def test_every_format_has_fixtures():
    assert all(list(FIXTURES.glob(f"format_{n}/*.nc")) for n in range(1, FORMAT + 1))


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_fit_saved_by_a_release_opens_whole(path):
    expected = json.loads((path.parent / "levels.json").read_text())[path.stem]
    with gridfreq.open_dataset(path) as fit, xr.open_dataset(path) as stored:
        assert set(fit.variables) >= set(stored.variables)
        chosen = fit.drought.at(time=2000) if "covariates" in fit.attrs else fit
        limits = chosen.drought.interval([10, 100], n_boot=50).compute()
    np.testing.assert_allclose(limits.return_level, expected, rtol=1e-8)
    assert (limits.lower < limits.upper).all()


def test_a_fit_from_a_later_release_is_refused():
    fit = record().drought.fit().assign_attrs(gridfreq_format=99)
    with pytest.raises(gridfreq.InputError, match="upgrade gridfreq"):
        fit.drought.return_level(10)


def test_later_steps_leave_a_fit_from_plain_zarr_lazy(tmp_path):
    record().drought.fit(model="mevd", block=3).to_zarr(tmp_path / "a.zarr", consolidated=False)
    fit = xr.open_zarr(tmp_path / "a.zarr", consolidated=False).drought
    with nothing_computes():
        assert all(
            step.chunks for step in (fit.interval(9), fit.goodness_of_fit(), fit.simulate(9))
        )
