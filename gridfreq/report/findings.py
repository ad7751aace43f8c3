"""What a report is about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import TimeAxis


@dataclass(frozen=True)
class Regional:
    """Where a run's regions came from: the input's variable `given`, or `traits` by `method`."""

    labels: xr.DataArray
    given: str | None = None
    traits: Sequence[str] = ()
    method: str = "kmeans"
    gap: xr.Dataset | None = None


@dataclass(frozen=True)
class Joint:
    """A joint fit, the `periods` of one drought a cell, and the place and `events` of one site."""

    fit: xr.Dataset
    periods: xr.Dataset
    site: Mapping[str, int] | None
    events: xr.Dataset | None


@dataclass(frozen=True)
class Findings:
    """A run's input in words, and its results.

    Attributes
    ----------
    events : mapping
        The options of ``events``; empty if the values were fitted as they are.
    at_site, fit : Dataset
        The fit before and after pooling; without regions they are the same.
    conversions : sequence of str
        What the reader converted.
    rarity, durations : Dataset or None
        The results of ``rarity`` with the ``observed`` event, and of ``severity_duration``.
    climate : str
        For a fit with covariates, the values that its levels hold for, as "in 2020".
    peaks : mapping
        The options of ``peaks``, if those were fitted.
    trend, comparison : Dataset, DataFrame or None
        The trend of the block extremes, and a row for each model that was compared.
    traits : sequence of str
        The input's variables by which neighbours were chosen, or cells were shrunk.
    """

    title: str
    quantity: Quantity
    axis: TimeAxis
    fill: float | None
    events: Mapping[str, Any]
    at_site: xr.Dataset
    fit: xr.Dataset
    levels: xr.Dataset
    regional: Regional | None
    seed: int
    conversions: Sequence[str] = ()
    rarity: xr.Dataset | None = None
    durations: xr.Dataset | None = None
    climate: str = ""
    peaks: Mapping[str, Any] = field(default_factory=dict)
    trend: xr.Dataset | None = None
    comparison: pd.DataFrame | None = None
    joint: Joint | None = None
    traits: Sequence[str] = ()
