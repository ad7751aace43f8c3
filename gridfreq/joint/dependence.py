"""Fit copulas to the ranks of many cells' events, on plain arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridfreq import _kernels
from gridfreq._types import Array
from gridfreq.joint.families import Family
from gridfreq.status import Status, flag

#: The greatest strength that is tried, where Kendall's tau is about 0.99.
STRONGEST = 4.6
#: Dependence is clearly negative if the rank correlation is this many standard errors below 0.
CLEARLY = 3
#: Over so small a part of a rank, the mean of the copula's density is the density itself.
_SLIVER = 1e-3
#: The step of the differences in the strength, and the Newton step after which a search ends.
_NUDGE, _SETTLED = 5e-4, 3e-3


@dataclass(frozen=True)
class Ranks:
    """The events of all cells, end to end, with the `n` of each cell.

    `below` and `up_to` count the cell's smaller and no larger values, as (measure, event). If the
    first measure is `in_steps`, each of its values stands for a whole interval of probability.
    """

    below: Array
    up_to: Array
    n: Array
    in_steps: bool

    @classmethod
    def of(cls, events: Array, n: Array, in_steps: bool) -> "Ranks":
        """Rank events that are given as (measure, cell, event)."""
        present = np.arange(events.shape[2]) < n[:, None]
        starts = np.repeat(np.cumsum(n) - n, n)
        below, up_to = np.empty((2, 2, n.sum()))
        for measure, values in enumerate(events):
            order = np.argsort(np.where(present, values, np.inf), axis=1)
            counts = _kernels.pairs.ties(np.take_along_axis(values, order, axis=1), n)
            places = starts + order[present]
            below[measure, places], up_to[measure, places] = (count[present] for count in counts)
        return cls(below, up_to, n, in_steps)

    @cached_property
    def middle(self) -> Array:
        """The mid-ranks over n + 1."""
        return (self.below + self.up_to + 1) / np.repeat(2 * (self.n + 1), self.n)

    @cached_property
    def interval(self) -> Array:
        """The probabilities between which each event's first measure lies."""
        low, high = self.below[0], self.up_to[0]
        ends = (low, high) if self.in_steps else (low + 1 - _SLIVER, high + _SLIVER)
        return np.array(ends) / np.repeat(self.n + 1, self.n)

    @cached_property
    def correlation(self) -> Array:
        """Spearman's correlation; NaN if a measure does not vary."""
        u, v = self.middle - 0.5
        return _totals(u * v, self.n) / np.sqrt(_totals(u * u, self.n) * _totals(v * v, self.n))

    @property
    def is_perfect(self) -> Array:
        """Whether the order of one measure is that of the other, or its reverse."""
        (low, other_low), (high, other_high) = self.below, self.up_to
        n = np.repeat(self.n, self.n)
        against = (other_low >= high) | (other_high <= low)
        along = (n - other_high >= high) | (n - other_low <= low)
        return (_totals(against, self.n) == 0) | (_totals(along, self.n) == 0)


def fit_copula(ranks: Ranks, families: Sequence[Family]) -> dict[str, Array]:
    """Each cell's likeliest family, with its ``theta``, ``tau`` and ``log_likelihood``."""
    # Kendall's tau of a Gaussian copula with this rank correlation.
    tau = 2 / np.pi * np.arcsin(2 * np.sin(np.pi / 6 * np.nan_to_num(ranks.correlation) * 0.999))
    guess = -np.sign(tau) * np.log1p(-abs(tau))
    found = np.array([_fit_family(ranks, family, guess) for family in families])
    best = found[:, 0].argmax(axis=0)
    log_likelihood, strength, theta, tau = found[best, :, np.arange(len(best))].T

    status = flag(np.zeros(len(best)), np.isnan(ranks.correlation), Status.CONSTANT_SAMPLE)
    endless = ranks.is_perfect | (abs(strength) > STRONGEST - _SETTLED)
    status = flag(status, endless, Status.NO_MAXIMUM)
    status = flag(status, np.isnan(log_likelihood), Status.NO_CONVERGENCE)
    if not any(family.signed for family in families):
        negative = ranks.correlation * np.sqrt(ranks.n - 1) < -CLEARLY
        status = flag(status, negative, Status.NO_SOLUTION)
    names = np.array([family.name for family in families])[best]
    numbers = {"theta": theta, "tau": tau, "log_likelihood": log_likelihood}
    return numbers | {"family": names, "status": status}


