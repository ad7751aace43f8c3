"""Confidence intervals of return levels."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output
from gridfreq._random import Purpose, random_key
from gridfreq._types import Array, Arrays
from gridfreq.errors import InputError, require_choice, require_count, require_fraction, warn
from gridfreq.estimators import Sample
from gridfreq.fits import pivots
from gridfreq.fits.joined import for_each_part
from gridfreq.fits.levels import (
    Convention,
    as_levels,
    checked_periods,
    curve_inputs,
    return_level,
)
from gridfreq.fits.nonstationary import Terms
from gridfreq.fits.records import map_records, require_record
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import log_g_at_periods
from gridfreq.models.record import Record
from gridfreq.regional.dependence import region_correlation
from gridfreq.regional.growth import unit_fit
from gridfreq.regional.index_flood import POOL_VARIABLES
from gridfreq.regional.labels import by_region
from gridfreq.typing import Correlation, Numbers
from gridfreq.uncertainty import bootstrap
from gridfreq.uncertainty.bootstrap import Bootstrap, Replicates
from gridfreq.uncertainty.likelihood_limits import likelihood_limits
from gridfreq.uncertainty.mevd_truth import without_noise
from gridfreq.uncertainty.plausible import Plausible, PlausibleCurves, checked_replicates

METHODS = ("calibrated", "profile", "delta", *bootstrap.METHODS)


@for_each_part
def interval(
    fit: xr.Dataset,
    periods: Numbers,
    *,
    level: float = 0.9,
    method: Literal[
        "calibrated", "profile", "delta", "resample", "parametric", "latent"
    ] = "calibrated",
    n_boot: int | None = None,
    correlation: Correlation = "estimate",
    seed: int = 0,
    convention: Convention = "annual",
) -> xr.Dataset:
    """Compute return levels with confidence intervals.

    Parameters
    ----------
    periods, convention
        See `return_level`.
    level : float
        The confidence level, such as 0.9.
    method : str
        How the limits are found. With "calibrated", the default, the share of intervals that hold
        the true level comes closest to `level`. "profile" and "delta" are for fits by likelihood.
        The other three are percentile bootstraps, whose intervals hold the true level too seldom:
        "resample" draws whole blocks, the same at all sites; "parametric" draws new sizes for the
        observed events; and "latent" draws the zeros or counts anew too. In place of "calibrated",
        a fit with covariates gets "profile", and a discrete law gets "latent". The attribute
        ``interval_method`` names the method that was used.
    n_boot : int, optional
        The number of simulated records, or replicates. The default is 1000, or 500 where each of
        them must be fitted.
    correlation : float, DataArray or "estimate"
        For a regional fit: the correlation between its sites; see `site_correlation`.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Dataset
        ``return_level``, ``lower`` and ``upper`` along ``return_period``, and ``n_failed``, each
        cell's replicates (or searches for a limit) that found no fit.

    See Also
    --------
    return_level : The levels alone, or with the error of the fit allowed for.
    rarity : Limits for the return period of an observed value.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.sel(catchment="S00").drought.fit(dist="gpd")
    >>> found = fit.drought.interval(100, level=0.9, n_boot=200).squeeze()
    >>> [round(found[name].item()) for name in ("lower", "return_level", "upper")]
    [19, 27, 69]
    """
    spec = FitSpec.of(fit)
    require_choice("method", method, METHODS)
    periods = checked_periods(periods, spec, convention)
    request = _Request(periods, convention, require_fraction("level", level))
    curve_inputs(fit)  # refuses covariates whose values are not chosen
    require_record(fit, "n")
    _warn_of_the_model(fit, spec)
    if method == "calibrated" and spec.covariates:
        method = "profile"
    if method == "calibrated" and spec.law.discrete and not spec.seasons:
        method = "latent"
    by_pivots = method == "calibrated" and pivots.serves(spec)
    count = checked_replicates((1000 if by_pivots else 500) if n_boot is None else n_boot)
    settings: dict[str, Any] = {"level": request.level, "interval_method": method}
    if method not in ("profile", "delta") and not by_pivots:
        fit = by_region(fit)
    if method in ("profile", "delta"):
        limits = _by_likelihood(fit, request, method == "profile")
    else:
        settings |= {"n_boot": count, "seed": require_count("seed", seed, 0)}
        if by_pivots:
            limits = Plausible(count, correlation, seed).map(
                partial(_pivot_limits, request=request),
                fit,
                request.outputs,
                len(periods),
                rule_out_zeros=False,
            )
        else:
            calibrated = method == "calibrated"
            plan = Bootstrap(
                "latent" if calibrated else method, count, random_key(seed, Purpose.INTERVAL)
            )
            function = partial(_ratio_limits if calibrated else _percentile_limits, request=request)
            limits = plan.map(function, fit, request.outputs, len(periods), correlation)
    limits = as_levels(limits, fit, periods, convention, "lower", "upper")
    levels = return_level(fit, periods, convention=convention)
    result = levels.to_dataset().assign({name: limits[name].variable for name in limits.data_vars})
    return result.transpose(*levels.dims).assign_attrs(settings)


def _warn_of_the_model(fit: xr.Dataset, spec: FitSpec) -> None:
    """An interval takes the model as given, so say where that is known to be wrong."""
    unsuited = spec.model.too_few_events(fit, spec.block)
    if unsuited is None or spec.model.with_one_law() != spec.model:  # that bias is allowed for
        return
    cells = unsuited[0] & (fit["status"] == 0)
    if cells.chunks is None and cells.any():
        warn(f"These intervals may miss: in {int(cells.sum()):,} cell(s) {unsuited[1]}")


def growth_interval(
    fit: xr.Dataset,
    periods: Numbers,
    *,
    level: float = 0.9,
    n_boot: int = 1000,
    correlation: Correlation = "estimate",
    seed: int = 0,
    convention: Convention = "annual",
) -> xr.Dataset:
    """Compute each region's growth factors with calibrated intervals.

    The options are those of `interval`, and the factors those of `growth_curve`.

    Returns
    -------
    Dataset
        ``growth_factor``, ``lower``, ``upper`` and ``n_failed``, along ``region``.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.drought.fit(dist="gpd", regions="cluster")
    >>> found = fit.drought.growth_interval(100, n_boot=100).sel(region=1).squeeze()
    >>> [round(found[name].item(), 1) for name in ("lower", "growth_factor", "upper")]
    [5.4, 5.9, 6.7]
    """
    fit = by_region(fit)
    unit = unit_fit(fit)
    none = xr.zeros_like(unit["status"])
    unit = unit.assign({name: fit[name] for name in POOL_VARIABLES if name in fit})
    unit = unit.assign(n=none, n_blocks=none, pooled=none, index=none + 1.0)
    correlation = region_correlation(fit, correlation)
    unit = unit.assign_attrs(replace(FitSpec.of(unit), pooling=FitSpec.of(fit).pooling).attrs())
    options: dict[str, Any] = {
        "level": level,
        "n_boot": n_boot,
        "seed": seed,
        "convention": convention,
    }
    result = interval(unit, periods, correlation=correlation, **options)
    result["return_level"].attrs |= FitSpec.of(fit).quantity.attrs("growth factor of {}", "1")
    return result.rename(return_level="growth_factor")


@dataclass(frozen=True)
class _Request:
    periods: Array
    convention: str
    level: float

    @property
    def outputs(self) -> dict[str, Output]:
        limits = dict.fromkeys(["lower", "upper"], Output({"return_period": len(self.periods)}))
        return limits | {"n_failed": Output(dtype=np.int32)}

    def log_g(self, fit: Arrays) -> Array:
        return log_g_at_periods(self.periods, fit["block"], self.convention)

    def levels(self, fit: Arrays, spec: FitSpec) -> Array:
        return spec.level(fit, self.log_g(fit))

    def limits(self, replicates: Array, estimate: Array | None = None) -> Array:
        """Quantiles of (cell, replicate, period), as (limit, cell, period).

        The tails are equal, unless that would leave out `estimate`: then one gives way.
        """
        cells, count, periods = replicates.shape
        sample = Sample.in_place(replicates.transpose(0, 2, 1).copy().reshape(-1, count))
        tail = equal = np.full(len(sample.n), (1 - self.level) / 2)
        if estimate is not None:
            centre = estimate.reshape(-1, 1)
            below = (sample.values < centre).sum(axis=1) / sample.n
            reached = (sample.values <= centre).sum(axis=1) / sample.n
            tail = np.nan_to_num(np.clip(tail, below - self.level, reached))
        # The k-th of n replicates stands at k / (n + 1).
        places = (np.array([tail, tail + self.level]) * (sample.n + 1) - 1) / (sample.n - 1)
        limits = np.array([sample.quantile(p) for p in np.clip(np.nan_to_num(places), 0, 1)])
        if estimate is not None:
            # That limit is the estimate itself: the next replicate beyond it can be a wild one.
            limits = np.where([tail < equal, tail > equal], estimate.ravel(), limits)
        limits[:, sample.n < 10] = np.nan
        return limits.reshape(2, cells, periods)


def _result(limits: Array, replicates: Array, estimate: Array | None = None) -> dict[str, Array]:
    lower, upper = limits
    if estimate is not None:
        lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
    failed = np.isnan(replicates).all(axis=2).sum(axis=1)
    return {"lower": lower, "upper": upper, "n_failed": failed}


def _pivot_limits(curves: PlausibleCurves, request: _Request) -> Arrays:
    cells, spec, log_g = curves.cells, curves.spec, request.log_g(curves.cells)
    levels, estimate = curves.levels(log_g), request.levels(cells, spec)
    # Where a zero cannot happen, the doubt about p0 must not take a level down to it.
    never = spec.model.is_never_zero(cells, spec.law)[:, None] & (levels == 0).any(axis=1)
    if never.any():
        levels = np.where(never[:, None], curves.with_zeros_ruled_out().levels(log_g), levels)
    result = _result(request.limits(levels, estimate), levels, estimate)
    return result | {"n_failed": result["n_failed"] + curves.unreached}


def _percentile_limits(replicates: Replicates, request: _Request) -> Arrays:
    levels = replicates.collect(lambda draw: request.levels(draw.fit, replicates.spec.quick))
    return _result(request.limits(levels), levels)


def _ratio_limits(replicates: Replicates, request: _Request) -> Arrays:
    """Divide the estimate by the ratios of refitted levels to the level that they were drawn from.

    That removes the estimator's bias, which for the MEVD on few events a block is large.
    """
    spec = replicates.spec.quick
    estimate = request.levels(replicates.cells, replicates.spec)
    if spec.model.with_one_law() != spec.model:
        replicates = without_noise(replicates)
    truth = request.levels(replicates.cells, replicates.spec)
    levels = replicates.collect(lambda draw: request.levels(draw.fit, spec))
    # Near the mass at zero a ratio means nothing, and the refitted levels serve as they are.
    plain = (estimate * truth == 0) | ((levels == 0).mean(axis=1) > 0.01)
    levels = np.where(plain[:, None], levels, (estimate * truth)[:, None] / levels)
    return _result(request.limits(levels, estimate), levels, estimate)


def _by_likelihood(fit: xr.Dataset, request: _Request, profile: bool) -> xr.Dataset:
    spec = FitSpec.of(fit)
    able = "likelihood_limits" in spec.model.supports and spec.estimator.rule.is_likelihood
    if not able or spec.law.discrete:
        raise InputError(
            "This method needs one continuous law fitted by likelihood: fit with method='ml' and "
            "a model other than 'mevd', or use the default interval."
        )
    terms = Terms(spec.covariates)
    inputs, series = curve_inputs(fit) | terms.chosen(fit), terms.covariates(fit)
    function = partial(_likelihood_block, request=request, profile=profile, terms=terms)
    return map_records(function, fit, inputs, request.outputs, series=series)


def _likelihood_block(
    record: Record,
    cells: Arrays,
    spec: FitSpec,
    request: _Request,
    profile: bool,
    terms: Terms,
) -> Arrays:
    log_g = request.log_g(cells)
    limits = likelihood_limits(record, cells, spec, log_g, request.level, profile, terms)
    limits[0] = np.where(
        record.inflated[:, None] & (request.levels(cells, spec) == 0), 0, limits[0]
    )
    return {"lower": limits[0], "upper": limits[1], "n_failed": np.isnan(limits).sum(axis=(0, 2))}
