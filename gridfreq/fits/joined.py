"""Fits that were masked, joined, or saved by an earlier release.

``xr.concat`` keeps the first fit's attributes, but the variables of all. So each fit has a variable
of ones that is named after its options and repeats them. In a joined fit there is then one such
variable for each set of options, which is NaN in the cells of the others.
"""

import json
import zlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import reduce, wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.meaning import BLOCK_START, Meaning
from gridfreq.cf.metadata import describe
from gridfreq.errors import InputError
from gridfreq.fits.spec import FitSpec
from gridfreq.status import Status
from gridfreq.typing import Data, SameData

Options = ParamSpec("Options")

_MARK = "options_"
#: The attribute of a mark that repeats those of the block extremes, and of their blocks.
_RECORD = "fit_record"
# Fits that differ only in these are read alike.
_INCIDENTAL = ("pooled_cells", "steps_per_year", "variable_long_name", "variable_threshold_rule")
# What `where` turns to NaN, and what that stands for.
_COUNTS = {"status": Status.NO_DATA, "n": 0, "n_blocks": 0, "pooled": 0}


def finished(fit: xr.Dataset, spec: FitSpec) -> xr.Dataset:
    """Give a fit its options."""
    return marked(fit.assign_attrs(spec.attrs()))


def marked(fit: xr.Dataset) -> xr.Dataset:
    """Add the variable that says which cells have the options in the fit's attributes."""
    spec, earlier = FitSpec.of(fit), _marks(fit)
    fit = fit.drop_vars(earlier) if earlier else fit
    options = spec.attrs() | {"gridfreq_format": int(fit.attrs["gridfreq_format"])}
    decisive = {name: value for name, value in options.items() if name not in _INCIDENTAL}
    attrs = {
        "fit_options": json.dumps(options),
        "fit_variables": json.dumps([str(name) for name in fit.data_vars]),
    }
    if (extremes := spec.model.extremes) in fit and BLOCK_START in fit.coords:
        record = {name: fit.variables[name].attrs for name in (extremes, BLOCK_START)}
        attrs[_RECORD] = json.dumps(record, default=lambda value: value.tolist())
    return with_mark(fit, [decisive, "offset" in fit], attrs)


def with_mark(fit: xr.Dataset, decisive: object, attrs: Mapping[str, str]) -> xr.Dataset:
    """Add a variable of ones that has these attributes, and is named after `decisive`."""
    digest = zlib.crc32(json.dumps(decisive, sort_keys=True).encode())
    words = "whether the cell was fitted with the options that this variable lists"
    attrs = {"long_name": words, "units": "1", **attrs}
    status = fit.variables["status"]
    ones = xr.Variable(status.dims, np.ones(status.shape, np.int8), attrs)
    return fit.assign({f"{_MARK}{digest:08x}": ones})


def is_mark(name: Hashable) -> bool:
    """Whether this is the name of a variable that `with_mark` adds."""
    return str(name).startswith(_MARK)


def is_marked(fit: xr.Dataset) -> bool:
    """Whether a fit can be told from others that it is joined to."""
    return bool(_marks(fit))


def as_fit(fit: xr.Dataset) -> xr.Dataset:
    """A fit with one set of options, as the steps that read it expect it."""
    found = parts(fit)
    if len(found) > 1:
        raise InputError(
            f"These fits were joined although they differ in {_differences(found)}, and this step "
            "needs one kind: select one of them first, as with sel."
        )
    return found[0][0]


def parts(fit: xr.Dataset) -> list[tuple[xr.Dataset, xr.DataArray | None]]:
    """The fits that were joined into this one, each with the cells that are its own."""
    marks = _marks(fit)
    if len(marks) < 2:
        FitSpec.of(fit)
        _require_all_marked(fit, marks)
        return [(_tidied(fit), None)]
    owned = {name: fit[name].reset_coords(drop=True).notnull().compute() for name in marks}
    present = [name for name in marks if owned[name].any()] or marks[:1]
    if (sum(owned.values()) > 1).any():  # type: ignore[union-attr]
        raise InputError(
            "Fits with different options were merged into the same cells: join them with "
            "xr.concat along a dimension."
        )
    if len(present) == 1:
        return [(_tidied(_own(fit, present[0], marks)), None)]
    return [(_tidied(_own(fit, name, marks, owned[name])), owned[name]) for name in present]


def with_own_extremes(data: Data, var: Hashable | None) -> Data:
    """If `var` is the block extremes of joined fits: those, described as their own fit has them."""
    marks = [data[name] for name in _marks(data)]
    marks = [mark for mark in marks if var in json.loads(mark.attrs.get(_RECORD, "{}"))]
    if not isinstance(data, xr.Dataset) or len({_meaning(mark, var) for mark in marks}) < 2:
        return data
    present = [mark for mark in marks if mark.notnull().any()] or marks[:1]
    if len({_meaning(mark, var) for mark in present}) > 1:
        raise InputError(
            f"The {var} of these joined fits differ in their blocks, units, floor or threshold: "
            "select one of the fits first, as with sel."
        )
    own = _with_own_record(data, present[0])
    # Joining has added the first years of the other fits' blocks.
    return own.isel({BLOCK_START: _is_observed(own[var])})


