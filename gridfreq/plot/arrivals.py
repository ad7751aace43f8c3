"""Do events come at random times, and with unrelated sizes?"""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import scipy
import xarray as xr
from matplotlib.figure import Figure

from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, require_result, select
from gridfreq.diagnostics import arrivals
from gridfreq.errors import InputError, require_fraction
from gridfreq.plot import canvas, style
from gridfreq.plot.site import Site
from gridfreq.typing import Numbers, Panels, SiteLabel


def waiting_times(
    data: Data,
    var: Hashable | None = None,
    *,
    threshold: Numbers = 0,
    dead_time: int | Literal["duration"] = 0,
    level: float | None = 0.9,
    site: SiteLabel | None = None,
    ax: Panels | None = None,
    dim: Hashable | None = None,
) -> Figure:
    """Draw the exponential Q-Q plot of the times between one site's events.

    The times are those that ``poisson_checks`` tests. They are whole steps, so the quantiles are
    those of the exponential law's counterpart on whole steps, the geometric law with the same
    mean. The m-th shortest of n times stands at the probability ``m / (n + 1)``. Events that arrive
    at random lie near the diagonal. These are Figures 4 and 6 of Abaurrea and Cebrián (2002).

    Parameters
    ----------
    var, threshold, dead_time, dim
        As for ``poisson_checks``.
    level : float or None
        The band holds each point with this probability, if the law is true. None draws no band.
    site, ax
        See `series`.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> events = rain.drought.events(quantile=0.1)
    >>> figure = events.drought.plot.waiting_times("deficit", dead_time="duration")
    >>> figure.axes[0].get_ylabel()
    'Observed waiting time (months)'
    """
    clock = TimeAxis.of(select(data, var), dim)
    waits = arrivals.waiting_steps(data, var, threshold, dead_time, dim)
    chosen = Site.find(waits, site, [arrivals.STEP])
    times = np.sort(chosen.take(waits).compute().dropna(arrivals.STEP).values)
    if (n := len(times)) < arrivals.MIN_EVENTS - 1:
        raise InputError(f"This site has fewer than {arrivals.MIN_EVENTS} events: choose another.")
    if times.max() == 1:
        raise InputError("Every step here is an event: call this on the result of events or peaks.")
    law, rank = scipy.stats.geom(1 / times.mean()), np.arange(1, n + 1)
    expected = law.ppf(rank / (n + 1))
    figure, (axis,) = canvas.panels(ax, size=(4.8, 4.3))
    axis.plot(expected, times, label="Observed", **style.OBSERVED)
    top = 1.05 * max(expected[-1], times[-1])
    axis.plot([0, top], [0, top], color=style.MODEL, lw=1.2, zorder=1, label="Random arrivals")
    if level is not None:
        tail = (1 - require_fraction("level", level)) / 2
        # The m-th smallest of n uniform values follows a beta law.
        low, high = law.ppf(scipy.stats.beta(rank, n + 1 - rank).ppf([[tail], [1 - tail]]))
        axis.fill_between(expected, low, high, label=f"{100 * level:g} % band", **style.BAND)
    unit = style.steps(clock.step_name)
    axis.set(xlim=(0, top), xlabel=f"Exponential quantile ({unit})")
    axis.set(ylim=(0, top), ylabel=f"Observed waiting time ({unit})")
    axis.set_title(chosen.heading, loc="left", fontsize=11)
    canvas.legend(axis, loc="lower right")
    return figure


def event_autocorrelation(
    result: xr.Dataset,
    other: xr.Dataset | None = None,
    *,
    labels: tuple[str, str] = ("Before declustering", "After declustering"),
    level: float | None = 0.9,
    site: SiteLabel | None = None,
    ax: Panels | None = None,
) -> Figure:
    """Draw one site's ``event_autocorrelation``, and the number of pairs behind each value.

    These are Figures 3.2, 3.3 and 4.8 of Caruso's thesis.

    Parameters
    ----------
    other : Dataset, optional
        A second result to draw with the first, such as that of the declustered peaks.
    labels : pair of str
        The names of the two results, if there are two.
    level : float or None
        The band holds a correlation of unrelated sizes with about this probability, so it is wide
        where pairs are few. None draws no band.
    site : label or mapping, optional
        See `series`.
    ax : sequence of two Axes, optional

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> peaks = rain.drought.peaks(quantile=0.5, separation=3).excess
    >>> before = rain.drought.event_autocorrelation(width=1, threshold=rain.median())
    >>> after = peaks.drought.event_autocorrelation(width=1)
    >>> figure = before.drought.plot.event_autocorrelation(after)
    >>> figure.axes[0].get_xlabel()
    'Longest lag of the class (years)'
    """
    results = [result] if other is None else [result, other]
    for one in results:
        require_result(one, "event_autocorrelation", "autocorrelation", "pairs", "lag")
    if len(units := {one["lag"].attrs.get("units", "year") for one in results}) > 1:
        raise InputError("One result has lags in years, the other in days: give both one width.")
    sites = [Site.find(one, site, ["lag"]) for one in results]
    results = [chosen.take(one).compute() for chosen, one in zip(sites, results, strict=True)]
    if not any(one["pairs"].any() for one in results):
        raise InputError("This site has no two events so close: choose another, or widen the lags.")
    figure, (left, right) = canvas.panels(ax, 2, size=(5, 3.5))
    looks = {"color": style.MODEL, "marker": "o"}, {"color": style.EVENT, "marker": "s"}
    for one, label, look in zip(results, labels, looks, strict=False):
        name = "_" if other is None else style.plain(label)
        left.plot(one["lag"], one["autocorrelation"], ms=4, lw=1.2, label=name, **look)
        right.plot(one["lag"], one["pairs"], ms=4, lw=1.2, **look)
        if level is not None:
            score = scipy.special.ndtri((1 + require_fraction("level", level)) / 2)
            reach = (score / (one["pairs"].where(one["pairs"] >= 3) - 1) ** 0.5).clip(max=1)
            left.fill_between(one["lag"], -reach, reach, **style.BAND | {"color": look["color"]})
    left.axhline(0, color=style.DATA, lw=0.8)
    left.set_ylabel("Correlation of the sizes (–)")
    right.set_ylabel("Pairs of events")
    for axis in (left, right):
        axis.set_xlabel(f"Longest lag of the class ({style.steps(*units)})")
        axis.set_xlim(left=0)
    right.set_yscale("symlog", linthresh=1, linscale=0.3)  # declustering leaves few of the pairs
    right.set_ylim(0, 2 * max(one["pairs"].max().item() for one in results))
    right.yaxis.set_major_formatter("{x:,.0f}")
    left.set_title(sites[0].heading, loc="left", fontsize=11)
    if level is not None:
        left.fill_between(
            [], [], label=f"{100 * level:g} % range of chance", **style.BAND | {"color": style.DATA}
        )
    if keys := left.get_legend_handles_labels()[0]:  # the bands leave no room in their panel
        right.legend(
            handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=9, frameon=False
        )
    return figure
