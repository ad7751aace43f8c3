"""How much each group of years moves a sample's L-moments."""

import numpy as np

from gridfreq._kernels._jit import kernel
from gridfreq._types import Array

#: What is measured. The index is the mean less the lower bound.
FIELDS = ("log_index", "t", "t3", "t4", "l1", "log_l2")
# The entries of a result; the groups' influences follow them.
VALUE, SIZE, BIAS, SHARE, GROUPS = range(5)
# The fewest values from which one can be left out with a useful result.
_FEWEST = (2, 3, 5, 6, 2, 3)
# The jackknife overstates a variance by about this over n, nearly whatever the law.
_EXCESS = (0.6, 2.6, 6.7, 11.0, 0.0, 1.8)


@kernel
def _fields(s0: float, s1: float, s2: float, s3: float, n: float, mid: float, out: Array) -> None:
    """The fields from the sums of ``choose(i, r) * (x[i] - mid)`` over n sorted values."""
    # As factors, which the compiler works out once for all the values that are left out.
    b0 = s0 * (1 / n)
    b1 = s1 * (1 / (n * (n - 1)))
    b2 = s2 * (2 / (n * (n - 1) * (n - 2)))
    b3 = s3 * (6 / (n * (n - 1) * (n - 2) * (n - 3)))
    l1, l2 = b0 + mid, 2 * b1 - b0
    out[0], out[1], out[4], out[5] = np.log(l1), l2 / l1, l1, np.log(l2)
    out[2] = (6 * b2 - 6 * b1 + b0) / l2
    out[3] = (20 * b3 - 30 * b2 + 12 * b1 - b0) / l2


@kernel
def influences(values: Array, labels: Array, order: Array, counts: Array, groups: int) -> Array:
    """Leave out each value in turn; `order` sorts a row. The result is (row, field, entry).

    The squares of a field's influences add up to `SHARE` times its variance. A field that the
    sample cannot give has a `SIZE` of 0; a single value gives the mean, with a share of 0.
    """
    out = np.zeros((len(values), len(FIELDS), GROUPS + groups))
    whole, left = np.empty(len(FIELDS)), np.empty(len(FIELDS))
    members, mean = np.empty(groups), np.empty(len(FIELDS))
    ordered = np.empty(values.shape[1])
    for row in range(len(values)):
        n, result = counts[row], out[row]
        if n == 0:
            continue
        for i in range(n):
            ordered[i] = values[row, order[row, i]]
        mid = ordered[n // 2]
        s0 = s1 = s2 = s3 = 0.0
        for i in range(n):
            x = ordered[i] - mid
            s0, s1 = s0 + x, s1 + i * x
            s2, s3 = s2 + i * (i - 1) / 2 * x, s3 + i * (i - 1) * (i - 2) / 6 * x
        _fields(s0, s1, s2, s3, n, mid, whole)
        members[:], mean[:] = 0, 0
        # The values above the one left out each move down a rank.
        a0 = a1 = a2 = 0.0
        for i in range(n - 1, -1, -1):
            x, k = ordered[i] - mid, i - 1.0
            own2, own3 = i * k / 2 * x, i * k * (k - 1) / 6 * x
            _fields(s0 - x, s1 - i * x - a0, s2 - own2 - a1, s3 - own3 - a2, n - 1, mid, left)
            a0, a1, a2 = a0 + x, a1 + k * x, a2 + k * (k - 1) / 2 * x
            group = int(labels[row, order[row, i]])
            members[group] += 1
            for f in range(len(FIELDS)):
                mean[f] += left[f] - whole[f]
                result[f, GROUPS + group] -= left[f] - whole[f]
        share = 1 - ((members / n) ** 2).sum()
        for f in range(len(FIELDS)):
            mean[f] /= n
            if n >= _FEWEST[f] and np.isfinite(whole[f] + mean[f]):
                result[f, VALUE], result[f, SIZE] = whole[f], n - (_FEWEST[f] - 2) / 2
                result[f, BIAS] = (n - 1) * mean[f]
                result[f, SHARE] = share * n / (n - 1) * (1 + _EXCESS[f] / n)
                for g in range(groups):
                    centred = result[f, GROUPS + g] + members[g] * mean[f]
                    result[f, GROUPS + g] = centred * np.sqrt((n - 1) / n)
            else:
                result[f] = 0
                if n == 1 and np.isfinite(whole[f]):
                    result[f, VALUE], result[f, SIZE] = whole[f], 1
    return out
