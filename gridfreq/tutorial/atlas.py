"""A synthetic field with the look of a real one. No value in it is an observation."""

import numpy as np
import scipy
import xarray as xr


def synthetic_atlas(years: int = 1000, *, seed: int = 0) -> xr.Dataset:
    """Make a summer drought index over Europe, in the manner of a tree-ring atlas.

    Anomalies are correlated over about 600 km and from year to year (0.2 to 0.5, more in the
    continental east), vary more in the south, and start later in the north-east. The sea is NaN.

    Parameters
    ----------
    years : int
        The length of the record, which ends in 2000.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Dataset
        ``pdsi(time, lat, lon)`` on a half-degree grid.

    Examples
    --------
    >>> import gridfreq
    >>> dict(gridfreq.tutorial.synthetic_atlas(years=20).pdsi.sizes)
    {'time': 20, 'lat': 70, 'lon': 102}
    """
    lon, lat = np.arange(-10.75, 40, 0.5), np.arange(35.25, 70, 0.5)
    rng = np.random.default_rng(seed)
    east = (lon - lon[0]) / np.ptp(lon) + 0 * lat[:, None]
    north = (lat[:, None] - lat[0]) / np.ptp(lat) + 0 * lon

    def field(count: int, cells: float) -> np.ndarray:
        """Smooth noise of unit variance; a degree of longitude is the shorter one."""
        rows, columns = (
            np.exp(-((np.subtract.outer(np.arange(n), np.arange(-30, n + 30, 2)) / w) ** 2) / 2)
            for n, w in ((len(lat), cells), (len(lon), 1.6 * cells))
        )
        smooth = rows @ rng.standard_normal((count, rows.shape[1], columns.shape[1])) @ columns.T
        return smooth / np.sqrt(np.outer((rows**2).sum(axis=1), (columns**2).sum(axis=1)))

    memory = np.clip(0.22 + 0.22 * east + 0.04 * field(1, 4)[0], 0.2, 0.5)
    index = 0.95 * field(years, 6) + np.sqrt(1 - 0.95**2) * field(years, 1.5)
    for year in range(1, years):
        index[year] = memory * index[year - 1] + np.sqrt(1 - memory**2) * index[year]
    index *= 2.1 - 0.5 * north + 0.15 * field(1, 3)[0]
    start = 0.4 * years * scipy.special.expit(8 * (east + north - 1.4) + field(1, 3)[0])
    observed = (np.arange(years)[:, None, None] >= start.astype(int)) & is_land(lon, lat)
    attrs = {"long_name": "synthetic summer drought index", "units": "1"}
    return xr.Dataset(
        {"pdsi": (("time", "lat", "lon"), np.where(observed, index.round(3), np.nan), attrs)},
        coords={
            "time": ("time", np.arange(2001 - years, 2001), {"long_name": "year"}),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
        attrs={"title": "Synthetic drought atlas (not real data)"},
    )


def is_land(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Which cells of a grid over Europe have their centre on land."""
    import shapely

    from gridfreq.cf.outline import natural_earth

    land = shapely.union_all(shapely.clip_by_rect(natural_earth()[0], -12, 34, 41, 71))
    return shapely.contains_xy(land, lon, lat[:, None])
