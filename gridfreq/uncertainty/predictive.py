"""Return levels and periods, either of the fitted law or averaged over the plausible ones."""

from functools import partial

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.errors import require_choice
from gridfreq.estimators.roots import solve_between
from gridfreq.fits import levels
from gridfreq.fits.joined import for_each_part
from gridfreq.fits.levels import Convention
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import log_g_at_periods
from gridfreq.typing import Correlation, Numbers
from gridfreq.uncertainty.plausible import Plausible, PlausibleCurves


@for_each_part
def return_level(
    fit: xr.Dataset,
    periods: Numbers,
    *,
    convention: Convention = "annual",
    predictive: bool = False,
    n_boot: int | None = None,
    correlation: Correlation = "estimate",
    seed: int = 0,
) -> xr.DataArray:
    """Compute the level that is passed once in each period, on average.

    Parameters
    ----------
    periods : float or sequence of float
        The return periods T, in years. Each must be above 1.
    convention : {"annual", "block"}
        This matters only for blocks of several years. With "annual", T means a yearly probability
        of 1/T whatever the block: ``G(x) = (1 - 1/T) ** block``, where G is the distribution of a
        block's maximum. With "block", ``G(x) = 1 - block / T``.
    predictive : bool
        Allow for the error of the fit: give the level whose probability, averaged over the
        plausible fits, is 1/T. The fitted law's own level is passed more often than that. The
        plausible fits follow from the sample's L-moments, so the level is the same whichever
        ``method`` made the fit, except with covariates, censoring, a discrete law or the MEVD.
    n_boot, correlation, seed
        For predictive levels; see `interval`.

    Returns
    -------
    DataArray
        ``return_level`` along ``return_period``; NaN where a cell has no fit.

    See Also
    --------
    interval : Adds confidence limits.
    return_period : The inverse.

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(dist="exponential", scale=10)
    >>> fit.drought.return_level([10, 100]).values.round(1)
    array([23. , 46.1])
    """
    if not predictive:
        return levels.return_level(fit, periods, convention=convention)
    periods = levels.checked_periods(periods, FitSpec.of(fit), convention)
    function = partial(_level_block, periods=periods, convention=convention)
    outputs = {"return_level": Output({"return_period": len(periods)})}
    raw = Plausible(n_boot, correlation, seed).map(function, fit, outputs, len(periods))
    found = levels.as_levels(raw, fit, periods, convention, "return_level")["return_level"]
    attrs = FitSpec.of(fit).quantity.attrs("predictive return level of {}")
    return found.assign_attrs(attrs, predictive=1)


@for_each_part
def return_period(
    fit: xr.Dataset,
    values: Numbers,
    *,
    convention: Convention = "annual",
    predictive: bool = False,
    n_boot: int | None = None,
    correlation: Correlation = "estimate",
    seed: int = 0,
) -> xr.DataArray:
    """Compute the return period of levels: the inverse of `return_level`.

    Parameters
    ----------
    values : float, sequence of float or DataArray
        A sequence adds the dimension ``level`` (``return_level``, if the cells use that name). A
        DataArray broadcasts against the cells. An excess is taken with its threshold.
    convention, predictive, n_boot, correlation, seed
        See `return_level`.

    Returns
    -------
    DataArray
        ``return_period`` in years; infinite beyond the bound of the law.

    See Also
    --------
    rarity : For observed values, with confidence limits.

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(dist="exponential", scale=10)
    >>> round(fit.drought.return_period(46.1).item())
    100
    """
    if not predictive:
        return levels.return_period(fit, values, convention=convention)
    require_choice("convention", convention, ("annual", "block"))
    function = partial(_period_block, convention=convention)
    plan = Plausible(n_boot, correlation, seed)
    found = plan.map_values(function, fit, values, ["result"])["result"].rename("return_period")
    attrs = FitSpec.of(fit).quantity.attrs("predictive return period of {}", "year")
    return found.assign_attrs(attrs, predictive=1)


def _span(curves: PlausibleCurves, convention: str) -> Array:
    """The blocks in the time whose probability a period stands for: a year, or a block."""
    block = curves.cells["block"]
    return 1 / block if convention == "annual" else np.ones(len(block))


def _mean_chance(curves: PlausibleCurves, x: Array, rows: Array, span: Array) -> Array:
    """The probability of passing a level, averaged over the plausible fits of these cells."""
    chances = -np.expm1(curves.log_g(x, rows) * span[rows, None])
    known = ~np.isnan(chances)
    return np.where(known, chances, 0).sum(axis=1) / known.sum(axis=1)


def _period_block(curves: PlausibleCurves, convention: str) -> Arrays:
    span, rows = _span(curves, convention), np.arange(len(curves))
    chances = np.column_stack([_mean_chance(curves, x, rows, span) for x in curves.cells["x"].T])
    return {"result": (span * curves.cells["block"])[:, None] / abs(chances)}


def _level_block(curves: PlausibleCurves, periods: Array, convention: str) -> Arrays:
    log_g, span = (
        log_g_at_periods(periods, curves.cells["block"], convention),
        _span(curves, convention),
    )
    return {"return_level": np.column_stack([_level(curves, span, one) for one in log_g.T])}


def _level(curves: PlausibleCurves, span: Array, log_g: Array) -> Array:
    """For each cell, the level at which the mean probability is that of `log_g`."""
    wanted = np.log(-np.expm1(log_g * span))

    def misfit(x: Array, rows: Array) -> Array:
        return np.log(np.maximum(_mean_chance(curves, x, rows, span), 1e-300)) - wanted[rows]

    low, high = curves.bracket(log_g)
    level = solve_between(
        misfit, low, high, np.fmin(abs(high - low), curves.cells["scale"]) + 1e-300
    )
    return np.round(level) if curves.spec.law.discrete else level
