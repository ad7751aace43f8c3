"""The README's examples run. Those of the manual are run by ``make docs``."""

import ast
import inspect
import re
import shlex
from pathlib import Path

import pytest
import xarray as xr

import gridfreq
from gridfreq.cli import parsing, runfile

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    found = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.stem)


def test_the_examples_of_the_readme_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(ROOT / "README.md", "python"):
        exec(block, names)
    assert any(isinstance(value, xr.DataArray | xr.Dataset) for value in names.values())


def test_the_readmes_one_line_answers_pass_the_arguments_that_their_calls_need():
    lines = re.findall(r"^\| \[.*\| `(.*)` \|$", (ROOT / "README.md").read_text("utf-8"), re.M)
    calls = [node for node in ast.walk(ast.parse("\n".join(lines))) if isinstance(node, ast.Call)]
    assert len(calls) > 10
    for call in calls:
        on_accessor = call.func.value.attr == "drought"
        owner = xr.Dataset().drought if on_accessor else gridfreq.hydrology
        signature = inspect.signature(getattr(owner, call.func.attr))
        signature.bind(*call.args, **{keyword.arg: None for keyword in call.keywords})


def test_the_readme_links_to_pages_that_exist():
    linked = set(re.findall(r"\((docs/[\w/-]+\.md)", (ROOT / "README.md").read_text("utf-8")))
    pages = {page.relative_to(ROOT).as_posix() for page in PAGES[1:]}
    assert linked
    assert linked <= pages


def test_the_command_lines_are_understood():
    scripts = [block.replace("\\\n", "") for page in PAGES for block in blocks(page, "sh")]
    lines = [line for script in scripts for line in script.splitlines()]
    calls = [shlex.split(line, comments=True) for line in lines if line.startswith("gridfreq ")]
    assert len(calls) > 5
    for call in calls:
        assert parsing.parser_for(call).parse_args(call[1:]).command


@pages_with("toml")
def test_the_run_files_are_understood(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "analysis.toml").write_text(block)
        assert runfile.read(tmp_path / "analysis.toml")["input"]
