"""What it takes to read one kind of file."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gridfreq.io.options import ReadOptions
from gridfreq.io.sources import Source

#: The key, in an opened Dataset's `encoding`, of the readers that read it.
READ_BY = "gridfreq_readers"
#: Likewise, of the sentences that say what they converted.
CONVERSIONS = "gridfreq_conversions"


@dataclass(frozen=True)
class Reader:
    """One format, or one agency's layouts.

    Attributes
    ----------
    name : str
        What ``reader=`` calls it.
    recognises : callable
        Whether a file is of this kind, from its first bytes and its name.
    open : callable
        Gives the file's series, and keeps to `var` unless it is `lazy`.
    extra : str, optional
        The extra that installs its library.
    lazy : bool
        Whether values stay in the file until they are needed.
    parse : callable, optional
        Gives an agency's records, so that those of many files can be laid out together.
    """

    name: str
    title: str
    recognises: Callable[[bytes, str], bool]
    open: Callable[[Source, ReadOptions], xr.Dataset]
    extra: str | None = None
    lazy: bool = False
    parse: Callable[[Source, ReadOptions], Any] | None = None


def note(data: xr.Dataset, sentences: Iterable[str]) -> xr.Dataset:
    """Record in `data` what was converted, for ``gridfreq info``."""
    data.encoding[CONVERSIONS] = list(dict.fromkeys([*conversions(data), *sentences]))
    return data


def conversions(data: xr.Dataset) -> list[str]:
    """What was converted when `data` were opened."""
    return list(data.encoding.get(CONVERSIONS, []))
