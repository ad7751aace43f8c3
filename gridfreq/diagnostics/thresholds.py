"""From which threshold on do events behave as extremes?"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import in_units
from gridfreq.cf.meaning import EXCESS_OVER
from gridfreq.cf.metadata import SAME, Quantity, describe
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import Data, cell_template, conform, select
from gridfreq.diagnostics.arrivals import DISPERSION, counting_blocks, dispersion
from gridfreq.errors import InputError, require_choice
from gridfreq.estimators import Sample
from gridfreq.estimators.sample import total
from gridfreq.events.blocks import Blocks
from gridfreq.events.peaks import finite, peak_steps
from gridfreq.events.spans import Span, on_clock
from gridfreq.fits.spec import FitSpec
from gridfreq.models.pot import Pot
from gridfreq.models.record import Record, nan_where
from gridfreq.typing import Numbers

_OWN = DISPERSION | {
    "n": ("number of events", "1"),
    "threshold": ("threshold of {}", SAME),
    "mean_excess": ("mean excess of {}", SAME),
    "mean_excess_se": ("standard error of the mean excess", SAME),
    "modified_scale": ("GPD scale, less its growth with the threshold", SAME),
    "modified_scale_se": ("standard error of the modified scale", SAME),
}


def threshold_diagnostics(
    data: Data,
    var: Hashable | Numbers | None = None,
    thresholds: Numbers | None = None,
    *,
    tail: Literal["upper", "lower"] = "upper",
    separation: Span | None = None,
    method: str = "ml",
    block: int | None = None,
    year_start: int = 1,
    min_coverage: float = 0.8,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Describe the events beyond each of a range of thresholds, to help choose one.

    Beyond a good threshold the dispersion index is near 1, the mean excess is linear, and the
    shape and modified scale of the generalised Pareto distribution (GPD) are constant.

    Parameters
    ----------
    var : str, optional
        The variable, if a Dataset has several. Without it, `thresholds` may come first.
    thresholds : sequence of float, or DataArray
        In the variable's own terms, as in ``fit``. A DataArray has one dimension of its own, such
        as ``quantile``, and may vary by cell.
    tail : {"upper", "lower"}
        With "upper" each value above the threshold is an event, as in ``fit(model="pot")``. With
        "lower" each run below it is one, as in `events`, and its size is its ``max_intensity``.
    separation : str, timedelta or int, optional
        Take as events the independent peaks (or troughs) instead; see `peaks`.
    method : str
        How the GPD is fitted. "ml" and "gml" give standard errors.
    block : int, optional
        Years in which events are counted for the dispersion index: 1 by default, and ten steps
        if the steps are years.
    year_start, min_coverage
        See `block_maxima`.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        Along ``threshold``: ``n``, ``rate``, ``dispersion`` and its ``dispersion_p_value``,
        ``mean_excess``, and the GPD's ``shape``, ``scale``, ``modified_scale`` and ``status``.
        Standard errors end in ``_se``.

    See Also
    --------
    poisson_checks : Tests the events of the threshold that you choose.

    References
    ----------
    Abaurrea, J. and Cebrián, A. C. (2002). Drought analysis based on a cluster Poisson model:
    distribution of the most severe drought. Climate Research 22.

    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Examples
    --------
    >>> import gridfreq
    >>> rain = gridfreq.tutorial.open_dataset("synthetic_rainfall").rain
    >>> scan = rain.drought.threshold_diagnostics([80, 100, 120])
    >>> scan.mean_excess.values.round(1)
    array([41.3, 40.7, 42.6])
    """
    if thresholds is None and not isinstance(var, str):
        var, thresholds = None, cast(Numbers, var)
    require_choice("tail", tail, ("upper", "lower"))
    series = select(data, cast(Hashable, var)).drop_vars("threshold", errors="ignore")
    axis = TimeAxis.of(series, dim)
    levels, along = _laid_out(thresholds, series, axis)
    scan = _Scan(
        axis,
        1 if tail == "upper" else -1,
        None if separation is None else on_clock("separation", separation, axis),
        Blocks.of(axis, 1, year_start, min_coverage),
        counting_blocks(axis, block, year_start, min_coverage),
        FitSpec.checked(Pot.name, "gpd", method),
    )
    names = ["n", "rate", *DISPERSION, "mean_excess", "mean_excess_se"]
    for name in ("shape", "scale", "modified_scale"):
        names += [name, f"{name}_se"] if scan.spec.estimator.detail_names else [name]
    kinds = dict.fromkeys(names, np.float64) | {"n": np.int32, "status": np.int8}
    result = map_cells(
        scan,
        # Ties between single-precision values and a threshold fall as they do in a fit.
        {"values": series, "thresholds": levels.astype(series.dtype)},
        {name: Output({along: levels.sizes[along]}, kind) for name, kind in kinds.items()},
        [axis.dim, along],
        masked_by="values",
    )
    result = result.assign_coords(threshold=levels.variable).transpose(along, ...)
    return describe(result, Quantity.of(series), **_OWN).assign_attrs(tail=tail, method=method)


