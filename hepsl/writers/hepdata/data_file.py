"""A table as the text of a HEPData data file.

The rows are formatted here, since PyYAML takes twenty times as long over a large matrix.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from hepsl.writers.hepdata.tables import Variable

_NEEDS_ESCAPE = re.compile(r'["\\\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]')


def data_file(independent: list[Variable], dependent: list[Variable]) -> bytes:
    lines = []
    for key, variables in (("independent_variables", independent), ("dependent_variables", dependent)):
        lines.append(f"{key}:" if variables else f"{key}: []")
        lines += (line for variable in variables for line in _variable(variable))
    return "\n".join([*lines, ""]).encode()


def _variable(variable: Variable) -> Iterator[str]:
    yield f"- header: {_inline(variable['header'])}"
    if variable.get("qualifiers"):
        yield "  qualifiers:"
        yield from (f"  - {_inline(qualifier)}" for qualifier in variable["qualifiers"])
    yield "  values:" if variable["values"] else "  values: []"
    for cell in variable["values"]:
        if "errors" in cell:
            yield f"  - value: {_scalar(cell['value'])}\n    errors:"
            yield from (f"    - {_inline(error)}" for error in cell["errors"])
        else:
            yield f"  - {_inline(cell)}"


def _inline(entry: dict[str, Any]) -> str:
    return "{" + ", ".join([f"{key}: {_scalar(value)}" for key, value in entry.items()]) + "}"


def _scalar(value: str | float | dict[str, Any]) -> str:
    if isinstance(value, dict):
        return _inline(value)
    if isinstance(value, str):
        return _quoted(value)
    if math.isinf(value):
        return ".inf" if value > 0 else "-.inf"
    # YAML 1.1, which HEPData reads, takes 1e-05 for text.
    text = repr(value)
    return text.replace("e", ".0e") if "." not in text else text


@lru_cache(maxsize=2**14)
def _quoted(text: str) -> str:
    """Always quoted, so that no name can turn into a number, a truth value or syntax."""
    return '"' + _NEEDS_ESCAPE.sub(_escaped, text) + '"'


def _escaped(found: re.Match[str]) -> str:
    character = found[0]
    if "\ud800" <= character <= "\udfff":
        return "\ufffd"
    return f"\\{character}" if character in '"\\' else f"\\u{ord(character):04x}"
