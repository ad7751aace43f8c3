"""``gridfreq change`` and ``gridfreq attribute``: compare two climates, with a report."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.cf.time import TimeAxis
from gridfreq.cf.variables import select
from gridfreq.cli import analysis, questions, selection
from gridfreq.cli.computing import computing
from gridfreq.cli.presentation import save_table
from gridfreq.cli.results import ResultFolder
from gridfreq.cli.settings import Settings, named_numbers
from gridfreq.diagnostics.cautions import cautions
from gridfreq.errors import InputError, require_fraction
from gridfreq.fits.spec import FitSpec
from gridfreq.io import open_dataset, save
from gridfreq.report import brief, climates

_SHARED = ("bbox", "point", "select", "polygons", "label", "fill", "measure", "interval", "seed")
_OWN = {
    "change": ("periods", "above", "shrink"),
    "attribute": ("start", "end", "covariates", "varying", "event"),
}
_STEMS = {"change": ("change", "ensemble"), "attribute": ("attribution",)}


def add_flags(parser: ArgumentParser, name: str) -> None:
    """Add a command's arguments to its parser."""
    add = parser.add_argument
    add("input", nargs="+", help="the record; for change, that of the earlier period or of both")
    if name == "change":
        add("--before", nargs=2, metavar=("FIRST", "LAST"), help="the earlier years")
        add("--after", nargs=2, metavar=("FIRST", "LAST"), help="the later years")
        add("--later", nargs="+", metavar="FILE", help="the later period, if it has its own files")
        add("--members", metavar="DIM", help="runs of one model, which count as further years")
        add("--models", metavar="DIM", help="climate models, whose changes are summed up")
    else:
        pairs: dict[str, Any] = {"nargs": "+", "metavar": "NAME=NUMBER"}
        add("--counterfactual", required=True, help="the covariates to compare with", **pairs)
        add("--covariate-file", metavar="FILE", help="holds --covariates, if the input does not")
        add("--dependence", choices=("shift", "scale"), help="they add to the values, or multiply")
    groups = (
        flag for group in ("input", "events", "fit", "dask") for flag in Settings.names(group)
    )
    Settings.add_flags(parser, only=[*groups, *_SHARED, *_OWN[name], "out"])


def run_change(parsed: Namespace, settings: Settings) -> None:
    """Fit two periods against the threshold of the first, and compare them."""
    if parsed.later is None and None in (parsed.before, parsed.after):
        raise InputError("Two periods are needed: pass --before and --after, or a file as --later.")
    level = _level(settings)
    limits = {"level": level, "seed": settings.seed}
    with _opened(parsed, settings, parsed.later) as opened:
        series = [_series(data, settings) for data in opened]
        settings = _with_one_threshold(series[0], settings, parsed.before)
        records = (series[0], series[-1])
        periods = zip(records, (parsed.before, parsed.after), strict=True)
        values = [
            _in_period(questions.values_to_fit(one, settings), settings, p) for one, p in periods
        ]
        years = [TimeAxis.of(one, settings.dim_of(one)).year for one in values]
        if parsed.later is None and np.intersect1d(years[0], years[1]).size:
            raise InputError("--before and --after share years, and the test needs them apart.")
        options = {"threshold": settings.above, "members": parsed.members, **settings.fitting()}
        with computing(settings):
            fits = [
                one.drought.fit(
                    dim=settings.dim_of(one), shrink=settings.shrink, **options
                ).persist()
                for one in values
            ]
            wanted = list(dict.fromkeys(settings.periods))
            results = {"change": fits[0].drought.change(fits[1], wanted, **limits).compute()}
            if parsed.models is not None:
                results["ensemble"] = results["change"].drought.ensemble_summary(parsed.models)
            labels = [f"{own[0]}\N{EN DASH}{own[-1]}" for own in years]
            if labels[0] == labels[1]:
                labels = ["the first record", "the second record"]
            doubts = [
                f"{label}: {doubt}"
                for fit, label in zip(fits, labels, strict=True)
                for doubt in cautions(fit, wanted)
            ]
            finding = climates.of_change(results["change"], results.get("ensemble"), fits, labels)
            _write(parsed, settings, results, finding, doubts)


def run_attribute(parsed: Namespace, settings: Settings) -> None:
    """Fit a record with covariates, and compare the climate of an event with another."""
    if settings.covariates is None or settings.event is None:
        raise InputError("Name the event and what it may follow: pass --event and --covariates.")
    others = parsed.covariate_file and [parsed.covariate_file]
    with _opened(parsed, settings, None, others) as (data,):
        series = selection.in_time(_series(data, settings), settings)
        named = {name: _covariate(name, others, settings) for name in settings.covariates}
        options = {"varying": settings.varying, "dependence": parsed.dependence}
        lazy = analysis.fit_input(series, settings, covariates=named, **options)
        observed = questions.observed(series, lazy, settings)
        assert observed is not None
        factual = _factual(lazy, series, settings)
        counterfactual = factual | _counterfactual(parsed.counterfactual, factual)
        with computing(settings):
            fit, value = lazy.persist(), observed["observed"].persist()
            found = fit.drought.attribute(
                value,
                factual=factual,
                counterfactual=counterfactual,
                level=_level(settings),
                seed=settings.seed,
            )
            found = found.assign(observed=value.variable).compute()
            both, when = (counterfactual, factual), observed.attrs["when"]
            finding = climates.of_attribution(found, fit, both, when)
            _write(parsed, settings, {"attribution": found}, finding, cautions(fit))


