"""The uses of a seed. Each has its own key, so that no two steps share random numbers.

The numbers here decide seeded results: add new ones, and never change one.
"""

from enum import Enum

import numpy as np

from gridfreq.errors import require_count


class Purpose(Enum):
    """What a key is for."""

    SIMULATION = ()
    INTERVAL = (1,)
    GOODNESS_OF_FIT = (2,)
    CROSS_VALIDATION = (3,)
    CALIBRATION = (8,)
    ATTRIBUTION = (9,)


#: Added to a simulation's key: for the events' sizes, and for their steps.
SIZES, STEPS = 1, 2
#: Added to a bootstrap's key: for sizes, for counts, and for the trials that measure an MEVD's
#: noise. The next number up serves the part that the sites of a region share.
REPLICATE_SIZES, REPLICATE_COUNTS, NOISE_TRIALS = 2, 4, 100


def random_key(seed: int, purpose: Purpose = Purpose.SIMULATION) -> int:
    """A key for the cells' random streams, unrelated to that of any other seed or purpose."""
    entropy = np.random.SeedSequence([require_count("seed", seed, 0), *purpose.value])
    return int(entropy.generate_state(1, np.uint64)[0] >> np.uint64(1))
