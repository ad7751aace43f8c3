import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import annual, dated, from_csv, reference, reference_table, shared

import gridfreq
from gridfreq import InputError

NAN = np.nan


def plain_events(x, level, inclusive):
    """Run theory, as a loop."""
    rows, start = [], 0
    for dry, run in itertools.groupby(x, lambda v: v <= level if inclusive else v < level):
        short = level - np.array(list(run))
        stop = start + len(short)
        if dry:
            cut = start == 0 or stop == len(x) or np.isnan(x[start - 1]) or np.isnan(x[stop])
            rows.append((start, short.sum(), len(short), short.max(), cut))
        start = stop
    return rows


@pytest.mark.parametrize("seed", range(20))
def test_events_equal_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    x = rng.gamma(3, size=rng.integers(5, 300)).round()  # rounded, for ties
    x[rng.random(len(x)) < rng.choice([0, 0.1])] = NAN
    events = annual(x).drought.events(threshold=2, inclusive=seed % 2)
    expected = {name: np.multiply(0, x) for name in events}
    for start, deficit, steps, peak, cut in plain_events(x, 2, seed % 2):
        relative = deficit / np.nanmean(x)
        values = (deficit, steps, deficit / steps, peak, relative, relative / steps, cut)
        for name, value in zip(expected, values, strict=True):
            expected[name][start] = value
    for name, values in expected.items():
        assert_allclose(events[name], values, err_msg=name)


@pytest.mark.parametrize("pooling", [None, "time", "volume", "sequent_peak"])
def test_holes_and_order_change_nothing(pooling):
    rng = np.random.default_rng(3)
    series = dated(np.where(rng.random(400) < 0.05, NAN, rng.normal(size=400)))
    options = {"threshold": 0, "pooling": pooling, "smooth": 2}
    expected = series.drought.events(**options)
    holed = series.dropna("time")
    for variant in (holed, holed[::-1], holed[rng.permutation(len(holed))]):
        events = variant.drought.events(**options)
        xr.testing.assert_allclose(events, expected.sel(time=variant.time))
        pd.testing.assert_frame_equal(events.drought.to_table(), expected.drought.to_table())


def listed(values, **options):
    table = annual(values, first=0).drought.events(threshold=10, **options).drought.to_table()
    return [tuple(row) for row in table[["start", "end", "deficit"]].values]


def test_pooling_rules():
    x = [12, 6, 11, 7, 13, 13, 9, 12]
    assert listed(x, pooling="time", max_gap=1) == [(1, 3, 6), (6, 6, 1)]
    assert listed(x, pooling="time", max_gap=2) == [(1, 6, 1)]
    assert listed(x, pooling="volume", max_ratio=0.3) == [(1, 3, 6), (6, 6, 1)]
    assert len(listed(x, pooling="volume", max_ratio=0.25)) == 3
    assert listed(x, pooling="sequent_peak") == [(1, 3, 6)]
    assert listed(x, pooling="two_threshold", normal=13) == [(1, 3, 15), (6, 6, 4)]
    assert listed(x, pooling="two_threshold", normal=14) == [(1, 6, 25)]
    assert listed(x, pooling="two_threshold", normal=14, max_gap=1) == [(1, 3, 18), (6, 6, 5)]


def test_pooling_never_crosses_a_gap_or_gives_a_negative_deficit():
    assert listed([7, NAN, 8], pooling="time") == [(0, 0, 3), (2, 2, 2)]
    assert listed([7, 99, 8], pooling="time") == [(0, 2, 3)]


def test_minor_events_are_dropped_after_pooling():
    x = [9, 10, 9, 20, 20, 2]
    assert listed(x, pooling="time", max_gap=1, min_duration=2) == [(0, 2, 2)]
    assert listed(x, min_deficit=8) == [(5, 5, 8)]


def test_moving_windows_equal_xarray():
    rain = dated(np.random.default_rng(0).gamma(2, size=(200, 2)), freq="MS", units="mm/day")
    amount = (rain * rain.time.dt.days_in_month).assign_attrs(units="mm")
    events = rain.drought.events(quantile=0.1, accumulate=12)
    xr.testing.assert_allclose(events, amount.rolling(time=12).sum().drought.events(quantile=0.1))
    assert events.deficit.units == "mm month"
    mean = rain.rolling(time=5, center=True).mean().assign_attrs(rain.attrs)
    xr.testing.assert_allclose(
        rain.drought.events(threshold=2, smooth=5), mean.drought.events(threshold=2)
    )


def test_table_names_cells_and_is_the_same_from_chunks():
    series = dated([[0, 5], [0, 5], [5, 0]]).assign_coords(cell=["b", "a"])
    table = series.drought.events(threshold=1).drought.to_table()
    assert table.cell.tolist() == ["b", "a"]
    assert table.end.tolist() == [pd.Timestamp("2001-01-02"), pd.Timestamp("2001-01-03")]
    lazy = series.chunk(1).drought.events(threshold=1)
    pd.testing.assert_frame_equal(lazy.drought.to_table(), table)
    assert series.drought.events(threshold=-1).drought.to_table().empty
    with pytest.raises(InputError, match="select fewer cells"):
        lazy.drought.to_table(max_values=5)


