"""A fit in words and a few numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq.estimators import METHODS
from gridfreq.fits.nonstationary import Terms
from gridfreq.models.options import MODELS, FitOptions, quantity_of
from gridfreq.status import Status

#: A fit to fewer values than this, or a period over this many times the record, gets a caution.
FEW_VALUES, FAR_BEYOND = 20, 3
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
    """
    words = model_in_words(fit)
    fit = without_record(fit).compute()
    quantity = quantity_of(fit)
    units = "" if quantity.units in (None, "1") else f" ({quantity.units})"
    lines = [f"Fit of {quantity.long_name}{units}", words, ""]
    lines += [f"{count:>9,}  {cause}" for cause, count in status_counts(fit).items()]
    for table in (parameter_table(fit), region_table(fit)):
        if not table.empty:
            lines += [
                "",
                table.to_string(float_format="{:.4g}".format, na_rep="", max_rows=_MOST_REGIONS),
            ]
    notes = [f"Caution: {caution}" for caution in cautions(fit)]
    return Summary("\n".join([*lines, *[""] * bool(notes), *notes]))


def without_record(fit: xr.Dataset) -> xr.Dataset:
    """The small part of a fit."""
    return fit.drop_dims(["block_start", "step"], errors="ignore")


def model_in_words(fit: xr.Dataset) -> str:
    """One sentence that names the model, the law and the method."""
    options = FitOptions.of(fit)
    how = f"by {METHODS[options.method].title}" if options.method in METHODS else "as given"
    block = (
        "blocks chosen for each cell" if options.block == "auto" else f"{options.block}-year blocks"
    )
    words = f"Model: {MODELS[options.model]}, in {block}; the {options.law.title} law {how}"
    if "neighbours" in fit.attrs:
        words += f"; each cell pooled with its {fit.attrs['neighbours']} nearest sites"
    elif "region" in fit.dims:
        words += f"; pooled in {fit.sizes['region']} region{'s' * (fit.sizes['region'] > 1)}"
    return words + "".join(f"; {p} follows {name}" for p, name in Terms.of(fit).pairs) + "."


def status_counts(fit: xr.Dataset) -> dict[str, int]:
    """How many cells were fitted, and how many not for each cause."""
    counts = np.bincount(fit["status"].values.ravel(), minlength=1).tolist()
    return {Status(code).cause: count for code, count in enumerate(counts) if count or not code}


def parameter_table(fit: xr.Dataset) -> pd.DataFrame:
    """One cell's parameters with their standard errors, or the spread of the fitted cells'."""
    names = [*FitOptions.of(fit).law.parameter_names, *Terms.of(fit).slopes]
    names += ["p0", "rate", "index", "n", "log_likelihood", "aic", "lr_p_value"]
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
    return pd.DataFrame({name: fit[name].to_series() for name in names if name in fit})


def cautions(fit: xr.Dataset, periods: Sequence[float] = ()) -> list[str]:
    """Reasons to doubt the fitted cells' levels, at these periods if any."""
    options, fitted = FitOptions.of(fit), fit["status"] == Status.OK
    if "n" not in fit or not fitted.any():
        return []

    def among(cells: xr.DataArray) -> str:
        count = int((cells & fitted).sum())
        if not count or fitted.size == 1:
            return "Here" * bool(count)
        return f"In {count:,} of {int(fitted.sum()):,} fitted cells"

    years = fit["n_blocks"] * fit.get("block", options.block)
    found = [
        (
            among(fit["n"] < FEW_VALUES),
            f"the record has fewer than {FEW_VALUES} events, too few to pin down the tail.",
        )
    ]
    if len(periods):
        far = f"the {max(periods):g}-year level reaches past {FAR_BEYOND} times the record."
        found.append((among((years * FAR_BEYOND < max(periods)) & (years > 0)), far))
    if options.law.shape_is_tail_index:
        heavy = "the shape is above 0.5, a tail so heavy that long periods give implausible levels."
        found.append((among(fit["shape"] > 0.5), heavy))
    if options.model == "mevd" and options.vary != "count":
        each = fit["events_per_block"] * (options.window // options.block if options.window else 1)
        thin = (
            "the MEVD fits each law to under 20 events, and their noise raises long-period levels."
        )
        found.append((among(each < FEW_VALUES), thin))
    return [f"{cells} {text}" for cells, text in found if cells]
