"""The tests and cautions of a run's fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridfreq.cf.meaning import BLOCK_START
from gridfreq.cf.variables import take_cells
from gridfreq.diagnostics.cautions import cautions
from gridfreq.diagnostics.samples import sampled_goodness, sampled_homogeneity
from gridfreq.regional.partitions import subsample
from gridfreq.report.findings import Findings
from gridfreq.status import Status

#: Records of more blocks than this are slow to simulate, and a few of them make a sharp test.
_LONG_RECORD, _LONG_RECORDS_TESTED = 1000, 12


@dataclass(frozen=True)
class Checks:
    """The results of `goodness_of_fit` and `homogeneity` along ``checked``, where they ran.

    `cautions` is None if they have not been worked out.
    """

    goodness: xr.Dataset | None = None
    homogeneity: xr.Dataset | None = None
    cautions: Sequence[str] | None = None

    @classmethod
    def of(cls, findings: Findings) -> "Checks":
        """Test a random choice of the sites."""
        homogeneity = sampled_homogeneity(findings.fit, findings.seed)
        doubts = cls(None, homogeneity).doubts(findings)
        if findings.climate:  # the test needs one law for all blocks
            return cls(None, homogeneity, doubts)
        return cls(sampled_goodness(_fewer_if_long(findings), findings.seed), homogeneity, doubts)

    def doubts(self, findings: Findings) -> Sequence[str]:
        """The cautions of the fit, at the run's periods."""
        if self.cautions is not None:
            return self.cautions
        periods = findings.levels["return_period"].values.tolist()
        return cautions(findings.fit, periods, self.homogeneity)


def _fewer_if_long(findings: Findings) -> xr.Dataset:
    fit = findings.at_site
    fitted = np.flatnonzero(fit["status"].values == Status.OK)
    if fit.sizes.get(BLOCK_START, 0) <= _LONG_RECORD or len(fitted) <= _LONG_RECORDS_TESTED:
        return fit
    sites = fitted[subsample(len(fitted), _LONG_RECORDS_TESTED, findings.seed)]
    return take_cells(fit, fit["status"], sites, "drawn")
