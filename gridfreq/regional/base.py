"""What every way of pooling sites offers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.distributions import LMoments
from gridfreq.errors import InputError
from gridfreq.fits import pivots
from gridfreq.fits.records import require_record
from gridfreq.fits.spec import FitSpec


@dataclass(frozen=True)
class SitePooling:
    """A way for cells to borrow from each other. Its fields are its keywords of ``fit``.

    Only `apply` uses the fields. The other methods read a fit, which holds all that they need.
    """

    #: Its key in `POOLINGS`, and in a saved fit.
    name: ClassVar[str]
    #: The keyword that asks for it.
    keyword: ClassVar[str | None] = None
    #: Whether cells share growth curves.
    has_growth_curves: ClassVar[bool] = False

    def apply(self, fit: xr.Dataset) -> xr.Dataset:
        """Turn an at-site fit into a pooled one."""
        raise NotImplementedError

    def in_words(self, fit: xr.Dataset) -> str:
        """What was done, as a clause; empty if nothing was."""
        raise NotImplementedError

    def sentences(self, fit: xr.Dataset) -> Iterator[str]:
        """What a methods section must add about it."""
        yield from ()

    def plausible_inputs(self, fit: xr.Dataset, correlation: Any) -> dict[str, xr.DataArray]:
        """What `plausible_fits` needs of each cell, beside its curve."""
        raise NotImplementedError

    def plausible_fits(
        self, cells: Arrays, spec: FitSpec, count: int, seed: int
    ) -> tuple[dict[str, Array], Array]:
        """`count` fits that could be each cell's true one, and how many of them fall short."""
        laws, unreached = pivots.plausible_laws(cells, spec, count, seed)
        named = dict(zip(spec.law.parameter_names, laws, strict=False))
        return named | spec.model.draw_occurrence(cells, count, seed), unreached


@dataclass(frozen=True)
class NoPooling(SitePooling):
    """Each cell keeps to its own record."""

    name = "none"

    def apply(self, fit: xr.Dataset) -> xr.Dataset:
        return fit

    def in_words(self, fit: xr.Dataset) -> str:
        return ""

    def plausible_inputs(self, fit: xr.Dataset, correlation: Any) -> dict[str, xr.DataArray]:
        return variables(fit, "status", "n", "n_blocks", *LMoments._fields)


def variables(fit: xr.Dataset, *names: str) -> dict[str, xr.DataArray]:
    """Some variables that only a fit to data has."""
    require_record(fit, *names)
    return {name: fit[name] for name in names}


def site_inputs(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    """The small table that pooling works from."""
    occurrence = FitSpec.of(fit).model.occurrence
    return variables(fit, "status", "n", "n_blocks", *LMoments._fields, *occurrence)


def poolable(fit: xr.Dataset) -> FitSpec:
    """The options of a fit whose sites can be pooled, or an error."""
    spec = FitSpec.of(fit)
    method = spec.settings()["method"]
    refusals = (
        (spec.is_pooled, "a fit that is regional already", "start from the at-site fit"),
        (method != "lmoments", f"method={method!r}", "use method='lmoments'"),
        (spec.law.discrete, "a discrete law, which has no scale", "use a continuous one"),
        (spec.blocks.is_auto, "blocks that differ by cell", "pass a fixed block"),
    )
    spec.require("pooling")
    for refused, cause, cure in refusals:
        if refused:
            raise InputError(f"Sites cannot be pooled with {cause}: {cure}.")
    return spec
