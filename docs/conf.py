"""Build the manual with `python -m sphinx -W docs docs/_build`. It needs no network."""

import sys
from pathlib import Path

import spectrode_fast

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "spectrode_fast"
release = spectrode_fast.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    # These are in _extensions/.
    "front_page",
    "gallery",
    "mathml",
    "plain_docstrings",
    "public_names",
]
exclude_patterns = ["_build", "_extensions", "conf.py"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True  # $$...$$ needs no blank line before it
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: X' is no quotation

default_role = "py:obj"  # `name` is code, and a link if the name is public
autodoc_typehints = "none"  # the docstrings give the types
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # keeps "a, b, c" as one entry
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
