"""Writes the schemas of models, records and validations from tools/schemas/: `python -m tools.write_schemas`.

Each file is whole, so that any validator takes it by itself. A test fails if one is stale.
"""

import json
from pathlib import Path

from tools.schemas import measurement, models, sl, slls, validation

FOLDER = Path(__file__).resolve().parents[1] / "schemas"


def schema_files() -> dict[str, str]:
    """The text of each file, by its name."""
    files = {}
    for schema in [*models.SCHEMAS, *sl.SCHEMAS, *slls.SCHEMAS, *measurement.SCHEMAS, *validation.SCHEMAS]:
        name, version = (schema["properties"][key]["const"] for key in ("format", "version"))
        files[f"{name.removeprefix('hepsl.')}.v{version}.schema.json"] = json.dumps(schema, indent=1) + "\n"
    return files


if __name__ == "__main__":
    for name, text in schema_files().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
