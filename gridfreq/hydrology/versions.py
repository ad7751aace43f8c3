"""The monthly and the daily version of BILAN, and their parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridfreq._types import Array, Arrays
from gridfreq.cf.calendars import DAY
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError

#: The order in which the kernels take parameters.
ORDER = ("Spa", "Dgw", "Alf", "Dgm", "Soc", "Wic", "Mec", "Grd")
#: The groundwater with which a run starts, in mm.
INITIAL_GROUNDWATER = 50.0
#: The attribute in which a result names its version.
VERSION = "bilan_version"


class Parameter(NamedTuple):
    """A parameter, and the range that is searched. Those with the units "1" are shares.

    The search is even in a root of the range, the `power`-th, or in the logarithm if that is 0.
    """

    long_name: str
    units: str
    default: float
    low: float
    high: float
    power: int = 1


@dataclass(frozen=True)
class Version:
    """A version of the model. It lacks the result `lacks`, and needs `fewest` observed steps."""

    name: str
    steps_a_year: int
    fewest: int
    lacks: str
    parameters: Mapping[str, Parameter]

    @classmethod
    def of(cls, axis: TimeAxis) -> "Version":
        """The version for a time step."""
        if axis.spans is None and axis.step_months == 1:
            return MONTHLY
        if axis.spans is None and axis.step_seconds == DAY:
            return DAILY
        step = f"is one {axis.step_name}" if axis.spans is None else "changes along the record"
        raise InputError(
            f"The step {step}, and this needs days or months: resample first, as with "
            "resample(time='1D').mean(skipna=False) for temperatures and rates."
        )

    @property
    def ranges(self) -> Array:
        """The (low, high, power) of each parameter, as the search takes them."""
        rows = {name: (p.low, p.high, p.power) for name, p in self.parameters.items()}
        return np.array([rows.get(name, (0, 0, 1)) for name in ORDER], dtype=float)

    def check(self, name: str, values: Array) -> None:
        """Refuse values with which the equations make no sense. NaN is a cell with no model."""
        wrong, rule = (values < 0) | np.isinf(values), "a finite number of at least 0"
        if name == "Spa":
            wrong, rule = wrong | (values == 0), "a finite number above 0"
        elif self.parameters[name].units == "1":
            wrong, rule = wrong | (values > 1), "a share from 0 to 1"
        if wrong.any():
            raise InputError(f"{name} is {values[wrong][0]:g}: pass {rule}.")

    def table(self, block: Arrays) -> Array:
        """The checked parameters of a block of cells, as the kernels take them."""
        table = np.zeros((len(block["Spa"]), len(ORDER)))
        for name in self.parameters:
            self.check(name, block[name])
            table[:, ORDER.index(name)] = block[name]
        return table


MONTHLY = Version(
    name="monthly",
    steps_a_year=12,
    fewest=24,
    lacks="quick_store",
    parameters={
        "Spa": Parameter("capacity of the soil", "mm", 147.7, 0.01, 200),
        "Dgw": Parameter("water freed in frost, per degree above -8", "mm K-1", 13.8, 0, 20, 2),
        "Alf": Parameter("direct runoff per square of rain", "mm-1", 0.000779, 0, 0.003),
        "Dgm": Parameter("melt in a thaw month, per degree", "mm K-1", 15.22, 0, 200, 3),
        "Soc": Parameter("share of interflow in a warm month", "1", 0.699, 0, 1),
        "Wic": Parameter("share of interflow in a frost month", "1", 0.342, 0, 1),
        "Mec": Parameter("share of interflow in a thaw month", "1", 0.799, 0, 1),
        "Grd": Parameter("share of groundwater that drains in a month", "1", 0.499, 0.001, 1, 0),
    },
)
DAILY = Version(
    name="daily",
    steps_a_year=365,
    fewest=180,
    lacks="interflow",
    parameters={
        "Spa": Parameter("capacity of the soil", "mm", 20, 0.01, 200),
        "Alf": Parameter("share of the quick store that drains in a day", "1", 0.3, 0, 1, 2),
        "Dgm": Parameter("melt on a thaw day, per degree", "mm K-1", 5, 0, 200, 4),
        "Soc": Parameter("warm quick flow per square of percolation", "mm-1", 0.3, 0, 1, 3),
        "Mec": Parameter("thaw quick flow per square of percolation", "mm-1", 0.05, 0, 1, 3),
        "Grd": Parameter("share of groundwater that drains in a day", "1", 0.05, 3e-5, 0.5, 0),
    },
)
