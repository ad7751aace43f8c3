"""What the step that made a series knows about its values, and the next step must know too.

A result writes it as attributes, which survive selecting and saving. The length of a step is in
`cf.time`, and units are in `cf.units`.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.cf.time import BLOCK_YEARS
from gridfreq.cf.units import units_of
from gridfreq.errors import InputError, warn

#: The coordinate that holds an excess's threshold. A fit needs the name "threshold" itself.
PEAK_THRESHOLD = "peak_threshold"
#: The attribute by which an excess names that coordinate.
EXCESS_OVER = "excess_over"
#: The dimension of the blocks that a fit carries.
BLOCK_START = "block_start"
#: The attribute by which an event variable says how it marks a drought that goes on.
ONGOING = "ongoing_drought"
#: The attribute by which a threshold, and what is measured against it, says how it was made.
THRESHOLD_RULE = "threshold_rule"


@dataclass(frozen=True)
class Meaning:
    """What the values of a series stand for.

    Attributes
    ----------
    block, year_start, months
        Each value is the extreme of `block` years that start in that month, within these months.
        `block` is None where the series does not say so.
    extreme : {"maximum", "minimum", None}
        What each value is of its time, if the series says so.
    excess_over : str or None
        The values are measured from the threshold in this coordinate. Their levels are those of
        `level_name`.
    peaks_over : str or None
        The values are on the original scale, and come from a law of excesses over this coordinate.
    floor : float
        No event is smaller, in `floor_units`, because smaller ones were dropped.
    cut_by : str or None
        Events were dropped by this option, which concerns another of their measures.
    marks_droughts : bool
        The later steps of an event hold -0.0, so that a selection still shows its droughts.
    threshold_rule : str or None
        In words, the threshold that droughts were measured against, if it can be told from others.
    """

    block: int | None = None
    year_start: int = 1
    months: tuple[int, ...] | None = None
    extreme: str | None = None
    excess_over: str | None = None
    peaks_over: str | None = None
    level_name: str | None = None
    floor: float = 0
    floor_units: str | None = None
    cut_by: str | None = None
    marks_droughts: bool = False
    threshold_rule: str | None = None

    @classmethod
    def of(cls, series: xr.DataArray, dim: Hashable | None = None) -> "Meaning":
        """Read it from a variable, and from its time coordinate `dim`."""
        timed = series[dim].attrs if dim in series.coords else {}
        return cls.from_attrs({**series.attrs, **timed})

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> "Meaning":
        """The inverse of `value_attrs` and `block_attrs`."""
        return cls(
            block=int(attrs[BLOCK_YEARS]) if BLOCK_YEARS in attrs else None,
            year_start=int(attrs.get("year_start", 1)),
            months=read_months(attrs),
            extreme=_extreme(attrs),
            excess_over=attrs.get(EXCESS_OVER),
            peaks_over=attrs.get("peaks_over"),
            level_name=attrs.get("level_name"),
            floor=float(attrs.get("event_floor", 0)),
            floor_units=attrs.get("event_floor_units"),
            cut_by=attrs.get("events_cut_by"),
            marks_droughts=ONGOING in attrs,
            threshold_rule=attrs.get(THRESHOLD_RULE),
        )

    def value_attrs(self) -> dict[str, Any]:
        """The attributes of a variable whose values are taken from this series."""
        attrs = {
            "block_extreme": self.extreme,
            EXCESS_OVER: self.excess_over,
            "peaks_over": self.peaks_over,
            "level_name": self.level_name,
            "event_floor": self.floor,
            "event_floor_units": self.floor_units if self.floor else None,
            "events_cut_by": self.cut_by,
            THRESHOLD_RULE: self.threshold_rule,
        }
        return {name: value for name, value in attrs.items() if value}

    def block_attrs(self) -> dict[str, Any]:
        """The attributes of a coordinate of blocks."""
        attrs: dict[str, Any] = {BLOCK_YEARS: self.block} if self.block else {}
        if self.year_start != 1:
            attrs["year_start"] = self.year_start
        return attrs | months_attrs(self.months)

    def facts(self) -> list[str]:
        """What a fit could not tell from the bare values, in words."""
        facts = {
            f"that each value is the extreme of {self.block} years": (self.block or 1) > 1,
            f"that the year starts in month {self.year_start}": self.year_start != 1,
            "the season": self.months is not None,
            "the threshold that the values are measured from": self.excess_over,
            f"that no event is below {self.floor:g}": self.floor,
        }
        return [words for words, holds in facts.items() if holds]


def warn_of_loss(data: xr.Dataset, name: str) -> None:
    """Say what a table, which has no attributes, cannot hold of these variables."""
    meanings = (Meaning.from_attrs(variable.attrs) for variable in data.variables.values())
    if lost := dict.fromkeys(fact for meaning in meanings for fact in meaning.facts()):
        warn(
            f"The table {name!r} cannot hold {', nor '.join(lost)}, so a fit of it may give other "
            "levels: save to netCDF or zarr to go on working with it."
        )


def _extreme(attrs: Mapping[Any, Any]) -> str | None:
    """From gridfreq's own attribute, the last of the CF cell methods, or the long name."""
    methods = re.findall(
        r":\s+(\w+)\b(?!:)", re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", "")))
    )
    named = re.findall(
        r"(?:annual|yearly) (maximum|minimum)", str(attrs.get("long_name", "")).lower()
    )
    found = attrs.get("block_extreme") or next(iter([*methods[-1:], *named]), None)
    return found if found in ("maximum", "minimum") else next(iter(named), None)


