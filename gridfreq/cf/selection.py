"""Notice when two selections are of different sites.

``sel`` leaves a site's label and position as scalar coordinates, which xarray does not align.
"""

import xarray as xr

from gridfreq.cf.meaning import PEAK_THRESHOLD
from gridfreq.cf.space import is_position
from gridfreq.errors import warn

#: Scalar coordinates that may differ between two selections at one site.
_NO_PLACE = {
    *("time", "year", "season", "month", "period", "duration", "block_start", "scenario"),
    *("quantile", "threshold", "level", "return_period", "variable", PEAK_THRESHOLD),
}
#: Degrees. A position that was stored in single precision is still the same.
_SAME_POSITION = 1e-4


def warn_if_other_site(
    one: xr.Dataset | xr.DataArray, other: xr.Dataset | xr.DataArray, what: str
) -> None:
    """Warn if the two were selected at different labels or positions."""
    for name in (name for name in one.coords if name in other.coords and name not in _NO_PLACE):
        own, theirs = one[name], other[name]
        if any(v.ndim or v.chunks is not None or v.isnull() for v in (own, theirs)):
            continue
        if is_position(name, own.variable) and {own.dtype.kind, theirs.dtype.kind} <= set("iuf"):
            same = abs((float(theirs) - float(own) + 180) % 360 - 180) <= _SAME_POSITION
        else:
            same = own.dtype.kind in "mM" or own.item() == theirs.item()
        if not same:
            warn(
                f"{what} seem to be of different sites, with the {name} {own.item()!r:.40} and "
                f"{theirs.item()!r:.40}: select one site in both, or drop {name!r} if you mean it."
            )
            return
