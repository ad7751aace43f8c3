"""What a run did, in words that a methods section can take over."""

from collections.abc import Iterator, Mapping
from typing import Any

from gridfreq.diagnostics.cautions import is_ungauged
from gridfreq.diagnostics.samples import REPLICATES
from gridfreq.fits.spec import FitSpec
from gridfreq.regional.pooling import pooling_of
from gridfreq.report.checks import Checks
from gridfreq.report.findings import Findings, Regional
from gridfreq.report.words import step
from gridfreq.status import Status

#: How the text cites each work, and its entry.
_REFERENCES = {
    "Abaurrea and Cebrián 2002": "Abaurrea, J. and Cebrián, A. C. (2002). Drought analysis based "
    "on a cluster Poisson model: distribution of the most severe drought. Climate Research 22.",
    "Caruso 2023": "Caruso, M. F. (2023). Extremes in the hydrological cycle: a metastatistical "
    "framework applied to extreme coastal flooding and droughts. Doctoral thesis, University of "
    "Padova.",
    "Coles 2001": "Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. "
    "Springer.",
    "Gustard and Demuth 2009": "Gustard, A. and Demuth, S., editors (2009). Manual on Low-flow "
    "Estimation and Prediction. WMO-No. 1029.",
    "Riggs 1972": "Riggs, H. C. (1972). Low-flow investigations. Techniques of Water-Resources "
    "Investigations of the United States Geological Survey, book 4, chapter B1.",
    "Hosking and Wallis 1997": "Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency "
    "Analysis: An Approach Based on L-Moments. Cambridge University Press.",
    "Marani and Ignaccolo 2015": "Marani, M. and Ignaccolo, M. (2015). A metastatistical approach "
    "to rainfall extremes. Advances in Water Resources 79, 121–126.",
    "Martins and Stedinger 2000": "Martins, E. S. and Stedinger, J. R. (2000). Generalized "
    "maximum-likelihood generalized extreme-value quantile estimators for hydrologic data. Water "
    "Resources Research 36, 737–744.",
    "Papalexiou et al. 2013": "Papalexiou, S. M., Koutsoyiannis, D. and Makropoulos, C. (2013). "
    "How extreme is extreme? An assessment of daily rainfall distribution tails. Hydrology and "
    "Earth System Sciences 17, 851–862.",
    "Strnad et al. 2020": "Strnad, F. et al. (2020). An index-flood statistical model for "
    "hydrological drought assessment. Water 12, 1213.",
    "Tibshirani et al. 2001": "Tibshirani, R., Walther, G. and Hastie, T. (2001). Estimating the "
    "number of clusters in a data set via the gap statistic. Journal of the Royal Statistical "
    "Society B 63, 411–423.",
    "Yevjevich 1967": "Yevjevich, V. M. (1967). An objective approach to definitions and "
    "investigations of continental hydrologic droughts. Hydrology Papers, Colorado State "
    "University.",
}
_CLUSTERINGS = {"kmeans": "k-means", "ward": "Ward's method", "som": "a self-organising map"}


def methods(findings: Findings, checks: Checks) -> tuple[list[str], list[str]]:
    """The paragraphs, and the references that they cite."""
    parts = [_data(findings), _model(findings), _uncertainty(findings, checks)]
    if findings.regional is not None:
        parts.insert(2, _regions(findings, findings.regional))
    paragraphs = [text for part in parts if (text := " ".join(part))]
    cited = [entry for key, entry in _REFERENCES.items() if any(key in p for p in paragraphs)]
    return paragraphs, cited


def _data(findings: Findings) -> Iterator[str]:
    axis, quantity, options = findings.axis, findings.quantity, findings.events
    units = "" if quantity.units in (None, "1") else f" ({quantity.units})"
    yield (
        f"We analysed {quantity.long_name}{units} from {axis.year[0]} to {axis.year[-1]}, "
        f"in time steps of {step(axis.step_name)}."
    )
    if findings.conversions:
        yield f"The input was converted as it was read. {' '.join(findings.conversions)}"
    if findings.fill is not None:
        yield f"Missing values were taken as {findings.fill:g}."
    if peaks := findings.peaks:
        apart = peaks["separation"]
        yield (
            f"Peaks above {threshold_in_words(peaks, 'threshold', 'quantile')} were kept if they "
            f"were at least {apart if isinstance(apart, str) else f'{apart:g} steps'} apart."
        )
    if options.get("bridge"):
        yield f"Gaps of up to {options['bridge']} steps were filled by linear interpolation."
    if "accumulate" in options:
        yield f"The series was first summed over a moving window of {options['accumulate']} steps."
    if "threshold" not in options and "quantile" not in options:
        if "smooth" in options:
            yield f"Its moving means over {options['smooth']} steps were taken."
        return
    if "smooth" in options:
        yield f"A centred mean of {options['smooth']} steps was compared with the threshold."
    yield (
        "Droughts were defined by run theory (Yevjevich 1967), as runs of steps "
        f"{'at or ' * options.get('inclusive', False)}below "
        f"{threshold_in_words(options, 'threshold', 'quantile')}."
    )
    if "pooling" in options:
        yield _pooling(options)
    limits = {"min_duration": "shorter than {} steps", "min_deficit": "with a deficit under {}"}
    if dropped := [words.format(_level(options[n])) for n, words in limits.items() if n in options]:
        yield f"Events {' or '.join(dropped)} were dropped."
    yield "A gap ended an event, and each event was assigned to the step where it began."


