"""Reasons to doubt a fit's levels, each with what to do about it.

``summary``, the command and the report all show these. A new one is a function in `CAUTIONS`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output
from gridfreq._types import Arrays
from gridfreq.cf.meaning import BLOCK_START
from gridfreq.cf.space import is_grid
from gridfreq.fits.at_site import wrong_tail
from gridfreq.fits.levels import map_curves
from gridfreq.fits.records import RECORD_DIMS, UNBROKEN, block_lengths, observed_extremes
from gridfreq.fits.spec import FitSpec
from gridfreq.status import CalibrationStatus, Status

#: A fit to fewer values than this, or a period over this many times the record, gets a caution.
FEW_VALUES, FAR_BEYOND = 20, 3
_MOST_LISTED = 20


@dataclass(frozen=True)
class Evidence:
    """What cautions go by: a fit's per-cell variables in memory, and what was asked of it."""

    fit: xr.Dataset
    spec: FitSpec
    periods: Sequence[float]
    homogeneity: xr.Dataset | None

    def among(self, cells: xr.DataArray, text: str, *, fitted: bool = True) -> Iterator[str]:
        """The text with the number of cells that it concerns, if it concerns any."""
        status = self.fit["status"]
        counted = status == Status.OK if fitted else status != Status.NO_DATA
        if not (count := int((cells & counted).sum())):
            return
        places = "cells" if is_grid(status) else "sites"
        kind = f"fitted {places}" if fitted else f"{places} with data"
        where = "Here" if status.size == 1 else f"In {count:,} of {int(counted.sum()):,} {kind}"
        yield f"{where} {text}"

    def advice(self, alone: str, *, pooled: str) -> str:
        """What to do, which is never to pool sites that are pooled already."""
        return alone if self.spec.pooling.cells is None else pooled


def cautions(
    fit: xr.Dataset, periods: Sequence[float] = (), homogeneity: xr.Dataset | None = None
) -> list[str]:
    """The cautions for a fit from `by_region`, at these periods and with this test, if any."""
    if "n" not in fit:
        return []
    spec, small = FitSpec.of(fit), fit.drop_dims(RECORD_DIMS, errors="ignore")
    if spec.model.extremes in fit and not spec.covariates:
        small = small.assign(impossible=_is_impossible(fit, spec).variable)
    if spec.chosen and BLOCK_START in fit.dims:
        small = small.assign(extrapolated=_is_extrapolated(fit, spec).variable)
    evidence = Evidence(small.compute(), spec, periods, homogeneity)
    return [text for caution in CAUTIONS for text in caution(evidence)]


def is_ungauged(fit: xr.Dataset) -> xr.DataArray:
    """Whether a site of a fit with an index has no record."""
    return (fit["n_blocks"] == 0) & (fit["n"] == 0) & ("index" in fit)


def _is_impossible(fit: xr.Dataset, spec: FitSpec) -> xr.DataArray:
    """Whether the worst observed block has no chance under the fit."""
    function = partial(_impossible_block, spec=spec)
    outputs = {"impossible": Output(dtype=bool)}
    observed = observed_extremes(fit).transpose(..., BLOCK_START)
    return map_curves(function, fit, outputs, observed=observed)["impossible"]


def _impossible_block(block: Arrays, spec: FitSpec) -> Arrays:
    worst = np.fmax if spec.model.tail == "upper" else np.fmin
    return {
        "impossible": spec.log_g(block, worst.reduce(block["observed"], axis=1)[:, None])[:, 0] == 0
    }


def _is_extrapolated(fit: xr.Dataset, spec: FitSpec) -> xr.DataArray:
    """Whether a chosen covariate lies outside its record, by over a tenth of its range."""
    beyond = xr.zeros_like(fit["status"], bool)
    for name in spec.covariate_names:
        record, chosen = fit[f"covariate_{name}"], fit[f"at_{name}"]
        low, high = record.min(BLOCK_START), record.max(BLOCK_START)
        outside = abs(chosen - (low + high) / 2) > 0.6 * (high - low)
        beyond = beyond | outside.any([dim for dim in outside.dims if dim not in beyond.dims])
    return beyond


def _extrapolated(seen: Evidence) -> Iterator[str]:
    if "extrapolated" in seen.fit:
        yield from seen.among(
            seen.fit["extrapolated"],
            "the levels are for a year or a covariate well outside the record, and suppose that "
            "the fitted trend goes on. Treat them as a scenario, or choose a value within the "
            "record.",
        )


def _unbroken_drought(seen: Evidence) -> Iterator[str]:
    if "longest_drought" in seen.fit:
        yield from seen.among(
            seen.fit["longest_drought"] >= UNBROKEN,
            "one unbroken drought fills most or all of the period. It counts as a single event, or "
            "as none if it began earlier, so return levels do not describe it. Report the share "
            "of time in drought from event_statistics, or use a lower threshold.",
            fitted=False,
        )


