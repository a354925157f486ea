"""Options are declared once, as dataclass fields. Flags, recipe keys and keyword arguments follow from them.

Modules of options import nothing numerical, which keeps `hepsl --help` quick.
"""

import inspect
import keyword
import re
from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

from hepsl.errors import InputError, suggestion
from hepsl.option_values import Plain, Syntax

DEFAULT_SEED = 1
Self = TypeVar("Self", bound="Options")


@dataclass(frozen=True)
class Declaration:
    """What `option` was told."""

    help: str
    syntax: Syntax
    many: bool
    metavar: str | None = None
    formats: tuple[str, ...] = ()
    path: bool = False
    bare: str | None = None

    @property
    def plain(self) -> Plain:
        """What one flag, or one item of a recipe, holds before it is parsed."""
        return self.syntax if isinstance(self.syntax, Plain) else Plain()

    def parse(self, given: Any, name: str) -> Any:
        """The typed value of the option `name`; a tuple of them if it may be repeated."""
        if self.bare is not None and isinstance(given, bool):
            given = [self.bare] if given else []
        if not self.many:
            return self.syntax.parse(given, flag(name))
        return tuple(self.syntax.parse(item, flag(name)) for item in self.syntax.items(given))


def option(
    default: Any,
    help: str,
    *,
    type: type = str,
    choices: Sequence[str] = (),
    least: float | None = None,
    syntax: Syntax | None = None,
    metavar: str | None = None,
    formats: Sequence[str] = (),
    path: bool = False,
    bare: str | None = None,
) -> Any:
    """Declares a field of an `Options` class.

    Args:
        default: A bool makes a switch, and a tuple an option that may be repeated.
        help: One sentence, for `--help` and the docstrings.
        type: `str`, `Path`, `int` or `float`.
        choices: The words that it may be.
        least: The smallest number that it may be.
        syntax: For a value with parts, such as NAME=VALUE, in place of the last three.
        metavar: How help shows the value.
        formats: The kinds of source that it applies to, if not all.
        path: A value that names a file is relative to the recipe that gives it.
        bare: What the flag means without a value, and `true` in a recipe or as a keyword.
    """
    kind = bool if isinstance(default, bool) else Path if path else type
    syntax = syntax or Plain(kind, tuple(choices), least)
    many = isinstance(default, tuple)
    declared = Declaration(help, syntax, many, metavar or syntax.spelling, tuple(formats), path, bare)
    return field(default=default, metadata={"declaration": declared})


def declaration(item: "Field[Any]") -> Declaration:
    return item.metadata["declaration"]


def flag(name: str) -> str:
    return "--" + name.removesuffix("_").replace("_", "-")


def python_name(key: str) -> str:
    """The option that a recipe's key sets. One that Python reserves, such as `as`, ends in an underscore."""
    return key + "_" * keyword.iskeyword(key)


@dataclass(frozen=True)
class Options:
    """`SUBJECT` heads the options that a class declares in `--help-all`; without it, the class's name does."""

    @classmethod
    def subject(cls) -> str:
        words = re.findall("[A-Z][a-z]+|[A-Z]+(?![a-z])", cls.__name__.removesuffix("Options"))
        return vars(cls).get("SUBJECT", " ".join(words))

    @classmethod
    def owner(cls, name: str) -> type["Options"]:
        """The class, of this one and its bases, that declares an option."""
        return next(base for base in cls.__mro__ if name in inspect.get_annotations(base))

    @classmethod
    def names(cls) -> list[str]:
        return [item.name for item in fields(cls)]

    @classmethod
    def of(cls: type[Self], values: Mapping[str, Any]) -> Self:
        """From users' values, each checked. None means not given."""
        return cls(**parsed(values, [cls]))

    @classmethod
    def among(cls: type[Self], values: Mapping[str, Any]) -> Self:
        """From those of the values that belong to this class."""
        names = cls.names()
        return cls.of({name: value for name, value in values.items() if name in names})

    def changed(self) -> dict[str, Any]:
        """The options that are not at their default."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}


def declarations(*kinds: type[Options]) -> dict[str, Declaration]:
    return {item.name: declaration(item) for kind in kinds for item in fields(kind)}


def parsed(values: Mapping[str, Any], kinds: Sequence[type[Options]]) -> dict[str, Any]:
    """The typed values of the options that are given, which must belong to one of these classes."""
    declared, values = declarations(*kinds), {python_name(key): value for key, value in values.items()}
    for name in values:
        if name not in declared:
            raise InputError(f"unknown option '{name}'; {suggestion(name, declared)}")
    return {name: declared[name].parse(value, name) for name, value in values.items() if value is not None}
