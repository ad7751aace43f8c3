"""Exact derivatives of the likelihood of the GEV family, and Newton steps.

The loops over a sample are short and free of calls, so the compiler takes several values at once.
"""

import math

import numpy as np

from gridfreq._kernels._jit import kernel, summing_kernel
from gridfreq._types import Array

GUMBEL, EXPONENTIAL, LOGISTIC, NORMAL = range(4)

_ROOT_HALF_BITS = int(np.float64(np.sqrt(0.5)).view(np.int64))
#: Adding this rounds a number to a whole one, which is then in the last bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
#: log 2, as a part whose multiples are exact, and the rest.
_LOG2_HEAD, _LOG2_REST = 0.693145751953125, 1.4286068203094173e-06
_LOG_SERIES = tuple(2 / k for k in range(19, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@summing_kernel
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Odd and even powers go apart, so that neither sum waits for the other."""
    odd, even = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd, even = odd * (x * x) + coefficients[k], even * (x * x) + coefficients[k + 1]
    return odd * x + even


@kernel
def log(x: float) -> float:
    """The logarithm of a finite positive number. The system's own takes one value at a time."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    whole = np.int64(power + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    return float(whole * np.log(2) + ratio * _polynomial(ratio * ratio, _LOG_SERIES))


@kernel
def exp(x: float) -> float:
    """The exponential, for the same reason. It never gets smaller than 1e-307."""
    x = -707.0 if x < -707 else x
    rounded = x * (1 / np.log(2)) + _ROUNDER
    power = rounded - _ROUNDER
    series = _polynomial(x - power * _LOG2_HEAD - power * _LOG2_REST, _EXP_SERIES)
    factor = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return np.inf if x > 709 else float(series * factor)


@summing_kernel
def _dot(terms: Array, one: Array, other: Array, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += terms[i] * one[i] * other[i]
    return total


@kernel
def _reduced(z: Array, shapes: Array, n: int, y: Array, y_z: Array, y_s: Array, y_ss: Array) -> int:
    """Fill in y and its derivatives, and count the values beyond the law's bound."""
    outside = 0
    for i in range(n):
        shape, own = shapes[i], z[i]
        u = shape * own
        outside += not ((u > -1) & (u < np.inf))
        by_z, per_shape, small = 1 / (1 + u), 1 / shape, abs(u) < 1e-3
        exact = log(1 + u) * per_shape
        by_shape = (own * by_z - exact) * per_shape
        twice = -((own * by_z) ** 2 + 2 * by_shape) * per_shape
        series = own * (1 - u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u * 0.2))))
        series_s = own**2 * (-1 / 2 + u * (2 / 3 - u * (3 / 4 - u * 0.8)))
        series_ss = own**3 * (2 / 3 - u * (3 / 2 - u * 2.4))
        y[i], y_z[i] = series if small else exact, by_z
        y_s[i], y_ss[i] = series_s if small else by_shape, series_ss if small else twice
    return outside


@kernel
def _base(base: int, y: Array, n: int, density: Array, slope: Array, bend: Array) -> None:
    """Fill in the base law's log-density and its first two derivatives."""
    if base == GUMBEL:
        for i in range(n):
            tail = exp(-y[i])
            density[i], slope[i], bend[i] = -y[i] - tail, tail - 1, -tail
    elif base == EXPONENTIAL:
        for i in range(n):
            density[i], slope[i], bend[i] = -y[i], -1.0, 0.0
    elif base == LOGISTIC:
        for i in range(n):
            tail = exp(-abs(y[i]))
            rise = np.copysign((1 - tail) / (1 + tail), y[i])
            density[i], slope[i], bend[i] = -abs(y[i]) - 2 * log(1 + tail), -rise, (rise**2 - 1) / 2
    else:
        for i in range(n):
            density[i], slope[i], bend[i] = -(y[i] ** 2 + np.log(2 * np.pi)) / 2, -y[i], -1.0


