"""What joined joint fits must remember: their units, their time step and their season.

``xr.concat`` keeps only the first fit's attributes. So, as in `fits.joined`, each fit has a
variable of ones that is named after these options and repeats them.
"""

import json
from collections.abc import Hashable
from typing import Any

import xarray as xr

from gridfreq.cf.meaning import months_attrs, read_months
from gridfreq.errors import InputError
from gridfreq.fits.joined import with_mark

_OPTIONS = "joint_options"


def marked(joint: xr.Dataset) -> xr.Dataset:
    """Add the variable that says which cells have the options in the fit's attributes."""
    options = {
        "units": {str(name): v.attrs["units"] for name, v in joint.items() if "units" in v.attrs},
        "time_step": joint.attrs["time_step"],
        "months": read_months(joint.attrs),
    }
    decisive = _scales(options) | {"months": options["months"]}
    return with_mark(joint, decisive, {_OPTIONS: json.dumps(options)})


def with_own_options(joint: xr.Dataset) -> xr.Dataset:
    """A fit whose attributes hold for the cells that it has, also after joining and selecting."""
    marks = _marks(joint)
    if len(marks) < 2:
        return joint
    present = [name for name in marks if joint[name].notnull().any()] or list(marks)[:1]
    own = marks[present[0]]
    if any(_scales(marks[name]) != _scales(own) for name in present):
        raise InputError(
            "These joint fits were joined although their units or time steps differ: select one "
            "of them first, or convert the series and fit again."
        )
    joint = joint.drop_vars(marks.keys() - present).copy()
    for name in own["units"].keys() & joint.data_vars.keys():
        joint[name].attrs["units"] = own["units"][name]
    joint.attrs.pop("season_months", None)
    return joint.assign_attrs(months_attrs(own["months"]), time_step=own["time_step"])


def seasons_of(joint: xr.Dataset) -> list[tuple[tuple[int, ...] | None, xr.DataArray | None]]:
    """The months of each part of a fit that has its own options, and its cells if not all."""
    marks = _marks(joint)
    if len(marks) < 2:
        return [(read_months(joint.attrs), None)]
    return [
        (own["months"] and tuple(own["months"]), joint[name].reset_coords(drop=True).notnull())
        for name, own in marks.items()
    ]


def _marks(joint: xr.Dataset) -> dict[Hashable, dict[str, Any]]:
    return {n: json.loads(v.attrs[_OPTIONS]) for n, v in joint.items() if _OPTIONS in v.attrs}


def _scales(options: dict[str, Any]) -> dict[str, str]:
    """What a user's values are measured in."""
    units = {name: unit for name, unit in options["units"].items() if name.endswith("_scale")}
    return units | {"time_step": options["time_step"]}
