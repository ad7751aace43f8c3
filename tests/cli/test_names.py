"""Flags whose names differ from those of their options in Python."""

import numpy as np
import pandas as pd
import pytest
from support import run

from gridfreq.cli.parsing import parser_for


@pytest.mark.parametrize(
    "command",
    [
        "run in.nc",
        "demo",
        "levels fit.nc",
        "change in.nc",
        "attribute in.nc --counterfactual time=1950",
        "track in.nc --min-area 1",
    ],
)
@pytest.mark.parametrize("flag", ["--interval", "--level"])
def test_the_confidence_level_has_both_names(command, flag):
    arguments = [*command.split(), flag, "0.8"]
    assert parser_for(arguments).parse_args(arguments).interval == 0.8


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --above 3", "--above belongs to the models"),
        ("run --fit-window 10", "--fit-window belongs to --model 'mevd'"),
        ("run --model mevd --window 10", "is --fit-window"),
        ("change --before 1931 1970 --after 1971 2010 --interval 90", "--interval is 90"),
    ],
)
def test_an_error_names_the_flag(command, message, tmp_path):
    values = np.random.default_rng(0).gumbel(10, 2, 80)
    pd.DataFrame({"q": values}, pd.RangeIndex(1931, 2011, name="year")).to_csv(tmp_path / "in.csv")
    name, *flags = command.split()
    with pytest.raises(SystemExit, match=message):
        run(name, tmp_path / "in.csv", *flags, "--out", tmp_path / "out")
