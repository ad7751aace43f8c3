"""The report of ``gridfreq track``: the greatest droughts, and how far to trust their periods."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.cf.meaning import THRESHOLD_RULE
from gridfreq.cf.time import DROUGHT
from gridfreq.diagnostics.cautions import FAR_BEYOND, cautions
from gridfreq.fits.spec import FitSpec
from gridfreq.report import words
from gridfreq.report.brief import Figures, Finding, model_words
from gridfreq.report.words import how_often, two_digits
from gridfreq.status import Status
from gridfreq.tracking.tracked import Tracked, step_words, steps_words

#: The maps of the greatest droughts, and the names of all figures.
_FOOTPRINTS = ("footprint_1", "footprint_2", "footprint_3")
FIGURES = ("drought_area", *_FOOTPRINTS, "severity_area", "return_levels")
#: A step with less than this share of the fullest coverage, or a drought that lasts more than
#: this share of the record, gets a caution.
_COVERED, _CHAINED = 0.9, 0.25
#: So many droughts of the very same size, as when they fill the grid, get one too.
_TIED = 3


@dataclass(frozen=True)
class Ranking:
    """Tracked droughts that have return periods, their fit, and the rows of the greatest."""

    whole: Tracked
    fit: xr.Dataset
    measure: str
    greatest: pd.DataFrame
    level: float
    seed: int

    @classmethod
    def of(
        cls, rated: xr.Dataset, fit: xr.Dataset, measure: str, count: int, level: float, seed: int
    ) -> "Ranking":
        """The `count` droughts with the largest `measure`. Severity decides a tie."""
        whole = Tracked.of(rated)
        table = whole.data.drought.to_table()
        table["first"], table["last"] = whole.lives()
        greatest = table.nlargest(count, list(dict.fromkeys([measure, "severity"])))
        return cls(whole, fit, measure, greatest, level, seed)

    @property
    def status(self) -> Status:
        """Whether the droughts could be fitted, or why not."""
        return Status(int(self.fit["status"]))

    def when(self, row: Any) -> str:
        """The first and last step of one of the greatest."""
        steps = dict.fromkeys([row.first, row.last])
        return " to ".join(step_words(self.whole.axis, step) for step in steps)


def of_droughts(ranking: Ranking) -> Finding:
    """The finding of ``gridfreq track``."""
    data, spec = ranking.whole.data, FitSpec.of(ranking.fit)
    rule, name = data.attrs.get(THRESHOLD_RULE), ranking.measure.replace("_", " ")
    methods = (
        f"A cell is dry {'at or ' * int(data.attrs['inclusive'])}below its threshold"
        f"{f' ({rule})' if rule else ''}. Dry cells that share a side or a corner form a patch, "
        f"and patches under {data.attrs['min_area']:,.10g} km² are dropped. Patches of consecutive "
        "steps that have a cell in common are one drought (after Andreadis et al. 2005). Its "
        "severity is the sum of area times shortfall over its cells and steps."
    )
    if ranking.status == Status.OK:
        methods += (
            f" The model of the {name} is {model_words(spec)}.{_which_are_fitted(ranking.fit)}"
            " A return period of T years means "
            "that a drought at least as great starts somewhere on the grid in one year out of T. "
            f"Its {100 * ranking.level:g} % limits cover sampling error, and not that of the law "
            "or the choice of the threshold and the minimum area."
        )
    table = [_row(ranking, row) for row in ranking.greatest.itertuples()]
    sentences = list(_sentences(ranking, name))
    return Finding(data.attrs["title"], sentences, methods, _figures(ranking, name), table)


def _which_are_fitted(fit: xr.Dataset) -> str:
    text = ""
    if months := FitSpec.of(fit).blocks.months:
        text += f" Only droughts that start in {words.season(months)} count."
    if above := float(fit.get("threshold", 0)):
        text += (
            f" Only those above {above:,.10g} are fitted, and a smaller one is rated by the share "
            "of the years that have one as great."
        )
    return text


def doubts_of(ranking: Ranking) -> list[str]:
    """The reasons to doubt the catalogue and its return periods, each with what to do."""
    if ranking.greatest.empty:
        return []
    return [*_of_the_record(ranking), *_of_the_fit(ranking)]


def _sentences(ranking: Ranking, name: str) -> Iterator[str]:
    data, axis = ranking.whole.data, ranking.whole.axis
    span = f"{step_words(axis, 0)} to {step_words(axis, -1)}"
    least = f"{data.attrs['min_area']:,.10g} km²"
    if ranking.greatest.empty:
        yield f"There is no drought of at least {least} from {span}."
        yield "Raise the threshold, or lower --min-area."
        return
    worst = next(ranking.greatest.itertuples())
    yield (
        f"The greatest drought by {name} is that of {ranking.when(worst)}, which covered "
        f"{words.figure(worst.peak_area)} km² at its peak."
    )
    if not np.isnan(worst.return_period):
        yield f"One as great starts {how_often(worst.return_period, worst.lower, worst.upper)}."
    count, longest = data.sizes[DROUGHT], steps_words(int(data["duration"].max()), axis.step_name)
    yield (
        f"From {span} there {'is 1 drought' if count == 1 else f'are {count:,} droughts'} of at "
        f"least {least}. The longest lasts {longest}."
    )


def _row(ranking: Ranking, row: Any) -> dict[str, str]:
    from gridfreq.plot.style import label

    data = ranking.whole.data
    sizes = dict.fromkeys([ranking.measure, "severity", "peak_area"])
    sizes.pop("duration", None)
    entries = {
        "Drought": f"{row.drought}{'*' * bool(row.censored)}",
        "When": ranking.when(row),
        "Duration": steps_words(row.duration, ranking.whole.axis.step_name),
        **{
            label(data[name], name.replace("_", " ")): words.figure(getattr(row, name))
            for name in sizes
        },
        "Centre": _centre(row),
    }
    if ranking.status != Status.OK:
        return entries
    period, lower, upper = map(two_digits, (row.return_period, row.lower, row.upper))
    known = not np.isnan(row.return_period)
    return entries | {
        "Return period (years)": period if known else "–",
        f"{100 * ranking.level:g} % limits": "–" if np.isnan(row.lower) else f"{lower} to {upper}",
    }


def _centre(row: Any) -> str:
    # A drought that lies exactly at an inclusive threshold has no weight, and so no centre.
    return "–" if np.isnan(row.centroid_lat) else words.position(row.centroid_lon, row.centroid_lat)


def _figures(ranking: Ranking, name: str) -> Figures:
    if ranking.greatest.empty:
        return
    data, rows = ranking.whole.data, list(ranking.greatest.itertuples())
    yield "drought_area", data.drought.plot.drought_area(), "The area of the tracked droughts."
    for rank, (stem, row) in enumerate(zip(_FOOTPRINTS, rows, strict=False), 1):
        caption = f"Number {rank} by {name}: each cell's shortfall, and the path of the centre."
        yield stem, data.drought.plot.footprint(row.drought), caption
    worst = rows[0]
    if worst.severity > 0:
        durations = np.unique(np.geomspace(1, worst.duration, 5).round().astype(int))
        areas = np.geomspace(worst.footprint / 100, worst.footprint, 13)
        curves = data.drought.severity_area(durations, areas, drought=worst.drought)
        caption = (
            f"The drought of {ranking.when(worst)}: the mean shortfall of its driest area in its "
            "worst steps. A ranked area may lie anywhere, and a contiguous one is connected."
        )
        yield "severity_area", curves.drought.plot.severity_area(), caption
    if ranking.status == Status.OK:
        figure = ranking.fit.drought.plot.return_level(level=ranking.level, seed=ranking.seed)
        yield "return_levels", figure, f"The fitted law of the {name}, and the observed maxima."


def _of_the_record(ranking: Ranking) -> Iterator[str]:
    data, axis = ranking.whole.data, ranking.whole.axis
    observed = axis.ascending(data["observed_area"].values)
    thin = np.flatnonzero((observed > 0) & (observed < _COVERED * observed.max()))
    if thin.size:
        yield (
            f"In {thin.size:,} steps from {step_words(axis, thin[0])} to "
            f"{step_words(axis, thin[-1])}, as little as "
            f"{words.percent(observed[thin].min() / observed.max())} of the area has data. "
            "Droughts then seem too small, and all others too rare. Choose a part with even "
            "coverage by --start, --end or --bbox."
        )
    if (longest := int(data["duration"].max())) > _CHAINED * len(observed):
        yield (
            f"One drought lasts {longest:,} of the {len(observed):,} steps, so separate droughts "
            "may have been chained together. Raise --min-area, or lower the threshold."
        )
    if ranking.greatest["censored"].any():
        yield (
            "A drought marked * in the report's table touches a gap or an end of the record. It "
            "may be greater and rarer than it seems."
        )
    if count := int(ranking.greatest["at_edge"].sum()):
        yield (
            f"The edge of the grid cuts {count} of the {len(ranking.greatest)} greatest droughts, "
            "so their sizes and return periods hold for this area only."
        )


def _of_the_fit(ranking: Ranking) -> Iterator[str]:
    if ranking.status != Status.OK:
        yield (
            f"The droughts have no return periods, because they could not be fitted: "
            f"{ranking.status.cause}. Use a longer record, or another --model or --dist."
        )
        return
    yield from cautions(ranking.fit)
    sizes = ranking.whole.data[ranking.measure].values
    tied = np.count_nonzero(np.isclose(sizes, sizes.max(), rtol=1e-9, atol=0))
    if tied >= _TIED and not FitSpec.of(ranking.fit).law.discrete:
        yield (
            f"{tied:,} droughts share the largest {ranking.measure.replace('_', ' ')}, which the "
            "fitted law cannot follow, so their return period is not to be trusted. Rank them by "
            "another --measure, such as severity."
        )
    test = ranking.fit.drought.goodness_of_fit(n_boot=199, seed=ranking.seed)
    if test["rejected"]:
        yield (
            f"The Anderson-Darling test rejects the fitted law (p = {float(test['p_value']):.2g}), "
            "so the return periods may be far off. Try another --dist, or fit only the great "
            "droughts with --model pot and --above."
        )
    years = len(np.unique(ranking.whole.axis.year))
    if (ranking.greatest["return_period"] > FAR_BEYOND * years).any():
        yield (
            f"Some return periods reach past {FAR_BEYOND} times the record of {years:,} years. "
            "Quote their lower limits."
        )
