"""MkDocs hook: takes in the README, and whatever else outside docs/ that a page links to.

Links are written to work in the repository. Here they are turned to where their targets lie in the site.
"""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_CODE_OR_LINK = re.compile(r"```.*?```|`[^`]*`|(?<=\]\()(?!\w+:)(?P<target>[^)#\s]+)", re.S)


def on_files(files: Files, config: Any) -> Files:
    pages = {f"docs/{file.src_uri}": file for file in files.documentation_pages()}
    for path, uri in _PAGES.items():
        pages[path] = File.generated(config, uri, content=(ROOT / path).read_text(encoding="utf-8"))
        files.append(pages[path])
    for path, page in pages.items():
        page.content_string = _relinked(page.content_string, path, files, config)
    return files


def _relinked(text: str, path: str, files: Files, config: Any) -> str:
    def moved(found: re.Match[str]) -> str:
        if not found["target"]:
            return found[0]
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), found["target"]))
        return _place(target, files, config)

    return _CODE_OR_LINK.sub(moved, text)


def _place(path: str, files: Files, config: Any) -> str:
    """Where a path of the repository is in the site. One that does not exist is left for MkDocs to report."""
    if path in _PAGES or path.startswith("docs/") or not (ROOT / path).exists():
        return _PAGES.get(path, path.removeprefix("docs/"))
    if (ROOT / path).is_dir():
        names = sorted(child.name for child in (ROOT / path).iterdir() if child.is_file())
        links = [f"- [{name}](../../{_place(f'{path}/{name}', files, config)})" for name in names]
        uri, content = f"repository/{path}/index.md", "\n".join([f"# {path}/", "", *links])
    else:
        # A browser shows a text file, and downloads a script or a YAML file.
        uri, content = f"repository/{path}.txt", (ROOT / path).read_text(encoding="utf-8")
    if uri not in files.src_uris:
        files.append(File.generated(config, uri, content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return uri
