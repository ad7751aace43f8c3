"""Folders for files that are not results.

Each holds a file that its process keeps locked. The system frees the lock however the process
ends, so a later one can tell what a killed run left behind from what a live one is using.
"""

import atexit
import hashlib
import os
import re
import shutil
import socket
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gridfreq.errors import InputError

_PARTIAL = ".gridfreq-partial-"
_OWN_NAMES = re.compile(rf"{re.escape(_PARTIAL)}[\w-]+|gridfreq-\d+-[0-9a-f]{{8}}")
_LOCK = "gridfreq.lock"
#: Where no lock can tell, a folder is abandoned once nothing in it has changed for so long.
_ABANDONED_SECONDS = 7 * 24 * 3600
#: How long a run waits for a lock, which another may hold for a moment as it clears up.
_PATIENCE_SECONDS = 0.5
#: The temporary folder of this process in each parent, with its lock.
_PROCESS_FOLDERS: dict[tuple[Path, int], tuple[Path, BinaryIO]] = {}


@contextmanager
def scratch_folder(destination: Path, *, claim: Path | None = None) -> Iterator[Path]:
    """A hidden folder from which files move to the folder `destination` in one step.

    Only one process at a time gets a folder with the same `claim`, the place of its results.
    """
    parent = next(folder for folder in (destination, *destination.parents) if folder.exists())
    key = uuid.uuid4().bytes if claim is None else os.fsencode(os.path.realpath(claim))
    scratch = parent.absolute() / f"{_PARTIAL}{hashlib.sha256(key).hexdigest()[:12]}"
    if (lock := _occupy(scratch)) is None:
        raise InputError(
            f"Another run is writing to {str(claim)!r}: wait for it, or choose another place."
        )
    try:
        _clear_abandoned(parent, scratch)
        yield scratch
    finally:
        _remove(scratch, lock)


def temporary_path(parent: str | os.PathLike[str] | None = None) -> Path:
    """A new name for a file or folder, which is removed when this process ends.

    It lies in `parent`, or else in dask's or the system's temporary folder.
    """
    import dask

    parent = parent or dask.config.get("temporary-directory", None) or tempfile.gettempdir()
    key = Path(parent).absolute(), os.getpid()
    for gone in [k for k, (folder, _) in _PROCESS_FOLDERS.items() if not folder.exists()]:
        _PROCESS_FOLDERS.pop(gone)[1].close()
    while key not in _PROCESS_FOLDERS:
        folder = key[0] / f"gridfreq-{key[1]}-{uuid.uuid4().hex[:8]}"
        if (lock := _occupy(folder)) is not None:
            _PROCESS_FOLDERS[key] = folder, lock
            atexit.register(_remove_at_exit, folder, lock, key[1])
            _clear_abandoned(key[0], folder)
    return _PROCESS_FOLDERS[key][0] / uuid.uuid4().hex


def _remove_at_exit(folder: Path, lock: BinaryIO, process: int) -> None:
    if process == os.getpid():  # a forked child inherits this call
        _remove(folder, lock)


def _occupy(folder: Path) -> BinaryIO | None:
    """Make a folder or take it over, and hold its lock. None if a live process has it."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with suppress(FileNotFoundError):  # it was being removed
            lock = (folder / _LOCK).open("a+b", buffering=0)
            if _try_lock(lock) is not False and _is_in_place(lock, folder):
                _move_in(folder)
                return lock
            lock.close()
        if time.monotonic() > deadline:
            return None
        time.sleep(0.02)


def _move_in(folder: Path) -> None:
    """Throw out what a killed run with the same claim left."""
    for left in list(folder.iterdir()):
        if left.is_dir():
            shutil.rmtree(left)
        elif left.name != _LOCK:
            left.unlink()
    _nameplate(folder).touch()


def _nameplate(folder: Path) -> Path:
    """The empty file that shows a folder to be in use on this machine."""
    return folder / f"on-{hashlib.sha256(socket.gethostname().encode()).hexdigest()[:12]}"


def _is_in_place(lock: BinaryIO, folder: Path) -> bool:
    """Its last holder may have removed the file between our opening and our locking it."""
    try:
        return os.path.samestat(os.fstat(lock.fileno()), os.stat(folder / _LOCK))
    except FileNotFoundError:
        return False


def _try_lock(file: BinaryIO) -> bool | None:
    """Whether the lock was got; None on a file system that has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _clear_abandoned(parent: Path, own: Path) -> None:
    """Remove the folders of processes that were killed."""
    with suppress(OSError):
        for name in filter(_OWN_NAMES.fullmatch, os.listdir(parent)):
            if name != own.name and not (parent / name).is_symlink():
                with suppress(OSError):  # another user's, or gone already
                    _clear_if_abandoned(parent / name)


def _clear_if_abandoned(folder: Path) -> None:
    if not (folder / _LOCK).exists():
        if folder.name.startswith(_PARTIAL) and (folder.name.endswith("-old") or _is_idle(folder)):
            shutil.rmtree(folder)
        return
    with (folder / _LOCK).open("r+b", buffering=0) as lock:
        locked = _try_lock(lock)
        if locked is False or not _is_in_place(lock, folder):
            return
        # Some cluster file systems keep each machine's locks to itself.
        if (locked and _nameplate(folder).exists()) or _is_idle(folder):
            _remove(folder, lock)


def _is_idle(folder: Path) -> bool:
    since = time.time() - _ABANDONED_SECONDS
    return all(os.stat(inner).st_mtime < since for inner, _, _ in os.walk(folder))


def _remove(folder: Path, lock: BinaryIO) -> None:
    with suppress(OSError):  # out of the reach of tasks that are still writing
        folder = folder.rename(folder.with_name(f"{_PARTIAL}{uuid.uuid4().hex[:12]}-old"))
    lock.close()
    shutil.rmtree(folder, ignore_errors=True)
