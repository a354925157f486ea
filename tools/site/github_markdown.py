"""MkDocs hook: the pages are written for GitHub, and the site shows them the same way.

Equations become MathML as the site is built, so it needs no script and no network, and bad TeX fails the build.
"""

import re
from typing import Any

from math_core import LatexError, LatexToMathML
from mkdocs.exceptions import PluginError

_EQUATION = re.compile(r"^```math\n(.*?)\n```$", re.M | re.S)
_TABLE_ROW = re.compile(r"^\|.*", re.M)
_CODE = re.compile(r"`[^`]*`")


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    try:
        markdown = _EQUATION.sub(lambda found: _mathml(found[1]), markdown)
    except LatexError as error:
        raise PluginError(f"{page.file.src_uri}: {error}") from error
    return _TABLE_ROW.sub(lambda row: _CODE.sub(_with_bare_pipes, row[0]), markdown)


def _mathml(tex: str) -> str:
    return f'<div class="equation">{LatexToMathML().convert_with_local_state(tex, displaystyle=True)}</div>'


def _with_bare_pipes(code: re.Match[str]) -> str:
    """In a table's code GitHub needs a backslash before a pipe, which MkDocs would show."""
    return code[0].replace(r"\|", "|")
