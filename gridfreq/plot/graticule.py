"""The meridians and parallels of a map, and their labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from gridfreq._types import Array
from gridfreq.plot.basemap import View


def draw_graticules(axes: Sequence[Any], view: View, lon: Array) -> None:
    """Draw on panels that show one place. `lon` holds the longitudes of their data."""
    meridians = None
    if not view.is_global and abs(lon).max() > 165 and np.ptp(lon) < 180:
        # Left alone, cartopy takes a view across 180 degrees for the whole globe.
        ticks = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(lon.min() - 2, lon.max() + 2)
        meridians = np.unique(180 - (180 - np.asarray(ticks)) % 360)
    margins: dict[tuple[float, ...], Array] = {}
    for axis in axes:
        lines = axis.gridlines(
            xlocs=meridians,
            linewidth=0.3,
            color="#777777",
            alpha=0.5,
            draw_labels=not view.is_global and {"bottom": "x", "left": "y"},
            x_inline=False,
            y_inline=False,
            rotate_labels=False,
            xlabel_style={"size": 8},
            ylabel_style={"size": 8},
        )
        lines.n_steps = 25  # cartopy adds points where a line bends, and each step is slow
        lines.set_in_layout(False)
        if not view.is_global:
            axis.add_artist(_RoomForLabels(lines, margins)).set_clip_on(False)


class _RoomForLabels(Artist):
    """Stands for a graticule in the layout, in whose every trial cartopy would draw it anew.

    The panels share `margins`: how far the labels reach beyond each frame, in inches.
    """

    def __init__(self, lines: Any, margins: dict[tuple[float, ...], Array]) -> None:
        super().__init__()
        self._lines, self._margins = lines, margins

    def get_tightbbox(self, renderer: Any = None) -> Bbox:
        axis = self._lines.axes
        frame, dpi, shown = axis.bbox.extents, axis.figure.dpi, tuple(axis.viewLim.extents)
        if shown not in self._margins:
            reach = self._lines.get_tightbbox(renderer)
            self._margins[shown] = (Bbox.union([axis.bbox, reach]).extents - frame) / dpi
        return Bbox.from_extents(*frame + dpi * self._margins[shown])
