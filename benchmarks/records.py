"""Simulated records with a known law, for the statistical studies."""

import zlib

import numpy as np
import xarray as xr
from scipy import ndimage, stats

import gridfreq  # noqa: F401

RECORDS = 1000


def generator(case):
    """Random numbers whose seed follows from the name of the case."""
    return np.random.default_rng(zlib.crc32(case.encode()))


def maxima_law(dist, shape):
    return stats.genextreme(-shape, 10, 2) if dist == "gev" else stats.genpareto(shape, 0, 2)


def exceedances(rng, steps, sites=1, correlation=0.0, records=RECORDS):
    """Uniform numbers as (step, cell), in regions of `sites` neighbouring cells."""
    common = rng.normal(size=(steps, records)).repeat(sites, axis=1)
    own = rng.normal(size=common.shape)
    return stats.norm.sf(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)


def intermittent(law, chances, share):
    """Values from `law` in a `share` of the steps, and 0 in the others."""
    return np.where(chances < share, law.isf(np.minimum(chances / share, 1)), 0)


def yearly(values):
    return xr.DataArray(values, {"time": 1901 + np.arange(len(values))}, ["time", "cell"])


def monthly(values):
    time = xr.date_range("1901", periods=len(values), freq="MS")
    return xr.DataArray(values, {"time": time}, ["time", "cell"])


def random_field(rng, reach, *size):
    """Standard normal values, correlated over about `reach` cells along the last two axes."""
    sigma, point = (*[0] * (len(size) - 2), reach, reach), np.zeros(size[-2:])
    point[0, 0] = 1
    norm = np.linalg.norm(ndimage.gaussian_filter(point, reach, mode="wrap"))
    return ndimage.gaussian_filter(rng.normal(size=size), sigma, mode="wrap") / norm


def maps(rng, dist, p0, years, *, rough, reach, count=100, side=20):
    """Maxima on `count` separate maps, and their true 100-year levels."""
    first, second, third = random_field(rng, 0 if rough else 6, 3, count, side, side)
    scale, shape = np.exp(0.3 * first), 0.05 + 0.07 * second
    share = 1 - p0 * np.clip(1 + 0.2 * third, 0, 1.8)
    law = (
        stats.genextreme(-shape, 4 * scale, scale)
        if dist == "gev"
        else stats.genpareto(shape, 0, scale)
    )
    chances = stats.norm.sf(random_field(rng, reach, years, count, side, side))
    coords = {"map": np.arange(count), "lat": 45 + np.arange(side) / 2, "lon": np.arange(side) / 2}
    series = xr.DataArray(
        intermittent(law, chances, share), {"time": 1901 + np.arange(years), **coords}
    )
    return series, xr.DataArray(law.isf(0.01 / share), coords)
