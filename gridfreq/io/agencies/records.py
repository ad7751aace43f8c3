"""What agencies' files hold, and how the records of any number of files become one Dataset."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.conversion import between
from gridfreq.cf.metadata import flag_attrs
from gridfreq.cf.time import DAY
from gridfreq.cf.variables import ALIAS
from gridfreq.errors import InputError, warn
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import note
from gridfreq.io.sources import Source
from gridfreq.io.tables import positions
from gridfreq.io.tables.axis import even_axis, require_room

#: What may be known of a station. Those with units are numbers.
STATION_ATTRS: dict[str, dict[str, str]] = {
    "station_name": {"long_name": "station name"},
    "river": {"long_name": "river"},
    **positions.ATTRS,
    "elevation": {"long_name": "elevation", "units": "m"},
    "area": {"long_name": "catchment area", "units": "km2"},
}
_NO_FLAG = -1


@dataclass(frozen=True)
class Series:
    """The observations of one quantity, a row each. A site is "" if its file gives no id.

    `aliases` are further names by which `var` finds it, the first being its column's. `meanings`
    explain the flags. `lone_name` is what it is called where there is no other quantity.
    """

    name: str
    long_name: str
    units: str | None
    site: Array
    time: Array
    values: Array
    flags: Array | None = None
    aliases: tuple[str, ...] = ()
    meanings: Mapping[str, str] = field(default_factory=dict)
    conversion: str = ""
    lone_name: str = ""


@dataclass
class Records:
    """One file's series, the facts of its stations by id, and what was converted."""

    source: Source
    agency: str
    series: list[Series] = field(default_factory=list)
    stations: dict[str, dict[str, str | float]] = field(default_factory=dict)
    conversions: list[str] = field(default_factory=list)


def lay_out(files: Sequence[Records], options: ReadOptions) -> xr.Dataset:
    """Join records by station id and by time. One station gives series with no ``site`` axis."""
    files = _with_ids(files) if len(files) > 1 else files
    series = _on_one_clock(_chosen([one for file in files for one in file.series], options.var))
    if options.var is None:
        series = _named_alone(series)
    time, step = even_axis(np.concatenate([one.time for one in series]))
    site, sites = pd.factorize(np.concatenate([one.site for one in series]))
    quantities: dict[str, list[tuple[Series, Array]]] = {}
    ends = np.cumsum([len(one.time) for one in series])
    for one, places in zip(series, np.split(step * len(sites) + site, ends[:-1]), strict=True):
        quantities.setdefault(one.name, []).append((one, places))
    require_room(len(time) * len(quantities), len(sites))

    dims, shape = (options.dim or "time", "site"), (len(time), len(sites))
    data = xr.Dataset(coords={dims[0]: time, "site": np.array(sites, dtype=str)})
    data.coords.update(_station_facts(files, list(sites)))
    for name, pieces in quantities.items():
        if name in data.coords:
            raise InputError(f"A column is called {name!r}, as a coordinate is: rename it.")
        attrs = _attrs([one for one, _ in pieces])
        _warn_if_relabelled(name, attrs.get("units"), options.units)
        values, flags = _merged(pieces, time, sites)
        if flags is not None:
            # As a coordinate, no step can take it for a series.
            numbers, described = _encoded(flags, pieces[0][0], time.size * len(sites))
            data.coords[f"{name}_flag"] = (dims, numbers.reshape(shape), described)
        data[name] = (dims, values.reshape(shape), attrs)
    if len(sites) == 1:
        data = data.isel(site=0, drop=False) if sites[0] else data.isel(site=0).drop_vars("site")
    if options.coordinates:
        data = positions.with_positions(data, options.coordinates, options)
    data.attrs["source"] = "; ".join(dict.fromkeys(file.agency for file in files))
    note(data, (sentence for file in files for sentence in file.conversions))
    return note(data, (f"{one.name}: {one.conversion}." for one in series if one.conversion))


def _with_ids(files: Sequence[Records]) -> list[Records]:
    """Where a layout has no id, each file is one station's whole record, and gives it its name."""
    known = {site for file in files for site in file.stations} - {""}
    stems = [file.source.stem for file in files]
    named = []
    for file, stem in zip(files, stems, strict=True):
        if "" in file.stations:
            site = stem if stems.count(stem) == 1 else file.source.label
            site = next((word for word in stem.split("_") if word in known), site)
            file = replace(
                file,
                series=[replace(s, site=np.where(s.site == "", site, s.site)) for s in file.series],
                stations={key or site: facts for key, facts in file.stations.items()},
                conversions=[*file.conversions, "A file with no station id is a site of its name."],
            )
        named.append(file)
    return named


def _chosen(series: list[Series], var: str | None) -> list[Series]:
    """The series that `var` names, under that name."""
    if var is None:
        return series
    for exact in (True, False):
        found = [
            one
            for one in series
            if var == one.name
            or (not exact and var.lower() in map(str.lower, (one.name, *one.aliases)))
        ]
        if len({one.name for one in found}) == 1:
            return [replace(one, name=var) if var in one.aliases else one for one in found]
    listed = ", ".join(dict.fromkeys(one.name for one in series))
    raise InputError(f"There is no variable {var!r}: choose one of {listed}.")


def _named_alone(series: list[Series]) -> list[Series]:
    """The only quantity keeps its column's name, if all files agree on that."""
    (name, lone), *others = {(one.name, one.lone_name) for one in series}
    if others or not lone or "/" in lone:
        return series
    return [replace(one, name=lone, aliases=(name,)) for one in series]


