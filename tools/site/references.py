"""MkDocs hook: the references of the commands and of the Python API, from the code."""

from html import escape
from importlib import import_module
from inspect import cleandoc
from typing import Any

import click
from mkdocs.structure.files import File, Files

from hepsl.cli import hepsl as command_line
from hepsl.cli.help import DeclaredFlag

_MODULES = ("hepsl", "hepsl.theory", "hepsl.unbinned")


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "reference/commands.md", content=command_reference()))
    files.append(File.generated(config, "reference/api.md", content=api_reference()))
    return files


def api_reference() -> str:
    parts = ["# API reference", "Every public name. [Python API](../api.md) is the introduction."]
    for module in map(import_module, _MODULES):
        parts.append(f"## {module.__name__}")
        names = [name for name in module.__all__ if name != "__version__"]
        # Functions first, then classes.
        parts += [_entry(name, getattr(module, name)) for name in sorted(names, key=lambda n: n[0].isupper())]
    return "\n\n".join(parts)


def _entry(name: str, item: Any) -> str:
    """mkdocstrings reads the source, so it is told where the name is defined."""
    return f"::: {item.__module__}.{item.__qualname__}\n    options: {{heading: {name}, toc_label: {name}}}"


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
                shared[subject] = f"[{subject}](#{_anchor(subject)})"
            else:
                own.append(_row(flag, context))
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        parts += [
            f"## hepsl {name}",
            f"```text\n{usage}\n```",
            _text(cleandoc(command.help or "")),
            _table(own),
        ]
        if shared:
            parts.append(f"More flags: {' · '.join(shared.values())}.")
    parts += ["## Shared flags", "`hepsl COMMAND --help-all` lists those that one command takes."]
    for subject, rows in subjects.items():
        parts += [f"### {subject}", _table(list(rows))]
    return "\n\n".join(parts)


def _row(flag: click.Option, context: click.Context) -> str:
    names, meaning = flag.get_help_record(context) or ("", "")
    return f"| `{names}` | {_text(meaning)} |"


def _table(rows: list[str]) -> str:
    return "\n".join(["| Flag | Meaning |", "|---|---|", *rows]) if rows else ""


def _text(text: str) -> str:
    """Help is plain text, in which a glob's star is no emphasis."""
    return escape(text, quote=False).translate({ord(mark): f"&#{ord(mark)};" for mark in "*|["})


def _anchor(heading: str) -> str:
    return "".join(c for c in heading.lower().replace(" ", "-") if c.isalnum() or c == "-")
