"""Block minima, such as low flows. A block with a minimum of 0 is the worst that there is."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law
from gridfreq.errors import InputError
from gridfreq.estimators import Estimator
from gridfreq.models import zero_bound
from gridfreq.models.base import parameters_of, size_exceeded
from gridfreq.models.maxima import BlockModel
from gridfreq.models.record import Record, nan_where
from gridfreq.status import Status


@dataclass(frozen=True)
class Minima(BlockModel):
    """A block stays above x with the probability ``G = (1 - p0) (1 - F)``."""

    name = "minima"
    title = "block minima"
    citation = "Gustard and Demuth 2009"
    default_law = "weibull"
    tail = "lower"
    extremes = "minima"

    def check(self, law: Law, block: int | str) -> None:
        if law.discrete:
            raise InputError(f"Minima need a continuous law: use another than {law.name!r}.")

    def estimates_bound(self, law: Law, method: str) -> bool:
        return method == "lmoments" and law.name in ("weibull", "gpd", "exponential")

    def fit(self, record: Record, estimator: Estimator) -> dict[str, Array]:
        fit = super().fit(record, estimator)
        zero_bound.refit(fit, record, estimator)
        fit["status"][fit["status"] == Status.NO_EVENTS] = Status.ALWAYS_ZERO
        fit["p0"] = np.where(fit["n_blocks"] < estimator.min_size, np.nan, fit["p0"])
        return fit

    def event_exceedance(self, fit: Arrays, log_g: Array) -> Array:
        return np.exp(log_g) / (1 - fit["p0"][:, None])

    def level(self, fit: Arrays, law: Law, log_g: Array) -> Array:
        exceedance, inflated = self.event_exceedance(fit, log_g), fit["zero_inflated"][:, None] > 0
        levels = size_exceeded(
            fit, law, np.where(inflated, exceedance, np.minimum(exceedance, 1 - 2e-12))
        )
        # A level within the dry years needs no law, so a river with too few wet ones has it too.
        return np.where(inflated, np.where(exceedance >= 1, 0, np.maximum(levels, 0)), levels)

    def log_g(self, fit: Arrays, law: Law, x: Array) -> Array:
        parameters = parameters_of(fit, law).column()
        log_g = np.log(law.sf(x, parameters))
        if (deep := log_g > -1e-6).any():  # where 1 - F has lost the digits of F
            log_g = np.where(deep, np.log1p(-np.exp(law.logcdf(x, parameters))), log_g)
        log_g = np.where(np.isnan(log_g) & (x == 0) & (fit["p0"][:, None] > 0), 0, log_g)
        log_g = log_g + np.log1p(-fit["p0"][:, None])
        return nan_where(log_g, np.where((fit["zero_inflated"][:, None] > 0) & (x < 0), 0, log_g))

    def log_g_slope(self, fit: Arrays, law: Law, x: Array) -> Array:
        parameters = parameters_of(fit, law).column()
        return -np.exp(law.logpdf(x, parameters)) / law.sf(x, parameters)

    def draw_occurrence(self, fit: Arrays, count: int, seed: int) -> dict[str, Array]:
        """Where no zero was seen, the law's own lower tail stands for the chance of one."""
        drawn = super().draw_occurrence(fit, count, seed)["p0"]
        seen = (fit["p0"] * fit["n_blocks"] >= 0.5) | bool(self.zero_inflated)
        return {"p0": np.where(seen[:, None], drawn, fit["p0"][:, None])}

    def sentences(self, fit: Any) -> Iterator[str]:
        if (fit["p0"] > 0).any():
            yield f"Blocks with a minimum of 0 entered as a probability mass ({self.citation})."
