"""Block maxima whose location, log-scale and logit of p0 are linear in covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
import xarray as xr

from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Parameters
from gridfreq.estimators.likelihood import Likelihood
from gridfreq.estimators.newton import Minimum, inverse, minimise
from gridfreq.estimators.sample import total
from gridfreq.estimators.standardised import LOCATION, SCALE
from gridfreq.models.options import FitOptions
from gridfreq.models.record import Record, fit_outputs, fit_record
from gridfreq.status import Status, flag

#: The parameters that may vary, and the scale on which each is linear.
LINKS = {"location": "location", "scale": "log_scale", "p0": "logit_p0"}
# A logit that changes by more than this per standard deviation is a step: it has no estimate.
_STEEPEST_LOGIT = 10


@dataclass(frozen=True)
class Terms:
    """Which parameter follows which covariate, as pairs. With none, a fit is stationary.

    Array code finds the covariates in ``covariate_<name>``, and chosen values in ``at_<name>``.
    """

    pairs: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, fit: xr.Dataset) -> "Terms":
        """The terms of a fit."""
        words = (term.partition(":") for term in fit.attrs.get("varying", "").split())
        return cls(tuple((parameter, name) for parameter, _, name in words))

    @property
    def names(self) -> list[str]:
        """The covariates."""
        return list(dict.fromkeys(name for _, name in self.pairs))

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes of a fit that say what varies."""
        return {"covariates": ", ".join(self.names), "varying": " ".join(map(":".join, self.pairs))}

    @property
    def slopes(self) -> dict[str, tuple[str, str]]:
        """The pairs, by the names of their slopes."""
        return {
            f"{LINKS[parameter]}_per_{name}": (parameter, name) for parameter, name in self.pairs
        }

    def covariates(self, fit: xr.Dataset) -> dict[str, xr.DataArray]:
        """A fit's covariates."""
        series = {f"covariate_{name}": fit[f"covariate_{name}"] for name in self.names}
        # `where` and `concat` repeat them for every cell.
        return {
            name: values.max([d for d in values.dims if d != "block_start"])
            if values.ndim > 1
            else values
            for name, values in series.items()
        }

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

    def rows(self, parameter: str, design: Mapping[str, Array]) -> Array:
        """What the coefficients of one parameter multiply: the constant, then its covariates."""
        return np.array([design[""], *(design[n] for p, n in self.pairs if p == parameter)])

    def size_rows(self, design: Mapping[str, Array], options: FitOptions) -> Array:
        """What each entry of the theta of F multiplies."""
        constants = [design[""]] * options.estimator.n_parameters
        return np.array([*constants, *(design[n] for p, n in self.pairs if p != "p0")])

    def likelihood(
        self, record: Record, options: FitOptions, design: Mapping[str, Array]
    ) -> Likelihood:
        """The likelihood of F, for cells that have passed the screen."""
        stationary = options.estimator.likelihood(record.sample)
        kinds = [LOCATION if p == "location" else SCALE for p, _ in self.pairs if p != "p0"]
        if not kinds:
            return stationary
        return _Varying(stationary, record, kinds, self.size_rows(design, options), options)

    def outputs(self, options: FitOptions) -> dict[str, Output]:
        """The variables that `fit` gives."""
        names = [*self.slopes, *(f"{s}_se" for s in self.slopes), "lr_statistic", "lr_p_value"]
        return fit_outputs(options, 0) | dict.fromkeys(names, Output())

    def fit(self, record: Record, options: FitOptions, arrays: Arrays) -> Arrays:
        """Fit every cell, and test it against its stationary fit."""
        # An L-moment fit gives the counts and the screen; the rest is replaced.
        fit = fit_record(record, FitOptions("maxima", "gumbel", "lmoments", min_size=2))
        least = options.estimator.n_parameters + len(self.pairs) + 2
        status = np.where(
            fit["n_blocks"] > 0, options.estimator.screen(record.sample), Status.NO_DATA
        )
        fit["status"] = flag(status, fit["n"] < least, Status.TOO_FEW_EVENTS)
        rows = np.flatnonzero(fit["status"] == Status.OK)
        kept = ("l1", "l2", "t3", "t4", "p0", "n", "n_blocks", "status", "zero_inflated")
        estimated = [name for name in self.outputs(options) if name not in kept]
        fit |= {name: np.full(len(status), np.nan) for name in estimated}
        if rows.size:
            found = self._estimate(
                Record(record.maxima[rows], record.inflated[rows]), options, arrays
            )
            good = found["status"] == Status.OK
            fit["status"][rows] = found["status"]
            for name in (*estimated, "p0"):
                fit[name][rows[good]] = np.broadcast_to(found[name], good.shape)[good]
        return fit

    def _estimate(self, record: Record, options: FitOptions, arrays: Arrays) -> dict[str, Array]:
        design = self.design(arrays, record.maxima.shape[1])
        sizes, zeros = (
            self.likelihood(record, options, design),
            Occurrence(record, self.rows("p0", design)),
        )
        parameters, status, details = sizes.fit()
        steep = np.any(abs(zeros.minimum.theta[:, 1:]) > _STEEPEST_LOGIT, axis=1)
        found = {**parameters._asdict(), **details}
        found["status"] = flag(status, steep | ~zeros.minimum.converged, Status.NO_MAXIMUM)
        found["p0"] = zeros.active * scipy.special.expit(zeros.minimum.theta[:, 0])

        places = {"p0": 1, "F": options.estimator.n_parameters}
        minima = {"p0": zeros.minimum, "F": sizes.minimum}
        errors = {k: np.sqrt(np.einsum("cii->ci", inverse(m.hessian))) for k, m in minima.items()}
        for slope, (parameter, name) in self.slopes.items():
            part = "p0" if parameter == "p0" else "F"
            unit = {"location": sizes.spread, "scale": 1, "p0": zeros.active}[parameter]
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
        freedom = extra + places["F"] - options.estimator.n_parameters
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
        options: FitOptions,
    ) -> None:
        super().__init__(options.law, record.sample, options.location, prior=stationary.prior)
        self.stationary, self.design = stationary, design
        zero = record.inflated[:, None] & (record.maxima == 0)
        self.x = self.standardise(np.where(zero, np.nan, record.maxima))
        self.kinds = np.append(self.kinds, kinds)

    def first_guess(self) -> Array:
        theta, _, _, converged = self.stationary.minimum
        if not converged.all():
            theta = np.where(converged[:, None], theta, self.stationary.first_guess())
        return np.pad(theta, [(0, 0), (0, len(self.kinds) - theta.shape[1])])

    def restore(self, theta: Array) -> Parameters:
        return self.stationary.restore(theta)


