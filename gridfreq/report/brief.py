"""A short report of one finding: some sentences, a table, figures and the methods."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gridfreq
from gridfreq.fits.spec import FitSpec
from gridfreq.report.figures import pictures_of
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

    def text(self, doubts: Sequence[str]) -> str:
        """The sentences and these cautions, for the terminal."""
        return "\n".join([*self.sentences, *(f"Caution: {doubt}" for doubt in doubts)])


def write(page: Path, finding: Finding, doubts: Sequence[str], arguments: Sequence[str]) -> None:
    """Write the page of a command with these arguments, and each figure beside it as a PNG."""
    pictures = pictures_of(finding.figures)
    for name, picture in pictures.items():
        page.with_name(f"{name}.png").write_bytes(picture.png)
    text = filled(
        "finding.html",
        finding=finding,
        pictures=list(pictures.values()),
        doubts=doubts,
        command=shlex.join(["gridfreq", *arguments]),
        version=gridfreq.__version__,
    )
    page.write_text(text, "utf-8", "backslashreplace")


def model_words(spec: FitSpec) -> str:
    """A fit's model, law and estimator, for a text on the methods."""
    return f"{spec.model.title}, with the {spec.law.title} law by {spec.estimator.rule.title}"
