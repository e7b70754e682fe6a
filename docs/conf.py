"""Sphinx's settings for the site. Its pages are the Markdown that a clone shows."""

import re
from typing import Any

import plom_dist

project, release = "plom-dist", plom_dist.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"plom-dist {release}"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 3  # named as on GitHub
default_role = "literal"  # a docstring's `keyword`
autodoc_typehints = "none"  # the docstrings have the types in words
napoleon_use_ivar, napoleon_use_rtype = True, False


def _readme_is_the_index(app: Any, name: str, source: list[str]) -> None:
    source[0] = re.sub(r"\]\(((?:\.\./)*)\.\./README\.md", r"](\1index.md", source[0])


def setup(app: Any) -> None:
    app.connect("source-read", _readme_is_the_index)
