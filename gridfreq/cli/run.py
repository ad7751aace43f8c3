"""Compute a run and publish its files: all of them, or none."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from gridfreq.cf.metadata import Quantity
from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import select
from gridfreq.cli import (
    analysis,
    comparing,
    folder,
    questions,
    resuming,
    runfile,
    selection,
    trends,
    ungauged,
)
from gridfreq.cli.computing import computing
from gridfreq.cli.drafts import SUFFIXES, Drafts, with_maps_loaded
from gridfreq.cli.exporting import EXPORTS, require_exportable
from gridfreq.cli.joint import JOINT_RESULTS, analyse_jointly
from gridfreq.cli.presentation import PRESENTED, present, site_lines
from gridfreq.cli.results import require_writable
from gridfreq.cli.settings import Settings
from gridfreq.diagnostics.summary import status_counts
from gridfreq.errors import InputError, require_choice
from gridfreq.events.runs import MEASURES, POOLING_DEFAULTS
from gridfreq.io.chunking import in_series
from gridfreq.io.reader import conversions
from gridfreq.io.scratch import scratch_folder
from gridfreq.io.writing import publish
from gridfreq.report import Findings
from gridfreq.report.further import recommendation, trend_sentences
from gridfreq.report.joint import joint_sentences
from gridfreq.report.questions import rarity_sentences

_RESULTS = ("return_levels", "fit", "rarity", "severity_duration", "trend", *JOINT_RESULTS)
#: Files that only one flag gives. Without it, a file of the same name is not in the way.
_ON_REQUEST = {
    "rarity": "event",
    "severity_duration": "durations",
    "trend": "trend",
    "comparison": "compare",
    **dict.fromkeys(JOINT_RESULTS, "joint"),
}
#: Every file that a run can write.
_FILES = (
    *(name + suffix for name in _RESULTS for suffix in SUFFIXES.values()),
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
    resume: bool = False

    @property
    def out(self) -> Path:
        """The results' folder."""
        return Path(self.settings.out or f"gridfreq-{self.name}").expanduser()

    @property
    def is_finished(self) -> bool:
        """Whether it is to be resumed, and has nothing left to do."""
        return self.resume and resuming.is_finished(self.settings, self.out)


def run(job: Job, open_input: analysis.Opener) -> None:
    """Analyse the input, write the results, and say how the cells fared.

    `open_input` gets the variable to read, and gives it in the chunks that it is stored in.
    """
    if job.out.exists() and not job.out.is_dir():
        raise InputError(f"{job.out} is a file: pass a folder as --out.")
    if job.settings.measures is not None:
        for part in _job_by_measure(job):
            print(f"Measure: {part.settings.measure}")
            run(part, open_input)
        return
    if job.is_finished:
        print(f"This run is finished already: its results are in {job.out}.")
        return
    with ExitStack() as folders:
        scratch = folders.enter_context(scratch_folder(_beside(job.out.resolve()), claim=job.out))
        files = _replaceable_files(job)
        parts = folders.enter_context(
            resuming.kept_parts(job.settings, job.out, scratch.parent, job.resume)
        )
        drafts = scratch / "drafts"
        with ExitStack() as stack:
            results = Drafts(job.settings, drafts, stack, parts)
            findings = _analyse(
                job.settings, lambda var: stack.enter_context(open_input(var)), results
            )
            command = job.settings.command(job.name)
            with results.writing():
                doubts = present(findings, drafts, command, job.warnings, job.settings.format)
            answers = [
                *site_lines(findings),
                *rarity_sentences(findings),
                *joint_sentences(findings),
                *trend_sentences(findings),
                *recommendation(findings.comparison),
            ]
            counts = status_counts(findings.fit)
        results.gather()
        if runfile.NAME in files:
            (drafts / runfile.NAME).write_text(runfile.text(job.settings, job.name), "utf-8")
        folder.list_in_report(drafts, parts.input_mark)
        news = _publish(job, drafts, scratch)
    print(*news, sep="\n")
    for answer in answers:
        print(answer)
    for doubt in doubts:
        print(f"Caution: {doubt}")
    print(f"{counts['fitted']} of {sum(counts.values())} cells fitted.")
    for cause, count in list(counts.items())[1:]:
        print(f"  {count} not fitted: {cause}")


