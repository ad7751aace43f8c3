"""Figures of droughts in space and time."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from gridfreq._types import Array
from gridfreq.cf.time import DROUGHT, TimeAxis
from gridfreq.cf.variables import Data, require_result
from gridfreq.errors import InputError
from gridfreq.events.catalogue import is_catalogue
from gridfreq.plot import canvas, maps, style
from gridfreq.plot.basemap import LON_LAT
from gridfreq.plot.series import step_edges
from gridfreq.tracking.grid import direction
from gridfreq.tracking.tracked import Tracked, step_words, steps_words
from gridfreq.typing import Panels

#: Beyond so many steps, a line with a corner at each is a blot, and their mean is drawn too.
_CROWDED = 400


def footprint(
    tracked: xr.Dataset, drought: int | None = None, *, ax: Panels | None = None
) -> Figure:
    """Map one drought of ``track``: each cell's shortfall over its life, and its centre's path.

    Parameters
    ----------
    drought : int, optional
        The drought's number. By default it is the most severe of the selected time.

    Examples
    --------
    >>> import gridfreq
    >>> atlas = gridfreq.tutorial.synthetic_atlas(years=10)
    >>> tracked = atlas.drought.track(threshold=-1, min_area=500_000)
    >>> figure = tracked.drought.plot.footprint()
    """
    whole = Tracked.of(tracked, drought)
    if not whole.data.sizes[DROUGHT]:
        raise InputError("There is no drought to draw: raise the threshold, or lower min_area.")
    # The catalogue still lists the droughts of a time that has been cut away.
    starts, ends, severity = (whole.data[name].values for name in ("start", "end", "severity"))
    left = np.searchsorted(whole.stamps, ends, "right") > np.searchsorted(whole.stamps, starts)
    row = int(np.where(left, severity, -1).argmax())
    number, axis, grid = whole.data[DROUGHT].values[row], whole.axis, whole.grid
    first, last = (steps[row] for steps in whole.lives())
    life = {axis.dim: axis.ascending(np.arange(len(axis.slot)))[first : last + 1]}
    inside = whole.label.isel(life) == number
    shortfall = whole.shortfall.isel(life).where(inside, 0)
    pull = xr.Variable((*grid.dims, "xyz"), (grid.at * grid.area[:, None]).reshape(*grid.shape, 3))
    total = shortfall.sum([axis.dim]).where(inside.any([axis.dim]))
    drawn = xr.Dataset({"total": total, "path": xr.dot(shortfall, xr.DataArray(pull))}).compute()
    if drawn["total"].isnull().all():
        raise InputError(f"Drought {number} lies outside the selected time or cells: widen them.")

    words = {"long_name": "shortfall, summed over the drought"}
    total = drawn["total"].drop_attrs(deep=False).assign_attrs(whole.shortfall.attrs | words)
    begin, end = (step_words(axis, step) for step in (first, last))
    title = f"Drought {number}: {begin}" + (f" to {end}" if last > first else "")
    figure = maps.map(total, ax=ax, vmin=0)
    chart = [one for one in figure.axes if hasattr(one, "projection")][-1]
    chart.set_title(title, loc="left", fontsize=11)
    _draw_path(chart, *direction(*drawn["path"].transpose("xyz", ...).values), begin, end)
    return figure


def _draw_path(chart: Any, lon: Array, lat: Array, begin: str, end: str) -> None:
    x, y = chart.projection.transform_points(LON_LAT, lon, lat)[:, :2].T
    halo = {"path_effects": [withStroke(linewidth=2.2, foreground="w")], "zorder": 7}
    if len(x) > 1:
        # A path across the map's seam is left open there.
        seams = np.flatnonzero(abs(np.diff(x)) > np.ptp(chart.projection.x_limits) / 2) + 1
        line = (np.insert(values, seams, np.nan) for values in (x, y))
        chart.plot(*line, ".-", color="k", lw=0.8, ms=4, label="Path of the centre", **halo)
        chart.plot(x[-1], y[-1], "s", color="k", mec="w", ms=8, zorder=8, label=end)
    first = begin if len(x) > 1 else "Centre"
    chart.plot(x[0], y[0], "o", color="w", mec="k", mew=1.5, ms=8, zorder=8, label=first)
    handles = chart.get_legend_handles_labels()[0]
    order = [handles[-1], *handles[:-1]]
    chart.legend(handles=order, loc="upper left", fontsize=8, framealpha=0.9).set_zorder(9)


def drought_area(data: Data, *, ax: Panels | None = None) -> Figure:
    """Draw the area in drought through time.

    It takes the result of ``drought_area``, or that of ``track``. For the latter it draws the area
    of the tracked droughts, and the area with data if that changes.

    Examples
    --------
    >>> import gridfreq
    >>> atlas = gridfreq.tutorial.synthetic_atlas(years=10)
    >>> figure = atlas.drought.drought_area(threshold=-1).drought.plot.drought_area()
    >>> figure.axes[0].get_ylabel()
    'Area in drought (10⁶ km²)'
    """
    observed = None
    if is_catalogue(data):
        require_result(data, "track", "tracked_area", "observed_area")
        data, observed = data["tracked_area"], data["observed_area"].values
    elif isinstance(data, xr.Dataset):
        require_result(data, "drought_area", "drought_area")
        data = data["drought_area"]
    clock = TimeAxis.of(data)
    if data.size != len(clock.slot):
        raise InputError("This figure shows one series: pass a drought_area, and select one of it.")
    area = data.values.ravel()
    power = 3 * int(np.log10(np.nanmax(area, initial=1)) // 3)
    years = clock.year[0], clock.year[-1]
    edges, shown = step_edges(clock, data[clock.dim].dtype.kind == "M", years)

    def even(values: Array) -> Array:
        return clock.spread(clock.ascending(values / 10.0**power))[shown]

    figure, (axis,) = canvas.panels(ax, size=(9, 3.4))
    x, y, crowded = edges.repeat(2)[1:-1], even(area), len(edges) > _CROWDED
    axis.fill_between(x, y.repeat(2), color=style.EVENT, alpha=0.5 if crowded else 0.9, lw=0)
    if crowded:
        width = int(float(f"{len(y) / 60:.1g}"))
        mean = (
            xr.DataArray(y, dims="t").rolling(t=width, center=True, min_periods=width // 2).mean()
        )
        words = f"Mean of {steps_words(width, clock.step_name)}"
        axis.plot(edges[:-1], mean.where(~np.isnan(y)), color=style.DATA, lw=1.1, label=words)
    if observed is not None and np.ptp(observed) > 0.01 * observed.max():
        axis.plot(x, even(observed).repeat(2), color=style.MODEL, lw=1.1, label="Area with data")
    axis.set(xlim=(edges[0], edges[-1]), ylim=(0, None), ylabel=style.label(data, power=power))
    axis.set_xlabel("Date" if edges.dtype.kind == "M" else "Year")
    canvas.legend(axis, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    return figure


def severity_area(curves: xr.Dataset, *, ax: Panels | None = None) -> Figure:
    """Draw the result of ``severity_area``: for each duration, the ranked and contiguous curves.

    Examples
    --------
    >>> import gridfreq
    >>> atlas = gridfreq.tutorial.synthetic_atlas(years=10)
    >>> tracked = atlas.drought.track(threshold=-1, min_area=500_000)
    >>> curves = tracked.drought.severity_area([1, 2], [1e5, 3e5, 1e6])
    >>> curves.drought.plot.severity_area().axes[0].get_xlabel()
    'Area (km²)'
    """
    require_result(curves, "severity_area", "ranked", "contiguous", "duration", "area")
    curves = curves[["ranked", "contiguous"]].compute()
    curves = curves.expand_dims([dim for dim in ("duration", "area") if dim not in curves.dims])
    curves = curves.dropna("duration", how="all")
    if not curves.sizes["duration"]:
        raise InputError("No drought is so long and so large: pass smaller durations or areas.")
    figure, (axis,) = canvas.panels(ax, size=(6.6, 4.2))
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.8, curves.sizes["duration"]))
    step = curves["duration"].attrs.get("time_step", "step")
    for duration, colour in zip(curves["duration"].values, colours, strict=True):
        one = curves.sel(duration=duration)
        words = steps_words(duration, step)
        axis.plot(one["area"], one["ranked"], "o-", color=colour, ms=3, label=words)
        axis.plot(one["area"], one["contiguous"], ".--", color=colour, lw=1, ms=3)
    axis.plot([], [], "-", color=style.UNFITTED, label="Ranked")
    axis.plot([], [], "--", color=style.UNFITTED, lw=1, label="Contiguous")
    axis.set(xscale="log", xlabel=style.label(curves["area"]), ylim=(0, None))
    axis.set_ylabel(style.label(curves["ranked"], "mean shortfall"))
    narrow = curves["area"].max() < 100 * curves["area"].min()
    axis.xaxis.set_major_locator(LogLocator(subs=(1, 3) if narrow else (1,)))
    axis.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.xaxis.set_minor_formatter(NullFormatter())
    canvas.legend(axis, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
