"""The commands, their help and their flags."""

import importlib
import re
from argparse import ArgumentParser
from collections.abc import Collection
from pathlib import Path
from typing import Any, NoReturn

import gridfreq

_INPUT = "grids, tables or agencies' files: paths, a glob or a URL"
_EXAMPLES = """\
  gridfreq demo
  gridfreq info flows.csv
  gridfreq run owda.nc --var pdsi --threshold -1 --dist gpd --out results
  gridfreq levels results/fit.nc --periods 20 200 --interval 0.9"""
#: What each command does, and examples of it.
_COMMANDS = {
    "run": (
        "go from a file to return levels, a map and a report",
        """\
  gridfreq run owda.nc --var pdsi --threshold -1 --dist gpd --out results
  gridfreq run flows.csv --quantile 0.2 --measures deficit duration
  gridfreq run flows.csv --model minima --smooth 7 --select Brno --trend
  gridfreq run rain.nc --polygons basins.shp --start 1961 --quantile 0.1
  gridfreq run maxima.csv --dist gev --compare gumbel gpd""",
    ),
    "demo": ("do the same on a synthetic drought atlas", "  gridfreq demo --regions 4"),
    "info": ("show what is understood of a file, and suggest a run", "  gridfreq info flows.csv"),
    "levels": (
        "give further periods, limits and maps from a saved fit",
        "  gridfreq levels results/fit.nc --periods 20 200 --interval 0.9",
    ),
    "change": (
        "compare the return levels of two periods",
        """\
  gridfreq change runoff.nc --quantile 0.2 --before 1971 2000 --after 2071 2100
  gridfreq change historical.nc --later ssp585.nc --model minima --smooth 7""",
    ),
    "attribute": (
        "say how much likelier a covariate, such as warming, has made one event",
        "  gridfreq attribute spei.csv --var spei --model minima --dist normal --event 2023 \\\n"
        "      --covariates gmst --counterfactual gmst=-1.2",
    ),
    "track": (
        "follow each drought through space and time, and report the greatest",
        """\
  gridfreq track owda.nc --var pdsi --threshold -1 --min-area 500000
  gridfreq track soil.nc --quantile 0.2 --by month --min-area 25000 --measure peak_area""",
    ),
    "bilan": (
        "turn weather into runoff with the BILAN model",
        "  gridfreq bilan weather.nc flows.csv --out runoff.nc",
    ),
}


class _Parser(ArgumentParser):
    def __init__(self, *args: Any, examples: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._examples = examples
        self._negative_number_matcher = re.compile(r"-\.?\d")  # else -1e-5 is taken for a flag

    def format_help(self) -> str:
        return f"Examples:\n{self._examples}\n\n{super().format_help()}"

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}. See '{self.prog} --help'.\n")


def parser_for(arguments: Collection[str]) -> ArgumentParser:
    """The parser. Only a command that is named gets its flags, whose tables are slow to import."""
    parser = _Parser(
        prog="gridfreq", description="Drought return levels for every cell.", examples=_EXAMPLES
    )
    parser.add_argument("--version", action="version", version=gridfreq.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (text, examples) in _COMMANDS.items():
        operand = {"demo": "", "levels": " FIT"}.get(name, " FILE ...")
        command = commands.add_parser(
            name,
            help=text,
            description=text,
            usage=f"gridfreq {name}{operand} [flags]",
            allow_abbrev=False,
            examples=examples,
        )
        command.set_defaults(command=name)
        if name in arguments:
            _add_flags(command, name)
    return parser


def _add_flags(parser: ArgumentParser, name: str) -> None:
    from gridfreq.cli import climates
    from gridfreq.cli.levels import FLAGS
    from gridfreq.cli.settings import Settings

    if name == "info":
        parser.add_argument("input", nargs="+", help=_INPUT)
        Settings.add_flags(parser, only=Settings.names("input"))
        return
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    if name in ("bilan", "track"):
        importlib.import_module(f"gridfreq.cli.{name}").add_flags(parser)
        return
    if name in ("change", "attribute"):
        climates.add_flags(parser, name)
        return
    if name == "levels":
        parser.add_argument("fit", help="the fit.nc or fit.zarr of a run, or one saved in Python")
        Settings.add_flags(parser, only=[*FLAGS, *Settings.names("dask")])
        return
    if name == "run":
        parser.add_argument("input", nargs="*", help=_INPUT)
    parser.add_argument(
        "--resume", action="store_true", help="go on with a long run that was stopped or killed"
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="settings in TOML, which flags override"
    )
    Settings.add_flags(parser)
