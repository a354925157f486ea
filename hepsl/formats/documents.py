"""JSON and YAML to plain Python values, strictly: no repeated keys, no runaway nesting or aliases."""

import hashlib
import json
import math
import re
from typing import Any

import yaml

from hepsl import caps
from hepsl.errors import InputError, TooLarge
from hepsl.formats.files import File
from hepsl.numerals import NUMBER, to_number

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS: dict[str, Any] = {
    **dict.fromkeys(["", "~", "null", "Null", "NULL"]),
    **dict.fromkeys(["true", "True", "TRUE"], True),
    **dict.fromkeys(["false", "False", "FALSE"], False),
    **dict.fromkeys([".nan", ".NaN", ".NAN"], math.nan),
    **{sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in (".inf", ".Inf", ".INF")},
}
_NO_KEY = object()
_NO_MARKS = bytes(set(range(256)) - set(b'[]{}"'))
_NO_BREAK_SPACE = re.compile("(?:^ *|[:-])\u00a0", re.M)
_DOCUMENT_BREAK = re.compile(r"\n---\s")


def looks_like_json(file: File) -> bool:
    """False for YAML of several documents, and for CSV, though either may start with a bracket."""
    if file.text.lstrip()[:1] not in ("{", "[") or _DOCUMENT_BREAK.search(file.text):
        return False
    return not file.basename.lower().endswith((".csv", ".tsv")) or file.text.rstrip()[-1] in "}]"


def require_no_wrapping(file: File) -> None:
    """What comes along when a document is copied from a web page or a chat."""
    start = file.text.lstrip()[:3]
    if start.startswith(("//", "/*")):
        raise InputError(f"{file.name} starts with a comment, which JSON does not allow; remove it")
    if start == "```":
        raise InputError(f"{file.name} starts with a Markdown fence; remove the lines with ```")


def parse_document(file: File) -> Any:
    """The one JSON or YAML document in a file."""
    documents = parse_documents(file)
    if len(documents) != 1:
        raise InputError(f"{file.name} holds {len(documents) or 'no'} documents, but one is needed")
    return documents[0]


def parse_documents(file: File) -> list[Any]:
    """Every document in a JSON or YAML file, less the empty ones."""
    if not looks_like_json(file):
        require_no_wrapping(file)
        return parse_yaml(file.text, file.name)
    try:
        return [parse_json(file.text, file.name)]
    except json.JSONDecodeError as error:
        is_closed_early = file.text[: error.pos].rstrip().endswith(",") and file.text.startswith(
            ("]", "}"), error.pos
        )
        reason = "the comma before this bracket must go" if is_closed_early else error.msg
        problem = InputError(
            f"{file.name}, line {error.lineno}, column {error.colno}: not valid JSON: {reason}"
        )
    # YAML reads a slip such as the decimal comma in [1,5] or a missing comma as something else.
    if ".json" in file.basename.lower():
        raise problem
    try:
        return parse_yaml(file.text, file.name)
    except InputError:
        raise problem from None


def parse_json(text: str, name: str) -> Any:
    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result = dict(pairs)
        if len(result) < len(pairs):
            keys = [key for key, _ in pairs]
            repeated = next(key for key in result if keys.count(key) > 1)
            raise InputError(f"{name}: the key '{repeated}' appears twice in one object; keep one")
        return result

    try:
        document = json.loads(text, object_pairs_hook=mapping)
    except RecursionError:
        raise _too_deep(name) from None
    except json.JSONDecodeError as error:
        if text[error.pos : error.pos + 1] != "−":
            raise
        raise InputError(
            f"{name}, line {error.lineno}: JSON needs the plain '-', not a Unicode minus"
        ) from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    _require_shallow(text, name)
    return document


def parse_yaml(text: str, name: str) -> list[Any]:
    """Scalars follow YAML 1.2: `1e-5` is a number, while `no` and `1:30` are text."""
    try:
        return _compose(_Loader(text), name)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; it has no-break spaces, where YAML needs plain ones" * bool(_NO_BREAK_SPACE.search(text))
        raise InputError(f"{name}{line}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{name}: not valid YAML: {str(error).splitlines()[0]}") from None


