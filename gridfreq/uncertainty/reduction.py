"""How much pooling narrows the estimates (Strnad et al. 2020, Table 5)."""

from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, sum_by
from gridfreq._random import Purpose, random_key
from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import describe
from gridfreq.errors import require_choice
from gridfreq.estimators import Sample
from gridfreq.fits.levels import checked_periods
from gridfreq.fits.spec import FitSpec
from gridfreq.models.base import log_g_at_periods
from gridfreq.models.record import nan_where
from gridfreq.regional.labels import Regions, by_region
from gridfreq.typing import Correlation, Numbers
from gridfreq.uncertainty import bootstrap
from gridfreq.uncertainty.bootstrap import Bootstrap, Draw, Replicates
from gridfreq.uncertainty.plausible import checked_replicates

_WHAT = {
    "growth_location": "the growth curve's location",
    "growth_scale": "the growth curve's scale",
    "growth_shape": "the shape",
    "growth_shape2": "the second shape",
    "growth_factor": "the growth factor",
    "level": "the return level, with the errors of the index and of p0 or the rate",
}


def uncertainty_reduction(
    fit: xr.Dataset,
    periods: Numbers,
    *,
    method: Literal["resample", "parametric", "latent"] = "resample",
    n_boot: int = 500,
    correlation: Correlation = "estimate",
    seed: int = 0,
) -> xr.Dataset:
    """Compare the bootstrap spread of a regional fit with that of at-site fits.

    A reduction is ``100 * (1 - regional / at-site)``, of interquartile ranges that are averaged
    over a region's sites. Both fits are divided by the site's index. The options are those of
    `interval`.

    Returns
    -------
    Dataset
        Percentages along ``region``: ``growth_scale_reduction``, ``growth_shape_reduction`` and so
        on for the parameters, ``growth_factor_reduction`` for the growth curve, and
        ``level_reduction`` for the return level itself, which gains far less.

    References
    ----------
    Strnad, F. et al. (2020). An index-flood statistical model for hydrological drought assessment.
    Water 12, 1213.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.drought.fit(dist="gpd", regions="cluster")
    >>> gain = fit.drought.uncertainty_reduction(50, n_boot=50)
    >>> gain.growth_factor_reduction.values.ravel().round()
    array([29., 10., 20.])
    """
    fit = by_region(fit)
    spec, regions = FitSpec.of(fit), Regions.of(fit)
    require_choice("method", method, bootstrap.METHODS)
    periods = checked_periods(periods, spec, "annual")
    names = spec.law.parameter_names[spec.location is not None :]
    size = len(names) + 2 * len(periods)
    outputs = {"spreads": Output(regions.dim | {"fit": 2, "measure": size}, per_cell=False)}
    function = partial(_spreads_block, periods=periods, names=names, count=len(regions.names))
    plan = Bootstrap(method, checked_replicates(n_boot), random_key(seed, Purpose.INTERVAL))
    spreads = plan.map(function, fit, outputs, 2 * size, correlation)["spreads"]
    at_site = spreads.isel(fit=0)
    percent = 100 * (1 - spreads.isel(fit=1) / at_site.where(at_site > 0))
    found = {f"growth_{name}": percent.isel(measure=i) for i, name in enumerate(names)}
    for i, name in enumerate(("growth_factor", "level")):
        part = percent.isel(measure=len(names) + i * len(periods) + np.arange(len(periods)))
        found[name] = part.rename(measure="return_period")
    result = xr.Dataset({f"{name}_reduction": values for name, values in found.items()})
    words = {f"{n}_reduction": (f"reduction of the spread of {_WHAT[n]}", "%") for n in found}
    result = regions.label(result.assign_coords(return_period=periods))
    return describe(result, FitSpec.of(fit).quantity, **words).assign_attrs(
        method=method, n_boot=plan.count
    )


def _spreads_block(
    replicates: Replicates, periods: Array, names: tuple[str, ...], count: int
) -> Arrays:
    spec, bound = replicates.spec.quick, replicates.spec.location or 0

    def measures(draw: Draw, fit: Arrays) -> Array:
        index = draw.own_fit["l1"] - bound
        log_g = log_g_at_periods(periods, fit["block"], "annual")
        never = nan_where(index, 0.0)
        usual = {n: draw.cell(n) for n in ("rate", "events_per_block") if n in replicates.cells}
        plain = {**fit, **usual, "p0": never, "zero_inflated": never}
        return np.column_stack(
            [
                *(fit[name] / (index if name in ("location", "scale") else 1) for name in names),
                (spec.level(plain, log_g) - bound) / index[:, None],
                spec.level(fit, log_g) / draw.cell("index")[:, None],
            ]
        )

    values = replicates.collect(lambda d: np.stack([measures(d, d.own_fit), measures(d, d.fit)], 1))
    sample = Sample.in_place(np.moveaxis(values, 1, -1).copy().reshape(-1, values.shape[1]))
    spreads = (sample.quantile(0.75) - sample.quantile(0.25)).reshape(len(values), 2, -1)
    spreads = nan_where(spreads[:, ::-1], spreads)  # a site counts only if it has both fits
    pooled = replicates.cells["pooled"] > 0
    return {"spreads": sum_by(replicates.cells["code"][pooled], spreads[pooled], count)}
