"""The references of the commands, of the Python API and of what hepsl supports, from the code."""

from collections.abc import Collection
from dataclasses import fields, is_dataclass
from html import escape
from importlib import import_module
from inspect import Signature, cleandoc, getdoc, isclass, signature, unwrap
from typing import Any

import click

from hepsl.cli import hepsl as command_line
from hepsl.cli.help import DeclaredFlag
from hepsl.exporters.registry import EXPORTERS
from hepsl.models.expressions import FUNCTIONS
from hepsl.models.interpolations import INTERPOLATIONS
from hepsl.models.modifiers import MODIFIERS
from hepsl.readers.combine.rows import TABLE_TYPES
from hepsl.readers.roofit.classes import CLASSES

_MODULES = ("hepsl", "hepsl.theory", "hepsl.unbinned", "hepsl.readers.plugin", "hepsl.exporters")
_MEMBERS = ("kind", "bins", "provenance", "twice_nll", "gradient", "passed", "ok", "failed", "fixing")
"""What is public in a class besides its fields. Whatever the reference shows must be kept for good."""
_ONLY = {
    "Source": ("file", "opened", "text", "document", "mapping", "root_classes"),
    "ExportRequest": ("model", "simplified", "output", "options", "forms"),
    "Exporter": ("options", "file_name", "export"),
}
"""The public members of the classes that also have internal fields, or none."""


def api_reference() -> str:
    parts = [
        "# Every function and class",
        "[Python API](api.md) is the introduction. Besides the attributes below, "
        "every result and model has `diagnostics`, and their texts as `notes`.",
    ]
    subjects: dict[str, dict[str, None]] = {}
    shown: list[Any] = []
    for module in map(import_module, _MODULES):
        parts.append(f"## {module.__name__}")
        items = {name: getattr(module, name) for name in module.__all__ if name != "__version__"}
        for name, item in sorted(items.items(), key=lambda pair: isclass(pair[1])):
            if item not in shown:
                parts.append(_entry(module.__name__, name, item))
                shown.append(item)
            own = {}
            for keyword in getattr(item, "keywords", {}).values():
                row = f"| `{keyword.name}` | {plain_text(keyword.help)} |"
                subjects.setdefault(keyword.owner.subject(), {})[row] = own[keyword.owner.subject()] = None
            if own:
                parts.append(f"**Keywords:** {_links(own)}.")
    parts += ["## Keywords", "`help(hepsl.limit)` lists exactly those that one function takes."]
    for subject, rows in subjects.items():
        parts += [f"### {subject}", _table("Keyword", rows)]
    return "\n\n".join(parts)


def _entry(module: str, name: str, item: Any) -> str:
    if isclass(item):
        # Users only read the classes of hepsl itself, and build most of the others.
        arguments = "()" if module == "hepsl" or name in _ONLY else _signature(item)
        lines = [f".. autoclass:: {module}.{name}{arguments}"]
        if members := _ONLY.get(name) or _members(item):
            lines += [f"   :members: {', '.join(members)}", "   :undoc-members:"]
    else:
        lines = [f".. autofunction:: {module}.{name}{_signature(item)}"]
    return "\n".join(["```{eval-rst}", *lines, "```"])


def _members(kind: type) -> list[str]:
    declared = [field.name for field in fields(kind)] if is_dataclass(kind) else []
    known = [one for one in _MEMBERS if hasattr(kind, one) or one in getattr(kind, "__annotations__", ())]
    return [
        one for one in dict.fromkeys(declared + known) if one != "diagnostics" and not one.startswith("_")
    ]


def _signature(item: Any) -> str:
    """As it is written, without types. A function's public signature lists up to 70 keywords."""
    parameters = signature(unwrap(item)).parameters.values()
    return str(
        Signature([one.replace(annotation=one.empty) for one in parameters if one.name != "diagnostics"])
    )


def supported_reference() -> str:
    parts = ["# Supported classes and types"]
    for title, entries in (("Modifiers", MODIFIERS), ("Interpolations", INTERPOLATIONS)):
        rows = [
            f"| `{name}` | {plain_text(' '.join(str(getdoc(one)).split()))} |"
            for name, one in entries.items()
        ]
        parts += [
            f"## {title}",
            "These are for [model files](model-format.md).",
            _table("Name", rows),
        ]
    lists = {
        "Functions in formulas": FUNCTIONS,
        "Types of a datacard's nuisance rows": TABLE_TYPES,
        "Classes of functions and densities in a RooWorkspace": CLASSES,
        "Exports": EXPORTERS.names(),
    }
    for title, names in lists.items():
        parts += [f"## {title}", ", ".join(f"`{name}`" for name in sorted(names))]
    return "\n\n".join(parts)


def command_reference() -> str:
    """Each command with its own flags. Those that many commands share are listed once, by subject."""
    parts = ["# Every command and flag", "[Commands](commands.md) is the introduction."]
    subjects: dict[str, dict[str, None]] = {}
    for name, command in sorted(command_line.commands.items()):
        context = click.Context(command, info_name=f"hepsl {name}")
        own, shared = [], {}
        for flag in command.params:
            if not isinstance(flag, click.Option) or flag.hidden or flag.name == "help_all":
                continue
            if isinstance(flag, DeclaredFlag) and flag.is_folded:
                subject = flag.owner.subject()
                subjects.setdefault(subject, {})[_row(flag, context)] = None
                shared[subject] = None
            else:
                own.append(_row(flag, context))
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        parts += [
            f"## hepsl {name}",
            f"```text\n{usage}\n```",
            plain_text(cleandoc(command.help or "")),
            _table("Flag", own),
        ]
        if shared:
            parts.append(f"More flags: {_links(shared)}.")
    parts += ["## Shared flags", "`hepsl COMMAND --help-all` lists those that one command takes."]
    for subject, rows in subjects.items():
        parts += [f"### {subject}", _table("Flag", rows)]
    return "\n\n".join(parts)


def _row(flag: click.Option, context: click.Context) -> str:
    names, meaning = flag.get_help_record(context) or ("", "")
    names = names.replace("|", "\\|")
    return f"| `{names}` | {plain_text(meaning)} |"


def _table(kind: str, rows: Collection[str]) -> str:
    return "\n".join([f"| {kind} | Meaning |", "|---|---|", *rows]) if rows else ""


def plain_text(text: str) -> str:
    """Help is plain text, in which a glob's star is no emphasis."""
    marks = {ord(mark): f"&#{ord(mark)};" for mark in "*|["}
    pieces = enumerate(text.split("`"))
    return "`".join(piece if at % 2 else escape(piece, quote=False).translate(marks) for at, piece in pieces)


def _links(headings: Collection[str]) -> str:
    return " · ".join(f"[{heading}](#{_anchor(heading)})" for heading in headings)


def _anchor(heading: str) -> str:
    return "".join(c for c in heading.lower().replace(" ", "-") if c.isalnum() or c == "-")
