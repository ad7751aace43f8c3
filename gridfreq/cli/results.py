"""The folder into which a command writes a few files: all of them, or none."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridfreq.errors import InputError
from gridfreq.io.provenance import overlap
from gridfreq.io.scratch import scratch_folder
from gridfreq.io.sources import local_paths
from gridfreq.io.writing import publish, require_replaceable


@dataclass(frozen=True)
class ResultFolder:
    """A folder, and the names of all the files that a command may write there."""

    out: Path
    names: Collection[str]

    def require_free(self, inputs: Iterable[str], overwrite: bool) -> None:
        """Refuse, before any work, a folder in which a result would take something's place."""
        if self.out.is_file():
            raise InputError(f"{self.out} is a file: pass a folder as --out.")
        require_writable(self._paths(), inputs, overwrite)

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """Give a folder for drafts. When the ``with`` block ends, publish and list them."""
        with scratch_folder(self.out.resolve().parent, claim=self.out) as scratch:
            (drafts := scratch / "drafts").mkdir()
            yield drafts
            written = {self.out / draft.name: draft for draft in sorted(drafts.iterdir())}
            stale = [path for path in self._paths() if path.exists() and path not in written]
            publish(written, scratch)
        for path in written:
            print(f"Wrote {path}")
        for path in stale:
            print(f"Kept {path}, which is not from this run")

    def _paths(self) -> list[Path]:
        return [self.out / name for name in dict.fromkeys(self.names)]


def require_writable(paths: Iterable[Path], inputs: Iterable[str], overwrite: bool) -> None:
    """Refuse results that would take the place of an input, or unasked that of other files."""
    sources = local_paths(inputs)
    for path in paths:
        if any(overlap(path, source) for source in sources):
            raise InputError(f"{path} would replace or change the input: choose another --out.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists: pass --overwrite, or choose another --out.")
        require_replaceable(path)
