"""Figures that help to choose a threshold or a model."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gridfreq.cf.variables import require_result
from gridfreq.errors import InputError
from gridfreq.plot import canvas, style
from gridfreq.plot.site import Site
from gridfreq.typing import Panels, SiteLabel

_SCANNED = {
    "mean_excess": "mean excess",
    "dispersion": "dispersion index",
    "shape": "GPD shape",
    "modified_scale": "modified scale",
}
_CROSSED = ("candidate", "calibration", "return_period")


def threshold_diagnostics(
    scan: xr.Dataset, *, site: SiteLabel | None = None, ax: Panels | None = None
) -> Figure:
    """Draw one site's ``threshold_diagnostics`` in four panels, with 95 % bands where known.

    For `site`, see `series`.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> scan = rain.drought.threshold_diagnostics([60, 80, 100, 120])
    >>> figure = scan.drought.plot.threshold_diagnostics()
    >>> len(figure.axes)
    4
    """
    require_result(scan, "threshold_diagnostics", *_SCANNED)
    chosen = Site.find(scan, site, scan["mean_excess"].dims[:1])
    scan = chosen.take(scan).compute()
    if not scan["n"].any():
        raise InputError("No threshold has an event at this site: choose another, or others.")
    scan = scan.sortby("threshold")
    x = scan["threshold"].values
    figure, axes = canvas.panels(ax, 4, size=(4.6, 3))
    for axis, (name, words) in zip(axes, _SCANNED.items(), strict=True):
        y = scan[name].values
        axis.plot(x, y, "o-", color=style.MODEL, ms=3.5, lw=1.2)
        if f"{name}_se" in scan:
            reach = 1.96 * scan[f"{name}_se"].values
            axis.fill_between(x, y - reach, y + reach, label="95 % interval", **style.BAND)
        axis.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
        axis.set_xlabel(style.label(scan["threshold"], "threshold"))
        axis.set_ylabel(style.label(scan[name], words))
    axes[1].axhline(1, color=style.DATA, ls="--", lw=1, label="Poisson arrivals")
    rejected = scan.where(scan["dispersion_p_value"] <= 0.05)["dispersion"]
    if rejected.count():
        axes[1].plot(x, rejected, "s", color=style.EVENT, ms=6, label="Rejected at 5 %")
    for axis in axes[:2]:
        canvas.legend(axis, loc="best")
    axes[0].set_title(chosen.heading, loc="left", fontsize=11)
    return figure


def cross_validation(
    result: xr.Dataset,
    *,
    site: SiteLabel | None = None,
    calibration: int | None = None,
    ax: Panels | None = None,
) -> Figure:
    """Draw the errors of ``cross_validate`` by candidate.

    The left panel has the mean error by return period. The right one has the root mean square
    error at the largest held-out maximum, by calibration size.

    Parameters
    ----------
    site : label or mapping, optional
        See `series`. Without it, many cells give their median.
    calibration : int, optional
        The calibration size of the left panel; by default the largest.
    ax : sequence of two Axes, optional
        The axes to draw on, one for each panel. By default a new figure is made.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> candidates = {"gev": {"dist": "gev"}, "gumbel": {"dist": "gumbel"}}
    >>> errors = rain.drought.cross_validate(candidates, calibration=[10, 20], repeats=20)
    >>> figure = errors.drought.plot.cross_validation()
    >>> figure.axes[0].get_xlabel()
    'Return period (years)'
    """
    require_result(result, "cross_validate", "nde_mean", "largest_nde_rms")
    errors = result[["nde_mean", "largest_nde_rms"]]
    absent = [dim for dim in _CROSSED if dim not in errors.dims]
    cells = [dim for dim in errors.dims if dim not in _CROSSED]
    if cells and site is None:
        errors = errors.compute()
        count = int(errors["largest_nde_rms"].notnull().any(set(_CROSSED[:2]) - set(absent)).sum())
        heading = f"Median of {count:,} sites"
        errors = errors.reduce(_median, cells)
    else:
        chosen = Site.find(errors, site, _CROSSED)
        errors, heading = chosen.take(errors).compute(), chosen.heading
    errors = errors.expand_dims(absent).sortby(["calibration", "return_period"])
    sizes, periods = errors["calibration"].values.tolist(), errors["return_period"].values
    calibration = sizes[-1] if calibration is None else calibration
    if calibration not in sizes:
        raise InputError(f"calibration is {calibration!r}: choose one of {sizes}.")
    figure, (left, right) = canvas.panels(ax, 2, size=(5.4, 3.8))
    names = errors["candidate"].values
    width = 0.8 / len(names)
    for number, colour in enumerate(style.category_colours(len(names))):
        own, name = errors.isel(candidate=number), style.plain(names[number])
        bias = own["nde_mean"].sel(calibration=calibration).values
        left.plot(periods, bias, marker="osD^vP"[number % 6], ms=4.5, color=colour, label=name)
        places = np.arange(len(sizes)) + (number + 0.5) * width - 0.4
        right.bar(places, own["largest_nde_rms"].values, 0.9 * width, color=colour, label=name)
    left.axhline(0, color=style.DATA, lw=0.8)
    canvas.period_axis(left, periods[0] / 1.2, periods[-1] * 1.2)
    left.set_ylabel(f"Mean error, fitted on {calibration} blocks")
    left.set_title(heading, loc="left", fontsize=11)
    right.set_xticks(range(len(sizes)), sizes)
    right.set(xlabel="Blocks fitted on", ylabel="RMS error at the largest maximum")
    right.grid(axis="x", visible=False)
    for axis in (left, right):
        axis.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))
    canvas.legend(right, bbox_to_anchor=(1.01, 1))
    return figure


def _median(values: np.ndarray, axis: Any) -> np.ndarray:
    """The median of the values that are not NaN, with no warning where there is none."""
    return np.ma.median(np.ma.masked_invalid(values), axis).filled(np.nan)
