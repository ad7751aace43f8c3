"""Shrinkage in space: each cell borrows from those near it, as far as they differ by chance."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, cell_numbers, empty_outputs, map_table
from gridfreq._memory import worker_memory_limit
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import SAME, describe
from gridfreq.cf.variables import Data
from gridfreq.distributions import LMoments, Parameters
from gridfreq.errors import InputError, warn
from gridfreq.fits import pivots
from gridfreq.fits.at_site import rename_clashing_dims
from gridfreq.fits.joined import finished
from gridfreq.fits.spec import FitSpec, Pooled
from gridfreq.models import zero_bound
from gridfreq.regional.bands import Shrunk, shrink
from gridfreq.regional.base import (
    SitePooling,
    poolable,
    site_inputs,
    variables,
    warn_if_members_are_stacked,
)
from gridfreq.regional.features import feature_table, places_of
from gridfreq.regional.index_flood import has_negative_values
from gridfreq.regional.noise import NOISE_DIMS, Field, has_record, site_noise
from gridfreq.regional.smoothing import Smooths, side_by_side
from gridfreq.status import Status, flag

_OF_THE_RECORD = "of a single record that would be as good as the shrunk fit"
#: What an interval needs.
_EQUIVALENT = {
    "effective_n": (f"number of values {_OF_THE_RECORD}", "1"),
    "effective_time": (f"blocks or years {_OF_THE_RECORD}, for p0 or the rate", "1"),
    "effective_l1": (f"mean {_OF_THE_RECORD}", SAME),
    "effective_l2": (f"L-scale {_OF_THE_RECORD}", SAME),
    "effective_t3": (f"L-skewness {_OF_THE_RECORD}", "1"),
    "effective_t4": (f"L-kurtosis {_OF_THE_RECORD}", "1"),
    "further_l1_se": ("further standard error of the mean", SAME),
    "further_t_se": ("further relative standard error of the L-CV", "1"),
}
_OWN = {
    "index": ("index of {}: the shrunk mean of the fitted values", SAME),
    "borrowed": ("whether the cell has too few events for a fit of its own", "1"),
}
_TOO_FEW = (Status.NO_EVENTS, Status.TOO_FEW_EVENTS, Status.CONSTANT_SAMPLE)
#: A record in which more events were to be expected lacks them by chance under once in 100 times.
_MOST_EXPECTED = 5
#: Larger records are simulated at this size, and their errors scaled down.
_LARGEST_SIMULATED = 200
#: The memory that each cell with data takes, in the one task that shrinks the map.
_CELL_BYTES = 3300


@dataclass(frozen=True)
class Shrinkage(SitePooling):
    """Empirical Bayes on the mean, the occurrence and the L-moment ratios, scale by scale."""

    name = "shrinkage"
    keyword = "shrink"

    shrink: bool = True
    traits: Data | None = None

    def apply(self, fit: xr.Dataset) -> xr.Dataset:
        spec = poolable(fit)
        if not has_record(fit):
            raise InputError(
                "Shrinkage measures the noise from the years of the record, which this fit lacks: "
                "fit the series itself."
            )
        warn_if_members_are_stacked(fit)
        _warn_if_workers_are_small(fit["status"])
        fit = rename_clashing_dims(fit, list(_OWN))
        inputs = site_inputs(fit) | self._places(fit)
        inputs |= {"noise": site_noise(fit), "signed": has_negative_values(fit)}
        if "observed_years" in fit:
            inputs["observed_years"] = fit["observed_years"]
        counted = spec.model.outputs(spec.law, 0)
        outputs = dict.fromkeys([*spec.law.parameter_names, "index", *_EQUIVALENT], Output())
        outputs |= {name: counted[name] for name in spec.model.occurrence}
        outputs |= dict.fromkeys(["status", "borrowed"], Output(dtype=np.int8))
        function = partial(
            _shrink_table, spec=spec, outputs=outputs, scaled=self.traits is not None
        )
        table = map_table(function, inputs, outputs, NOISE_DIMS)
        table = describe(table, spec.quantity, **_EQUIVALENT | _OWN | spec.own_words())
        result = fit.assign({name: table[name].variable for name in outputs})
        pooled = Pooled(self.name, fit["status"].size)
        return finished(result, replace(spec, pooling=pooled)).unify_chunks()

    def _places(self, fit: xr.Dataset) -> dict[str, xr.DataArray]:
        """Where the cells are, and the number of the map that each lies on, such as a member's."""
        like = fit["status"]
        try:
            places = places_of(fit, self.traits)
        except InputError:
            if self.traits is not None:
                raise
            places = _grid_places(like)
        spanned = {dim for values in places.values() for dim in values.dims} or set(like.dims)
        return places | {"map": cell_numbers(like.isel(dict.fromkeys(spanned, 0), drop=True))}

    def in_words(self, fit: xr.Dataset) -> str:
        return "each cell shrunk towards those near it"

    def sentences(self, fit: xr.Dataset) -> Iterator[str]:
        yield (
            "Each cell's mean, frequency of events and L-moment ratios were shrunk towards those "
            "of the cells near it. At each spatial scale, the share of the differences was kept "
            "that exceeded their sampling noise, which a jackknife over runs of years measured at "
            "all cells at once."
        )
        if borrowed := int(fit["borrowed"].sum()):
            yield f"{borrowed:,} of the cells had too few events for a fit of their own."

    def plausible_inputs(self, fit: xr.Dataset, correlation: Any) -> dict[str, xr.DataArray]:
        return variables(fit, "status", "index", *FitSpec.of(fit).model.occurrence, *_EQUIVALENT)

    def plausible_fits(
        self, cells: Arrays, spec: FitSpec, count: int, seed: int
    ) -> tuple[dict[str, Array], Array]:
        """Those of a single record that is as good, with the errors that it would not have."""
        law, size = spec.law, cells["effective_n"]
        moments = {name: cells[f"effective_{name}"] for name in LMoments._fields}
        # Few sizes are simulated, since each takes a table.
        simulated = np.round(
            1.3 ** np.round(np.log(np.minimum(size, _LARGEST_SIMULATED)) / np.log(1.3))
        )
        record = {name: cells[name] for name in spec.model.occurrence} | {"n": simulated}
        drawn, unreached = pivots.plausible_laws(moments | record, spec, count, seed)
        columns = LMoments(**{name: values[:, None] for name, values in moments.items()})
        centre = law.from_lmoments(columns, spec.location)
        if zero_bound.applies(spec.estimator):
            centre = law.from_lmoments(columns, 0.0).where(drawn.location[:, :1] == 0, centre)
        drawn = _towards(centre, drawn, np.sqrt(simulated / size)[:, None], law.positive_shape)
        errors = pivots.Errors(cells["index"], cells["further_l1_se"], cells["further_t_se"])
        laws = dict(zip(law.parameter_names, errors.added_to(drawn, spec, seed), strict=False))
        occurrence = spec.model.draw_occurrence_over(cells, cells["effective_time"], count, seed)
        return laws | occurrence, unreached


