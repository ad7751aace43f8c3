"""Everything that decides a run, as one table: its flags, their help and their defaults."""

import shlex
from argparse import ArgumentParser, BooleanOptionalAction
from collections.abc import Collection, Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gridfreq.cf.conversion import split_units
from gridfreq.cli.exporting import EXPORTS
from gridfreq.distributions import LAWS
from gridfreq.estimators import METHODS
from gridfreq.io.readers import READERS
from gridfreq.models import DEFAULT_MODEL, MODELS
from gridfreq.regional.partitions import METHODS as CLUSTERINGS

#: The second is the name of the confidence level in Python.
INTERVAL_FLAGS = ("--interval", "--level")


def _option(group: str, text: str, default: Any = None, **parsing: Any) -> Any:
    return field(default=default, metadata={"group": group, "help": text, **parsing})


def _number_or_word(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def level(text: str) -> float | str:
    """A number, or a number with units, which stays text. argparse's errors show this name."""
    try:
        return float(text)
    except ValueError:
        split_units(text, "The level")  # refuses other text
        return text.strip()


def named_numbers(pairs: Iterable[str]) -> dict[str, float]:
    """Read arguments of the form NAME=NUMBER. What is no number becomes NaN."""
    numbers = {}
    for pair in pairs:
        name, _, text = pair.rpartition("=")
        try:
            numbers[name] = float(text)
        except ValueError:
            numbers[name] = np.nan
    return numbers


class Setting(NamedTuple):
    """A flag's default, and its group, its help and how argparse reads it."""

    default: Any
    parsing: dict[str, Any]


def _model_options() -> dict[str, tuple[Field[Any], list[str]]]:
    """Each option that a model declares, and the models that have it, by the name of its flag."""
    options: dict[str, tuple[Field[Any], list[str]]] = {}
    for name, model in MODELS.items():
        for option in fields(model):
            options.setdefault(option.metadata.get("flag", option.name), (option, []))[1].append(
                name
            )
    return options


@dataclass(frozen=True)
class Settings:
    """The options of ``gridfreq run``. The groups "input", "events" and "fit" are the API's."""

    input: list[str] | None = _option("source", "given without a flag", nargs="*")
    reader: str | None = _option(
        "input", f"in place of the recognised one: {', '.join(READERS)}", metavar="NAME"
    )
    sheet: str | None = _option("input", "the sheet of a workbook")
    group: str | None = _option("input", "the group of a netCDF-4 file or a zarr store")
    var: str | None = _option("input", "the variable or column, if the file has several")
    dim: str | None = _option("input", "the time dimension or column, if it is not found")
    missing: list[Any] | None = _option(
        "input",
        "numbers or words that stand for no value; 'none' keeps -9999 and the like",
        nargs="+",
        action="extend",
        type=_number_or_word,
    )
    units: str | None = _option("input", "the units of the values, such as 'm3 s-1'")
    time_units: str | None = _option("input", "what numeric times count: 'days since 1900-01-01'")
    layout: str | None = _option(
        "input", "whether a table's columns are sites or variables", choices=("wide", "variables")
    )
    site: str | None = _option("input", "the column of a long table that names the sites")
    coordinates: str | None = _option("input", "a table of the sites' lon and lat", metavar="FILE")
    replace: list[str] | None = _option(
        "input", "numbers for words in a table", nargs="+", action="extend", metavar="WORD=NUMBER"
    )
    dayfirst: bool | None = _option(
        "input", "01/02/2000 is in February", action=BooleanOptionalAction
    )
    date_format: str | None = _option("input", "the dates' pattern, such as %%d/%%m/%%y")
    decimal: str | None = _option("input", "a table's decimal mark")
    separator: str | None = _option("input", "the character between a table's fields")
    encoding: str | None = _option("input", "a table's text encoding, such as cp1250")

    start: str | None = _option("part", "the first year, month or day", metavar="DATE")
    end: str | None = _option("part", "the last one, which is included", metavar="DATE")
    bbox: list[float] | None = _option(
        "part",
        "the cells in this box",
        nargs=4,
        type=float,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
    )
    point: list[float] | None = _option(
        "part", "the nearest cell", nargs=2, type=float, metavar=("LON", "LAT")
    )
    select: list[str] | None = _option(
        "part", "the sites with these names", nargs="+", metavar="NAME"
    )
    polygons: str | None = _option("part", "average a grid over these catchments", metavar="FILE")
    label: str | None = _option("part", "the field that names the polygons", metavar="FIELD")

    fill: float | None = _option(
        "model", "the value of missing steps, such as 0 where they mean no drought", type=float
    )

    threshold: float | str | None = _option(
        "events", "steps below it are dry: a number, or one with units, as '1 mm/day'", type=level
    )
    quantile: float | None = _option("events", "threshold as a quantile; Q80 is 0.2", type=float)
    by: str | None = _option("events", "a quantile for each month or dayofyear")
    window: int | None = _option("events", "days or months pooled for that quantile", type=int)
    reference: list[Any] | None = _option(
        "events", "the period of that quantile", nargs=2, metavar=("FIRST", "LAST")
    )
    inclusive: bool | None = _option(
        "events", "a step at the threshold is dry", action=BooleanOptionalAction
    )
    accumulate: int | None = _option("events", "steps of a moving sum", type=int)
    smooth: int | None = _option("events", "steps of a moving mean", type=int)
    bridge: int | None = _option("events", "interpolate gaps of up to this many steps", type=int)
    pooling: str | None = _option("events", "time, volume, sequent_peak or two_threshold")
    max_gap: int | None = _option("events", "most wet steps between pooled spells", type=int)
    max_ratio: float | None = _option("events", "largest surplus over deficit to pool", type=float)
    normal: float | str | None = _option("events", "the second threshold", type=level)
    normal_quantile: float | None = _option("events", "that threshold as a quantile", type=float)
    min_duration: int | None = _option("events", "drop shorter events", type=int)
    min_deficit: float | str | None = _option("events", "drop smaller events", type=level)

    peaks: bool | None = _option(
        "peaks", "fit the peaks above --threshold or --quantile", action=BooleanOptionalAction
    )
    separation: int | float | str | None = _option(
        "peaks",
        "the least time between them: steps, or as 72h (default: 30D)",
        type=_number_or_word,
    )

    measure: str = _option("model", "the event variable to fit", "deficit")
    measures: list[str] | None = _option(
        "model", "several of them, each in a folder of its own", nargs="+", metavar="NAME"
    )
    compare: list[str] | None = _option(
        "model",
        "test other models on unseen years, such as gumbel pot mevd:gamma",
        nargs="+",
        metavar="MODEL",
    )
    above: float | str | None = _option(
        "model", "pot, mevd, smev: fit the excesses over this", type=level
    )
    periods: tuple[float, ...] = _option(
        "model", "return periods in years", (10, 50, 100), nargs="+", type=_number_or_word
    )
    model: str = _option("fit", "the model", DEFAULT_MODEL)
    dist: str | None = _option("fit", ", ".join(LAWS))
    method: str | None = _option("fit", ", ".join(METHODS))
    block: int | str = _option("fit", "years in a block, or auto", 1, type=_number_or_word)
    year_start: int = _option("fit", "the month in which a year starts", 1, type=int)
    min_coverage: float = _option("fit", "share of a block that must be observed", 0.8, type=float)
    months: list[int] | None = _option(
        "fit", "one season of each year, such as 6 7 8", nargs="+", type=int, metavar="MONTH"
    )
    min_size: int = _option("fit", "the fewest values that a cell is fitted to", 5, type=int)
    location: float | str | None = _option(
        "fit", "a fixed lower bound, or free", type=_number_or_word
    )
    interval: float | None = _option(
        "model", "add confidence limits at this level, such as 0.9", type=float, metavar="LEVEL"
    )
    predictive: bool | None = _option(
        "model", "give levels that allow for the error of the fit", action=BooleanOptionalAction
    )
    event: str | None = _option(
        "model",
        "say how rare the drought of this time was: 1921, 2003-08-15 or 2018-06/2018-09",
        metavar="DATE",
    )
    durations: list[int] | None = _option(
        "model", "also give levels for means of these many steps", nargs="+", type=int, metavar="N"
    )
    joint: bool | None = _option(
        "model", "also fit duration and deficit together", action=BooleanOptionalAction
    )
    seed: int = _option("model", "for intervals, clusters and tests", 0, type=int)

    trend: bool | None = _option(
        "change", "test the block extremes for a trend", action=BooleanOptionalAction
    )
    covariates: list[str] | None = _option(
        "change", "let the law follow time, or variables of the input", nargs="+", metavar="NAME"
    )
    varying: list[str] | None = _option(
        "change", "what follows them", nargs="+", choices=("location", "scale", "p0")
    )
    at: list[str] | None = _option(
        "change",
        "their values for the levels (default: the last year)",
        nargs="+",
        metavar="NAME=NUMBER",
    )

    regions: int | float | str | None = _option(
        "regions",
        "pool sites in N regions, as many as the gap statistic finds, or those of a variable",
        type=_number_or_word,
        metavar="N|gap|NAME",
    )
    neighbours: int | None = _option(
        "regions", "pool each site with the nearest, N in all", type=int, metavar="N"
    )
    shrink: bool | None = _option(
        "regions", "let each cell borrow from those near it", action=BooleanOptionalAction
    )
    traits: list[str] | None = _option(
        "regions",
        "cluster, shrink or find neighbours by these variables (default: position, and for "
        "clusters also the events' size and frequency)",
        nargs="+",
        metavar="NAME",
    )
    index: list[str] | None = _option(
        "regions",
        "give levels to sites with no record, from their estimated index: a variable of the "
        "input, or a number for each such site",
        nargs="+",
        metavar="NAME|SITE=NUMBER",
    )
    clustering: str = _option("regions", "the method", "kmeans", choices=tuple(CLUSTERINGS))
    weights: str = _option("regions", "of the sites", "length", choices=("length", "equal"))

    workers: int | None = _option("dask", "start this many worker processes", type=int, metavar="N")
    memory_limit: str | None = _option("dask", "for each of them, such as 2GB", metavar="SIZE")
    scheduler: str | None = _option("dask", "use a running dask cluster", metavar="ADDRESS")
    out: str | None = _option(
        "files", "the results' folder (default: gridfreq-COMMAND)", metavar="FOLDER"
    )
    scratch: str | None = _option(
        "files", "where large map-wise input is staged (default: beside --out)", metavar="FOLDER"
    )
    format: str = _option(
        "files",
        "netcdf or zarr for the results; the others add a file of return levels",
        "netcdf",
        choices=("netcdf", "zarr", *EXPORTS),
    )

    #: The values of the options that the models declare, by the names of their flags.
    model_options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def table(cls) -> dict[str, Setting]:
        """Every setting: the fields above, and the options of the models."""
        table = {f.name: Setting(f.default, dict(f.metadata)) for f in fields(cls) if f.metadata}
        table["model"].parsing["help"] = ", ".join(MODELS)
        for flag, (option, owners) in _model_options().items():
            parsing = {k: v for k, v in option.metadata.items() if k not in ("check", "flag")}
            text = f"{', '.join(owners)}: {parsing['help']}"
            text += "" if option.default is None else f" (default: {option.default})"
            table[flag] = Setting(None, parsing | {"group": "fit", "help": text})
        return table

    @classmethod
    def of(cls, **values: Any) -> "Settings":
        """Settings from the names in `table`."""
        own = {name: values.pop(name) for name in _model_options() if name in values}
        return cls(**values, model_options=own)

    def value(self, name: str) -> Any:
        """The value of one of the names in `table`."""
        return self.model_options.get(name) if name in _model_options() else getattr(self, name)

    def dim_of(self, values: xr.DataArray) -> str | None:
        """``--dim``, unless an earlier step has replaced that dimension in these values."""
        return self.dim if self.dim in values.dims else None

    def fitting(self) -> dict[str, Any]:
        """The options of ``fit``."""
        keywords = {flag: option.name for flag, (option, _) in _model_options().items()}
        return {keywords.get(name, name): value for name, value in self.section("fit").items()}

    @classmethod
    def names(cls, group: str) -> list[str]:
        """The settings of one group."""
        return [name for name, setting in cls.table().items() if setting.parsing["group"] == group]

    @classmethod
    def add_flags(
        cls, parser: ArgumentParser, only: Collection[str] | None = None, **titles: str
    ) -> None:
        """Add a flag for every setting, or only some. One that is not given parses as None.

        `titles` replace those of some groups.
        """
        groups: dict[str, Any] = {}
        for name, setting in cls.table().items():
            if name == "input" or (only is not None and name not in only):
                continue
            parsing = dict(setting.parsing)
            title = (_TITLES | titles)[parsing.pop("group")]
            if title not in groups:
                groups[title] = parser.add_argument_group(title)
            if setting.default is not None:
                shown = " ".join(map(str, np.ravel(setting.default)))
                parsing["help"] += f" (default: {shown})"
            flags = INTERVAL_FLAGS if name == "interval" else ["--" + name.replace("_", "-")]
            groups[title].add_argument(*flags, **parsing)

    def section(self, name: str) -> dict[str, Any]:
        """The settings of one group that have a value."""
        values = {setting: self.value(setting) for setting in self.names(name)}
        return {setting: value for setting, value in values.items() if value is not None}

    @property
    def pools(self) -> bool:
        """Whether sites borrow from each other."""
        return self.regions is not None or self.neighbours is not None or bool(self.shrink)

    @property
    def regions_are_given(self) -> bool:
        """Whether ``--regions`` names a variable."""
        return isinstance(self.regions, str) and self.regions != "gap"

    def decisive(self) -> dict[str, Any]:
        """The settings that shape the results, without where to compute and where to write."""
        values = {name: self.value(name) for name in self.table()}
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in values.items()
            if value is not None and name not in (*self.names("dask"), "out", "scratch")
        }

    def flags(self, group: str) -> list[str]:
        """The arguments that give one group its values."""
        return _arguments(self.section(group))

    def command(self, name: str) -> str:
        """The command line that gives the same results."""
        usual = Settings().decisive()
        given = {key: value for key, value in self.decisive().items() if value != usual.get(key)}
        return shlex.join(["gridfreq", name, *given.pop("input", []), *_arguments(given)])

    def reading(self) -> dict[str, Any]:
        """The options of `open_dataset`."""
        options = self.section("input")
        if self.missing == ["none"]:
            options["missing"] = False
        if self.replace is not None:
            pairs = [pair.rpartition("=") for pair in self.replace]
            options["replace"] = {word: _number_or_word(number) for word, _, number in pairs}
        return options


def _arguments(values: dict[str, Any]) -> list[str]:
    arguments = []
    for name, value in values.items():
        arguments.append(("--no-" if value is False else "--") + name.replace("_", "-"))
        if not isinstance(value, bool):
            for one in value if isinstance(value, list | tuple) else [value]:
                arguments.append(
                    str(one).removesuffix(".0") if isinstance(one, float) else str(one)
                )
    return arguments


_TITLES = {
    "input": "input",
    "part": "part of the input",
    "peaks": "peaks, in place of droughts",
    "change": "change over time",
    "events": "drought events (with no threshold, the values themselves are fitted)",
    "model": "model",
    "fit": "model",
    "regions": "regions",
    "dask": "dask (with none of these, threads do the work)",
    "files": "files",
}
