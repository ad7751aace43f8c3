"""Say what was understood of a file, and suggest a run."""

import math
import re
import shlex
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridfreq.cf.metadata import Quantity
from gridfreq.cf.space import find_lon_lat
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import cell_template, series_names
from gridfreq.errors import InputError
from gridfreq.io.grids import is_fit
from gridfreq.io.reader import READ_BY, conversions
from gridfreq.io.readers import READERS
from gridfreq.io.tables.flags import flag_names
from gridfreq.joint.stored import is_joint
from gridfreq.joint.words import joint_in_words

#: Shares are counted from about this many values of each variable.
SAMPLE_VALUES = 3 * 10**7
_FEWEST_TO_SHRINK = 10
_7Q10 = (
    "--model minima --smooth 7 --year-start 4 --min-coverage 1 --dist logpe3 --method moments "
    "--periods 10"
)
# What the names of some kinds of variable hold.
_INDEX = r"pdsi|pmdi|\b(spe?i|ssi|sri)(\b|_|\d)|drought (severity )?index"
_FLOW = "flow|discharge|runoff|qobs"
_RAIN = r"prec|prcp|ppt|rain|niederschlag|^(p|pr|rr|tp|pre)\b"
_DEFICIT = r"deficit|^dv\b"
_HIGHS = r"deficit|^dv\b|(?<!groundwater[ _])level|max|peak"


class _Summary(NamedTuple):
    """A variable's values. `zeros` is a share of those that are observed."""

    observed: float
    zeros: float
    low: float
    high: float
    sampled: bool


def describe_input(data: xr.Dataset, dim: str | None, arguments: Sequence[str]) -> Iterator[str]:
    """The lines of ``gridfreq info``. `arguments` are those with which `data` were opened."""
    if is_joint(data):
        yield f"A saved joint fit. {joint_in_words(data)}"
        yield f"Cells:     {_cells(data['theta'], None)}"
        return
    if is_fit(data):
        yield f"A saved fit: model {data.attrs['model']}, law {data.attrs['dist']}."
        yield f"Cells:     {_cells(data['scale'], None)}"
        return
    names = series_names(data)
    if not names:
        raise InputError("The file holds no numbers: pass one with a series.")
    yield from _reading(data)
    summaries = {name: _summary(data[name]) for name in names}
    main = max(names, key=lambda name: _interest(data[name], summaries[name]))
    axis = None
    try:
        axis = TimeAxis.of(data[main], dim)
    except InputError as error:
        yield f"Time:      {str(error).replace('dim=', '--dim')}"
    else:
        yield from _time(data, axis)
    yield f"Cells:     {_cells(data[main], axis.dim if axis else None)}"
    if "site" in data[main].indexes:  # shows at once if a table's variables were taken for sites
        sites = [str(site) for site in data["site"].values]
        yield f"Sites:     {', '.join(sites[:6])}" + ", ..." * (len(sites) > 6)
    elif "site" in data.coords and not data["site"].ndim:
        known = [str(data[name].item()) for name in ("site", "station_name") if name in data.coords]
        yield f"Site:      {', '.join(dict.fromkeys(known))}"
    if flagged := flag_names(data):
        yield f"Flags:     {', '.join(map(str, flagged))}"
    yield "Variables:"
    width = max(len(str(name)) for name in names)
    for name in names:
        yield f"  {name!s:{width}}  {_values(data[name], summaries[name], axis)}"
    if axis is not None:
        flags, meaning = _analysis(data[main], summaries[main], axis)
        if "--fill" in flags:
            yield "Note:      no deficit is 0, so --fill 0 takes missing years to have no drought."
        if _is_worth_shrinking(data[main], axis):
            flags, meaning = [*flags, "--shrink"], f"{meaning}, borrowing from nearby cells"
        command = ["gridfreq", "run", *arguments, "--var", str(main), *flags]
        yield f"Try:       {meaning}\n  {shlex.join(command)} --periods 10 50 100 --out results"
        if _is_called(data[main], _FLOW) and axis.step_name == "day":
            low_flow = ["gridfreq", "run", *arguments, "--var", str(main), *_7Q10.split()]
            yield "Or:        the 10-year 7-day low flow (7Q10), in years from April"
            yield f"  {shlex.join(low_flow)}"


def _is_worth_shrinking(series: xr.DataArray, axis: TimeAxis) -> bool:
    """Whether there are enough cells with positions for shrinkage to beat at-site fits."""
    with suppress(InputError):
        lon, lat = find_lon_lat(cell_template(series, axis.dim))
        return (lon + lat).size >= _FEWEST_TO_SHRINK
    return False


def _reading(data: xr.Dataset) -> Iterator[str]:
    """Which readers read the file, and what they converted."""
    if readers := data.encoding.get(READ_BY):
        yield f"Reader:    {', '.join(f'{name} ({READERS[name].title})' for name in readers)}"
        for number, sentence in enumerate(conversions(data) or ["nothing"]):
            yield f"{'' if number else 'Converted:':11}{sentence}"


