"""fastprof's approximate profiling, for reproducing the numbers that fastprof gives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hepsl.diagnostics import Diagnostic
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.engine.terms import summing_matrix
from hepsl.models.likelihood import Expansion
from hepsl.models.spec import ModelSpec


class FastprofStepModel(BinnedModel):
    """The nuisances take one Gauss-Newton step from their nominal values, along symmetrised impacts."""

    one_step = True

    def __init__(self, spec: ModelSpec, impacts: Sequence[Mapping[str, Array | float]]) -> None:
        """`impacts` holds the relative slopes of each of `spec.samples()`."""
        super().__init__(spec)
        self._impacts = impacts
        self._is_nuisance = ~np.isin(self.parameters.names, spec.pois)

    def _rebuilt(self, spec: ModelSpec) -> BinnedModel:
        text = "the model is no longer the fastprof file's, so it is profiled exactly and not in one step"
        return BinnedModel(spec).with_diagnostics([Diagnostic.note("one_step_lost", text)])

    def expand(self, x: Array) -> Expansion:
        exact = super().expand(x)
        if (x != self.parameters.init)[self._is_nuisance].any():
            return exact
        of_pois = sparse.csr_matrix(exact.jacobian) @ sparse.diags(1.0 - self._is_nuisance)
        cells = self.network.last.cell_values(self.network.last_inputs(x))
        slopes, sums = self._slopes
        return replace(exact, jacobian=(of_pois + sums.multiply(cells).tocsr() @ slopes).tocsr())

    @cached_property
    def _slopes(self) -> tuple[Any, Any]:
        """Each cell's relative slopes, and the matrix that adds cells into bins."""
        rows = self.network.last.rows
        terms, start = [(np.zeros(0), rows[:0], rows[:0])], 0
        for (_, sample), impacts in zip(self.spec.samples(), self._impacts, strict=True):
            cells = np.arange(start, start := start + len(sample.yields))
            terms += [
                (np.broadcast_to(slope, cells.shape), cells, np.full(len(cells), self.parameters.index(name)))
                for name, slope in impacts.items()
                if name in self.parameters
            ]
        values, cells, columns = map(np.concatenate, zip(*terms, strict=True))
        slopes = sparse.csr_matrix((values, (cells, columns)), shape=(len(rows), len(self.parameters)))
        return slopes, summing_matrix(rows, len(self.bins))
