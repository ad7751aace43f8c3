"""The Anderson-Darling test, at each site and for a region (Strnad et al. 2020, 3.3.3)."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, map_cells, reduce_by, sum_by
from gridfreq._random import Purpose, random_key
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import split_origin
from gridfreq.cf.metadata import describe
from gridfreq.cf.time import find_time
from gridfreq.cf.variables import conform, select
from gridfreq.errors import require_choice, require_fraction
from gridfreq.estimators import Sample
from gridfreq.estimators.sample import total
from gridfreq.fits.at_site import fit_at_site
from gridfreq.fits.joined import for_each_part
from gridfreq.fits.levels import curve_inputs, origin
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import parameters_of
from gridfreq.regional.labels import Regions, by_region
from gridfreq.typing import Correlation
from gridfreq.uncertainty.bootstrap import Bootstrap, Draw, Replicates
from gridfreq.uncertainty.plausible import checked_replicates

_DESCRIPTIONS = {
    "a2": ("Anderson-Darling statistic", "1"),
    "p_value": ("p-value of the Anderson-Darling test", "1"),
    "critical": ("local critical value of the Anderson-Darling statistic", "1"),
    "rejected": ("whether the local test rejects the law", None),
    "n_outside": ("number of values outside the fitted law's range", "1"),
    "global_p_value": ("p-value of the regional Anderson-Darling test", "1"),
    "global_critical": ("mean over the sites of the regional test's critical values", "1"),
    "local_alpha": ("local level at which the regional test has its size", "1"),
}


@for_each_part
def goodness_of_fit(
    fit: xr.Dataset,
    *,
    n_boot: int = 999,
    alpha: float = 0.05,
    global_alpha: float = 0.1,
    against: Literal["fit", "site"] = "fit",
    outside: Literal["count", "drop"] = "count",
    correlation: Correlation = "estimate",
    observed: xr.DataArray | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Test whether the fitted values could come from the law F, by a parametric bootstrap.

    The Anderson-Darling statistic of the record is compared with those of records that are drawn
    from the fit. A small p-value speaks against the law. Each replicate is fitted anew. For the
    MEVD the whole record's F is tested, and with censoring only the values above the cut.

    Parameters
    ----------
    n_boot : int
        The number of replicates.
    alpha, global_alpha : float
        The levels of the local test and of the regional one.
    against : {"fit", "site"}
        For a regional fit: compare each site with the region's growth curve, which tests the law
        and the homogeneity together, or with its own at-site fit, which tests the law alone.
    outside : {"count", "drop"}
        What becomes of a value outside the fitted range, in data and replicates alike. It counts
        as ``F = 1 / (2 n)`` or ``1 - 1 / (2 n)``; or it is left out of the statistic, as in the
        code of Strnad et al. (2020). Dropping hides the values that speak most against the law.
    correlation : float, DataArray or "estimate"
        For a regional fit: the correlation between its sites; see `site_correlation`.
    observed : DataArray, optional
        Test this series instead, against parameters that are taken as known: those of
        `from_parameters`, or of a fit to other years. If it lacks the smaller events, as an
        excess over a higher threshold does, it is held against the law of those that it has.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Dataset
        Per cell: ``a2``, ``p_value``, ``critical``, ``rejected``, ``n_outside`` and ``n_failed``
        (replicates with no fit). Per region: ``global_p_value``, ``global_critical``, and
        ``local_alpha``, the p-value at or below which one site makes its region fail.

    See Also
    --------
    false_discovery_rate : Allows for the number of cells that are tested.
    cross_validate : Compares models on years that they have not seen.

    References
    ----------
    Strnad, F. et al. (2020). An index-flood statistical model for hydrological drought assessment.
    Water 12, 1213.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.sel(catchment="S00").drought.fit(dist="gpd")
    >>> test = fit.drought.goodness_of_fit(n_boot=99)
    >>> round(test.a2.item(), 2), bool(test.rejected)
    (0.36, False)
    """
    alpha, global_alpha = (
        require_fraction("alpha", alpha),
        require_fraction("global_alpha", global_alpha),
    )
    fit = by_region(fit)
    spec, count = FitSpec.of(fit), checked_replicates(n_boot)
    require_choice("against", against, ("fit", "site"))
    require_choice("outside", outside, ("count", "drop"))
    if observed is not None:
        against = "known"  # type: ignore[assignment]
        fit = _with_record(fit, select(observed), spec)
    # F is that of the whole record, which spares fitting every block of every replicate.
    spec = FitSpec.of(fit)
    fit = fit.assign_attrs(replace(spec, model=spec.model.with_one_law()).attrs())
    outputs = dict.fromkeys(["a2", "p_value", "critical"], Output())
    outputs |= dict.fromkeys(["n_outside", "n_failed"], Output(dtype=np.int32))
    regions = Regions.of(fit) if spec.is_pooled else None
    if regions is not None:
        sizes = regions.dim | {"replicate": count + 1}
        outputs["extremes"] = Output(sizes, per_cell=False, reduce=np.maximum)
        outputs["ordered"] = Output(sizes, per_cell=False)
    plan = Bootstrap(
        "parametric" if regions is None else "latent",
        count,
        random_key(seed, Purpose.GOODNESS_OF_FIT),
    )
    n_regions = 0 if regions is None else len(regions.names)
    function = partial(
        _test_block, alpha=alpha, against=against, drop=outside == "drop", n_regions=n_regions
    )
    result = plan.map(
        function,
        fit,
        outputs,
        4,
        correlation,
        extra={"cut": fit["cut"]} if against == "known" else None,
    )
    result["rejected"] = result["p_value"] <= alpha
    settings = {"n_boot": count, "seed": seed, "alpha": alpha, "outside": outside}
    if regions is not None:
        names = ["global_p_value", "global_critical", "local_alpha"]
        regional = map_cells(
            partial(_global_block, alpha=global_alpha),
            {name: result[name] for name in ("extremes", "ordered")},
            dict.fromkeys(names, Output()),
            ["replicate"],
        )
        result = regions.label(result.drop_dims("replicate").assign(regional))
        settings["global_alpha"] = global_alpha
    return describe(result, FitSpec.of(fit).quantity, **_DESCRIPTIONS).assign_attrs(settings)


