"""Sphinx settings. Build with `sphinx-build -W doc doc/_build`."""

import doctest
import runpy
import warnings
from pathlib import Path

import skpanel

runpy.run_path(str(Path(__file__).with_name("make_pages.py")))["write_pages"]()

project = "skpanel"
release = skpanel.__version__
copyright = "2026, the skpanel developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples"]
templates_path = ["_templates"]
default_role = "literal"
numpydoc_show_class_members = False
autodoc_typehints = "none"

html_theme = "pydata_sphinx_theme"
html_title = "skpanel"
html_static_path = ["_static"]
html_css_files = ["skpanel.css"]
html_show_sourcelink = False
# The manual is small enough for one sidebar to list all of it, on every page.
html_sidebars = {"**": ["contents"]}
html_theme_options = {
    "navbar_center": [],
    "footer_end": [],
    "secondary_sidebar_items": [],
}

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": 60,
    "image_srcset": ["2x"],
}

doctest_default_flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
doctest_global_setup = f"""
import os

import matplotlib
import pandas

os.chdir({str(Path(__file__).parents[1])!r})
matplotlib.use("agg")
pandas.set_option("display.width", 120, "display.max_columns", 20)
"""


def _run_examples_for_html_only(app):
    if app.builder.name == "doctest":
        app.config.plot_gallery = "False"


def setup(app):
    # An example's warning is shown to the reader, without the path of the build.
    warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\n"
    app.connect("builder-inited", _run_examples_for_html_only, priority=0)
