"""fastprof's approximate profiling, for reproducing the numbers that fastprof gives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from hepsl.messages import note
from hepsl.models.arrays import Array
from hepsl.models.binned import BinnedModel
from hepsl.models.likelihood import Expansion
from hepsl.models.spec import ModelSpec


class FastprofStepModel(BinnedModel):
    """The nuisances take one Gauss-Newton step from their auxiliary values, along symmetrised impacts."""

    one_step = True

    def __init__(self, spec: ModelSpec, impacts: Sequence[Mapping[str, Array | float]]) -> None:
        """`impacts` holds the relative slopes of each of `spec.samples()`."""
        parameters = tuple(replace(p, init=p.constraint.aux) if p.constraint else p for p in spec.parameters)
        super().__init__(replace(spec, parameters=parameters))
        self._impacts = impacts
        self._is_nuisance = ~np.isin(self.parameters.names, spec.pois)

    def _rebuilt(self, spec: ModelSpec) -> BinnedModel:
        note("the model is no longer the fastprof file's, so it is profiled exactly and not in one step")
        return BinnedModel(spec)

    def expand(self, x: Array) -> Expansion:
        exact = super().expand(x)
        if (x != self.parameters.init)[self._is_nuisance].any():
            return exact
        jacobian = sparse.csr_matrix(exact.jacobian) @ sparse.diags(1.0 - self._is_nuisance)
        samples = zip(self.spec.samples(), self.sample_yields(x), self._impacts, strict=True)
        terms = [
            (yields * slope, self.rows[channel.name], np.full(len(yields), self.parameters.index(name)))
            for (channel, _), yields, impacts in samples
            for name, slope in impacts.items()
            if name in self.parameters
        ]
        if terms:
            slopes, rows, columns = map(np.concatenate, zip(*terms, strict=True))
            jacobian = jacobian + sparse.csr_matrix((slopes, (rows, columns)), shape=jacobian.shape)
        return replace(exact, jacobian=jacobian.tocsr())
