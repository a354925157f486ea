"""Where a model came from, and how it was made. Nothing here changes a number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, get_args, get_origin


@dataclass(frozen=True)
class Provenance:
    """Each field is the key of that name in a record's `provenance`. None means that it is not stated."""

    source: Mapping[str, str] | None = None
    """The `name`, `sha256` and `format` of the file that was read."""
    patches: Sequence[Mapping[str, str]] | None = None
    """The `name` and `sha256` of each patch that was applied."""
    signal: str | None = None
    """The name of the signal."""
    luminosity: float | None = None
    """The factor of a projection."""
    interpretation: Sequence[Mapping[str, str]] | None = None
    """For tables: each `label`, and what it was `treated_as`."""
    latex: Mapping[str, Mapping[str, str]] | None = None
    """How the source typesets its `channels` and `samples`."""
    binning: Mapping[str, Mapping[str, Any]] | None = None
    """By channel, its observables and their edges, as `bin_axes.py` describes."""

    method: str | None = None
    reason: str | None = None
    """Why the converter chose as it did."""
    training: Sequence[str] | None = None
    """The patches that the record learnt from, on which it must not be judged."""
    tuned_on: str | None = None
    """The one signal that a version 1 record learnt from."""
    expansion: str | None = None
    accuracy: float | None = None
    exact: Sequence[str] | None = None
    """The variations that an SLLS keeps exact, of the background's number of `variations`."""
    variations: int | None = None
    threshold: float | None = None
    """The change of −ln L below which a term of an SLLS was pooled."""
    toys: int | None = None
    monte_carlo_errors: Mapping[str, Any] | None = None
    parts: Sequence[Mapping[str, Any]] | None = None
    """For a combination: the `source`, `method` and `signal` of each record."""
    pruned: Mapping[str, Any] | None = None

    version: str | None = None
    """Of hepsl."""
    options: Mapping[str, Any] | None = None
    seed: int | None = None
    notes: Sequence[str] | None = None
    """What was noted when the record was made."""
    diagnostics: Sequence[Mapping[str, str]] | None = None
    other: Mapping[str, Any] = field(default_factory=dict)
    """What another program or release has put there, and values of the wrong type. It is written back as it is."""

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> "Provenance":
        """From the `provenance` of a record, which anyone may have written."""
        types = {item.name: get_args(item.type)[0] for item in fields(cls) if item.name != "other"}
        known = {key: value for key, value in document.items() if key in types and _is(value, types[key])}
        return cls(**known, other={key: value for key, value in document.items() if key not in known})

    def to_dict(self) -> dict[str, Any]:
        stated = {key: value for key, value in vars(self).items() if key != "other" and value is not None}
        return {**self.other, **stated}

    @property
    def patch_names(self) -> list[str]:
        return [str(patch.get("name")) for patch in self.patches or ()]


def _is(value: Any, kind: Any) -> bool:
    """Whether a value from JSON has this type."""
    if get_origin(kind) is Mapping:
        return isinstance(value, dict) and all(_is(item, get_args(kind)[1]) for item in value.values())
    if get_origin(kind) is Sequence:
        return isinstance(value, list | tuple) and all(_is(item, get_args(kind)[0]) for item in value)
    return kind is Any or isinstance(value, int | float if kind is float else kind)
