"""The sections of an HS3 file, with their objects by name."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from hepsl.diagnostics import note
from hepsl.errors import InputError, suggestion
from hepsl.formats.fields import brief, sequence, text

Entry = dict[str, Any]
_SECTIONS = ("distributions", "functions", "data", "likelihoods", "analyses", "domains", "parameter_points")
_ANYWHERE = ("name", "type", "dict", "tags", "root_class")
_WORD = re.compile(r"[^\W\d]\w*")


def checked(entry: Any, what: str, required: Collection[str], optional: Collection[str] = ()) -> Entry:
    """An object with the `required` keys. HS3 lets programs add keys, so an unknown one is only noted."""
    if not isinstance(entry, dict):
        raise InputError(f"{what} must be an object with keys, not {brief(entry)}")
    for key in required:
        if key not in entry:
            raise InputError(f"{what} lacks the key '{key}'")
    for key in entry:
        if key not in required and key not in optional and key not in _ANYWHERE:
            note(
                "entry_ignored",
                f"the key '{key}' of {what} is not used; {suggestion(key, [*required, *optional])}",
            )
    return entry


def by_name(entries: Any, what: str) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    for entry in sequence([] if entries is None else entries, what):
        if not isinstance(entry, dict):
            raise InputError(f"an entry of {what} must be an object with keys, not {brief(entry)}")
        name = text(entry.get("name"), f"the name of an entry of {what}")
        if found.setdefault(name, entry) != entry:
            raise InputError(f"{what} has two different entries named '{name}'")
    return found


def names_in(value: Any, what: str) -> list[str]:
    """A list of names, one name, or none."""
    given = [] if value is None else [value] if isinstance(value, str) else sequence(value, what)
    return [text(name, f"an entry of {what}") for name in given]


def described(entry: Entry) -> str:
    return f"{entry.get('root_class', entry['type'])} '{entry['name']}'"


class Hs3Document:
    def __init__(self, content: Entry) -> None:
        self._content = checked(content, "the file", ["distributions"], [*_SECTIONS, "metadata", "misc"])
        self.distributions, self.functions, self.data, self.likelihoods, self.analyses, *rest = (
            by_name(content.get(section), f"'{section}'") for section in _SECTIONS
        )
        self.domains, self.points = rest
        for entry in (*self.distributions.values(), *self.functions.values()):
            text(entry.get("type"), f"the type of '{entry['name']}'")
        stated = self.part("metadata").get("hs3_version")
        if stated is None:
            note("format_version", "the file gives no hs3_version, and is read as 0.2")
        self.version = tuple(int(part) for part in re.findall(r"\d{1,9}", str(stated or "0.2"))[:2])
        if self.version > (0, 3):
            note("format_version", f"HS3 {stated} is newer than hepsl knows, and is read as 0.3")
        self._reached: dict[str, frozenset[str]] = {}

    def part(self, *path: str) -> Entry:
        """An object under `misc` or `metadata`, whose layout nothing guarantees. Empty if there is none."""
        found: Any = self._content
        for key in path:
            found = found.get(key) if isinstance(found, dict) else None
        return found if isinstance(found, dict) else {}

    def is_by(self, *programs: str) -> bool:
        """Whether it says that one of these wrote it."""
        packages = self.part("metadata").get("packages")
        names = (
            [one.get("name") if isinstance(one, dict) else one for one in packages]
            if isinstance(packages, list | dict)
            else []
        )
        return any(one in names or self.part("misc", f"{one}_internal") for one in programs)

    def tagged(self, tag: str) -> list[str]:
        """The names that ROOT marked so."""
        path = ("misc", "ROOT_internal", "attributes")
        tags = {name: self.part(*path, name).get("tags") for name in self.part(*path)}
        return [name for name, own in tags.items() if isinstance(own, list) and tag in own]

    def simultaneous(self) -> list[dict[str, str]]:
        """For each of ROOT's simultaneous distributions, the channel label of each of its parts."""
        path, found = ("misc", "ROOT_internal", "combined_distributions"), []
        for name in self.part(*path):
            parts, labels = (self.part(*path, name).get(key) for key in ("distributions", "labels"))
            if isinstance(parts, list) and isinstance(labels, list) and len(parts) == len(labels):
                found.append(dict(zip(map(str, parts), map(str, labels), strict=True)))
        return found

    def distribution(self, name: Any) -> Entry:
        return lookup(self.distributions, name, "distribution")

    def reached_from(self, name: str) -> frozenset[str]:
        """The name, and every name that its definition leads to."""
        if name not in self._reached:
            found, waiting = {name}, [name]
            while waiting:
                one = waiting.pop()
                new = set(_mentioned(self.distributions.get(one) or self.functions.get(one))) - found
                found |= new
                waiting += new
            self._reached[name] = frozenset(found)
        return self._reached[name]


def lookup(section: dict[str, Entry], name: Any, what: str) -> Entry:
    if text(name, f"the name of a {what}") not in section:
        raise InputError(f"the file has no {what} '{name}'; {suggestion(name, section)}")
    return section[name]


def _mentioned(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _mentioned(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key == "expression" and isinstance(item, str) and "dependents" not in value:
                yield from _WORD.findall(item)
            elif key not in ("type", "contents", "errors", "edges", "called", "root_class"):
                yield from _mentioned(item)
