"""A site's events under their contours, and a joint fit in words."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from copulas import simulated
from support import dated

from gridfreq import InputError


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def events():
    return simulated(cells=3).where(lambda events: events.cell != 0)


@pytest.fixture(scope="module")
def joint(events):
    return events.drought.fit_joint(family="gumbel")


def test_the_events_and_the_contours_are_those_of_the_site(events, joint):
    kinds, levels = ["both", "either", "kendall"], [10, 50]
    figure = joint.drought.plot.joint_return_period(events, kind=kinds, periods=levels, site=2)
    own = events.sel(cell=2).isel(time=slice(None, None, 2))
    for axis, kind in zip(figure.axes, kinds, strict=True):
        np.testing.assert_array_equal(axis.lines[0].get_data(), [own.duration, own.deficit])
        assert str(int(own.deficit.idxmax())) in [text.get_text() for text in axis.texts]
        for level, path in zip(levels, axis.collections[0].get_paths(), strict=True):
            x, y = xr.DataArray(path.vertices[path.vertices[:, 0] % 1 == 0].T)
            periods = joint.sel(cell=2).drought.joint_return_period(duration=x, deficit=y)
            assert x.size > 1
            assert periods[kind].values == pytest.approx(level, rel=0.01)
    assert (axis.get_xlabel(), axis.get_ylabel()) == ("Duration (years)", "Deficit (mm)")


@pytest.mark.slow
def test_a_season_with_empirical_margins_on_your_own_axes():
    series = dated(np.random.default_rng(0).normal(size=900), "1951", "MS")
    events = series.drought.events(threshold=0)
    joint = events.drought.fit_joint(months=[6, 7, 8], dist="empirical")
    figure, axis = plt.subplots()
    assert joint.drought.plot.joint_return_period(events, kind="both", ax=axis) is figure
    assert len(axis.lines[0].get_xdata()) == joint.n


def test_what_cannot_be_drawn_is_refused(events, joint):
    draw = joint.drought.plot.joint_return_period
    with pytest.raises(InputError, match="no joint fit"):
        draw(events, site=0)
    with pytest.raises(InputError, match="Unknown kind"):
        draw(events, site=1, kind="and")
    with pytest.raises(InputError, match="none at this site"):
        draw(events.where(events.cell != 1), site=1)


def test_the_summary_counts_the_families_and_the_masked_cells(events, joint):
    joined = xr.concat([joint, events.drought.fit_joint(family="joe")], "run", data_vars="all")
    text = str(joined.where((joined.run == 0) | (joined.cell == 1)).drought.summary())
    assert "Gumbel in 2 cells, Joe in 1 cell." in text
    assert "3  no data" in text
    assert "theta" not in text  # it means something else in each family
    assert f"{joint.theta[1].item():.4g}" in str(joint.sel(cell=1).drought.summary())
