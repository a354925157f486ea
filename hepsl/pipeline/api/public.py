"""What every public function shares: keywords that come from option classes, notes and warnings.

`help()` and notebooks see the keywords in the signature and the docstring that are made here. Editors and mypy
read no running code, so tools/write_keywords.py writes the same into keywords.py.
"""

import inspect
import textwrap
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from itertools import groupby
from typing import Any, ParamSpec, TypeVar

from hepsl.errors import HepslWarning, InputError, suggestion
from hepsl.formats.files import tracking_inputs
from hepsl.messages import WARNING, collecting_notes, note, warn
from hepsl.options import Declaration, Options, declaration
from hepsl.parallel import one_blas_thread

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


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


def public(
    *kinds: type[Options], without: Collection[str] = (), ignoring: Sequence[type[Options]] = ()
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Gives a function the options of `kinds` as keywords, and its result the notes that the call made.

    Any other option of the classes in `ignoring` gets a note, and does not reach the function.
    """
    keywords = {one.name: one for kind in kinds for one in Keyword.all_of(kind) if one.name not in without}
    idle = {name for kind in ignoring for name in kind.names()}

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        signature = _signature(function, keywords)
        known = list(signature.parameters)

        def accepted(values: Mapping[str, Any]) -> dict[str, Any]:
            found = {}
            for name, value in values.items():
                if name in known or (name in without and name not in idle):
                    found[name] = value
                elif name not in idle:
                    raise InputError(f"unknown option '{name}'; {suggestion(name, known)}")
                elif value is not None:
                    note(f"{name} has no effect in {function.__name__}()")
            return found

        @wraps(function)
        def call(*arguments: Any, **values: Any) -> Any:
            with one_blas_thread(), tracking_inputs(), collecting_notes() as notes:
                result: Any = function(*arguments, **accepted(values))
            if new := [text for text in notes if text not in result.notes]:
                result = result.with_diagnostics(new)
            for text in result.notes:
                if text.startswith(WARNING):
                    warnings.warn(text.removeprefix(WARNING), HepslWarning, stacklevel=2)
            return result

        call.__doc__ = _docstring(function, keywords)
        vars(call).update(__signature__=signature, keywords=keywords)
        return call

    return decorate


def plotted(compute: Callable[[], Returned], plot: Any) -> Returned:
    """A picture that cannot be written is a warning, so that it loses no toys."""
    if plot is None:
        return compute()
    from hepsl.plots.files import plot_kind, write_plot

    plot_kind(plot)
    result = compute()
    try:
        write_plot(result, plot)
    except InputError as error:
        warn(str(error))
    return result


def _annotation(declared: Declaration) -> str:
    annotation = declared.syntax.annotation_of_many if declared.many else declared.syntax.annotation
    return "bool | " * (declared.bare is not None) + annotation


def _signature(function: Callable[..., Any], keywords: Mapping[str, Keyword]) -> inspect.Signature:
    written, keyword_only = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    own = [
        one.replace(annotation=_Unquoted(one.annotation))
        for one in written.parameters.values()
        if one.kind is not one.VAR_KEYWORD
    ]
    # None, since a default that is passed on would override a recipe.
    added = [
        inspect.Parameter(one.name, keyword_only, default=None, annotation=_Unquoted(one.annotation))
        for one in keywords.values()
    ]
    return inspect.Signature([*own, *added], return_annotation=_Unquoted(written.return_annotation))


def _docstring(function: Callable[..., Any], keywords: Mapping[str, Keyword]) -> str:
    sections = [inspect.getdoc(function) or ""]
    for subject, members in groupby(keywords.values(), lambda keyword: keyword.owner.subject()):
        lines = [f"    {one.name}: {one.help}" for one in members]
        wrapped = [
            line if len(line) <= 110 else textwrap.fill(line, 110, subsequent_indent=" " * 8)
            for line in lines
        ]
        sections.append("\n".join([f"Keyword Args: {subject}", *wrapped]))
    return "\n\n".join(sections)