def _too_deep(name: str) -> InputError:
    return TooLarge(f"{name} is nested beyond the limit of {caps.NESTING} levels")


def _require_shallow(text: str, name: str) -> None:
    """From the brackets outside strings, which is far quicker than walking the values."""
    import numpy as np

    plain = text.replace("\\\\", "").replace('\\"', "") if "\\" in text else text
    marks = np.frombuffer(plain.encode(errors="replace").translate(None, _NO_MARKS), dtype=np.uint8)
    outside = ~np.logical_xor.accumulate(marks == ord('"'))
    steps = np.isin(marks, list(b"[{")).view(np.int8) - np.isin(marks, list(b"]}")).view(np.int8)
    if np.cumsum(steps * outside, dtype=np.int32).max(initial=0) > caps.NESTING:
        raise _too_deep(name)


def _scalar(text: str) -> Any:
    if text in _WORDS:
        return _WORDS[text]
    if NUMBER.fullmatch(text):
        return int(text) if len(text) < 19 and text.lstrip("+-").isdigit() else float(text)
    number = to_number(text) if text[0] == "−" or "e−" in text.lower() else None
    return text if number is None else number


def _compose(loader: Any, name: str) -> list[Any]:
    """Builds values straight from the parser's events: several times faster than PyYAML's own constructor."""
    documents: list[Any] = []
    stack: list[tuple[Any, Any, str | None, int]] = []
    anchors: dict[str, tuple[Any, int]] = {}
    scalars: dict[str, Any] = {}
    parent: Any = documents
    key: Any = _NO_KEY
    nodes = aliased = 0
    while (event := loader.get_event()) is not None:
        kind = type(event)
        nodes += 1
        if kind is yaml.ScalarEvent:
            value = event.value
            if event.implicit[0] or (event.tag or "").endswith((":float", ":int")):
                if value not in scalars:
                    scalars[value] = _scalar(value)
                value = scalars[value]
            if event.anchor:
                anchors[event.anchor] = value, 1
        elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
            stack.append((parent, key, event.anchor, nodes))
            if len(stack) > caps.NESTING:
                raise _too_deep(name)
            parent, key = {} if kind is yaml.MappingStartEvent else [], _NO_KEY
            continue
        elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
            value = _merged(parent) if type(parent) is dict and "<<" in parent else parent
            parent, key, anchor, first = stack.pop()
            if anchor:
                anchors[anchor] = value, nodes - first
        elif kind is yaml.AliasEvent:
            if event.anchor not in anchors:
                raise InputError(f"{name}, line {event.start_mark.line + 1}: unknown alias '{event.anchor}'")
            value, size = anchors[event.anchor]
            nodes, aliased = nodes + size, aliased + size
            caps.require_at_most(aliased, caps.YAML_ALIAS_NODES, f"{name}: the values that aliases expand to")
        else:
            continue
        if type(parent) is list:
            parent.append(value)
        elif key is not _NO_KEY:
            parent[key], key = value, _NO_KEY
        else:
            key = event.value if kind is yaml.ScalarEvent else value
            if type(key) is not str or key in parent:
                problem = (
                    f"the key '{key}' appears twice; keep one" if type(key) is str else "a key is not text"
                )
                raise InputError(f"{name}, line {event.start_mark.line + 1}: {problem}")
    return [document for document in documents if document is not None]


def _merged(mapping: dict[str, Any]) -> dict[str, Any]:
    bases = mapping["<<"] if isinstance(mapping["<<"], list) else [mapping["<<"]]
    if not all(isinstance(base, dict) for base in bases):
        return mapping
    own = {key: value for key, value in mapping.items() if key != "<<"}
    return {key: value for layer in [*reversed(bases), own] for key, value in layer.items()}


def digest(document: Any, algorithm: str = "sha256") -> str:
    """As pyhf computes it."""
    encoded = json.dumps(document, sort_keys=True, ensure_ascii=False).encode(errors="surrogatepass")
    return hashlib.new(algorithm, encoded, usedforsecurity=False).hexdigest()