def _with_record(fit: xr.Dataset, series: xr.DataArray, spec: FitSpec) -> xr.Dataset:
    """A fit with these parameters and another record, and the ``cut`` below which it has none."""
    curve_inputs(fit)  # refuses covariates whose values are not chosen
    threshold, carried = None, split_origin(series, find_time(series))[1]
    if spec.model.reads_events:
        threshold = origin(fit) if carried is None else (origin(fit) - carried).clip(min=0)
        threshold = threshold if threshold.ndim or threshold.chunks else threshold.item()
    record = fit_at_site(series, spec.for_reading(), threshold, None)
    read = FitSpec.of(record)

    def lined_up(values: Any) -> xr.DataArray:
        return conform(values, record["status"], "The fit")

    known = {name: lined_up(fit[name]) for name in spec.law.parameter_names}
    # Where the fit's law starts, and where the record does, on the scale of the record.
    start = lined_up(origin(fit)) - origin(record)
    floor = xr.DataArray(read.meaning.floor) - record.get("threshold", 0)
    known["location"] = known["location"] + start
    higher = (start < 0) | ((floor > 0) & (read.meaning.floor > spec.meaning.floor))
    cut = xr.where(higher, floor.clip(min=0), xr.where(start > 0, start, -np.inf))
    known["cut"] = cut.where(record.get("zero_inflated", xr.DataArray(1)) > 0, -np.inf)
    tested = replace(read, model=spec.model, estimator=spec.estimator, quantity=spec.quantity)
    return record.assign(known).drop_attrs(deep=False).assign_attrs(tested.attrs())


