"""How a source that may hold several models, or none, describes itself to `inspect`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

OPTIONS = "options"
"""A row's key for the options that read it, by their keywords. `inspect` shows them as a command."""


@dataclass(frozen=True)
class Listing:
    """One kind of thing in a source, such as its tables or its workspaces."""

    key: str
    """Its key under `contents` in the JSON. With spaces for underscores, it is also its title."""
    rows: Sequence[Mapping[str, Any]]
    """All with the same keys. The values are text, numbers, or lists of those."""
