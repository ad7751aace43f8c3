"""Tell a table's quality flags from its series."""

import re
from collections.abc import Hashable

import pandas as pd
import xarray as xr

from gridfreq.io.tables.dates import plain

#: CF's standard name for them.
QUALITY_FLAG = "quality_flag"
_WORDS = re.compile(
    r"[qm]?flags?|qc|qcode|qual(ity|ifiers?|ification|ita|itat|ite|idade)?|status|statut|cd|grade"
    r"|kvalita|priznak|calidad|kwaliteit|kvalitet|jakosc|prufstatus|qn|approval|validity"
)
_MOST_CODES = 20


def is_flag(name: str, text: pd.Series) -> bool:
    """Whether a column is named as a flag, and holds a few whole numbers as flags do."""
    if not any(map(_WORDS.fullmatch, re.findall("[a-z]+", plain(name)))):
        return False
    codes = pd.Series(text.unique())
    return len(codes) <= _MOST_CODES and bool(codes.str.fullmatch(r"(-?\d+([.,]0)?|NaN?)?").all())


def flag_names(data: xr.Dataset) -> list[Hashable]:
    """The coordinates that hold quality flags."""
    coords = data.coords.items()
    return [name for name, coord in coords if coord.attrs.get("standard_name") == QUALITY_FLAG]
