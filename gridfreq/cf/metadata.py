"""The CF attributes of results, from one table."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.cf.units import units_of
from gridfreq.status import Status

#: Stands for the units of the analysed quantity.
SAME = "same"

# name: (long name, in which {} is the analysed quantity; units)
_TABLE: dict[str, tuple[str, str | None]] = {
    "threshold": ("threshold of {}", SAME),
    "deficit": ("drought deficit", SAME),
    "duration": ("drought duration in time steps", "1"),
    "intensity": ("mean drought deficit per time step", SAME),
    "max_intensity": ("largest drought deficit of one time step", SAME),
    "relative_deficit": ("drought deficit over the mean amount of one time step", "1"),
    "relative_intensity": ("relative drought deficit per time step", "1"),
    "censored": ("whether the event touches a gap or an end of the record", "1"),
    # fits
    "location": ("location parameter", SAME),
    "scale": ("scale parameter", SAME),
    "shape": ("shape parameter", "1"),
    "shape2": ("second shape parameter (Hosking's h)", "1"),
    "p0": ("probability that a block's extreme is 0", "1"),
    "zero_inflated": ("whether 0 has a probability of its own", "1"),
    "rate": ("events per observed year", "year-1"),
    "events_per_block": ("mean number of events in a block", "1"),
    "n": ("number of values that the law is fitted to", "1"),
    "n_blocks": ("number of blocks used", "1"),
    "observed_years": ("observed time in the blocks used", "year"),
    "season_share": ("share of the year that the record covers, if it has only a season", "1"),
    "drought_share": ("share of the observed time that lies in drought", "1"),
    "longest_drought": ("share of the observed time that lies in the longest drought", "1"),
    "n_cut": ("number of droughts that touch a gap in the record", "1"),
    "block": ("length of a block", "year"),
    "status": ("fit status", None),
    "log_likelihood": ("log-likelihood of the fitted values", "1"),
    "aic": ("Akaike information criterion", "1"),
    "bic": ("Bayesian information criterion", "1"),
    "l1": ("sample mean", SAME),
    "l2": ("sample L-scale", SAME),
    "t": ("sample L-CV", "1"),
    "t3": ("sample L-skewness", "1"),
    "t4": ("sample L-kurtosis", "1"),
    "t5": ("fifth sample L-moment ratio", "1"),
    "maxima": ("block maximum of {}", SAME),
    "minima": ("block minimum of {}", SAME),
    "sample": ("{}", SAME),
    "block_count": ("number of events in the block", "1"),
    "offset": ("shift added to every level", SAME),
    # regional fits
    "cluster": ("region", None),
    "index": ("index of {}: the mean of the fitted values", SAME),
    "pooled": ("whether the cell's own record is part of its growth curve", "1"),
    "region_n": ("mean sample size of the pooled sites", "1"),
    "region_effective_size": ("number of equal sites that the weighted ones amount to", "1"),
    "region_size": ("number of pooled sites", "1"),
    "region_t": ("regional L-CV", "1"),
    "region_t3": ("regional L-skewness", "1"),
    "region_t4": ("regional L-kurtosis", "1"),
    "region_p0": ("regional mean probability of a block with no event", "1"),
    "region_rate": ("regional mean events per observed year", "year-1"),
    "growth_factor": ("growth factor of {}", "1"),
    "correlation": ("mean correlation between sites, on the normal scale", "1"),
    # levels
    "return_level": ("return level of {}", SAME),
    "return_period": ("return period", "year"),
    "lower": ("lower limit of the return level of {}", SAME),
    "upper": ("upper limit of the return level of {}", SAME),
    "n_failed": ("number of replicates that failed", "1"),
    "mean_value": ("mean of the largest {}", SAME),
    "median_value": ("median of the largest {}", SAME),
}
_PARAMETERS = ("location", "scale", "shape", "shape2")
# Variables that take their description from another: pattern, and how it reads.
_DERIVED = {"{}_se": "standard error of the {}", "block_{}": "{} of the block"}
_TABLE |= {
    pattern.format(name): (reading.format(_TABLE[name][0]), _TABLE[name][1])
    for pattern, reading in _DERIVED.items()
    for name in _PARAMETERS
}
_TABLE |= {
    f"growth_{name}": (f"{_TABLE[name][0]} of the growth curve", "1") for name in _PARAMETERS
}


@dataclass(frozen=True)
class Quantity:
    """What is analysed: its name in words, and its units if it declares any."""

    long_name: str
    units: str | None

    @classmethod
    def of(cls, data: xr.DataArray) -> "Quantity":
        """Read it from a variable's attributes."""
        name = data.attrs.get("long_name", data.attrs.get("longname", data.name))
        return cls("the values" if name is None else str(name), units_of(data.attrs))

    def attrs(self, long_name: str = "{}", units: str | None = SAME) -> dict[str, Any]:
        """The attributes of a result that derives from this quantity."""
        units = self.units if units == SAME else units
        return {"long_name": long_name.format(self.long_name)} | ({"units": units} if units else {})


def describe(result: xr.Dataset, quantity: Quantity, **own: tuple[str, str | None]) -> xr.Dataset:
    """Replace the attributes of every variable that the table, or `own`, describes."""
    table = _TABLE | own
    result = result.copy()
    for name, variable in result.variables.items():
        if name in table and (name in result.data_vars or name in own or name == "return_period"):
            variable.attrs = quantity.attrs(*table[str(name)])
            variable.encoding = {}
    if "status" in result.data_vars and "status" not in own:
        result["status"].attrs |= flag_attrs((s.value, s.name.lower()) for s in Status)
    return result


def flag_attrs(flags: Iterable[tuple[int, Hashable]], dtype: Any = np.int8) -> dict[str, Any]:
    """The CF attributes of a variable whose values name categories."""
    values, meanings = zip(*flags, strict=True)
    return {
        "flag_values": np.array(values, dtype=dtype),
        "flag_meanings": " ".join("_".join(str(meaning).split()) for meaning in meanings),
    }
