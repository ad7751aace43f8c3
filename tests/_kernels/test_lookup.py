import numpy as np
from numpy.testing import assert_allclose
from scipy.interpolate import BarycentricInterpolator

from gridfreq._kernels.lookup import cubic


def test_each_target_gets_the_cubic_through_its_four_nearest_nodes():
    nodes = np.linspace(0, 1, 11) ** 2
    columns = [np.cos(5 * nodes)]
    for order in (1, 2, 3):
        columns.append(np.diff(columns[-1]) / (nodes[order:] - nodes[:-order]))
    differences = np.column_stack([column[:8] for column in columns])
    firsts = {0: 0, 0.005: 0, 0.2: 3, 0.3: 4, 0.9: 7, 1: 7}
    expected = [
        BarycentricInterpolator(nodes[k : k + 4], columns[0][k : k + 4])(x)
        for x, k in firsts.items()
    ]
    targets = np.array([*firsts, -0.1, 1.1, np.nan])
    assert_allclose(cubic(nodes, differences, targets), [*expected, *[np.nan] * 3], rtol=1e-12)