def _meaning(mark: xr.DataArray, extremes: Hashable) -> tuple[Meaning, str | None]:
    record = json.loads(mark.attrs[_RECORD])
    meaning = Meaning.from_attrs(record[extremes] | record[BLOCK_START])
    return replace(meaning, threshold_rule=None, level_name=None), record[extremes].get("units")


def _is_observed(extremes: xr.DataArray) -> Array:
    return extremes.notnull().any([dim for dim in extremes.dims if dim != BLOCK_START]).values


def for_each_part(
    step: Callable[Concatenate[xr.Dataset, Options], SameData],
) -> Callable[Concatenate[xr.Dataset, Options], SameData]:
    """Let a step that works cell by cell read each of several joined fits by its own options."""

    @wraps(step)
    def by_parts(fit: xr.Dataset, /, *args: Options.args, **kwargs: Options.kwargs) -> SameData:
        found = parts(fit)
        if len({FitSpec.of(part).quantity.units for part, _ in found}) > 1:
            raise InputError(
                "These fits were joined although their units differ, and a result has only one "
                "unit: select one of them first, or convert the series and fit again."
            )
        results = [(step(part, *args, **kwargs), cells) for part, cells in found]
        return reduce(lambda rest, one: _overlaid(rest, *one), results[1:], results[0][0])

    return by_parts


def _overlaid(rest: Any, one: Any, cells: xr.DataArray | None) -> Any:
    """`one` in its cells and `rest` elsewhere, with the attributes that hold for both."""
    if isinstance(rest, xr.Dataset):
        both = rest.assign({name: _overlaid(rest[name], one[name], cells) for name in rest})
    else:
        both = one.where(cells, rest).transpose(*rest.dims, ...)
    both.attrs = {k: v for k, v in rest.attrs.items() if np.array_equal(v, one.attrs.get(k))}
    return both


def _marks(fit: Data) -> list[Hashable]:
    variables = fit.variables if isinstance(fit, xr.Dataset) else {}
    return [n for n, v in variables.items() if is_mark(n) and "fit_options" in v.attrs]


def _require_all_marked(fit: xr.Dataset, marks: list[Hashable]) -> None:
    if not marks or "status" not in fit or fit[marks[0]].dtype.kind != "f":
        return
    unmarked = fit[marks[0]].isnull() & (fit["status"] == Status.OK)
    if unmarked.chunks is None and unmarked.any():
        raise InputError(
            "Some cells come from a fit whose options were lost when it was joined, as those of "
            "an earlier release are: open that fit with gridfreq.open_dataset, and join again."
        )


def _own(
    fit: xr.Dataset, mark: Hashable, marks: list[Hashable], cells: xr.DataArray | None = None
) -> xr.Dataset:
    """One of the joined fits, without the variables of the others or a fit in their cells."""
    listed = {name: set(json.loads(fit[name].attrs["fit_variables"])) for name in marks}
    foreign = set().union(*listed.values()) - listed[mark]
    part = fit.drop_vars([*foreign, *marks], errors="ignore")
    if "cluster" not in part and "region" in set(part.dims) - set(part["status"].dims):
        part = part.isel(region=0, drop=True)  # joining has repeated each cell's own growth curve
    used = {dim for variable in part.data_vars.values() for dim in variable.dims}
    part = part.drop_dims(
        [dim for dim in ("region", "step") if dim in part.dims and dim not in used]
    )
    if cells is not None:
        masked = ["status", "scale", *(n for n, v in part.items() if "region" in v.dims)]
        part = part.assign({name: part[name].where(cells) for name in masked})
    part.attrs = json.loads(fit[mark].attrs["fit_options"])
    return _with_own_record(part, fit[mark])


def _with_own_record(fit: xr.Dataset, mark: xr.DataArray) -> xr.Dataset:
    """Give the block extremes back the attributes that the first of the joined fits replaced."""
    fit = fit.copy()
    for name, attrs in json.loads(mark.attrs.get(_RECORD, "{}")).items():
        if name in fit.variables:
            fit[name].attrs = attrs
    return fit


def _tidied(fit: xr.Dataset) -> xr.Dataset:
    """Undo what masking does to whole numbers, and bring an earlier format up to date."""
    filled = {
        name: fit[name].fillna(int(empty)).astype(np.int8 if name == "status" else np.int32)
        for name, empty in _COUNTS.items()
        if name in fit.data_vars and fit.variables[name].dtype.kind == "f"
    }
    fit = fit.assign(filled) if filled else fit
    return _from_format_1(fit) if fit.attrs["gridfreq_format"] == 1 else fit


def _from_format_1(fit: xr.Dataset) -> xr.Dataset:
    """Format 1 measured the block maxima from the fit's threshold."""
    spec = FitSpec.of(fit)
    if "maxima" in fit and "threshold" in fit:
        maxima = (fit["maxima"] + fit["threshold"]).to_dataset(name="maxima")
        fit = fit.assign(maxima=describe(maxima, spec.quantity)["maxima"].variable)
    return fit.assign_attrs(spec.attrs())


def _differences(found: list[tuple[xr.Dataset, Any]]) -> str:
    names = dict.fromkeys(name for part, _ in found for name in part.attrs)
    differing = [
        name.removeprefix("variable_")
        for name in names
        if name not in _INCIDENTAL and len({part.attrs.get(name) for part, _ in found}) > 1
    ]
    return ", ".join(differing[:4]) or "their offset"
