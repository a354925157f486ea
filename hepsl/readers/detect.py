"""Opens a source, picks what to read of it, and hands that to its reader."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from hepsl.diagnostics import note
from hepsl.errors import HepslError, InputError, listing, suggestion
from hepsl.formats import files
from hepsl.formats.fields import brief, naming
from hepsl.formats.files import File, Folder
from hepsl.formats.inline import InlineDocument, InlineSignal
from hepsl.models.likelihood import Likelihood
from hepsl.options import flag
from hepsl.readers.hepdata.client import open_identifier
from hepsl.readers.options import ReadOptions, formats_of
from hepsl.readers.protocol import ReadAs, Source
from hepsl.readers.recognition import as_document, format_of, models_in, root_models_in
from hepsl.readers.registry import READERS, TABLES
from hepsl.readers.tables import SMODELS_INFO

Opened = File | Folder

_OF_ANY_TABLE = ("error_label", "error_unit", "error_sides", "yield_unit", "match_by_position")
_IDENTIFIER = re.compile(
    r"(?:ins)?\d+(?:[./]?v\d+)?$|https?://|(?:doi|hepdata|sandbox)\b|10\.17182/|(?:www\.)?hepdata\.net", re.I
)


def open_source(source: str | Path | Mapping[str, Any], options: ReadOptions) -> Opened:
    """A document such as a `pyhf.Workspace`, a path, or else a HEPData identifier."""
    if isinstance(source, Mapping):
        return InlineDocument.of(
            source, "the given workspace" if "channels" in source else "the given source"
        ).opened()
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a source is a path, an identifier, a workspace or a model, and not {brief(source)}"
        )
    if not files.exists(source) and isinstance(source, str) and _IDENTIFIER.match(source):
        return open_identifier(source, options)
    return files.open_path(source)


def read_model(opened: Sequence[Opened], options: ReadOptions) -> tuple[str, Likelihood]:
    """The kind of the source, and its model.

    Args:
        opened: What `open_source` gave for each part of the source.
        options: Those that its reader cannot use are refused.
    """
    folder = opened[0] if len(opened) == 1 and isinstance(opened[0], Folder) else None
    if folder is None and options.member is not None:
        raise InputError("--member picks from a folder or an archive, and the source is none")
    chosen = list(opened) if folder is None else _choose(folder, options)
    if folder is not None and isinstance(chosen[0], Folder) and chosen[0].name != folder.name:
        # The member is an archive itself, as a submission's workspaces are.
        rest = (options.member or "").partition(chosen[0].basename)[2].strip("/")
        return read_model(chosen, replace(options, member=rest or None))
    source = Source(chosen, folder)
    each = [source] if len(chosen) == 1 else [Source([item]) for item in chosen]
    name, *others = (_format(one, options) for one in each)
    if others and (not READERS[name].joins or set(others) != {name}):
        raise InputError(
            "only tables, or OpTHyLiC cards, make one source together; for records use `hepsl combine`"
        )
    source.format = name
    kind, model = _read(name, source, options)
    _require_applicable(options, (name, kind), chosen[0].name)
    if model.origin.source is None:
        model = model.with_origin(source=source.origin())
    return kind, model


def _format(source: Source, options: ReadOptions) -> str:
    """A folder that holds no model is tables, and so is a ROOT file whose histograms the user names."""
    if isinstance(source.opened[0], Folder) or (options.names_tables() and source.root_classes):
        return TABLES
    return format_of(source)


def _read(name: str, source: Source, options: ReadOptions) -> ReadAs:
    """What the reader `name` makes of the source. A document is read in turn, by the reader of its format."""
    reader = READERS[name]
    with naming(source.opened[0].name if reader.names_file and len(source.opened) == 1 else ""):
        found = _call(name, source, options)
        if isinstance(found, ReadAs):
            return found
        if isinstance(found, Likelihood):
            return ReadAs(name, found)
        if not isinstance(found, Mapping):
            raise InputError(f"the reader '{name}' gave {brief(found)}, which is neither a model nor a dict")
        # By way of JSON, arrays become the lists that a file would have.
        document = json.loads(InlineDocument.of(found, f"what the reader '{name}' gave").data)
        kind, made = as_document(source, document)
    return _read(kind, made, options)


def _call(name: str, source: Source, options: ReadOptions) -> Any:
    read, is_plugin = READERS[name].read, name not in READERS.built_in
    if is_plugin:
        note("plugin_reader", f"{source.file.name} is read by the plug-in '{name}'")
    try:
        return (resolve_name(read) if isinstance(read, str) else read)(source, options)
    except Exception as error:
        if isinstance(error, HepslError) or not is_plugin:
            raise
        raise InputError(
            f"the plug-in '{name}' failed to read it ({type(error).__name__}: {error})"
        ) from error


def _choose(folder: Folder, options: ReadOptions) -> list[Opened]:
    """What to read of a folder: the member asked for, its one model, or else the whole as tables."""
    if options.member is not None:
        inside = {
            name: open_it
            for name, open_it in folder.members.items()
            if f"/{options.member.strip('/')}/" in f"/{name}/" or options.member.startswith(f"{name}/")
        }
        if not inside:
            raise InputError(
                f"{folder.name} holds no '{options.member}'; {suggestion(options.member, folder.members)}"
            )
        if len(inside) == 1:
            return [next(iter(inside.values()))()]
        folder = replace(folder, members=inside)
    elif any(name.rsplit("/", 1)[-1].lower() == "submission.yaml" for name in folder.members):
        return [folder]
    if any(name.rsplit("/", 1)[-1] == SMODELS_INFO for name in folder.members):
        return [folder]
    try:
        models = models_in(folder) or ({} if options.names_tables() else root_models_in(folder))
    except InputError:
        # A file that cannot be read does not stand in the way of the tables that are asked for.
        if not options.names_tables():
            raise
        return [folder]
    if len(models) > 1:
        raise InputError(
            f"{folder.name} holds {len(models)} models",
            advice=f"pick one with --member: {listing(models, 20)}",
            options=["member"],
        )
    return [*models.values()] or [folder]


def note_idle_options(options: ReadOptions, name: str, is_tables: bool = False) -> None:
    """Those about tables where none is read."""
    has_table = is_tables or options.term or (options.signal and not isinstance(options.signal, InlineSignal))
    idle = [flag(option) for option in _OF_ANY_TABLE if option in options.changed()]
    if idle and not has_table:
        note("unused_read_option", f"{listing(idle)} is about tables, and changes nothing in {name}")


def _require_applicable(options: ReadOptions, kinds: Sequence[str], name: str) -> None:
    """`kinds` are the name of the reader, and the kind that it has read the source as."""
    note_idle_options(options, name, TABLES in kinds)
    for option in options.changed():
        formats = formats_of(option)
        if formats and set(kinds).isdisjoint(formats):
            raise InputError(
                f"{flag(option)} applies to {' and '.join(formats)} sources, but {name} is of the kind '{kinds[-1]}'",
                code="other_kind_of_model",
                options=[option],
            )
