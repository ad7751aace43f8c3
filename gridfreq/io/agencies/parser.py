"""The one parser of all agencies' text files. A `Layout` tells it what each of them means."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.errors import InputError, warn
from gridfreq.io.agencies.layout import Column, Layout
from gridfreq.io.agencies.records import STATION_ATTRS, Records, Series, lay_out
from gridfreq.io.agencies.rows import Rows, refuse_line, split_line, split_lines
from gridfreq.io.options import ReadOptions
from gridfreq.io.reader import Reader
from gridfreq.io.sources import Source
from gridfreq.io.tables.text import COMMENT, decode, wide_encoding

#: Patterns see no more of a line above the rows than this, which bounds their time.
_LONGEST_NOTE = 600
#: A layout shows itself within this many lines, comments aside.
_START_LINES = 250
_LARGEST = {"lon": 360, "lat": 90}


def agency(name: str, title: str, *layouts: Layout) -> Reader:
    """The reader of one agency's layouts."""
    parse = partial(_parse, title, layouts)

    def recognises(head: bytes, _: str) -> bool:
        # Binary grids spare the compiling of every layout's pattern.
        return not head.startswith(b"\x89HDF") and bool(_matching(layouts, head))

    def open_one(source: Source, options: ReadOptions) -> xr.Dataset:
        return lay_out([parse(source, options)], options)

    return Reader(name, title, recognises, open_one, parse=parse)


def _plain(text: str) -> str:
    """Text as the patterns of a layout see it, however it was saved."""
    text = re.sub(" +", " ", text.replace('"', ""))
    return re.sub(r"(?m)^ | $", "", re.sub(r" ?[,;\t] ?", ",", text))


@lru_cache(maxsize=1)
def plain_start(head: bytes) -> str:
    """The first lines of a file, as the patterns of a layout see them."""
    text = head.decode(wide_encoding(head) or "utf-8", "replace").lstrip("\ufeff")
    if re.search(r"[\x01-\x08]|\x00{2}", text[:200]):  # a binary file may quote a header
        return ""
    raw = re.split(r"\r\n?|\n", re.sub(r"\A(sep=.|```\w*)\s+", "", text.replace("\0", "")))
    uncommented = [n for n, line in enumerate(raw) if line[:1] not in ("#", "")]
    end = uncommented[_START_LINES] if len(uncommented) > _START_LINES else None
    lines = (_plain(line[:_LONGEST_NOTE]) for line in raw[:end])
    return "".join(f"{line}\n" for line in lines if line.strip(","))


def _matching(layouts: Sequence[Layout], head: bytes) -> list[Layout]:
    start = plain_start(head)
    return [one for one in layouts if re.search(one.mark or f"^(?:{one.header})", start, re.M)]


def _parse(title: str, layouts: Sequence[Layout], source: Source, options: ReadOptions) -> Records:
    """If the user chose the reader and no layout matches, each is tried."""
    refusals = []
    for layout in _matching(layouts, source.head())[:1] or layouts:
        try:
            return _records(layout, Records(source, title), options)
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


@dataclass
class _Block:
    """One table of a file, unsplit. Its rows are keyed by their line numbers."""

    notes: list[str] = field(default_factory=list)
    header: str = ""
    rows: dict[int, str] = field(default_factory=dict)


def _blocks(lines: Sequence[str], layout: Layout) -> Iterator[_Block]:
    """Cut a file into tables. Comments after rows may lead to the next station's table."""
    block, comments = _Block(), list[str]()
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t,;"\x1a'):
            continue
        comment = bool(COMMENT.match(line[:_LONGEST_NOTE]))
        awaited = bool(layout.header) and not block.header
        may_be_header = layout.header and (awaited or comment or comments or line == block.header)
        if may_be_header and re.match(layout.header, _plain(line[:_LONGEST_NOTE])):
            if not awaited:
                yield block
                block = _Block([] if comments else block.notes)
            block.notes += comments
            block.header, comments = line, []
        elif comment or awaited:
            comments.append(line[:_LONGEST_NOTE].replace('"', ""))
        else:
            if comments and block.rows and not layout.header:
                yield block
                own = re.search(layout.mark, _plain("\n".join(comments)), re.M)
                block = _Block([] if own else block.notes)
            if not block.rows:
                block.notes += comments
            comments = []
            if row := layout.clean(line) if layout.clean else line:
                block.rows[number] = row
    yield block


