"""What decides a fit: checked once, and saved with it as plain attributes."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import Meaning
from gridfreq.cf.metadata import Quantity
from gridfreq.distributions import LAWS, Law, LMoments, Parameters
from gridfreq.errors import InputError, require_choice, require_count, warn
from gridfreq.estimators import Estimator
from gridfreq.events.blocks import BlockRule
from gridfreq.models import DEFAULT_MODEL, MODELS, Model, zero_bound
from gridfreq.models.base import ABILITIES
from gridfreq.models.record import Record
from gridfreq.models.seasons import Season, Seasons

#: Raise this when the variables or attributes of a fit change their meaning, and migrate.
FORMAT = 2
#: The attribute ``model`` of a joint fit, which has no `FitSpec`.
JOINT = "joint"
_OF_THE_VARIABLE = "variable_"


@dataclass(frozen=True)
class Pooled:
    """How a fit was pooled. `kind` is a key of `regional.POOLINGS`, and `cells` their number."""

    kind: str = "none"
    cells: int | None = None
    weights: str | None = None
    neighbours: int | None = None

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> "Pooled":
        """The inverse of `attrs`. Format 1 does not name the kind."""
        if "pooled_cells" not in attrs:
            return cls()
        kind = attrs.get("site_pooling", "neighbours" if "neighbours" in attrs else "regions")
        return cls(kind, attrs["pooled_cells"], attrs.get("weights"), attrs.get("neighbours"))

    def attrs(self) -> dict[str, Any]:
        """The attributes of a fit."""
        if self.cells is None:
            return {}
        own = {"weights": self.weights, "neighbours": self.neighbours}
        return {"site_pooling": self.kind, "pooled_cells": self.cells} | own


@dataclass(frozen=True)
class FitSpec:
    """Everything that decides a fit but the data.

    Attributes
    ----------
    covariates : tuple of (parameter, covariate)
        What follows what. `chosen` says whether the fit was taken at values of them.
    meaning : Meaning
        What was known of the fitted values.
    given : bool
        The parameters were given, and not estimated.
    bound_is_default : bool
        The user left the lower bound to gridfreq.
    seasons : tuple of (name, prefix of its variables, FitSpec)
        The fits that were combined into this one.
    """

    model: Model
    estimator: Estimator
    blocks: BlockRule = field(default_factory=BlockRule)
    pooling: Pooled = field(default_factory=Pooled)
    covariates: tuple[tuple[str, str], ...] = ()
    chosen: bool = False
    quantity: Quantity = field(default_factory=lambda: Quantity("the values", None))
    meaning: Meaning = field(default_factory=Meaning)
    steps_per_year: float | None = None
    given: bool = False
    bound_is_default: bool = False
    is_quick: bool = False
    seasons: tuple[tuple[str, str, "FitSpec"], ...] = ()

    @classmethod
    def checked(
        cls,
        model: str = DEFAULT_MODEL,
        dist: str | None = None,
        method: str | None = None,
        location: float | str | None = None,
        min_size: int | None = 5,
        **options: Any,
    ) -> "FitSpec":
        """Read the keywords of ``fit``: fill in the defaults, and refuse what makes no sense."""
        require_choice("model", model, MODELS)
        dist = MODELS[model].default_law if dist is None else dist
        require_choice("dist", dist, LAWS)
        law, options = LAWS[dist], {k: v for k, v in options.items() if v is not None}
        blocks = BlockRule.checked(**{k: options.pop(k) for k in BlockRule.OPTIONS if k in options})
        chosen = _model(model, options)
        chosen.check(law, blocks.length)
        method = method or chosen.default_method(law)
        bound = _lower_bound(law, location, chosen.estimates_bound(law, method))
        least = require_count("min_size", 5 if min_size is None else min_size)
        free = bound is None and location is not None
        estimator = Estimator(dist, method, bound, least, chosen.censoring, free, chosen.tail)
        return cls(chosen, estimator, blocks, bound_is_default=location is None)

    @classmethod
    def of(cls, fit: xr.Dataset | xr.DataArray) -> "FitSpec":
        """Read the attributes of a fit."""
        if not isinstance(fit, xr.Dataset) or "gridfreq_format" not in fit.attrs:
            raise InputError(
                "This is not a fit, or it has lost its attributes: call this on the Dataset "
                "that drought.fit or gridfreq.from_parameters returns."
            )
        require_known_format(fit)
        if fit.attrs.get("model") == JOINT:
            raise InputError(
                "This is a joint fit of two measures: call joint_return_period on it, or take the "
                "ordinary fit of one with drought.margin(name)."
            )
        arrays = {name: np.asarray(value) for name, value in fit.attrs.items()}
        attrs = {name: array.item() for name, array in arrays.items() if array.size == 1}
        if "seasons" in attrs:
            seasons = {
                n: (prefix, cls.of(xr.Dataset(attrs=own)))
                for n, prefix, own in json.loads(attrs["seasons"])
            }
            first = next(iter(seasons.values()))[1]
            quantity = Quantity(attrs["variable_long_name"], attrs.get("variable_units"))
            return cls(
                first.model, first.estimator, BlockRule.of(attrs), quantity=quantity
            ).combining(seasons)
        require_choice("model", attrs.get("model"), MODELS)
        kind = MODELS[attrs["model"]]
        model = kind(**{f.name: attrs[f.name] for f in fields(kind) if f.name in attrs})
        given = attrs["method"] == "given"
        method = "lmoments" if given else attrs["method"]
        bound, least = attrs.get("location"), attrs.get("min_size", 5)
        of_variable = {
            name.removeprefix(_OF_THE_VARIABLE): value
            for name, value in attrs.items()
            if name.startswith(_OF_THE_VARIABLE)
        }
        terms = (term.partition(":") for term in attrs.get("varying", "").split())
        return cls(
            model,
            Estimator(
                attrs["dist"],
                method,
                bound,
                least,
                model.censoring,
                "free_bound" in attrs,
                model.tail,
            ),
            BlockRule.of(attrs),
            Pooled.of(attrs),
            covariates=tuple((parameter, name) for parameter, _, name in terms),
            chosen="at" in attrs,
            quantity=Quantity(of_variable.get("long_name", "the values"), of_variable.get("units")),
            # What the name said of the values has been weighed already.
            meaning=Meaning.from_attrs(of_variable | {"long_name": ""}),
            steps_per_year=attrs.get("steps_per_year"),
            given=given,
        )

    def attrs(self) -> dict[str, Any]:
        """The attributes of a fit. netCDF holds neither None nor booleans."""
        names = ", ".join(self.covariate_names) or None
        of_variable = self.quantity.attrs() | self.meaning.value_attrs()
        attrs = {
            "Conventions": "CF-1.10",
            "gridfreq_format": FORMAT,
            **self.settings(),
            **self.blocks.attrs(),
            "min_size": self.estimator.min_size,
            "location": self.location,
            "free_bound": self.estimator.free_bound or None,
            **self._model_attrs(),
            **self.pooling.attrs(),
            "covariates": names,
            "varying": " ".join(map(":".join, self.covariates)) or None,
            "at": names if self.chosen else None,
            "steps_per_year": self.steps_per_year,
            **{_OF_THE_VARIABLE + name: value for name, value in of_variable.items()},
        }
        return {
            name: int(value) if isinstance(value, bool | np.bool_) else value
            for name, value in attrs.items()
            if value is not None
        }

    def _model_attrs(self) -> dict[str, Any]:
        if not self.seasons:
            return asdict(self.model)
        return {
            "seasons": json.dumps(
                [(name, prefix, own.attrs()) for name, prefix, own in self.seasons]
            )
        }

    @property
    def worst(self) -> Quantity:
        """What the levels are of. Their name says so if that is the lowest value."""
        name = self.quantity.long_name
        if self.model.tail == "upper" or "lowest" in name or "minim" in name.lower():
            return self.quantity
        return replace(self.quantity, long_name=f"the lowest {name.removeprefix('the ')}")

    def law_with(
        self, moments: LMoments, location: float | None, positive: Array | bool
    ) -> Parameters:
        """F with these L-moments, for values that are `positive` or not."""
        if location is not None:
            return self.law.from_lmoments(moments, location)
        return zero_bound.law_with(self.estimator, moments, positive)

    def combining(self, seasons: Mapping[str, tuple[str, "FitSpec"]]) -> "FitSpec":
        """The same for the year of these seasons, given with the prefixes of their variables."""
        listed = tuple((name, prefix, own) for name, (prefix, own) in seasons.items())
        model = Seasons(
            tuple(Season(name, prefix, own.model, own.law) for name, prefix, own in listed)
        )
        return replace(
            self, model=model, seasons=listed, given=any(own.given for *_, own in listed)
        )

    def own_words(self) -> dict[str, tuple[str, str | None]]:
        """The descriptions of variables that a law of logarithms gives another meaning."""
        if self.law.of_logarithms is None:
            return {}
        words = {"location": "mean", "scale": "standard deviation", "shape": "skewness"}
        words |= {"l1": "sample mean", "l2": "sample L-scale", "index": "shrunk mean"}
        words |= {"effective_l1": "effective mean", "effective_l2": "effective L-scale"}
        return {name: (f"{text} of log10 of {{}}", "1") for name, text in words.items()}

    def settings(self) -> dict[str, Any]:
        """The main options, which levels repeat in their attributes."""
        method = "given" if self.given else self.estimator.method
        return {
            "model": self.model.name,
            "dist": self.law.name,
            "method": method,
            "block": self.block,
        }

    @property
    def law(self) -> Law:
        """The law F."""
        return self.estimator.law.quick if self.is_quick else self.estimator.law

    @property
    def location(self) -> float | None:
        """The fixed lower bound of F; None if it has none, or it is estimated."""
        return self.estimator.location

    @property
    def block(self) -> Any:
        """The years in a block, or "auto"."""
        return self.blocks.length

    @property
    def covariate_names(self) -> list[str]:
        """The covariates."""
        return list(dict.fromkeys(name for _, name in self.covariates))

    @property
    def is_pooled(self) -> bool:
        """Whether cells borrow from each other."""
        return self.pooling.cells is not None

    @cached_property
    def quick(self) -> "FitSpec":
        """The same with the law's quick quantiles, for replicates."""
        return replace(self, is_quick=True)

    def with_block(self, length: Any) -> "FitSpec":
        """The same in blocks of this many years."""
        return replace(self, blocks=replace(self.blocks, length=length))

    def for_reading(self) -> "FitSpec":
        """The cheapest fit that cuts a record as this one does, and counts its events."""
        censor = self.model.censoring
        estimator = Estimator("gumbel", "lmoments" if censor is None else "ml", None, 2, censor)
        return FitSpec(self.model.with_one_law(), estimator, self.blocks, meaning=self.meaning)

    def above(self, floor: float) -> "FitSpec":
        """The same for a sample that has no value below `floor`, measured from the threshold."""
        bound = np.floor(floor) + 1 if self.law.discrete else floor
        if self.location is None or bound <= self.location:
            return self
        if self.bound_is_default:
            return replace(self, estimator=replace(self.estimator, location=float(bound)))
        warn(
            f"Small events were dropped, so the sample starts at {bound:g}, and the law at "
            f"{self.location:g}, which distorts its tail: omit location to start it there too."
        )
        return self

    def require(self, ability: str) -> None:
        """Refuse a step that the model does not support."""
        if ability not in self.model.supports:
            able = " or ".join(
                f"model={name!r}" for name, m in MODELS.items() if ability in m.supports
            )
            raise InputError(f"model={self.model.name!r} cannot {ABILITIES[ability]}: use {able}.")

    def fit(self, record: Record) -> dict[str, Array]:
        """Fit every cell of a record."""
        return self.model.fit(record, self.estimator)

    def level(self, fit: Arrays, log_g: Array) -> Array:
        """The levels, as (cell, level), at which ``log G`` takes these values."""
        return self.model.level(fit, self.law, log_g)

    def log_g(self, fit: Arrays, x: Array) -> Array:
        """``log G`` at levels given as (cell, level)."""
        return self.model.log_g(fit, self.law, x)


