"""The figures, tables and report of a run, made from its saved results."""

from collections.abc import Sequence
from pathlib import Path

import gridfreq
from gridfreq import report
from gridfreq.cf.space import GEOMETRY
from gridfreq.cli.exporting import export
from gridfreq.io import save

_PICTURES = ("return_levels", "regions", "rarity", "severity_duration")
#: The files that `present` can write.
PRESENTED = (*(name + suffix for name in _PICTURES for suffix in (".png", ".csv")), "report.html")
#: Up to this many stations get a table.
TABLE_SITES = 100_000


def present(
    findings: report.Findings, folder: Path, command: str, warnings: Sequence[str], form: str
) -> Sequence[str]:
    """Write the report, its main figures, and tables of regions and stations. Give the cautions."""
    import matplotlib as mpl

    mpl.use("agg")
    levels, checks = findings.levels, report.Checks.of(findings)
    if levels["status"].ndim < 2 and levels["status"].size <= TABLE_SITES:
        table = levels.drop_vars(GEOMETRY, errors="ignore")
        save(table.transpose(..., "return_period"), folder / "return_levels.csv")
    for name, further in (("rarity", findings.rarity), ("severity_duration", findings.durations)):
        if (
            further is not None
            and levels["status"].ndim < 2
            and further["status"].size <= TABLE_SITES
        ):
            save(further.drop_vars(GEOMETRY, errors="ignore").drop_attrs(), folder / f"{name}.csv")
    if findings.regional is not None:
        save(report.regional_table(findings, checks), folder / "regions.csv")
    export(findings, checks, folder, form, command)
    pictures = report.draw_figures(findings)
    for name in set(_PICTURES) & set(pictures):
        (folder / f"{name}.png").write_bytes(pictures[name].png)
    origin = {"command": command, "version": gridfreq.__version__}
    page = report.render(findings, checks, pictures, warnings=warnings, **origin)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="backslashreplace")
    return checks.doubts(findings)
