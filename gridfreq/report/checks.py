"""The tests and cautions of a run's fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from gridfreq.diagnostics.cautions import cautions
from gridfreq.diagnostics.samples import sampled_goodness, sampled_homogeneity
from gridfreq.report.findings import Findings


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
        return cls(sampled_goodness(findings.at_site, findings.seed), homogeneity, doubts)

    def doubts(self, findings: Findings) -> Sequence[str]:
        """The cautions of the fit, at the run's periods."""
        if self.cautions is not None:
            return self.cautions
        periods = findings.levels["return_period"].values.tolist()
        return cautions(findings.fit, periods, self.homogeneity)
