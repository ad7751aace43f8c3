"""Scratch files that hold a row of arrays, any of which can be read on its own.

Every file is written whole, by one task, and then renamed. So there are no locks, a task can run
again after its worker was killed, and a lost file is an error rather than a field of fill values.
A file starts with the place at which each of its pieces begins, and the last one ends.
"""

import errno
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

import numpy as np

from gridfreq._types import Array
from gridfreq.errors import InputError

#: How a file's name ends until it is whole.
UNFINISHED = ".unfinished"
_PLACE = np.dtype(np.int64)


def write(path: Path, pieces: Iterable[Array | None], count: int) -> None:
    """Write `count` pieces. One that is None takes no room."""
    # Tasks make no folders: one that outlives a failed run must not bring its scratch back.
    draft = path.with_name(uuid.uuid4().hex + UNFINISHED)
    try:
        with draft.open("wb") as file:
            places = [file.seek((count + 1) * _PLACE.itemsize)]
            for piece in pieces:
                size = 0 if piece is None else file.write(_bytes(np.ascontiguousarray(piece)))
                places.append(places[-1] + size)
            file.seek(0)
            file.write(np.array(places, _PLACE).data)
        draft.replace(path)
    except FileNotFoundError:
        _refuse_lost(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        if error.errno != errno.ENOSPC:
            raise
        raise InputError(
            f"The disk of the scratch folder {str(path.parent)!r} is full: free some room, or "
            "choose another disk with scratch=."
        ) from error


def read_into(array: Array, path: str | Path, number: int = 0) -> bool:
    """Fill a contiguous array from one piece. False if that piece was None."""
    try:
        with open(path, "rb", buffering=0) as file:
            file.seek(number * _PLACE.itemsize)
            start, stop = np.frombuffer(file.read(2 * _PLACE.itemsize), _PLACE).tolist()
            if start == stop:
                return False
            file.seek(start)
            rest = _bytes(array)
            while len(rest) and (size := file.readinto(rest)):
                rest = rest[size:]
    except (FileNotFoundError, ValueError):
        _refuse_lost(Path(path))
    if len(rest) or stop - start != array.nbytes:
        _refuse_lost(Path(path))
    return True


def is_whole(path: Path, count: int = 1) -> bool:
    """Whether a file is there, and has not lost its end in a crash of the machine."""
    try:
        with path.open("rb", buffering=0) as file:
            file.seek(count * _PLACE.itemsize)
            end = np.frombuffer(file.read(_PLACE.itemsize), _PLACE).tolist()
            return end == [os.fstat(file.fileno()).st_size]
    except (FileNotFoundError, ValueError):
        return False


def _bytes(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _refuse_lost(path: Path) -> NoReturn:
    raise InputError(
        f"The scratch folder {str(path.parent)!r} is lost or out of reach: put the results, and "
        "the scratch folder, on a disk that this machine and all workers share."
    )
