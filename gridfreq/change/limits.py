"""Limits from replicates that may be infinite, and their names."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from gridfreq._types import Array

Words: TypeAlias = dict[str, tuple[str, str | None]]


def ends(values: Array, chances: Array) -> Array:
    """Quantiles along the last axis, without NaN. Interpolation would spoil infinite ones."""
    count = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    places = np.clip((chances * count).astype(int), 0, np.maximum(count - 1, 0))
    return np.take_along_axis(np.sort(values, axis=-1), places, axis=-1)


def with_limits(words: Mapping[str, tuple[str, str | None]]) -> Words:
    """The long names and units of some variables, each followed by those of its limits."""
    result: Words = {}
    for name, (text, units) in words.items():
        result[name] = text, units
        result |= {f"{name}_{end}": (f"{end} limit of the {text}", units) for end in _SIDES}
    return result


_SIDES = ("lower", "upper")
