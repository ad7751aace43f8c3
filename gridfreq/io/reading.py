"""Open files as users have them."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from gridfreq.cf.variables import variable_name
from gridfreq.errors import InputError, warn
from gridfreq.fits.at_site import RECORD_DIMS
from gridfreq.io import sentinels
from gridfreq.io.agencies import era5
from gridfreq.io.chunking import reading_chunks, series_wise
from gridfreq.io.combining import combine
from gridfreq.io.grids import is_fit, time_of
from gridfreq.io.options import ReadOptions
from gridfreq.io.provenance import graph_prefix
from gridfreq.io.reader import CONVERSIONS, READ_BY
from gridfreq.io.readers import READERS, identified, open_all
from gridfreq.io.sources import Location, Source, find_sources
from gridfreq.io.tables.flags import flag_names
from gridfreq.typing import Chunks

#: Input with no more values than this is read at once, which costs less than sampling it.
SMALL_VALUES = 2**20


def open_dataset(
    path: Location | Iterable[Location],
    *,
    reader: str | None = None,
    sheet: str | None = None,
    group: str | None = None,
    var: str | None = None,
    dim: str | None = None,
    missing: float | str | Sequence[float | str] | Literal[False] | None = None,
    units: str | None = None,
    time_units: str | None = None,
    layout: Literal["wide", "variables"] | None = None,
    site: str | None = None,
    coordinates: Location | None = None,
    replace: Mapping[str, float] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    chunks: Chunks | None = None,
    scratch: Location | None = None,
    storage_options: Mapping[str, object] | None = None,
) -> xr.Dataset:
    r"""Open grids, tables or agencies' files as one lazy Dataset.

    The format, and the agency if there is one, are recognised by the content.
    No option is needed unless an error or a warning names it.

    Parameters
    ----------
    path : str, path or list of them
        A file, a glob or an fsspec URL.
    reader : str, optional
        The reader to use, such as "usgs", in place of the one that the content calls for.
        "table" reads an agency's file as an ordinary table, and converts nothing.
    sheet : str, optional
        The sheet of a workbook. By default it is the first that holds a series.
    group : str, optional
        The group of a netCDF-4 file or a zarr store, if several hold series.
    var : str, optional
        Read only this variable, or this column.
    dim : str, optional
        The time dimension or column, if it is not found.
    missing : number, str, list of them or False, optional
        What else stands for a missing value. Well-known sentinels such as -9999 are masked with
        a warning, unless this is False.
    units : str, optional
        The units of the series, in place of the file's.
    time_units : str, optional
        What numeric times count, such as "days since 1899-12-30" or "years".
    layout : {"wide", "variables"}, optional
        Whether a table's columns are sites, which gives ``value(time, site)``, or variables.
    site : str, optional
        The column of a long table that names the sites.
    coordinates : str or path, optional
        A table of the sites' longitudes and latitudes.
    replace : dict, optional
        Numbers for words in a table, such as ``{"Ip": 0.05}``.
    dayfirst : bool, optional
        Whether 01/02/2000 is in February.
    date_format : str, optional
        The dates' pattern, as for `strptime`.
    decimal, separator, encoding : str, optional
        A table's decimal mark, the character between its fields, and its text encoding.
    chunks : optional
        As in xarray; ``{}`` follows the file's. By default chunks are whole in time, and sized
        to memory.
    scratch : str or path, optional
        Where large data that are stored a map at a time are staged; see `series_wise`.
    storage_options : dict, optional
        Passed to fsspec.

    Returns
    -------
    Dataset

    See Also
    --------
    save : Writes a result.

    Examples
    --------
    >>> import gridfreq, pathlib
    >>> _ = pathlib.Path("gauge.csv").write_text("year,flow\n2001,3.2\n2002,-9\n2003,2.7\n")
    >>> data = gridfreq.open_dataset("gauge.csv", missing=-9, units="m3 s-1")
    >>> data.flow.values
    array([3.2, nan, 2.7])
    """
    options = ReadOptions(
        reader=reader,
        sheet=sheet,
        group=group,
        var=var,
        dim=dim,
        missing=missing,
        units=units,
        time_units=time_units,
        layout=layout,
        site=site,
        coordinates=coordinates,
        replace=replace or {},
        dayfirst=dayfirst,
        date_format=date_format,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        storage_options=storage_options or {},
    )
    sources = identified(find_sources(path, options.storage_options), options)
    opened = open_all(sources, options)

    def close() -> None:
        for part in opened.values():
            part.close()

    try:
        data, time = _assemble(_chosen(opened, options), options)
    except InputError:
        close()
        raise
    if chunks is not None:
        data = data.chunk(chunks) if chunks != {} else data
    elif time is not None:
        data = series_wise(data, dim=time, scratch=scratch)
    elif is_fit(data):
        data = data.unify_chunks()
    for encoded in (data.encoding, *(variable.encoding for variable in data.variables.values())):
        encoded["source"] = sources[0].name
    for key in (READ_BY, CONVERSIONS):
        told = (text for part in opened.values() for text in part.encoding.get(key, []))
        data.encoding[key] = list(dict.fromkeys(told))
    data.set_close(close)
    return data


def _chosen(parts: Mapping[Source, xr.Dataset], options: ReadOptions) -> dict[Source, xr.Dataset]:
    """Keep what `var` asks for, and give files of one map each a time dimension."""
    chosen, refusals = {}, []
    for source, part in parts.items():
        if len(parts) > 1 and "time" in part.variables and not part["time"].ndim:
            part = part.set_coords("time").expand_dims("time")
        if options.var is not None and READERS[source.format].lazy:
            try:
                part = _with_cell_bounds(part[[variable_name(part, options.var)]], part, options)
            except InputError as error:  # it may be in another of the files
                refusals.append(error)
                continue
        chosen[source] = part
    if not chosen:
        raise refusals[0]
    return chosen


def _with_cell_bounds(part: xr.Dataset, whole: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """One variable with the bounds of its cells, which give their true areas."""
    names = {coord.attrs.get("bounds") for coord in part.coords.values()} & set(whole.variables)
    time = time_of(part, options) if names else None
    bounds = {name: whole.variables[name] for name in sorted(names)}
    return part.assign_coords({name: v for name, v in bounds.items() if time not in v.dims})


def _assemble(
    parts: Mapping[Source, xr.Dataset], options: ReadOptions
) -> tuple[xr.Dataset, Hashable | None]:
    """One lazy, masked Dataset in chunks that suit the files, and its time dimension."""
    first = next(iter(parts.values()))
    time = time_of(first, options)
    along = RECORD_DIMS if is_fit(first) else [time]
    small = sum(v.size for p in parts.values() for v in p.data_vars.values()) <= SMALL_VALUES
    samples: dict[Hashable, list[Any]] = {}
    lazy = {}
    for (source, part), label in zip(parts.items(), _labels(list(parts)), strict=True):
        whole = small or not READERS[source.format].lazy
        part = part.compute() if whole else part.copy()
        for name, values in part.data_vars.items():
            suspect = not is_fit(part) and sentinels.may_hold_any(values, options)
            if suspect and (whole or name not in samples):
                found = values.values.ravel() if whole else sentinels.sample(values.variable, along)
                samples.setdefault(name, []).append(found)
            if options.units is not None and time in values.dims:
                values.attrs["units"] = options.units
        lazy[label] = era5.in_one_version(_chunked(part, source, along, len(parts)))
    data = _combined(lazy, time)
    for name, pieces in samples.items():
        data[name] = sentinels.masked(data[name], np.concatenate(pieces), options)
    for coord in data.coords.variables.values():
        if coord.chunks is None and (time not in coord.dims or coord.ndim == 1):
            coord.load()
    return data, time


def _combined(parts: Mapping[str, xr.Dataset], time: Hashable | None) -> xr.Dataset:
    """Quality flags are coordinates, but they are joined as the series are."""
    flags = {name for part in parts.values() for name in flag_names(part)}
    if len(parts) == 1 or not flags:
        return combine(parts, time)
    everywhere = [name for name in flags if all(name in part.coords for part in parts.values())]
    if partly := flags.difference(everywhere):
        warn(f"Flags that only some files have are left out: {', '.join(map(str, partly))}.")
    alike = {
        label: part.drop_vars(partly, errors="ignore").reset_coords(everywhere)
        for label, part in parts.items()
    }
    return combine(alike, time).set_coords(everywhere)


def _chunked(part: xr.Dataset, source: Source, along: Sequence[Any], files: int) -> xr.Dataset:
    if not part.data_vars:
        return part
    chunks = reading_chunks(part, along, files)
    if is_fit(part):
        chunks = {dim: -1 if dim in along else size for dim, size in chunks.items()}
    variables = xr.Dataset({name: values.variable for name, values in part.data_vars.items()})
    # A new token each time: the file may have changed since a cluster last saw it.
    lazy = variables.chunk(chunks, name_prefix=graph_prefix(source.name), token=os.urandom(8).hex())
    return part.assign(lazy.variables)


def _labels(sources: Sequence[Source]) -> list[str]:
    """A short name for each file."""
    stems = [source.stem for source in sources]
    return stems if len(set(stems)) == len(stems) else [source.label for source in sources]
