"""A `histfactory_dist` as a channel, in the spellings of HS3 0.1 to 0.3."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hepsl.diagnostics import note, warn
from hepsl.errors import InputError, suggestion
from hepsl.formats.fields import brief, naming, number, numbers, sequence, text
from hepsl.models.arrays import Array
from hepsl.models.background import SharedWithSignal
from hepsl.models.modifiers import Formula, Modifier, Scale, Variation
from hepsl.models.parameters import Constraint
from hepsl.models.spec import Channel, Sample
from hepsl.readers.hs3.data import DataSet, contents_of, size_of
from hepsl.readers.hs3.document import Entry, by_name, checked, described, names_in
from hepsl.readers.hs3.interpolation import clipped, code_of, norm_factors, norm_variation, template_variation
from hepsl.readers.hs3.measurements import Constraints
from hepsl.readers.hs3.terms import Products

_TYPES = ("normfactor", "normsys", "histosys", "shapesys", "shapefactor", "staterror", "custom")
_CONSTRAINT_KEYS = ("constraints", "constraint_name", "constraint", "constraint_type")
_KEYS = ("parameter", "parameters", "data", "interpolation", *_CONSTRAINT_KEYS)
_LAWS = {"gauss": "gaussian", "gaussian": "gaussian", "poisson": "poisson", "lognormal": "log_normal"}
_CONSTANT = ("const", "constant")


@dataclass(frozen=True, eq=False)
class _StatErrorShare:
    modifier: Entry
    nominal: Array
    errors: Array
    is_signal: bool


class HistFactoryChannel:
    def __init__(self, entry: Entry, label: str, constraints: Constraints, has_shifts: bool) -> None:
        """With `has_shifts`, a histosys holds differences from the nominal yields."""
        self._has_shifts = has_shifts
        checked(entry, described(entry), ["axes", "samples"], ["staterror", "default_interpolation"])
        self._entry, self._label, self._constraints = entry, label, constraints
        self._functions, self._variables = constraints.functions, constraints.variables
        self._document = self._functions.document
        self._axes = by_name(entry["axes"], "axes")
        self._size = size_of(self._axes)
        self._shares: dict[tuple[str, ...], list[_StatErrorShare]] = defaultdict(list)
        self._implied: list[tuple[str, Constraint]] = []

    def read(self, data: DataSet) -> tuple[Channel, list[tuple[str, Constraint]]]:
        """Also the constraints that it names only by their law, which yield to those that the file defines."""
        samples = []
        named = [
            {"name": f"sample_{at}", **one} if isinstance(one, dict) else one
            for at, one in enumerate(sequence(self._entry["samples"], "samples"), start=1)
        ]
        for name, entry in by_name(named, "samples").items():
            with naming(f"sample '{name}'"):
                samples.append(self._sample(checked(entry, "a sample", ["data"], ["modifiers"])))
        for names, shares in self._shares.items():
            self._constrain_staterror(names, shares)
        return Channel(self._label, data.counts(self._axes), tuple(samples)), self._implied

    def _sample(self, entry: Entry) -> Sample:
        nominal = contents_of(entry["data"], "a sample's data", self._size)
        norms: list[Variation] = []
        templates: list[Variation] = []
        factors: list[Modifier] = []
        staterrors = []
        for modifier in sequence(entry.get("modifiers") or [], "modifiers"):
            kind = text(checked(modifier, "a modifier", ["type"], _KEYS)["type"], "a modifier's type")
            if kind not in _TYPES:
                raise InputError(f"the modifier type '{kind}' is not supported; {suggestion(kind, _TYPES)}")
            with naming(f"{kind} '{modifier.get('name', modifier.get('parameter', ''))}'"):
                if kind in ("normsys", "histosys"):
                    (norms if kind == "normsys" else templates).append(self._variation(modifier, nominal))
                elif kind in ("normfactor", "custom"):
                    factors += self._factors(modifier)
                else:
                    names = self._bin_parameters(modifier)
                    factors.append(Scale(names))
                    if kind == "staterror":
                        staterrors.append((names, modifier))
                    else:
                        self._constrain_shape(names, modifier, nominal)
        is_signal = any(name in self._variables.pois for factor in factors for name in factor.names())
        for names, modifier in staterrors:
            self._shares[names].append(
                _StatErrorShare(modifier, nominal, self._errors(entry, nominal), is_signal)
            )
        if not templates:
            # Alone in the sum, additive factors are shifts of the sample.
            templates = [_as_shift(one, nominal) for one in norms if one.mode != "multiply"]
            norms = [one for one in norms if one.mode == "multiply"]
        modifiers = (*clipped(nominal, templates, self._variables), *norm_factors(norms), *factors)
        return Sample(entry["name"], nominal, modifiers)

    def _parameter_of(self, modifier: Entry, prefix: str = "") -> str:
        given = names_in(modifier.get("parameter", modifier.get("parameters")), "its parameter")
        if len(given) > 1:
            raise InputError(f"it takes one parameter, not {len(given)}")
        return given[0] if given else prefix + text(modifier.get("name"), "its name")

    def _factors(self, modifier: Entry) -> list[Modifier]:
        is_custom = modifier["type"] == "custom"
        name = text(modifier.get("name"), "its name") if is_custom else self._parameter_of(modifier)
        if is_custom or name in self._document.functions:
            found = Products(self._functions, self._axes).product(name)
            if found.shifts or np.ndim(found.size):
                raise InputError("a function that holds a histogram is not supported as a factor")
            size = [] if found.size == 1 else [Formula(repr(float(found.size)))]
            factors = [*found.factors, *size]
        else:
            factors = [Scale((self._variables.parameter(name).name,))]
        for law in self._laws([name], modifier):
            if law is not None:
                raise InputError(
                    f"a {law} constraint needs a width; name its distribution in constraint_name"
                )
        return factors

    def _variation(self, modifier: Entry, nominal: Array) -> Variation:
        name, is_norm = self._parameter_of(modifier, "alpha_"), modifier["type"] == "normsys"
        self._variables.parameter(name, 0.0, (-5.0, 5.0))
        data = checked(modifier.get("data"), "a modifier's data", ["hi", "lo"])
        given = modifier.get("interpolation", self._entry.get("default_interpolation"))
        if given is None and self._document.version >= (0, 3):
            raise InputError("HS3 0.3 needs its interpolation, or the channel's default_interpolation")
        code = code_of(4 if given is None else given, is_norm=is_norm)
        [law] = self._laws([name], modifier, "gaussian" if self._document.version < (0, 2) else None)
        if law == "gaussian":
            self._imply(name, Constraint("gaussian", 0.0, 1.0))
        elif law is not None:
            raise InputError(f"a {law} constraint is supported only by its distribution, in constraint_name")
        if is_norm:
            return norm_variation(name, code, number(data["lo"], "lo"), number(data["hi"], "hi"))
        low, high = (
            contents_of(data[key], key, self._size) + self._has_shifts * nominal for key in ("lo", "hi")
        )
        return template_variation(name, code, nominal, low, high)

    def _laws(
        self, names: list[str] | tuple[str, ...], modifier: Entry, default: str | None = None
    ) -> list[str | None]:
        """The law of each parameter's constraint. None where it has none, or where a distribution gives it."""
        key = next((key for key in _CONSTRAINT_KEYS if modifier.get(key) is not None), None)
        if key is None:
            return [default] * len(names)
        given = modifier[key] if isinstance(modifier[key], list) else [modifier[key]] * len(names)
        if len(given) != len(names):
            raise InputError(f"{key} has {len(given)} entries, but {len(names)} are needed")
        return [self._law(name, one) for name, one in zip(names, given, strict=True)]

    def _law(self, name: str, given: Any) -> str | None:
        if given is None:
            return None
        if text(given, "a constraint") in self._document.distributions:
            self._constraints.add(given)
            return None
        if given.lower() in _CONSTANT:
            # It means "no constraint". ROOT holds the parameter only if no parameter point lists it.
            if name not in self._variables.values:
                self._variables.constrain(name, None, fix=True)
                warn(
                    "default_assumed",
                    f"as in ROOT, what has the constraint 'Const' in '{self._label}' and no value in the file is fixed",
                )
            return None
        if given.lower() not in _LAWS:
            known = ["Gauss", "Poisson", "LogNormal", *self._document.distributions]
            raise InputError(
                f"the constraint '{given}' is no law and no distribution; {suggestion(given, known)}"
            )
        return _LAWS[given.lower()]

    def _imply(self, name: str, constraint: Constraint) -> None:
        if f"{name}Constraint" in self._document.distributions:
            self._constraints.add(f"{name}Constraint")
        else:
            aux = self._variables.values.get(f"nom_{name}", constraint.aux)
            self._implied.append((name, replace(constraint, aux=aux)))

    def _bin_parameters(self, modifier: Entry) -> tuple[str, ...]:
        names = names_in(modifier.get("parameters"), "its parameters")
        if not names:
            is_stat = modifier["type"] == "staterror"
            stem = f"gamma_stat_{self._label}" if is_stat else self._parameter_of(modifier, "gamma_")
            names = [f"{stem}_bin_{at}" for at in range(self._size)]
        if len(names) != self._size:
            raise InputError(f"it has {len(names)} parameters for {self._size} bins")
        return tuple(self._variables.parameter(name, 1.0, (0.0, math.inf)).name for name in names)

    def _errors(self, sample: Entry, nominal: Array) -> Array:
        given = sample["data"].get("errors") if isinstance(sample["data"], dict) else None
        if given is not None:
            return numbers(given, "its errors", self._size)
        if self._document.version >= (0, 3):
            return np.zeros(self._size)
        note(
            "source_convention",
            f"a sample of '{self._label}' has a staterror and no errors; as in ROOT, they are √yield",
        )
        return np.sqrt(np.abs(nominal))

    def _constrain_shape(self, names: tuple[str, ...], modifier: Entry, nominal: Array) -> None:
        is_old = modifier["type"] == "shapesys" and self._document.version < (0, 3)
        laws = self._laws(names, modifier, "gaussian" if is_old else None)
        if not any(laws):
            return
        widths = numbers(checked(modifier.get("data"), "its data", ["vals"])["vals"], "vals", self._size)
        if (widths < 0).any():
            raise InputError("vals holds a negative uncertainty")
        what = f"shapesys '{modifier.get('name', names[0])}'"
        if not widths.any() and all(name in self._variables.values for name in names):
            if not all(self._variables.parameter(name).fixed for name in names):
                note(
                    "modifier_reinterpreted",
                    f"{what} has no errors, and factors that float: it is read as ROOT's export of a shapefactor",
                )
            return
        with np.errstate(all="ignore"):
            shares = np.where(nominal > 0, widths / nominal, 0.0)
        # HistFactory bounds each factor at 1 + 5σ, which shows what the numbers mean.
        reach = np.array([self._variables.parameter(name).upper for name in names])[widths > 0]
        is_relative, is_absolute = (
            np.allclose(reach, 1 + 5 * one[widths > 0], 1e-4) for one in (widths, shares)
        )
        if is_absolute and not is_relative:
            note(
                "modifier_reinterpreted",
                f"the ranges of {what} show that its vals are in events, and they are read so; ROOT would not",
            )
            widths = shares
        elif not is_relative and (widths[widths > 0] > 1).all():
            warn(
                "shapesys_units",
                f"the vals of {what} are all above 1; as in ROOT, they are read as relative, and not in events",
            )
        for name, law, width in zip(names, laws, widths.tolist(), strict=True):
            self._constrain_bin(name, law, width)

    def _constrain_staterror(self, names: tuple[str, ...], shares: list[_StatErrorShare]) -> None:
        settings = checked(
            self._entry.get("staterror") or {}, "staterror", [], ["relThreshold", *_CONSTRAINT_KEYS]
        )
        threshold = number(settings.get("relThreshold", 0), "relThreshold")
        default = self._laws(names, settings, "poisson" if self._document.version < (0, 3) else None)[0]
        stated = [self._laws(names, share.modifier, default) for share in shares]
        if any(laws != stated[0] for laws in stated):
            raise InputError("its samples give different constraints to one staterror")
        for share in shares:
            if share.modifier.get("data"):
                raise InputError(
                    f"a staterror takes its samples' errors, and not {brief(share.modifier['data'])}"
                )
        widths = self._relative_errors(shares)
        alone = self._relative_errors([share for share in shares if not share.is_signal])
        has_signal = any(share.is_signal for share in shares)
        for name, law, width, own in zip(names, stated[0], widths.tolist(), alone.tolist(), strict=True):
            self._constrain_bin(name, law, width, own if has_signal else None)
            if law is not None and width < threshold:
                self._variables.constrain(name, self._variables.parameter(name).constraint, fix=True)

    def _relative_errors(self, shares: list[_StatErrorShare]) -> Array:
        total = sum((share.nominal for share in shares), np.zeros(self._size))
        with np.errstate(all="ignore"):
            variance = sum((share.errors**2 for share in shares), np.zeros(self._size))
            return np.where(total > 0, np.sqrt(variance) / total, 0.0)

    def _constrain_bin(
        self, name: str, law: str | None, width: float, without_signal: float | None = None
    ) -> None:
        """`width` is relative. Without one the factor is fixed."""
        if law is None:
            return
        if not 1e-100 < width < 1e100:
            self._variables.constrain(name, self._variables.parameter(name).constraint, fix=True)
            return

        def ours(relative: float) -> float:
            if law == "poisson":
                return relative**-2 if relative > 1e-100 else 0.0
            return math.log1p(relative) if law == "log_normal" else relative

        aux = ours(width) if law == "poisson" else 1.0
        if without_signal is None:
            self._imply(name, Constraint(law, aux, ours(width)))
        else:
            self._imply(name, SharedWithSignal(law, aux, ours(width), ours(without_signal)))


def _as_shift(variation: Variation, nominal: Array) -> Variation:
    return replace(variation, down=variation.down * nominal, up=variation.up * nominal, mode="add")
