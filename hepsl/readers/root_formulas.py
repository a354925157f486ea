"""ROOT's formulas as ours. They are C++, with `^` for a power: so they have conditions, and whole numbers."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from hepsl import caps
from hepsl.diagnostics import warn
from hepsl.errors import InputError, suggestion
from hepsl.models.expressions import FUNCTIONS, Expression, parse, require_few_operations

_TOKEN = re.compile(
    r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|@\d+|x\[\d+\]|[^\W\d]\w*(?:::\w+)?|\*\*|[=!]==|[<>=!]=|&&|\|\||\S",
    re.ASCII,
)
_LEVELS = (("||",), ("&&",), ("==", "!=", "===", "!=="), ("<", ">", "<=", ">="), ("+", "-"), ("*", "/"))
_CONDITIONS = {
    "||": "where(abs(a) + abs(b), 1, 0)",
    "&&": "where(abs(a), where(abs(b), 1, 0), 0)",
    "==": "where(abs(a - b), 0, 1)",
    "!=": "where(abs(a - b), 1, 0)",
    "===": "where(abs(a - b), 0, 1)",
    "!==": "where(abs(a - b), 1, 0)",
    "<": "where(b - a, 1, 0)",
    ">": "where(a - b, 1, 0)",
    "<=": "where(a - b, 0, 1)",
    ">=": "where(b - a, 0, 1)",
}
_CALLS = {
    **{name: f"{name}({'a' if count == 1 else 'a, b'})" for name, (count, _) in FUNCTIONS.items()},
    "fabs": "abs(a)",
    "fmax": "max(a, b)",
    "fmin": "min(a, b)",
    "power": "pow(a, b)",
    "sq": "a^2",
    "cosh": "(exp(a) + exp(-a)) / 2",
    "sinh": "(exp(a) - exp(-a)) / 2",
    "asin": "2*atan(a/(1 + sqrt(1 - a^2)))",
    "acos": f"{math.pi / 2!r} - 2*atan(a/(1 + sqrt(1 - a^2)))",
    "asinh": "where(a, log(a + sqrt(a^2 + 1)), -log(sqrt(a^2 + 1) - a))",
    "acosh": "log(a + sqrt(a^2 - 1))",
    "atanh": "log((1 + a)/(1 - a))/2",
    "erfc": "1 - erf(a)",
    "gaus": "exp(-((a - b)/c)^2/2)",
    "ln": "log(a)",
    "log2": "log(a)/log(2)",
    "hypot": "sqrt(a^2 + b^2)",
    "pi": repr(math.pi),
    "e": repr(math.e),
}


@dataclass(frozen=True)
class RootFormula:
    expression: Expression
    truncated: tuple[str, ...]
    """The divisions of whole numbers that lost a remainder, like "1/2 is 0"."""

    def applied_to(self, arguments: Mapping[str, Expression], place: str) -> Expression:
        """With its `arguments`, by name or as `@0`, put in. `place` says in a message where it stands."""
        for division in self.truncated:
            warn(
                "formula_convention",
                f"{place}: as in Combine, {division}, since both are whole numbers; 1.0/2 is a half",
            )
        values = {"pi": Expression(math.pi), **arguments}
        if unknown := [word for word in self.expression.names() if word not in values]:
            raise InputError(f"{place}: the formula uses {unknown[0]}, which is not among its arguments")
        return self.expression.substitute(values)


@dataclass(frozen=True)
class _Typed:
    expression: Expression
    is_whole: bool = False


def parse_root_formula(text: str, *, truncates: bool = True) -> RootFormula:
    """Arguments by position, `@0` or `x[0]`, become the names `@0`. Unless it `truncates`, 1/2 is a half."""
    parser = _RootParser(text, truncates)
    found = parser.choice()
    parser.expect("")
    return RootFormula(found.expression, tuple(parser.truncated))


def _filled(pattern: str, *parts: _Typed) -> Expression:
    return parse(pattern).substitute(
        {name: part.expression for name, part in zip("abc", parts, strict=False)}
    )


def _joined(head: str, parts: list[_Typed]) -> _Typed:
    if len(parts) == 1:
        return parts[0]
    return _Typed(
        Expression(head, tuple(part.expression for part in parts)), all(part.is_whole for part in parts)
    )


class _RootParser:
    def __init__(self, text: str, truncates: bool) -> None:
        self.truncates = truncates
        self.text, self.tokens = text, ["", *reversed(_TOKEN.findall(text))]
        self.truncated: list[str] = []
        self.depth = self.operands = 0

    def choice(self) -> _Typed:
        condition = self.binary(0)
        if not self.take("?"):
            return condition
        chosen = self.nested(self.choice)
        self.expect(":")
        other = self.nested(self.choice)
        both_whole = chosen.is_whole and other.is_whole
        return _Typed(_filled("where(abs(a), b, c)", condition, chosen, other), both_whole)

    def binary(self, level: int) -> _Typed:
        """The operators of this level and of those that bind more tightly, from left to right."""
        # A long sum is joined once, at its end, which keeps the time linear.
        head, parts = "", [self.signed()]
        while symbol := self.take(*(symbol for symbols in _LEVELS[level:] for symbol in symbols)):
            own = next(at for at, symbols in enumerate(_LEVELS) if symbol in symbols)
            right, joint = self.binary(own + 1), {"+": "+", "-": "+", "*": "*"}.get(symbol, "")
            if joint != head:
                head, parts = joint, [_joined(head, parts)]
            if not joint:
                parts = [self.applied(symbol, parts[0], right)]
            else:
                parts.append(_Typed(_filled("-a", right), right.is_whole) if symbol == "-" else right)
        return _joined(head, parts)

    def applied(self, symbol: str, left: _Typed, right: _Typed) -> _Typed:
        if symbol in _CONDITIONS:
            return _Typed(_filled(_CONDITIONS[symbol], left, right), True)
        result, whole = _filled(f"a {symbol} b", left, right), left.is_whole and right.is_whole
        if not whole or not self.truncates:
            return _Typed(result, whole)
        if result.names() or not math.isfinite(exact := float(result.evaluate({}))):
            raise InputError(f"the formula '{self.text[:80]}' divides whole numbers; write 2.0 for 2")
        if exact % 1:
            self.truncated.append(f"{result} is {math.trunc(exact)}")
        return _Typed(Expression(float(math.trunc(exact))), True)

    def signed(self) -> _Typed:
        if symbol := self.take("+", "-", "!"):
            inner = self.nested(self.signed)
            pattern = {"+": "a", "-": "-a", "!": "where(abs(a), 0, 1)"}[symbol]
            return _Typed(_filled(pattern, inner), inner.is_whole or symbol == "!")
        base = self.atom()
        return _Typed(_filled("a^b", base, self.nested(self.signed))) if self.take("^", "**") else base

    def atom(self) -> _Typed:
        if self.take("("):
            inside = self.nested(self.choice)
            self.expect(")")
            return inside
        word = self.tokens[-1]
        if not re.match(r"\w|[@.]\d", word):
            raise self.error("a number, a name or '('")
        self.tokens.pop()
        self.operands += 1
        require_few_operations(self.operands)
        if position := re.fullmatch(r"@(\d+)|x\[(\d+)\]", word):
            return _Typed(Expression(f"@{position[1] or position[2]}"))
        if word[0] in "0123456789.":
            return _Typed(parse(word), word.isdigit())
        return self.call(word) if self.take("(") else _Typed(Expression(word))

    def call(self, word: str) -> _Typed:
        name = word.rpartition("::")[2].lower()
        if name not in _CALLS:
            raise InputError(f"a formula calls the unknown function '{word}'; {suggestion(name, _CALLS)}")
        arguments = []
        for at in range(len(parse(_CALLS[name]).names())):
            if at:
                self.expect(",")
            arguments.append(self.nested(self.choice))
        self.expect(")")
        is_whole = name in ("abs", "max", "min") and all(one.is_whole for one in arguments)
        return _Typed(_filled(_CALLS[name], *arguments), is_whole)

    def nested(self, part: Callable[[], _Typed]) -> _Typed:
        self.depth += 1
        caps.require_at_most(self.depth, caps.NESTING, "the nesting of a formula")
        found = part()
        self.depth -= 1
        return found

    def take(self, *symbols: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in symbols else None

    def expect(self, symbol: str) -> None:
        if self.take(symbol) is None:
            raise self.error(f"'{symbol}'" if symbol else "an operator")

    def error(self, needed: str) -> InputError:
        found = f"'{self.tokens[-1][:30]}'" if self.tokens[-1] else "its end"
        return InputError(f"the formula '{self.text[:80]}' needs {needed} in place of {found}")
