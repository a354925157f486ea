"""Parametric shapes as blocks of a `JetStage`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hepsl.models import jets
from hepsl.models.arrays import Array
from hepsl.models.shapes.base import Shape, Window


@dataclass(frozen=True, eq=False)
class BoundShape:
    shape: Shape
    arguments: tuple[int | float, ...]
    """An int is the position of an input, and a float a constant."""

    @property
    def inputs(self) -> list[int]:
        return [argument for argument in self.arguments if isinstance(argument, int)]

    def values(self, values: Mapping[int, Any]) -> list[Any]:
        return [values[argument] if isinstance(argument, int) else argument for argument in self.arguments]


@dataclass(frozen=True, eq=False)
class BinnedShapeBlock:
    """The events in each bin."""

    bound: BoundShape
    edges: Array
    total: float

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    @property
    def inputs(self) -> Sequence[int]:
        return self.bound.inputs

    def __call__(self, values: Mapping[int, Any], batched: bool) -> Any:
        edges = self.edges[:, None] if batched else self.edges
        return self.bound.shape.fractions(edges, self.bound.values(values)) * self.total


@dataclass(frozen=True, eq=False)
class MixtureBlock:
    """The expected events per unit of the observable, at each point."""

    components: tuple[tuple[int, BoundShape], ...]
    """The input that holds each one's number of events, and its shape."""
    points: Array
    window: Window

    @property
    def size(self) -> int:
        return len(self.points)

    @property
    def inputs(self) -> Sequence[int]:
        return [at for total, bound in self.components for at in (total, *bound.inputs)]

    def __call__(self, values: Mapping[int, Any], batched: bool) -> Any:
        points = self.points[:, None] if batched else self.points
        return jets.total(
            bound.shape.normalised(points, bound.values(values), self.window, values[total])
            for total, bound in self.components
        )