def read_months(attrs: Mapping[Any, Any]) -> tuple[int, ...] | None:
    """The season that `months_attrs` wrote."""
    text = attrs.get("season_months")
    return tuple(map(int, str(text).split())) if text else None


def months_attrs(months: tuple[int, ...] | None) -> dict[str, str]:
    """A season as an attribute. Text comes back the same from every format."""
    return {} if months is None else {"season_months": " ".join(map(str, months))}


def split_origin(
    series: xr.DataArray, dim: Hashable | None
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Part an excess from the threshold that it carries, which later levels add back."""
    meaning = Meaning.of(series)
    name = meaning.excess_over or meaning.peaks_over
    if name is None or (meaning.peaks_over and name not in series.coords):
        if series.name == "excess" and PEAK_THRESHOLD in series.coords:
            warn(
                "This excess has lost its attributes, as it can in arithmetic, so its threshold is "
                "not added to the levels: convert the series before you take its peaks."
            )
        return series, None
    if name not in series.coords or (dim in series[name].dims and dim != BLOCK_START):
        raise InputError(
            f"This excess has lost the coordinate {name!r} that holds its threshold: restore it, "
            "or delete the attribute 'excess_over' to get levels of the excess itself."
        )
    origin = series[name].reset_coords(drop=True)
    own, carried = units_of(series.attrs), units_of(origin.attrs)
    if own and carried and own != carried:
        raise InputError(
            f"This excess is in {own!r}, and the threshold that it carries in {carried!r}: "
            "convert the series before you take its peaks."
        )
    if BLOCK_START in origin.dims:  # where a fit repeats it, so that only its maxima carry it
        origin = origin.max(BLOCK_START)
    series = series.drop_vars(name)
    if meaning.peaks_over:
        excess = (series - origin).where(series != origin.clip(max=0), 0)
        series = excess.rename(series.name).assign_attrs(series.attrs)
    return series, origin


def with_checked_floor(meaning: Meaning, series: xr.DataArray) -> Meaning:
    """Put aside a floor that arithmetic has outdated, where the units or the values show that."""
    if not meaning.floor:
        return meaning
    if units_of(series.attrs) != meaning.floor_units:
        outdated = True
    elif series.chunks is not None:
        outdated = _follows_arithmetic(series.data)
    else:
        sizes = series.values[series.values > 0]
        outdated = bool(sizes.size) and sizes.min() < meaning.floor * (1 - 1e-6)
        # Of many events, some lie close to a true floor.
        if meaning.marks_droughts and sizes.size >= 30:
            outdated |= sizes.min() - meaning.floor > np.median(sizes) - sizes.min() > 0
    if not outdated:
        return meaning
    warn(
        f"Events below {meaning.floor:g} were dropped, but the values have been rescaled since, "
        "so that floor is not used: pass it in the new units as location=, or convert the series "
        "before you find its events."
    )
    return replace(meaning, floor=0)


def _follows_arithmetic(lazy: Any) -> bool:
    """Whether lazy values were computed with since they were events. Their graph tells."""
    names, seen = [lazy.name], set()
    while names:
        name = names.pop()
        step = str(name).rpartition("-")[0]
        if step in ("add", "sub", "mul", "truediv", "subtract", "multiply", "divide"):
            return True
        if name not in seen and step not in ("deficit", "duration", "excess"):
            names += lazy.dask.dependencies.get(name, ())
        seen.add(name)
    return False


def warn_of_added_threshold(excess: xr.DataArray, origin: xr.DataArray) -> None:
    """Notice an excess that has been computed with, as when its threshold is added by hand."""
    if excess.chunks is not None:
        changed = _follows_arithmetic(excess.data)
    elif origin.chunks is None and excess.count() >= 10 and (origin > 0).any():
        above = (excess - origin).values
        least, middle = np.nanmin(above), np.nanmedian(above)
        changed = 0 <= least <= middle - least < float(origin.min())
    else:
        changed = False
    if changed:
        warn(
            "This excess seems to have been added to or rescaled, and its threshold is added to "
            "the levels all the same: fit it as it was, or delete its attribute 'excess_over'."
        )
