"""What the sites of a region have in common."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridfreq._types import Array
from gridfreq.cf.variables import require_result, take_cells
from gridfreq.distributions import LMoments, law_for
from gridfreq.errors import InputError
from gridfreq.events.extremes import EXTREME
from gridfreq.fits.records import observed_extremes, require_record
from gridfreq.fits.spec import FitSpec
from gridfreq.plot import canvas, style
from gridfreq.regional import growth
from gridfreq.regional.homogeneity import CANDIDATES
from gridfreq.regional.labels import Regions, by_region, named_variable
from gridfreq.regional.partitions import subsample
from gridfreq.typing import Panels, RegionLabels
from gridfreq.uncertainty.intervals import growth_interval

#: A figure draws a random choice of this many points or sites, at most.
_MOST_POINTS, _MOST_SITES = 5000, 100
_MOST_PANELS = 12


def lmoment_ratios(
    data: xr.Dataset, *, regions: RegionLabels | None = None, ax: Panels | None = None
) -> Figure:
    """Draw the sites' L-kurtosis against their L-skewness, over the curves of the usual laws.

    Call it on a fit, or on the result of ``lmoments``. Large markers are the regional means. The
    ratios of a log-Pearson III fit are those of the logarithms, so only its own curve is drawn.

    Parameters
    ----------
    regions : optional
        As for ``fit``; by default the fit's own.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> figure = volumes.drought.lmoments().drought.plot.lmoment_ratios(regions="cluster")
    >>> figure.axes[0].get_xlabel()
    'L-skewness (–)'
    """
    require_result(data, "fit or lmoments", "t3", "t4", "n")
    regions = data.get("cluster") if regions is None else named_variable(data, regions, "regions")
    found = Regions.given(1 if regions is None else regions, data["t3"])
    table = data[["t3", "t4", "n"]].assign(code=found.codes.variable).compute()
    t3, t4, n, code = (v.transpose(*table["t3"].dims).values.ravel() for v in table.values())
    usable = np.flatnonzero(np.isfinite(t3 + t4) & (code >= 0))
    if not usable.size:
        raise InputError("No site has the four values that L-kurtosis needs: use a longer record.")
    drawn = usable[subsample(len(usable), _MOST_POINTS, 0)]
    figure, (axis,) = canvas.panels(ax, size=(7, 4.6))
    colours = style.category_colours(len(found.names))
    size, alpha = (16, 0.7) if len(drawn) < 500 else (4, 0.4)
    shades = [colours[number] for number in code[drawn]]
    axis.scatter(t3[drawn], t4[drawn], size, shades, alpha=alpha, lw=0)
    for number in np.unique(code[usable]):
        sites = usable[code[usable] == number]
        mean = [np.average(ratio[sites], weights=n[sites]) for ratio in (t3, t4)]
        name = "Mean" if regions is None else style.region_name(found.names[number])
        name = name if len(colours) <= _MOST_PANELS else "_"
        axis.plot(*mean, "D", color=colours[number], mec="k", ms=8, zorder=4, label=name)
    centre, reach = np.median([t3[usable], t4[usable]], axis=1), (0.12, 0.08)
    for name, middle, least in zip(("xlim", "ylim"), centre, reach, strict=True):
        low, high = getattr(axis, f"get_{name}")()
        axis.set(**{name: (min(low, middle - least), max(high, middle + least))})
    skewness = np.linspace(max(axis.get_xlim()[0], -0.9), min(axis.get_xlim()[1], 0.9), 80)
    _draw_laws(axis, skewness, FitSpec.of(data) if "gridfreq_format" in data.attrs else None)
    canvas.legend(axis, bbox_to_anchor=(1.01, 1))
    return figure


def _draw_laws(axis: Any, skewness: Array, spec: FitSpec | None) -> None:
    """Draw the laws' curves, and say whose ratios the axes hold."""
    tail = "upper" if spec is None else spec.model.tail
    of_logarithms = spec is not None and spec.law.of_logarithms is not None
    dashes = (":", "-", "-.", (0, (8, 2)), (0, (3, 2)))
    lines = {
        name: {"label": name.upper(), "color": style.DATA, "ls": own, "lw": 1}
        for name, own in zip(CANDIDATES, dashes, strict=True)
    }
    # Broad and pale, since for minima it is also the curve of the mirrored GEV.
    lines["weibull"] = {"label": "Weibull", "color": "#c4c4c4", "lw": 3, "zorder": 0.8}
    if of_logarithms:  # no other law is fitted to them
        lines = {"pe3": lines["pe3"] | {"label": "Log-Pearson III"}}
    for name, line in lines.items():
        law = law_for(name, tail)
        kurtosis = law.to_lmoments(law.from_lmoments(LMoments(0.0, 1.0, skewness))).t4
        axis.plot(skewness, kurtosis, **line)
    whose = " of the logarithms" * of_logarithms
    axis.set(xlabel=f"L-skewness{whose} (–)", ylabel=f"L-kurtosis{whose} (–)")


