"""The steps of a run, in two stages.

Only the first stage reads the input. The second works from its fit, which has been computed
by then, and carries its own record.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import conform
from gridfreq.cli import questions, selection
from gridfreq.cli.settings import Settings
from gridfreq.errors import InputError, require_count, require_fraction
from gridfreq.fits.levels import checked_periods
from gridfreq.fits.spec import FitSpec
from gridfreq.regional.base import poolable
from gridfreq.regional.features import east_north
from gridfreq.report import Regional
from gridfreq.status import Status

#: Opens the input, or only the variable that it is given.
Opener: TypeAlias = Callable[[str | None], xr.Dataset]


def fit_input(series: xr.DataArray, settings: Settings, **covariates: Any) -> xr.Dataset:
    """Stage 1: the at-site fit. Whatever is wrong with the settings is refused here, at once."""
    axis = TimeAxis.of(series, settings.dim)
    values = questions.values_to_fit(series, settings)
    time = settings.dim if settings.dim in values.dims else None
    fit = values.drought.fit(dim=time, threshold=settings.above, **settings.fitting(), **covariates)
    spec = FitSpec.of(fit)
    checked_periods(list(settings.periods), spec, "annual")
    _require_long_enough(axis, spec)
    _require_sound(settings, fit)
    return fit


def covariate(name: str, data: xr.Dataset, open_input: Opener, settings: Settings) -> xr.DataArray:
    """Stage 1: the input's variable that ``--covariates`` names."""
    try:
        values = (data if name in data.variables else open_input(name))[name]
    except (InputError, KeyError):
        raise InputError(
            f"The input has no variable {name!r}: pass time, or one of its series, as --covariates."
        ) from None
    values = selection.in_time(values, settings)
    return selection.in_space(values, settings) if values.ndim > 1 else values


def per_cell_inputs(
    data: xr.Dataset, open_input: Opener, settings: Settings, like: xr.DataArray
) -> dict[str, xr.DataArray]:
    """Stage 1: the input's variables that ``--regions`` and ``--traits`` name."""
    named = [settings.regions] if settings.regions_are_given else settings.traits or []
    cure = "a number, gap, or " if settings.regions_are_given else ""
    cure += "the name of one that has a value for each cell"
    return {n: per_cell_input(n, data, open_input, settings, like, cure) for n in map(str, named)}


def per_cell_input(
    name: str,
    data: xr.Dataset,
    open_input: Opener,
    settings: Settings,
    like: xr.DataArray,
    cure: str,
) -> xr.DataArray:
    """An input variable, on the cells of `like`. `cure` is what to pass if it is absent."""
    try:
        values = (data if name in data.variables else open_input(name))[name]
    except (InputError, KeyError):
        raise InputError(f"The input has no variable {name!r}: pass {cure}.") from None
    return conform(selection.in_space(values, settings), like, repr(name)).compute()


def form_regions(
    fit: xr.Dataset,
    inputs: Mapping[str, xr.DataArray],
    settings: Settings,
    index: xr.DataArray | None = None,
) -> Regional | None:
    """Stage 2: each cell's region, if regions are asked for. `index` is that of ``--index``."""
    if settings.regions is None:
        return None
    if settings.regions_are_given:
        return Regional(inputs[str(settings.regions)], given=str(settings.regions))
    usable = fit["status"].isin([Status.OK, Status.NO_SOLUTION]).compute()
    if not usable.any():
        raise InputError("No cell can be fitted, so none can be pooled: omit --regions to see why.")
    if settings.regions == 1:
        inside = usable if index is None else usable | index.notnull()
        return Regional(inside.astype(np.int32))
    traits = xr.Dataset(
        {
            f"trait {number}": trait.where(usable).assign_attrs(Quantity.of(trait).attrs())
            for number, trait in enumerate(inputs.values() or _usual_traits(fit))
        }
    ).compute()
    options: dict[str, Any] = {"method": settings.clustering, "seed": settings.seed}
    gap = traits.drought.gap_statistic(**options) if settings.regions == "gap" else None
    count = settings.regions if gap is None else gap["best_k"].item()
    names = [trait.attrs["long_name"] for trait in traits.values()]
    labels = traits.drought.cluster(k=count, **options)
    return Regional(labels, traits=names, method=settings.clustering, gap=gap)


