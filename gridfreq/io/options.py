"""What a user can say about a file that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridfreq.errors import InputError, require_choice


@dataclass(frozen=True)
class ReadOptions:
    """The options of `open_dataset`, which describes them."""

    reader: str | None = None
    sheet: str | None = None
    group: str | None = None
    var: str | None = None
    dim: str | None = None
    missing: Any = None
    units: str | None = None
    time_units: str | None = None
    layout: str | None = None
    site: str | None = None
    coordinates: Any = None
    replace: Mapping[str, float] = field(default_factory=dict)
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    storage_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_choice("layout", self.layout, (None, "wide", "variables"))
        require_choice("decimal", self.decimal, (None, ".", ","))
        if self.separator is not None and len(self.separator) != 1:
            raise InputError(f"separator is {self.separator!r}: pass one character.")
        if not isinstance(self.replace, Mapping) or None in map(_number, self.replace.values()):
            raise InputError(f"replace is {self.replace!r}: map text to numbers, as {{'Ip': 0}}.")

    @property
    def missing_numbers(self) -> list[float]:
        """The numbers that stand for a missing value."""
        return [number for number in map(_number, self._missing) if number is not None]

    @property
    def missing_words(self) -> list[str]:
        """The words that do so in a table."""
        return [str(mark) for mark in self._missing if _number(mark) is None]

    @property
    def _missing(self) -> list[Any]:
        if self.missing is None or isinstance(self.missing, bool):
            return []
        return list(self.missing) if isinstance(self.missing, set) else [*np.ravel(self.missing)]


def _number(mark: Any) -> float | None:
    try:
        return float(mark)
    except (TypeError, ValueError):
        return None
