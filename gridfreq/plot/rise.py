"""Return levels under a higher mean level, as with sea-level rise."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridfreq.cf.variables import require_result
from gridfreq.errors import InputError
from gridfreq.fits.levels import return_level
from gridfreq.fits.records import RECORD_DIMS
from gridfreq.fits.spec import FitSpec
from gridfreq.plot import canvas, fits, style
from gridfreq.plot.site import Site
from gridfreq.typing import Panels, SiteLabel


def shift(
    fit: xr.Dataset,
    before: xr.Dataset | None = None,
    *,
    value: float | None = None,
    site: SiteLabel | None = None,
    longest: float = 500,
    level: float | None = 0.9,
    ax: Panels | None = None,
) -> Figure:
    """Draw one site's return levels for each rise of a result of ``shift``.

    This is Figure 3.9 of Caruso's thesis.

    Parameters
    ----------
    before : Dataset, optional
        The fit before the rise. It is drawn too, with its interval and its observed maxima.
    value : float, optional
        A level to mark, such as the height of a wall. Its return period is where a curve meets it.
    site, longest, level, ax
        See `return_level`.

    Examples
    --------
    >>> import gridfreq
    >>> today = gridfreq.from_parameters(dist="gumbel", location=100, scale=12)
    >>> future = today.drought.shift({"low": 25, "high": 50})
    >>> figure = future.drought.plot.shift(today, value=170)
    >>> [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    ['Before the rise', 'low', 'high', 'A level of 170']
    """
    require_result(fit, "shift", "offset", "status")
    spec, rises = FitSpec.of(fit), [d for d in fit["offset"].dims if d not in fit["status"].dims]
    regions = [] if "region" in fit["status"].dims else ["region"]
    chosen = Site.find(fit, site, [*RECORD_DIMS, *rises, *regions])
    one = chosen.take(fit).compute()
    if (count := one["offset"].size) >= len(style.CATEGORIES):
        raise InputError(f"There are {count} rises: select up to {len(style.CATEGORIES) - 1}.")
    if one["status"].item():
        raise InputError("This site has no fit: choose another.")
    if before is not None and FitSpec.of(before).quantity.units != spec.quantity.units:
        raise InputError("The two fits differ in their units: pass the fit that was shifted.")
    figure, (axis,) = canvas.panels(ax, size=(7.2, 4.2))
    periods = np.geomspace(1.05, longest, 48)
    if before is not None:
        fits.return_level(before, site=site, longest=longest, level=level, ax=axis)
        axis.lines[0].set_label("Before the rise")
        periods = axis.lines[0].get_xdata()
    levels = return_level(one, periods).transpose(*rises, "return_period")
    places = np.ndindex(levels.shape[:-1])
    for place, colour in zip(places, style.category_colours(count + 1)[1:], strict=True):
        name = ", ".join(
            _rise_name(levels[dim][i], spec) for dim, i in zip(rises, place, strict=True)
        )
        # The last dimension, often the year, is told apart without colour too.
        dashes = ("-", "--", "-.", ":")[place[-1] % 4] if place else "-"
        axis.plot(periods, levels[place], dashes, color=colour, label=name or "After the rise")
    if value is not None:
        name = f"A level of {value:.4g} {style.units(spec.quantity.units)}".strip()
        axis.axhline(value, color=style.DATA, ls=":", lw=1, label=name)
    drawn = np.concatenate([np.ravel(line.get_ydata()) for line in axis.lines])
    low, high = np.nanmin(drawn), np.nanmax(drawn)
    axis.set_ylim(low - 0.05 * (high - low), high + 0.08 * (high - low))
    canvas.period_axis(axis, periods[0], periods[-1])
    axis.set_ylabel(style.label(xr.DataArray(0, attrs=spec.worst.attrs()), width=38))
    axis.set_title(chosen.heading, loc="left", fontsize=11)
    canvas.legend(axis, bbox_to_anchor=(1.01, 1))
    return figure


def _rise_name(label: xr.DataArray, spec: FitSpec) -> str:
    """The label of a scenario or year; for a list of rises, the rise with its units."""
    if label.name == "amount":
        return f"{label.item():+g} {style.units(spec.quantity.units)}".strip()
    return style.plain(label.dt.year.item() if label.dtype.kind == "M" else label.item())