def _fit_family(ranks: Ranks, family: Family, guess: Array) -> tuple[Array, ...]:
    """The greatest log-likelihood, and the strength, theta and tau that give it."""
    likelihood = _Likelihood(ranks, family)
    weakest = -STRONGEST if family.signed else 0
    strength, greatest = _maximise(likelihood, np.maximum(guess, weakest + 0.05), weakest)
    independent = greatest <= 0
    theta = np.where(independent, family.independence, family.theta(strength))
    tau = np.where(independent, 0, family.tau(theta))
    return np.maximum(greatest, 0), strength, theta, tau


class _Likelihood:
    """The sum of ``log((h(u+, v) - h(u-, v)) / (u+ - u-))``, which is 0 for independence."""

    def __init__(self, ranks: Ranks, family: Family) -> None:
        low, high = ranks.interval
        self.family, self.n = family, ranks.n
        self.widths = _totals(np.log(high - low), ranks.n)
        self.inner = low > 0  # h is 0 at the lower end of the shortest durations
        self.scores = [family.score(u) for u in (low, high, ranks.middle[1])]

    def __call__(self, strengths: Array, cells: Array) -> Array:
        """At each row of `strengths`, for the cells that the mask `cells` marks."""
        n, events = self.n[cells], slice(None) if cells.all() else np.repeat(cells, self.n)
        low, high, v = (scores[events] for scores in self.scores)
        inner = np.flatnonzero(self.inner[events])
        low, inner_v, totals = low[inner], v[inner], []
        for strength in strengths:
            theta = np.repeat(self.family.theta(np.where(strength == 0, 1e-12, strength)), n)
            terms = self.family.log_h(high, v, theta)
            lower = self.family.log_h(low, inner_v, theta[inner])
            terms[inner] += np.log(np.fmax(-np.expm1(lower - terms[inner]), 1e-300))
            totals.append(_totals(terms, n))
        return np.array(totals) - self.widths[cells]


def _maximise(
    function: Callable[[Array, Array], Array], start: Array, weakest: float
) -> tuple[Array, Array]:
    """Newton's method in every cell, which halves the range left where a step would leave it."""
    strength, greatest = start.copy(), np.full(len(start), np.nan)
    low, high = np.full(len(start), float(weakest)), np.full(len(start), STRONGEST)
    cells = np.ones(len(start), dtype=bool)
    for _ in range(60):
        at = strength[cells]
        before, here, after = function(at + _NUDGE * np.array([[-1], [0], [1]]), cells)
        slope, bend = (after - before) / (2 * _NUDGE), (2 * here - before - after) / _NUDGE**2
        left = low[cells] = np.where(slope > 0, at, low[cells])
        right = high[cells] = np.where(slope > 0, high[cells], at)
        step = np.clip(slope / bend, -1, 1)
        inside = (bend > 0) & (at + step >= left) & (at + step <= right)
        # The error after a step is about its square, and that of the likelihood its cube.
        settled = inside & (abs(step) < _SETTLED) & (bend * abs(step) ** 3 < 2e-6)
        done = settled | (right - left < 1e-5)
        strength[cells] = np.where(inside, at + step, (left + right) / 2)
        greatest[cells] = np.where(done, here + np.where(settled, slope * step / 2, 0), np.nan)
        cells[cells] = ~done
        if not cells.any():
            break
    return strength, greatest


def _totals(terms: Array, n: Array) -> Array:
    """Add up each cell's terms. No cell is empty."""
    return np.add.reduceat(terms, np.cumsum(n) - n)
