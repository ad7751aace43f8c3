"""Maps of any per-cell result."""

import math
from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cartopy.crs import Projection
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gridfreq._types import Array
from gridfreq.cf.space import is_position
from gridfreq.cf.values import as_declared
from gridfreq.cf.variables import Data, conform
from gridfreq.errors import InputError
from gridfreq.plot import style
from gridfreq.plot.basemap import View, draw_outline
from gridfreq.plot.canvas import given_axes
from gridfreq.plot.colouring import Categories, Periods, Scale, is_categorical
from gridfreq.plot.footprints import Footprint
from gridfreq.plot.graticule import draw_graticules
from gridfreq.status import Status
from gridfreq.typing import Panels

_MAX_PANELS = 12


def map(
    data: Data,
    var: Hashable | None = None,
    *,
    ax: Panels | None = None,
    title: str | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
    status: xr.DataArray | None = None,
    hatch: xr.DataArray | None = None,
    mark: xr.DataArray | None = None,
    projection: Projection | None = None,
) -> Figure:
    """Map a per-cell result on a grid, at stations or on catchment polygons.

    One further dimension, such as ``return_period``, gives a panel for each of its values, with
    one colour bar. Labels and flags are drawn as categories, with a legend, and the result of
    ``rarity`` in classes of return period.

    Parameters
    ----------
    var : str, optional
        The variable, if a Dataset has several; ``return_level`` or ``cluster`` by default.
    ax : Axes or sequence of Axes, optional
        One for each panel. Plain axes are replaced by map axes in the same place.
    title : str, optional
        The title of the figure, in place of the variable's description.
    cmap, vmin, vmax : optional
        The colour scale. By default it holds all but the outer 0.5 % of cells at each end, and an
        arrow on the bar shows where values go beyond it.
    status : DataArray, optional
        A fit's ``status``: cells with data but no fit are then dark grey.
    hatch, mark : DataArray of bool, optional
        Cells to hatch (such as significant ones), and to mark with a cross (discordant ones).
    projection : cartopy projection, optional
        By default the map has an equal-area projection that suits its extent.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> levels = volumes.drought.fit(dist="gpd").drought.return_level(100)
    >>> figure = levels.drought.plot.map(title="The 100-year deficit")
    >>> figure.get_suptitle() or figure.axes[0].get_title()
    'The 100-year deficit'
    """
    if isinstance(data, xr.Dataset):
        status = data.get("status") if status is None and var != "status" else status
        positions = [n for n, v in data.items() if is_position(n, v.variable) and n != var]
        data = _choose(data.set_coords(positions), var)
    if not is_categorical(data):
        data = as_declared(data)
    cells = Footprint.of(data)
    layers = {"status": status, "hatch": hatch, "mark": mark}
    extras = {name: conform(v, data, name) for name, v in layers.items() if v is not None}
    loaded = xr.Dataset({"values": data.reset_coords(drop=True), **extras}).compute()
    panels = _panels(loaded.broadcast_like(loaded["values"]), cells)
    named = loaded["values"].rename(data.name)
    colours: Categories | Scale
    if "map_classes" in data.attrs and all(option is None for option in (cmap, vmin, vmax)):
        colours = Periods(named)
    else:
        colours = Categories(named) if is_categorical(data) else Scale(named, cmap, vmin, vmax)

    unfitted = np.zeros(len(cells.lon), dtype=bool)
    shown = np.any([colours.has_value(cells.flatten(p["values"])) for p in panels.values()], axis=0)
    if status is not None:
        codes = cells.flatten(next(iter(panels.values()))["status"])
        unfitted = (codes > Status.NO_DATA) & ~shown & cells.located
    framed = (shown | unfitted) & cells.located
    framed = framed if framed.any() else cells.located
    view = View.around(cells.lon[framed], cells.lat[framed])
    projection = projection or getattr(np.asarray(ax).flat[0], "projection", None)
    view = view if projection is None else view.through(projection)
    cells.place(view)
    low, high = _frame(cells.corners(framed))
    figure, axes = _map_axes(ax, len(panels), view, high - low, colours.margins)
    outline = view.outline(cells.lat[framed])

    for axis, (heading, panel) in zip(axes, panels.items(), strict=True):
        draw_outline(axis, outline)
        values = cells.flatten(panel["values"])
        drawn = colours.has_value(values) & cells.located
        cells.draw(axis, drawn, **colours.style(values[drawn]))
        if unfitted.any():
            cells.draw(axis, unfitted, facecolors=style.UNFITTED)
        if hatch is not None:
            cells.hatch(axis, (cells.flatten(panel["hatch"]) > 0) & cells.located)
        if mark is not None:
            marked = (cells.flatten(panel["mark"]) > 0) & cells.located
            points = view.project(view.near(cells.lon[marked]), cells.lat[marked])
            size = float(np.clip(200 / np.sqrt(len(cells.lon)), 1.5, 6))
            axis.plot(*points.T, "kx", ms=size, mew=size / 5, zorder=6, transform=axis.transData)
        axis.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axis.set_title(heading, fontsize=11)
    draw_graticules(axes, view, view.near(cells.lon[framed]))

    keys: list[Any] = [Patch(color=style.UNFITTED, label="No fit")] if unfitted.any() else []
    if hatch is not None:
        keys.append(Patch(fc="w", ec="k", lw=0.4, hatch="//////", label=_key(hatch, "Hatched")))
    if mark is not None:
        keys.append(Line2D([], [], ls="", marker="x", color="k", label=_key(mark, "Marked")))
    colours.explain(figure, axes, keys)
    if title is not None:
        (figure.suptitle if ax is None or len(axes) > 1 else axes[0].set_title)(style.plain(title))
    return figure


