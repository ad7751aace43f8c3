"""Why a cell has no fit, or a catchment no calibration."""

from enum import IntEnum

import numpy as np

from gridfreq._types import Array


class Status(IntEnum):
    """Values of a fit's ``status``. Saved fits hold these numbers: add, never renumber."""

    OK = 0
    NO_DATA = 1
    NO_EVENTS = 2
    TOO_FEW_EVENTS = 3
    CONSTANT_SAMPLE = 4
    INFINITE_VALUES = 5
    OUTSIDE_SUPPORT = 6
    NO_SOLUTION = 7
    NO_MAXIMUM = 8
    NO_CONVERGENCE = 9
    INFINITE_MEAN = 10
    NO_REGION = 11
    INDEX_NEAR_ZERO = 12
    ALWAYS_ZERO = 13

    @property
    def cause(self) -> str:
        """The cause in plain words."""
        return _CAUSES[self]


_CAUSES = {
    Status.OK: "fitted",
    Status.NO_DATA: "no data (masked, or no block is observed well enough)",
    Status.NO_EVENTS: "no event in the record",
    Status.TOO_FEW_EVENTS: "too few events",
    Status.CONSTANT_SAMPLE: "all events are equal",
    Status.INFINITE_VALUES: "infinite values",
    Status.OUTSIDE_SUPPORT: "values that the law cannot take",
    Status.NO_SOLUTION: "the law cannot match the sample",
    Status.NO_MAXIMUM: "the likelihood has no maximum",
    Status.NO_CONVERGENCE: "the optimiser did not converge",
    Status.INFINITE_MEAN: "the fitted tail is so heavy that its mean is infinite",
    Status.NO_REGION: "in no region, or in one with no usable site",
    Status.INDEX_NEAR_ZERO: "values of both signs, whose mean is too near 0 to pool by",
    Status.ALWAYS_ZERO: "the minimum is 0 in every block, and so is every level",
}


class CalibrationStatus(IntEnum):
    """Values of a calibration's ``status``. Only ``OK`` and ``STORAGE_DRIFT`` have parameters."""

    OK = 0
    NO_DATA = 1
    TOO_FEW_OBSERVATIONS = 2
    CONSTANT_RUNOFF = 3
    STORAGE_DRIFT = 4
    NO_SOLUTION = 5
    TOO_MUCH_RUNOFF = 6


def flag(status: Array, where: Array, cause: Status) -> Array:
    """Give `cause` to the cells in `where` that have no cause yet."""
    # As plain numbers: numpy is slow to find out what an enum is.
    status = np.asarray(status).astype(np.int8, copy=False)
    return np.asarray(np.where((status == 0) & where, np.int8(cause.value), status))
