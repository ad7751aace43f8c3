"""How Sphinx builds the manual: ``make docs``."""

import logging
import sys
from pathlib import Path

import gridfreq

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

# Otherwise the theme's imports set up logging, and the examples' libraries fill the terminal.
logging.basicConfig(level=logging.ERROR)

project = "gridfreq"
release = gridfreq.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "examples",
    "gallery",
    "numbers_whole",
]
html_theme = "furo"
html_title = "gridfreq"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_rtype = False
napoleon_use_param = False  # parameters that share a description are listed together
html_domain_indices = False