def _choose(data: xr.Dataset, var: Hashable | None) -> xr.DataArray:
    names = [name for name in data.data_vars if data[name].ndim]
    if var is None:
        var = (
            names[0]
            if len(names) == 1
            else next((n for n in ("return_level", "cluster", "return_period") if n in names), None)
        )
    if var is None or var not in data.variables:
        cause = "Name the variable to map" if var is None else f"There is no variable {var!r}"
        raise InputError(f"{cause}: choose one of {', '.join(str(name) for name in names)}.")
    return data[var]


def _key(layer: xr.DataArray, default: str) -> str:
    return style.plain(str(layer.name or default).replace("_", " ").capitalize())


def _panels(data: xr.Dataset, cells: Footprint) -> dict[str, xr.Dataset]:
    """The data of each panel, by its heading."""
    others = [dim for dim in data.dims if dim not in cells.dims]
    count = math.prod(data.sizes[dim] for dim in others)
    if count > _MAX_PANELS:
        raise InputError(
            f"A map along {', '.join(str(dim) for dim in others)} needs {count} panels: "
            f"select up to {_MAX_PANELS} with sel or isel."
        )
    panels = {}
    for index in np.ndindex(*(data.sizes[dim] for dim in others)):
        labels = {dim: data[dim].values[i] for dim, i in zip(others, index, strict=True)}
        words = [_heading(dim, value) for dim, value in labels.items()]
        panels[style.plain(", ".join(words))] = data.isel(dict(zip(others, index, strict=True)))
    return panels


def _heading(dim: Hashable, value: Any) -> str:
    if dim == "return_period":
        return f"{value:g}-year"
    return value if isinstance(value, str) else f"{dim} = {value}"


def _frame(corners: Array) -> tuple[Array, Array]:
    """The corners of a frame with a margin, and no side under 0.4 of the other."""
    corners = corners[np.isfinite(corners).all(axis=1)]
    middle, size = (corners.min(axis=0) + corners.max(axis=0)) / 2, np.ptp(corners, axis=0)
    half = np.maximum(size, 0.4 * size.max()) / 2 + 0.015 * size.max()
    return middle - half, middle + half


def _map_axes(
    ax: Any, count: int, view: View, frame: Array, margins: tuple[float, float]
) -> tuple[Any, list[Any]]:
    if ax is None:
        width, height = frame
        columns = min(count, 2 if count == 4 or width > 1.7 * height else 3)
        rows = -(-count // columns)
        inches = min(6.5 if count == 1 else 12 / max(columns, 2.4), 6.5 * width / height)
        size = (
            max(columns * inches + margins[0], 5.5),
            rows * (inches * height / width + 0.45) + margins[1],
        )
        figure = plt.figure(figsize=size, layout="compressed")
        places = range(1, count + 1)
        return figure, [
            figure.add_subplot(rows, columns, i, projection=view.projection) for i in places
        ]
    axes = given_axes(ax, count)
    figure = axes[0].figure
    for i, axis in enumerate(axes):
        if getattr(axis, "projection", None) != view.projection:
            place = axis.get_subplotspec()
            add = figure.add_axes if place is None else figure.add_subplot
            axes[i] = add(
                axis.get_position() if place is None else place, projection=view.projection
            )
            axis.remove()
    return figure, axes
