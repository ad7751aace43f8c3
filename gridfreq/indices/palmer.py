"""Palmer's index on a lazy grid. climate-indices computes it; this feeds it safely."""

import logging
import sys
from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from types import ModuleType

import numpy as np
import xarray as xr

from gridfreq._blockwise import Output, map_cells
from gridfreq._types import Array, Arrays
from gridfreq.cf.conversion import in_units
from gridfreq.cf.variables import cell_template, conform
from gridfreq.errors import InputError
from gridfreq.indices.inputs import MILLIMETRES_AN_INCH, WaterBalance
from gridfreq.typing import CellValues


def pdsi(
    precipitation: xr.DataArray,
    pet: xr.DataArray,
    *,
    awc: CellValues = 100,
    self_calibrating: bool = False,
    reference: tuple[int, int] | None = None,
    dim: Hashable | None = None,
) -> xr.DataArray:
    """Compute the Palmer Drought Severity Index with climate-indices (the extra ``indices``).

    Parameters
    ----------
    precipitation, pet : DataArray
        Monthly depths or rates of precipitation and potential evaporation, with ``units``.
    awc : float or DataArray
        The soil's available water capacity, by cell if need be; in mm unless it declares units.
    self_calibrating : bool
        Derive the duration factors and the scaling from each cell's own climate.
    reference : (first, last), optional
        The years of calibration; by default all whole years.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    DataArray
        ``pdsi``, from the first January on. A water balance cannot skip a month, so a cell that
        lacks one is NaN throughout, as is one that cannot be calibrated, or whose evaporation
        has the wrong sign.

    See Also
    --------
    gridfreq.hydrology.oudin_pet : Potential evaporation from temperature.

    Examples
    --------
    >>> import gridfreq
    >>> data = gridfreq.tutorial.open_dataset("synthetic_weather").sel(catchment="S00")
    >>> pet = gridfreq.hydrology.oudin_pet(data.temperature)
    >>> index = gridfreq.indices.pdsi(data.precipitation, pet, awc=150)
    >>> index.sel(time=slice("2003-08", "2003-10")).values.round(1)
    array([-0.9,  0.2,  0.6])
    """
    _climate_indices()
    balance, inputs = WaterBalance.of(precipitation, pet, dim)
    axis, rain = balance.axis, inputs["precipitation"]
    if len(balance.months) > len(axis.slot):
        raise InputError("The time axis skips months, and a water balance cannot: fill them.")
    awc = in_units(awc, "mm", "awc")
    if np.isscalar(awc) and not np.greater(awc, 0):
        raise InputError(f"awc is {awc!r}: pass millimetres above 0, such as 100.")
    inputs["awc"] = conform(awc, cell_template(rain, axis.dim), "awc").astype(float)
    years, months = np.unique(
        balance.months[balance.in_reference(reference)] // 12, return_counts=True
    )
    whole = years[months == 12].tolist()
    if len(whole) < 2:
        raise InputError(
            "Calibration needs whole years, and best 30 or more: pass a longer period."
        )
    function = partial(
        _pdsi_block,
        balance=balance,
        calibration=(whole[0], whole[-1]),
        self_calibrating=self_calibrating,
    )
    index = map_cells(function, inputs, {"pdsi": Output({axis.dim: len(axis.slot)})}, [axis.dim])
    name = "self-calibrating " * self_calibrating + "Palmer Drought Severity Index"
    return index["pdsi"].transpose(*rain.dims).assign_attrs(long_name=name, units="1")


def _climate_indices() -> ModuleType:
    """Import it, and undo what that does to logging: it takes the root logger, to log each cell."""
    root, first = logging.getLogger(), "climate_indices" not in sys.modules
    handlers, level = root.handlers[:], root.level
    try:
        import climate_indices.palmer
    except ImportError as error:
        raise ImportError("The PDSI needs climate-indices: pip install climate-indices") from error
    if first:
        root.handlers = handlers
        root.setLevel(level)
        logging.getLogger("climate_indices").setLevel(logging.CRITICAL)
    return climate_indices


def _pdsi_block(
    block: Arrays, balance: WaterBalance, calibration: tuple[int, int], self_calibrating: bool
) -> Arrays:
    library = _climate_indices()
    start = -balance.months[0] % 12
    years = (int(balance.months[start] // 12), *calibration)
    rain, pet = (v[:, start:] / MILLIMETRES_AN_INCH for v in balance.millimetres(block))
    awc = block["awc"] / MILLIMETRES_AN_INCH
    index = np.full((len(rain), len(balance.months)), np.nan)
    # Given one missing month, the library would return 0 for the whole record.
    rows = np.flatnonzero(np.isfinite(rain + pet).all(axis=1) & (awc > 0) & (awc < np.inf))
    if self_calibrating:
        for row in rows:  # the library calibrates one cell at a time
            with suppress(library.ClimateIndicesError):
                index[row, start:] = library.palmer.scpdsi(rain[row], pet[row], awc[row], *years)[0]
    elif rows.size:
        grids = (values[rows].T[..., None] for values in (rain, pet))
        found = library.palmer.pdsi(*grids, awc[rows, None], *years, spatial_time_major=True)
        index[rows, start:] = _unless_degenerate(found[0][..., 0].T)
    return {"pdsi": balance.axis.gather(index)}


def _unless_degenerate(index: Array) -> Array:
    """The library answers a climate that it cannot calibrate, such as no rain, with zeros."""
    return np.where((index == 0).all(axis=1, keepdims=True), np.nan, index)