def pooling(
    regional: Regional | None, inputs: Mapping[str, xr.DataArray], settings: Settings
) -> dict[str, Any]:
    """Stage 2: the options that pool the fit in these regions, or shrink it; empty if neither."""
    if regional is not None:
        return {"regions": regional.labels, "weights": settings.weights}
    traits = xr.Dataset(inputs) if inputs else None
    if settings.neighbours is not None:
        return {"neighbours": settings.neighbours, "traits": traits, "weights": settings.weights}
    if settings.shrink:
        return {"shrink": True, "traits": traits}
    return {}


def derive_levels(fit: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Stage 2: the return levels, with each cell's status and region."""
    periods = list(dict.fromkeys(settings.periods))
    if settings.interval is None:
        levels = fit.drought.return_level(periods).to_dataset()
    else:
        levels = fit.drought.interval(periods, level=settings.interval, seed=settings.seed)
    if settings.predictive:
        predictive = fit.drought.return_level(periods, predictive=True, seed=settings.seed)
        levels["return_level"] = predictive
    return levels.assign(
        {n: fit[n].variable for n in ("status", "cluster", "borrowed") if n in fit.data_vars}
    )


def _usual_traits(fit: xr.Dataset) -> list[xr.DataArray]:
    """Position, and how large and how frequent events are. The ratios that get pooled are not."""
    traits = [fit["l1"].assign_attrs(long_name="mean size of the fitted values")]
    traits.append(fit["p0" if "p0" in fit else "rate"])
    with suppress(InputError):  # the sites have no positions
        traits = [*east_north(fit).values(), *traits]
    return [trait.reset_coords(drop=True) for trait in traits]


def _require_sound(settings: Settings, fit: xr.Dataset) -> None:
    """Refuse what the second stage would, before the first has taken its time."""
    require_count("--seed", settings.seed, 0)
    if settings.interval is not None:
        require_fraction("--interval", settings.interval)
    clustered = settings.regions is not None and not settings.regions_are_given
    if not clustered and (
        (settings.traits and not (settings.shrink or settings.neighbours))
        or settings.clustering != "kmeans"
    ):
        raise InputError("--traits and --clustering form regions: pass --regions N, or gap.")
    if settings.shrink and settings.regions is not None:
        raise InputError("--shrink needs no regions: pass either it or --regions.")
    if settings.neighbours is not None:
        if settings.shrink or settings.regions is not None:
            raise InputError("--neighbours is a pooling of its own: omit --regions and --shrink.")
        require_count("--neighbours", settings.neighbours)
        poolable(fit)
        return
    if settings.shrink:
        poolable(fit)
    if settings.regions is None:
        if settings.weights != "length":
            raise InputError("--weights pools sites: pass --regions too.")
        return
    if fit["status"].size < 2:
        raise InputError("Regions need several sites, and the input has one: omit --regions.")
    if not isinstance(settings.regions, str):
        require_count("--regions", settings.regions)
    fit.chunk().drought.regionalize(regions=1, weights=settings.weights)


def _require_long_enough(axis: TimeAxis, spec: FitSpec) -> None:
    """Refuse a record on which even a cell with no gaps could not be fitted."""
    blocks = spec.blocks.divide(axis)
    years = np.bincount((blocks.year - blocks.year[0]) // blocks.length, blocks.share)
    usable = np.count_nonzero(years >= max(blocks.min_coverage - 1e-9, 1e-12) * blocks.length)
    needed = 1 if spec.model.reads_events else spec.estimator.min_size
    if usable >= needed:
        return
    cure = "a longer record" + (", or a smaller --block" if blocks.length > 1 else "")
    if np.count_nonzero(years) >= needed and years.mean() < 0.7 * blocks.length:
        cure += ", or a lower --min-coverage if only a season is observed"
    raise InputError(
        f"The record is too short: its {len(axis.slot):,} steps of one {axis.step_name} cover "
        f"{usable} block(s) of {blocks.length} year(s), and a fit needs {needed}. Use {cure}."
    )
