"""Compute a run and publish its files: all of them, or none."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import select
from gridfreq.cli import analysis, folder, questions, runfile
from gridfreq.cli.computing import computing
from gridfreq.cli.exporting import EXPORTS, require_exportable
from gridfreq.cli.presentation import PRESENTED, present
from gridfreq.cli.settings import Settings
from gridfreq.diagnostics.summary import status_counts
from gridfreq.errors import InputError
from gridfreq.events.runs import POOLING_DEFAULTS
from gridfreq.io import open_dataset, save
from gridfreq.io.provenance import overlap
from gridfreq.io.reader import conversions
from gridfreq.io.scratch import scratch_folder
from gridfreq.io.sources import local_paths
from gridfreq.io.writing import publish, require_replaceable
from gridfreq.report import Findings
from gridfreq.report.questions import rarity_sentences

_SUFFIXES = {"netcdf": ".nc", "zarr": ".zarr"}
_RESULTS = ("return_levels", "fit", "rarity", "severity_duration")
#: Every file that a run can write.
_FILES = (
    *(name + suffix for name in _RESULTS for suffix in _SUFFIXES.values()),
    *PRESENTED,
    *EXPORTS.values(),
    runfile.NAME,
)


@dataclass(frozen=True)
class Job:
    """A command as it was given. `warnings` grows as the run goes on."""

    name: str
    settings: Settings
    config: Path | None
    overwrite: bool
    warnings: Sequence[str]

    @property
    def out(self) -> Path:
        """The results' folder."""
        return Path(self.settings.out or f"gridfreq-{self.name}").expanduser()


def run(job: Job, open_input: Callable[[str | None, Path], xr.Dataset]) -> None:
    """Analyse the input, write the results, and say how the cells fared.

    `open_input` gets the variable to read, and a folder to stage data in.
    """
    if job.out.exists() and not job.out.is_dir():
        raise InputError(f"{job.out} is a file: pass a folder as --out.")
    with scratch_folder(_beside(job.out.resolve()), claim=job.out) as scratch:
        files = _replaceable_files(job)
        drafts = scratch / "drafts"
        with ExitStack() as stack:
            findings = _analyse(
                job.settings,
                lambda var: stack.enter_context(open_input(var, scratch)),
                drafts,
                stack,
            )
            command = job.settings.command(job.name)
            doubts = present(findings, drafts, command, job.warnings, job.settings.format)
            answers = list(rarity_sentences(findings))
            counts = status_counts(findings.fit)
        if runfile.NAME in files:
            (drafts / runfile.NAME).write_text(runfile.text(job.settings, job.name), "utf-8")
        news = _publish(job, drafts, scratch)
    print(*news, sep="\n")
    for answer in answers:
        print(answer)
    for doubt in doubts:
        print(f"Caution: {doubt}")
    print(f"{counts['fitted']} of {sum(counts.values())} cells fitted.")
    for cause, count in list(counts.items())[1:]:
        print(f"  {count} not fitted: {cause}")


def _analyse(
    settings: Settings, open_input: analysis.Opener, drafts: Path, stack: ExitStack
) -> Findings:
    """Save the results as drafts. `stack` keeps them open, and any cluster running."""

    def saved(path: Path, result: xr.Dataset) -> xr.Dataset:
        path = save(result, path.with_suffix(_SUFFIXES.get(settings.format, ".nc")))
        return stack.enter_context(open_dataset(path, missing=False))

    data = open_input(settings.var)
    series = select(data)
    lazy_fit = analysis.fit_input(series, settings)
    require_exportable(lazy_fit, settings.format)
    inputs = analysis.per_cell_inputs(data, open_input, settings, lazy_fit["status"])
    observed = questions.observed(series, lazy_fit, settings)
    questions.by_duration(series.chunk(), settings, {})  # refuses what is wrong, at once
    stack.enter_context(computing(settings))
    pooled = settings.regions is not None or settings.shrink
    fit = at_site = saved(drafts.parent / "at_site" if pooled else drafts / "fit", lazy_fit)
    regional = analysis.form_regions(at_site, inputs, settings)
    if pooling := analysis.pooling(regional, inputs, settings):
        fit = saved(drafts / "fit", at_site.drought.regionalize(**pooling))
    rarity = observed and saved(drafts / "rarity", questions.rarity_of(observed, fit, settings))
    durations = questions.by_duration(series, settings, pooling)
    names = [os.path.basename(path.rstrip("/").partition("?")[0]) for path in settings.input or []]
    source = ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
    events = settings.section("events")
    return Findings(
        title=" — ".join(filter(None, [str(data.attrs.get("title", "")), source])),
        quantity=Quantity.of(series),
        axis=TimeAxis.of(series, settings.dim),
        fill=settings.fill,
        events=POOLING_DEFAULTS[events.get("pooling")] | events,
        at_site=at_site,
        fit=fit,
        levels=saved(drafts / "return_levels", analysis.derive_levels(fit, settings)),
        regional=regional,
        seed=settings.seed,
        conversions=conversions(data),
        rarity=rarity,
        durations=durations and saved(drafts / "severity_duration", durations),
    )


def _publish(job: Job, drafts: Path, scratch: Path) -> list[str]:
    """Put the drafts in the place of an earlier run's files, and say what was done."""
    files = _replaceable_files(job)  # once more, since the folder may have changed meanwhile
    earlier = folder.Earlier.of(job.out, files)
    folder.list_in_report(drafts)
    written = {job.out / draft.name: draft for draft in sorted(drafts.iterdir())}
    moves: dict[Path, Path | None] = {}
    news = [f"Wrote {path}" for path in written]
    for name in files:
        path = job.out / name
        if not path.exists():
            continue
        if path in written:
            if not earlier.is_unchanged(name):
                moves[spare := folder.spare_name(path)] = path
                news.append(f"Moved {path}, which is not as a run wrote it, to {spare.name}")
        elif earlier.is_unchanged(name):  # beside the new results, it would mislead
            moves[path] = None
            news.append(f"Removed {path}, which an earlier run wrote")
        elif name in earlier.files:
            news.append(f"Kept {path}, which has changed since an earlier run wrote it")
    publish(moves | written, scratch)
    return news


def _beside(out: Path) -> Path:
    """Where drafts go: not in `out`, where a killed run would leave them, if that can be helped."""
    inside = out.exists() and (out.is_mount() or not os.access(out.parent, os.W_OK))
    return out if inside else out.parent


def _replaceable_files(job: Job) -> list[str]:
    """The names that this run may write and those that an earlier one wrote, or an error."""
    settings = job.settings
    possible = folder.possible_names(_FILES, settings.format, settings.regions is not None)
    files = list(dict.fromkeys([*possible, *folder.Earlier.of(job.out, _FILES).files]))
    inputs = local_paths([*(settings.input or []), *filter(None, [settings.coordinates])])
    if job.config is not None and job.config.resolve() == (job.out / runfile.NAME).resolve():
        if runfile.repeats(job.config, settings):
            files.remove(runfile.NAME)  # it stays, with its owner's comments
        else:
            inputs.append(str(job.config.resolve()))
    for path in (job.out / name for name in files):
        if any(overlap(path, source) for source in inputs):
            raise InputError(f"{path} would replace or change the input: choose another --out.")
        if path.exists() and not job.overwrite:
            raise InputError(f"{path} exists: pass --overwrite, or choose another --out.")
        require_replaceable(path)
    return files
