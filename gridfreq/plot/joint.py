"""One site's events under the contours of joint return period."""

from collections.abc import Hashable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridfreq._types import Array
from gridfreq.cf.conversion import in_units
from gridfreq.cf.meaning import read_months
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import conform, require_result
from gridfreq.errors import InputError, require_choice
from gridfreq.fits.levels import checked_periods
from gridfreq.fits.spec import FitSpec
from gridfreq.joint import periods as joint_periods
from gridfreq.joint.stored import RANK, Measure, as_joint, measures_of
from gridfreq.plot import canvas, style
from gridfreq.plot.site import Site
from gridfreq.severity.observed import at_own_sites
from gridfreq.status import Status
from gridfreq.typing import Numbers, Panels, SiteLabel

_TITLES = {"both": "Both are reached", "either": "Either is reached", "kendall": "Kendall"}
#: The points of the contours' grid along each axis, and the events that are named by their year.
_POINTS, _NAMED = 60, 3


def joint_return_period(
    joint: xr.Dataset,
    events: xr.Dataset,
    *,
    kind: str | Sequence[str] = ("both", "either"),
    periods: Numbers = (2, 5, 10, 20, 50, 100, 200, 500, 1000),
    site: SiteLabel | None = None,
    ax: Panels | None = None,
    dim: Hashable | None = None,
) -> Figure:
    """Draw one site's events under the contours of its joint return periods.

    Parameters
    ----------
    events : Dataset
        The events that were fitted. The largest are named by the year in which they began.
    kind : {"both", "either", "kendall"} or a sequence of them
        The periods to draw, one a panel.
    periods : sequence of float
        The contours, in years. Those that lie far beyond the events are left out.
    site, ax, dim : optional
        See `series`.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq
    >>> events = gridfreq.tutorial.open_dataset("synthetic_rainfall").drought.events(quantile=0.3)
    >>> figure = events.drought.fit_joint().drought.plot.joint_return_period(events, kind="both")
    >>> figure.axes[0].get_xlabel()
    'Duration (months)'
    """
    measures_of(joint)
    kinds = np.ravel(kind).tolist()
    for name in kinds or [""]:
        require_choice("kind", name, _TITLES)
    levels = np.unique(checked_periods(periods, FitSpec.checked(), "annual"))
    chosen = Site.find(joint, site, [RANK])
    one = as_joint(chosen.take(joint).compute())
    measures, joint = measures_of(one), joint.drop_attrs(deep=False).assign_attrs(one.attrs)
    if (status := Status(int(one["status"].fillna(int(Status.NO_DATA))))) != Status.OK:
        raise InputError(f"This site has no joint fit ({status.cause}): choose another.")
    x, y, years = _events_at(chosen, joint, events, measures, dim)
    grid = {m.name: _grid(m, values) for m, values in zip(measures, (x, y), strict=True)}
    surface = joint_periods.joint_return_period(one, **grid)  # type: ignore[arg-type]

    figure, axes = canvas.panels(ax, len(kinds), columns=3, size=(5.2, 4.2))
    for axis, name in zip(axes, kinds, strict=True):
        _draw_contours(axis, surface[name].transpose(*grid), levels, np.column_stack([x, y]))
        axis.plot(x, y, **style.OBSERVED | {"alpha": 0.6, "clip_on": False})
        for event in np.argsort(y)[-_NAMED:]:
            place = {"xytext": (-4, 2), "textcoords": "offset points", "ha": "right"}
            halo = [withStroke(linewidth=3, foreground="w")]
            axis.annotate(
                years[event], (x[event], y[event]), fontsize=8, path_effects=halo, **place
            )
        _label(axis.xaxis, measures[0], x.max(), joint)
        _label(axis.yaxis, measures[1], y.max(), joint)
        axis.xaxis.set_major_locator(MaxNLocator("auto", integer=measures[0].in_steps))
        axis.set_title(f"{_TITLES[name]}: return period in years", loc="left", fontsize=11)
    if ax is None:
        copula = f"{str(one['family'].item()).capitalize()} copula"
        figure.suptitle(", ".join(filter(None, [chosen.heading, copula])), fontsize=11)
    return figure


def _events_at(
    chosen: Site,
    joint: xr.Dataset,
    events: xr.Dataset,
    measures: Sequence[Measure],
    dim: Hashable | None,
) -> tuple[Array, Array, Array]:
    """The two measures of the site's events in the fit's season, and their years."""
    require_result(events, "events", *(measure.name for measure in measures))
    axis, columns = TimeAxis.of(events, dim), []
    joint_periods.require_same_step(events.assign_attrs(time_step=axis.step_name), joint)
    for measure in measures:
        values = at_own_sites(events[measure.name], joint)
        values = chosen.take(conform(values, joint["theta"], "events", extra=[axis.dim]))
        values = in_units(values, measure.quantity.units, "events", difference=True)
        columns.append(axis.ascending(values.values))
    kept = (columns[0] > 0) & (columns[1] > 0)
    if months := read_months(joint.attrs):
        kept &= np.isin(axis.month, months)
    if not kept.any():
        raise InputError("These events have none at this site: pass the ones that were fitted.")
    return columns[0][kept], columns[1][kept], axis.year[kept]


def _grid(measure: Measure, values: Array) -> Array:
    """Values up to a little beyond the largest event, and closer where they are small."""
    shares, end = np.linspace(1e-3, 1, _POINTS) ** 1.5, 1.2 * values.max()
    if not measure.in_steps:
        return end * shares
    return np.unique(np.round(values.min() + (np.ceil(end) - values.min()) * shares))


def _draw_contours(axis: Any, periods: xr.DataArray, levels: Array, events: Array) -> None:
    x, y = (periods[dim].values for dim in periods.dims)
    colours = mpl.colormaps["viridis"](np.linspace(0.8, 0, len(levels)))
    heights = np.log(np.minimum(periods.values.T, 1e100))
    lines = axis.contour(x, y, heights, np.log(levels), colors=colours, linewidths=1.2)
    axis.set_ylim(bottom=0)
    corner, size = np.array([x[0], 0]), np.array([x[-1] - x[0], y[-1]])
    for level, colour, path in zip(levels, colours, lines.get_paths(), strict=True):
        if len(path.vertices):
            place = _clearest((path.vertices - corner) / size, (events - corner) / size)
            backing = {"color": "w", "pad": 1}
            words = {"color": colour, "fontsize": 9, "ha": "center", "va": "center", "zorder": 3}
            axis.text(*path.vertices[place], f"{level:,g}", bbox=backing, **words)


def _clearest(points: Array, events: Array) -> int:
    """Which point of the unit square lies farthest from the events and, less so, from its edges."""
    to_events = np.linalg.norm(points[:, None] - events, axis=2).min(axis=1)
    return int(np.minimum(to_events, 2 * np.minimum(points, 1 - points).min(axis=1)).argmax())


def _label(scale: Any, measure: Measure, largest: float, joint: xr.Dataset) -> None:
    """Name the x or the y axis. Large values are counted in a power of 1000."""
    if measure.in_steps:
        scale.set_label_text(f"Duration ({style.steps(joint.attrs.get('time_step', 'step'))})")
        return
    power = 0 if largest < 1e4 else 3 * int(np.log10(largest) // 3)
    scale.set_label_text(
        style.label(xr.DataArray(attrs=measure.quantity.attrs()), width=38, power=power)
    )
    scale.set_major_formatter(FuncFormatter(lambda value, _: f"{value / 10.0**power:g}"))