def growth_curve(
    fit: xr.Dataset,
    *,
    region: Hashable | Sequence[Hashable] | None = None,
    level: float | None = 0.9,
    ax: Panels | None = None,
    **options: object,
) -> Figure:
    """Draw each region's growth curve on Gumbel paper, over its sites' maxima divided by index.

    The m-th smallest of a site's n maxima stands at ``(m - 0.3) / (n + 0.4)``. Of a large region,
    100 sites are drawn.

    Parameters
    ----------
    region : label or list of labels, optional
        The regions to draw, one panel each; by default all.
    level : float or None
        The band's confidence; None draws none.
    ax : Axes or sequence of Axes, optional
        The axes to draw on, one for each panel. By default a new figure is made.
    **options
        Those of ``growth_interval``.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.drought.fit(dist="gpd", regions="cluster")
    >>> figure = fit.drought.plot.growth_curve(level=None)
    >>> len(figure.axes)
    3
    """
    fit = by_region(fit)
    spec, found = FitSpec.of(fit), Regions.of(fit)
    require_record(fit, spec.model.extremes)
    if fit["region_size"].ndim > 1:
        raise InputError("Regional fits were joined into this one: select one, as with sel.")
    known = found.names.tolist()
    names = known if region is None else np.asarray(region).ravel().tolist()
    if len(names) > _MOST_PANELS or not set(names) <= set(known):
        raise InputError(f"Choose up to {_MOST_PANELS} regions with region=, such as {known[:3]}.")
    codes = found.codes.where(fit["pooled"] > 0, -1).transpose(*fit["status"].dims).values.ravel()
    reach = np.log(3 * max(int(fit["n_blocks" if spec.model.reads_events else "n"].max()), 30))
    variates = np.linspace(-1.9, reach, 50)
    periods = -1 / np.expm1(-np.exp(-variates) / spec.block)
    if level is None:
        band = growth.growth_curve(fit, periods).to_dataset().compute()
    else:
        given: dict[str, Any] = options
        band = growth_interval(fit, periods, level=level, **given).compute()
    figure, axes = canvas.panels(ax, len(names), columns=2 + (len(names) != 4), size=(4, 3.5))
    colours, frames = style.category_colours(len(known)), []
    for axis, name in zip(axes, names, strict=True):
        number, curve = known.index(name), band.sel(region=name)
        members = np.flatnonzero(codes == number)
        sites = members[subsample(len(members), _MOST_SITES, 0)]
        points = _scaled_maxima(fit, sites, spec)
        dots = {"ms": 2.5, "mew": 0, "alpha": 0.55, "rasterized": True}
        drawn = (
            f"{len(sites)} of " * (len(sites) < len(members))
            + f"{len(members):,} site{'s' * (len(members) != 1)}"
        )
        axis.plot(*points, "o", color=colours[number], label=drawn, **dots)
        axis.plot(variates, curve["growth_factor"], color="k", lw=1.3, label="Growth curve")
        frames.append(axis.get_ylim())
        if level is not None:
            shade = style.BAND | {"color": "k", "zorder": 3, "label": f"{100 * level:g} % interval"}
            axis.fill_between(variates, curve["lower"], curve["upper"], **shade)
        axis.set(
            xlim=(-2.1, reach), ylabel=f"{EXTREME[spec.model.tail].capitalize()} over the index (–)"
        )
        axis.set_xlabel("Gumbel variate, −log(−log F) (–)")  # noqa: RUF001
        axis.set_title(style.region_name(name), loc="left", fontsize=11)
        corner = "upper left" if spec.model.tail == "upper" else "lower right"
        canvas.legend(axis, markerscale=2, loc=corner)
    for axis in axes:  # one scale, so that the regions compare
        axis.set_ylim(np.min(frames), np.max(frames))
    return figure


