"""How far a site's own law may lie from its region's, which its interval must allow for.

The sites of a real region are never quite alike. What their ratios differ by, beyond their noise,
is the variance between sites. It gives each site an expected departure and an error of that.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import SAME
from gridfreq.regional.noise import Field

DEPARTURES = {
    "departure_t": ("expected relative departure of the L-CV from the region's", "1"),
    "departure_t_se": ("standard error of the L-CV's departure", "1"),
    "departure_t3": ("expected departure of the L-skewness from the region's", "1"),
    "departure_t3_se": ("standard error of the L-skewness's departure", "1"),
    "further_l1_se": (
        "standard error of a given index, or the further one of a short record",
        SAME,
    ),
    "effective_time": ("blocks or years of a record that would give p0 or the rate as well", "1"),
}


@dataclass(frozen=True)
class Groups:
    """A sparse `matrix` of each group's sites with their weights, and each cell's `group`."""

    matrix: Any
    group: Array

    def mean(self, values: Array, weights: Array) -> Array:
        """The weighted mean of (site, ...) in each cell's group."""
        columns = np.nan_to_num(values.reshape(len(values), -1)) * weights[:, None]
        means = (self.matrix @ columns) / (self.matrix @ weights)[:, None]
        return np.vstack([means, np.full(means.shape[1], np.nan)])[self.group].reshape(values.shape)

    def size(self, counted: Array) -> Array:
        """The number of equal sites that those of each cell's group amount to."""
        sizes = (self.matrix @ counted) ** 2 / (self.matrix.power(2) @ counted)
        return np.append(sizes, np.nan)[self.group]


@dataclass(frozen=True)
class _Spread:
    """One field within each cell's group.

    Attributes
    ----------
    of_mean, own, unit : array
        The variance of the group's mean, of a site's noise about it, and at a size of 1.
    excess, excess_se : array
        What the sites' variance has beyond their noise, and its standard error if they are alike.
    """

    mean: Array
    of_mean: Array
    own: Array
    unit: Array
    excess: Array
    excess_se: Array

    @classmethod
    def of(cls, field: Field, groups: Groups, usable: Array) -> "_Spread":
        known = usable & (field.size > 0) & np.isfinite(field.value)
        mean, sites = partial(groups.mean, weights=field.size * known), groups.size(1.0 * known)
        unit = field.unit_variance(lambda values, share: groups.mean(values, share * known))
        noise, centre = np.nan_to_num(field.noise(unit)), mean(field.value)
        of_mean, unbiased = (mean(noise) ** 2).sum(axis=1), sites / (sites - 1)
        by_chance = (mean((noise**2).sum(axis=1)) - of_mean) * unbiased
        excess = (mean(field.value**2) - centre**2) * unbiased - by_chance
        own = by_chance / mean(1 / np.maximum(field.size, 1e-9)) / (field.size * known)
        return cls(centre, of_mean, own, unit, excess, by_chance * np.sqrt(2 / (sites - 1)))

    def differs(self, errors: Array | float) -> Array:
        """Whether the sites differ by this many standard errors more than chance explains."""
        return self.excess > errors * self.excess_se

    def between(self, where: Array) -> Array:
        """The variance between sites where they differ. A small estimate may well be too small."""
        return np.where(where, (self.excess + np.hypot(self.excess, 3 * self.excess_se)) / 2, 0)


def departures(sites: Arrays, groups: Groups, usable: Array, index: Array) -> dict[str, Array]:
    """The variables in `DEPARTURES`, from the sites' ``noise``."""
    t, t3, log_index, occurrence = (
        Field.of(sites["noise"], name) for name in ("t", "t3", "log_index", "occurrence")
    )
    result: dict[str, Array] = {}
    spreads = [_Spread.of(field, groups, usable) for field in (t, t3)]
    # Few sites hide much heterogeneity, so a hint of it counts where the site's own record can
    # say which way it departs. An ungauged cell could only be given a wider interval.
    evidence = np.where(usable, 0.5, 2)
    mixed = spreads[0].differs(evidence) | spreads[1].differs(evidence)
    for field, spread, unit in zip((t, t3), spreads, (spreads[0].mean, 1), strict=True):
        between = spread.between(mixed)
        weight = np.nan_to_num(between / (between + spread.own))
        shift = np.nan_to_num(weight * (field.value - spread.mean))
        # The weight is an estimate too, and the less sure the smaller it is.
        error = np.sqrt(between * (1 - weight) + (shift * (1 - weight)) ** 2)
        result |= {
            f"departure_{field.name}": shift / unit,
            f"departure_{field.name}_se": error / unit,
        }

    # A given index is as far off as it is at the sites that have both it and a record.
    misses = log_index.value - log_index.bias - np.log(sites["given"])
    miss = _Spread.of(replace(log_index, value=misses), groups, usable)
    of_given = miss.between(miss.differs(2)) + np.where(
        miss.mean**2 > 6 * miss.of_mean, miss.mean**2, 0
    )
    # A short record misses years that the others have, and so what they share in those years.
    whole = _Spread.of(log_index, groups, usable)
    longest = groups.mean(occurrence.size, occurrence.size * usable)
    shared = np.clip(whole.of_mean * groups.mean(log_index.size, 1.0 * usable) / whole.unit, 0, 1)
    missed = np.where(occurrence.size < 0.9 * longest, 1 - occurrence.size / longest, 0)
    of_short = shared * missed * whole.unit / log_index.size
    result["further_l1_se"] = index * np.sqrt(np.nan_to_num(np.where(usable, of_short, of_given)))

    spread = _Spread.of(occurrence, groups, usable)
    result["effective_time"] = spread.unit / (spread.of_mean + spread.between(spread.differs(2)))
    return {name: np.nan_to_num(values, posinf=0) for name, values in result.items()}
