"""Write a result as a CSV table."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.errors import InputError

#: The most rows that a CSV file gets.
MAX_ROWS = 10**7


def write_csv(data: Any, draft: Path) -> None:
    """Write a DataFrame, or a Dataset with a row for each combination of its labels."""
    table = data
    if isinstance(data, xr.Dataset):
        rows = np.prod(list(data.sizes.values()), dtype=float)
        if rows > MAX_ROWS:
            raise InputError(
                f"This would be a table of {rows:,.0f} rows (the limit is {MAX_ROWS:,}): "
                "select a part, or save to netCDF or zarr."
            )
        order = [dim for variable in data.data_vars.values() for dim in variable.dims]
        data = data.compute() if data.dims else data.compute().expand_dims("row")
        table = data.to_dataframe(list(dict.fromkeys([*order, *data.dims])))
        table = table.reset_index(drop=True) if rows == 1 and not order else table
    if any(table.index.names) or table.index.dtype.kind not in "iu":
        table = table.reset_index()
    table = table.rename(columns=_as_text)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "iufbMm":
            table.isetitem(position, table.iloc[:, position].astype(object).map(_as_text))
    table.to_csv(draft, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8")


def _as_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    risky = isinstance(value, str) and (
        value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))
    )
    return f"'{value}" if risky else value
