"""How well a fit matches one site's block maxima."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridfreq import fitting
from gridfreq._types import Array, Arrays
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError
from gridfreq.events.extremes import EXTREME
from gridfreq.events.peaks import peaks
from gridfreq.events.runs import events
from gridfreq.fits import levels
from gridfreq.fits.joined import as_fit
from gridfreq.fits.records import RECORD_DIMS, observed_extremes, require_record
from gridfreq.fits.spec import FitSpec
from gridfreq.plot import canvas, style
from gridfreq.plot.series import draw_series, site_series
from gridfreq.plot.site import Site
from gridfreq.status import Status
from gridfreq.typing import Panels, SiteLabel
from gridfreq.uncertainty.intervals import interval


def return_level(
    fit: xr.Dataset,
    *,
    site: SiteLabel | None = None,
    longest: float | None = None,
    level: float | None = 0.9,
    ax: Panels | None = None,
    **options: object,
) -> Figure:
    """Draw one site's return levels, with their interval and the observed block maxima.

    The m-th smallest of n maxima stands at the probability ``m / (n + 1)``.

    Parameters
    ----------
    site : label or mapping, optional
        See `series`.
    longest : float, optional
        The longest return period; by default about three times the record.
    level : float or None
        The interval's confidence; None draws none.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.
    **options
        Those of ``interval``, such as ``method=``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.sel(catchment="S00").drought.fit(dist="gpd")
    >>> figure = fit.drought.plot.return_level(longest=200, n_boot=100)
    >>> figure.axes[0].get_xlabel()
    'Return period (years)'
    """
    one = _SiteFit.of(fit, site)
    band = one.band(longest, level, options)
    figure, (axis,) = canvas.panels(ax)
    _draw_levels(axis, one, band)
    axis.set_title(one.heading, loc="left", fontsize=11)
    return figure


def qq(fit: xr.Dataset, *, site: SiteLabel | None = None, ax: Panels | None = None) -> Figure:
    """Draw one site's block maxima against the model's quantiles, without the event-free blocks.

    For `site`, see `series`.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.sel(catchment="S00").drought.fit(dist="gpd")
    >>> figure = fit.drought.plot.qq()
    >>> figure.axes[0].get_ylabel()
    'Observed maximum (mm)'
    """
    return _single(_draw_qq, _SiteFit.of(fit, site).with_one_law(), ax)


def density(fit: xr.Dataset, *, site: SiteLabel | None = None, ax: Panels | None = None) -> Figure:
    r"""Draw one site's block maxima as a histogram under the model's density.

    Event-free blocks are left out of both. For `site`, see `series`.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.sel(catchment="S00").drought.fit(dist="gpd")
    >>> figure = fit.drought.plot.density()
    >>> figure.axes[0].get_ylabel()
    'Density (per mm)'
    """
    return _single(_draw_density, _SiteFit.of(fit, site).with_one_law(), ax)


def overview(
    data: Data,
    var: Hashable | None = None,
    *,
    site: SiteLabel | None = None,
    fit: xr.Dataset | Mapping[str, object] | None = None,
    longest: float | None = None,
    level: float | None = 0.9,
    ax: Panels | None = None,
    dim: Hashable | None = None,
    **options: object,
) -> Figure:
    """Draw `series`, `return_level`, `qq` and `density` of one site together.

    Call it on a series, or on a fit, whose block maxima then stand in for the series.

    Parameters
    ----------
    var, site, dim, **options
        See `series`. On a fit, the options are those of ``interval``.
    fit : Dataset or mapping, optional
        On a series: a fit on the same cells, or the options of ``fit`` for this site alone. It is
        then fitted to the events' deficit (or the peaks, or the values), unless ``var`` is one of
        those options.
    longest, level
        See `return_level`.
    ax : sequence of four Axes, optional
        The axes to draw on, one for each panel. By default a new figure is made.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> figure = rain.drought.plot.overview(quantile=0.2, fit={"dist": "gamma"}, level=None)
    >>> len(figure.axes)
    4
    """
    values = None
    if "gridfreq_format" in data.attrs and isinstance(data, xr.Dataset):
        one = _SiteFit.of(data, site)
    else:
        values, options, chosen = site_series(select(data, var), site, dim, options)
        if isinstance(fit, xr.Dataset):
            one = _SiteFit.of(fit, site)
        else:
            one = _SiteFit.of(_fit_of(values, options, fit or {}, dim), None, chosen.heading)
    band = one.with_one_law().band(longest, level, options if values is None else {})
    figure, axes = canvas.panels(canvas.one_over_three() if ax is None else ax, 4)
    if values is None:
        _draw_maxima(axes[0], one)
    else:
        draw_series(axes[0], values, options, None, dim)
    axes[0].set_title(one.heading, loc="left", fontsize=11)
    _draw_levels(axes[1], one, band)
    _draw_qq(axes[2], one)
    _draw_density(axes[3], one)
    return figure


def _fit_of(
    values: xr.DataArray, options: Mapping[str, Any], fit: Mapping[str, Any], dim: Hashable | None
) -> xr.Dataset:
    if "separation" in options:
        return fitting.fit(peaks(values, dim=dim, **options), dim=dim, **{"var": "excess", **fit})
    if options:
        return fitting.fit(events(values, dim=dim, **options), dim=dim, **{"var": "deficit", **fit})
    return fitting.fit(values, dim=dim, **fit)


@dataclass(frozen=True)
class _SiteFit:
    """One site's fit in memory."""

    fit: xr.Dataset
    heading: str

    @classmethod
    def of(cls, whole: xr.Dataset, site: Any, heading: str | None = None) -> "_SiteFit":
        FitSpec.of(whole)  # refuses what is no fit
        own = [
            *RECORD_DIMS,
            *(d for d in whole.dims if str(d).endswith("region") and d not in whole["status"].dims),
        ]
        chosen = Site.find(whole, site, own)
        fit = as_fit(chosen.take(whole)).compute()
        levels.curve_inputs(fit)  # refuses covariates whose values are not chosen
        if status := Status(fit["status"].item()):
            raise InputError(f"This site has no fit ({status.cause}): choose another.")
        return cls(fit, chosen.heading if heading is None else heading)

    def with_one_law(self) -> "_SiteFit":
        """Refuse a fit whose maxima cannot be held against one distribution."""
        require_record(self.fit, self.spec.model.extremes)
        if self.spec.covariates:
            raise InputError("With covariates each block has its own law: draw plot.return_level.")
        if not self.sizes.size:
            raise InputError("This site has no events of its own: draw plot.return_level.")
        return self

    @cached_property
    def spec(self) -> FitSpec:
        return FitSpec.of(self.fit)

    @cached_property
    def curve(self) -> Arrays:
        return {name: v.values[None] for name, v in levels.curve_inputs(self.fit).items()}

    @property
    def origin(self) -> float:
        return float(levels.origin(self.fit))

    @property
    def block(self) -> float:
        return self.curve["block"].item()

    @property
    def inflated(self) -> bool:
        """Whether a maximum of 0 is a block with no event."""
        return bool(self.fit.get("zero_inflated", True))

    @cached_property
    def maxima(self) -> Array:
        """The observed block extremes, ascending and measured from the origin."""
        if self.spec.model.extremes not in self.fit or self.spec.covariates:
            return np.empty(0)
        return np.sort(observed_extremes(self.fit).dropna("block_start").values)

    @property
    def sizes(self) -> Array:
        """The maxima of the blocks that have an event."""
        return self.maxima[self.maxima != 0] if self.inflated else self.maxima

    @property
    def is_low(self) -> bool:
        """Whether the lowest values are the worst."""
        return self.spec.model.tail == "lower"

    @property
    def word(self) -> str:
        return EXTREME[self.spec.model.tail]

    @property
    def no_event(self) -> float:
        """The model's chance of a block whose extreme is 0."""
        return self.cdf(np.zeros(1))[0] if self.inflated else 0.0

    @np.errstate(all="ignore")
    def cdf(self, x: Array) -> Array:
        """The chance that a block's extreme is at most `x`."""
        milder = np.exp(self.spec.log_g(self.curve, x[None]))[0]
        return 1 - milder if self.is_low else milder

    @np.errstate(all="ignore")
    def quantile(self, p: Array) -> Array:
        return self.spec.level(self.curve, np.log(1 - p if self.is_low else p)[None])[0]

    @property
    def periods(self) -> Array:
        """The return periods at which `maxima` are drawn."""
        positions = np.arange(1, len(self.maxima) + 1) / (len(self.maxima) + 1)
        return -1 / np.expm1(np.log(1 - positions if self.is_low else positions) / self.block)

    def label(self, pattern: str = "{}") -> str:
        attrs = FitSpec.of(self.fit).quantity.attrs(pattern)
        return style.label(xr.DataArray(0, attrs=attrs), width=28)

    def band(self, longest: float | None, level: float | None, options: Any) -> xr.Dataset:
        """Levels along a fine axis of periods, with limits if they are wanted and can be had."""
        seen = (
            np.sort(self.periods) if len(self.maxima) else np.array([max(self.block / 2, 1.1), 150])
        )
        longest = max(longest or 3 * seen[-1], 1.1 * seen[-1] if len(self.maxima) else 0)
        periods = np.geomspace(max(seen[0] / 1.1, min(seen[0], 1.05)), longest, 48)
        if level is None or "n" not in self.fit:
            return levels.return_level(self.fit, periods).to_dataset()
        return interval(self.fit, periods, level=level, **options)


