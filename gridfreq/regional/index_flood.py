"""The index-flood method: sites share one growth curve, and each keeps its own scale."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, map_table
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import BLOCK_START
from gridfreq.cf.metadata import describe
from gridfreq.cf.space import copies
from gridfreq.cf.variables import conform
from gridfreq.distributions import LMoments, Parameters
from gridfreq.errors import InputError, require_choice
from gridfreq.fits.at_site import rename_clashing_dims
from gridfreq.fits.joined import finished
from gridfreq.fits.pivots import Errors
from gridfreq.fits.spec import FitSpec, Pooled
from gridfreq.models.base import parameters_of
from gridfreq.regional.base import SitePooling, poolable, site_inputs, variables
from gridfreq.regional.departures import DEPARTURES, Groups, departures
from gridfreq.regional.dependence import region_correlation
from gridfreq.regional.labels import Regions, named_variable
from gridfreq.regional.noise import NOISE_DIMS, has_record, site_noise
from gridfreq.status import Status, flag
from gridfreq.typing import Weights

Members: TypeAlias = Callable[[Arrays, Array], tuple[Any, Array]]

_AVERAGES = ("t", "t3", "t4", "n", "effective_size")
#: What the plausible fits of a region are drawn from.
POOL_VARIABLES = (*(f"region_{name}" for name in _AVERAGES), "region_p0")
#: Above this L-CV, the error of a mean of signed values outweighs what pooling gains.
_LARGEST_SIGNED_LCV = 0.5
#: A region with more such sites is not pooled: the rest would be a biased choice.
_MOST_NEAR_ZERO = 0.2


@dataclass(frozen=True)
class IndexFlood(SitePooling):
    """What fixed regions and regions of influence share."""

    has_growth_curves = True

    weights: Weights = "length"
    index: Any = None

    def sites(self, fit: xr.Dataset) -> tuple[xr.Dataset, dict[str, xr.DataArray]]:
        """The fit with room for the new variables, and the table of its sites."""
        if (law := poolable(fit).law).of_logarithms is not None:
            raise InputError(
                f"The {law.title} law has no growth curve, since its moments are those of "
                "logarithms: use another law, or shrink=True."
            )
        require_choice("weights", self.weights, ("length", "equal"))
        fit = rename_clashing_dims(fit, ["index", "pooled"])
        given = named_variable(fit, np.nan if self.index is None else self.index, "index")
        given = conform(given, fit["status"], "index").astype(float)
        own = {"given": given, "signed": has_negative_values(fit), "copies": copies(fit)}
        if has_record(fit):
            own["noise"] = site_noise(fit)
        return fit, site_inputs(fit) | own

    def pooled(
        self,
        fit: xr.Dataset,
        inputs: Mapping[str, xr.DataArray],
        members: Members,
        by_group: Output,
    ) -> xr.Dataset:
        """The fit with its groups' growth curves."""
        spec = FitSpec.of(fit)
        counted = spec.model.outputs(spec.law, 0)
        outputs = dict.fromkeys([*spec.law.parameter_names, "index"], Output())
        outputs |= {name: counted[name] for name in spec.model.occurrence}
        outputs |= dict.fromkeys(["status", "pooled"], Output(dtype=np.int8))
        outputs |= {f"growth_{name}": by_group for name in spec.law.parameter_names}
        outputs |= {f"region_{name}": by_group for name in (*_AVERAGES, spec.model.occurrence[0])}
        if not by_group.per_cell:
            outputs["region_size"] = replace(by_group, dtype=np.int32)
        function = partial(_pool_table, spec=spec, weights=self.weights, members=members)
        if "noise" in inputs:
            outputs |= dict.fromkeys(DEPARTURES, Output())
        table = describe(
            map_table(function, inputs, outputs, NOISE_DIMS), spec.quantity, **DEPARTURES
        )
        result = fit.drop_vars(["cluster", "region", *outputs], errors="ignore")
        return result.assign({name: table[name].variable for name in outputs})

    def with_correlation(self, fit: xr.Dataset, estimate: Callable[[], xr.DataArray]) -> xr.Dataset:
        """Keep the sites' correlation, so that a single site's interval needs no other site."""
        spec = FitSpec.of(fit)
        if spec.model.extremes not in fit:
            return fit
        described = describe(estimate().to_dataset(), spec.quantity)["correlation"]
        return fit.assign(region_correlation=described.variable.transpose(*fit["region_t"].dims))

    def spec_of(self, fit: xr.Dataset, **own: Any) -> FitSpec:
        """The options of the pooled fit."""
        pooled = Pooled(self.name, fit["status"].size, self.weights, **own)
        return replace(FitSpec.of(fit), pooling=pooled)

    def plausible_inputs(self, fit: xr.Dataset, correlation: Any) -> dict[str, xr.DataArray]:
        pool = {name: fit[name] for name in POOL_VARIABLES if name in fit}
        pool["correlation"] = region_correlation(fit, correlation)
        if "cluster" in fit.variables:
            pool = {name: Regions.of(fit).spread(values) for name, values in pool.items()}
        own = [name for name in (*DEPARTURES, *FitSpec.of(fit).model.occurrence) if name in fit]
        return variables(fit, "status", "n", "n_blocks", "index", "pooled", *own) | pool

    def plausible_fits(
        self, cells: Arrays, spec: FitSpec, count: int, seed: int
    ) -> tuple[dict[str, Array], Array]:
        """Those of a homogeneous region, and then each site's departure from it."""
        fits, unreached = super().plausible_fits(cells, spec, count, seed)
        if "departure_t" not in cells:
            return fits, unreached
        names = (
            "further_l1_se",
            "departure_t_se",
            "departure_t3_se",
            "departure_t",
            "departure_t3",
        )
        laws = Errors(cells["index"], *(cells[name] for name in names)).added_to(
            parameters_of(fits, spec.law), spec, seed
        )
        fits |= zip(spec.law.parameter_names, laws, strict=False)
        if (ungauged := (cells["n_blocks"] == 0) & (cells["effective_time"] > 0)).any():
            drawn = spec.model.draw_occurrence_over(cells, cells["effective_time"], count, seed)
            fits |= {name: np.where(ungauged[:, None], v, fits[name]) for name, v in drawn.items()}
        return fits, unreached


