"""Tests of a fit on as many of its sites as a few seconds allow."""

import warnings

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.variables import take_cells
from gridfreq.diagnostics.goodness import goodness_of_fit
from gridfreq.fits.spec import FitSpec
from gridfreq.regional.homogeneity import homogeneity
from gridfreq.regional.labels import Regions
from gridfreq.regional.partitions import subsample
from gridfreq.status import Status

REPLICATES = 199
#: The values in the records that are tested; an optimiser gets through a fifth as many.
_VALUES = 100_000
_MOST_SITES, _LEAST_IN_REGION = 200, 10


def sampled_goodness(fit: xr.Dataset, seed: int) -> xr.Dataset | None:
    """`goodness_of_fit` along ``checked``; None if no site was fitted."""
    fitted = np.flatnonzero(fit["status"].values == Status.OK)
    if not fitted.size:
        return None
    budget = _VALUES // (1 if FitSpec.of(fit).estimator.rule.by_moments else 5)
    count = int(np.clip(budget // _record_size(fit), 1, _MOST_SITES))
    sample = _loaded(fit, fitted[subsample(len(fitted), count, seed)])
    return goodness_of_fit(sample, n_boot=REPLICATES, seed=seed)


def sampled_homogeneity(fit: xr.Dataset, seed: int) -> xr.Dataset | None:
    """`homogeneity` along ``checked``; None for a fit that has no fixed regions of its own."""
    if "region_size" not in fit or fit["region_size"].dims != ("region",):
        return None
    regions = Regions.of(fit)
    codes = regions.codes.where(fit["pooled"] > 0, -1).transpose(*fit["status"].dims).values.ravel()
    each = max(_VALUES // (_record_size(fit) * len(regions.names)), _LEAST_IN_REGION)
    members = (np.flatnonzero(codes == code) for code in range(len(regions.names)))
    sites = np.concatenate([m[subsample(len(m), each, seed)] for m in members])
    if not sites.size or len(sites) * _record_size(fit) > 20 * _VALUES:
        return None
    sample = _loaded(fit.drop_dims(["step", "region"], errors="ignore"), sites)
    labels = xr.DataArray(regions.names[codes[sites]], dims="checked")
    correlation = fit["region_correlation"].compute() if "region_correlation" in fit else 0
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return homogeneity(sample, regions=labels, correlation=correlation, seed=seed)


def _record_size(fit: xr.Dataset) -> int:
    return max(int(fit["n"].max()), fit.sizes.get("block_start", 0) // 4, 1)


def _loaded(fit: xr.Dataset, sites: Array) -> xr.Dataset:
    return take_cells(fit, fit["status"], sites, "checked").compute()
