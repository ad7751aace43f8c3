"""The index-flood method: sites share one growth curve, and each keeps its own scale."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, map_table, slabs
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import describe
from gridfreq.cf.variables import Data, conform
from gridfreq.distributions import LMoments, Parameters
from gridfreq.errors import InputError, require_choice, require_count
from gridfreq.fits.at_site import apart, require_record
from gridfreq.models.options import FitOptions, quantity_of
from gridfreq.regional.dependence import neighbour_correlation, region_correlation
from gridfreq.regional.features import feature_inputs, feature_table, unit_vectors
from gridfreq.regional.labels import Regions, is_regional, named_variable
from gridfreq.status import Status, flag

Weights: TypeAlias = Literal["length", "equal"]

_AVERAGES = ("t", "t3", "t4", "n", "effective_size")


def regionalize(
    fit: xr.Dataset,
    *,
    regions: Any = None,
    neighbours: int | None = None,
    traits: Data | None = None,
    weights: Weights = "length",
    index: Any = None,
) -> xr.Dataset:
    """Turn an at-site fit into a regional one, without reading the series again.

    Parameters
    ----------
    regions : DataArray, str or int, optional
        Each cell's region, as integers (0 is none) or text (empty is none); the name of a
        coordinate that holds them; or 1 for a single region.
    neighbours : int, optional
        Instead, give each cell its own region of influence: this many nearest sites, itself
        included, weighted by ``1 - (distance / distance of the next site) ** 2``.
    traits : Dataset, optional
        Measure those distances between these variables, standardised, and not on the sphere.
    weights : {"length", "equal"}
        Weigh each site by its sample size, or all alike.
    index : DataArray or str, optional
        The index of cells with no record, or too few events. A cell with no record also takes
        its region's mean ``p0`` or ``rate``. Other cells keep their own index.

    Returns
    -------
    Dataset
        A fit, with ``index``, ``cluster``, and ``growth_location``, ``growth_scale`` and
        ``growth_shape`` along ``region`` (with `neighbours`, for each cell).
    """
    options = _poolable(fit, weights)
    if (regions is None) == (neighbours is None) or (traits is not None and neighbours is None):
        raise InputError("Pass either regions=, or neighbours= with optional traits=.")
    fit = apart(fit, ["index", "pooled"])
    like = fit["status"]
    inputs = site_inputs(fit)
    given = named_variable(fit, np.nan if index is None else index, "index")
    inputs["given"] = conform(given, like, "index").astype(float)
    outputs = _cell_outputs(options)
    pooled = [f"growth_{name}" for name in options.law.parameter_names]
    pooled += [f"region_{name}" for name in (*_AVERAGES, _occurrence(options))]
    if neighbours is None:
        found = Regions.given(named_variable(fit, regions, "regions"), like)
        inputs["code"] = found.codes
        outputs |= dict.fromkeys(pooled, Output(found.dim, per_cell=False))
        outputs["region_size"] = Output(found.dim, np.int32, per_cell=False)
        members: Any = partial(_region_members, count=len(found.names))
    else:
        places = unit_vectors(fit) if traits is None else feature_inputs(traits)
        inputs |= {f"place {n}": conform(v, like, "traits") for n, v in places.items()}
        outputs |= dict.fromkeys(pooled, Output())
        size = require_count("neighbours", neighbours)
        members = partial(_nearest_members, size=size, standardize=traits is not None)
    function = partial(_pool_table, options=options, weights=weights, members=members)
    table = describe(map_table(function, inputs, outputs), quantity_of(fit))
    result = fit.drop_vars(["cluster", "region", *outputs], errors="ignore")
    result = result.assign({name: table[name].variable for name in outputs})
    if "maxima" in fit:  # kept, so that a single site's interval needs no other site
        if neighbours is None:
            correlation = region_correlation(result, "estimate", found)
        else:
            where = {n: v for n, v in inputs.items() if n.startswith(("place", "given"))}
            correlation = neighbour_correlation(result, where, members)
        described = describe(correlation.to_dataset(), quantity_of(fit))["correlation"]
        result["region_correlation"] = described.variable.transpose(*result["region_t"].dims)
    attrs = {"weights": weights, "pooled_cells": like.size}
    if neighbours is not None:
        return result.assign_attrs(attrs, neighbours=size).unify_chunks()
    labels = found.labels.transpose(*like.dims).variable.copy(deep=False)
    labels.attrs, labels.encoding = {"long_name": "region"} | labels.attrs, {}
    return found.label(result.assign(cluster=labels)).assign_attrs(attrs).unify_chunks()


def site_inputs(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    """The small table that pooling works from."""
    occurrence = ["p0", "zero_inflated"] if fit.attrs["model"] == "maxima" else ["rate"]
    names = ["status", "n", "n_blocks", *LMoments._fields, *occurrence]
    require_record(fit, *names)
    extra = ["events_per_block"] * ("rate" in names)
    return {name: fit[name] for name in (*names, *extra)}


def site_ratios(sites: Arrays, options: FitOptions) -> tuple[Array, Array]:
    """Each site's index, and its L-CV, L-skewness and L-kurtosis along a last axis."""
    index = sites["l1"] - (options.location or 0)
    lcv = np.where(index > 0, sites["l2"] / index, np.nan)
    return index, np.stack([lcv, sites["t3"], sites["t4"]], axis=-1)


