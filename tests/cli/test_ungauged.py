import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import run

FLAGS = ["--layout", "wide", "--dist", "gumbel", "--periods", 50]


@pytest.fixture
def table(tmp_path):
    """Four sites that have no drought in every fifth year, and one that has no gauge."""
    values = np.random.default_rng(0).gumbel(10, 2, (50, 4)) * [1, 2, 3, 4]
    values[2::5] = np.nan
    table = pd.DataFrame(values, pd.RangeIndex(1951, 2001, name="year"), list("abcd"))
    table.assign(new=np.nan).to_csv(tmp_path / "in.csv")
    return table


def gumbel_level(table, index):
    sizes = (table / table.mean()).dropna().to_numpy()
    lcv = abs(sizes[:, None] - sizes).sum(axis=(0, 1)).mean() / (2 * 40 * 39)
    return index * (1 - lcv / np.log(2) * (np.euler_gamma + np.log(-np.log(1 - 1 / 50 / 0.8))))


def test_an_empty_column_gets_levels_from_its_index(table, tmp_path, capsys):
    flags = [*FLAGS, "--fill", 0, "--regions", 1, "--index", "new=7"]
    run("run", tmp_path / "in.csv", *flags, "--out", tmp_path / "a")
    assert "In 1 of 5 fitted sites there is no record" in capsys.readouterr().out
    assert "For 1 site with no record" in (tmp_path / "a" / "report.html").read_text("utf-8")
    run("run", "--config", tmp_path / "a" / "analysis.toml", "--out", tmp_path / "b")
    levels = pd.read_csv(tmp_path / "b" / "return_levels.csv", index_col="site").return_level
    assert_allclose(levels, gumbel_level(table, np.r_[table.mean(), 7]))


def test_the_index_may_be_a_variable(table, tmp_path):
    series = table.assign(new=np.nan).to_xarray().to_dataarray("site", "deficit")
    data = series.to_dataset().assign(guess=("site", [7.0] * 5), basin=("site", ["x"] * 5))
    data.to_netcdf(tmp_path / "in.nc")
    flags = [*FLAGS[2:], "--var", "deficit", "--fill", 0, "--regions", "basin", "--index", "guess"]
    run("run", tmp_path / "in.nc", *flags, "--out", tmp_path / "a")
    levels = pd.read_csv(tmp_path / "a" / "return_levels.csv", index_col="site").return_level
    assert_allclose(levels, gumbel_level(table, np.r_[table.mean(), 7]))


@pytest.mark.usefixtures("table")
def test_an_index_that_no_site_takes_gets_a_warning(tmp_path, capsys):
    flags = [*FLAGS, "--regions", 1, "--index", "a=7"]
    run("run", tmp_path / "in.csv", *flags, "--out", tmp_path / "a")
    assert "keeps its own index" in capsys.readouterr().err
    assert "site with no record, the" not in (tmp_path / "a" / "report.html").read_text("utf-8")


@pytest.mark.usefixtures("table")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["new=7"], "pass --regions 1"),
        (["new=7", "--regions", 2], "pass --regions 1"),
        (["old=7", "--regions", 1], "no site 'old'"),
        (["new=-7", "--regions", 1], "above 0"),
        (["new=x", "--regions", 1], "above 0"),
        (["guess", "--regions", 1], "no variable 'guess'"),
        (["new=7", "--regions", 1, "--durations", 1, 2], "Each duration"),
        (["new=7", "--regions", 1, "--quantile", 0.2, "--measures", "deficit"], "Each measure"),
    ],
)
def test_a_wrong_index_is_refused(tmp_path, flags, message):
    with pytest.raises(SystemExit, match=message):
        run("run", tmp_path / "in.csv", *FLAGS, "--index", *flags, "--out", tmp_path / "a")
