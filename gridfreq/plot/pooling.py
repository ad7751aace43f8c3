"""What pooling gains."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridfreq.cf.variables import require_result
from gridfreq.errors import InputError
from gridfreq.plot import canvas, style
from gridfreq.typing import Panels

_PARAMETERS = {"location": "Location", "scale": "Scale", "shape": "Shape", "shape2": "Second shape"}
_CURVES = {"growth_factor": ("Growth factor", "-"), "level": ("Return level", "--")}


def uncertainty_reduction(result: xr.Dataset, *, ax: Panels | None = None) -> Figure:
    """Draw the result of ``uncertainty_reduction``: how much pooling narrows each estimate.

    The left panel has the parameters of each region's growth curve. The right one has the growth
    factor and the return level, by return period. These are Table 5 of Strnad et al. (2020), and
    Figures 3.6 and 3.8 of Strnad's thesis.

    Parameters
    ----------
    ax : sequence of two Axes, optional

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.drought.fit(dist="gpd", regions=1)
    >>> gain = fit.drought.uncertainty_reduction([10, 50], n_boot=20)
    >>> figure = gain.drought.plot.uncertainty_reduction()
    >>> [label.get_text() for label in figure.axes[0].get_xticklabels()]
    ['Location', 'Scale', 'Shape']
    """
    require_result(result, "uncertainty_reduction", *(f"{name}_reduction" for name in _CURVES))
    result = result.expand_dims([d for d in ("region", "return_period") if d not in result.dims])
    if result["level_reduction"].ndim > 2:
        raise InputError("Several results were joined into this one: select one, as with sel.")
    if (count := result.sizes["region"]) > len(style.CATEGORIES):
        raise InputError(f"There are {count} regions: select up to {len(style.CATEGORIES)}.")
    result = result.compute().sortby("return_period")
    names = [name for name in _PARAMETERS if f"growth_{name}_reduction" in result]
    periods = result["return_period"].values
    figure, (left, right) = canvas.panels(ax, 2, size=(5.2, 3.8))
    for number, colour in enumerate(style.category_colours(count)):
        own = result.isel(region=number)
        heights = [own[f"growth_{name}_reduction"].item() for name in names]
        places = np.arange(len(names)) + canvas.side_by_side(number, count)
        left.bar(places, heights, 0.72 / count, color=colour)
        look = {"color": colour, "marker": style.marker(number), "ms": 4.5}
        for name, (_, dashes) in _CURVES.items():
            right.plot(periods, own[f"{name}_reduction"], ls=dashes, **look)
        right.plot([], [], ls="", label=style.region_name(own["region"].item()), **look)
    for words, dashes in _CURVES.values():
        right.plot([], [], ls=dashes, color=style.DATA, label=words)
    left.set_xticks(range(len(names)), [_PARAMETERS[name] for name in names])
    left.set_xlabel("Parameter of the growth curve")
    left.grid(axis="x", visible=False)
    canvas.period_axis(right, periods[0] / 1.2, periods[-1] * 1.2)
    bottom = min(left.get_ylim()[0], right.get_ylim()[0], 0)
    for axis in (left, right):
        axis.set(ylim=(bottom, 100), ylabel="Narrowing of the interquartile range (%)")
    canvas.legend(right, bbox_to_anchor=(1.01, 1))
    return figure
