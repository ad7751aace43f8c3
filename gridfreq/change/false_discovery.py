"""Adjust the p-values of a map for the number of its tests."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, map_table
from gridfreq._types import Arrays
from gridfreq.errors import InputError


def q_values(
    p_values: xr.DataArray, method: str = "bh", apart: Sequence[Hashable] = ()
) -> xr.DataArray:
    """Control the false-discovery rate over all cells, for each entry of `apart` on its own."""
    output = Output({dim: p_values.sizes[dim] for dim in apart})
    function = partial(_adjust_table, method=method)
    return map_table(function, {"p": p_values}, {"q_value": output}, apart)["q_value"]


def _adjust_table(table: Arrays, method: str) -> Arrays:
    p_values = table["p"]
    if ((p_values < 0) | (p_values > 1)).any():
        raise InputError("These values are not all between 0 and 1: name the p-values' variable.")
    adjusted = p_values.reshape(len(p_values), -1).copy()
    for column in adjusted.T:
        tested = ~np.isnan(column)
        column[tested] = scipy.stats.false_discovery_control(column[tested], method=method)
    return {"q_value": adjusted.reshape(p_values.shape)}
