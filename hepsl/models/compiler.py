"""Turns a `ModelSpec` into the engine's stages."""

import numpy as np

from hepsl.errors import InputError
from hepsl.models.arrays import Array
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.interpolations.base import Separable
from hepsl.models.network import Network
from hepsl.models.parameters import ParameterSet
from hepsl.models.spec import Impacts, ModelSpec, Modifier, Sample, Scale, Variation
from hepsl.models.term_builder import TermBuilder


def compile_spec(spec: ModelSpec, parameters: ParameterSet, *, signal_norms: bool = True) -> Network:
    """The last stage has one cell for each bin of each of `spec.samples()`, in that order.

    Without `signal_norms`, a sample's own factors in the parameters of interest are left out.
    """
    builder = TermBuilder()
    start = 0
    for channel in spec.channels:
        rows = np.arange(start, start + len(channel.observed))
        start += len(rows)
        for sample in channel.samples:
            cells = builder.add_cells(rows, sample.yields)
            try:
                for modifier in sample.modifiers:
                    if signal_norms or not spec.is_signal_norm(modifier):
                        _add(builder, cells, sample, modifier, parameters)
            except InputError as error:
                raise InputError(f"sample '{sample.name}' of channel '{channel.name}': {error}") from None
    return Network([], builder.build(len(parameters), start))


def kinked_parameters(spec: ModelSpec, parameters: ParameterSet) -> Array:
    names = {
        modifier.parameter
        for _, sample in spec.samples()
        for modifier in sample.modifiers
        if isinstance(modifier, Variation) and INTERPOLATIONS[modifier.interpolation].kinked
    }
    return np.array(sorted(map(parameters.index, names)), dtype=int)


def _add(
    builder: TermBuilder, cells: Array, sample: Sample, modifier: Modifier, parameters: ParameterSet
) -> None:
    if isinstance(modifier, Variation):
        _add_variation(builder, cells, sample, modifier, parameters.index(modifier.parameter))
    elif isinstance(modifier, Scale):
        if len(modifier.parameters) > 1:
            cells = cells[[name is not None for name in modifier.parameters]]
        builder.add_direct(cells, [parameters.index(name) for name in modifier.names()])
    else:
        _add_impacts(builder, cells, sample, modifier, parameters)


def _add_variation(
    builder: TermBuilder, cells: Array, sample: Sample, variation: Variation, source: int
) -> None:
    name = variation.interpolation
    if variation.mode == "add" and name in INTERPOLATIONS and not isinstance(INTERPOLATIONS[name], Separable):
        raise InputError(f"'{variation.parameter}': the interpolation '{name}' needs relative shifts")
    weight = {"multiply": None, "relative": sample.yields, "add": 1.0}[variation.mode]
    builder.add_curve(cells, source, name, variation.down, variation.up, weight=weight, rate=variation.rate)


def _add_impacts(
    builder: TermBuilder, cells: Array, sample: Sample, impacts: Impacts, parameters: ParameterSet
) -> None:
    sources = np.array([parameters.index(name) for name in impacts.parameters], dtype=int)
    cells, nominal, origin = cells[impacts.bins], sample.yields[impacts.bins], parameters.init[sources]
    curved = (nominal > 0) & impacts.exponential
    slope = impacts.values[~curved]
    builder.add_curve(
        cells[~curved], sources[~curved], "linear", -slope, slope, weight=1.0, origin=origin[~curved]
    )
    if curved.any():
        slope = impacts.values[curved] / nominal[curved]
        builder.add_curve(cells[curved], sources[curved], "exponential", -slope, slope, origin=origin[curved])
