"""Tests of a run's fit, on as many of its sites as a few seconds allow."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.variables import take_cells
from gridfreq.diagnostics.goodness import goodness_of_fit
from gridfreq.regional.homogeneity import homogeneity
from gridfreq.regional.labels import Regions
from gridfreq.regional.partitions import subsample
from gridfreq.report.findings import Findings
from gridfreq.status import Status

REPLICATES = 199
#: The values in the records that are tested; an optimiser gets through a fifth as many.
_VALUES = 100_000
_MOST_SITES, _LEAST_IN_REGION = 200, 10


@dataclass(frozen=True)
class Checks:
    """The results of `goodness_of_fit` and `homogeneity` along ``checked``, where they ran."""

    goodness: xr.Dataset | None = None
    homogeneity: xr.Dataset | None = None

    @classmethod
    def of(cls, findings: Findings) -> "Checks":
        """Test a random choice of the sites."""
        goodness = _goodness(findings.at_site, findings.seed)
        return cls(goodness, None if findings.regional is None else _homogeneity(findings))


def _goodness(fit: xr.Dataset, seed: int) -> xr.Dataset | None:
    fitted = np.flatnonzero(fit["status"].values == Status.OK)
    if not fitted.size:
        return None
    budget = _VALUES // (1 if fit.attrs["method"] == "lmoments" else 5)
    count = int(np.clip(budget // _record_size(fit), 1, _MOST_SITES))
    sample = _loaded(fit, fitted[subsample(len(fitted), count, seed)])
    return goodness_of_fit(sample, n_boot=REPLICATES, seed=seed)


def _homogeneity(findings: Findings) -> xr.Dataset | None:
    fit, regions = findings.fit, Regions.of(findings.fit)
    codes = regions.codes.where(fit["pooled"] > 0, -1).transpose(*fit["status"].dims).values.ravel()
    each = max(_VALUES // (_record_size(fit) * len(regions.names)), _LEAST_IN_REGION)
    members = (np.flatnonzero(codes == code) for code in range(len(regions.names)))
    sites = np.concatenate([m[subsample(len(m), each, findings.seed)] for m in members])
    if not sites.size or len(sites) * _record_size(fit) > 20 * _VALUES:
        return None
    sample = _loaded(findings.at_site.drop_dims("step", errors="ignore"), sites)
    labels = xr.DataArray(regions.names[codes[sites]], dims="checked")
    correlation = fit["region_correlation"].compute()
    return homogeneity(sample, regions=labels, correlation=correlation, seed=findings.seed)


def _record_size(fit: xr.Dataset) -> int:
    return max(int(fit["n"].max()), fit.sizes["block_start"] // 4, 1)


def _loaded(fit: xr.Dataset, sites: Array) -> xr.Dataset:
    return take_cells(fit, fit["status"], sites, "checked").compute()
