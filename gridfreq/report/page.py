"""Put a run's tables, warnings and figures on one HTML page."""

import base64
import hashlib
import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata, resources

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.variables import take_cells
from gridfreq.diagnostics import summary
from gridfreq.fits.spec import FitSpec
from gridfreq.report import words
from gridfreq.report.answer import Answer, runs_dry
from gridfreq.report.checks import Checks
from gridfreq.report.explorer import explorer_data
from gridfreq.report.figures import Picture
from gridfreq.report.findings import Findings
from gridfreq.report.further import recommendation, trend_sentences
from gridfreq.report.history import worst_on_record
from gridfreq.report.joint import joint_section
from gridfreq.report.methods import methods
from gridfreq.report.places import Places
from gridfreq.report.questions import rarity_sentences
from gridfreq.report.templates import filled
from gridfreq.status import Status

#: Up to this many sites get a row each.
_LISTED_SITES = 30
_LIBRARIES = ("numpy", "scipy", "xarray", "dask", "numba", "scikit-learn")


def render(
    findings: Findings,
    checks: Checks,
    pictures: Mapping[str, Picture],
    *,
    command: str,
    version: str,
    warnings: Sequence[str],
) -> str:
    """The page. All text is escaped, and passwords in addresses are hidden."""
    script = resources.files(__package__).joinpath("explorer.js").read_text(encoding="utf-8")
    answer = Answer(findings, Places.of(findings))
    worst, worst_note = worst_on_record(answer)
    paragraphs, references = methods(findings, checks)
    versions = {"gridfreq": version, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    return filled(
        "page.html",
        answer=answer,
        trend=" ".join(trend_sentences(findings)),
        recommendation=" ".join(recommendation(findings.comparison)),
        comparison=findings.comparison,
        worst=worst,
        worst_note=worst_note,
        explorer=explorer_data(answer),
        left_out=answer.places.note,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        units=words.unit(answer.spec.quantity.units),
        title=findings.title,
        quantity=FitSpec.of(findings.fit).quantity,
        model=summary.model_in_words(findings.fit),
        cells=summary.status_counts(findings.fit),
        warnings=[*warnings, *_doubts(findings, checks, answer.places.noun)],
        levels=level_table(answer.levels, runs_dry(findings.fit, answer.levels)),
        parameters=summary.parameter_table(findings.fit).rename_axis("Parameter"),
        regions=regional_table(findings, checks),
        goodness=_verdict(checks, findings.at_site),
        rarity=list(rarity_sentences(findings)),
        joint=joint_section(findings),
        pictures=pictures,
        paragraphs=paragraphs,
        references=references,
        command=command,
        versions=versions,
    )


def regional_table(findings: Findings, checks: Checks) -> pd.DataFrame:
    """Each region's size, growth curve, median levels and tests; empty without regions."""
    table = summary.region_table(findings.fit)
    if table.empty:
        return table
    levels = findings.levels.transpose(..., "return_period")
    columns = [f"level_{period:g}" for period in levels["return_period"].values]
    cells = pd.DataFrame(levels["return_level"].values.reshape(-1, len(columns)), columns=columns)
    labels = levels["cluster"].transpose(*levels["return_level"].dims[:-1]).values.ravel()
    table = table.join(cells.groupby(labels).median())
    if checks.homogeneity is not None:
        test = checks.homogeneity
        table["sites_tested"] = test["region_size"].to_series()
        table["H1"] = test["H"].sel(measure="H1").to_series()
        judged = test["discordant"].where(test["discordancy"].notnull()).to_series()
        table["discordant"] = judged.groupby(test["cluster"].values).sum(min_count=1)
    return table


def _doubts(findings: Findings, checks: Checks, noun: str) -> Iterator[str]:
    """Reasons to doubt the run's results."""
    levels, status = findings.levels, findings.fit["status"].values
    if dry := np.count_nonzero(runs_dry(findings.fit, levels)):
        yield (
            f"{dry:,} {noun}{'s fall' if dry > 1 else ' falls'} to 0 in so many years that no "
            "law was fitted, and the levels are 0. To tell such years apart, fit the length of "
            "the dry spells, with --threshold 0 --inclusive --measure duration."
        )
    if lost := np.count_nonzero(status > Status.NO_DATA) - dry:
        yield (
            f"{lost:,} {noun}{'s have' if lost > 1 else ' has'} data but no fit, which does not "
            "mean no risk. Where events are too few, choose a milder threshold or pool sites with "
            "--regions. Otherwise try another law with --dist."
        )
    if not dry and not (status == Status.OK).any():
        yield f"No {noun} was fitted, so there are no return levels. Mend the causes above."
    yield from checks.doubts(findings)
    if "n_boot" in levels.attrs and (
        shaky := int((levels["n_failed"] > 0.1 * levels.attrs["n_boot"]).sum())
    ):
        yield (
            f"In {shaky:,} {noun}s over a tenth of the interval's replicates found no fit, so "
            "their limits may be too narrow. Try a law with fewer parameters."
        )
    if (
        "upper" in levels
        and (
            (levels["upper"] == levels["return_level"]) & (levels["upper"] > levels["lower"])
        ).any()
    ):
        yield (
            "Where a level equals its upper limit, the estimator is biased high, and the interval "
            "is the better guide."
        )
    if checks.goodness is not None and _doubtful(checks.goodness):
        yield (
            "The Anderson-Darling test speaks against this law. See whether the curve follows the "
            "worst years observed, and test other laws with --compare."
        )


def _doubtful(test: xr.Dataset) -> bool:
    """Whether more sites reject the law than chance would have, were they independent."""
    from scipy.special import bdtrc

    rejected, tested = int(test["rejected"].sum()), int(test["p_value"].count())
    return rejected > 0 and bdtrc(rejected - 1, tested, test.attrs["alpha"]) <= 0.0501


def _verdict(checks: Checks, fit: xr.Dataset) -> str:
    if FitSpec.of(fit).covariates:
        return "A law that changes from year to year is not tested."
    if checks.goodness is None or not (tested := int(checks.goodness["p_value"].count())):
        return "No site could be tested."
    fitted, rejected = int((fit["status"] == Status.OK).sum()), checks.goodness["rejected"].sum()
    if fitted == 1:
        return (
            f"The Anderson-Darling test {'rejects' if rejected else 'does not reject'} the law at "
            f"the 5 % level (p = {checks.goodness['p_value'].item():.3f})."
        )
    sites = "sites" if tested == fitted else f"sites, drawn at random from {fitted:,}"
    return (
        f"At the 5 % level, the Anderson-Darling test rejects the site's own law at "
        f"{int(rejected)} of {tested} {sites}. Chance alone would give about {0.05 * tested:.1f}. "
        "On long records the test finds departures that are too small to matter, so look at the "
        "curves too."
    )


def level_table(levels: xr.Dataset, dry: Array | bool = False) -> pd.DataFrame:
    """Each site's levels, or their spread over many. The `dry` ones count, though not fitted."""
    cells = levels["status"]
    columns = [f"{period:g} years" for period in levels["return_period"].values]
    fitted = np.flatnonzero((cells.values == Status.OK) | dry)
    if not fitted.size:
        return pd.DataFrame()
    if len(fitted) > _LISTED_SITES or cells.ndim > 1:
        values = levels["return_level"].transpose("return_period", *cells.dims)
        spread = [
            np.percentile(one.values.ravel()[fitted], [5, 50, 95], method="nearest")
            for one in values
        ]
        rows = pd.Index(["5th percentile", "Median", "95th percentile"], name="Over the cells")
        return pd.DataFrame(np.transpose(spread), rows, columns)
    sites = take_cells(levels, cells, fitted, "row").transpose("row", ...).compute()
    text = np.vectorize(words.figure, otypes=[object])
    entries = text(sites["return_level"].values)
    if "upper" in sites:
        limits = " (" + text(sites["lower"].values) + " to " + text(sites["upper"].values) + ")"
        entries += np.where(sites["upper"].notnull(), limits, "")
    if not cells.ndim:
        return pd.DataFrame(entries, pd.Index(["Level"], name=""), columns)
    names = pd.Index(levels[cells.dims[0]].values[fitted], name=str(cells.dims[0]).capitalize())
    return pd.DataFrame(entries, names, columns)
