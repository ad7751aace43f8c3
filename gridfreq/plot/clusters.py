"""How many regions the cells fall into."""

from collections.abc import Hashable

import numpy as np
import scipy
import xarray as xr
from matplotlib.figure import Figure

from gridfreq.cf.variables import Data, require_result
from gridfreq.errors import InputError
from gridfreq.plot import canvas, style
from gridfreq.regional.cluster import cluster
from gridfreq.regional.features import feature_inputs, feature_table
from gridfreq.regional.partitions import WARD_EXACT_ROWS, subsample
from gridfreq.typing import Panels

_MOST_LEAVES = 50


def gap_statistic(curve: xr.Dataset, *, ax: Panels | None = None) -> Figure:
    """Draw the result of ``gap_statistic``, with its standard errors and the k that it chooses.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> traits = xr.Dataset({"elevation": ("site", [200, 230, 250, 210, 900, 950, 920])})
    >>> figure = traits.drought.gap_statistic(method="ward", max_k=3).drought.plot.gap_statistic()
    >>> figure.axes[0].get_xlabel()
    'Number of regions'
    """
    require_result(curve, "gap_statistic", "gap", "gap_se", "best_k")
    curve = curve.compute()
    best = curve.sel(k=curve["best_k"])
    figure, (axis,) = canvas.panels(ax)
    line = {"fmt": "o-", "color": style.MODEL, "ms": 4, "capsize": 3}
    axis.errorbar(curve["k"], curve["gap"], curve["gap_se"], label="± 1 standard error", **line)
    ring = {"mfc": "none", "mec": style.EVENT, "ms": 13, "mew": 1.8}
    axis.plot(best["k"], best["gap"], "o", label=f"Chosen: {best['k'].item()}", **ring)
    axis.set(xlabel="Number of regions", ylabel="Gap statistic (–)")
    axis.xaxis.get_major_locator().set_params(integer=True)
    canvas.legend(axis, loc="best")
    return figure


def dendrogram(
    data: Data,
    *,
    k: int = 1,
    standardize: bool = True,
    ax: Panels | None = None,
    dim: Hashable | None = None,
) -> Figure:
    """Draw the tree of Ward's method on per-cell variables.

    Of more than 5,000 cells a random choice is used, and only the last 50 groups are drawn.

    Parameters
    ----------
    k : int
        Colour the branches of this many regions, as the map of ``cluster(method="ward")`` does.
    standardize, dim
        See ``cluster``.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> traits = xr.Dataset({"elevation": ("site", [200, 230, 250, 210, 900, 950, 920])})
    >>> figure = traits.drought.plot.dendrogram(k=2)
    >>> figure.axes[0].get_ylabel()
    'Ward distance (standard deviations)'
    """
    inputs = xr.Dataset(feature_inputs(data, dim)).compute()
    cells = [name for name in inputs.dims if name != "feature"]
    inputs = inputs.broadcast_like(inputs, exclude=["feature"]).transpose(*cells, ...)
    count = int(np.prod([inputs.sizes[name] for name in cells]))
    columns = {str(name): values.values.reshape(count, -1) for name, values in inputs.items()}
    table, rows = feature_table(columns, standardize)
    if len(rows) < 2:
        raise InputError("A tree needs two cells with all the variables: leave out missing ones.")
    used = subsample(len(rows), WARD_EXACT_ROWS, 0)
    points = xr.DataArray(table[used], dims=("cell", "feature"))
    labels = cluster(points, k=k, method="ward", standardize=False, dim="feature").values.tolist()
    tree = scipy.cluster.hierarchy.ward(points.values)
    for left, right in tree[:, :2].astype(int):
        labels.append(labels[left] if labels[left] == labels[right] else 0)
    colours = [style.DATA, *style.category_colours(k)]

    def leaf(node: int) -> str:
        if node >= len(used):
            return f"({tree[node - len(used), 3]:.0f})"
        return style.plain(inputs[cells[0]].values[rows[used[node]]]) if len(cells) == 1 else "(1)"

    figure, (axis,) = canvas.panels(ax, size=(9, 4))
    scipy.cluster.hierarchy.dendrogram(
        tree,
        p=_MOST_LEAVES,
        truncate_mode="lastp",
        link_color_func=lambda node: colours[labels[node]],
        leaf_label_func=leaf,
        leaf_rotation=90,
        leaf_font_size=8,
        ax=axis,
    )
    for number in range(1, k + 1 if 1 < k <= len(style.CATEGORIES) else 0):
        axis.plot([], [], color=colours[number], label=style.region_name(number))
    sampled = f", from {len(used):,} of {len(rows):,}" * (len(used) < len(rows))
    axis.set_xlabel(f"Cells, or (the number in a group){sampled}")
    axis.set_ylabel(f"Ward distance ({'standard deviations' if standardize else 'own units'})")
    axis.grid(axis="x", visible=False)
    canvas.legend(axis, bbox_to_anchor=(1.01, 1))
    return figure