def require_known_format(fit: xr.Dataset) -> None:
    """Refuse a fit that a later release has saved."""
    if fit.attrs.get("gridfreq_format", FORMAT) > FORMAT:
        raise InputError(
            f"This fit has format {fit.attrs['gridfreq_format']}, and this gridfreq reads "
            f"formats up to {FORMAT}: upgrade gridfreq."
        )


def _model(name: str, options: Mapping[str, Any]) -> Model:
    """A model with its own options, each checked as it declares."""
    own = {option.name: option for option in fields(MODELS[name])}
    for key in options.keys() - own.keys():
        owners = [n for n, m in MODELS.items() if key in (option.name for option in fields(m))]
        if not owners:
            known = ["dist", "method", "location", "min_size", *BlockRule.OPTIONS, *own]
            require_choice("option of a fit", key, known)
        raise InputError(f"{key} belongs to model={owners[0]!r}: use that, or omit it.")
    return MODELS[name](**{k: own[k].metadata["check"](k, value) for k, value in options.items()})


def _lower_bound(law: Law, location: float | str | None, estimated: bool) -> float | None:
    if isinstance(location, str) and location == "free":
        return None
    if location is None:
        if not law.bounded_below or estimated:
            return None
        return 1.0 if law.discrete else 0.0
    if not isinstance(location, Real) or not np.isfinite(float(location)):
        raise InputError(f"location is {location!r}: pass one finite number, or 'free'.")
    if not law.bounded_below:
        bounded = ", ".join(name for name, other in LAWS.items() if other.bounded_below)
        raise InputError(
            f"location fixes a lower bound, which dist={law.name!r} lacks: use one of {bounded}."
        )
    return float(location)