def _records(layout: Layout, records: Records, options: ReadOptions) -> Records:
    file = records.source.label
    text = decode(Path(records.source.path).read_bytes(), file, options.encoding, layout.code_page)
    # One zero byte is padding, and a run of them is what a crash left of some rows.
    lines = re.split(r"\r\n?|\n", re.sub("\0{2,}", "\ufffd", text).replace("\0", ""))
    blocks = list(_blocks(lines, layout))
    for block in (block for block in blocks if block.rows):
        rows = _rows(file, block, blocks[0], layout, options)
        unended = max(block.rows) == len(lines)
        _check_count(rows, layout, unended)
        _add(records, layout.prepare(rows) if layout.prepare else rows, layout)
        if unended:
            _check_last_row(rows)
    if not records.series:
        raise InputError(
            f"{file!r} holds no rows of data in a layout of {records.agency}: download it again, "
            "or choose another reader=."
        )
    if layout.caution and options.reader is None:
        warn(f"{Path(file).name} has no header, and is read as {layout.caution}")
    return records


def _rows(file: str, block: _Block, first: _Block, layout: Layout, options: ReadOptions) -> Rows:
    above = "\n".join(block.notes if block is first else [*block.notes, *first.notes])
    sample = next(iter(block.rows.values())) if layout.names else block.header
    unquoted = re.sub(r'"[^"]*"', "", sample)
    separator = layout.separator or next((mark for mark in "\t;," if mark in unquoted), " ")
    names = layout.names(above) if callable(layout.names) else layout.names
    if not names:
        names = split_line(block.header.strip(" ").removeprefix("#"), separator)
        while names and not names[-1]:
            names = names[:-1]
    if not names or len(set(names)) < len(names):
        refuse_line(file, min(block.rows), "lies under a header that repeats a name")
    table = split_lines(file, block.rows, names, separator, layout.optional)
    comma = layout.decimal_comma or separator == ";" or options.decimal == ","
    return Rows(file, table, above, options, comma, block.header)


def _check_count(rows: Rows, layout: Layout, unended: bool) -> None:
    """Too few whole rows may be the user's own selection, but a broken last one is not."""
    declared = rows.find(layout.count) if layout.count else ""
    if declared and int(declared) > len(rows.table):
        problem = f"ends the table after {len(rows.table):,} of its {int(declared):,} rows"
        if unended:
            refuse_line(rows.file, rows.table.index[-1], problem)
        warn(f"{rows.file!r} {problem}: if you did not shorten it, download it again.")


def _check_last_row(rows: Rows) -> None:
    """A file that ends with no line break may have been cut inside its last number."""
    tail = rows.table.iloc[-50:]
    usual = [name for name in rows.names if (tail[name].iloc[:-1] != "").mean() > 0.5]
    if not usual or (tail.iloc[-1, rows.names.index(usual[-1]) + 1 :] != "").any():
        return
    *before, last = tail[usual[-1]]
    if not re.fullmatch(r"-?[\d.,]*", last) or not re.search(r"\d", before[-1]):
        return
    *decimals, own = (len(re.sub(r"^-?\d*", "", word)) for word in (*before, last))
    if last and len(set(decimals)) == 1 and own < decimals[0]:
        refuse_line(rows.file, tail.index[-1], f"ends in the unfinished number {last!r}")
    if len(last) < len(before[-1]):
        warn(f"{rows.file!r} ends in {last!r} with no line break: check that it is not cut short.")


