"""Print pip constraints that hold gridfreq's dependencies at their lowest declared versions."""

import tomllib
from itertools import chain
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]

#: The extras that bring no features, and whose versions are no promise to users.
TOOLS = ("docs", "notebooks", "test", "dev")

extras = [needs for extra, needs in PROJECT["optional-dependencies"].items() if extra not in TOOLS]
for requirement in chain(PROJECT["dependencies"], *extras):
    if not requirement.startswith("gridfreq["):
        name, floor = requirement.split(">=")
        print(f"{name.partition('[')[0]}=={floor}")
