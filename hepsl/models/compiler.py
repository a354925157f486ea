"""Turns a `ModelSpec` into the engine's stages. Each modifier compiles itself; this gives the order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.engine.network import Network
from hepsl.models.engine.stage_builder import Cells, StageBuilder
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.engine.terms import TermSum
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.modifiers.base import SamplePlan
from hepsl.models.parameters import ParameterSet
from hepsl.models.spec import ModelSpec, Scale

_BINS_WORTH_A_SHARED_NORM = 50
"""With fewer bins, one more stage costs more than repeating a sample's normalisation in each. It changes only the speed."""
_on_demand: ContextVar[bool] = ContextVar("compiling_on_demand", default=False)


@contextmanager
def compiling_on_demand() -> Iterator[None]:
    """For models that may only ever be stacked. Each is compiled when first evaluated, and raises its errors then."""
    token = _on_demand.set(True)
    try:
        yield
    finally:
        _on_demand.reset(token)


class _NetworkOnDemand(Network[TermSum]):
    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __getattr__(self, name: str) -> Any:
        if name not in ("inner", "last"):
            raise AttributeError(name)
        vars(self).update(vars(_compiled(*self._arguments)))
        return vars(self)[name]


def compile_spec(spec: ModelSpec, parameters: ParameterSet, *, signal_norms: bool = True) -> Network[TermSum]:
    """The network from `parameters` to the yields of `spec`.

    Its stages compute formulas, templates, normalisations, pooled errors and yields, in that order. The last has one
    cell for each bin of each of `spec.samples()`. Without `signal_norms`, a sample's own factors in the parameters of
    interest are left out.
    """
    return (_NetworkOnDemand if _on_demand.get() else _compiled)(spec, parameters, signal_norms, True)


def compile_signal(spec: ModelSpec, parameters: ParameterSet) -> TermSum | None:
    """The signal for μ = 1 as one stage. None unless it is that, times the one parameter of interest."""
    (mu,), signal = spec.pois, signal_spec(spec)
    for _, sample in signal.samples():
        norms = [modifier for modifier in sample.modifiers if mu in modifier.names()]
        if len(norms) > 1 or not (isinstance(norms[0], Scale) and norms[0].is_common_factor):
            return None
        if any(modifier.has_errors for modifier in sample.modifiers):
            return None
    network = _compiled(signal, parameters, False, False)
    return None if network.inner else network.last


def signal_spec(spec: ModelSpec) -> ModelSpec:
    """With only the signal samples, and still all channels and parameters."""
    channels = (replace(c, samples=tuple(filter(spec.is_signal, c.samples))) for c in spec.channels)
    return replace(spec, channels=tuple(channels))


def _compiled(
    spec: ModelSpec, parameters: ParameterSet, signal_norms: bool, shared_norms: bool
) -> Network[TermSum]:
    stages, plans, size = StageBuilder(parameters), [], 0
    for channel in spec.channels:
        rows = np.arange(size, size + len(channel.observed))
        size += len(rows)
        for sample in channel.samples:
            place = f"sample '{sample.name}' of channel '{channel.name}'"
            norms = [m for m in sample.modifiers if spec.is_signal_norm(m)]
            others = [m for m in sample.modifiers if signal_norms or m not in norms]
            plans.append(SamplePlan(place, rows, sample.yields, sample.modifiers, norms, others))
    for plan in plans:
        with plan.named():
            for modifier in plan.modifiers:
                for expression in modifier.formulas():
                    stages.request_formula(expression)
    stages.add_formulas()
    kinds = dict.fromkeys(type(modifier) for plan in plans for modifier in plan.remaining)
    for kind in kinds:
        if kind.reshapes:
            kind.add_stages(stages, plans)
    if shared_norms:
        _add_norms(stages, plans)
    for kind in kinds:
        if not kind.reshapes:
            kind.add_stages(stages, plans)

    terms = TermBuilder()
    for plan in plans:
        indices = terms.add_cells(
            plan.rows, plan.nominal if plan.template is None else np.zeros(len(plan.rows))
        )
        if plan.template is not None:
            terms.add_curve(indices, plan.template, "linear", -1.0, 1.0, weight=1.0)
        if plan.norm is not None:
            terms.add_direct(indices, plan.norm)
        cells = Cells(stages, terms, indices, plan.nominal, plan.errors)
        with plan.named():
            for modifier in plan.remaining:
                modifier.add_terms(cells)
    return Network(stages.stages, terms.build(stages.inputs, size))


def kinked_parameters(spec: ModelSpec, parameters: ParameterSet) -> Array:
    """The positions of the parameters in which the slope of a yield jumps at 0."""
    names = {
        name
        for _, sample in spec.samples()
        for modifier in sample.modifiers
        for variation in modifier.interpolated()
        if INTERPOLATIONS[variation.interpolation].kinked
        for name in variation.names()
    }
    return np.array(sorted(map(parameters.index, names)), dtype=int)


def _add_norms(stages: StageBuilder, plans: Sequence[SamplePlan]) -> None:
    """Factors are multiplied up once where errors follow them, or where many bins would each repeat the work."""
    terms, size = TermBuilder(), 0
    for plan in plans:
        has_errors = any(modifier.has_errors for modifier in plan.modifiers)
        if not has_errors and plan.template is None and len(plan.rows) < _BINS_WORTH_A_SHARED_NORM:
            continue
        common = [
            m for m in plan.remaining if m.is_common_factor and not (has_errors and m in plan.signal_norms)
        ]
        if len(common) > (0 if has_errors else 1):
            cells = Cells(stages, terms, terms.add_cells(np.array([size]), np.ones(1)), np.ones(1))
            with plan.named():
                for modifier in common:
                    modifier.add_terms(cells)
            plan.remaining = [modifier for modifier in plan.remaining if modifier not in common]
            plan.norm, size = stages.inputs + size, size + 1
    if size:
        stages.add(terms.build(stages.inputs, size))
