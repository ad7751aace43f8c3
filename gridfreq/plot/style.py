"""Colours that colour-blind readers can tell apart, and labels with units."""

import re
import textwrap
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.ticker import Formatter

from gridfreq.cf.units import units_of
from gridfreq.fits.spec import FitSpec

#: Okabe and Ito's palette, and two of Paul Tol's muted one. Each further colour lies as far as
#: it can from those before it and from a map's greys, under three kinds of colour blindness too.
CATEGORIES = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442"),
    *("#332288", "#882255", "#9977ff", "#665500", "#ccddff", "#88ffaa", "#2244bb"),
    *("#661100", "#88dd77", "#550055", "#884488", "#bb3344", "#8855ee"),
)
UNFITTED = "#6e6e6e"
DATA, MODEL, EVENT = "#333333", "#0072b2", "#d55e00"
OBSERVED: dict[str, Any] = {"ls": "", "marker": "o", "ms": 3.5, "mew": 0, "color": DATA}
BAND: dict[str, Any] = {"color": MODEL, "alpha": 0.18, "lw": 0}
BARS: dict[str, Any] = {"color": "#c4c4c4", "edgecolor": "w", "lw": 0.5}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def category_colours(count: int) -> list[Any]:
    """One colour for each of `count` categories."""
    if count <= len(CATEGORIES):
        return list(CATEGORIES[:count])
    # Steps of the golden ratio keep consecutive categories far apart on the scale.
    return list(mpl.colormaps["viridis"](np.arange(count) * 0.618034 % 1))


def marker(place: int) -> str:
    """A marker for each category, so that colour alone need not tell them apart."""
    return "osD^vP"[place % 6]


def steps(name: str) -> str:
    """A time step as the unit of an axis: "months", or "steps of 6 hours"."""
    return f"steps of {name}" if name[0].isdigit() else f"{name}s"


def label(
    data: xr.DataArray, name: str | None = None, width: int = 70, power: int = 0, lines: int = 3
) -> str:
    """An axis label: the long name, or `name`, in `lines` of `width`, in ``10 ** power`` units."""
    text = str(name or data.attrs.get("long_name", data.name or "value"))
    given = data.attrs.get("units")
    counted = f"{f'10{raised(power)}' * bool(power)} {units(given)}".strip()
    shown = f" ({counted or '–'})" if given or power else ""
    if " " in text or text.isalpha():  # words, not an identifier
        text = text[:1].upper() + text[1:]
    return plain(textwrap.fill(text, width, max_lines=lines, placeholder=" …")) + shown


def units(given: object) -> str:
    """Units with their powers raised; empty if there are none."""
    text = "" if units_of({"units": given}) in (None, "1") else plain(given)
    text = re.sub(r"\bdeg(?=[CF]\b)", "°", text)
    return re.sub(r"(?<=[a-zA-Z])(?:\^|\*\*)?(-?\d+)", lambda power: raised(power[1]), text)


def number(value: float) -> str:
    """A tick's label, with no idle zeros, and the minus sign of matplotlib's own."""
    return Formatter.fix_minus(f"{value + 0.0:g}")


def raised(power: object) -> str:
    """A whole number as a superscript."""
    return str(power).translate(_SUPERSCRIPTS)


def model_name(spec: FitSpec) -> str:
    """A short name for a legend."""
    name = spec.law.name
    return spec.model.label(
        {"logpe3": "Log-Pearson III"}.get(
            name, name.upper() if len(name) == 3 else name.capitalize()
        )
    )


def region_name(name: object) -> str:
    """A region's label as a heading."""
    return plain(name if isinstance(name, str) and not name.isdigit() else f"Region {name}")


def plain(text: object) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")
