"""Run the notebooks and store their results in them, so that a code host shows those.

Usage: ``python tools/run_notebooks.py FOLDER ...``, with the folders that hold the real data which
the notebooks name. ``make notebooks`` calls it.
"""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image


def refresh(path, folder):
    notebook = nbformat.read(path, as_version=4)
    options = {"timeout": 900, "record_timing": False, "coalesce_streams": True}
    NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Progress bars go to stderr. So do warnings, which the tests look for.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                lighten(output.get("data", {}))
    nbformat.write(notebook, path)


def lighten(data):
    """Keep 256 colours of a figure, and the plain text of an array, whose HTML needs styles."""
    if "xr-wrap" in data.get("text/html", ""):
        del data["text/html"]
    if "image/png" in data:
        image, small = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))), io.BytesIO()
        image = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        image.save(small, "png", optimize=True)
        data["image/png"] = base64.b64encode(small.getvalue()).decode()


with tempfile.TemporaryDirectory() as data:
    files = {file.name: file for folder in sys.argv[1:] for file in Path(folder).iterdir()}
    for name, file in files.items():
        Path(data, name).symlink_to(file.resolve())
    os.environ["GRIDFREQ_DATA"] = data
    os.environ.pop("MPLBACKEND", None)
    for notebook in sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb")):
        print(notebook.name, flush=True)
        refresh(notebook, data)
