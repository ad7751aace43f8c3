"""Parameter sets that could have given the observed L-moments (a fiducial argument).

A replicate is a fixed sample of probabilities. It gets the shape at which its L-skewness (above a
fixed bound, its L-CV) is the observed one, and the scale and location that match l2 and l1.
"""

import numpy as np

from gridfreq import _kernels
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law, Parameters
from gridfreq.fits.pivot_tables import (
    SECOND_SHAPES,
    Design,
    Table,
    shape_at,
    table,
    unit_form,
)
from gridfreq.fits.spec import FitSpec

# A larger region is simulated with this many sites. Beyond them the growth curve's error is
# small beside that of a site's own index, or is set by the correlation.
_MOST_SITES, _FEWEST_OF_MOST_SITES, _MOST_VALUES = 48, 12, 3000


def serves(spec: FitSpec) -> bool:
    """Whether a sample's L-moments say enough about this model."""
    return (
        "pivots" in spec.model.supports and spec.model.censoring is None and not spec.law.discrete
    )


def plausible_fits(
    cells: Arrays, spec: FitSpec, count: int, seed: int
) -> tuple[dict[str, Array], Array]:
    """`count` fits for each cell, as (cell, replicate), and how many ran out of shapes."""
    law, bound = spec.law, spec.location
    regional = "region_t" in cells
    index = cells["index"] if regional else cells["l1"] - (bound or 0)
    l2 = index * cells["region_t"] if regional else cells["l2"]
    t3, t4 = (cells[f"region_{ratio}" if regional else ratio] for ratio in ("t3", "t4"))
    observed = t3 if bound is None else np.arcsinh(index / l2)

    designs, group = np.unique(_designs(cells), axis=0, return_inverse=True)
    columns = np.empty((4 + (law.n_shapes == 2), len(index), count))
    unreached = np.zeros(len(index), dtype=int)
    for number, (n, sites, correlation, p0) in enumerate(designs.tolist()):
        design, rows = Design(int(n), int(sites), correlation, p0), group == number
        simulated = table(law.name, bound is None, design, count, seed)
        columns[:, rows], unreached[rows] = _match(law, simulated, observed[rows], t4[rows])
    unit, unit_l2 = unit_form(law, shape_at(law, columns[0]), columns[-1]), np.exp(columns[1])
    unit_l1 = unit_l2 * np.sinh(columns[2])
    scale = l2[:, None] / unit_l2 if bound is None else index[:, None] / unit_l1
    location = index[:, None] - scale * (unit_l1 - unit.location) if bound is None else 0 * scale
    fits = unit._replace(location=location, scale=scale * unit.scale)
    if regional:
        # These match the region's averages. The site's own mean is off by its own chance.
        own = 1 + scale * unit_l2 * columns[3] / index[:, None]
        own = np.maximum(own, 0.05) ** np.sqrt(designs[group, 0] / cells["n"])[:, None]
        given = cells["pooled"] == 0
        own[given] = _mean(law, fits.map(lambda values: values[given])) / index[given, None]
        fits = fits._replace(location=fits.location / own, scale=fits.scale / own)
    fits = fits._replace(location=fits.location + (bound or 0))
    named = dict(zip(law.parameter_names, fits, strict=False))
    return named | spec.model.draw_occurrence(cells, law, count, seed), unreached


def _match(law: Law, simulated: Table, observed: Array, t4: Array) -> tuple[Array, Array]:
    """The table's columns, as (column, cell, replicate), where it gives the observed ratios.

    With two shapes, the last column holds the second. Also counts the replicates that never do.
    """
    if not law.n_shapes:
        return simulated.columns[0, :, 0].T[:, None], np.zeros(len(observed), dtype=int)
    pairs = zip(simulated.statistic, simulated.columns, strict=True)
    matches = [_kernels.pivots.match(*pair, simulated.sign * observed) for pair in pairs]
    if law.n_shapes == 1:
        return matches[0]
    # At a given L-skewness the L-kurtosis falls as the second shape rises.
    columns = np.array([found for found, _ in matches])
    surplus = columns[:, -1] - t4[:, None]
    columns[:, -1] = SECOND_SHAPES[:, None, None]
    node = np.clip((surplus > 0).sum(axis=0, keepdims=True) - 1, 0, len(columns) - 2)
    before, after = (np.take_along_axis(surplus, node + k, axis=0)[0] for k in (0, 1))
    part = np.clip(np.where(before > after, before / (before - after), after > 0), 0, 1)
    low, high = (np.take_along_axis(columns, node[None] + k, axis=0)[0] for k in (0, 1))
    return low + part * (high - low), ((before < 0) | (after > 0)).sum(axis=1)


def _mean(law: Law, fits: Parameters) -> Array:
    mean = fits.location + fits.scale * law.standard_l1_l2(*law.shapes(fits))[0]
    return np.where(law.shape_is_tail_index & (fits.shape >= 1), np.nan, mean)


def _designs(cells: Arrays) -> Array:
    """Each cell's `Design` as a row, rounded so that many cells have the same."""

    def rung(values: Array, ratio: float) -> Array:
        return np.round(ratio ** np.round(np.log(values) / np.log(ratio)))

    designs = np.zeros((len(cells["n"]), 4))
    if "region_t" not in cells:
        designs[:, 0], designs[:, 1] = rung(cells["n"], 1.04), 1
        return designs
    designs[:, 0] = n = rung(cells["region_n"], 1.1)
    most = np.clip(_MOST_VALUES // n, _FEWEST_OF_MOST_SITES, _MOST_SITES)
    designs[:, 1] = np.clip(rung(cells["region_effective_size"], 1.25), 1, most)
    designs[:, 2] = np.minimum(np.round(cells["correlation"] * 20) / 20, 0.99) * (designs[:, 1] > 1)
    p0 = np.minimum(np.round(cells.get("region_p0", 0.0 * n) * 10) / 10, 0.9)
    designs[:, 3] = p0 * (designs[:, 2] > 0)  # among independent sites only the count matters
    return designs