class Occurrence:
    """Logistic regression of "no event" on the rows of `design`. Without zeros, p0 stays 0."""

    def __init__(self, record: Record, design: Array) -> None:
        self.design = design
        self.observed = ~np.isnan(record.maxima)
        self.zero = (record.maxima == 0) & record.inflated[:, None] & (record.excesses is None)
        self.active = np.any(self.zero, axis=1)

    def p0(self, theta: Array, rows: Array, point: Array) -> Array:
        """p0 where the design has the values `point`, as (entry, cell)."""
        return self.active[rows] * scipy.special.expit((theta * point[:, rows].T).sum(axis=1))

    def derivatives(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The negative log-likelihood, with its gradient and Hessian."""
        size = theta.shape[1]
        # Cells without zeros get a bowl, which leaves their theta at 0.
        value, gradient = (theta**2).sum(axis=1) / 2, theta.copy()
        hessian = np.tile(np.eye(size), (len(rows), 1, 1))
        some = self.active[rows]
        zero, observed = self.zero[rows[some]], self.observed[rows[some]]
        logit = (theta[some, :, None] * self.design).sum(axis=1)
        chance = scipy.special.expit(logit)
        value[some] = total(np.logaddexp(0, logit) - zero * logit, observed)
        for i, j in np.ndindex(size, size):
            weights = self.design[i] * self.design[j]
            hessian[some, i, j] = total(chance * (1 - chance) * weights, observed)
        for i in range(size):
            gradient[some, i] = total((chance - zero) * self.design[i], observed)
        return value, gradient, hessian

    @cached_property
    def _constant(self) -> Array:
        theta = np.zeros((len(self.zero), len(self.design)))
        share = self.zero.sum(axis=1) / self.observed.sum(axis=1)
        theta[self.active, 0] = scipy.special.logit(share[self.active])
        return theta

    @cached_property
    def minimum(self) -> Minimum:
        """The best coefficients of every cell."""
        return minimise(self.derivatives, self._constant)

    @property
    def gain(self) -> Array:
        """How much higher the log-likelihood is than with a constant p0."""
        return self.derivatives(self._constant, np.arange(len(self.zero)))[0] - self.minimum.value