def _scaled_maxima(fit: xr.Dataset, sites: Array, spec: FitSpec) -> tuple[Array, Array]:
    """The Gumbel variates and scaled values of these sites' maxima."""
    table = fit[[name for name in ("index", "zero_inflated") if name in fit]]
    table = take_cells(
        table.assign(maxima=observed_extremes(fit)), fit["status"], sites, "drawn"
    ).compute()
    maxima = table["maxima"].transpose("drawn", "block_start").values
    if not spec.model.reads_events:  # whose growth curve is that of the non-zero maxima
        maxima = np.where(
            (maxima == 0) & (table["zero_inflated"].values[:, None] > 0), np.nan, maxima
        )
    sign = 1 if spec.model.tail == "upper" else -1
    maxima = sign * np.sort(sign * maxima, axis=1)  # from the mildest
    n = np.isfinite(maxima).sum(axis=1, keepdims=True)
    positions = (np.arange(1, maxima.shape[1] + 1) - 0.3) / (n + 0.4)
    kept = np.isfinite(maxima) & ((maxima != 0) | (not spec.model.reads_events))
    scaled = (maxima - (spec.location or 0)) / table["index"].values[:, None]
    return -np.log(-np.log(positions[kept])), scaled[kept]


def discordancy(test: xr.Dataset, *, ax: Panels | None = None) -> Figure:
    """Draw the sites' discordancy, region by region, against its critical value.

    Call it on the result of ``homogeneity``. The worst discordant stations are named.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.drought.fit(dist="gpd", regions="cluster")
    >>> figure = fit.drought.homogeneity(n_sim=50).drought.plot.discordancy()
    >>> figure.axes[0].get_ylabel()
    'Discordancy D (–)'
    """
    require_result(test, "homogeneity", "discordancy", "critical_discordancy", "cluster")
    test = test.compute()
    values = test["discordancy"]
    distance = values.values.ravel()
    codes = Regions.of(test).codes.transpose(*values.dims).values.ravel()
    if np.isnan(distance).all():
        raise InputError("No region has the 5 sites that discordancy needs: form larger regions.")
    figure, (axis,) = canvas.panels(ax, size=(7.5, 4))
    colours = style.category_colours(test.sizes["region"])
    for number, critical in enumerate(test["critical_discordancy"].values):
        sites = np.flatnonzero((codes == number) & ~np.isnan(distance))
        sites = sites[np.argsort(-distance[sites])]
        x = number - 0.42 + 0.84 * (np.arange(len(sites)) + 0.5) / max(len(sites), 1)
        axis.plot(x, distance[sites], "o", color=colours[number], ms=4 if len(sites) < 200 else 2)
        name = "_" * bool(number) + "Critical value"
        axis.plot([number - 0.45, number + 0.45], [critical] * 2, "k--", lw=1, label=name)
        named = sites[distance[sites] >= critical][:5]
        if values.ndim == 1 and named.size and len(colours) <= 8:
            labels = "\n".join(map(style.plain, values[values.dims[0]].values[named]))
            place = {"xytext": (14, 4), "textcoords": "offset points", "va": "top"}
            axis.annotate(labels, (x[0], distance[named[0]]), fontsize=8, **place)
    axis.set_xticks(range(len(colours)), [style.plain(n) for n in test["region"].values])
    axis.set(xlabel="Region, with its sites from the most discordant", ylabel="Discordancy D (–)")
    axis.set_ylim(0, 1.1 * axis.get_ylim()[1])
    axis.grid(axis="x", visible=False)
    canvas.legend(axis, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure
