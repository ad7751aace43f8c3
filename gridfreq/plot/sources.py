"""Two sources of one series side by side, such as a model or a proxy and observations."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Arrays
from gridfreq.cf.conversion import in_units
from gridfreq.cf.variables import Data, series_names
from gridfreq.diagnostics import comparison
from gridfreq.diagnostics.comparison import SHARED_STEP, on_shared_steps
from gridfreq.errors import InputError
from gridfreq.estimators import Sample
from gridfreq.plot import canvas, style
from gridfreq.plot.site import Site
from gridfreq.plot.summaries import across_sites, site_or_all
from gridfreq.typing import Panels, SiteLabel

_PROBABILITIES = np.linspace(0.05, 0.95, 19)
_USUAL_MEASURES = ("deficit", "intensity", "duration", "relative_deficit", "relative_intensity")
# Names that no data are likely to use.
_OWN, _OTHER, _TABLE = "own series", "other series", ("drawn source", "drawn probability")
_CLASSES = ("category", "other_category")


def event_quantiles(
    events: Data,
    other: Data,
    *,
    measures: str | Sequence[str] | None = None,
    labels: tuple[str, str] = ("Observed", "Simulated"),
    site: SiteLabel | None = None,
    ax: Panels | None = None,
    dim: Hashable | None = None,
) -> Figure:
    """Draw the quantiles of the droughts of two sources, with a panel for each measure.

    Only the droughts that start in a step which both sources observe are used. With many sites, a
    line is the median of their quantiles, and its band holds the middle half of the sites. This is
    Figure 2 of Strnad et al. (2020).

    Parameters
    ----------
    other : Dataset or DataArray
        The ``events`` of the second source, on the same cells and with the same length of step.
    measures : str or list of str, optional
        The variables to draw; by default the deficit, intensity and duration, and the relative
        deficit and intensity, as far as both sources have them.
    labels : pair of str
        The names of the two sources.
    site : label or mapping, optional
        See `series`. Without it, all sites are summarised.
    ax : Axes or sequence of Axes, optional
    dim : str, optional
        The time dimension, if it is not found.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> observed = rain.drought.events(quantile=0.2)
    >>> simulated = (1.2 * rain).drought.events(quantile=0.2)
    >>> figure = observed.drought.plot.event_quantiles(simulated, measures=["deficit", "duration"])
    >>> len(figure.axes)
    2
    """
    tables = [
        _quantiles(*on_shared_steps(events, name, other, dim=dim), site)
        for name in _measures(events, other, measures)
    ]
    figure, axes = canvas.panels(ax, len(tables), columns=2 + (len(tables) != 4), size=(3.9, 3.1))
    for axis, (table, _) in zip(axes, tables, strict=True):
        low, middle, high = across_sites(table, _TABLE, (0.25, 0.5, 0.75))
        for number, (colour, dashes) in enumerate([(style.MODEL, "-"), (style.EVENT, "--")]):
            line = {"color": colour, "lw": 1.6, "label": style.plain(labels[number])}
            axis.plot(_PROBABILITIES, middle[number], dashes, **line)
            if table.ndim > 2:
                shade = style.BAND | {"color": colour}
                axis.fill_between(_PROBABILITIES, low[number], high[number], **shade)
        axis.set(xlabel="Share of droughts that are smaller", ylabel=style.label(table, width=30))
        axis.xaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))
    axes[0].set_title(tables[0][1], loc="left", fontsize=11)
    canvas.legend(axes[0])
    return figure


def _measures(events: Data, other: Data, given: str | Sequence[str] | None) -> list[Hashable]:
    """The variables to draw, which both sources must have."""
    if not isinstance(other, xr.Dataset | xr.DataArray):
        raise InputError("There is nothing to compare with: pass the other source's events.")
    own, theirs = (
        series_names(one) if isinstance(one, xr.Dataset) else [one.name] for one in (events, other)
    )
    shared = [name for name in own if name in theirs]
    names: list[Hashable] = [name for name in _USUAL_MEASURES if name in shared] or [*shared]
    if given is not None:
        names = [given] if isinstance(given, str) else [*given]
    if not names or not set(names) <= set(shared):
        listed = ", ".join(map(str, shared)) or "none"
        raise InputError(
            f"Both sources must have each measure: choose from those shared ({listed})."
        )
    return names


def _quantiles(
    x: xr.DataArray, y: xr.DataArray, site: SiteLabel | None
) -> tuple[xr.DataArray, str]:
    """The quantiles of both sources' events along `_TABLE`, and a heading."""
    y = in_units(y, x.attrs.get("units"), "other", difference=True)
    outputs = {"quantiles": Output(dict(zip(_TABLE, (2, len(_PROBABILITIES)), strict=True)))}
    both, heading = site_or_all(xr.Dataset({_OWN: x, _OTHER: y}), site, [SHARED_STEP])
    inputs = {"x": both[_OWN], "y": both[_OTHER]}
    table = map_cells(_quantiles_block, inputs, outputs, [SHARED_STEP])["quantiles"].compute()
    if not (count := int(table.notnull().all(_TABLE).sum())):
        raise InputError("No site has droughts in both sources in the time that they share.")
    if heading is None:
        heading = f"Median and middle half of {count:,} sites"
    return table.rename(x.name).assign_attrs(x.attrs), heading


