"""Group cells into regions, and choose how many."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_table
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import Quantity, describe, flag_attrs
from gridfreq.cf.variables import Data
from gridfreq.errors import InputError, require_choice, require_count
from gridfreq.regional import partitions
from gridfreq.regional.features import feature_inputs, feature_table, unit_vectors

Method: TypeAlias = Literal["kmeans", "ward", "som"]

#: The gap statistic looks at a random choice of this many cells.
_GAP_ROWS = 1000
_GAP_REFERENCES = 20


@dataclass(frozen=True)
class _Plan:
    method: str
    standardize: bool
    seed: int
    max_k: int

    @classmethod
    def checked(cls, method: str, standardize: bool, seed: int, max_k: int) -> "_Plan":
        require_choice("method", method, partitions.METHODS)
        seed = require_count("seed", seed, 0) % 2**32
        return cls(method, standardize, seed, require_count("max_k", max_k))


def cluster(
    data: Data,
    var: Hashable | list[Hashable] | None = None,
    *,
    k: int | Literal["gap"] = "gap",
    method: Method = "kmeans",
    standardize: bool = True,
    contiguous: bool = False,
    max_k: int = 10,
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Group cells that are alike in their per-cell variables.

    Parameters
    ----------
    var : str or list of str, optional
        The variables to use; by default all.
    k : int or "gap"
        The number of regions, or the one that `gap_statistic` chooses, up to `max_k`.
    method : {"kmeans", "ward", "som"}
        k-means, Ward's method, or a self-organising map.
    standardize : bool
        Scale each variable to a standard deviation of 1, so that units do not matter.
    contiguous : bool
        With "ward": merge only cells that share a side (stations: near neighbours). An island
        counts as touching the nearest cell of a larger land mass.
    seed : int
        The seed of the random numbers. The same seed gives the same result.
    dim : str, optional
        A dimension, such as ``month``, whose entries are features rather than cells.

    Returns
    -------
    DataArray
        ``cluster``: 1 for the largest region, 2 for the next and so on (equal ones by the mean of
        the first variable), and 0 where a variable is missing.

    See Also
    --------
    features : Gathers the variables to group by.
    homogeneity : Tests the regions.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> traits = xr.Dataset({"elevation": ("site", [200, 230, 250, 210, 900, 950, 920])})
    >>> traits.drought.cluster(k=2).values.tolist()
    [1, 1, 1, 1, 2, 2, 2]
    """
    plan = _Plan.checked(method, standardize, seed, max_k)
    count = None if isinstance(k, str) and k == "gap" else require_count("k", k)
    inputs = feature_inputs(_chosen(data, var), dim)
    grid = None
    if contiguous:
        if method != "ward":
            raise InputError("Only Ward's method keeps regions contiguous: pass method='ward'.")
        sizes = {d: n for v in inputs.values() for d, n in v.sizes.items() if d != "feature"}
        if len(sizes) in (2, 3):
            grid = [sizes[name] for name in sorted(sizes, key=str)]
        else:
            inputs |= unit_vectors(data)
    function = partial(_cluster_table, plan=plan, k=count, grid=grid)
    labels = map_table(function, inputs, {"cluster": Output(dtype=np.int32)}, ["feature"])[
        "cluster"
    ]
    labels.attrs = {"long_name": "region", "method": method}
    if count is None and labels.chunks is None:
        count = int(labels.max())
    if count is not None:  # so that a fit knows its regions without computing the labels
        labels.attrs |= flag_attrs(enumerate(["none", *range(1, count + 1)]), np.int32)
    return labels


