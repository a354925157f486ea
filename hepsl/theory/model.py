"""A user's theory function, with its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any

import numpy as np

from hepsl.errors import InputError, suggestion
from hepsl.models.arrays import Array


@dataclass(frozen=True)
class TheoryParameter:
    """`value` is where fits start. Global fits search `scan`, or else the bounds, or else around `value`."""

    name: str
    value: float = 0.0
    lower: float = -inf
    upper: float = inf
    fixed: bool = False
    scan: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not (isfinite(self.value) and self.lower <= self.value <= self.upper):
            raise InputError(
                f"parameter '{self.name}' is {self.value:g}, outside its bounds [{self.lower:g}, {self.upper:g}]"
            )
        if self.scan is not None and not -inf < self.scan[0] < self.scan[1] < inf:
            raise InputError(f"parameter '{self.name}' needs a scan range (low, high) of finite numbers")


@dataclass(frozen=True)
class Theory:
    """`function` takes the parameters as keywords, and returns a mapping from observables' names to values.

    A function that also works on arrays is called for many toys at once, which is far quicker.
    """

    function: Callable[..., Mapping[str, Any]]
    parameters: Sequence[TheoryParameter]
    name: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", tuple(self.parameters))
        names = [parameter.name for parameter in self.parameters]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"parameter '{name}' is declared twice")

    def fixing(self, /, **values: float) -> "Theory":
        """The restricted theory in which these parameters have these values."""
        names = [parameter.name for parameter in self.parameters]
        for name in values:
            if name not in names:
                raise InputError(f"the theory has no parameter '{name}'; {suggestion(name, names)}")
        parameters = [
            replace(p, value=values[p.name], fixed=True) if p.name in values else p for p in self.parameters
        ]
        return Theory(self.function, parameters)


class Predictor:
    """The chosen observables, for a batch of parameter values. NaN where the theory is undefined."""

    def __init__(self, theory: Theory, observables: Sequence[str]) -> None:
        self._function, self._observables = theory.function, observables
        self._names = [parameter.name for parameter in theory.parameters]
        self._takes_arrays: bool | None = None
        start = theory.function(**{parameter.name: float(parameter.value) for parameter in theory.parameters})
        if not isinstance(start, Mapping):
            raise InputError("the theory function must return a mapping from observables' names to values")
        for name in observables:
            if name not in start:
                raise InputError(f"the theory does not predict '{name}'; {suggestion(name, map(str, start))}")
            if np.ndim(start[name]) or np.iscomplexobj(start[name]) or not np.isfinite(start[name]):
                raise InputError(f"at the starting values the theory gives {start[name]} for '{name}'")

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            if self._takes_arrays is False or x.shape[1] < 4:
                return self._one_by_one(x)
            try:
                found = self._function(**dict(zip(self._names, x.copy(), strict=True)))
                predicted = np.array([np.broadcast_to(found[name], x.shape[1]) for name in self._observables])
            except Exception:
                predicted = None
            # A function may take arrays and yet mix their entries, so every batch is spot-checked.
            ends = [0, x.shape[1] // 2, -1]
            self._takes_arrays = (
                predicted is not None
                and not np.iscomplexobj(predicted)
                and np.allclose(
                    predicted[:, ends], self._one_by_one(x[:, ends]), rtol=1e-10, atol=0, equal_nan=True
                )
            )
            return np.asarray(predicted, dtype=float) if self._takes_arrays else self._one_by_one(x)

    def _one_by_one(self, x: Array) -> Array:
        predicted = np.full((x.shape[1], len(self._observables)), np.nan)
        for row, values in zip(predicted, x.T.tolist(), strict=True):
            try:
                found = self._function(**dict(zip(self._names, values, strict=True)))
            except (ValueError, ArithmeticError):
                continue
            numbers = [found[name] for name in self._observables]
            if not any(isinstance(number, complex) for number in numbers):
                row[:] = numbers
        return predicted.T
