"""How an agency lays out its files: the description that the shared parser follows."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from gridfreq._types import Array
from gridfreq.io.agencies.rows import Rows

#: Agencies' spellings of units, and CF's. A superscript may have been garbled by an encoding.
_UNITS = {
    r"m(\^?3|[^ -~]{1,3})/s(ec)?|cumecs?|cubic met\w+ per second": "m3 s-1",
    r"ft\^?3/s|cfs": "ft3 s-1",
    r"([^ -~]{1,3} ?|deg(rees?)? ?)?C(elsius)?": "degC",
    r"millimetres": "mm",
    r"mm/d(ay)?": "mm day-1",
    r"mm/h(ou)?r?": "mm h-1",
    r"m/s": "m s-1",
    r"W/m\^?2": "W m-2",
    r"[lL]/s": "L s-1",
    r"in": "inch",
}


def cf_units(text: str) -> str | None:
    """Units as CF spells them; as they are if they are not known, and None if there are none."""
    known = (units for pattern, units in _UNITS.items() if re.fullmatch(pattern, text))
    return next(known, text or None)


@dataclasses.dataclass(frozen=True)
class Column:
    """One series of a file.

    Attributes
    ----------
    field : str
        The column that holds it.
    name : str
        The variable's name, if it is not the column's.
    divisor : float
        Turns what is stored into `units`: 10 for tenths.
    missing : tuple of float
        The codes for no value, as they are stored.
    trace : float, optional
        The code for an amount too slight to measure, which is read as 0.
    flags : tuple of str
        The columns that hold its quality flags.
    where : mapping
        In a table with a row for each quantity, what marks this one's rows.
    site : str, optional
        In a table with a column for each station, its id.
    """

    field: str
    long_name: str
    units: str | None = None
    name: str = ""
    divisor: float = 1
    missing: tuple[float, ...] = ()
    trace: float | None = None
    flags: tuple[str, ...] = ()
    where: Mapping[str, str] = dataclasses.field(default_factory=dict)
    site: str | None = None


@dataclasses.dataclass(frozen=True)
class Layout:
    """One kind of file.

    `mark` and `header` are patterns for text without quotes, in which a comma stands for any of
    the usual separators and one blank for any number of them.

    Attributes
    ----------
    header : str
        Matches the line above the rows, which names the columns unless `names` does.
    mark : str
        What the start of such a file holds, if `header` is not enough.
    names : sequence of str, or callable
        The columns' names, or a function of the lines above the rows that gives them.
    optional : int
        How many of a row's last fields may be absent.
    separator : str, optional
        By default it is found from the header or the first row. A blank is any run of blanks.
    clean : callable, optional
        Rewrites each row before it is split. One that comes back empty is no row.
    prepare : callable, optional
        Reshapes or checks the table.
    time : tuple of str, or callable
        The column of dates; or those of the year, month, day and hour.
    columns : sequence of Column, or callable
        The series. Those that a file lacks are passed over.
    missing, words
        Codes for no value in every series, and patterns of text with the numbers they stand for.
    meanings : mapping
        What the quality flags mean.
    station_columns, station_labels : mapping
        For ``site`` and each of a station's facts, the column that holds it, or a pattern that
        finds it above the rows.
    kept_columns : tuple of str
        Facts of a station that are coordinates under their columns' own names.
    keeps_lone_name : bool
        Whether a file's only series has the name of its column, as in an ordinary table.
    locate : callable, optional
        Gives further facts by station id; those under "" are of the table's only station.
    count : str
        A pattern that finds the number of rows that the file declares.
    code_page : str
        The agency's encoding, for a file that is not in Unicode.
    conversion : str
        What ``gridfreq info`` says of the layout, beyond scales and missing codes.
    caution : str
        A warning, for a layout so bare that another table could look like it.
    """

    time: tuple[str, ...] | Callable[[Rows], Array]
    columns: Sequence[Column] | Callable[[Rows], Iterable[Column]]
    header: str = ""
    mark: str = ""
    names: Sequence[str] | Callable[[str], Sequence[str]] = ()
    optional: int = 0
    separator: str | None = None
    decimal_comma: bool = False
    clean: Callable[[str], str] | None = None
    prepare: Callable[[Rows], Rows] | None = None
    missing: tuple[float, ...] = ()
    words: Mapping[str, float] = dataclasses.field(default_factory=dict)
    meanings: Mapping[str, str] = dataclasses.field(default_factory=dict)
    station_columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    station_labels: Mapping[str, str] = dataclasses.field(default_factory=dict)
    kept_columns: tuple[str, ...] = ()
    keeps_lone_name: bool = False
    locate: Callable[[Rows], Mapping[str, Mapping[str, str | float]]] | None = None
    count: str = ""
    code_page: str = "cp1252"
    conversion: str = ""
    caution: str = ""


def in_degrees(x: float, y: float, epsg: int) -> dict[str, str | float]:
    """The longitude and latitude of a point on a national grid; nothing if that is unknown."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        lon, lat = Transformer.from_crs(epsg, 4326, always_xy=True).transform(x, y)
    except ProjError:
        return {}
    return {"lon": round(lon, 5), "lat": round(lat, 5)}
