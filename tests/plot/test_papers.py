"""The figures of the papers: the numbers that they draw."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import annual, dated, drawn, random_events, region

import gridfreq
from gridfreq import InputError

SHARES = np.linspace(0.05, 0.95, 19)


@pytest.fixture(scope="module")
def flows():
    """Observed and simulated monthly values. The former have a gap, and the latter start later."""
    values = np.random.default_rng(0).gamma(3, size=(2, 400, 5))
    values[0, 100:130] = np.nan
    observed, simulated = (dated(one, freq="MS", units="mm") for one in values)
    return observed, simulated[50:]


def band(collection, x):
    """The lower and upper edge of a shaded band at each x."""
    corners = collection.get_paths()[0].vertices
    heights = [corners[np.isclose(corners[:, 0], one), 1] for one in x]
    return np.array([[min(own), max(own)] for own in heights]).T


def test_event_quantiles_are_of_the_time_that_both_observe(flows):
    events = [one.drought.events(threshold=2) for one in flows]
    both = np.array(xr.align(*(one.deficit.transpose("time", ...) for one in events)))
    both = np.where(np.isfinite(both).all(axis=0) & (both > 0), both, np.nan)
    expected = np.nanquantile(both, SHARES, axis=1)  # as (share, source, cell)
    axes = events[0].chunk(cell=2).drought.plot.event_quantiles(events[1]).axes
    assert len(axes) == 5
    for source, label in enumerate(["Observed", "Simulated"]):
        low, middle, high = np.quantile(expected[:, source], [0.25, 0.5, 0.75], axis=1)
        assert_allclose(drawn(axes[0], label), [SHARES, middle])
        assert_allclose(band(axes[0].collections[source], SHARES), [low, high])
    in_cm = (events[1].deficit / 10).assign_attrs(units="cm")
    (axis,) = events[0].deficit.drought.plot.event_quantiles(in_cm, site=3).axes
    assert_allclose(drawn(axis, "Simulated")[1], expected[:, 1, 3])
    assert not axis.collections
    with pytest.raises(InputError, match=r"shared \(deficit\)"):
        events[0].drought.plot.event_quantiles(in_cm, measures="duration")


def test_the_scatter_pairs_years_with_dates_and_has_the_long_axis():
    rng = np.random.default_rng(1)
    proxy = annual(rng.normal(size=(40, 2))).rename("pdsi").rename(cell="x")
    measured = 2 * proxy.values[9:-1, 1] + rng.normal(size=30)
    measured[4] = np.nan
    other = dated(measured, "1909", "YS")
    axis = proxy.drought.plot.compare(other, lag=1, site=1).axes[0]
    points = np.delete([proxy.values[9:-1, 1], measured], 4, axis=1)
    assert_allclose(axis.lines[0].get_data(), points)
    direction = np.linalg.eigh(np.cov(points))[1][:, 1]
    x, y = axis.lines[1].get_data()
    assert_allclose(y - points[1].mean(), direction[1] / direction[0] * (x - points[0].mean()))
    assert axis.get_legend().get_title().get_text() == (
        f"Pearson {stats.pearsonr(*points)[0]:.2f}, Spearman {stats.spearmanr(*points)[0]:.2f}, "
        "29 pairs"
    )


def test_the_contingency_table_has_the_first_source_across():
    first = annual(np.tile(np.arange(6.0), (2, 1)).T)
    counts = first.drought.contingency(first.copy(data=np.roll(first.values, -2, axis=0)))
    for site, number in ((None, "4"), (1, "2")):
        texts = counts.drought.plot.contingency(site=site).axes[0].texts
        filled = {text.get_position() for text in texts if text.get_text() == number}
        assert filled == {(0, 1), (1, 2), (2, 0)}
    with pytest.raises(InputError, match="result of contingency"):
        first.drought.plot.contingency()


def test_waiting_times_leave_out_gaps_and_the_droughts_themselves():
    values = np.ones(60)
    values[[2, 3, 7, 20, 21, 22, 40, 55]], values[30:35] = -1, np.nan
    events = annual(values).drought.events(threshold=0)
    axis = events.drought.plot.waiting_times("deficit").axes[0]
    assert_allclose(drawn(axis, "Observed")[1], [5, 13, 15, 15])
    backwards = events.isel(time=slice(None, None, -1))
    axis = backwards.drought.plot.waiting_times("deficit", dead_time="duration").axes[0]
    x, y = drawn(axis, "Observed")
    assert_allclose(y, [3, 12, 12, 14])
    assert_allclose(x, np.ceil(np.log(1 - np.arange(1, 5) / 5) / np.log(1 - 1 / y.mean())))
    longest = np.ceil(np.log(1 - np.array([0.05, 0.95]) ** (1 / 4)) / np.log(1 - 1 / y.mean()))
    assert_allclose(band(axis.collections[0], x)[:, -1], longest)
    assert axis.get_ylabel() == "Observed waiting time (years)"
    with pytest.raises(InputError, match="fewer than 5 events"):
        events.deficit[:30].drought.plot.waiting_times()


def test_autocorrelation_before_and_after(flows):
    series = flows[1]
    before = series.drought.event_autocorrelation(width=1, threshold=3)
    after = series.drought.peaks(threshold=3, separation=4).excess.drought.event_autocorrelation(
        width=1
    )
    left, right = before.drought.plot.event_autocorrelation(after, site=2).axes
    for number, (result, label) in enumerate([(before, "Before"), (after, "After")]):
        own = result.isel(cell=2)
        assert_allclose(drawn(left, f"{label} declustering"), [own.lag, own.autocorrelation])
        assert_allclose(right.lines[number].get_ydata(), own.pairs)
        assert_allclose(
            band(left.collections[number], own.lag.values)[1],
            1.645 / np.sqrt(own.pairs - 1),
            rtol=1e-3,
        )
    with pytest.raises(InputError, match="one width"):
        before.drought.plot.event_autocorrelation(series.drought.event_autocorrelation(width="90D"))


def test_the_gain_from_pooling():
    series = region(np.random.default_rng(0), stats.genpareto(0.1), 8, 40)
    fit = series.drought.fit(dist="gpd", regions=[1] * 5 + [2] * 3)
    gain = fit.drought.uncertainty_reduction([50, 10], n_boot=20)
    left, right = gain.drought.plot.uncertainty_reduction().axes
    parameters = gain[[f"growth_{name}_reduction" for name in ("location", "scale", "shape")]]
    assert_allclose([bar.get_height() for bar in left.patches], parameters.to_array().T.values.flat)
    own = gain.sel(region=2, return_period=[10, 50])
    for dashes, name in (("-", "growth_factor_reduction"), ("--", "level_reduction")):
        lines = [line for line in right.lines if line.get_linestyle() == dashes]
        assert_allclose(lines[1].get_data(), [[10, 50], own[name]])
    assert len(own.isel(return_period=0).drought.plot.uncertainty_reduction().axes[0].patches) == 3


def test_the_spread_of_cross_validation():
    series, candidates = random_events(years=40), {"GEV": {}, "Gumbel": {"dist": "gumbel"}}
    scores = series.drought.cross_validate(
        candidates, calibration=[20, 10], repeats=5, periods=[2, 5]
    )
    own = scores.sel(candidate="Gumbel", cell=1).sortby("calibration")
    axes = scores.drought.plot.cross_validation_spread(site=1, calibration=10).axes
    spread = np.sqrt(own.largest_nde_rms**2 - own.largest_nde_mean**2)
    expected = (own.nde_mean[0], own.nde_std[0]), (own.largest_nde_mean, spread)
    for axis, (mean, reach) in zip(axes, expected, strict=True):
        ends = np.array(axis.containers[1].lines[2][0].get_segments())[..., 1]
        assert_allclose(ends.T, [mean - reach, mean + reach])
    for name in ("cross_validation", "cross_validation_spread"):
        one = scores.sel(candidate="GEV", calibration=10, return_period=5)
        left, _ = getattr(one.drought.plot, name)().axes
        assert_allclose(float(left.lines[0].get_ydata()[0]), one.nde_mean.median())
        assert left.get_title("left") == "Median of 4 sites"


def test_levels_under_a_rise():
    series = region(np.random.default_rng(0), stats.gumbel_r(100, 12), 2, 40)
    today = series.drought.fit(dist="gumbel")
    law = stats.gumbel_r(today.location[1], today.scale[1])
    coords = {"scenario": ["low", "high"], "year": [2050, 2100]}
    future = today.drought.shift(xr.DataArray([[1, 2], [3, 5]], coords, attrs={"units": "cm"}))
    axis = future.chunk().drought.plot.shift(today, site=1, value=300).axes[0]
    for label, rise in (("Before the rise", 0), ("low, 2100", 20), ("high, 2050", 30)):
        periods, levels = drawn(axis, label)
        assert_allclose(levels, law.isf(1 / periods) + rise)
    assert_allclose(drawn(axis, "Observed")[1], np.sort(series[:, 1]))
    assert axis.get_ylim()[1] > 300
    for amount, label in (([5, 7], "+7 mm"), (7, "After the rise")):
        periods, levels = drawn(
            today.drought.shift(amount).drought.plot.shift(site=1).axes[0], label
        )
        assert_allclose(levels, law.isf(1 / periods) + 7)
    with pytest.raises(InputError, match="result of shift"):
        today.drought.plot.shift(site=1)


def test_they_are_drawn_on_the_given_axes():
    series = random_events(years=30, cells=1).squeeze()
    future = gridfreq.from_parameters(dist="gumbel", location=9, scale=1).drought.shift(1)
    figure, axes = plt.subplots(1, 7)
    plot = series.drought.plot
    assert {figure} == {
        plot.event_quantiles(series, ax=axes[0]),
        plot.compare(series, ax=axes[1]),
        plot.waiting_times(ax=axes[2]),
        series.drought.contingency(series).drought.plot.contingency(ax=axes[3]),
        future.drought.plot.shift(ax=axes[4]),
        series.drought.event_autocorrelation().drought.plot.event_autocorrelation(ax=axes[5:]),
    }
    assert plt.get_fignums() == [figure.number]
    assert all(axis.has_data() for axis in axes)
