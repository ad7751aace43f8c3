import numpy as np
import pytest
import xarray as xr
from distributions.test_distributions import CASES, from_lmom
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import LMOM, annual, dated, reference, reference_table

import gridfreq
from gridfreq import InputError, Status

PERIODS = [1.2, 2, 10, 100, 1000]


@pytest.fixture(scope="module")
def deficits():
    rng = np.random.default_rng(0)
    return annual(rng.gamma(3, size=(300, 4)) * (rng.random((300, 4)) > 0.3), units="mm")


@pytest.mark.parametrize("name", ["portpirie", "ozone", "nile", "fort_collins"])
def test_fits_match_lmom(name):
    expected = reference("lmom_fits")
    sample, periods = expected["samples"][name], 1 / (1 - np.array(expected["probabilities"]))
    series = annual(reference_table(sample["input"]).iloc[:, -1])
    for variant, case in sample["fits"].items():
        kind = variant[:3]
        location = 0 if "bound0" in variant else "free" if kind in ("wei", "ln3") else None
        fit = series.drought.fit(dist=LMOM.get(kind, kind), location=location, zero_inflated=False)
        rtol = 1e-9 if kind in ("gpa", "glo", "gum", "exp") else 1e-5
        rtol = 1e-4 if kind in ("pe3", "gam") else rtol
        theirs = from_lmom(kind, list(case["para"].values()))._asdict()
        for parameter in set(theirs) & set(fit):
            near_zero = rtol * ("shape" in parameter or theirs["scale"])
            assert fit[parameter] == pytest.approx(theirs[parameter], rel=rtol, abs=near_zero), (
                variant
            )
        moments = [fit[moment] for moment in ("l1", "l2", "t3", "t4")]
        assert_allclose(moments, list(sample["samlmu"].values())[:4], rtol=1e-9)
        given = {key: theirs[key] for key in set(theirs) & set(fit)}
        given = gridfreq.from_parameters(dist=fit.dist, **given)
        assert_allclose(given.drought.return_level(periods), case["quantiles"], rtol=1e-9)
        cdf = 1 - 1 / given.drought.return_period(sample["cdf_x"])
        assert_allclose(cdf, case["cdf"], rtol=1e-9, atol=1e-14)


def test_sample_lmoments_equal_scipy(deficits):
    fit = deficits.drought.fit()
    x = deficits.values[:, 2]
    expected = stats.lmoment(x[x > 0])
    assert_allclose([fit[name][2] for name in ("l1", "l2", "t3", "t4")], expected)


def test_zero_inflated_levels_follow_the_definition(deficits):
    series = deficits[:, 0].copy()
    series[:50] = np.nan
    fit = series.drought.fit(dist="gpd")
    p0 = (series == 0).sum().item() / 250
    assert (fit.p0, fit.n, fit.n_blocks) == (p0, (series > 0).sum(), 250)
    law = stats.genpareto(fit["shape"].item(), fit.location.item(), fit.scale.item())
    expected = [0, *law.ppf((1 - 1 / np.array(PERIODS[1:]) - p0) / (1 - p0))]
    assert_allclose(fit.drought.return_level(PERIODS), expected)


def test_a_level_is_floored_only_where_zero_means_nothing():
    floored = gridfreq.from_parameters(dist="gumbel", location=0, scale=1, p0=[0, 0.01])
    low = stats.gumbel_r.ppf(1 - 1 / 1.1)
    assert_allclose(floored.drought.return_level(1.1)[0], [low, 0])
    series = annual([0, 0, 3, 1, 4, -1, 5, 9, 2, 6])
    assert (series.drought.fit().p0, series.drought.fit().n) == (0, 10)
    assert series.drought.fit(zero_inflated=True).p0 == 0.2
    assert abs(series).drought.fit(zero_inflated=False).n == 10
    months = dated(np.tile([-1.0, 0], 60), freq="MS")
    assert months.drought.fit().n == 10


def test_block_length_does_not_change_the_meaning_of_a_period():
    yearly = gridfreq.from_parameters(dist="gumbel", location=5, scale=2)
    blocks = gridfreq.from_parameters(dist="gumbel", location=5 + 2 * np.log(20), scale=2, block=20)
    assert_allclose(blocks.drought.return_level(PERIODS), yearly.drought.return_level(PERIODS))
    level = blocks.drought.return_level(100, convention="block")
    assert level.item() == pytest.approx(stats.gumbel_r.ppf(0.8, 5 + 2 * np.log(20), 2))
    assert blocks.drought.return_period(level, convention="block").item() == pytest.approx(100)


