"""Block maxima whose location, log-scale and logit of p0 are linear in covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Parameters
from gridfreq.estimators.likelihood import Likelihood
from gridfreq.estimators.newton import by_differences, inverse
from gridfreq.estimators.standardised import LOCATION, SCALE
from gridfreq.fits.spec import FitSpec
from gridfreq.models.record import Record
from gridfreq.status import Status, flag

#: The parameters that may vary, and the scale on which each is linear. The factor multiplies the
#: location and the scale.
LINKS = {"location": "location", "scale": "log_scale", "p0": "logit_p0", "factor": "log_factor"}
# A logit that changes by more than this per standard deviation is a step: it has no estimate.
_STEEPEST_LOGIT = 10


@dataclass(frozen=True)
class Terms:
    """Which parameter follows which covariate, as pairs. With none, a fit is stationary.

    Array code finds the covariates in ``covariate_<name>``, and chosen values in ``at_<name>``.
    """

    pairs: tuple[tuple[str, str], ...] = ()

    @property
    def names(self) -> list[str]:
        """The covariates."""
        return list(dict.fromkeys(name for _, name in self.pairs))

    @property
    def slopes(self) -> dict[str, tuple[str, str]]:
        """The pairs, by the names of their slopes."""
        return {
            f"{LINKS[parameter]}_per_{name}": (parameter, name) for parameter, name in self.pairs
        }

    def covariates(self, fit: xr.Dataset) -> dict[str, xr.DataArray]:
        """A fit's covariates."""
        names = (f"covariate_{name}" for name in self.names)
        return {name: fit[name].reset_coords(drop=True) for name in names}

    def chosen(self, fit: xr.Dataset) -> dict[str, xr.DataArray]:
        """The values at which a fit was taken."""
        return {f"at_{name}": fit[f"at_{name}"] for name in self.names}

    def design(self, arrays: Arrays, size: int) -> dict[str, Array]:
        """The standardised covariates of `size` blocks; "" is the constant."""
        standard = {
            name: np.nan_to_num(_standard(arrays, name, "covariate")) for name in self.names
        }
        return standard | {"": np.ones(size)}

    def point(self, arrays: Arrays, size: int) -> dict[str, Array]:
        """As `design`, for the values chosen in each of `size` cells."""
        return {name: _standard(arrays, name, "at") for name in self.names} | {"": np.ones(size)}

    def moved(self, fit: Mapping[Any, Any], distances: Mapping[str, Any]) -> dict[str, Any]:
        """A fit's location, scale and p0 where the covariates lie so far from their means."""
        # Every parameter gets the shape of the distances, whether it follows them or not.
        moves = dict.fromkeys(LINKS, sum(0 * distance for distance in distances.values()))
        for slope, (parameter, name) in self.slopes.items():
            moves[parameter] = moves[parameter] + distances[name] * fit[slope]
        location, scale, logit, factor = moves.values()
        # A cell with no zeros has no slope of p0.
        odds = fit["p0"] * np.exp(xr.where(np.isnan(logit), 0, logit))
        return {
            "location": (location + fit["location"]) * np.exp(factor),
            "scale": np.exp(scale + factor) * fit["scale"],
            "p0": odds / (odds + 1 - fit["p0"]),
        }

    def rows(self, parameter: str, design: Mapping[str, Array]) -> Array:
        """What the coefficients of one parameter multiply: the constant, then its covariates."""
        return np.array([design[""], *(design[n] for p, n in self.pairs if p == parameter)])

    def size_rows(self, design: Mapping[str, Array], spec: FitSpec) -> Array:
        """What each entry of the theta of F multiplies."""
        constants = [design[""]] * spec.estimator.n_parameters
        return np.array([*constants, *(design[n] for p, n in self.pairs if p != "p0")])

    def likelihood(self, record: Record, spec: FitSpec, design: Mapping[str, Array]) -> Likelihood:
        """The likelihood of F, for cells that have passed the screen."""
        stationary = spec.estimator.likelihood(record.sample)
        kinds = [LOCATION if p == "location" else SCALE for p, _ in self.pairs if p != "p0"]
        if not kinds:
            return stationary
        kind = _Scaled if any(p == "factor" for p, _ in self.pairs) else _Varying
        return kind(stationary, record, kinds, self.size_rows(design, spec), spec)

    def outputs(self, spec: FitSpec) -> dict[str, Output]:
        """The variables that `fit` gives."""
        names = [*self.slopes, *(f"{s}_se" for s in self.slopes), "lr_statistic", "lr_p_value"]
        return spec.model.all_outputs(spec.estimator, 0) | dict.fromkeys(names, Output())

    def fit(self, record: Record, spec: FitSpec, arrays: Arrays) -> Arrays:
        """Fit every cell, and test it against its stationary fit."""
        # An L-moment fit gives the counts and the screen; the rest is replaced.
        fit = spec.for_reading().fit(record)
        least = spec.estimator.n_parameters + len(self.pairs) + 2
        status = np.where(fit["n_blocks"] > 0, spec.estimator.screen(record.sample), Status.NO_DATA)
        fit["status"] = flag(status, fit["n"] < least, Status.TOO_FEW_EVENTS)
        rows = np.flatnonzero(fit["status"] == Status.OK)
        kept = ("l1", "l2", "t3", "t4", "p0", "n", "n_blocks", "status", "zero_inflated")
        estimated = [name for name in self.outputs(spec) if name not in kept]
        fit |= {name: np.full(len(status), np.nan) for name in estimated}
        if rows.size:
            found = self._estimate(
                Record(record.extremes[rows], record.inflated[rows]), spec, arrays
            )
            good = found["status"] == Status.OK
            fit["status"][rows] = found["status"]
            for name in (*estimated, "p0"):
                fit[name][rows[good]] = np.broadcast_to(found[name], good.shape)[good]
        return fit

    def _estimate(self, record: Record, spec: FitSpec, arrays: Arrays) -> dict[str, Array]:
        design = self.design(arrays, record.extremes.shape[1])
        sizes, zeros = (
            self.likelihood(record, spec, design),
            spec.model.occurrence_likelihood(record, self.rows("p0", design)),
        )
        parameters, status, details = sizes.fit()
        steep = np.any(abs(zeros.minimum.theta[:, 1:]) > _STEEPEST_LOGIT, axis=1)
        found = {**parameters._asdict(), **details}
        found["status"] = flag(status, steep | ~zeros.minimum.converged, Status.NO_MAXIMUM)
        found["p0"] = zeros.active * scipy.special.expit(zeros.minimum.theta[:, 0])

        places = {"p0": 1, "F": spec.estimator.n_parameters}
        minima = {"p0": zeros.minimum, "F": sizes.minimum}
        errors = {k: np.sqrt(np.einsum("cii->ci", inverse(m.hessian))) for k, m in minima.items()}
        for slope, (parameter, name) in self.slopes.items():
            part = "p0" if parameter == "p0" else "F"
            unit = {"location": sizes.spread, "p0": zeros.active}.get(parameter, np.ones(1))
            unit = unit / np.nanstd(arrays[f"covariate_{name}"])
            found[slope] = unit * minima[part].theta[:, places[part]]
            found[f"{slope}_se"] = unit * errors[part][:, places[part]]
            places[part] += 1

        # log_likelihood leaves out a constant p0, so it takes only what a varying one gains.
        gain, extra = zeros.gain, zeros.active * (places["p0"] - 1)
        found["log_likelihood"] = found["log_likelihood"] + gain
        found["aic"] = found["aic"] - 2 * gain + 2 * extra
        found["bic"] = found["bic"] - 2 * gain + np.log(record.sample.n) * extra
        if isinstance(sizes, _Varying):
            null = sizes.stationary.minimum
            gain = gain + np.where(null.converged, null.value - sizes.minimum.value, np.nan)
        freedom = extra + places["F"] - spec.estimator.n_parameters
        found["lr_statistic"] = 2 * np.maximum(gain, 0)
        found["lr_p_value"] = np.where(
            freedom > 0, scipy.special.chdtrc(freedom, found["lr_statistic"]), np.nan
        )
        return found


