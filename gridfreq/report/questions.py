"""What a report says of a run's further questions: a drought's rarity, and levels by duration."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from gridfreq.errors import InputError
from gridfreq.fits.spec import FitSpec
from gridfreq.report import words
from gridfreq.report.findings import Findings
from gridfreq.report.places import noun_of
from gridfreq.report.words import how_often


def rarity_sentences(findings: Findings) -> Iterator[str]:
    """How rare the event of the run was: at the site, or over the cells."""
    if findings.rarity is None:
        return
    rarity, quantity = findings.rarity.compute(), FitSpec.of(findings.fit).worst
    when, periods = rarity.attrs["when"], rarity["return_period"].values
    known, noun = periods[~np.isnan(periods)], noun_of(findings.levels)
    if not known.size:
        yield f"No {noun} has both a fit and an observation in {when}."
    elif periods.size > 1:
        shares = (words.percent((known > years).mean()) for years in (10, 100))
        yield (
            f"In {when}, the event was rarer than once in 10 years in {next(shares)} of the "
            f"{noun}s, and rarer than once in 100 years in {next(shares)}."
        )
    else:
        units = "" if quantity.units in (None, "1") else f" {quantity.units}"
        name = quantity.long_name.removeprefix("the ")
        often = how_often(*(rarity[name].item() for name in ("return_period", "lower", "upper")))
        yield (
            f"In {when}, the {name} was {rarity['observed'].item():.4g}{units}. "
            f"A year at least as bad comes {often}."
        )


def figures(findings: Findings) -> Iterator[tuple[str, Any, str]]:
    """The map of rarity and the curves by duration, as (name, figure, caption)."""
    if findings.rarity is not None and findings.rarity["status"].size > 1:
        when = findings.rarity.attrs["when"]
        with suppress(InputError):  # the sites have no positions
            figure = findings.rarity.drought.plot.map(
                "return_period", title=f"How rare was {when}?"
            )
            yield (
                "rarity",
                figure,
                f"The return period of each {noun_of(findings.levels)}'s event in {when}.",
            )
    if findings.durations is not None:
        longest = findings.durations["return_level"].isel(duration=-1, return_period=-1)
        order = np.argsort(longest.values.ravel())[: int(longest.count())]
        if order.size:
            places = np.unravel_index(order[len(order) // 2], longest.shape)
            site = findings.durations.isel(dict(zip(longest.dims, places, strict=True)))
            which = "" if longest.size == 1 else ", at the site with the median level"
            yield (
                "severity_duration",
                site.drought.plot.severity_duration(),
                f"Return levels by duration{which}.",
            )