def test_block_maxima_follow_water_years_and_coverage():
    series = dated(np.arange(48.0), "2000-01-01", "MS")
    series[13:16] = NAN
    assert_array_equal(series.drought.block_maxima(), [11, NAN, 35, 47])
    assert_array_equal(series.dropna("time").drought.block_maxima(), [11, NAN, 35, 47])
    assert_array_equal(series.drought.block_maxima(min_coverage=0.75), [11, 23, 35, 47])
    water = series.drought.block_maxima(year_start=11)
    assert water.year.values.tolist() == [1999, 2000, 2001, 2002, 2003]
    assert_array_equal(water, [9, NAN, 33, 45, NAN])
    triple = series.drought.block_maxima(block=3)
    assert (triple.year.values.tolist(), triple[0]) == ([2000, 2003], 35)


def test_an_event_belongs_to_the_year_in_which_it_starts():
    series = dated([5] * 11 + [0] * 3 + [5] * 10, freq="MS")
    assert_array_equal(series.drought.events(threshold=1).drought.block_maxima("deficit"), [3, 0])


LFSTAT = {
    "none": {},
    "it": {"pooling": "time", "max_gap": 4},
    "ic": {"pooling": "volume", "max_gap": 4, "max_ratio": 0.1},
    "sp": {"pooling": "sequent_peak"},
    "ma": {"smooth": 7},
}


def compare_with_lfstat(flow, level, theirs, options):
    events = flow.drought.events(threshold=level, inclusive=True, **options)
    assert events.deficit.units == "m3"
    ours = events.drought.to_table().set_index("start")
    theirs = theirs.set_index(pd.to_datetime(theirs.start))
    if options.get("pooling") == "time":
        # In lfstat, an event of no volume does not absorb the next one. Here it does.
        gap = (theirs.index[1:] - pd.to_datetime(theirs.end.values[:-1])).days - 1
        for i in np.flatnonzero((theirs.volume.values[:-1] == 0) & (gap <= 4))[::-1]:
            ours, theirs = ours.drop(theirs.index[i]), theirs.drop(theirs.index[i : i + 2])
    # lfstat pools over gaps, which we split at.
    for _, row in theirs[theirs.volume.isna()].iterrows():
        ours = ours.drop(ours.loc[row.start : row.end].index)
    theirs = theirs.dropna(subset="volume")
    assert ours.index.tolist() == theirs.index.tolist()
    assert_array_equal(ours.duration, theirs.duration)
    positive = theirs.volume.values > 0
    assert_allclose(ours.deficit[positive], theirs.volume[positive], rtol=1e-9, atol=1e-4)
    assert (ours.deficit >= 0).all()


@pytest.mark.parametrize("pooling", LFSTAT)
@pytest.mark.parametrize("case", ["Q80_constant", "Q95_constant", "Q80_monthly", "Q95_monthly"])
def test_ngaruroro_matches_lfstat(case, pooling):
    flow = from_csv(shared("reference/ngaruroro.csv"), units="m3 s-1")
    expected = reference("lfstat_ngaruroro")["cases"][case]
    by = "month" if "monthly" in case else None
    level = flow.drought.threshold(quantile=1 - int(case[1:3]) / 100, by=by)
    assert_allclose(level, expected["threshold"], rtol=1e-12)
    level = level.copy(data=np.array(expected["threshold_exact"], dtype=float))
    table = reference_table("lfstat_ngaruroro_events.csv")
    options = {"smooth": 10} if (case, pooling) == ("Q95_constant", "ma") else LFSTAT[pooling]
    theirs = table[(table.case == case) & (table.pooling == pooling)]
    compare_with_lfstat(flow, level, theirs, options)


@pytest.mark.parametrize("pooling", ["none", "it", "ic", "sp"])
def test_edge_cases_match_lfstat(pooling):
    flow = from_csv(shared("reference/edge_flow.csv"), units="m3/s")
    table = pd.DataFrame(reference("lfstat_edge")["events"])
    compare_with_lfstat(flow, 10, table[table.pooling == pooling], LFSTAT[pooling])


def test_austrian_deficits_are_cubic_metres():
    flow = gridfreq.open_dataset(shared("data/austria29_daily_discharge.nc")).discharge
    deficit = flow.drought.events(quantile=0.2, by="month").deficit
    level = flow.load().groupby("time.month").quantile(0.2).sel(month=flow.time.dt.month)
    assert deficit.units == "m3"
    assert_allclose(deficit.sum("time"), 86400 * (level - flow).clip(0).sum("time"), rtol=1e-5)


def test_rivers_that_run_dry_give_a_defined_result():
    flow = gridfreq.open_dataset(shared("data/international20_daily_discharge.nc")).discharge
    never_below = (flow.drought.threshold(quantile=0.2) == 0).values
    fit = flow.drought.events(quantile=0.2).drought.fit("deficit", dist="gpd").compute()
    assert never_below.sum() == 2
    assert_array_equal(fit.status, np.where(never_below, gridfreq.Status.NO_EVENTS, 0))
    dry_spells = flow.drought.events(quantile=0.2, inclusive=True).drought.fit("duration")
    assert (dry_spells.drought.return_level(20)[0, never_below] > 100).all()


def test_measures_may_be_chosen():
    series = annual([3, 1, 0, 3])
    chosen = series.drought.events(threshold=2, measures="duration")
    xr.testing.assert_identical(chosen, series.drought.events(threshold=2)[["duration"]])
    with pytest.raises(InputError, match="choose one of 'deficit'"):
        series.drought.events(threshold=2, measures=["volume"])
