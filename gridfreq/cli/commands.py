"""Parse the command line, and turn errors and warnings into one line each."""

import re
import signal
import sys
import threading
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import xarray as xr

import gridfreq
from gridfreq.cli import bilan, runfile
from gridfreq.cli.info import describe_input
from gridfreq.cli.run import Job, run
from gridfreq.cli.settings import Settings
from gridfreq.errors import InputError

_DEMO: dict[str, Any] = {"threshold": -1, "dist": "gpd", "periods": (50, 100, 500)}
#: A flag for one of these puts aside what a run file says of the other.
_RIVALS = ({"threshold", "quantile"}, {"normal", "normal_quantile"})
_INPUT = "grids, tables or agencies' files: paths, a glob or a URL"


class _Parser(ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # else -1e-5 is taken for a flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}. See '{self.prog} --help'.\n")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the ``gridfreq`` command."""
    parsed = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a file's names may be beyond the terminal's alphabet
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _short_warnings() as parsed.warnings, _tidy_on_termination():
            parsed.command(parsed)
    except (InputError, OSError) as error:
        sys.exit(f"Error: {_one_line(error)}")
    except MemoryError as error:
        sys.exit(
            f"Error: The memory ran out ({_one_line(error) or 'no size is known'}): "
            "analyse fewer cells at a time, or use a larger machine."
        )
    except KeyboardInterrupt:
        sys.exit("Stopped. Earlier results are as they were.")


@contextmanager
def _short_warnings() -> Iterator[list[str]]:
    shown = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (line := _one_line(message)) not in shown:
            shown.append(line)
            print(f"Warning: {line}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield shown


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Treat a batch system's SIGTERM as Ctrl-C, so that the scratch folder is removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _one_line(message: object) -> str:
    """A message of the library, with its reading options spelled as flags."""

    def as_flag(match: re.Match[str]) -> str:
        flag = match[1].replace("_", "-")
        if match[2] == "False":
            return "--missing none" if flag == "missing" else f"--no-{flag}"
        return f"--{flag}" if match[2] in ("True", "") else f"--{flag} {match[2]}"

    names = "|".join(Settings.names("input"))
    return re.sub(rf"\b({names})=(True|False|'[^']*'|)", as_flag, " ".join(str(message).split()))


def _parser() -> ArgumentParser:
    parser = _Parser(prog="gridfreq", description="Drought return levels for every cell.")
    parser.add_argument("--version", action="version", version=gridfreq.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command, text in (
        ("run", _run, "go from a file to return levels, a map and a report"),
        ("demo", _demo, "do the same on a synthetic drought atlas"),
        ("info", _info, "show what is understood of a file, and suggest a run"),
    ):
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(command=command)
        if command is not _demo:
            sub.add_argument("input", nargs="+" if command is _info else "*", help=_INPUT)
        if command is _info:
            Settings.add_flags(sub, only="input")
            continue
        sub.add_argument(
            "--config", type=Path, metavar="FILE", help="settings in TOML, which flags override"
        )
        sub.add_argument("--overwrite", action="store_true", help="replace earlier results")
        Settings.add_flags(sub)
    bilan.add_command(commands)
    return parser


def _given(parsed: Namespace) -> dict[str, Any]:
    values = {name: getattr(parsed, name, None) for name in Settings.table()}
    return {name: value for name, value in values.items() if value not in (None, [])}


def _job(name: str, parsed: Namespace, defaults: dict[str, Any]) -> Job:
    flags = _given(parsed)
    earlier = defaults | (runfile.read(parsed.config) if parsed.config else {})
    for rivals in _RIVALS:
        if flags.keys() & rivals:
            earlier = {key: value for key, value in earlier.items() if key not in rivals}
    return Job(
        name, Settings.of(**earlier | flags), parsed.config, parsed.overwrite, parsed.warnings
    )


def _run(parsed: Namespace) -> None:
    job = _job("run", parsed, {})
    settings = job.settings

    def open_input(var: str | None, scratch: Path) -> xr.Dataset:
        if not settings.input:
            raise InputError("There is no input: name a file, or pass a --config that has input.")
        if var != settings.var:  # one with a value for each cell
            return gridfreq.open_dataset(settings.input, var=var, group=settings.group, chunks={})
        folder = settings.scratch or scratch
        return gridfreq.open_dataset(settings.input, scratch=folder, **settings.reading())

    run(job, open_input)


def _demo(parsed: Namespace) -> None:
    job = _job("demo", parsed, _DEMO)
    if job.settings.input:
        raise InputError("The demo has its own data, and this --config names input: use 'run'.")
    print("This demo uses synthetic data: its numbers describe no real place.")
    data = gridfreq.tutorial.synthetic_atlas().chunk(lat=10)
    run(job, lambda *_: data)


def _info(parsed: Namespace) -> None:
    settings = Settings.of(**_given(parsed))
    arguments = [*parsed.input, *replace(settings, var=None).flags("input")]
    with gridfreq.open_dataset(parsed.input, chunks={}, **settings.reading()) as data:
        for line in describe_input(data, settings.dim, arguments):
            print(line)
