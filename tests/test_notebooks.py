"""Every notebook runs on real data, and for a user who has only the repository."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from support import shared

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
MACHINE_PATH = re.compile(r"""[\s"'(=]/[\w.-]+/|\b[A-Z]:\\\\|~/""")
CASES = [(path, False) for path in NOTEBOOKS] + [
    (path, True) for path in (*NOTEBOOKS[:4], NOTEBOOKS[6])
]


@pytest.mark.slow
@pytest.mark.parametrize(("path", "real"), CASES, ids=lambda case: getattr(case, "stem", case))
def test_a_notebook_runs_and_says_if_its_data_are_synthetic(path, real, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.delenv("GRIDFREQ_DATA", raising=False)
    if real:
        monkeypatch.setenv("GRIDFREQ_DATA", str(shared("data")))
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / path.name)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "".join(output.get("text", "") for output in outputs)
    assert ("SYNTHETIC" in text) != real
    assert "Warning" not in text
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_holds_its_results_and_no_path_of_a_machine(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    printed = "".join(output.get("text", "") for output in outputs)
    assert ("SYNTHETIC" in printed) == ("cluster" in path.stem)
    assert not MACHINE_PATH.findall(path.read_text("utf-8"))
    assert path.stat().st_size < 600_000


@pytest.mark.parametrize(
    "text", ["in /home/ada/x.nc", '"/tmp/a1/fit.zarr"', r"C:\\Users", "~/data"]
)
def test_a_path_of_a_machine_is_found(text):
    assert MACHINE_PATH.search(text)
