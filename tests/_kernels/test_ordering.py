import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from gridfreq._kernels import ordering
from gridfreq.estimators import Sample

KINDS = {
    "plain": lambda x: x,
    "close together": lambda x: 1e6 + 1e-7 * x,
    "of all sizes": lambda x: np.sign(x) * 10.0 ** np.clip(120 * np.roll(x, 1), -320, 308),
    "close after an outlier": lambda x: np.where(np.arange(x.shape[1]) == 0, 1e9, x),
    "tied": lambda x: np.round(x),
    "with gaps": lambda x: np.where(x > 1, np.nan, np.where(x < -1, -0.0, x)),
    "infinite": lambda x: np.where(abs(x) > 2, x * np.inf, x),
}


@pytest.mark.parametrize("width", [100, 256, 257])
@pytest.mark.parametrize("kind", KINDS)
def test_many_rows_are_sorted_exactly(kind, width):
    values = KINDS[kind](np.random.default_rng(0).normal(size=(700, width)))
    values[3], values[4], values[5] = np.nan, 0, 0
    drop = np.arange(700) % 2 == 0
    expected = np.sort(np.where(drop[:, None] & (values == 0), np.nan, values))
    sample = Sample.of(values, drop)
    assert_array_equal(sample.n, (~np.isnan(expected)).sum(axis=1))
    assert_array_equal(sample.values, expected[:, : sample.n.max()])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("steps", [3, 16, 21])
def test_columns_are_copied_into_rows(dtype, steps):
    values = np.random.default_rng(0).random((steps, 50)).astype(dtype).T[5:40]
    assert_array_equal(ordering.row_by_row(values), values.astype(float), strict=True)


@pytest.mark.parametrize("dtype", ["f4", "f8", ">f8"])
def test_a_large_grid_is_fitted_as_its_cells_are_alone(dtype):
    values = np.random.default_rng(0).gamma(3, size=(100, 1000)).astype(dtype)
    data = xr.DataArray(values, {"time": range(1901, 2001)}, ["time", "cell"])
    few = {"cell": slice(None, None, 100)}
    xr.testing.assert_identical(data.drought.fit().isel(few), data.isel(few).drought.fit())
