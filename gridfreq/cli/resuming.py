"""Keep the finished parts of a long run, so that ``--resume`` does only the rest."""

import hashlib
import itertools
import json
import os
import shutil
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xarray as xr

import gridfreq
from gridfreq import _pieces
from gridfreq.cli import runfile
from gridfreq.cli.folder import is_complete
from gridfreq.cli.settings import Settings
from gridfreq.errors import InputError, warn
from gridfreq.io.checkpoints import checkpointed, chunk_folders
from gridfreq.io.sources import FileStamp, file_stamps

#: What a run finishes in its first seconds is quicker to do again than to keep.
SHORT_SECONDS = 3
_PREFIX, _RECORD, _WARNINGS = ".gridfreq-resume-", "run.json", "warnings.txt"


@dataclass
class Parts:
    """The `folder` of a run's finished parts, that of its `staged` input, and its `input_mark`."""

    folder: Path
    staged: Path
    input_mark: str
    _since: float = field(default_factory=lambda: time.time() + SHORT_SECONDS)
    _numbers: Iterator[int] = field(default_factory=itertools.count)

    def new_folder(self) -> Path:
        """A scratch folder. The same settings ask for the same ones, in the same order."""
        folder = self.staged / f"input-{next(self._numbers)}"
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def checkpointed(self, name: str, result: xr.Dataset) -> xr.Dataset:
        """A lazy result whose chunks are kept as they are computed, or read if they were."""
        result = result.copy()
        for key, own in chunk_folders(result, self.folder / name / "kept").items():
            variable = result.variables[key]
            variable.data = checkpointed(variable.data, own, self._since)
        return result

    def exist(self) -> bool:
        """Whether anything has been finished."""
        files = itertools.chain(self.folder.glob("*/**/*"), self.staged.glob("input-*/*"))
        return any(path.is_file() and path.stat().st_size and not _is_draft(path) for path in files)

    def remove(self) -> None:
        """Delete them all."""
        for folder in (self.staged, self.folder):
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def kept_parts(settings: Settings, out: Path, beside: Path, resume: bool) -> Iterator[Parts]:
    """The parts of the run into `out`, in the folder `beside`. They stay if the block fails."""
    name = _PREFIX + hashlib.sha256(os.fsencode(os.path.realpath(out))).hexdigest()[:12]
    staged = Path(settings.scratch).expanduser().absolute() if settings.scratch else beside
    record = _record(settings)
    parts = Parts(beside / name, staged / name, record["input"])
    earlier: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        earlier = json.loads((parts.folder / _RECORD).read_text("utf-8"))
    stopped = replace(parts, staged=Path(earlier.get("staged", parts.staged)))
    if stopped.staged.name != name:  # never remove a folder that is not one of these
        stopped.staged = parts.staged
    if resume and earlier:
        _require_same(earlier, record)
    if resume and earlier and stopped.exist():
        print("Resuming the run that was stopped.")
        _remove_drafts(stopped)
        if settings.scratch and parts.staged.resolve() != stopped.staged.resolve():
            _move_staged(stopped, parts)
            _write_record(parts, record)
        else:
            parts = stopped
    else:
        if resume:
            print("No finished part of this run was found, so it starts from the beginning.")
        elif stopped.exist():
            print(
                "Starting again: the parts of a stopped run are dropped, as there is no --resume."
            )
        stopped.remove()
        parts.remove()
        parts.folder.mkdir(mode=0o700)
        _write_record(parts, record)
    try:
        with _warnings_kept(parts.folder / _WARNINGS):
            yield parts
    except BaseException:
        if parts.exist():
            print(
                f"The finished parts are kept in {parts.folder}: to go on, repeat the command "
                "with --resume.",
                file=sys.stderr,
            )
        else:
            parts.remove()
        raise
    parts.remove()


def is_finished(settings: Settings, out: Path) -> bool:
    """Whether `out` holds all results of these settings, and the input is as it was then."""
    with suppress(OSError, InputError):
        written = (out / "report.html").stat().st_mtime_ns
        stamps = list(file_stamps(_inputs(settings)))
        return (
            all(stamp.changed is not None and stamp.changed < written for stamp in stamps)
            and is_complete(out, _mark(stamps))
            and runfile.repeats(out / runfile.NAME, settings)
        )
    return False


def _inputs(settings: Settings) -> list[str]:
    files = [*(settings.input or []), *filter(None, [settings.coordinates, settings.polygons])]
    if settings.polygons and settings.polygons.lower().endswith(".shp"):
        files += [settings.polygons[:-3] + suffix for suffix in ("dbf", "prj")]
    return files


def _record(settings: Settings) -> dict[str, Any]:
    """All that decides the parts, as JSON gives it back."""
    record = {
        "version": gridfreq.__version__,
        "settings": runfile.entries(settings),
        "input": _mark(file_stamps(_inputs(settings))),
    }
    return json.loads(json.dumps(record))


def _mark(stamps: Iterable[FileStamp]) -> str:
    """What changes with the name, size or date of any input file, and with their number."""
    return hashlib.sha256(json.dumps([stamp[:2] for stamp in stamps]).encode()).hexdigest()


def _write_record(parts: Parts, record: dict[str, Any]) -> None:
    (parts.folder / _RECORD).write_text(json.dumps(record | {"staged": str(parts.staged)}), "utf-8")


def _move_staged(stopped: Parts, parts: Parts) -> None:
    """Take the staged input to another scratch folder, as when the first one's disk is full."""
    for folder in list(stopped.staged.glob("input-*")):
        (target := parts.staged / folder.name).mkdir(parents=True, exist_ok=True)
        for path in list(folder.iterdir()):
            shutil.move(path, target / path.name)
        folder.rmdir()
    with suppress(OSError):  # it may hold the other parts too
        stopped.staged.rmdir()


def _require_same(earlier: dict[str, Any], now: dict[str, Any]) -> None:
    cure = "or leave out --resume to start again"
    before, after = earlier.get("settings", {}), now["settings"]
    if changed := [name for name in before | after if before.get(name) != after.get(name)]:
        name = changed[0]
        flag = "its input" if name == "input" else f"--{name.replace('_', '-')}"
        was = f"had {before[name]} for" if name in before else "did not have"
        raise InputError(f"The stopped run {was} {flag}: repeat its settings, {cure}.")
    if earlier.get("input") != now["input"]:
        raise InputError(
            "The input has changed since the run was stopped, so its parts cannot be used: "
            "leave out --resume to start again."
        )
    if earlier.get("version") != now["version"]:
        raise InputError(
            f"The stopped run was made by gridfreq {earlier.get('version')}: use that, {cure}."
        )


def _is_draft(path: Path) -> bool:
    return path.name.endswith(_pieces.UNFINISHED)


def _remove_drafts(parts: Parts) -> None:
    for folder in {parts.folder, parts.staged}:
        for path in filter(_is_draft, list(folder.rglob("*"))):
            path.unlink()


@contextmanager
def _warnings_kept(log: Path) -> Iterator[None]:
    """Repeat the warnings of the finished parts, which will not be computed again."""
    told = log.read_text("utf-8").splitlines() if log.exists() else []
    show = warnings.showwarning

    def keep(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if (line := " ".join(str(message).split())) not in told:
            told.append(line)
            with suppress(OSError), log.open("a", encoding="utf-8", errors="replace") as file:
                file.write(line + "\n")
        show(message, *args, **kwargs)

    for line in told:
        warn(line)
    warnings.showwarning = keep
    try:
        yield
    finally:
        warnings.showwarning = show
