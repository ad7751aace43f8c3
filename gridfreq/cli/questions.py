"""What a run fits, and its further questions: a drought's rarity, and levels by duration."""

import calendar
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.meaning import BLOCK_START
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import select
from gridfreq.cli.settings import Settings
from gridfreq.errors import InputError, require_choice, warn
from gridfreq.events.blocks import BlockRule
from gridfreq.events.series import accumulated, bridged, smoothed
from gridfreq.fits.spec import FitSpec
from gridfreq.models import MODELS
from gridfreq.severity.during import steps_of
from gridfreq.severity.observed import of_the_season

#: These flags prepare a series, with or without events.
_PREPARING = ("accumulate", "smooth", "bridge")


def finds_events(settings: Settings) -> bool:
    """Whether the flags ask for drought events, and not for the values themselves."""
    given = settings.section("events").keys() - set(_PREPARING)
    if given and settings.threshold is None and settings.quantile is None:
        flag = "--" + min(given).replace("_", "-")
        other = " The window of --model mevd is --fit-window." * (given == {"window"})
        raise InputError(
            f"{flag} concerns drought events: pass --threshold or --quantile too.{other}"
        )
    return bool(given)


def values_to_fit(series: xr.DataArray, settings: Settings) -> xr.DataArray:
    """An event variable, or the series after the flags that prepare it."""
    if settings.joint and (settings.peaks or not finds_events(settings)):
        raise InputError(
            "--joint takes the duration and the deficit of droughts: pass --threshold or "
            "--quantile, and no --peaks."
        )
    if settings.peaks:
        return _peaks(series, settings)
    if settings.separation is not None:
        raise InputError("--separation keeps peaks apart: pass --peaks too.")
    if finds_events(settings):
        return select(events_of(series, settings), settings.measure)
    if settings.measure != "deficit":
        raise InputError("--measure names an event variable: pass --threshold or --quantile too.")
    require_choice("model", settings.model, MODELS)
    axis, bridge = TimeAxis.of(series, settings.dim), settings.bridge or 0
    series = accumulated(_filled(series, settings), axis, settings.accumulate, bridge)
    if settings.smooth is None or MODELS[settings.model].tail == "upper":
        return smoothed(series, axis, settings.smooth, bridge)
    # A low flow's window lies within its year.
    blocks = {k: v for k, v in settings.fitting().items() if k in BlockRule.OPTIONS}
    return series.drought.block_minima(smooth=settings.smooth, dim=settings.dim, **blocks)


def observed(series: xr.DataArray, fit: xr.Dataset, settings: Settings) -> xr.Dataset | None:
    """Stage 1: the drought of ``--event``, or without events the extreme of that year."""
    if settings.event is None:
        return None
    when = time_of_event(settings)
    if finds_events(settings):
        found = events_of(series, settings).drought.during(
            when, by=settings.measure, dim=settings.dim
        )
        found = of_the_season(found, FitSpec.of(fit))
        kept = found[[settings.measure]].rename({settings.measure: "observed"})
        # Dates of other calendars cannot be saved where a cell has none.
        return kept.assign({n: found[n] for n in ("start", "end") if found[n].dtype.kind != "O"})
    spec, axis = FitSpec.of(fit), TimeAxis.of(series, settings.dim)
    if spec.block != 1:
        raise InputError("--event takes the extreme of a year: omit --block, or find events.")
    years = years_of_event(axis, spec, settings)
    extremes = fit[spec.model.extremes].reindex({BLOCK_START: np.unique(years)})
    worst = extremes.max if spec.model.tail == "upper" else extremes.min
    values = worst(BLOCK_START, keep_attrs=True)
    return values.to_dataset(name="observed").assign_attrs(when=_years_in_words(years, spec))


def time_of_event(settings: Settings) -> str | slice:
    """``--event``, as `during` takes it."""
    first, slash, last = str(settings.event).partition("/")
    return slice(first, last) if slash else first


