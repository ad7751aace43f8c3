"""For figures that show one site if it is chosen, and otherwise all sites together."""

from collections.abc import Collection, Hashable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.estimators import Sample
from gridfreq.plot.site import Site
from gridfreq.typing import SiteLabel

Result = TypeVar("Result", xr.Dataset, xr.DataArray)


def site_or_all(
    data: Result, site: SiteLabel | None, own: Collection[Hashable]
) -> tuple[Result, str | None]:
    """The chosen or only site and its heading, or else all sites and None.

    The dimensions in `own` are those that one cell has.
    """
    if site is None and any(size > 1 for dim, size in data.sizes.items() if dim not in own):
        return data, None
    chosen = Site.find(data, site, own)
    return chosen.take(data), chosen.heading


def across_sites(values: xr.DataArray, own: Sequence[str], shares: Sequence[float]) -> Array:
    """Quantiles over the sites that have a finite value, as (share, *own)."""
    table = values.transpose(*own, ...).values
    shape = table.shape[: len(own)]
    sample = Sample.of(np.where(np.isfinite(table), table, np.nan).reshape(np.prod(shape), -1))
    return np.array([sample.quantile(share).reshape(shape) for share in shares])
