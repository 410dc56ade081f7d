"""Sphinx settings. The build needs no network, and neither do the pages that it makes."""

import doctest
import importlib
import importlib.metadata
import math
import pkgutil
import re

from sphinx.util import logging
from sphinx.util.nodes import make_refnode

import grsframework

project = "grsframework"
author = copyright = "The grsframework developers"
release = importlib.metadata.version(project)

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
language = "en_GB"

html_theme = "furo"
html_title = project
html_show_sourcelink = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

# Other projects' names stay plain text, since linking them would fetch their inventories.
nitpicky = True
nitpick_ignore_regex = [
    ("py:.*", r"(numpy|scipy|sklearn|matplotlib|dask|hypothesis|pandas|polars|attrs)\b.*"),
    ("py:.*", r"(copy|json|pickle|zipfile)\b.*"),
    ("py:.*", r"[A-Z]\w*(Error|Warning)"),
]

add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"  # The docstrings give the types, with their shapes.
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "special-members": "__call__, __getitem__, __len__"}
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False

doctest_global_setup = """
import matplotlib
import numpy as np
import grsframework as grs
matplotlib.use("agg")
"""
doctest_global_cleanup = "import matplotlib.pyplot; matplotlib.pyplot.close('all')"
doctest_default_flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

plot_pre_code = """
import matplotlib.pyplot as plt
import numpy as np
import grsframework as grs
"""
plot_include_source = True
plot_formats = [("png", 130)]
plot_html_show_formats = plot_html_show_source_link = False
plot_rcparams = {"figure.figsize": (6.4, 3.4), "figure.constrained_layout.use": True}

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(^|/)(?!plot_)[^/]*$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "min_reported_time": 600,
}

# The digits of a tuned fit depend on the machine. Under ROUGHLY, a number may be off by 15% or by
# one in its last digit. Under WORDS, only the text around the numbers is compared.
ROUGHLY, WORDS = map(doctest.register_optionflag, ("ROUGHLY", "WORDS"))
NUMBER = re.compile(r"\s*(-?\d+\.?(\d*)(?:e[-+]\d+)?)\s*")


class TolerantChecker(doctest.OutputChecker):
    """Compares an example's output under the two flags above."""

    def check_output(self, want, got, optionflags):
        if not optionflags & (ROUGHLY | WORDS):
            return super().check_output(want, got, optionflags)
        if not super().check_output(NUMBER.sub("#", want), NUMBER.sub("#", got), optionflags):
            return False
        pairs = zip(NUMBER.findall(want), NUMBER.findall(got), strict=True)
        return bool(optionflags & WORDS) or all(
            math.isclose(float(shown), float(found), rel_tol=0.15, abs_tol=1.01 / 10 ** len(digits))
            for (shown, digits), (found, _) in pairs
        )


doctest.OutputChecker = TolerantChecker  # Sphinx has no setting for it.


def resolve_short_name(app, env, node, text):
    """Link a public name from any module, so that docstrings need not spell out its path."""
    if node["refdomain"] != "py":
        return None
    found = env.domains["py"].find_obj(env, "", "", node["reftarget"], node["reftype"], 1)
    if len(found := [entry for _, entry in found if not entry.aliased]) == 1:
        return make_refnode(app.builder, node["refdoc"], found[0].docname, found[0].node_id, text)
    # Only a role sets refwarn. The rest are words from a type, such as "ndarray, shape (n,)".
    return None if "refwarn" in node else text


def skip_foreign_member(app, what, name, member, skip, options):
    """Leave what the estimators inherit to scikit-learn's own manual."""
    home = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return True if home.startswith("sklearn") else None


def hide_private_parameter(app, what, name, member, options, signature, returns):
    """Leave out a private parameter, as the snapshot of signatures does."""
    return signature and re.sub(r", _\w+=\w+", "", signature), returns


def require_every_public_name(app, env):
    """Warn, and so fail the build, if the reference leaves out an exported name."""
    found = (entry.name for entry in pkgutil.iter_modules(grsframework.__path__))
    for path in [project, *(f"{project}.{name}" for name in found if name[0] != "_")]:
        for name in importlib.import_module(path).__all__:
            if f"{path}.{name}" not in env.domains["py"].objects:
                logging.getLogger(__name__).warning(f"{path}.{name} is missing from docs/api")


def setup(app):
    app.connect("missing-reference", resolve_short_name)
    app.connect("autodoc-skip-member", skip_foreign_member)
    app.connect("autodoc-process-signature", hide_private_parameter)
    app.connect("env-check-consistency", require_every_public_name)
