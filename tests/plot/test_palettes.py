"""Colours that mean different things stay apart for readers who lack one kind of cone."""

import re
from importlib.resources import files

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgba_array

from gridfreq.plot import basemap, style
from gridfreq.plot.colouring import Periods, Scale
from gridfreq.severity.rarity import CLASSES

#: Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
VISION = {
    "normal": np.eye(3),
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
#: Ottosson's Oklab, in which a distance of about 0.02 is just visible.
CONES = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
OKLAB = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
VISIBLE, DISTINCT = 0.02, 0.06
NO_VALUE = [style.UNFITTED, basemap.LAND]

pytestmark = pytest.mark.parametrize("vision", VISION)


def seen(colours, vision):
    rgb = to_rgba_array(colours)[:, :3]
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    simulated = np.clip(linear @ np.transpose(VISION[vision]), 0, 1)
    return np.cbrt(simulated @ np.transpose(CONES)) @ np.transpose(OKLAB)


def closest(colours, vision):
    """For each colour, the distance to the nearest other one."""
    points = seen(colours, vision)
    return np.sort(np.linalg.norm(points[:, None] - points, axis=-1))[:, 1]


def classes(low, high):
    scale = Scale(xr.DataArray(np.linspace(low, high)), None, None, None)
    edges = scale.norm.boundaries
    return list(scale.cmap(scale.norm((edges[:-1] + edges[1:]) / 2)))


def test_the_simulation_confuses_red_with_green_only_where_it_should(vision):
    confused = closest(["#c06060", "#779055", "#607060"], vision)[0] < DISTINCT
    assert confused == (vision in ("deuteranopia", "protanopia"))


def test_twenty_categories_differ_from_each_other_and_from_the_background(vision):
    assert closest([*style.category_colours(20), *NO_VALUE, basemap.SEA], vision).min() > DISTINCT


def test_the_classes_of_rarity_differ_from_each_other_and_from_no_value(vision):
    colours = Periods(xr.DataArray(1.0, attrs={"map_classes": CLASSES})).colours.values()
    assert closest([*colours, *NO_VALUE], vision).min() > DISTINCT


def test_a_scale_darkens_away_from_zero_and_never_looks_like_no_value(vision):
    rising, diverging = classes(0, 10), classes(-5, 5)
    for colours in (rising, diverging[5:], diverging[4::-1]):
        assert np.diff(seen(colours, vision)[:, 0]).max() < -VISIBLE
        assert closest([*NO_VALUE, *colours], vision)[:2].min() > DISTINCT
    assert closest(diverging, vision).min() > VISIBLE


def test_the_explorers_classes_darken_in_order(vision):
    script = files("gridfreq.report").joinpath("explorer.js").read_text("utf-8")
    *colours, no_fit = re.findall(r"#\w{6}", re.search(r"COLOURS = .*\n.*NO_FIT.*", script)[0])
    assert np.diff(seen(colours, vision)[:, 0]).max() < -VISIBLE
    assert closest([no_fit, *colours], vision).min() > DISTINCT
