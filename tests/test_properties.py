"""What must never change an answer, for any model and pooling."""

import tempfile

import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import every_fit, series_for

import gridfreq

quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)
fits = st.sampled_from(list(every_fit().values()))
at_site = st.sampled_from([o for name, o in every_fit().items() if name.endswith("none")])
seeds = st.integers(0, 1000)


def levels(series, options):
    return series.drought.fit(**options).drought.return_level([3, 100])


@quick
@given(fits, seeds, st.floats(-8, 8))
def test_other_units_rescale_the_levels(options, seed, power):
    series, factor = series_for(options["model"], seed), 10**power
    assert_allclose(levels(series * factor, options) / factor, levels(series, options), rtol=1e-6)


@quick
@given(fits, seeds, st.permutations(range(6)))
def test_the_order_of_cells_does_not_matter(options, seed, order):
    series = series_for(options["model"], seed)
    shuffled = levels(series.isel(cell=list(order)).transpose(), options)
    assert_allclose(shuffled.sortby("cell"), levels(series, options), rtol=1e-6)


@quick
@given(fits, seeds, st.integers(0, 5))
def test_a_masked_cell_is_an_absent_one(options, seed, cell):
    series = series_for(options["model"], seed)
    masked = levels(series.where(series.cell != cell), options)
    assert masked.sel(cell=cell).isnull().all()
    assert_allclose(masked.drop_sel(cell=cell), levels(series.drop_sel(cell=cell), options), 1e-6)


@quick
@given(fits, seeds, st.integers(1, 6), st.integers(100, 720))
def test_chunks_do_not_matter(options, seed, cells, steps):
    series = series_for(options["model"], seed)
    assert_allclose(levels(series.chunk(cell=cells, time=steps), options), levels(series, options))


@pytest.mark.slow
@quick
@given(fits, seeds, st.sampled_from([".nc", ".zarr"]))
def test_a_save_does_not_matter(options, seed, suffix):
    fit = series_for(options["model"], seed).drought.fit(**options)
    with (
        tempfile.TemporaryDirectory() as folder,
        gridfreq.open_dataset(gridfreq.save(fit, f"{folder}/fit{suffix}")) as reopened,
    ):
        assert_allclose(reopened.drought.return_level(100), fit.drought.return_level(100))


@quick
@given(st.lists(fits, min_size=2, max_size=3), seeds)
def test_joined_fits_are_read_each_by_its_own_options(several, seed):
    each = [series_for(options["model"], seed).drought.fit(**options) for options in several]
    joined = xr.concat(each, "fit", join="outer", coords="minimal", compat="override")
    together = joined.drought.return_level(100)
    for number, fit in enumerate(each):
        expected = fit.drought.return_level(100)
        assert_allclose(together.isel(fit=number), expected)
        xr.testing.assert_identical(joined.isel(fit=number).drought.return_level(100), expected)


@quick
@given(fits, seeds)
def test_stacking_before_or_after_the_fit_does_not_matter(options, seed):
    grid = (
        series_for(options["model"], seed)
        .drop_vars("cell")
        .coarsen(cell=3)
        .construct(cell=("y", "x"))
    )
    before = levels(grid.stack(site=["y", "x"]), options)
    after = grid.drought.fit(**options).stack(site=["y", "x"]).drought.return_level([3, 100])
    assert_allclose(after, before, rtol=1e-6)


@quick
@given(
    seeds, st.integers(1, 5), st.integers(1, 12), st.booleans(), st.sampled_from(["gev", "gamma"])
)
def test_every_route_to_a_fit_of_maxima_gives_the_same(seed, block, year_start, as_excess, dist):
    series = series_for("maxima", seed)
    if as_excess:
        series = series.drought.peaks(quantile=0.9, separation=1).excess
    blocks = {"block": block, "year_start": year_start}
    direct, maxima = series.drought.fit(dist=dist, **blocks), series.drought.block_maxima(**blocks)
    of_events = series.drought.fit(model="pot", **blocks)
    for route in (maxima, maxima.drought.lmoments(), direct.maxima, of_events.maxima):
        fit = route.drought.fit(dist=dist)
        assert (fit.attrs["block"], fit.attrs["year_start"]) == (block, year_start)
        assert_allclose(fit.drought.return_level(100), direct.drought.return_level(100))


@quick
@given(at_site, seeds, st.floats(1.5, 1e4))
def test_level_and_period_invert_each_other_at_any_period(options, seed, period):
    fit = series_for(options["model"], seed).drought.fit(**options)
    level = fit.drought.return_level(period).squeeze(drop=True)
    assert_allclose(fit.drought.return_period(level), period, rtol=1e-6)
