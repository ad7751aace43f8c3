"""How return levels differ between two fits, such as those of two periods."""

from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import Conversion, find_conversion
from gridfreq.cf.metadata import SAME, describe, flag_attrs
from gridfreq.cf.variables import conform
from gridfreq.change.false_discovery import q_values
from gridfreq.change.limits import ends, with_limits
from gridfreq.errors import InputError, require_count, require_fraction, warn
from gridfreq.fits import levels
from gridfreq.fits.joined import for_each_part, parts
from gridfreq.fits.records import UNBROKEN, VALUE
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import log_g_at_periods, periods_at_log_g
from gridfreq.status import Status
from gridfreq.typing import Correlation, Numbers
from gridfreq.uncertainty.plausible import Plausible, PlausibleCurves

#: The earlier fit's plausible levels are handed on as this many quantiles, to bound the memory.
_QUANTILES = 200
#: Shares of the time in drought: one that leaves no events to speak of, and a rise beyond chance.
_NEARLY_ALWAYS, _CLEAR_RISE = 0.8, 0.15
CHANGES = {
    "difference": ("change in the return level of {}", SAME),
    "ratio": ("ratio of the new return level of {} to the old", "1"),
    "new_return_period": ("new return period of the old level of {}", "year"),
}
_WORDS = with_limits(CHANGES) | {
    "before": ("old return level of {}", SAME),
    "after": ("new return level of {}", SAME),
    "p_value": ("p-value of the test of no change", "1"),
    "q_value": ("p-value adjusted for false discovery", "1"),
    "status": ("why a change is not given in full", None),
}
_LIMITS = [name for name in with_limits(CHANGES) if name not in CHANGES]


class ChangeStatus(IntEnum):
    """Values of the ``status`` of ``change``."""

    OK = 0
    NO_DATA = 1
    NO_FIT_BEFORE = 2
    NO_FIT_AFTER = 3
    LEVEL_NOT_POSITIVE = 4
    PERMANENT_DROUGHT = 5


def change(
    fit: xr.Dataset,
    other: xr.Dataset,
    periods: Numbers,
    *,
    level: float | None = 0.9,
    n_boot: int = 600,
    correlation: Correlation = "estimate",
    seed: int = 0,
) -> xr.Dataset:
    """Compare the return levels of this fit with those of a later one.

    The two records must be independent: other years, or other runs of a model.

    Parameters
    ----------
    other : Dataset
        The fit after the change, of the same tail. Its units are converted to this fit's.
    periods : float or sequence of float
        Return periods in years.
    level : float or None
        The confidence of the limits; None gives no limits and no test.
    n_boot, correlation, seed
        See `interval`.

    Returns
    -------
    Dataset
        Along ``return_period``: the levels ``before`` and ``after``; their ``difference`` and
        ``ratio``, and the ``new_return_period`` of the old level, each with ``_lower`` and
        ``_upper``; the ``p_value`` of no change, and as ``q_value`` the same after control of the
        false-discovery rate over the cells; and a ``status``, which `ChangeStatus` names.

    See Also
    --------
    ensemble_summary : Sums up the changes of several climate models.
    attribute : Compares two climates within one fit that has covariates.

    Examples
    --------
    >>> import gridfreq
    >>> old, new = (gridfreq.from_parameters(dist="exponential", scale=s) for s in (10, 20))
    >>> found = old.drought.change(new, 100, level=None)
    >>> round(found.ratio.item(), 6), round(found.new_return_period.item(), 6)
    (2.0, 10.0)
    """
    spec, convert = FitSpec.of(fit), conversion_between(fit, other)
    _warn_if_unlike(spec, FitSpec.of(other))
    if level is not None:
        _warn_if_overlapping(fit, other)
    before = for_each_part(levels.return_level)(fit, periods).drop_attrs(deep=False)
    periods = before["return_period"].values
    before = conform(before, other["status"], "The earlier fit", extra=None)
    after = convert(for_each_part(levels.return_level)(other, periods).drop_attrs(deep=False))
    inputs = {"before": before, "after": after}
    inputs["new_return_period"] = for_each_part(levels.return_period)(other, _back(before, convert))
    for name, one in (("before", fit), ("after", other)):
        status = one["status"].fillna(int(Status.NO_DATA))
        unbroken = one.get("longest_drought", 0 * status) >= UNBROKEN
        inputs[f"status {name}"] = conform(status, other["status"], "A fit", extra=None)
        share = one.get("drought_share", np.nan * status)
        inputs[f"share {name}"] = conform(share, other["status"], "A fit", extra=None)
        inputs[f"unbroken {name}"] = conform(unbroken, other["status"], "A fit", extra=None)
    attrs: dict[str, Any] = {"tail": spec.model.tail}
    if level is not None:
        attrs["level"] = require_fraction("level", level)
        first = require_count("seed", seed, 0)
        old = _plausible_levels(fit, periods, Plausible(n_boot, correlation, first))
        old = _back(conform(old, other["status"], "The earlier fit", extra=None), convert)
        # Another seed, or the two fits would share their replicates, and seem to move together.
        plan = Plausible(n_boot, correlation, first + 104_729)
        found = _limits(other, old, periods, plan, level, convert)
        inputs |= {str(name): values for name, values in found.items()}

    own = {"return_period": len(periods)}
    given = [name for name in inputs if " " not in name]
    outputs = dict.fromkeys(dict.fromkeys(["before", "after", *CHANGES, *given]), Output(own))
    outputs["status"] = Output(own, np.int8)
    result = map_cells(_change_block, inputs, outputs, ["return_period"])
    if level is not None:
        result["q_value"] = q_values(result["p_value"], apart=["return_period"]).variable
    result = result.assign_coords(after.coords).transpose("return_period", ...)
    result = describe(result, spec.worst, **_WORDS)
    result["status"].attrs |= flag_attrs((s.value, s.name.lower()) for s in ChangeStatus)
    return result.unify_chunks().assign_attrs(attrs)