def test_block_maxima_remember_their_length(deficits):
    direct = deficits.drought.fit(block=10).drought.return_level(PERIODS)
    staged = deficits.drought.block_maxima(block=10).drought.fit().drought.return_level(PERIODS)
    assert_allclose(staged, direct)


@pytest.mark.parametrize("dist", CASES)
def test_levels_scale_with_the_data_rise_with_the_period_and_invert(deficits, dist):
    fit = deficits.drought.fit(dist=dist)
    levels = fit.drought.return_level(PERIODS[1:]).dropna("cell")
    assert levels.size
    assert (levels.diff("return_period") > 0).all()
    periods = fit.drought.return_period(fit.drought.return_level([2, 100]))
    assert_allclose(periods.dropna("cell").T / [2, 100], 1, rtol=1e-8)
    for factor in (1e-8, 1e8):
        scaled = (deficits * factor).drought.fit(dist=dist).drought.return_level(PERIODS[1:])
        assert_allclose(scaled.dropna("cell") / factor, levels, rtol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        *({"dist": dist} for dist in CASES),
        *({"model": model} for model in ("pot", "mevd", "smev")),
        *({"method": method} for method in ("ml", "gml", "n1", "n3")),
        {"model": "mevd", "block": "auto"},
    ],
    ids=str,
)
def test_bad_cells_are_flagged_and_the_grid_goes_on(options):
    good = stats.gumbel_r.ppf(np.arange(1, 41) / 41, 10)
    cells = [
        (good, Status.OK),
        (good * np.nan, Status.NO_DATA),
        (good * 0, Status.NO_EVENTS),
        (good * 0 + 0.1, Status.CONSTANT_SAMPLE),
        *((np.where(np.arange(40) < n, good, 0), Status.TOO_FEW_EVENTS) for n in (1, 2, 3)),
        (np.where(np.arange(40) < 3, good, np.nan), Status.TOO_FEW_EVENTS),
        *((np.append(bad, good[1:]), Status.INFINITE_VALUES) for bad in (np.inf, -np.inf)),
    ]
    series = annual(np.transpose([values for values, _ in cells]))
    for data in (series, series.chunk(cell=1)):
        fit = data.drought.fit(**options)
        assert_array_equal(fit.status, [status for _, status in cells])
        assert_array_equal(fit.drought.return_level(100).notnull()[0], fit.status == 0)
        assert_array_equal(fit.drought.return_period(12).notnull(), fit.status == 0)


@pytest.mark.parametrize("bad", [np.inf, -np.inf])
def test_an_infinite_input_reaches_the_flag(deficits, bad):
    series = deficits.copy()
    series[7, 1] = bad
    fit = series.drought.events(quantile=0.5).drought.fit("deficit", block=2)
    assert_array_equal(fit.status, [0, Status.INFINITE_VALUES, 0, 0])


def test_values_below_a_lower_bound_are_flagged(deficits):
    assert ((deficits - 1).drought.fit(dist="gamma").status == Status.OUTSIDE_SUPPORT).all()


def test_metadata_follow_the_variable(deficits):
    series = deficits.assign_attrs(valid_range=[0, 9], standard_name="thickness")
    series.encoding = {"dtype": "int16", "scale_factor": 0.1}
    fit = series.drought.fit()
    assert (fit.scale.units, fit["shape"].units, fit.p0.units) == ("mm", "1", "1")
    assert fit.status.flag_meanings.split()[Status.NO_DATA] == "no_data"
    levels = fit.drought.return_level(100)
    assert (levels.name, levels.units, levels.return_period.units) == ("return_level", "mm", "year")
    for variable in (*fit.data_vars.values(), levels):
        assert not variable.encoding
        assert "valid_range" not in variable.attrs
        assert variable.long_name


