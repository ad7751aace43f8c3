"""Regions of influence: each cell shares a growth curve with the sites nearest to it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, slabs
from gridfreq._memory import require_room
from gridfreq._types import Array, Arrays
from gridfreq.cf.variables import Data
from gridfreq.errors import require_count
from gridfreq.fits.joined import finished
from gridfreq.fits.spec import FitSpec
from gridfreq.regional.dependence import neighbour_correlation
from gridfreq.regional.features import feature_table, places_of
from gridfreq.regional.index_flood import IndexFlood


@dataclass(frozen=True)
class Neighbours(IndexFlood):
    """Burn's (1990) regions of influence, on the sphere or in the space of `traits`."""

    name = "neighbours"
    keyword = "neighbours"

    neighbours: int | None = None
    traits: Data | None = None

    def apply(self, fit: xr.Dataset) -> xr.Dataset:
        fit, inputs = self.sites(fit)
        places = places_of(fit, self.traits)
        size = require_count("neighbours", self.neighbours)
        members = partial(_nearest_members, size=size, standardize=self.traits is not None)
        result = self.pooled(fit, inputs | places, members, Output())
        where = places | {"given": inputs["given"]}
        result = self.with_correlation(
            result, lambda: neighbour_correlation(result, where, members)
        )
        return finished(result, self.spec_of(fit, neighbours=size)).unify_chunks()

    def in_words(self, fit: xr.Dataset) -> str:
        return f"each cell pooled with its {FitSpec.of(fit).pooling.neighbours} nearest sites"


def _nearest_members(
    sites: Arrays, usable: Array, size: int, standardize: bool
) -> tuple[Any, Array]:
    """A sparse matrix of each cell's sites, with weights that fall with distance, and its row."""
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
    what = f"Giving {len(cells):,} cells {size:,} neighbours each"
    require_room(48 * len(cells) * size, what, "lower neighbours")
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
