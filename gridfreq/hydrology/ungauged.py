"""Runoff where there is no gauge, from the parameters of other catchments."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from gridfreq._blockwise import slabs
from gridfreq._types import Array
from gridfreq.cf.space import GEOMETRY, find_lon_lat
from gridfreq.cf.time import find_time
from gridfreq.cf.variables import cell_template, require_result, select
from gridfreq.errors import InputError, require_count, warn
from gridfreq.hydrology.calibration import CalibrationStatus
from gridfreq.hydrology.simulation import bilan
from gridfreq.hydrology.versions import ORDER, VERSION
from gridfreq.typing import Numbers

#: Polygons that share less of the smaller one than this only have a roughly drawn common border.
_SLIVER = 0.01


def bilan_ungauged(
    precipitation: xr.DataArray,
    temperature: xr.DataArray,
    pet: xr.DataArray | None = None,
    *,
    donors: xr.Dataset,
    n_donors: int = 5,
    leave_out: bool = False,
    lat: Numbers | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Run the donors' parameters on each catchment's own weather, and average the runoff.

    If both sides have polygons, in the coordinate ``geometry``, the weights are the shared areas
    (Strnad et al. 2020). A catchment without them, or one that no donor overlaps, takes the
    nearest donors, weighted by the inverse square of their distance.

    Parameters
    ----------
    precipitation, temperature, pet : DataArray
        The weather of the ungauged catchments, as in `bilan`.
    donors : Dataset
        A result of `calibrate_bilan`, which is computed now if it is lazy. Catchments whose
        ``status`` is not 0 are not used.
    n_donors : int
        How many of the nearest donors are used.
    leave_out : bool
        Keep each catchment from being its own donor, to see how well it would do with no gauge.
    lat, dim : optional
        As in `bilan`.

    Returns
    -------
    Dataset
        ``runoff`` in mm a step; and along ``donor``, each one's ``donor_label`` and ``weight``.

    References
    ----------
    Strnad, F. et al. (2020). An index-flood statistical model for hydrological drought assessment.
    Water 12, 1213.

    Examples
    --------
    >>> import gridfreq
    >>> from gridfreq.hydrology import bilan_ungauged, calibrate_bilan
    >>> data = gridfreq.tutorial.open_dataset("synthetic_weather").sel(time=slice("2011", None))
    >>> gauged, ungauged = data.sel(catchment=["S01", "S02"]), data.sel(catchment=["S00"])
    >>> donors = calibrate_bilan(gauged.precipitation, gauged.temperature, gauged.runoff)
    >>> run = bilan_ungauged(ungauged.precipitation, ungauged.temperature, donors=donors)
    >>> run.weight.values.round(2)
    array([[0.75, 0.25]])
    """
    require_result(donors, "calibrate_bilan", "Spa", "status")
    n_donors = require_count("n_donors", n_donors)
    rain = select(precipitation)
    cells = cell_template(rain, find_time(rain, dim))
    donors = donors.compute()
    usable = donors["status"].values.ravel() == CalibrationStatus.OK
    if not usable.any():
        raise InputError("No donor has the status 0: calibrate some catchments with a gauge first.")
    if (donors["status"] == CalibrationStatus.STORAGE_DRIFT).any():
        warn("Catchments whose stores drift are not used as donors: see the calibration's status.")
    places, weights = _choose(cells, donors["status"], usable, n_donors, leave_out)

    def by_donor(values: Array) -> xr.DataArray:
        labels = {d: cells[d].variable for d in cells.dims if d in cells.indexes}
        return xr.DataArray(values.reshape(*cells.shape, -1), labels, [*cells.dims, "donor"])

    names = [name for name in ORDER if name in donors]
    parameters = xr.Dataset(
        {name: by_donor(_flat(donors[name], donors["status"])[places]) for name in names},
        attrs={name: value for name, value in donors.attrs.items() if name == VERSION},
    )
    runs = bilan(rain, temperature, pet, parameters, lat=lat, variables="runoff", dim=dim)
    weight = by_donor(weights).assign_attrs(long_name="weight of the donor", units="1")
    runoff = (runs["runoff"] * weight).sum("donor", skipna=False)
    runoff.attrs = runs["runoff"].attrs
    label = by_donor(np.where(weights > 0, _labels(donors["status"])[places], ""))
    label.attrs = {"long_name": "label of the donor"}
    return xr.Dataset({"runoff": runoff, "weight": weight, "donor_label": label}, attrs=runs.attrs)


