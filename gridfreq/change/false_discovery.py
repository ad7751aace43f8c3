"""Adjust the p-values of a map for the number of its tests."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output, map_table
from gridfreq._types import Arrays
from gridfreq.cf.variables import Data, select
from gridfreq.errors import InputError, require_choice


def false_discovery_rate(
    data: Data, var: Hashable | None = None, *, method: Literal["bh", "by"] = "bh"
) -> xr.DataArray:
    """Adjust a map of p-values for the number of tests.

    Of the cells with ``q_value <= q``, a share of at most q is expected to be there by chance.

    Parameters
    ----------
    var : str, optional
        The p-values, if a Dataset has no ``p_value``. NaN is no test.
    method : {"bh", "by"}
        Benjamini and Hochberg's rule holds for positively dependent cells; Benjamini and
        Yekutieli's, which finds less, for any.

    Returns
    -------
    DataArray
        ``q_value``.

    See Also
    --------
    goodness_of_fit : Gives a map of p-values.
    trend : Does so too.

    Examples
    --------
    >>> import gridfreq, xarray as xr
    >>> p_value = xr.DataArray([0.001, 0.03, 0.04, 0.6], dims="cell")
    >>> p_value.drought.false_discovery_rate().values.round(3)
    array([0.004, 0.053, 0.053, 0.6  ])
    """
    require_choice("method", method, ("bh", "by"))
    if isinstance(data, xr.Dataset) and var is None and "p_value" in data:
        var = "p_value"
    attrs = {"long_name": "p-value adjusted for false discovery", "units": "1"}
    return q_values(select(data, var), method).assign_attrs(attrs)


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
