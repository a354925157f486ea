"""Sphinx's settings."""

import re
from typing import Any

from sphinx.ext.napoleon import Config, GoogleDocstring

import hepsl.theory

project, release = "hepsl", hepsl.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 3
default_role = "code"
smartquotes = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "hepsl"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_copy_source = html_use_index = html_domain_indices = False

_KEYWORDS = re.compile(r"^(Keyword Args: .*\n( +.*\n)+|The other keywords say .*\n)", re.M)


def _as_rst(app: Any, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """The keywords have tables of their own. A docstring's stars and bars are no markup."""
    if what == "class" and lines and re.match(r"\w+\(\w+: ", lines[0]):
        lines.clear()  # A dataclass without a docstring gets its signature as one.
    text = _KEYWORDS.sub("", "\n".join([*lines, ""]))
    escaped = re.sub(r"(`[^`]*`|>>>.*|\*+\w+:)|([*|])", lambda found: found[1] or "\\" + found[2], text)
    lines[:] = escaped.split("\n")
    # In an attribute's docstring, Napoleon would take whatever precedes a colon for a type.
    if what not in ("attribute", "property"):
        lines[:] = GoogleDocstring(lines, Config(napoleon_use_rtype=False), what=what).lines()


def setup(app: Any) -> None:
    # Of a class that is public under another name, autodoc would say only that it is an alias.
    for name in hepsl.theory.__all__:
        getattr(hepsl.theory, name).__name__ = name
    app.connect("autodoc-process-docstring", _as_rst)
