"""Barlow–Beeston-lite MC statistical errors, as in Combine's autoMCStats (Conway, arXiv:1103.0354)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.mapped_stage import MappedStage, square_root
from hepsl.models.engine.stage_builder import Cells, StageBuilder
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.interpolations.base import Derivatives
from hepsl.models.modifiers.base import SamplePlan, Stored
from hepsl.models.modifiers.per_bin import PerBin, stored_names
from hepsl.models.modifiers.template_errors import TemplateErrors


@dataclass(frozen=True, eq=False)
class PooledErrors(PerBin):
    """Adds parameter · √Σ errors² to each bin.

    The sum runs over the `TemplateErrors` of the channel's samples, each scaled by the factors common to
    all of its bins. So it follows their parameters too, and forgets a sample that is taken away.
    """

    def scaled(self, factor: float) -> "PooledErrors":
        return self

    def kept_exact(self, norm: float) -> "PooledErrors":
        return self

    def to_document(self) -> dict[str, Any]:
        return {"type": "pooled_errors", "parameter": self._stored_parameters()}

    @classmethod
    def from_document(cls, entry: Stored) -> "PooledErrors":
        entry.require(["parameter"])
        return cls(stored_names(entry, entry.size))

    def add_terms(self, cells: Cells) -> None:
        assert cells.errors is not None
        used = self.used
        positions = cells.stages.positions(self.names())
        cells.terms.add_curve(cells.indices[used], positions, "linear", -1.0, 1.0, weight=1.0)
        cells.terms.add_direct(cells.indices[used], cells.errors[used])

    @classmethod
    def add_stages(cls, stages: StageBuilder, plans: Sequence[SamplePlan]) -> None:
        """One stage, whose outputs are √Σ errors² in each bin of the model."""
        terms, first = TermBuilder(), stages.inputs
        for plan in plans:
            plan.errors = first + plan.rows
            with plan.named():
                if cls in map(type, plan.modifiers) and (plan.nominal.any() or len(plan.modifiers) > 1):
                    raise InputError(
                        "pooled errors need a sample of their own, with no yields and no other modifier"
                    )
                for template in plan.take(TemplateErrors):
                    indices = terms.add_cells(plan.rows, template.errors**2)
                    norms = [norm.as_expression() for norm in plan.signal_norms]
                    for source in [plan.norm, *(stages.formula(norm) for norm in norms if norm is not None)]:
                        if source is not None:
                            terms.add_direct(indices, source, _square)
        stages.add(MappedStage(terms.build(first, int(plans[-1].rows[-1]) + 1), square_root))


def _square(x: Array) -> Derivatives:
    return x * x, 2 * x, np.full(x.shape, 2.0)
