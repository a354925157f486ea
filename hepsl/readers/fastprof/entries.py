"""The objects of a fastprof file. fastprof passes over keys it does not know; here none goes unmentioned."""

from collections.abc import Collection
from difflib import get_close_matches
from operator import itemgetter
from typing import Any

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.formats.fields import mapping, numbers, sequence, text
from hepsl.models.arrays import Array

Entry = dict[str, Any]
_REMARKS = ("name", "description", "unit")
_NEVER_NULL = ("nominal_value", "base_value", "value", "prefactor")


def entry(value: Any, what: str, required: Collection[str], optional: Collection[str] = ()) -> Entry:
    """Without its null values. A key that resembles a known one is an error, and any other gets a note."""
    known = [*required, *optional, *_REMARKS]
    if isinstance(value, dict):
        for key in value:
            if key not in known and not get_close_matches(
                key.lower(), [k.lower() for k in known], cutoff=0.8
            ):
                note("entry_ignored", f"the key '{key}' means nothing to fastprof, and is passed over")
                known.append(key)
        value = {key: item for key, item in value.items() if item is not None or key in _NEVER_NULL}
    return mapping(value, what, required, known)


def name_of(value: Any, what: str) -> str:
    """YAML reads a name such as 2018 as a number."""
    return str(value) if type(value) is int else text(value, what)


def by_name(
    values: Any, what: str, required: Collection[str], optional: Collection[str] = ()
) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    for position, value in enumerate(sequence(values, what), start=1):
        label = f"'{value['name']}'" if isinstance(value, dict) and "name" in value else f"entry {position}"
        found = entry(value, f"{label} of {what}", ["name", *required], optional)
        name = name_of(found["name"], f"a name in {what}")
        if entries.setdefault(name, found) is not found:
            raise InputError(f"'{name}' appears twice in {what}")
    return entries


def column(items: list[Any], key: str) -> Array:
    """The number under one key of many objects. Files hold some 100,000, so they are checked all at once."""
    values = list(map(itemgetter(key), items))
    if set(map(type, values)) == {float} and np.abs(array := np.array(values)).max() < 1e300:
        return array
    return numbers(values, f"the values of '{key}'")
