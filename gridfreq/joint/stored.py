"""Read a joint fit back. Each cell names its family and its laws."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.metadata import Quantity
from gridfreq.errors import InputError
from gridfreq.fits.spec import require_known_format
from gridfreq.joint.joined import with_own_options
from gridfreq.joint.margins import PARAMETERS

#: The dimension along which an empirical margin holds its sorted events.
RANK = "event_rank"
#: The attribute that says whether a measure is counted in whole steps.
WHOLE_STEPS = "whole_steps"


@dataclass(frozen=True)
class Measure:
    """One of the two measures of a joint fit."""

    name: str
    quantity: Quantity
    in_steps: bool


def is_in_steps(name: str, values: xr.DataArray) -> bool:
    """Whether a variable is a duration, whatever it has been renamed to."""
    described = "duration in time steps" in Quantity.of(values).long_name
    return bool(values.attrs.get(WHOLE_STEPS, name == "duration" or described))


def is_joint(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether this is a result of `fit_joint`."""
    return isinstance(data, xr.Dataset) and {"theta", "family"} <= set(data.variables)


def as_joint(joint: xr.Dataset) -> xr.Dataset:
    """A joint fit as the steps that read it expect it, or an error."""
    measures_of(joint)
    return with_own_options(joint)


def measures_of(joint: xr.Dataset) -> list[Measure]:
    """The two measures, a duration first; or an error if this is no whole joint fit."""
    if not is_joint(joint):
        raise InputError(
            "This is not a joint fit: call this on the Dataset that drought.fit_joint returns."
        )
    require_known_format(joint)
    names = [str(name).removesuffix("_dist") for name in joint if str(name).endswith("_dist")]
    if len(names) > 2:
        raise InputError(
            f"Joint fits of different variables ({', '.join(names)}) were joined: keep them apart."
        )
    needed = ["rate", "status", *(f"{name}_{own}" for name in names for own in PARAMETERS)]
    if len(names) < 2 or not set(needed) <= set(joint.variables):
        raise InputError("This joint fit lacks some of its variables: keep them all.")
    measures = []
    for name in sorted(names):
        scale = joint[f"{name}_scale"]
        words = scale.attrs.get("long_name", name).removeprefix("scale of ")
        quantity = Quantity(words, Quantity.of(scale).units)
        measures.append(Measure(name, quantity, is_in_steps(name, joint[f"{name}_dist"])))
    return sorted(measures, key=lambda measure: not measure.in_steps)


def as_names(labels: Array) -> Array:
    """Names as plain text. Masking leaves NaN in their place, which becomes empty."""
    text = labels if labels.dtype.kind == "U" else labels.astype(object).astype(str)
    return np.where(text == "nan", "", text)
