"""Run files: the settings of a run as TOML."""

import difflib
import os
import tomllib
from argparse import BooleanOptionalAction
from pathlib import Path
from typing import Any

from gridfreq.cli.settings import Setting, Settings, level
from gridfreq.errors import InputError

NAME = "analysis.toml"
_PATHS = ("input", "out", "coordinates", "polygons", "scratch")


def read(path: Path) -> dict[str, Any]:
    """The settings that a file gives. Its relative paths start at its own folder."""
    try:
        entries = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise InputError(f"There is no run file {str(path)!r}: check the path.") from None
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8 ({error}): mend that line.") from error
    known = Settings.table()
    given = {}
    for key, value in entries.items():
        name = key.replace("-", "_")
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            cure = f"did you mean {close[0]!r}?" if close else "use the names of the flags."
            cure = "write its entries with no [heading]." if isinstance(value, dict) else cure
            raise InputError(f"{path} has the unknown setting {key!r}: {cure}")
        try:
            given[name] = _converted(value, known[name])
        except ValueError as error:
            raise InputError(
                f"{path} has {key} = {value!r}, and that must be {error}: "
                f"see --{key.replace('_', '-')} in 'gridfreq run --help'."
            ) from None
    return _anchored(given, path.parent)


def text(settings: Settings, command: str) -> str:
    """The file that repeats a run from any folder. It leaves out where to compute and write."""
    import tomli_w

    heading = f"# Repeat with: gridfreq {command} --config {NAME} --out FOLDER\n"
    return heading + tomli_w.dumps(entries(settings))


def entries(settings: Settings) -> dict[str, Any]:
    """The settings that shape the results, whichever folder the command is given in."""
    return _anchored(settings.decisive(), Path())


def repeats(path: Path, settings: Settings) -> bool:
    """Whether a run file gives the same results as these settings."""
    return Settings.of(**read(path)).decisive() == entries(settings)


def _anchored(given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Settings with their local paths made absolute."""

    def absolute(path: str) -> str:
        return path if "://" in path else os.path.abspath(folder / os.path.expanduser(path))

    paths = {name: given[name] for name in _PATHS if name in given}
    return given | {
        name: absolute(value) if isinstance(value, str) else [absolute(path) for path in value]
        for name, value in paths.items()
    }


def _converted(value: Any, setting: Setting) -> Any:
    """A value as its flag would give it. A ValueError says what it should be."""
    parsing = setting.parsing
    if parsing.get("action") is BooleanOptionalAction:
        if not isinstance(value, bool):
            raise ValueError("true or false")
        return value
    count, kind = parsing.get("nargs"), parsing.get("type", str)
    values = value if isinstance(value, list) and count else [value]
    if not values or (isinstance(count, int) and len(values) != count):
        raise ValueError(f"a list of {count if isinstance(count, int) else 'some'} values")
    try:
        if any(isinstance(one, bool | list | dict) for one in values):
            raise ValueError
        values = [kind(str(one)) for one in values]
    except ValueError:
        words = {int: "a whole number", float: "a number", level: "a number, or one with units"}
        raise ValueError(words.get(kind, "text or a number")) from None
    if not set(values) <= set(parsing.get("choices", values)):
        raise ValueError(f"one of {', '.join(parsing['choices'])}")
    return values if count else values[0]
