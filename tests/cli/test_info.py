from pathlib import Path

import numpy as np
import xarray as xr
from support import annual, dated, run

from gridfreq.cli.info import describe_input

VALUES = np.random.default_rng(0).gamma(2, size=400)


def described(**variables):
    return list(describe_input(xr.Dataset(variables), None, ["file"]))


def test_a_constant_column_is_not_suggested():
    assert "--var b " in described(a=annual(np.full(400, 162)), b=annual(VALUES))[-1]


def test_rain_is_summed_whatever_its_name():
    showers = dated(np.where(VALUES > 2, VALUES, 0))
    assert "--accumulate 90" in described(pr=dated(VALUES))[-1]
    assert "--accumulate 90" in described(value=showers)[-1]
    assert "--accumulate" not in described(value=dated(VALUES))[-1]
    assert "--accumulate" not in described(flow=showers)[-1]


def test_deficits_with_gaps_and_no_zeros_are_filled():
    gappy = annual(np.where(VALUES > 1, VALUES, np.nan))
    assert "--var dV --fill 0" in described(EID=annual(VALUES), dV=gappy)[-1]
    assert "--fill" not in described(deficit=gappy.where(VALUES < 4, 0))[-1]
    assert "--fill" not in described(level=gappy)[-1]


def test_groundwater_droughts_are_lows():
    assert "--quantile" in described(groundwater_level=dated(VALUES))[-1]
    assert "--quantile" not in described(sea_level=dated(VALUES))[-1]


def test_what_may_have_been_misread_is_shown():
    table = annual(VALUES.reshape(-1, 2), first=0).rename(cell="site")
    text = "\n".join(described(value=table.assign_coords(site=["Regen", "Pegel"])))
    assert "Regen, Pegel" in text
    assert "--time-units" in text
    assert "--time-units" not in "\n".join(described(value=annual(VALUES)))


def test_the_reader_and_its_conversions_are_named(capsys):
    run("info", Path(__file__).parents[1] / "fixtures" / "agencies" / "knmi-daily.txt")
    text = capsys.readouterr().out
    assert "Reader:    knmi (Royal Netherlands" in text
    assert "RH: -1 is a trace, read as 0; divided by 10 to give mm." in text
    assert "Site:      777, Oostrûm" in text
    assert "--var RH --accumulate" in text
