"""What every modifier provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.stage_builder import Cells, StageBuilder
from hepsl.models.expressions import Expression

if TYPE_CHECKING:
    from hepsl.models.modifiers.interpolated import Interpolated


class Stored(Protocol):
    """A modifier's entry in a file. Each method raises an `InputError` that names a wrong value."""

    @property
    def size(self) -> int:
        """The number of bins of the sample."""

    def require(self, required: Collection[str], optional: Collection[str] = (), what: str = "it") -> None:
        """Refuses a missing or unknown key. `what` is the subject of the message."""

    def get(self, key: str, default: Any = None) -> Any:
        """A value that the schema has checked."""

    def number(self, key: str, default: float | None = None) -> Any:
        """A finite number, or `default` without the key."""

    def per_bin(self, key: str) -> Array:
        """A finite number for each bin."""

    def entries(self, key: str) -> Sequence["Stored"]:
        """A list of nested entries."""


class Modifier(ABC):
    """One way in which a sample's yields depend on parameters: yield = (nominal + Σ shifts) · Π factors.

    What has no safe default is abstract, or else refuses and names the modifier.
    """

    is_factor: ClassVar[bool] = False
    """Whether it is a plain factor, with no interpolation. One in a parameter of interest makes its sample a signal."""
    reshapes: ClassVar[bool] = False
    """Whether it replaces the nominal yields before any other modifier acts. A sample has at most one such."""
    has_errors: ClassVar[bool] = False
    """Whether it holds statistical errors, which follow the sample's normalisation."""

    @abstractmethod
    def names(self) -> Iterable[str]:
        """The parameters that it reads."""

    @abstractmethod
    def renamed(self, names: Mapping[str, str]) -> "Modifier":
        """With the parameters that are keys of `names` renamed to its values."""

    @abstractmethod
    def scaled(self, factor: float) -> "Modifier":
        """For a sample with `factor` times the yields: whatever is stated in events grows with them."""

    @abstractmethod
    def to_document(self) -> dict[str, Any]:
        """Its entry in a model file or a record."""

    @abstractmethod
    def add_terms(self, cells: Cells) -> None:
        """Compiles it: adds its factors or shifts to `cells`, the bins of its sample."""

    @classmethod
    def from_document(cls, entry: Stored) -> "Modifier":
        """The inverse of `to_document`."""
        raise InputError(f"a {cls.__name__} cannot be read from a file")

    def formulas(self) -> Iterable[Expression]:
        """Expressions in parameters that `add_terms` needs. The engine's first stage computes them."""
        return ()

    @classmethod  # noqa: B027
    def add_stages(cls, stages: StageBuilder, plans: Sequence["SamplePlan"]) -> None:
        """Compiles what all modifiers of this class need before their terms. `plans` has every sample."""

    @property
    def is_common_factor(self) -> bool:
        """Whether it multiplies every bin of its sample by the same number."""
        return False

    @property
    def is_per_bin(self) -> bool:
        """Whether each of its parameters belongs to one bin, as those of MC statistical errors do."""
        return False

    def as_expression(self) -> Expression | None:
        """The factor as arithmetic in parameters, if it is a plain one on the whole sample."""
        return None

    def interpolated(self) -> Sequence["Interpolated"]:
        """The variations that it is made of."""
        return ()

    def fixed_at(self, values: Mapping[str, float]) -> "Modifier | None":
        """Without the parts that do nothing once parameters are fixed at these `values`. None if nothing is left."""
        return self

    def in_bins(self, source: Array) -> "Modifier":
        """For new bins that come from the old bins `source`, or from none where that is −1."""
        raise InputError(
            f"keeps a {type(self).__name__} exact, which ties its bins together; "
            "convert with --exact none before regrouping"
        )

    def kept_exact(self, norm: float) -> "Modifier":
        """As it stands in an SLLS whose sample has absorbed linearised factors.

        `norm` is the product of those that are common to all bins.
        """
        if self.is_factor:
            return self
        raise InputError(f"an SLLS cannot keep a {type(self).__name__} exact; convert with --exact none")


@dataclass(eq=False)
class SamplePlan:
    """One sample while it is compiled. Inputs are positions among the numbers that the last stage reads."""

    place: str
    """Its name and its channel's, for messages."""
    rows: Array
    """Its bins among the model's."""
    nominal: Array
    modifiers: Sequence[Modifier]
    signal_norms: Sequence[Modifier]
    """The factors in a parameter of interest."""
    remaining: list[Modifier]
    """The modifiers that no earlier stage has dealt with."""
    template: Array | None = None
    """The inputs that stand in for the nominal yields."""
    norm: int | None = None
    """The input with the product of the factors common to all bins. Where errors follow it, signal norms stay apart."""
    errors: Array | None = None
    """The inputs with the pooled statistical error of each bin."""

    def take(self, kind: type) -> list[Any]:
        """Removes the modifiers of this class from `remaining`, and returns them."""
        taken = [modifier for modifier in self.remaining if type(modifier) is kind]
        if taken:
            self.remaining = [modifier for modifier in self.remaining if type(modifier) is not kind]
        return taken

    @contextmanager
    def named(self) -> Iterator[None]:
        """Puts the sample's place in front of any input error."""
        try:
            yield
        except InputError as error:
            raise error.within(self.place) from None


def set_templates(plans: Iterable[SamplePlan], first: int) -> None:
    """Lets the inputs from `first` on stand in for the nominal yields of these samples, in their order."""
    for plan in plans:
        plan.template = np.arange(first, first + len(plan.rows))
        first += len(plan.rows)


def take_bins(values: Array, source: Array) -> Array:
    """The values of the bins `source`, and 0 where that is −1."""
    return np.append(values, 0.0)[source]