def years_of_event(axis: TimeAxis, spec: FitSpec, settings: Settings) -> Array:
    """The fit's year at each step of ``--event``."""
    first, slash, last = str(settings.event).partition("/")
    steps = steps_of(time_of_event(settings), axis)
    if spec.blocks.months and not np.isin(axis.month[steps], spec.blocks.months).any():
        raise InputError("--event lies outside --months: choose a time in that season.")
    # A bare year names the year that starts in it, as the results do.
    by_name = first.lstrip("-").isdigit() and (not slash or last.lstrip("-").isdigit())
    return axis.year[steps] if by_name else axis.water_years(spec.blocks.year_start)[0][steps]


def _years_in_words(years: Array, spec: FitSpec) -> str:
    first = spec.blocks.year_start
    span = " to ".join(map(str, dict.fromkeys([years.min(), years.max()])))
    kind = "year" if years.min() == years.max() else "years"
    return span if first == 1 else f"the {kind} from {calendar.month_name[first]} {span}"


def rarity_of(found: xr.Dataset, fit: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Stage 2: the return period of what `observed` found, beside it."""
    values = found["observed"]
    rarity = fit.drought.rarity(values, level=settings.interval or 0.9, seed=settings.seed)
    own = {name: rarity[name].variable for name in rarity.data_vars}
    cells = values.rename({d: f"{d}_id" for d in values.dims if f"{d}_id" in rarity.dims})
    found = found.rename(dict(zip(values.dims, cells.dims, strict=True)))
    return found.assign(own).assign_attrs(rarity.attrs)


def by_duration(
    series: xr.DataArray, settings: Settings, pooling: Mapping[str, Any]
) -> xr.Dataset | None:
    """The levels of ``--durations``, with the run's model and `pooling`."""
    if settings.durations is None:
        return None
    if finds_events(settings) or MODELS[settings.model].reads_events:
        raise InputError(
            "--durations fits the lowest or highest means of the values themselves: pass "
            "--model minima or maxima, and no event flags."
        )
    if settings.accumulate or (settings.smooth and MODELS[settings.model].tail == "upper"):
        warn(
            "--durations keeps each window within its year, and the other levels let it reach into "
            "the year before, so the two differ: start the year in a mild season."
        )
    return _filled(series, settings).drought.severity_duration(
        settings.durations,
        list(dict.fromkeys(settings.periods)),
        statistic="mean" if settings.accumulate is None else "total",
        level=settings.interval,
        predictive=bool(settings.predictive),
        seed=settings.seed,
        dim=settings.dim,
        **settings.fitting(),
        **pooling,
    )


def _filled(series: xr.DataArray, settings: Settings) -> xr.DataArray:
    axis = TimeAxis.of(series, settings.dim)
    if settings.fill is not None:
        filled = series.fillna(settings.fill)
        if settings.index is not None:  # a site with no gauge is not one with no droughts
            filled = filled.where(series.notnull().any([axis.dim]))
        series = filled.assign_attrs(series.attrs)
    bridge = 0 if finds_events(settings) else settings.bridge or 0  # `events` does it itself
    return bridged(series, axis, bridge)


def _peaks(series: xr.DataArray, settings: Settings) -> xr.DataArray:
    options = settings.section("events")
    unused = [name for name in options if name not in ("threshold", "quantile")]
    unused += [name for name in ("event", "durations") if settings.value(name) is not None]
    if unused or settings.measure != "deficit":
        flag = [*unused, "measure"][0].replace("_", "-")
        raise InputError(f"--{flag} does not apply to --peaks: omit one of them.")
    if settings.separation is not None:
        options["separation"] = settings.separation
    return select(_filled(series, settings).drought.peaks(dim=settings.dim, **options), "excess")


def events_of(series: xr.DataArray, settings: Settings) -> xr.Dataset:
    """The droughts that the flags ask for."""
    return _filled(series, settings).drought.events(dim=settings.dim, **settings.section("events"))
