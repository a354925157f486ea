"""What the modifiers with a parameter for each bin share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.modifiers.base import Modifier, Stored

Self = TypeVar("Self", bound="PerBin")
Names = tuple[str | None, ...]


@dataclass(frozen=True, eq=False)
class PerBin(Modifier):
    parameters: Names
    """One for each bin. None leaves a bin alone."""

    neutral: ClassVar[float] = 0.0
    """The value at which a parameter does nothing."""

    def names(self) -> Iterable[str]:
        return [name for name in self.parameters if name is not None]

    @property
    def used(self) -> Array:
        """Whether each bin has a parameter."""
        return np.array([name is not None for name in self.parameters])

    @property
    def is_per_bin(self) -> bool:
        return True

    def renamed(self: Self, names: Mapping[str, str]) -> Self:
        return replace(self, parameters=tuple(old and names.get(old, old) for old in self.parameters))

    def fixed_at(self, values: Mapping[str, float]) -> Modifier | None:
        left = tuple(None if name and values.get(name) == self.neutral else name for name in self.parameters)
        if left == self.parameters:
            return self
        return replace(self, parameters=left) if any(left) else None

    def _parameters_in_bins(self, source: Array) -> Names:
        padded = (*self.parameters, None)
        return tuple(padded[at] for at in source.tolist())

    def _stored_parameters(self) -> str | Names:
        return self.parameters[0] if len(self.parameters) == 1 and self.parameters[0] else self.parameters


def stored_names(entry: Stored, repeat: int) -> Names:
    """The entry's `parameter`: a list with one for each bin, or one name, which is given `repeat` times."""
    names = entry.get("parameter")
    if isinstance(names, str):
        return (names,) * repeat
    if len(names) != entry.size:
        raise InputError(f"parameter lists {len(names)} names, but there are {entry.size} bins")
    return tuple(names)
