"""The error that bad input raises, warnings, and the checks that many calls share."""

import inspect
import warnings
from collections.abc import Collection
from numbers import Real


class InputError(ValueError):
    """Input that gridfreq cannot use. The message names the cause and the cure."""


def warn(message: str) -> None:
    """Issue a UserWarning that points at the first caller outside gridfreq."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "gridfreq":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse an option that is not one of its choices."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"Unknown {name} {value!r}: choose one of {listed}.")


def require_count(name: str, value: object, least: int = 1) -> int:
    """Return an option as a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0 or value < least:
        raise InputError(f"{name} is {value!r}: pass a whole number of at least {least}.")
    return int(float(value))


def require_fraction(name: str, value: object, *, closed: bool = False) -> float:
    """Return an option as a number between 0 and 1, the ends included if `closed`."""
    if isinstance(value, Real) and (0 < float(value) < 1 or (closed and value in (0, 1))):
        return float(value)
    raise InputError(f"{name} is {value!r}: pass a fraction between 0 and 1 (20 % is 0.2).")
