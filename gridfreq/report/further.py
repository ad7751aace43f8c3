"""What a report says of a test for a trend, and of a comparison of models."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridfreq.report import words
from gridfreq.report.findings import Findings

#: Most of the loss is the scatter of the years, which no model removes, so a small gain counts.
_WORTHWHILE = 0.005


def trend_sentences(findings: Findings) -> Iterator[str]:
    """Whether the block extremes rise or fall, at the 5 % level."""
    if findings.trend is None:
        return
    trend = findings.trend.compute()
    tested = np.isfinite(trend["p_value"].values)
    p, score, slope = (trend[name].values[tested] for name in ("p_value", "s", "slope"))
    if not p.size:
        yield "No record is long enough to test for a trend."
    elif p.size > 1:
        rising, falling = (np.count_nonzero((p < 0.05) & (way * score > 0)) for way in (1, -1))
        yield (
            f"The yearly extremes rise significantly at {rising:,} and fall at {falling:,} of "
            f"{p.size:,} places. Chance alone would give about {0.05 * p.size:,.1f} in all, and "
            "often many more where neighbours share their weather."
        )
    elif p[0] < 0.05:
        units = trend["slope"].attrs.get("units", "a year")
        yield (
            f"The yearly extremes {'rise' if score[0] > 0 else 'fall'} significantly (Sen's slope "
            f"{words.figure(slope[0])} {units}, p = {p[0]:.2g})."
        )
        if not findings.climate:
            yield "For the levels of today, add --covariates time."
    else:
        yield f"The yearly extremes show no significant trend (p = {p[0]:.2g})."


def recommendation(table: pd.DataFrame | None) -> Iterator[str]:
    """Which model to use. The first row of the comparison is the run's own."""
    if table is None:
        return
    won, loss = table["sites_won"], table["relative_loss"]
    if not won.sum():
        yield "No model could be compared, because the records are too short to split."
        return
    own, best = table.index[0], won.idxmax()
    if loss[best] < 1 - _WORTHWHILE:
        yield (
            f"Recommended: {_flags(best)}. Its loss on years that it had not seen was "
            f"{words.percent(1 - loss[best])} below that of this run's model, and it did best at "
            f"{won[best]} of {won.sum()} site(s)."
        )
    else:
        yield f"Recommended: keep {_flags(own)}. No other was clearly better on unseen years."


def _flags(candidate: str) -> str:
    return "--model {} --dist {} --method {}".format(*candidate.split(":"))
