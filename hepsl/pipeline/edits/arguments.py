"""What the options that edit a model mean for one model."""

import re
from collections.abc import Sequence
from typing import TypeVar

from hepsl.converters.edits.luminosity import Projection
from hepsl.errors import InputError, suggestion
from hepsl.models.likelihood import Likelihood
from hepsl.option_values import Assignment, Ratio
from hepsl.readers.edit_options import EditOptions

Value = TypeVar("Value")
_LARGEST_FACTOR = 1e6
_COMMA = re.compile(r",(?![^\[\]]*\])")
"""Outside brackets, as a name like z[rest,0] has one inside."""


def by_pattern(model: Likelihood, settings: Sequence[Assignment[Value]]) -> list[tuple[str, Value | None]]:
    """Of names with commas between them, the last has the value. A parameter's own name is never split."""
    found: list[tuple[str, Value | None]] = []
    for one in settings:
        if str(one) in model.parameters:
            found.append((str(one), None))
            continue
        *others, last = [one.name] if one.name in model.parameters else _COMMA.split(one.name)
        found += [*((name.strip(), None) for name in others), (last.strip(), one.value)]
    return found


def new_bounds(model: Likelihood, options: EditOptions) -> list[tuple[str, tuple[float, float]]]:
    found = by_pattern(model, options.bound)
    for pattern, bounds in found:
        if bounds is None:
            raise InputError(f"--bound takes NAME=LOW:HIGH like k=0:50, not '{pattern}'")
    return [(pattern, bounds) for pattern, bounds in found if bounds]


def injected_values(model: Likelihood, options: EditOptions) -> dict[str, float]:
    pois = [model.parameters.names[at] for at in model.parameters.pois]
    values = {one.name or model.parameters.names[model.poi]: one.value for one in options.inject}
    for name in values:
        if name not in pois:
            raise InputError(f"--inject: '{name}' is no parameter of interest; {suggestion(name, pois)}")
    return values


def projection(luminosity: Ratio, options: EditOptions) -> Projection:
    factor = luminosity.factor
    if not 1 / _LARGEST_FACTOR <= factor <= _LARGEST_FACTOR:
        raise InputError(f"--luminosity: the factor {factor:g} is beyond a million; check the units")
    rules = options.statistical_errors, options.systematic_errors
    return Projection(factor, *(factor**-0.5 if rule == "sqrt" else 1.0 for rule in rules))