def _job_by_measure(job: Job) -> list[Job]:
    """A whole run for each of ``--measures``, none of which starts if a folder is in the way."""
    if job.settings.measure != "deficit" or not questions.finds_events(job.settings):
        raise InputError("--measures needs --threshold or --quantile, and no --measure.")
    if job.settings.index is not None:
        raise InputError("Each measure has an index of its own: omit --measures or --index.")
    parts = []
    for measure in dict.fromkeys(job.settings.measures or []):
        require_choice("measures", measure, MEASURES)
        settings = replace(job.settings, measures=None, measure=measure, out=str(job.out / measure))
        parts.append(replace(job, settings=settings))
        if not parts[-1].is_finished:
            _replaceable_files(parts[-1])
    return parts


def _analyse(settings: Settings, open_input: analysis.Opener, drafts: Drafts) -> Findings:
    """Compute the results. The drafts' stack keeps any cluster running."""
    data = open_input(settings.var)
    series = selection.in_space(selection.in_time(select(data), settings), settings)
    series = in_series(series, settings.dim, drafts.parts.new_folder)
    covariates = trends.covariate_options(
        settings, lambda name: analysis.covariate(name, data, open_input, settings)
    )
    lazy_fit = analysis.fit_input(series, settings, **covariates)
    trends.at_chosen(lazy_fit, settings)  # refuses what is wrong, at once
    candidates = comparing.candidates(series, lazy_fit, settings)
    require_exportable(lazy_fit, settings.format)
    inputs = analysis.per_cell_inputs(data, open_input, settings, lazy_fit["status"])
    index = ungauged.given_index(data, open_input, settings, lazy_fit["status"])
    observed = questions.observed(series, lazy_fit, settings)
    questions.by_duration(series.chunk(), settings, {})  # refuses what is wrong, at once
    drafts.stack.enter_context(computing(settings))
    fit = at_site = drafts.keep("fit", lazy_fit, publish=not settings.pools)
    regional = analysis.form_regions(at_site, inputs, settings, index)
    if pooling := analysis.pooling(regional, inputs, settings):
        fit = drafts.keep("fit", at_site.drought.regionalize(**pooling, index=index))
    if index is not None:
        ungauged.warn_if_unused(index, fit)
    fit, climate = trends.at_chosen(fit, settings)
    trend = trends.trend_of(at_site, settings)
    rarity = observed and drafts.keep("rarity", questions.rarity_of(observed, fit, settings))
    durations = questions.by_duration(series, settings, pooling)
    levels = trends.with_climate(analysis.derive_levels(fit, settings), fit, climate)
    levels = drafts.keep("return_levels", levels)
    names = [os.path.basename(path.rstrip("/").partition("?")[0]) for path in settings.input or []]
    source = ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
    events = settings.section("events")
    return Findings(
        title=" — ".join(filter(None, [str(data.attrs.get("title", "")), source])),
        quantity=Quantity.of(series),
        axis=TimeAxis.of(series, settings.dim),
        fill=settings.fill,
        events={} if settings.peaks else POOLING_DEFAULTS[events.get("pooling")] | events,
        peaks=events | {"separation": settings.separation or "30D"} if settings.peaks else {},
        climate=climate,
        trend=trend and drafts.keep("trend", trend),
        comparison=comparing.compare(series, at_site, candidates, settings),
        at_site=(loaded := with_maps_loaded(at_site)),
        fit=loaded if fit is at_site else with_maps_loaded(fit),
        levels=with_maps_loaded(levels),
        regional=regional,
        traits=list(inputs) if regional is None else [],
        seed=settings.seed,
        conversions=[*conversions(data), *selection.in_words(settings)],
        rarity=rarity,
        joint=analyse_jointly(series, settings, drafts),
        durations=durations and drafts.keep("severity_duration", durations),
    )


def _publish(job: Job, drafts: Path, scratch: Path) -> list[str]:
    """Put the drafts in the place of an earlier run's files, and say what was done."""
    files = _replaceable_files(job)  # once more, since the folder may have changed meanwhile
    earlier = folder.Earlier.of(job.out, files)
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
    unasked = [stem for stem, flag in _ON_REQUEST.items() if not settings.value(flag)]
    asked = [name for name in _FILES if Path(name).stem not in unasked]
    possible = folder.possible_names(asked, settings.format, settings.regions is not None)
    files = list(dict.fromkeys([*possible, *folder.Earlier.of(job.out, _FILES).files]))
    inputs = [*(settings.input or []), *filter(None, [settings.coordinates, settings.polygons])]
    if job.config is not None and job.config.resolve() == (job.out / runfile.NAME).resolve():
        if runfile.repeats(job.config, settings):
            files.remove(runfile.NAME)  # it stays, with its owner's comments
        else:
            inputs.append(str(job.config.resolve()))
    require_writable((job.out / name for name in files), inputs, job.overwrite)
    return files
