"""Synthetic records from a fit."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, cell_numbers
from gridfreq._memory import require_room
from gridfreq._random import STEPS, random_key
from gridfreq._types import Array, Arrays
from gridfreq.cf.meaning import PEAK_THRESHOLD
from gridfreq.errors import InputError, require_count, warn
from gridfreq.fits.joined import as_fit
from gridfreq.fits.levels import map_curves
from gridfreq.fits.spec import FitSpec
from gridfreq.models.record import nan_where

#: The most values that a simulation may hold in one piece.
MAX_VALUES = 10**9
_STEPS_IN_A_YEAR = {"M": 12, "D": 366, "h": 366 * 24, "m": 366 * 24 * 60}


def simulate(fit: xr.Dataset, years: int, *, seed: int = 0) -> xr.DataArray:
    """Draw a synthetic record for every cell. Cells are independent.

    Parameters
    ----------
    years : int
        The length of the record, which is rounded up to whole blocks.
    seed : int
        The same seed gives the same record.

    Returns
    -------
    DataArray
        For "maxima", block maxima along ``year``. For the models of events, each event at a random
        step of its block, along a ``time`` from the year 2001 in months, days or finer steps.
        Where nothing happens the value is 0, or a threshold that is lower. ``fit`` takes the record
        with the options that made this fit. So the events of an ``excess``, or of a shifted fit,
        come as an excess that carries its threshold.

    See Also
    --------
    gridfreq.from_parameters : Makes a fit to draw from.

    Examples
    --------
    >>> import gridfreq
    >>> fit = gridfreq.from_parameters(dist="exponential", scale=10)
    >>> record = fit.drought.simulate(5000)
    >>> record.sizes["year"], round(record.mean().item())
    (5000, 10)
    """
    fit = as_fit(fit)
    spec = FitSpec.of(fit)
    if spec.seasons:
        raise InputError(
            "Combined seasons have no record of their own: simulate each season's fit."
        )
    if spec.blocks.is_auto:
        raise InputError("The cells of this fit differ in block length: fit with a fixed block.")
    n_blocks = -(-require_count("years", years) // spec.block)
    dim, edges, size = "year", None, n_blocks
    if spec.model.reads_events:
        # Checked before the steps are laid out, which takes memory too.
        _require_room(
            fit, "time", n_blocks * spec.block * _STEPS_IN_A_YEAR.get(_time_unit(spec), 1)
        )
        first = np.datetime64("2001-01") + spec.blocks.year_start - 1
        starts = (first + 12 * spec.block * np.arange(n_blocks + 1)).astype(
            f"M8[{_time_unit(spec)}]"
        )
        edges = (starts - starts[0]).astype(int)
        dim, size = "time", int(edges[-1])
    _require_room(fit, dim, size)
    if edges is None:
        coord = spec.blocks.coordinate(dim, 1 + spec.block * np.arange(size))
    else:
        coord = xr.Variable(dim, np.arange(starts[0], starts[-1]).astype("M8[s]"))
    inside = None
    if edges is not None and spec.blocks.months is not None:
        inside = np.isin(coord.values.astype("M8[M]").astype(int) % 12 + 1, spec.blocks.months)
    function = partial(
        _simulate_block,
        spec=spec,
        n_blocks=n_blocks,
        edges=edges,
        inside=inside,
        key=random_key(seed),
    )
    outputs = {"simulated": Output({dim: size})}
    drawn = map_curves(function, fit, outputs, size, stream=cell_numbers(fit["scale"]))
    record = _on_original_scale(drawn["simulated"].assign_coords({dim: coord}), fit, spec)
    return record.transpose(dim, ...)


def _require_room(fit: xr.Dataset, dim: str, size: int) -> None:
    if dim in fit.dims:
        raise InputError(f"The record needs the name {dim!r}: rename it in the fit, or select one.")
    scale = fit["scale"]
    cells = scale.size if scale.chunks is None else math.prod(scale.data.chunksize)
    if cells * size > MAX_VALUES:
        raise InputError(
            f"This simulation needs {8e-9 * cells * size:,.1f} GB in one piece (the limit is "
            f"{8e-9 * MAX_VALUES:g} GB): simulate fewer years, or split the cells with fit.chunk()."
        )
    # The record is held twice, beside its axis and one cell's draws.
    require_room(8 * (2 * cells + 6) * size, "This simulation", "simulate fewer years or cells")


def _time_unit(spec: FitSpec) -> str:
    """The longest step that is no longer than the fitted ones."""
    steps = round(spec.steps_per_year or 365)
    return next((unit for unit, most in _STEPS_IN_A_YEAR.items() if steps <= most), "s")


def _on_original_scale(record: xr.DataArray, fit: xr.Dataset, spec: FitSpec) -> xr.DataArray:
    """Add the threshold back, and say what the values mean, so that ``fit`` can take them."""
    meaning = replace(spec.meaning, cut_by=None, extreme=None)
    if spec.model.tail == "lower":
        meaning = replace(meaning, extreme="minimum")
    if spec.location is None:  # such a law may reach below the floor
        meaning = replace(meaning, floor=0)
    base = fit.get("threshold" if spec.model.reads_events else "offset")
    if base is not None:
        base = base.reset_coords(drop=True)
        record = (record + base).where(record != 0, base.clip(max=0))
    if "offset" in fit:
        offset = fit["offset"].reset_coords(drop=True)
        record = record.broadcast_like(offset).assign_coords({PEAK_THRESHOLD: offset.variable})
        kind = "excess_over" if spec.model.reads_events else "peaks_over"
        meaning = replace(meaning, **{kind: PEAK_THRESHOLD})  # type: ignore[arg-type]
    record = record.rename("simulated").drop_attrs(deep=False)
    return record.assign_attrs(spec.quantity.attrs("simulated {}") | meaning.value_attrs())


def _simulate_block(
    block: Arrays, spec: FitSpec, n_blocks: int, edges: Array | None, inside: Array | None, key: int
) -> Arrays:
    record = spec.model.simulate(block, spec.law, n_blocks, block["stream"], key)
    if edges is None:
        return {"simulated": record.extremes}
    events, size = record.excesses, edges[-1]
    if inside is not None:  # the events fall on the steps of the season alone
        edges = np.append(0, np.cumsum(inside))[edges]
    if np.isfinite(events[:, :, np.diff(edges).max() :]).sum() > 1e-3 * np.isfinite(events).sum():
        warn(
            "Some blocks drew more events than they have steps, and keep only the larger ones: "
            "fit a higher threshold."
        )
    places = _kernels.streams.uniforms(key + STEPS, block["stream"], events[0].size)
    places = np.ascontiguousarray(places.reshape(len(events), -1, n_blocks).transpose(0, 2, 1))
    steps = _kernels.streams.scatter(events, places, edges)
    if inside is not None:
        season, steps = steps, np.zeros((len(steps), size))
        steps[:, inside] = season
    return {"simulated": nan_where(block["scale"][:, None], steps)}
