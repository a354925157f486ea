"""What a recipe says of each parameter of interest: its label, bin, units and reference cross section."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from hepsl.errors import InputError, suggestion
from hepsl.models.simplified.summary_record import Quantity


def described_quantities(quantities: Sequence[Quantity], metadata: Mapping[str, Any]) -> tuple[Quantity, ...]:
    """With what the key `pois` of a recipe's hepdata block says of them."""
    entries, names = metadata.get("pois", {}), [one.name for one in quantities]
    for name in entries.keys() - set(names):
        raise InputError(
            f"the hepdata metadata describe '{name}', which is not measured; {suggestion(name, names)}"
        )
    described = []
    for one in quantities:
        entry = dict(entries.get(one.name, {}))
        if "edges" in entry:
            entry["edges"] = _edges(entry["edges"], one.name)
        if "units" in entry and "reference" not in entry and one.units is None and one.reference is None:
            # The parameter is then itself a cross section.
            entry.setdefault("predicted", None if one.predicted == 1 else one.predicted)
        described.append(replace(one, **entry))
    return tuple(described)


def _edges(given: Sequence[Any], name: str) -> tuple[tuple[float, float], ...]:
    pairs = given if isinstance(given[0], list | tuple) else [given]
    edges = tuple(
        (-inf if low is None else float(low), inf if high is None else float(high)) for low, high in pairs
    )
    if not all(low < high for low, high in edges):
        raise InputError(
            f"the hepdata metadata give '{name}' the edges {list(given)}; put the low edge first"
        )
    return edges
