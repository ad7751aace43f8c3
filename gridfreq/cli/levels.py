"""``gridfreq levels``: further periods, limits and maps from a saved fit."""

from pathlib import Path

from gridfreq.cli import analysis, change
from gridfreq.cli.computing import computing
from gridfreq.cli.exporting import EXPORTS, require_exportable
from gridfreq.cli.presentation import save_table
from gridfreq.cli.settings import Settings
from gridfreq.diagnostics.cautions import cautions
from gridfreq.errors import InputError, require_count, require_fraction
from gridfreq.fits.joined import as_fit
from gridfreq.io import open_dataset, save
from gridfreq.io.provenance import overlap
from gridfreq.io.scratch import scratch_folder
from gridfreq.io.writing import publish, require_replaceable
from gridfreq.report.answer import runs_dry
from gridfreq.report.figures import draw_maps
from gridfreq.report.page import level_table
from gridfreq.report.words import figure

#: The settings of a run that still apply once the fit is made.
FLAGS = ("periods", "interval", "predictive", "at", "seed", "out", "format")


def levels_from(path: str, settings: Settings, overwrite: bool) -> None:
    """Write the levels of the fit at `path`, all files or none, and print them in brief."""
    out = Path(settings.out or "gridfreq-levels").expanduser()
    if out.is_file() or (out / "report.html").exists():
        raise InputError(f"{out} is a file, or holds a run with its report: choose another --out.")
    require_count("--seed", settings.seed, 0)
    if settings.interval is not None:
        require_fraction("--interval", settings.interval)
    name = "return_levels.zarr" if settings.format == "zarr" else "return_levels.nc"
    names = [name, "return_levels.csv", "return_levels.png", EXPORTS.get(settings.format, name)]
    for target in (out / name for name in names):
        if overlap(target, path) or (target.exists() and not overwrite):
            raise InputError(f"{target} exists: pass --overwrite, or choose another --out.")
        require_replaceable(target)
    with open_dataset(path, missing=False) as saved:
        if "gridfreq_format" not in saved.attrs or "scale" not in saved:
            raise InputError(f"{path} is no fit: pass the fit.nc that 'gridfreq run' wrote.")
        fit, climate = change.at_chosen(as_fit(saved), settings)
        require_exportable(fit, settings.format)
        levels = analysis.derive_levels(fit, settings)
        with computing(settings):
            levels, doubts = levels.compute(), cautions(fit, settings.periods)
    with scratch_folder(out.resolve().parent, claim=out) as scratch:
        drafts = scratch / "drafts"
        save(levels, drafts / name)
        save_table(levels.transpose(..., "return_period"), drafts / "return_levels.csv")
        if settings.format in EXPORTS:
            save(levels.transpose(..., "return_period"), drafts / EXPORTS[settings.format])
        if picture := draw_maps(levels).get("return_levels"):
            (drafts / "return_levels.png").write_bytes(picture.png)
        written = {out / draft.name: draft for draft in sorted(drafts.iterdir())}
        stale = [
            out / name for name in names if (out / name).exists() and out / name not in written
        ]
        publish(written, scratch)
    print(*(f"Wrote {target}" for target in written), sep="\n")
    print(*(f"Kept {target}, which is not from this fit\n" for target in stale), sep="", end="")
    if not (table := level_table(levels, runs_dry(fit, levels))).empty:
        units = levels["return_level"].attrs.get("units", "1")
        print("Return levels", *filter(None, [climate, "" if units == "1" else f"({units})"]))
        print(table.map(figure).to_string())
    for doubt in doubts:
        print(f"Caution: {doubt}")
