import ast
import inspect
from dataclasses import fields
from pathlib import Path

import pytest

import gridfreq
from gridfreq import fitting
from gridfreq.models import MODELS
from gridfreq.regional.pooling import pooling_options

PACKAGE = Path(gridfreq.__file__).parent


def named_models(node):
    """The names of models among the constants that an expression is made of."""
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return [name for item in node.elts for name in named_models(item)]
    return [node.value] if isinstance(node, ast.Constant) and node.value in tuple(MODELS) else []


def comparisons(source):
    """The lines that compare something with a model's name, or look a name up in a table."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare):
            names = [name for side in (node.left, *node.comparators) for name in named_models(side)]
            # A fit has a variable "maxima", and asking for that is no comparison.
            if names and not (
                named_models(node.left) and isinstance(node.ops[0], ast.In | ast.NotIn)
            ):
                yield node.lineno
        elif (isinstance(node, ast.MatchValue) and named_models(node.value)) or (
            # Two models are named after the variable that their fits hold.
            isinstance(node, ast.Dict)
            and len(keys := {name for key in node.keys for name in named_models(key)}) > 1
            and not (keys == {"maxima", "minima"} and len(node.keys) > len(MODELS))
        ):
            yield node.lineno


@pytest.mark.parametrize(
    "source", ["a == 'pot'", "'mevd' != a", "a in ('pot', 'smev')", "{'pot': 1, 'smev': 2}[a]"]
)
def test_a_comparison_is_found(source):
    assert list(comparisons(source)) == [1]


def test_only_the_models_know_their_names():
    paths = [path for path in PACKAGE.rglob("*.py") if path.parent.name != "models"]
    found = {path.name: list(comparisons(path.read_text("utf-8"))) for path in paths}
    assert {name: lines for name, lines in found.items() if lines} == {}


def test_fit_names_and_describes_every_declared_option():
    declared = {option.name for model in MODELS.values() for option in fields(model)}
    declared |= pooling_options()
    assert declared <= set(inspect.signature(fitting.fit).parameters)
    headings = [line.split(" : ")[0] for line in inspect.getdoc(fitting.fit).splitlines()]
    assert declared <= {name for line in headings for name in line.split(", ")}
