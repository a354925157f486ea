"""MkDocs hook: the references of the commands and of the Python API, from the code."""

import json
from collections.abc import Collection
from dataclasses import fields, is_dataclass
from html import escape
from importlib import import_module
from inspect import cleandoc, isclass
from typing import Any

import click
from mkdocs.structure.files import File, Files

import hepsl
from hepsl.cli import hepsl as command_line
from hepsl.cli.help import DeclaredFlag

_MODULES = ("hepsl", "hepsl.theory", "hepsl.unbinned")
_MEMBERS = (
    "kind",
    "bins",
    "provenance",
    "passed",
    "ok",
    "failed",
    "notes",
    "diagnostics",
    "fixing",
    "to_dict",
)
"""What is public in a class besides its fields. Whatever the reference shows must be kept for good."""


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "reference/commands.md", content=command_reference()))
    files.append(File.generated(config, "reference/api.md", content=api_reference()))
    return files


def api_reference() -> str:
    parts = ["# API reference", "Every public name. [Python API](../api.md) is the introduction."]
    subjects: dict[str, dict[str, None]] = {}
    for module in map(import_module, _MODULES):
        parts.append(f"## {module.__name__}")
        items = {name: getattr(module, name) for name in module.__all__ if name != "__version__"}
        for name, item in sorted(items.items(), key=lambda pair: isclass(pair[1])):
            parts.append(_entry(name, item))
            own = {}
            for keyword in getattr(item, "keywords", {}).values():
                row = f"| `{keyword.name}` | {_text(keyword.help)} |"
                subjects.setdefault(keyword.owner.subject(), {})[row] = own[keyword.owner.subject()] = None
            if own:
                parts.append(f"**Keywords:** {_links(own)}.")
    parts += ["## Keywords", "`help(hepsl.limit)` lists exactly those that one function takes."]
    for subject, rows in subjects.items():
        parts += [f"### {subject}", _table("Keyword", rows)]
    return "\n\n".join(parts)


def _entry(name: str, item: Any) -> str:
    """mkdocstrings reads the source, so it is told where the name is defined."""
    options: dict[str, Any] = {"heading": name, "toc_label": name}
    if isclass(item):
        declared = [field.name for field in fields(item)] if is_dataclass(item) else []
        members = [one for one in dict.fromkeys([*declared, *_MEMBERS]) if not one.startswith("_")]
        # Users build the classes of the submodules, and only read those of hepsl itself.
        is_built = name not in hepsl.__all__
        options |= {"members": members, "merge_init_into_class": is_built, "separate_signature": is_built}
    return f"::: {item.__module__}.{item.__qualname__}\n    options: {json.dumps(options)}"


def command_reference() -> str:
    """Each command with its own flags. Those that many commands share are listed once, by subject."""
    parts = ["# Command reference", "Every command and flag. [Commands](../commands.md) is the introduction."]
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
            _text(cleandoc(command.help or "")),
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
    return f"| `{names}` | {_text(meaning)} |"


def _table(kind: str, rows: Collection[str]) -> str:
    return "\n".join([f"| {kind} | Meaning |", "|---|---|", *rows]) if rows else ""


def _text(text: str) -> str:
    """Help is plain text, in which a glob's star is no emphasis."""
    marks = {ord(mark): f"&#{ord(mark)};" for mark in "*|["}
    pieces = enumerate(text.split("`"))
    return "`".join(piece if at % 2 else escape(piece, quote=False).translate(marks) for at, piece in pieces)


def _links(headings: Collection[str]) -> str:
    return " · ".join(f"[{heading}](#{_anchor(heading)})" for heading in headings)


def _anchor(heading: str) -> str:
    return "".join(c for c in heading.lower().replace(" ", "-") if c.isalnum() or c == "-")