def conversion_between(fit: xr.Dataset, other: xr.Dataset) -> Conversion:
    """From the units of `other` to those of `fit`, once the two are found to compare."""
    specs = [[FitSpec.of(part) for part, _ in parts(one)] for one in (fit, other)]
    if len({spec.model.tail for own in specs for spec in own}) > 1:
        raise InputError("One fit is of high values and one of low: compare fits of one tail.")
    old, new = (own[0].quantity.units for own in specs)
    names = [own[0].quantity.long_name for own in specs]
    if names[0] != names[1] and old != new and "1" in (old, new) and old and new:
        raise InputError(f"One fit is of {names[0]} and one of {names[1]}: compare one measure.")
    return Conversion(1) if new is None else find_conversion(new, old, "The later fit")


def _warn_if_unlike(old: FitSpec, new: FitSpec) -> None:
    rules = (old.meaning.threshold_rule, new.meaning.threshold_rule)
    if None not in rules and rules[0] != rules[1]:
        warn(
            f"The droughts are measured against different thresholds ({rules[0]}; {rules[1]}), "
            "which hides or invents change: take one from the earlier period, with reference=."
        )
    if old.blocks.months != new.blocks.months:
        warn("The two fits are of different seasons, so their difference is no change in time.")
    if old.covariates and new.covariates:
        warn(
            "The limits take the two fits as independent. If they are one fit at two values of its "
            "covariates, use attribute."
        )


def _warn_if_overlapping(fit: xr.Dataset, other: xr.Dataset) -> None:
    """Notice two parts of one record that share years, where their extremes are in memory."""
    name = FitSpec.of(fit).model.extremes
    if any(name not in one or one[name].chunks is not None for one in (fit, other)):
        return
    old, new = xr.align(fit[name].reset_coords(drop=True), other[name].reset_coords(drop=True))
    events = int(((old != 0) & old.notnull() & new.notnull()).sum())
    if events > 2 and ((old == new) & (old != 0)).sum() > 0.9 * events:
        warn(
            "The two fits share years of one record, and the limits and the test take them as "
            "independent: compare periods that do not overlap."
        )


def _back(values: xr.DataArray, convert: Conversion) -> xr.DataArray:
    return values if convert == (1, 0) else (values - convert.offset) / convert.factor


@for_each_part
def _plausible_levels(fit: xr.Dataset, periods: Array, plan: Plausible) -> xr.DataArray:
    """Quantiles of the plausible levels: those of one period after another, along `VALUE`."""
    outputs = {"old": Output({VALUE: len(periods) * _QUANTILES})}
    found = plan.map(partial(_quantile_block, periods=periods), fit, outputs, len(periods))
    return found["old"] + levels.origin(fit)


