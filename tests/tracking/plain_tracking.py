"""Tracking and its curves by the definitions, with scipy.ndimage and plain loops."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

RADIUS = 6371.0


def field(seed=0, steps=40, lat=None, lon=None, missing=0.01):
    """Smooth noise with one decimal, so that values tie with thresholds and with each other."""
    rng = np.random.default_rng(seed)
    lat = np.arange(30.0, 54, 2) if lat is None else lat
    lon = np.arange(-10.0, 35, 3) if lon is None else lon
    noise = rng.normal(size=(steps, len(lat), len(lon)))
    noise = ndimage.gaussian_filter(noise, (0.5, 1, 1), mode="wrap")
    values = np.where(rng.random(noise.shape) < missing, np.nan, (noise / noise.std()).round(1))
    coords = {"time": 1901 + np.arange(steps), "lat": lat, "lon": lon}
    return xr.DataArray(values, coords, name="index", attrs={"units": "1"})


def areas(lat, lon):
    def edges(centres):
        ends = 1.5 * centres[[0, -1]] - 0.5 * centres[[1, -2]]
        return np.radians([ends[0], *(centres[1:] + centres[:-1]) / 2, ends[1]])

    heights = np.diff(np.sin(np.clip(edges(np.asarray(lat)), -np.pi / 2, np.pi / 2)))
    return RADIUS**2 * np.outer(heights, np.diff(edges(np.asarray(lon))))


def kept_patches(dry, area, min_area, wraps):
    patches = ndimage.label(dry, np.ones((3, 3)))[0]
    for row in range(len(dry) if wraps else 0):
        for other in range(max(row - 1, 0), min(row + 2, len(dry))):
            if patches[row, 0] and patches[other, -1]:
                patches[patches == patches[other, -1]] = patches[row, 0]
    masks = (patches == number for number in np.unique(patches[patches > 0]))
    return [mask for mask in masks if area[mask].sum() >= min_area]


def plain_track(data, threshold, min_area, *, inclusive=False, wraps=False, area=None):
    """The labels and the catalogue of a field whose axes are time, lat and lon, all ascending."""
    short = (threshold - data).transpose(*data.dims).values
    area = areas(data["lat"].values, data["lon"].values) if area is None else area
    dry = short >= 0 if inclusive else short > 0
    patches = [kept_patches(one, area, min_area, wraps) for one in dry]
    label, count = np.zeros(short.shape, int), 0
    for step, masks in enumerate(patches):
        for mask in masks:
            count += 1
            label[step][mask] = count
            for earlier in set(label[step - 1][mask]) - {0} if step else ():
                label[label == earlier] = count
    found = pd.unique(label[label > 0])
    label = pd.Index([0, *found]).get_indexer(label.ravel()).reshape(label.shape)

    lat, lon = (np.radians(data[n].broadcast_like(data[0]).values) for n in ("lat", "lon"))
    unseen = np.pad(np.isnan(short), [(1, 1), (0, 0), (0, 0)], constant_values=True)
    rows = []
    for number in range(1, len(found) + 1):
        own = label == number
        steps, weight = np.flatnonzero(own.any((1, 2))), np.where(own, short * area, 0)
        sizes = (own * area).sum((1, 2))
        parts = [(step, mask) for step in steps for mask in patches[step] if own[step][mask].all()]
        x, y = ((weight * np.cos(lat) * f(lon)).sum() for f in (np.cos, np.sin))
        merges, splits = (
            sum(
                sum((mask & other).any() for when, other in parts if when == step + shift) > 1
                for step, mask in parts
            )
            for shift in (-1, 1)
        )
        rows.append(
            {
                "start": steps[0],
                "end": steps[-1],
                "duration": len(steps),
                "cell_steps": own.sum(),
                "patches": len(parts),
                "merges": merges,
                "splits": splits,
                "volume": sizes.sum(),
                "severity": weight.sum(),
                "intensity": weight.sum() / sizes.sum(),
                "peak_area": sizes.max(),
                "peak_step": np.isclose(sizes, sizes.max(), rtol=1e-12, atol=0).argmax(),
                "footprint": area[own.any(0)].sum(),
                "centroid_lat": np.degrees(
                    np.arctan2((weight * np.sin(lat)).sum(), np.hypot(x, y))
                ),
                "centroid_lon": np.degrees(np.arctan2(y, x)),
                "censored": (own & (unseen[:-2] | unseen[2:])).any(),
            }
        )
    table = pd.DataFrame(rows)
    for name in ("start", "end", "peak_step"):
        table[name] = data["time"].values[table[name]]
    table.loc[table["severity"] == 0, ["centroid_lat", "centroid_lon"]] = np.nan
    return label, table


def assert_catalogue(tracked, table, rtol=1e-9):
    assert tracked["drought"].values.tolist() == list(range(1, len(table) + 1))
    for name, column in table.items():
        found = tracked[name].values
        if name == "centroid_lon":  # 180 is -180
            found = column.values + (found - column.values + 180) % 360 - 180
        if column.dtype.kind == "f":
            np.testing.assert_allclose(found, column, rtol=rtol, atol=rtol, err_msg=name)
        else:
            np.testing.assert_array_equal(found, column, err_msg=name)


def plain_curve(own, short, area, duration, size):
    """One drought's ranked and contiguous severity, each with the first step of its window."""
    steps, best = np.flatnonzero(own.any((1, 2))), [(np.nan, np.nan)] * 2
    for first in range(steps[0], steps[-1] - duration + 2):
        mean = np.where(own, short, 0)[first : first + duration].mean(0).round(10)
        ranked = [cell for cell in np.argsort(-mean.ravel(), kind="stable") if mean.flat[cell] > 0]
        grown, taken = ranked[:1], np.zeros(mean.shape, bool)
        while grown and not taken.flat[grown[-1]]:
            taken.flat[grown[-1]] = True
            beside = ndimage.binary_dilation(taken, np.ones((3, 3))) & ~taken
            grown += [cell for cell in ranked if beside.flat[cell]][:1]
        for way, order in enumerate((ranked, grown)):
            sizes = area.flat[order]
            if sizes.sum() >= size:
                used = np.clip(size - (sizes.cumsum() - sizes), 0, sizes)
                value = (used * mean.flat[order]).sum() / size
                best[way] = best[way] if value <= best[way][0] + 1e-9 else (value, first)
    return best
