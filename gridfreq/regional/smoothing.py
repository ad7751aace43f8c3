"""Means over ever more of each cell's neighbours, in time and memory that grow with the cells."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from gridfreq._types import Array

#: Each smooth is over about this many times the cells of the one before.
STEP = 8


@dataclass(frozen=True)
class Smooths:
    """Weighted means over about 8, 64, 512, ... neighbours, and last over all cells.

    Each first adds the cells up in compact groups, and then weighs the nearest few groups.
    """

    #: Sparse matrices: (cell, group) and (group, cell).
    levels: list[tuple[Any, Any]]
    _totals: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, points: Array) -> "Smooths":
        """The smooths of cells at these points, one row each."""
        count, levels, size = len(points), [], 1
        splits = _halvings(points) if points.shape[1] else []
        cells, ones = np.arange(count, dtype=np.int32), np.ones(count)
        while splits and 1.5 * STEP * size < count:
            depth = round(np.log2(count / size))
            labels = cells if size == 1 else splits[min(depth, len(splits) - 1)].astype(np.int32)
            members = scipy.sparse.csr_array((ones, (labels, cells)))
            members.data = ones  # the same for all levels
            centres = (members @ points) / members.sum(axis=1)[:, None]
            if len(centres) > STEP + 1:
                levels.append((_nearest(points, centres), members))
            size *= STEP
        everyone = scipy.sparse.csr_array(np.ones((1, count)))
        return cls([*levels, (everyone.T, everyone)])

    def __len__(self) -> int:
        return len(self.levels)

    def mean(self, level: int, values: Array, weights: Array) -> Array:
        """The weighted mean of (cell, ...) around each cell; a wider one where no cell weighs."""
        level = min(level, len(self) - 1)
        nearest, members = self.levels[level]
        columns = values.reshape(len(values), -1)
        total = self._total(level, weights)
        weighted = copy.copy(members)
        weighted.data = weights[members.indices]
        mean = nearest @ (weighted @ columns)
        mean /= total[:, None]
        if (empty := total <= 1e-9).any() and level < len(self) - 1:
            mean[empty] = self.mean(level + 1, columns, weights)[empty]
        return mean.reshape(values.shape)

    def _total(self, level: int, weights: Array) -> Array:
        """The sum of the weights around each cell. Most means use those of the one before."""
        if level not in self._totals or not np.array_equal(self._totals[level][0], weights):
            nearest, members = self.levels[level]
            self._totals[level] = weights.copy(), nearest @ (members @ weights)
        return self._totals[level][1]


def side_by_side(points: Array) -> Array:
    """An order in which neighbours lie close together, in memory too."""
    if not points.shape[1]:
        return np.arange(len(points))
    return scipy.spatial.KDTree(points, balanced_tree=False, compact_nodes=False).indices


def _halvings(points: Array) -> list[Array]:
    """Labels for 1, 2, 4, ... groups, each halved across its longest side.

    Ties go by position, so that the order of the cells does not matter.
    """
    count = len(points)
    ranks = np.empty(points.T.shape, dtype=np.int64)
    rounded = np.round(points.T / (np.ptp(points, axis=0).max() or 1), 9)
    for axis, rank in enumerate(ranks):
        rank[np.lexsort([*rounded, rounded[axis]])] = np.arange(count)
    splits = [np.zeros(count, dtype=np.int64)]
    while count / 2 ** len(splits) > STEP / 2:
        labels, sizes = splits[-1], np.bincount(splits[-1])
        spread = [np.bincount(labels, x**2) - np.bincount(labels, x) ** 2 / sizes for x in rounded]
        side = np.argmax(np.round(np.divide(spread, np.max(spread, axis=0) + 1e-300), 5), axis=0)
        order = np.argsort(labels * count + ranks[side[labels], np.arange(count)])
        place = np.empty(count, dtype=np.int64)
        place[order] = np.arange(count) - (np.cumsum(sizes) - sizes).repeat(sizes)
        splits.append(2 * labels + (2 * place >= sizes[labels]))
    return splits


def _nearest(points: Array, centres: Array) -> Any:
    """Weights that fall to 0 at the first centre left out, so that ties do not matter."""
    distance, nearest = scipy.spatial.KDTree(centres).query(points, STEP + 2)
    weights = np.nan_to_num(1 - (distance[:, :-1] / distance[:, -1:]) ** 2, copy=False, nan=1)
    weights = np.where(weights[:, :1] > 1e-9, weights * (weights > 1e-9), 1)
    starts = np.arange(0, weights.size + 1, STEP + 1, dtype=np.int32)
    entries = weights.ravel(), nearest[:, :-1].astype(np.int32).ravel(), starts
    return scipy.sparse.csr_array(entries, shape=(len(points), len(centres)))
