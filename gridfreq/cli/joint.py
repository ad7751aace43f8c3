"""``--joint``: duration and deficit together."""

import numpy as np
import xarray as xr

from gridfreq.cf.time import TimeAxis
from gridfreq.cli import questions
from gridfreq.cli.drafts import Drafts
from gridfreq.cli.settings import Settings
from gridfreq.fits.at_site import rename_clashing_dims
from gridfreq.report.findings import Joint

#: The files that the flag adds.
JOINT_RESULTS = ("joint_fit", "joint_return_period")
_MEASURES = ("duration", "deficit", "censored")


def analyse_jointly(series: xr.DataArray, settings: Settings, drafts: Drafts) -> Joint | None:
    """The joint fit, and the periods of the drought of ``--event`` or of the largest on record."""
    if not settings.joint:
        return None
    events = questions.events_of(series, settings)
    events = events[list(dict.fromkeys([*_MEASURES, settings.measure]))]
    months = settings.fitting().get("months")
    fit = events.drought.fit_joint(months=months, dim=settings.dim)
    events = rename_clashing_dims(events, set(fit.data_vars))
    fit = drafts.keep("joint_fit", fit)
    if settings.event is None:
        candidates = _in_season(events, months, settings)
        drought = candidates.drought.during(slice(None), dim=settings.dim).drop_attrs(deep=False)
    else:
        when = questions.time_of_event(settings)
        drought = events.drought.during(when, by=settings.measure, dim=settings.dim)
    periods = fit.drought.joint_return_period(drought).assign(status=fit["status"].variable)
    # Dates of other calendars cannot be saved where a cell has none.
    shown = [name for name in (*_MEASURES, "start", "end") if drought[name].dtype.kind != "O"]
    periods = drought[shown].assign(periods.variables).assign_attrs(title="Joint return periods")
    periods = drafts.keep("joint_return_period", periods)
    site = _typical_site(fit["tau"].compute())
    return Joint(fit, periods, site, None if site is None else events.isel(site).compute())


def _in_season(events: xr.Dataset, months: list[int] | None, settings: Settings) -> xr.Dataset:
    """The events without those that start in other months."""
    if months is None:
        return events
    axis = TimeAxis.of(events, settings.dim)
    month = axis.month if axis.order is None else axis.month[np.argsort(axis.order)]
    return events.where(xr.DataArray(np.isin(month, months), dims=[axis.dim]) | events.isnull(), 0)


def _typical_site(tau: xr.DataArray) -> dict[str, int] | None:
    """The place of the fitted cell with the median dependence."""
    order = np.argsort(tau.values.ravel())[: int(tau.count())]
    if not order.size:
        return None
    places = np.unravel_index(order[len(order) // 2], tau.shape)
    return {str(dim): int(place) for dim, place in zip(tau.dims, places, strict=True)}
