"""Builds the manual: ``sphinx-build -W docs docs/_build``."""

import inspect
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import skng

project = "skng"
author = "skng developers"
release = skng.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_heading_anchors = 3

autodoc_typehints = "none"  # the docstrings give the types
numpydoc_show_class_members = False

html_show_copyright = False
html_theme_options = {"page_width": "1100px", "description": "Forecasts for non-Gaussian series"}


def skip_foreign_members(app, what, name, member, skip, options):
    """Leave out what sktime and Python define, and the hook for sktime's own checks."""
    function = member.fget if isinstance(member, property) else inspect.unwrap(member)
    is_ours = (getattr(function, "__module__", None) or "").startswith("skng")
    return skip or not is_ours or name == "get_test_params"


def setup(app):
    app.connect("autodoc-skip-member", skip_foreign_members)