def test_simulated_maxima_follow_the_fit():
    fit = gridfreq.from_parameters(dist="gpd", scale=[2, 2], shape=0.1, p0=0.3, block=5)
    record = fit.drought.simulate(100_000, seed=1)
    assert record.sizes["year"] == 20_000
    assert_allclose((record == 0).mean("year"), 0.3, atol=0.01)
    x = record.values[:, 0]
    assert stats.kstest(x[x > 0], stats.genpareto(0.1, scale=2).cdf).pvalue > 0.01
    assert abs(stats.spearmanr(record.values).statistic) < 0.025
    assert record.drought.fit().block == 5
    assert not record.equals(fit.drought.simulate(100_000, seed=2))
    xr.testing.assert_identical(fit.chunk(cell=1).drought.simulate(100_000, seed=1), record)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.to_dataset().drought.fit("y"), "no variable 'y': choose one of x"),
        (lambda x: x.to_dataset().assign(y=x).drought.fit(), "Name the variable"),
        (lambda x: x.isel(time=0).drought.fit(), "No time axis.*dim="),
        (lambda x: x.drought.fit(dist="cauchy"), "Unknown dist 'cauchy'.*'gev'"),
        (lambda x: x.drought.fit(dist="gev", location=0), "lower bound"),
        (lambda x: x.drought.fit(block=0), "at least 1"),
        (lambda x: x.drought.fit(vary="count"), "belongs to model='mevd'"),
        (lambda x: x.drought.fit(threshold=3), "threshold belongs"),
        (lambda x: x.drought.fit().drought.return_level([1, 10]), "above 1 year"),
        (lambda x: x.drought.fit(block=9).drought.return_level(5, convention="block"), "above 9"),
        (lambda x: x.drought.return_level(10), "not a fit"),
        (lambda x: gridfreq.from_parameters(dist="gev", scale=1, shape=0), "location is missing"),
        (lambda x: gridfreq.from_parameters(dist="exponential", scale=-1), "above 0"),
    ],
)
def test_bad_input_gets_one_line(deficits, call, message):
    with pytest.raises(InputError, match=message) as error:
        call(deficits)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("model", ["maxima", "pot"])
def test_coordinates_that_are_named_like_a_fits_variables_are_kept_apart(model):
    plain = annual(np.random.default_rng(0).gamma(2, size=(40, 2)))
    named = plain.rename(cell="location").assign_coords(location=["a", "b"], threshold=9, offset=9)
    levels = named.drought.fit(model=model).drought.return_level(100)
    assert list(levels.location_id) == ["a", "b"]
    assert_allclose(levels, plain.drought.fit(model=model).drought.return_level(100))


def test_a_zero_inflated_simulation_is_never_negative_and_follows_a_shift():
    fit = gridfreq.from_parameters(dist="gumbel", location=1, scale=1, p0=[0.4, 0])
    record = fit.drought.simulate(50_000)
    assert (record.min("year") < 0).values.tolist() == [False, True]
    assert_allclose(record.drought.fit().p0[0], 0.4 + 0.6 * stats.gumbel_r.cdf(-1), atol=0.01)
    raised = fit.drought.shift(100).drought.simulate(50_000)
    assert_allclose(raised, (record + 100).where(record != 0, 0))


def test_periods_of_a_fits_own_maxima_and_on_pressure_levels():
    series = annual(np.random.default_rng(0).gumbel(10, size=(40, 2))).rename(cell="level")
    fit = series.drought.fit(dist="gumbel")
    expected = 1 / stats.gumbel_r.sf(series, fit.location, fit.scale)
    assert_allclose(fit.drought.return_period(fit.maxima), expected)
    assert fit.drought.return_period([11, 12]).dims == ("return_level", "level")


def test_parameters_must_lie_on_the_same_cells():
    assert gridfreq.from_parameters(dist="gumbel", location=[0], scale=[1, 2]).sizes == {"cell": 2}
    with pytest.raises(gridfreq.InputError, match="different cells"):
        gridfreq.from_parameters(dist="gumbel", location=[0, 1, 2], scale=[1, 2])


@pytest.mark.parametrize("dist", CASES)
def test_levels_do_not_depend_on_whether_other_cells_have_dry_years(dist):
    values = np.random.default_rng(0).gamma(3, size=(80, 5))
    values[:, 1], values[::4, 4] = np.nan, 0
    fit = annual(values).drought.fit(dist=dist)
    among_dry = fit.drought.return_level([1.001, *PERIODS]).isel(cell=slice(4))
    assert among_dry.notnull().any()
    assert_allclose(fit.isel(cell=slice(4)).drought.return_level([1.001, *PERIODS]), among_dry)


@pytest.mark.parametrize("dist", ["gpd", "gamma"])
def test_a_cells_replicates_do_not_depend_on_how_often_the_others_have_droughts(dist):
    rng = np.random.default_rng(0)
    occurs = rng.random((200, 4)) < [0.2, 0.95, 0.95, 0.95]
    fit = annual(rng.gamma(3, size=(200, 4)) * occurs).drought.fit(dist=dist)
    cell = fit["status"].dims[0]
    together, apart = (
        one.drought.goodness_of_fit(n_boot=99).compute() for one in (fit, fit.chunk({cell: 1}))
    )
    assert together["p_value"].notnull().all()
    xr.testing.assert_identical(together, apart)


def test_a_misspelt_option_is_answered_with_all_that_exist(deficits):
    with pytest.raises(InputError, match=r"'neighbors': choose one of .*'neighbours'"):
        deficits.drought.fit(neighbors=3)
