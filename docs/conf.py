import mcmodels

project = "mcmodels"
author = "The mcmodels developers"
copyright = "2026, the mcmodels developers"
release = mcmodels.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "code"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = "mcmodels"
