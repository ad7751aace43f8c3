"""Roots of many rising functions at once."""

from collections.abc import Callable

import numpy as np

from gridfreq._types import Array


@np.errstate(all="ignore")
def find_roots(
    function: Callable[[Array, Array], Array], start: Array, slope: float, tolerance: float = 1e-10
) -> Array:
    """Solve ``function(x, rows) = 0`` in every row; NaN where there is no root.

    Secant steps, the first with `slope`, stay inside the bracket that all earlier values give.
    One that would leave it, or that gains too little, halves the bracket instead, or widens the
    search while the root is not enclosed. scipy's elementwise solver needs a bracket first, which
    costs as many evaluations again.
    """
    roots = np.full(len(start), np.nan)
    rows, x = np.arange(len(start)), start.astype(float)
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    last_x, last_value = np.full((2, len(x)), np.nan)
    for iteration in range(200):
        if not rows.size:
            break
        value = function(x, rows)
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        rise = (value - last_value) / (x - last_x) if iteration else slope
        trial = x - value / rise
        inside = (trial > low) & (trial < high)
        # A secant step's error is about the product of the last two.
        close = inside & (abs(value * last_value) < tolerance / 10) & (abs(value) < 1e-6)
        solved = close | (abs(value) < tolerance)
        pinched = high - low < 1e-14 * np.maximum(abs(x), 1)
        roots[rows[solved | pinched]] = np.where(solved & inside, trial, x)[solved | pinched]
        reach = 2.0 ** min(iteration, 6)
        trusted = inside & (abs(trial - x) <= reach) & ~(abs(value) > 0.7 * abs(last_value))
        fallback = np.where(np.isinf(high - low), x - reach * np.sign(value), (low + high) / 2)
        going = ~(solved | pinched | np.isnan(value))
        state = (rows, np.where(trusted, trial, fallback), x, value, low, high)
        rows, x, last_x, last_value, low, high = (array[going] for array in state)
    return roots


@np.errstate(all="ignore")
def solve_between(
    function: Callable[[Array, Array], Array], one: Array, other: Array, unit: Array
) -> Array:
    """Solve a monotone ``function(x, rows) = 0`` between two ends, in every row.

    With no change of sign the result is the nearer end, as at a mass of probability. An end may be
    very far out, so the search is on a scale that is logarithmic beyond `unit` from the first.
    """
    from scipy.optimize.elementwise import find_root

    def misfit(place: Array, rows: Array) -> Array:
        return function(one[rows] + unit[rows] * np.sinh(place), rows)

    at_one, at_other = (function(end, np.arange(len(one))) for end in (one, other))
    roots = np.where(abs(at_one) <= abs(at_other), one, other)
    if (rows := np.flatnonzero(at_one * at_other < 0)).size:
        reach = np.arcsinh((other - one) / unit)[rows]
        ends, tolerances = (
            (np.minimum(reach, 0), np.maximum(reach, 0)),
            {"xatol": 1e-11, "fatol": 1e-11},
        )
        place = find_root(misfit, ends, args=(rows,), tolerances=tolerances).x
        roots[rows] = np.where(
            np.isnan(place), roots[rows], one[rows] + unit[rows] * np.sinh(place)
        )
    return np.where(np.isnan(at_one + at_other), np.nan, roots)
