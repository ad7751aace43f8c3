"""``gridfreq track``: from a grid to a catalogue of its droughts, their labels and a report."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import select
from gridfreq.cli import selection
from gridfreq.cli.computing import computing
from gridfreq.cli.results import ResultFolder
from gridfreq.cli.settings import INTERVAL_FLAGS, Settings, level
from gridfreq.errors import InputError, require_count, require_fraction
from gridfreq.events.catalogue import MEASURES
from gridfreq.fits.spec import FitSpec
from gridfreq.io import open_dataset, save

#: The flags that say which steps are dry.
_DRY = ("threshold", "quantile", "by", "window", "reference", "inclusive")
_SHARED = ("start", "end", "bbox", "seed", "out")
_LABELS = {"netcdf": "labels.nc", "zarr": "labels.zarr"}


def add_flags(parser: ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    add = parser.add_argument
    add("input", nargs="+", help="a grid: paths, a glob or a URL")
    add("--min-area", required=True, type=level, metavar="KM2", help="drop smaller patches")
    add("--cell-area", metavar="NAME", help="the input's variable with areas of your own")
    add("--measure", choices=MEASURES, default="severity", help="to rank by (default: severity)")
    add("--above", type=float, metavar="SIZE", help="pot, mevd, smev: fit only greater droughts")
    add("--top", type=int, default=10, metavar="N", help="droughts in the report (default: 10)")
    add(
        *INTERVAL_FLAGS,
        type=float,
        default=0.9,
        metavar="LEVEL",
        help="of the limits (default: 0.9)",
    )
    add("--format", choices=list(_LABELS), help="of the labels (default: netcdf)")
    groups = (flag for group in ("input", "fit", "dask") for flag in Settings.names(group))
    Settings.add_flags(parser, only=[*groups, *_DRY, *_SHARED], events="dry steps")


def run_track(parsed: Namespace, settings: Settings) -> None:
    """Track the droughts, rate each by a fit to them all, and publish all files or none."""
    from gridfreq.report import brief, droughts

    top = require_count("--top", parsed.top)
    limits: dict[str, Any] = {
        "level": require_fraction("--interval", parsed.interval),
        "seed": require_count("--seed", settings.seed, 0),
    }
    pngs = [f"{name}.png" for name in droughts.FIGURES]
    out = Path(settings.out or "gridfreq-track").expanduser()
    folder = ResultFolder(out, ["catalogue.csv", _LABELS[settings.format], "track.html", *pngs])
    folder.require_free(parsed.input, parsed.overwrite)
    with ExitStack() as stack:
        series, area = _field(parsed, settings, stack)
        fitting = _fit_options(series, settings)
        stack.enter_context(computing(settings))
        dry = {name: settings.value(name) for name in (*_DRY, "dim")}
        tracked = series.drought.track(min_area=parsed.min_area, cell_area=area, **dry)
        fit = tracked.drought.fit(settings.measure, **fitting)
        rated = _rated(tracked, fit, limits)
        with folder.drafting() as drafts:
            save(rated.drought.to_table(), drafts / "catalogue.csv")
            labels = save(rated, drafts / _LABELS[settings.format])
            # The figures need few steps, which the saved labels give without reading the input.
            with open_dataset(labels, chunks={}, missing=False) as saved:
                rated = rated.assign({n: saved[n].variable for n in ("label", "shortfall")})
                ranking = droughts.Ranking.of(rated, fit, settings.measure, top, **limits)
                finding, doubts = droughts.of_droughts(ranking), droughts.doubts_of(ranking)
                page = drafts / "track.html"
                brief.write(page, finding, [*doubts, *parsed.warnings], parsed.arguments)
    print(finding.text(doubts))


def _field(
    parsed: Namespace, settings: Settings, stack: ExitStack
) -> tuple[xr.DataArray, xr.DataArray]:
    """The chosen part of the input, in the file's own chunks, and the areas of its cells."""
    from gridfreq.tracking.grid import Grid

    def opened(**changes: Any) -> xr.Dataset:
        options = settings.reading() | changes
        return stack.enter_context(open_dataset(parsed.input, chunks={}, **options))

    data, given = opened(), None
    series = select(data)
    if parsed.cell_area is not None:
        given = opened(var=None, units=None).get(parsed.cell_area)
        if given is None:
            raise InputError(
                f"The input has no variable {parsed.cell_area!r}: pass as --cell-area the name of "
                "one that has an area for each cell."
            )
    # On the whole grid, since a cell at the rim of a box reaches halfway to one outside it.
    area = Grid.of(series, data, given).cell_areas()
    part = selection.in_time(series.assign_coords(cell_area=area), settings)
    part = selection.in_space(part, settings)
    return part.drop_vars("cell_area"), part["cell_area"].reset_coords(drop=True)


def _fit_options(series: xr.DataArray, settings: Settings) -> dict[str, Any]:
    """The options of ``fit``. Wrong ones are refused before tracking has taken its time."""
    options = {"threshold": settings.above, **settings.fitting()}
    time = series[TimeAxis.of(series, settings.dim).dim].reset_coords(drop=True)
    trial = xr.ones_like(time, dtype=float).rename("trial").drop_attrs(deep=False).chunk()
    if FitSpec.of(trial.drought.fit(dim=time.name, **options)).model.tail != "upper":
        raise InputError("A great drought is a high extreme: pass a --model such as maxima or pot.")
    return options


def _rated(tracked: xr.Dataset, fit: xr.Dataset, limits: dict[str, Any]) -> xr.Dataset:
    """The droughts with their return periods."""
    rarity = fit.drought.rarity(tracked.drop_dims(tracked["label"].dims), **limits)
    return tracked.assign({n: rarity[n].variable for n in ("return_period", "lower", "upper")})
