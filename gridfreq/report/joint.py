"""What a report says of duration and deficit together."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from gridfreq.diagnostics.summary import status_counts
from gridfreq.errors import InputError
from gridfreq.joint.words import joint_in_words
from gridfreq.report.findings import Findings
from gridfreq.report.words import how_often

METHOD = (
    "Duration and deficit were joined by the likeliest of five copulas, fitted to each site's own "
    "ranks by a likelihood that allows for tied durations. Droughts were taken to arrive at "
    "random. These periods have no limits, and do not use the model of the return levels."
)


def joint_sentences(findings: Findings) -> Iterator[str]:
    """How rare the drought of the run was, or the largest on record, in both measures."""
    if findings.joint is None:
        return
    periods = findings.joint.periods.compute()
    when = periods.attrs.get("when")
    which = f"drought of {when}" if when else "largest drought on record"
    struck = periods["both"].notnull() & (periods["deficit"] > 0)
    if findings.joint.site is None:
        causes = list(status_counts(periods))[1:]
        yield f"Duration and deficit could not be fitted together: {'; '.join(causes)}."
    elif not struck.any():
        yield f"No site with a joint fit has a {which}."
    else:
        both, either = (np.median(periods[n].values[struck.values]) for n in ("both", "either"))
        where = f"Take the {which} at the typical site that had one. " * (struck.size > 1)
        cut = struck.size == 1 and periods["censored"].item() > 0
        yield (
            f"{where}A drought as long and as deep as {'that' if where else f'the {which}'} comes "
            f"{how_often(both)}, and one as long or as deep {how_often(either)}."
        ) + " It touches a gap or an end of the record, so it may be rarer." * cut


def joint_section(findings: Findings) -> list[str]:
    """The paragraphs of the report's section; none without a joint fit."""
    if findings.joint is None:
        return []
    fit = findings.joint.fit.compute()
    unfitted = list(status_counts(fit).items())[1:]
    counts = "".join(f" {count:,} not fitted: {cause}." for cause, count in unfitted)
    return [*joint_sentences(findings), f"{METHOD} {joint_in_words(fit)}{counts}"]


def figures(findings: Findings) -> Iterator[tuple[str, Any, str]]:
    """One site's events under their contours, and a map, as (name, figure, caption)."""
    joint = findings.joint
    if joint is None or joint.site is None:
        return
    several, time = joint.fit["status"].size > 1, findings.axis.dim
    site = joint.fit.isel({dim: [place] for dim, place in joint.site.items()})
    which = ", at the site with the median dependence" * several
    yield (
        "joint_return_period",
        site.drought.plot.joint_return_period(joint.events, dim=time),
        f"The droughts on record and their joint return periods{which}.",
    )
    if several:
        with suppress(InputError):  # the sites have no positions
            yield "joint_map", *_map(joint.fit, joint.periods)


def _map(fit: xr.Dataset, periods: xr.Dataset) -> tuple[Any, str]:
    if when := periods.attrs.get("when"):
        figure = periods.drought.plot.map("both", title=f"As long and as deep as in {when}")
        return figure, f"The joint return period of each cell's drought in {when}."
    figure = fit.drought.plot.map("tau", title="How closely deficit follows duration")
    return figure, "Kendall's tau of each cell's copula: 0 is independence, and 1 the same order."
