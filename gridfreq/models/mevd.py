"""The metastatistical extreme value distribution, with a law and a count for each block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from gridfreq import _kernels
from gridfreq._blockwise import Output
from gridfreq._types import Array, Arrays
from gridfreq.distributions import Law, Parameters
from gridfreq.errors import InputError, require_choice, require_count
from gridfreq.estimators import Estimator, Sample
from gridfreq.estimators.roots import find_roots
from gridfreq.estimators.sample import total
from gridfreq.models.base import Draws, Model, option, parameters_of
from gridfreq.models.record import Record, nan_where
from gridfreq.models.smev import MetastatisticalModel, log_power, power_slope
from gridfreq.status import Status

# vary: (its mark after "MEVD", what it means)
_VARIANTS = {
    "both": ("", "each block's own distribution and number of events"),
    "count": ("*", "one distribution and each block's own number of events (MEVD*)"),
    "parameters": ("**", "each block's own distribution and the mean number of events (MEVD**)"),
}
_FEWEST_FOR_A_LAW = 20


def _require_variant(name: str, value: str) -> str:
    require_choice(name, value, _VARIANTS)
    return value


@dataclass(frozen=True)
class Mevd(MetastatisticalModel):
    """G is the mean over blocks of ``F_j ** n_j``."""

    name = "mevd"
    title = "the metastatistical extreme value distribution"
    supports = frozenset({"auto_block"})

    vary: str = option("both, count (MEVD*) or parameters (MEVD**)", _require_variant, "both")
    window: int | None = option(
        "years in which one law is estimated", require_count, type=int, flag="fit_window"
    )
    min_events: int = option(
        "the fewest events with which a window has its own law", require_count, 3, type=int
    )

    def check(self, law: Law, block: int | str) -> None:
        if law.discrete:
            raise InputError(
                f"model='mevd' needs a continuous law: use {law.name!r} with model='pot'."
            )
        if self.window and (isinstance(block, str) or self.window % block):
            raise InputError(
                f"A window of {self.window} years does not hold whole blocks "
                f"(block={block!r}): pass a multiple of a fixed block."
            )

    def with_one_law(self) -> Model:
        return replace(self, vary="count")

    def window_blocks(self, block: int) -> int:
        return self.window // block if self.window else 1

    def _block_names(self, law: Law) -> list[str]:
        varying = () if self.vary == "count" else law.parameter_names
        return [f"block_{name}" for name in ("count", *varying)]

    def outputs(self, law: Law, n_blocks: int) -> dict[str, Output]:
        by_block = dict.fromkeys(self._block_names(law), Output({"block_start": n_blocks}))
        return super().outputs(law, n_blocks) | by_block

    def curve_variables(self, law: Law) -> list[str]:
        return [*law.parameter_names, "events_per_block", *self._block_names(law)]

    def fit(self, record: Record, estimator: Estimator) -> dict[str, Array]:
        fit = super().fit(record, estimator)
        fit["block_count"] = np.where(record.years > 0, record.counts, np.nan)
        if self.vary == "count":
            return fit
        # A window that cannot be fitted borrows the whole record's F.
        sample, size = self.window_samples(record)
        own = replace(estimator, min_size=self.min_events).fit(sample).parameters
        cells, n_blocks = record.extremes.shape
        usable = (record.years > 0) & (fit["status"] == Status.OK)[:, None]
        for name in estimator.law.parameter_names:
            values = getattr(own, name).reshape(cells, -1)
            values = np.where(np.isnan(values), fit[name][:, None], values)
            values = values.repeat(size, axis=1)[:, :n_blocks]
            fit[f"block_{name}"] = np.where(usable, values, np.nan)
        return fit

    def window_samples(self, record: Record) -> tuple[Sample, int]:
        """The excesses, one row for each window of each cell, and the blocks in a window."""
        _, n_blocks, width = record.excesses.shape
        size, excesses = min(self.window_blocks(record.length), n_blocks), record.excesses
        if n_blocks % size:
            padding = [(0, 0), (0, -n_blocks % size), (0, 0)]
            excesses = np.pad(excesses, padding, constant_values=np.nan)
        return Sample.of(excesses.reshape(-1, size * width)), size

    def _blocks(self, fit: Arrays, law: Law) -> tuple[Parameters, Array]:
        """F and the number of events of each block, the used blocks first and NaN after them."""
        used = ~np.isnan(fit["block_count"])
        order = np.argsort(~used, axis=1, kind="stable")[:, : max(used.sum(axis=1).max(), 1)]
        counts = np.take_along_axis(fit["block_count"], order, axis=1)
        if self.vary == "parameters":
            counts = nan_where(counts, fit["events_per_block"][:, None])
        if self.vary == "count":
            return parameters_of(fit, law).column(), counts
        parameters = parameters_of(fit, law, "block_")
        return parameters.map(lambda values: np.take_along_axis(values, order, axis=1)), counts

    def _log_g_of_cells(self, fit: Arrays, law: Law) -> Callable[[Array, Array], Array]:
        """``log G`` as a function of levels and of the cells that they belong to."""
        parameters, counts = self._blocks(fit, law)
        if (
            law.name == "gamma"
            and self.vary != "count"
            and not (abs(parameters.location) > 0).any()
        ):
            scale, shape = parameters.scale, parameters.shape
            log_norm = scipy.special.gammaln(shape) + shape * np.log(scale)
            return partial(_gamma_log_g, scale, shape, log_norm, counts)
        used = ~np.isnan(counts)
        n_blocks = used.sum(axis=1)

        def log_g(x: Array, cells: Array) -> Array:
            own = Parameters(*(values[cells] for values in parameters[: 2 + law.n_shapes]))
            each = log_power(law.logcdf(x[:, None], own), counts[cells])
            result = np.log1p(total(np.expm1(each), used[cells]) / n_blocks[cells])
            low = result < -5  # where 1 - G has lost the digits of G
            if low.any():
                mean = total(np.exp(each[low]), used[cells[low]]) / n_blocks[cells[low]]
                result[low] = np.log(mean)
            return result

        return log_g

    def log_g(self, fit: Arrays, law: Law, x: Array) -> Array:
        x = nan_where(fit["scale"][:, None], x)
        cells = np.arange(len(x)).repeat(x.shape[1])
        log_g = self._log_g_of_cells(fit, law)(x.ravel(), cells).reshape(x.shape)
        return nan_where(x, np.where(x < 0, -np.inf, log_g))

    def level(self, fit: Arrays, law: Law, log_g: Array) -> Array:
        """Solve on Gumbel paper against ``log x``, where G is close to a straight line."""
        smev, log_g_of_cells = super().level(fit, law, log_g), self._log_g_of_cells(fit, law)
        log_g = np.broadcast_to(log_g, smev.shape)
        levels = nan_where(smev + log_g, 0.0)
        at_zero = log_g_of_cells(np.zeros(len(levels)), np.arange(len(levels)))
        cells, columns = np.nonzero((levels == 0) & (log_g * (1 + 1e-12) > at_zero[:, None]))
        wanted = np.log(-log_g[cells, columns])

        def misfit(log_x: Array, rows: Array) -> Array:
            return wanted[rows] - np.log(-log_g_of_cells(np.exp(log_x), cells[rows]))

        start = np.log(np.where(smev > 0, smev, fit["scale"][:, None]))[cells, columns]
        levels[cells, columns] = np.exp(find_roots(misfit, start, slope=4))
        return levels

    def log_g_slope(self, fit: Arrays, law: Law, x: Array) -> Array:
        (parameters, counts), log_g = self._blocks(fit, law), self.log_g(fit, law, x)
        sums = [
            total(power_slope(law, x[:, [i]], parameters, counts, log_g[:, [i]]), counts > 0)
            for i in range(x.shape[1])
        ]
        return np.column_stack(sums) / (~np.isnan(counts)).sum(axis=1, keepdims=True)

    def draw_counts(self, fit: Arrays, law: Law, uniforms: Array) -> tuple[Array, Parameters]:
        """Each simulated block takes the law and the count of an observed one."""
        parameters, counts = self._blocks(fit, law)
        used = np.maximum((~np.isnan(counts)).sum(axis=1, keepdims=True), 1)
        blocks, uniforms = np.divmod(uniforms * used, 1)
        parameters, mean = _picked(parameters, counts, blocks.astype(int))
        return np.floor(np.nan_to_num(nan_where(parameters.scale, mean)) + uniforms), parameters

    def replicate_blocks(
        self, fit: Arrays, law: Law, years: Array, counts: Array, draws: Draws
    ) -> tuple[Array, Array, Parameters]:
        parameters = parameters_of(fit, law).column()
        if self.vary != "count":
            parameters = parameters_of(fit, law, "block_")
        if not draws.redraws_counts:
            return years, counts, parameters
        blocks = draws.blocks()
        parameters, counts = _picked(parameters, counts, blocks)
        years = np.where(blocks < 0, np.nan, np.take_along_axis(years, blocks, axis=1))
        return years, counts * (blocks >= 0), parameters

    def label(self, law: str) -> str:
        return f"MEVD{_VARIANTS[self.vary][0]}, {law}"

    def sentences(self, fit: Any) -> Iterator[str]:
        yield self.sentence(_VARIANTS[self.vary][1])

    def too_few_events(self, fit: Any, block: int | str) -> tuple[Any, str] | None:
        if self.vary == "count":
            return None
        blocks = 1 if isinstance(block, str) else self.window_blocks(block)
        return fit["events_per_block"] * blocks < _FEWEST_FOR_A_LAW, (
            f"the MEVD fits each law to under {_FEWEST_FOR_A_LAW} events, and their noise raises "
            "long-period levels. Use a longer block or window, or let only the count vary."
        )


def _picked(parameters: Parameters, counts: Array, blocks: Array) -> tuple[Parameters, Array]:
    def pick(values: Array) -> Array:
        return np.take_along_axis(np.broadcast_to(values, counts.shape), blocks, axis=1)

    return parameters.map(pick), pick(counts)


def _gamma_log_g(
    scale: Array, shape: Array, log_norm: Array, counts: Array, x: Array, cells: Array
) -> Array:
    log_g = np.empty(len(x))
    _kernels.mevd.gamma_log_cdf(x.copy(), cells.copy(), scale, shape, log_norm, counts, log_g)
    return log_g
