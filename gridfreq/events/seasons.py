"""One season of each year."""

import numpy as np

from gridfreq._types import Array
from gridfreq.cf.time import TimeAxis
from gridfreq.errors import InputError
from gridfreq.typing import Months


def checked_months(months: Months) -> tuple[int, ...] | None:
    """A user's months in the calendar's order; None for the whole year."""
    if months is None:
        return None
    given = np.ravel(np.asarray(list(months) if isinstance(months, range | set) else months))
    if not given.size or given.dtype.kind not in "iuf" or not np.isin(given, range(1, 13)).all():
        raise InputError(f"months is {months!r}: pass numbers from 1 to 12, such as [6, 7, 8].")
    season = tuple(np.unique(given).astype(int).tolist())
    return None if len(season) == 12 else season


def year_start_for(months: tuple[int, ...] | None, year_start: int) -> int:
    """The month in which a year must start so that it does not cut the season in two."""
    if months is None or not {year_start, (year_start - 2) % 12 + 1} <= set(months):
        return year_start
    first = max(month for month in months if (month - 2) % 12 + 1 not in months)
    if year_start != 1:
        raise InputError(
            f"A year that starts in month {year_start} cuts the season in two: omit year_start, "
            f"or pass {first}."
        )
    return first


def season_shares(
    axis: TimeAxis, year: Array, share: Array, year_start: int, months: tuple[int, ...]
) -> Array:
    """Turn each step's share of its year into that of its season, which is 0 outside it."""
    if axis.step_months >= 12:
        raise InputError(
            f"Each step is one {axis.step_name}, and has no months to choose: omit months, or "
            "start from the monthly or daily series."
        )
    inside = np.isin(axis.month, months)
    if not inside.any():
        raise InputError(f"The record has no step in the months {list(months)}: choose others.")
    if axis.step_months:
        return inside * np.minimum(share * 12 / len(months), 1)
    years, which = np.unique(year, return_inverse=True)
    first = years[:, None] * 12 + year_start - 1 + np.arange(13)
    lengths = np.diff(axis.month_start(first.ravel()).reshape(first.shape))
    if axis.skips_leap_days:
        lengths = np.where(first[:, :12] % 12 == 1, 28 * 86400, lengths)
    in_season = (lengths * np.isin(first[:, :12] % 12 + 1, months)).sum(axis=1)
    return inside * share * (lengths.sum(axis=1) / in_season)[which]
