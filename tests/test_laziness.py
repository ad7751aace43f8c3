import subprocess
import sys

import cloudpickle
import dask.array
import numpy as np
import pytest
import xarray as xr
from support import assert_same_lazily, dated, nothing_computes

import gridfreq


def grid(months=480):
    rng = np.random.default_rng(0)
    values = rng.gamma(3, size=(months, 12))
    values[:, :4], values[:100, 5] = np.nan, np.nan
    time = dated(values, "1901", "MS").time
    coords = {"time": time, "y": [0, 1, 2], "x": [0, 1, 2, 3]}
    return xr.DataArray(values.reshape(-1, 3, 4), coords, name="q", attrs={"units": "mm/day"})


def events(data):
    return data.drought.events(quantile=0.2, by="month", pooling="time", max_gap=1, smooth=2)


def fit(data, **options):
    return events(data).drought.fit("deficit", **options)


STEPS = {
    "threshold": lambda data: data.drought.threshold(quantile=0.2, by="month"),
    "events": events,
    "block_maxima": lambda data: data.drought.block_maxima(block=3, year_start=4),
    "fit": fit,
    "levels": lambda data: fit(data, dist="gpd").drought.return_level([10, 100]),
    "periods": lambda data: fit(data).drought.return_period([10, 100]),
    "simulate": lambda data: fit(data).drought.simulate(10),
    "ml": lambda data: fit(data, method="ml"),
    "norm": lambda data: fit(data, dist="weibull", method="n2"),
    "pot": lambda data: fit(data, model="pot").drought.largest([50]),
    "mevd": lambda data: fit(data, model="mevd", block=5).drought.return_level([100]),
    "auto": lambda data: fit(data, model="mevd", block="auto").drought.return_level([100]),
    "smev": lambda data: fit(data, model="smev", censor=0.3, block=9).drought.simulate(9),
}


@pytest.mark.parametrize("name", STEPS)
def test_any_chunking_gives_the_numpy_result_and_inputs_stay(name):
    data = grid()
    assert_same_lazily(STEPS[name], data, {"y": 1, "x": 3}, {"time": 50, "x": 2})
    xr.testing.assert_identical(data, grid())


def test_dimension_order_does_not_matter():
    expected = STEPS["simulate"](grid())
    turned = STEPS["simulate"](grid().transpose("x", "time", "y"))
    xr.testing.assert_identical(turned.transpose(*expected.dims), expected)


def test_the_task_count_does_not_grow_with_the_record():
    with nothing_computes():
        short, long = (STEPS["levels"](grid(months).chunk(y=1)) for months in (240, 2400))
    assert len(short.data.dask) == len(long.data.dask)


def test_importing_loads_nothing_heavy():
    code = "import sys, gridfreq; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "gridfreq" in loaded
    assert "gridfreq.accessor" not in loaded
    assert not loaded & {"numba", "cartopy", "sklearn", "matplotlib", "scipy.stats", "dask.array"}


@pytest.mark.parametrize("kind", [xr.Dataset, xr.DataArray])
def test_the_accessor_is_its_class_although_it_loads_late(kind):
    assert kind.drought is gridfreq.DroughtAccessor
    data = kind()
    assert isinstance(data.drought, kind.drought)
    assert data.drought is data.drought


def test_the_tasks_of_a_long_record_do_not_each_carry_its_calendar():
    days = xr.date_range("1981", periods=14_610)
    flow = xr.DataArray(
        dask.array.ones((len(days), 30), chunks=(-1, 1)), {"time": days}, ["time", "i"]
    )
    fit = flow.drought.events(quantile=0.2).drought.fit("deficit")
    (scale,) = dask.optimize(fit["scale"].data)
    sizes = [len(cloudpickle.dumps(task)) for task in dict(scale.dask).values()]
    assert 0 < sum(size > 100_000 for size in sizes) < 10
