"""The figures that are no maps: the numbers that they draw."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from support import annual, dated, drawn, region

import gridfreq
from gridfreq import InputError
from gridfreq.plot import style

GPD = stats.genpareto(0.1, scale=3)


@pytest.fixture(scope="module")
def sites():
    series = region(np.random.default_rng(0), GPD, 12, 60, p0=0.3)
    place = {"lon": ("cell", 175 + np.arange(12.0)), "lat": ("cell", np.zeros(12))}
    return series.assign_coords(
        **place, cell=list("abcdefghijkl"), basin=("cell", [1] * 7 + [2] * 5)
    )


def test_a_series_shades_its_events_and_breaks_at_a_hole():
    series = annual([1, -2, -3, 1, -2, 5, 5, -4, -4], units="mm").drop_isel(time=5)
    axis = series.drought.plot.series(threshold=-1, min_duration=2).axes[0]
    shades = [path.get_extents().extents.tolist() for path in axis.collections[0].get_paths()]
    assert shades == [[1902, -3, 1904, -1], [1908, -4, 1910, -1]]
    assert np.isnan(axis.lines[0].get_ydata()[10:12]).all()
    assert axis.get_ylabel() == "X (mm)"


def test_a_series_shows_the_sites_own_seasonal_threshold():
    flow = dated(np.random.default_rng(0).gamma(3, size=(120, 2)) * [1, 50], freq="MS")
    threshold = flow.drought.threshold(quantile=0.2, by="month")
    for options in ({"threshold": threshold}, {"quantile": 0.2, "by": "month"}):
        axis = flow.drought.plot.series(site=1, years=(2003, 2003), **options).axes[0]
        assert_allclose(drawn(axis, "Threshold")[1][::2], threshold[:, 1])


def test_only_the_chosen_site_is_computed(sites):
    def refuse_others(block):
        assert block.size == 0 or (block[:, 0] == sites.values[:, 7]).all()
        return block

    lazy = sites.chunk(cell=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(refuse_others, meta=np.empty((0, 0))))
    nearest = {"lon": -178.2, "lat": 1}
    for figure in (
        lazy.drought.plot.overview(site=nearest, fit={"dist": "gpd"}),
        lazy.drought.fit().drought.plot.overview(site="h"),
    ):
        assert figure.axes[0].get_title("left") == "Cell h, 0.00°N 178.00°W"
        assert all(axis.has_data() and "mm" in axis.get_ylabel() for axis in figure.axes)


def test_levels_and_quantiles_are_those_of_the_fit(sites):
    fit = sites.drought.fit(dist="gpd", location=0)
    one, values = fit.sel(cell="c"), np.sort(sites.sel(cell="c"))
    law, events = stats.genpareto(one.shape, scale=one.scale), values[values > 0]
    axis = fit.drought.plot.return_level(site="c").axes[0]
    assert_allclose(drawn(axis, "Observed"), [61 / np.arange(len(events), 0, -1), events])
    periods, levels = drawn(axis, "GPD")
    assert_allclose(levels, law.isf(np.minimum(1 / periods / (1 - one.p0.item()), 1)))
    top = axis.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(one.drought.interval(periods[-1]).upper.item())
    x, y = one.drought.plot.qq().axes[0].lines[0].get_data()
    assert_allclose([x, y], [law.ppf(np.arange(1, len(events) + 1) / (len(events) + 1)), events])
    x, y = drawn(one.drought.plot.density().axes[0], "GPD")
    assert_allclose(y, law.pdf(x), rtol=1e-3)


def test_peaks_are_drawn_on_the_original_scale_and_long_blocks_at_their_period():
    days = dated(np.random.default_rng(0).gumbel(-50, size=3652 * 2 + 1))
    fit = {"model": "pot", "block": 2}
    figure = days.drought.plot.overview(threshold=-47, separation="9D", fit=fit)
    periods, values = drawn(figure.axes[1], "Observed")
    assert values[-1] == pytest.approx(days.max())
    assert periods[-1] == pytest.approx(1 / (1 - (10 / 11) ** 0.5))


def test_fits_with_no_record_or_with_covariates_show_their_levels_alone(sites):
    given = gridfreq.from_parameters(dist="gumbel", location=0, scale=1)
    moving = sites[:, 0].drought.fit(dist="gpd", covariates="time").drought.at(time=1950)
    for fit, entries in ((given, 1), (moving, 2)):
        assert len(fit.drought.plot.return_level().axes[0].get_legend().texts) == entries
        with pytest.raises(InputError):
            fit.drought.plot.qq()


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (None, "shows one site: choose it with site={'cell': 'a'}"),
        ("z", "no cell 'z'"),
        ({"river": 1}, "labels no cells"),
        ("a", r"no fit \(no event"),
    ],
)
def test_a_bad_site_gets_cause_and_cure(sites, site, message):
    with pytest.raises(InputError, match=message):
        sites.where(sites.cell != "a", 0).drought.fit().drought.plot.qq(site=site)
    assert not plt.get_fignums()


def test_the_gumbel_plot_has_the_papers_positions(sites):
    fit = sites.drought.fit(dist="gpd", regions="basin")
    figure, axis = plt.subplots()
    assert fit.chunk(cell=4).drought.plot.growth_curve(region=2, ax=axis) is figure
    values = np.sort(sites[:, 7][sites[:, 7] > 0])
    positions = (np.arange(1, len(values) + 1) - 0.3) / (len(values) + 0.4)
    points = np.array(drawn(axis, "5 sites"))[:, : len(values)]
    assert_allclose(points, [stats.gumbel_r.ppf(positions), values / values.mean()])
    x, y = drawn(axis, "Growth curve")
    growth = fit.sel(region=2)
    law = stats.genpareto(growth.growth_shape, growth.growth_location, growth.growth_scale)
    assert_allclose(y, law.ppf(stats.gumbel_r.cdf(x)))


def test_the_ratio_diagram_has_the_laws_of_low_flows(sites):
    flows = sites.copy(data=np.random.default_rng(0).gamma(2, size=sites.shape))
    axis = flows.drought.fit(model="minima").drought.plot.lmoment_ratios().axes[0]
    # The Weibull law with shape 1 is the exponential one.
    assert np.interp(1 / 3, *drawn(axis, "Weibull")) == pytest.approx(1 / 6, abs=1e-4)
    axis = flows.drought.fit(model="minima", dist="logpe3").drought.plot.lmoment_ratios().axes[0]
    assert_allclose(
        axis.collections[0].get_offsets()[:, 0], np.log(flows).drought.lmoments().t3, atol=1e-9
    )
    assert axis.get_xlabel() == "L-skewness of the logarithms (–)"
    assert [text.get_text() for text in axis.get_legend().texts] == ["Mean", "Log-Pearson III"]


def test_the_ratio_diagram_and_discordancy(sites):
    fit = sites.drought.fit(dist="gpd", regions="basin")
    axis = fit.drought.plot.lmoment_ratios().axes[0]
    assert_allclose(axis.collections[0].get_offsets(), np.column_stack([fit.t3, fit.t4]))
    assert_allclose(np.ravel(drawn(axis, "Region 2")), [fit.region_t3[1], fit.region_t4[1]])
    t3, t4 = drawn(axis, "GLO")
    assert_allclose(t4, (1 + 5 * t3**2) / 6, rtol=1e-6)
    test = fit.drought.homogeneity(n_sim=9)
    axis = test.drought.plot.discordancy().axes[0]
    assert_allclose(axis.lines[0].get_ydata(), np.sort(test.discordancy[:7])[::-1])
    assert_allclose(drawn(axis, "Critical value")[1], 1.917, atol=1e-3)
    with pytest.raises(InputError, match="result of homogeneity"):
        fit.drought.plot.discordancy()


def test_the_gap_curve_and_the_tree_show_planted_regions():
    centres = np.repeat([0, 30, 10], [30, 20, 10])
    traits = xr.Dataset({"a": ("cell", np.random.default_rng(0).normal(centres))})
    axis = traits.drought.gap_statistic(max_k=5, method="ward").drought.plot.gap_statistic().axes[0]
    assert drawn(axis, "Chosen: 3")[0] == 3
    axis = traits.drought.plot.dendrogram(k=3).axes[0]
    links = {
        plt.matplotlib.colors.to_hex(c.get_color()[0]): len(c.get_paths()) for c in axis.collections
    }
    assert links[style.DATA] == 2
    assert links[style.CATEGORIES[0]] > links[style.CATEGORIES[2]]


def test_threshold_diagnostics_and_cross_validation(sites):
    scan = sites.drought.threshold_diagnostics([3, 1, 2])
    axes = scan.drought.plot.threshold_diagnostics(site="b").axes
    own = sites.values[:, 1]
    assert_allclose(axes[0].lines[0].get_ydata(), [(own[own > u] - u).mean() for u in (1, 2, 3)])
    assert axes[0].get_ylabel() == "Mean excess (mm)"
    candidates = {"GEV": {}, "GPD": {"dist": "gpd"}}
    errors = sites.drought.cross_validate(candidates, calibration=[10, 20], repeats=5)
    left, right = errors.drought.plot.cross_validation().axes
    assert_allclose(drawn(left, "GPD")[1], errors.nde_mean[1, 1].median("cell"))
    left, right = errors.drought.plot.cross_validation(site="c", calibration=10).axes
    assert_allclose(drawn(left, "GEV")[1], errors.nde_mean[0, 0, :, 2])
    heights = [bar.get_height() for bar in right.patches]
    assert_allclose(heights, errors.largest_nde_rms[..., 2].values.ravel())
    assert [key.get_marker() for key in right.get_legend().legend_handles] == ["o", "s"]
    assert right.yaxis.get_major_formatter()(0.1, 0) == "10 %"
    periods = errors.return_period
    short = errors.assign(nde_mean=errors.nde_mean.where(periods < periods[-1]))
    assert short.drought.plot.cross_validation().axes[0].get_xlim()[1] < periods[-1]


@pytest.mark.parametrize(
    ("name", "count", "source", "options"),
    [
        ("series", 1, lambda fit, sites: sites, {"site": "b", "threshold": 1}),
        ("return_level", 1, lambda fit, sites: fit, {"site": "b"}),
        ("qq", 1, lambda fit, sites: fit, {"site": "b"}),
        ("density", 1, lambda fit, sites: fit, {"site": "b"}),
        ("overview", 4, lambda fit, sites: fit, {"site": "b"}),
        ("lmoment_ratios", 1, lambda fit, sites: fit, {}),
        ("discordancy", 1, lambda fit, sites: fit.drought.homogeneity(n_sim=9), {}),
        ("gap_statistic", 1, lambda fit, sites: fit.l1.drought.gap_statistic(max_k=3), {}),
        ("dendrogram", 1, lambda fit, sites: fit[["l1", "l2"]].drop_attrs(), {}),
        (
            "threshold_diagnostics",
            4,
            lambda fit, sites: sites.drought.threshold_diagnostics([1, 2]),
            {"site": "b"},
        ),
        (
            "cross_validation",
            2,
            lambda fit, sites: sites.drought.cross_validate({"GEV": {}}, repeats=5),
            {},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_figure_is_drawn_on_the_given_axes(sites, name, count, source, options):
    plot = source(sites.drought.fit(dist="gpd", regions="basin"), sites).drought.plot
    figure, axes = plt.subplots(1, count)
    assert getattr(plot, name)(ax=axes, **options) is figure
    assert plt.get_fignums() == [figure.number]
    assert all(axis.has_data() for axis in np.ravel(axes))


def test_the_long_labels_of_a_low_flow_fit_do_not_run_into_each_other():
    time = xr.date_range("1991", "2020-12-31")
    attrs = {"long_name": "gauged daily flow", "units": "m3 s-1"}
    flow = xr.DataArray(
        np.random.default_rng(0).gamma(3, size=len(time)), {"time": time}, attrs=attrs
    )
    fit = flow.drought.block_minima(smooth=7).drought.fit(model="minima")
    figure = fit.drought.plot.overview(level=None)
    figure.draw_without_rendering()
    for axis in figure.axes:
        assert axis.yaxis.label.get_window_extent().height < 1.05 * axis.get_window_extent().height
