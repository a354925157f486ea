"""Writes the lists that a reader of the repository needs into the manual. Tests keep them in step with the code.

They are the diagnostic codes, and the classes that a RooWorkspace may hold. The site's other references are made as it is built.
"""

import textwrap
from pathlib import Path

from hepsl.diagnostics.codes import SUBJECTS
from hepsl.readers.roofit.classes import CLASSES

TARGET = Path(__file__).resolve().parents[1] / "docs" / "diagnostics.md"
CLASSES_TARGET = TARGET.with_name("rooworkspaces.md")
_HEADING = "## Codes\n"
_CLASSES_HEADING = "### Functions and densities\n"


def page() -> str:
    parts = [_through(TARGET, _HEADING)]
    for subject in SUBJECTS:
        rows = "".join(f"| `{code}` | {meaning} |\n" for code, meaning in sorted(subject.CODES.items()))
        parts.append(f"### {str(subject.__doc__).rstrip('.')}\n\n| Code | Meaning |\n|---|---|\n{rows}")
    return "\n".join(parts)


def classes_page() -> str:
    names = textwrap.fill(", ".join(f"`{name}`" for name in sorted(CLASSES)), 120)
    return f"{_through(CLASSES_TARGET, _CLASSES_HEADING)}\n{names}\n"


def _through(path: Path, heading: str) -> str:
    """The written part of a page, which ends with this heading."""
    return path.read_text(encoding="utf-8").partition(heading)[0] + heading


if __name__ == "__main__":
    TARGET.write_text(page(), encoding="utf-8")
    CLASSES_TARGET.write_text(classes_page(), encoding="utf-8")