def _quantiles_block(block: Arrays) -> Arrays:
    x, y = block["x"], block["y"]
    samples = [Sample.of(np.where(np.isfinite(x + y) & (v != 0), v, np.nan)) for v in (x, y)]
    table = np.array([[sample.quantile(p) for p in _PROBABILITIES] for sample in samples])
    # Both sources are summarised over the same sites.
    return {"quantiles": np.moveaxis(table + 0 * table[::-1], -1, 0)}


def compare(
    data: Data,
    var: Hashable | Data | None = None,
    other: Data | None = None,
    *,
    lag: int = 0,
    labels: tuple[str, str] | None = None,
    site: SiteLabel | None = None,
    ax: Panels | None = None,
    dim: Hashable | None = None,
) -> Figure:
    """Draw one site's series against another, with the line and correlations of ``compare``.

    This is Figure 4.6 of Caruso's thesis.

    Parameters
    ----------
    var, other, dim
        As for ``compare``. The series itself is on the horizontal axis.
    lag : int
        Pair each step with the one this many steps earlier in `other`.
    labels : pair of str, optional
        The names of the two sources; by default those of their variables.
    site, ax
        See `series`.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> figure = rain.drought.plot.compare(2 * rain, labels=("Gauge", "Model"))
    >>> figure.axes[0].get_legend().get_texts()[0].get_text()
    'Total least squares, slope 2'
    """
    x, y = on_shared_steps(data, var, other, lag=lag, dim=dim)
    both = xr.Dataset({_OWN: x, _OTHER: y})
    chosen = Site.find(both, site, [SHARED_STEP])
    both = chosen.take(both).compute()
    points = np.array([both[_OWN].values, both[_OTHER].values], dtype=float)
    points = points[:, np.isfinite(points).all(axis=0)]
    if points.shape[1] < 3:
        raise InputError("The sources share fewer than 3 observed steps here: choose another site.")
    with np.errstate(all="ignore"):
        found = {n: v.item() for n, v in comparison.agreement(points[:1], points[1:]).items()}
    figure, (axis,) = canvas.panels(ax, size=(5, 4.6))
    crowded = {"ms": 2, "alpha": 0.4, "rasterized": True} if found["n"] > 1000 else {}
    axis.plot(*points, **style.OBSERVED | crowded)
    axis.set(xlim=axis.get_xlim(), ylim=axis.get_ylim())  # a steep line must not widen the frame
    ends = np.array(axis.get_xlim())
    words = f"Total least squares, slope {found['tls_slope']:.3g}"
    line = found["tls_intercept"] + found["tls_slope"] * ends
    axis.plot(ends, line, color=style.MODEL, lw=1.6, label=words)
    if x.attrs.get("units") == y.attrs.get("units"):
        axis.plot(ends, ends, "--", color=style.UNFITTED, lw=1, zorder=1, label="Equal values")
    names = labels or (None, None)
    axis.set(xlabel=style.label(x, names[0], 45), ylabel=style.label(y, names[1], 45))
    axis.set_title(chosen.heading, loc="left", fontsize=11)
    title = "Pearson {pearson:.2f}, Spearman {spearman:.2f}, {n:,} pairs".format(**found)
    canvas.legend(axis, loc="best", title=title, title_fontsize=9, alignment="left", frameon=True)
    return figure


def contingency(
    counts: xr.DataArray,
    *,
    labels: tuple[str, str] | None = None,
    site: SiteLabel | None = None,
    ax: Panels | None = None,
) -> Figure:
    """Draw the result of ``contingency`` as a table of shaded counts.

    Sources that agree fill the diagonal. This is Figure 4.7 of Caruso's thesis.

    Parameters
    ----------
    labels : pair of str, optional
        The names of the two sources. The first is on the horizontal axis.
    site : label or mapping, optional
        See `series`. Without it, the counts of all sites are added up.
    ax : Axes, optional

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> counts = rain.drought.contingency(rain.shift(time=1))
    >>> figure = counts.drought.plot.contingency(labels=("This month", "The month before"))
    >>> len(figure.axes[0].texts)
    9
    """
    if not isinstance(counts, xr.DataArray) or not set(_CLASSES) <= set(counts.dims):
        raise InputError("This needs a table of counts: call it on the result of contingency.")
    counts, heading = site_or_all(counts, site, _CLASSES)
    counts = counts.compute()
    if heading is None:
        heading = f"Sum of {int((counts.sum(_CLASSES) > 0).sum()):,} sites"
    table = counts.sum(set(counts.dims) - set(_CLASSES)).transpose(*_CLASSES[::-1]).values
    if not table.any():
        raise InputError("The sources share no observed step here: choose another site.")
    figure, (axis,) = canvas.panels(ax, size=(4.8, 4.4))
    axis.imshow(table, cmap="Blues", vmin=0, origin="lower")
    for (row, column), count in np.ndenumerate(table):
        colour = "w" if count > 0.6 * table.max() else "k"
        axis.text(column, row, f"{count:,.0f}", color=colour, ha="center", va="center")
    for side, name, label in zip(
        (axis.xaxis, axis.yaxis), _CLASSES, labels or 2 * [""], strict=True
    ):
        side.set_ticks(range(counts.sizes[name]), [str(n) for n in counts[name].values])
        words = label or counts[name].attrs.get("long_name", name)
        side.set_label_text(style.label(counts[name], words, 45) + "\n(1 is the lowest class)")
    axis.grid(visible=False)
    axis.set_title(heading, loc="left", fontsize=11)
    return figure
