"""How rare an observed drought is, with limits."""

from functools import partial

import numpy as np
import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.errors import require_fraction
from gridfreq.estimators import Sample
from gridfreq.fits import levels
from gridfreq.fits.joined import for_each_part
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import periods_at_log_g
from gridfreq.severity.mild import with_mild_values
from gridfreq.severity.observed import observed_values
from gridfreq.typing import Correlation, Numbers
from gridfreq.uncertainty.plausible import Plausible, PlausibleCurves

#: The return periods between the classes of a map. A record can say little beyond the last.
CLASSES = (2, 5, 10, 20, 50, 100)
_WORDS = {
    "return_period": "return period of {}",
    "lower": "lower limit of the return period of {}",
    "upper": "upper limit of the return period of {}",
}


@for_each_part
def rarity(
    fit: xr.Dataset,
    values: Numbers | xr.Dataset,
    *,
    level: float | None = 0.9,
    n_boot: int | None = None,
    correlation: Correlation = "estimate",
    seed: int = 0,
) -> xr.Dataset:
    """Say how often a year is at least as bad as an observed value.

    Unlike `return_period`, this counts years that equal the value. So no drought has the period 1.
    A value that does not pass the ``threshold`` of a model of events is rated by the share of the
    record's years that reach it.

    Parameters
    ----------
    values : float, sequence, DataArray or Dataset
        As for `return_period`; or the result of `during`, of which the fitted measure is taken.
    level : float or None
        The confidence level of the limits, such as 0.9. With None, no limits are computed.
    n_boot, correlation, seed
        See `interval`.

    Returns
    -------
    Dataset
        ``return_period``, ``lower`` and ``upper`` in years, and the fit's ``status``. They are
        infinite beyond the bound of a law: quote ``lower`` then. ``plot.map()`` draws classes.

    See Also
    --------
    during : Picks the drought of a date.

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(dist="exponential", scale=10, p0=0.5)
    >>> fit.drought.rarity([0, 32.2], level=None).return_period.values.round()
    array([ 1., 50.])
    """
    spec = FitSpec.of(fit)
    when = values.attrs.get("when") if isinstance(values, xr.Dataset) else None
    values = observed_values(values, fit)
    periods = levels.map_values(partial(_estimate_block, spec=spec), fit, values)
    periods = with_mild_values(periods, fit, values)
    result, attrs = periods.to_dataset(name="return_period"), {"when": when} if when else {}
    if level is not None:
        function = partial(_limits_block, level=require_fraction("level", level))
        limits = Plausible(n_boot, correlation, seed).map_values(
            function, fit, values, ["lower", "upper"]
        )
        for name, bound, side in (
            ("lower", xr.ufuncs.minimum, -1),
            ("upper", xr.ufuncs.maximum, 1),
        ):
            limit = with_mild_values(limits[name], fit, values, (1 + side * level) / 2)
            result[name] = bound(periods.variable, limit.variable)
        attrs["level"] = level
    for key in result.data_vars:
        result[key].attrs = spec.worst.attrs(_WORDS[str(key)], "year")
        result[key].attrs["map_classes"] = np.array(CLASSES)
    return result.assign(status=fit["status"].variable).assign_attrs(attrs)


def just_milder(x: Array, spec: FitSpec) -> Array:
    """The next milder value, so that the years that equal `x` count as being as bad."""
    if spec.model.tail == "lower":  # whose G leaves them out already
        return x
    return np.ceil(x) - 1 if spec.law.discrete else np.where(x == 0, -1e-300, x)


def _estimate_block(block: Arrays, spec: FitSpec) -> Arrays:
    log_g = spec.log_g(block, just_milder(block["x"], spec)[:, None])
    return {"result": periods_at_log_g(log_g, block["block"])[:, 0]}


def _limits_block(curves: PlausibleCurves, level: float) -> Arrays:
    rows, block = np.arange(len(curves)), curves.cells["block"]
    limits = []
    for x in just_milder(curves.cells["x"], curves.spec).T:
        chances = Sample.in_place(1 / periods_at_log_g(curves.log_g(x, rows), block))
        # The k-th of n replicates stands at k / (n + 1).
        places = (np.array([[1 + level], [1 - level]]) / 2 * (chances.n + 1) - 1) / (chances.n - 1)
        limits.append([1 / chances.quantile(np.clip(np.nan_to_num(p), 0, 1)) for p in places])
    lower, upper = np.transpose(limits, (1, 2, 0))
    return {"lower": lower, "upper": upper}
