"""Parse the command line, and turn errors and warnings into one line each."""

import atexit
import gc
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gridfreq.cli.messages import one_line
from gridfreq.cli.parsing import parser_for
from gridfreq.errors import InputError


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the ``gridfreq`` command."""
    arguments = sys.argv[1:] if arguments is None else arguments
    parsed = parser_for(arguments).parse_args(arguments)
    parsed.arguments = list(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a file's names may be beyond the terminal's alphabet
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _short_warnings() as parsed.warnings, _tidy_on_termination(), _few_sweeps():
            from gridfreq.cli.actions import ACTIONS  # which --help does without

            ACTIONS[parsed.command](parsed)
    except (InputError, OSError) as error:
        sys.exit(f"Error: {one_line(error)}")
    except MemoryError as error:
        sys.exit(
            f"Error: The memory ran out ({one_line(error) or 'no size is known'}): "
            "analyse fewer cells at a time, or use a larger machine."
        )
    except KeyboardInterrupt:
        sys.exit("Stopped. Earlier results are as they were.")


@contextmanager
def _short_warnings() -> Iterator[list[str]]:
    shown = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (line := one_line(message)) not in shown:
            shown.append(line)
            print(f"Warning: {line}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield shown


@contextmanager
def _few_sweeps() -> Iterator[None]:
    """Keep the garbage collector from searching the libraries' many objects again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(500_000)  # more than they make as they are imported
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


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
