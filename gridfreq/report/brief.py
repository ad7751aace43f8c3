"""A short report of one finding: some sentences, a table, figures and the methods."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import gridfreq
from gridfreq.fits.spec import FitSpec
from gridfreq.report.figures import Picture
from gridfreq.report.templates import filled

Figures = Iterator[tuple[str, Any, str]]


@dataclass(frozen=True)
class Finding:
    """What a report says. The figures are drawn when they are asked for.

    Each row of `table` gives its entries by their headings.
    """

    title: str
    sentences: Sequence[str]
    methods: str
    figures: Figures
    table: Sequence[Mapping[str, str]] = ()


def render(
    finding: Finding, pictures: Sequence[Picture], doubts: Sequence[str], command: str
) -> str:
    """The page, with all text escaped."""
    shown = {"finding": finding, "pictures": pictures, "doubts": doubts, "command": command}
    return filled("finding.html", version=gridfreq.__version__, **shown)


def model_words(spec: FitSpec) -> str:
    """A fit's model, law and estimator, for a text on the methods."""
    return f"{spec.model.title}, with the {spec.law.title} law by {spec.estimator.rule.title}"
