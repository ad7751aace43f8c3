import json

import numpy as np
import pinned
import pytest

RECORDED = json.loads(pinned.RECORDED.read_text())


@pytest.mark.parametrize("key", pinned.CALLS)
def test_a_seed_gives_what_it_gave_in_earlier_releases(key):
    found = pinned.numbers(key)
    for name, expected in RECORDED[key].items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-5, atol=1e-9, err_msg=name)
