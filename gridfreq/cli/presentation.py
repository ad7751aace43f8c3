"""The figures, tables and report of a run, made from its saved results."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

import gridfreq
from gridfreq import report
from gridfreq.cf.space import GEOMETRY
from gridfreq.cli.exporting import export
from gridfreq.io import save
from gridfreq.report.answer import runs_dry
from gridfreq.report.page import level_table
from gridfreq.report.words import figure

_PICTURES = ("return_levels", "regions", "rarity", "severity_duration", "joint_return_period")
#: The files that `present` can write.
PRESENTED = (
    *(name + suffix for name in _PICTURES for suffix in (".png", ".csv")),
    "trend.csv",
    "comparison.csv",
    "report.html",
)
#: Up to this many stations get a table.
TABLE_SITES = 100_000


def save_table(levels: xr.Dataset, path: Path) -> None:
    """Write the levels of stations or catchments as CSV. A grid gets no table."""
    if _has_table(levels):
        save(levels.drop_vars(GEOMETRY, errors="ignore"), path)


def _has_table(levels: xr.Dataset) -> bool:
    status = levels["status"].isel(return_period=0, missing_dims="ignore")
    return status.ndim < 2 and status.size <= TABLE_SITES


def level_lines(fit: xr.Dataset, levels: xr.Dataset, climate: str) -> list[str]:
    """The levels in brief, for the terminal."""
    if (table := level_table(levels, runs_dry(fit, levels))).empty:
        return []
    units = levels["return_level"].attrs.get("units", "1")
    heading = filter(None, ["Return levels", climate, "" if units == "1" else f"({units})"])
    return [" ".join(heading), table.map(figure).to_string()]


def site_lines(findings: report.Findings) -> list[str]:
    """The levels of stations or catchments in brief. The answer for a grid is its map."""
    fit, levels = findings.fit, findings.levels
    return level_lines(fit, levels, findings.climate) if _has_table(levels) else []


def present(
    findings: report.Findings, folder: Path, command: str, warnings: Sequence[str], form: str
) -> Sequence[str]:
    """Write the report, its main figures, and tables of regions and stations. Give the cautions."""
    levels, checks = findings.levels, report.Checks.of(findings)
    save_table(levels.transpose(..., "return_period"), folder / "return_levels.csv")
    further = {
        "rarity": findings.rarity,
        "severity_duration": findings.durations,
        "trend": findings.trend,
        "joint_return_period": findings.joint.periods if findings.joint else None,
    }
    for name, result in further.items():
        if result is not None and _has_table(levels):
            save(result.drop_vars(GEOMETRY, errors="ignore").drop_attrs(), folder / f"{name}.csv")
    if findings.comparison is not None:
        save(findings.comparison, folder / "comparison.csv")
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
