"""``gridfreq levels``: further periods, limits and maps from a saved fit."""

from pathlib import Path

from gridfreq.cli import analysis, trends
from gridfreq.cli.computing import computing
from gridfreq.cli.exporting import EXPORTS, require_exportable
from gridfreq.cli.presentation import level_lines, save_table
from gridfreq.cli.results import ResultFolder
from gridfreq.cli.settings import Settings
from gridfreq.diagnostics.cautions import cautions
from gridfreq.errors import InputError, require_count, require_fraction
from gridfreq.fits.joined import as_fit
from gridfreq.io import open_dataset, save
from gridfreq.report.figures import draw_maps

#: The settings of a run that still apply once the fit is made.
FLAGS = ("periods", "interval", "predictive", "at", "seed", "out", "format")


def levels_from(path: str, settings: Settings, overwrite: bool) -> None:
    """Write the levels of the fit at `path`, all files or none, and print them in brief."""
    out = Path(settings.out or "gridfreq-levels").expanduser()
    if (out / "report.html").exists():
        raise InputError(f"{out} holds a run with its report: choose another --out.")
    require_count("--seed", settings.seed, 0)
    if settings.interval is not None:
        require_fraction("--interval", settings.interval)
    name = "return_levels.zarr" if settings.format == "zarr" else "return_levels.nc"
    names = [name, "return_levels.csv", "return_levels.png", EXPORTS.get(settings.format, name)]
    folder = ResultFolder(out, names)
    folder.require_free([path], overwrite)
    with open_dataset(path, missing=False) as saved:
        if "gridfreq_format" not in saved.attrs or "scale" not in saved:
            raise InputError(f"{path} is no fit: pass the fit.nc that 'gridfreq run' wrote.")
        fit, climate = trends.at_chosen(as_fit(saved), settings)
        require_exportable(fit, settings.format)
        levels = trends.with_climate(analysis.derive_levels(fit, settings), fit, climate)
        with computing(settings):
            levels, doubts = levels.compute(), cautions(fit, settings.periods)
    with folder.drafting() as drafts:
        save(levels, drafts / name)
        save_table(levels.transpose(..., "return_period"), drafts / "return_levels.csv")
        if settings.format in EXPORTS:
            save(levels.transpose(..., "return_period"), drafts / EXPORTS[settings.format])
        if picture := draw_maps(levels).get("return_levels"):
            (drafts / "return_levels.png").write_bytes(picture.png)
    for line in level_lines(fit, levels, climate):
        print(line)
    for doubt in doubts:
        print(f"Caution: {doubt}")
