"""Settings for `make docs`."""

import quasifit

project = "quasifit"
release = quasifit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = f"quasifit {release}"
html_show_copyright = False

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
smartquotes = False
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
