"""Every real file with a series goes through the command line, or equals another reading."""

import json

import numpy as np
import pytest
import xarray as xr
from support import SHARED, run, shared

import gridfreq

# Each real file: its flags, and the cells that are fitted or else the cause of the refusal.
BELOW = "--quantile 0.2 --dist gpd --var "
REAL = {
    "A1B_north_america.nc": ("", 1813),
    "A20_HYDOBS_TEST_corrected.nc": ("", "too short"),
    "Guadiana_Delay_LogEff_including_Psim.txt": (BELOW + "Qobs", 1),
    "aemet_daily_3195.CSV.gz": ("--var Prec.", 1),
    "aemet_monthly_3195.CSV.gz": ("--accumulate 12 " + BELOW + "Prec.total", 1),
    "aemet_monthly_5973.CSV.gz": ("--var Prec.total", 1),
    "aemet_monthly_9898.CSV.gz": ("--var Prec.total", 1),
    "ahccd_1950-2013.nc": ("--var pr", 3),
    "austria29_daily_discharge.nc": (BELOW + "discharge", 29),
    "cfsv2_hcst.nc": ("", 2550),
    "czech133_annual_max_deficit.nc": ("--fill 0 --dist gpd", 133),
    "czech133_catchments.csv": ("", "No time axis"),
    "czech133_deficit_volumes.csv": ("--fill 0 --dist gpd --var dV", 133),
    "fort_collins_daily_precip.csv": ("--model mevd", 1),
    "international20_daily_discharge.nc": ("", 20),
    "nyc_central_park_daily_precip.csv": ("", 1),
    "owda_czech_window.nc": ("--threshold -1", 70),
    "pr_day_HadGEM2-CC_rcp85_r1i1p1_na10kgrid_qm-moving-50bins-detrend_2095.nc": (
        "--var pr",
        "too short",
    ),
    "providence_hourly_1938_2020.nc": ("", 1),
    "rotated_pole.nc": ("", "No time axis"),
    "tas_Amon_HadGEM2-ES_rcp85_r1i1p1_227412-229911.nc": ("", 4),
    "terraclimate_bali_pet_1958_2024.nc": ("", 319),
    "terraclimate_bali_ppt_1958_2024.nc": (BELOW + "ppt", 319),
    "test_caravan_file.nc": ("--var streamflow", "too short"),
    "test_stageiv_xyt.nc": ("", "too short"),
    "venice_10_largest_1887_2019.csv": ("--var r1", 1),
    "venice_hourly_1983_2015.nc": ("", 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_every_real_file_runs_or_is_told_why_not(name, tmp_path, capsys):
    flags, outcome = REAL[name]
    command = ["run", shared(f"data/{name}"), *flags.split(), "--out", tmp_path]
    if isinstance(outcome, str):
        with pytest.raises(SystemExit, match=outcome):
            run(*command)
    else:
        run(*command)
        assert f"\n{outcome} of " in capsys.readouterr().out
        assert xr.load_dataset(tmp_path / "return_levels.nc").return_level.count() == 3 * outcome


READINGS = {
    f"{folder}/{name}": reading
    for folder in ("data/agencies", "cases/files")
    if (SHARED / folder).exists()
    for name, reading in json.loads((SHARED / folder / "expected.json").read_text()).items()
}
#: The years of this export have two digits.
OPTIONS = {"data/agencies/usgs_dataRetrieval_export.csv": {"date_format": "%m/%d/%y"}}
# This gauge's levels go on for a year after its flows, and so would the time axis.
OPTIONS["cases/files/eccc_flow_then_level.csv"] = {"var": "discharge"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", READINGS or ["data/agencies/expected.json"])
def test_an_agencys_file_equals_an_independent_reading(name):
    folder, _, file = name.rpartition("/")
    data = gridfreq.open_dataset(shared(folder) / file, **OPTIONS.get(name, {})).compute()
    expected = READINGS[name]
    sums = {key: values.astype(float).sum().item() for key, values in data.items()}
    series = data[min(sums, key=lambda key: abs(sums[key] - expected["sum"]))]
    assert sums[series.name] == pytest.approx(expected["sum"], rel=1e-5)
    time = series[series.dims[0]].values
    assert (len(time), series.size // len(time)) == (expected["steps"], expected["n_sites"])
    assert series.isnull().sum() == expected["n_missing"]
    ends = np.array([expected["first"], expected["last"]]).astype(time.dtype)
    assert list(time[[0, -1]]) == list(ends)
