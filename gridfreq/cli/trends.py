"""Change over time in a run: covariates of the fit, and a test for a trend."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.cf.meaning import BLOCK_START
from gridfreq.cli.settings import Settings, named_numbers
from gridfreq.errors import InputError
from gridfreq.fits.nonstationary import Terms
from gridfreq.fits.spec import FitSpec


def covariate_options(
    settings: Settings, variable: Callable[[str], xr.DataArray]
) -> dict[str, Any]:
    """The options of ``fit`` for ``--covariates``. `variable` reads one from the input."""
    if settings.covariates is None:
        if settings.varying is not None:
            raise InputError("--varying says what follows the covariates: pass --covariates too.")
        return {}
    for flag in ("event", "durations", "compare", "joint"):
        if settings.value(flag) not in (None, False):
            raise InputError(f"--{flag} needs one law for all years: omit it, or --covariates.")
    series = {name: name if name == "time" else variable(name) for name in settings.covariates}
    return {"covariates": series, "varying": settings.varying}


def at_chosen(fit: xr.Dataset, settings: Settings) -> tuple[xr.Dataset, str]:
    """The fit at the values of ``--at``, and those in words. Time is by default the last year."""
    spec = FitSpec.of(fit)
    if not spec.covariates or spec.chosen:
        if settings.at is not None:
            raise InputError("--at chooses values of --covariates, and this fit has none.")
        return fit, ""
    values = {"time": float(fit[BLOCK_START].max())} if "time" in spec.covariate_names else {}
    values |= named_numbers(settings.at or [])
    if set(values) != set(spec.covariate_names) or not np.isfinite(list(values.values())).all():
        wanted = " ".join(f"{name}=NUMBER" for name in spec.covariate_names)
        raise InputError(f"The levels depend on the covariates: pass --at {wanted}.")
    words = [f"in {x:g}" if name == "time" else f"at {name} = {x:g}" for name, x in values.items()]
    return fit.drought.at(**values), " and ".join(words)


def with_climate(levels: xr.Dataset, fit: xr.Dataset, climate: str) -> xr.Dataset:
    """Levels that say, in numbers and in their name, for which covariates they hold."""
    if not climate:
        return levels
    chosen = Terms(FitSpec.of(fit).covariates).chosen(fit)
    coords = {name: values.variable for name, values in chosen.items()}
    level = levels["return_level"]
    named = level.assign_attrs(long_name=f"{level.attrs['long_name']}, {climate}")
    return levels.assign(return_level=named).assign_coords(coords)


def trend_of(fit: xr.Dataset, settings: Settings) -> xr.Dataset | None:
    """For ``--trend``: the Mann-Kendall test and Sen's slope of the block extremes."""
    if not settings.trend:
        return None
    spec = FitSpec.of(fit)
    if spec.blocks.is_auto:
        raise InputError("--trend needs the same blocks in all cells: pass a number as --block.")
    extremes = fit[spec.model.extremes]
    return extremes.drought.trend(dim=BLOCK_START, autocorrelation="ar1", level=settings.interval)
