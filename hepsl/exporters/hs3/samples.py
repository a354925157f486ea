"""A sample as HistFactory's modifiers where they can say it, and else as one sample for each bin."""

from collections.abc import Sequence

import numpy as np

from hepsl.errors import InputError
from hepsl.exporters.hs3.formulas import SampleFormulas
from hepsl.exporters.hs3.objects import Json
from hepsl.exporters.hs3.parts import BinwiseVariation
from hepsl.formats.hs3 import dips_below_zero
from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression
from hepsl.models.modifiers import BinFormulas, Formula
from hepsl.models.parameters import Constraint, ParameterSet

_MOST_SPLIT_BINS = 1000
_NO_FLOOR = 1e-6
"""Events. A floor below this, such as Combine's 1e-9, is ROOT's floor of zero."""
_SIGMAS = 8.0
"""How far from their start the parameters together are taken to move a sample."""


class SampleExport:
    """`unclipped` keeps ROOT from holding the sample at zero where the model does not."""

    def __init__(self, formulas: SampleFormulas, parameters: ParameterSet, *, unclipped: bool) -> None:
        self._formulas, self._parameters, self._unclipped = formulas, parameters, unclipped
        self._sample, self._parts, self._objects = formulas.sample, formulas.parts, formulas.objects
        self._size = len(self._sample.yields)

    def entries(self, others: Sequence[SampleFormulas]) -> list[Json]:
        """`others` are the samples of its channel."""
        histosys = self._histosys()
        has_formulas = any(isinstance(one, BinFormulas) for one in self._parts.plain)
        if (
            histosys is not None
            and not has_formulas
            and all(np.ptp(one.down) == np.ptp(one.up) == 0 for one in self._parts.factors)
        ):
            return self._pieces(self._sample.name, None, histosys)
        if self._size > _MOST_SPLIT_BINS:
            raise InputError(
                f"HS3 needs a sample for each of its {self._size} bins, which is beyond {_MOST_SPLIT_BINS}"
            )
        found = []
        for at in range(self._size):
            name = f"{self._sample.name}_bin_{at}"
            if histosys is not None:
                found += self._pieces(name, at, histosys)
            elif (base := self._formulas.base(at, others)).head != 0:
                contents = self._share(at) * (1.0 if base.names() else float(base.head))
                custom = [self._custom(base)] if base.names() else []
                found.append(_entry(name, contents, custom + self._factors(at)))
        return found

    def _share(self, at: int | None) -> Array:
        return self._parts.scale * (1.0 if at is None else np.arange(self._size) == at)

    def _histosys(self) -> dict[str, Array] | None:
        """Each parameter's shifts at −1 and +1, if histosys can give all of the sum."""
        parts = self._parts
        found: dict[str, Array] = {}
        if parts.pooled or (parts.morph and (parts.shifts or abs(parts.morph.floor or 0) > _NO_FLOOR)):
            return None
        for one in (*parts.morphing, *parts.shifts):
            if not (one.is_histosys and self._objects.may_vary(one.parameter)):
                return None
            found[one.parameter] = one.histosys() + found.get(one.parameter, 0)
        return found

    def _pieces(self, name: str, at: int | None, histosys: dict[str, Array]) -> list[Json]:
        """One bin, or all."""
        share, morph = self._share(at), self._parts.morph
        nominal = (self._sample.yields + self._parts.offset) * share
        shifts = {
            parameter: ends * share for parameter, ends in histosys.items() if at is None or ends[:, at].any()
        }
        if at is not None and not (nominal.any() or shifts):
            return []
        factors = self._factors(at)
        if morph and morph.renormalise and self._total_moves(histosys):
            factors.append(self._custom(self._formulas.renormalisation))
        is_floored = morph is not None and morph.floor is not None
        if is_floored and not shifts:
            nominal = np.maximum(nominal, 0)
        is_lifted = shifts and self._unclipped and not is_floored
        lift = np.ceil(np.maximum(-self._least(nominal, shifts), 0)) if is_lifted else np.zeros(self._size)
        modifiers = []
        for parameter, ends in shifts.items():
            low, high = ({"contents": (nominal + lift + end).tolist()} for end in ends)
            modifiers.append({**self._modifier("histosys", parameter), "data": {"lo": low, "hi": high}})
        offset = [_entry(f"{name}_offset", 0 - lift, factors)] if lift.any() else []
        return [_entry(name, nominal + lift, modifiers + factors), *offset]

    def _least(self, nominal: Array, shifts: dict[str, Array]) -> Array:
        """A yield that no likely parameters go below."""
        start, variance = nominal.copy(), np.zeros(self._size)
        for name, (down, up) in shifts.items():
            at = self._parameters.index(name)
            init, spread = self._parameters.init[at], self._parameters.spread[at]
            start += abs(init) * (up if init > 0 else down)
            variance += (
                np.maximum(abs(down), abs(up)) * (spread if np.isfinite(spread) else max(abs(init), 1))
            ) ** 2
        return start - _SIGMAS * np.sqrt(variance)

    def _total_moves(self, histosys: dict[str, Array]) -> bool:
        nominal = self._sample.yields
        by_shifts = any((np.abs(ends.sum(axis=1)) > 1e-9 * nominal.sum()).any() for ends in histosys.values())
        return by_shifts or bool((self._least(nominal, histosys) < 0).any())

    def _factors(self, at: int | None) -> list[Json]:
        found, row, objects = [], at or 0, self._objects
        for one in self._parts.plain:
            if isinstance(one, Formula):
                found.append(self._custom(objects.translated(one.parsed)))
            elif isinstance(one, BinFormulas):
                found.append(self._custom(objects.translated(one.expressions[row])))
            elif at is None and len(one.parameters) > 1:
                names = [objects.names[name] if name else objects.one() for name in one.parameters]
                label = objects.new_name(f"{self._formulas.stem}_factors")
                found.append({"name": label, "type": "shapefactor", "parameters": names})
            elif name := one.parameters[row % len(one.parameters)]:
                found.append(self._modifier("normfactor", name))
        varied: set[str] = set()
        for variation in (one for one in self._parts.factors if at is None or one.down[at] or one.up[at]):
            is_plain = variation.parameter not in varied and objects.may_vary(variation.parameter)
            if self._unclipped and dips_below_zero(
                variation.interpolation, variation.down[row], variation.up[row]
            ):
                is_plain = False
            normsys = _as_normsys(variation, row) if is_plain else None
            if normsys is None:
                found.append(self._custom(self._formulas.curve(variation, row)))
            else:
                found.append({**self._modifier("normsys", variation.parameter), **normsys})
                varied.add(variation.parameter)
        return self._without_repeats(found)

    def _without_repeats(self, modifiers: list[Json]) -> list[Json]:
        """ROOT keeps a sample's factors in a set, so a second use of one needs a name of its own."""
        seen: set[str] = set()
        for at, modifier in enumerate(modifiers):
            while modifier["type"] in ("normfactor", "custom") and modifier["name"] in seen:
                again = Expression("*", (Expression(modifier["name"]), Expression(1.0)))
                modifiers[at] = modifier = self._custom(again)
            if modifier["type"] != "normsys":
                seen.add(modifier["name"])
        return modifiers

    def _modifier(self, kind: str, parameter: str) -> Json:
        objects, name = self._objects, self._objects.names[parameter]
        entry = {"name": name, "type": kind, "parameter": name}
        if kind == "normfactor":
            # pyhs3 refuses a `constraint` on a normfactor, so it stands beside the channel.
            return entry
        constraint = objects.constraint_of_variation(parameter)
        given = self._parameters.items[self._parameters.index(parameter)].constraint
        # ROOT reads the first key, and the standard has the second.
        return entry | {
            "constraint_name": constraint,
            "constraint": "Gauss" if given == Constraint() else constraint,
        }

    def _custom(self, expression: Expression) -> Json:
        return {"name": self._objects.function(f"{self._formulas.stem}_factor", expression), "type": "custom"}


def _entry(name: str, contents: Array, modifiers: list[Json]) -> Json:
    return {"name": name, "data": {"contents": contents.tolist()}, "modifiers": modifiers}


def _as_normsys(variation: BinwiseVariation, at: int) -> Json | None:
    down, up, kind = float(variation.down[at]), float(variation.up[at]), variation.interpolation
    if variation.power != 1 or (variation.rate != 1 and kind != "exponential"):
        return None
    if kind == "exponential":
        exponent = variation.rate * (up - down) / 2
        ends = {"lo": float(np.exp(-exponent)), "hi": float(np.exp(exponent))}
        # ROOT raises a smaller factor to the machine's precision.
        return {"data": ends, "interpolation": 1} if abs(exponent) < 30 else None
    is_even = abs((1 + down) * (1 + up) - 1) < 1e-14 and kind in ("log_normal", "smooth_exponential")
    code = 1 if is_even else {"poly_exponential": 5, "piecewise_exponential": 1}.get(kind)
    return (
        {"data": {"lo": 1 + down, "hi": 1 + up}, "interpolation": code}
        if code and min(down, up) > -1
        else None
    )