def _warn_if_workers_are_small(like: xr.DataArray) -> None:
    """A lazy fit does not tell how much is sea, so the work may still succeed."""
    limit, size = like.chunks and worker_memory_limit(), _CELL_BYTES * like.size
    if limit and size > 0.7 * limit:  # a worker needs the rest for itself
        warn(
            f"Shrinkage takes up to {size / 1e9:,.1f} GB on one worker, and a worker has "
            f"{limit / 1e9:,.1f} GB. If the workers die, give them more memory, or shrink one "
            "part of the map at a time."
        )


def _grid_places(like: xr.DataArray) -> dict[str, xr.DataArray]:
    """The rows and columns of a grid that has no longitude and latitude, if it is a grid."""
    axes = [dim for dim in like.dims if str(dim).lower() in ("x", "y", "i", "j", "row", "col")]
    if len(axes) == 2:
        return {f"place {d}": xr.DataArray(np.arange(float(like.sizes[d])), dims=[d]) for d in axes}
    if like.size > 1:
        warn(
            "These sites have no positions, so each borrows from all the others alike: give them "
            "lon and lat, or pass traits=."
        )
    return {}


def _towards(centre: Parameters, drawn: Parameters, factor: Array, positive: bool) -> Parameters:
    """Scale the departures of parameters from `centre`; those of positive ones as ratios."""
    as_ratio = (False, True, positive, False)
    scaled = (
        mid * (one / mid) ** factor if ratio else mid + factor * (one - mid)
        for mid, one, ratio in zip(centre, drawn, as_ratio, strict=True)
    )
    return Parameters(
        *(np.where(np.isnan(centre.scale), a, b) for a, b in zip(drawn, scaled, strict=True))
    )


