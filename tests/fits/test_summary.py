import numpy as np
import pytest
from scipy import stats
from support import annual, region

import gridfreq


def test_a_grid_is_counted_and_its_weak_cells_are_named():
    series = region(np.random.default_rng(0), stats.gamma(3), 10, 60)
    series[:, 0], series[12:, 1] = np.nan, np.nan
    fit = series.chunk(cell=4).drought.fit(dist="gpd", regions=[1] * 5 + [2] * 5)
    text = fit.drought.summary()
    assert repr(text).startswith("Fit of x (mm)\nModel: block maxima")
    for part in (
        "9  fitted",
        "1  no data",
        "2 regions",
        "In 1 of 9 fitted sites the record has fewer",
    ):
        assert part in text
    assert f"{fit.growth_shape.values[1]:.4g}" in text


def test_one_site_shows_standard_errors():
    fit = annual(stats.gumbel_r.rvs(10, 2, 80, random_state=0)).drought.fit(covariates="time")
    line = next(
        line for line in fit.drought.summary().splitlines() if line.startswith("location_per")
    )
    expected = [fit.location_per_time.item(), fit.location_per_time_se.item()]
    assert [float(word) for word in line.split()[1:]] == pytest.approx(expected, rel=1e-3)


def test_fits_without_data_or_without_success_have_summaries():
    assert (
        "as given" in gridfreq.from_parameters(dist="gumbel", location=1, scale=2).drought.summary()
    )
    assert "1  no event" in annual(np.zeros(30)).drought.fit().drought.summary()


@pytest.mark.parametrize("lazy", [False, True])
def test_progress_is_shown_only_when_asked(lazy, capsys):
    series = region(np.random.default_rng(0), stats.gamma(3), 4, 30)
    series = series.chunk(cell=2) if lazy else series
    with gridfreq.progress(delay=0):
        series.drought.fit().compute()
    assert "100%" in capsys.readouterr().err
    series.drought.fit().compute()
    assert not capsys.readouterr().err
