"""``--index``: levels for the sites of a run that have no record."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gridfreq.cli.analysis import Opener, per_cell_input
from gridfreq.cli.settings import Settings
from gridfreq.errors import InputError, warn


def given_index(
    data: xr.Dataset, open_input: Opener, settings: Settings, like: xr.DataArray
) -> xr.DataArray | None:
    """Stage 1: each site's estimated index, and NaN where none is given."""
    if settings.index is None:
        return None
    if not (settings.regions_are_given or settings.regions == 1 or settings.neighbours):
        raise InputError(
            "--index scales the growth curve of other sites, and a site with no record cannot be "
            "clustered or shrunk: pass --regions 1, --regions NAME or --neighbours N."
        )
    if settings.durations is not None:
        raise InputError("Each duration has an index of its own: omit --durations or --index.")
    name = settings.index[0]
    if len(settings.index) > 1 or "=" in name:
        return _by_site(settings.index, like)
    cure = "as --index one that has a value for each site, or SITE=NUMBER"
    return per_cell_input(name, data, open_input, settings, like, cure)


def warn_if_unused(index: xr.DataArray, fit: xr.Dataset) -> None:
    """Stage 2: say so if no site of the pooled fit has taken its index."""
    if not (fit["index"].variable == index.variable).any():
        warn("No site takes its value from --index: a site with a record keeps its own index.")


def _by_site(pairs: Sequence[str], like: xr.DataArray) -> xr.DataArray:
    if like.ndim != 1 or like.dims[0] not in like.coords:
        raise InputError("The input's cells have no names: pass one of its variables as --index.")
    names = like[like.dims[0]].values.astype(str)
    values = np.full(len(names), np.nan)
    for pair in pairs:
        site, equals, number = pair.rpartition("=")
        try:
            value = float(number) if equals else np.nan
        except ValueError:
            value = np.nan
        if not 0 < value < np.inf:
            raise InputError(f"--index holds {pair!r}: pass SITE=NUMBER, with a number above 0.")
        if site not in names:
            raise InputError(
                f"--index finds no site {site!r}: add it to the input with an empty record, "
                f"beside sites such as {str(names[0])!r}."
            )
        values[names == site] = value
    return xr.DataArray(values, {like.dims[0]: like[like.dims[0]].variable}, like.dims)
