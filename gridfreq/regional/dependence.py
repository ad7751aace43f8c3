"""Dependence between sites, as one correlation of latent normal variables for each region.

A block has no event where its latent value is low, so a zero is a censored observation.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, map_cells, map_table, slabs, sum_by
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import describe
from gridfreq.cf.variables import conform
from gridfreq.errors import InputError
from gridfreq.fits.records import observed_extremes
from gridfreq.fits.spec import FitSpec
from gridfreq.regional.labels import Regions, by_region, named_variable
from gridfreq.typing import RegionLabels

_HERMITE_TERMS = 60
#: Regions of influence overlap, so their scores meet in one table, of at most this many blocks.
_NEIGHBOUR_BLOCKS = 128


def site_correlation(fit: xr.Dataset, *, regions: RegionLabels | None = None) -> xr.DataArray:
    """Estimate the mean correlation between the block maxima of a region's sites.

    It is that of their normal scores, with zeros taken as censored. Leaving the zeros out would
    bias it low. A negative estimate, and that of a single site, is given as 0.

    Parameters
    ----------
    regions : optional
        As for ``fit``; by default the fit's own.

    Returns
    -------
    DataArray
        ``correlation`` along ``region``; for regions of influence, for each cell.

    See Also
    --------
    interval : Takes the result as `correlation`.
    homogeneity : Does so too.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.drought.fit(dist="gpd", regions="cluster")
    >>> fit.drought.site_correlation().values.round(2)
    array([0.51, 0.48, 0.49])
    """
    fit = by_region(fit)
    if regions is None:
        if "region_t" not in fit:
            raise InputError("The fit has no regions: pass regions=, as 1 for all sites.")
        return region_correlation(fit, "estimate").rename("correlation")
    found = Regions.given(named_variable(fit, regions, "regions"), fit["status"])
    return region_correlation(fit, "estimate", found)


def region_correlation(
    fit: xr.Dataset, correlation: Any, regions: Regions | None = None
) -> xr.DataArray:
    """The option `correlation` for each of these regions, or of those that the fit has pooled."""
    if isinstance(correlation, str) and correlation == "estimate":
        if ("region_correlation" if regions is None else FitSpec.of(fit).model.extremes) not in fit:
            raise InputError(
                "This fit holds no record from which to estimate the correlation between sites: "
                "pass correlation=, as 0 for independent sites."
            )
        return fit["region_correlation"] if regions is None else _estimate(fit, regions)
    like = fit["region_t"] if regions is None else regions.label(xr.Dataset())["region"]
    values = conform(correlation, like, "correlation")
    if values.dtype.kind not in "iuf" or (
        values.chunks is None and ((values < 0) | (values >= 1)).any()
    ):
        raise InputError(
            "correlation must be from 0 to below 1: pass such a number, or 'estimate'."
        )
    return values.astype(float).broadcast_like(like)


def neighbour_correlation(
    fit: xr.Dataset, places: Mapping[str, xr.DataArray], members: Callable[[Arrays, Array], Any]
) -> xr.DataArray:
    """The correlation in each cell's region of influence, which `members` finds from `places`."""
    stride = -(-fit.sizes["block_start"] // _NEIGHBOUR_BLOCKS)
    inputs = _score_inputs(fit.isel(block_start=slice(None, None, stride)))
    sizes = {"scores": inputs["maxima"].sizes["block_start"], "terms": 1 + _HERMITE_TERMS}
    outputs = {name: Output({f"{name} entry": size}, np.float32) for name, size in sizes.items()}
    cells = map_cells(_cell_scores, inputs, outputs, ["block_start"], cost=_HERMITE_TERMS)
    table = {**places, "pooled": fit["pooled"], **{name: cells[name] for name in sizes}}
    function = partial(_neighbour_table, members=members)
    core = [f"{name} entry" for name in sizes]
    return map_table(function, table, {"correlation": Output()}, [*core, "feature"])["correlation"]


def _score_inputs(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    inflated = fit.get("zero_inflated", xr.DataArray(1))
    return {"maxima": observed_extremes(fit), "status": fit["status"], "inflated": inflated}


def _estimate(fit: xr.Dataset, regions: Regions) -> xr.DataArray:
    inputs = _score_inputs(fit) | {"code": regions.codes}
    by_block = {"moment": 3, "block_start": fit.sizes["block_start"]}
    outputs = {
        "scores": Output(regions.dim | by_block, per_cell=False),
        "terms": Output(regions.dim | {"term": 1 + _HERMITE_TERMS}, per_cell=False),
    }
    function = partial(_score_block, count=len(regions.names))
    sums = map_cells(function, inputs, outputs, ["block_start"], cost=_HERMITE_TERMS)
    inputs = {name: sums[name] for name in outputs}
    result = map_table(_solve, inputs, {"correlation": Output()}, [*by_block, "term"])
    return describe(regions.label(result), FitSpec.of(fit).quantity)["correlation"]


def _score_block(block: Arrays, count: int) -> Arrays:
    """Sums over each region's sites, from which the mean over all pairs follows."""
    cells, rows = _cell_scores(block), block["code"] >= 0
    return {
        "scores": sum_by(block["code"][rows], _powers(cells["scores"][rows]), count),
        "terms": sum_by(block["code"][rows], cells["terms"][rows], count),
    }


def _neighbour_table(sites: Arrays, members: Callable[[Arrays, Array], Any]) -> Arrays:
    matrix = (members(sites, sites["pooled"] > 0)[0] > 0).astype(float)
    correlation = np.empty(matrix.shape[0])
    for run in slabs(len(correlation), sites["scores"].shape[1]):
        used = np.unique(matrix[run].indices)
        part, powers = matrix[run][:, used], _powers(sites["scores"][used])
        sums = {"terms": part @ sites["terms"][used]}
        sums["scores"] = np.stack([part @ powers[:, power] for power in range(3)], axis=1)
        correlation[run] = _solve(sums)["correlation"]
    return {"correlation": correlation}


def _powers(scores: Array) -> Array:
    """The scores to the powers 0, 1 and 2, as (site, power, block); 0 where they are missing."""
    known = np.isfinite(scores)
    scores = np.where(known, scores, 0)
    return np.stack([known, scores, scores**2], axis=1)


def _cell_scores(block: Arrays) -> Arrays:
    """Each site's standardised normal scores, and the Hermite terms of its censoring."""
    observed = np.isfinite(block["maxima"])
    rows = (block["status"] == 0) & (observed.sum(axis=1) > 2)
    maxima, observed = block["maxima"][rows], observed[rows]
    size = observed.sum(axis=1, keepdims=True)
    zero = (maxima == 0) & (block["inflated"][rows, None] > 0)
    ranks = scipy.stats.rankdata(np.where(observed, maxima, np.inf), axis=1)
    p0 = np.clip(zero.sum(axis=1, keepdims=True) / size, 1e-12, 1 - 1e-12)
    cut = scipy.special.ndtri(p0)
    density = np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi)
    scores = np.where(zero, -density / p0, scipy.special.ndtri((ranks - 0.375) / (size + 0.25)))
    scores = np.where(observed, scores, 0)
    scores = observed * (scores - scores.sum(axis=1, keepdims=True) / size)
    scores /= np.sqrt((scores**2).sum(axis=1, keepdims=True) / size)
    result = {
        "scores": np.full(block["maxima"].shape, np.nan),
        "terms": np.zeros((len(rows), 1 + _HERMITE_TERMS)),
    }
    result["scores"][rows] = np.where(observed, scores, np.nan)
    result["terms"][rows] = np.hstack([np.ones_like(p0), _hermite_terms(cut, density, p0)])
    return result


def _hermite_terms(cut: Array, density: Array, p0: Array) -> Array:
    """The censored score, with a variance of 1, in orthonormal Hermite polynomials.

    By Mehler's formula, two sites' scores have the correlation ``sum(a[k] * b[k] * rho ** k)``.
    """
    jump = cut + density / p0
    before, current = 0 * cut, 1 + 0 * cut
    terms = []
    for k in range(1, _HERMITE_TERMS + 1):
        slope = 1 - p0 if k == 1 else density * before / np.sqrt(k - 1)
        terms.append((jump * density * current + slope) / np.sqrt(k))
        before, current = current, (cut * current - np.sqrt(k - 1) * before) / np.sqrt(k)
    return np.hstack(terms) / np.sqrt(1 - p0 + density * jump)


def _solve(sums: Arrays) -> Arrays:
    sites, total, squares = np.moveaxis(sums["scores"], 1, 0)
    observed = (total**2 - squares).sum(axis=1) / (sites * (sites - 1)).sum(axis=1)
    terms = np.ascontiguousarray((sums["terms"][:, 1:] / sums["terms"][:, :1]).T ** 2)
    low, step = np.zeros(len(observed)), 0.99
    for _ in range(30):
        step /= 2
        implied = (low + step) * np.polynomial.polynomial.polyval(low + step, terms, tensor=False)
        low += step * (implied < observed)
    return {"correlation": low}
