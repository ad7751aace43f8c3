"""The Reconnaissance Drought Index of Tsakiris and Vangelis."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import scipy
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.errors import require_count
from gridfreq.events.reference import warn_of_late_cells
from gridfreq.indices.inputs import WaterBalance

#: A calendar month with fewer positive ratios in the reference years is not standardised.
_MIN_SIZE = 5


def rdi(
    precipitation: xr.DataArray,
    pet: xr.DataArray,
    *,
    accumulate: int = 12,
    reference: tuple[int, int] | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Compute the standardised Reconnaissance Drought Index.

    It is the logarithm of summed precipitation over summed evaporation, standardised for each
    calendar month. Sums with no rain enter as a probability mass, as in the SPI.

    Parameters
    ----------
    precipitation, pet : DataArray
        Monthly depths or rates of precipitation and potential evaporation, with ``units``.
    accumulate : int
        Sum each month with those before it, over this many months.
    reference : (first, last), optional
        The years that set the mean and the standard deviation; all by default.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    DataArray
        ``rdi``; NaN where a sum lacks a month or has no evaporation.

    See Also
    --------
    gridfreq.hydrology.oudin_pet : Potential evaporation from temperature.

    Examples
    --------
    >>> import gridfreq
    >>> data = gridfreq.tutorial.open_dataset("synthetic_weather").sel(catchment="S00")
    >>> pet = gridfreq.hydrology.oudin_pet(data.temperature)
    >>> index = gridfreq.indices.rdi(data.precipitation, pet, accumulate=6)
    >>> index.sel(time=slice("2003-06", "2003-08")).values.round(1)
    array([-0.6,  0.3, -0.5])
    """
    balance, inputs = WaterBalance.of(precipitation, pet, dim)
    steps, axis = require_count("accumulate", accumulate), balance.axis
    function = partial(
        _rdi_block, balance=balance, steps=steps, used=balance.in_reference(reference)
    )
    index = map_cells(function, inputs, {"rdi": Output({axis.dim: len(axis.slot)})}, [axis.dim])
    attrs = {"long_name": f"{steps}-month Reconnaissance Drought Index", "units": "1"}
    return index["rdi"].transpose(*inputs["precipitation"].dims).assign_attrs(attrs)


def _rdi_block(block: Arrays, balance: WaterBalance, steps: int, used: Array) -> Arrays:
    rain, pet = (_kernels.runs.moving_sum(v, steps - 1, 0) for v in balance.millimetres(block))
    if not used.all():
        warn_of_late_cells(rain + pet, balance.months // 12, used)
    logs = np.log(np.where(pet > 0, np.maximum(rain, 0) / pet, np.nan))
    for month in range(12):
        logs[:, month::12] = _standardised(logs[:, month::12], used[month::12])
    return {"rdi": balance.axis.gather(logs)}


def _standardised(logs: Array, used: Array) -> Array:
    wet = np.isfinite(logs) & used
    n = wet.sum(axis=1, keepdims=True)
    centred = logs - np.where(wet, logs, 0).sum(axis=1, keepdims=True) / n
    deviation = np.sqrt(np.where(wet, centred**2, 0).sum(axis=1, keepdims=True) / (n - 1))
    score = np.where((n >= _MIN_SIZE) & (deviation > 1e-12), centred / deviation, np.nan)
    dry = ((logs == -np.inf) & used).sum(axis=1, keepdims=True)
    mixed = -scipy.special.ndtri(n / (n + dry) * scipy.special.ndtr(-score))
    # A rainless sum that the reference years never saw has no score: it ties with the driest.
    driest = np.where(np.isfinite(score), score, np.inf).min(axis=1, keepdims=True, initial=np.inf)
    return np.where(dry > 0, mixed, np.maximum(score, driest))