def _level(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def threshold_in_words(options: Mapping[str, Any], name: str, quantile: str) -> str:
    """The value of the option `name`, or else what the option `quantile` stands for."""
    if name in options:
        return _level(options[name])
    words = f"each site's {options[quantile]:g} quantile"
    if "by" in options:
        words += f" for the {'month' if options['by'] == 'month' else 'day of the year'}"
    if options.get("window", 1) > 1:
        words += f" (in a centred window of {options['window']})"
    if "reference" in options:
        words += " in {} to {}".format(*options["reference"])
    return words


def _pooling(options: Mapping[str, Any]) -> str:
    if options["pooling"] == "sequent_peak":
        return "Spells were pooled by the sequent peak algorithm."
    words = f"Spells at most {options['max_gap']:g} steps apart were pooled"
    if options["pooling"] == "volume":
        return f"{words} if the surplus was under {options['max_ratio']:g} times the deficit."
    if options["pooling"] == "time":
        return f"{words}."
    normal = threshold_in_words(options, "normal", "normal_quantile")
    return (
        f"{words} unless the series reached {normal} "
        "between them, against which the deficit was measured (Abaurrea and Cebrián 2002)."
    )


def _model(findings: Findings) -> Iterator[str]:
    fit, spec = findings.fit, FitSpec.of(findings.fit)
    name, blocks, method = spec.quantity.long_name, spec.blocks, spec.estimator.rule
    length = "just enough years to average 8 events"
    if not blocks.is_auto:
        length = "1 year" if blocks.length == 1 else f"{blocks.length} years"
    start = f", starting in month {blocks.year_start}" if blocks.year_start > 1 else ""
    if blocks.months:
        start += f", of which the months {', '.join(map(str, blocks.months))} were used"
    yield (
        f"The record was cut into blocks of {length}{start}, and blocks with less than "
        f"{100 * blocks.min_coverage:g} % of their time observed were left out."
    )
    law = f"the {spec.law.title} distribution"
    law += "" if spec.location is None else f" (lower bound {spec.location:g})"
    values = f"block {spec.model.extremes} of {name}"
    if spec.model.reads_events:
        above = float(fit["threshold"].max())
        values = f"excesses of {name} over {above:g}" if above else f"non-zero values of {name}"
    yield f"The {values} were described by {law}, fitted by {method.title} ({method.citation})."
    yield from spec.model.sentences(findings.at_site)
    yield from pooling_of(fit).sentences(fit)
    if spec.pooling.neighbours:
        yield (
            f"Each site was pooled with the {spec.pooling.neighbours} sites nearest to it, itself "
            "among them, by the index-flood method (Hosking and Wallis 1997), with weights that "
            "fall with distance."
        )
    if count := int((is_ungauged(fit) & (fit["status"] == Status.OK)).sum()):
        yield (
            f"For {count:,} site{'s' * (count > 1)} with no record, the growth curve of the gauged "
            "sites was scaled by an index that was estimated separately and taken as exact."
        )
    if findings.traits:
        yield f"How near sites are was judged by these traits: {'; '.join(findings.traits)}."
    if spec.covariates:
        terms = " and ".join(
            f"the {parameter} followed {name}" for parameter, name in spec.covariates
        )
        yield f"In the fit {terms}. The levels hold for conditions as {findings.climate}."
    if spec.model.tail == "lower":
        yield "The T-year level is the one that a year falls below with a probability of 1/T."
    else:
        yield "The T-year level is the one with an annual exceedance probability of 1/T."
    if findings.levels["return_level"].attrs.get("predictive"):
        yield "That probability was averaged over the plausible fits, to allow for their error."


def _regions(findings: Findings, regional: Regional) -> Iterator[str]:
    count = findings.fit.sizes["region"]
    if regional.given is not None:
        yield f"Sites were grouped into {count} region{'s' * (count > 1)} by {regional.given}."
    elif not regional.traits:
        yield "All sites formed one region."
    else:
        yield (
            f"Sites were grouped into {count} region{'s' * (count > 1)} by "
            f"{_CLUSTERINGS[regional.method]} on these standardised variables: "
            f"{'; '.join(regional.traits)}."
        )
    if regional.gap is not None:
        yield "That number was chosen by the gap statistic (Tibshirani et al. 2001)."
    weights = "equally" if FitSpec.of(findings.fit).pooling.weights == "equal" else "by sample size"
    yield (
        "Each region was pooled by the index-flood method (Hosking and Wallis 1997; Strnad et al. "
        f"2020): its sites share a growth curve, from their L-moment ratios weighted {weights}, "
        "and each keeps its own mean and its own frequency of events."
    )


def _uncertainty(findings: Findings, checks: Checks) -> Iterator[str]:
    attrs = findings.levels.attrs
    if "level" in attrs:
        how = "by a parametric bootstrap"
        if attrs["interval_method"] == "calibrated":
            how = "by gridfreq's calibrated simulation method"
        regional = ", allowing for correlation between sites" * (findings.regional is not None)
        yield (
            f"{100 * attrs['level']:g} % confidence intervals were found {how}, with "
            f"{attrs['n_boot']} replicates{regional}. They cover sampling error, not the choice "
            "of model."
        )
    if findings.trend is not None:
        yield (
            "Trends in the block extremes were tested by the Mann-Kendall test, allowing for lag-1 "
            "autocorrelation, and measured by Sen's slope."
        )
    if findings.comparison is not None:
        yield (
            "Models were compared by fitting them to a random third of the blocks, again and "
            "again, and scoring their levels on the others by the quantile loss."
        )
    if checks.goodness is not None:
        yield (
            "The distribution was checked by the Anderson-Darling test, with p-values from "
            f"{REPLICATES} refitted parametric bootstrap samples."
        )
    if checks.homogeneity is not None:
        yield (
            "Homogeneity was judged by the measure H1 (Hosking and Wallis 1997), simulating sites "
            "with their estimated mean correlation."
        )
