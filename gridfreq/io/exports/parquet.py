"""Write a Parquet table, with the attributes as metadata."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from gridfreq.errors import InputError
from gridfreq.io.exports.cells import as_rows, as_text, described
from gridfreq.io.extras import import_extra

MAX_ROWS = 5 * 10**7


def require_parquet(data: Any) -> Any:
    """The library, if it is there. Any cells fit a table."""
    return import_extra("pyarrow.parquet", "parquet", "Saving to Parquet")


def write_parquet(data: Any, draft: Path) -> None:
    """Write a Dataset or a DataFrame. A column's units are in its field's metadata."""
    parquet = require_parquet(data)
    import pyarrow as arrow

    table, attrs = as_rows(data, MAX_ROWS), described(data)
    if table.columns.has_duplicates:
        raise InputError("Two columns have one name, which Parquet cannot hold: rename one.")
    for name in table.columns[table.dtypes == "object"]:  # such as the dates of other calendars
        table[name] = table[name].map(as_text, na_action="ignore").astype(pd.StringDtype())
    table.attrs = {}
    stored = arrow.Table.from_pandas(table, preserve_index=False)
    fields = [field.with_metadata(attrs.get(field.name, {})) for field in stored.schema]
    metadata = stored.schema.metadata | {b"PANDAS_ATTRS": json.dumps(attrs[""])}
    parquet.write_table(stored.cast(arrow.schema(fields, metadata)), draft)
