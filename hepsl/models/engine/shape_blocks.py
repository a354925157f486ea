"""Parametric shapes as blocks of a `JetStage`."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hepsl.models import jets
from hepsl.models.arrays import Array
from hepsl.models.engine.jet_stage import Block, LastResult
from hepsl.models.shapes.at_centres import AtCentres
from hepsl.models.shapes.base import Shape, Window


@dataclass(frozen=True, eq=False)
class BoundShape:
    shape: Shape
    constants: tuple[float | None, ...]
    """One for each argument. Where it is None, the next of `inputs` holds the value."""
    inputs: tuple[int, ...]

    @property
    def family(self) -> Hashable:
        """Shapes of one family can be computed together. One with settings of its own is alone in it."""
        inner = self.shape.shape if isinstance(self.shape, AtCentres) else self.shape
        if set(vars(inner)) != {"arguments"}:
            return self
        return type(self.shape), type(inner), tuple(constant is None for constant in self.constants)


def binned_block(shapes: Sequence[BoundShape], edges: Sequence[Array], totals: Sequence[float]) -> Block:
    """The events in each bin of several shapes of one family."""
    lengths = np.array([len(one) - 1 for one in edges])

    def by_bin(values: Sequence[Any]) -> Any:
        return values[0] if len(values) == 1 or values[0] is None else np.repeat(values, lengths)

    function = _BinContents(
        shapes[0].shape,
        [by_bin(values) for values in zip(*(shape.constants for shape in shapes), strict=True)],
        [np.concatenate([one[part] for one in edges]) for part in (slice(-1), slice(1, None))],
        [by_bin([one[end] for one in edges]) for end in (0, -1)],
        np.array(totals),
        lengths,
    )
    return Block(function, np.array([shape.inputs for shape in shapes]), lengths)


def mixture_block(components: Sequence[tuple[int, BoundShape]], points: Array, window: Window) -> Block:
    """The expected events per unit of the observable. Each shape comes with the input that holds its events."""
    inputs = [at for total, bound in components for at in (total, *bound.inputs)]
    function = _ShapeSum(
        [bound for _, bound in components], points, window, [LastResult() for _ in components]
    )
    return Block.single(function, inputs, len(points))


def _filled(constants: Sequence[Any], arguments: Iterator[Any]) -> list[Any]:
    return [next(arguments) if constant is None else constant for constant in constants]


@dataclass(frozen=True, eq=False)
class _BinContents:
    shape: Shape
    constants: list[Any]
    ends: list[Array]
    window: list[Any]
    totals: Array
    lengths: Array
    last: LastResult = field(default_factory=LastResult)

    def __call__(self, arguments: Sequence[Any], batched: bool) -> Any:
        return self.last.of(partial(self._contents, arguments, batched), arguments)

    def _contents(self, arguments: Sequence[Any], batched: bool) -> Any:
        def column(values: Any) -> Any:
            return values[:, None] if batched and np.ndim(values) else values

        values = _filled([column(constant) for constant in self.constants], iter(arguments))
        low, high, start, stop = map(column, self.ends + self.window)
        parts = self.shape.integral(low, high, values, (start, stop))
        starts = self.lengths.cumsum() - self.lengths
        scale = column(self.totals) / jets.linear_map(
            lambda part: np.add.reduceat(part, starts, axis=0), parts
        )
        scale = jets.linear_map(lambda part: np.repeat(part, self.lengths, axis=0), scale)
        return parts * scale * self.shape.validity(values)


@dataclass(frozen=True, eq=False)
class _ShapeSum:
    shapes: list[BoundShape]
    points: Array
    window: Window
    last: list[LastResult]

    def __call__(self, arguments: Sequence[Any], batched: bool) -> Any:
        points, given, terms = self.points[:, None] if batched else self.points, iter(arguments), []
        for bound, last in zip(self.shapes, self.last, strict=True):
            total, values = next(given), _filled(bound.constants, given)
            density = last.of(
                partial(bound.shape.normalised, points, values, self.window), [batched, *values]
            )
            terms.append(density * total)
        return jets.total(terms)
