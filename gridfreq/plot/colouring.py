"""The colours of a map's cells, and the bar or legend that explains them."""

from itertools import pairwise
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from gridfreq._types import Array
from gridfreq.plot import style

_MAX_LEGEND = 40


class Scale:
    """Classes of a continuous value, explained by a colour bar."""

    #: The inches that a figure needs beside and below its maps.
    margins = (0.7, 1.1)

    def __init__(self, data: xr.DataArray, cmap: Any, vmin: Any, vmax: Any) -> None:
        self.data = data
        values = data.values[~np.isnan(data.values)]
        finite = values[np.isfinite(values)]
        tail = 0.5 * (finite.size > 500)
        low, high = np.percentile(finite, [tail, 100 - tail]) if finite.size else (0, 1)
        diverges = vmin is None and vmax is None and min(-low, high) > 0.1 * max(-low, high) > 0
        if diverges:
            low, high = -max(-low, high), max(-low, high)
        low, high = low if vmin is None else vmin, high if vmax is None else vmax
        if high - low <= 1e-9 * abs(high):
            low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
        edges = np.asarray(
            MaxNLocator(11, steps=[1, 2, 2.5, 5, 10], symmetric=diverges).tick_values(low, high)
        )
        if vmin is None and high > 8 * low > 0 and np.median(finite) < high / 4:
            edges = _geometric_edges(low, high)  # equal classes would nearly all be the palest
        below, above = bool((values < edges[0]).any()), bool((values > edges[-1]).any())
        extend: Any = ("neither", "min", "max", "both")[below + 2 * above]
        usual = (
            "YlOrRd_r" if data.attrs.get("tail") == "lower" else "YlOrRd"
        )  # the worst is darkest
        self.cmap = plt.get_cmap(cmap or ("RdBu_r" if diverges else usual))
        self.norm = BoundaryNorm(edges, self.cmap.N, extend=extend)
        self.extend = extend
        if _is_diverging(self.cmap) and edges[0] <= 0 <= edges[-1]:
            self.cmap = _centred(self.cmap, edges, below or above)
            self.norm = BoundaryNorm(edges, self.cmap.N)

    def has_value(self, values: Array) -> Array:
        return ~np.isnan(values)

    def style(self, values: Array) -> dict[str, Any]:
        return {"array": np.nan_to_num(values), "cmap": self.cmap, "norm": self.norm}

    def explain(self, figure: Figure, axes: list[Any], keys: list[Any]) -> None:
        bar = mpl.cm.ScalarMappable(self.norm, self.cmap)
        shrink = 0.9 if len(axes) == 1 else 0.6
        # Long numbers would run into each other, so they are counted in a power of 1000.
        largest = abs(self.norm.boundaries).max()
        power = 0 if 0.02 <= largest < 1e4 else 3 * int(np.log10(largest) // 3)
        digits = max(len(f"{edge / 10.0**power:g}") for edge in self.norm.boundaries)
        crowded = digits * len(self.norm.boundaries) > 50
        label = style.label(self.data, power=power)
        drawn = figure.colorbar(
            bar,
            ax=axes,
            location="bottom",
            label=label,
            shrink=shrink,
            aspect=36,
            pad=0.03,
            format=FuncFormatter(lambda value, _: f"{value / 10.0**power:g}"),
            ticks=self.norm.boundaries[:: 2 if crowded else 1],
            extend=self.extend,
        )
        if keys:
            # Under the bar's numbers and label, where it can cover no cell.
            down = ScaledTranslation(0, -0.45 - 0.17 * label.count("\n"), figure.dpi_scale_trans)
            place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": drawn.ax.transAxes + down}
            drawn.ax.legend(
                handles=keys, loc="upper center", ncols=3, fontsize=9, frameon=False, **place
            )


class Categories:
    """Labels or flags, explained by a legend. An unnamed 0 is "no category"."""

    margins = (2.0, 0.3)

    def __init__(self, data: xr.DataArray) -> None:
        self.label = style.label(data).removesuffix(" (–)")
        flags = np.ravel(data.attrs.get("flag_values", [])).tolist()
        named = dict(zip(flags, str(data.attrs.get("flag_meanings", "")).split(), strict=False))
        if data.dtype == bool:
            named = {False: "no", True: "yes"}
        named = {0: "none", "": "none"} | named
        self.names = {
            value: named.get(value, str(value).removesuffix(".0")).replace("_", " ")
            for value in np.unique(data.values[data.notnull().values]).tolist()
            if named.get(value) not in ("none", "no_data")
        }
        self.colours = dict(zip(self.names, style.category_colours(len(self.names)), strict=True))

    def has_value(self, values: Array) -> Array:
        return np.isin(values, list(self.names))

    def style(self, values: Array) -> dict[str, Any]:
        return {"facecolors": [self.colours[value] for value in values.tolist()]}

    def explain(self, figure: Figure, axes: list[Any], keys: list[Any]) -> None:
        patches = [
            Patch(color=self.colours[v], label=style.plain(n)) for v, n in self.names.items()
        ]
        title = self.label
        if len(patches) > _MAX_LEGEND:
            patches, title = [], f"{title}: {len(patches)} categories"
        axes[-1].legend(
            handles=patches + keys,
            title=title,
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            ncols=1 + len(patches) // 16,
            frameon=False,
            alignment="left",
        )


class Periods(Categories):
    """Return periods in the few classes that people use. The last is open."""

    def __init__(self, data: xr.DataArray) -> None:
        self.edges = np.ravel(data.attrs["map_classes"])
        self.label = style.label(data, width=22, lines=6)
        words = [f"{low:g} to {high:g}" for low, high in pairwise(self.edges)]
        self.names = dict(
            enumerate([f"under {self.edges[0]:g}", *words, f"over {self.edges[-1]:g}"])
        )
        shades = plt.get_cmap("YlOrRd")(np.linspace(0.08, 1, len(self.edges)))
        self.colours = dict(enumerate(["#cfeaff", *shades]))

    def has_value(self, values: Array) -> Array:
        return ~np.isnan(values)

    def style(self, values: Array) -> dict[str, Any]:
        return super().style(np.digitize(values, self.edges))


def _is_diverging(cmap: Colormap) -> bool:
    """Whether the colours are palest in the middle."""
    lightness = cmap(np.linspace(0, 1, 11))[:, :3].min(axis=1)
    return bool(lightness.argmax() == 5 and lightness[5] > 0.7)


def _centred(cmap: Colormap, edges: Array, has_arrow: bool) -> Colormap:
    """A colour for each class, so that equal rises and falls are equally deep."""
    middles = (edges[:-1] + edges[1:]) / 2
    reach = np.abs(middles).max()
    if has_arrow:  # the deepest colours are kept for what lies beyond the classes
        reach += edges[1] - edges[0]
    colours = ListedColormap(cmap(0.5 + middles / reach / 2), cmap.name)
    beyond = np.array([2 * edges[0] - middles[0], 2 * edges[-1] - middles[-1]])
    under, over = cmap(np.clip(0.5 + beyond / reach / 2, 0, 1))
    return colours.with_extremes(under=under, over=over)


def _geometric_edges(low: float, high: float) -> Array:
    """Round class edges that grow by about the same factor."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for steps in ((1, 1.5, 2, 3, 4, 5, 7), (1, 2, 5), (1,)):
        edges = np.outer(decades, steps).ravel()
        edges = edges[np.searchsorted(edges, low, "right") - 1 : np.searchsorted(edges, high) + 1]
        if len(edges) <= 14:
            break
    return edges


def is_categorical(data: xr.DataArray) -> bool:
    """Whether the values are labels or flags."""
    return (
        "flag_values" in data.attrs
        or data.dtype.kind in "bOSUT"
        or data.name in ("cluster", "region")
    )
