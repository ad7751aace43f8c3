"""The plausible fits of combined seasons: each season's own, drawn independently."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridfreq._types import Array, Arrays
from gridfreq.errors import InputError
from gridfreq.fits import pivots
from gridfreq.fits.seasons import season_fits
from gridfreq.fits.spec import FitSpec
from gridfreq.regional.base import SitePooling


@dataclass(frozen=True)
class EachSeason(SitePooling):
    """Asks the pooling of each season, given in their order."""

    name = "seasons"

    poolings: tuple[SitePooling, ...] = ()

    def in_words(self, fit: xr.Dataset) -> str:
        return ""

    def plausible_inputs(self, fit: xr.Dataset, correlation: Any) -> dict[str, xr.DataArray]:
        inputs, seasons = {"status": fit["status"]}, season_fits(fit)
        for (name, prefix, spec), pooling in zip(
            FitSpec.of(fit).seasons, self.poolings, strict=True
        ):
            if spec.covariates or not pivots.serves(spec):
                raise InputError(
                    f"The error of the season {name!r} is found from its record, which a combined "
                    "fit lacks: fit it with one continuous law, and no censoring or covariates."
                )
            own = pooling.plausible_inputs(seasons[name], correlation)
            inputs |= {prefix + variable: values for variable, values in own.items()}
        return inputs

    def plausible_fits(
        self, cells: Arrays, spec: FitSpec, count: int, seed: int
    ) -> tuple[dict[str, Array], Array]:
        fits, unreached = {}, np.zeros(len(cells["status"]), dtype=int)
        fits["scale"] = cells["scale"][:, None]
        for number, ((_, prefix, own), pooling) in enumerate(
            zip(spec.seasons, self.poolings, strict=True)
        ):
            rows = np.flatnonzero(cells[f"{prefix}eventless"] == 0)
            if not rows.size:
                continue
            season = {
                n.removeprefix(prefix): v[rows] for n, v in cells.items() if n.startswith(prefix)
            }
            drawn, short = pooling.plausible_fits(season, own, count, seed + 7919 * number)
            unreached[rows] += short
            for name, values in drawn.items():
                fits[prefix + name] = np.full((len(unreached), count), np.nan)
                fits[prefix + name][rows] = values
        return fits, unreached
