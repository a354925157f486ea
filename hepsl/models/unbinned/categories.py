"""The description of an unbinned model: events in categories, and processes with parametric shapes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.diagnostics import collecting, note, warn
from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.modifiers import Modifier, ParametricShape
from hepsl.models.parameters import Parameter
from hepsl.models.shapes.at_centres import AtCentres
from hepsl.models.shapes.base import Shape, Window
from hepsl.models.spec import Channel, ModelSpec, Role, Sample
from hepsl.models.unbinned.binning import automatic_edges, uniform_edges
from hepsl.models.unbinned.likelihood import UnbinnedModel

MOST_EVENTS = 5_000_000
_COARSE = 0.01


@dataclass(frozen=True, eq=False)
class Process:
    """`expected` events within the category's range, times the modifiers, spread as `shape`."""

    name: str
    expected: float
    shape: Shape
    modifiers: Sequence[Modifier] = ()


@dataclass(frozen=True, eq=False)
class Category:
    name: str
    range: Window
    events: Any
    processes: Sequence[Process]
    bin_width: float | None = None
    edges: Sequence[float] | None = None
    """With neither these nor a width, the binned form has automatic bins."""
    role: Role | None = None
    weights: Any = None
    """One for each event, if they do not all count as 1."""
    is_binned: bool = False
    """Whether its events stand for counts in the bins of `edges`, each at its bin's centre."""
    templates: Sequence[Sample] = ()
    """Processes whose density is constant within each bin of `edges`."""

    def names(self) -> set[str]:
        """The parameters that it depends on."""
        parts = [part for one in self.processes for part in (one.shape, *one.modifiers)]
        return {name for part in (*parts, *self.templates) for name in part.names()}  # type: ignore[attr-defined]


def unbinned_model(
    categories: Sequence[Category],
    parameters: Sequence[Parameter],
    pois: Sequence[str],
    channels: Sequence[Channel] = (),
) -> UnbinnedModel:
    """An extended unbinned likelihood, which the functions of `hepsl` take as a source.

    Args:
        categories: Each with its events, and the processes that give them.
        parameters: All that the processes name.
        pois: The names of the parameters of interest.
        channels: Binned channels that share the parameters.
    """
    if not categories:
        raise InputError("an unbinned model needs a category")
    start = {parameter.name: parameter.init for parameter in parameters}
    events, weights, binned = {}, {}, []
    with collecting() as found:
        for category in categories:
            try:
                events[category.name], weights[category.name] = _events(category)
                binned.append(_binned_form(category, events[category.name], weights[category.name], start))
            except InputError as error:
                raise InputError(f"category '{category.name}': {error}") from None
            caps.require_at_most(sum(map(len, events.values())), MOST_EVENTS, "the number of events")
            caps.require_at_most(
                sum(len(channel.observed) for channel in binned), caps.BINS, "the number of bins"
            )
    model = UnbinnedModel(ModelSpec((*binned, *channels), tuple(parameters), tuple(pois)), events, weights)
    return model.with_diagnostics(found)


def _events(category: Category) -> tuple[Array, Array]:
    """Those within its range, and their weights."""
    low, high = category.range
    if not (np.isfinite([low, high]).all() and high - low > 1e-9 * max(abs(low), abs(high), 1e-100)):
        raise InputError(f"its range [{low:g}, {high:g}] must be finite, with the low end first")
    events = np.asarray(category.events, dtype=float)
    if events.ndim != 1:
        raise InputError(f"its events must be one number each, but they have the shape {events.shape}")
    if not np.isfinite(events).all():
        raise InputError(f"event {np.argmin(np.isfinite(events)) + 1} is not a finite number")
    weights = np.ones(len(events)) if category.weights is None else np.asarray(category.weights, dtype=float)
    if weights.shape != events.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("each of its events needs one weight, which must not be negative")
    inside = (events >= low) & (events <= high)
    if len(events) and not inside.any():
        raise InputError(
            f"none of its events, such as {events[0]:g}, is within [{low:g}, {high:g}]; check the unit"
        )
    if not inside.all():
        outside = f"{np.count_nonzero(~inside)} of the {len(events)} events of '{category.name}'"
        note("events_outside_range", f"{outside} are outside its range [{low:g}, {high:g}], and are left out")
    kept = inside & (weights > 0)
    return events[kept], weights[kept]


def _binned_form(category: Category, events: Array, weights: Array, start: Mapping[str, float]) -> Channel:
    if not category.processes:
        raise InputError("it has no process")
    window, starts = (float(category.range[0]), float(category.range[1])), []
    for process in category.processes:
        try:
            values = [float(argument.evaluate(start)) for argument in process.shape.arguments.values()]
            process.shape.check(values, window)
        except InputError as error:
            raise InputError(f"process '{process.name}': {error}") from None
        starts.append((process, values))
    if category.bin_width is not None:
        if category.templates:
            raise InputError("it has templates, whose bins cannot be changed")
        edges = uniform_edges(window, category.bin_width)
    elif category.edges is None:
        edges = automatic_edges(
            window, [partial(one.shape.fractions, values=values) for one, values in starts]
        )
    else:
        edges = np.asarray(category.edges, dtype=float)
        if len(edges) < 2 or (edges[0], edges[-1]) != window or not (np.diff(edges) > 0).all():
            raise InputError("its edges must rise from one end of its range to the other")
    samples = []
    for one, values in starts:
        shape = one.shape
        if category.is_binned and category.bin_width is None:
            shape = _at_centres(f"'{one.name}' in '{category.name}'", shape, edges, values)
        yields = one.expected * shape.fractions(edges, values)
        samples.append(Sample(one.name, yields, (ParametricShape(shape, edges), *one.modifiers)))
    return Channel(
        category.name,
        np.histogram(events, edges, weights=weights)[0],
        (*samples, *category.templates),
        role=category.role,
    )


def _at_centres(what: str, shape: Shape, edges: Array, values: Sequence[float]) -> Shape:
    centres = (edges[1:] + edges[:-1]) / 2
    total = float(shape.normalised(centres, values, (edges[0], edges[-1])) @ np.diff(edges))
    if abs(total - 1) > _COARSE:
        warn(
            "coarse_bins",
            f"at the centres of the bins, the density of {what} adds up to {total:.3g} and not to 1, "
            "which biases the fit as it does in ROOT; use narrower bins",
        )
    return AtCentres(shape) if total > 0 else shape
