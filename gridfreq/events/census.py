"""What the cautions need to know of a record's droughts, which their sizes do not tell."""

from functools import partial

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.time import TimeAxis

CENSUS = {"drought_share": Output(), "longest_drought": Output(), "n_cut": Output(dtype=np.int32)}


def drought_census(series: xr.DataArray, axis: TimeAxis) -> xr.Dataset:
    """The variables in `CENSUS` for each cell of an event variable."""
    function = partial(census_block, axis=axis)
    return map_cells(function, {"values": series}, CENSUS, [axis.dim], masked_by="values")


def census_block(block: Arrays, axis: TimeAxis) -> Arrays:
    """`drought_census` on plain arrays."""
    return census_of(*_kernels.runs.drought_census(axis.spread(axis.ascending(block["values"]))))


def census_of(observed: Array, dry: Array, longest: Array, cut: Array) -> Arrays:
    """The variables in `CENSUS`, from counts of steps and of droughts that a gap has cut."""
    return {"drought_share": dry / observed, "longest_drought": longest / observed, "n_cut": cut}
