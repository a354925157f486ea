"""HS3's spellings of an interpolation, and ROOT's way of putting a sample's variations together."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hepsl.diagnostics import note
from hepsl.errors import InputError
from hepsl.formats.fields import brief
from hepsl.formats.hs3 import CODES, curve, dips_below_zero, formula, joined
from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression
from hepsl.models.interpolations.floors import ROUNDING
from hepsl.models.modifiers import Formula, Modifier, Morph, Variation
from hepsl.readers.hs3.variables import Variables

_WORDS = {"lin": 0, "log": 1, "exp": 1, "parabolic": 2, "poly6": 4}
_PARTS = {
    ("add", "poly1", "poly1"): 0,
    ("mult", "exp", "exp"): 1,
    ("add", "poly2", "poly1"): 2,
    ("add", "poly6", "poly1"): 4,
    ("mult", "poly6", "exp"): 5,
    ("mult", "poly6", "poly1"): 6,
}


def code_of(given: Any, *, is_norm: bool) -> int:
    """A key of `CODES`. `is_norm` is for a factor on a whole sample, where the number 4 means 5."""
    if isinstance(given, dict):
        parts = (str(given.get("type")), str(given.get("in")), str(given.get("out") or given.get("in")))
        if parts in _PARTS:
            return _PARTS[parts]
    elif isinstance(given, str | int | float) and not isinstance(given, bool):
        code: Any = (
            _WORDS.get(given, int(given) if given.isdecimal() else None) if isinstance(given, str) else given
        )
        if code in CODES:
            return 5 if is_norm and code == 4 else int(code)
    raise InputError(f"the interpolation {brief(given)} is not supported")


def norm_variation(parameter: str, code: int, low: float, high: float) -> Variation:
    """`low` and `high` are factors. An additive one has the mode "relative"."""
    interpolation, adds = CODES[code]
    if code in (1, 5) and min(low, high) < sys.float_info.epsilon:
        note("source_convention", f"a factor of '{parameter}' is not positive; as in ROOT, 2e-16 is taken")
        low, high = max(low, sys.float_info.epsilon), max(high, sys.float_info.epsilon)
    if code == 1 and abs(low * high - 1) < 1e-12:
        return Variation(parameter, "exponential", -float(np.log(high)), float(np.log(high)))
    return Variation(parameter, interpolation, low - 1, high - 1, "relative" if adds else "multiply")


def template_variation(parameter: str, code: int, nominal: Array, low: Array, high: Array) -> Variation:
    interpolation, adds = CODES[code]
    if adds:
        return Variation(parameter, interpolation, low - nominal, high - nominal, "add")
    filled = nominal != 0
    down, up = (np.where(filled, end / np.where(filled, nominal, 1) - 1, 0) for end in (low, high))
    return Variation(parameter, interpolation, down, up)


def note_if_mixed(variations: Sequence[Variation]) -> None:
    added = [one for one in variations if one.mode != "multiply"]
    if added and list(variations[: len(added)]) != added:
        note(
            "differs_from_root",
            "additive and multiplying variations are mixed; the additive ones act first, whatever their order",
        )


def norm_factors(variations: Sequence[Variation]) -> list[Modifier]:
    """The additive ones make one factor together: 1 + Σ shifts, held at zero or above."""
    factors: list[Modifier] = [floored(one) for one in variations if one.mode == "multiply"]
    added = [one for one in variations if one.mode != "multiply"]
    note_if_mixed(variations)
    if len(added) == 1 and added[0].interpolation == "piecewise_linear":
        return [*factors, replace(added[0], interpolation="floored_linear", mode="multiply")]
    shifts = [
        curve(one.interpolation, Expression(one.parameter), float(one.down), float(one.up)) for one in added
    ]
    total = formula("max(total - n, 0)", total=joined("+", shifts), n=len(added) - 1)
    return [*factors, Formula(str(total))] if added else factors


def floored(factor: Variation) -> Modifier:
    """Held at zero or above, with the corner rounded so that a fit can come to rest on it."""
    down, up = float(factor.down), float(factor.up)
    if not dips_below_zero(factor.interpolation, down, up):
        return factor
    plain = curve(factor.interpolation, Expression(factor.parameter), down, up)
    return Formula(str(formula("max(min(f + w, 2*w), 0)^2/(4*w) + max(f - w, 0)", f=plain, w=ROUNDING / 10)))


def clipped(nominal: Array, variations: Sequence[Variation], variables: Variables) -> list[Modifier]:
    """ROOT holds nominal + Σ shifts at zero or above. The floor is left out where no bin can reach it."""
    added = tuple(one for one in variations if one.mode != "multiply")
    if not added:
        return list(variations)
    least = nominal.copy()
    for one in added:
        parameter = variables.parameter(one.parameter)
        reach = min(max(abs(parameter.lower), abs(parameter.upper), 1.0), 1e9)
        # No additive interpolation is steeper than this.
        least -= (
            reach
            * (np.abs(one.down) + np.abs(one.up))
            * (1.5 if one.interpolation == "quadratic_linear" else 1)
        )
    if (least >= 0).all():
        return list(variations)
    return [
        Morph(added, floor=0.0, renormalise=False),
        *(one for one in variations if one.mode == "multiply"),
    ]
