"""Arithmetic in named parameters. Text is parsed into a tree; it is never run as code.

>>> float(parse("1 + 2*c + `c-2`^2").evaluate({"c": 0.5, "c-2": 3.0}))
11.0
"""

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from hepsl import caps
from hepsl.errors import InputError, suggestion
from hepsl.models import jets
from hepsl.models.pull_curve import pull

MOST_OPERATIONS = 200_000
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "abs": (1, jets.absolute),
    "atan": (1, jets.atan),
    "cos": (1, jets.cos),
    "erf": (1, jets.erf),
    "exp": (1, jets.exp),
    "log": (1, jets.log),
    "log10": (1, lambda x: jets.log(x) / math.log(10)),
    "max": (2, jets.maximum),
    "min": (2, jets.minimum),
    "pow": (2, jets.power),
    "sin": (1, jets.sin),
    "sqrt": (1, jets.sqrt),
    "tan": (1, jets.tan),
    "tanh": (1, jets.tanh),
    "voigt": (2, jets.voigt),
}
"""The number of arguments of each, and what it does."""
_CALLS: dict[str, tuple[int, Callable[..., Any]]] = {
    **FUNCTIONS,
    "where": (3, lambda test, above, otherwise: jets.where(jets.value_of(test) > 0, above, otherwise)),
    "pull": (5, pull),
}
"""With the choice between two values, which may jump, and the pull of a summary's skewed value."""
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: jets.total(terms),
    "-": operator.neg,
    "*": lambda *factors: reduce(operator.mul, factors),
    "/": operator.truediv,
    "^": jets.power,
}
_BINDING = {"+": 1, "*": 2, "/": 2, "-": 3, "^": 4}
_PLAIN_NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    rf"|(?P<name>{_PLAIN_NAME.pattern})|`(?P<quoted>(?:[^`]|``)+)`|(?P<symbol>\*\*|\S))"
)


@dataclass(frozen=True)
class Expression:
    """A number, a name, or an operator or function applied to `arguments`."""

    head: str | float
    arguments: tuple["Expression", ...] = ()
    size: int = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", 1 + sum(argument.size for argument in self.arguments))
        object.__setattr__(self, "depth", 1 + max((argument.depth for argument in self.arguments), default=0))
        caps.require_at_most(self.depth, caps.NESTING, "the nesting of a formula")
        require_few_operations(self.size)

    @property
    def name(self) -> str | None:
        """The name, if it is nothing more than one."""
        return self.head if isinstance(self.head, str) and not self.arguments else None

    def names(self) -> list[str]:
        """In order of first appearance."""
        if self.name is not None:
            return [self.name]
        return list(dict.fromkeys(name for argument in self.arguments for name in argument.names()))

    def substitute(self, replacements: Mapping[str, "Expression"]) -> "Expression":
        if self.name is not None:
            return replacements.get(self.name, self)
        return Expression(self.head, tuple(argument.substitute(replacements) for argument in self.arguments))

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """At numbers, arrays or jets. Outside the domain of a function the result is NaN."""
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _evaluate(self, values: Mapping[str, Any]) -> Any:
        if not isinstance(self.head, str):
            return np.float64(self.head)
        if self.arguments:
            function = _OPERATORS.get(self.head) or _CALLS[self.head][1]
            return function(*[argument._evaluate(values) for argument in self.arguments])
        if self.head not in values:
            raise InputError(
                f"a formula uses the unknown name '{self.head}'; {suggestion(self.head, values)}"
            )
        value = values[self.head]
        return value if isinstance(value, jets.Jet) else np.asarray(value, dtype=float)[()]

    def __str__(self) -> str:
        head, arguments = self.head, self.arguments
        if not isinstance(head, str):
            return repr(float(head)).removesuffix(".0")
        if not arguments:
            return quoted(head)
        if head in _CALLS:
            return f"{head}({', '.join(map(str, arguments))})"
        if head == "-":
            return "-" + arguments[0]._within(4)
        binding = _BINDING[head]
        text = arguments[0]._within(binding + (head in "^+"))
        for argument in arguments[1:]:
            if head == "+" and argument.arguments and argument.head == "-":
                text += " - " + argument.arguments[0]._within(2)
            else:
                text += (" + " if head == "+" else head) + argument._within(binding + 1)
        return text

    def _within(self, binding: int) -> str:
        """The text, in brackets if it binds less tightly than its place needs."""
        if isinstance(self.head, str):
            own = _BINDING.get(self.head, 5) if self.arguments else 5
        else:
            own = 3 if math.copysign(1, self.head) < 0 else 5
        return str(self) if own >= binding else f"({self})"


