import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score
from support import annual, nothing_computes

from gridfreq import InputError

METHODS = ["kmeans", "ward", "som"]


def planted(k, size=300, seed=0):
    """Groups of unequal size around the corners of a cube, in unlike units."""
    rng = np.random.default_rng(seed)
    truth = rng.choice(k, size, p=np.arange(2, k + 2) / np.arange(2, k + 2).sum())
    points = (truth[:, None] >> np.arange(3) & 1) + rng.normal(0, 0.06, (size, 3))
    used = zip("abc", points.T[: max(int(k - 1).bit_length(), 1)], (1, 1e6, 1e-6), strict=False)
    return xr.Dataset({name: ("cell", column * unit) for name, column, unit in used}), truth


def field(size, seed=0):
    values = np.random.default_rng(seed).normal(size=(2, size, size + 3))
    return xr.Dataset({name: (("y", "x"), v) for name, v in zip("ab", values, strict=True)})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [2, 4, 7])
def test_planted_regions_are_recovered(method, k):
    traits, truth = planted(k)
    labels = traits.drought.cluster(k=k, method=method)
    assert adjusted_rand_score(truth, labels) == 1
    assert (np.diff(np.bincount(labels)[1:]) <= 0).all()


@pytest.mark.parametrize(
    ("k", "method"),
    [(1, "ward"), pytest.param(3, "kmeans", marks=pytest.mark.slow), (4, "ward"), (6, "ward")],
)
def test_the_gap_statistic_finds_a_planted_k(k, method):
    traits, _ = planted(k, 200)
    curve = traits.drought.gap_statistic(method=method, max_k=8)
    assert curve.best_k == k
    assert traits.drought.cluster(k="gap", method=method, max_k=8).max() == k


def test_ward_is_scipys():
    traits = field(12)
    table = np.column_stack([(v / v.std()).values.ravel() for v in traits.values()])
    expected = hierarchy.fcluster(hierarchy.ward(table), 5, "maxclust")
    labels = traits.drought.cluster(k=5, method="ward")
    assert adjusted_rand_score(expected, labels.values.ravel()) == 1


@pytest.mark.parametrize("method", METHODS)
def test_labels_depend_on_neither_chunks_nor_the_order_of_dimensions(method):
    traits = field(10)
    traits["a"][:3] = np.nan
    labels = traits.drought.cluster(k=4, method=method)
    assert_array_equal(labels == 0, traits.a.isnull())
    with nothing_computes():
        lazy = traits.transpose().chunk(x=4).drought.cluster(k=4, method=method)
    xr.testing.assert_identical(lazy.compute().transpose(), labels)


@pytest.mark.slow
def test_contiguous_regions_are_in_one_piece_and_need_little_memory():
    traits = field(80)
    traits["a"][:, 40] = np.nan  # two land masses
    tracemalloc.start()
    labels = traits.drought.cluster(k=6, method="ward", contiguous=True).values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < labels.size**2 * 8 / 8
    pieces = [ndimage.label(labels == region)[1] for region in range(1, 7)]
    assert sum(pieces) <= 7  # one region may bridge the strait


def test_contiguous_stations_and_large_tables():
    traits, truth = planted(4, 6000)
    assert adjusted_rand_score(truth, traits.drought.cluster(k=4, method="ward")) == 1
    line = xr.Dataset({"a": ("cell", np.repeat([0.0, 5, 0], 20))})
    line = line.assign_coords(lon=("cell", np.linspace(170, 190, 60)), lat=("cell", np.zeros(60)))
    labels = line.drought.cluster(k=3, method="ward", contiguous=True)
    assert adjusted_rand_score(np.repeat([0, 1, 2], 20), labels) == 1


def test_features_cross_the_date_line_and_keep_the_mask():
    series = annual(np.random.default_rng(0).gamma(2, size=(40, 3)), units="mm")
    series[:, 1] = np.nan
    series = series.assign_coords(lon=("cell", [179.5, 180, -179.5]), lat=("cell", [0.0, 0, 0]))
    found = series.drought.features(ratios=True)
    assert list(found) == ["east", "north", "x_mean", "x_t", "x_t3"]
    assert_allclose(found.east, [-55.6, np.nan, 55.6], rtol=1e-3)
    assert_allclose(found.x_mean, series.values.mean(axis=0))
    assert_array_equal(found.drought.cluster(k=1), [1, 0, 1])


def test_a_dimension_may_hold_the_features():
    traits, truth = planted(4)
    labels = traits.to_dataarray("trait").drought.cluster(k=4, dim="trait")
    assert adjusted_rand_score(truth, labels) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "at least 1"),
        ({"k": 400}, "lower k"),
        ({"k": 2, "method": "pam"}, "choose one of"),
        ({"k": 2, "contiguous": True}, "method='ward'"),
        ({"var": "z", "k": 2}, "choose from a"),
    ],
)
def test_bad_options_name_the_cure(options, message):
    with pytest.raises(InputError, match=message):
        planted(2)[0].drought.cluster(**options)


def test_a_series_is_not_taken_for_features():
    with pytest.raises(InputError, match="one value a cell"):
        annual(np.ones((5, 3))).drought.cluster(k=2)
