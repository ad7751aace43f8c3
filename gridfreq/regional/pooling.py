"""The ways to pool sites, as one table."""

from dataclasses import fields
from typing import Any

import xarray as xr

from gridfreq.cf.variables import Data
from gridfreq.errors import InputError
from gridfreq.fits.joined import as_fit
from gridfreq.fits.spec import FitSpec
from gridfreq.regional.base import NoPooling, SitePooling
from gridfreq.regional.index_flood import FixedRegions, Weights
from gridfreq.regional.neighbours import Neighbours
from gridfreq.regional.seasons import EachSeason
from gridfreq.regional.shrinkage import Shrinkage
from gridfreq.typing import RegionLabels

POOLINGS: dict[str, type[SitePooling]] = {
    pooling.name: pooling for pooling in (NoPooling, FixedRegions, Neighbours, Shrinkage)
}


def regionalize(
    fit: xr.Dataset,
    *,
    regions: RegionLabels | None = None,
    neighbours: int | None = None,
    shrink: bool = False,
    traits: Data | None = None,
    weights: Weights = "length",
    index: xr.DataArray | str | None = None,
) -> xr.Dataset:
    """Turn an at-site fit into a regional one, without reading the series again.

    The sites of a region share one growth curve, and each scales it by its own index. Since the
    curve is estimated from all their records, it is surer than the fit of any one site.

    Parameters
    ----------
    regions : DataArray, str or int, optional
        Each cell's region, as integers (0 is none) or text (empty is none); the name of a
        coordinate that holds them; or 1 for a single region.
    neighbours : int, optional
        Instead, give each cell its own region of influence: this many nearest sites, itself
        included, weighted by ``1 - (distance / distance of the next site) ** 2``.
    shrink : bool
        Instead, let each cell borrow its mean, its ``p0`` or rate and its shape from the cells near
        it, as far as the data say that their differences are noise. A cell with too few events of
        its own is fitted too, and marked ``borrowed``.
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
        A shrunk fit has no growth curves.

    See Also
    --------
    fit : Takes the same options.
    homogeneity : Tests whether the sites of a region are alike.

    References
    ----------
    Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency Analysis: An Approach Based on
    L-Moments. Cambridge University Press.

    Strnad, F. et al. (2020). An index-flood statistical model for hydrological drought assessment.
    Water 12, 1213.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> at_site = volumes.drought.fit(dist="gpd")
    >>> at_site.drought.regionalize(regions="cluster").growth_shape.values.round(2)
    array([0.19, 0.3 , 0.4 ])
    """
    fit = as_fit(fit)
    pooling = chosen_pooling(
        regions=regions,
        neighbours=neighbours,
        shrink=bool(shrink),
        traits=traits,
        weights=weights,
        index=index,
    )
    if pooling.keyword is None:
        raise InputError(f"Pass either {_keywords()}.")
    return pooling.apply(fit)


def chosen_pooling(**options: Any) -> SitePooling:
    """The pooling that keywords of ``fit`` ask for."""
    given = {
        name: value
        for name, value in options.items()
        if value is not None
        and value is not False
        and not (name == "weights" and value == "length")
    }
    asked = [pooling for pooling in POOLINGS.values() if pooling.keyword in given]
    if len(asked) > 1:
        raise InputError(f"Pass either {_keywords()}, and only one of them.")
    pooling = asked[0] if asked else NoPooling
    if foreign := sorted(given.keys() - _options(pooling)):
        owners = " or ".join(
            f"{p.keyword}=" for p in POOLINGS.values() if foreign[0] in _options(p)
        )
        raise InputError(f"{foreign[0]} belongs to a way to pool sites: pass {owners}, or omit it.")
    return pooling(**given)


def pooling_options() -> set[str]:
    """The keywords of ``fit`` that concern pooling."""
    return {name for pooling in POOLINGS.values() for name in _options(pooling)}


def pooling_of(fit: xr.Dataset) -> SitePooling:
    """The pooling that made a fit."""
    spec = FitSpec.of(fit)
    if spec.seasons:
        return EachSeason(tuple(POOLINGS[own.pooling.kind]() for *_, own in spec.seasons))
    return POOLINGS[spec.pooling.kind]()


def _options(pooling: type[SitePooling]) -> set[str]:
    return {option.name for option in fields(pooling)}


def _keywords() -> str:
    return " or ".join(f"{p.keyword}=" for p in POOLINGS.values() if p.keyword)