def _shrink_table(
    sites: Arrays, spec: FitSpec, outputs: Mapping[str, Output], scaled: bool
) -> Arrays:
    count = len(sites["status"])
    points, located = np.empty((count, 0)), np.arange(count)
    if any(name.startswith("place") for name in sites):
        points, located = feature_table(sites, scaled, "place")
    result = empty_outputs(count, outputs) | {n: sites[n].copy() for n in spec.model.occurrence}
    # A cell with no position has no neighbours.
    result["status"] = flag(sites["status"], np.ones(count, dtype=bool), Status.NO_REGION)
    has_data = Field.of(sites["noise"], "occurrence").size[located] > 0
    for number in np.unique(sites["map"]):
        if (chosen := has_data & (sites["map"][located] == number)).any():
            order = np.flatnonzero(chosen)[side_by_side(points[chosen])]
            rows = located[order]
            # The noise is most of the table, so its rows are taken a field at a time.
            cells = {name: values[rows] for name, values in sites.items() if name != "noise"}
            field = partial(Field.of, sites["noise"], rows=rows)
            for name, values in _shrink_map(cells, field, Smooths.of(points[order]), spec).items():
                if name in result:
                    result[name][rows] = values
    return result


def _is_unlike(cells: Arrays, own: Field, smooths: Smooths) -> Array:
    """Whether a cell has no event in so long a record that it cannot be like those around it."""
    usual = smooths.mean(1, np.nan_to_num(own.value), own.size)
    return (cells["n"] == 0) & (usual * own.size > _MOST_EXPECTED)


def _shrink_map(
    cells: Arrays, field: Callable[[str], Field], smooths: Smooths, spec: FitSpec
) -> dict[str, Array]:
    def shrunk(name: str) -> Shrunk:
        return shrink(field(name), smooths)

    law, bound = spec.law, spec.location or 0
    # Values of both signs have no index to divide by.
    signed = spec.location is None and bool(law.of_logarithms or cells["signed"].any())
    centre, spread = (
        (shrunk("l1"), shrunk("log_l2")) if signed else (shrunk("log_index"), shrunk("t"))
    )
    ratios = [shrunk(name) for name in ("t3", "t4")[: law.n_shapes if spec.location is None else 0]]

    def moments(size: Array | float) -> LMoments:
        """The L-moments that a record of this size would give on average."""
        first, second, *rest = (f.value + f.unit_bias / size for f in (centre, spread, *ratios))
        if signed:
            return LMoments(first, np.exp(second), *rest)
        return LMoments(bound + np.exp(first), np.exp(first) * second, *rest)

    best, counted = moments(np.inf), field("occurrence")
    occurrence = shrink(counted, smooths)
    parameters = spec.law_with(best, spec.location, not signed)
    borrowed = np.isin(cells["status"], _TOO_FEW) & ~_is_unlike(cells, counted, smooths)
    usable = borrowed | np.isin(cells["status"], (Status.OK, Status.NO_SOLUTION))
    status = np.where(usable, Status.OK, cells["status"])
    status = flag(status, ~(occurrence.value > 0), Status.NO_EVENTS)
    unsolved = np.where(borrowed, cells["status"], Status.NO_SOLUTION)
    status = np.where((status == Status.OK) & np.isnan(parameters.scale), unsolved, status)
    fit = parameters.map(lambda values: np.where(status == Status.OK, values, np.nan))._asdict()
    # A river that is far from dry does not become so because a brook beside it is.
    always = spec.model.is_never_zero({**cells, **fit}, law) & ~borrowed
    fit |= spec.model.occurrence_like(cells, np.where(always, 1, occurrence.value))
    fit |= {
        "status": status,
        "index": best.l1 - bound,
        "borrowed": borrowed & (status == Status.OK),
    }

    # The field that sets the shape decides how long a single record would have to be.
    deciding = ratios[0] if ratios else spread if law.n_shapes or spec.location is None else centre
    size = np.clip(np.nan_to_num(deciding.unit_variance / deciding.error, nan=5), 5, 1e6)
    # Borrowing leaves no cell less sure than its own record does.
    size = np.maximum(size, cells["n"])
    l1_se, t_se = (
        np.sqrt(
            np.maximum(np.fmin(f.error, f.unit_variance / cells["n"]) - f.unit_variance / size, 0)
        )
        for f in (centre, spread)
    )
    time = occurrence.unit_variance / occurrence.error
    fit |= {f"effective_{name}": values for name, values in moments(size)._asdict().items()}
    return fit | {
        "effective_n": size,
        "effective_time": np.fmax(time, counted.size),
        "further_l1_se": l1_se if signed else l1_se * fit["index"],
        "further_t_se": t_se if signed else t_se / spread.value,
    }
