"""Options are declared once, as dataclass fields. Flags, recipe keys and keyword arguments follow from them.

Modules of options import nothing numerical, which keeps `hepsl --help` quick.
"""

import inspect
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from os import PathLike, fspath
from typing import Any, TypeVar

from hepsl.errors import InputError, suggestion

DEFAULT_SEED = 1
Self = TypeVar("Self", bound="Options")


@dataclass(frozen=True)
class Declaration:
    help: str
    type: Any
    many: bool
    choices: tuple[str, ...]
    metavar: str | None
    least: float | None
    formats: tuple[str, ...]
    path: bool
    bare: str | None = None


def option(
    default: Any,
    help: str,
    *,
    type: type = str,
    choices: Sequence[str] = (),
    metavar: str | None = None,
    least: float | None = None,
    formats: Sequence[str] = (),
    path: bool = False,
    bare: str | None = None,
) -> Any:
    """A bool default makes a switch, and a tuple one an option that may be repeated.

    `formats` names the kinds of source that it applies to, if not all. With `path`, a value that names a
    file is taken relative to the recipe that gives it. `bare` is what the flag means without a value, and
    `true` in a recipe or as a keyword.
    """
    kind = bool if isinstance(default, bool) else type
    declared = Declaration(
        help, kind, isinstance(default, tuple), tuple(choices), metavar, least, tuple(formats), path, bare
    )
    return field(default=default, metadata={"declaration": declared})


def declaration(item: "Field[Any]") -> Declaration:
    return item.metadata["declaration"]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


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
        declared = {item.name: declaration(item) for item in fields(cls)}
        for name in values:
            if name not in declared:
                raise InputError(f"unknown option '{name}'; {suggestion(name, declared)}")
        return cls(**{n: _checked(n, v, declared[n]) for n, v in values.items() if v is not None})

    @classmethod
    def among(cls: type[Self], values: Mapping[str, Any]) -> Self:
        """From those of the values that belong to this class."""
        return cls.of({name: value for name, value in values.items() if name in cls.names()})

    def changed(self) -> dict[str, Any]:
        """The options that are not at their default."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}


def assignments(items: Sequence[str], name: str) -> dict[str, str]:
    """The values of a repeated NAME=VALUE option."""
    for item in items:
        if "=" not in item:
            raise InputError(f"{flag(name)} takes NAME=VALUE, not '{item}'")
    return {key.strip(): value.strip() for key, _, value in (item.rpartition("=") for item in items)}


def _checked(name: str, value: Any, declared: Declaration) -> Any:
    if declared.bare is not None and isinstance(value, bool):
        value = [declared.bare] if value else []
    if not declared.many:
        return _checked_one(name, value, declared)
    if isinstance(value, Mapping):
        value = [f"{key}={_as_text(name, item, declared)}" for key, item in value.items()]
    elif _is_range(value, declared):
        value = _as_text(name, value, declared)
    items = value if isinstance(value, list | tuple) else [value]
    if declared.choices:
        items = [part.strip() for item in items for part in str(item).split(",")]
    return tuple(_checked_one(name, item, declared) for item in items)


def _is_range(value: Any, declared: Declaration) -> bool:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    return (
        is_pair and "LOW:HIGH" in (declared.metavar or "") and not any(isinstance(end, str) for end in value)
    )


def _as_text(name: str, value: Any, declared: Declaration) -> str:
    """What follows NAME=. A range may be a pair, with None for an open end."""
    if _is_range(value, declared):
        return ":".join("" if end is None else str(end) for end in value)
    if isinstance(value, list | tuple) or getattr(value, "shape", None):
        raise InputError(f"{flag(name)} takes {declared.metavar}, with text or one number for each name")
    return str(value)


def _checked_one(name: str, value: Any, declared: Declaration) -> Any:
    value = fspath(value) if isinstance(value, PathLike) else value
    if getattr(value, "shape", None) and value.size != 1:
        raise InputError(
            f"{flag(name)} takes no array; only a signal does, and sl_from_arrays the rest of an SL"
        )
    value = value.item() if hasattr(value, "item") else value
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and declared.type is str:
        value = str(value)
    elif (
        is_number
        and math.isfinite(value)
        and (declared.type is float or (declared.type is int and value % 1 == 0))
    ):
        value = declared.type(value)
    kind = str if isinstance(value, str) else value.__class__
    if kind is not declared.type or (declared.type is float and not math.isfinite(value)):
        needed = {str: "text", bool: "true or false", int: "a whole number", float: "a finite number"}[
            declared.type
        ]
        raise InputError(f"{flag(name)} takes {needed}, not {value!r}")
    if declared.choices:
        if value.lower() not in declared.choices:
            raise InputError(f"{flag(name)} cannot be '{value}'; {suggestion(value, declared.choices)}")
        return value.lower()
    if declared.least is not None and value < declared.least:
        raise InputError(f"{flag(name)} must be at least {declared.least:g}, not {value:g}")
    return value
