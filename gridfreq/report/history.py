"""The worst years on record, and how rare they were."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from gridfreq._types import Array
from gridfreq.cf.meaning import BLOCK_START
from gridfreq.fits.records import block_lengths
from gridfreq.report import words
from gridfreq.report.answer import Answer, one_cell
from gridfreq.report.places import Places
from gridfreq.report.words import how_often

_LISTED = 5
#: The years with most hits are weighed by rarity, up to so many values and this period.
_WEIGHED_VALUES, _LONGEST_WEIGHED = 200_000, 1000
#: A place counts as hit in a year that was worse than its level of this period.
HIT_PERIOD = 10


def worst_on_record(answer: Answer) -> tuple[pd.DataFrame, str]:
    """A table of the worst blocks, and how to read it. It is empty if nothing can be said."""
    places, spec = answer.places, answer.spec
    fitted = np.flatnonzero(places.take(answer.levels["status"]) == 0)
    if not fitted.size or not places.extremes.size or spec.covariates:
        return pd.DataFrame(), ""
    note = f"In brackets are the {answer.confidence} limits of the period, in years."
    if answer.subject == "drought":
        note += " A drought counts for the year in which it began."
    if spec.blocks.year_start > 1:
        note += f" Years begin in month {spec.blocks.year_start}."
    if len(fitted) == 1:
        return _at_one_place(answer, fitted[0]), note
    if spec.blocks.is_auto:  # the places' blocks are not the same years
        return pd.DataFrame(), ""
    noun = places.noun
    return _over_places(answer, fitted), (
        f"A {noun} is hit when it passes its own {HIT_PERIOD}-year level. Years rank by how many "
        "were hit, and how hard. The typical one is the median of those hit, by rarity. "
        f"{note} {places.note}"
    )


def _at_one_place(answer: Answer, row: int) -> pd.DataFrame:
    places = answer.places
    events = np.flatnonzero(places.is_event[row])
    blocks = events[
        np.argsort(-places.sign * places.extremes[row, events], kind="stable")[:_LISTED]
    ]
    values = places.extremes[row, blocks]
    if not blocks.size:
        return pd.DataFrame()
    rarity = _rarity(answer, one_cell(answer.findings, places.numbers[row]), values)
    columns = {"Size": list(map(answer.amount, values)), "How rare": rarity}
    return pd.DataFrame(columns, _years(places, row, blocks))


def _over_places(answer: Answer, fitted: Array) -> pd.DataFrame:
    places = answer.places
    is_worse = np.greater if places.sign > 0 else np.less
    hit = is_worse(places.extremes, places.levels_at(np.array([HIT_PERIOD])))
    hit = (hit & places.is_event)[fitted]
    counts = hit.sum(axis=0)
    blocks = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    blocks = blocks[: max(_WEIGHED_VALUES // len(fitted), 4 * _LISTED)]
    if not blocks.size:
        return pd.DataFrame()
    like = places.fit["status"]
    sizes = xr.DataArray(places.extremes[:, blocks], dims=(*like.dims, "worst"))
    periods = places.fit.drought.rarity(sizes, level=None)["return_period"]
    periods = periods.transpose(*like.dims, "worst").values
    # A count alone would put a year that just hit all places before one that ravaged most.
    weights = np.log(np.clip(periods[fitted], HIT_PERIOD, _LONGEST_WEIGHED))
    worst = np.argsort(-np.nansum(weights * hit[:, blocks], axis=0), kind="stable")[:_LISTED]
    blocks, periods = blocks[worst], periods[:, worst]
    rows, cells, typical = [], [], []
    for column, block in enumerate(blocks):
        among = fitted[hit[:, block]]
        row = among[np.argsort(periods[among, column], kind="stable")[len(among) // 2]]
        observed = np.count_nonzero(np.isfinite(places.extremes[fitted, block]))
        cells.append(one_cell(answer.findings, places.numbers[row]))
        typical.append(size := places.extremes[row, [block]])
        rows.append(
            [
                f"{len(among):,} of {observed:,} ({words.percent(len(among) / observed)})",
                places.names[row],
                answer.amount(size[0]),
            ]
        )
    with ThreadPoolExecutor(os.cpu_count()) as threads:  # each one's limits need a simulation
        rarities = list(threads.map(partial(_rarity, answer), cells, typical))
    rows = [[*row, *rarity] for row, rarity in zip(rows, rarities, strict=True)]
    noun = places.noun
    columns = [f"{noun.capitalize()}s hit", f"Typical {noun} hit", "Size there", "How rare there"]
    return pd.DataFrame(rows, _years(places, fitted[0], blocks), columns)


def _rarity(answer: Answer, cell: xr.Dataset, values: Array) -> list[str]:
    found = cell.drought.rarity(
        xr.DataArray(values, dims="worst"), level=answer.level, seed=answer.findings.seed
    )
    parts = (found[name].values for name in ("return_period", "lower", "upper"))
    return [how_often(*one) for one in zip(*parts, strict=True)]


def _years(places: Places, row: int, blocks: Array) -> pd.Index:
    lengths = block_lengths(places.fit, places.spec).values
    more = int(np.broadcast_to(lengths, len(places.numbers))[row]) - 1
    starts = places.fit[BLOCK_START].values[blocks]
    return pd.Index([f"{s} to {s + more}" if more else str(s) for s in starts], name="Year")