def _wrong_tail(seen: Evidence) -> Iterator[str]:
    if seen.spec.meaning.extreme:
        yield wrong_tail(seen.spec.meaning.extreme)


def _impossible_value(seen: Evidence) -> Iterator[str]:
    if "impossible" in seen.fit:
        yield from seen.among(
            seen.fit["impossible"],
            "the record holds a value beyond the bound of the fitted law, which calls it "
            "impossible: its return period is infinite, and long-period levels are too mild. "
            + seen.advice(
                "Fit by likelihood, pool sites, or use a law with no such bound.",
                pooled="Use a law with no such bound, or fit the site alone by likelihood.",
            ),
        )


def _cut_by_gaps(seen: Evidence) -> Iterator[str]:
    if "n_cut" in seen.fit:
        yield from seen.among(
            seen.fit["n_cut"] > 0,
            "a gap in the record cuts a drought short or in two, so it counts as smaller than it "
            "was. Bridge short gaps when you find the events, and look at those marked censored.",
        )


def _drifting_runoff(seen: Evidence) -> Iterator[str]:
    if "calibration_status" in seen.fit.coords:
        yield from seen.among(
            seen.fit["calibration_status"] == CalibrationStatus.STORAGE_DRIFT,
            "the runoff comes from a model whose stores drift, which invents a trend in low flow. "
            "Check the precipitation and the area of the catchments that calibration_status marks, "
            "or leave them out.",
        )


def _few_values(seen: Evidence) -> Iterator[str]:
    values = "events" if seen.spec.model.tail == "upper" else "minima above 0"
    yield from seen.among(
        (seen.fit.get("effective_n", seen.fit["n"]) < FEW_VALUES) & ~is_ungauged(seen.fit),
        f"the record has fewer than {FEW_VALUES} {values}, too few to pin down the tail. "
        + seen.advice(
            "Go by the interval, and pool sites or use a law with fewer parameters.",
            pooled="Go by the interval, or use a law with fewer parameters.",
        ),
    )


def _ungauged(seen: Evidence) -> Iterator[str]:
    yield from seen.among(
        is_ungauged(seen.fit),
        "there is no record, so the levels rest on the index that was given. Their limits take it "
        "as exact, and are too narrow: try your way of estimating it on the gauged sites.",
    )


def _borrowed(seen: Evidence) -> Iterator[str]:
    if "borrowed" in seen.fit:
        yield from seen.among(
            seen.fit["borrowed"] > 0,
            "the record has too few events for a fit of its own, so its level rests on its "
            "neighbours. Check that they are like it; the variable borrowed marks such records.",
        )


def _unsuited_model(seen: Evidence) -> Iterator[str]:
    if found := seen.spec.model.too_few_events(seen.fit, seen.spec.block):
        yield from seen.among(*found)


def _far_beyond(seen: Evidence) -> Iterator[str]:
    if len(seen.periods):
        years, longest = (
            seen.fit["n_blocks"] * block_lengths(seen.fit, seen.spec),
            max(seen.periods),
        )
        yield from seen.among(
            (years * FAR_BEYOND < longest) & (years > 0),
            f"the {longest:g}-year level reaches past {FAR_BEYOND} times the record. Quote it with "
            "its interval, and compare other models.",
        )


def _heavy_tail(seen: Evidence) -> Iterator[str]:
    if seen.spec.law.shape_is_tail_index and seen.spec.model.tail == "upper":
        yield from seen.among(
            seen.fit["shape"] > 0.5,
            "the shape is above 0.5, a tail so heavy that long periods give implausible levels. "
            + seen.advice(
                "Look for an outlier, and pool sites or fit by the method 'gml'.",
                pooled="Look for an outlier among the pooled sites, and compare other laws.",
            ),
        )


def _heterogeneous_region(seen: Evidence) -> Iterator[str]:
    if seen.homogeneity is None:
        return
    h1 = seen.homogeneity["H"].sel(measure="H1")
    if mixed := h1["region"].values[h1.values >= 2].tolist():
        listed = ", ".join(
            [*map(str, mixed[:_MOST_LISTED]), *(["…"] if mixed[_MOST_LISTED:] else [])]
        )
        yield (
            f"These regions are heterogeneous (H1 ≥ 2), which biases their levels: {listed}. "
            "Form smaller regions, or shrink the sites towards their neighbours instead."
        )


CAUTIONS: tuple[Callable[[Evidence], Iterator[str]], ...] = (
    _wrong_tail,
    _unbroken_drought,
    _impossible_value,
    _cut_by_gaps,
    _drifting_runoff,
    _few_values,
    _ungauged,
    _borrowed,
    _unsuited_model,
    _far_beyond,
    _extrapolated,
    _heavy_tail,
    _heterogeneous_region,
)