def _add(records: Records, rows: Rows, layout: Layout) -> None:
    """Add one table's series and stations."""
    if callable(layout.time):
        time = layout.time(rows)
    else:
        time = rows.dates(*layout.time) if len(layout.time) == 1 else rows.dates_from(*layout.time)
    site = _add_stations(records, rows, layout)
    if layout.conversion:
        records.conversions.append(layout.conversion)
    for column in layout.columns(rows) if callable(layout.columns) else layout.columns:
        chosen = np.ones(len(time), bool)
        for name, value in column.where.items():
            chosen &= (rows.text(name) == value).to_numpy()
        if column.field not in rows.table or not chosen.any():
            continue
        if column.units is None and column.long_name != "value" and rows.is_text(column.field):
            continue  # a name or a remark, in a column that the layout does not know
        own = rows if chosen.all() else rows.having(rows.table[chosen])
        values, conversion = _values(own, column, layout)
        series = Series(
            name=re.sub(r"[/\x00-\x1f]", "_", column.name or column.field),
            long_name=column.long_name,
            units=column.units,
            site=site[chosen] if column.site is None else np.full(chosen.sum(), column.site, "O"),
            time=time[chosen],
            values=values,
            flags=_flags(own, column),
            aliases=(column.field, column.long_name),
            meanings=layout.meanings,
            conversion=conversion,
            lone_name=column.field if layout.keeps_lone_name else "",
        )
        records.series.append(series)


def _values(rows: Rows, column: Column, layout: Layout) -> tuple[Array, str]:
    """A column's values in its units, and what was done to them."""
    values, done = rows.numbers(column.field, layout.words), []
    for code in (*column.missing, *layout.missing, *rows.options.missing_numbers):
        if (absent := values == code).any():
            values[absent] = np.nan
            done.append(f"{code:.10g} is missing")
    if column.trace is not None and (trace := values == column.trace).any():
        values[trace] = 0
        done.append(f"{column.trace:g} is a trace, read as 0")
    if column.divisor != 1:
        done.append(f"divided by {column.divisor:g} to give {column.units or 'whole units'}")
    return values / column.divisor, "; ".join(done)


def _flags(rows: Rows, column: Column) -> Array | None:
    parts = [rows.table[name] for name in column.flags if name in rows.table]
    if not parts:
        return None
    joined = parts[0]
    for part in parts[1:]:
        joined = (joined + " " + part).str.strip()
    return joined.to_numpy(object) if (joined != "").any() else None


def _add_stations(records: Records, rows: Rows, layout: Layout) -> Array:
    """Note the stations' facts, and give each row's station id."""
    labels = {fact: rows.find(pattern) for fact, pattern in layout.station_labels.items()}
    columns = {fact: name for fact, name in layout.station_columns.items() if name in rows.table}
    if "site" in columns:
        site = rows.text(columns["site"]).to_numpy(object)
        rows.require(site != "", columns["site"], "a station's id")
    else:
        site = np.full(len(rows.table), labels.get("site", ""), object)
    located = layout.locate(rows) if layout.locate else {}
    for row in np.flatnonzero(~pd.Series(site).duplicated(keep="last")):
        facts = labels | {fact: rows.table[name].iloc[row] for fact, name in columns.items()}
        known = _typed(facts | {**located.get("", {})})
        for name in (name for name in layout.kept_columns if name in rows.table):
            fact = next((fact for fact, column in columns.items() if column == name), None)
            if (value := known.get(fact) if fact else rows.table[name].iloc[row]) is not None:
                known[name] = value
        records.stations.setdefault(site[row], {}).update(known)
    for name in located.keys() - {""}:
        records.stations.setdefault(name, {}).update(_typed(located[name]))
    return site


def _typed(facts: Mapping[str, str | float]) -> dict[str, str | float]:
    """The facts that are known, numbers as numbers. Agencies write -999 for the others."""
    known: dict[str, str | float] = {}
    for name in facts.keys() & STATION_ATTRS.keys():
        if "units" not in STATION_ATTRS[name]:
            known |= {name: facts[name]} if facts[name] else {}
            continue
        try:
            number = float(str(facts[name]).replace(",", "."))
        except ValueError:
            continue
        if number > -900 and abs(number) <= _LARGEST.get(name, 1e8):
            known[name] = number
    return known
