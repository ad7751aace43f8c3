"""Refuse a file that declares more than can be held. A few kB can declare terabytes."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gridfreq._memory import require_room
from gridfreq.errors import InputError

#: The most steps or cells along one dimension: 190 years of minutes.
MAX_LENGTH = 10**8
#: The most values in one variable: 30 years of a daily global grid of 1 km.
MAX_VALUES = 10**13
#: What one step of a time axis takes while it is decoded and cut into blocks.
_BYTES_A_LABEL = 100
#: A stored chunk is held as it is read, once it is unpacked, and once it is masked.
_COPIES = 3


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
