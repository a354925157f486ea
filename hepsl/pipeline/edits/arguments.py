"""The values of the options that edit a model, from their text."""

import math
import re
from collections.abc import Sequence

from hepsl.converters.edits.luminosity import Projection
from hepsl.errors import InputError, suggestion
from hepsl.formats.text import to_number
from hepsl.models.likelihood import Likelihood
from hepsl.readers.edit_options import EditOptions

_LARGEST_FACTOR = 1e6
_COMMA = re.compile(r",(?![^\[\]]*\])")
"""Outside brackets, as a name like z[rest,0] has one inside."""


def parse_range(text: str, flag: str) -> tuple[float, float]:
    words = [word.strip() for word in text.split(":")]
    ends = [
        end if word.lstrip("+-") in ("", "inf") else to_number(word)
        for word, end in zip(words, (-math.inf, math.inf), strict=False)
    ]
    if len(words) != 2 or ends[0] is None or ends[1] is None or not ends[0] < ends[1]:
        raise InputError(f"{flag} takes LOW:HIGH like -5:5, or 0: for no upper bound, not '{text}'")
    return ends[0], ends[1]


def fixed_values(model: Likelihood, texts: Sequence[str]) -> list[tuple[str, float | None]]:
    found = _assignments(model, texts)
    for _, word in found:
        if word is not None and to_number(word) is None:
            raise InputError(f"--fix takes NAME or NAME=VALUE, and '{word}' is no number")
    return [(pattern, to_number(word or "")) for pattern, word in found]


def new_bounds(model: Likelihood, texts: Sequence[str]) -> list[tuple[str, tuple[float, float]]]:
    found = _assignments(model, texts)
    for pattern, ends in found:
        if ends is None:
            raise InputError(f"--bound takes NAME=LOW:HIGH like k=0:50, not '{pattern}'")
    return [(pattern, parse_range(ends or "", "--bound")) for pattern, ends in found]


def injected_values(model: Likelihood, texts: Sequence[str]) -> dict[str, float]:
    pois, values = [model.parameters.names[at] for at in model.parameters.pois], {}
    for text in texts:
        name, _, word = text.rpartition("=")
        name, value = name.strip() or model.parameters.names[model.poi], to_number(word)
        if value is None:
            raise InputError(f"--inject takes a signal strength, or NAME=VALUE, not '{text}'")
        if name not in pois:
            raise InputError(f"--inject: '{name}' is no parameter of interest; {suggestion(name, pois)}")
        values[name] = value
    return values


def projection(text: str, options: EditOptions) -> Projection:
    numbers = [to_number(part) or 0.0 for part in text.split(":")]
    if len(numbers) > 2 or min(numbers) <= 0:
        raise InputError(f"--luminosity takes a factor like 2, or OLD:NEW like 139:3000, not '{text}'")
    factor = numbers[0] if len(numbers) == 1 else numbers[1] / numbers[0]
    if not 1 / _LARGEST_FACTOR <= factor <= _LARGEST_FACTOR:
        raise InputError(f"--luminosity: the factor {factor:g} is beyond a million; check the units")
    rules = options.statistical_errors, options.systematic_errors
    return Projection(factor, *(factor**-0.5 if rule == "sqrt" else 1.0 for rule in rules))


def _assignments(model: Likelihood, texts: Sequence[str]) -> list[tuple[str, str | None]]:
    """Each pattern with what follows its "=". A parameter's own name is never split."""
    found: list[tuple[str, str | None]] = []
    for text in texts:
        name, _, value = text.rpartition("=")
        is_one = text in model.parameters or (name in model.parameters and "," not in value)
        for part in [text] if is_one else _COMMA.split(text):
            name, equals, value = part.rpartition("=")
            found.append(
                (name.strip(), value) if equals and part not in model.parameters else (part.strip(), None)
            )
    return found