def _laid_out(
    thresholds: Any, series: xr.DataArray, axis: TimeAxis
) -> tuple[xr.DataArray, Hashable]:
    """The thresholds, and the dimension that they range along."""
    is_excess = EXCESS_OVER in series.attrs
    thresholds = in_units(thresholds, Quantity.of(series).units, "thresholds", difference=is_excess)
    if not isinstance(thresholds, xr.DataArray):
        given = np.atleast_1d(thresholds)
        if given.dtype.kind not in "iuf" or given.ndim > 1 or not np.isfinite(given).all():
            raise InputError(f"thresholds is {thresholds!r}: pass numbers, such as [50, 60, 70].")
        if is_excess and (given < 0).any():
            raise InputError("An excess knows nothing below its threshold: start thresholds at 0.")
        thresholds = xr.DataArray(given, dims="threshold")
    own = [name for name in thresholds.dims if name not in series.dims]
    if len(own) != 1 or not thresholds.size or (own == ["threshold"] and thresholds.ndim > 1):
        raise InputError(
            "thresholds needs values along one dimension that the data lack: if they vary by "
            "cell, name it 'quantile' or the like, since 'threshold' will hold the values."
        )
    return conform(thresholds, cell_template(series, axis.dim), "thresholds", own), own[0]


@dataclass(frozen=True)
class _Scan:
    """The diagnostics of a block of cells. `sign` turns the lower tail into an upper one."""

    axis: TimeAxis
    sign: int
    separation: tuple[Array, float] | None
    years: Blocks
    counting: Blocks
    spec: FitSpec

    def __call__(self, block: Arrays) -> Arrays:
        values = self.sign * finite(self.axis.ascending(block["values"]))
        parts = [self._beyond(values, self.sign * level) for level in block["thresholds"].T]
        return {name: np.stack([part[name] for part in parts], axis=1) for name in parts[0]}

    def _events(self, values: Array, level: Array) -> Array:
        """Positive at events, and NaN where nothing is observed."""
        excesses = values - level[:, None]
        if self.separation is not None:
            at_peaks = peak_steps(values, level, self.axis, *self.separation)
            events = nan_where(excesses, 0.0)
            events[at_peaks] = excesses[at_peaks]
            return events
        if self.sign > 0:
            return excesses
        runs, even = _kernels.runs, self.axis.spread(excesses)
        found = runs.spells(even, False)
        painted = runs.paint(even, found, np.ascontiguousarray(found[:, runs.MAX_INTENSITY]))
        return np.take(painted, self.axis.slot, axis=1)

    def _beyond(self, values: Array, level: Array) -> Arrays:
        events = self._events(values, level)
        record = Record.of_events(events, np.zeros(len(events)), self.years)
        fit, sample = self.spec.fit(record), record.sample
        n, kept = sample.n, sample.values > 0
        mean = total(sample.values, kept) / n
        squares = total((sample.values - mean[:, None]) ** 2, kept)
        fit |= {"mean_excess": mean, "mean_excess_se": np.sqrt(squares / (n * (n - 1)))}
        fit["modified_scale"] = fit["scale"] - fit["shape"] * level
        if "shape_se" in fit:
            shared = level * (level - 2 * _scale_per_shape(sample, fit)) * fit["shape_se"] ** 2
            fit["modified_scale_se"] = np.sqrt(fit["scale_se"] ** 2 + shared)
        return fit | dict(dispersion(events, self.counting))


def _scale_per_shape(sample: Sample, fit: Arrays) -> Array:
    """The estimates' covariance over the shape's variance, from the GPD's observed information."""
    z = sample.values / fit["scale"][:, None]
    terms, kept = z / (1 + fit["shape"][:, None] * z) ** 2, sample.values > 0
    return fit["scale"] * total(terms * (1 - z), kept) / ((1 + fit["shape"]) * total(terms, kept))
