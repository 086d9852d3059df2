"""Sphinx settings. Build with `sphinx-build -W doc doc/_build`."""

import doctest

import skpanel

project = "skpanel"
release = skpanel.__version__
copyright = "2026, the skpanel developers"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.doctest", "numpydoc"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "literal"
numpydoc_show_class_members = False
autodoc_typehints = "none"
html_theme_options = {"page_width": "1150px"}

doctest_default_flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
doctest_global_setup = """
import matplotlib
import pandas

matplotlib.use("agg")
pandas.set_option("display.width", 120, "display.max_columns", 20)
"""
