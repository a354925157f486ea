"""Functions taken apart into samples: sums of products, whose factors become modifiers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl.errors import InputError
from hepsl.formats.fields import sequence
from hepsl.formats.hs3 import formula
from hepsl.models.arrays import Array
from hepsl.models.expressions import Expression
from hepsl.models.modifiers import Formula, Modifier, Scale, Variation
from hepsl.models.spec import Sample
from hepsl.readers.hs3.data import contents_of, in_order, own_axes, size_of, volumes
from hepsl.readers.hs3.document import Entry, by_name, checked, described, names_in
from hepsl.readers.hs3.functions import Hs3Functions, codes_of
from hepsl.readers.hs3.interpolation import (
    clipped,
    floored,
    norm_variation,
    note_if_mixed,
    template_variation,
)

_MOST_TERMS = 1000


@dataclass(frozen=True, eq=False)
class Product:
    """(size + Σ shifts) · Π factors. `size` is one number, or one for each bin."""

    name: str
    size: Any = 1.0
    factors: tuple[Modifier, ...] = ()
    shifts: tuple[Variation, ...] = ()
    is_clipped: bool = False

    def times(self, other: "Product") -> "Product":
        if (self.shifts and other.shifts) or any(
            one.is_clipped and np.min(by.size) < 0 for one, by in ((self, other), (other, self))
        ):
            raise InputError(f"the product of '{self.name}' and '{other.name}' is not supported")
        shifts = tuple(
            replace(shift, down=shift.down * by.size, up=shift.up * by.size)
            for one, by in ((self, other), (other, self))
            for shift in one.shifts
        )
        factors, is_clipped = self.factors + other.factors, self.is_clipped or other.is_clipped
        return Product(self.name, self.size * other.size, factors, shifts, is_clipped)


class Products:
    """`axes` are those of the bins, where functions of the observables are allowed."""

    def __init__(self, functions: Hs3Functions, axes: dict[str, Entry] | None = None) -> None:
        self.functions, self.variables, self.axes = functions, functions.variables, axes

    def summands(self, reference: Any) -> list[Product]:
        entry = self._entry(reference)
        if entry is not None and entry["type"] == "sum":
            with self.functions.inside(entry):
                parts = sequence(checked(entry, described(entry), ["summands"])["summands"], "summands")
                return [term for part in parts for term in self.summands(part)]
        if entry is not None and (
            entry["type"] not in ("generic_function", "product") or self._is_plain(entry)
        ):
            return [self.product(reference)]
        if self.axes is None and len(parts := self._expanded(self.functions.expression(reference))) > 1:
            return [self.of_formula(f"{reference}_{at}", part) for at, part in enumerate(parts, start=1)]
        return [self.product(reference)]

    def product(self, reference: Any) -> Product:
        entry, name = self._entry(reference), str(reference)
        read = {
            "product": self._of_factors,
            "interpolation0d": self._of_norm,
            "CMS::process_normalization": self._of_norm,
            **dict.fromkeys(
                ["histogram", "interpolation", "step", "binwidth"] if self.axes else [], self._binned
            ),
        }.get(entry["type"] if entry else "")
        if entry is not None and read is not None:
            with self.functions.inside(entry):
                found = read(entry)
            if found is not None:
                return found
        return self.of_formula(name, self.functions.expression(reference))

    def of_formula(self, name: str, expression: Expression) -> Product:
        if seen := self.variables.observables.intersection(expression.names()):
            raise InputError(f"'{name}' depends on the observable '{min(seen)}', which is not supported here")
        head, arguments = expression.head, expression.arguments
        if not expression.names():
            return Product(name, float(expression.evaluate({})))
        if expression.name is not None:
            return Product(name, factors=(Scale((expression.name,)),))
        if head == "/" and not arguments[1].names():
            head, arguments = "*", (arguments[0], formula("1/x", x=arguments[1]))
        if head not in ("*", "-"):
            return Product(name, factors=(Formula(str(expression)),))
        found = Product(name, -1.0 if head == "-" else 1.0)
        for argument in arguments:
            found = found.times(self.of_formula(name, argument))
        return found

    def sample(self, term: Product, size: int) -> Sample:
        nominal = np.broadcast_to(term.size, size).astype(float)
        shifts = clipped(nominal, term.shifts, self.variables) if term.is_clipped else term.shifts
        return Sample(term.name, nominal, (*shifts, *term.factors))

    def template(self, entry: Entry) -> Array:
        """The contents of a `histogram` or a `histogram_dist`."""
        assert self.axes is not None
        stored, own = checked(entry, described(entry), ["data"])["data"], own_axes(entry)
        # Axes that are not named after the observables say nothing of which bin is which.
        if set(own) != set(self.axes):
            return contents_of(stored, "its data", size_of(self.axes))
        contents = in_order(contents_of(stored, "its data", size_of(own)), own, self.axes)
        if contents is None:
            raise InputError("its bins are not those of the other templates of its channel")
        return contents

    def _entry(self, reference: Any) -> Entry | None:
        return self.functions.document.functions.get(reference) if isinstance(reference, str) else None

    def _is_plain(self, entry: Entry) -> bool:
        """Whether it is a product with no sum to multiply out."""
        factors = entry.get("factors") if entry["type"] == "product" else None
        inner = (
            [one["type"] for one in map(self._entry, factors) if one] if isinstance(factors, list) else [""]
        )
        return set(inner) <= {"interpolation0d", "CMS::process_normalization"}

    def _expanded(self, expression: Expression) -> list[Expression]:
        """Multiplied out as far as that parts the signal from the background."""
        head, arguments = expression.head, expression.arguments
        with_poi = [at for at, one in enumerate(arguments) if set(one.names()) & set(self.variables.pois)]
        if head == "+" and with_poi:
            return [part for argument in arguments for part in self._expanded(argument)]
        if head == "*" and len(with_poi) == 1:
            at = with_poi[0]
            parts = self._expanded(arguments[at])
            if len(parts) <= _MOST_TERMS:
                return [Expression("*", (*arguments[:at], part, *arguments[at + 1 :])) for part in parts]
        return [expression]

    def _of_factors(self, entry: Entry) -> Product:
        found = Product(entry["name"])
        for factor in sequence(checked(entry, described(entry), ["factors"])["factors"], "factors"):
            found = found.times(self.product(factor))
        return found

    def _of_norm(self, entry: Entry) -> Product | None:
        """None unless each variation multiplies, and follows a bare parameter."""
        nominal, dependences, others = self.functions.dependences(entry)
        if any(adds or not isinstance(name, str) or self._entry(name) for name, _, adds, _, _ in dependences):
            return None
        variations = []
        for name, interpolation, _, low, high in dependences:
            self.variables.parameter(name, 0.0)
            is_positive = interpolation == "poly_exponential"
            variations.append(
                floored(norm_variation(name, 5, low, high))
                if is_positive
                else Variation(name, interpolation, low - 1, high - 1)
            )
        found = Product(entry["name"], nominal, tuple(variations))
        for other in others:
            found = found.times(self.product(other))
        return found

    def _binned(self, entry: Entry) -> Product:
        assert self.axes is not None
        name, kind, what, size = entry["name"], entry["type"], described(entry), size_of(self.axes)
        if kind == "histogram":
            return Product(name, self.template(entry))
        if kind == "binwidth":
            divides = checked(entry, what, ["divideByBinWidth"], ["histogram"])["divideByBinWidth"]
            return Product(name, volumes(self.axes) ** (-1 if divides else 1))
        if kind == "step":
            names = names_in(
                checked(entry, what, ["parameters"], ["axes", "variables"])["parameters"], "parameters"
            )
            if len(names) != size or len(by_name(entry.get("axes"), "axes")) > 1:
                raise InputError(f"only one axis, with a parameter for each of the {size} bins, is supported")
            order = entry.get("variables")
            if isinstance(order, list) and set(map(str, order)) == set(self.axes) and order != [*self.axes]:
                raise InputError("its observables are in another order than those of its channel's templates")
            return Product(name, factors=(Scale(tuple(self.variables.parameter(one).name for one in names)),))
        checked(entry, what, ["nom", "vars", "high", "low"], ["interpolationCodes", "positiveDefinite"])
        names = names_in(entry["vars"], "vars")
        nominal = self._fixed(entry["nom"], size)
        lows, highs = (
            [self._fixed(one, size) for one in sequence(entry[key], key)] for key in ("low", "high")
        )
        if not len(names) == len(lows) == len(highs):
            raise InputError("vars, low and high must be equally long")
        variations = [
            template_variation(self.variables.parameter(one, 0.0).name, code, nominal, low, high)
            for one, code, low, high in zip(
                names, codes_of(entry, len(names), is_norm=False), lows, highs, strict=True
            )
        ]
        note_if_mixed(variations)
        shifts = tuple(one for one in variations if one.mode == "add")
        factors = tuple(one for one in variations if one.mode != "add")
        return Product(name, nominal, factors, shifts, bool(entry.get("positiveDefinite")))

    def _fixed(self, reference: Any, size: int) -> Array:
        found = self.product(reference)
        if found.factors or found.shifts:
            raise InputError(f"'{reference}' depends on parameters, but only a fixed template is supported")
        return np.broadcast_to(found.size, size).astype(float)
