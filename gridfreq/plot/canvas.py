"""Axes for the figures that are no maps."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from gridfreq.errors import InputError


def panels(
    ax: Any, count: int = 1, *, columns: int = 2, size: tuple[float, float] = (5.2, 3.8)
) -> tuple[Figure, list[Any]]:
    """The user's axes, or `count` new ones of `size` inches each."""
    if ax is None:
        columns = min(columns, count)
        rows = -(-count // columns)
        figure = plt.figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
        axes: list[Any] = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    else:
        axes = given_axes(ax, count)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(color="#e6e6e6", linewidth=0.6)
        axis.set_axisbelow(True)
    return axes[0].get_figure(root=True), axes


def one_over_three() -> list[Any]:
    """New axes: a wide one above three others."""
    _, axes = plt.subplot_mosaic("aaa;bcd", figsize=(12, 6.8), layout="constrained")
    return list(axes.values())


def given_axes(ax: Any, count: int) -> list[Any]:
    """The option `ax` as a list of `count` axes."""
    axes = list(np.ravel(ax))
    if len(axes) != count:
        raise InputError(f"This figure has {count} panels, and ax holds {len(axes)}: pass as many.")
    return axes


def period_axis(axis: Any, shortest: float, longest: float) -> None:
    """Make x a logarithmic axis of return periods, labelled with plain numbers."""
    axis.set(xscale="log", xlim=(shortest, longest), xlabel="Return period (years)")
    steps = (1, 2, 5) if longest < min(400 * shortest, 1000) else (1, 3)[: 1 + (longest < 1e4)]
    axis.xaxis.set_major_locator(LogLocator(subs=steps, numticks=20))
    axis.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}"))
    axis.xaxis.set_minor_formatter(NullFormatter())


def side_by_side(number: int, count: int) -> float:
    """How far from its tick the middle of one of `count` bars stands."""
    return 0.8 * ((number + 0.5) / count - 0.5)


def legend(axis: Any, **options: Any) -> None:
    """A small legend, if anything has a label."""
    if axis.get_legend_handles_labels()[0]:
        axis.legend(**{"fontsize": 9, "frameon": False, "loc": "upper left"} | options)
