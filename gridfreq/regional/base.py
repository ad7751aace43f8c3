"""What every way of pooling sites offers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.cf.space import find_lon_lat, repeated_cells
from gridfreq.distributions import LMoments
from gridfreq.errors import InputError, warn
from gridfreq.fits import pivots
from gridfreq.fits.records import require_record
from gridfreq.fits.spec import FitSpec

_MEMBER_NAMES = ("member", "member_id", "realization", "number", "run", "ensemble", "model")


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


def warn_if_members_are_stacked(fit: xr.Dataset) -> None:
    """Warn if the runs of an ensemble share a dimension with the cells, and so pass for sites."""
    cells = fit["status"]
    # stack leaves the members as a level of the index, which shows even if positions are lazy.
    stacked = any(
        name in _MEMBER_NAMES and index.get_level_values(name).nunique() > 1
        for dim, index in cells.indexes.items()
        if dim in cells.dims and index.nlevels > 1
        for name in index.names
    )
    with suppress(InputError):  # the cells have no positions
        lon, lat = xr.broadcast(*find_lon_lat(cells))
        if lon.chunks is None and lat.chunks is None:
            # Two gauges may share a position, but a third of all sites do not repeat others.
            stacked |= repeated_cells(lon.values, lat.values).mean() > 1 / 3
    if stacked:
        warn(
            "The members of an ensemble seem to be stacked with the cells, since the same sites "
            "recur. They borrow from each other as if they were neighbours: keep the members as a "
            "dimension of their own, or give them one fit with members=."
        )
