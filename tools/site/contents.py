"""The order of the manual, which is that of the README's table."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def parts() -> dict[str, list[str]]:
    """The paths of the pages in each part. A row without a name goes on with the part above it."""
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    found: dict[str, list[str]] = {}
    for name, cells in re.findall(r"^\|([^|]*)\|(.*\]\(.*)", table, re.M):
        part = name.strip(" *") or list(found)[-1]
        found.setdefault(part, []).extend(re.findall(r"\]\(([^)#]+)\)", cells))
    return found
