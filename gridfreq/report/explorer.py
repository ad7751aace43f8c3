"""The numbers and shapes that explorer.js works from."""

import base64
from typing import Any

import numpy as np

from gridfreq._blockwise import slabs
from gridfreq._types import Array
from gridfreq.cf.meaning import BLOCK_START
from gridfreq.fits.records import block_lengths
from gridfreq.report import words
from gridfreq.report.answer import Answer
from gridfreq.report.places import Places, goes_by_position
from gridfreq.status import Status

#: The page holds about so many observed extremes, and at least the worst few of each place.
_OBSERVED, _LEAST_OBSERVED = 130_000, 16
_CURVE_POINTS = 16
#: The map's longer side, in the whole numbers that its shapes are rounded to.
_MAP_SIZE = 2000


def explorer_data(answer: Answer) -> dict[str, Any] | None:
    """All that the explorer shows, ready for JSON; None if no place has data."""
    places, levels, spec = answer.places, answer.levels, answer.spec
    if not places.numbers.size:
        return None
    periods = levels["return_period"].values
    blocks = np.broadcast_to(block_lengths(places.fit, spec).values, len(places.numbers))
    years = np.isfinite(places.extremes).sum(axis=1) * np.nan_to_num(blocks)
    longest = 1.3 * max(periods.max(), years.max(initial=0), 10)
    curve = 1 + np.geomspace(min(0.1, (periods.min() - 1) / 2), longest, _CURVE_POINTS)
    curve = np.union1d(curve, periods)
    sizes, starts = _worst_blocks(places)
    arrays = {
        name: _packed(places.take(levels[name], "return_period"), "<f8")
        for name in ("return_level", "lower", "upper")
        if name in levels
    }
    arrays |= {
        "curve": _packed(places.levels_at(curve), "<f4"),
        "observed": _packed(sizes, "<f4"),
        "year": _packed(starts, "<i4"),
        "years": _packed(years, "<f4"),
        "block": _packed(blocks, "<f4"),
    }
    if places.cells is not None:
        arrays["lon"] = _packed(places.cells.lon[places.shown], "<f8")
        arrays["lat"] = _packed(places.cells.lat[places.shown], "<f8")
    typical = np.flatnonzero(np.isin(places.numbers, answer.ranked[len(answer.ranked) // 2 :][:1]))
    status = places.take(levels["status"])
    return {
        "arrays": arrays,
        "names": places.names,
        "status": status.tolist(),
        "causes": {int(code): code.cause for code in Status},
        "regions": places.take(levels["cluster"]).astype(str).tolist()
        if "cluster" in levels.data_vars
        else None,
        "periods": periods.tolist(),
        "period": periods.tolist().index(answer.period),
        "curvePeriods": curve.tolist(),
        "start": int(typical[0] if typical.size else np.argmax(status == Status.OK)),
        "sign": places.sign,
        "noun": places.noun,
        "isGrid": goes_by_position(places.cells),
        "units": words.unit(spec.quantity.units),
        "confidence": answer.confidence,
        "map": _map(places),
    }


def _packed(values: Array, dtype: str) -> list[str]:
    with np.errstate(over="ignore"):
        return [dtype, base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()]


def _worst_blocks(places: Places) -> tuple[Array, Array]:
    """Each place's worst observed blocks, the worst first, and their first years."""
    # With covariates each block has a law of its own, and no place on one curve.
    count = 0 if places.spec.covariates else places.extremes.shape[1]
    count = min(count, max(_OBSERVED // len(places.numbers), _LEAST_OBSERVED))
    if not count:
        return np.empty(0), np.empty(0)
    sizes, blocks = [], []
    for rows in slabs(*places.extremes.shape):
        keys = np.where(places.is_event[rows], -places.sign * places.extremes[rows], np.inf)
        worst = np.argpartition(keys, count - 1, axis=1)[:, :count]
        worst = np.take_along_axis(worst, np.take_along_axis(keys, worst, 1).argsort(axis=1), 1)
        keys = np.take_along_axis(keys, worst, 1)
        sizes.append(np.where(np.isinf(keys), np.nan, -places.sign * keys))
        blocks.append(places.fit[BLOCK_START].values[worst])
    return np.concatenate(sizes), np.concatenate(blocks)


def _map(places: Places) -> dict[str, Any] | None:
    """Each place as an SVG path, with coasts and borders. Stations are given as centres."""
    import shapely

    from gridfreq.plot.basemap import View

    cells = places.cells
    if cells is None or (located := cells.located[places.shown]).sum() < 2:
        return None
    framed = places.shown[located]
    view = View.around(cells.lon[framed], cells.lat[framed])
    cells.place(view)
    corners = cells.corners(np.isin(np.arange(len(cells.lon)), framed))
    corners = corners[np.isfinite(corners).all(axis=1)]
    extent = np.ptp(corners, axis=0)
    half = np.maximum(extent, 0.6 * extent.max()) / 2 + 0.03 * extent.max() + 1
    middle, scale = corners.min(axis=0) + extent / 2, _MAP_SIZE / (2 * half.max())

    def on_page(points: Array) -> Array:
        return np.rint(((points - middle) * [1, -1] + half) * scale)

    def path(points: Array) -> str:
        points = points[np.isfinite(points).all(axis=1)]
        return "M" + " ".join(map(str, points.astype(int).ravel().tolist())) if len(points) else ""

    def lines(shapes: Any) -> str:
        simple = shapely.simplify(shapely.transform(shapes, on_page), 1)
        return "".join(path(shapely.get_coordinates(line)) for line in simple)

    shapes = cells.shapes[places.shown]
    if shapes.dtype == object:
        drawn = [lines(shapely.get_rings(shapely.get_parts(shape))) for shape in shapes]
    else:
        points = on_page(shapes).reshape(len(shapes), -1)
        usable = located & np.isfinite(points).all(axis=1)
        rows = np.where(usable[:, None], points, 0).astype(int).tolist()
        drawn = [
            "M" + " ".join(map(str, r)) if ok else "" for r, ok in zip(rows, usable, strict=True)
        ]
    _, coasts, borders = view.outline(cells.lat[framed])
    outline = [shapely.LineString(line) for line in (*coasts, *borders) if np.isfinite(line).all()]
    inside = shapely.clip_by_rect(np.array(outline, object), *(middle - half), *(middle + half))
    return {
        "size": np.rint(2 * half * scale).tolist(),
        "shapes": drawn,
        "points": shapes.ndim == 2,
        "outline": lines(shapely.get_parts(inside)),
    }
