"""Region labels, of any type, as the numbers 0, 1, ... that array code needs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._blockwise import Output, map_cells, map_table
from gridfreq._types import Array, Arrays
from gridfreq.cf.variables import Data, conform
from gridfreq.errors import InputError
from gridfreq.fits.joined import as_fit
from gridfreq.fits.spec import FitSpec


@dataclass(frozen=True)
class Regions:
    """Each cell's label, and the labels of the regions in ascending order."""

    labels: xr.DataArray
    names: Array
    #: The codes, if they have passed through a check.
    checked: xr.DataArray | None = None

    @classmethod
    def given(cls, regions: Any, like: xr.DataArray) -> "Regions":
        """Read a user's labels for the cells of `like`.

        Lazy labels are computed, unless they list their values in ``flag_values``.
        """
        if "region" in like.dims:
            raise InputError(
                "'region' is a dimension of the cells, and results need it: rename it."
            )
        if isinstance(regions, xr.Dataset):
            raise InputError("regions is a Dataset: pass the DataArray that holds the labels.")
        labels = conform(regions, like, "regions")
        if labels.chunks is not None and "flag_values" in labels.attrs:
            names = np.ravel(labels.attrs["flag_values"])
        else:
            labels = labels.compute()
            labels = labels.copy(data=_cleaned(labels.values))
            names = np.unique(labels.values)
        names = np.sort(names[names != _none(names)])
        if not names.size:
            raise InputError("No cell has a region: label them from 1 (0 means no region).")
        return cls(labels.broadcast_like(like), names)

    @classmethod
    def of(cls, fit: xr.Dataset) -> "Regions":
        """The regions of a regional fit."""
        if "cluster" not in fit.variables or "region" not in fit.dims:
            kind = fit.attrs.get("site_pooling", "regions")
            cause = "no regions" if kind == "regions" else f"{kind}, not regions"
            raise InputError(
                f"This needs regions, and the fit has {cause}: fit with regions=, or use the "
                "at-site fit."
            )
        return cls(fit["cluster"].reset_coords(drop=True), fit["region"].values)

    @property
    def dim(self) -> dict[str, int]:
        """The dimension of results by region."""
        return {"region": len(self.names)}

    @property
    def codes(self) -> xr.DataArray:
        """Each cell's place in `names`; -1 where it has no region."""
        if self.checked is not None:
            return self.checked
        function = partial(_code_block, names=self.names)
        return map_cells(function, {"label": self.labels}, {"code": Output(dtype=int)})["code"]

    def label(self, result: xr.Dataset) -> xr.Dataset:
        """Give a result the coordinate ``region``."""
        return result.assign_coords(region=("region", self.names, {"long_name": "region"}))

    def spread(self, values: xr.DataArray) -> xr.DataArray:
        """Give each cell its region's value. In joined fits that may differ from cell to cell."""
        outputs = {"value": Output()}
        if values.dims != ("region",):
            inputs = {"code": self.codes, "values": values.reset_coords(drop=True)}
            return map_cells(_own_value_block, inputs, outputs, ["region"])["value"]
        cells = map_cells(_spread_block, {"code": self.codes}, outputs, shared={"values": values})
        return cells["value"]


def by_region(fit: xr.Dataset) -> xr.Dataset:
    """A fit with one value of each regional variable for each region, if it has only one.

    ``where`` and ``concat`` repeat those variables for every cell.
    """
    fit = as_fit(fit)
    repeated = {
        name: values.reset_coords(drop=True)
        for name, values in fit.data_vars.items()
        if "region" in values.dims and values.ndim > 1
    }
    if not repeated or "region" in fit["status"].dims:
        return fit

    def reduced(values: xr.DataArray, how: str) -> xr.DataArray:
        return getattr(values, how)(
            [dim for dim in values.dims if dim != "region"], keep_attrs=True
        )

    if any(values.chunks is not None for values in repeated.values()):
        single = fit["status"].size == FitSpec.of(fit).pooling.cells
    else:
        single = not any((reduced(v, "max") > reduced(v, "min")).any() for v in repeated.values())
    return fit.assign({n: reduced(v, "max") for n, v in repeated.items()}) if single else fit


def whole_regions(fit: xr.Dataset) -> Regions:
    """The regions of a fit from `by_region`. Each must have all of its sites, or none."""
    regions, size, cells = Regions.of(fit), fit["status"].size, FitSpec.of(fit).pooling.cells
    if fit["region_size"].ndim > 1:
        raise InputError(
            "Regional fits were joined into this one, and this step needs the regions of a single "
            "fit: select one first, as with sel."
        )
    if size != cells and fit["status"].chunks is not None:
        raise _incomplete(f"{size} of its {cells} cells")
    inputs = {"code": regions.codes, "pooled": fit["pooled"], "size": fit["region_size"]}
    codes = map_table(_complete_table, inputs, {"code": Output(dtype=int)}, ["region"])["code"]
    return replace(regions, checked=codes)


def _complete_table(table: Arrays) -> Arrays:
    sizes = np.nan_to_num(np.ravel(table["size"]))
    present = np.bincount(table["code"][table["pooled"] > 0], minlength=len(sizes))
    if (wrong := np.flatnonzero((present > 0) & (present != sizes))).size:
        raise _incomplete(f"{present[wrong[0]]} of the {sizes[wrong[0]]:g} sites of a region")
    return {"code": table["code"]}


def _incomplete(what: str) -> InputError:
    return InputError(
        f"This regional fit has {what}, and this step needs all: select cells from its result "
        "instead."
    )


def named_variable(data: Data, value: Any, option: str) -> Any:
    """An option that may be given as the name of a variable or coordinate of the data."""
    if not isinstance(value, str):
        return value
    names = data.variables if isinstance(data, xr.Dataset) else data.coords
    if value not in names:
        listed = ", ".join(map(str, names)) or "none"
        raise InputError(f"{option} names {value!r}, which is absent: choose one of {listed}.")
    return data[value]


def _cleaned(labels: Array) -> Array:
    """Labels as integers with 0 for no region, or as text with an empty one for that."""
    if labels.dtype.kind in "OSUT":
        flat = pd.Series(labels.ravel(), dtype=object)
        flat = flat.map(lambda label: label.decode() if isinstance(label, bytes) else label)
        if pd.api.types.infer_dtype(flat) not in ("integer", "floating", "mixed-integer-float"):
            return flat.fillna("").astype(str).to_numpy(dtype=object).reshape(labels.shape)
        labels = flat.fillna(0).to_numpy(dtype=float).reshape(labels.shape)
    labels = np.nan_to_num(labels)
    if labels.dtype.kind == "f" and (labels % 1).any():
        raise InputError("regions holds fractions: pass whole numbers or text as labels.")
    return labels.astype(np.int64)


def _none(labels: Array) -> Any:
    return "" if labels.dtype.kind in "OSUT" else 0


def _code_block(block: Arrays, names: Array) -> Arrays:
    labels = _cleaned(block["label"])
    codes = pd.Index(_cleaned(names)).get_indexer(pd.Index(labels))
    if (unknown := labels[(codes < 0) & (labels != _none(labels))]).size:
        raise InputError(
            f"The label {unknown[0]!r} is not among the regions {names.tolist()}: "
            "compute labels that you have changed, before you pass them."
        )
    return {"code": codes}


def _own_value_block(block: Arrays) -> Arrays:
    values = block["values"][np.arange(len(block["code"])), block["code"]]
    return {"value": np.where(block["code"] >= 0, values, np.nan)}


def _spread_block(block: Arrays) -> Arrays:
    return {"value": np.append(block["values"], np.nan)[block["code"]]}