def _on_one_clock(series: list[Series]) -> list[Series]:
    """Refuse a mix of steps. Daily series that are stamped at different hours share their days."""
    steps = {step: one for one in series if (step := _step(one.time))}
    if len(steps) > 1 or len({one.time.dtype.kind for one in series}) > 1:
        found = " and ".join(f"{one.name} by the {step}" for step, one in steps.items())
        raise InputError(
            f"The series differ in their time step ({found or 'years and dates'}): "
            "open them apart, or choose one with var=."
        )
    if set(steps) != {"day"}:
        return series
    days = [one.time.astype("M8[D]").astype("M8[s]") for one in series]
    clocks = np.concatenate([one.time - day for one, day in zip(series, days, strict=True)])
    if len(np.unique(clocks)) == 1:
        return series
    return [replace(one, time=day) for one, day in zip(series, days, strict=True)]


def _step(time: Array) -> str | None:
    """The kind of a series' step; None if its stamps are too few or too sparse to tell."""
    if time.dtype.kind != "M":
        return "year"
    distinct = np.unique(time)
    if len(distinct) < 3:
        return None
    days = np.diff(distinct).astype(float) / DAY
    if len(np.unique(distinct.astype("M8[D]"))) < len(distinct):
        return "hour or less"
    if 0.9 < np.median(days) < 1.1:
        return "day"
    return "month" if ((days >= 28) & (days <= 31)).mean() > 0.8 else None


def _attrs(pieces: Sequence[Series]) -> dict[str, str]:
    first = pieces[0]
    for other in pieces:
        if other.units != first.units:
            raise InputError(
                f"The files differ in the units of {first.name!r} ({first.units!r} and "
                f"{other.units!r}): open them apart."
            )
    attrs = {"long_name": first.long_name} | ({"units": first.units} if first.units else {})
    if first.aliases and first.aliases[0] != first.name:
        attrs[ALIAS] = first.aliases[0]
    return attrs


def _warn_if_relabelled(name: str, own: str | None, given: str | None) -> None:
    """A user who knows an agency's raw file may not know what its reader has converted."""
    if own and given and (change := between(own, given)) and not np.allclose(change, (1, 0)):
        warn(
            f"{name!r} is read in {own!r}, and units= calls the same numbers {given!r}. It "
            "converts nothing: leave it out, unless the agency's units are wrong."
        )


def _merged(
    pieces: Sequence[tuple[Series, Array]], time: Array, sites: Array
) -> tuple[Array, pd.Series | None]:
    """One quantity's values at every place, and its flags by place. Overlaps must agree."""
    places = np.concatenate([places for _, places in pieces])
    values = np.concatenate([one.values for one, _ in pieces])
    seen = ~np.isnan(values)
    full = np.full(len(time) * len(sites), np.nan)
    full[places[seen]] = values[seen]
    if (clash := seen & (full[places] != values)).any():
        step, site = divmod(int(places[clash.argmax()]), len(sites))
        where = f" at the site {sites[site]!r}" if sites[site] else ""
        raise InputError(
            f"There are duplicate times with different values of {pieces[0][0].name!r} (first: "
            f"{time[step]}{where}): leave out the older download, or remove the rows."
        )
    if all(one.flags is None for one, _ in pieces):
        return full, None
    flags = np.concatenate(
        [np.full(len(at), "", object) if one.flags is None else one.flags for one, at in pieces]
    )
    kept = seen | np.isnan(full[places])  # a gap in one file does not flag the other's value
    return full, pd.Series(flags[kept], places[kept], dtype=object)


def _encoded(flags: pd.Series, series: Series, size: int) -> tuple[Array, dict[str, object]]:
    """A CF flag variable. The agency's codes are its values if they are numbers."""
    index, codes = pd.factorize(flags, sort=True)
    numbered = all(re.fullmatch(r"0|[1-9][0-9]{0,3}|", code) for code in codes)
    numbers, meanings = [], {_NO_FLAG: "none"}
    for position, code in enumerate(codes):
        numbers.append(_NO_FLAG if not code else int(code) if numbered else position)
        word = re.sub(r"[^A-Za-z0-9.+@-]+", "_", code).strip("_")
        own = word if word[:1].isalpha() else f"code_{word or position}"
        meanings.setdefault(numbers[-1], series.meanings.get(code, own))
    dtype = np.int16 if len(codes) < 2**15 else np.int32
    full = np.full(size, _NO_FLAG, dtype)
    full[flags.index] = np.array(numbers)[index]
    attrs = {"standard_name": "quality_flag", "long_name": f"quality flag of {series.name}"}
    return full, attrs | flag_attrs(sorted(meanings.items()), dtype)


def _station_facts(files: Sequence[Records], sites: list[str]) -> dict[str, xr.Variable]:
    known: dict[str, dict[str, str | float]] = {}
    for file in files:
        for site, facts in file.stations.items():
            known.setdefault(site, {}).update(facts)
    coords = {}
    held = {name: value for site in sites for name, value in known.get(site, {}).items()}
    for name in (name for name in STATION_ATTRS | held if name in held):
        absent = "" if isinstance(held[name], str) else np.nan
        values = np.array([known.get(site, {}).get(name, absent) for site in sites])
        coords[name] = xr.Variable("site", values, STATION_ATTRS.get(name))
    return coords
