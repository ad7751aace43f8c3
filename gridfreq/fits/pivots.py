"""Parameter sets that could have given the observed L-moments (a fiducial argument).

A replicate is a fixed sample of probabilities. It gets the shape at which its L-skewness (above a
fixed bound, its L-CV) is the observed one, and the scale and location that match l2 and l1.
"""

from dataclasses import astuple, dataclass

import numpy as np
import scipy

from gridfreq import _kernels
from gridfreq._blockwise import slabs
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law, LMoments, Parameters
from gridfreq.fits.pivot_tables import (
    SECOND_SHAPES,
    Design,
    Table,
    shape_at,
    table,
    unit_form,
)
from gridfreq.fits.spec import FitSpec
from gridfreq.models import zero_bound

# A larger region is simulated with this many sites. Beyond them the growth curve's error is
# small beside that of a site's own index, or is set by the correlation.
_MOST_SITES, _FEWEST_OF_MOST_SITES, _MOST_VALUES = 48, 12, 3000
#: A longer tail raises the mean, the L-CV and the L-skewness, so their errors are correlated.
_WITH_THE_MEAN, _BETWEEN_RATIOS = 0.3, 0.7
#: Moving a law's L-moments takes about so many times the memory of the steps around it.
_TEMPORARIES = 8


def serves(spec: FitSpec) -> bool:
    """Whether a sample's L-moments say enough about this model. Seasons are asked one by one."""
    if spec.seasons:
        return True
    return (
        "pivots" in spec.model.supports and spec.model.censoring is None and not spec.law.discrete
    )


@dataclass(frozen=True)
class Errors:
    """Further standard errors of the mean, the relative L-CV and the L-skewness, and shifts.

    `index` is each cell's mean less the lower bound.
    """

    index: Array
    l1: Array
    t: Array
    t3: Array | float = 0
    t_shift: Array | float = 0
    t3_shift: Array | float = 0

    def added_to(self, laws: Parameters, spec: FitSpec, seed: int) -> Parameters:
        """Plausible laws, as (cell, replicate), whose L-moments have these errors too."""
        errors = np.array(np.broadcast_arrays(*astuple(self)))
        rows = np.flatnonzero(np.any(errors[1:] != 0, axis=0))
        if not rows.size:
            return laws
        laws, count = laws.map(np.array), laws.scale.shape[1]
        scores = scipy.special.ndtri((np.arange(count) + 0.5) / count)
        first, second, third = np.random.default_rng([seed, 1]).permuted([scores] * 3, axis=1)
        second = _WITH_THE_MEAN * first + np.sqrt(1 - _WITH_THE_MEAN**2) * second
        third = _BETWEEN_RATIOS * second + np.sqrt(1 - _BETWEEN_RATIOS**2) * third
        for run in slabs(len(rows), _TEMPORARIES * count):
            own = Parameters(*(values[rows[run]] for values in laws))
            moved = _moved(own, errors[:, rows[run], None], (first, second, third), spec)
            for values, new in zip(laws, moved, strict=True):
                values[rows[run]] = new
        return laws


def _moved(own: Parameters, errors: Array, scores: tuple[Array, ...], spec: FitSpec) -> Parameters:
    """Laws whose mean, L-CV and L-skewness are off by these standard `scores` of their `errors`."""
    law, bound = spec.law.of_moments, spec.location
    usual, l1_se, t_se, t3_se, t_shift, t3_shift = errors
    first, second, third = scores
    shapes = law.shapes(own)
    unit_l1, unit_l2 = law.standard_l1_l2(*shapes)
    l1, l2 = own.location + own.scale * unit_l1, own.scale * unit_l2
    # An index is off by a factor. A mean that is small beside its error is no index.
    index = l1 - (bound or 0)
    is_index = (bound is not None) | ((index > l2) & (usual > 0) & (law is spec.law))
    factor = np.where(is_index, np.exp(first * np.minimum(l1_se / usual, 2)), 1)
    l1 = np.where(is_index, l1 + index * (factor - 1), l1 + first * l1_se)
    l2 = l2 * factor * np.exp(np.log1p(t_shift) + second * t_se)
    ratios = []
    if bound is None and law.n_shapes:
        ratios.append(np.clip(law.standard_t3(*shapes) + t3_shift + third * t3_se, -0.95, 0.95))
    if bound is None and law.standard_t4 and law.n_shapes == 2:
        ratios.append(law.standard_t4(*shapes))
    moved = law.from_lmoments(LMoments(l1, l2, *ratios), bound)
    if zero_bound.applies(spec.estimator):
        moved = spec.law_with(LMoments(l1, l2, *ratios), None, own.location >= 0)
    # A tail with no mean has no L-moments, and stays as it is.
    found = np.isfinite(moved.scale) & ~(law.shape_is_tail_index & (own.shape >= 1))
    return moved.where(found, own)


def plausible_laws(cells: Arrays, spec: FitSpec, count: int, seed: int) -> tuple[Parameters, Array]:
    """`count` laws for each cell, as (cell, replicate), and how many ran out of shapes."""
    laws, unreached = _with_bound(cells, spec.law.of_moments, spec.location, count, seed)
    if not zero_bound.applies(spec.estimator) or not (dry := zero_bound.has_run_dry(cells)).any():
        return laws, unreached
    from_zero, short = _with_bound(cells, spec.law, 0.0, count, seed)
    return from_zero.where(dry[:, None], laws), np.where(dry, short, unreached)


def _with_bound(
    cells: Arrays, law: Law, bound: float | None, count: int, seed: int
) -> tuple[Parameters, Array]:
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
        simulated = table(law, bound is None, design, count, seed)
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
    return fits._replace(location=fits.location + (bound or 0)), unreached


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
