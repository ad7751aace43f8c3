"""A fit in words and a few numbers."""

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.diagnostics.cautions import cautions
from gridfreq.diagnostics.samples import sampled_homogeneity
from gridfreq.fits.joined import parts
from gridfreq.fits.nonstationary import Terms
from gridfreq.fits.records import RECORD_DIMS
from gridfreq.fits.seasons import season_fits
from gridfreq.fits.spec import FitSpec
from gridfreq.joint.margins import PARAMETERS
from gridfreq.joint.stored import RANK, as_joint, is_joint, measures_of
from gridfreq.joint.words import joint_in_words
from gridfreq.regional.labels import by_region
from gridfreq.regional.pooling import pooling_of
from gridfreq.status import Status

_MOST_REGIONS = 20


class Summary(str):
    """Text that a notebook or prompt shows as it is."""

    def __repr__(self) -> str:
        return str(self)


def summary(fit: xr.Dataset) -> Summary:
    """Describe a fit: its model, how its cells fared, its parameters, and what to be wary of.

    This computes the per-cell variables of a lazy fit.

    Returns
    -------
    str
        A few lines of text, to be printed.

    Examples
    --------
    >>> import gridfreq
    >>> volumes = gridfreq.tutorial.open_dataset("synthetic_catchments").deficit_volume
    >>> fit = volumes.sel(catchment="S00").drought.fit(dist="gpd")
    >>> print(fit.drought.summary())
    Fit of synthetic annual maximum deficit volume (mm)
    Model: block maxima, in 1-year blocks; the generalised Pareto law by L-moments.
    <BLANKLINE>
            1  fitted
    <BLANKLINE>
              value
    location 0.1439
    scale     2.968
    shape    0.3502
    p0       0.4261
    n            66
    """
    if is_joint(fit):
        return Summary(_joint_described(as_joint(fit)))
    return Summary("\n\n".join(_described(by_region(part)) for part, _ in parts(fit)))


def _joint_described(joint: xr.Dataset) -> str:
    names = [measure.name for measure in measures_of(joint)]
    joint = joint.drop_dims(RANK, errors="ignore").compute()
    joint["status"] = joint["status"].fillna(int(Status.NO_DATA)).astype(int)
    # Theta means something else in each family.
    rows = ["theta"] * (len(set(joint["family"].values[joint["status"] == 0].tolist())) == 1)
    rows += ["tau", "log_likelihood", *(f"{n}_{own}" for n in names for own in PARAMETERS)]
    heading = [f"Joint fit of {' and '.join(names)}", joint_in_words(joint)]
    return "\n".join([*heading, *_figures(joint, _spread_table(joint, [*rows, "rate", "n"]))])


def _described(fit: xr.Dataset) -> str:
    if FitSpec.of(fit).seasons:
        each = [
            f"Season {name}\n{_described(by_region(own))}" for name, own in season_fits(fit).items()
        ]
        return "\n\n".join(["The year, from independent seasons.", *each])
    if any(variable.chunks is not None for variable in fit.data_vars.values()):
        fit = fit.drop_dims("step", errors="ignore").persist()  # several steps read it
    words, quantity = model_in_words(fit), FitSpec.of(fit).quantity
    doubts = cautions(fit, homogeneity=sampled_homogeneity(fit, seed=0))
    fit = fit.drop_dims(RECORD_DIMS, errors="ignore").compute()
    units = "" if quantity.units in (None, "1") else f" ({quantity.units})"
    lines = [f"Fit of {quantity.long_name}{units}", words]
    lines += _figures(fit, parameter_table(fit), region_table(fit))
    if doubts:
        lines += ["", *(f"Caution: {doubt}" for doubt in doubts)]
    return "\n".join(lines)


def _figures(fit: xr.Dataset, *tables: pd.DataFrame) -> list[str]:
    """The lines that say how the cells fared, and those of the tables."""
    lines = ["", *(f"{count:>9,}  {cause}" for cause, count in status_counts(fit).items())]
    for table in tables:
        if not table.empty:
            lines += [
                "",
                table.to_string(float_format="{:.4g}".format, na_rep="", max_rows=_MOST_REGIONS),
            ]
    return lines


def model_in_words(fit: xr.Dataset) -> str:
    """One sentence that names the model, the law and the method."""
    spec = FitSpec.of(fit)
    how = "as given" if spec.given else f"by {spec.estimator.rule.title}"
    block = "blocks chosen for each cell" if spec.blocks.is_auto else f"{spec.block}-year blocks"
    if spec.blocks.months:
        block += f" of the months {', '.join(map(str, spec.blocks.months))}"
    clauses = [
        f"Model: {spec.model.title}, in {block}",
        f"the {spec.law.title} law {how}",
        pooling_of(fit).in_words(fit),
        *(f"{parameter} follows {name}" for parameter, name in spec.covariates),
    ]
    return "; ".join(filter(None, clauses)) + "."


def status_counts(fit: xr.Dataset) -> dict[str, int]:
    """How many cells were fitted, and how many not for each cause."""
    counts = np.bincount(fit["status"].values.ravel(), minlength=1).tolist()
    return {Status(code).cause: count for code, count in enumerate(counts) if count or not code}


def parameter_table(fit: xr.Dataset) -> pd.DataFrame:
    """One cell's parameters with their standard errors, or the spread of the fitted cells'."""
    spec = FitSpec.of(fit)
    names = [*spec.law.parameter_names, *Terms(spec.covariates).slopes]
    names += ["p0", "rate", "index", "n", "effective_n", "log_likelihood", "aic", "lr_p_value"]
    return _spread_table(fit, names)


def _spread_table(fit: xr.Dataset, names: list[str]) -> pd.DataFrame:
    fitted = fit["status"] == Status.OK
    rows = {}
    for name in (name for name in names if name in fit.data_vars and fitted.any()):
        values = fit[name].where(fitted).values.astype(float).ravel()
        values = values[~np.isnan(values)]
        if values.size == 1:
            error = (
                {"standard error": fit[f"{name}_se"].where(fitted).max().item()}
                if f"{name}_se" in fit
                else {}
            )
            rows[name] = {"value": values[0]} | error
        elif values.size:
            rows[name] = dict(
                zip(("5 %", "median", "95 %"), np.percentile(values, [5, 50, 95]), strict=True)
            )
    return pd.DataFrame.from_dict(rows, orient="index")


def region_table(fit: xr.Dataset) -> pd.DataFrame:
    """Each region's size and growth curve; empty without regions."""
    names = [
        "region_size",
        "region_p0",
        "region_rate",
        *(n for n in fit if str(n).startswith("growth_")),
    ]
    if "region" not in fit.dims:
        return pd.DataFrame()
    table = fit[[name for name in names if name in fit]].reset_coords(drop=True).to_dataframe()
    return table.dropna(how="all")
