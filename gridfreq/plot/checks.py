"""Figures that help to choose a threshold or a model."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridfreq._types import Array
from gridfreq.cf.variables import require_result
from gridfreq.errors import InputError
from gridfreq.plot import canvas, style
from gridfreq.plot.site import Site
from gridfreq.plot.summaries import site_or_all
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
        axis.locator_params(axis="x", nbins=6)  # more labels run into each other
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
    errors, heading = _typical(result[["nde_mean", "largest_nde_rms"]], site)
    calibration, sizes = _chosen_size(errors, calibration), errors["calibration"].values
    periods, names = errors["return_period"].values, errors["candidate"].values
    figure, (left, right) = canvas.panels(ax, 2, size=(5.4, 3.8))
    for number, colour in enumerate(style.category_colours(len(names))):
        own, look = errors.isel(candidate=number), {"color": colour}
        look["label"] = style.plain(names[number])
        bias = own["nde_mean"].sel(calibration=calibration).values
        left.plot(periods, bias, marker=style.marker(number), ms=4.5, **look)
        places = np.arange(len(sizes)) + canvas.side_by_side(number, len(names))
        right.bar(places, own["largest_nde_rms"].values, 0.72 / len(names), **look)
    # The held-out blocks may be too few to judge the longest periods.
    judged = errors["nde_mean"].sel(calibration=calibration).notnull().any("candidate").values
    periods = periods[judged] if judged.any() else periods
    canvas.period_axis(left, periods[0] / 1.2, periods[-1] * 1.2)
    left.set_ylabel(f"Mean error, fitted on {calibration} blocks")
    right.set_ylabel("RMS error at the largest maximum")
    _finish_errors(left, right, sizes, heading)
    return figure


def cross_validation_spread(
    result: xr.Dataset,
    *,
    site: SiteLabel | None = None,
    calibration: int | None = None,
    ax: Panels | None = None,
) -> Figure:
    """Draw the errors of ``cross_validate`` as a mean and a bar of one standard deviation each way.

    The left panel has them by return period. The right one has them at the largest held-out
    maximum, by calibration size. These are Figures 4.9 and 3.6 of Caruso's thesis, though the
    latter has boxes. The options are those of `cross_validation`.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> candidates = {"GEV": {"dist": "gev"}, "Gumbel": {"dist": "gumbel"}}
    >>> scores = rain.drought.cross_validate(candidates, calibration=[10, 20], repeats=5)
    >>> figure = scores.drought.plot.cross_validation_spread()
    >>> figure.axes[0].get_ylabel()
    'Error, fitted on 20 blocks'
    """
    variables = ["nde_mean", "nde_std", "largest_nde_mean", "largest_nde_rms"]
    require_result(result, "cross_validate", *variables)
    variance = result["largest_nde_rms"] ** 2 - result["largest_nde_mean"] ** 2
    errors, heading = _typical(result[variables].assign(largest_std=variance.clip(0) ** 0.5), site)
    calibration, sizes = _chosen_size(errors, calibration), errors["calibration"].values
    periods, names = errors["return_period"].values, errors["candidate"].values
    figure, (left, right) = canvas.panels(ax, 2, size=(5.4, 3.8))
    for number, colour in enumerate(style.category_colours(len(names))):
        own, aside = errors.isel(candidate=number), canvas.side_by_side(number, len(names)) * 0.7
        look = {"color": colour, "marker": style.marker(number), "ms": 4.5, "ls": "", "capsize": 2}
        look["label"] = style.plain(names[number])
        sized = own.sel(calibration=calibration)
        left.errorbar(np.arange(len(periods)) + aside, sized["nde_mean"], sized["nde_std"], **look)
        places = np.arange(len(sizes)) + aside
        right.errorbar(places, own["largest_nde_mean"], own["largest_std"], **look)
    left.set_xticks(range(len(periods)), [f"{period:g}" for period in periods])
    left.set_xlim(-0.5, len(periods) - 0.5)
    left.set(xlabel="Return period (years)", ylabel=f"Error, fitted on {calibration} blocks")
    left.grid(axis="x", visible=False)
    right.set_ylabel("Error at the largest maximum")
    _finish_errors(left, right, sizes, heading)
    return figure


def _typical(errors: xr.Dataset, site: SiteLabel | None) -> tuple[xr.Dataset, str]:
    """One site's errors or the median of all, along all of `_CROSSED`, and a heading."""
    errors, heading = site_or_all(errors, site, _CROSSED)
    errors = errors.compute().expand_dims([dim for dim in _CROSSED[:2] if dim not in errors.dims])
    if "return_period" not in errors.dims:
        own = {
            n: errors[n].expand_dims("return_period")
            for n in ("nde_mean", "nde_std")
            if n in errors
        }
        errors = errors.drop_vars([*own, "return_period"]).assign(own)
    if heading is None:
        count = int(errors["largest_nde_rms"].notnull().any(_CROSSED[:2]).sum())
        heading = f"Median of {count:,} sites"
        errors = errors.reduce(_median, [dim for dim in errors.dims if dim not in _CROSSED])
    return errors.sortby(["calibration", "return_period"]), heading


def _chosen_size(errors: xr.Dataset, calibration: int | None) -> int:
    sizes = errors["calibration"].values.tolist()
    if calibration is not None and calibration not in sizes:
        raise InputError(f"calibration is {calibration!r}: choose one of {sizes}.")
    return sizes[-1] if calibration is None else calibration


def _finish_errors(left: Any, right: Any, sizes: Array, heading: str) -> None:
    """Label a panel by return period and one by calibration size."""
    left.set_title(heading, loc="left", fontsize=11)
    right.set_xticks(range(len(sizes)), sizes)
    right.set_xlabel("Blocks fitted on")
    right.grid(axis="x", visible=False)
    for axis in (left, right):
        axis.axhline(0, color=style.DATA, lw=0.8)
        axis.yaxis.set_major_formatter(lambda share, _: style.number(round(100 * share, 9)) + " %")
    # The keys of the left panel have the markers, which tell candidates apart without colour.
    canvas.legend(right, handles=left.get_legend_handles_labels()[0], bbox_to_anchor=(1.01, 1))


def _median(values: np.ndarray, axis: Any) -> np.ndarray:
    """The median of the values that are not NaN, with no warning where there is none."""
    return np.ma.median(np.ma.masked_invalid(values), axis).filled(np.nan)