def require_few_operations(count: int) -> None:
    """A parser calls it as it goes, so that a huge formula is refused before it is read to its end."""
    caps.require_at_most(count, MOST_OPERATIONS, "the number of operations in a formula")


def quoted(name: str) -> str:
    """The name as a formula spells it."""
    return name if _PLAIN_NAME.fullmatch(name) else "`" + name.replace("`", "``") + "`"


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Numbers, names, + − * / ^ (or **), brackets and `FUNCTIONS`. Odd names go in backticks."""
    caps.require_at_most(len(text), 20 * MOST_OPERATIONS, "the length of a formula")
    parser = _Parser(text)
    expression = parser.sum()
    parser.expect("")
    return expression


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = (
            (kind, match[kind], match.start(kind))
            for match in _TOKEN.finditer(text.rstrip())
            if (kind := match.lastgroup)
        )
        self.advance()
        self.level = self.operands = 0

    def advance(self) -> None:
        self.token = next(self.tokens, ("symbol", "", len(self.text)))

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-", "−"):
            terms.append(self.product() if sign == "+" else Expression("-", (self.product(),)))
        return _joined("+", terms)

    def product(self) -> Expression:
        factors = [self.signed()]
        while symbol := self.take("*", "/"):
            if symbol == "*":
                factors.append(self.signed())
            else:
                factors = [Expression("/", (_joined("*", factors), self.signed()))]
        return _joined("*", factors)

    def signed(self) -> Expression:
        self.level += 1
        caps.require_at_most(self.level, caps.NESTING, "the nesting of a formula")
        if sign := self.take("+", "-", "−"):
            result = self.signed() if sign == "+" else Expression("-", (self.signed(),))
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = Expression("^", (result, self.signed()))
        self.level -= 1
        return result

    def atom(self) -> Expression:
        if self.take("("):
            inside = self.sum()
            self.expect(")")
            return inside
        kind, word, _ = self.token
        if kind == "symbol":
            raise self.error("a number, a name or '('")
        if kind == "number" and not math.isfinite(float(word.replace("−", "-"))):
            raise self.error("a finite number")
        self.advance()
        self.operands += 1
        require_few_operations(self.operands)
        if kind == "number":
            return Expression(float(word.replace("−", "-")))
        if kind == "name" and self.take("("):
            return self.call(word)
        return Expression(word.replace("``", "`"))

    def call(self, word: str) -> Expression:
        name = word.lower()
        if name not in _CALLS:
            raise InputError(f"a formula calls the unknown function '{word}'; {suggestion(word, _CALLS)}")
        arguments = [self.sum()]
        while len(arguments) < _CALLS[name][0]:
            self.expect(",")
            arguments.append(self.sum())
        self.expect(")")
        return Expression(name, tuple(arguments))

    def take(self, *symbols: str) -> str | None:
        kind, word, _ = self.token
        if kind != "symbol" or word not in symbols:
            return None
        self.advance()
        return word

    def expect(self, symbol: str) -> None:
        if self.take(symbol) is None:
            raise self.error(f"'{symbol}'" if symbol else "an operator")

    def error(self, needed: str) -> InputError:
        _, word, at = self.token
        shown = self.text if len(self.text) <= 80 else f"…{self.text[max(at - 30, 0) : at + 30]}…"
        found = f"'{word[:30]}' at character {at + 1}" if word else "its end"
        return InputError(f"the formula '{shown}' needs {needed} in place of {found}")


def _joined(symbol: str, parts: list[Expression]) -> Expression:
    return parts[0] if len(parts) == 1 else Expression(symbol, tuple(parts))
