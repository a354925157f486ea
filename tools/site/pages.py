"""Gathers the site's sources: the written pages, which are written for GitHub, and the references from the code."""

import posixpath
import re
import shutil
from pathlib import Path

from math_core import LatexError, LatexToMathML

from tools.site.contents import ROOT, parts
from tools.site.keys import key_reference, page_of_schema
from tools.site.references import api_reference, command_reference, supported_reference

_MOVED = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_CODE_OR_LINK = re.compile(r"```.*?```|`[^`]*`|(?<=\]\()(?!\w+:)(?P<target>[^)#\s]+)", re.S)
_EQUATION = re.compile(r"^```math\n(.*?)\n```$", re.M | re.S)


def write_sources(folder: Path) -> None:
    references = {
        "all-commands.md": command_reference(),
        "all-functions.md": api_reference(),
        "supported.md": supported_reference(),
        **key_reference(),
    }
    pages = dict(references)
    for path in [*_MOVED, *(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]:
        text = _relinked((ROOT / path).read_text(encoding="utf-8"), path, pages)
        pages[_place(path, pages)] = _with_mathml(text, path)
    trees = {part: [_place(path, pages) for path in paths] for part, paths in parts().items()}
    trees["Reference"] += [name for name in references if not name.startswith("keys-")]
    for part, names in trees.items():
        pages["index.md"] += "\n".join(
            ["", "```{toctree}", ":hidden:", f":caption: {part}", *names, "```", ""]
        )
    shutil.copytree(ROOT / "docs", folder, ignore=shutil.ignore_patterns("*.md"))
    for name, text in pages.items():
        (folder / name).write_text(text, encoding="utf-8")


def _relinked(text: str, path: str, pages: dict[str, str]) -> str:
    def moved(found: re.Match[str]) -> str:
        if not found["target"]:
            return found[0]
        return _place(posixpath.normpath(posixpath.join(posixpath.dirname(path), found["target"])), pages)

    return _CODE_OR_LINK.sub(moved, text)


def _place(path: str, pages: dict[str, str]) -> str:
    """Where a path of the repository is in the site. Any other file or folder gets a page that shows it."""
    file = ROOT / path
    # Sphinx reports a path that does not exist.
    if path in _MOVED or path.startswith("docs/") or not file.exists():
        return _MOVED.get(path, path.removeprefix("docs/"))
    if path.startswith("schemas"):
        return page_of_schema(file)
    if file.is_dir():
        names = sorted(child.name for child in file.iterdir() if child.is_file())
        body = "\n".join(f"- [{name}]({_place(f'{path}/{name}', pages)})" for name in names)
    else:
        body = f"````text\n{file.read_text(encoding='utf-8')}````"
    name = re.sub(r"\W", "-", f"repository {path}") + ".md"
    pages[name] = f"---\norphan: true\nno-search: true\n---\n# `{path}`\n\n{body}\n"
    return name


def _with_mathml(text: str, path: str) -> str:
    """A browser draws MathML with no script and no network."""

    def mathml(found: re.Match[str]) -> str:
        return f'<div class="equation">{LatexToMathML().convert_with_local_state(found[1], displaystyle=True)}</div>'

    try:
        return _EQUATION.sub(mathml, text)
    except LatexError as error:
        raise SystemExit(f"{path}: {error}") from error
