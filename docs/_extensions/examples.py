"""Run the examples of each page as it is read, and show what they print, give and draw.

All pages run in Sphinx's own process, since a kernel for each would spend longer on imports than
on examples. Each page has its own variables and its own empty folder.
"""

import ast
import contextlib
import fnmatch
import io
import shlex
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from html import escape
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from docutils import nodes
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from PIL import Image
from sphinx.util import logging
from sphinx.util.osutil import relative_uri

log = logging.getLogger(__name__)


def setup(app):
    app.add_config_value("run_pages", "*", "env")
    app.connect("doctree-read", run_page)
    plt.switch_backend("agg")
    xr.set_options(display_expand_attrs=False, display_width=88)
    pd.set_option("display.precision", 3, "display.width", 88, "display.max_rows", 30)
    np.set_printoptions(legacy="1.25")  # 0.5, and not np.float64(0.5)
    return {"parallel_read_safe": False}  # a process has one working directory


def run_page(app, doctree):
    page = app.env.docname
    if not any(fnmatch.fnmatch(page, pattern) for pattern in app.config.run_pages.split()):
        return
    blocks = [block for block in doctree.findall(nodes.literal_block) if _is_example(block)]
    names, began = {"__name__": "example"}, time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), plt.rc_context():
        for number, block in enumerate(blocks, 1):
            try:
                printed, value = _run(block, names)
                figures = _figures(value)
                shown = [*_text(printed), *_value(value)]
                for place, figure in enumerate(figures, 1):
                    path = f"_figures/{page}-{number}-{place}.png"
                    shown.append(_picture(app, figure, path, block))
            except Exception:
                log.warning("The example failed:\n%s", traceback.format_exc(), location=block)
                return
            finally:
                plt.close("all")
            block.parent.insert(block.parent.index(block) + 1, shown)
            if block.astext().startswith("# picture:"):
                _fold(block)
    log.verbose("The examples of %s took %.1f s.", page, time.perf_counter() - began)


def _fold(block):
    """Put away code that only draws a picture for the text, and is no example to learn from."""
    opening = _html('<details class="picture"><summary>The code of this picture</summary>')
    block.parent.insert(block.parent.index(block), opening)
    block.parent.insert(block.parent.index(block) + 1, _html("</details>"))


def _is_example(block):
    return (
        block.get("language") in ("python", "console")
        and str(block.source).endswith(".md")  # the tests run the examples of docstrings
        and not block.astext().startswith("# not run:")
    )


def _run(block, names):
    """What a block prints, and the value of its last line."""
    if block["language"] == "console":
        return "".join(map(_command, block.astext().replace("\\\n", "").splitlines())), None
    code = block.astext()
    tree = ast.parse(code)
    shows = isinstance(tree.body[-1], ast.Expr) and not code.endswith(";")
    last = ast.Expression(tree.body.pop().value) if shows else None
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(record=True) as caught,
    ):
        exec(compile(tree, "<example>", "exec"), names)
        value = eval(compile(last, "<example>", "eval"), names) if last else None
    for warning in caught:
        log.warning("The example warned: %s", warning.message, location=block)
    return printed.getvalue(), value


def _command(line):
    prompt, program, *arguments = shlex.split(line, comments=True)
    if (prompt, program) != ("$", "gridfreq"):
        raise ValueError(f"A console block holds only lines that start with '$ gridfreq': {line}")
    command = [sys.executable, "-m", "gridfreq", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode or "Warning:" in done.stderr:
        raise RuntimeError(done.stderr)
    return done.stdout


def _figures(value):
    """The figures that a block left open, and the one that its last line gives."""
    figures = [plt.figure(number) for number in plt.get_fignums()]
    return [*figures, value] if isinstance(value, Figure) and value not in figures else figures


def _text(text):
    text = text.rstrip()
    return [nodes.literal_block(text, text, language="none", classes=["output"])] if text else []


def _value(value):
    drawn = value[0] if isinstance(value, list) and value else value
    if value is None or isinstance(drawn, Artist | Path):  # `save` gives its path
        return []
    if isinstance(value, pd.Series):
        return _text(value.to_string())
    if isinstance(value, pd.DataFrame):
        table = value.to_html(border=0, classes="docutils", max_rows=30)
        return [_html(f'<div class="output table-wrapper">{table}</div>')]
    return _text(repr(value))


def _picture(app, figure, path, block):
    file = Path(app.outdir, path)
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file, dpi=130, bbox_inches="tight")
    with Image.open(file) as image:
        width, height = (round(0.7 * side) for side in image.size)
    section = block.parent
    while not isinstance(section, nodes.section):
        section = section.parent
    uri, title = relative_uri(app.env.docname, path), section[0].astext()
    drawn = app.env.metadata[app.env.docname].setdefault("figures", [])  # for the gallery
    drawn.append((path, title, section["ids"][0]))
    image = f'<img src="{uri}" alt="{escape(title)}" width="{width}" height="{height}">'
    return _html(f'<a class="drawn" href="{uri}">{image}</a>')


def _html(text):
    return nodes.raw("", text, format="html")
