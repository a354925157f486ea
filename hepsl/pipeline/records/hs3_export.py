"""SHIM: `export` takes hs3 too."""

from pathlib import Path
from typing import Any

from hepsl.pipeline.records.export import export


def export_hs3(source: Any, output: Path) -> Any:
    return export(source, "hs3", output)
