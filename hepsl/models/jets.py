"""Values that carry their first and second derivatives through arithmetic: forward-mode automatic differentiation.

Every function here also takes plain numbers and arrays, so a formula or a shape is written once.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

_NEAR_ZERO = 1e-16
"""Roots have no finite slope at 0, where a fit may well stand; they take the one at this point."""


class Jet:
    """`first[i]` is ∂/∂input_i, and `second[i, j]` for i ≤ j is ∂²/∂input_i∂input_j. Absent entries are 0.

    `second` is None when it is not wanted.
    """

    __slots__ = ("first", "second", "value")
    __array_ufunc__ = None

    def __init__(self, value: Any, first: dict[int, Any], second: dict[tuple[int, int], Any] | None) -> None:
        self.value, self.first, self.second = value, first, second

    def chain(self, value: Any, slope: Any, curvature: Any) -> "Jet":
        """A function of this jet, given that function's value and derivatives."""
        second = _scaled(self.second, slope)
        if second is not None:
            for one, by_one in self.first.items():
                scaled = curvature * by_one
                _add(
                    second, (((one, other), scaled * by) for other, by in self.first.items() if one <= other)
                )
        return Jet(value, _scaled(self.first, slope), second)

    def __add__(self, other: Any) -> "Jet":
        return total([self, other])

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, _scaled(self.first, other), _scaled(self.second, other))
        first, second = _scaled(self.first, other.value), _scaled(self.second, other.value)
        _add(first, _scaled(other.first, self.value).items())
        if second is not None:
            _add(second, _scaled(other.second, self.value).items())
            for one, left in self.first.items():
                for two, right in other.first.items():
                    cross = left * right if one != two else 2 * left * right
                    _add(second, [((min(one, two), max(one, two)), cross)])
        return Jet(self.value * other.value, first, second)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: Any) -> "Jet":
        return self + -other

    def __rsub__(self, other: Any) -> "Jet":
        return -self + other

    def __truediv__(self, other: Any) -> "Jet":
        return self * reciprocal(other)

    def __rtruediv__(self, other: Any) -> "Jet":
        return reciprocal(self) * other


def value_of(x: Any) -> Any:
    return x.value if isinstance(x, Jet) else x


def total(terms: Iterable[Any]) -> Any:
    value: Any = 0.0
    result = None
    for term in terms:
        value = value + value_of(term)
        if isinstance(term, Jet):
            result = result or Jet(None, {}, None if term.second is None else {})
            _add(result.first, term.first.items())
            if result.second is not None and term.second:
                _add(result.second, term.second.items())
    return value if result is None else Jet(value, result.first, result.second)


def linear_map(operation: Callable[[Any], Any], x: Any) -> Any:
    """A linear operation on arrays, such as a sum along an axis."""
    if not isinstance(x, Jet):
        return operation(x)

    def mapped(parts: dict[Any, Any]) -> dict[Any, Any]:
        return {key: operation(np.broadcast_to(part, np.shape(x.value))) for key, part in parts.items()}

    return Jet(operation(x.value), mapped(x.first), None if x.second is None else mapped(x.second))


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return total([_masked(chosen, condition), _masked(otherwise, np.logical_not(condition))])


def maximum(one: Any, other: Any) -> Any:
    return where(np.logical_not(value_of(one) < value_of(other)), one, other)


def minimum(one: Any, other: Any) -> Any:
    return where(np.logical_not(value_of(one) > value_of(other)), one, other)


def power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Jet):
        return exp(exponent * log(base))
    if not isinstance(base, Jet):
        return np.power(base, exponent)
    x = np.where((base.value == 0) & (exponent < 2), _NEAR_ZERO, base.value)
    slope, curvature = exponent * x ** (exponent - 1), exponent * (exponent - 1) * x ** (exponent - 2)
    return base.chain(np.power(base.value, exponent), slope, curvature)


@dataclass(frozen=True)
class Function:
    """`slopes(x, value)` gives the first and second derivative."""

    value: Callable[[Any], Any]
    slopes: Callable[[Any, Any], tuple[Any, Any]]

    def __call__(self, x: Any) -> Any:
        if not isinstance(x, Jet):
            return self.value(x)
        value = self.value(x.value)
        return x.chain(value, *self.slopes(x.value, value))


def _root_slopes(x: Any, _: Any) -> tuple[Any, Any]:
    x = np.where(x == 0, _NEAR_ZERO, x)
    return 0.5 / np.sqrt(x), -0.25 / x**1.5


reciprocal = Function(lambda x: np.divide(1.0, x), lambda x, f: (-f * f, 2 * f * f * f))
exp = Function(np.exp, lambda x, f: (f, f))
log = Function(np.log, lambda x, f: (1 / x, -1 / (x * x)))
sqrt = Function(np.sqrt, _root_slopes)
absolute = Function(np.abs, lambda x, f: (np.where(x < 0, -1.0, 1.0), 0.0))
sin = Function(np.sin, lambda x, f: (np.cos(x), -f))
cos = Function(np.cos, lambda x, f: (-np.sin(x), -f))
tan = Function(np.tan, lambda x, f: (1 + f * f, 2 * f * (1 + f * f)))
atan = Function(np.arctan, lambda x, f: (1 / (1 + x * x), -2 * x / (1 + x * x) ** 2))
tanh = Function(np.tanh, lambda x, f: (1 - f * f, -2 * f * (1 - f * f)))


def _erf(x: Any) -> Any:
    from scipy import special

    return special.erf(x)


def _faddeeva(z: Any) -> Any:
    from scipy import special

    return special.wofz(z)


def _faddeeva_slopes(z: Any, w: Any) -> tuple[Any, Any]:
    slope = 2j / np.sqrt(np.pi) - 2 * z * w
    return slope, -2 * (w + z * slope)


def _erf_slopes(x: Any, _: Any) -> tuple[Any, Any]:
    slope = 2 / np.sqrt(np.pi) * np.exp(-x * x)
    return slope, -2 * x * slope


erf = Function(_erf, _erf_slopes)


def voigt(u: Any, a: Any) -> Any:
    """The Voigt function H(a, u) = Re w(u + i|a|), with Faddeeva's w: a Gaussian convolved with a Lorentzian."""
    return linear_map(np.real, Function(_faddeeva, _faddeeva_slopes)(u + absolute(a) * 1j))


def _masked(x: Any, keep: Any) -> Any:
    return linear_map(lambda part: np.where(keep, part, 0.0), x)


def _scaled(parts: dict[Any, Any] | None, factor: Any) -> Any:
    return None if parts is None else {key: part * factor for key, part in parts.items()}


def _add(parts: dict[Any, Any], more: Iterable[tuple[Any, Any]]) -> None:
    for key, part in more:
        parts[key] = parts[key] + part if key in parts else part