def _single(draw: Any, one: _SiteFit, ax: Any) -> Figure:
    figure, (axis,) = canvas.panels(ax, size=(4.6, 4))
    draw(axis, one)
    axis.set_title(one.heading, loc="left", fontsize=11)
    return figure


def _draw_levels(axis: Any, one: _SiteFit, band: xr.Dataset) -> None:
    periods, fitted = band["return_period"].values, band["return_level"].values
    axis.plot(periods, fitted, color=style.MODEL, lw=1.6, label=style.model_name(one.spec))
    if len(one.sizes):
        kept = (one.maxima != 0) | (not one.inflated) | one.is_low
        observed = one.periods[kept], one.maxima[kept] + one.origin
        axis.plot(*observed, label="Observed", **style.OBSERVED)
    if "upper" in band:
        # An upper limit many times the level would flatten all else, so it may leave the frame.
        low, high = axis.dataLim.intervaly
        words = f"{100 * band.attrs['level']:g} % interval"
        upper = np.minimum(band["upper"], high + 100 * (high - low))
        axis.fill_between(periods, band["lower"], upper, label=words, **style.BAND)
        if upper.max() > high + (high - low):
            axis.set_ylim(low - 0.08 * (high - low), high + (high - low))
    canvas.period_axis(axis, periods[0], periods[-1])
    axis.set_ylabel(one.label("lowest {}" if one.is_low else "{}"))
    canvas.legend(axis, loc="upper right" if one.is_low else "upper left")