def _standard(arrays: Arrays, name: str, prefix: str) -> Array:
    covariate = arrays[f"covariate_{name}"]
    return (arrays[f"{prefix}_{name}"] - np.nanmean(covariate)) / np.nanstd(covariate)


class _Varying(Likelihood):
    """The likelihood of values in their order of time. Slopes follow the constants in theta."""

    def __init__(
        self,
        stationary: Likelihood,
        record: Record,
        kinds: list[int],
        design: Array,
        spec: FitSpec,
    ) -> None:
        super().__init__(spec.law, record.sample, spec.location, prior=stationary.prior)
        self.stationary, self.design = stationary, design
        zero = record.inflated[:, None] & (record.extremes == 0)
        self.x = self.standardise(np.where(zero, np.nan, record.extremes))
        self.kinds = np.append(self.kinds, kinds)

    def first_guess(self) -> Array:
        theta, _, _, converged = self.stationary.minimum
        if not converged.all():
            theta = np.where(converged[:, None], theta, self.stationary.first_guess())
        return np.pad(theta, [(0, 0), (0, len(self.kinds) - theta.shape[1])])

    def restore(self, theta: Array) -> Parameters:
        return self.stationary.restore(theta)


class _Scaled(_Varying):
    """The location follows the scale, so values are measured from 0 and not from their mean."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.lift = self.centre / self.spread
        self.x, self.centre = self.x + self.lift[:, None], 0 * self.centre

    def parameters(self, theta: Array, design: Array | None = None) -> Parameters:
        found = super().parameters(theta, design)
        factor = found.scale / np.exp(theta[:, SCALE, None])
        return found._replace(location=found.location * factor)

    def derivatives(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        return by_differences(self.value)(theta, rows)

    def first_guess(self) -> Array:
        theta = super().first_guess()
        theta[:, LOCATION] += self.lift
        return theta

    def restore(self, theta: Array) -> Parameters:
        found = self.stationary.restore(theta)
        return found._replace(location=self.spread * theta[:, LOCATION])
