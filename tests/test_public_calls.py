"""Every public call has an example that runs, named types, and a place in the API reference."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import gridfreq
from gridfreq.plot import Plots

API_PAGE = Path(__file__).parents[1] / "docs" / "api.md"


def public_calls():
    modules = (gridfreq, gridfreq.hydrology, gridfreq.indices, gridfreq.tutorial)
    owners = {module.__name__: (module, module.__all__) for module in modules}
    owners["gridfreq.DroughtAccessor"] = gridfreq.DroughtAccessor, vars(gridfreq.DroughtAccessor)
    owners["gridfreq.plot.Plots"] = Plots, vars(Plots)
    return {
        f"{prefix}.{name}": getattr(owner, name)
        for prefix, (owner, names) in owners.items()
        for name in names
        if not name.startswith("_") and inspect.isfunction(getattr(owner, name))
    }


CALLS = public_calls()


@pytest.mark.parametrize("name", CALLS)
def test_the_example_makes_the_call_and_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # It starts with no names, so that it also runs when a reader pastes it.
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(CALLS[name]), {}, name, None, 0)
    source = "".join(example.source for example in test.examples)
    assert f"{name.rpartition('.')[2]}(" in source, "add an Examples section that makes the call"
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)


def untyped(call):
    """The parameters that have no type or `Any`, also within an alias."""
    signature = inspect.signature(call)
    types = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    types["return"] = signature.return_annotation
    return [name for name, kind in types.items() if kind is signature.empty or "Any" in repr(kind)]


def test_signatures_name_their_types():
    assert {name: found for name, call in CALLS.items() if (found := untyped(call))} == {}


def test_the_reference_describes_and_lists_every_call():
    page = API_PAGE.read_text("utf-8")
    described = re.findall(r"^\.\. auto(?:function|method):: (\S+)", page, re.M)
    listed = re.findall(r"^   ~?(gridfreq\.\S+)$", page, re.M)
    assert sorted(described) == sorted(CALLS)
    assert sorted(listed) == sorted(CALLS)