@kernel
def derivatives(
    base: int, x: Array, rows: Array, theta: Array, kinds: Array, design: Array
) -> tuple[Array, Array, Array]:
    """Negative log-likelihood, gradient and Hessian of ``y = log(1 + shape z) / shape``.

    Entry p of theta adds ``theta[p] * design[p, i]`` to the location, log-scale or shape of
    value i, as ``kinds[p]`` is 0, 1 or 2.
    """
    (count, size), width = theta.shape, x.shape[1]
    value = np.full(count, np.inf)
    gradient, hessian = np.zeros((count, size)), np.zeros((count, size, size))
    # Suffixes name derivatives: _z by the standard value, _s by the shape.
    work = np.ones((10, width))
    ones, z, per_scale, y, y_z = work[0], work[1], work[2], work[3], work[4]
    y_s, y_ss, terms, slope, bend = work[5], work[6], work[7], work[8], work[9]
    linear, first, second = np.empty((3, width)), np.empty((3, width)), np.empty((6, width))
    log_scale, shape, weights = linear[1], linear[2], np.ones((size, width))
    places, varies, scale_varies = np.empty(width, np.uint64), np.zeros(size, np.bool_), False
    for p in range(size):
        for i in range(width):
            varies[p] |= design[p, i] != 1
        scale_varies |= varies[p] and kinds[p] == 1
    for k in range(count):
        n = 0
        for i, given in enumerate(x[rows[k]]):
            z[np.uint64(n)], places[np.uint64(n)] = given, i
            n += given == given
        for kind in range(3):
            for i in range(n):
                linear[kind, i] = 0.0
        for p in range(size):
            kind, entry = kinds[p], theta[k, p]
            for i in range(n if varies[p] else 0):
                weights[p, i] = design[p, places[i]]
            for i in range(n):
                linear[kind, i] += entry * weights[p, i]
        if scale_varies:
            for i in range(n):
                per_scale[i] = exp(-log_scale[i])
        else:
            per_scale[:n] = exp(-log_scale[0])
        for i in range(n):
            z[i] = (z[i] - linear[0, i]) * per_scale[i]
        if _reduced(z, shape, n, y, y_z, y_s, y_ss):
            continue
        _base(base, y, n, terms, slope, bend)
        for i in range(n):
            terms[i] = log_scale[i] + shape[i] * y[i] - terms[i]
        for i in range(n):
            own, per, net = z[i], per_scale[i], slope[i] - shape[i]
            l_z = net * y_z[i]
            l_zz = (bend[i] - net * shape[i]) * y_z[i] ** 2
            l_zs = (bend[i] * y_s[i] - 1 - l_z * own) * y_z[i]
            l_s, l_ss = net * y_s[i] - y[i], bend[i] * y_s[i] ** 2 + net * y_ss[i] - 2 * y_s[i]
            first[0, i], first[1, i], first[2, i] = l_z * per, 1 + own * l_z, -l_s
            # The lower triangle, row by row.
            second[0, i] = -l_zz * per**2
            second[1, i], second[2, i] = -(own * l_zz + l_z) * per, -own * (l_z + own * l_zz)
            second[3, i], second[4, i], second[5, i] = l_zs * per, own * l_zs, -l_ss
        value[k] = _dot(terms, ones, ones, n)
        for p in range(size):
            gradient[k, p] = _dot(first[kinds[p]], weights[p], ones, n)
            for q in range(p + 1):
                row, column = max(kinds[p], kinds[q]), min(kinds[p], kinds[q])
                entry = _dot(second[row * (row + 1) // 2 + column], weights[p], weights[q], n)
                hessian[k, p, q] = hessian[k, q, p] = entry
    return value, gradient, hessian


@kernel
def _cholesky(matrix: Array, ridge: float, factor: Array) -> bool:
    for p in range(len(matrix)):
        for q in range(p + 1):
            rest = matrix[p, q] + (ridge if p == q else 0.0)
            for r in range(q):
                rest -= factor[p, r] * factor[q, r]
            if p == q and not rest > 0:
                return False
            factor[p, q] = np.sqrt(rest) if p == q else rest / factor[q, q]
    return True


@kernel
def newton_steps(gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """Downhill steps no longer than 1, and whether each Hessian was positive definite."""
    count, size = gradient.shape
    steps, definite = np.empty((count, size)), np.empty(count, np.bool_)
    factor = np.zeros((size, size))
    for k in range(count):
        definite[k] = _cholesky(hessian[k], 0.0, factor)
        if not definite[k]:
            ridge = 1e-12
            for p in range(size):
                ridge += 1e-6 * abs(hessian[k, p, p])
            while ridge < np.inf and not _cholesky(hessian[k], ridge, factor):
                ridge *= 3
            _cholesky(hessian[k], 2 * ridge, factor)
        step = steps[k]
        for p in range(size):
            step[p] = -gradient[k, p]
            for q in range(p):
                step[p] -= factor[p, q] * step[q]
            step[p] /= factor[p, p]
        longest = 1.0
        for p in range(size - 1, -1, -1):
            for q in range(p + 1, size):
                step[p] -= factor[q, p] * step[q]
            step[p] /= factor[p, p]
            longest = max(longest, abs(step[p]))
        for p in range(size):
            step[p] /= longest
    return steps, definite
