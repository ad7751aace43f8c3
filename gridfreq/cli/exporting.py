"""A run's return levels in the formats of other programs."""

from pathlib import Path

import xarray as xr

from gridfreq.io import save
from gridfreq.io.writers import writer_for
from gridfreq.report import Checks, Findings
from gridfreq.report.methods import methods

#: The file that each ``--format`` adds to the netCDF files.
EXPORTS = {
    "geotiff": "return_levels.tif",
    "xlsx": "return_levels.xlsx",
    "geopackage": "return_levels.gpkg",
    "geojson": "return_levels.geojson",
    "parquet": "return_levels.parquet",
}


def require_exportable(fit: xr.Dataset, form: str) -> None:
    """Refuse at the start a run that could not write its format at the end."""
    if form in EXPORTS and (require := writer_for(Path(EXPORTS[form])).require):
        require(fit)


def export(findings: Findings, checks: Checks, folder: Path, form: str, command: str) -> None:
    """Write the levels with the methods text, since the file will travel without the report."""
    if form not in EXPORTS:
        return
    paragraphs, references = methods(findings, checks)
    told = {"methods": "\n".join(paragraphs), "references": "\n".join(references)}
    levels = findings.levels.transpose(..., "return_period").assign_attrs(told, command=command)
    save(levels, folder / EXPORTS[form])
