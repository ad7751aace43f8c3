from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from support import shared


@pytest.mark.slow
def test_the_notebook_runs_on_real_catchments(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("GRIDFREQ_DATA", str(shared("reference/bilan/catchments.nc").parent))
    (path,) = (Path(__file__).parents[2] / "notebooks").glob("*-weather-to-drought.ipynb")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / path.name)
    outputs = str([cell.get("outputs") for cell in notebook.cells])
    assert "A273011002" in outputs
    assert "Warning" not in outputs