def gap_statistic(
    data: Data,
    var: Hashable | list[Hashable] | None = None,
    *,
    method: Method = "kmeans",
    standardize: bool = True,
    max_k: int = 10,
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Measure how much tighter the clusters are than those of evenly spread cells.

    The reference is uniform in a box along the principal axes (Tibshirani et al. 2001). Of a large
    grid, 1000 cells are drawn. The options are those of `cluster`.

    Returns
    -------
    Dataset
        ``gap`` and ``gap_se`` along ``k``, and ``best_k``: the smallest k whose gap is within a
        standard error of the highest.

    References
    ----------
    Tibshirani, R., Walther, G. and Hastie, T. (2001). Estimating the number of clusters in a data
    set via the gap statistic. Journal of the Royal Statistical Society B 63, 411–423.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> traits = xr.Dataset({"elevation": ("site", [200, 230, 250, 210, 900, 950, 920])})
    >>> int(traits.drought.gap_statistic(method="ward", max_k=3).best_k)
    2
    """
    plan = _Plan.checked(method, standardize, seed, max_k)
    outputs = dict.fromkeys(["gap", "gap_se"], Output({"k": plan.max_k}, per_cell=False))
    outputs["best_k"] = Output(dtype=np.int32, per_cell=False)
    inputs = feature_inputs(_chosen(data, var), dim)
    curve = map_table(partial(_gap_table, plan=plan), inputs, outputs, ["feature"])
    return describe(
        curve.assign_coords(k=np.arange(1, plan.max_k + 1)),
        Quantity("", None),
        k=("number of regions", None),
        gap=("gap statistic", "1"),
        gap_se=("standard error of the gap statistic", "1"),
        best_k=("number of regions that the gap statistic chooses", "1"),
    )


def _chosen(data: Data, var: Any) -> Data:
    if var is None:
        return data
    names = list(var) if isinstance(var, list | tuple) else [var]
    known = list(data.variables) if isinstance(data, xr.Dataset) else []
    for name in names:
        if name not in known:
            cure = f"choose from {', '.join(map(str, known))}" if known else "pass options by name"
            raise InputError(f"There is no variable {name!r}: {cure}.")
    chosen = {f"{name} values": data[name] for name in names}  # a coordinate may be a feature too
    return xr.Dataset(chosen)


def _cluster_table(block: Arrays, plan: _Plan, k: int | None, grid: list[int] | None) -> Arrays:
    table, rows = feature_table(block, plan.standardize)
    if len(rows) < (k or 1):
        raise InputError(
            f"{len(rows)} cells have all the variables, too few for {k or 'any'} regions: "
            "lower k, or leave out the variable that is missing."
        )
    k = k or int(_gap(table, plan)["best_k"])
    labels = np.zeros(len(block["feature 0"]), dtype=np.int32)
    extra = {}
    if grid is not None:
        from sklearn.feature_extraction.image import grid_to_graph

        mask = np.isin(np.arange(len(labels)), rows).reshape(grid)
        extra["graph"] = partitions.joined(grid_to_graph(*grid, mask=mask), np.argwhere(mask))
    elif "sphere x" in block:
        points = np.column_stack([block[f"sphere {axis}"][rows] for axis in "xyz"])
        extra["graph"] = partitions.joined(partitions.nearest_graph(points, 5), points)
    (found,) = partitions.METHODS[plan.method](table, [k], plan.seed, **extra)
    _, found, sizes = np.unique(found, return_inverse=True, return_counts=True)
    order = np.lexsort([partitions.group_means(table, found)[:, 0], -sizes])
    labels[rows] = 1 + np.argsort(order)[found]
    return {"cluster": labels}


def _gap_table(block: Arrays, plan: _Plan) -> Arrays:
    table, rows = feature_table(block, plan.standardize)
    if not rows.size:
        raise InputError("No cell has all the variables: leave out the one that is missing.")
    return _gap(table, plan)


def _gap(table: Array, plan: _Plan) -> Mapping[str, Any]:
    table = table[partitions.subsample(len(table), _GAP_ROWS, plan.seed)]
    table = table - table.mean(axis=0)
    counts = range(1, max(min(plan.max_k, len(table) // 2), 1) + 1)

    def log_dispersions(points: Array) -> Array:
        splits = partitions.METHODS[plan.method](points, counts, plan.seed)
        within = [((points - partitions.group_means(points, s)[s]) ** 2).sum() for s in splits]
        return np.log(np.maximum(within, 1e-20 * within[0] + 1e-300))

    turned = table @ np.linalg.svd(table, full_matrices=False)[2].T
    rng = np.random.default_rng(plan.seed)
    boxes = rng.uniform(turned.min(axis=0), turned.max(axis=0), (_GAP_REFERENCES, *turned.shape))
    reference = np.array([log_dispersions(box) for box in boxes])
    gap = reference.mean(axis=0) - log_dispersions(table)
    error = reference.std(axis=0) * np.sqrt(1 + 1 / _GAP_REFERENCES)
    best = 1 + np.argmax(gap >= (gap - error)[gap.argmax()])
    padded = np.pad([gap, error], [(0, 0), (0, plan.max_k - len(gap))], constant_values=np.nan)
    return {"gap": padded[0], "gap_se": padded[1], "best_k": best}
