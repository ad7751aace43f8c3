"""A model that is defined here alone gets all that the others have."""

import tomllib
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import random_events, run

import gridfreq
from gridfreq.errors import require_count
from gridfreq.models import MODELS
from gridfreq.models.base import option
from gridfreq.models.events import EventModel


@dataclass(frozen=True)
class Binomial(EventModel):
    """A block has a number of trials, each of which may bring an event."""

    name = "binomial"
    title = "binomial arrivals"
    citation = "Coles 2001"
    default_law = "exponential"

    trials: int = option("chances of an event in a block", require_count, 12, type=int)

    def log_g_from_f(self, fit, log_f):
        chance = fit["events_per_block"][:, None] / self.trials
        return self.trials * np.log1p(chance * np.expm1(log_f))

    def event_exceedance(self, fit, log_g):
        return -np.expm1(log_g / self.trials) * self.trials / fit["events_per_block"][:, None]


@pytest.fixture(autouse=True)
def _in_the_table(monkeypatch):
    monkeypatch.setitem(MODELS, Binomial.name, Binomial)


def exact(series, period, trials):
    events = series.where(series > 0)
    chance = events.count("time") / (len(series) / 12) / trials
    return events.mean("time") * np.log(chance / (1 - (1 - 1 / period) ** (1 / trials)))


def test_it_gets_levels_periods_an_interval_and_a_save(tmp_path):
    series = random_events()
    gridfreq.save(series.chunk(cell=2).drought.fit(model="binomial", trials=6), tmp_path / "fit.nc")
    with gridfreq.open_dataset(tmp_path / "fit.nc") as fit:
        levels = fit.drought.return_level(20).squeeze(drop=True)
        assert_allclose(levels, exact(series, 20, 6))
        assert_allclose(fit.drought.return_period(levels), 20)
        for method in ("calibrated", "resample", "parametric"):
            limits = fit.drought.interval(20, method=method, n_boot=60).squeeze(drop=True)
            assert ((limits.lower < levels) & (levels < limits.upper)).all()
        assert "binomial arrivals" in fit.drought.summary()
        with pytest.raises(gridfreq.InputError, match="cannot pool sites: use model='maxima'"):
            fit.drought.regionalize(regions=1)


def test_it_gets_its_flags_and_a_report(tmp_path):
    series = random_events(cells=1).squeeze(drop=True)
    series.to_netcdf(tmp_path / "in.nc")
    run("run", tmp_path / "in.nc", "--model", "binomial", "--trials", 7, "--out", tmp_path / "out")
    levels = xr.load_dataset(tmp_path / "out/return_levels.nc").return_level
    assert_allclose(levels.sel(return_period=50), exact(series, 50, 7))
    assert tomllib.loads((tmp_path / "out/analysis.toml").read_text())["trials"] == 7
    assert "binomial arrivals" in (tmp_path / "out/report.html").read_text("utf-8")
