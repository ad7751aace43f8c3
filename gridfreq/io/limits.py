"""Refuse a file that declares more than can be held. A few kB can declare terabytes."""

import math
import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gridfreq._memory import require_room
from gridfreq.errors import InputError

#: The most steps or cells along one dimension: 95 years of minutes.
MAX_LENGTH = 5 * 10**7
#: The most values in one variable: 30 years of a daily global grid of 1 km.
MAX_VALUES = 10**13
#: What one step of a time axis takes while it is decoded and cut into blocks.
_BYTES_A_LABEL = 200
#: Two threads each hold a stored chunk as it is read, unpacked, masked and cut into series.
_COPIES = 8
#: What text takes while it is parsed, for each of its bytes and for each of its lines.
_BYTES_A_BYTE, _BYTES_A_LINE = 12, 100


class Declaration(NamedTuple):
    """What a file says of one variable, before any of it is read."""

    name: str
    shape: Sequence[int]
    chunk: Sequence[int]
    itemsize: int


def require_manageable(variables: Iterable[Declaration], file: str) -> None:
    """Refuse dimensions and chunks that would exhaust the memory as the file is opened or read."""
    labels = 0
    for name, shape, chunk, itemsize in variables:
        size = math.prod(shape)
        if max(shape, default=0) > MAX_LENGTH or size > MAX_VALUES:
            raise InputError(
                f"{name!r} in {file!r} declares {' x '.join(f'{n:,}' for n in shape)} values, and "
                f"the limit is {MAX_LENGTH:,} along a dimension and {MAX_VALUES:,} in all: check "
                "the file, or cut a part out of it."
            )
        require_room(
            _COPIES * math.prod(chunk) * max(itemsize, 4),
            f"One stored chunk of {name!r} in {file!r}",
            "store it in smaller chunks",
        )
        labels = max(labels, *shape, 0)
    require_room(
        _BYTES_A_LABEL * labels,
        f"A dimension of {labels:,} in {file!r}",
        "check the file, or cut a part out of it",
    )


def require_room_for_text(path: str, file: str) -> None:
    """Refuse a table that would exhaust the memory as it is parsed."""
    lines = 0
    with open(path, "rb") as text:
        while block := text.read(2**22):
            lines += block.count(b"\n")
    require_room(
        _BYTES_A_BYTE * os.path.getsize(path) + _BYTES_A_LINE * lines,
        f"Reading the text of {file!r}",
        "split it into several files, or convert it to netCDF",
    )