def _flat(values: xr.DataArray, cells: xr.DataArray) -> Array:
    return values.variable.set_dims(dict(cells.sizes)).values.ravel()


def _labels(cells: xr.DataArray) -> Array:
    """Each cell's labels as one text."""
    parts = [_flat(cells[dim], cells).astype(str) for dim in sorted(cells.dims, key=str)]
    return np.array([" ".join(labels) for labels in zip(*parts, strict=True)] or ["0"])


def _choose(
    cells: xr.DataArray, donors: xr.DataArray, usable: Array, count: int, leave_out: bool
) -> tuple[Array, Array]:
    """The places of each cell's donors and their weights, as (cell, donor). Spare ones weigh 0."""
    if leave_out and set(cells.dims) != set(donors.dims):
        raise InputError("leave_out needs the donors' own weather: give both the same dimensions.")
    ours, theirs = _labels(cells), _labels(donors)
    has_polygons = GEOMETRY in cells.coords and GEOMETRY in donors.coords
    overlaps = _overlaps(cells, donors) if has_polygons else None
    chosen = []
    for rows in slabs(cells.size, donors.size):
        allowed = np.tile(usable, (len(ours[rows]), 1))
        if leave_out:
            allowed &= ours[rows, None] != theirs
        weights = np.zeros(allowed.shape) if overlaps is None else overlaps[rows] * allowed
        alone = ~weights.any(axis=1)
        if alone.any():
            if has_polygons:
                warn("No donor overlaps some of the catchments, so they take the nearest donors.")
            nearness = np.nan_to_num(_nearness(cells, donors, rows)) * allowed
            np.put_along_axis(nearness, np.argsort(-nearness, kind="stable")[:, count:], 0, axis=1)
            weights[alone] = nearness[alone]
        chosen += [(np.flatnonzero(row), row[row > 0]) for row in weights]

    widest = max(1, *(len(own) for own, _ in chosen))
    places, weights = np.full((cells.size, widest), usable.argmax()), np.zeros((cells.size, widest))
    for row, (own, shares) in enumerate(chosen):
        order = np.argsort(-shares, kind="stable")
        places[row, : len(own)], weights[row, : len(own)] = own[order], shares[order] / shares.sum()
    if (orphans := ~weights.any(axis=1)).any():
        warn("Some catchments have no position or no donor but themselves, so they get no runoff.")
        weights[orphans] = np.nan
    return places, weights


def _overlaps(cells: xr.DataArray, donors: xr.DataArray) -> Array:
    """The share of each cell that each donor covers."""
    import shapely

    from gridfreq.catchments.overlap import equal_area

    ours, theirs = (
        equal_area(shapely.from_wkt(_flat(side[GEOMETRY], side))) for side in (cells, donors)
    )
    cell, donor = shapely.STRtree(theirs).query(ours, predicate="intersects")
    shared = shapely.area(shapely.intersection(ours[cell], theirs[donor]))
    real = shared > _SLIVER * np.minimum(shapely.area(ours[cell]), shapely.area(theirs[donor]))
    shares = np.zeros((len(ours), len(theirs)))
    shares[cell[real], donor[real]] = (shared / shapely.area(ours[cell]))[real]
    return shares


def _nearness(cells: xr.DataArray, donors: xr.DataArray, rows: slice) -> Array:
    """The inverse square of the angle between some cells and each donor."""
    (lon, lat), (their_lon, their_lat) = (
        [np.radians(_flat(axis, side).astype(float)) for axis in find_lon_lat(side)]
        for side in (cells, donors)
    )
    lon, lat = lon[rows, None], lat[rows, None]
    haversine = np.sin((lat - their_lat) / 2) ** 2
    haversine += np.cos(lat) * np.cos(their_lat) * np.sin((lon - their_lon) / 2) ** 2
    return np.maximum(2 * np.arcsin(np.sqrt(np.minimum(haversine, 1))), 1e-12) ** -2
