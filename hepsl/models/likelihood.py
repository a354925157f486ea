"""The one interface that inference is written against.

    −ln L(x) = Σ_bins term(count, yield(x)) + Σ_parameters constraint(aux, x)

A kind of model says only how yields follow from parameters.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from hepsl.display import DisplayTable
from hepsl.errors import InputError, listing
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Formula
from hepsl.models.observations import Observations
from hepsl.models.parameters import ParameterSet

Self = TypeVar("Self", bound="Likelihood")

_POLE_FREE = ("gaussian", "bifurcated", "flat")
YIELD_ROUNDING = 1e-8
"""A fit leaves a yield that it pins at zero this close to zero, on either side."""


@dataclass(frozen=True)
class Expansion:
    """Yields and their derivatives at one point."""

    yields: Array
    jacobian: Any
    """(bins, parameters): an array, or a scipy CSR matrix when that is large."""
    curvature: Callable[[Array], Callable[[Array], Array]]
    """Given weights r over bins, the product of Σ r·∇²yield with a vector over parameters."""


class Likelihood(ABC):
    """A statistical model with its data."""

    kind: str
    bins: tuple[str, ...]
    parameters: ParameterSet
    observations: Observations
    aux: Array
    kinks: Array = np.zeros(0, dtype=int)
    """Parameters in which the slope of a yield jumps at 0."""
    one_step = False
    """Whether "profiling" means one Gauss-Newton step from the initial values, and not a minimum."""
    notes: tuple[str, ...] = ()
    """Repairs and assumptions made on the way here."""
    provenance: Mapping[str, Any] = {}

    @abstractmethod
    def yields(self, x: Array) -> Array:
        """Expected yields: (bins,) for x of shape (parameters,), or (bins, toys) for (parameters, toys)."""

    @abstractmethod
    def expand(self, x: Array) -> Expansion: ...

    @abstractmethod
    def yields_and_pullback(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """For x of shape (parameters, toys): the yields, and the map from r (bins, toys) to each toy's Jᵀr."""

    @property
    def poi(self) -> int:
        """The position of the first parameter of interest, which scans and limits are about."""
        if not self.parameters.pois:
            raise InputError(
                "the model has no signal; give one with --patch (and --patchset) or with --signal"
            )
        return self.parameters.pois[0]

    @property
    def curved_pois(self) -> list[int]:
        """The parameters of interest that enter through a formula, and so may have several best values."""
        return [poi for poi in self.parameters.pois if self.parameters.names[poi] in self._formula_names]

    @cached_property
    def barriers(self) -> Array:
        """The parameters whose constraint, like a Poisson one, has a logarithm's pole at 0."""
        return np.flatnonzero(
            [
                p.constraint is not None and p.constraint.kind not in _POLE_FREE and p.lower >= 0
                for p in self.parameters.items
            ]
        )

    @cached_property
    def _formula_names(self) -> set[str]:
        spec = getattr(self.binned(), "spec", None)
        modifiers = [m for _, sample in spec.samples() for m in sample.modifiers] if spec else []
        return {name for modifier in modifiers if isinstance(modifier, Formula) for name in modifier.names()}

    def twice_nll(self, x: Array) -> float:
        """−2 ln L, with all constants."""
        variable = self.observations.deviances(self.yields(x)).sum() + self.parameters.penalty(x, self.aux)
        return 2 * (float(variable) + self.constant())

    def constant(self) -> float:
        """The part of −ln L that no parameter moves."""
        return self.observations.constant() + self.parameters.constant(self.aux)

    def with_data(self: Self, counts: Array, aux: Array | None = None) -> Self:
        """The same model with other data, for inference. What is written to a file keeps the real data."""
        other = copy.copy(self)
        other.observations = self.observations.with_counts(counts)
        other.aux = self.aux if aux is None else aux
        return other

    def with_notes(self: Self, notes: Sequence[str]) -> Self:
        """A copy with these notes too."""
        other = copy.copy(self)
        other.notes = (*self.notes, *notes)
        return other

    def binned(self) -> "Likelihood":
        """A likelihood in the same parameters whose data are counts: this one, unless it is unbinned."""
        return self

    def asimov(self, x: Array) -> "Likelihood":
        """The model with the data, auxiliary data included, that `x` fits perfectly."""
        model = self.binned()
        counts = model.yields(x)
        counts = np.where(model.observations.is_poisson & (counts < YIELD_ROUNDING), 0.0, counts)
        return model.with_data(counts, self.parameters.asimov(x))

    def _repr_html_(self) -> str:
        pois = listing(self.parameters.names[poi] for poi in self.parameters.pois)
        rows: list[list[Any]] = [
            ["bins", len(self.bins)],
            ["parameters", len(self.parameters)],
            ["of interest", pois],
        ]
        rows += [["method", self.provenance["method"]]] if "method" in self.provenance else []
        return DisplayTable(
            f"{self.kind} likelihood", ["", ""], rows + [["note", note] for note in self.notes]
        ).html()

    def __repr__(self) -> str:
        pois = ", ".join(self.parameters.names[poi] for poi in self.parameters.pois) or "none"
        return (
            f"<{self.kind} likelihood: {len(self.bins)} bins, {len(self.parameters)} parameters, POI {pois}>"
        )
