"""Turns a `ModelSpec` into the engine's stages."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.engine.mapped_stage import Floor, MappedStage, square_root
from hepsl.models.engine.network import Network
from hepsl.models.engine.shape_blocks import binned_block
from hepsl.models.engine.stage_builder import StageBuilder, reciprocal, square
from hepsl.models.engine.term_builder import TermBuilder
from hepsl.models.engine.terms import TermSum
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.interpolations.floors import ROUNDING
from hepsl.models.modifiers import (
    BinVariations,
    Formula,
    Modifier,
    Morph,
    ParametricShape,
    PooledErrors,
    Scale,
    TemplateErrors,
    Variation,
)
from hepsl.models.parameters import ParameterSet
from hepsl.models.spec import Channel, ModelSpec, Sample

_BINS_WORTH_A_SHARED_NORM = 50


@dataclass(eq=False)
class _Plan:
    """One sample on its way to the last stage. The numbers are positions among the inputs."""

    channel: Channel
    sample: Sample
    rows: Array
    remaining: list[Modifier]
    """The modifiers that no earlier stage has dealt with."""
    template: Array | None = None
    """Yields that stand in for the nominal ones."""
    norm: int | None = None
    """The product of the factors common to all bins. Where errors follow it, signal norms stay apart."""

    @property
    def has_errors(self) -> bool:
        return any(isinstance(modifier, TemplateErrors) for modifier in self.sample.modifiers)

    def take(self, kind: type) -> list:
        taken = [modifier for modifier in self.remaining if isinstance(modifier, kind)]
        self.remaining = [modifier for modifier in self.remaining if not isinstance(modifier, kind)]
        return taken

    @contextmanager
    def named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(
                f"sample '{self.sample.name}' of channel '{self.channel.name}': {error}"
            ) from None


def compile_spec(spec: ModelSpec, parameters: ParameterSet, *, signal_norms: bool = True) -> Network[TermSum]:
    """The last stage has one cell for each bin of each of `spec.samples()`, in that order.

    Without `signal_norms`, a sample's own factors in the parameters of interest are left out.
    """
    assembly, plans, size = StageBuilder(parameters), [], 0
    for channel in spec.channels:
        rows = np.arange(size, size + len(channel.observed))
        size += len(rows)
        plans += [_Plan(channel, sample, rows, list(sample.modifiers)) for sample in channel.samples]
    for plan in plans:
        with plan.named():
            assembly.request_formulas(plan.remaining)
    assembly.add_formulas()
    if not signal_norms:
        for plan in plans:
            if not plan.has_errors:
                plan.remaining = [m for m in plan.remaining if not spec.is_signal_norm(m)]
    _add_parametric_shapes(assembly, plans)
    _add_morphs(assembly, plans)
    _add_norms(assembly, plans, spec)
    errors = _add_pooled_errors(assembly, plans, spec, size)

    builder = TermBuilder()
    for plan in plans:
        nominal = plan.sample.yields if plan.template is None else np.zeros(len(plan.rows))
        cells = builder.add_cells(plan.rows, nominal)
        if plan.template is not None:
            builder.add_curve(cells, plan.template, "linear", -1.0, 1.0, weight=1.0)
        if plan.norm is not None:
            builder.add_direct(cells, plan.norm)
        with plan.named():
            for pooled in plan.take(PooledErrors):
                _add_pooled_term(assembly, builder, cells, plan, pooled, errors)
            for modifier in plan.remaining:
                if signal_norms or not spec.is_signal_norm(modifier):
                    assembly.add_terms(builder, cells, plan.sample.yields, modifier)
    return Network(assembly.stages, builder.build(assembly.inputs, size))


def kinked_parameters(spec: ModelSpec, parameters: ParameterSet) -> Array:
    names = {
        name
        for _, sample in spec.samples()
        for outer in sample.modifiers
        for modifier in (outer.variations if isinstance(outer, Morph) else [outer])
        if isinstance(modifier, Variation | BinVariations) and INTERPOLATIONS[modifier.interpolation].kinked
        for name in modifier.names()
    }
    return np.array(sorted(map(parameters.index, names)), dtype=int)


def _set_templates(plans: Iterable[_Plan], first: int) -> None:
    for plan in plans:
        plan.template = np.arange(first, first + len(plan.rows))
        first += len(plan.rows)


def _add_parametric_shapes(assembly: StageBuilder, plans: Sequence[_Plan]) -> None:
    families = defaultdict(list)
    for plan in plans:
        for spread in plan.take(ParametricShape):
            if spread.names():
                bound = assembly.bound(spread.shape)
                families[bound.family].append((plan, bound, spread.edges, plan.sample.yields.sum()))
    _set_templates((member[0] for family in families.values() for member in family), assembly.inputs)
    columns = (zip(*family, strict=True) for family in families.values())
    assembly.add_blocks([binned_block(shapes, edges, totals) for _, shapes, edges, totals in columns])


def _add_morphs(assembly: StageBuilder, plans: Sequence[_Plan]) -> None:
    morphs: dict[_Plan, Morph] = {plan: morph for plan in plans for morph in plan.take(Morph)}
    if not morphs:
        return
    builder, levels, widths, size = TermBuilder(), [], [], 0
    for plan, morph in morphs.items():
        nominal = plan.sample.yields
        cells = builder.add_cells(np.arange(size, size + len(nominal)), nominal)
        size += len(nominal)
        reach = np.zeros(len(nominal))
        for variation in morph.variations:
            with plan.named():
                assembly.add_terms(builder, cells, nominal, variation)
            shift = np.maximum(np.abs(variation.down), np.abs(variation.up))
            reach = np.maximum(
                reach, shift if variation.mode == "add" else np.minimum(shift, 1) * abs(nominal)
            )
        levels.append(np.full(len(nominal), -np.inf if morph.floor is None else morph.floor))
        widths.append(ROUNDING * reach)
    _set_templates(morphs, assembly.inputs)
    floor = Floor(np.concatenate(levels), np.concatenate(widths))
    assembly.add(MappedStage(builder.build(assembly.inputs, size), floor))
    _add_renormalisation(assembly, [plan for plan, morph in morphs.items() if morph.renormalise])


def _add_renormalisation(assembly: StageBuilder, plans: Sequence[_Plan]) -> None:
    if not plans:
        return
    sums, scaled, size = TermBuilder(), TermBuilder(), 0
    for row, plan in enumerate(plans):
        bins, total = len(plan.rows), plan.sample.yields.sum()
        if not total > 0:
            with plan.named():
                raise InputError(f"its yields add up to {total:g}, so its shape cannot be renormalised")
        sums.add_direct(sums.add_cells(np.full(bins, row), np.full(bins, 1 / total)), plan.template)
        cells = scaled.add_cells(np.arange(size, size + bins), np.ones(bins))
        scaled.add_direct(cells, plan.template)
        scaled.add_direct(cells, assembly.inputs + row, reciprocal)
        size += bins
    assembly.add(sums.build(assembly.inputs, len(plans)))
    _set_templates(plans, assembly.inputs)
    assembly.add(scaled.build(assembly.inputs, size))


def is_common_factor(modifier: Modifier) -> bool:
    """Whether it multiplies every bin of its sample by the same number."""
    if isinstance(modifier, Variation):
        return modifier.mode == "multiply" and np.ndim(modifier.down) == np.ndim(modifier.up) == 0
    return isinstance(modifier, Formula) or (isinstance(modifier, Scale) and modifier.used.tolist() == [True])


def _add_norms(assembly: StageBuilder, plans: Sequence[_Plan], spec: ModelSpec) -> None:
    """Factors are multiplied up once where errors follow them, or where many bins would each repeat the work."""
    builder, size = TermBuilder(), 0
    for plan in plans:
        if not plan.has_errors and plan.template is None and len(plan.rows) < _BINS_WORTH_A_SHARED_NORM:
            continue
        common = [
            m
            for m in plan.remaining
            if is_common_factor(m) and not (plan.has_errors and spec.is_signal_norm(m))
        ]
        if len(common) > (0 if plan.has_errors else 1):
            cell = builder.add_cells(np.array([size]), np.ones(1))
            with plan.named():
                for modifier in common:
                    assembly.add_terms(builder, cell, np.ones(1), modifier)
            plan.remaining = [modifier for modifier in plan.remaining if modifier not in common]
            plan.norm, size = assembly.inputs + size, size + 1
    if size:
        assembly.add(builder.build(assembly.inputs, size))


def _add_pooled_errors(assembly: StageBuilder, plans: Sequence[_Plan], spec: ModelSpec, size: int) -> Array:
    """Returns the input that holds each bin's error."""
    builder, first = TermBuilder(), assembly.inputs
    for plan in plans:
        for template in plan.take(TemplateErrors):
            cells = builder.add_cells(plan.rows, template.errors**2)
            norms = [m for m in plan.remaining if spec.is_signal_norm(m) and is_common_factor(m)]
            with plan.named():
                for source in [plan.norm, *map(assembly.factor_input, norms)]:
                    if source is not None:
                        builder.add_direct(cells, source, square)
    if any(isinstance(modifier, PooledErrors) for plan in plans for modifier in plan.remaining):
        assembly.add(MappedStage(builder.build(first, size), square_root))
    return np.arange(first, first + size)


def _add_pooled_term(
    assembly: StageBuilder,
    builder: TermBuilder,
    cells: Array,
    plan: _Plan,
    pooled: PooledErrors,
    errors: Array,
) -> None:
    if plan.sample.yields.any() or len(plan.sample.modifiers) > 1:
        raise InputError("pooled errors need a sample of their own, with no yields and no other modifier")
    used = pooled.used
    builder.add_curve(cells[used], assembly.positions(pooled), "linear", -1.0, 1.0, weight=1.0)
    builder.add_direct(cells[used], errors[plan.rows[used]])
