"""Ways to make samples shorter: fewer terms, fewer digits, and one in place of several."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hepsl.models.arrays import Array
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.modifiers import Impacts, Modifier, Morph, Scale, TemplateErrors, Variation
from hepsl.models.rounding import rounded, to_digits
from hepsl.models.spec import Sample

_COARSEST = 0.01
"""A sample's yields, and a variation's factor, are never rounded by more than this share."""


def without_terms(sample: Sample, names: Collection[str]) -> Sample:
    """Without its slopes, variations and plain factors in these parameters."""
    ones, zeros = dict.fromkeys(names, 1.0), dict.fromkeys(names, 0.0)

    def left(modifier: Modifier) -> Modifier | None:
        if isinstance(modifier, Impacts):
            rest = modifier.only([name not in names for name in modifier.parameters])
            return rest if rest.parameters else None
        if isinstance(modifier, Scale):
            return modifier.fixed_at(ones)
        return modifier.fixed_at(zeros) if modifier.interpolated() else modifier

    return replace(sample, modifiers=tuple(filter(None, map(left, sample.modifiers))))


def merged(samples: Iterable[Sample]) -> list[Sample]:
    """Those with the same plain factors, and otherwise only shifts, become their sum.

    One that is only a straight line is left out, since its channel's pool takes it exactly.
    """
    groups: dict[Any, list[Sample]] = {}
    for sample in samples:
        factors = sorted(str(m.parameters) for m in sample.modifiers if isinstance(m, Scale))
        if not all(isinstance(m, Scale) or _is_shift(m) for m in sample.modifiers):
            groups[sample] = [sample]
        elif sample.exact:
            groups.setdefault(tuple(factors), []).append(sample)
    return [group[0] if len(group) == 1 else _sum(group) for group in groups.values()]


def rounded_sample(
    sample: Sample, steps: Array, largest: Array, unit: Callable[[str], float], kept: Collection[str]
) -> Sample:
    """With each number rounded so far that it moves a bin by at most its entry in `steps`.

    `largest` are its yields in the fits where they are largest, and `unit` gives a parameter's σ.
    The terms of the parameters `kept` keep their digits.
    """
    size = np.abs(sample.yields)
    shares = np.minimum(steps / np.maximum(largest, 1e-100), _COARSEST)
    # Its factors multiply whatever is stated in events, and so do they the rounding.
    steps = np.minimum(
        steps * np.where(size > 0, size / np.maximum(largest, size + 1e-100), 1), _COARSEST * size.max()
    )

    def short(modifier: Any) -> Any:
        if isinstance(modifier, Impacts):
            units = np.array([unit(name) for name in modifier.parameters])
            values = rounded(modifier.values, steps[modifier.bins] / units)
            return replace(modifier, values=values).only(values != 0) if values.any() else None
        if isinstance(modifier, Morph):
            return replace(modifier, variations=tuple(filter(None, map(short, modifier.variations))))
        if isinstance(modifier, TemplateErrors):
            return TemplateErrors(to_digits(modifier.errors, 3))
        if not isinstance(modifier, Variation) or modifier.parameter in kept:
            return modifier
        down, up = modifier.down, modifier.up
        step = (steps if modifier.mode == "add" else shares) / max(unit(modifier.parameter), 1)
        if INTERPOLATIONS[modifier.interpolation].needs_positive_ends:
            step = np.minimum(step, 2 * _COARSEST * (1 + np.minimum(down, up)))
        down, up = (rounded(x, step) if np.ndim(x) else float(rounded(x, step.min())) for x in (down, up))
        return replace(modifier, down=down, up=up) if np.any(down) or np.any(up) else None

    yields = rounded(sample.yields, np.minimum(steps, _COARSEST * size))
    return Sample(sample.name, yields, tuple(filter(None, map(short, sample.modifiers))))


def _is_shift(modifier: Modifier) -> bool:
    """Whether it adds events, so that those of two samples add up."""
    if isinstance(modifier, Impacts):
        return not modifier.exponential
    return isinstance(modifier, Variation) and modifier.mode == "add"


def _sum(samples: list[Sample]) -> Sample:
    shifts: dict[Any, Variation] = {}
    slopes: dict[tuple[str, int], float] = {}
    for modifier in (modifier for sample in samples for modifier in sample.modifiers):
        if isinstance(modifier, Variation):
            key = modifier.parameter, modifier.interpolation, modifier.rate, modifier.power
            if same := shifts.get(key):
                modifier = replace(
                    modifier, down=_tidy(modifier.down + same.down), up=_tidy(modifier.up + same.up)
                )
            shifts[key] = modifier
        elif isinstance(modifier, Impacts):
            for name, at, value in zip(modifier.parameters, modifier.bins, modifier.values, strict=True):
                slopes[name, at] = slopes.get((name, at), 0.0) + value
    modifiers: list[Modifier] = [m for m in samples[0].modifiers if isinstance(m, Scale)] + [*shifts.values()]
    if slopes:
        names, bins = zip(*slopes, strict=True)
        modifiers.append(Impacts(names, np.array(bins), _tidy(np.array(list(slopes.values())))))
    yields = _tidy(np.sum([sample.yields for sample in samples], axis=0))
    return Sample(" + ".join(sample.name for sample in samples), yields, tuple(modifiers))


def _tidy(total: Array | float) -> Array:
    """A sum of short decimals, without the last digits that binary arithmetic gives it."""
    return to_digits(total, 12)
