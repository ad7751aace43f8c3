"""Unpack gzip and zip files, up to a limit on their size."""

import errno
import gzip
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO

from gridfreq.errors import InputError
from gridfreq.io.scratch import temporary_path

#: An archive may unpack to this many bytes, or to `MAX_RATIO` times its own size if that is more.
MAX_UNPACKED_BYTES = 10**9
MAX_RATIO = 100
MAX_MEMBERS = 20_000


def gunzipped(name: str, path: str) -> str:
    """The path of a plain copy of a gzip file."""
    with _refusing_damage(name), gzip.open(path) as packed:
        return _copied(packed, name, _limit(path))


def members(name: str, path: str) -> list[zipfile.ZipInfo]:
    """The files in a zip archive by name, less the hidden ones that desktops add."""
    with _refusing_damage(name), zipfile.ZipFile(path) as archive:
        listed = [info for info in archive.infolist() if info.filename and not info.is_dir()]
    shown = [info for info in listed if not PurePosixPath(info.filename).name.startswith(".")]
    return sorted(shown, key=lambda info: info.filename)


def unzipped(name: str, path: str) -> dict[str, str]:
    """The path of a plain copy of each member. The members' own names never become paths."""
    listed = members(name, path)
    if len(listed) > MAX_MEMBERS:
        raise InputError(
            f"{name!r} holds {len(listed):,} files (the limit is {MAX_MEMBERS:,}): "
            "unpack it yourself, and name the files to read."
        )
    if sum(info.file_size for info in listed) > _limit(path):
        raise _too_large(name, _limit(path))
    copies = {}
    with _refusing_damage(name), zipfile.ZipFile(path) as archive:
        for info in listed:
            with archive.open(info) as packed:
                copies[info.filename] = _copied(packed, name, info.file_size)
    return copies


def _limit(path: str) -> int:
    return max(MAX_UNPACKED_BYTES, MAX_RATIO * os.path.getsize(path))


def _copied(packed: IO[bytes] | gzip.GzipFile, name: str, limit: int) -> str:
    copy = temporary_path()
    with copy.open("wb") as plain:
        while (block := packed.read(2**20)) and plain.tell() + len(block) <= limit:
            plain.write(block)
    if block:
        copy.unlink()
        raise _too_large(name, limit)
    return str(copy)


def _too_large(name: str, limit: int) -> InputError:
    return InputError(
        f"{name!r} unpacks to more than the limit of {limit / 1e6:,.0f} MB: "
        "if you trust it, unpack it yourself and name the files to read."
    )


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except RuntimeError as error:  # a password, or a method of packing that Python lacks
        raise InputError(f"{name!r} cannot be unpacked ({error}): unpack it yourself.") from error
    except (
        EOFError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise InputError(f"{name!r} is damaged ({error}): download it again.") from error
    except OSError as error:
        if error.errno not in (None, errno.EINVAL):  # such as a full disk
            raise
        raise InputError(f"{name!r} is damaged ({error}): download it again.") from error
