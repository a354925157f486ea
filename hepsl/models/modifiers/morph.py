"""Vertical template morphing, as in Combine's `shape` uncertainties."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.mapped_stage import Floor, MappedStage
from hepsl.models.engine.stage_builder import Cells, StageBuilder
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.expressions import Expression
from hepsl.models.interpolations.base import Derivatives
from hepsl.models.interpolations.floors import ROUNDING
from hepsl.models.modifiers.base import Modifier, SamplePlan, Stored, set_templates
from hepsl.models.modifiers.variation import Variation


@dataclass(frozen=True, eq=False)
class Morph(Modifier):
    """Reshapes the nominal yields before any other modifier acts.

    The variations move them, each bin is held above `floor`, and then they are scaled back to their total.
    """

    variations: tuple[Variation, ...]
    floor: float | None = None
    renormalise: bool = True

    reshapes = True

    def names(self) -> Iterable[str]:
        return [variation.parameter for variation in self.variations]

    def interpolated(self) -> Sequence[Variation]:
        return self.variations

    def renamed(self, names: Mapping[str, str]) -> "Morph":
        return replace(self, variations=tuple(one.renamed(names) for one in self.variations))

    def scaled(self, factor: float) -> "Morph":
        variations = tuple(one.scaled(factor) for one in self.variations)
        return replace(self, variations=variations, floor=self.floor and factor * self.floor)

    def fixed_at(self, values: Mapping[str, float]) -> "Morph | None":
        left = tuple(one for one in self.variations if one.fixed_at(values))
        return replace(self, variations=left) if left or self.floor is not None else None

    def to_document(self) -> dict[str, Any]:
        listed = [{k: v for k, v in one.to_document().items() if k != "type"} for one in self.variations]
        floor = {} if self.floor is None else {"floor": self.floor}
        return {"type": "morph", "variations": listed, **floor, "renormalise": self.renormalise}

    @classmethod
    def from_document(cls, entry: Stored) -> "Morph":
        entry.require(["variations"], ["floor", "renormalise"])
        variations = tuple(map(Variation.from_document, entry.entries("variations")))
        return cls(variations, entry.number("floor"), entry.get("renormalise", True))

    def formulas(self) -> Iterable[Expression]:
        return [formula for variation in self.variations for formula in variation.formulas()]

    def add_terms(self, cells: Cells) -> None:
        """`add_stages` calls this, for the stage that makes the template."""
        for variation in self.variations:
            variation.add_terms(cells)

    @classmethod
    def add_stages(cls, stages: StageBuilder, plans: Sequence[SamplePlan]) -> None:
        morphs: dict[SamplePlan, Morph] = {plan: morph for plan in plans for morph in plan.take(cls)}
        terms, levels, widths, size = TermBuilder(), [], [], 0
        for plan, morph in morphs.items():
            nominal = plan.nominal
            indices = terms.add_cells(np.arange(size, size + len(nominal)), nominal)
            size += len(nominal)
            with plan.named():
                morph.add_terms(Cells(stages, terms, indices, nominal))
            levels.append(np.full(len(nominal), -np.inf if morph.floor is None else morph.floor))
            widths.append(ROUNDING * morph._largest_shifts(nominal))
        set_templates(morphs, stages.inputs)
        floor = Floor(np.concatenate(levels), np.concatenate(widths))
        stages.add(MappedStage(terms.build(stages.inputs, size), floor))
        _add_renormalisation(stages, [plan for plan, morph in morphs.items() if morph.renormalise])

    def _largest_shifts(self, nominal: Array) -> Array:
        """In events. They set the scale over which the floor's corner is rounded."""
        largest = np.zeros(len(nominal))
        for variation in self.variations:
            shift = np.maximum(np.abs(variation.down), np.abs(variation.up))
            in_events = shift if variation.mode == "add" else np.minimum(shift, 1) * abs(nominal)
            largest = np.maximum(largest, in_events)
        return largest


def _add_renormalisation(stages: StageBuilder, plans: Sequence[SamplePlan]) -> None:
    """One stage sums each template, and the next divides by that sum."""
    if not plans:
        return
    sums, scaled, size = TermBuilder(), TermBuilder(), 0
    for row, plan in enumerate(plans):
        bins, total = len(plan.rows), plan.nominal.sum()
        if not total > 0:
            with plan.named():
                raise InputError(f"its yields add up to {total:g}, so its shape cannot be renormalised")
        sums.add_direct(sums.add_cells(np.full(bins, row), np.full(bins, 1 / total)), plan.template)
        indices = scaled.add_cells(np.arange(size, size + bins), np.ones(bins))
        scaled.add_direct(indices, plan.template)
        scaled.add_direct(indices, stages.inputs + row, _reciprocal)
        size += bins
    stages.add(sums.build(stages.inputs, len(plans)))
    set_templates(plans, stages.inputs)
    stages.add(scaled.build(stages.inputs, size))


def _reciprocal(x: Array) -> Derivatives:
    inverse = 1 / x
    return inverse, -inverse * inverse, 2 * inverse**3
