"""``--compare``: which of some models best predicts the years that it has not seen."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.cf.variables import take_cells
from gridfreq.cli import questions
from gridfreq.cli.settings import Settings
from gridfreq.distributions import LAWS
from gridfreq.errors import InputError
from gridfreq.estimators import METHODS
from gridfreq.fits.spec import FitSpec
from gridfreq.models import MODELS
from gridfreq.regional.partitions import subsample
from gridfreq.status import Status

_MOST_SITES, _REPEATS = 40, 50
_SHARED = ("block", "year_start", "min_coverage")
_TABLES: dict[str, Any] = {"model": MODELS, "dist": LAWS, "method": METHODS}


def candidates(
    series: xr.DataArray, fit: xr.Dataset, settings: Settings
) -> dict[str, dict[str, Any]]:
    """Stage 1: the options of each model, by its full name. The run's own is first."""
    if settings.compare is None:
        return {}
    if settings.block == "auto" or settings.months:
        raise InputError("--compare shuffles whole, equal years: omit --months and --block auto.")
    values, spec = questions.values_to_fit(series, settings), FitSpec.of(fit)
    time = settings.dim_of(values)
    own = {k: v for k, v in settings.fitting().items() if k not in (*_SHARED, "min_size")}
    found = {_name(spec): own | {"threshold": settings.above}}
    for text in settings.compare:
        options = {"model": settings.model} | _parsed(text)
        if MODELS[options["model"]].tail != spec.model.tail:
            raise InputError(f"--compare {text} fits the other tail than --model: leave it out.")
        if MODELS[options["model"]].reads_events:
            options["threshold"] = settings.above
        lazy = values.chunk().drought.fit(dim=time, block=settings.block, **options)
        found.setdefault(_name(FitSpec.of(lazy)), options)
    if len(found) < 2:
        raise InputError("--compare names only the run's own model: add another, such as gumbel.")
    _validate(values.chunk(), found, settings)  # refuses what is wrong, at once
    return found


def compare(
    series: xr.DataArray, fit: xr.Dataset, models: dict[str, dict[str, Any]], settings: Settings
) -> pd.DataFrame | None:
    """A row for each model, from a random choice of the fitted sites; None if there are none."""
    status = fit["status"].compute()
    fitted = np.flatnonzero(status.values == Status.OK)
    if not models or not fitted.size:
        return None
    values = questions.values_to_fit(series, settings)
    if status.ndim:
        sites = fitted[subsample(len(fitted), _MOST_SITES, settings.seed)]
        values = take_cells(values.to_dataset(name="x"), status, sites, "compared")["x"]
    result = _validate(values.compute(), models, settings).isel(calibration=0)
    best = result["best"].values.ravel()
    losses = result["quantile_loss"].transpose("candidate", ..., "return_period")
    loss = losses.values.reshape(len(models), len(best), -1)
    with np.errstate(all="ignore"):
        ratios = pd.DataFrame((loss / loss[0]).transpose(1, 2, 0).reshape(-1, len(models)))
    columns = {
        "sites_won": np.bincount(best, minlength=len(models) + 1)[1:],
        "relative_loss": ratios.replace(np.inf, np.nan).median().to_numpy(),
    }
    return pd.DataFrame(columns, pd.Index(list(models), name="candidate"))


def _validate(
    values: xr.DataArray, models: dict[str, dict[str, Any]], settings: Settings
) -> xr.Dataset:
    return values.drought.cross_validate(
        candidates=models,
        repeats=_REPEATS,
        seed=settings.seed,
        dim=settings.dim_of(values),
        **{name: settings.value(name) for name in _SHARED},
    )


def _parsed(text: str) -> dict[str, Any]:
    """The options in a text such as ``mevd:gamma:ml``."""
    options = {}
    for word in text.split(":"):
        kind = next((k for k, table in _TABLES.items() if word in table and k not in options), None)
        if kind is None:
            raise InputError(
                f"--compare cannot use {word!r} in {text!r}: join at most one --model, --dist and "
                "--method with colons, as in gumbel or mevd:gamma:ml."
            )
        options[kind] = word
    return options


def _name(spec: FitSpec) -> str:
    settings = spec.settings()
    return ":".join(settings[name] for name in _TABLES)
