"""Severity-duration-frequency curves."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridfreq.cf.variables import require_result
from gridfreq.errors import InputError
from gridfreq.plot import canvas, style
from gridfreq.plot.site import Site
from gridfreq.typing import Panels, SiteLabel


def severity_duration(
    curves: xr.Dataset, *, site: SiteLabel | None = None, ax: Panels | None = None
) -> Figure:
    """Draw one site's ``severity_duration``: a curve for each return period, with any limits.

    For `site`, see `series`.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> curves = rain.drought.severity_duration([3, 6, 9], [10, 50], model="minima")
    >>> figure = curves.drought.plot.severity_duration()
    >>> figure.axes[0].get_xlabel()
    'Duration (months)'
    """
    require_result(curves, "severity_duration", "return_level", "duration")
    chosen = Site.find(curves, site, ["duration", "return_period"])
    one = chosen.take(curves).compute().sortby("return_period")
    if one["return_level"].isnull().all():
        raise InputError("This site has no fit at any duration: choose another.")
    figure, (axis,) = canvas.panels(ax, size=(6, 4))
    durations, periods = one["duration"].values, one["return_period"].values
    colours = mpl.colormaps["viridis"](np.linspace(0.8, 0, len(periods)))
    for period, colour in zip(periods, colours, strict=True):
        curve = one.sel(return_period=period)
        axis.plot(
            durations, curve["return_level"], "o-", color=colour, ms=4, label=f"{period:g}-year"
        )
        if "upper" in curve:
            axis.fill_between(
                durations, curve["lower"], curve["upper"], **style.BAND | {"color": colour}
            )
    unit = style.steps(one["duration"].attrs.get("time_step", "step"))
    axis.set(
        xscale="log", xlabel=f"Duration ({unit})", ylabel=style.label(one["return_level"], width=38)
    )
    axis.set_xticks(durations, [str(n) for n in durations])
    axis.set_xticks([], minor=True)
    axis.set_title(chosen.heading, loc="left", fontsize=11)
    bands = f"With {100 * one.attrs['level']:g} % intervals" if "upper" in one else None
    canvas.legend(axis, loc="best", title=bands, title_fontsize=9)
    return figure
