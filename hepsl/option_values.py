"""The values that options take. Text from a flag, a recipe or a keyword becomes a typed value here, and only here.

A `Syntax` takes a value that it has made unchanged, and `str` of that value is its text again.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from hepsl import caps
from hepsl.errors import InputError, suggestion
from hepsl.numerals import to_number

Value = TypeVar("Value")
_NEEDED = {str: "text", bool: "true or false", int: "a whole number", float: "a finite number"}
_AFTER_A_VALUE = re.compile(r"(=[-+−\d\s.:eEinf]*),")


@dataclass(frozen=True)
class Assignment(Generic[Value]):
    """NAME=VALUE. A name that is left out is empty."""

    name: str
    value: Value

    def __str__(self) -> str:
        return "=".join(spelled(part) for part in (self.name or None, self.value) if part is not None)


class Bounds(NamedTuple):
    """LOW:HIGH."""

    low: float
    high: float

    def __str__(self) -> str:
        return ":".join(spelled(end) if math.isfinite(end) else "" for end in self)


class Ratio(NamedTuple):
    """OLD:NEW, or a plain factor."""

    old: float
    new: float

    @property
    def factor(self) -> float:
        return self.new / self.old

    def __str__(self) -> str:
        return ":".join(map(spelled, self[self.old == 1 :]))


def spelled(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


class Syntax(ABC):
    """How the values of an option are written."""

    annotation: str
    """What a keyword takes, in the names of `hepsl.api.arguments`."""
    spelling: str | None = None
    """The text form, if it has parts."""
    in_python = ""
    """What a keyword takes besides that text."""

    @abstractmethod
    def parse(self, given: Any, flag: str) -> Any:
        """One typed value. `flag` names the option in an error."""

    def items(self, given: Any) -> list[Any]:
        """What to parse one by one, for an option that may be repeated."""
        return list(given) if isinstance(given, list | tuple) else [given]

    @property
    def annotation_of_many(self) -> str:
        return f"{self.annotation} | Sequence[{self.annotation}]"


class Plain(Syntax):
    """Text, a path, a switch or a number; perhaps one of some `choices`, or no less than `least`."""

    def __init__(self, kind: type = str, choices: tuple[str, ...] = (), least: float | None = None) -> None:
        self.kind, self.choices, self.least = str if kind is Path else kind, choices, least
        self.annotation = "FilePath" if kind is Path else kind.__name__
        if choices:
            self.annotation = "Literal[" + ", ".join(f'"{choice}"' for choice in choices) + "]"

    def items(self, given: Any) -> list[Any]:
        found = super().items(given)
        return [part.strip() for item in found for part in str(item).split(",")] if self.choices else found

    def parse(self, given: Any, flag: str) -> Any:
        value = fspath(given) if isinstance(given, PathLike) else given
        if getattr(value, "shape", None) and value.size != 1:
            raise InputError(
                f"{flag} takes no array; only a signal does, and sl_from_arrays the rest of an SL"
            )
        value = value.item() if hasattr(value, "item") else value
        if isinstance(value, int | float) and not isinstance(value, bool):
            is_exact = math.isfinite(value) and (self.kind is float or (self.kind is int and value % 1 == 0))
            value = self.kind(value) if is_exact or self.kind is str else value
        kind = str if isinstance(value, str) else type(value)
        if kind is not self.kind or (kind is float and not math.isfinite(value)):
            raise InputError(f"{flag} takes {_NEEDED[self.kind]}, not {value!r}")
        if self.choices:
            if value.lower() not in self.choices:
                raise InputError(f"{flag} cannot be '{value}'; {suggestion(value, self.choices)}")
            return value.lower()
        if self.least is not None and value < self.least:
            raise InputError(f"{flag} must be at least {self.least:g}, not {value:g}")
        return value


class Number(Syntax):
    """A float, also as text."""

    annotation = "float"

    def parse(self, given: Any, flag: str) -> float:
        number = to_number(given) if isinstance(given, str) else Plain(float).parse(given, flag)
        if number is None:
            raise InputError(f"{flag}: '{given}' is no number")
        return number


class Interval(Syntax):
    """`Bounds`, from LOW:HIGH or a pair. An end that is left out, or None, is open."""

    annotation = "tuple[float | None, float | None]"

    def parse(self, given: Any, flag: str) -> Bounds:
        parts = given.split(":") if isinstance(given, str) else given
        if isinstance(parts, list | tuple) and len(parts) == 2:
            low, high = _end(parts[0], -math.inf, flag), _end(parts[1], math.inf, flag)
            if low is not None and high is not None and low < high:
                return Bounds(low, high)
        raise InputError(f"{flag} takes LOW:HIGH like -5:5, or 0: for no upper bound, not {given!r}")

    def items(self, given: Any) -> list[Any]:
        is_pair = isinstance(given, list | tuple) and len(given) == 2
        is_one = is_pair and not any(isinstance(end, str | Assignment) for end in given)
        return [given] if is_one else super().items(given)


def _end(given: Any, if_open: float, flag: str) -> float | None:
    if isinstance(given, str):
        return if_open if given.strip().lstrip("+-") in ("", "inf") else to_number(given)
    is_open = given is None or (isinstance(given, float) and math.isinf(given))
    return if_open if is_open else Plain(float).parse(given, flag)


class Factor(Syntax):
    """A positive `Ratio`."""

    annotation, spelling = "float | str", "FACTOR|OLD:NEW"

    def parse(self, given: Any, flag: str) -> Ratio:
        if isinstance(given, Ratio):
            return given
        parts = given.split(":") if isinstance(given, str) else None
        numbers = [to_number(part) or 0.0 for part in parts] if parts else [Plain(float).parse(given, flag)]
        if len(numbers) > 2 or min(numbers) <= 0:
            raise InputError(f"{flag} takes a factor like 2, or OLD:NEW like 139:3000, not '{given}'")
        return Ratio(*[1.0, *numbers][-2:])


class Named(Syntax):
    """`Assignment`s, from NAME=VALUE or a dict.

    Args:
        spelling: The text form, for help and errors.
        value: The syntax of what follows the "=".
        optional: The side that may be left out. A value is then None.
        at_first: Split at the first "=", for values that may hold one. By default names may.
        listed: One text may hold several, with commas after their values.
    """

    annotation = "str"

    def __init__(
        self,
        spelling: str,
        value: Syntax | None = None,
        *,
        optional: Literal["name", "value"] | None = None,
        at_first: bool = False,
        listed: bool = False,
    ) -> None:
        self.spelling, self.value, self.optional = spelling, value or Plain(), optional
        self.at_first, self.listed = at_first, listed

    @property
    def annotation_of_many(self) -> str:
        alone = (
            f"{self.value.annotation} | "
            if self.optional == "name" and self.value.annotation != "str"
            else ""
        )
        return f"{alone}{super().annotation_of_many} | Mapping[str, Any]"

    def items(self, given: Any) -> list[Any]:
        if isinstance(given, Mapping):
            return [Assignment(str(name), value) for name, value in given.items()]
        found = self.value.items(given)
        return [part for item in found for part in self._parts(item)] if self.listed else found

    def parse(self, given: Any, flag: str) -> Assignment[Any]:
        given = fspath(given) if isinstance(given, PathLike) else given
        name, value = (given.name, given.value) if isinstance(given, Assignment) else self._sides(given)
        if (not name and self.optional != "name") or (value is None and self.optional != "value"):
            raise InputError(f"{flag} takes {self.spelling}, not '{given}'")
        if getattr(value, "shape", None):
            raise InputError(f"{flag} takes {self.spelling}, with text or one number for each name")
        return Assignment(name, None if value is None else self.value.parse(value, flag))

    def _sides(self, given: Any) -> tuple[str, Any]:
        if isinstance(given, str) and "=" in given:
            name, _, value = given.partition("=") if self.at_first else given.rpartition("=")
            return name.strip(), value.strip()
        return ("", given) if self.optional == "name" else (str(given).strip(), None)

    @staticmethod
    def _parts(item: Any) -> list[Any]:
        return _AFTER_A_VALUE.sub("\\1\0", item).split("\0") if isinstance(item, str) else [item]


def number_in(value: Any, name: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} takes a number, not {value!r}") from None


def scan_values(given: Any, name: str) -> list[float]:
    """One number or several; or as text, a list like 0,0.5,1, or START:STOP:COUNT."""
    if not isinstance(given, str):
        given = given.tolist() if hasattr(given, "tolist") else given
        return [number_in(value, name) for value in (given if isinstance(given, Iterable) else [given])]
    parts = [to_number(part) for part in given.split(":" if ":" in given else ",")]
    values = [part for part in parts if part is not None]
    if len(values) == len(parts) and ":" not in given:
        return values
    if len(values) != len(parts) or len(values) != 3 or values[2] % 1 or values[2] < 2:
        raise InputError(f"{name} takes numbers like 0,0.5,1, or START:STOP:COUNT like 0:2:21, not '{given}'")
    start, stop, count = values[0], values[1], int(values[2])
    caps.require_at_most(count, caps.SCAN_POINTS, "the number of scan points")
    return [
        float(f"{(start * (count - 1 - step) + stop * step) / (count - 1):.15g}") for step in range(count)
    ]