def _draw_qq(axis: Any, one: _SiteFit) -> None:
    positions = np.arange(1, len(one.sizes) + 1) / (len(one.sizes) + 1)
    expected = one.quantile(one.no_event + (1 - one.no_event) * positions)
    axis.plot(expected + one.origin, one.sizes + one.origin, **style.OBSERVED)
    ends = min(axis.get_xlim()[0], axis.get_ylim()[0]), max(axis.get_xlim()[1], axis.get_ylim()[1])
    axis.plot(ends, ends, color=style.MODEL, lw=1.2, zorder=1)
    axis.set(
        xlim=ends,
        ylim=ends,
        xlabel=one.label(f"modelled {one.word}"),
        ylabel=one.label(f"observed {one.word}"),
    )


def _draw_density(axis: Any, one: _SiteFit) -> None:
    count = int(np.clip(1.5 * np.sqrt(len(one.sizes)), 5, 40))
    edges = np.histogram_bin_edges(one.sizes, count)
    fine = np.linspace(edges[0], edges[-1], 201)
    if one.spec.law.discrete or not (one.sizes % 1).any():  # bars must hold as many integers
        width = np.ceil(edges[1] - edges[0])
        edges = np.arange(edges[0] - 0.5, edges[-1] + width, width)
        fine = edges if one.spec.law.discrete else fine
    heights, _, _ = axis.hist(
        one.sizes + one.origin, edges + one.origin, density=True, label="Observed", **style.BARS
    )
    model = np.diff(one.cdf(fine)) / np.diff(fine) / (1 - one.no_event)
    middles = (fine[1:] + fine[:-1]) / 2 + one.origin
    axis.plot(middles, model, color=style.MODEL, lw=1.6, label=style.model_name(one.spec))
    units = style.units(FitSpec.of(one.fit).quantity.units)
    axis.set(
        xlabel=one.label("lowest {}" if one.is_low else "{}"),
        ylabel=f"Density ({f'per {units}' if units else '–'})",
    )
    axis.set_ylim(0, 1.25 * np.clip(np.nanmax(model), heights.max(), 2 * heights.max()))
    canvas.legend(axis, loc="upper right")


def _draw_maxima(axis: Any, one: _SiteFit) -> None:
    maxima = observed_extremes(one.fit).dropna("block_start")
    middles, values = maxima["block_start"].values + (one.block - 1) / 2, maxima.values + one.origin
    if one.inflated and not one.is_low and (one.origin or (one.maxima == 0).any()):
        axis.vlines(middles, one.origin, values, color=style.DATA, lw=0.5, alpha=0.6)
    axis.plot(middles, values, **style.OBSERVED | {"ms": 3.5 if len(values) < 300 else 1.8})
    axis.set(xlabel="Year", ylabel=one.label(f"{one.block:g}-year {one.word} of {{}}"))
    axis.xaxis.get_major_locator().set_params(integer=True)
