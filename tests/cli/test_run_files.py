import shutil

import pytest
import xarray as xr
from support import run


def levels(folder):
    return xr.load_dataset(folder / "return_levels.nc")


@pytest.fixture
def study(small, tmp_path):
    (tmp_path / "study").mkdir()
    xr.load_dataset(small).isel(lat=-2, lon=[2]).to_netcdf(tmp_path / "study" / "in.nc")
    return tmp_path / "study"


@pytest.mark.usefixtures("pictures_if_slow")
def test_a_run_saves_the_file_that_repeats_it_from_anywhere(study, tmp_path, monkeypatch):
    monkeypatch.chdir(study)
    flags = "--quantile 0.3 --reference 1900 1960 --inclusive --missing -1e30 --interval 0.8"
    run("run", "in.nc", *flags.split(), "--model", "pot", "--periods", 2.5, 80, "--out", "first")
    monkeypatch.chdir(tmp_path)
    shutil.copy(study / "first" / "analysis.toml", "copy.toml")
    run("run", "--config", "copy.toml", "--out", "second")
    xr.testing.assert_identical(levels(tmp_path / "second"), levels(study / "first"))


def test_paths_start_at_the_file_and_flags_override_it(study):
    config = study / "mine.toml"
    config.write_text(
        'input = "in.nc"\nout = "results"\nquantile = 0.2\nperiods = 20\nmin-size = 6'
    )
    run("run", "--config", config, "--threshold", -1)
    events = xr.load_dataset(study / "in.nc").drought.events(threshold=-1)
    expected = events.drought.fit("deficit").drought.return_level(20)
    xr.testing.assert_allclose(levels(study / "results").return_level, expected)


def test_a_run_never_rewrites_its_own_run_file(study):
    config, text = study / "analysis.toml", '# my notes\ninput = "in.nc"\nthreshold = -1\n'
    config.write_text(text)
    run("run", "--config", config, "--out", study)
    with pytest.raises(SystemExit, match="would replace or change the input"):
        run("run", "--config", config, "--out", study, "--overwrite", "--dist", "gpd")
    assert config.read_text() == text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("treshold = -1", "did you mean 'threshold'"),
        ('threshold = "low"', "must be a number"),
        ("year_start = 1.5", "must be a whole number"),
        ('inclusive = "no"', "true or false"),
        ("reference = [1961]", "a list of 2"),
        ('format = "csv"', "one of netcdf, zarr"),
        ("[fit]\nblock = 2", r"no \[heading\]"),
        ("dist = gpd", "not TOML"),
        ("threshold = -1", "no input"),
    ],
)
def test_a_bad_run_file_gets_cause_and_cure(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(SystemExit, match=message):
        run("run", "--config", tmp_path / "a.toml", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
