"""The settings of the manual's site, which `make docs` builds with Sphinx."""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

import rrm_env

sys.path.insert(0, str(Path(__file__).with_name("api")))

project, author, release = "rrm-env", "The rrm-env contributors", rrm_env.__version__
copyright = f"2026, {author}"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # copies MathJax into the site, so that equations need no network
    "docstrings",  # api/docstrings.py
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # docstrings mark code with single backticks, as Markdown does

autodoc_default_options = {"members": True, "exclude-members": "model_config, model_post_init"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "rrm-env"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_copy_source = False


def include_scripts(app: Sphinx, page: str, source: list[str]) -> None:
    """Show a script in place of a comment that names it. Plain Markdown hides the comment."""
    source[0] = re.sub(r"<!-- include (\S+) -->", r"```{literalinclude} \1\n```", source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", include_scripts)
