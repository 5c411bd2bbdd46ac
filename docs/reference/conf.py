"""Sphinx's settings for ``make reference``."""

import treesampler as ts

project = "treesampler"
release = ts.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]

# A name in single backticks is a link if it is public, and otherwise code.
default_role = "py:obj"
# It would make a dash of the two hyphens before a flag.
smartquotes = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# Only this style allows one entry for several attributes.
napoleon_custom_sections = [("Attributes", "params_style")]
html_theme = "nature"
html_show_copyright = False
html_show_sourcelink = False
