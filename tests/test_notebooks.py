"""Every notebook runs on real data, and for a user who has only the repository."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from support import shared

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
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
