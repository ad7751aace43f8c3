"""Print pip constraints that hold gridfreq's dependencies at their lowest declared versions."""

import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]

for requirement in PROJECT["dependencies"]:
    name, floor = requirement.split(">=")
    print(f"{name.partition('[')[0]}=={floor}")
