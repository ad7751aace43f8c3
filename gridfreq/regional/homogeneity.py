"""Hosking and Wallis's (1997) measures of discordancy, heterogeneity and goodness of fit."""

from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, map_table, slabs
from gridfreq._memory import require_simulations
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import describe, flag_attrs
from gridfreq.distributions import LAWS, LMoments, law_for
from gridfreq.errors import InputError, require_count, warn
from gridfreq.estimators import Sample
from gridfreq.fits.pivot_tables import latent_exceedances
from gridfreq.fits.spec import FitSpec
from gridfreq.regional.base import site_inputs
from gridfreq.regional.dependence import region_correlation
from gridfreq.regional.index_flood import has_negative_values, near_zero, site_ratios
from gridfreq.regional.labels import Regions, by_region, named_variable, whole_regions
from gridfreq.regional.lmoments import fit_table, is_table
from gridfreq.regional.pooling import pooling_of
from gridfreq.status import Status
from gridfreq.typing import Correlation, RegionLabels

CANDIDATES = ("glo", "gev", "gno", "pe3", "gpd")
_ESTIMATOR_FAILED = (
    Status.NO_SOLUTION,
    Status.NO_MAXIMUM,
    Status.NO_CONVERGENCE,
    Status.INFINITE_MEAN,
)
_MEASURES = ("H1", "H2", "H3")
_REASONS = (
    "ok",
    "discordancy needs 5 sites",
    "discordancy needs sites whose ratios differ",
    "H needs 2 sites",
    "no usable site",
    "no law has the regional ratios",
)
_DESCRIPTIONS = {
    "discordancy": ("discordancy D", "1"),
    "discordant": ("whether the discordancy reaches its critical value", None),
    "critical_discordancy": ("critical value of the discordancy", "1"),
    "V": ("spread of the sites' L-moment ratios", "1"),
    "H": ("heterogeneity measure", "1"),
    "Z": ("goodness-of-fit measure", "1"),
    "reason": ("why a statistic is missing", None),
}