@dataclass(frozen=True)
class FixedRegions(IndexFlood):
    """One growth curve for each region (Hosking and Wallis 1997)."""

    name = "regions"
    keyword = "regions"

    regions: Any = None

    def apply(self, fit: xr.Dataset) -> xr.Dataset:
        fit, inputs = self.sites(fit)
        found = Regions.given(named_variable(fit, self.regions, "regions"), fit["status"])
        members = partial(_region_members, count=len(found.names))
        by_region = Output(found.dim, per_cell=False)
        result = self.pooled(fit, inputs | {"code": found.codes}, members, by_region)
        result = self.with_correlation(
            result, partial(region_correlation, result, "estimate", found)
        )
        labels = found.labels.transpose(*fit["status"].dims).variable.copy(deep=False)
        labels.attrs, labels.encoding = {"long_name": "region"} | labels.attrs, {}
        return finished(
            found.label(result.assign(cluster=labels)), self.spec_of(fit)
        ).unify_chunks()

    def in_words(self, fit: xr.Dataset) -> str:
        count = fit.sizes.get("region", 1)
        return "pooled in 1 region" if count == 1 else f"pooled in {count} regions"


def has_negative_values(fit: xr.Dataset) -> xr.DataArray:
    """Whether each cell's fitted values take both signs, as far as the fit shows."""
    model = FitSpec.of(fit).model
    if model.reads_events or model.extremes not in fit:
        return xr.DataArray(False)
    return (fit[model.extremes].reset_coords(drop=True) < 0).any(BLOCK_START)


def near_zero(sites: Arrays, index: Array) -> Array:
    """The sites whose values take both signs, and whose mean is too small to divide by."""
    lcv = sites["l2"] / np.maximum(index, 0)
    return (lcv > np.where(sites["signed"], _LARGEST_SIGNED_LCV, 1 + 1e-9)) & (sites["l2"] > 0)


def refuse_index_near_zero() -> None:
    """Say that no site is left to pool."""
    raise InputError(
        "These values take both signs, and their mean, the index, is too near 0 to pool by: "
        "fit each site on its own, or measure the values from a level that lies well below them."
    )


def site_ratios(sites: Arrays, spec: FitSpec) -> tuple[Array, Array]:
    """Each site's index, and its L-CV, L-skewness and L-kurtosis along a last axis."""
    index = sites["l1"] - (spec.location or 0)
    lcv = np.where(index > 0, sites["l2"] / index, np.nan)
    return index, np.stack([lcv, sites["t3"], sites["t4"]], axis=-1)


def growth_parameters(ratios: Array, spec: FitSpec) -> Parameters:
    """The law with a mean of 1 and these ratios, given along the last axis."""
    moments = LMoments(1.0, *np.moveaxis(ratios, -1, 0))
    return spec.law_with(moments, None if spec.location is None else 0.0, True)


