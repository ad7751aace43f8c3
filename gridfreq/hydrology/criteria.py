"""How well simulated runoff matches the observed."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, select
from gridfreq.errors import require_count
from gridfreq.hydrology.inputs import depth_factors, observed_depth
from gridfreq.hydrology.versions import Version
from gridfreq.typing import CellValues


class Criterion(NamedTuple):
    """A measure of fit. An efficiency is best at 1, and the others at 0."""

    long_name: str
    units: str
    is_efficiency: bool


#: In the order in which the kernels number them.
CRITERIA = {
    "nse": Criterion("Nash-Sutcliffe efficiency", "1", True),
    "kge": Criterion("Kling-Gupta efficiency", "1", True),
    "log_nse": Criterion("Nash-Sutcliffe efficiency of the logarithms", "1", True),
    "mse": Criterion("mean squared error", "mm2", False),
    "mae": Criterion("mean absolute error", "mm", False),
    "mape": Criterion("mean absolute error as a share of the observed runoff", "1", False),
}
#: The attributes of all that `score` gives.
SCORES = {name: {"long_name": c.long_name, "units": c.units} for name, c in CRITERIA.items()} | {
    "bias": {"long_name": "simulated over observed volume, less 1", "units": "1"},
    "n": {"long_name": "number of steps scored", "units": "1"},
}


def score(simulated: Array, observed: Array) -> dict[str, float]:
    """The `SCORES` of one cell, on the steps that both series have."""
    both = np.isfinite(simulated + observed)
    simulated, observed = simulated[both], observed[both]
    found = {"n": both.sum(), "bias": simulated.sum() / observed.sum() - 1}
    varies = both.any() and np.ptp(observed) > 0
    for number, (name, criterion) in enumerate(CRITERIA.items()):
        loss = _kernels.bilan.losses(number, simulated.reshape(-1, 1), observed)[0]
        if criterion.is_efficiency:
            found[name] = 1 - loss if varies else np.nan
        else:
            found[name] = loss
    return found


def warm_up_steps(warm_up: int | None, version: Version) -> int:
    """The option `warm_up`, which is a year by default."""
    return version.steps_a_year if warm_up is None else require_count("warm_up", warm_up, 0)


def runoff_pair(
    simulated: Data, observed: xr.DataArray, area: Any, dim: Hashable | None
) -> tuple[xr.DataArray, xr.DataArray, TimeAxis]:
    """Simulated and observed runoff in mm a step, lined up, and their time axis."""
    series = select(simulated, "runoff" if isinstance(simulated, xr.Dataset) else None)
    axis = TimeAxis.of(series, dim)
    Version.of(axis)
    factors = axis.gather(axis.spread(depth_factors("simulated", series, axis)))
    depth = series * xr.Variable([axis.dim], factors)
    return depth, observed_depth(observed, series, axis, area), axis


def runoff_scores(
    simulated: Data,
    observed: xr.DataArray,
    *,
    warm_up: int | None = None,
    area: CellValues | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Score simulated runoff against the observed, on the steps that both have.

    Parameters
    ----------
    simulated : Dataset or DataArray
        A run, or its runoff.
    observed : DataArray
        The observed depths, rates or discharge.
    warm_up, area, dim : optional
        As in `calibrate_bilan`.

    Returns
    -------
    Dataset
        The Nash-Sutcliffe efficiency ``nse`` and that of the logarithms, ``log_nse``; the
        Kling-Gupta efficiency ``kge``; the mean squared, absolute and relative errors ``mse``,
        ``mae`` and ``mape``; the ``bias`` of the volume; and the number of steps ``n``.

    See Also
    --------
    plot_runoff : Draws the two series.

    Examples
    --------
    >>> import gridfreq
    >>> data = gridfreq.tutorial.open_dataset("synthetic_weather").sel(catchment="S00")
    >>> scores = gridfreq.hydrology.runoff_scores(1.1 * data.runoff, data.runoff)
    >>> round(scores.nse.item(), 2), round(scores.bias.item(), 2)
    (0.97, 0.1)
    """
    depth, observed, axis = runoff_pair(simulated, observed, area, dim)
    function = partial(_score_block, axis=axis, warm_up=warm_up_steps(warm_up, Version.of(axis)))
    inputs = {"simulated": depth, "observed": observed}
    result = map_cells(function, inputs, dict.fromkeys(SCORES, Output()), [axis.dim])
    return result.assign({name: result[name].assign_attrs(SCORES[name]) for name in SCORES})


def _score_block(block: Arrays, axis: TimeAxis, warm_up: int) -> Arrays:
    pair = (axis.spread(axis.ascending(block[name])) for name in ("simulated", "observed"))
    rows = []
    for simulated, observed in zip(*pair, strict=True):
        first = np.isfinite(simulated).argmax() + warm_up
        rows.append(score(simulated[first:], observed[first:]))
    return {name: np.array([row[name] for row in rows]) for name in SCORES}