def homogeneity(
    fit: xr.Dataset,
    *,
    regions: RegionLabels | None = None,
    n_sim: int = 500,
    correlation: Correlation = 0,
    seed: int = 0,
) -> xr.Dataset:
    """Test whether the sites of each region are alike, and which laws suit them.

    Call it on a fit, or on a table of L-moments. Sites always weigh by their sample size.

    Parameters
    ----------
    regions : optional
        As for ``fit``. By default the fit's own; without those, all sites are one region.
    n_sim : int
        The number of homogeneous regions that are simulated for comparison. They are drawn from
        the kappa law, or from the generalised logistic law where the kappa has no fit.
    correlation : float, DataArray or "estimate"
        The correlation between the simulated sites. 0 is the classical test, which makes
        dependent sites, such as neighbouring grid cells, look more alike than they are.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Dataset
        Per cell: ``discordancy``, ``discordant`` and ``cluster``. Per region: ``H`` and the
        observed ``V`` along ``measure``, ``Z`` along ``dist``, ``critical_discordancy``,
        ``region_size``, and the ``reason`` for any NaN. A region is acceptable at H < 1 and
        heterogeneous from 2; a law suits it at ``abs(Z) <= 1.64``.

    See Also
    --------
    cluster : Makes regions.
    goodness_of_fit : Tests the law at each site.

    References
    ----------
    Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency Analysis: An Approach Based on
    L-Moments. Cambridge University Press.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.drought.fit(dist="gpd", regions="cluster")
    >>> test = fit.drought.homogeneity(n_sim=100)
    >>> (test.H.isel(measure=0) < 1).values
    array([ True,  True,  True])
    >>> int(test.discordant.sum())
    1
    """
    regions = named_variable(fit, regions, "regions")
    if is_table(fit):
        fit = fit_table(fit, FitSpec.checked(dist="glo"))
    fit = by_region(fit)
    spec = FitSpec.of(fit)
    if spec.law.of_logarithms is not None:
        raise InputError("This fit holds the L-moments of logarithms: test a fit of another law.")
    if spec.covariates or spec.model.censoring:
        warn(
            "These measures take each site's values as they are, with no covariates or censoring: "
            "differences in a trend, or among the censored values, count as heterogeneity."
        )
    # The measures rest on the sample's L-moments, whatever the estimator made of them.
    fit = fit.assign(status=fit["status"].where(~fit["status"].isin(_ESTIMATOR_FAILED), 0))
    if regions is None and pooling_of(fit).has_growth_curves:
        found, correlation = whole_regions(fit), region_correlation(fit, correlation)
    else:
        found = Regions.given(1 if regions is None else regions, fit["status"])
        correlation = region_correlation(fit, correlation, found)
    inputs = site_inputs(fit) | {"code": found.codes, "correlation": correlation}
    inputs["signed"] = has_negative_values(fit)
    if "pooled" in fit.data_vars:
        inputs["pooled"] = fit["pooled"]
    regional = partial(Output, per_cell=False)
    outputs = {"discordancy": Output(), "discordant": Output(dtype=bool)}
    outputs |= dict.fromkeys("HV", regional(found.dim | {"measure": len(_MEASURES)}))
    outputs["Z"] = regional(found.dim | {"dist": len(CANDIDATES)})
    outputs |= dict.fromkeys(["critical_discordancy", "correlation"], regional(found.dim))
    outputs |= {
        "region_size": regional(found.dim, np.int32),
        "reason": regional(found.dim, np.int8),
    }
    counts: dict[str, Any] = {
        "n_sim": require_simulations("n_sim", n_sim, 2),
        "seed": require_count("seed", seed, 0),
    }
    result = map_table(partial(_test_table, spec=spec, **counts), inputs, outputs, ["region"])
    result = found.label(result.assign_coords(measure=list(_MEASURES), dist=list(CANDIDATES)))
    labels = found.labels.transpose(*result["discordancy"].dims).variable
    result = result.drop_vars("cluster", errors="ignore").assign(cluster=labels)
    result = describe(result, FitSpec.of(fit).quantity, **_DESCRIPTIONS)
    result["reason"].attrs |= flag_attrs(enumerate(_REASONS))
    return result.assign_attrs(counts)


def critical_discordancy(sites: int) -> float:
    """The largest D is above this in one homogeneous region in ten; at most 3."""
    if sites < 5:
        return np.nan
    quantile = scipy.special.fdtri(3, sites - 4, 1 - 0.1 / sites)
    return float(min((sites - 1) * quantile / (sites - 4 + 3 * quantile), 3))


def _test_table(sites: Arrays, spec: FitSpec, n_sim: int, seed: int) -> Arrays:
    index, ratios = site_ratios(sites, spec)
    usable = sites.get("pooled", sites["status"] == Status.OK) > 0
    usable &= sites["n"] >= spec.estimator.min_size
    if (usable & near_zero(sites, index)).any():
        warn(
            "At some sites the values take both signs and have a mean near 0, so their L-CV, and "
            "with it H1, H2 and the discordancy, mean little: go by H3 and Z."
        )
    usable &= np.isfinite(ratios).all(axis=1)
    count = len(sites["correlation"])
    result = {
        "discordancy": np.full(len(usable), np.nan),
        "discordant": np.zeros(len(usable), dtype=bool),
        "correlation": sites["correlation"],
    }
    tests = []
    for code, correlation in enumerate(sites["correlation"]):
        rows = np.flatnonzero(usable & (sites["code"] == code))
        n = sites["n"][rows]
        critical = critical_discordancy(len(rows))
        result["discordancy"][rows] = distance = _discordancy(ratios[rows])
        result["discordant"][rows] = distance >= critical
        # Classically each site keeps its sample size. Dependent sites share their dry years too.
        p0 = sites["p0"][rows] if correlation > 0 and "p0" in sites else np.zeros(len(rows))
        simulate = partial(latent_exceedances, blocks=np.round(n / (1 - p0)), p0=p0)
        draw = partial(simulate, np.random.default_rng([seed, code]), correlation=correlation)
        test = _heterogeneity(ratios[rows], n, draw, n_sim, spec.model.tail)
        failures = (len(rows) < 5, np.isnan(distance).any() and len(rows) >= 5, len(rows) < 2)
        failures += (not rows.size, bool(rows.size) and np.isnan(test["Z"]).all())  # type: ignore[assignment]
        reason = max(number * failed for number, failed in enumerate(failures, 1))
        tests.append(
            test | {"critical_discordancy": critical, "region_size": len(rows), "reason": reason}
        )
    return result | {name: np.array([tests[i][name] for i in range(count)]) for name in tests[0]}


