"""What a run found, in the plain sentences that open its report."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.errors import InputError
from gridfreq.fits.records import block_lengths
from gridfreq.fits.spec import FitSpec
from gridfreq.report import words
from gridfreq.report.findings import Findings
from gridfreq.report.methods import threshold_in_words
from gridfreq.report.places import Places, goes_by_position, names_of
from gridfreq.status import Status

#: A run that asked for no limits still gets them, for so many places: fewer if each replicate
#: needs an optimiser or a whole series.
_LIMITS_UNASKED, _SLOW_LIMITS_UNASKED = 300, 12
_LEVEL = 0.9
_LIFETIME = 30
#: So many of the places that share the worst level are named.
_NAMED = 8
#: An upper limit of so many times the level is too vague to plan for.
_TOO_WIDE = 3


def one_cell(findings: Findings, number: int) -> xr.Dataset:
    """The fit of a cell, by its place among all cells when those are flattened."""
    status = findings.levels["status"]
    places = np.unravel_index(number, status.shape)
    return findings.fit.isel(dict(zip(status.dims, places, strict=True))).compute()


def runs_dry(fit: xr.Dataset, levels: xr.Dataset) -> Array:
    """Which cells have no law, but are at 0 so often that all their low levels are 0."""
    status = levels["status"]
    if FitSpec.of(fit).model.tail != "lower":
        return np.zeros(status.shape, bool)
    zero = (levels["return_level"] == 0).all("return_period")
    return ((status != Status.OK) & zero).transpose(*status.dims).values


@dataclass(frozen=True)
class Answer:
    """The level of one period: at the site, or at the typical place and the worst."""

    findings: Findings
    places: Places

    @property
    def spec(self) -> FitSpec:
        """What was fitted."""
        return self.places.spec

    @property
    def level(self) -> float:
        """The confidence of all limits in the report."""
        return self.findings.levels.attrs.get("level", _LEVEL)

    @cached_property
    def levels(self) -> xr.Dataset:
        """The run's levels, with limits if it has them or they are quickly had."""
        levels, spec = self.findings.levels, self.spec
        quick = spec.estimator.rule.by_moments and not spec.model.reads_events
        most = _LIMITS_UNASKED if quick else _SLOW_LIMITS_UNASKED
        if "upper" not in levels and levels["status"].size <= most:
            limits = self._interval(self.findings.fit, levels["return_period"].values)
            if limits is not None:
                levels = levels.assign({name: limits[name].variable for name in ("lower", "upper")})
        return levels.compute()

    @property
    def confidence(self) -> str:
        """The level of the limits, as a percentage."""
        return f"{100 * self.level:g} %"

    @cached_property
    def period(self) -> float:
        """The run's period that is nearest to 100 years."""
        periods = self.levels["return_period"].values
        return periods[np.argmin(abs(np.log(periods / 100)))].item()

    @property
    def subject(self) -> str:
        """What has a return period here."""
        if self.places.sign < 0:
            return "low"
        return "drought" if self.findings.events.keys() & {"threshold", "quantile"} else "level"

    @property
    def measure(self) -> str:
        """What is fitted, without the remarks that some files add to the name."""
        return self.spec.quantity.long_name.partition("; ")[0]

    @property
    def season(self) -> str:
        """The months that count, as " in June to August"; empty for the whole year."""
        months = self.spec.blocks.months
        return f" in {words.season(months)}" if months else ""

    @property
    def heading(self) -> str:
        """The report's title."""
        return f"Return levels of {self.spec.worst.long_name.partition('; ')[0]}{self.season}"

    @cached_property
    def ranked(self) -> Array:
        """The cells with a level, from the mildest to the worst."""
        values = self.places.sign * self._flat("return_level")
        dry = runs_dry(self.findings.fit, self.levels)
        known = (self.levels["status"].values == Status.OK) | dry
        cells = np.flatnonzero(known.ravel() & ~np.isnan(values))
        return cells[np.argsort(values[cells], kind="stable")]

    def findings_in_words(self) -> Iterator[str]:
        """The headline, and for several places their spread."""
        noun, ranked, status = self.places.noun, self.ranked, self.levels["status"].values
        name = f"{self.period:g}-year {self.subject}"
        with_data = np.count_nonzero(status != Status.NO_DATA)
        if not ranked.size:
            yield f"This run cannot say what the {name} is, because nothing could be fitted."
            return
        what = f"The {name} of {'the ' * self.measure[:1].isdigit()}{self.measure}"
        if self.subject == "drought":
            what = f"The {self.measure.removeprefix('drought ')} of the {name}"
        what += self.season
        if self.findings.climate:
            what += f" {self.findings.climate}"
        if status.size == 1:
            yield f"{what} is {self._level_at(ranked[0])}."
            return
        typical, worst = ranked[len(ranked) // 2], ranked[-1]
        at_typical, at_worst = names_of(self.levels, np.array([typical, worst]))
        if at_worst.isdigit():  # it would read as a value
            at_worst = f"{noun} {at_worst}"
        if 2 * len(ranked) < with_data:
            yield (
                f"Only {len(ranked):,} of the {with_data:,} {noun}s with data could be fitted, so "
                "this run does not describe the whole area."
            )
            noun = f"fitted {noun}"
        if len(ranked) > 1 and not np.ptp(self._flat("return_level")[ranked]):
            yield f"{what} is {self.amount(self._flat('return_level')[worst])} in every {noun}."
            return
        if len(ranked) == 1:
            yield f"{what} is {self._level_at(worst)} at {at_worst}."
            return
        if len(ranked) > 2:
            yield f"{what} is {self._level_at(typical)} in the typical {noun} ({at_typical})."
            what = "It"
        extreme = "highest" if self.places.sign > 0 else "lowest"
        values = self._flat("return_level")[ranked]
        if len(tied := ranked[values == values[-1]]) > 1:
            names = "; ".join(names_of(self.levels, tied[:_NAMED]))
            more = f"; and {len(tied) - _NAMED:,} more" if len(tied) > _NAMED else ""
            amount = self.amount(values[-1])
            yield f"{what} is {extreme}, {amount}, at {len(tied):,} {noun}s: {names}{more}."
        else:
            yield f"{what} is {extreme} at {at_worst}: {self._level_at(worst)}."
        low, high = np.percentile(values, [5, 95], method="nearest")
        if len(ranked) >= 20 and low < high:
            remark = "Sites differ in size and climate, so look up your own below."
            if goes_by_position(self.places.cells):
                remark = f"The {extreme} of many estimates owes something to chance."
            yield (
                f"In nine {noun}s out of ten it lies between {words.figure(low)} and "
                f"{self.amount(high)}. {remark}"
            )

    def meaning(self) -> Iterator[str]:
        """What the period and the measure stand for."""
        chance = 1 / self.period
        in_lifetime = 1 - (1 - chance) ** _LIFETIME
        side = (
            "worse" if self.subject == "drought" else "higher" if self.places.sign > 0 else "lower"
        )
        thing = "drought" if self.subject == "drought" else "value"
        yield (
            f"“{self.period:g}-year” means that at any one place a {side} {thing} has a chance of "
            f"{words.percent(chance)} in each year, or {words.percent(in_lifetime)} "
            f"in {_LIFETIME} years. It keeps no timetable: two can come in a row."
        )
        if self.subject == "drought" and (self._flat("return_level") == 0).any():
            yield f"A level of 0 means that droughts come less than once in {self.period:g} years."
        if self.subject == "low" and (self._flat("return_level") == 0).any():
            yield (
                "A level of 0 is the exception: the place falls to 0 with at least that chance, "
                "and may do so every year."
            )
        if self.season:
            yield f"Only what happens{self.season} counts. The rest of the year may be worse."
        if self.subject == "drought" and "deficit" in self.measure:
            threshold = threshold_in_words(self.findings.events, "threshold", "quantile")
            yield (
                f"A drought is a spell below the threshold, which is {threshold}. Its deficit is "
                "the shortfall, added up from its start to its end."
            )
        if self.spec.quantity.units is None:
            yield "The input names no units, so these numbers have none. Give them with --units."
        elif self.measure.endswith("in time steps"):
            yield f"A time step is {words.step(self.findings.axis.step_name)}."
        elif not words.unit(self.spec.quantity.units):
            yield "These numbers have no units."
        if self.levels["return_level"].attrs.get("predictive"):
            yield (
                "The levels allow for the error of the fit, and so are a little more severe. The "
                "curves and the rarity of past years do not allow for it."
            )

    def trust(self) -> Iterator[str]:
        """What the levels rest on, and what their limits cover."""
        if not self.ranked.size:
            yield (
                "The causes are listed below. Where events are too few, choose a milder threshold "
                "or a longer record. “gridfreq info” shows how the input was understood."
            )
            return
        fit, typical = self.findings.fit, self.ranked[len(self.ranked) // 2]
        years = (fit["n_blocks"] * block_lengths(fit, self.spec)).values.ravel()[self.ranked]
        record = "The record" if len(self.ranked) == 1 else "The typical record"
        yield f"{record} has {np.median(years):,.0f} usable years."
        level, limits = self._flat("return_level")[typical], self._limits_at(typical)
        if limits is not None:
            yield (
                f"Limits are drawn so that they hold the true level in {self.confidence} of records"
                " like this one. They allow for the shortness of the record, but not for a wrong "
                "model or for changes in climate and water use that the model leaves out."
            )
            yield from self._spread(level, *limits)

    def _spread(self, level: float, lower: float, upper: float) -> Iterator[str]:
        """How far off the typical level may be, and what to plan for."""
        where = "" if len(self.ranked) == 1 else f" in the typical {self.places.noun}"
        advice = f"plan for the {'upper' if self.places.sign > 0 else 'lower'} limit"
        if 0 <= lower < level and np.isfinite(upper):
            higher = f"{100 * (upper / level - 1):.0f} % higher than the estimate"
            if upper > _TOO_WIDE * level:
                higher = f"{words.two_digits(upper / level)} times the estimate"
                advice = "narrow these limits first, by pooling similar sites or by a longer record"
            lowest = f"{100 * (1 - lower / level):.0f} % lower"
            yield f"The true level{where} may be {lowest} or {higher}."
        yield f"Where failure is costly, {advice}."

    def amount(self, value: float) -> str:
        """A value with its units."""
        return f"{words.figure(float(value))} {words.unit(self.spec.quantity.units)}".strip()

    def _flat(self, name: str) -> Array:
        values = self.levels[name].sel(return_period=self.period)
        return values.transpose(*self.levels["status"].dims).values.ravel()

    def _level_at(self, number: int) -> str:
        text = self.amount(self._flat("return_level")[number])
        if (limits := self._limits_at(number)) is None:
            return text
        low, high = map(words.figure, limits)
        return f"{text} ({self.confidence} limits: {low} to {high})"

    @cached_property
    def _known_limits(self) -> dict[int, tuple[float, float] | None]:
        return {}

    def _limits_at(self, number: int) -> tuple[float, float] | None:
        if number not in self._known_limits:
            pair = np.full(2, np.nan)
            if "upper" in self.levels:
                pair = np.array([self._flat(name)[number] for name in ("lower", "upper")])
            elif found := self._interval(one_cell(self.findings, number), [self.period]):
                pair = np.array([found[name].item() for name in ("lower", "upper")])
            self._known_limits[number] = None if np.isnan(pair).any() else (pair[0], pair[1])
        return self._known_limits[number]

    def _interval(self, fit: xr.Dataset, periods: object) -> xr.Dataset | None:
        try:
            return fit.drought.interval(periods, level=_LEVEL, seed=self.findings.seed).compute()
        except InputError:  # this kind of fit has no limits, and the answer goes without
            return None
