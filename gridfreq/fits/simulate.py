"""Synthetic records from a fit."""

import warnings
from functools import partial

import numpy as np
import scipy
import xarray as xr

from gridfreq import _kernels
from gridfreq._blockwise import Output, cell_numbers
from gridfreq._types import Array, Arrays
from gridfreq.cf.time import BLOCK_YEARS
from gridfreq.errors import InputError, require_count
from gridfreq.events.blocks import EXCESS_OVER
from gridfreq.events.peaks import PEAK_THRESHOLD
from gridfreq.fits.levels import map_curves
from gridfreq.models import curves
from gridfreq.models.options import FitOptions, quantity_of
from gridfreq.models.record import Record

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
    """
    options = FitOptions.of(fit)
    if options.block == "auto":
        raise InputError("The cells of this fit differ in block length: fit with a fixed block.")
    n_blocks = -(-require_count("years", years) // options.block)
    edges = None
    if options.model == "maxima":
        dim, size = "year", n_blocks
        coord = xr.Variable(dim, 1 + options.block * np.arange(size), {BLOCK_YEARS: options.block})
    else:
        first_years = np.datetime64("2001") + options.block * np.arange(n_blocks + 1)
        starts = first_years.astype(f"M8[{_time_unit(fit)}]")
        edges = (starts - starts[0]).astype(int)
        dim, size = "time", int(edges[-1])
    if dim in fit.dims:
        raise InputError(f"The record needs the name {dim!r}: rename it in the fit, or select one.")
    scale = fit["scale"]
    cells = scale.size if scale.chunks is None else np.prod(scale.data.chunksize)
    if cells * size > MAX_VALUES:
        raise InputError(
            f"This simulation needs {8e-9 * cells * size:,.1f} GB in one piece (the limit is "
            f"{8e-9 * MAX_VALUES:g} GB): simulate fewer years, or split the cells with fit.chunk()."
        )
    if edges is not None:
        coord = xr.Variable(dim, np.arange(starts[0], starts[-1]).astype("M8[s]"))
    function = partial(
        _simulate_block, options=options, n_blocks=n_blocks, edges=edges, seed=random_key(seed)
    )
    outputs = {"simulated": Output({dim: size})}
    record = map_curves(function, fit, outputs, size, stream=cell_numbers(scale))["simulated"]
    record = record.assign_coords({dim: coord}).transpose(dim, ...)
    base = fit.get("offset" if options.model == "maxima" else "threshold")
    if base is not None:
        base = base.reset_coords(drop=True)
        record = (record + base).where(record != 0, base.clip(max=0))
    record = record.rename("simulated").drop_attrs(deep=False)
    record.attrs = quantity_of(fit).attrs("simulated {}")
    if options.model == "maxima" or "offset" not in fit:
        return record
    offset = fit["offset"].reset_coords(drop=True)
    record = record.broadcast_like(offset).assign_coords({PEAK_THRESHOLD: offset.variable})
    return record.transpose(dim, ...).assign_attrs({EXCESS_OVER: PEAK_THRESHOLD})


def _time_unit(fit: xr.Dataset) -> str:
    """The longest step that is no longer than the fitted ones."""
    steps = round(fit.attrs.get("steps_per_year", 365))
    return next((unit for unit, most in _STEPS_IN_A_YEAR.items() if steps <= most), "s")


def random_key(seed: int, *purpose: int) -> int:
    """A key for the cells' random streams, unrelated to that of any other seed or purpose."""
    entropy = np.random.SeedSequence([require_count("seed", seed, 0), *purpose])
    return int(entropy.generate_state(1, np.uint64)[0] >> np.uint64(1))


def draw_maxima(fit: Arrays, options: FitOptions, uniforms: Array) -> Array:
    """Turn uniforms, as (cell, block), into block maxima. Small ones give no event."""
    exceedance = (1 - uniforms) / (1 - fit["p0"][:, None])
    parameters = curves.parameters_of(fit, options).column()
    sizes = options.law.isf(np.where(exceedance < 1, exceedance, np.nan), parameters)
    # A law may reach below 0 where the levels do not, and a negative value would undo p0.
    sizes = np.where(fit["zero_inflated"][:, None] > 0, np.maximum(sizes, 0), sizes)
    return np.where(exceedance < 1, sizes, 0 * parameters.scale)


def draw_events(
    fit: Arrays, options: FitOptions, n_blocks: int, streams: Array, key: int
) -> Record:
    """Draw whole blocks of events for every cell."""
    choice = _kernels.streams.uniforms(key, streams, n_blocks)
    parameters = curves.parameters_of(fit, options).column()
    if options.model == "mevd":
        parameters, counts = curves.mevd_blocks(fit, options)
        place = choice * np.maximum((~np.isnan(counts)).sum(axis=1), 1)[:, None]
        block, choice = np.divmod(place, 1)
        pick = partial(np.take_along_axis, indices=block.astype(int), axis=1)
        parameters = parameters.map(lambda values: pick(np.broadcast_to(values, counts.shape)))
        mean = pick(counts)
    else:
        mean = (fit["events_per_block"] if options.model == "smev" else fit["rate"] * fit["block"])[
            :, None
        ]
    mean = np.nan_to_num(mean + 0 * parameters.scale)
    counts = poisson_counts(choice, mean) if options.model == "pot" else np.floor(mean + choice)
    width = max(int(counts.max(initial=0)), 1)
    # Event by event, so that a cell's numbers do not depend on the width that others need.
    uniforms = _kernels.streams.uniforms(key + 1, streams, width * n_blocks)
    uniforms = uniforms.reshape(len(streams), width, n_blocks).transpose(0, 2, 1)
    uniforms = np.where(np.arange(width) < counts[..., None], uniforms, np.nan)
    excesses = np.ascontiguousarray(options.law.isf(uniforms, parameters.column()))
    years = np.broadcast_to((fit["block"] + 0 * fit["scale"])[:, None], counts.shape).copy()
    maxima = np.fmax.reduce(excesses, axis=2, initial=0) + 0 * years
    return Record(maxima, np.ones(len(streams), dtype=bool), years, excesses)


def poisson_counts(uniforms: Array, mean: Array) -> Array:
    """Invert the Poisson law by counting the steps of its cdf below each uniform."""
    counts = np.zeros(uniforms.shape)
    k = 0
    while (more := scipy.special.gammaincc(k + 1, mean) < uniforms).any():
        counts += more
        k += 1
    return counts


def _simulate_block(
    block: Arrays, options: FitOptions, n_blocks: int, edges: Array | None, seed: int
) -> Arrays:
    if edges is None:
        uniforms = _kernels.streams.uniforms(seed, block["stream"], n_blocks)
        return {"simulated": draw_maxima(block, options, uniforms)}
    events = draw_events(block, options, n_blocks, block["stream"], seed).excesses
    if np.isfinite(events[:, :, np.diff(edges).max() :]).sum() > 1e-3 * np.isfinite(events).sum():
        warnings.warn(
            "Some blocks drew more events than they have steps, and keep only the larger ones: "
            "fit a higher threshold.",
            stacklevel=1,
        )
    places = _kernels.streams.uniforms(seed + 2, block["stream"], events[0].size)
    places = np.ascontiguousarray(places.reshape(len(events), -1, n_blocks).transpose(0, 2, 1))
    record = _kernels.streams.scatter(events, places, edges)
    return {"simulated": record + 0 * block["scale"][:, None]}