def anderson_darling(
    sample: Sample, fit: Arrays, spec: FitSpec, cut: Array | None = None, *, drop: bool = False
) -> tuple[Array, Array]:
    """A² of sorted samples, and their numbers of values outside the law's range.

    With a `cut`, or with censoring, the values above it are held against the law above it.
    With `drop`, those outside the range are left out.
    """
    parameters, n = parameters_of(fit, spec.law).column(), sample.n[:, None]
    above = spec.law.sf(sample.values, parameters)
    used, rank = ~np.isnan(sample.values), np.arange(1.0, above.shape[1] + 1)
    if spec.model.censoring is not None:
        cut = np.fmax(sample.quantile(spec.model.censoring), np.nan if cut is None else cut)
    if cut is not None:
        cut = cut[:, None]
        used = sample.values > cut
        above = above / np.where(cut > -np.inf, spec.law.sf(cut, parameters), 1)
        kept = used.sum(axis=1, keepdims=True)
        rank, n = rank - (n - kept), kept
    beyond = used & ((above <= 0) | (above >= 1))
    outside = beyond.sum(axis=1)
    if drop:
        used = used & ~beyond
        rank, n = used.cumsum(axis=1), n - outside[:, None]
    else:
        rows = np.flatnonzero(outside)
        edge = np.where(above[rows] <= 0, 0.5 / n[rows], 1 - 0.5 / n[rows])
        above[rows] = -np.sort(-np.where(beyond[rows], edge, above[rows]), axis=1)
    terms = (2 * rank - 1) * np.log1p(-above) + (2 * (n - rank) + 1) * np.log(above)
    return -n[:, 0] - total(terms, used) / n[:, 0], outside


def _test_block(
    replicates: Replicates, alpha: float, against: str, drop: bool, n_regions: int
) -> Arrays:
    cells, spec = replicates.cells, replicates.spec

    def statistic(draw: Draw) -> Array:
        if against == "known":
            fit: Arrays = {name: draw.cell(name) for name in spec.law.parameter_names}
        else:
            fit = draw.own_fit if against == "site" else draw.fit
        return anderson_darling(draw.record.sample, fit, spec, drop=drop)[0]

    fit = spec.fit(replicates.record) if against == "site" else cells
    a2, outside = anderson_darling(replicates.record.sample, fit, spec, cells.get("cut"), drop=drop)
    a2[cells.get("pooled", np.ones(len(a2))) == 0] = np.nan
    simulated = replicates.collect(statistic)
    ordered = Sample.in_place(simulated.copy())
    tested = ~np.isnan(a2) & (ordered.n > 0)
    place = np.ceil((1 - alpha) * (ordered.n + 1) - 1e-9).astype(int)
    critical = ordered.values[np.arange(len(a2)), np.minimum(place, ordered.n) - 1]
    p_value = (1 + (simulated >= a2[:, None]).sum(axis=1)) / (ordered.n + 1)
    result = {
        "a2": a2,
        "p_value": np.where(tested, p_value, np.nan),
        "critical": np.where(tested, np.where(place > ordered.n, np.inf, critical), np.nan),
        "n_outside": outside,
        "n_failed": simulated.shape[1] - ordered.n,
    }
    if n_regions:
        result |= _by_region(a2[tested], simulated[tested], cells["code"][tested], n_regions)
    return result


def _by_region(a2: Array, simulated: Array, code: Array, count: int) -> dict[str, Array]:
    """Each replicate's highest rank at any site, the data's first; and sums of sorted A²."""
    together = np.nan_to_num(np.column_stack([a2, simulated]))
    ranks = scipy.stats.rankdata(together, "min", axis=1)
    # With many sites every replicate has the top rank somewhere, so size breaks the ties.
    ranks = ranks + together / (together + np.median(together, axis=1, keepdims=True) + 1e-12)
    ordered = np.column_stack([np.ones(len(a2)), np.sort(np.nan_to_num(simulated), axis=1)])
    return {
        "extremes": reduce_by(np.maximum, code, ranks, count),
        "ordered": sum_by(code, ordered, count),
    }


def _global_block(block: Arrays, alpha: float) -> Arrays:
    extremes, sites = block["extremes"], block["ordered"][:, 0]
    size = extremes.shape[1]
    # The rank from which a share alpha of the replicates would fail.
    rank = np.sort(extremes, axis=1)[:, -max(round(alpha * size), 1)].astype(int)
    critical = block["ordered"][np.arange(len(rank)), np.clip(rank - 1, 1, size - 1)] / sites
    results = {
        "global_p_value": (extremes >= extremes[:, :1]).mean(axis=1),
        "global_critical": critical,
        "local_alpha": (size + 1 - rank) / size,
    }
    return {name: np.where(sites > 0, values, np.nan) for name, values in results.items()}
