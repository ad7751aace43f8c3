"""What cells are compared by: ready-made features, and their table on one scale."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.cf.metadata import Quantity
from gridfreq.cf.space import find_lon_lat
from gridfreq.cf.time import find_time
from gridfreq.cf.variables import Data, conform, select
from gridfreq.errors import InputError
from gridfreq.events.extremes import block_maxima
from gridfreq.regional.lmoments import lmoments

_EARTH_RADIUS_KM = 6371.0


def features(
    data: Data,
    var: Hashable | Sequence[Hashable] | None = None,
    *,
    position: bool = True,
    means: bool = True,
    ratios: bool = False,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Gather the usual features for ``cluster``. Cells without data get NaN.

    Parameters
    ----------
    var : str or list of str, optional
        The series to describe; by default all that a Dataset has.
    position : bool
        Add ``east`` and ``north``, in km from the middle of the domain.
    means : bool
        Add each series' mean over time, as ``<name>_mean``.
    ratios : bool
        Add the L-CV and L-skewness of each series' non-zero annual maxima, as ``<name>_t`` and
        ``<name>_t3``. Regions made from these always look homogeneous: prefer site traits.
    dim : str, optional
        The name of the time dimension. Pass it only if gridfreq cannot find that dimension.

    Returns
    -------
    Dataset
        One variable for each feature, with one value a cell.

    See Also
    --------
    cluster : Groups the cells by these variables.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> sorted(volumes.drought.features())
    ['deficit_volume_mean', 'east', 'north']
    """
    time = find_time(data, dim)
    if isinstance(data, xr.Dataset) and var is None:
        var = [n for n, v in data.items() if time in v.dims and v.dtype.kind in "iuf"] or None
    wanted = [select(data, name) for name in (var if isinstance(var, list | tuple) else [var])]
    found: dict[str, xr.DataArray] = {}
    for series in wanted:
        name, quantity = series.name or "values", Quantity.of(series)
        if means:
            found[f"{name}_mean"] = series.mean([time], keep_attrs=False).assign_attrs(
                quantity.attrs("mean of {}")
            )
        if ratios:
            table = lmoments(block_maxima(series, dim=time))
            found |= {f"{name}_{ratio}": table[ratio] for ratio in ("t", "t3")}
    if position:
        observed = wanted[0].notnull().any([time])
        found = {n: v.where(observed) for n, v in east_north(data).items()} | found
    if not found:
        raise InputError("No feature is asked for: set position, means or ratios.")
    return xr.Dataset(found)


def unit_vectors(data: Data) -> dict[str, xr.DataArray]:
    """Positions on the unit sphere, where straight distance rises with great-circle distance."""
    lon, lat = (np.deg2rad(c.reset_coords(drop=True).astype(float)) for c in find_lon_lat(data))
    vectors = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat) + 0 * lon
    return dict(zip(("sphere x", "sphere y", "sphere z"), vectors, strict=True))  # type: ignore[arg-type]


def east_north(data: Data) -> dict[str, xr.DataArray]:
    """Positions on an equal-area plane about the middle, so that no meridian splits a domain."""
    x, y, z = unit_vectors(data).values()
    lon, lat = np.arctan2(y.mean(), x.mean()), np.arctan2(z.mean(), np.hypot(x.mean(), y.mean()))
    outward = x * np.cos(lon) + y * np.sin(lon)
    cosine = outward * np.cos(lat) + z * np.sin(lat)
    stretch = _EARTH_RADIUS_KM * np.sqrt(2 / (1 + cosine).clip(1e-9))
    plane: dict[str, Any] = {
        "east": stretch * (y * np.cos(lon) - x * np.sin(lon)),
        "north": stretch * (z * np.cos(lat) - outward * np.sin(lat)),
    }
    return {
        name: values.drop_attrs(deep=False).assign_attrs(
            long_name=f"distance {name} of the middle", units="km"
        )
        for name, values in plane.items()
    }


def feature_inputs(data: Data, dim: Hashable | None = None) -> dict[str, xr.DataArray]:
    """The features as inputs of `map_table`; `dim` becomes the core dimension ``feature``."""
    arrays = [data] if isinstance(data, xr.DataArray) else [v for v in data.values() if v.ndim]
    if not arrays:
        raise InputError("There is no variable along the cells: pass per-cell variables.")
    if dim is not None:
        find_time(data, dim)  # refuses a dimension that is absent
    inputs = {}
    for number, array in enumerate(arrays):
        array = select(array)
        for other in set(array.dims) - {dim}:
            if other in ("time", "year", "block_start") or array[other].dtype.kind == "M":
                raise InputError(
                    f"{array.name!r} runs along {other!r}: reduce it to one value a cell, as with "
                    f"drought.features(), or pass dim={other!r} to make each step a feature."
                )
        inputs[f"feature {number}"] = array.rename({dim: "feature"}) if dim in array.dims else array
    return inputs


def places_of(fit: xr.Dataset, traits: Data | None) -> dict[str, xr.DataArray]:
    """Where a fit's cells are, on the sphere or in `traits`, as inputs of `map_table`."""
    if traits is not None and not isinstance(traits, xr.Dataset | xr.DataArray):
        raise InputError(f"traits is {traits!r}: pass the variables, as in data[['elevation']].")
    places = unit_vectors(fit) if traits is None else feature_inputs(traits)
    return {f"place {name}": conform(v, fit["status"], "traits") for name, v in places.items()}


def feature_table(block: Arrays, standardize: bool, prefix: str = "feature") -> tuple[Array, Array]:
    """The features of the cells that have all of them, one row each, and those cells' numbers."""
    table = np.column_stack([v for name, v in block.items() if name.startswith(prefix)])
    rows = np.flatnonzero(np.isfinite(table).all(axis=1))
    table = table[rows]
    if standardize and rows.size:
        spread = table.std(axis=0)
        varies = spread > 1e-12 * abs(table).max(axis=0)
        table = (table - table.mean(axis=0)) / np.where(varies, spread, np.inf)
    return table, rows
