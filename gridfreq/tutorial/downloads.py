"""Find public data files on this machine, or download them once and check them."""

import os
from dataclasses import dataclass
from pathlib import Path

from gridfreq.errors import InputError

#: Seconds of silence after which a download is given up.
TIMEOUT = 30


@dataclass(frozen=True)
class Download:
    """A public file, its SHA-256 checksum, and the name that it is kept under."""

    url: str
    sha256: str
    name: str


def fetch(*files: Download) -> list[Path]:
    """The files in the data folder. One that is there already is used as it is."""
    try:
        return [find(file.name) or _download(file) for file in files]
    except (OSError, ValueError) as error:
        absent = [file for file in files if not find(file.name)]
        mismatch = isinstance(error, ValueError) and "hash" in str(error)
        cause = "its checksum is wrong" if mismatch else type(error).__name__
        raise InputError(
            f"{absent[0].url} could not be downloaded ({cause}): put "
            f"{', '.join(file.name for file in absent)} in {data_folder()}, or set GRIDFREQ_DATA "
            "to the folder where you keep such files."
        ) from error


def _download(file: Download) -> Path:
    import pooch

    http = pooch.HTTPDownloader(timeout=TIMEOUT)
    return Path(pooch.retrieve(file.url, file.sha256, file.name, data_folder(), downloader=http))


def data_folder() -> Path:
    """The folder that GRIDFREQ_DATA names, or else the user's cache."""
    if named := os.environ.get("GRIDFREQ_DATA"):
        return Path(named).expanduser()
    import pooch

    return Path(pooch.os_cache("gridfreq"))


def find(name: str) -> Path | None:
    """A file of this name in the data folder, or in a folder directly below it."""
    folder = data_folder()
    places = (folder / name, *sorted(folder.glob(f"*/{name}")))
    return next((path for path in places if path.is_file()), None)