def _discordancy(ratios: Array) -> Array:
    if len(ratios) >= 5:
        directions, spreads, _ = np.linalg.svd(ratios - ratios.mean(axis=0), full_matrices=False)
        if spreads[-1] > 1e-9:
            return len(ratios) / 3 * (directions**2).sum(axis=1)
    return np.full(len(ratios), np.nan)


def _spreads(ratios: Array, n: Array) -> tuple[Array, Array]:
    """The regional ratios and V1 to V3, of ratios given as (..., site, ratio)."""
    weights = np.where(np.isfinite(ratios).all(axis=-1), n, 0)[..., None]
    weights = weights / weights.sum(axis=-2, keepdims=True)
    ratios = np.nan_to_num(ratios)
    regional = (weights * ratios).sum(axis=-2, keepdims=True)
    t, t3, t4 = np.moveaxis((ratios - regional) ** 2, -1, 0)
    spreads = (weights * np.stack([t, np.sqrt(t + t3), np.sqrt(t3 + t4)], axis=-1)).sum(axis=-2)
    spreads[..., 0] **= 0.5
    return regional[..., 0, :], spreads


def _heterogeneity(ratios: Array, n: Array, draw: Any, n_sim: int, tail: str) -> dict[str, Any]:
    missing = np.full(len(_MEASURES), np.nan)
    if not len(n):
        return {"V": missing, "H": missing, "Z": np.full(len(CANDIDATES), np.nan)}
    regional, observed = _spreads(ratios, n)
    moments = LMoments(1.0, *regional)
    law = LAWS["kappa"]
    if np.isnan(law.from_lmoments(moments).scale):
        law = LAWS["glo"]
    parameters = law.from_lmoments(moments)
    t4, spreads = np.empty(n_sim), np.empty((n_sim, len(_MEASURES)))
    for run in slabs(n_sim, len(n) * n.max(), 2**16):
        exceedance = draw(run.stop - run.start)
        sample = Sample.in_place(law.isf(exceedance, parameters).reshape(-1, exceedance.shape[2]))
        l1, l2, *shape = sample.moments
        simulated = np.column_stack([l2 / l1, *shape]).reshape(-1, len(n), 3)
        means, spreads[run] = _spreads(simulated, sample.n.reshape(-1, len(n)))
        t4[run] = means[:, 2]
    kept = np.isfinite(t4)
    if kept.sum() < 2:
        return {"V": observed, "H": missing, "Z": np.full(len(CANDIDATES), np.nan)}
    t4, spreads = t4[kept], spreads[kept]
    laws = (law_for(name, tail) for name in CANDIDATES)
    fitted = [one.to_lmoments(one.from_lmoments(moments)).t4 for one in laws]
    bias = t4.mean() - moments.t4
    heterogeneity = (observed - spreads.mean(axis=0)) / spreads.std(axis=0, ddof=1)
    return {
        "V": observed,
        "H": heterogeneity if len(n) > 1 else missing,
        "Z": (np.array(fitted) - moments.t4 + bias) / t4.std(ddof=1),
    }