def growth_parameters(ratios: Array, options: FitOptions) -> Parameters:
    """The law with a mean of 1 and these ratios, given along the last axis."""
    moments = LMoments(1.0, *np.moveaxis(ratios, -1, 0))
    return options.law.from_lmoments(moments, None if options.location is None else 0.0)


def scaled(growth: Parameters, index: Array, options: FitOptions) -> Parameters:
    """A growth curve on a site's own scale."""
    location = (options.location or 0) + index * growth.location
    return growth._replace(location=location, scale=index * growth.scale)


def _poolable(fit: xr.Dataset, weights: str) -> FitOptions:
    options = FitOptions.of(fit)
    require_choice("weights", weights, ("length", "equal"))
    for refused, cause, cure in (
        (is_regional(fit), "a fit that is regional already", "start from the at-site fit"),
        (options.model == "mevd", "the MEVD, whose F differs by block", "use model='smev'"),
        (options.method != "lmoments", f"method={options.method!r}", "use method='lmoments'"),
        (options.law.discrete, "a discrete law, which has no scale", "use a continuous one"),
        (options.block == "auto", "blocks that differ by cell", "pass a fixed block"),
    ):
        if refused:
            raise InputError(f"Sites cannot be pooled with {cause}: {cure}.")
    return options


def _occurrence(options: FitOptions) -> str:
    return "p0" if options.model == "maxima" else "rate"


def _cell_outputs(options: FitOptions) -> dict[str, Output]:
    names = [*options.law.parameter_names, "index", _occurrence(options)]
    names += ["events_per_block"] * (options.model != "maxima")
    flags = ["status", "pooled", *["zero_inflated"] * (options.model == "maxima")]
    return dict.fromkeys(names, Output()) | dict.fromkeys(flags, Output(dtype=np.int8))


def _region_members(sites: Arrays, usable: Array, count: int) -> tuple[Any, Array]:
    """A sparse matrix of each group's sites, and each cell's group (-1 for none)."""
    rows = np.flatnonzero(usable & (sites["code"] >= 0))
    entries = np.ones(len(rows)), (sites["code"][rows], rows)
    return scipy.sparse.csr_array(entries, shape=(count, len(usable))), sites["code"]


