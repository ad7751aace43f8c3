"""The figures of a report."""

import io
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.errors import InputError
from gridfreq.fits.spec import FitSpec
from gridfreq.report import joint, questions
from gridfreq.report.findings import Findings
from gridfreq.status import Status

#: A larger grid is thinned for its map, whose panels have no more pixels to show it.
MAP_CELLS = 300_000
_MOST_PANELS = 12
_DPI = 170
#: One site says little about more cells than this, and the explorer has the curve of each.
_OVERVIEW_CELLS = 1000


@dataclass(frozen=True)
class Picture:
    """A PNG image and what it shows."""

    png: bytes
    #: In CSS pixels, so that the lettering of all figures has one size.
    width: int
    caption: str


def draw_figures(findings: Findings) -> dict[str, Picture]:
    """Every figure that the results allow, by name."""
    return pictures_of(_figures(findings))


def draw_maps(levels: xr.Dataset) -> dict[str, Picture]:
    """The maps of some levels, by name; none if the sites have no positions."""
    return pictures_of(_maps(levels, ""))


def pictures_of(figures: Iterator[tuple[str, Any, str]]) -> dict[str, Picture]:
    """Figures, given as (name, figure, caption), as images by name."""
    import matplotlib as mpl

    mpl.use("agg")
    import matplotlib.pyplot as plt

    pictures = {}
    for name, figure, caption in figures:
        pictures[name] = _picture(figure, caption)
        plt.close(figure)
    return pictures


def _picture(figure: Any, caption: str) -> Picture:
    """The figure without its blank margins. A tight bounding box would lay it out twice."""
    from PIL import Image, ImageOps

    figure.set_dpi(_DPI)
    figure.canvas.draw()
    image = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 12, "white")
    png = io.BytesIO()
    image.save(png, format="png", dpi=(_DPI, _DPI), compress_level=1)
    return Picture(png.getvalue(), image.width // 2, caption)


def _figures(findings: Findings) -> Iterator[tuple[str, Any, str]]:
    fit, levels = findings.fit, findings.levels
    options = {"level": levels.attrs.get("level", 0.9)}
    mapped = list(_maps(levels, findings.title))
    yield from mapped
    yield from questions.figures(findings)
    yield from joint.figures(findings)
    longest = levels["return_level"].sel(return_period=levels["return_period"].max())
    values = longest.where(levels["status"] == Status.OK).transpose(*fit["status"].dims).values
    order = np.argsort(values.ravel())[: np.count_nonzero(~np.isnan(values))]
    if not order.size:
        return
    options |= {"seed": findings.seed, "longest": 1.3 * levels["return_period"].max().item()}

    def site(number: int) -> xr.Dataset:
        places = np.unravel_index(number, values.shape)
        return fit.isel(dict(zip(fit["status"].dims, places, strict=True)))

    if not mapped or len(order) <= _OVERVIEW_CELLS:
        yield _overview(site(order[len(order) // 2]), values.size, findings.climate, options)
    if values.size > 1 and not mapped:
        from gridfreq.plot.canvas import panels

        shown = np.sort(order)[:_MOST_PANELS]
        figure, axes = panels(None, len(shown), columns=3, size=(4.2, 3.2))
        for number, axis in zip(shown, axes, strict=True):
            site(number).drought.plot.return_level(ax=axis, **options)
        which = "each site" if len(shown) == len(order) else f"the first {len(shown)} sites"
        yield "return_levels", figure, f"The fitted law of {which}. A map needs their positions."
    if findings.regional is not None:
        del options["longest"]
        yield from _regional(findings, options)


def _overview(
    site: xr.Dataset, count: int, climate: str, options: dict[str, Any]
) -> tuple[str, Any, str]:
    what = f"its block {FitSpec.of(site).model.extremes}, and how the model matches them"
    median = site.drought.plot
    if climate:  # each block has a law of its own, so no one curve can match them
        what = f"its levels {climate}"
    overview = median.return_level(**options) if climate else median.overview(**options)
    if count == 1:
        return "return_levels", overview, f"The site: {what}."
    return "site", overview, f"The site with the median level: {what}."


def _maps(levels: xr.Dataset, source: str) -> Iterator[tuple[str, Any, str]]:
    from gridfreq.plot.footprints import Footprint

    try:
        spanned = Footprint.of(levels).dims
    except InputError:
        return
    size = math.prod(levels.sizes[dim] for dim in spanned)
    if size < 2:
        return
    note = ""
    if size > MAP_CELLS and len(spanned) == 2:
        stride = math.ceil(math.sqrt(size / MAP_CELLS))
        levels = levels.thin(dict.fromkeys(spanned, stride))
        note += f" One row and column in {stride} is drawn; the files hold every cell."
    if others := [dim for dim in levels["status"].dims if dim not in spanned]:
        levels = levels.isel(dict.fromkeys(others, 0))
        first = ", ".join(f"{dim} {levels[dim].values}" for dim in others if dim in levels.coords)
        note += f" Only the first of {' and '.join(map(str, others))} is drawn: {first or 0}."
    levels = levels.sortby("return_period").tail(return_period=_MOST_PANELS).compute()
    title = source if "synthetic" in source.lower() else None
    yield "return_levels", levels.drought.plot.map(title=title), f"Return levels.{note}"
    if "upper" in levels:
        last = levels.isel(return_period=[-1])
        limits = last[["lower", "upper"]].to_dataarray("limit", name="return_level")
        limits = limits.assign_coords(limit=["Lower limit", "Upper limit"])
        limits = limits.squeeze("return_period").assign_attrs(last["return_level"].attrs)
        words = f"{100 * levels.attrs['level']:g} % interval"
        words += f" of the {last['return_period'].item():g}-year level"
        figure = limits.drought.plot.map(status=levels["status"], title=f"The {words}")
        yield "interval", figure, f"The limits of the {words}.{note}"
    if "cluster" in levels.data_vars:  # a coordinate of that name is the input's own
        yield "regions", levels.drought.plot.map("cluster", title=title), f"The regions.{note}"


def _regional(findings: Findings, options: dict[str, Any]) -> Iterator[tuple[str, Any, str]]:
    plot, names = findings.fit.drought.plot, findings.fit["region"].values
    caption = "Growth curves, over the sites' block extremes divided by their index."
    caption += f" The first {_MOST_PANELS} regions are drawn." * (len(names) > _MOST_PANELS)
    yield "growth", plot.growth_curve(region=names[:_MOST_PANELS], **options), caption
    with suppress(InputError):  # records too short for L-kurtosis
        caption = "L-moment ratios. A law suits a region whose mean lies on its curve."
        yield "ratios", plot.lmoment_ratios(), caption
    if findings.regional is not None and findings.regional.gap is not None:
        caption = "The gap statistic, which chose the number of regions."
        yield "gap", findings.regional.gap.drought.plot.gap_statistic(), caption