def _quantile_block(curves: PlausibleCurves, periods: Array) -> Arrays:
    drawn = curves.levels(log_g_at_periods(periods, curves.cells["block"], "annual"))
    quantiles = ends(drawn.swapaxes(1, 2), (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return {"old": quantiles.reshape(len(curves), -1)}


@for_each_part
def _limits(
    fit: xr.Dataset,
    old: xr.DataArray,
    periods: Array,
    plan: Plausible,
    level: float,
    convert: Conversion,
) -> xr.Dataset:
    function = partial(_limits_block, periods=periods, level=level, convert=convert)
    outputs = dict.fromkeys([*_LIMITS, "p_value"], Output({"return_period": len(periods)}))
    origin = xr.DataArray(levels.origin(fit)).astype(float)
    return plan.map(function, fit, outputs, 4 + len(periods), old=old, origin=origin)


def _limits_block(
    curves: PlausibleCurves, periods: Array, level: float, convert: Conversion
) -> Arrays:
    block, origin, rows = curves.cells["block"], curves.cells["origin"], np.arange(len(curves))
    olds = curves.cells["old"].reshape(len(curves), len(periods), -1)
    news = curves.levels(log_g_at_periods(periods, block, "annual")) + origin[:, None, None]
    # The replicates come in no order, so each may meet any quantile of the old level.
    partner = (2 * np.arange(curves.count) + 1) * _QUANTILES // (2 * curves.count)
    tails = np.array([1 - level, 1 + level]) / 2
    result = {name: np.empty(olds.shape[:2]) for name in (*_LIMITS, "p_value")}
    for column in range(len(periods)):
        paired = olds[:, column, partner]
        old, new = convert(paired), convert(news[:, :, column])
        drawn = {
            "difference": new - old,
            "ratio": np.where(new == old, 1, np.maximum(new, 0) / np.maximum(old, 0)),
            "new_return_period": periods_at_log_g(
                curves.log_g(paired - origin[:, None], rows), block
            ),
        }
        for name, values in drawn.items():
            lower, upper = ends(values, tails).T
            result[f"{name}_lower"][:, column], result[f"{name}_upper"][:, column] = lower, upper
        result["p_value"][:, column] = _p_value(olds[:, column], news[:, :, column])
    return result


def _p_value(old: Array, new: Array) -> Array:
    """Twice the chance that the change has the less likely sign, over all pairs of replicates."""
    result = np.full(len(old), np.nan)
    for cell, (quantiles, drawn) in enumerate(zip(old, np.sort(new, axis=1), strict=True)):
        drawn = drawn[: np.searchsorted(drawn, np.nan)]
        if drawn.size and not np.isnan(quantiles[0]):
            pairs = drawn.size * quantiles.size
            falls = np.searchsorted(drawn, quantiles, "right").sum()
            rises = pairs - np.searchsorted(drawn, quantiles, "left").sum()
            result[cell] = min(2 * (min(falls, rises) + 1) / (pairs + 1), 1)
    return result


def _change_block(block: Arrays) -> Arrays:
    before, after = block["before"], block["after"]
    old, new = (block[f"status {name}"][:, None] for name in ("before", "after"))
    # As droughts merge they start in fewer years, so a level can fall while the land dries out.
    share, earlier = (block[f"share {name}"][:, None] for name in ("after", "before"))
    misleads = ~(after >= before) | (share >= _NEARLY_ALWAYS)
    permanent = (share >= UNBROKEN) & (share > earlier + _CLEAR_RISE) & misleads
    permanent |= block["unbroken after"][:, None]
    causes = {
        ChangeStatus.NO_DATA: (old == Status.NO_DATA) & (new == Status.NO_DATA),
        ChangeStatus.NO_FIT_BEFORE: np.isnan(before) | block["unbroken before"][:, None],
        ChangeStatus.PERMANENT_DROUGHT: permanent,
        ChangeStatus.NO_FIT_AFTER: np.isnan(after),
        ChangeStatus.LEVEL_NOT_POSITIVE: (before <= 0) | (after <= 0),
    }
    status = np.select(np.broadcast_arrays(*causes.values(), before)[:-1], list(causes))
    compared = np.isin(status, (ChangeStatus.OK, ChangeStatus.LEVEL_NOT_POSITIVE))
    found = {**block, "difference": after - before, "ratio": after / before}
    holds = {
        "difference": compared,
        "ratio": compared & (before > 0) & (after >= 0),
        "new_return_period": compared & (before != 0),
    }
    result = {
        "before": np.where(block["unbroken before"][:, None], np.nan, before),
        "after": np.where(permanent, np.nan, after),
    }
    for name, cells in holds.items():
        result[name] = np.where(cells, found[name], np.nan)
        for side, bound in ((f"{name}_lower", np.minimum), (f"{name}_upper", np.maximum)):
            if side in block:
                result[side] = bound(block[side], result[name])
    if "p_value" in block:
        result["p_value"] = np.where(compared, block["p_value"], np.nan)
    return result | {"status": status}