def _nearest_members(
    sites: Arrays, usable: Array, size: int, standardize: bool
) -> tuple[Any, Array]:
    """As `_region_members`, with a group for each cell and weights that fall with distance."""
    points, located = feature_table(sites, standardize, "place")
    donors = located[usable[located]]
    wanted = usable[located] | np.isfinite(sites["given"][located])
    size = min(size, len(donors))
    group = np.full(len(usable), -1)
    if not size:
        return scipy.sparse.csr_array((len(usable), len(usable))), group
    tree = scipy.spatial.KDTree(points[usable[located]])
    points, cells = points[wanted], located[wanted]
    group[cells] = cells
    weights, members = np.empty((len(cells), size)), np.empty((len(cells), size), dtype=int)
    for run in slabs(len(cells), size):
        distance, nearest = tree.query(points[run], size + 1)
        reach = distance[:, -1:] if size < len(donors) else distance[:, -2:-1] * (1 + 1 / size)
        # A site as far as the next one weighs nothing, so the order of ties does not matter.
        near = np.nan_to_num(1 - (distance[:, :-1] / reach) ** 2, nan=1)
        weights[run] = np.where(near[:, :1] > 1e-9, near * (near > 1e-9), 1)
        members[run] = donors[nearest[:, :-1]]
    entries = weights.ravel(), (cells.repeat(size), members.ravel())
    return scipy.sparse.csr_array(entries, shape=(len(usable), len(usable))), group


def _pool_table(
    sites: Arrays,
    options: FitOptions,
    weights: str,
    members: Callable[[Arrays, Array], tuple[Any, Array]],
) -> Mapping[str, Array]:
    index, ratios = site_ratios(sites, options)
    # A site may have L-moments that the law cannot match, and the region's are what count.
    status = np.where(sites["status"] == Status.NO_SOLUTION, Status.OK, sites["status"])
    status = flag(status, ~np.isfinite(ratios[:, 0]), Status.OUTSIDE_SUPPORT)
    usable = status == Status.OK
    matrix, group = members(sites, usable)
    weight = np.where(usable, sites["n"] if weights == "length" else 1.0, 0.0)

    def mean(values: Array, weight: Array = weight) -> Array:
        known = usable & np.isfinite(values)
        return (matrix @ np.where(known, weight * values, 0)) / (matrix @ (weight * known))

    def by_cell(values: Array) -> Array:
        return np.append(values, np.nan)[group]

    regional = np.column_stack([mean(ratio) for ratio in ratios.T])
    growth = growth_parameters(regional, options)
    name = _occurrence(options)
    occurrence = mean(sites[name], sites["n_blocks"])
    mean_n = mean(sites["n"], np.ones(len(group)))
    # The number of sites of the mean size whose plain mean would be as precise.
    spread = matrix.power(2) @ np.where(usable, weight**2 / sites["n"], 0)
    effective = (matrix @ weight) ** 2 / (spread * mean_n)

    ungauged = np.isin(status, (Status.NO_DATA, Status.TOO_FEW_EVENTS)) & ~np.isnan(sites["given"])
    borrows = ungauged & (status == Status.NO_DATA)
    index = np.where(ungauged, sites["given"], np.where(usable, index, np.nan))
    status = flag(np.where(ungauged, Status.OK, status), ~(index > 0), Status.OUTSIDE_SUPPORT)
    status = flag(status, np.isinf(index), Status.INFINITE_VALUES)
    status = flag(status, np.isnan(by_cell(mean_n)), Status.NO_REGION)
    status = flag(status, np.isnan(by_cell(growth.scale)), Status.NO_SOLUTION)
    parameters = scaled(growth.map(by_cell), index, options)
    fit = parameters.map(lambda values: np.where(status == Status.OK, values, np.nan))._asdict()
    fit |= {f"growth_{parameter}": values for parameter, values in growth._asdict().items()}
    averages = dict(zip(_AVERAGES, (*regional.T, mean_n, effective), strict=True))
    fit |= {f"region_{average}": values for average, values in averages.items()}
    fit[name] = np.where(borrows, by_cell(occurrence), sites[name])
    if options.model == "maxima":
        inflated = by_cell(mean(sites["zero_inflated"])) > 0
        fit["zero_inflated"] = np.where(borrows, inflated, sites["zero_inflated"])
    else:
        own = sites["events_per_block"]
        fit["events_per_block"] = np.where(borrows, fit[name] * options.block, own)
    return fit | {
        "status": status,
        "index": index,
        "pooled": usable & (group >= 0),
        "region_size": matrix @ np.ones(len(group)),
        f"region_{name}": occurrence,
    }
