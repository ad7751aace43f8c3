"""Turn a path, a glob or a URL into plain files, and unpack those that are archives."""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from gridfreq.errors import InputError
from gridfreq.io import archives
from gridfreq.io.scratch import temporary_path
from gridfreq.typing import Location

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
#: What remote file systems call the facts that change with a file.
_VERSION_KEYS = ("size", "etag", "mtime", "lastmodified", "last-modified", "md5hash")
#: A reader recognises a file by this many of its first bytes.
HEAD_BYTES = 2**16
#: How many times over a file may be packed.
_MAX_PACKINGS = 3


@dataclass(frozen=True)
class Source:
    """One input. `name` is where it lives, and `path` where its plain bytes can be read.

    `format` is the name of its reader, once that is known. If `name` is a zip archive, `member`
    is the file in it.
    """

    name: str
    path: str
    format: str = ""
    member: str = ""

    @property
    def label(self) -> str:
        """What a message calls it."""
        return f"{self.name}/{self.member}" if self.member else self.name

    @property
    def stem(self) -> str:
        """The file's name, less its extensions."""
        return Path(self.label.removesuffix(".gz").removesuffix(".GZ")).stem

    def head(self) -> bytes:
        """The file's first bytes."""
        with open(self.path, "rb") as file:
            return file.read(HEAD_BYTES)


def find_sources(
    paths: Location | Iterable[Location], storage_options: Mapping[str, Any]
) -> list[Source]:
    """The files that `paths` name; those of a glob are in order of name."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given:
        raise InputError("The list of files is empty: check the pattern that made it.")
    sources = []
    for path in (os.fspath(location) for location in given):
        sources += _remote(path, storage_options) if "://" in path else _local(path)
    return list({source.label: source for source in sources}.values())


def local_paths(patterns: Iterable[str]) -> list[str]:
    """The files here that match. They are absolute, since workers may work in another folder."""
    paths = []
    for pattern in patterns:
        full = os.path.expanduser(pattern.removeprefix("file://"))
        paths += [full] if os.path.exists(full) else sorted(glob.glob(full, recursive=True))
    return list(map(os.path.abspath, paths))


class FileStamp(NamedTuple):
    """A file's name, a `mark` that changes with its content, and when it last did, in ns."""

    name: str
    mark: str
    changed: int | None


def file_stamps(locations: Iterable[str]) -> Iterator[FileStamp]:
    """The stamp of each file that paths, globs or URLs name, and of those inside a folder."""
    for location in locations:
        if "://" in location.removeprefix("file://"):
            yield from _remote_stamps(location)
            continue
        for path in local_paths([location]):
            inside = (os.path.join(top, name) for top, _, names in os.walk(path) for name in names)
            for name in sorted(inside) or [path]:
                with suppress(OSError):  # opening the input says what is wrong
                    facts = os.stat(name)
                    mark = f"{facts.st_size} {facts.st_mtime_ns}"
                    yield FileStamp(name, mark, max(facts.st_mtime_ns, facts.st_ctime_ns))


def _remote_stamps(url: str) -> Iterator[FileStamp]:
    """Listing a remote zarr store may take hours, so its metadata stand for it."""
    import fsspec

    with suppress(Exception):  # each file system has errors of its own
        system, path = fsspec.url_to_fs(url)
        for found in sorted(system.glob(path)) if "*" in path else [path]:
            marks = [] if "?" in found else [f"{found.rstrip('/')}/{m}" for m in _ZARR_MARKS]
            for name in list(filter(system.exists, marks)) or [found]:
                facts = {key.lower(): value for key, value in system.info(name).items()}
                yield FileStamp(name, str([facts.get(key) for key in _VERSION_KEYS]), None)


def _local(path: str) -> list[Source]:
    if not (names := local_paths([path])):
        raise InputError(f"There is no file {path!r}: check the path.")
    return [source for name in names for source in _unpacked(name, name)]


def _remote(url: str, storage_options: Mapping[str, Any]) -> list[Source]:
    import fsspec

    try:
        system, path = fsspec.url_to_fs(url, **storage_options)
        if "local" in system.protocol:
            return _local(path)
        found = {url: path}
        if "*" in path:
            found = {system.unstrip_protocol(p): p for p in sorted(system.glob(path))}
        if not found:
            raise FileNotFoundError(url)
        return [source for name, path in found.items() for source in _fetch(system, name, path)]
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"Nothing was found at {url!r}: check the address.") from error
    except Exception as error:  # each file system has errors of its own
        raise InputError(
            f"{url!r} cannot be read ({error}): check the address, or download the file."
        ) from error


def _fetch(system: Any, name: str, path: str) -> list[Source]:
    """A zarr store is read where it is. Anything else is downloaded once."""
    if "?" not in path and any(system.exists(f"{path.rstrip('/')}/{m}") for m in _ZARR_MARKS):
        return [Source(name, name, "zarr")]
    copy = str(temporary_path())
    system.get_file(path, copy)
    return _unpacked(name, copy)


def _unpacked(name: str, path: str) -> list[Source]:
    if os.path.isdir(path):
        if not is_zarr_store(Path(path)):
            raise InputError(
                f"{name!r} is a folder but no zarr store: name its files, "
                f"as in {os.path.join(name, '*.nc')!r}."
            )
        return [Source(name, path, "zarr")]
    if not (sources := _plain_files(Source(name, path), _MAX_PACKINGS)):
        raise InputError(f"{name!r} is empty: export or download it again.")
    return sources


def _plain_files(source: Source, packings: int) -> list[Source]:
    """The file itself, or what it packs. A workbook is a zip archive too, and stays whole."""
    head = source.head()
    if not head.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        return [source] if head else []
    if not packings:
        raise InputError(f"{source.label!r} is packed many times over: unpack it yourself.")
    if head.startswith(b"\x1f\x8b"):
        copy = archives.gunzipped(source.label, source.path)
        return _plain_files(replace(source, path=copy), packings - 1)
    names = [info.filename for info in archives.members(source.label, source.path)]
    if "xl/workbook.xml" in names:
        return [source]
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise InputError(f"{source.label!r} is an office file: save its table as xlsx or CSV.")
    if source.member:
        raise InputError(f"{source.name!r} holds further archives: unpack it, and name those.")
    copies = archives.unzipped(source.name, source.path)
    inside = [Source(source.name, path, member=member) for member, path in copies.items()]
    if packed := [part.member for part in inside if part.head().startswith(b"\x1f\x8b")]:
        # Each of them could unpack to the limit again.
        raise InputError(f"{source.name!r} holds {packed[0]!r}, which is packed too: unpack it.")
    return [plain for part in inside for plain in _plain_files(part, packings - 1)]


def is_zarr_store(folder: Path) -> bool:
    """Whether a folder holds a zarr group, of either version."""
    return any((folder / mark).exists() for mark in _ZARR_MARKS)
