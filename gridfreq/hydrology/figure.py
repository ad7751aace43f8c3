"""Observed and simulated runoff, through time and as flow-duration curves."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from gridfreq.cf.calendars import months_long
from gridfreq.cf.variables import Data
from gridfreq.errors import InputError
from gridfreq.hydrology.criteria import runoff_pair, score, warm_up_steps
from gridfreq.hydrology.versions import Version
from gridfreq.typing import CellValues, Panels, SiteLabel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_runoff(
    simulated: Data,
    observed: xr.DataArray,
    *,
    site: SiteLabel | None = None,
    warm_up: int | None = None,
    area: CellValues | None = None,
    ax: Panels | None = None,
    dim: Hashable | None = None,
) -> "Figure":
    """Draw one catchment's observed and simulated runoff, and their flow-duration curves.

    The curves and the scores are those of the steps after the warm-up that both series have.

    Parameters
    ----------
    simulated, observed, warm_up, area, dim
        As in `runoff_scores`.
    site : label or mapping, optional
        The catchment's label, or ``{"lon": 14, "lat": 50}`` for the nearest.
    ax : two Axes, optional
        The axes to draw on, one for each panel. By default a new figure is made.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq
    >>> data = gridfreq.tutorial.open_dataset("synthetic_weather").sel(catchment="S00")
    >>> run = gridfreq.hydrology.bilan(data.precipitation, data.temperature)
    >>> figure = gridfreq.hydrology.plot_runoff(run, data.runoff)
    >>> figure.axes[0].get_xlabel()
    'Year'
    """
    import matplotlib.pyplot as plt

    from gridfreq.plot import canvas, style
    from gridfreq.plot.site import Site

    depth, observed, axis = runoff_pair(simulated, observed, area, dim)
    place = Site.find(depth, site, [axis.dim])
    model, gauge = (axis.spread(axis.ascending(place.take(v).values)) for v in (depth, observed))
    both = np.isfinite(model + gauge)
    both[: np.isfinite(model).argmax() + warm_up_steps(warm_up, Version.of(axis))] = False
    if not both.any():
        raise InputError("No step after the warm-up has both series: choose another site.")
    january = 12 * axis.year
    passed = (axis.seconds - axis.month_start(january)) / months_long(january, 12, axis.calendar)
    years = axis.spread(axis.year + passed)

    if ax is None:
        _, ax = plt.subplots(1, 2, figsize=(12, 3.8), width_ratios=(5, 2), layout="constrained")
    figure, (history, duration) = canvas.panels(ax, 2)
    exceeded = 100 * np.arange(1, both.sum() + 1) / (both.sum() + 1)
    for values, label, colour in (
        (gauge, "Observed", style.DATA),
        (model, "Simulated", style.MODEL),
    ):
        history.plot(years, values, color=colour, lw=0.9, label=label)
        duration.plot(exceeded, np.sort(values[both])[::-1], color=colour)
    with np.errstate(all="ignore"):
        scores = score(model[both], gauge[both])
    fit = f"NSE {scores['nse']:.2f}, KGE {scores['kge']:.2f}"
    runoff = f"Runoff (mm a {axis.step_name})"
    history.set(xlabel="Year", ylabel=runoff, title=": ".join(filter(None, [place.heading, fit])))
    history.set_ylim(0, 1.15 * np.nanmax([model, gauge]) or 1)
    history.locator_params(axis="x", integer=True)
    history.ticklabel_format(axis="x", useOffset=False)
    canvas.legend(history, ncols=2)
    duration.set(xlabel="Time exceeded (%)", ylabel=runoff, xlim=(0, 100), title="Flow duration")
    if min(model[both].min(), gauge[both].min()) > 0:
        duration.set_yscale("log")
    else:  # a logarithmic axis would hide the steps with no flow
        duration.set_yscale("symlog", linthresh=gauge[both].mean() / 100 or 1)
        duration.set_ylim(bottom=0)
    return figure
