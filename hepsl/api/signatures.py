"""The signature and the docstring that `help()` and notebooks show, with the keywords of the option classes.

Editors and mypy read no running code, so tools/write_keywords.py writes the same into keywords.py.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from itertools import groupby
from typing import Any

from hepsl.options import Declaration, Options, declaration

_WIDTH = 110


@dataclass(frozen=True)
class Keyword:
    """An option, as Python sees it."""

    name: str
    owner: type[Options]
    annotation: str
    help: str

    @classmethod
    def all_of(cls, kind: type[Options]) -> list["Keyword"]:
        """Those that the class declares come before those that it inherits."""
        found = []
        for item in fields(kind):
            declared = declaration(item)
            syntax, annotation = declared.syntax, _annotation(declared)
            shown = item.default not in (None, ()) and item.default is not False
            parts = [
                " ".join(declared.help.replace("[default: ", "By default ").replace("]", ".").split()),
                syntax.in_python or (syntax.spelling and f"As text: `{syntax.spelling}`."),
                f"By default {item.default!r}." if shown else "",
            ]
            help = " ".join(filter(None, parts))
            found.append(cls(item.name, kind.owner(item.name), f"{annotation} | None", help))
        return sorted(found, key=lambda keyword: kind.__mro__.index(keyword.owner))


class _Unquoted(str):
    """An annotation that a signature prints as code."""

    __repr__ = str.__str__


def _annotation(declared: Declaration) -> str:
    annotation = declared.syntax.annotation_of_many if declared.many else declared.syntax.annotation
    return "bool | " * (declared.bare is not None) + annotation


def signature(
    function: Callable[..., Any], own: Mapping[str, Keyword], reading: Mapping[str, Keyword]
) -> inspect.Signature:
    """The function's arguments, its `own` keywords, and last the bare names of those that it hands to `load`."""
    written = inspect.signature(function)
    arguments = [
        one.replace(annotation=_Unquoted(one.annotation))
        for one in written.parameters.values()
        if one.kind is not one.VAR_KEYWORD
    ]
    # None, since a default that is passed on would override a recipe.
    keyword = inspect.Parameter("keyword", inspect.Parameter.KEYWORD_ONLY, default=None)
    arguments += [
        keyword.replace(name=one.name, annotation=_Unquoted(one.annotation)) for one in own.values()
    ]
    arguments += [keyword.replace(name=name) for name in reading]
    return inspect.Signature(arguments, return_annotation=_Unquoted(written.return_annotation))


def docstring(
    function: Callable[..., Any], own: Mapping[str, Keyword], reading: Mapping[str, Keyword]
) -> str:
    """Its `own` keywords follow its arguments. Those for `reading` the source come after the example."""
    head, returns, tail = (inspect.getdoc(function) or "").partition("\n\nReturns:")
    sections = [head + "".join(f"\n\n{one}" for one in _sections(own)) + returns + tail]
    if reading:
        sections += ["The other keywords say how the source is read, as in `load`.", *_sections(reading)]
    return "\n\n".join(sections)


def _sections(keywords: Mapping[str, Keyword]) -> list[str]:
    sections = []
    for subject, members in groupby(keywords.values(), lambda keyword: keyword.owner.subject()):
        lines = [f"    {one.name}: {one.help}" for one in members]
        wrapped = [
            line if len(line) <= _WIDTH else textwrap.fill(line, _WIDTH, subsequent_indent=" " * 8)
            for line in lines
        ]
        sections.append("\n".join([f"Keyword Args: {subject}", *wrapped]))
    return sections
