"""In memory, the measures of a large grid are made when first read, and behave as any array."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr

from gridfreq import _deferred
from gridfreq.events import runs

OPTIONS = {"quantile": 0.3, "by": "month", "pooling": "time", "max_gap": 1}


@pytest.fixture
def flow():
    values = np.random.default_rng(0).gamma(3, size=(2, 120, 3))
    values[0, :, 0] = values[1, 7, 1] = np.nan
    coords = {"time": xr.date_range("2001", periods=120, freq="MS"), "x": [1, 2, 3]}
    return xr.DataArray(values, coords, ["y", "time", "x"], attrs={"units": "mm"})


@pytest.fixture
def both(flow, monkeypatch):
    """The deferred events, those made at once, and the measures of each scan since."""
    expected, scans, scan = flow.drought.events(**OPTIONS), [], runs._measure_block

    def noted(*arguments, names, **options):
        scans.append(list(names))
        return scan(*arguments, names=names, **options)

    monkeypatch.setattr(_deferred, "FEW_VALUES", 0)
    monkeypatch.setattr(runs, "_measure_block", noted)
    return flow.drought.events(**OPTIONS), expected, scans


def test_only_what_is_read_is_made(both):
    events, expected, scans = both
    repr(events.sizes), events.nbytes
    assert scans == []
    xr.testing.assert_identical(events.drought.fit("duration"), expected.drought.fit("duration"))
    assert scans == [["duration"]]
    xr.testing.assert_identical(events, expected)
    assert len(scans) == 2


USES = {
    "sel": lambda e: e.sel(time=slice("2003", "2005"), x=[3, 1]),
    "points": lambda e: e.isel(x=xr.DataArray([0, 2]), y=xr.DataArray([1, 0])),
    "where": lambda e: e.where(e.duration > 1),
    "transpose": lambda e: e.transpose("x", "y", "time"),
    "stack": lambda e: e.stack(cell=["x", "y"]),
    "concat": lambda e: xr.concat([e, e], "member"),
    "chunk": lambda e: e.chunk(x=1).compute(),
    "copy": copy.deepcopy,
    "pickle": lambda e: pickle.loads(pickle.dumps(e)),
    "load": lambda e: e.load(),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_xarray_sees_no_difference(both, use):
    events, expected, _ = both
    found = use(events)
    xr.testing.assert_identical(found, use(expected))
    assert {name: v.dtype for name, v in found.items()} == {n: v.dtype for n, v in expected.items()}


def test_they_are_shown_and_saved(both, tmp_path):
    events, expected, _ = both
    assert "deficit" in repr(events)
    assert "deficit" in events._repr_html_()
    events.to_netcdf(tmp_path / "events.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "events.nc"), expected)


def test_later_changes_to_the_data_do_not_reach_them(both, flow):
    events, expected, _ = both
    flow[:] = 0
    xr.testing.assert_identical(events, expected)


def test_changes_in_place_are_kept_and_spare_a_copy(both):
    events, expected, _ = both
    events.deficit[1, 0, 0] = 99
    events.duration.values[1, 0, 0] = 98
    events.copy(deep=True).deficit[1, 0, 0] = 97
    assert (events.deficit[1, 0, 0], events.duration[1, 0, 0]) == (99, 98)
    xr.testing.assert_identical(events.intensity, expected.intensity)