@contextmanager
def _opened(
    parsed: Namespace, settings: Settings, later: Any, others: Any = None
) -> Iterator[list[xr.Dataset]]:
    """The input and any later record, once it is sure that the results can be written."""
    inputs = [*parsed.input, *(later or []), *(others or [])]
    _folder(parsed, settings).require_free(inputs, parsed.overwrite)
    with ExitStack() as stack:
        paths = filter(None, (parsed.input, later))
        yield [stack.enter_context(open_dataset(one, **settings.reading())) for one in paths]


def _folder(parsed: Namespace, settings: Settings) -> ResultFolder:
    stems = _STEMS[parsed.command]
    names = [stem + suffix for stem in stems for suffix in (".nc", ".csv", ".png")]
    out = Path(settings.out or f"gridfreq-{parsed.command}").expanduser()
    return ResultFolder(out, [*names, "climates.png", f"{stems[0]}.html"])


def _series(data: xr.Dataset, settings: Settings) -> xr.DataArray:
    return selection.in_space(select(data), settings)


def _in_period(values: xr.DataArray, settings: Settings, period: Any) -> xr.DataArray:
    first, last = period or (None, None)
    chosen = replace(settings, start=first, end=last, reference=None, dim=settings.dim_of(values))
    return selection.in_time(values, chosen)


def _with_one_threshold(series: xr.DataArray, settings: Settings, before: Any) -> Settings:
    """Settings whose quantiles are replaced by the thresholds of the reference period."""
    if settings.quantile is None and settings.normal_quantile is None:
        return settings
    if settings.fill is not None:
        series = series.fillna(settings.fill).assign_attrs(series.attrs)
    if settings.reference is None:
        series = _in_period(series, settings, before)
    names = ("by", "window", "reference", "accumulate", "dim")
    options = {name: settings.value(name) for name in names}
    fixed: dict[str, Any] = dict.fromkeys(
        ["by", "window", "reference", "quantile", "normal_quantile"]
    )
    for name, flag in (("threshold", "quantile"), ("normal", "normal_quantile")):
        if settings.value(flag) is not None and settings.value(name) is not None:
            raise InputError(f"Pass either --{name} or its quantile, and only one of them.")
        if settings.value(flag) is not None:
            fixed[name] = series.drought.threshold(quantile=settings.value(flag), **options)
    return replace(settings, **fixed)


def _covariate(name: str, paths: Any, settings: Settings) -> Any:
    if name == "time":
        return name
    reading = {"var": name} if paths else settings.reading() | {"var": name, "units": None}
    with open_dataset(paths or settings.input or [], **reading) as data:
        return select(data).load()


def _factual(fit: xr.Dataset, series: xr.DataArray, settings: Settings) -> dict[str, float]:
    """The covariates' means in the years of the event."""
    spec = FitSpec.of(fit)
    years = questions.years_of_event(TimeAxis.of(series, settings.dim), spec, settings)
    starts = fit["block_start"].values
    blocks = np.unique(np.maximum(np.searchsorted(starts, years, "right") - 1, 0))
    values = {n: float(fit[f"covariate_{n}"][blocks].values.mean()) for n in spec.covariate_names}
    if np.isnan(list(values.values())).any():
        raise InputError("A covariate has no value at the time of --event: pass one that has.")
    return values


def _counterfactual(pairs: Sequence[str], known: Mapping[str, float]) -> dict[str, float]:
    found = named_numbers(pairs)
    if found.keys() - known.keys() or not np.isfinite(list(found.values())).all():
        wanted = " ".join(f"{name}=NUMBER" for name in known)
        raise InputError(f"--counterfactual takes values of the covariates: pass {wanted}.")
    return found


def _write(
    parsed: Namespace,
    settings: Settings,
    results: Mapping[str, xr.Dataset],
    finding: brief.Finding,
    doubts: Sequence[str],
) -> None:
    """Publish all files or none, and print the finding."""
    with _folder(parsed, settings).drafting() as drafts:
        for name, result in results.items():
            save(result, drafts / f"{name}.nc")
            if "status" in result:
                rows = result.transpose(..., "return_period", missing_dims="ignore")
                save_table(rows, drafts / f"{name}.csv")
        page = drafts / f"{_STEMS[parsed.command][0]}.html"
        brief.write(page, finding, [*doubts, *parsed.warnings], parsed.arguments)
    print(finding.text(doubts))


def _level(settings: Settings) -> float:
    return require_fraction("--interval", 0.9 if settings.interval is None else settings.interval)
