import numpy as np

from gridfreq._kernels.likelihood import exp, log


def test_the_kernels_own_log_and_exp_have_the_systems_digits():

    rng = np.random.default_rng(0)
    positive = np.r_[np.exp(rng.uniform(-700, 700, 2000)), 1 + rng.normal(0, 1e-3, 500), 1, 2**-53]
    np.testing.assert_allclose([log(x) for x in positive], np.log(positive), rtol=1e-15)
    powers = np.r_[rng.uniform(-707, 709, 2000), rng.normal(0, 1, 500), 0]
    np.testing.assert_allclose([exp(x) for x in powers], np.exp(powers), rtol=1e-15)
    assert exp(710.0) == exp(np.inf) == np.inf
    assert 0 <= exp(-np.inf) < 1e-307
    assert np.isnan(exp(np.nan))
