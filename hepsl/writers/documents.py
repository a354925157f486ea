"""Plain values to JSON and YAML. The same values always give the same bytes."""

import gzip
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from hepsl.errors import NumericalError
from hepsl.numerals import to_number


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _represent_text(dumper: Any, value: str) -> Any:
    # PyYAML would leave a name like 1e5 or 08 bare, and other readers take those for numbers.
    return dumper.represent_scalar(
        "tag:yaml.org,2002:str", value, style=None if to_number(value) is None else "'"
    )


_Dumper.add_representer(str, _represent_text)


def to_json(document: Any) -> str:
    """Indented, with each list of plain values on one line."""
    try:
        return "".join([*_indented(document, ""), "\n"])
    except ValueError:
        raise NumericalError("a result is not a finite number, so it was not written") from None


def to_yaml(*documents: Any) -> str:
    return yaml.dump_all(
        documents, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
    )


def encoded(document: Any, path: str | Path) -> bytes:
    """As YAML or JSON, and compressed or not, by the ending of `path`."""
    name = Path(path).name.lower()
    as_json = to_json(document)
    data = (to_yaml(document) if name.removesuffix(".gz").endswith((".yaml", ".yml")) else as_json).encode()
    return gzip.compress(data, mtime=0) if name.endswith(".gz") else data


def _indented(value: Any, indent: str) -> Iterator[str]:
    """In pieces, so that the text of a large matrix is not copied at each level."""
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    if not any(isinstance(child, dict | list) for child in children):
        yield json.dumps(value, allow_nan=False)
        return
    keys = [f"{json.dumps(key)}: " for key in value] if isinstance(value, dict) else [""] * len(value)
    before, end = "{}" if isinstance(value, dict) else "[]"
    for key, child in zip(keys, children, strict=True):
        yield f"{before}\n{indent} {key}"
        yield from _indented(child, indent + " ")
        before = ","
    yield f"\n{indent}{end}"
