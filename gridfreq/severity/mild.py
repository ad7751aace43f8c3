"""How rare the values are that do not pass the threshold of a model of events.

The law says nothing of them. But the fit keeps each block's maximum, so they can be counted.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.errors import warn
from gridfreq.fits import levels
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import periods_at_log_g

#: In place of a period, this says that the model's own holds.
_MODELLED = 0


def with_mild_values(
    periods: xr.DataArray, fit: xr.Dataset, values: Any, quantile: float | None = None
) -> xr.DataArray:
    """The model's `periods` of these values, with those that it knows nothing of counted.

    With a `quantile` they are that confidence limit, from Jeffreys' posterior of the share.
    """
    spec = FitSpec.of(fit)
    if not spec.model.reads_events or "threshold" not in fit:
        return periods
    threshold = fit["threshold"].reset_coords(drop=True)
    if "offset" not in fit and threshold.chunks is None and not threshold.fillna(0).any():
        return periods
    record = {"threshold": threshold}
    if "maxima" in fit and not spec.covariates:  # those of other climates would mislead
        record["maxima"] = fit["maxima"].reset_coords(drop=True)
    function = partial(_counted_block, spec=spec, quantile=quantile, of_excess="offset" in fit)
    counted = levels.map_values(function, fit, values, **record).variable
    return periods.where(counted == _MODELLED, counted)


def _counted_block(block: Arrays, spec: FitSpec, quantile: float | None, of_excess: bool) -> Arrays:
    x, threshold = block["x"], block["threshold"]
    maxima = block.get("maxima", np.empty((len(x), 0)))
    n = np.count_nonzero(~np.isnan(maxima), axis=1)
    reaching = np.count_nonzero(maxima - threshold[:, None] >= x[:, None], axis=1)
    # No event at all is reached in every year, unless the series can be negative.
    nothing = np.isclose(x, -threshold, rtol=1e-9, atol=0)
    below_nothing = (x < -threshold) & ~nothing
    # A year with no peak has the excess 0, however low it stayed.
    hidden = of_excess & below_nothing & ((n == 0) | (maxima == 0).any(axis=1))
    trivial = (nothing | below_nothing) & (reaching == n) & ((n > 0) | (threshold >= 0))
    mild = hidden | ((x <= 0) & ~trivial & (of_excess | (threshold != 0)))
    at_threshold = spec.log_g(block, np.zeros((len(x), 1)))
    unknown = mild & (hidden | (n == 0))
    if quantile is None:
        if (unknown & ~np.isnan(at_threshold[:, 0])).any():
            warn(
                "Some values do not pass the threshold of the fit, which cannot tell how often "
                "they are reached, so they get no return period: fit with a lower threshold."
            )
        # A milder value is never rarer than the threshold.
        log_g = np.minimum(_log_of_rest(reaching / np.maximum(n, 1)), at_threshold)
    else:
        share = scipy.special.betaincinv(reaching + 0.5, n - reaching + 0.5, 1 - quantile)
        log_g = _log_of_rest(share)
    periods = np.where(unknown, np.nan, periods_at_log_g(log_g, block["block"])[:, 0])
    return {"result": np.where(mild, periods, _MODELLED)}


def _log_of_rest(share: Array) -> Array:
    return np.log1p(-share)[:, None]
