"""Sphinx settings; `make docs` builds the site into build/docs."""

project = "BATLab"
author = "The BATLab developers"
copyright = f"2026, {author}"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
default_role = "code"
html_theme = "furo"
html_title = "BATLab"
