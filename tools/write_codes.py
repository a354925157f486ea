"""Writes the tables of codes into docs/diagnostics.md. A test keeps them in step with the code."""

from pathlib import Path

from hepsl.diagnostics.codes import SUBJECTS

TARGET = Path(__file__).resolve().parents[1] / "docs" / "diagnostics.md"
_HEADING = "## Codes\n"


def page() -> str:
    parts = [TARGET.read_text(encoding="utf-8").partition(_HEADING)[0] + _HEADING]
    for subject in SUBJECTS:
        rows = "".join(f"| `{code}` | {meaning} |\n" for code, meaning in sorted(subject.CODES.items()))
        parts.append(f"### {str(subject.__doc__).rstrip('.')}\n\n| Code | Meaning |\n|---|---|\n{rows}")
    return "\n".join(parts)


if __name__ == "__main__":
    TARGET.write_text(page(), encoding="utf-8")
