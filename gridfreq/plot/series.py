"""One site's series, with its threshold and events."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridfreq._types import Array
from gridfreq.cf.meaning import PEAK_THRESHOLD
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, conform, select
from gridfreq.errors import InputError
from gridfreq.events.peaks import peaks
from gridfreq.events.runs import events
from gridfreq.events.series import accumulated, smoothed
from gridfreq.events.threshold import along_time, quantile_threshold
from gridfreq.plot import canvas, style
from gridfreq.plot.site import Site
from gridfreq.typing import Panels, SiteLabel


def series(
    data: Data,
    var: Hashable | None = None,
    *,
    site: SiteLabel | None = None,
    years: tuple[float, float] | None = None,
    ax: Panels | None = None,
    dim: Hashable | None = None,
    **options: object,
) -> Figure:
    r"""Draw one site's series, with its threshold and its droughts shaded.

    Only that site is computed.

    Parameters
    ----------
    var : str, optional
        The name of the variable to use. It may be left out if there is only one.
    site : label or mapping, optional
        A label, if the cells have one dimension; ``{"lon": 14, "lat": 50}`` for the nearest cell;
        or labels by coordinate, such as ``{"member": 3, "station": "Linz"}``.
    years : (first, last), optional
        Show only these years. Thresholds and events are still those of the whole record.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.
    **options
        Those of ``events``, such as ``threshold=-1``; with ``separation=``, those of ``peaks``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> figure = rain.drought.plot.series(quantile=0.2, by="month", years=(2001, 2010))
    >>> figure.axes[0].get_xlabel()
    'Year'
    """
    values, options, chosen = site_series(select(data, var), site, dim, options)
    figure, (axis,) = canvas.panels(ax, size=(9, 3.2))
    draw_series(axis, values, options, years, dim)
    axis.set_title(chosen.heading, loc="left", fontsize=11)
    return figure


def site_series(
    values: xr.DataArray, site: Any, dim: Hashable | None, options: Mapping[str, Any]
) -> tuple[xr.DataArray, dict[str, Any], Site]:
    """One site's series in memory, and the options with that site's thresholds."""
    chosen = Site.find(values, site, [TimeAxis.of(values, dim).dim])
    levels = {
        name: chosen.take(conform(options[name], values, name, ("month", "dayofyear"))).compute()
        for name in ("threshold", "normal")
        if np.ndim(options.get(name, 0))
    }
    return chosen.take(values).compute(), dict(options) | levels, chosen


def draw_series(
    axis: Any,
    values: xr.DataArray,
    options: Mapping[str, Any],
    years: tuple[float, float] | None,
    dim: Hashable | None,
) -> None:
    """Draw a single series with the events or peaks that `options` define."""
    clock = TimeAxis.of(values, dim)
    summed = accumulated(values, clock, options.get("accumulate"))
    compared = smoothed(summed, clock, options.get("smooth"))
    observed = clock.year[clock.ascending(values.notnull().values)]
    if not observed.size:
        raise InputError("This site has no data: choose another.")
    years = (observed[0], observed[-1]) if years is None else years
    edges, shown = step_edges(clock, values[clock.dim].dtype.kind == "M", years)
    label = style.label(compared, width=34)

    def steps(ascending: Array) -> Array:
        """Values for a line that holds each over its step, and breaks at gaps."""
        return clock.spread(np.asarray(ascending, dtype=float))[shown].repeat(2)

    x, y = edges.repeat(2)[1:-1], steps(clock.ascending(compared.values))
    line = {"color": style.DATA, "lw": 0.9} if len(edges) < 600 else {"color": "#777777", "lw": 0.4}
    axis.plot(x, y, zorder=1, **line)
    if "separation" in options:
        found = peaks(values, dim=dim, **options)
        tops = np.where(steps(clock.ascending(found["excess"].values)) > 0, y, np.nan)
        axis.axhline(found[PEAK_THRESHOLD].item(), color=style.MODEL, lw=1.1, label="Threshold")
        axis.plot(x[::2], tops[::2], "o", color=style.EVENT, ms=3.5, label="Peaks")
    elif options:
        duration = events(values, dim=dim, measures="duration", **options)["duration"]
        dry = _within_events(clock.spread(clock.ascending(duration.values)))[shown].repeat(2)
        for name, quantile, dashes in (
            ("threshold", "quantile", "-"),
            ("normal", "normal_quantile", "--"),
        ):
            if options.get(name) is not None or options.get(quantile) is not None:
                level = steps(_level(summed, clock, options, name, quantile))
                axis.plot(x, level, dashes, color=style.MODEL, lw=1.1, label=name.capitalize())
        # The last level is the one that the deficit is measured against.
        shade = {"color": style.EVENT, "lw": 0.5, "label": "Droughts"}
        axis.fill_between(x, np.minimum(y, level), level, where=dry, **shade)
        if (top := _below_floods(y, level)) is not None:
            axis.set_ylim(np.nanmin(y) - 0.04 * (top - np.nanmin(y)), top)
            label += "\n(higher values are cut off)"
    axis.set(xlim=(edges[0], edges[-1]), xlabel="Year", ylabel=label)
    if edges.dtype.kind == "M":
        axis.set_xlabel("Date")
    else:
        axis.ticklabel_format(axis="x", useOffset=False)
    canvas.legend(axis, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)


def _level(
    values: xr.DataArray, clock: TimeAxis, options: Mapping[str, Any], name: str, quantile: str
) -> Array:
    """A threshold at each ascending step."""
    level = options.get(name)
    if level is None:
        shaping = options.get("by"), options.get("window"), options.get("reference")
        level = quantile_threshold(values, clock, options[quantile], *shaping)
    table, entries = along_time(level, values, clock, name)
    return table.values[np.zeros_like(clock.slot) if entries is None else entries]


def _below_floods(values: Array, level: Array) -> float | None:
    """A top for the frame, if floods are so high that they would hide the droughts."""
    known = np.isfinite(values + level)
    if not known.any():
        return None
    low, high = values[known].min(), level[known].max()
    top = high + 4 * (high - low)
    return top if high > low and values[known].max() - low > 2 * (top - low) else None


def _within_events(duration: Array) -> Array:
    ends = np.arange(len(duration)) + np.nan_to_num(duration)
    return np.maximum.accumulate(ends) > np.arange(len(duration))


def step_edges(clock: TimeAxis, dated: bool, years: tuple[float, float]) -> tuple[Array, slice]:
    """Where the steps of the evenly spaced axis begin and end, and which of them are shown."""
    first, following = (clock.month_start(12 * (clock.year + n)) for n in (0, 1))
    slots = np.append(clock.slot, clock.slot[-1] + 1)
    seconds = np.append(clock.seconds, clock.seconds[-1] + clock.lengths[-1])
    first, following = np.append(first, first[-1]), np.append(following, following[-1])
    in_years = np.append(clock.year, clock.year[-1]) + (seconds - first) / (following - first)
    in_years, seconds = (np.interp(np.arange(slots[-1] + 1), slots, v) for v in (in_years, seconds))
    low, high = years
    kept = np.flatnonzero((in_years[:-1] >= low - 1e-9) & (in_years[:-1] < high + 1))
    if not kept.size:
        raise InputError(
            f"years is {years!r}, where there are no data: "
            f"choose some from {clock.year[0]} to {clock.year[-1]}."
        )
    # Dates read better over a short span, and only year numbers serve every calendar and era.
    short = dated and np.ptp(in_years[kept]) < 8 and 1 <= clock.year[0] <= 9000
    edges = seconds.astype("M8[s]") if short else in_years
    return edges[kept[0] : kept[-1] + 2], slice(kept[0], kept[-1] + 1)