def scaled(growth: Parameters, index: Array, spec: FitSpec) -> Parameters:
    """A growth curve on a site's own scale."""
    location = (spec.location or 0) + index * growth.location
    return growth._replace(location=location, scale=index * growth.scale)


def _region_members(sites: Arrays, usable: Array, count: int) -> tuple[Any, Array]:
    """A sparse matrix of each group's sites, and each cell's group (-1 for none)."""
    rows = np.flatnonzero(usable & (sites["code"] >= 0))
    entries = np.ones(len(rows)), (sites["code"][rows], rows)
    return scipy.sparse.csr_array(entries, shape=(count, len(usable))), sites["code"]


def _pool_table(
    sites: Arrays,
    spec: FitSpec,
    weights: str,
    members: Members,
) -> Mapping[str, Array]:
    index, ratios = site_ratios(sites, spec)
    # A site may have L-moments that the law cannot match, and the region's are what count.
    status = np.where(sites["status"] == Status.NO_SOLUTION, Status.OK, sites["status"])
    status = flag(status, ~np.isfinite(ratios[:, 0]), Status.OUTSIDE_SUPPORT)
    candidates = np.isin(sites["status"], (Status.OK, Status.NO_SOLUTION))
    if (doubtful := candidates & near_zero(sites, index)).any():
        matrix, group = members(sites, candidates)
        share = np.append((matrix @ doubtful.astype(float)) / (matrix @ np.ones(len(group))), 0)
        signed = doubtful | (sites["signed"] & (share[group] > _MOST_NEAR_ZERO))
        status = flag(status, signed, Status.INDEX_NEAR_ZERO)
        if not (status == Status.OK).any():
            refuse_index_near_zero()
    usable = status == Status.OK
    matrix, group = members(sites, usable)
    weight = np.where(usable, sites["n"] if weights == "length" else 1.0, 0.0)
    once = 1 / sites.get("copies", 1)  # a longitude that the grid repeats counts once

    def mean(values: Array, weight: Array = weight) -> Array:
        known = usable & np.isfinite(values)
        weight = weight * once
        return (matrix @ np.where(known, weight * values, 0)) / (matrix @ (weight * known))

    def by_cell(values: Array) -> Array:
        return np.append(values, np.nan)[group]

    regional = np.column_stack([mean(ratio) for ratio in ratios.T])
    growth = growth_parameters(regional, spec)
    name = spec.model.occurrence[0]
    occurrence = mean(sites[name], sites["n_blocks"])
    mean_n = mean(sites["n"], np.ones(len(group)))
    # The number of sites of the mean size whose plain mean would be as precise.
    spread = matrix.power(2) @ np.where(usable, once * weight**2 / sites["n"], 0)
    effective = (matrix @ (once * weight)) ** 2 / (spread * mean_n)

    ungauged = np.isin(status, (Status.NO_DATA, Status.TOO_FEW_EVENTS)) & ~np.isnan(sites["given"])
    borrows = ungauged & (status == Status.NO_DATA)
    index = np.where(ungauged, sites["given"], np.where(usable, index, np.nan))
    status = flag(np.where(ungauged, Status.OK, status), ~(index > 0), Status.OUTSIDE_SUPPORT)
    status = flag(status, np.isinf(index), Status.INFINITE_VALUES)
    status = flag(status, np.isnan(by_cell(mean_n)), Status.NO_REGION)
    status = flag(status, np.isnan(by_cell(growth.scale)), Status.NO_SOLUTION)
    parameters = scaled(growth.map(by_cell), index, spec)
    fit = parameters.map(lambda values: np.where(status == Status.OK, values, np.nan))._asdict()
    fit |= {f"growth_{parameter}": values for parameter, values in growth._asdict().items()}
    averages = dict(zip(_AVERAGES, (*regional.T, mean_n, effective), strict=True))
    fit |= {f"region_{average}": values for average, values in averages.items()}
    borrowed = spec.model.occurrence_from(by_cell(occurrence), spec.block)
    if "zero_inflated" in borrowed:
        borrowed["zero_inflated"] = by_cell(mean(sites["zero_inflated"])) > 0
    fit |= {name: np.where(borrows, values, sites[name]) for name, values in borrowed.items()}
    if "noise" in sites:
        fit |= departures(sites, Groups(matrix, group), usable, index)
    return fit | {
        "status": status,
        "index": index,
        "pooled": usable & (group >= 0),
        "region_size": matrix @ np.ones(len(group)),
        f"region_{name}": occurrence,
    }