def _time(data: xr.Dataset, axis: TimeAxis) -> Iterator[str]:
    stamps = axis.ascending(data[axis.dim].values)[[0, -1]]
    first, last = (
        f"{stamp:g}" if stamps.dtype.kind in "iuf" else str(stamp).replace("T", " ")[:16]
        for stamp in stamps
    )
    absent = axis.slot[-1] + 1 - len(axis.slot)
    yield (
        f"Time:      {axis.dim}, {len(axis.slot):,} steps from {first} to {last}".replace(
            " 00:00", ""
        )
        + (f", and {absent:,} absent" if absent else "")
    )
    monthly = {"month": " (monthly)", "day": " (daily)", "year": " (annual)", "hour": " (hourly)"}
    yield f"Time step: {axis.step_name}{monthly.get(axis.step_name, '')}"
    calendars = {"years": "plain years", "proleptic_gregorian": "standard (Gregorian)"}
    yield f"Calendar:  {calendars.get(axis.calendar, axis.calendar)}"
    if (
        axis.calendar == "years"
        and axis.year[0] in (0, 1)
        and not data[axis.dim].attrs.get("units")
    ):
        yield "Note:      if these steps are not years, pass --time-units 'days since 1990-01-01'."


def _cells(series: xr.DataArray, time: Hashable | None) -> str:
    cells = cell_template(series, time)
    text = (
        f"{cells.size} ({', '.join(f'{d}: {n}' for d, n in cells.sizes.items()) or 'one series'})"
    )
    with suppress(InputError):
        lon, lat = (f"{float(c.min()):g} to {float(c.max()):g}" for c in find_lon_lat(cells))
        return f"{text}, longitude {lon}, latitude {lat}"
    return text


def _summary(series: xr.DataArray) -> _Summary:
    import dask
    import dask.array as da

    array = series.chunk().data
    count = math.prod(array.numblocks)
    wanted = min(count, math.ceil(count * SAMPLE_VALUES / max(array.size, 1)))
    places = np.unravel_index(
        ((np.arange(wanted) + 0.5) * count / wanted).astype(int), array.numblocks
    )
    values = da.concatenate([array.blocks[place].ravel() for place in zip(*places, strict=True)])
    seen = ~da.isnan(values)
    low, high = da.where(seen, values, np.inf).min(), da.where(seen, values, -np.inf).max()
    share, zeros, low, high = dask.compute(seen.mean(), (values == 0).mean(), low, high)
    return _Summary(share, zeros / (share or 1), low, high, wanted < count)


def _values(series: xr.DataArray, summary: _Summary, axis: TimeAxis | None) -> str:
    share, _, low, high, sampled = summary
    if axis is not None:
        share *= len(axis.slot) / (axis.slot[-1] + 1)
    quantity = Quantity.of(series)
    parts = [
        *([quantity.long_name] if quantity.long_name != series.name else []),
        f"units {quantity.units}" if quantity.units else "no units",
        *([f"{low:.4g} to {high:.4g}"] if share else []),
        f"{100 * (1 - share):.1f}% missing" + (" (in a sample)" if sampled else ""),
    ]
    return ", ".join(parts)


def _is_called(series: xr.DataArray, pattern: str) -> bool:
    return bool(re.search(pattern, f"{series.name} {Quantity.of(series).long_name}".lower()))


def _interest(series: xr.DataArray, summary: _Summary) -> tuple[bool, ...]:
    """Rank variables by how likely a drought study is to be about them."""
    kinds = (_is_called(series, pattern) for pattern in (_INDEX, _DEFICIT, _FLOW, _RAIN))
    varies = summary.low < summary.high
    return (varies, *kinds, not _is_called(series, "max|min"), "units" in series.attrs)


def _analysis(series: xr.DataArray, summary: _Summary, axis: TimeAxis) -> tuple[list[str], str]:
    """Flags that suit the kind of variable, as far as its name and values tell, and their sense."""
    if _is_called(series, _INDEX):
        return ["--threshold", "-1", "--dist", "gpd"], "deficits below -1"
    if _is_called(series, _HIGHS):
        gaps = summary.observed < 1 or axis.slot[-1] >= len(axis.slot)
        annual_deficit = axis.step_months == 12 and _is_called(series, _DEFICIT)
        fill = ["--fill", "0"] if annual_deficit and gaps and not summary.zeros else []
        return [*fill, "--dist", "gev"], "annual maxima of the values themselves"
    flags, meaning = ["--quantile", "0.2"], "deficits below the 20% quantile"
    if axis.step_months < 12:
        flags, meaning = [*flags, "--by", "month"], f"{meaning} of each month"
        # Most days are dry, so rainfall has droughts only as a moving sum.
        if _is_called(series, _RAIN) or (summary.zeros > 0.2 and not _is_called(series, _FLOW)):
            steps = 3 if axis.step_months else round(90 * 86400 / axis.step_seconds)
            flags, meaning = ["--accumulate", str(steps), *flags], f"{meaning}, in moving sums"
    return [*flags, "--dist", "gpd"], meaning
