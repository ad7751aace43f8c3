"""What many tests need: reference files, small series, and a scheduler that raises."""

import json
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from gridfreq.cli import main
from gridfreq.models import MODELS
from gridfreq.regional.pooling import POOLINGS

SHARED = Path(__file__).parents[2] / "shared"
#: lmom's names for the laws.
LMOM = {"gpa": "gpd", "gam": "gamma", "gum": "gumbel", "exp": "exponential", "kap": "kappa"}
LMOM |= {"wei": "weibull", "ln3": "lognormal"}


def shared(name):
    """A file of real data or reference values, which the repository does not hold."""
    if not (SHARED / name).exists():
        pytest.skip(f"needs {name} in a folder 'shared' beside the repository")
    return SHARED / name


def reference(name):
    return json.loads(shared(f"reference/{name}.json").read_text())


def reference_table(name, **options):
    return pd.read_csv(shared(f"reference/{name}"), **options)


def slow_except(cases, *fast):
    """Cases of one parameter, of which only the `fast` ones are in the fast suite."""
    assert all(case in cases for case in fast)
    return [case if case in fast else pytest.param(case, marks=pytest.mark.slow) for case in cases]


def annual(values, first=1901, **attrs):
    """Values by year; a second axis is `cell`."""
    values = np.asarray(values, dtype=float)
    coords = {"time": first + np.arange(len(values))}
    return xr.DataArray(values, coords, ["time", "cell"][: values.ndim], "x", attrs)


def dated(values, start="2001-01-01", freq="D", **attrs):
    series = annual(values, **attrs)
    return series.assign_coords(time=pd.date_range(start, periods=len(series), freq=freq))


def from_csv(path, **attrs):
    """A two-column table of dates and values."""
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    return xr.DataArray(table.iloc[:, 0].rename_axis("time"), attrs=attrs)


def poisson_events(rng, draw, rate, years, cells):
    """Monthly records in which each month has an event with the same chance."""
    size = (12 * years, cells)
    return dated(np.where(rng.random(size) < rate / 12, draw(size), 0), "1901", "MS")


def random_events(seed=0, years=60, cells=4, rate=4):
    """Monthly gamma events on sites with positions, which every model and pooling can take."""
    rng = np.random.default_rng(seed)
    series = poisson_events(rng, lambda size: rng.gamma(2, 3, size), rate, years, cells)
    places = {name: ("cell", rng.uniform(40, 50, cells)) for name in ("lon", "lat")}
    return series.assign_coords(cell=np.arange(cells), **places).assign_attrs(units="mm")


def _refuse(*args, **kwargs):
    raise AssertionError("something was computed")


def nothing_computes():
    return dask.config.set(scheduler=_refuse)


def assert_same_lazily(step, data, *chunkings):
    """`step` computes nothing on lazy data, and gives the numpy result under each chunking."""
    expected = step(data)
    for chunks in chunkings:
        with nothing_computes():
            lazy = step(data.chunk(chunks))
        assert lazy.chunks
        xr.testing.assert_allclose(lazy.compute(), expected, rtol=1e-9)


def region(rng, law, sites, years, p0=0.0, correlation=0.0, index=1.0):
    """Annual maxima of a homogeneous region with equal correlation between its sites."""
    latent = np.sqrt(1 - correlation) * rng.normal(size=(years, sites))
    latent += np.sqrt(correlation) * rng.normal(size=(years, 1))
    exceedance = stats.norm.sf(latent) / (1 - p0)
    return annual(np.where(exceedance < 1, index * law.isf(exceedance), 0), units="mm")


def czech():
    """The deficit volumes of Strnad et al. (2020), with 0 for a year without drought."""
    return xr.load_dataset(shared("data/czech133_annual_max_deficit.nc")).deficit_volume.fillna(0)


def drawn(axis, label):
    """The points of the one line with this label."""
    (line,) = (line for line in axis.lines if line.get_label() == label)
    return line.get_xdata(), line.get_ydata()


def run(*arguments):
    """The command line, in this process."""
    main([str(argument) for argument in arguments])


#: How to ask for each pooling. One that is missing here stops the tests.
POOLING_OPTIONS = {
    "none": {},
    "regions": {"regions": 1},
    "neighbours": {"neighbours": 4},
    "shrinkage": {"shrink": True},
}


def every_fit():
    """The options of each model with each pooling that it supports."""
    return {
        f"{name}-{pooling}": {"model": name, "dist": "gamma", "block": 2} | POOLING_OPTIONS[pooling]
        for name, model in MODELS.items()
        for pooling in POOLINGS
        if pooling == "none" or "pooling" in model.supports
    }


def series_for(model, seed=0):
    """Six sites that a model can be fitted to. Low extremes need values that are seldom 0."""
    return random_events(seed, cells=6, rate=4 if MODELS[model].tail == "upper" else 12)
