"""Combine the fits of a year's seasons."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np
import xarray as xr

from gridfreq.cf.meaning import BLOCK_START, Meaning
from gridfreq.cf.metadata import describe
from gridfreq.cf.selection import warn_if_other_site
from gridfreq.errors import InputError, warn
from gridfreq.events.blocks import BlockRule
from gridfreq.fits.joined import as_fit, finished, is_mark
from gridfreq.fits.levels import curve_inputs, origin
from gridfreq.fits.spec import FitSpec, Pooled
from gridfreq.status import Status


def combine_seasons(fits: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Give the law of the year's worst event from the fits of its seasons.

    A year is milder than a level only if every season is, and the seasons are taken as
    independent. That is no weighted mean of their laws. The fits may also be of kinds of event
    that share a season, such as storms of different origin.

    Parameters
    ----------
    fits : mapping
        Names, and for each a fit on the same cells, in the same units and of the same tail. Their
        models and laws may differ.

    Returns
    -------
    Dataset
        A fit for ``return_level``, ``return_period``, ``interval`` and ``rarity``. It holds each
        season's variables after its name, as in ``summer_scale``.

    Examples
    --------
    >>> import gridfreq
    >>> season = gridfreq.from_parameters(dist="exponential", scale=10)
    >>> year = gridfreq.combine_seasons({"summer": season, "winter": season})
    >>> round(year.drought.return_level(100).item(), 1)
    53.0
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError("Pass two or more fits by name, such as {'summer': ..., 'winter': ...}.")
    fits = {str(name): as_fit(fit) for name, fit in fits.items()}
    specs = {name: FitSpec.of(fit) for name, fit in fits.items()}
    _require_compatible(specs)
    if len(names := {spec.quantity.long_name for spec in specs.values()}) > 1:
        warn(f"The seasons' fits are of {' and of '.join(sorted(names))}: check that they compare.")
    for one, other in combinations(fits, 2):
        warn_if_other_site(fits[one], fits[other], f"The fits {one!r} and {other!r}")
    first = next(iter(specs.values()))
    months = [spec.blocks.months for spec in specs.values()]
    covered = None if None in months else tuple(sorted({m for own in months for m in own or ()}))
    spec = replace(
        first.combining({name: (_prefix(name), one) for name, one in specs.items()}),
        blocks=BlockRule(months=None if covered is None or len(covered) == 12 else covered),
        pooling=Pooled(),
        covariates=(),
        chosen=False,
        meaning=Meaning(),
        steps_per_year=None,
    )
    parts = [_prefixed(fit, specs[name], _prefix(name)) for name, fit in fits.items()]
    try:
        parts = list(xr.align(*parts, join="exact", exclude=[BLOCK_START]))
    except ValueError:
        raise InputError("The seasons' fits lie on different cells: give them the same.") from None
    result = xr.merge(parts, join="outer", compat="override", combine_attrs="override")
    return finished(
        describe(_with_totals(result, list(map(_prefix, fits))), spec.quantity, **_OWN), spec
    )


_OWN = {
    "scale": ("largest scale parameter of the seasons", None),
    "n": ("number of values in all seasons", "1"),
}


def season_fits(fit: xr.Dataset) -> dict[str, xr.Dataset]:
    """The fits that were combined, without their records."""
    found = {}
    for name, prefix, spec in FitSpec.of(fit).seasons:
        own = {n: str(n).removeprefix(prefix) for n in fit.variables if str(n).startswith(prefix)}
        part = fit[[n for n in own if n in fit.data_vars]]
        part = part.rename({old: new for old, new in own.items() if old in part.variables})
        part.attrs = json.loads(json.dumps(spec.attrs()))
        found[name] = part.assign(status=part["status"].fillna(int(Status.NO_DATA)))
    return found


def _prefix(name: str) -> str:
    return re.sub(r"\W+", "_", name) + "_"


def _require_compatible(specs: Mapping[str, FitSpec]) -> None:
    for (one, a), (other, b) in combinations(specs.items(), 2):
        shared = set(a.blocks.months or ()) & set(b.blocks.months or ())
        refusals = (
            (a.seasons or b.seasons, "include a combined fit: pass all seasons in one call"),
            (a.model.tail != b.model.tail, "are of different tails: fit both to lows or to highs"),
            (a.quantity.units != b.quantity.units, "differ in their units: convert one series"),
            (shared and a.blocks.months != b.blocks.months, "share months: give each its own"),
            (
                _prefix(one).startswith(_prefix(other)) or _prefix(other).startswith(_prefix(one)),
                "have names that begin alike: rename one",
            ),
        )
        for refused, cause in refusals:
            if refused:
                raise InputError(f"The fits {one!r} and {other!r} {cause}.")
        if a.blocks.months != b.blocks.months and None in (a.blocks.months, b.blocks.months):
            warn(
                f"Only one of the fits {one!r} and {other!r} names its months: if the other is of "
                "the whole year, those months count twice."
            )


def _prefixed(fit: xr.Dataset, spec: FitSpec, prefix: str) -> xr.Dataset:
    """A season's per-cell variables under their names in the combined fit."""
    curves, like = curve_inputs(fit), fit["status"]
    names = [n for n, v in fit.items() if n in curves or not {BLOCK_START, "step"} & set(v.dims)]
    part = fit[[name for name in names if not is_mark(name)]]
    # A season in which nothing ever happens is mild for certain, if high values are the worst.
    eventless = (like == Status.NO_EVENTS) & (spec.model.tail == "upper")
    start = (xr.zeros_like(like, float) + origin(fit)).drop_attrs(deep=False)
    part = part.assign(
        block=curves["block"]
        .broadcast_like(like)
        .assign_attrs(long_name="length of a block", units="year"),
        origin=start.assign_attrs(spec.quantity.attrs("level from which the law of {} starts")),
        eventless=eventless.astype(np.int8)
        .drop_attrs(deep=False)
        .assign_attrs(long_name="whether the season has no event"),
    )
    own = [*part.data_vars, *({"region"} & set(part.dims) - set(like.dims))]
    return part.rename({name: f"{prefix}{name}" for name in own}).drop_attrs(deep=False)


def _with_totals(fit: xr.Dataset, prefixes: list[str]) -> xr.Dataset:
    """Add the status and the sizes of the year, which every step asks a fit for."""
    scale = reduce(xr.ufuncs.fmax, (fit[f"{prefix}scale"] for prefix in prefixes))
    status = xr.where(scale.isnull(), int(Status.NO_EVENTS), int(Status.OK))
    for prefix in reversed(prefixes):
        own = fit[f"{prefix}status"]
        status = own.where((own != Status.OK) & (fit[f"{prefix}eventless"] == 0), status)
    totals = {"status": status.astype(np.int8), "scale": scale.where(status == Status.OK)}
    if all(f"{prefix}n" in fit for prefix in prefixes):
        totals["n"] = sum(fit[f"{prefix}n"] for prefix in prefixes)
    return fit.assign(totals)
