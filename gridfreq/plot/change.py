"""Figures of change: its map, and the return levels of two climates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridfreq.cf.conversion import between
from gridfreq.cf.variables import require_result
from gridfreq.change.two_fits import ChangeStatus, conversion_between
from gridfreq.errors import require_choice
from gridfreq.fits.joined import as_fit
from gridfreq.fits.records import RECORD_DIMS
from gridfreq.fits.spec import FitSpec
from gridfreq.plot import canvas, maps, style
from gridfreq.plot.site import Site
from gridfreq.typing import Panels, SiteLabel
from gridfreq.uncertainty.intervals import interval
from gridfreq.uncertainty.predictive import return_level

#: The share of the models that must agree, as in the IPCC's sixth report.
_AGREED = 0.8


def change(changes: xr.Dataset, var: str | None = None, **options: object) -> Figure:
    """Map the result of ``change``, ``ensemble_summary`` or ``attribute``, with worse in red.

    Cells are hatched where the change is significant after control of the false-discovery rate,
    or where 80 % of the models agree in its sign. Crosses mark permanent drought.

    Parameters
    ----------
    var : {"ratio", "difference", "intensity_change", "intensity_change_percent"}, optional
        By default the ratio, which is drawn as a change in per cent. For temperatures, whose
        ratio depends on the zero of their scale, the default is the difference.
    **options
        Those of `map`.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> scale = xr.DataArray([[8, 9], [11, 14]], {"lat": [49.5, 50.5], "lon": [14.5, 15.5]})
    >>> old = gridfreq.from_parameters(dist="exponential", scale=xr.full_like(scale, 10))
    >>> new = gridfreq.from_parameters(dist="exponential", scale=scale)
    >>> figure = old.drought.change(new, 100, level=None).drought.plot.change()
    >>> figure.get_suptitle() or figure.axes[0].get_title()
    '100-year'
    """
    if var is None:
        var = "difference" if _is_of_temperature(changes) else "ratio"
    require_choice(
        "var", var, ("ratio", "difference", "intensity_change", "intensity_change_percent")
    )
    require_result(changes, "change", var)
    changes = changes.compute()
    values = changes[var]
    if var == "ratio":
        name = changes["difference"].attrs.get("long_name", "change")
        values = (100 * (values - 1)).assign_attrs(values.attrs, long_name=name, units="%")
    layers: dict[str, Any] = {}
    if "q_value" in changes:
        rate = round(1 - changes.attrs.get("level", 0.9), 6)
        layers["hatch"] = (changes["q_value"] <= rate).rename(f"significant at q = {rate:g}")
    if "agreement" in changes:
        layers["hatch"] = (changes["agreement"] >= _AGREED).rename("most models agree")
        permanent = 2 * changes["n_permanent"] > changes["n_models"]
    else:
        permanent = (changes["status"] == ChangeStatus.PERMANENT_DROUGHT) & ("after" in changes)
        layers["status"] = changes["status"]
    if f"{var}_lower" in changes and "after" not in changes:
        sure = changes[f"{var}_lower"] * changes[f"{var}_upper"] > 0
        layers["hatch"] = sure.rename("the limits exclude no change")
    if permanent.any():
        layers["mark"] = permanent.rename("permanent drought")
    sizes = abs(values.values[np.isfinite(values.values)])
    reach = (np.percentile(sizes, 98 if sizes.size > 100 else 100) if sizes.size else 0) or 1
    colours = "RdBu" if changes.attrs.get("tail") == "lower" else "RdBu_r"
    fall = min(reach, 100) if var == "ratio" else reach  # a level cannot lose more than all
    layers |= {"cmap": colours, "vmin": -fall, "vmax": reach} | options
    return maps.map(values, **layers)


def _is_of_temperature(changes: xr.Dataset) -> bool:
    is_whole = isinstance(changes, xr.Dataset) and "difference" in changes
    units = changes["difference"].attrs.get("units") if is_whole else None
    return units is not None and between(units, "K") is not None


def climates(
    fit: xr.Dataset,
    other: xr.Dataset,
    *,
    value: float | None = None,
    labels: tuple[str, str] = ("Before", "After"),
    site: SiteLabel | None = None,
    longest: float = 500,
    level: float | None = 0.9,
    ax: Panels | None = None,
) -> Figure:
    """Draw one site's return levels in two climates, and mark an event.

    Parameters
    ----------
    other : Dataset
        The later fit. For one with covariates, pass it `at` the counterfactual and factual values.
    value : float, optional
        The event.
    labels : pair of str
        The names of the two climates.
    site, longest, level, ax
        See `return_level`.

    Examples
    --------
    >>> import gridfreq
    >>> old, new = (gridfreq.from_parameters(dist="exponential", scale=s) for s in (10, 15))
    >>> figure = old.drought.plot.climates(new, value=40, level=None)
    >>> figure.axes[0].get_xlabel()
    'Return period (years)'
    """
    spec, periods = FitSpec.of(fit), np.geomspace(1.2, longest, 40)
    own = (*RECORD_DIMS, *(() if "region" in fit["status"].dims else ("region",)))
    conversions = (None, conversion_between(fit, other))
    figure, (axis,) = canvas.panels(ax)
    colours = (style.MODEL, style.EVENT)
    for one, convert, label, colour in zip((fit, other), conversions, labels, colours, strict=True):
        chosen = Site.find(one, site, own)
        one = as_fit(chosen.take(one)).compute()
        curves = _curves(one, periods, level)
        curves = {name: v if convert is None else convert(v) for name, v in curves.items()}
        axis.plot(periods, curves["return_level"], color=colour, lw=1.6, label=label)
        if "upper" in curves:
            shade = style.BAND | {"color": colour}
            axis.fill_between(periods, curves["lower"], curves["upper"], **shade)
    # A limit many times the level would flatten all else, so it may leave the frame.
    drawn = np.concatenate([*(line.get_ydata() for line in axis.lines), np.ravel(value or np.nan)])
    if np.isfinite(drawn).any():
        low, high = np.nanmin(drawn), np.nanmax(drawn)
        reach = 0.6 * (high - low) or 1
        axis.set_ylim(np.clip(axis.get_ylim(), low - reach, high + reach))
    if value is not None:
        axis.axhline(value, color=style.DATA, ls="--", lw=1, label="The event")
    canvas.period_axis(axis, periods[0], periods[-1])
    axis.set_ylabel(style.label(xr.DataArray(0, attrs=spec.worst.attrs()), width=38))
    axis.set_title(chosen.heading, loc="left", fontsize=11)
    title = None if level is None else f"With {100 * level:g} % intervals"
    corner = "upper right" if spec.model.tail == "lower" else "best"
    canvas.legend(axis, loc=corner, title=title, title_fontsize=9)
    return figure


def _curves(fit: xr.Dataset, periods: Any, level: float | None) -> Mapping[Any, Any]:
    if level is None or "n" not in fit:
        return {"return_level": return_level(fit, periods).values}
    return {name: v.values for name, v in interval(fit, periods, level=level).items()}
