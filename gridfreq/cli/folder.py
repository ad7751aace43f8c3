"""What a run may replace or remove in the folder of its results.

Each run lists its files at the end of its report, so that the folder holds nothing but results.
"""

import hashlib
import itertools
import json
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gridfreq.cli import runfile
from gridfreq.cli.exporting import EXPORTS

_REPORT = "report.html"
_LIST = re.compile(rb"\n<!-- Files of this run: (\{.*\}) -->\n\Z")
_INPUT = "\n<!-- Input of this run: {} -->"
#: A file is known by its size and so much of its start.
_HASHED_BYTES = 2**24


@dataclass(frozen=True)
class Earlier:
    """The files that an earlier run wrote to `out`, with their fingerprints if it left those."""

    out: Path
    files: Mapping[str, str | None]

    @classmethod
    def of(cls, out: Path, names: Collection[str]) -> "Earlier":
        """Read the report's list, or else the run file. Only these `names` can be results."""
        files = _listed(out / _REPORT) or dict.fromkeys(_implied(out / runfile.NAME, names))
        return cls(out, {n: mark for n, mark in files.items() if n in names and (out / n).exists()})

    def is_unchanged(self, name: str) -> bool:
        """Whether the file of this name is still the one that the run wrote."""
        return name in self.files and self.files[name] in (None, _fingerprint(self.out / name))


def list_in_report(drafts: Path, input_mark: str) -> None:
    """End the report among the drafts with the mark of the input, and the list of them all."""
    files = {path.name: _fingerprint(path) for path in sorted(drafts.iterdir())}
    with (drafts / _REPORT).open("ab") as report:
        report.write(_INPUT.format(input_mark).encode())
        report.write(f"\n<!-- Files of this run: {json.dumps(files)} -->\n".encode())


def is_complete(out: Path, input_mark: str) -> bool:
    """Whether `out` still has every file of a run whose input had this mark."""
    report = out / _REPORT
    same_input = _INPUT.format(input_mark).encode() in report.read_bytes()
    return same_input and all((out / name).exists() for name in _listed(report))


def spare_name(path: Path) -> Path:
    """A free name for a file that is in a result's way, such as ``regions.kept.csv``."""
    marks = itertools.chain(["kept"], (f"kept{number}" for number in itertools.count(2)))
    names = (path.with_suffix(f".{mark}{path.suffix}") for mark in marks)
    return next(name for name in names if not name.exists())


def _fingerprint(path: Path) -> str:
    if path.is_dir():
        inside = sorted(file for file in path.rglob("*") if file.is_file())
        content = repr(
            [(f.relative_to(path).as_posix(), f.stat().st_size) for f in inside]
        ).encode()
    elif path.name == _REPORT:
        return ""  # it holds the list, and so vouches for itself
    else:
        with path.open("rb") as file:
            content = b"%d %b" % (path.stat().st_size, file.read(_HASHED_BYTES))
    return hashlib.sha256(content).hexdigest()[:16]


def _listed(report: Path) -> dict[str, str | None]:
    with suppress(OSError, ValueError):
        if found := _LIST.search(report.read_bytes()):
            return json.loads(found[1])
    return {}


def _implied(path: Path, names: Collection[str]) -> Iterable[str]:
    """The names that a run with this run file writes, if a run wrote the file."""
    try:
        text = path.read_text("utf-8")
        settings = tomllib.loads(text) if text.startswith("# Repeat with: gridfreq") else None
    except (OSError, ValueError):
        settings = None
    if settings is None:
        return []
    return possible_names(names, settings.get("format", "netcdf"), "regions" in settings)


def possible_names(names: Iterable[str], form: str, has_regions: bool) -> list[str]:
    """Those of the results' `names` that a run with these settings may write."""
    exports = (name for other, name in EXPORTS.items() if other != form)
    other_format = (".nc" if form == "zarr" else ".zarr", *exports)
    return [
        name
        for name in names
        if not name.endswith(other_format) and (has_regions or not name.startswith("regions."))
    ]
